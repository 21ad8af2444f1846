"""The figures of a result, in the user's own labels."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields

from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem
from gridsec.runtime.terminal import printable
from gridsec.search.separation import WorstCase
from gridsec.search.ties import Swap


@dataclass(frozen=True)
class Impact:
    """The worst-case impact of one attack set against one set of monitors, between two proven bounds."""

    value: float
    lower: float
    upper: float
    unit: str = ""
    reduced: bool = False
    """Whether the bounds were proved on reduced models that were checked against the full equations."""
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    notices: tuple[str, ...] = field(default=(), repr=False)
    """What to know beside the figure, such as the buses that ``exposure`` left at 1."""

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        shown = ", ".join(f"{item.name}={getattr(self, item.name)!r}" for item in fields(self) if item.repr)
        return printable(f"Impact({shown}{f', notices={self.notices!r}' * bool(self.notices)})")

    def __str__(self) -> str:
        head = (
            f"{self.value:.6g} {self.unit}".strip() + f", proved to lie between {self.lower:.6g} and {self.upper:.6g}"
        )
        assumed = "".join(f"\n  - {sentence}" for sentence in self.assumptions)
        head += " on a reduced model" * self.reduced + "".join(f"\nNote: {notice}" for notice in self.notices)
        return printable(head + (f"\nAssumed:{assumed}" if assumed else ""))


@dataclass(frozen=True, repr=False)
class Answer:
    """The fields of a :class:`~gridsec.Placement`, which says what they mean."""

    buses: tuple[Hashable, ...]
    worst_attack: tuple[Hashable, ...]
    impact: float
    lower_bound: float | None
    gap: float | None
    status: str
    seconds: float = field(compare=False)
    assumptions: tuple[str, ...]
    notices: tuple[str, ...]
    method: str
    unit: str
    installed: tuple[Hashable, ...]
    worst_outage: tuple[Hashable, Hashable] | None
    worst_lost: tuple[Hashable, ...]
    skipped_outages: tuple[tuple[Hashable, Hashable], ...]
    cost: float | None
    floor: float
    reduced: bool
    _problem: Problem = field(compare=False)
    worst_circuit: tuple[Hashable, Hashable] | None = None
    worst_hz: float | None = None
    worst_source_mw: float | None = None
    max_impact: float | None = None
    worst_state: Hashable | None = None
    _worst: WorstCase | None = field(default=None, compare=False)
    _constraints: PlacementConstraints | None = field(default=None, compare=False)
    _swaps: dict[float, list[Swap]] = field(default_factory=dict, compare=False)
    """The alternatives that have been found in full, for each share."""
