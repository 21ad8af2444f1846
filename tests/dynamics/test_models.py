"""What every kind of model promises: its kinds of input, its problems as notes, and the memory that it holds."""

import gc
import weakref

import control
import networkx as nx
import numpy as np
import pytest
from networks import mixed_graph

import gridsec
from gridsec.dynamics.conditions import model_of
from gridsec.dynamics.descriptor.model import with_poles
from gridsec.dynamics.model import ACTIVE_POWER
from gridsec.grid.schema import assumptions_of
from gridsec.runtime.deadline import AbandonedError, Deadline


@pytest.fixture(scope="module", params=["classical", "own equations"])
def grid(request):
    """A grid that is large enough for its models to be reduced."""
    graph = mixed_graph(0, 120)
    if request.param == "classical":
        return gridsec.from_networkx(graph)
    return gridsec.from_state_space(gridsec.state_space(graph), graph)


def test_active_power_at_a_bus_is_the_input_of_the_same_number(grid):
    assert model_of(grid).inputs[ACTIVE_POWER].tolist() == list(range(120))


def test_a_model_is_freed_without_the_garbage_collector(grid):
    gc.collect()
    gc.disable()
    try:
        model = model_of(grid)
        assert model.reduces(np.array([3]), 0)
        model.transfer(1j)
        model.response(np.eye(model.n_inputs, 1, -3), 0)
        held = [weakref.ref(each) for each in (model, model._reducer(0), model._reducer(0).island)]
        del model
        assert [each() for each in held] == [None] * len(held)
    finally:
        gc.enable()


def test_the_search_for_all_poles_is_given_up_at_a_strict_deadline(grid):
    edited = grid.assign(damping=1.234 * grid["damping"]).assign_attrs(poles_of="")
    with pytest.raises(AbandonedError), Deadline(0, strict=True):
        model_of(edited).poles()


def test_a_problem_has_a_code_and_keeps_its_advice_apart():
    graph = nx.path_graph(["a;b", "{c}"])
    nx.set_node_attributes(graph, {bus: {"inertia": 1, "damping": 0} for bus in graph})
    grid = gridsec.from_networkx(graph)
    [problem] = model_of(grid).problems(grid, must_decay=True)
    assert problem.code == "island_without_damping"
    assert problem.cause == "the island of buses a;b, {c} has no damping, so a swing never dies down"
    assert problem == f"{problem.cause}; give a machine there some"


@pytest.mark.filterwarnings("ignore::gridsec.GridsecWarning")
def test_the_note_on_creeping_modes_follows_the_equations():
    system = control.ss(np.diag([-1.0, -2.0, 0.001, 0.002]), np.tile(np.eye(2), (2, 1)), np.tile(np.eye(2), 2), 0)
    grid = gridsec.from_state_space(system, nx.path_graph(2))

    def creeping(grid):
        return [note for note in assumptions_of(with_poles(grid)) if note.code == "creeping_mode"]

    def with_diagonal(change):
        on_diagonal = (grid["a_row"] == grid["a_column"]) & (grid["a_value"] > 0) & (grid["a_value"] < 0.01)
        return grid.assign(a_value=grid["a_value"].where(~on_diagonal, change * grid["a_value"]))

    [note] = creeping(grid)
    assert "doubles in 693 s" in note and "doubles in 347 s" in note
    [note] = creeping(with_diagonal(0.5))
    assert "doubles in 347 s" not in note
    assert creeping(with_diagonal(-1.0)) == []
    assert {note.code for note in model_of(grid).problems(grid, must_decay=True)} == {"unstable_mode"}
