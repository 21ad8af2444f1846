"""What someone meant by a keyword that a function lacks.

The scenario keywords, which mean the same on every function that computes an impact.
"""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, ParamSpec, TypedDict, TypeVar

from gridsec.dynamics.channels import OUTPUTS
from gridsec.errors import GridsecError, check_choice, suggestion
from gridsec.problem import arguments
from gridsec.runtime.settings import with_default_float_errors

_OF_THE_GRID = {
    **{name: name for name in ("machines", "operating_point", "dynamics", "loads", "boundary")},
    **dict.fromkeys(("dyr", "dyr_file", "machine", "machine_table", "machine_data", "generators"), "machines"),
    "power_flow": "operating_point",
}
"""Those that are given where the grid is made."""

_COUNT = ("n_monitors", "max_monitors", "monitors")
SYNONYMS = {
    **dict.fromkeys(("monitors", "pmus", "sensors", "n_monitors", "n_pmus", "n_sensors", "num_monitors"), _COUNT),
    **dict.fromkeys(("monitor", "max_monitors", "n", "k", "count"), _COUNT),
    **dict.fromkeys(("buses", "at"), ("monitors", "candidates")),
    **dict.fromkeys(("existing", "fixed", "installed"), ("installed", "monitors")),
    **dict.fromkeys(("attack", "attacks", "attackers", "attacked", "n_attacked"), ("attacked", "n_attacked")),
    **dict.fromkeys(("net", "grid", "graph", "case"), ("network",)),
    **dict.fromkeys(("price", "prices"), ("cost",)),
    **dict.fromkeys(("contingencies", "contingency", "n_1"), ("outages",)),
    **dict.fromkeys(("timeout", "max_time"), ("time_limit",)),
    **dict.fromkeys(("n_jobs", "workers", "client", "scheduler"), ("executor",)),
    "target": ("max_impact",),
    "delta": ("threshold",),
    "gap": ("tolerance",),
}
"""For a word that people try, the keywords that it may stand for. The first that the function has is the hint."""

_ALSO = {
    "n_monitors": " That is how many to place; those in place already are installed, and evaluate_monitors judges "
    "given ones.",
    "monitors": " That is the list of buses with a monitor.",
    "n_attacked": " That is how many buses are attacked at once; attackable says which can be.",
}

_OF_THE_SEARCH = ("candidates", "installed", "cost", "budget", "max_impact", "method", "time_limit", "executor")


def check_keywords(given: Iterable[str], own: Sequence[str], scenario: Sequence[str]) -> None:
    """Refuse a keyword that is neither the function's ``own`` nor one of the ``scenario``."""
    known = [*own, *scenario]
    for name in given:
        if name not in known:
            hint = _hint(name, known) or f" The scenario keywords are {', '.join(scenario)}."
            raise GridsecError(f"there is no keyword {name!r} here.{hint}")


def _hint(name: str, known: Sequence[str]) -> str:
    if meant := _OF_THE_GRID.get(name):
        makers = f"gridsec.load(file, {meant}=...)" + f" or gridsec.from_pandapower(net, {meant}=...)" * (
            meant != "boundary"
        )
        return f" It belongs to the grid: make that with {makers}, and pass it as the network."
    for keyword in SYNONYMS.get(name, ()):
        if keyword in known:
            return f" Did you mean {keyword!r}?{_ALSO.get(keyword, '')}"
    if name in (*_OF_THE_SEARCH, *_COUNT):
        return f" It belongs to {'evaluate_monitors' if name == 'monitors' else 'place_monitors'}."
    return "" if name in SYNONYMS else suggestion(name, known)


P = ParamSpec("P")
Result = TypeVar("Result")

SIGNALS = ("shared", "independent")
STEALTH = ("until_damage", "always")

TOLERANCES = (1e-6, 0.5)
"""Below the first, rounding keeps the bounds from meeting on ordinary grids."""


_PMU_INSTEAD = {
    "threshold": "use alarm_mw and alarm_mhz",
    "attack_energy": "use source_mw",
    "stealth": "a PMU's alarm listens for good, so leave it out; band says where it listens",
    "damage": "the damage is the swing of the worst circuit, so leave it out; weight says which circuits count",
}
_PAPER_INSTEAD = {
    "alarm_mw": "use threshold",
    "alarm_mhz": "use threshold with sensor='frequency'",
    "source_mw": "use attack_energy",
    "band": "leave it out, as an energy counts every frequency",
}
"""The keywords that belong to one question alone, and what to do about each under the other."""


class ScenarioKeywords(TypedDict, total=False):
    """The fields of :class:`Scenario`, for type checkers and editors."""

    threshold: float | Mapping[Hashable, float] | None
    attack_energy: float | None
    signals: str
    stealth: str
    tolerance: float
    attackable: Iterable[Hashable] | None
    exposure: Mapping[Hashable, float] | str | None
    weight: Mapping[Hashable, float] | None
    damage: str
    sensor: str
    outages: Iterable[tuple[Hashable, Hashable]] | str | None
    lost_monitors: int
    band: tuple[float, float] | None
    alarm_mw: float | Mapping[Hashable, float] | None
    alarm_mhz: float | Mapping[Hashable, float] | None
    source_mw: float | None


@dataclass(frozen=True)
class Scenario:
    """What the attacker can do, what the monitors see, and what counts as damage.

    Attributes
    ----------
    threshold
        δ: the energy ∫ y² dt at a monitor past which the alarm rings. One number, or a mapping from bus to δ.
    attack_energy
        A_e: the energy ∫ u² dt that each of the attacker's signals may have.
    signals
        ``"shared"``: one signal enters every attacked bus. ``"independent"``: each has its own.
    stealth
        ``"until_damage"``: hidden until the damage is done. ``"always"``: hidden for good.
    tolerance
        The relative gap to which results are proved.
    attackable
        The buses that the attacker can reach. Here as everywhere, a bus is its label, its name such as ``"North"`` or
        ``"name:8"``, or a voltage level such as ``"220 kV and up"``.
    exposure
        A mapping from bus to the gain with which the signal enters there (1), or ``"load"``.
    weight
        A mapping from bus to its weight in the damage (1).
    damage
        ``"angle"``, ``"flow"`` or ``"frequency"``.
    sensor
        ``"angle"`` or ``"frequency"`` for the paper's question, or ``"pmu"`` for the control room's.
    outages
        Circuits that may be out during the attack, one at a time, such as ``[("line", 7)]``; or ``"n-1"``.
    lost_monitors
        How many monitors the worst case takes away.
    band
        With PMUs: the lowest and the highest frequency, in Hz, at which the source oscillates and the alarms listen.
    alarm_mw, alarm_mhz
        With PMUs: the RMS of a circuit's flow, and of a bus's frequency, that rings the alarm. One number, or a mapping
        from bus. ``inf`` switches those channels off.
    source_mw
        With PMUs: the most RMS that the source has.
    """

    threshold: Any = None
    attack_energy: float | None = None
    signals: str = "shared"
    stealth: str = "until_damage"
    tolerance: float = 1e-3
    attackable: Any = None
    exposure: Any = None
    weight: Any = None
    damage: str = "angle"
    sensor: str = "angle"
    outages: Any = None
    lost_monitors: int = 0
    band: Any = None
    alarm_mw: Any = None
    alarm_mhz: Any = None
    source_mw: Any = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Scenario":
        """Check the keywords, as far as that takes no grid."""
        known = [field.name for field in fields(cls)]
        check_keywords(keywords, (), known)
        given = cls(**keywords)
        if isinstance(given.sensor, str) and given.sensor != "pmu" and suggestion(given.sensor, ["pmu"]):
            raise GridsecError(f"sensor={given.sensor!r} is unknown. Did you mean 'pmu'?")
        _check_owners(keywords, given.sensor)
        for name, choices in (("signals", SIGNALS), ("stealth", STEALTH), ("damage", tuple(OUTPUTS))):
            check_choice(name, getattr(given, name), choices)
        checked: dict[str, Any] = {
            "tolerance": arguments.number("tolerance", given.tolerance),
            "lost_monitors": arguments.count("lost_monitors", given.lost_monitors, least=0),
        }
        if not TOLERANCES[0] <= checked["tolerance"] <= TOLERANCES[1]:
            raise GridsecError(
                f"tolerance must lie between {TOLERANCES[0]:g} and {TOLERANCES[1]:g}, not {given.tolerance}"
            )
        if given.attack_energy is not None:
            checked["attack_energy"] = arguments.number("attack_energy", given.attack_energy)
        if given.threshold is not None and not arguments.is_mapping(given.threshold):
            checked["threshold"] = arguments.number("threshold", given.threshold)
        if isinstance(given.exposure, str):
            check_choice("exposure", given.exposure, ("load",))
        if isinstance(given.outages, str):
            check_choice("outages", given.outages.lower(), ("n-1",))
        return cls(**{**keywords, **checked})


def takes_scenario(function: Callable[P, Result]) -> Callable[P, Result]:
    """Spell out a function's ``**scenario`` in its signature and its help, and give a hint for any other keyword."""
    *own, rest = inspect.signature(function).parameters.values()
    names = [parameter.name for parameter in own]
    kinds = ScenarioKeywords.__annotations__
    spelt = [
        inspect.Parameter(item.name, inspect.Parameter.KEYWORD_ONLY, default=item.default, annotation=kinds[item.name])
        for item in fields(Scenario)
    ]

    @wraps(function)
    @with_default_float_errors
    def checked(*given: P.args, **keywords: P.kwargs) -> Result:
        check_keywords(keywords, names, list(kinds))
        return function(*given, **keywords)

    checked.__signature__ = inspect.signature(function).replace(parameters=[*own, *spelt, rest])  # type: ignore[attr-defined]
    meanings = (inspect.getdoc(Scenario) or "").partition("----------\n")[2]
    text, heading, examples = (inspect.getdoc(function) or "").partition("\n\nExamples\n")
    checked.__doc__ = f"{text}\n\nOther Parameters\n----------------\n{meanings}{heading}{examples}"
    return checked


def _check_owners(keywords: Mapping[str, Any], sensor: Any) -> None:
    pmu = isinstance(sensor, str) and sensor == "pmu"
    for name, advice in (_PMU_INSTEAD if pmu else _PAPER_INSTEAD).items():
        value, default = keywords.get(name), getattr(Scenario, name)
        if value is not None and not (isinstance(value, str) and value == default):
            raise GridsecError(
                f"{name} belongs to the paper's question, and not to sensor='pmu'; {advice}"
                if pmu
                else f"{name} belongs to sensor='pmu', and not to sensor={sensor!r}; set sensor='pmu', or {advice}"
            )
