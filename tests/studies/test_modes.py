"""The modes' participation factors against dense eigenvectors, and the table that a planner reads."""

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from power_flow_files import raw_file, write

import gridsec
from gridsec.text.tables import table_of

UNIT = """\
{bus} 'GENROU' {id} 6.5 0.04 0.8 0.06 {h} 0 1.85 1.75 0.3 0.5 0.25 0.16 0 0 /
{bus} 'SEXS' {id} 0.1 10 100 0.05 -5 5 /
{bus} 'TGOV1' {id} 0.05 0.4 1.1 0 2 7 0 /
"""


def dense_factors(grid):
    """Return the names of the states, and their participation over (mode, state) from V and its inverse."""
    system = gridsec.state_space(grid)
    poles, right = np.linalg.eig(system.A)
    oscillating = np.flatnonzero(poles.imag > 1e-4)
    factors = np.abs(right.T * np.linalg.inv(right))[oscillating[np.argsort(poles.imag[oscillating])]]
    return pd.Series(system.state_labels), factors / factors.sum(axis=1, keepdims=True)


def assert_has_dense_factors(grid, ending):
    found = gridsec.modes(grid, by_plant=True)
    names, factors = dense_factors(grid)
    by_plant = [factors[:, names.str.endswith(ending.format(plant))].sum(axis=1) for plant in found.plant.values]
    np.testing.assert_allclose(found.participation.T, by_plant, atol=1e-6)
    np.testing.assert_allclose(found.participation.sum("plant"), 1)
    is_rotor = names.str.contains(r"machine_(?:angle|speed)\[|_delta\[|_omega\[")
    np.testing.assert_allclose(found.rotor_participation, factors[:, is_rotor].sum(axis=1), atol=1e-6)


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    pytest.importorskip("andes")
    folder = tmp_path_factory.mktemp("full")
    units = ((101, "1", 5), (205, "G1", 3), (205, "G2", 4))
    dyr = write(folder, "case.dyr", "".join(UNIT.format(bus=bus, id=name, h=h) for bus, name, h in units))
    return gridsec.load(write(folder, "case.raw", raw_file()), machines=dyr, dynamics="full")


@pytest.mark.parametrize("operating_point", ["flat", "power_flow"])
def test_classical_machines_take_part_as_their_eigenvectors_say(operating_point):
    # The last unit forms the grid by its droop, and so has an angle and no speed.
    table = pd.DataFrame({"bus": [0, 1, 2], "h_s": [9.0, 3.0, 0.0], "damping_pu": [5.0, 30.0, 20.0]})
    assert_has_dense_factors(gridsec.load("case9", machines=table, operating_point=operating_point), "[{}]")


def test_full_dynamics_take_part_as_their_eigenvectors_say(full):
    assert_has_dense_factors(full, "at bus {}]")


def test_three_rotors_have_two_swings_which_lead_the_tables(full):
    found = gridsec.modes(full)
    assert found.frequency_hz.to_index().is_monotonic_increasing
    assert ((found.kind == "swing") == (found.frequency_hz > 0.8)).all()
    table = gridsec.to_table(found)
    assert table["kind"].tolist() == ["swing"] * 2 + ["control"] * (len(table) - 2) and len(table) > 2
    assert table["damping ratio"][:2].is_monotonic_increasing
    assert table["plants"].str.contains("HARE").all()
    assert [row[-1] for row in table_of(found).rows[:2]] == table["plants"][:2].tolist()


def test_the_mode_in_which_all_rotors_move_together_is_no_swing():
    # Two unlike machines on a weak tie, of which only the first has a governor.
    a = [
        [0, 0, 377, 0, 0],
        [0, 0, 0, 377, 0],
        [-0.01, 0.01, -0.05, 0, 0.1],
        [0.01, -0.01, 0, -0.05, 0],
        [0, 0, -20, 0, -0.2],
    ]
    names = ["machine_angle[0]", "machine_angle[1]", "machine_speed[0]", "machine_speed[1]", "valve[0]"]
    system = control.ss(a, np.eye(5, 2, -2), np.eye(2, 5), 0, states=names)
    found = gridsec.modes(gridsec.from_state_space(system, nx.path_graph(2)))
    assert found.kind.values.tolist() == ["control", "swing"]


def test_a_swing_leads_although_a_control_mode_is_damped_less():
    a = np.zeros((4, 4))
    a[:2, :2] = [[0, 1], [-40, -2]]
    a[2:, 2:] = [[-0.01, 3], [-3, -0.01]]
    names = ["machine_angle[1]", "machine_speed[1]", "x[0]", "x[1]"]
    system = control.ss(a, np.ones((4, 2)), np.ones((2, 4)), 0, states=names)
    found = gridsec.modes(gridsec.from_state_space(system, nx.path_graph(2)))
    table = gridsec.to_table(found)
    assert table["kind"].tolist() == ["swing", "control"]
    assert table["plants"].tolist() == ["1: 100%", "x[0]: 50%, x[1]: 50%"]
    assert len(table_of(found).findings) == 2

    unnamed = gridsec.from_state_space(control.ss(a, np.ones((4, 2)), np.ones((2, 4)), 0), nx.path_graph(2))
    assert gridsec.modes(unnamed).kind.values.tolist() == ["unknown", "unknown"]


def test_equal_plants_share_a_repeated_mode_equally():
    star = nx.star_graph(4)
    nx.set_node_attributes(star, 5.0, "inertia")
    found = gridsec.modes(star, by_plant=True)
    np.testing.assert_allclose(found.participation[:3], [[0, 0.25, 0.25, 0.25, 0.25]] * 3, atol=1e-9)
    np.testing.assert_allclose(found.participation[3], [0.8, 0.05, 0.05, 0.05, 0.05])


def test_each_island_keeps_its_modes_to_itself():
    pairs = nx.Graph([("a", "b", {"weight": 9}), ("c", "d", {"weight": 20})])
    nx.set_node_attributes(pairs, {"a": 1, "b": 3, "c": 1, "d": 1}, "inertia")
    shares = gridsec.modes(pairs, damped=False, by_plant=True).participation
    np.testing.assert_allclose(shares, [[0.75, 0.25, 0, 0], [0, 0, 0.5, 0.5]], atol=1e-9)


def test_the_plot_marks_the_least_damped_swing_of_a_stored_result(full, tmp_path):
    gridsec.modes(full).to_netcdf(tmp_path / "modes.nc")
    found = xr.load_dataset(tmp_path / "modes.nc")
    ax = gridsec.plot(found, Figure().subplots())
    least = found.where(found.kind == "swing").damping_ratio.min().item()
    assert ax.lines[-1].get_ydata() == pytest.approx([100 * least])


def test_a_result_with_no_modes_or_no_plants_is_still_shown():
    older = gridsec.modes(gridsec.load("case9"))[["frequency_hz", "damping_ratio", "natural_frequency_hz"]]
    for found in (older, gridsec.modes(nx.path_graph(3))):
        assert len(table_of(found).rows) == len(gridsec.to_table(found)) == found.sizes["mode"]
        gridsec.plot(found, Figure().subplots())


def test_the_result_is_a_table_with_one_row_for_each_mode():
    """Programs written for 0.2.0 rely on that."""
    found = gridsec.modes(gridsec.load("case9"))
    assert len(found.to_pandas()) == len(found.to_dataframe()) == 2
