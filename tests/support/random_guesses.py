"""PMUs on a lightly damped random grid, with the guess and the summed envelopes forced on, against enumeration."""

from contextlib import ExitStack
from itertools import combinations
from unittest.mock import patch

import numpy as np
from pmu_oracles import lightly_damped_case

import gridsec
from gridsec.impact.forced import engine, tables
from gridsec.problem.problem import Problem
from gridsec.runtime import workers
from gridsec.search import guessing, separation
from gridsec.search.verification import Batch, bound_batch

ROUNDING = 1e-7


def with_a_guess():
    """Have the search on a small grid take the steps that are meant for a large one."""
    stack = ExitStack()
    stack.enter_context(patch.object(guessing, "FEWEST_BUSES_FOR_A_GUESS", 0))
    stack.enter_context(patch.object(separation, "SHARPENED_AT_ONCE", 2))
    stack.enter_context(patch.object(tables, "FEWEST_SKETCHED", 0))
    stack.enter_context(patch.object(engine, "FEWEST_SUMMED", 0))
    stack.enter_context(patch.object(workers, "PATIENCE", np.inf))  # a worker would not see these values
    return stack


def check(seed):
    """Raise if a bound is on the wrong side."""
    graph, question = lightly_damped_case(seed)
    scenario = {"sensor": "pmu", "alarm_mw": question["alarm_mw"], "alarm_mhz": question["alarm_mhz"]}
    if seed % 3 == 0:
        scenario["source_mw"] = 30.0
    candidates = list(graph)[:4]
    n_monitors = 1 + seed % 2
    try:
        with with_a_guess():
            placement = gridsec.place_monitors(graph, n_monitors, candidates=candidates, **scenario)
            check_each_source(Problem.of(graph, scenario), tuple(sorted(question["monitors"])))
        sets = combinations(candidates, n_monitors)
        impacts = {buses: gridsec.evaluate_monitors(graph, buses, **scenario).impact for buses in sets}
    except gridsec.GridsecError as error:
        return error
    assert placement.lower_bound <= min(impacts.values()) * (1 + ROUNDING), seed
    assert placement.impact >= impacts[placement.buses] * (1 - 1e-3), seed
    assert placement.status == "optimal", seed
    return placement


def check_each_source(problem, monitors):
    """Raise if a quick tone does more than its attack can, or a summed envelope's bound is below what it does."""
    with problem.search() as search:
        scenarios = search.scenarios()
        listed = [scenarios[number] for number in range(len(scenarios))]
        screened = search.engine.screen(scenarios, monitors, 0, search.workers, level=1e100)
        lower, upper = np.transpose(bound_batch(search.engine, Batch(listed, monitors, 0, 0, 1e-4)))
        signals = [search.engine.quick_signal(each, monitors, 0) for each in listed]
    assert np.all(screened >= lower * (1 - ROUNDING)), screened / lower
    for signal, most in zip(signals, upper, strict=True):
        assert signal is None or signal.damage(monitors) <= most * (1 + ROUNDING)
