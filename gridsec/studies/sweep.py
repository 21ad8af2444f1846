"""Any study, run over the values of some keywords into one labelled Dataset."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from math import prod
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, suggestion
from gridsec.grid.buses import plain
from gridsec.grid.schema import FORMAT_VERSION, as_json
from gridsec.grid.sweeps import combined
from gridsec.options import OPTIONS
from gridsec.placement.pmu_coverage import pmu_placement
from gridsec.placement.result import Impact, Placement
from gridsec.problem import arguments
from gridsec.problem.problem import scenario_of
from gridsec.problem.scenario import check_keywords
from gridsec.runtime.runs import map_runs
from gridsec.runtime.settings import default_float_errors
from gridsec.runtime.terminal import progress_bar
from gridsec.studies.connection import IMPLIED_KEYWORDS, oscillation_limits
from gridsec.text.wording import shortened

MAX_SWEEP_RUNS = 100_000
"""The combinations of one sweep, whose results are all held in memory."""

LONGEST_LABEL = 40
"""The characters of a coordinate that stands for a list, a mapping or another value that is no number or word."""


class _Study(NamedTuple):
    """What all runs share."""

    function: Callable[..., Any]
    network: Any
    keywords: Mapping[str, Any]


def sweep(
    study: Callable[..., Any],
    network: Any,
    over: Mapping[str, Iterable[Any]],
    *,
    executor: Any = None,
    progress: bool = False,
    **keywords: Any,
) -> xr.Dataset:
    """Run a study for each combination of the values of some keywords, and gather the results in one Dataset.

    Parameters
    ----------
    study
        A function such as :func:`bus_study` or :func:`place_monitors`. It is called as
        ``study(network, **keywords, **combination)``. A function of your own may return a Dataset, a DataArray, a
        ``Placement``, an ``Impact``, a number, or a mapping from names to numbers and texts. It may run in another
        process.
    network
        The study's first argument: a net, a graph or a grid, or the ``sizes`` of :func:`random_graph_study`.
    over
        A list of values for each keyword that varies, such as ``{"attack_energy": [10, 50]}``.
    executor
        A ``concurrent.futures`` executor or a ``dask.distributed.Client``, each of whose workers takes whole runs. By
        default, this machine's cores.
    progress
        Whether to show how many runs are done, on stderr.
    **keywords
        The study's other arguments, which are the same in all runs.

    Returns
    -------
    xarray.Dataset
        The study's variables, with a further dimension for each keyword in ``over``. A value that is no number or word,
        such as a list of buses, is labelled by its text. Where a run lacks an entry that others have, it is NaN, False
        or empty. A variable or a dimension of the study that has a keyword's name gets ``result_`` before it.
        As xarray has its own keywords ``method`` and ``tolerance``, select those with ``.sel({"method": "degree"})``.

        A ``Placement`` gives the variables of its ``to_dataset``, and the texts ``buses``, ``worst_attack`` and
        ``status``. Its ``gap`` is that of its proof, so for a rule's gap to the optimum, sweep :func:`compare`. An
        ``Impact`` gives ``impact``, ``lower`` and ``upper``, and a number gives ``value``.

        The attributes are those that all runs share. Any other, such as ``notices`` or an assumed ``threshold``,
        becomes a variable over the keywords. So does a unit that differs, as ``impact_units``.

    Examples
    --------
    >>> import gridsec
    >>> grid = gridsec.load("paper14")
    >>> study = gridsec.sweep(gridsec.place_monitors, grid, over={"attack_energy": [50, 500]})
    >>> study.impact.round(1).values.tolist()
    [14.9, 17.9]
    """
    values = _listed_values(over)
    # An iterator would be spent after the first run.
    keywords = {name: list(value) if isinstance(value, Iterator) else value for name, value in keywords.items()}
    coordinates = {name: _coordinate(name, each) for name, each in values.items()}
    combinations = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
    _check_calls(study, keywords, combinations)

    runs = []
    with progress_bar(arguments.flag("progress", progress)) as report:
        report(f"0 of {len(combinations):,} runs", 0, len(combinations))
        for run in map_runs(_run, _Study(study, network, keywords), combinations, executor):
            runs.append(run)
            report(f"{len(runs):,} of {len(combinations):,} runs", len(runs), len(combinations))
    with default_float_errors():
        return combined(runs, coordinates)


# The checks, all of which come before the first run.


def _listed_values(over: Any) -> dict[str, list[Any]]:
    """Return the argument ``over`` with a list for each keyword."""
    if not (isinstance(over, Mapping) and over and all(isinstance(name, str) for name in over)):
        raise GridsecError(
            "over must map one keyword or more to their values, such as {'attack_energy': [10, 50]}, not "
            f"{shortened(repr(over), 80)}",
            keywords=["attack_energy"],
        )
    listed: dict[str, list[Any]] = {}
    for name, values in over.items():
        if isinstance(values, xr.DataArray):
            values = values.values
        is_single = isinstance(values, str | Mapping) or getattr(values, "ndim", 1) == 0
        if is_single or not isinstance(values, Iterable):
            shown = shortened(repr(values), 80)
            raise GridsecError(f"over: {name} needs a list of values, not {shown}; for that one value, write [{shown}]")
        listed[name] = []
        for value in values:
            listed[name].append(list(value) if isinstance(value, Iterator) else plain(value))
            if prod(len(each) for each in listed.values()) > MAX_SWEEP_RUNS:
                raise GridsecError(f"over makes more than {MAX_SWEEP_RUNS:,} runs, the limit; give fewer values")
        if not listed[name]:
            raise GridsecError(f"over: {name} has no values; give at least one")
    return listed


def _coordinate(name: str, values: list[Any]) -> np.ndarray:
    """Return the labels of a keyword's values: numbers as they are, and anything else as a text."""
    if all(isinstance(value, Real) for value in values):
        labels = values
    else:
        labels = [value if isinstance(value, str) else _label(value) for value in values]
    seen = set()
    for value, label in zip(values, labels, strict=True):
        if label in seen and isinstance(value, Real | str):
            raise GridsecError(f"over: {name} has the value {value!r} twice; give each once")
        seen.add(label)
    if len(seen) < len(labels):  # long values may start alike
        labels = [f"{number}: {label}" for number, label in enumerate(labels)]
    return np.array(labels)


def _label(value: Any) -> str:
    """Return a value as one short line of text."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list):
        value = [plain(item) for item in value]
    if callable(value) and hasattr(value, "__name__"):
        value = value.__name__
    return shortened(" ".join(str(value).split()), LONGEST_LABEL)


def _check_calls(study: Any, keywords: Mapping[str, Any], combinations: Sequence[Mapping[str, Any]]) -> None:
    """Refuse a study that cannot be called with these keywords, and a scenario that some run would refuse."""
    if not callable(study):
        raise GridsecError(
            f"study must be a function such as gridsec.bus_study, not {shortened(repr(study), 80)}; pass the function "
            "itself, without calling it"
        )
    swept = list(combinations[0])
    for name in swept:
        if name in keywords:
            raise GridsecError(f"{name} is in over, and is also given as a keyword; give it in one place")
        if name in ("executor", "progress"):
            raise GridsecError(f"over: {name} changes no result; give it to sweep as a keyword")

    study_name = getattr(study, "__name__", "the study")
    signature = inspect.signature(study)
    kinds = {name: parameter.kind for name, parameter in signature.parameters.items()}
    known = [name for name, kind in kinds.items() if kind is not inspect.Parameter.VAR_KEYWORD][1:]
    first = next(iter(kinds), "")
    if first in swept and kinds[first] is not inspect.Parameter.POSITIONAL_ONLY:
        raise GridsecError(
            f"over: {first} is the study's first argument, which is the same in all runs; to vary it, sweep a function "
            f"of your own, as in sweep(lambda grids, name: {study_name}(grids[name]), grids, {{'name': list(grids)}})"
        )
    takes_scenario = set(OPTIONS) <= set(known)
    takes_any = inspect.Parameter.VAR_KEYWORD in kinds.values()
    for name in [*swept, *keywords]:
        place = f"over: {study_name}: " if name in swept else f"{study_name}: "
        if takes_scenario:
            try:
                check_keywords([name], known)
            except GridsecError as error:
                raise error.within(place) from None
        elif name not in known and not takes_any:
            raise GridsecError(f"{place}there is no keyword {name!r} here.{suggestion(name, known)}")
    try:
        signature.bind(None, **keywords, **combinations[0])
    except TypeError as error:
        raise GridsecError(f"{study_name} cannot be called with the network and these keywords: {error}") from None

    implied = IMPLIED_KEYWORDS if study is oscillation_limits else {}
    for combination in combinations if takes_scenario else ():
        given = {**implied, **keywords, **combination}
        try:
            scenario_of({name: value for name, value in given.items() if name in OPTIONS})
        except GridsecError as error:
            raise error.within(_place(combination)) from None


def _place(combination: Mapping[str, Any]) -> str:
    """Return the opening of a message about one run."""
    return f"in the run with {', '.join(f'{name}={_label(value)}' for name, value in combination.items())}: "


# The runs.


def _run(study: _Study, combination: Mapping[str, Any]) -> xr.Dataset:
    try:
        result = study.function(study.network, **study.keywords, **combination)
        if study.function is pmu_placement:
            result = {"buses": _text(result), "count": len(result)}
        return _as_dataset(result)
    except GridsecError as error:
        raise error.within(_place(combination)) from None


def _as_dataset(result: Any) -> xr.Dataset:
    """Return what a study gave as a Dataset."""
    if isinstance(result, xr.Dataset):
        return result
    if isinstance(result, xr.DataArray):
        return result.to_dataset(name=result.name or "value")
    if isinstance(result, Placement):
        texts = {"buses": _text(result.buses), "worst_attack": _text(result.worst_attack), "status": result.status}
        return result.to_dataset().assign(texts)
    attrs: dict[str, Any] = {"format_version": FORMAT_VERSION}
    if isinstance(result, Impact):
        figures = {"impact": result.value, "lower": result.lower, "upper": result.upper}
        variables = {name: ((), value, {"units": result.unit or "1"}) for name, value in figures.items()}
        attrs |= {"assumptions": as_json(result.assumptions), "notices": as_json(result.notices)}
        return xr.Dataset(variables, attrs=attrs | {"reduced": int(result.reduced)})
    if isinstance(result, Real):
        return xr.Dataset({"value": result}, attrs=attrs)
    if isinstance(result, Mapping):
        return xr.Dataset(_named_values(result), attrs=attrs)
    raise GridsecError(
        f"the study returned a {type(result).__name__}, which cannot be gathered; have it return a Dataset, a "
        "DataArray, a Placement, an Impact, a number, or a mapping from names to numbers and texts"
    )


def _named_values(result: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the numbers and texts that the user's own study gave by name."""
    values = {}
    for name, value in result.items():
        values[name] = value.item() if getattr(value, "ndim", None) == 0 else value
        if not (isinstance(name, str) and isinstance(values[name], Real | str)):
            raise GridsecError(
                f"the study returned a {type(value).__name__} under the key {shortened(repr(name), 80)}; give each "
                "key as a text, with one number or one text, or return a Dataset"
            )
    return values


def _text(buses: Iterable[Any]) -> str:
    return ", ".join(map(str, buses))
