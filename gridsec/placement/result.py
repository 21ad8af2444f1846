"""The results that users hold, in their own labels."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridsec.placement.summary import floor_of, notices_for, summarise
from gridsec.question.purchase import Purchase
from gridsec.question.question import Problem, as_json
from gridsec.search.search import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Impact:
    """The worst-case impact of one attack set against one set of monitors, between two proven bounds."""

    value: float
    lower: float
    upper: float
    unit: str = ""
    reduced: bool = False
    """Whether the bounds were proved on a reduced model, and confirmed on a richer one."""
    assumptions: tuple[str, ...] = field(default=(), repr=False)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        head = (
            f"{self.value:.6g} {self.unit}".strip() + f", proved to lie between {self.lower:.6g} and {self.upper:.6g}"
        )
        assumed = "".join(f"\n  - {sentence}" for sentence in self.assumptions)
        return head + " on a reduced model" * self.reduced + (f"\nAssumed:{assumed}" if assumed else "")


@dataclass(frozen=True, repr=False)
class Placement:
    """Where the monitors go, the worst that an undetected attacker can still do, and what is proved of it.

    Attributes
    ----------
    buses
        The monitored buses, those that were installed already included.
    worst_attack
        The attacked buses of the worst case.
    impact
        The proven upper bound on the damage, with these monitors, in ``unit``.
    lower_bound, gap
        No set does better than ``lower_bound``, and ``gap = impact / lower_bound - 1``. None where nothing is proved.
    status
        ``"optimal"``, ``"time_limit"``, ``"heuristic"`` or ``"evaluated"``.
    assumptions, notices
        Sentences on every value that was assumed, and on what else the reader should know.
    installed
        Those of ``buses`` that had a monitor before.
    worst_outage, worst_lost
        The circuit that is out in the worst case, if any, and the monitors that it loses.
    skipped_outages
        The circuits that ``outages="n-1"`` left out, as their loss splits the grid.
    cost
        What the new monitors cost, under a budget.
    floor
        The damage of a slow drift of all angles together, which these monitors cannot prevent.
    reduced
        Whether the bounds were proved on reduced models, and confirmed on a richer one.
    """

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

    def __repr__(self) -> str:
        return summarise(self, self._problem)

    def to_dict(self) -> dict[str, Any]:
        """The fields by name."""
        return {item.name: getattr(self, item.name) for item in fields(self) if not item.name.startswith("_")}

    def to_dataset(self) -> xr.Dataset:
        """The result over ``bus``, with the scenario that made it in the attributes. ``to_netcdf`` saves it."""
        problem, buses = self._problem, self._problem.buses
        labels = buses.labels_at(buses.visible)
        marked = {
            "monitor": self.buses,
            "installed": self.installed,
            "attacked": self.worst_attack,
            "lost": self.worst_lost,
        }
        figures = {
            "impact": (self.impact, self.unit),
            "lower_bound": (self.lower_bound, self.unit),
            "floor": (self.floor, self.unit),
            "gap": (self.gap, ""),
            "cost": (self.cost, ""),
            "seconds": (self.seconds, "s"),
        }
        variables: dict[str, Any] = {
            "bus_name": ("bus", np.array(buses.names, dtype=str)[buses.visible]),
            **{name: ("bus", [label in members for label in labels]) for name, members in marked.items()},
            **{
                name: ((), np.nan if value is None else value, {"units": unit or "1"})
                for name, (value, unit) in figures.items()
            },
        }
        attrs = problem.attrs(
            "placement",
            method=self.method,
            status=self.status,
            n_attacked=len(self.worst_attack),
            reduced=int(self.reduced),
            **{
                name: as_json(getattr(self, name))
                for name in ("worst_outage", "skipped_outages", "assumptions", "notices")
            },
        )
        return xr.Dataset(variables, coords={"bus": buses.codec.encode(labels)}, attrs=attrs)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the grid with the monitors, the worst attack and the impact of an attack at each bus."""
        from gridsec.plots.grid_map import plot_placement

        return plot_placement(self, ax)


def placement_of(
    problem: Problem, outcome: Outcome, purchase: Purchase | None, *, method: str, proves: bool, seconds: float
) -> Placement:
    """Put the labels back. Without a ``purchase``, the monitors were the user's own."""
    verdict, buses = outcome.verdict, problem.buses
    assert verdict.case is not None
    lower_bound = gap = cost = None
    status = "heuristic" if purchase else "evaluated"
    if proves:
        lower_bound = float(outcome.lower)
        gap = verdict.upper / lower_bound - 1 if lower_bound else (np.inf if verdict.upper else 0.0)
        status = "optimal" if gap <= problem.scenario.tolerance else "time_limit"
    if purchase and purchase.priced:
        cost = float(purchase.choice.prices[0] @ np.isin(purchase.choice.candidates, verdict.monitors))
    floor = floor_of(problem, verdict)
    return Placement(
        buses=buses.labels_at(verdict.monitors),
        worst_attack=buses.labels_at(verdict.case.attacked),
        impact=float(verdict.upper),
        lower_bound=lower_bound,
        gap=gap,
        status=status,
        seconds=seconds,
        assumptions=problem.assumptions + (purchase.assumptions if purchase else ()),
        notices=notices_for(problem, outcome, floor, optimal=status == "optimal"),
        method=method,
        unit=problem.unit,
        installed=buses.labels_at(purchase.choice.installed) if purchase else (),
        worst_outage=None if verdict.case.outage is None else problem.outages[verdict.case.outage].label,
        worst_lost=buses.labels_at(bus for bus in verdict.monitors if bus not in verdict.left),
        skipped_outages=tuple(outage.label for outage in problem.skipped_outages),
        cost=cost,
        floor=floor,
        reduced=outcome.model_error is not None,
        _problem=problem,
    )
