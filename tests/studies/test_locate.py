"""``locate`` on recordings that are stepped through time, with known sources."""

import warnings
from functools import cache

import events
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from command_line import answer, run
from events import RATE, SECONDS, Drive, tone
from full_grids import bundled
from scipy import signal

import gridsec
from gridsec.grid.schema import notes_in
from gridsec.studies.location.signals import changes_of
from gridsec.studies.location.tones import find_tones

# Classical machines on case39, with MW alone.

WIRED = np.arange(0, 34, 2)
"""The lines that are measured, each at its first end."""


@cache
def case39(operating_point="flat"):
    return gridsec.load("case39", operating_point=operating_point)


@cache
def stepped(operating_point):
    system = gridsec.state_space(case39(operating_point), outputs="circuit_flow")
    return system[(2 * WIRED).tolist(), :].sample(1 / RATE, "bilinear")


def flows(sources, operating_point="flat", noise=0.3):
    """The MW on the wired lines under a waveform at each of some buses, and their table of channels."""
    system = stepped(operating_point)
    power = np.zeros((len(SECONDS), system.ninputs))
    for bus, waveform in sources.items():
        power[:, bus] = waveform
    values = signal.dlsim((system.A, system.B, system.C, system.D, 1 / RATE), power)[1]
    values += 200 + np.random.default_rng(0).normal(0, noise, values.shape)
    grid = case39()
    lines = [f"line {index}" for index in grid.branch_index.values[WIRED]]
    channels = pd.DataFrame({"column": lines, "bus": grid.from_bus.values[WIRED], "quantity": "mw", "circuit": lines})
    return pd.DataFrame(values, pd.Index(SECONDS, name="time"), lines), channels


def located(sources, operating_point="flat", noise=0.3, **keywords):
    frame, channels = flows(sources, operating_point, noise)
    return gridsec.locate(case39(operating_point), frame, channels=channels, **keywords)


def suspects(found, source=0):
    return set(found.bus.values[found.suspect.values[source]].tolist())


def facts_of(found, code):
    [facts] = [note.facts for note in notes_in(found, "notices") if note.code == code]
    return facts


@pytest.mark.parametrize(("operating_point", "noise"), [("flat", 0.3), ("power_flow", 0.3), ("flat", 0.0)])
def test_a_load_is_found_with_its_frequency_size_and_time(operating_point, noise):
    found = located({7: 20 * tone(0.45, start=25, end=70)}, operating_point, noise)
    assert found.source_bus.values.tolist() == [7]
    assert suspects(found) == {7}
    assert found.kind.item() == "load"
    assert found.hz.item() == pytest.approx(0.45, abs=0.002)
    assert found.source_mw.item() == pytest.approx(20, rel=0.03)
    assert [found.start.item(), found.end.item()] == pytest.approx([25, 70], abs=3)
    assert found.misfit.item() < 0.03
    assert "energy_flow" not in found


def test_a_plant_and_the_bus_across_its_unmeasured_transformer_are_both_suspects():
    found = located({31: 20 * tone(0.8, start=0)})
    assert found.source_bus.item() == 31
    assert {9, 31} <= suspects(found)


def test_a_square_wave_is_one_source_with_harmonics():
    found = located({7: 20 * tone(0.22, shape=signal.square)})
    assert found.harmonic.values[:3].tolist() == [1, 3, 5]
    assert set(found.source_bus.values) == {7}
    assert found.source_mw.values[:3] == pytest.approx(20 * 4 / np.pi / np.array([1, 3, 5]), rel=0.1)


@pytest.mark.parametrize("hz", [0.5, 0.83, 1.0], ids=["one frequency", "two frequencies", "an octave apart"])
def test_two_sources_are_both_found_and_the_larger_comes_first(hz):
    found = located({7: -30 * tone(0.5), 26: 20 * tone(hz)})
    assert found.source_bus.values.tolist() == [7, 26]
    assert found.source_mw.values == pytest.approx([30, 20], rel=0.1)
    assert found.harmonic.values.tolist() == [1, 1]


def test_a_frequency_that_steps_or_drifts_is_followed():
    found = located({7: 20 * tone(np.where(SECONDS < 60, 0.68, 0.76))})
    assert sorted(found.hz.values) == pytest.approx([0.68, 0.76], abs=0.01)
    assert found.source_bus.values.tolist() == [7, 7]
    found = located({7: 20 * tone(0.7 + 0.001 * (SECONDS - 60))})
    assert found.source_bus.values.tolist() == [7]
    assert found.drift.item() == pytest.approx(0.001, rel=0.2)
    assert found.source_mw.item() == pytest.approx(20, rel=0.1)


def test_the_ringing_after_a_step_is_no_source_and_hides_none():
    step = 500.0 * (SECONDS > 30)
    assert located({20: step}).sizes["source"] == 0
    assert located({20: step, 7: 10 * tone(0.9)}).source_bus.values.tolist() == [7]


def test_gaps_and_a_dead_channel_leave_the_size_as_it_is():
    frame, channels = flows({7: 20 * tone(0.45)})
    frame.iloc[1500:1700, :9] = np.nan
    frame.iloc[600:, 12] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gridsec.GridsecWarning)
        found = gridsec.locate(case39(), frame, channels=channels)
    assert found.source_bus.values.tolist() == [7]
    assert found.source_mw.item() == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize("gaps", [[(50, 56), (70, 72)], [(50, 68)]])
def test_a_gap_in_all_channels_changes_neither_the_tone_nor_its_size(gaps):
    frame, channels = flows({7: 20 * tone(0.45)})
    for start, end in gaps:
        frame.loc[start:end] = np.nan
    found = gridsec.locate(case39(), frame, channels=channels)
    assert found.source_bus.values.tolist() == [7]
    assert found.hz.item() == pytest.approx(0.45, abs=0.002)
    assert found.source_mw.item() == pytest.approx(20, rel=0.03)


def test_a_flow_with_the_wrong_sign_is_named():
    frame, channels = flows({7: 20 * tone(0.45)})
    largest = frame.std().idxmax()
    frame[largest] *= -1
    with pytest.warns(gridsec.GridsecWarning):
        found = gridsec.locate(case39(), frame, channels=channels)
    assert facts_of(found, "reversed_flow")["columns"] == [largest]


def test_a_tone_beside_the_band_is_named_and_not_located():
    found = located({7: 50 * tone(0.9)}, band=(1, 2))
    assert found.sizes["source"] == 0
    assert facts_of(found, "tone_outside_band")["hz"] == pytest.approx(0.9, abs=0.01)


def test_the_result_says_when_its_seconds_begin():
    frame, channels = flows({7: 20 * tone(0.45)})
    found = gridsec.locate(case39(), frame.loc[45:], channels=channels)
    assert facts_of(found, "time_origin")["start"] == pytest.approx(45)


def test_one_channel_singles_out_no_bus():
    frame, channels = flows({7: 40 * tone(0.45)})
    found = gridsec.locate(case39(), frame.iloc[:, [5]], channels=channels.iloc[[5]])
    assert len(suspects(found)) > 30
    assert facts_of(found, "few_pmus")["count"] == 1


def test_channels_that_no_source_explains_give_a_warning():
    frame, channels = flows({7: 20 * tone(0.45)})
    frame[:] = frame.values[:, np.random.default_rng(1).permutation(len(WIRED))]
    with pytest.warns(gridsec.GridsecWarning, match="misfit"):
        gridsec.locate(case39(), frame, channels=channels)


def test_a_tone_too_weak_to_prove_is_located_if_its_frequency_is_given():
    assert located({7: 0.1 * tone(0.45)}).sizes["source"] == 0
    found = located({7: 0.15 * tone(0.45)}, hz=0.45)
    assert found.hz.item() == pytest.approx(0.45, abs=0.01)
    assert 7 in suspects(found)


def test_a_ramp_has_no_tone_even_at_a_given_frequency():
    ramp = pd.DataFrame({"P": 0.5 * np.arange(600)}, index=np.arange(600) / 30)
    channels = [{"column": "P", "bus": 3, "quantity": "mw", "circuit": "line 1"}]
    assert gridsec.locate(gridsec.load("case9"), ramp, channels=channels, hz=0.7).sizes["source"] == 0


@pytest.mark.parametrize("kind", ["white", "coloured", "ambient"])
def test_noise_alone_has_no_tone(kind):
    """benchmarks/location.py makes 100 tries of each."""
    for seed in range(4):
        values = events.noise_alone(kind, np.random.default_rng(seed))
        assert not find_tones(changes_of(SECONDS, values), (0.07, 5)).tones


@pytest.mark.parametrize(("n_channels", "start", "end"), [(12, 40, 58), (6, 0, 40)])
def test_noise_that_comes_back_after_a_gap_is_no_tone(n_channels, start, end):
    for seed in range(3):
        values = events.noise_alone("ambient", np.random.default_rng(seed))
        values[start * RATE : end * RATE, :n_channels] = np.nan
        assert not find_tones(changes_of(SECONDS, values), (0.07, 5)).tones


def test_a_source_is_found_though_every_channel_drops_out_at_its_own_time():
    frame, channels = flows({7: 20 * tone(0.45)})
    for number, column in enumerate(frame):
        frame.loc[5 * number + 1 : 5 * number + 4, column] = np.nan
    found = gridsec.locate(case39(), frame, channels=channels)
    assert found.source_bus.values.tolist() == [7]
    assert found.source_mw.item() == pytest.approx(20, rel=0.03)


def test_a_tone_is_found_in_the_one_channel_that_has_a_gap():
    values = events.noise_alone("white", np.random.default_rng(0))
    values[:, 3] += 5 * tone(0.7)
    values[50 * RATE : 65 * RATE, 3] = np.nan
    assert [each.hz for each in find_tones(changes_of(SECONDS, values), (0.07, 5)).tones] == pytest.approx(
        [0.7], abs=0.01
    )


# Bad input.


@pytest.mark.parametrize(
    ("rows", "keywords", "cause"),
    [
        (slice(150), {}, "too short"),
        (slice(900), {"band": (0.1, 2)}, "too short"),
        (slice(None, None, 30), {}, "too slow"),
        (slice(None), {"band": (1, 14)}, "too slow"),
        (slice(None), {"band": (2, 1)}, "band must be"),
        (slice(None), {"hz": 20}, "hz must be"),
    ],
)
def test_a_recording_that_cannot_hold_the_band_is_refused(rows, keywords, cause):
    frame, channels = flows({})
    with pytest.raises(gridsec.GridsecError, match=cause):
        gridsec.locate(case39(), frame.iloc[rows], channels=channels, **keywords)


@pytest.mark.parametrize(("column", "cell"), [("bus", 99), ("circuit", "line 77")])
def test_a_channel_that_the_grid_lacks_is_named(column, cell):
    frame, channels = flows({})
    channels.loc[3, column] = cell
    with pytest.raises(gridsec.GridsecError, match=f"'line 6'.*{cell}"):
        gridsec.locate(case39(), frame, channels=channels)


# Full dynamics, on a grid that differs from its model.

PLANT = 5
"""A bus of the 179-bus case."""


@cache
def wecc_events():
    grid = bundled("wecc")
    is_angle = grid.state_drift.values != 0
    slower = np.where(is_angle, 1, np.exp(np.random.default_rng(0).normal(0, 0.1, len(is_angle))))
    real = grid.assign(state_mass=grid.state_mass * slower)
    at = grid.bus.values.tolist().index(PLANT)
    drives = [[Drive("governor", at, tone(0.9))], [Drive("exciter", at, tone(0.4))]]
    ends = np.flatnonzero(np.random.default_rng(0).random(2 * grid.sizes["branch"]) < 0.12)
    own = np.flatnonzero(np.c_[grid.from_bus, grid.to_bus].ravel() == PLANT)
    readings = [events.scaled_to(real, each, 50) for each in events.simulate(real, drives)]
    return grid, [events.record(real, each, np.union1d(ends, own)) for each in readings]


@pytest.mark.parametrize(("number", "kind"), [(0, "governor"), (1, "exciter")])
def test_a_governor_is_told_from_an_exciter(number, kind):
    grid, recordings = wecc_events()
    found = gridsec.locate(grid, recordings[number])
    assert set(found.source_bus.values) == {PLANT}
    assert kind in found.kind.values[0]


def test_flows_alone_suffice_and_leave_the_energy_flow_out():
    grid, (recording, _) = wecc_events()
    found = gridsec.locate(grid, recording.isel(channel=np.isin(recording.quantity, ["mw", "mvar"])))
    assert found.source_bus.values.tolist() == [PLANT]
    assert "energy_flow" not in found


def test_the_energy_flow_is_the_integral_over_time_and_leaves_the_source():
    grid, (recording, _) = wecc_events()
    found = gridsec.locate(grid, recording).isel(source=0)
    series = recording.value.isel(channel=recording.bus == PLANT).sel(time=slice(40, None))
    mw, mvar, pu, degrees = (series.values[:, series.quantity == name][:, 0] for name in events.ALL)

    def along(power, state):
        return np.sum((power - power.mean()) * np.gradient(state)) * RATE / len(power)

    flow = found.energy_flow.values[(found.channel_bus == PLANT) & (found.quantity == "mw")]
    assert flow == pytest.approx(along(mw, np.radians(degrees)) + along(mvar, np.log(pu)), rel=0.1)
    assert flow > 0
    assert found.second_opinion == "agrees"
    assert "energy_flow_also_from" not in [note.code for note in notes_in(found, "notices")]


def test_an_energy_flow_from_elsewhere_gives_a_warning():
    grid, (recording, _) = wecc_events()
    is_angle = recording.quantity == "voltage_angle"
    mirrored = recording.assign(value=recording.value.where(~is_angle, -recording.value))
    with pytest.warns(gridsec.GridsecWarning) as caught:
        found = gridsec.locate(grid, mirrored)
    assert "energy_flow_disagrees" in [note.code for note in notes_in(found, "notices")]
    assert any("energy flow" in str(each.message) for each in caught)


# The result on its way out.


@pytest.mark.parametrize("mw", [0, 20])
def test_the_command_prints_saves_and_draws(mw, tmp_path):
    frame, channels = flows({7: mw * tone(0.45)})
    frame.to_csv(tmp_path / "event.csv")
    channels.to_csv(tmp_path / "pmus.csv", index=False)
    case39().to_netcdf(tmp_path / "grid.nc")
    arguments = ["locate", tmp_path / "grid.nc", tmp_path / "event.csv", "--channels", tmp_path / "pmus.csv"]
    result = run(*arguments, "-o", tmp_path / "found.nc")
    assert result.code == 0, result.err
    assert ("from bus 7" if mw else "no forced oscillation") in result.out
    assert answer(*arguments, "-o", tmp_path / "found.xlsx")["source_bus"] == [7] * bool(mw)

    stored = xr.load_dataset(tmp_path / "found.nc")
    assert gridsec.to_table(stored)["source bus"].tolist() == [7] * bool(mw)
    figure = gridsec.plot(stored).figure
    assert len(figure.axes) == (3 if mw else 1)
    plt.close(figure)
