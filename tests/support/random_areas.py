"""PMUs in an area of a random grid, with all that is meant for large grids forced on, against dense sweeps."""

import warnings
from contextlib import ExitStack
from unittest.mock import patch

import ac_oracles
import networkx as nx
import numpy as np
import pmu_oracles
from scipy.interpolate import BPoly

import gridsec
from gridsec.dynamics import sweep, transfer
from gridsec.impact.forced import engine, envelopes, responses, tables
from gridsec.impact.forced.panels import along_line, at_points
from gridsec.impact.forced.summed import summed_envelopes
from gridsec.problem.problem import Problem
from gridsec.runtime import workers
from gridsec.search.verification import Batch, bound_batch

ROUNDING = 1e-7

FLOW_NOISE = 1e-11
"""What rounding leaves in the dense solve, in MW for a source of 1 MW."""


def as_if_large(*, compiled=True, sorts_circuits=True):
    """Have a small grid go through the compiled solve, the narrowed readings and the sorting of its circuits."""
    stack = ExitStack()
    stack.enter_context(patch.object(sweep, "FEWEST_COMPILED", 0 if compiled else np.inf))
    stack.enter_context(patch.object(transfer, "FEWEST_ORDERED", 0))
    stack.enter_context(patch.multiple(responses, FEWEST_LEFT_OUT=1, LARGEST_AREA=1.0))
    stack.enter_context(patch.multiple(tables, NEAREST_SCORED=2, OTHERS_SCORED=2, SOURCES_IN_TASK=8))
    stack.enter_context(patch.object(engine, "FEWEST_SUMMED", 0))
    if sorts_circuits:
        stack.enter_context(patch.multiple(envelopes, MOST_UNSORTED=0, FIRST_CIRCUITS=1, CIRCUITS_AT_ONCE=2))
    stack.enter_context(patch.object(workers, "PATIENCE", np.inf))  # a worker would not see these values
    return stack


def long_ladder(rng):
    """Return two rows of machines with random rungs. Above about 1 Hz, a swing dies away along them."""
    graph = nx.Graph()
    length = int(rng.integers(5, 13))
    damping = 10 ** rng.uniform(-1.3, 0)
    for bus in range(2 * length):
        inertia = rng.uniform(0.1, 0.3) * (bus == 0 or rng.random() < 0.8)
        graph.add_node(bus, inertia=inertia, damping=damping * inertia * rng.uniform(1, 2), transient_reactance=0.0)
        if bus >= 2:
            graph.add_edge(bus - 2, bus, weight=rng.uniform(0.5, 2))
        if bus % 2 and (bus == 1 or rng.random() < 0.6):
            graph.add_edge(bus - 1, bus, weight=rng.uniform(0.5, 2))
    return graph


def check(seed):
    """Raise if a bound is on the wrong side. Return the screening's bound over the impact, for each source."""
    rng = np.random.default_rng([seed, 27])
    with warnings.catch_warnings(), as_if_large(compiled=seed % 3 > 0, sorts_circuits=seed % 5 < 3):
        warnings.simplefilter("error")
        return check_reactive_sources(rng, seed) if seed % 2 else check_far_sources(rng)


def screened_and_solved(grid, scenario, monitors, n_attacked=1):
    """Return the tables, the attack sets, and for each set the screening's bound and both bounds of its own program."""
    with Problem.of(grid, {"sensor": "pmu", **scenario}).search(n_attacked) as search:
        scenarios = search.scenarios()
        by_sum = search.engine.screen(scenarios, tuple(monitors), 0, search.workers, level=1e100)
        screened = search.engine.screen(scenarios, tuple(monitors), 0, search.workers)
        listed = [scenarios[number] for number in range(len(scenarios))]
        lower, upper = np.transpose(bound_batch(search.engine, Batch(listed, tuple(monitors), 0, 0, 1e-4)))
        assert np.all(screened >= lower * (1 - ROUNDING)), screened / lower
        assert np.all(by_sum >= lower * (1 - ROUNDING)), by_sum / lower
        return search.engine._tables(0), scenarios.sets, screened, lower, upper


def check_far_sources(rng):
    graph = long_ladder(rng)
    n_own = int(rng.integers(2, 5))
    monitors = sorted({int(rng.integers(n_own)), int(rng.integers(rng.choice([n_own, len(graph)])))})
    alarms = {"alarm_mw": 1.0, "alarm_mhz": 10 ** rng.uniform(2, 4), "source_mw": rng.choice([np.inf, np.inf, 1e3])}
    attackable = sorted({0, len(graph) - 1, *rng.integers(len(graph), size=3).tolist()})
    scenario = {"area": list(range(n_own)), "attackable": attackable, **alarms}
    _, sets, screened, lower, upper = screened_and_solved(graph, scenario, monitors)
    forced = Problem.of(graph, {"sensor": "pmu", **scenario}).engine
    edges = forced.band(0, 0).panels.edges
    summed = summed_envelopes(forced, 0)

    hz = np.linspace(0.1, 2.0, 2000)
    counted = [edge for edge in graph.edges if min(edge) < n_own]
    for (bus,), by_screening, by_program in zip(sets, screened, upper, strict=True):
        angles = pmu_oracles.angles(graph, [bus], hz)
        flows = np.abs([graph.edges[i, j]["weight"] * (angles[i] - angles[j]) for i, j in counted])
        harm = flows.max(axis=0)
        envelope = BPoly(summed[bus].T, np.r_[edges[:, 0], edges[-1, 1]])(2 * np.pi * hz)
        assert np.all(envelope >= np.linalg.norm(flows, axis=0)), bus
        _, use = pmu_oracles.squares(graph, monitors, [bus], hz, **alarms)
        best_tone = (harm / np.sqrt(use.max(axis=0))).max()
        assert min(by_screening, by_program) >= best_tone * (1 - ROUNDING), (bus, by_screening, by_program, best_tone)
    return screened[lower > 0] / lower[lower > 0]


def check_reactive_sources(rng, seed):
    grid, question = ac_oracles.lightly_damped_case(seed)
    n_buses = grid.sizes["bus"]
    monitors = sorted(question.pop("monitors"))
    n_attacked = len(question.pop("attacked"))
    area = [int(rng.integers(n_buses))]
    attackable = sorted(rng.choice(n_buses, 3, replace=False).tolist())
    scenario = {**question, "area": area, "attackable": attackable}
    try:
        found, _, screened, lower, _ = screened_and_solved(grid, scenario, monitors, n_attacked)
    except gridsec.GridsecError as error:
        return error

    # At every point of every panel, the envelope must hold for the rest of each injection that it stands for.
    counted = np.repeat(np.isin(ac_oracles.ends_of(grid), area).any(axis=1), 2)
    hz = found.panels.omega.ravel() / (2 * np.pi)
    for bus in attackable:
        sizes, likeness = found.envelopes.at(bus)
        flows, _ = ac_oracles.program(
            grid, [], [bus], hz, np.zeros(len(hz), int), injection=question["injection"], alarm_mw=1.0, alarm_mhz=1.0
        )
        flows = flows[:, counted]
        flows[:, :, 1:] -= flows[:, :, :1] * along_line(likeness).reshape(-1, len(hz)).T[:, None]
        swings = np.abs(flows).max(axis=1).T
        assert np.all(at_points(sizes).reshape(-1, len(hz)) >= swings - FLOW_NOISE), bus
    is_finite = (lower > 0) & (lower < np.inf)
    return screened[is_finite] / lower[is_finite]
