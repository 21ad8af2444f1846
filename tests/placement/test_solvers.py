"""The user's own solver and options, for both theorems. A stand-in takes the place of MOSEK, which needs a licence."""

import warnings

import cvxpy
import networkx as nx
import pytest
from command_line import answer, run, saved
from networks import mixed_graph

import gridsec
from gridsec import GridsecError, GridsecWarning
from gridsec.grid.schema import json_attr
from gridsec.placement import theorem_2
from gridsec.placement.theorem_2 import Relaxation, Relaxed

PATH = nx.path_graph(5)
GRAPH = mixed_graph(4, 5)
MAX_TIME = "MSK_DPAR_OPTIMIZER_MAX_TIME"


def codes(placement):
    return [note["code"] for note in json_attr(placement.to_dataset(), "notice_codes")]


def check_true(placement, graph, **keywords):
    optimum = gridsec.place_monitors(graph, tolerance=1e-6, **keywords).impact
    assert placement.status == "optimal"
    assert placement.lower_bound <= optimum
    assert placement.impact == pytest.approx(optimum, rel=1e-3)


@pytest.fixture
def mosek(monkeypatch):
    """Take the calls for MOSEK, treat their options as cvxpy's interface to it does, and let Clarabel answer."""
    calls = []
    solve = cvxpy.Problem.solve

    def stand_in(self, solver, warm_start, verbose=False, **options):
        assert solver == "MOSEK"
        parameters = options.pop("mosek_params", {})
        if "eps" in options:
            parameters.setdefault("MSK_DPAR_INTPNT_CO_TOL_REL_GAP", options.pop("eps"))
        if set(options) - {"save_file", "bfs", "accept_unknown"}:
            raise ValueError(f"Invalid keyword-argument(s) {options.keys()} passed to MOSEK solver.")
        calls.append(parameters)
        return solve(self, solver="CLARABEL")

    monkeypatch.setattr(cvxpy, "installed_solvers", lambda: ["CLARABEL", "MOSEK"])
    monkeypatch.setattr(cvxpy.Problem, "solve", stand_in)
    return calls


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("scs", {"eps": 1e-3}),
        ("SCS", {"eps": 0.3}),
        ("SCS", {"max_iters": 2}),
        (None, {"tol_gap_rel": 0.5, "tol_feas": 0.5}),
    ],
    ids=str,
)
def test_the_optimum_is_true_however_loose_the_solver(solver, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GridsecWarning)
        placement = gridsec.place_monitors(GRAPH, 2, method="misdp", solver=solver, solver_options=options)
    check_true(placement, GRAPH, n_monitors=2)


def test_a_solver_that_drops_the_best_set_unnoticed_is_overruled(monkeypatch):
    """It claims that nothing beats the first set, an end of the path, and points to that set again."""
    monkeypatch.setattr(Relaxation, "solve", lambda self, task: Relaxed(self.scale, task[1] * [1, 0, 0, 0, 0]))
    some_set = theorem_2._some_set
    monkeypatch.setattr(theorem_2, "_some_set", lambda *given: some_set(*given[:3], given[2].highest * [1, 0, 0, 0, 0]))
    with pytest.warns(GridsecWarning, match="missed the best buses"):
        placement = gridsec.place_monitors(PATH, method="misdp", solver="SCS")
    check_true(placement, PATH)
    assert "solver_overruled" in codes(placement)


def test_mosek_gets_the_options_and_the_time_limit(mosek):
    options = {"eps": 1e-7, "mosek_params": {"MSK_IPAR_NUM_THREADS": 1}}
    placement = gridsec.place_monitors(PATH, method="misdp", solver="mosek", solver_options=options, time_limit=500)
    check_true(placement, PATH)
    assert "solver_confirmed" in codes(placement)
    assert mosek
    for parameters in mosek:
        assert 0 < parameters.pop(MAX_TIME) <= 500
        assert parameters == {"MSK_IPAR_NUM_THREADS": 1, "MSK_DPAR_INTPNT_CO_TOL_REL_GAP": 1e-7}
    assert options == {"eps": 1e-7, "mosek_params": {"MSK_IPAR_NUM_THREADS": 1}}


@pytest.mark.parametrize("time_limit", [None, 500])
def test_the_users_own_shorter_time_limit_stays(mosek, time_limit):
    options = {"mosek_params": {MAX_TIME: 3.0}}
    gridsec.place_monitors(PATH, method="misdp", solver="MOSEK", solver_options=options, time_limit=time_limit)
    assert {parameters[MAX_TIME] for parameters in mosek} == {3.0}


def test_a_missing_licence_ends_the_search(mosek, monkeypatch):
    def unlicensed(*_, **__):
        raise RuntimeError("rescode.err_missing_license_file(1008): License cannot be located.")

    monkeypatch.setattr(cvxpy.Problem, "solve", unlicensed)
    with pytest.raises(GridsecError, match="no valid licence"):
        gridsec.place_monitors(PATH, method="misdp", solver="MOSEK")


def test_a_solver_that_stalls_leaves_a_true_answer_that_says_so(mosek, monkeypatch):
    def stalled(*_, **__):
        warnings.warn("Optimization terminated by time limit; solution may be imprecise or absent.", stacklevel=1)
        raise cvxpy.SolverError("Solver 'MOSEK' failed.")

    monkeypatch.setattr(cvxpy.Problem, "solve", stalled)
    placement = gridsec.place_monitors(PATH, method="misdp", solver="MOSEK")
    check_true(placement, PATH)
    assert "solver_of_no_use" in codes(placement)


def test_a_single_set_gets_no_relaxation(monkeypatch):
    tasks = []
    solve = Relaxation.solve
    monkeypatch.setattr(Relaxation, "solve", lambda self, task: tasks.append(task) or solve(self, task))
    gridsec.place_monitors(PATH, method="misdp")
    assert tasks
    assert all((lowest < highest).any() for lowest, highest, _ in tasks)


def test_theorem_1_takes_options_and_keeps_its_own_bounds():
    proved = gridsec.attack_impact(PATH, [0], [3])
    tight = gridsec.attack_impact(PATH, [0], [3], solver="SCS", solver_options={"eps": 1e-7})
    assert tight.value == pytest.approx(proved.value, rel=1e-3)
    with pytest.warns(GridsecWarning, match="proved to lie between"):
        loose = gridsec.attack_impact(PATH, [0], [3], solver="SCS", solver_options={"eps": 0.5})
    assert (loose.lower, loose.upper) == (proved.lower, proved.upper)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solver": "SCS"}, "solver is for method='misdp'"),
        ({"method": "degree", "solver_options": {}}, "solver_options is for method='misdp'"),
        ({"method": "misdp", "solver": "riccati"}, "use one of CLARABEL"),
        ({"method": "misdp", "solver_options": ["eps"]}, "must map names to values"),
        ({"method": "misdp", "solver_options": {"solver": "SCS"}}, "cannot hold 'solver'"),
        ({"method": "misdp", "solver_options": {"epsilon": 1}}, "CLARABEL did not run with the solver_options epsilon"),
        ({"method": "misdp", "solver": "SCS", "solver_options": {"epsilon": 1}}, "SCS did not run"),
    ],
    ids=str,
)
def test_a_solver_or_an_option_that_cannot_be_used_is_an_error(keywords, message):
    with pytest.raises(GridsecError, match=message):
        gridsec.place_monitors(PATH, **keywords)


def test_theorem_1_needs_no_monitor():
    proved = gridsec.attack_impact(PATH, [], [3], damage="flow").value
    assert gridsec.attack_impact(PATH, [], [3], damage="flow", solver="CLARABEL").value == pytest.approx(proved, 2e-3)


def test_options_need_a_cvxpy_solver():
    with pytest.raises(GridsecError, match="solver='riccati' is none"):
        gridsec.attack_impact(PATH, [0], [1], solver_options={"eps": 1e-6})


def test_the_command_passes_the_solver_and_its_options_on(mosek, tmp_path):
    place = ["place", saved(PATH, tmp_path / "path.nc"), "--method", "misdp", "--solver", "MOSEK", "--solver-options"]
    assert answer(*place, '{"mosek_params": {"MSK_IPAR_NUM_THREADS": 2}}')["buses"] == [2]
    assert mosek[0] == {"MSK_IPAR_NUM_THREADS": 2}
    assert "--solver-options is not JSON" in run(*place, "eps=1").err
    assert "solver_options is --solver-options" in run(*place, '{"epsilon": 1}').err
