"""The flat grid of a pandapower net: against hand calculations, pandapower's DC power flow and published figures."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scipy.linalg
from pandapower.toolbox import reindex_buses
from sample_nets import add_line, dc_flows, model_of, pandapower_flows, positions, sample
from scipy.optimize import Bounds, LinearConstraint, milp

from gridsec import limits
from gridsec.adapters.net.convert import net_to_grid
from gridsec.errors import GridsecError, GridsecWarning
from gridsec.grid.buses import Buses
from gridsec.grid.schema import assumptions_of
from gridsec.notes import Note
from gridsec.runtime.settings import quiet


def flat(net, **keywords):
    return net_to_grid(net, solve=False, **keywords)


def test_ring_by_hand():
    net = sample("ring")
    net.bus.loc[7, "geo"] = '{"type": "Point", "coordinates": [8.5, 47.0]}'
    grid = flat(net, notes=[Note("from_reader", "From a reader.")])
    assert grid["bus"].values.tolist() == [30, 7, 12, 5]
    assert grid["bus_name"].values.tolist() == ["North", "East", "South", "West"]
    assert grid["susceptance"].values == pytest.approx(110**2 / np.array([4, 8, 12, 16]) * np.pi / 180)
    assert grid["rating"].values == pytest.approx(3**0.5 * 110 * 0.5)
    assert grid["injection"].values.tolist() == [0, 34, -40, -20]
    assert grid["inertia"].values == pytest.approx(2 * 5 * np.array([600, 40, 0, 0]) / (360 * 50))
    assert grid["damping"].values == pytest.approx(20 * np.array([600, 40, 0, 0]) / (360 * 50))
    assert grid["transient_reactance"].values == pytest.approx(np.array([0.3 / 600, 0.3 / 40, 0, 0]) * 180 / np.pi)
    assert (grid["x"].sel(bus=7), grid["y"].sel(bus=7)) == (8.5, 47.0)
    notes = assumptions_of(grid)
    assert [note.code for note in notes] == [
        "ext_grid_rating",
        "generator_rating",
        "typical_machine_values",
        "from_reader",
    ]
    assert (notes[0].facts["units"], notes[0].facts["mva"]) == (["ext_grid 0"], "600")


@pytest.mark.parametrize("name", ["mixed", "example_multivoltage", "mv_oberrhein", "case300", "case89pegase"])
def test_dc_power_flow_of_the_grid_is_pandapowers(name):
    net = sample(name)
    grid = flat(net)
    with quiet():
        pp.rundcpp(net)
    assert dc_flows(grid) == pytest.approx(pandapower_flows(net, grid), abs=1e-7)


@pytest.mark.parametrize(
    ("name", "hertz"),
    [
        ("case9", [1.3944, 2.1029]),
        ("case39", [0.6809, 0.9921, 1.073, 1.1415, 1.2599, 1.2728, 1.4474, 1.4675, 1.4996]),
    ],
)
def test_published_swing_modes(name, hertz):
    machines = json.loads((Path(__file__).parents[2] / "reference" / f"{name}.json").read_text())["machines"]
    grid = flat(sample(name), machines=pd.DataFrame(machines))
    size, at = grid.sizes["bus"], np.flatnonzero(grid["inertia"].values)
    start = np.concatenate([positions(grid, "from_bus"), at])
    end = np.concatenate([positions(grid, "to_bus"), size + np.arange(len(at))])
    incidence = np.eye(size + len(at))[start] - np.eye(size + len(at))[end]
    ties = np.concatenate([grid["susceptance"].values, 1 / grid["transient_reactance"].values[at]])
    k = incidence.T * ties @ incidence
    reduced = k[size:, size:] - k[size:, :size] @ np.linalg.solve(k[:size, :size], k[:size, size:])
    squares = scipy.linalg.eigvalsh(reduced, np.diag(grid["inertia"].values[at]))[1:]
    assert np.sqrt(squares) / (2 * np.pi) == pytest.approx(hertz, rel=2e-3)


@pytest.mark.parametrize(("name", "fewest"), [("case39", 9), ("case300", 68)])
def test_zero_injection_buses_give_the_published_number_of_pmus(name, fewest):
    grid = flat(sample(name))
    size = grid.sizes["bus"]
    near = np.eye(size)
    near[positions(grid, "from_bus"), positions(grid, "to_bus")] = 1
    near = np.maximum(near, near.T)
    helper, helped = np.nonzero(near * grid["zero_injection"].values[:, None])
    seen = LinearConstraint(np.hstack([near, np.eye(size)[:, helped]]), lb=1)
    once = LinearConstraint(np.hstack([0 * near, np.eye(size)[:, helper]]), ub=1)
    cost = np.concatenate([np.ones(size), np.zeros(len(helper))])
    assert round(milp(cost, constraints=[seen, once], integrality=1, bounds=Bounds(0, 1)).fun) == fewest


def test_fused_hidden_and_left_out_buses():
    net = sample("mixed")
    reindex_buses(net, {43: 2})
    grid = flat(net)
    assert grid["bus"].values.tolist() == [30, 7, 12, 40, 41, 42, 2, 44, -1]
    assert grid["hidden"].values.tolist() == [False] * 8 + [True]
    assert Buses(grid).position(5, "bus") == Buses(grid).position(2, "bus")
    assert grid["load"].sel(bus=2) == pytest.approx(20 + 2 * 0.8 / 0.95)
    assert grid["branch_index"].values[grid["branch_table"] == "trafo3w"].tolist() == [9, 9, 9]
    assert grid["rating"].values[grid["branch_table"] == "trafo3w"].tolist() == [60, 40, 25]
    assert grid["circuits"].values[grid["branch_index"] == 70].tolist() == [2]
    assert grid.sizes["machine"] == 2, "a DC link is no machine"
    with pytest.raises(GridsecError, match="bus 45 is not in the model, as it is out of service"):
        Buses(grid).position(45, "bus")


def test_negative_and_huge_labels():
    net, labels = sample("mixed"), {7: -3, 12: 10**12}
    expected = model_of(flat(net), labels | {-1: -4})
    net.bus = net.bus.rename(index=labels)
    for table in net.values():
        if isinstance(table, pd.DataFrame):
            for column in table.columns.intersection(["bus", "from_bus", "to_bus", "hv_bus"]):
                table[column] = table[column].astype(np.int64).replace(labels)
    net.gen.index = [10**12]
    grid = net_to_grid(net, operating_point="power_flow")
    assert model_of(grid) == pytest.approx(expected)


def split_busbar(net):
    pp.create_switch(net, 7, pp.create_bus(net, 110.0, index=99), "b")
    net.gen.bus = net.line.loc[0, "to_bus"] = 99


def parallel_rows(net):
    net.line.loc[0, "length_km"] *= 2
    add_line(net, 30, 7, 20.0)


def parallel_count(net):
    net.line.loc[0, ["length_km", "parallel"]] = 30.0, 3


def another_base(net):
    net.sn_mva = 0.37


def line_as_impedance(net):
    net.line = net.line.drop(0)
    pp.create_impedance(net, 30, 7, 0.0, 4.0 / 110**2 * 25, 25.0)


def two_units(net):
    net.gen.p_mw /= 2
    for table in ("gen", "ext_grid"):
        net[table] = pd.concat([net[table]] * 2, ignore_index=True)


def idle_parts(net):
    add_line(net, 30, 12, in_service=False)
    pp.create_switch(net, 7, add_line(net, 7, 5), "l", closed=False)
    pp.create_gen(net, 5, 10.0, in_service=False)


def shuffled_rows(net):
    net.bus, net.line = net.bus.iloc[::-1], net.line.iloc[::-1]


@pytest.mark.parametrize("idle", [False, True], ids=["loaded", "idle"])
@pytest.mark.parametrize(
    "reenter",
    [
        split_busbar,
        parallel_rows,
        parallel_count,
        another_base,
        line_as_impedance,
        two_units,
        idle_parts,
        shuffled_rows,
    ],
)
def test_the_same_grid_entered_another_way(reenter, idle):
    net = sample("ring")
    if idle:
        net.gen.p_mw = net.load.p_mw = 0.0
    expected = model_of(flat(net))
    reenter(net)
    assert model_of(flat(net)) == pytest.approx(expected)


def test_an_island_without_a_slack_is_kept_and_one_without_a_machine_is_named():
    net = sample("ring")
    net.line.loc[[0, 2, 3], "in_service"] = False
    net.load.loc[1, "p_mw"] = np.nan
    with pytest.warns(GridsecWarning, match=r'no path to a machine: 1 bus, namely 5 \("West"\)') as caught:
        grid = net_to_grid(net, operating_point="power_flow")
    assert caught[0].filename == __file__
    assert str(caught[0].message) in assumptions_of(grid)
    assert grid["bus"].values.tolist() == [30, 7, 12]
    assert grid["slack"].values.tolist() == [True, True, False]
    assert dc_flows(grid) == pytest.approx([40.0])


def test_a_single_bus():
    net = sample("ring")
    net.bus.loc[[7, 12, 5], "in_service"] = False
    assert net_to_grid(net, operating_point="power_flow").sizes["branch"] == 0


def test_one_error_lists_every_problem():
    net = sample("mixed")
    net.line.loc[0, "x_ohm_per_km"] = 0.0
    net.line.loc[1, "x_ohm_per_km"] = np.nan
    net.line.loc[2, "to_bus"] = 999
    net.trafo.loc[4, "vkr_percent"] = 13.0
    net.trafo3w.loc[9, ["vk_hv_percent", "vk_mv_percent", "vk_lv_percent"]] = 16.0, 10.0, 20.0
    net.trafo3w.loc[9, ["vkr_hv_percent", "vkr_mv_percent", "vkr_lv_percent"]] = 0.0
    net.bus.loc[40, "vn_kv"] = 0.0
    net.gen["h_s"] = -2.0
    net.load["p_mw"] = ["much", 1, 1, 1, 1]
    with pytest.raises(GridsecError, match="has 8 problems") as error:
        flat(net)
    for part in (
        'line 0 ("30-7") has x_ohm_per_km = 0; give it a reactance',
        'line 1 ("7-12") has x_ohm_per_km = NaN',
        'line 2 ("12-5") has to_bus = 999, but there is no such bus',
        "trafo 4 has vkr_percent = 13",
        "trafo3w 9 has short-circuit voltages that leave its mv winding no reactance",
        "bus 40 has vn_kv = 0",
        'gen 0 ("Hydro") has a negative inertia, h_s = -2',
        "load 0 has p_mw = 'much'",
    ):
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda net: net.update(bus=net.bus.iloc[:0]), "the net is empty"),
        (lambda net: net.update(gen=net.gen.iloc[:0], ext_grid=net.ext_grid.iloc[:0]), "no machine in service"),
        (lambda net: net.update(line=net.line.rename(index={1: 0})), "line has the index 0 more than once"),
        (lambda net: net.update(line=net.line.assign(in_service=np.nan)), "in_service = nan; give True or False"),
        (lambda net: net.update(line=net.line.drop(columns="length_km")), "has no length_km"),
        (lambda net: net.update(f_hz=0), "net.f_hz is 0"),
        (lambda net: net.pop("tcsc"), "tcsc is missing"),
    ],
)
def test_a_broken_net_is_named(damage, message):
    net = sample("ring")
    damage(net)
    with pytest.raises(GridsecError, match=message):
        flat(net)


def test_wrong_arguments_and_the_limit_on_buses(monkeypatch):
    with pytest.raises(GridsecError, match="expected a pandapower net, not a str"):
        flat("case14")
    with pytest.raises(GridsecError, match="Did you mean 'power_flow'"):
        flat(sample("ring"), operating_point="powerflow")
    assert limits.MAX_BUSES > 4
    monkeypatch.setattr("gridsec.grid.check.MAX_BUSES", 3)
    with pytest.raises(GridsecError, match="4 buses, and the limit is 3"):
        flat(sample("ring"))


def test_values_that_the_flat_model_does_not_need():
    net = sample("mixed")
    expected = model_of(flat(net))
    net.trafo.shift_degree = net.line.r_ohm_per_km = net.load.q_mvar = np.nan
    net.line.loc[~net.line.in_service, "x_ohm_per_km"] = 0.0
    grid = net_to_grid(net)
    assert model_of(grid) == pytest.approx(expected)
    assert np.isfinite(grid["phase_shift"]).all()
    with pytest.raises(GridsecError, match=r"trafo 4 has shift_degree = NaN.*flat model"):
        net_to_grid(net, operating_point="power_flow")


def test_conversion_is_silent_and_leaves_the_net_alone(capfd, caplog):
    net = sample("mixed")
    net.shunt.vn_kv = np.nan
    with quiet():
        pp.runpp(net)
    net.ext_grid.in_service = False
    net.res_bus["va_degree"] = 0.0  # Results from before that change would be warned of.
    before = pp.to_json(net), dict(net), net._ppc["bus"].copy(), repr(net._options)
    caplog.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        net_to_grid(net, machines=pd.DataFrame({"bus": [41], "h_s": [2.0]}), operating_point="power_flow")
    assert not caplog.records
    assert capfd.readouterr() == ("", "")
    assert pp.to_json(net) == before[0]
    assert net.keys() == before[1].keys()
    assert all(net[key] is value for key, value in before[1].items())
    assert np.array_equal(net._ppc["bus"], before[2], equal_nan=True)
    assert repr(net._options) == before[3]
