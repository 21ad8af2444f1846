"""Which root of the power flow is taken, and what is said where it is not the file's own."""

import copy
import re

import numpy as np
import pandapower as pp
import pytest
from power_flow_files import INPUTS, edited, quietly, write
from sample_nets import sample

import gridsec
from gridsec.adapters.load import read_grid, read_source
from gridsec.adapters.net.convert import net_to_grid
from gridsec.adapters.net.power_flow import Start

SOLVED = (INPUTS / "collapsed.raw").read_text()


@pytest.mark.parametrize("name", ["collapsed.raw", "three_winding_restart.raw"])
@pytest.mark.parametrize("is_solved", [True, False])
def test_a_stiff_tap_leads_to_the_files_solution_with_or_without_it(tmp_path, name, is_solved):
    text = (INPUTS / name).read_text()
    stored = read_source(INPUTS / name)[0].res_bus
    path = write(tmp_path, name, text if is_solved else re.sub(r"\d\.\d{7},-?\d\.\d{6}", "1.0,0.0", text))
    grid, warned = quietly(read_grid, path, operating_point="power_flow")
    assert grid["voltage"].sel(bus=stored.index).values == pytest.approx(stored.vm_pu, abs=1e-5)
    assert grid["voltage_angle"].sel(bus=stored.index).values == pytest.approx(stored.va_degree, abs=1e-3)
    assert not warned


@pytest.mark.parametrize("is_solved", [True, False])
def test_a_stiff_winding_behind_the_tap_of_another(tmp_path, is_solved):
    """The second winding has no star reactance, and nothing draws power behind the tap of 1.1."""
    text = (INPUTS / "three_winding_restart.raw").read_text()
    text = edited(text, "0,0.1,100,0,0.2,100,0,0.25,100,1,0\n1.0,", "0.0004,0.1,100,0.0004,0.2,100,0,0.3,100,1,0\n1.1,")
    text = re.sub(r"('(MV|TERT)'.*)0.9891089", rf"\g<1>{0.9891089 / 1.1:.7f}", text)
    path = write(tmp_path, "case.raw", text if is_solved else re.sub(r"\d\.\d{7},-?\d\.\d{6}", "1.0,0.0", text))
    grid = read_grid(path, operating_point="power_flow")
    assert grid["voltage"].sel(bus=[5, 6]).values == pytest.approx(0.9891089 / 1.1, abs=1e-5)


def test_a_nets_own_results_are_a_start_and_stay_as_they_are():
    net = sample("mixed")
    pp.runpp(net, numba=False)
    net.load["p_mw"] *= 1.1
    before = copy.deepcopy(net)
    assert net_to_grid(net).attrs["power_flow"] == "converged"
    assert all(net[key].equals(before[key]) for key in net if key.startswith("res_"))


def test_the_answer_around_the_files_solution():
    placement = gridsec.place_monitors(gridsec.load(INPUTS / "collapsed.raw", operating_point="power_flow"))
    assert (placement.buses, placement.impact) == ((7,), pytest.approx(10.31, abs=5e-3))


def feeder(p, q):
    """A load in per unit behind a reactance of 1, whose voltage solves V⁴ + (2q - 1) V² + p² + q² = 0."""
    net = sample("ring")
    net.line["in_service"] = net.load["in_service"] = net.gen["in_service"] = False
    net.bus["in_service"] = net.bus.index.isin([30, 12])
    net.ext_grid[["vm_pu", "va_degree"]] = 1.0, 0.0
    pp.create_impedance(net, 30, 12, 0.0, 1.0, 100.0)
    pp.create_load(net, 12, 100 * p, 100 * q)
    return net, np.sqrt(np.sort(np.roots([1, 2 * q - 1, p**2 + q**2])))


def test_a_stored_root_below_the_nose_gives_way_to_the_one_above():
    net, (low, high) = feeder(0.48, 0.0)
    net.res_bus = net.res_bus.reindex([30, 12]).assign(
        vm_pu=[1, low], va_degree=[0, -np.degrees(np.arcsin(0.48 / low))]
    )
    grid, (warning,) = quietly(net_to_grid, net, from_file=True)
    assert (low, float(grid["voltage"].sel(bus=12))) == pytest.approx((0.6, high))
    assert "by up to 0.2000 pu" in warning


def test_a_collapsed_root_is_never_the_operating_point(monkeypatch):
    net, (low, _) = feeder(0.2, 0.0)
    start = {"init_vm_pu": [1, 1, low, 1], "init_va_degree": [0, 0, -np.degrees(np.arcsin(0.2 / low)), 0]}
    monkeypatch.setattr("gridsec.adapters.net.convert.starts", lambda *_: [Start(start)])
    with pytest.raises(gridsec.GridsecError, match=f"only a collapsed solution, with {low:.3f} pu at or near bus 12"):
        net_to_grid(net, operating_point="power_flow")


def test_a_solution_that_is_older_than_a_load_is_pointed_out(tmp_path):
    grid, (warning,) = quietly(read_grid, write(tmp_path, "case.raw", edited(SOLVED, "90.0,20.0", "120.0,20.0")))
    gap = abs(float(grid["voltage_angle"].sel(bus=3)) + 4.37448)
    assert f'{gap:.2f} degrees, at bus 3 ("SOUTH")' in warning
    assert 'bus 3 ("SOUTH") feed in 30 MW more' in warning
    assert warning in gridsec.place_monitors(grid).assumptions


def test_the_warning_says_what_was_left_out(tmp_path):
    text = edited(SOLVED, "90.0,20.0", "90.0,60.0", "0 / END OF FACTS", "'STATCOM',3,0,1\n0 / END OF FACTS")
    _, (_, warning) = quietly(read_grid, write(tmp_path, "case.raw", text))
    assert re.search("differs from the voltages stored.*FACTS devices are left out: STATCOM", warning)


def test_only_a_files_results_are_compared_and_from_its_slack(tmp_path):
    net = sample("ring")
    pp.runpp(net, numba=False)
    net.res_bus["va_degree"] += 177
    pp.to_json(net, str(tmp_path / "turned.json"))
    net.load["p_mw"] *= 2
    pp.to_json(net, str(tmp_path / "stale.json"))
    warned = [quietly(read_grid, tmp_path / name)[1] for name in ("turned.json", "stale.json")]
    assert [*map(len, warned), len(quietly(net_to_grid, net)[1])] == [0, 1, 0]


def test_a_solution_without_the_vector_groups_turn_is_the_same_one(tmp_path):
    net = sample("ring")
    pp.create_load(net, low := pp.create_bus(net, 20.0), 10.0)
    pp.create_transformer_from_parameters(net, 12, low, 40, 110, 20, 0.3, 12, 20, 0.1, shift_degree=150)
    pp.runpp(net, numba=False, calculate_voltage_angles=False)
    pp.to_json(net, str(tmp_path / "feeder.json"))
    assert not quietly(read_grid, tmp_path / "feeder.json")[1]


def test_a_tap_of_no_type_is_warned_of():
    net = sample("mixed")
    assert not quietly(net_to_grid, net, solve=False)[1]
    net.trafo["tap_changer_type"] = None
    with pytest.warns(gridsec.GridsecWarning, match="without a tap_changer_type is ignored.* for trafo 4;"):
        net_to_grid(net, solve=False)
