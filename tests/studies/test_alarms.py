"""Alarms that are fitted to recordings of noise with a known spectrum."""

import numpy as np
import pandas as pd
import pytest

import gridsec
from gridsec.grid.recording import Channel, make_recording
from tests.support.command_line import run

RATE = 30.0
SPECTRA = {
    "white": np.ones_like,
    "steep": lambda hz: 1 / hz**2,
    "mode": lambda hz: 1 / ((0.6**2 - hz**2) ** 2 + (2 * 0.03 * 0.6 * hz) ** 2),
}


def noise(kind, seconds, n_channels=1, seed=0):
    """Return a piece of Gaussian noise over (time, channel), whose spectrum has the RMS 1 from 0.1 to 2 Hz."""
    size = round(2 * seconds * RATE)
    hz = np.maximum(np.fft.rfftfreq(size, 1 / RATE), 1e-3)
    power = SPECTRA[kind](hz)
    gain = np.sqrt(power / (2 * power[(hz >= 0.1) & (hz < 2)].sum() / size))
    white = np.random.default_rng(seed).normal(size=(n_channels, size))
    return 500 + np.fft.irfft(np.fft.rfft(white) * gain)[:, : size // 2].T


def recording_of(values, rate=RATE):
    channels = [Channel(str(bus), "mw", f"line {bus}") for bus in range(values.shape[1])]
    return make_recording(values, channels, rate)


def fit(values, **keywords):
    return gridsec.fit_alarms(recording_of(values), **keywords)


def seconds_of(values):
    return np.arange(len(values))[:, None] / RATE


def codes(table):
    return [note.code for note in table.attrs["notices"]]


@pytest.mark.parametrize("kind", SPECTRA)
def test_the_quiet_rms_is_that_of_the_spectrum(kind):
    table = fit(noise(kind, 1800, 4), margin=4)
    assert table.quiet_rms.values == pytest.approx(1, rel=0.1)
    assert table.alarm.values == pytest.approx(4 * table.quiet_rms.values)
    assert not table.triggers.any()
    assert codes(table) == ["typical_alarms", "triggers"]


@pytest.mark.parametrize("seconds", [20, 40, 120])
@pytest.mark.parametrize("kind", SPECTRA)
def test_a_short_recording_scatters_but_has_no_bias(kind, seconds):
    table = fit(noise(kind, 600, 150 * 20 // seconds)[: round(seconds * RATE)])
    assert np.sqrt(np.mean(table.quiet_rms**2)) == pytest.approx(1, rel=0.1)
    assert "little_quiet_data" in codes(table)


def test_each_band_hears_only_its_own_tones():
    time = np.arange(18_000)[:, None] / RATE
    sizes = {0.02: 300, 0.16: 2, 0.97: 1, 1.03: 7, 3.2: 50}
    values = 900 + sum(np.sqrt(2) * rms * np.sin(2 * np.pi * hz * time) for hz, rms in sizes.items())
    table = fit(values, band=[(1, 3), (0.15, 1)])
    assert table.low_hz.tolist() == [0.15, 1]
    assert table.quiet_rms.values == pytest.approx([np.hypot(2, 1), 7], rel=0.02)


def within(time):
    return (time > 400) & (time < 700)


SPOILED = {
    "event": (lambda x, t: x + 60 * np.sin(7 * t) * within(t), 1),
    "faint event": (lambda x, t: x + 2 * np.sin(7 * t) * within(t), 0),
    "three events": (lambda x, t: x + 20 * np.sin(7 * t) * (t % 400 > 340), 3),
    "ringdown": (lambda x, t: x + 80 * np.sin(3.8 * t) * (t > 500) * np.exp(-0.1 * abs(t - 500)), 1),
    "steps": (lambda x, t: x + 100 * (t // 250), 4),
    "ramps": (lambda x, t: x + 5 * t + 2 * np.clip(t, 400, 700), 0),
    "gap": (lambda x, t: np.where(within(t), np.nan, x), 0),
    "many gaps": (lambda x, t: np.where(t % 15 > 14, np.nan, x), 0),
    "zeros": (lambda x, t: np.where(within(t), 0, x), 0),
    "frozen": (lambda x, t: np.where(within(t), x[12_000], x), 0),
    "straight line": (lambda x, t: np.where(within(t), 500 + t / 70, x).round(3), 0),
    "switched off": (lambda x, t: np.where(within(t), (x - 500) / 100, x), 0),
}


@pytest.mark.parametrize("kind", SPECTRA)
@pytest.mark.parametrize("fault", SPOILED)
def test_neither_an_event_nor_a_dropout_moves_the_alarm(fault, kind):
    values = noise(kind, 1200)
    spoil, n_triggers = SPOILED[fault]
    table = fit(spoil(values, seconds_of(values)))
    assert table.quiet_rms.item() == pytest.approx(fit(values).quiet_rms.item(), rel=0.07)
    assert table.triggers.item() == n_triggers


def test_an_event_may_fill_most_of_the_recording():
    values = noise("white", 600)
    time = seconds_of(values)
    with pytest.warns(gridsec.GridsecWarning):
        table = fit(values + 10 * np.sin(5 * time) * (time > 150))
    assert table.quiet_rms.item() == pytest.approx(1, rel=0.1)
    assert "mostly_events" in codes(table)


def test_an_event_is_also_left_out_of_a_channel_in_which_it_hardly_shows():
    values = noise("white", 150, 3)
    time = seconds_of(values)
    values += np.array([30, 30, 1.6]) * np.sin(5 * time) * (time > 95)
    assert fit(values[:, 2:]).quiet_rms.item() > 1.1
    assert fit(values).quiet_rms.values == pytest.approx(1, rel=0.07)


@pytest.mark.parametrize(("rms", "n_triggers"), [(2.2, 0), (3.1, 1)])
def test_the_detector_triggers_at_the_rms_of_the_alarm(rms, n_triggers):
    """With the noise, these tones have the RMS 2.4 and 3.3, from which a window scatters by 0.13."""
    values = noise("white", 900)
    time = seconds_of(values)
    table = fit(values + np.sqrt(2) * rms * np.sin(5 * time) * (abs(time - 400) < 40))
    assert table.triggers.item() == n_triggers
    assert table.window_s.item() == table.attrs["assumptions"][-1].facts["window_s"] == 30


def test_a_frequency_from_an_angle_passes_the_meter_of_the_model():
    time = np.arange(3000) / RATE
    omega = 2 * np.pi * 1.8
    frame = pd.DataFrame(
        {"angle": 0.01 * np.sin(omega * time), "mhz": 0.01 * omega / 0.36 * np.cos(omega * time)}, time
    )
    rows = [{"column": "angle", "bus": 1, "quantity": "voltage_angle"}, {"column": "mhz", "bus": 2, "quantity": "mhz"}]
    table = gridsec.fit_alarms(frame, channels=rows)
    as_read = 0.01 * omega / 0.36 / np.sqrt(2)
    assert table.quantity.tolist() == ["mhz", "mhz"]
    assert table.quiet_rms.values == pytest.approx([as_read / abs(1 + 0.05j * omega), as_read], rel=0.01)


WIRED = [
    Channel("3", "mw", "line 0", column="a"),
    Channel("3", "mvar", "line 0", column="b"),
    Channel("3", "mhz", column="c"),
    Channel("3", "pu", column="d"),
    Channel("7", "mw", to_bus="8", column="e"),
    Channel("7", "mhz", column="f"),
]


@pytest.fixture
def wired():
    return make_recording((noise("white", 300, 6) - 499) * [1, 0.5, 1, 1e-4, 2, 1], WIRED, RATE)


def impact(channels, **keywords):
    return gridsec.evaluate_monitors(gridsec.load("case9"), [3, 7], sensor="pmu", channels=channels, **keywords).impact


@pytest.mark.parametrize(("band", "suffix"), [("0.1-2", "csv"), ("0.15-1,1-3", "csv"), ("0.15-1,1-3", "xlsx")])
def test_the_table_goes_into_a_placement_also_through_a_file(wired, band, suffix, tmp_path):
    wired.to_netcdf(tmp_path / "quiet.nc")
    path = tmp_path / f"alarms.{suffix}"
    result = run("alarms", tmp_path / "quiet.nc", "--band", band, "--margin", 4, "-o", path)
    assert (result.code, result.err) == (0, "")
    bands = [tuple(map(float, each.split("-"))) for each in band.split(",")]
    table = gridsec.fit_alarms(wired, bands, 4)
    assert all(note in " ".join(result.out.split()) for note in table.attrs["assumptions"] + table.attrs["notices"])
    placement = gridsec.place_monitors(gridsec.load("case9"), 1, sensor="pmu", channels=path)
    assert {3, 7} < set(placement.buses)
    assert placement.scenario["band"] in (bands, *bands)
    assert impact(path) == pytest.approx(impact(table), rel=1e-9)
    assert impact(gridsec.fit_alarms(wired, bands, 2)) == pytest.approx(impact(table) / 2, rel=3e-3)


def test_without_a_file_the_command_prints_the_table_alone(wired, tmp_path):
    wired.to_netcdf(tmp_path / "quiet.nc")
    result = run("alarms", tmp_path / "quiet.nc")
    assert len(result.out.splitlines()) == 1 + len(WIRED)
    assert result.err


@pytest.mark.parametrize("dead", [[0], [4], [4, 5]])
def test_a_placement_credits_no_alarm_to_a_channel_without_data(wired, dead):
    sound = gridsec.fit_alarms(wired)
    wired["value"][200:, dead] = np.nan
    with pytest.warns(gridsec.GridsecWarning):
        table = gridsec.fit_alarms(wired)
    assert "no_usable_data" in codes(table)
    sound.loc[dead, "alarm"] = np.inf
    assert impact(table) == pytest.approx(impact(sound), rel=1e-6)


@pytest.mark.parametrize("key", ["bus", "bus_name"])
def test_a_pmu_that_is_dead_throughout_hears_nothing(key, tmp_path):
    """In case9, each bus's name is one above its label."""
    first, second = (3, 7) if key == "bus" else (4, 8)
    frame = pd.DataFrame({"live": noise("white", 300)[:, 0] - 500, "dead": 0.0})
    frame.set_index(pd.Index(frame.index / RATE, name="time")).to_csv(tmp_path / "quiet.csv")
    (tmp_path / "pmus.csv").write_text(f"column,{key},quantity\nlive,{first},mhz\ndead,{second},mhz\n")
    result = run("alarms", tmp_path / "quiet.csv", "--channels", tmp_path / "pmus.csv", "-o", tmp_path / "alarms.csv")
    assert result.code == 0, result.err
    alarm = pd.read_csv(tmp_path / "alarms.csv").alarm[0]
    rows = [{"bus": 3, "quantity": "mhz", "alarm": alarm}]
    alone = gridsec.evaluate_monitors(gridsec.load("case9"), [3], sensor="pmu", channels=rows)
    assert impact(tmp_path / "alarms.csv") == pytest.approx(alone.impact, rel=2e-3)


@pytest.mark.parametrize(
    ("seconds", "rate", "keywords", "cause"),
    [
        (15, RATE, {}, "too short.*15 s.*20 s"),
        (100, RATE, {"band": [(0.01, 0.15), (0.15, 1)]}, "too short.*0.01 to 0.15"),
        (60, RATE, {"band": (1, 1.01)}, "too short.*width"),
        (60, 1, {}, "too slow.*0.5 Hz"),
        (60, RATE, {"band": [(0.1, 1), (0.5, 2)]}, "overlap"),
        (60, RATE, {"band": (2, 1)}, "reversed"),
        (60, RATE, {"margin": 0}, "margin"),
        (60, RATE, {"margin": "3"}, "margin"),
    ],
)
def test_a_mistake_gets_its_cause(seconds, rate, keywords, cause):
    with pytest.raises(gridsec.GridsecError, match=cause):
        gridsec.fit_alarms(recording_of(noise("white", seconds), rate), **keywords)


def test_milliseconds_that_pass_for_seconds_get_a_hint():
    frame = pd.DataFrame({"time": 40.0 * np.arange(3000), "P": 300 + noise("white", 100)[:, 0]})
    with pytest.raises(gridsec.GridsecError, match=r"too slow.*time \(ms\)"):
        gridsec.fit_alarms(frame, channels=[{"column": "P", "bus": 3, "quantity": "mw", "to_bus": 4}])


@pytest.mark.parametrize("value", [np.nan, 0.0, 7.0])
def test_a_recording_with_no_live_data_is_refused(value):
    with pytest.raises(gridsec.GridsecError, match="live data"):
        fit(np.full((3000, 2), value))
