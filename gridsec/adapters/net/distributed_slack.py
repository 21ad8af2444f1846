"""A distributed slack in each island of a net. pandapower solves one only where the net is a single island."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridsec.adapters.net.in_service import CONVERTER_TABLES, numbers
from gridsec.adapters.net.ppc import Matrices

_SHARING_TABLES = ("ext_grid", "gen", "xward")

Solver = Callable[[Callable[[Any], None], bool], Any]
"""Solves the net once the given function has changed it, with a distributed slack or without, and returns it."""


def solve_with_distributed_slack(net: Any, island: np.ndarray, solve: Solver) -> Any:
    """Return the solved net. ``island`` has a number for each bus, which is negative outside the model.

    Each island in which several units share the slack is solved alone. The whole net is then solved at the dispatch
    that this gives, which leaves its ordinary slacks nothing more to take up.
    """
    weights = _slack_weights(net, island)

    def give_weights(net: Any) -> None:
        for table, values in weights.items():
            net[table]["slack_weight"] = values

    is_coupled = any(len(net.get(table, ())) for table in CONVERTER_TABLES) or weights["xward"].any()
    if len(np.unique(island[island >= 0])) == 1 or is_coupled:
        return solve(give_weights, True)

    def solve_alone(number: int) -> Any:
        def keep_island(net: Any) -> None:
            give_weights(net)
            net["bus"]["in_service"] &= island == number

        return solve(keep_island, True)

    sharing = [
        island[_buses(net, table)][(weights[table] > 0) | _is_slack(net, table)] for table in ("ext_grid", "gen")
    ]
    numbers_of_islands, n_units = np.unique(np.concatenate(sharing), return_counts=True)
    parts = {number: solve_alone(number) for number in numbers_of_islands[n_units > 1] if number >= 0}

    def take_dispatch(net: Any) -> None:
        give_weights(net)
        for number, part in parts.items():
            _take_dispatch(net, part, island == number)

    solved = solve(take_dispatch, False)
    for number, part in parts.items():
        buses = np.flatnonzero(island == number)
        Matrices(solved).set_slack_weights(buses, Matrices(part).slack_weights(buses))
    return solved


def _buses(net: Any, table: str) -> np.ndarray:
    return numbers(net[table], "bus").astype(int)


def _is_running(net: Any, table: str) -> np.ndarray:
    return numbers(net[table], "in_service") == 1


def _is_slack(net: Any, table: str) -> np.ndarray:
    return _is_running(net, table) & ((numbers(net[table], "slack") == 1) | (table == "ext_grid"))


def _slack_weights(net: Any, island: np.ndarray) -> dict[str, np.ndarray]:
    """Return each table's weights. In an island where no unit has one, the slacks share alike."""
    weights = {t: np.nan_to_num(numbers(net[t], "slack_weight")) * _is_running(net, t) for t in _SHARING_TABLES}
    weighted = np.concatenate([island[_buses(net, table)][weights[table] != 0] for table in _SHARING_TABLES])
    for table in ("ext_grid", "gen"):
        weights[table][_is_slack(net, table) & ~np.isin(island[_buses(net, table)], weighted)] = 1.0
    return weights


def _take_dispatch(net: Any, part: Any, in_island: np.ndarray) -> None:
    """Give the units of one island the power and the angles that they have in its own solution, ``part``."""
    angle = numbers(part["res_bus"], "va_degree")
    grids = net["ext_grid"]
    at = _buses(net, "ext_grid")
    grids["va_degree"] = np.where(in_island[at], angle[at], numbers(grids, "va_degree"))

    gen = net["gen"]
    at = _buses(net, "gen")
    runs = in_island[at] & _is_running(net, "gen")
    weight = numbers(gen, "slack_weight") * runs
    weight_at_bus = np.bincount(at, weight, minlength=len(in_island))[at]
    share = np.divide(weight, weight_at_bus, out=np.zeros(len(gen)), where=weight_at_bus != 0)
    solved_mw = numbers(part["res_gen"].loc[gen.index], "p_mw")
    solved_mw[runs] += share[runs] * Matrices(part).unreported_output(at[runs]).real
    gen.loc[runs, "p_mw"] = solved_mw[runs]
    gen.loc[runs, "scaling"] = 1.0
    # A slack gen can hold no other angle than 0. Any other becomes an ordinary gen, but still has no reactive limit.
    is_turned = runs & _is_slack(net, "gen") & (np.abs(angle[at]) > 1e-9)
    gen.loc[is_turned, ["slack", "min_q_mvar", "max_q_mvar"]] = False, np.nan, np.nan
