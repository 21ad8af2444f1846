"""Phasors become the power that they were made from, and bad samples are repaired without harm to good ones."""

import numpy as np
import pandas as pd
import pytest
from sample_recordings import CHANNELS, RATE, assert_true, notes, phasors, series, truth
from scipy.ndimage import convolve1d

from gridsec import GridsecError, GridsecWarning, load_recording
from gridsec.adapters.files.channel_table import read_channel_table
from gridsec.grid.recording import channel_table

FLOW = [{"column": "P", "bus": "North", "quantity": "mw", "to_bus": "South"}]


def flow(values, seconds=None):
    seconds = np.arange(len(values)) / RATE if seconds is None else seconds
    return load_recording(pd.DataFrame({"P": values}, index=seconds), FLOW)


def noise(n_samples=3000):
    return 500 + np.random.default_rng(0).normal(size=n_samples)


def test_phasors_give_the_true_channels_and_the_frame_is_not_changed():
    frame = phasors()
    recording = load_recording(frame, CHANNELS)
    assert_true(recording, share=1e-8)
    assert frame.equals(phasors())
    assert set(notes(recording)) == {"nominal_frequency", "voltage_level", "power_from_phasors"}
    entries = read_channel_table(channel_table(recording)).entries
    assert [(entry.bus, entry.circuit, entry.column) for entry in entries if entry.quantity == "mw"] == [
        (4, "line 7", "I")
    ]


@pytest.mark.parametrize(("hz", "share"), [(0.8, 1e-5), (4, 0.005)])
def test_the_frequency_follows_from_the_angle(hz, share):
    true = truth(hz=hz)
    recording = load_recording(phasors(true), CHANNELS[:4])
    assert abs(series(recording, "mhz") - true.mhz.values)[3:-3].max() < share * (true.mhz.max() - 50)
    assert "frequency_from_angle" in notes(recording)


@pytest.mark.parametrize(
    ("base_kv", "way"),
    [(345, "line to line"), (345, "phase to ground"), (765, "line to line"), (161, "phase to ground")],
)
def test_a_voltage_that_fits_one_way_is_read_that_way(base_kv, way):
    one_pu = base_kv if way == "line to line" else base_kv / 3**0.5
    recording = load_recording(phasors(one_pu_kv=one_pu, base_kv=base_kv), CHANNELS)
    assert_true(recording)
    assert notes(recording)["voltage_level"] == {"columns": ["V"], "way": way, "base_kv": base_kv}


@pytest.mark.parametrize(("one_pu", "base_kv"), [(132.79, 230), (132, 132), (11.547, 20), (20, 20), (1, 345)])
def test_a_voltage_that_fits_both_ways_needs_its_base(one_pu, base_kv):
    frame = phasors(one_pu_kv=one_pu, base_kv=base_kv)
    voltage = {**CHANNELS[0], "quantity": "pu" if one_pu == 1 else "kv"}
    with pytest.raises(GridsecError, match="base_kv"):
        load_recording(frame, [voltage, *CHANNELS[1:]])
    assert_true(load_recording(frame, [{**voltage, "base_kv": base_kv}, *CHANNELS[1:]]), share=0.002)


def test_a_clear_voltage_settles_the_others():
    frame = phasors(one_pu_kv=230 / 3**0.5, base_kv=230).assign(other=phasors().V)
    recording = load_recording(frame, [*CHANNELS, {"column": "other", "bus": 5, "quantity": "kv"}])
    assert_true(recording.isel(channel=recording.bus.values == 4))


def test_a_flow_in_kw_is_refused_unless_its_name_says_so():
    kw = pd.DataFrame({"P": -3e5 + 1e3 * np.sin(np.arange(300) / 5)}, index=np.arange(300) / 30)
    rows = [{"column": "P", "bus": 4, "quantity": "mw", "to_bus": 5}]
    with pytest.raises(GridsecError, match="kW"):
        load_recording(kw, rows)
    assert load_recording(kw.rename(columns={"P": "P (kW)"}), rows).value.values == pytest.approx(kw.values / 1e3)


def test_units_in_the_names_are_converted():
    frame = phasors()
    frame = frame.assign(V=1000 * frame.V, I=frame.I / 1000, VA=np.radians(frame.VA))
    assert_true(load_recording(frame.rename(columns={"V": "V [V]", "I": "I (kA)", "VA": "VA (rad)"}), CHANNELS))


@pytest.mark.parametrize(
    ("column", "factor", "cause"), [("V", 1000, "volts"), ("VA", np.pi / 180, "radians"), ("F", 0.001, "50 or 60")]
)
def test_another_unit_that_is_not_named_is_refused(column, factor, cause):
    frame = phasors()
    frame[column] *= factor
    with pytest.raises(GridsecError, match=cause):
        load_recording(frame, CHANNELS)


@pytest.mark.parametrize("bad", [np.nan, 0, -9999, np.inf, 3.4e38])
def test_a_short_dropout_is_filled_and_a_long_one_stays(bad):
    frame = phasors()
    frame.iloc[100:103] = bad
    assert_true(load_recording(frame, CHANNELS), share=0.01)
    frame.iloc[200:230] = bad
    recording = load_recording(frame, CHANNELS)
    assert np.array_equal(np.isnan(recording.value).all("channel"), np.isin(np.arange(300), range(200, 230)))
    assert np.nanmax(abs(series(recording, "voltage_angle") - truth().voltage_angle.values)) < 0.01
    assert {"gaps_filled", "gaps_left"} <= set(notes(recording))


@pytest.mark.parametrize("held", [0, -9999, None])
def test_a_flow_that_stands_still_is_missing(held):
    values = noise()
    values[1000:1060] = values[1000] if held is None else held
    assert np.flatnonzero(np.isnan(series(flow(values), "mw"))).tolist() == list(range(1000, 1060))


def test_spikes_and_a_step_in_the_first_samples_are_repaired():
    frame = phasors()
    frame.iloc[80, 0] *= 1.2
    frame.iloc[120:122, 2] *= 5
    frame.iloc[160, 3] += 60
    frame.iloc[200, 4] = 59.5
    recording = load_recording(frame, CHANNELS)
    assert_true(recording, share=0.01)
    assert notes(recording)["spikes"]["count"] == 5
    values = noise()
    values[:4] = 450
    values[-1] = 5
    assert abs(series(flow(values), "mw") - 500).max() < 5


@pytest.mark.parametrize("weights", [[0.5, 0.5], [0.25, 0.5, 0.25], [0.03, 0.24, 0.46, 0.24, 0.03]])
def test_an_angle_that_was_averaged_across_its_wrap_is_repaired(weights):
    frame = phasors()
    for name in ("VA", "IA"):
        angle = frame[name].to_numpy()
        smooth = np.unwrap(angle, period=360)
        frame[name] = smooth + convolve1d(angle - smooth, weights)
    assert abs((frame.VA - phasors().VA + 180) % 360 - 180).max() > 80
    recording = load_recording(frame, CHANNELS)
    assert_true(recording, share=0.05)
    assert "averaged_wraps" in notes(recording)


SECONDS = np.arange(3000) / RATE
REAL = {
    **{f"burst at {hz} Hz": 300 * np.sin(2 * np.pi * hz * SECONDS) * (abs(SECONDS - 50) < 2) for hz in (0.3, 2, 7, 14)},
    "three fast cycles": 300 * np.sin(2 * np.pi * 10 * SECONDS + 1) * (abs(SECONDS - 50) < 0.15),
    "square wave": 100 * np.sign(np.sin(2 * np.pi * 2 * SECONDS + 0.1)),
    "step": 200.0 * (SECONDS > 40),
    "fault": np.convolve(SECONDS == 50, [-40, -130, -125, -45], "same"),
}


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize("last_digit", [1e-6, 4])
def test_what_really_happened_is_left_as_it_is(name, last_digit):
    values = np.round((noise() + REAL[name]) / last_digit) * last_digit
    assert np.array_equal(series(flow(values), "mw"), values)


def test_a_simulation_that_starts_at_rest_is_left_as_it_is():
    values = np.where(SECONDS > 60, np.sin(5 * (SECONDS - 60)), 0)
    assert np.array_equal(series(flow(values), "mw"), values)


@pytest.mark.parametrize("dead", [np.nan, 0, 7.5])
def test_a_dead_channel_is_left_out_with_a_warning(dead):
    with pytest.warns(GridsecWarning):
        recording = load_recording(phasors().assign(P=dead), CHANNELS + FLOW)
    assert notes(recording)["dead_channels"]["columns"] == ["P"]
    assert_true(recording)
    with pytest.raises(GridsecError, match="dead"):
        flow(np.full(100, dead))


def test_a_current_without_its_voltage_is_left_out_with_a_warning():
    with pytest.warns(GridsecWarning):
        recording = load_recording(phasors(), CHANNELS[2:])
    assert recording.quantity.values.tolist() == ["mhz"]
    assert notes(recording)["no_power"]["columns"] == ["I"]


def test_rows_may_be_shuffled_repeated_and_missing():
    frame = phasors()
    frame = pd.concat([frame.drop(frame.index[[40, 90, 91]]), frame.iloc[100:180]]).sample(frac=1, random_state=0)
    recording = load_recording(frame, CHANNELS)
    assert_true(recording, share=0.01)
    assert notes(recording)["rows_repeated"]["count"] == 80
    assert notes(recording)["rows_missing"]["count"] == 3


@pytest.mark.parametrize(("rate", "digits"), [(30, 3), (30, 2), (60, 3), (60, 2), (120, 3), (25, 2), (29.97, 4)])
def test_rounded_stamps_keep_their_samples_across_a_long_gap(rate, digits):
    kept = np.r_[0:1000, 9000:11000]
    recording = flow(noise(), np.round(0.013 + kept / rate, digits))
    assert recording.sample_rate_hz == pytest.approx(rate, rel=1e-6)
    assert np.array_equal(series(recording, "mw")[kept], noise())


def test_whole_seconds_are_spread():
    recording = flow(noise()[7:], np.floor(SECONDS)[7:])
    assert (recording.sample_rate_hz, recording.start_s) == pytest.approx((30, 7 / 30))
    assert np.array_equal(series(recording, "mw"), noise()[7:])


def test_uneven_times_are_interpolated():
    seconds = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.05, 600))
    recording = flow(np.sin(6 * seconds), seconds)
    np.testing.assert_allclose(series(recording, "mw"), np.sin(6 * (recording.time + seconds[0])), atol=1e-3)
    assert "times_uneven" in notes(recording)


@pytest.mark.parametrize(
    ("seconds", "cause"),
    [
        (SECONDS[:5], "5 samples"),
        (np.r_[SECONDS[:200], SECONDS[100:200]], "clock was put back"),
        (np.r_[SECONDS[:200], 1e7], "nearly all gap"),
    ],
)
def test_times_that_make_no_recording_are_refused(seconds, cause):
    with pytest.raises(GridsecError, match=cause):
        flow(noise(len(seconds)), seconds)


def test_hertz_that_are_declared_as_a_deviation_get_a_warning():
    with pytest.warns(GridsecWarning):
        recording = load_recording(phasors(), [{**CHANNELS[4], "quantity": "mhz"}])
    assert "mhz_like_hz" in notes(recording)


def test_two_spellings_of_a_circuit_are_one():
    assert_true(load_recording(phasors(), [*CHANNELS[:3], {**CHANNELS[3], "circuit": "Line:7"}, CHANNELS[4]]))
