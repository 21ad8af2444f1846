"""The results that users hold: a placement, and the impact of one attack."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.schema import as_json
from gridsec.placement.alternatives import swap_table, swaps_of
from gridsec.placement.answer import Answer, Solved
from gridsec.placement.blind_spots import bus_frame, placement_drawing, placement_map
from gridsec.placement.summary import notebook_view, summarise
from gridsec.placement.wiring import wiring_of
from gridsec.problem import arguments
from gridsec.problem.attrs import result_attrs
from gridsec.runtime.settings import with_default_float_errors
from gridsec.runtime.terminal import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Impact:
    """The worst-case impact of one attack set against one set of monitors, between two proven bounds.

    :func:`gridsec.attack_impact` returns it, and ``float(impact)`` is its ``value``.

    Attributes
    ----------
    value
        The impact. It is ``upper``, unless you named a cvxpy solver, whose own figure it then is.
    lower, upper
        The proven bounds.
    unit
        The unit of those three, such as ``"MW RMS"``. On a graph it is empty.
    reduced
        Whether the bounds were proved on reduced models that were checked against the full equations.
    assumptions, notices
        Sentences on every value that was assumed, and on what else the reader should know.
    """

    value: float
    lower: float
    upper: float
    unit: str = ""
    reduced: bool = False
    assumptions: tuple[str, ...] = field(default=(), repr=False)
    notices: tuple[str, ...] = field(default=(), repr=False)
    _in_words: str = field(default="", repr=False, compare=False)
    """What is printed in place of an impact that is infinite, or larger than the grid's whole load."""

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        shown = [f"{item.name}={getattr(self, item.name)!r}" for item in fields(self) if item.repr]
        if self.notices:
            shown.append(f"notices={self.notices!r}")
        return printable(f"Impact({', '.join(shown)})")

    def __str__(self) -> str:
        value = f"{self.value:.6g} {self.unit}".strip()
        model = " on a reduced model" if self.reduced else ""
        lines = [f"{value}, proved to lie between {self.lower:.6g} and {self.upper:.6g}{model}"]
        if self._in_words:
            lines = [self._in_words]
        lines += [f"Note: {notice}" for notice in self.notices if notice != self._in_words]
        if self.assumptions:
            lines += ["Assumed:", *(f"  - {sentence}" for sentence in self.assumptions)]
        return printable("\n".join(lines))


@dataclass(frozen=True, repr=False)
class _AnswerWithProblem(Answer):
    """The fields of a placement. They are frozen here, so that users can still add attributes to the result itself."""

    _solved: Solved = field(compare=False)


class Placement(_AnswerWithProblem):
    """Where the monitors go, the worst that an undetected attacker can still do, and what is proved of it.

    :func:`gridsec.place_monitors` and :func:`gridsec.evaluate_monitors` return it. Printing it gives a summary.

    Attributes
    ----------
    buses
        The monitored buses, those that were installed already included.
    worst_attack
        The attacked buses of the worst case.
    impact
        The proven upper bound on the damage, with these monitors, in ``unit``.
    unit
        Such as ``"MW RMS"`` or ``"degree²·s"``. On a graph it is empty.
    lower_bound, gap
        No set does better than ``lower_bound``, and ``gap = impact / lower_bound - 1``. None where nothing is proved.
    status
        ``"optimal"`` if the gap is within the tolerance; ``"time_limit"`` if the search was stopped before that;
        ``"heuristic"`` if a rule chose the buses; or ``"evaluated"`` if you did.
    method, seconds
        The name of the method that chose the buses, and how long the work took.
    assumptions, notices
        Sentences on every value that was assumed, and on what else the reader should know.
    installed
        The buses among ``buses`` that had a monitor before.
    worst_outage, worst_lost
        The circuit that is out in the worst case, if any, and the monitors that it loses.
    skipped_outages
        The circuits whose outage is not covered: it splits the grid, or leaves it no operating point. The notices
        say which.
    worst_state
        Of several operating conditions, the key or the position of the one with the worst case.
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

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """The scenario keywords of this result, with every assumed value filled in.

        The default alarms and attack follow from the grid's loads, so they change when the net does. With
        ``evaluate_monitors(other_net, placement.buses, **placement.scenario)`` they stay as they are here. If several
        buses were attacked, the mapping also holds ``n_attacked``. Machine data belongs to the grid, and is not in it.

        Examples
        --------
        >>> import gridsec
        >>> scenario = gridsec.place_monitors(gridsec.load("paper14")).scenario
        >>> scenario["threshold"], scenario["attack_energy"]
        (1.0, 50.0)
        """
        keywords = self._solved.problem.keywords()
        if self._solved.n_attacked > 1:
            keywords["n_attacked"] = self._solved.n_attacked
        return keywords

    def __repr__(self) -> str:
        return summarise(replace(self._solved, answer=self))

    def _repr_html_(self) -> str:
        return notebook_view(replace(self._solved, answer=self))

    @with_default_float_errors
    def to_dataframe(self, *, time_limit: float | None = None) -> "pd.DataFrame":
        """Return one row for each bus, with the impact of an attack at that bus alone against these monitors.

        Parameters
        ----------
        time_limit
            Seconds after which the buses that are left get no impact. Each bus takes a search of its own, which is slow
            on thousands of buses.

        Returns
        -------
        pandas.DataFrame
            Indexed like ``net.bus``, or by a graph's nodes. ``attrs["units"]`` has the units.

            - ``bus_name``, ``kv``: the name, and the nominal voltage.
            - ``monitor``, ``installed``: whether the bus has a monitor, and whether it had one before.
            - ``attacked``, ``lost``: whether the worst case attacks it, or loses its monitor.
            - ``impact``: the proven upper bound on an attack at this bus alone.
            - ``hz``, ``source_mw``, ``circuit``: with PMUs, that attack's main tone, its RMS, and the circuit that it
              swings most.
            - ``attackable``: whether the attacker can reach the bus.
            - ``note``: why it has no impact, or with which bus it is one node.

            Buses that closed switches join share their impact, and only the one in ``buses`` is marked as the monitor.
            A bus that is out of service or cut off has a row with no impact.
        """
        spots = placement_map(self._solved, time_limit=arguments.time_limit(time_limit))
        return bus_frame(self._solved.problem, spots)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields by name.

        Returns
        -------
        dict
            Each of the attributes above, as ``gridsec place --json`` prints them.
        """
        return {item.name: getattr(self, item.name) for item in fields(Answer)}

    @with_default_float_errors
    def to_dataset(self, *, bus_impacts: bool = False) -> xr.Dataset:
        """Return the result as a Dataset, which ``to_netcdf`` saves and :func:`gridsec.plot` draws as the map.

        Parameters
        ----------
        bus_impacts
            Whether to add ``bus_impact``, the impact of an attack at each bus alone, which gives the map its colours.
            That takes a search at every bus, as :meth:`plot` does. On a large grid, the buses that 20 s do not reach
            get NaN.

        Returns
        -------
        xarray.Dataset
            The marks ``monitor``, ``installed``, ``attacked`` and ``lost`` over ``bus``, and the figures such as
            ``impact``. The attributes hold the scenario, and in ``map`` the drawing of the grid.

        Examples
        --------
        >>> import gridsec
        >>> stored = gridsec.place_monitors(gridsec.load("paper14")).to_dataset(bus_impacts=True)
        >>> stored.bus[stored.monitor].values.tolist(), int(stored.bus_impact.idxmax())
        ([2], 10)
        """
        solved = self._solved
        buses = solved.problem.buses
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
        variables: dict[str, Any] = {"bus_name": ("bus", np.array(buses.names, dtype=str)[buses.visible])}
        for name, members in marked.items():
            variables[name] = ("bus", [label in members for label in labels])
        for name, (value, unit) in figures.items():
            variables[name] = ((), np.nan if value is None else value, {"units": unit or "1"})
        if arguments.flag("bus_impacts", bus_impacts):
            variables["bus_impact"] = placement_map(solved)["impact"].variable
        attrs = result_attrs(
            solved.problem,
            "placement",
            solved.notices,
            solved.assumptions,
            method=self.method,
            status=self.status,
            n_attacked=solved.n_attacked,
            reduced=int(self.reduced),
            map=placement_drawing(solved),
        )
        for name in ("worst_outage", "worst_circuit", "worst_state", "skipped_outages"):
            attrs[name] = as_json(getattr(self, name))
        return xr.Dataset(variables, coords={"bus": buses.codec.encode(labels)}, attrs=attrs)

    @with_default_float_errors
    def alternatives(self, within: float = 0.05) -> "pd.DataFrame":
        """Find every swap of one new monitor for another bus whose impact is at most ``1 + within`` times this one's.

        Parameters
        ----------
        within
            The share by which the impact may rise.

        Returns
        -------
        pandas.DataFrame
            A row for each swap, the best first: the ``monitor`` that goes, the ``bus`` that takes its place, and the
            proven ``impact`` then. Only the candidates count, and only at a price that the budget allows.

        Examples
        --------
        >>> import gridsec
        >>> gridsec.place_monitors(gridsec.load("paper14")).alternatives(within=0.02)["bus"].tolist()
        [9, 4]
        """
        found = swaps_of(self._solved, arguments.number("within", within, zero=True))
        return swap_table(self._solved, found.swaps)

    @with_default_float_errors
    def channels(self, *, time_limit: float | None = None, executor: Any = None) -> "pd.DataFrame":
        """Return the wiring list: every channel of these PMUs, and which of them are needed.

        The needed rows alone are proved to keep the impact within 1 %, under the same outages, operating conditions
        and lost monitors. They are on few circuits, as each takes current transformers and inputs. A PMU's frequency
        and voltage take none, so they are marked too, unless that would mark every row. Any of the rows can be passed
        back as ``channels``.

        Parameters
        ----------
        time_limit
            Seconds for the search. The less time, the more circuits may be marked. If no list is proved by then, that
            is an error.
        executor
            As in :func:`gridsec.place_monitors`.

        Returns
        -------
        pandas.DataFrame
            A table of channels. ``attrs["impact"]`` is the proven bound with the needed rows alone.

            - ``bus``, ``quantity``, ``circuit``, ``to_bus``, ``ckt``: what is measured. Where buses have names, those
              are in ``bus_name`` and ``to_bus_name``.
            - ``low_hz``, ``high_hz``, ``alarm``: the alarm that the result assumes. A channel has a row for each band
              if its alarms differ. Rows that you gave in ``channels`` stay as they were. A PMU that measures nothing
              at its bus has a row ``mhz`` with an infinite alarm, as a bus with no row would have all channels.
            - ``installed``: whether the PMU was there before. After :func:`gridsec.evaluate_monitors`, those are the
              PMUs with rows in ``channels``.
            - ``needed``: whether the proof counts on the row. It is true for all rows of an installed PMU.

        Examples
        --------
        >>> import gridsec
        >>> grid = gridsec.load("case9")
        >>> placement = gridsec.place_monitors(grid, 3, sensor="pmu")
        >>> table = placement.channels()
        >>> wired = gridsec.evaluate_monitors(grid, placement.buses, sensor="pmu", channels=table[table.needed])
        >>> bool(table.needed.all()), wired.impact <= 1.01 * placement.impact
        (False, True)
        """
        wiring = wiring_of(self._solved, time_limit=arguments.time_limit(time_limit), executor=executor)
        if wiring is None:
            message = "the time ran out before a wiring list was proved; raise time_limit, or leave it out"
            raise GridsecError(message, keywords=["time_limit"])
        return wiring.table()

    @with_default_float_errors
    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the grid with the monitors, the worst attack and the impact of an attack at each bus.

        Parameters
        ----------
        ax
            The axes to draw on. By default, those of a new figure.
        **options
            ``legend=False``, ``title=False`` and ``note=False`` leave out the legend, the title and the sentences below
            the map. With ``area`` or ``circuits`` the map shows that part alone, unless you pass ``whole=True``.

        Returns
        -------
        matplotlib.axes.Axes
            The map's axes. The figure is not shown.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import gridsec
        >>> ax = gridsec.place_monitors(gridsec.load("paper14")).plot(legend=False)
        >>> ax.get_title(loc="left")
        'paper14: worst-case impact 14.9'
        >>> plt.close(ax.figure)
        """
        from gridsec.plots import check_options, plot  # matplotlib is slow to import

        check_options("blind_spots", options)  # before the search at every bus
        return plot(placement_map(self._solved), ax, **options)


def placement_of(solved: Solved) -> Placement:
    """Return the result that the user gets for a solved problem."""
    return Placement(**vars(solved.answer), _solved=solved)
