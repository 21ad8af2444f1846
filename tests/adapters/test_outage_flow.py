"""The power flow after an outage, from the grid alone, against pandapower's on the net without that circuit."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from power_flow_files import edited, raw_file, write
from sample_nets import add_line, admittance_matrix, sample, voltages

import gridsec
from gridsec.adapters.net.convert import net_to_grid
from gridsec.errors import GridsecError
from gridsec.grid.power_flow import NoOperatingPointError, after_outage, outage_assumption

pytestmark = pytest.mark.filterwarnings("ignore::gridsec.GridsecWarning")


def lose(grid, table, index):
    rows = np.flatnonzero((grid["branch_table"].values == table) & (grid["branch_index"].values == index))
    return after_outage(grid, rows, 1 / grid["circuits"].values[rows])


def why_unsolved(grid, table, index):
    with pytest.raises(NoOperatingPointError) as caught:
        lose(grid, table, index)
    return caught.value.cause


def without(net, table, index):
    net = copy.deepcopy(net)
    if "parallel" in net[table] and net[table].at[index, "parallel"] > 1:
        net[table].at[index, "parallel"] -= 1
    else:
        net[table].at[index, "in_service"] = False
    return net_to_grid(net, operating_point="power_flow")


def check(net, *circuits, mva=1e-4):
    """The voltages and the whole admittance matrix agree, and so the machines' output does."""
    grid = net_to_grid(net, operating_point="power_flow")
    for circuit in circuits:
        ours, theirs = lose(grid, *circuit), without(net, *circuit)
        assert np.abs(voltages(ours) - voltages(grid)).max() > 1e-4
        at = grid.indexes["bus"].get_indexer(theirs["bus"].values)
        assert voltages(ours)[at] == pytest.approx(voltages(theirs), abs=mva / 100)
        assert admittance_matrix(ours).toarray()[np.ix_(at, at)] == pytest.approx(
            admittance_matrix(theirs).toarray(), abs=mva
        )
        live = ours["susceptance"].values != 0
        for name in ("susceptance", "circuits", "rating"):
            assert ours[name].values[live] == pytest.approx(theirs[name].values, nan_ok=True)
    return ours


def meshed():
    """The mixed net, with other ways to the buses behind its three-winding transformer."""
    net = sample("mixed")
    net.xward.r_ohm = 0.0
    pp.create_transformer_from_parameters(net, 7, 40, 40, 110, 20, 0.3, 12, 20, 0.1, shift_degree=30, index=5)
    pp.create_transformer_from_parameters(net, 30, 41, 40, 110, 10, 0.3, 12, 20, 0.1, shift_degree=150, index=6)
    return net


def test_every_kind_of_circuit():
    check(meshed(), ("line", 0), ("line", 70), ("trafo", 4), ("trafo", 5), ("impedance", 0), ("trafo3w", 9))


def test_an_extended_ward_with_resistance():
    check(sample("mixed"), ("line", 1))


def test_voltage_dependent_loads_and_a_synchronous_sgen():
    net = sample("ring")
    pp.create_load(net, 30, 30.0, 20.0)
    pp.create_load(net, 7, 30.0, 20.0)
    net.load[list(net.load.filter(like="const_z"))] = 60.0
    net.load[list(net.load.filter(like="const_i"))] = 30.0
    pp.create_sgen(net, 5, 10.0, 3.0, h_s=4.0)
    check(net, ("line", 1))


def test_an_inverter_that_holds_its_voltage_stays_a_shunt():
    net = sample("ring")
    pp.create_gen(net, 12, 10.0, vm_pu=1.0, unit_type="pv")
    check(net, ("line", 1))


@pytest.mark.parametrize("controllable", [True, False])
def test_a_static_compensator(controllable):
    net = sample("ring")
    pp.create_svc(net, 12, 100.0, -300.0, 1.0, 145.0, controllable=controllable)
    check(net, ("line", 1))


def test_reactive_limits_are_reached_and_left():
    net = sample("ring")
    pp.set_user_pf_options(net, enforce_q_lims=True)
    net.gen[["min_q_mvar", "max_q_mvar"]] = -20.0, 5.0
    assert net_to_grid(net)["voltage"].sel(bus=7) > 1.0105
    assert check(net, ("line", 0))["voltage"].sel(bus=7) < 1.009
    assert check(net, ("line", 3))["voltage"].sel(bus=7) == pytest.approx(1.01)
    assert "within their reactive limits" in outage_assumption(net_to_grid(net))


def test_a_distributed_slack():
    net = sample("ring")
    net.gen.slack_weight = 3.0
    pp.set_user_pf_options(net, distributed_slack=True)
    check(net, ("line", 1))


def test_two_slacks_and_another_island():
    net = sample("ring")
    pp.create_ext_grid(net, 5, vm_pu=1.0, va_degree=3.0)
    first, second = pp.create_buses(net, 2, 110.0)
    pp.create_gen(net, first, 0.0)
    pp.create_load(net, second, 30.0, 5.0)
    check(net, ("line", 1), ("line", add_line(net, first, second, parallel=3)))


def test_the_line_shunts_of_a_file_go_out_with_their_line(tmp_path):
    whole = gridsec.load(write(tmp_path, "whole.raw", raw_file()))
    opened = gridsec.load(write(tmp_path, "open.raw", edited(raw_file(), "0.001,0.03,1,", "0.001,0.03,0,")))
    ours = lose(whole, "line", 1)
    assert voltages(ours) == pytest.approx(voltages(opened), abs=1e-7)
    assert admittance_matrix(ours).toarray() == pytest.approx(admittance_matrix(opened).toarray(), abs=1e-4)


def test_an_outage_that_splits_the_grid():
    assert why_unsolved(net_to_grid(sample("mixed")), "trafo3w", 9).code == "outage_splits_grid"


def radial(load_mw, reactor_mvar=0.0):
    """A load behind two lossless circuits of 1 per unit each, so that one alone carries up to 50 MW."""
    net = pp.create_empty_network(sn_mva=100.0, add_stdtypes=False)
    pp.create_buses(net, 2, 100.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.0, 100.0, 0.0, 1.0, parallel=2)
    pp.create_load(net, 1, load_mw)
    pp.create_shunt(net, 1, reactor_mvar)
    return net_to_grid(net)


def test_the_upper_root_right_up_to_the_nose_and_none_beyond():
    upper = np.sqrt(0.5 + np.sqrt(0.25 - 0.499**2))
    assert lose(radial(49.9), "line", 0)["voltage"].values[1] == pytest.approx(upper)
    assert why_unsolved(radial(50.1), "line", 0).code == "outage_not_converged"


def test_a_voltage_collapse_is_no_solution():
    reason = why_unsolved(radial(0.0, reactor_mvar=150.0), "line", 0)
    assert reason.code == "outage_voltage_collapse"
    assert reason.facts == {"voltage": pytest.approx(0.4), "bus": "1"}


def test_a_saved_grid_gives_the_same_and_an_older_one_a_message(tmp_path):
    grid = net_to_grid(sample("ring"), operating_point="power_flow")
    grid.to_netcdf(tmp_path / "ring.nc")
    assert voltages(lose(gridsec.load(tmp_path / "ring.nc"), "line", 1)) == pytest.approx(
        voltages(lose(grid, "line", 1))
    )
    released = gridsec.load(Path(__file__).parents[1] / "release" / "0.1.0" / "case9_power_flow.nc")
    with pytest.raises(GridsecError, match="make the grid again from its source"):
        lose(released, "line", 1)
