"""A net's own power-flow options and stored results, against pandapower's power flow on the same net."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from sample_nets import add_line, admittance_matrix, facts_of, sample, voltages

import gridsec
from gridsec.adapters.net.convert import net_to_grid
from gridsec.errors import GridsecError, GridsecWarning
from gridsec.grid.power_flow import after_outage
from gridsec.runtime.settings import quiet


def around_power_flow(net):
    return net_to_grid(net, operating_point="power_flow")


def solved_voltages(net):
    net = copy.deepcopy(net)
    with quiet():
        pp.runpp(net, numba=False)
    return net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))


def loop_of_transformers(shift_degree):
    net = sample("ordered ring")
    ends = pp.create_buses(net, 2, 20)
    pp.create_line_from_parameters(net, *ends, 6, 0.2, 0.3, 10, 0.4)
    pp.create_transformers_from_parameters(net, [2, 3], ends, 40, 110, 20, 0.3, 12, 30, 0.2)
    pp.create_loads(net, ends, [7, 5], 2)
    net.trafo.loc[0, "shift_degree"] = shift_degree
    return net


@pytest.mark.parametrize(
    "options",
    [
        {"calculate_voltage_angles": False},
        {"switch_rx_ratio": 0.1},
        {"neglect_open_switch_branches": True},
        {"trafo_model": "pi"},
    ],
    ids=str,
)
def test_an_option_gives_pandapowers_solution(options):
    net = loop_of_transformers(5)
    net.ext_grid["va_degree"] = 10.0
    pp.create_switch(net, 1, 3, "b", z_ohm=6.0)
    pp.create_switch(net, 0, add_line(net, 0, 2, 80), "l", closed=False)
    without = solved_voltages(net)
    pp.set_user_pf_options(net, **options)
    expected = solved_voltages(net)
    assert np.abs(expected - without).max() > 1e-6
    assert voltages(around_power_flow(net)) == pytest.approx(expected.values, abs=1e-7)


def test_a_switchs_resistance_follows_the_option_in_the_flat_model_too():
    net = sample("ordered ring")
    pp.create_switch(net, 1, 3, "b", z_ohm=5.0)
    pp.set_user_pf_options(net, switch_rx_ratio=0.75)
    assert net_to_grid(net)["susceptance"].values[-1] == pytest.approx(np.radians(110**2 / 4))


def test_power_limits_hold_in_both_models():
    net, plain = sample("ordered ring"), sample("ordered ring")
    net.gen["max_p_mw"] = plain.gen["max_p_mw"] = plain.gen["p_mw"] = 12.0
    net["user_pf_options"] = {"enforce_p_lims": True}
    ours, theirs = around_power_flow(net), around_power_flow(plain)
    assert voltages(ours) == pytest.approx(voltages(theirs))
    assert ours["injection"].values == pytest.approx(theirs["injection"].values)
    assert facts_of(ours, "power_held_at_limit")["elements"][0].startswith("gen 0")


@pytest.mark.parametrize(("name", "value"), [("run_control", True), ("tdpf", True), ("ac", False), ("enforce_q", 1)])
def test_an_option_that_is_not_applied_is_named(name, value):
    net = sample("ordered ring")
    net["user_pf_options"] = {name: value}
    with pytest.warns(GridsecWarning, match=f"option '?{name}.* not applied"):
        around_power_flow(net)


def test_options_with_no_bearing_pass_in_silence():
    net = sample("ordered ring")
    net["user_pf_options"] = {"algorithm": "gs", "max_iteration": 1, "init": "results", "run_control": False}
    grid, plain = around_power_flow(net), around_power_flow(sample("ordered ring"))
    assert grid.identical(plain)


def test_a_voltage_that_no_grid_is_run_at_is_named():
    with pytest.warns(GridsecWarning, match=r"outside 0.8 to 1.25 pu at 2 buses, with 0.\d\d pu at bus"):
        around_power_flow(loop_of_transformers(120))
    net = sample("ordered ring")
    net.ext_grid["vm_pu"] = net.gen["vm_pu"] = 110.0
    with pytest.raises(GridsecError, match=r"has 11.* pu at bus .* a set point or a rated voltage"):
        around_power_flow(net)


def test_a_gap_in_an_optional_column_is_the_same_as_no_column():
    net, plain = loop_of_transformers(0), loop_of_transformers(0)
    net.trafo["leakage_reactance_ratio_hv"] = net.gen["slack_weight"] = np.nan
    net.load[[column for column in net.load if column.startswith("const_")]] = np.nan
    net.line["temperature_degree_celsius"] = np.nan
    pp.set_user_pf_options(net, distributed_slack=True, consider_line_temperature=True)
    assert voltages(around_power_flow(net)) == pytest.approx(voltages(around_power_flow(plain)), abs=1e-7)


def sharing_ring(kind):
    """A ring whose slack is shared, with loads that follow the voltage at a sharing unit's bus."""
    net = sample("ordered ring")
    net.gen["slack_weight"], net.gen["scaling"] = 2.0, 0.5
    pp.create_load(net, 1, 10, 3)
    net.load.loc[2, [column for column in net.load if column.startswith("const_z")]] = 100.0
    if kind == "two grids":
        pp.create_ext_grid(net, 3, slack_weight=0.5)
    elif kind == "two slack gens":
        net.ext_grid["in_service"] = False
        net.gen["slack"] = True
        pp.create_gen(net, 0, 5, slack=True, slack_weight=1.0)
    elif kind == "no slack":
        net.ext_grid["in_service"] = False
        pp.create_gen(net, 0, 50, sn_mva=900, slack_weight=0.0)
    pp.set_user_pf_options(net, distributed_slack=True)
    return net


@pytest.mark.filterwarnings("ignore::gridsec.GridsecWarning")
@pytest.mark.parametrize("kind", ["one grid", "two grids", "two slack gens", "no slack"])
def test_each_island_has_its_own_distributed_slack(kind):
    alone, net = sharing_ring(kind), sharing_ring(kind)
    plant, town = pp.create_buses(net, 2, 110)
    add_line(net, plant, town)
    pp.create_gen(net, plant, 5, sn_mva=10)
    pp.create_load(net, town, 4, 1)
    grid, expected = around_power_flow(net), around_power_flow(alone)
    alone.gen["slack"] |= (alone.gen["sn_mva"] == 900).values
    assert voltages(grid)[:4] == pytest.approx(solved_voltages(alone).values, abs=1e-7)
    assert admittance_matrix(grid).toarray()[:4, :4] == pytest.approx(admittance_matrix(expected).toarray(), abs=1e-4)
    drawn = (grid["voltage"] ** 2 * grid["shunt_conductance"]).values
    assert drawn[1] == pytest.approx(10 * grid["voltage"].values[1] ** 2, abs=1e-4)
    alone.line.loc[2, "in_service"] = False
    after = after_outage(grid, np.array([2]), np.array([1.0]))
    assert voltages(after)[:4] == pytest.approx(solved_voltages(alone).values, abs=1e-6)


@pytest.fixture(scope="module")
def after_optimal_power_flow():
    net = pn.case14()
    with quiet():
        pp.runopp(net)
    return net


def test_a_stored_dispatch_is_not_ignored_in_silence(after_optimal_power_flow, tmp_path):
    net = copy.deepcopy(after_optimal_power_flow)
    gridsec.from_pandapower(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.warns(GridsecWarning, match="stored in the file .* optimal power flow"):
        gridsec.load(tmp_path / "net.json", operating_point="power_flow")
    with pytest.warns(GridsecWarning, match="stored in the net .* optimal power flow") as caught:
        gridsec.from_pandapower(net, operating_point="power_flow")

    # The statements in the warning are enough to get the stored solution.
    statements = str(caught[0].message).partition("into the net: ")[2].partition(", and ")[0]
    exec(statements.replace("], net.", "]\nnet."), {"net": net})
    grid = gridsec.from_pandapower(net, operating_point="power_flow")
    assert gridsec.place_monitors(grid, 2, sensor="pmu").impact == pytest.approx(8.50, abs=0.005)


def test_results_that_are_current_give_no_warning():
    net = sample("ordered ring")
    pp.runpp(net, numba=False)
    around_power_flow(net)
    net.load["p_mw"] *= 2
    with pytest.warns(GridsecWarning, match="run its power flow again"):
        around_power_flow(net)
