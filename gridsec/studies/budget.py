"""How the least impact falls as monitors are added."""

from collections.abc import Hashable, Iterable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.options import ScenarioKeywords
from gridsec.problem import arguments
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem, result_attrs
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.terminal import progress_bar
from gridsec.search.separation import Solution
from gridsec.studies.datasets import choice_variables

WORTHWHILE = 0.05
"""Further monitors have stopped paying once all of them together save less than this share of the impact."""


@takes_scenario
def budget_curve(
    network: Any,
    max_monitors: int,
    n_attacked: int = 1,
    *,
    candidates: Iterable[Hashable] | None = None,
    installed: Iterable[Hashable] | None = None,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """The optimal placement for each number of new monitors up to ``max_monitors``.

    The curve starts at the fewest monitors that watch every island, which is 0 where the installed ones do. It ends
    early if the candidates run out. The other arguments are those of :func:`gridsec.place_monitors`.

    Returns
    -------
    A Dataset over ``n_monitors`` with ``impact``, ``lower_bound``, ``floor``, the ``saving`` as a share of the impact
    with one monitor fewer, and the buses: ``monitor`` over ``bus``, and the text ``buses``. The attribute ``summary``
    says where more monitors stop paying, and ``enough`` is that number, where the curve shows one.

    Examples
    --------
    >>> import gridsec
    >>> gridsec.budget_curve(gridsec.load("paper14"), 2).impact.values.round(1).tolist()
    [14.9, 14.4]
    """
    max_monitors, progress = arguments.count("max_monitors", max_monitors), arguments.flag("progress", progress)
    problem = Problem.of(network, scenario)
    least = PlacementConstraints.of(problem, None, n_attacked, candidates=candidates, installed=installed)
    counts = _counts(problem, least, max_monitors)
    allowed, held = (list(problem.buses.labels_at(at)) for at in (least.feasible.candidates, least.feasible.installed))
    solutions: list[Solution] = []
    with progress_bar(progress) as report, problem.search(n_attacked, executor=executor) as search:
        for count in counts:
            report(f"placing {count} of up to {counts[-1]} monitors", len(solutions), len(counts))
            search.forget()  # so that of tied sets it takes the one that place_monitors does
            constraints = PlacementConstraints.of(problem, count, n_attacked, candidates=allowed, installed=held)
            solutions.append(search.best(constraints.feasible))
    return _dataset(problem, least, counts, solutions, search.n_attacked)


def _counts(problem: Problem, least: PlacementConstraints, max_monitors: int) -> range:
    """The numbers of new monitors that can be placed and leave no attacked island unwatched."""
    lost, feasible = problem.scenario.lost_monitors, least.feasible
    fewest = max(len(feasible.start), lost + 1 - len(feasible.installed))
    if fewest > max_monitors:
        each = f"{lost + 1} monitors, as {lost} may be lost" if lost else "a monitor"
        raise GridsecError(
            f"max_monitors is {max_monitors}, but each island that can be attacked needs {each}; "
            f"raise max_monitors to {fewest} or more"
        )
    return range(fewest, min(max_monitors, len(feasible.candidates)) + 1)


def _dataset(
    problem: Problem, least: PlacementConstraints, counts: range, solutions: list[Solution], n_attacked: int
) -> xr.Dataset:
    # A bound for some monitors also holds with one more, which keeps the curve from rising within the tolerance.
    impact = np.minimum.accumulate([solution.worst.upper for solution in solutions])
    saving = 1 - np.divide(impact[1:], impact[:-1], out=np.ones(len(impact) - 1), where=impact[1:] < impact[:-1])
    units = {"units": problem.unit or "1"}
    verdict = _verdict(counts, impact, is_whole=counts[-1] == len(least.feasible.candidates))
    variables = {
        "impact": ("n_monitors", impact, units),
        "lower_bound": ("n_monitors", np.minimum([solution.lower for solution in solutions], impact), units),
        "floor": ("n_monitors", [problem.floor(solution.worst) for solution in solutions], units),
        "saving": ("n_monitors", np.r_[np.nan, saving], {"units": "1"}),
        **choice_variables(problem.buses, "n_monitors", [solution.worst.monitors for solution in solutions]),
        "installed": ("bus", np.isin(problem.buses.visible, least.feasible.installed)),
    }
    attrs = result_attrs(problem, "budget_curve", n_attacked=n_attacked, reduced=int(problem.reduced), **verdict)
    return xr.Dataset(variables, coords={"n_monitors": np.array(counts)}, attrs=attrs)


def _verdict(counts: range, impact: np.ndarray, *, is_whole: bool) -> dict[str, Any]:
    """Where more monitors stop paying. One flat step does not show it, as two weak spots may need a monitor each."""
    first = int(np.argmax(impact[-1] >= (1 - WORTHWHILE) * impact))
    if impact[-1] == np.inf:
        return {"summary": f"The impact is still infinite with {counts[-1]}, as some attack is not seen at all."}
    if len(counts) == 1:
        return {"summary": "The curve has one point, so it does not show what a further monitor saves."}
    if first == len(counts) - 1:
        return {"summary": f"The last monitor still pays: it saves {1 - impact[-1] / impact[-2]:.0%} of the impact."}
    rest = 1 - impact[-1] / impact[first] if impact[first] else 0.0
    if first == len(counts) - 2 and impact[-1] and not is_whole:
        return {"summary": f"The last monitor saves only {rest:.1%} of the impact, but further ones may save more."}
    return {
        "enough": counts[first],
        "summary": f"Up to {counts[-1]}, more than {counts[first]} new monitor{'s' * (counts[first] != 1)} hardly pay: "
        f"together they save {rest:.1%} of the impact.",
    }
