"""The tones, the blind spots and the frequency response, each against a separate calculation."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pmu_oracles
import pytest
import xarray as xr
from networks import mixed_graph
from scipy import signal

import gridsec
from gridsec.grid.schema import assumptions_of
from gridsec.runtime.deadline import AbandonedError, Deadline

ALARMS = {"alarm_mw": 1.0, "alarm_mhz": 800.0}


def detector(series, step, start):
    """The RMS behind a band-pass filter that is flat from 0.1 to 2 Hz, once it has settled."""
    sections = signal.butter(2, (0.025, min(8, 0.45 / step)), "bandpass", fs=1 / step, output="sos")
    return np.sqrt(np.mean(signal.sosfilt(sections, series, axis=0)[start:] ** 2, axis=0))


@pytest.mark.parametrize("seed", range(8))
def test_the_worst_signal_triggers_no_alarm_and_does_the_damage(seed):
    graph = mixed_graph(seed, 6)
    for _, data in graph.nodes(data=True):
        data["inertia"], data["damping"] = 0.15 * data["inertia"], 0.1 * data["damping"]
    monitors, attacked = [seed % 6, (seed + 2) % 6], [(seed + 3) % 6, (seed + 1) % 6][: 1 + seed % 2]
    attack = gridsec.worst_signal(graph, monitors, attacked, sensor="pmu", **ALARMS)

    a, b, theta, rate = pmu_oracles.metered_system(graph, attacked)
    harm, flows, meters = pmu_oracles.rows(graph, monitors, **ALARMS)
    rows, time = np.vstack([harm @ theta, flows @ theta, meters @ rate]), attack["time"].values
    outputs = signal.lsim((a, b, rows[:, :-1], rows[:, -1:]), attack["signal"].values, time)[1]
    levels = detector(outputs, time[1], np.searchsorted(time, attack.attrs["steady_from"]))
    assert 0.95 < levels[len(harm) :].max() < 1
    assert 0.95 * attack["impact"] < levels[: len(harm)].max() < attack["impact"]
    assert levels[: len(harm)].max() == pytest.approx(attack["damage"].item(), rel=0.02)
    steady = time > attack.attrs["steady_from"] * 1.5
    worst = outputs[steady, levels[: len(harm)].argmax()]
    assert (
        min(np.abs(worst - sign * attack["flow"].values[steady]).max() for sign in (1, -1)) < 0.03 * np.abs(worst).max()
    )


def test_with_no_pmu_a_bus_shows_its_amplification(tmp_path):
    graph = mixed_graph(2, 6)
    spots = gridsec.blind_spots(graph, [], sensor="pmu", source_mw=1, attackable=range(5), **ALARMS)
    hz, edges = np.linspace(0.1, 2, 4000), list(graph.edges)
    for bus in range(5):
        swings = np.abs(pmu_oracles.rows(graph, [], **ALARMS)[0] @ pmu_oracles.angles(graph, [bus], hz))
        spot = spots.sel(bus=bus)
        circuit = edges.index(tuple(map(int, spot["circuit"].item().split(":"))))
        assert [spot["impact"], spot["source_mw"]] == pytest.approx([swings.max(), 1], rel=1e-3)
        assert np.interp(spot["hz"], hz, swings[circuit]) == pytest.approx(swings.max(), rel=1e-3)
    assert np.isnan(spots["impact"].sel(bus=5))
    spots.to_netcdf(tmp_path / "spots.nc")
    assert xr.load_dataset(tmp_path / "spots.nc").identical(spots)


@pytest.mark.parametrize("scenario", [{}, {"sensor": "pmu", "lost_monitors": 1, **ALARMS}, {"damage": "flow"}])
def test_each_blind_spot_is_the_impact_of_an_attack_there(scenario):
    graph = mixed_graph(3, 5)
    expected = [gridsec.attack_impact(graph, [0, 3], [bus], **scenario).value for bus in graph]
    assert gridsec.blind_spots(graph, [0, 3], **scenario)["impact"].values == pytest.approx(expected, rel=1e-3)


def test_without_monitors_the_papers_angles_drift_for_ever():
    assert np.isinf(gridsec.blind_spots(mixed_graph(3, 5), [])["impact"]).all()


def phasors(response, name):
    return response[name].values * np.exp(1j * np.radians(response[f"{name}_phase"].values))


def test_the_frequency_response_is_that_of_a_dense_solve():
    graph, hz = mixed_graph(4, 6), np.array([0.05, 0.4, 3.0])
    response, angles = gridsec.frequency_response(graph, 2, hz), pmu_oracles.angles(graph, [2], hz).T
    flows = angles @ pmu_oracles.rows(graph, [], **ALARMS)[0].T
    np.testing.assert_allclose(phasors(response, "angle"), angles, rtol=1e-9)
    np.testing.assert_allclose(phasors(response, "flow"), np.stack([flows, -flows], axis=2), atol=1e-12)
    s = 2j * np.pi * hz[:, None]
    np.testing.assert_allclose(response["frequency"], 1000 * np.abs(angles * s / (1 + 0.05 * s)), rtol=1e-9)
    assert "voltage" not in response
    assert gridsec.frequency_response(graph, 2, 0.4).sizes["hz"] == 1


def test_around_the_power_flow_each_end_has_its_own_flow_and_they_add_up():
    """At a bus with no machine, the circuits carry away the injection, less what its load takes in more."""
    net = pn.case9()
    pp.runpp(net)
    response = gridsec.frequency_response(gridsec.from_pandapower(net, operating_point="power_flow"), 5, [0.7])
    flows, ends = phasors(response, "flow")[0], np.column_stack([response["from_bus"], response["to_bus"]])
    assert [flows[ends == bus].sum() for bus in (3, 5, 7)] == pytest.approx([0, 1, 0], abs=1e-9)
    more = 2 * 90 * response["voltage"].sel(bus=4).item() / net.res_bus.vm_pu[4]
    assert abs(flows[ends == 4].sum()) == pytest.approx(more, rel=1e-6)
    assert np.abs(flows.sum(axis=1)).max() > 1e-3


@pytest.mark.parametrize(("bus", "hz", "message"), [(0, 0, "hz must be"), (0, [], "hz must be"), (9, 1, "no bus 9")])
def test_a_wrong_bus_or_frequency_is_named(bus, hz, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.frequency_response(mixed_graph(4, 6), bus, hz)


@pytest.mark.parametrize("study", [gridsec.modes, lambda grid: gridsec.frequency_response(grid, 4, 0.5)])
def test_the_linear_model_keeps_the_grids_assumptions_with_their_codes(study):
    grid = gridsec.load("case9")
    kept, own = ([(note, note.code) for note in assumptions_of(each)] for each in (study(grid), grid))
    assert own and kept == own


def test_a_frequency_response_stops_at_a_strict_deadline():
    with pytest.raises(AbandonedError), Deadline(0, strict=True):
        gridsec.frequency_response(mixed_graph(4, 6), 2, 0.4)


def test_the_budget_curve_speaks_of_pmus():
    summary = gridsec.budget_curve(mixed_graph(1, 4), 2, sensor="pmu", **ALARMS).attrs["summary"]
    assert "PMU" in summary and "monitor" not in summary
