"""Every rule for placing monitors, scored by the worst-case impact that it leaves."""

import time
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, check_choice
from gridsec.grid.schema import as_json
from gridsec.options import ScenarioKeywords
from gridsec.placement.methods import Request
from gridsec.problem import arguments
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem, result_attrs
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.terminal import progress_bar
from gridsec.search.separation import Solution
from gridsec.studies.datasets import choice_variables, gaps, impacts_beside
from gridsec.studies.rules import RULES, LeftOutError


class _Entry(NamedTuple):
    """What one rule has chosen, and how long that took."""

    solution: Solution
    seconds: float


@takes_scenario
def compare(
    network: Any,
    n_monitors: int | None = None,
    n_attacked: int = 1,
    *,
    rules: Iterable[str] | None = None,
    candidates: Iterable[Hashable] | None = None,
    installed: Iterable[Hashable] | None = None,
    cost: Mapping[Hashable, float] | None = None,
    budget: float | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """Place the same number of monitors by the optimum and by each rule of thumb, and find the worst attack on each.

    Parameters
    ----------
    rules
        The names of the rules to score beside ``"optimal"``. By default, all of :data:`gridsec.studies.rules.RULES`.
    seed
        The seed of the rule ``"random"``.

    The other arguments are those of :func:`gridsec.place_monitors`.

    Returns
    -------
    ``impact``, ``gap``, ``seconds``, ``description`` and the text ``buses`` over ``rule``, and ``monitor`` over
    ``rule`` and ``bus``, which is true at the buses chosen. The attribute ``left_out`` is a JSON object from each
    missing rule to the reason.

    Examples
    --------
    >>> import gridsec
    >>> result = gridsec.compare(gridsec.load("paper14"), rules=["degree"]).sel(rule="degree")
    >>> result.bus[result.monitor].values.tolist(), round(float(result.gap), 3)
    ([4], 0.017)
    """
    names = _rule_names(rules)
    seed = arguments.count("seed", seed, least=0)
    progress = arguments.flag("progress", progress)
    problem = Problem.of(network, scenario)
    constraints = PlacementConstraints.of(
        problem, n_monitors, n_attacked, candidates=candidates, installed=installed, cost=cost, budget=budget
    )
    entries: dict[str, _Entry] = {}
    left_out: dict[str, str] = {}
    with progress_bar(progress) as report, problem.search(n_attacked, executor=executor) as search:
        request = Request(problem, search, constraints, seed=seed)
        search.workers.wait_until_ready()  # or the first rule would be charged with their start
        for done, name in enumerate(names):
            report(f"rule {name}", done, len(names))
            try:
                _score(name, request, entries)
            except LeftOutError as reason:
                left_out[name] = str(reason)
        report("every rule scored", len(names), len(names))
    asked = {name: entries[name] for name in names if name in entries}
    result = _dataset(problem, constraints, search.n_attacked, asked)
    return result.assign_attrs(seed=seed, left_out=as_json(left_out))


def _rule_names(rules: Iterable[str] | None) -> list[str]:
    """Return the rules to score. The optimum comes first, so that its buses are those of ``place_monitors``."""
    if rules is None:
        rules = RULES
    if not isinstance(rules, Iterable):
        raise GridsecError(
            f"rules must be a list of names such as ['degree', 'pmu'], not {rules!r}", keywords=["rules"]
        )
    names = [rules] if isinstance(rules, str) else list(rules)
    for name in names:
        check_choice("rules", name, list(RULES))
    return list(dict.fromkeys(["optimal", *names]))


def _score(name: str, request: Request, entries: dict[str, _Entry]) -> _Entry:
    """Return a rule's entry, and add it to ``entries`` if it is new. The best of several takes the time of them all."""
    if name not in entries:
        choose = RULES[name].choose
        if callable(choose):
            started = time.perf_counter()
            solution = choose(request)
            entries[name] = _Entry(solution, time.perf_counter() - started)
        else:
            parts = [_score(part, request, entries) for part in choose]
            best = min(parts, key=lambda part: part.solution.worst.upper)
            entries[name] = _Entry(best.solution, sum(part.seconds for part in parts))
    return entries[name]


def _dataset(
    problem: Problem, constraints: PlacementConstraints, n_attacked: int, entries: Mapping[str, _Entry]
) -> xr.Dataset:
    buses = problem.buses
    feasible = constraints.feasible
    optimum = entries["optimal"].solution
    solutions = [entry.solution for entry in entries.values()]
    unit = {"units": problem.unit or "1"}
    impact = impacts_beside(optimum, solutions, problem.scenario.tolerance)
    variables: dict[str, Any] = {
        "impact": ("rule", impact, unit),
        "gap": ("rule", gaps(impact, impact[0]), {"units": "1"}),
        "seconds": ("rule", [entry.seconds for entry in entries.values()], {"units": "s"}),
        "description": ("rule", [RULES[name].description for name in entries]),
        **choice_variables(buses, "rule", [solution.worst.monitors for solution in solutions]),
        "lower_bound": ((), float(optimum.lower), unit),
        "installed": ("bus", np.isin(buses.visible, feasible.installed)),
        "candidate": ("bus", np.isin(buses.visible, feasible.candidates)),
    }
    if constraints.priced:
        prices = np.full(len(buses.labels), np.nan)
        prices[feasible.candidates] = feasible.prices[0]
        variables["cost"] = ("bus", prices[buses.visible], {"units": "1"})
    limit = {"budget": float(feasible.budgets[0])} if constraints.priced else {"n_monitors": int(feasible.budgets[0])}
    attrs = result_attrs(problem, "comparison", (), constraints.assumptions, n_attacked=n_attacked, **limit)
    return xr.Dataset(variables, coords={"rule": list(entries)}, attrs=attrs)
