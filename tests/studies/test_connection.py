"""The connection study against dense sweeps of the frequency response, and against nets that have the new load."""

import copy
import json
import warnings
from functools import cache

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import xarray as xr
from ac_oracles import random_grid
from command_line import run
from full_grids import ROUND, STATIC, star
from scipy.optimize import linprog

import gridsec
from gridsec import GridsecError, GridsecWarning

BANDS = [(0.15, 1), (1, 3)]
ALARMS = {"alarm_mw": 2, "alarm_mhz": 5}
PQ = {"injection": "pq", "alarm_mvar": 1, "alarm_pu": 0.002}


@cache
def case9(operating_point="flat"):
    return gridsec.load("case9", operating_point=operating_point)


def swept(grid, bus, band, monitors, keywords, points=400):
    """Return the largest amplification and the largest undetected RMS, from the responses at many frequencies."""
    hz = np.linspace(*band, points)
    responses = [gridsec.frequency_response(grid, bus, hz, injection=kind) for kind in keywords.get("injection", "p")]

    def phasors(name, phase):
        return np.array([(each[name] * np.exp(1j * np.radians(each[phase]))).values for each in responses])

    flows = phasors("flow", "flow_phase")
    gain = np.linalg.norm(flows, axis=0).max()
    is_wired = np.isin(np.column_stack([responses[0].from_bus, responses[0].to_bus]), monitors)
    channels = [flows[:, :, is_wired] / keywords["alarm_mw"]]
    channels.append(phasors("frequency", "angle_phase")[:, :, monitors] / keywords["alarm_mhz"])
    if "alarm_mvar" in keywords:
        channels.append(phasors("flow_mvar", "flow_mvar_phase")[:, :, is_wired] / keywords["alarm_mvar"])
        channels.append(phasors("voltage", "voltage_phase")[:, :, monitors] / keywords["alarm_pu"])
    heard = np.concatenate(channels, axis=2).transpose(1, 2, 0)  # over (frequency, channel, input)

    # Kelley's cutting planes on the dual: the least Σ w such that every tone of size 1 is heard at 1 or more.
    weights = np.ones(heard.shape[1])
    tones = np.empty((0, len(weights)))
    for _ in range(300):
        faintest, mixes = np.linalg.eigh(np.einsum("fci,c,fcj->fij", heard.conj(), weights, heard))
        if len(tones) and faintest[:, 0].min() > 1 - 2e-4:
            return gain, np.sqrt(weights.sum())
        worst = np.argsort(faintest[:, 0])[:200:20]
        tones = np.vstack([tones, np.abs(np.einsum("fci,fi->fc", heard[worst], mixes[worst, :, 0])) ** 2])
        scale = tones.max(axis=1).min()
        weights = linprog(np.ones(len(weights)), A_ub=-tones / scale, b_ub=-np.ones(len(tones))).x / scale
    raise AssertionError("the sweep has not converged")


@pytest.mark.parametrize(("operating_point", "keywords"), [("flat", ALARMS), ("power_flow", ALARMS | PQ)])
def test_both_figures_are_those_of_a_dense_sweep_and_on_the_safe_side(operating_point, keywords):
    grid = case9(operating_point)
    limits = gridsec.oscillation_limits(grid, [4, 1], 10, monitors=[0, 3], band=BANDS, **keywords)
    assert limits.low_hz.values.tolist() == [0.15, 1] and limits.bus.values.tolist() == [4, 1]
    for bus, number in [(4, 0), (1, 1)]:
        gain, undetected = swept(grid, bus, BANDS[number], [0, 3], keywords)
        entry = limits.sel(bus=bus).isel(band=number)
        assert 10 / gain * 0.997 <= entry.limit_mw <= 10 / gain
        assert undetected * (1 - 1e-3) <= entry.detected_mw <= undetected * 1.003
        assert entry.policed == (entry.detected_mw <= entry.limit_mw)


def test_on_a_lightly_damped_grid_the_bound_lies_just_above_what_a_sweep_finds():
    keywords = ALARMS | PQ
    limits = gridsec.oscillation_limits(random_grid(3), [4], 10, monitors=[0, 3], band=(1, 3), **keywords)
    assert 1 < limits.detected_mw / swept(random_grid(3), 4, (1, 3), [0, 3], keywords, points=200)[1] < 1.003
    assert "undetected_size_not_tight" not in limits.attrs["notice_codes"]


def test_the_tone_and_the_circuit_are_those_that_set_the_limit():
    limit = gridsec.oscillation_limits(case9(), [4], 10, circuits=[("line", 7), ("line", 8)]).isel(bus=0, band=0)
    response = gridsec.frequency_response(case9(), 4, [limit.hz.item()])
    assert limit.circuit.item() in ("line:7", "line:8") and "detected_mw" not in limit
    assert limit.limit_mw * response.flow[0, int(limit.circuit.item()[5:])].max() == pytest.approx(10, rel=1e-3)
    assert "default_alarm" not in limit.attrs["assumption_codes"]


def test_outages_conditions_and_lost_monitors_take_the_worst_of_each():
    nets = {"winter": pn.case9(), "summer": pn.case9()}
    nets["summer"].line.loc[4, "x_ohm_per_km"] *= 3
    together = gridsec.oscillation_limits(
        nets, [4], 10, monitors=[3, 7], outages=[("line", 7)], lost_monitors=1, **ALARMS
    ).squeeze()
    alone = {}
    for key, net in nets.items():
        for outage in ("", "line:7"):
            net.line.loc[7, "in_service"] = not outage
            for left in (3, 7):
                alone[key, outage, left] = gridsec.oscillation_limits(net, [4], 10, monitors=[left], **ALARMS).squeeze()
    tightest = min(alone, key=lambda key: alone[key].limit_mw)
    assert together.limit_mw == pytest.approx(alone[tightest].limit_mw.item(), rel=1e-3)
    assert (together.state, together.outage) == tightest[:2]
    assert together.detected_mw == pytest.approx(max(each.detected_mw.item() for each in alone.values()), rel=2e-3)


def test_a_site_on_another_island_has_no_limit_and_is_never_seen():
    graph = nx.disjoint_union(nx.path_graph(3), nx.path_graph(3))
    limits = gridsec.oscillation_limits(graph, [0, 4], 1, monitors=[1], area=[0, 1], alarm_mw=1, alarm_mhz=np.inf)
    assert np.isinf(limits.limit_mw.values.ravel()).tolist() == [False, True]
    assert np.isinf(limits.detected_mw.values.ravel()).tolist() == [False, True]
    assert limits.circuit.sel(bus=4) == ""
    assert len(gridsec.plot(limits).patches) == 2
    plt.close("all")


def compare_with_added_load(net, sites, load_mw, load, **keywords):
    limits = gridsec.oscillation_limits(load(net), sites, 10, load_mw=load_mw, **keywords)
    unloaded = gridsec.oscillation_limits(load(net), sites, 10, **keywords)
    for site in sites:
        loaded = copy.deepcopy(net)
        pp.create_load(loaded, site, load_mw)
        plain = gridsec.oscillation_limits(load(loaded), [site], 10, **keywords)
        for name in ("limit_mw", "detected_mw"):
            np.testing.assert_allclose(limits[name].sel(bus=[site]), plain[name], rtol=1e-3)
    assert np.abs(limits.limit_mw / unloaded.limit_mw - 1).max() > 0.01


def test_a_new_load_gives_what_a_net_with_that_load_does():
    def load(net):
        return gridsec.from_pandapower(net, operating_point="power_flow")

    compare_with_added_load(pn.case9(), [4, 1], 150, load, monitors=[3], **ALARMS, **PQ)


def test_with_full_dynamics_every_device_starts_anew_under_a_new_load(tmp_path):
    pytest.importorskip("andes")
    net, dyr = star([[ROUND, STATIC]] * 2, tmp_path)

    def load(net):
        return gridsec.from_pandapower(net, machines=dyr, dynamics="full")

    compare_with_added_load(net, [100], 60, load, monitors=[2], **ALARMS)


def test_a_load_that_cannot_be_supplied_or_plays_no_part_is_reported():
    with pytest.warns(GridsecWarning, match="Bus 4.*has no limits"):
        limits = gridsec.oscillation_limits(case9("power_flow"), [0, 4], 10, monitors=[3], load_mw=900)
    assert limits.limit_mw.isnull().values.ravel().tolist() == [False, True] and not limits.policed.sel(bus=4)
    with warnings.catch_warnings(), pytest.raises(GridsecError, match="load_mw is more than any"):
        warnings.simplefilter("ignore", GridsecWarning)
        gridsec.oscillation_limits(case9("power_flow"), [4], 10, load_mw=900)
    with pytest.warns(GridsecWarning, match="flat model"):
        gridsec.oscillation_limits(case9(), [4], 10, load_mw=50)


def test_a_placements_scenario_and_wired_channels_can_be_passed():
    placement = gridsec.place_monitors(case9(), 2, sensor="pmu", source_mw=5)
    limits = gridsec.oscillation_limits(case9(), [4], 10, monitors=placement.buses, **placement.scenario)
    plain = gridsec.oscillation_limits(case9(), [4], 10, monitors=placement.buses)
    xr.testing.assert_equal(limits, plain)
    assert "keywords_without_effect" in limits.attrs["notice_codes"]
    keywords = {"alarm_mhz": np.inf}
    wired = gridsec.oscillation_limits(case9(), [4], 10, channels={3: [("line", 8)]}, **keywords)
    whole = gridsec.oscillation_limits(case9(), [4], 10, monitors=[3], **keywords)
    assert json.loads(wired.attrs["monitors"]) == [3] and wired.detected_mw > 1.5 * whole.detected_mw


def test_a_notice_says_which_rows_do_not_count_and_only_then():
    channels = {3: [("line", 8)]}
    listening = gridsec.oscillation_limits(case9(), [4], 10, channels=channels)
    left_out = gridsec.oscillation_limits(case9(), [4], 10, monitors=[5], channels=channels)
    assert "wired_buses_without_pmu" not in listening.attrs["notice_codes"]
    assert "wired_buses_without_pmu" in left_out.attrs["notice_codes"]


def test_a_sweep_over_the_keywords_of_pmus_needs_no_sensor_either():
    both = gridsec.oscillation_limits(case9(), [4], 10, band=BANDS)
    one_by_one = gridsec.sweep(gridsec.oscillation_limits, case9(), {"band": BANDS}, buses=[4], max_swing_mw=10)
    assert one_by_one.limit_mw.max(["bus", "result_band"]).values == pytest.approx(both.limit_mw.values[0], rel=1e-3)


def test_a_limit_that_weights_have_raised_says_so():
    plain = gridsec.oscillation_limits(case9(), [4], 10)
    weighted = gridsec.oscillation_limits(case9(), [4], 10, weight=dict.fromkeys(range(9), 0.25))
    assert weighted.limit_mw.item() == pytest.approx(2 * plain.limit_mw.item(), rel=1e-3)
    assert "limits_with_weights" in weighted.attrs["notice_codes"]
    assert "limits_with_weights" not in plain.attrs["notice_codes"]


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (([], 10), {}, "buses is empty"),
        (([99], 10), {}, "buses: there is no bus 99"),
        (([4], 0), {}, "max_swing_mw must be"),
        (([4], 10), {"load_mw": -1}, "load_mw must be"),
        (([4], 10), {"sensor": "angle"}, "sensor='angle' has no band"),
        (([4], 10), {"threshold": 1}, "threshold belongs to"),
    ],
)
def test_bad_arguments_are_named(arguments, keywords, message):
    with pytest.raises(GridsecError, match=message):
        gridsec.oscillation_limits(case9(), *arguments, **keywords)


def test_the_command_prints_saves_and_draws(tmp_path):
    files = ["-o", str(tmp_path / "limits.nc"), "--plot", str(tmp_path / "limits.png")]
    ran = run("limits", "case9", "--buses", "4,6", "--max-swing-mw", "10", "--at", "3", "--band", "0.15-1,1-3", *files)
    stored = xr.load_dataset(tmp_path / "limits.nc")
    xr.testing.assert_allclose(stored, gridsec.oscillation_limits(case9(), [4, 6], 10, monitors=[3], band=BANDS))
    assert f"The tightest limit is {float(stored.limit_mw.min()):.3g} MW RMS" in " ".join(ran.out.split())
    assert len(gridsec.to_table(stored)) == 4 and (tmp_path / "limits.png").stat().st_size
