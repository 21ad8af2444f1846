"""The placement that users hold."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridsec.grid.schema import as_json
from gridsec.placement.alternatives import alternatives
from gridsec.placement.answer import Answer
from gridsec.placement.blind_spots import bus_frame, placement_map
from gridsec.placement.oscillation import Oscillation
from gridsec.placement.summary import notebook_view, notices_for, summarise, target_notices
from gridsec.problem import arguments
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem, result_attrs
from gridsec.runtime.settings import with_default_float_errors
from gridsec.search.separation import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Placement(Answer):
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
        The circuits whose outage is not covered: it splits the grid, or leaves it no operating point. The notices
        say which.
    worst_state
        Of several states, the key or the position of that with the worst case.
    cost
        What the new monitors cost, where they have prices.
    floor
        The damage of a slow drift of all angles together, which these monitors cannot prevent.
    reduced
        Whether the bounds were proved on reduced models that were checked against the full equations.
    worst_circuit, worst_hz, worst_source_mw
        With PMUs: the circuit that swings most, such as ``("line", 7)``; the tone that carries most of that; and the
        source's RMS. None for other sensors.
    max_impact
        The target, if the number of monitors was to be found.
    """

    def __repr__(self) -> str:
        return summarise(self)

    def _repr_html_(self) -> str:
        return notebook_view(self)

    @with_default_float_errors
    def to_dataframe(self, *, time_limit: float | None = None) -> "pd.DataFrame":
        """One row for each bus, indexed like ``net.bus``, with ``monitor`` and ``impact`` among the columns.

        ``impact`` is that of an attack at that bus alone against these monitors. It is worked out for every bus, or for
        as many as ``time_limit`` seconds allow. Where it is NaN, ``note`` says why.
        """
        seconds = arguments.time_limit(time_limit)
        return bus_frame(self._problem, placement_map(self, time_limit=seconds))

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
            "max_impact": (self.max_impact, self.unit),
        }
        if self.worst_circuit:
            figures |= {"worst_hz": (self.worst_hz, "Hz"), "worst_source_mw": (self.worst_source_mw, self.unit)}
        variables: dict[str, Any] = {
            "bus_name": ("bus", np.array(buses.names, dtype=str)[buses.visible]),
            **{name: ("bus", [label in members for label in labels]) for name, members in marked.items()},
            **{
                name: ((), np.nan if value is None else value, {"units": unit or "1"})
                for name, (value, unit) in figures.items()
            },
        }
        attrs = result_attrs(
            problem,
            "placement",
            method=self.method,
            status=self.status,
            n_attacked=len(self.worst_attack),
            reduced=int(self.reduced),
            notices=self.notices,
            **{
                name: as_json(getattr(self, name))
                for name in ("worst_outage", "worst_circuit", "worst_state", "skipped_outages", "assumptions")
            },
        )
        return xr.Dataset(variables, coords={"bus": buses.codec.encode(labels)}, attrs=attrs)

    @with_default_float_errors
    def alternatives(self, within: float = 0.05) -> "pd.DataFrame":
        """Every swap of one new monitor for another bus whose impact is at most ``1 + within`` times this one's.

        Returns
        -------
        A row for each swap, the best first: the ``monitor`` that goes, the ``bus`` that takes its place, and the proven
        ``impact`` then. Only the candidates count, and only at a price that the budget allows.

        Examples
        --------
        >>> import gridsec
        >>> gridsec.place_monitors(gridsec.load("paper14")).alternatives(within=0.02)["bus"].tolist()
        [9, 4]
        """
        return alternatives(self, within)

    @with_default_float_errors
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the grid with the monitors, the worst attack and the impact of an attack at each bus."""
        from gridsec.plots.grid_map import plot_blind_spots  # matplotlib is slow to import

        return plot_blind_spots(placement_map(self), ax)


def placement_of(
    problem: Problem,
    solution: Solution,
    constraints: PlacementConstraints | None,
    *,
    method: str,
    proves: bool,
    seconds: float,
    finished: bool = True,
) -> Placement:
    """Put the labels back. Without a ``purchase``, the monitors were the user's own.

    A search for the fewest monitors is ``finished`` once no fewer can do.
    """
    worst, buses = solution.worst, problem.buses
    assert worst.scenario is not None
    lower_bound = gap = cost = None
    status = "heuristic" if constraints else "evaluated"
    if proves:
        lower_bound = float(solution.lower)
        gap = worst.upper / lower_bound - 1 if lower_bound else (np.inf if worst.upper else 0.0)
        status = "optimal" if finished and gap <= problem.scenario.tolerance else "time_limit"
    if constraints and constraints.priced:
        cost = float(constraints.feasible.prices[0] @ np.isin(constraints.feasible.candidates, worst.monitors))
    floor, oscillation = problem.floor(worst), Oscillation.of(problem, worst)
    target = constraints.max_impact if constraints else None
    return Placement(
        buses=buses.labels_at(worst.monitors),
        worst_attack=buses.labels_at(worst.scenario.attacked),
        impact=float(worst.upper),
        lower_bound=lower_bound,
        gap=gap,
        status=status,
        seconds=seconds,
        assumptions=problem.assumptions + (constraints.assumptions if constraints else ()),
        notices=problem.notices
        + notices_for(problem, solution, floor, optimal=status == "optimal")
        + target_notices(problem, worst, target, finished=finished),
        method=method,
        unit=problem.unit,
        installed=buses.labels_at(constraints.feasible.installed) if constraints else (),
        worst_outage=outage.label if (outage := problem.outage(worst.scenario.condition)) else None,
        worst_lost=buses.labels_at(bus for bus in worst.monitors if bus not in worst.left),
        skipped_outages=tuple(dict.fromkeys(each.outage.label for each in problem.omitted)),
        cost=cost,
        floor=floor,
        reduced=problem.reduced,
        worst_circuit=oscillation.circuit(problem) if oscillation else None,
        worst_hz=oscillation.hz if oscillation else None,
        worst_source_mw=oscillation.source_mw if oscillation else None,
        max_impact=target,
        worst_state=problem.key(worst.scenario.condition),
        _problem=problem,
        _constraints=constraints,
        _worst=worst.without_models(),
    )
