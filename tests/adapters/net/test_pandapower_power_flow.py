"""The AC power flow that a grid stores, against pandapower's own results on the user's net."""

import warnings

import numpy as np
import pandapower as pp
import pytest
from sample_nets import add_line, admittance_matrix, dc_flows, pandapower_flows, positions, sample, voltages

from gridsec.adapters.net.convert import net_to_grid
from gridsec.errors import GridsecError, GridsecWarning
from gridsec.grid.buses import Buses
from gridsec.grid.schema import POWER_FLOW_VARIABLES
from gridsec.runtime.settings import quiet

MVA = 1e-5
"""A few times the mismatch at which pandapower stops, on a base of 100 MVA."""


def solved(net):
    with quiet():
        pp.runpp(net, max_iteration=30)
    return net


def output(grid):
    voltage = voltages(grid)
    return voltage * np.conj(admittance_matrix(grid) @ voltage)


def check_against(net, grid, synchronous=()):
    """Voltages, branch flows and the machines' output are the solved net's, and no other node has any output."""
    buses, voltage = Buses(grid), voltages(grid)
    results = net.res_bus.loc[list(buses.labels_at(buses.visible))]
    assert voltage[buses.visible] == pytest.approx(results.vm_pu * np.exp(1j * np.radians(results.va_degree)), abs=1e-7)
    start, end = voltage[positions(grid, "from_bus")], voltage[positions(grid, "to_bus")]
    y = grid["ac_conductance"].values + 1j * grid["ac_susceptance"].values
    sent, received = start * np.conj(y[:, 0] * start + y[:, 1] * end), -end * np.conj(y[:, 2] * start + y[:, 3] * end)
    flows = np.where(buses.hidden[positions(grid, "from_bus")], received, sent)
    assert flows.real == pytest.approx(pandapower_flows(net, grid), abs=MVA)
    expected = np.zeros(len(voltage), dtype=complex)
    for table, index in (("ext_grid", net.ext_grid.index), ("gen", net.gen.index), ("sgen", synchronous)):
        for i in index:
            if net[table].in_service[i]:
                power = net[f"res_{table}"].loc[i]
                expected[buses.position(net[table].bus[i], table)] += power.p_mw + 1j * power.q_mvar
    assert output(grid) == pytest.approx(expected, abs=MVA)


@pytest.mark.parametrize("name", ["mixed", "example_multivoltage", "case89pegase", "mv_oberrhein"])
def test_power_flow_is_pandapowers(name):
    net = sample(name)
    grid = net_to_grid(net)
    assert (grid.attrs["operating_point"], grid.attrs["power_flow"]) == ("flat", "converged")
    check_against(solved(net), grid)


def test_shunts_are_the_loads_and_nothing_else():
    grid = net_to_grid(sample("ring"), operating_point="power_flow")
    drawn = grid["voltage"] ** 2 * (grid["shunt_conductance"] - 1j * grid["shunt_susceptance"])
    assert drawn.values == pytest.approx([0, 0, 40 + 10j, 20 + 5j], abs=MVA)
    star = net_to_grid(sample("mixed")).sel(bus=-1)
    assert (star["shunt_conductance"], star["shunt_susceptance"]) == pytest.approx((0, 0), abs=MVA)


@pytest.mark.parametrize("seed", range(8))
def test_random_switching(seed):
    rng, net = np.random.default_rng(seed), sample("mixed")
    net.dcline.in_service = False
    for kind, table, ends in (("l", "line", "from to"), ("t", "trafo", "hv lv"), ("t3", "trafo3w", "hv mv lv")):
        for index in net[table].index.difference([0]):
            for end in ends.split():
                pp.create_switch(net, net[table].at[index, f"{end}_bus"], index, kind, closed=rng.random() > 0.2)
    net.bus.loc[rng.choice([40, 41, 42, 43, 44]), "in_service"] = False
    with warnings.catch_warnings(action="ignore", category=GridsecWarning):
        grid = net_to_grid(net, operating_point="power_flow")
    check_against(solved(net), grid)
    assert sorted(grid["left_out_label"].values) == sorted(net.res_bus.index[net.res_bus.vm_pu.isna()])
    with quiet():
        pp.rundcpp(net)
    assert dc_flows(grid) == pytest.approx(pandapower_flows(net, grid), abs=1e-7)


def test_an_sgen_with_inertia_is_a_source_and_an_inverter_an_admittance():
    net = sample("mixed")
    net.sgen["h_s"] = [3.0, np.nan]
    check_against(solved(net), net_to_grid(net), synchronous=[0])


def test_voltage_dependent_loads_at_machine_buses():
    net = sample("ring")
    for bus in (30, 7):
        pp.create_load(net, bus, 30.0, 20.0)
    net.load[list(net.load.filter(like="const_z"))] = 60.0
    net.load[list(net.load.filter(like="const_i"))] = 30.0
    grid = net_to_grid(net)
    v = grid["voltage"].values
    drawn = v**2 * (grid["shunt_conductance"].values - 1j * grid["shunt_susceptance"].values)
    nominal = np.array([30 + 20j, 30 + 20j, 40 + 10j, 20 + 5j])
    assert drawn == pytest.approx(nominal * (0.6 * v**2 + 0.3 * v + 0.1), abs=MVA)


@pytest.mark.parametrize("machine", ["gen", "sgen"])
def test_an_island_without_a_slack_balances_itself(machine):
    net = sample("ring")
    net.line.loc[[0, 2], "in_service"] = False
    pp.create_gen(net, 5, 1.0, in_service=False, index=-5)
    net.gen = net.gen.sort_index().assign(vm_pu=1.0)
    reference = sample("ring")
    reference.line, reference.gen = net.line, net.gen.loc[[0]].assign(slack=True)
    if machine == "sgen":
        net.gen.in_service = False
        pp.create_sgen(net, 7, 34.0, h_s=4.0)
    check_against(solved(reference), net_to_grid(net))


def with_svc(net):
    pp.create_svc(net, 12, 1.0, -10.0, 1.0, 145.0, name="Comp")


def with_ssc(net):
    pp.create_ssc(net, 12, 0.0, 5.0, 1.0, name="Comp")


def with_tcsc(net):
    extra = pp.create_bus(net, 110.0)
    add_line(net, extra, 12)
    pp.create_tcsc(net, 30, extra, 1.0, -10.0, -10.0, 150.0, name="Comp")


def with_vsc(net):
    first, second = (pp.create_bus_dc(net, 150.0) for _ in range(2))
    pp.create_line_dc_from_parameters(net, first, second, 50.0, 0.02, 1.0)
    common = {"r_ohm": 0.1, "x_ohm": 5.0, "r_dc_ohm": 0.1, "control_mode_ac": "q_mvar", "control_value_ac": 1.0}
    pp.create_vsc(net, 5, first, control_mode_dc="vm_pu", control_value_dc=1.0, name="Comp", **common)
    pp.create_vsc(net, 12, second, control_mode_dc="p_mw", control_value_dc=8.0, **common)


@pytest.mark.parametrize("add", [with_svc, with_ssc, with_tcsc, with_vsc])
def test_power_electronics_are_named_and_in_the_power_flow(add):
    net = sample("ring")
    add(net)
    with pytest.warns(GridsecWarning, match=rf'{add.__name__[5:]} 0 \("Comp"\)'):
        grid = net_to_grid(net, operating_point="power_flow")
    check_against(solved(net), grid)


def test_a_fixed_tcsc_has_pandapowers_reactance():
    net = sample("ring")
    with_tcsc(net)
    net.tcsc.controllable = False
    with pytest.warns(GridsecWarning):
        grid = net_to_grid(net, solve=False)
    susceptance = grid["susceptance"].values[grid["branch_table"] == "tcsc"]
    assert susceptance == pytest.approx(np.radians(110**2 / solved(net).res_tcsc.x_ohm.values))


def test_the_users_options_and_infinite_limits():
    net = sample("ring")
    net.gen[["min_q_mvar", "max_q_mvar"]] = -1.0, 1.0
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert abs(output(net_to_grid(net))[1].imag) == pytest.approx(1.0, abs=MVA)
    net.gen[["min_q_mvar", "max_q_mvar"]] = -np.inf, np.inf
    check_against(solved(sample("ring")), net_to_grid(net))


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda net: pp.create_load(net, 12, 1e5), "does not converge"),
        (lambda net: pp.create_gen(net, 7, 1.0, vm_pu=1.05), "different setpoints"),
    ],
)
def test_no_power_flow(damage, reason):
    net = sample("ring")
    damage(net)
    grid = net_to_grid(net)
    assert reason in grid.attrs["power_flow"]
    assert not set(POWER_FLOW_VARIABLES) & set(grid)
    with pytest.raises(GridsecError, match=f'{reason}.*operating_point="flat"'):
        net_to_grid(net, operating_point="power_flow")


def test_the_power_flow_can_be_skipped():
    assert "voltage" not in net_to_grid(sample("ring"), solve=False)
