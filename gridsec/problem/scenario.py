"""The scenario keywords of one call: their values, their checks, and hints for a keyword that does not exist."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import wraps
from io import IOBase
from numbers import Integral
from typing import Any, ParamSpec, TypeVar, get_type_hints

from gridsec.adapters.files.channel_table import read_channel_table
from gridsec.errors import GridsecError, check_choice, suggestion
from gridsec.options import OPTIONS, Form, Option, ScenarioKeywords
from gridsec.problem import arguments
from gridsec.runtime.settings import with_default_float_errors

P = ParamSpec("P")
Result = TypeVar("Result")


class Scenario:
    """The value of every keyword in :data:`gridsec.options.OPTIONS`, as a read-only attribute of that name."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        defaults = {name: option.default for name, option in OPTIONS.items()}
        vars(self).update(defaults, **values)

    def __getattr__(self, name: str) -> Any:
        """Python calls this only for a name that is no keyword. It tells a type checker that the others exist."""
        raise AttributeError(name)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a scenario is read-only; use changed({name}=...)")

    def changed(self, **values: Any) -> "Scenario":
        """Return a copy with other values for some keywords."""
        return Scenario(vars(self) | values)

    @classmethod
    def checked(cls, keywords: Mapping[str, Any], threats: Mapping[str, str]) -> "Scenario":
        """Check the user's keywords, as far as that takes no grid. ``threats`` gives the threat of each sensor."""
        check_keywords(keywords, own=())
        sensor = keywords.get("sensor", OPTIONS["sensor"].default)
        check_choice("sensor", sensor, list(threats))
        for name, value in keywords.items():
            _check_threat(name, value, sensor, threats)
        return cls({name: _checked_value(name, value, OPTIONS[name]) for name, value in keywords.items()})


def _check_threat(name: str, value: Any, sensor: str, threats: Mapping[str, str]) -> None:
    """Refuse a keyword that has no meaning under this sensor, unless it has its default."""
    option = OPTIONS[name]
    is_default = value is None or (isinstance(value, str) and value == option.default)
    if is_default or option.threat in (None, threats[sensor]):
        return
    owners = [other for other, threat in threats.items() if threat == option.threat]
    raise GridsecError(
        f"{name} belongs to sensor={' or '.join(map(repr, owners))}, and not to sensor={sensor!r}; "
        f"set sensor={owners[0]!r}, or {option.instead}",
        keywords=[name, "sensor", *(other for other in OPTIONS if other in option.instead.split())],
    )


def _checked_value(name: str, value: Any, option: Option) -> Any:
    """Return a keyword's value once it is known to have the right form. What names buses is checked with the grid."""
    if value is None and option.default is None:
        return None
    if option.by_band and arguments.is_sequence(value):
        return [_checked_value(name, in_band, option._replace(by_band=False)) for in_band in value]
    if option.form is Form.CHANNELS:
        return read_channel_table(value)
    if option.form is Form.COUNT:
        return arguments.count(name, value, least=0)
    if option.form is Form.NUMBER and not (option.by_bus and arguments.is_mapping(value)):
        number = arguments.number(name, value, infinite=option.may_be_infinite)
        if option.limits and not option.limits[0] <= number <= option.limits[1]:
            low, high = option.limits
            raise GridsecError(f"{name} must lie between {low:g} and {high:g}, not {value}", keywords=[name])
        return number
    if option.form is Form.WORD and option.words and (isinstance(value, str) or not option.by_bus):
        check_choice(name, value, option.words)
    return value


def takes_scenario(function: Callable[P, Result]) -> Callable[P, Result]:
    """Spell out a function's ``**scenario`` in its signature and its help, and give a hint for any other keyword."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    own_names = [parameter.name for parameter in own]

    @wraps(function)
    @with_default_float_errors
    def checked(*given: Any, **keywords: Any) -> Result:
        given = tuple(map(_reusable, given))
        keywords = {name: _reusable(value) for name, value in keywords.items()}
        if _repeats_n_attacked(dict(zip(own_names, given, strict=False)), keywords):
            del keywords["n_attacked"]
        check_keywords(keywords, own_names)
        return function(*given, **keywords)

    checked.__signature__ = signature.replace(parameters=[*own, *_PARAMETERS, rest])  # type: ignore[attr-defined]
    text, heading, examples = (inspect.getdoc(function) or "").partition("\n\nExamples\n")
    checked.__doc__ = f"{text}\n\nOther Parameters\n----------------\n{_MEANINGS}{heading}{examples}"
    return checked


def _reusable(value: Any) -> Any:
    """Return an iterator as a list, as it would be empty when it is read again. An open file stays as it is."""
    return list(value) if isinstance(value, Iterator) and not isinstance(value, IOBase) else value


def _repeats_n_attacked(positional: Mapping[str, Any], keywords: Mapping[str, Any]) -> bool:
    """Return whether the keyword ``n_attacked`` only says what the call's other arguments say already.

    ``Placement.scenario`` holds that keyword, and may be passed on together with the placement's worst attack.
    """
    attacked = positional.get("attacked", keywords.get("attacked"))
    said = len(attacked) if isinstance(attacked, list | tuple) else positional.get("n_attacked")
    repeated = keywords.get("n_attacked")
    return isinstance(said, Integral) and isinstance(repeated, Integral) and said == repeated


def _documented(name: str, option: Option) -> str:
    """Return one keyword's entry in a docstring."""
    sentences = [option.help]
    if option.form is Form.WORD and len(option.words) > 1:
        sentences.append(f"One of {', '.join(map(repr, option.words))}.")
    if option.form is Form.CIRCUITS:
        sentences.append('A circuit is written as ``("line", 7)`` or ``"line:7"``.')
    if option.form is Form.CHANNELS:
        sentences.append("It takes a DataFrame, a CSV or xlsx file, or a mapping from bus to its wired circuits, such")
        sentences.append('as ``{4: [("line", 7)]}``, whose PMUs also measure their frequency and voltage.')
    if option.by_bus:
        sentences.append("It takes a mapping from bus to number.")
    if option.by_band:
        sentences.append("With several bands, it also takes a list with an entry for each.")
    if option.form is Form.BAND:
        sentences.append("Several bands are written as ``[(0.15, 1), (1, 3)]``.")
    return f"{name}\n" + textwrap.fill(" ".join(sentences), 116, initial_indent="    ", subsequent_indent="    ")


_PARAMETERS = [
    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=OPTIONS[name].default, annotation=annotation)
    for name, annotation in get_type_hints(ScenarioKeywords).items()
]
_MEANINGS = "\n".join(_documented(name, option) for name, option in OPTIONS.items())

_OF_THE_GRID = {
    **{name: name for name in ("machines", "operating_point", "dynamics", "loads", "boundary")},
    **dict.fromkeys(("dyr", "dyr_file", "machine", "machine_table", "machine_data", "generators"), "machines"),
    "power_flow": "operating_point",
}
"""For a word that people try, the keyword that is given where the grid is made."""

_OF_THE_SEARCH = ("candidates", "installed", "cost", "budget", "max_impact", "method", "time_limit", "executor")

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
    **dict.fromkeys(("zone", "zones", "areas", "owner", "region", "country"), ("area",)),
    **dict.fromkeys(("lines", "branches"), ("circuits",)),
    "bands": ("band",),
    **dict.fromkeys(("wiring", "wired", "channel_table", "alarms"), ("channels",)),
    **dict.fromkeys(("alarm_v", "alarm_voltage", "alarm_kv"), ("alarm_pu",)),
    "target": ("max_impact",),
    "delta": ("threshold",),
    **dict.fromkeys(("A_e", "Ae", "a_e", "energy"), ("attack_energy",)),
    "n_s": _COUNT,
    "n_a": ("n_attacked",),
    "weighted": ("rules",),
    "gap": ("tolerance",),
}
"""For a word that people try, the keywords that it may stand for. The first that the function has is the hint."""

_EXPLANATIONS = {
    "n_monitors": " That is how many to place; those in place already are installed, and evaluate_monitors judges "
    "given ones.",
    "rules": " The centralities by susceptance are rules of their own, such as 'weighted degree'.",
    "monitors": " That is the list of buses with a monitor.",
    "n_attacked": " That is how many buses are attacked at once; attackable says which can be.",
}


def check_keywords(given: Iterable[str], own: Sequence[str]) -> None:
    """Refuse a keyword that is neither the function's ``own`` nor a scenario keyword."""
    known = [*own, *OPTIONS]
    for name in given:
        if name not in known:
            hint = _hint(name, known) or f" The scenario keywords are {', '.join(OPTIONS)}."
            raise GridsecError(f"there is no keyword {name!r} here.{hint}")


def _hint(name: str, known: Sequence[str]) -> str:
    """Return a sentence on what the user may have meant by an unknown keyword, or nothing."""
    if name in _OF_THE_GRID:
        meant = _OF_THE_GRID[name]
        makers = f"gridsec.load(file, {meant}=...)"
        if meant != "boundary":
            makers += f" or gridsec.from_pandapower(net, {meant}=...)"
        return f" It belongs to the grid: make that with {makers}, and pass it as the network."
    for keyword in SYNONYMS.get(name, ()):
        if keyword in known:
            return f" Did you mean {keyword!r}?{_EXPLANATIONS.get(keyword, '')}"
    if name == "n_attacked":
        return " This study takes one bus at a time, so leave it out, also from a placement's scenario."
    if name in (*_OF_THE_SEARCH, *_COUNT):
        return f" It belongs to {'evaluate_monitors' if name == 'monitors' else 'place_monitors'}."
    return "" if name in SYNONYMS else suggestion(name, known)
