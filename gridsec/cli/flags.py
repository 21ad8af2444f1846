"""Every flag that commands share, declared once. A command takes a group of them as one dataclass.

The flag that someone meant, and the flag that a Python keyword in a message stands for.
"""

import inspect
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from gridsec.errors import GridsecError

_CASE = "A grid file, a CGMES folder, or a name from 'gridsec cases'."
_MACHINES = "Machine data: a CSV or xlsx table, or a PSS/E .dyr."
_LOADS = "With full dynamics: what loads keep constant. By default, current."
_EACH = "Repeat it to give each state its own."

Case = Annotated[str, Argument(metavar="CASE", help=_CASE)]
Machines = Annotated[str | None, Option(metavar="FILE", help=_MACHINES)]
Monitors = Annotated[
    int | None, Option("--monitors", metavar="N", help="How many new monitors. By default, one per island.")
]
Attacked = Annotated[int, Option("--attacked", metavar="K", help="How many buses are attacked at once.")]
At = Annotated[list[str], Option("--at", metavar="BUSES", help="The buses with a monitor, such as 3,5 or name:4,6.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="End the search by then, with the best set so far and its bounds.")
]
Seed = Annotated[int, Option(metavar="N", help="The same seed gives the same random draws.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the text.")]
Output = Annotated[
    str | None, Option("--output", "-o", metavar="FILE", help="Also save the result, as .xlsx, .csv or netCDF (.nc).")
]
Boundary = Annotated[
    str | None, Option(metavar="PATH", help="The boundary set of a CGMES model. By default, one beside the model.")
]


@dataclass(frozen=True, kw_only=True)
class ModelFlags:
    """How a file becomes a grid."""

    operating_point: Annotated[
        str, Option(metavar="flat|power_flow", help="The lossless model, or the AC equations around the power flow.")
    ] = "flat"
    dynamics: Annotated[
        str | None,
        Option(metavar="classical|full", help="With full: the controllers and converters of the .dyr file too."),
    ] = None
    boundary: Boundary = None


@dataclass(frozen=True, kw_only=True)
class Source(ModelFlags):
    """Where one grid comes from."""

    case: Case
    machines: Machines = None
    loads: Annotated[str | None, Option(metavar="current|impedance|power", help=_LOADS)] = None

    @property
    def files(self) -> list[str | None]:
        """All that is read, and so must not be written over."""
        return [self.case, self.machines, self.boundary]


@dataclass(frozen=True, kw_only=True)
class Sources(ModelFlags):
    """Where a grid comes from, or several states of it."""

    case: Annotated[
        list[str], Argument(metavar="CASE...", help=f"{_CASE} Several are states of one grid, and all count.")
    ]
    machines: Annotated[list[str] | None, Option(metavar="FILE", help=f"{_MACHINES} {_EACH}")] = None
    loads: Annotated[list[str] | None, Option(metavar="current|impedance|power", help=f"{_LOADS} {_EACH}")] = None

    @property
    def files(self) -> list[str | None]:
        """All that is read, and so must not be written over."""
        return [*self.case, *(self.machines or ()), self.boundary]


@dataclass(frozen=True)
class Sites:
    """Where monitors may go."""

    candidates: Annotated[
        list[str] | None,
        Option(metavar="BUSES", help="The buses that may get a monitor, such as '220 kV and up'. By default, all."),
    ] = None
    installed: Annotated[list[str] | None, Option(metavar="BUSES", help="The buses that have one already.")] = None


@dataclass(frozen=True)
class Constraints(Sites):
    """Where monitors may go, and how many."""

    n_monitors: Monitors = None
    budget: Annotated[
        float | None,
        Option(metavar="AMOUNT", help="The most to spend, in place of --monitors. Prices come from --bus-table."),
    ] = None


@dataclass(frozen=True)
class ConstraintsOrTarget(Constraints):
    """Where monitors may go, and how many or to what end."""

    max_impact: Annotated[
        float | None,
        Option(
            metavar="IMPACT",
            help="In place of --monitors: the fewest monitors that keep the impact to this, or the cheapest if "
            "--bus-table has prices.",
        ),
    ] = None


@dataclass(frozen=True)
class Limits:
    """The scenario keywords that name no bus. One that is left out keeps the library's default."""

    threshold: Annotated[
        float | None, Option(metavar="ENERGY", help="The energy at a monitor past which the alarm rings.")
    ] = None
    attack_energy: Annotated[
        float | None, Option(metavar="ENERGY", help="The energy that each of the attacker's signals may have.")
    ] = None
    signals: Annotated[
        str | None, Option(metavar="shared|independent", help="One signal for all attacked buses, or one for each.")
    ] = None
    stealth: Annotated[
        str | None, Option(metavar="until_damage|always", help="Hidden until the damage is done, or for good.")
    ] = None
    damage: Annotated[str | None, Option(metavar="angle|flow|frequency", help="What counts as damage.")] = None
    sensor: Annotated[
        str | None,
        Option(
            metavar="angle|frequency|pmu",
            help="What the monitors measure. With pmu each measures all circuits at its bus, and the bound covers one "
            "source of active power that oscillates within the band.",
        ),
    ] = None
    band: Annotated[
        str | None,
        Option(metavar="LOW,HIGH", help="With PMUs: the Hz at which the source oscillates. By default, 0.1,2."),
    ] = None
    alarm_mw: Annotated[
        float | None,
        Option(
            metavar="MW",
            help="With PMUs: the RMS swing of a circuit that rings the alarm, or inf for none. By default, 10 or 1% "
            "of the total load, whichever is less.",
        ),
    ] = None
    alarm_mhz: Annotated[
        float | None, Option(metavar="mHz", help="With PMUs: the same for a bus's frequency, in mHz. By default, 5.")
    ] = None
    source_mw: Annotated[
        float | None, Option(metavar="MW", help="With PMUs: the most RMS that the source has. By default, no limit.")
    ] = None
    lost_monitors: Annotated[int | None, Option(metavar="K", help="How many monitors the worst case loses.")] = None
    tolerance: Annotated[
        float | None, Option(metavar="GAP", help="The relative gap to which results are proved. By default, 0.001.")
    ] = None


@dataclass(frozen=True)
class Threat(Limits):
    """All scenario keywords."""

    attackable: Annotated[
        list[str] | None, Option(metavar="BUSES", help="The buses that the attacker can reach. By default, all.")
    ] = None
    exposure: Annotated[
        str | None, Option(metavar="load", help="Scale the attack at each bus by its load over the largest.")
    ] = None
    outages: Annotated[
        list[str] | None,
        Option(metavar="CIRCUITS", help="Circuits that may be out, one at a time: n-1, or such as line:7,trafo:2."),
    ] = None
    bus_table: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="A CSV or xlsx table with the column bus and any of threshold, alarm_mw, alarm_mhz, exposure, "
            "weight, attackable, candidate, installed and cost. 'gridsec buses' writes one to fill in.",
        ),
    ] = None


@dataclass(frozen=True)
class Running:
    """Where the work is done, and whether it shows."""

    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster, not on this machine's cores.")
    ] = None
    progress: Annotated[
        bool | None,
        Option("--progress/--no-progress", help="Show progress on stderr. By default, if that is a terminal."),
    ] = None

    @property
    def shows_progress(self) -> bool:
        """The flag, or else whether someone is watching."""
        return bool(sys.stderr and sys.stderr.isatty()) if self.progress is None else self.progress


@dataclass(frozen=True)
class Delivery:
    """Where the result goes."""

    as_json: Json = False
    output: Output = None
    plot: Annotated[str | None, Option(metavar="FILE", help="Also draw the result, as .png, .svg or .pdf.")] = None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a command's dataclass parameters as a parameter of its own."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: item.annotation for name, item in declared.items() if is_dataclass(item.annotation)}
    spread = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, item in declared.items()
        for parameter in (inspect.signature(groups[name]).parameters.values() if name in groups else [item])
    ]

    @wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    run.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run


_COUNT = ("--monitors", "--max-monitors", "--at")
_SYNONYMS = {
    **dict.fromkeys(("dyr", "dyr-file", "dyn", "machine", "machine-table", "generators", "gens"), ("--machines",)),
    **dict.fromkeys(("monitors", "n-monitors", "num-monitors", "max-monitors", "n", "k", "count"), _COUNT),
    **dict.fromkeys(("pmus", "n-pmus", "sensors"), _COUNT),
    **dict.fromkeys(("at", "bus", "buses", "installed", "existing"), ("--at", "--bus", "--installed")),
    **dict.fromkeys(("cost", "costs", "price", "prices", "weight", "weights", "table"), ("--bus-table",)),
    **dict.fromkeys(("csv", "xlsx", "excel", "out", "save", "html"), ("--output",)),
    **dict.fromkeys(("kv", "min-kv", "voltage", "level"), ("--candidates '220 kV and up'",)),
    **dict.fromkeys(("n-1", "contingencies"), ("--outages n-1",)),
    **dict.fromkeys(("power-flow", "powerflow", "ac"), ("--operating-point power_flow",)),
    **dict.fromkeys(("hz", "band", "frequency", "freq"), ("--hz", "--band")),
    **dict.fromkeys(("n-attacked", "attackers"), ("--attacked",)),
    **dict.fromkeys(("png", "map", "figure"), ("--plot",)),
    "pmu": ("--sensor pmu",),
    "full": ("--dynamics full",),
    "target": ("--max-impact",),
    "timeout": ("--time-limit",),
}
"""For a flag that people try, those that it may stand for. The first that the command has is the hint."""

_FLAGS = {
    "n_monitors": "--monitors",
    "n_attacked": "--attacked",
    "n_graphs": "--graphs",
    "max_monitors": "--max-monitors",
    "max_impact": "--max-impact",
    "attack_energy": "--attack-energy",
    "sensor='pmu'": "--sensor pmu",
    "dynamics='full'": "--dynamics full",
    "alarm_mw": "--alarm-mw",
    "alarm_mhz": "--alarm-mhz",
    "source_mw": "--source-mw",
    "misdp_up_to": "--misdp-up-to",
    "lost_monitors": "--lost-monitors",
    "operating_point": "--operating-point",
    "section_time": "--section-time",
    "time_limit": "--time-limit",
    "cost": "a column of --bus-table",
}

_PLAIN_WORDS = ("band", "hz", "threshold", "damage", "stealth", "tolerance", "budget", "loads", "boundary", "machines")
"""Keywords that are English too, and count only where a message is about them."""


class HintingCommand(TyperCommand):
    """Answers a well-known wrong flag with the right one. A mere misspelling is left to typer."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        own = {flag for parameter in self.get_params(ctx) for flag in (*parameter.opts, *parameter.secondary_opts)}
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # its class is click's, or in newer versions typer's own
            tried = getattr(error, "option_name", None) or ""
            meant = [flag for flag in _SYNONYMS.get(tried.lstrip("-").replace("_", "-"), ()) if flag.split()[0] in own]
            if meant and tried not in own:
                raise GridsecError(f"'{ctx.command_path}' has no flag {tried}. Did you mean {meant[0]}?") from None
            raise


def flag_hint(message: str) -> str:
    """A line that translates the Python keywords in a message. The message may quote the user, so it stays as it is."""
    if message.startswith(("the bus table", "the machine table", "'gridsec ")):  # whose words are no keywords
        return ""
    message = message.replace('"', "'")
    found = [f"{name} is {flag}" for name, flag in _FLAGS.items() if re.search(rf"(?<![\w-]){name}(?!\w)", message)]
    found += [
        f"{name} is --{name}"
        for name in _PLAIN_WORDS
        if re.search(rf"^{name}\b|\b{name}(=| must )|\b(as|set|use) {name}\b|\bleave {name} out", message)
    ]
    if not found:
        return ""
    return f"\nOn the command line, {', '.join(found[:-1])}{' and ' * (len(found) > 1)}{found[-1]}."
