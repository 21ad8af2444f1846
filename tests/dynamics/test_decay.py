"""The check of stability that finds only the lasting poles, against all poles of the dense matrix."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from full_grids import bundled
from planted_modes import KINDS, classical_verdicts, compared, planted_equations, pushed
from scipy import sparse

import gridsec
from gridsec.dynamics import decay
from gridsec.dynamics.descriptor import island, poles
from gridsec.dynamics.descriptor.model import DescriptorModel, with_poles
from gridsec.dynamics.swing import stability
from gridsec.dynamics.swing.island import n_negative_eigenvalues
from gridsec.problem.problem import Problem


@pytest.fixture
def sparse_check(monkeypatch):
    """Treat every island as one that is too large to write out."""
    monkeypatch.setattr(poles, "QUICK_STATES", 0)
    monkeypatch.setattr(poles, "MAX_STATES", 0)


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_a_planted_mode_is_found_and_no_other(seed):
    kind, equations = planted_equations(seed, n_buses=40)
    found, difference = compared(kind, equations)
    assert difference is None and not found.complete
    assert (len(found.values) == 0) == (kind in ("none", "nearly"))


@pytest.mark.parametrize("kind", ["swing", "real", "undamped", "creeping", "idle"])
def test_both_checks_name_the_same_modes_and_units(kind, monkeypatch):
    seed = next(
        s for s in range(KINDS.index(kind), 999, len(KINDS)) if np.random.default_rng([s, 0]).integers(1, 4) < 2
    )
    _, equations = planted_equations(seed, n_buses=40)

    grid = xr.Dataset(attrs={"dynamics": "full"})

    def problems():
        return [str(note) for note in DescriptorModel(equations, {}).problems(grid, must_decay=True)]

    dense = problems()
    monkeypatch.setattr(poles, "QUICK_STATES", 0)
    assert dense and sorted(problems()) == sorted(dense)


def test_positive_feedback_is_found_among_real_devices():
    equations = DescriptorModel.of(bundled("wecc")).equations
    outcomes = [compared("pushed", pushed(equations, seed)) for seed in (0, 1, 2, 3, 93)]
    assert all(difference is None and not found.complete for found, difference in outcomes)
    assert {found.growing.any() for found, _ in outcomes} == {True, False}


def test_a_search_that_gives_up_proves_nothing(sparse_check, monkeypatch):
    monkeypatch.setattr(decay, "MOST_SHIFTS", (2, 2))
    large = island.DescriptorIsland(planted_equations(0, n_buses=40)[1], 0)
    with pytest.raises(gridsec.GridsecError) as refusal:
        poles.checked_poles(large)
    assert refusal.value.cause.code == decay.UNDECIDED.code
    monkeypatch.setattr(poles, "MAX_STATES", 1000)
    assert poles.checked_poles(large).complete


def test_a_grid_without_all_its_poles_is_stored_and_gives_the_same_answers(monkeypatch, tmp_path):
    dense = bundled("kundur")
    monkeypatch.setattr(poles, "QUICK_STATES", 0)
    with_poles(dense.assign_attrs(poles_of="")).to_netcdf(tmp_path / "grid.nc")
    grid = gridsec.load(tmp_path / "grid.nc")
    assert grid.sizes["pole"] < dense.sizes["pole"]
    assert gridsec.modes(grid).frequency_hz.values == pytest.approx(gridsec.modes(dense).frequency_hz.values)
    stealthy, forced = ({"monitors": [6], "attacked": [8], "sensor": sensor} for sensor in ("angle", "pmu"))
    assert gridsec.attack_impact(grid, **stealthy).value == pytest.approx(
        gridsec.attack_impact(dense, **stealthy).value
    )

    expected = gridsec.attack_impact(dense, **forced).value
    monkeypatch.setattr(island, "MAX_STATES", 0)
    poles._remembered.cache_clear()
    assert gridsec.attack_impact(grid, **forced).value == pytest.approx(expected)
    assert decay.SPARSE_CHECK in Problem.of(grid, {"sensor": "pmu"}).assumptions
    assert decay.SPARSE_CHECK not in Problem.of(dense, {"sensor": "pmu"}).assumptions
    with pytest.raises(gridsec.GridsecError) as refusal:
        gridsec.modes(grid)
    assert refusal.value.cause.code == "too_many_states"


def test_both_checks_of_classical_machines_give_the_same_verdicts():
    verdicts = [classical_verdicts(seed) for seed in range(18)]
    assert all(found == dense for found, dense in verdicts)
    codes = {dense for _, dense in verdicts}
    assert codes == {None, "unstable_operating_point", "unstable_negative_reactance", "undamped_swing"}


def test_a_large_classical_grid_is_checked_without_a_dense_matrix(monkeypatch):
    grid = gridsec.load("case39", operating_point="power_flow")
    monkeypatch.setattr(stability, "MOST_STATES", 0)
    monkeypatch.setattr(stability, "MAX_DENSE_SIZE", 0)
    assert decay.SPARSE_CHECK in Problem.of(grid, {"sensor": "pmu"}).assumptions
    with pytest.raises(gridsec.GridsecError) as refusal:
        gridsec.modes(grid.assign(damping=0 * grid["damping"]))
    assert refusal.value.cause.code == decay.UNDECIDED.code


def test_the_sparse_check_names_the_negative_reactance_at_fault(monkeypatch):
    monkeypatch.setattr(stability, "MOST_STATES", 0)
    monkeypatch.setattr(stability, "QUICK_MACHINES", 0)
    graph = nx.cycle_graph(12)
    nx.set_edge_attributes(graph, 10.0, "weight")
    graph.add_edge(0, 6, weight=-0.1)
    gridsec.from_networkx(graph)
    graph.add_edge(2, 3, weight=-5.0)
    with pytest.raises(gridsec.GridsecError) as found:
        gridsec.from_networkx(graph)
    monkeypatch.undo()
    with pytest.raises(gridsec.GridsecError) as dense:
        gridsec.from_networkx(graph)
    assert str(found.value) == str(dense.value)


def test_a_pivot_that_only_rounding_keeps_from_zero_gives_no_count():
    almost = 0.1 + 0.2 - 0.3
    assert n_negative_eigenvalues(sparse.csc_array([[almost, 1.0], [1.0, almost]])) is None
    assert n_negative_eigenvalues(sparse.csc_array([[0.5, 1.0], [1.0, 0.5]])) == 1
