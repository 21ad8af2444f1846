"""Tap changers and step tables, each against a net that has the same values typed in directly."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from sample_nets import sample, voltages

from gridsec.adapters.net.convert import net_to_grid
from gridsec.errors import GridsecError, GridsecWarning

STEPS = np.arange(-4, 5)
TABULAR = {"tap_neutral": 0, "tap_changer_type": "Tabular", "tap_dependency_table": True, "id_characteristic_table": 7}


def assert_same(net, plain):
    ours, theirs = (net_to_grid(each, operating_point="power_flow") for each in (net, plain))
    assert voltages(ours) == pytest.approx(voltages(theirs), abs=1e-8)
    for name in ("susceptance", "phase_shift", "injection", "ac_susceptance"):
        assert ours[name].values == pytest.approx(theirs[name].values)


def add_transformer(net, bus, hv_kv=110.0, lv_kv=20.0, vk=12.0, **more):
    low = pp.create_bus(net, 20)
    pp.create_load(net, low, 8, 2)
    return pp.create_transformer_from_parameters(net, bus, low, 40, hv_kv, lv_kv, 0.3, vk, 20, 0.1, **more)


def with_table(taps, side="hv"):
    """Transformers of one type, whose ratio, angle and impedance all follow one table."""
    net = sample("ordered ring")
    columns = {"voltage_ratio": 1 + 0.02 * STEPS, "angle_deg": 0.5 * STEPS, "vk_percent": 12.0 + STEPS}
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 7, "step": STEPS, **columns, "vkr_percent": 0.3}
    )
    for bus, tap in enumerate(taps):
        add_transformer(net, bus, tap_pos=tap, tap_side=side, **TABULAR)
    return net


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_transformers_that_share_a_table_each_get_the_row_of_their_own_tap(side):
    taps, plain = (-3, 4, 0), sample("ordered ring")
    for bus, tap in enumerate(taps):
        rated = {f"{side}_kv": {"hv": 110, "lv": 20}[side] * (1 + 0.02 * tap)}
        add_transformer(plain, bus, vk=12 + tap, shift_degree=0.5 * tap * (1 if side == "hv" else -1), **rated)
    net = with_table(taps, side)
    before = net.trafo.copy(), net.trafo_characteristic_table.copy()
    assert_same(net, plain)
    pd.testing.assert_frame_equal(net.trafo, before[0])
    pd.testing.assert_frame_equal(net.trafo_characteristic_table, before[1])


def test_a_gap_in_a_table_leaves_the_transformers_own_value():
    net, plain = with_table([2]), sample("ordered ring")
    net.trafo_characteristic_table[["angle_deg", "vk_percent"]] = np.nan
    add_transformer(plain, 0, hv_kv=110 * 1.04)
    assert_same(net, plain)


def add_three_windings(net, bus, **more):
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_loads(net, [middle, low], [9, 4], 1)
    ratings, voltages = (60, 40, 25), more.pop("vk", (11, 9, 14))
    pp.create_transformer3w_from_parameters(
        net, bus, middle, low, 110, 20, 10, *ratings, *voltages, 0.3, 0.3, 0.3, 0, 0, **more
    )


def test_three_winding_transformers_share_a_table_too():
    net, plain = sample("ordered ring"), sample("ordered ring")
    table = {"id_characteristic": 7, "step": STEPS, "voltage_ratio": 1 + 0.02 * STEPS, "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(table | {"vk_hv_percent": 11.0 + STEPS})
    for bus, tap in enumerate((-2, 3)):
        add_three_windings(net, bus, tap_pos=tap, tap_side="mv", **TABULAR)
        steps = {"tap_neutral": 0, "tap_step_percent": 2, "tap_changer_type": "Ratio"}
        add_three_windings(plain, bus, tap_pos=tap, tap_side="mv", vk=(11 + tap, 9, 14), **steps)
    assert_same(net, plain)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: net.trafo.__setitem__("tap_pos", 9.0), "tap_pos = 9, for which characteristic 7 .* has no row"),
        (lambda net: net.trafo.__setitem__("tap_pos", np.nan), "tap_pos = nan"),
        (lambda net: net.trafo.__setitem__("id_characteristic_table", 3), "id_characteristic_table = 3"),
        (lambda net: net.pop("trafo_characteristic_table"), "net.trafo_characteristic_table does not hold"),
        (lambda net: net.trafo_characteristic_table.__setitem__("step", 2), "has rows that differ"),
        (lambda net: net.trafo_characteristic_table.__setitem__("voltage_ratio", np.nan), "give a ratio above 0"),
        (lambda net: net.trafo_characteristic_table.__setitem__("vk_percent", 0.0), "vk_percent = 0"),
    ],
)
def test_a_tap_that_its_table_lacks_is_named(change, message):
    net = with_table([2])
    change(net)
    with pytest.raises(GridsecError, match=f"trafo 0 has .*{message}"):
        net_to_grid(net)


def test_shunts_follow_their_step_table():
    net, plain = sample("ordered ring"), sample("ordered ring")
    table = {"id_characteristic": 1, "step": [1, 2, 3], "q_mvar": [-4.0, -7.0, -15.0], "p_mw": [0.1, 0.2, 0.4]}
    net["shunt_characteristic_table"] = pd.DataFrame(table)
    for bus, step in ((1, 0), (2, 3), (3, 2)):
        pp.create_shunt(net, bus, -1, step=step, max_step=3, step_dependency_table=True, id_characteristic_table=1)
    pp.create_shunts(plain, [2, 3], [-15, -7], [0.4, 0.2])
    assert_same(net, plain)
    net.shunt.loc[1, "step"] = 4
    with pytest.raises(GridsecError, match="shunt 1 has step = 4, for which characteristic 1"):
        net_to_grid(net)


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
def test_a_tap_at_the_star_point_needs_no_angle(side):
    net, plain, neutral = sample("ordered ring"), sample("ordered ring"), sample("ordered ring")
    tap = {"tap_side": side, "tap_neutral": 0, "tap_step_percent": 2, "tap_changer_type": "Ratio"}
    add_three_windings(net, 2, tap_pos=3, tap_at_star_point=True, **tap)
    add_three_windings(plain, 2, tap_pos=3, tap_at_star_point=True, tap_step_degree=0, **tap)
    add_three_windings(neutral, 2)
    assert_same(net, plain)
    assert np.abs(voltages(net_to_grid(net)) - voltages(net_to_grid(neutral))).max() > 0.04


def test_an_ideal_phase_shifter_acts_alike_at_the_star_point():
    net, plain = sample("ordered ring"), sample("ordered ring")
    tap = {"tap_side": "mv", "tap_neutral": 0, "tap_step_degree": 2, "tap_changer_type": "Ideal", "tap_pos": 3}
    add_three_windings(net, 2, tap_at_star_point=True, **tap)
    add_three_windings(plain, 2, shift_mv_degree=-6)
    assert_same(net, plain)


@pytest.mark.parametrize(
    ("changes", "lacking"),
    [
        ({"tap_neutral": np.nan}, "a tap_neutral"),
        ({"tap_neutral": np.nan, "tap_pos": 0, "tap_min": 0}, "a tap_neutral"),
        ({"tap_neutral": np.nan, "tap_changer_type": "Ideal"}, "a tap_neutral"),
        ({"tap_side": None}, "a tap_side"),
        ({"tap_side": "HV"}, "a tap_side"),
        ({"tap_step_percent": np.nan}, "a tap_step_percent"),
        ({"tap_step_percent": np.nan, "tap_changer_type": "Ideal"}, "a tap_step_percent"),
        ({"tap_changer_type": "ratio"}, "a tap_changer_type"),
        ({"tap_changer_type": "Tabular"}, "a tap table"),
    ],
)
def test_a_tap_that_cannot_be_applied_is_named(changes, lacking):
    net, plain = sample("ordered ring"), sample("ordered ring")
    add_transformer(net, 1, tap_side="hv", tap_neutral=0, tap_pos=3, tap_step_percent=2, tap_changer_type="Ratio")
    add_transformer(plain, 1)
    net.trafo = net.trafo.assign(**changes)
    with pytest.warns(GridsecWarning, match=f"A tap position without {lacking} is ignored for trafo 0"):
        assert_same(net, plain)


def test_a_tap_table_with_no_side_is_named():
    with pytest.warns(GridsecWarning, match="without a tap_side is ignored for trafo 1;"):
        net_to_grid(with_table([0, 2], side=None))


def test_a_phase_shifter_with_no_position_stands_at_neutral():
    net, plain = sample("ordered ring"), sample("ordered ring")
    add_transformer(net, 1, tap_side="hv", tap_step_degree=2, tap_changer_type="Ideal")
    add_transformer(plain, 1)
    assert_same(net, plain)


def test_an_ideal_phase_shifter_takes_one_size_of_step():
    net = sample("ordered ring")
    steps = {"tap_step_degree": 2, "tap_step_percent": 1}
    add_transformer(net, 1, tap_side="hv", tap_neutral=0, tap_pos=1, tap_changer_type="Ideal", **steps)
    with pytest.raises(GridsecError, match="trafo 0 has tap_step_percent and tap_step_degree"):
        net_to_grid(net)


def test_a_net_from_before_the_types_of_tap_changer_keeps_its_taps():
    net, plain = sample("ordered ring"), sample("ordered ring")
    add_transformer(net, 1, tap_side="hv", tap_neutral=0, tap_pos=3, tap_step_percent=2)
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    add_transformer(plain, 1, hv_kv=110 * 1.06)
    assert_same(net, plain)
