"""The scenario keywords, each declared once.

They mean the same on every function that computes an impact. From a row of :class:`ScenarioKeywords` follow its place
in those functions' signatures and docstrings, the check of its value, its flag, and its column in a table of buses.
This module imports no numerical library, as the command's help must not wait for one.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from enum import Enum
from typing import Annotated, Any, NamedTuple, TypedDict, get_type_hints

STEALTHY_ATTACK = "stealthy_attack"
"""The paper's threat: a signal of limited energy, against monitors that add up the energy of what they see."""

FORCED_OSCILLATION = "forced_oscillation"
"""A source that oscillates for as long as it likes, against PMUs with alarms on the RMS of what they see."""


class Form(Enum):
    """What a keyword's value is, leaving aside that some also take a value for each bus."""

    NUMBER = "a number above 0"
    COUNT = "a whole number from 0 on"
    WORD = "one of a few words"
    BAND = "two frequencies, or a list of such pairs"
    BUSES = "a list of buses"
    CIRCUITS = "a list of circuits"
    CHANNELS = "a table of channels, or a mapping from bus to its wired circuits"
    BY_BUS = "only a value for each bus, so that it has no flag"


class Option(NamedTuple):
    """All that is declared of one scenario keyword."""

    form: Form
    help: str
    """Its meaning, for Python and for the command line alike."""
    default: Any = None
    """None where the value is assumed from the grid, or where there is no limit."""
    metavar: str = ""
    """What stands for its value in the command's help. By default, its words."""
    unit: str = ""
    """Its unit on a pandapower net. A graph has no units."""
    words: tuple[str, ...] = ()
    by_bus: bool = False
    """Whether it also takes a mapping from bus to number, and so is a column in a table of buses."""
    by_band: bool = False
    """Whether it also takes a list, with an entry for each band."""
    may_be_infinite: bool = False
    limits: tuple[float, float] | None = None
    threat: str | None = None
    """The one threat that it belongs to, if it does not serve all."""
    instead: str = ""
    """What to do about it under another threat."""


PerBus = Mapping[Hashable, float]
PerBand = Sequence[float | PerBus | None]


class ScenarioKeywords(TypedDict, total=False):
    """What the attacker can do, what the monitors see, and what counts as damage."""

    threshold: Annotated[
        float | PerBus | None,
        Option(
            Form.NUMBER,
            "The energy at a monitor, the integral of its squared reading over time, past which the alarm triggers. "
            "By default, a value that suits the grid, which the result states.",
            metavar="ENERGY",
            unit="degree²·s, or Hz²·s at a frequency monitor",
            by_bus=True,
            threat=STEALTHY_ATTACK,
            instead="use alarm_mw and alarm_mhz",
        ),
    ]
    attack_energy: Annotated[
        float | None,
        Option(
            Form.NUMBER,
            "The energy that each of the attacker's signals may have. By default, that of the largest load at a "
            "bus for one second, or 50 on a graph.",
            metavar="ENERGY",
            unit="MW²·s",
            threat=STEALTHY_ATTACK,
            instead="use source_mw",
        ),
    ]
    signals: Annotated[
        str,
        Option(
            Form.WORD,
            "Whether one signal enters at all attacked buses, or each has its own.",
            default="shared",
            words=("shared", "independent"),
        ),
    ]
    stealth: Annotated[
        str,
        Option(
            Form.WORD,
            "Whether the attack must stay hidden until the damage is done, or always.",
            default="until_damage",
            words=("until_damage", "always"),
            threat=STEALTHY_ATTACK,
            instead="leave it out, as a PMU's alarm always listens; band says where",
        ),
    ]
    tolerance: Annotated[
        float,
        Option(
            Form.NUMBER,
            "The relative gap to which results are proved.",
            default=1e-3,
            metavar="GAP",
            limits=(1e-6, 0.5),  # any closer, and rounding keeps the bounds from meeting on ordinary grids
        ),
    ]
    attackable: Annotated[
        Iterable[Hashable] | None,
        Option(
            Form.BUSES,
            "The buses that the attacker can reach. Here as everywhere, a bus is its label, its name such as 'North' "
            "or 'name:8', a voltage level such as '220 kV and up', or a group: 'area 3', 'zone OREGON', 'owner 2', "
            "'country FR', 'plants' or 'loads'. By default, all.",
            metavar="BUSES",
        ),
    ]
    area: Annotated[
        Iterable[Hashable] | None,
        Option(
            Form.BUSES,
            "Your own buses, such as 'zone 11'. New monitors go only there, and the damage counts only there: at those "
            "buses, or on every circuit with an end at one. The attack may still be anywhere. By default, all.",
            metavar="BUSES",
        ),
    ]
    circuits: Annotated[
        Iterable[tuple[Hashable, Hashable] | str] | None,
        Option(
            Form.CIRCUITS,
            "The circuits that count as damage, with PMUs or where the damage is the flow. With an area, they count "
            "besides its own. By default, all.",
            metavar="CIRCUITS",
        ),
    ]
    exposure: Annotated[
        PerBus | str | None,
        Option(
            Form.WORD,
            "The gain with which the signal enters at each bus. With 'load', it is the bus's load over the largest. "
            "By default, 1.",
            words=("load",),
            by_bus=True,
        ),
    ]
    weight: Annotated[
        PerBus | None,
        Option(Form.BY_BUS, "How much each bus counts in the damage. By default, 1.", by_bus=True),
    ]
    damage: Annotated[
        str,
        Option(
            Form.WORD,
            "What counts as damage.",
            default="angle",
            words=("angle", "flow", "frequency"),
            threat=STEALTHY_ATTACK,
            instead="leave it out, as the damage is the swing of the worst circuit; area, circuits and weight say "
            "which circuits count",
        ),
    ]
    sensor: Annotated[
        str,
        Option(
            Form.WORD,
            "What the monitors measure: 'angle' or 'frequency' against a stealthy attack, as in the paper, or 'pmu' "
            "against a forced oscillation. A PMU measures all circuits at its bus, unless channels says otherwise. "
            "By default, the bound covers one source of active power that oscillates within the band; injection and "
            "signals widen that.",
            default="angle",
            metavar="angle|frequency|pmu",  # its words are the keys of SENSORS
        ),
    ]
    outages: Annotated[
        Iterable[tuple[Hashable, Hashable] | str] | None,
        Option(
            Form.CIRCUITS,
            "Circuits that may be out during the attack, one at a time, or 'n-1' for all. By default, none.",
            metavar="CIRCUITS",
            words=("n-1",),
        ),
    ]
    lost_monitors: Annotated[
        int,
        Option(Form.COUNT, "How many monitors the worst case takes away.", default=0, metavar="K"),
    ]
    injection: Annotated[
        str,
        Option(
            Form.WORD,
            "With PMUs: whether the source modulates active power alone, or active and reactive power in any ratio and "
            "at any phase, as an exciter or an inverter does. The latter linearises a flat grid around its power flow.",
            default="p",
            words=("p", "pq"),
            threat=FORCED_OSCILLATION,
            instead="leave it out, as a stealthy attack is on active power",
        ),
    ]
    band: Annotated[
        tuple[float, float] | Sequence[tuple[float, float]] | None,
        Option(
            Form.BAND,
            "With PMUs: the lowest and the highest frequency, in Hz, at which the source oscillates and the alarms "
            "listen. Or several such bands, which may touch: each has its own alarms, and the source can use all at "
            "once. Where it is left out, any bands in channels are used. By default, 0.1 and 2.",
            metavar="LOW,HIGH",
            unit="Hz",
            threat=FORCED_OSCILLATION,
            instead="leave it out, as an energy counts every frequency",
        ),
    ]
    alarm_mw: Annotated[
        float | PerBus | PerBand | None,
        Option(
            Form.NUMBER,
            "With PMUs: the RMS swing of a circuit, in MW, that triggers the alarm, or inf for none. By default, 10 or "
            "1% of the total load, whichever is less.",
            metavar="MW",
            unit="MW",
            by_bus=True,
            by_band=True,
            may_be_infinite=True,
            threat=FORCED_OSCILLATION,
            instead="use threshold",
        ),
    ]
    alarm_mhz: Annotated[
        float | PerBus | PerBand | None,
        Option(
            Form.NUMBER,
            "With PMUs: the RMS swing of a bus's frequency, in mHz, that triggers the alarm, or inf for none. By "
            "default, 5.",
            metavar="mHz",
            unit="mHz",
            by_bus=True,
            by_band=True,
            may_be_infinite=True,
            threat=FORCED_OSCILLATION,
            instead="use threshold with sensor='frequency'",
        ),
    ]
    alarm_mvar: Annotated[
        float | PerBus | PerBand | None,
        Option(
            Form.NUMBER,
            "With PMUs: the RMS swing of a circuit's reactive power, in Mvar, that triggers the alarm, or inf for "
            "none. It linearises a flat grid around its power flow. By default, 5 or 0.5% of the total load, "
            "whichever is less, if injection is 'pq', and otherwise none.",
            metavar="Mvar",
            unit="Mvar",
            by_bus=True,
            by_band=True,
            may_be_infinite=True,
            threat=FORCED_OSCILLATION,
            instead="leave it out, as those monitors measure no reactive power",
        ),
    ]
    alarm_pu: Annotated[
        float | PerBus | PerBand | None,
        Option(
            Form.NUMBER,
            "With PMUs: the RMS swing of a bus's voltage magnitude, in per unit, that triggers the alarm, or inf for "
            "none. It linearises a flat grid around its power flow. By default, 0.001 if injection is 'pq', and "
            "otherwise none.",
            metavar="PU",
            unit="pu",
            by_bus=True,
            by_band=True,
            may_be_infinite=True,
            threat=FORCED_OSCILLATION,
            instead="leave it out, as those monitors measure no voltage magnitude",
        ),
    ]
    channels: Annotated[
        Any,
        Option(
            Form.CHANNELS,
            "With PMUs: how they are wired, as a table with a row for each channel and the columns bus, quantity (mw, "
            "mvar, mhz or pu), circuit or to_bus with ckt, and optionally low_hz, high_hz and alarm. A PMU at a bus "
            "with rows has just those channels, and those buses are the installed ones unless installed is given. By "
            "default, a PMU has all channels.",
            metavar="FILE",
            threat=FORCED_OSCILLATION,
            instead="leave it out, as those monitors measure no circuit",
        ),
    ]
    source_mw: Annotated[
        float | None,
        Option(
            Form.NUMBER,
            "With PMUs: the largest RMS that each source can have, in MW, over all bands together. With reactive "
            "power, it limits the root of P² + Q². By default, there is no limit.",
            metavar="MW",
            unit="MW",
            may_be_infinite=True,
            threat=FORCED_OSCILLATION,
            instead="use attack_energy",
        ),
    ]


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(ScenarioKeywords, include_extras=True).items()
}
"""The rows of :class:`ScenarioKeywords` by keyword."""
