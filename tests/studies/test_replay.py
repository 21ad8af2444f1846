"""The worst signal through the nonlinear equations."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from full_grids import bundled

import gridsec
from gridsec.adapters.andes import simulate


def test_the_worst_tones_do_the_stated_damage_and_ring_no_alarm(tmp_path):
    """The band leaves out the slowest swing, so that the tones fade in soon."""
    grid, scenario = bundled("kundur"), {"sensor": "pmu", "band": (0.9, 2.0)}
    signal = gridsec.worst_signal(grid, [1, 2, 3], [10], **scenario)
    replayed = gridsec.replay(grid, signal)
    assert replayed.damage.values == pytest.approx(signal.impact.item(), rel=0.05)
    assert replayed.damage_ratio == pytest.approx(1, abs=0.01)
    assert 0.95 < replayed.alarm_share.max() < 1.05
    np.testing.assert_allclose(replayed.linear_alarm_share, signal.alarm_share, atol=0.01)
    assert not np.array_equal(*replayed.flow.values)

    replayed.to_netcdf(tmp_path / "replay.nc")
    figure = gridsec.plot(xr.load_dataset(tmp_path / "replay.nc")).figure
    assert [len(ax.lines) for ax in figure.axes] == [1, 1, 2]  # the signal, the alarm's level, and both flows
    plt.close(figure)


def test_a_small_signal_of_the_papers_question_does_its_damage():
    grid = bundled("kundur")
    signal = gridsec.worst_signal(grid, [1], [7], threshold=1e-8, attack_energy=1e-5, damage="flow")
    replayed = gridsec.replay(grid, signal)
    assert replayed.damage.values == pytest.approx(signal.damage.values[-1], rel=0.02)
    np.testing.assert_allclose(replayed.alarm_share, signal.monitor_energy[-1] / signal.threshold, atol=0.02)


def test_the_quick_steps_are_those_of_andes_where_limits_are_reached(monkeypatch):
    grid, time = bundled("ieee14"), np.arange(60) * 0.025
    power = 80 * np.sin(4 * time)[:, None]
    quick = simulate.simulate(grid, [8], time, power)
    monkeypatch.setattr(simulate, "MOST_ROUNDS", 0)
    assert np.linalg.norm(simulate.simulate(grid, [8], time, power) - quick) < 1e-3 * np.linalg.norm(quick)


def test_a_signal_that_the_grid_cannot_carry_is_an_error():
    with pytest.raises(gridsec.GridsecError, match=r"breaks down after 0\.1 s, under 1e\+05 MW"):
        simulate.simulate(bundled("kundur"), [6], np.array([0, 0.1]), np.array([[0], [-1e5]]))


def test_it_needs_full_dynamics_and_a_signal_of_that_grid():
    classical = gridsec.load("case14")
    signal = gridsec.worst_signal(classical, [1], [7], sensor="pmu")
    with pytest.raises(gridsec.GridsecError, match='load the grid with dynamics="full"'):
        gridsec.replay(classical, signal)
    with pytest.raises(gridsec.GridsecError, match="other buses"):
        gridsec.replay(bundled("kundur"), signal)
    with pytest.raises(gridsec.GridsecError, match=r"what gridsec\.worst_signal returned"):
        gridsec.replay(bundled("kundur"), classical)
