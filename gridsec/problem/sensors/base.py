"""What a kind of monitor brings to a problem: its engine, and the figures and sentences that belong to it alone."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import Weights
from gridsec.dynamics.conditions import OperatingConditions
from gridsec.grid.buses import Buses
from gridsec.grid.schema import as_json
from gridsec.impact.engine import AttackScenario, Engine, Tones
from gridsec.impact.forced.connection import SiteFigures
from gridsec.impact.stealthy.plant import Plants
from gridsec.notes import Note, Quantity
from gridsec.problem.channels import ChannelRow
from gridsec.problem.circuit_labels import CircuitLabel
from gridsec.problem.conditions import Grids
from gridsec.problem.scenario import Scenario
from gridsec.problem.sensors.signals import Player, TimeSeries, WorstAttack
from gridsec.search.separation import Strategy, WorstCase

Local = Callable[[str, np.ndarray], np.ndarray]
"""Takes a keyword's name and its values at the buses of all grids, and returns those at the nodes of one."""


class Oscillation(NamedTuple):
    """A worst case that is made of steady tones, in a planner's terms."""

    branch: int
    """The row of the circuit that swings most."""
    circuit: CircuitLabel
    hz: float
    """The tone that carries most of that swing."""
    source_mw: float
    """The source's RMS at the bus where that is largest. With reactive power, it is the root of P² + Q²."""
    at_buses: np.ndarray
    """The same at each attacked bus, in the rising order of their nodes in the operating condition."""


class Swings(NamedTuple):
    """What a source does all over one grid."""

    flows: np.ndarray
    """For each branch, the RMS in one of its circuits, at the end where that is larger."""
    alarm_shares: np.ndarray
    """For each bus, the share of its most sensitive alarm that a monitor there would reach."""


class SensorVariation(NamedTuple):
    """The sensor with one of its keywords multiplied by a factor."""

    keyword: str
    description: str
    """What the keyword sets, in a planner's words."""
    factor: float
    sensor: "Sensor"


class Sensor(Protocol):
    """One kind of monitor, with the scenario keywords that belong to it checked against a grid."""

    threat: ClassVar[str]
    """What it guards against. That decides which keywords it takes, and in which words its results are shown."""
    strategy: ClassVar[Strategy]
    may_creep: ClassVar[bool]
    """Whether it can be used on a grid with a mode that hardly grows and does not oscillate."""
    why_not_published: ClassVar[str]
    """Why the paper's Theorems 1 and 2 do not cover it. Empty if they do."""
    player: ClassVar[type[Player]]
    """What replays its worst signals."""

    @classmethod
    def grids(cls, network: Any, scenario: Scenario, *, solve: bool) -> Grids:
        """Return the user's grids in a model that has all that the scenario asks for, such as voltages."""

    @classmethod
    def of(cls, grid: xr.Dataset, buses: Buses, scenario: Scenario, weights: Weights) -> Self:
        """Check the sensor's keywords at these buses, and fill in their defaults from the grid."""

    def on(self, grid: xr.Dataset, local: Local, weights: Weights) -> Self:
        """Return the sensor with the same alarms on one of several grids, where the damage has these weights."""

    def engine(self, conditions: OperatingConditions, exposure: np.ndarray) -> Engine:
        """Return a new engine that bounds what an attack does against such monitors."""

    def published_plants(self, conditions: OperatingConditions, exposure: np.ndarray) -> Plants | None:
        """Return the plants that go into the paper's programs, if those cover this sensor."""

    def check_bounded(self, engine: Engine) -> None:
        """Refuse a damage that no placement of such monitors can bound."""

    def reduces(self, conditions: OperatingConditions, buses: np.ndarray) -> bool:
        """Return whether an attack at one of these buses is bounded on a reduced model."""

    def floor(self, worst: WorstCase, islands: list[np.ndarray], attackable: np.ndarray, lost: int) -> float:
        """Return the damage that the monitors could not prevent wherever they were on these islands."""

    def variations(self) -> Iterator[SensorVariation]:
        """Yield the other alarms and limits that a sensitivity study should try."""

    def swings(
        self, conditions: OperatingConditions, exposure: np.ndarray, scenario: AttackScenario, tones: Tones, size: float
    ) -> Swings | None:
        """Return what tones that do a damage of this ``size`` do all over the grid, if the sensor has a map of that."""

    def worst_signal(self, attack: WorstAttack) -> TimeSeries:
        """Return a time series that triggers no alarm, and does nearly the damage of this attack."""

    def bus_details(self, oscillations: Sequence[Oscillation | None]) -> dict[str, Any]:
        """Return the variables that describe the worst attack at each bus, beside its impact."""

    @property
    def unit(self) -> str:
        """The unit of the impact."""

    @property
    def assumptions(self) -> tuple[Note, ...]:
        """A note for each default that was used."""

    @property
    def keyword_notices(self) -> tuple[Note, ...]:
        """What the reader of any result should know of the sensor's keywords."""

    @property
    def proviso(self) -> str:
        """A clause such as ``, if each PMU measures all circuits at its bus`` that every bound rests on, or nothing."""

    def premises(self, *, reduced: bool) -> tuple[Note, ...]:
        """Return what an upper bound rests on that is not itself proved, on reduced models or on the full equations."""

    def attrs(self) -> dict[str, Any]:
        """Return those of the sensor's keywords that have assumed defaults, filled in, as attributes of a result."""

    def keywords(self) -> dict[str, Any]:
        """Return those of the sensor's keywords that have assumed defaults, filled in, as a user would pass them."""

    def settings(self) -> dict[str, str]:
        """Return the sensor's keywords in plain words, under headings. A text with figures is a note."""

    def meaning(self, impact: float, n_attacked: int) -> Note:
        """Return a sentence on what an impact stands for."""

    def attacker(self, n_attacked: int) -> str:
        """Return who acts, in a few words, such as ``one source of active power``."""

    def coverage(self, n_attacked: int) -> tuple[Note, ...]:
        """Return which attacks a bound covers, for a result that does not print its meaning."""

    def notices(self, worst: WorstCase, floor: float, *, optimal: bool) -> Iterator[Note]:
        """Yield what else the reader of this result should know."""

    def tone_notices(self, attack: WorstAttack) -> Iterator[Note]:
        """Yield what the reader should know of a worst case that is made of steady tones."""


Hearing = Callable[[AttackScenario, Tones], np.ndarray]
"""Takes a signal, and returns the share of each row's alarm that it uses for a damage of 1."""


class Wirable(Sensor, Protocol):
    """A sensor against forced oscillations, whose monitors have channels that can be wired one by one."""

    def rows_of(self, monitors: Sequence[int], grids: Grids) -> list[ChannelRow]:
        """Return the channels of monitors at these buses. Each monitor has a row that is on no circuit."""

    def rewired(self, rows: Sequence[ChannelRow]) -> Self:
        """Return the sensor with these rows in place of the keyword ``channels``."""

    def hearing(self, rows: Sequence[ChannelRow], conditions: OperatingConditions, exposure: np.ndarray) -> Hearing:
        """Return what weighs a signal against the alarms of these rows."""

    def linearises(self, row: ChannelRow) -> bool:
        """Return whether a row of the user's own has an alarm that needs the grid's voltages."""

    def site_figures(
        self, conditions: OperatingConditions, sites: list[int], monitor_sets: list[list[int]], tolerance: float
    ) -> Iterator[SiteFigures]:
        """Yield how much a source at each site is amplified, and how large it can be and go unseen by some monitors."""


def by_bus(values: np.ndarray, buses: Buses) -> float | str:
    """Return values over the buses as an attribute: the one value of all, or JSON pairs of a label and a value."""
    values = values[buses.visible]
    if np.all(values == values[0]):
        return float(values[0])
    return as_json(list(zip(buses.labels_at(buses.visible), values.tolist(), strict=True)))


def as_keyword(values: np.ndarray, buses: Buses) -> float | dict[Hashable, float]:
    """Return values over the buses as a keyword takes them: the one value of all, or a mapping."""
    shown = values[buses.visible]
    return float(shown[0]) if np.all(shown == shown[0]) else as_mapping(values, buses)


def as_mapping(values: np.ndarray, buses: Buses) -> dict[Hashable, float]:
    """Return values by the label of each bus. Buses that are one node all stand in it, as a switch may part them."""
    return {label: float(values[node]) for label, node in buses.directory.nodes.items()}


def span(values: np.ndarray, buses: Buses, unit: str = "") -> Note:
    """Return values over the buses in words: the one value of all, or their range."""
    low = float(values[buses.visible].min())
    high = Quantity(float(values[buses.visible].max()), unit)
    if low == high.value:
        return Note("one_value", "{value}", value=high)
    return Note("range_of_values", "{low:.6g} to {high}, depending on the bus", low=low, high=high)


def default_at(note: Note, n_lacking: int, buses: Buses) -> Note:
    """Return the note on a default, which also says where it holds if the user gave some buses their own value."""
    if n_lacking == len(buses.visible):
        return note
    template = "{note} It holds at the {n_lacking} buses that have none of their own."
    return Note(note.code, template, note=note, n_lacking=n_lacking, **note.facts)
