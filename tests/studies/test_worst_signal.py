"""The worst signal, replayed by a separate simulation."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import xarray as xr
from networks import mixed_graph, reference_grid
from oracles import published_impact
from replays import energy, replay

import gridsec
from gridsec import GridsecError, GridsecWarning


def check(network, monitors, attacked, *, share=0.95, replayed_on=None, **scenario):
    """Replay on the returned samples and on finer ones: no alarm, no more energy than allowed, and enough damage."""
    result = gridsec.worst_signal(network, monitors, attacked, **scenario)
    labels, graph = result["bus"].values.tolist(), replayed_on or network
    watched = [labels.index(bus) for bus in result["monitor"].values.tolist()]
    weights = np.array([scenario.get("weight", {}).get(bus, 1) for bus in labels])
    wait = 10 * result["time"].values[-1] if scenario.get("stealth") == "always" else 0
    assert result["time"][0] == 0 and (np.diff(result["time"]) > 0).all()
    for parts in (1, 3):
        steps, u, angles, rates = replay(
            graph, result, attacked, parts=parts, exposure=scenario.get("exposure"), wait=wait
        )
        outputs = {"angle": angles, "frequency": rates}
        if scenario.get("damage") == "flow":
            edges = graph.edges(data="weight", default=1)
            damage = sum(energy(steps, b * (angles[:, i] - angles[:, j])) for i, j, b in edges)
        else:
            damage = energy(steps, outputs[scenario.get("damage", "angle")]) @ weights
        seen = energy(steps, outputs[scenario.get("sensor", "angle")])[watched]
        assert (seen <= result["threshold"].values).all()
        assert (energy(steps, u) <= result.attrs["attack_energy"]).all()
        assert share <= damage / result["impact"] <= 1
        sampled = angles[: parts * (result.sizes["time"] - 1) + 1 : parts]
        assert np.abs(sampled - result["angle"].values).max() <= 1e-5 * np.abs(angles).max()

    def near(expected, scale):
        return pytest.approx(expected, abs=2e-3 * np.max(scale))

    assert damage / result["impact"].item() == near(result["share"].item(), 1)
    assert damage == near(result["damage"].values[-1], damage)
    assert seen == near(result["monitor_energy"].values[-1], result["threshold"].values)
    assert energy(steps, u) == near(np.ravel(result["signal_energy"][-1]), result.attrs["attack_energy"])
    return result


@pytest.mark.parametrize("seed", range(12))
def test_one_monitor_on_random_graphs(seed):
    rng, graph = np.random.default_rng(seed), mixed_graph(seed)
    monitors, attacked = [int(rng.integers(6))], rng.choice(6, 1 + seed % 2, replace=False).tolist()
    scenario = {"attack_energy": 10 ** rng.uniform(0, 3), "stealth": "until_damage" if seed % 3 else "always"}
    result = check(graph, monitors, attacked, **scenario)
    assert result["signal"].dims == ("time",)
    assert result.sizes["time"] < 3000
    assert result["impact"] == pytest.approx(published_impact(graph, monitors, attacked, **scenario), rel=3e-3)


@pytest.mark.parametrize("stealth", ["until_damage", "always"])
@pytest.mark.parametrize(
    "scenario",
    [
        {"damage": "flow"},
        {"damage": "frequency"},
        {"damage": "flow", "sensor": "frequency"},
        {"damage": "frequency", "sensor": "frequency"},
        {"exposure": {2: 3.0, 4: 0.2}, "weight": {0: 5.0, 3: 0.0}, "threshold": {1: 0.3}},
    ],
    ids=str,
)
def test_scenario_keywords(scenario, stealth):
    graph = mixed_graph(3)
    result = check(graph, [1], [4, 2], stealth=stealth, **scenario)
    assert result["impact"] == pytest.approx(
        published_impact(graph, [1], [4, 2], stealth=stealth, **scenario), rel=3e-3
    )


@pytest.mark.parametrize("operating_point", ["flat", "power_flow"])
def test_a_real_grid_in_its_units(operating_point):
    result = check(gridsec.load("case9", operating_point=operating_point), [4], [2])
    assert [result[name].attrs["units"] for name in ("time", "signal", "angle")] == ["s", "MW", "degree"]
    assert result.attrs["operating_point"] == operating_point


def test_the_published_frequency_damage():
    scenario = {"attack_energy": 125**2, "threshold": 4e-4, "damage": "frequency", "sensor": "frequency"}
    grid = reference_grid("case9")
    result = gridsec.worst_signal(grid, [4], [2], **scenario)
    steps, _, _, rates = replay(grid, result, [2], parts=2)
    assert energy(steps, rates / 360)[4] <= 4e-4
    assert 0.95 <= energy(steps, rates / 360).sum() / 0.019635 <= 1


def test_a_reduced_model_holds_on_the_full_one():
    graph = nx.connected_watts_strogatz_graph(90, 4, 0.2, seed=1)
    nx.set_node_attributes(graph, 0.3, "inertia")
    assert check(graph, [5], [40]).attrs["reduced"]


def test_several_monitors_report_their_share():
    result = check(mixed_graph(5, 8), [6, 0, 3], [2], share=0.9)
    assert result["monitor"].values.tolist() == [6, 0, 3]


def test_independent_signals_follow_the_order_given():
    result = check(mixed_graph(2), [1], [5, 0, 3], signals="independent", exposure={0: 0, 5: 2.0}, share=0.9)
    assert result["signal"].dims == ("time", "attacked")
    assert result["attacked"].values.tolist() == [5, 0, 3]
    assert not result["signal"].sel(attacked=0).any()


def test_a_signal_shared_across_islands():
    check(nx.disjoint_union(mixed_graph(1, 4), mixed_graph(2, 4)), [0, 5], [2, 7], stealth="always", share=0.9)


def test_the_worst_outage_and_loss():
    graph = nx.cycle_graph(6)
    graph.add_edge(0, 1, weight=2.0)
    impacts = {
        (edge, monitor): published_impact(nx.restricted_view(graph, [], [edge]).copy(), [monitor], [2])
        for edge in [(0, 1), (2, 3)]
        for monitor in (1, 3)
    }
    edge, left = max(impacts, key=impacts.get)
    without = nx.restricted_view(graph, [], [edge]).copy()
    result = check(graph, [1, 3], [2], replayed_on=without, outages=[(0, 1), (2, 3)], lost_monitors=1)
    assert result["impact"] == pytest.approx(impacts[edge, left], rel=3e-3)
    assert result["monitor"].values.tolist() == [left]
    assert (result.attrs["worst_outage"], result.attrs["worst_lost"]) == (str(list(edge)), str([4 - left]))


def test_a_loose_tolerance_does_not_lower_the_share():
    check(mixed_graph(4), [0], [3], tolerance=0.5)


def test_a_shortfall_is_not_silent(monkeypatch):
    monkeypatch.setattr("gridsec.impact.stealthy.waveform.MAX_SAMPLES", 0)
    with pytest.warns(GridsecWarning, match="reaches only"):
        assert check(gridsec.load("case9"), [4], [2], share=0.1)["share"] < 0.95


@pytest.mark.parametrize(
    ("monitors", "attacked", "scenario", "message"),
    [
        ([0], [4], {}, "infinite"),
        ([0], [1], {"sensor": "frequency"}, "infinite under sensor='frequency'"),
        ([0], [1], {"exposure": {1: 0}}, "exposure is 0"),
        ([0], [1], {"weight": {0: 0, 1: 0, 2: 0}}, "does any damage"),
        ([0], [], {}, "attacked is empty"),
        ([9], [1], {}, "monitors: there is no bus 9"),
    ],
)
def test_there_is_no_worst_signal(monitors, attacked, scenario, message):
    with pytest.raises(GridsecError, match=message):
        gridsec.worst_signal(nx.disjoint_union(nx.path_graph(3), nx.path_graph(2)), monitors, attacked, **scenario)


@pytest.mark.parametrize(
    "label", [lambda i: i, lambda i: f"${i}_^$ Å", lambda i: (i, "a")], ids=["int", "text", "tuple"]
)
def test_saved_and_drawn(label, tmp_path):
    graph = nx.relabel_nodes(mixed_graph(1), label)
    result = gridsec.worst_signal(graph, [label(0)], map(label, [2, 4]), signals="independent")
    result.to_netcdf(tmp_path / "signal.nc")
    saved = xr.load_dataset(tmp_path / "signal.nc")
    xr.testing.assert_identical(saved, result)
    figure, (ax, beside) = plt.subplots(1, 2)
    assert gridsec.plot(saved, ax) is ax
    figure.canvas.draw()
    assert np.array_equal(ax.lines[1].get_ydata(), result["signal"][:, 1])
    assert len(figure.axes) == 4 and not beside.lines
    plt.close(figure)


def test_a_last_pulse_is_drawn_on_a_logarithmic_axis():
    result = check(mixed_graph(22), [0, 1], [4], attack_energy=1000, share=0.9)
    ax = gridsec.plot(result, plt.figure().add_axes((0.1, 0.1, 0.8, 0.8)))
    assert ax.get_xscale() == "symlog" and ax.lines[0].get_xdata()[-1] == 0
    plt.close(ax.figure)
