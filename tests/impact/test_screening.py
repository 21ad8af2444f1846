"""The screening of stealthy attacks: cheap upper bounds from the frequency responses alone."""

import control
import networkx as nx
import numpy as np
import pytest
import random_screens
from scipy.optimize import minimize_scalar

import gridsec
from gridsec.dynamics.conditions import model_of
from gridsec.impact.stealthy.spectra import Axis
from gridsec.problem.problem import Problem


def test_no_bound_is_below_an_impact_and_some_are_close():
    ratios = [random_screens.check(seed) for seed in range(25)]
    assert sum(ratio is not None and ratio < 1.2 for ratio in ratios) > 8


def test_light_damping_does_not_cost_the_fit_its_digits():
    """A fit that loses them still gives bounds, but these three are then 8 to 100 times the impact."""
    grid = gridsec.load("case118")
    monitors = (10, 40, 80)
    attacked = list(monitors)
    grid["damping"] = grid["damping"] / 8
    with Problem.of(grid, {"attackable": attacked}).search(1) as search:
        bounds = search.engine.screen(search.scenarios(), monitors, 0, search.workers)
    ratios = bounds / [gridsec.attack_impact(grid, monitors, [bus]).value for bus in attacked]
    assert ratios.min() > 1 and ratios.max() < 6


@pytest.mark.parametrize("decay", [1.0, 1e-2, 1e-5])
def test_a_peak_between_the_points_is_bounded(decay):
    poles = np.array([-decay + 3.3j, -0.5 + 7j, -0.01, -200])

    def square(s):
        return np.abs(sum(-p.real / (s - p) - p.real / (s - p.conjugate()) for p in poles[:2]) + 0.1) ** 2

    near = {"bounds": (-2, 2), "method": "bounded"}
    peak = max(-minimize_scalar(lambda x, p=p: -square(1j * (p.imag + x * p.real)), **near).fun for p in poles[:2])
    axis = Axis(poles)
    assert peak <= axis.peak(square(axis.s)[None])[0] <= 1.05 * peak


@pytest.mark.parametrize(("operating_point", "damage"), [("flat", "angle"), ("power_flow", "flow")])
@pytest.mark.parametrize("fewest_compiled", [0, np.inf])
def test_selected_inversion_gives_what_a_solve_for_each_bus_does(operating_point, damage, fewest_compiled, monkeypatch):
    monkeypatch.setattr("gridsec.dynamics.sweep.FEWEST_COMPILED", fewest_compiled)
    engine = Problem.of(gridsec.load("case30", operating_point=operating_point), {"damage": damage}).engine
    model = engine.conditions.intact
    rows = engine.damage_rows(0)
    exponents = np.array([0.05j, 6j, 900j])
    solved = [rows @ model.transfer(s).respond(np.eye(model.n_inputs, 30))[:30] for s in exponents]
    expected = (np.abs(solved) ** 2).sum(axis=1).T
    ratio = model.strengths(rows, exponents) / expected
    assert ratio.min() > 1 - 1e-12 and ratio.max() < 1 + 1e-5  # rounding is allowed for on the safe side


def test_the_points_that_stand_for_a_large_grids_poles_are_nearer_to_every_frequency(monkeypatch):
    monkeypatch.setattr("gridsec.dynamics.swing.island.QUICK_STATES", 0)
    grid = gridsec.load("case118")
    grid["damping"] = grid["damping"] * np.random.default_rng(0).uniform(0.3, 1, 118)
    standing_in = model_of(grid).nearest_poles(np.array([0]))
    poles = model_of(grid).poles()[0]
    s = 1j * np.linspace(0, 40, 400)[:, None]
    assert len(standing_in) != len(poles) and np.abs(standing_in).max() >= np.abs(poles).max()
    assert np.all(np.abs(s - standing_in).min(axis=1) <= 1.01 * np.abs(s - poles).min(axis=1))


def test_no_signal_counts_on_a_drift_that_its_attack_cannot_move():
    """The last node of a chain leads the others, and no attack moves it."""
    chain = nx.path_graph(12)
    pull = nx.laplacian_matrix(chain).toarray().astype(float)
    reach = np.eye(12)
    pull[-1] = reach[-1] = 0
    grid = gridsec.from_state_space(control.ss(-pull, reach, np.eye(12), 0), chain)
    scenario = {"threshold": 1.0, "attack_energy": 0.02}
    placement = gridsec.place_monitors(grid, 1, 2, candidates=[0, 3], **scenario)
    assert placement.buses == (3,)
    assert placement.floor <= placement.lower_bound <= gridsec.evaluate_monitors(grid, [3], 2, **scenario).impact
