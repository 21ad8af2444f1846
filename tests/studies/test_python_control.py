"""The model and the worst signal in python-control's hands."""

import control
import networkx as nx
import numpy as np
import pytest
import xarray as xr
from command_line import run
from full_grids import bundled
from networks import mixed_graph

import gridsec
from gridsec import GridsecError, GridsecWarning


def own_model():
    grid = gridsec.load("case9")
    return gridsec.from_state_space(gridsec.state_space(grid), grid)


def parallel_branches():
    graph = nx.MultiGraph(mixed_graph(3))
    graph.add_edge(*list(graph.edges())[2][::-1], weight=0.7)
    return graph


MODELS = {
    "flat": lambda: gridsec.load("case9"),
    "power_flow": lambda: gridsec.load("case14", operating_point="power_flow"),
    "islands": lambda: nx.disjoint_union(mixed_graph(1), mixed_graph(2)),
    "own": own_model,
    "full": lambda: bundled("kundur"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_outputs_agree_with_the_sparse_frequency_response(name):
    network = MODELS[name]()
    s = 2j * np.pi * 0.7
    bus = gridsec.state_space(network).input_labels[5].removeprefix("power[").removesuffix("]")
    expected = gridsec.frequency_response(network, int(bus), 0.7).isel(hz=0)

    def response(outputs):
        return gridsec.state_space(network, outputs)(s)[:, 5]

    flows = (expected["flow"] * np.exp(1j * np.radians(expected["flow_phase"]))).values
    angles = (expected["angle"] * np.exp(1j * np.radians(expected["angle_phase"]))).values
    per_cycle = 1 if name == "islands" else 360
    assert response("angle") == pytest.approx(angles, rel=1e-7)
    assert response("circuit_flow") == pytest.approx(flows.ravel(), abs=1e-8)
    assert response("frequency") == pytest.approx(angles * s / (0.05 * s + 1) / per_cycle, rel=1e-7)
    assert 1000 * np.abs(response("frequency")) == pytest.approx(expected["frequency"].values, rel=1e-7)
    if name in ("flat", "islands", "own"):
        assert response("flow") == pytest.approx(flows[:, 0], abs=1e-8)


def test_parallel_branches_have_one_flow_and_every_output_a_name():
    graph = parallel_branches()
    flows = gridsec.state_space(graph, "flow")
    angles = gridsec.state_space(graph)(1j)
    assert flows.noutputs == graph.number_of_edges() - 1
    for start, end in nx.Graph(graph).edges:
        weight = sum(edge["weight"] for edge in graph[start][end].values())
        row = flows.output_labels.index(f"flow[{start},{end}]")
        assert flows(1j)[row] == pytest.approx(weight * (angles[start] - angles[end]))
    assert gridsec.state_space(graph, "circuit_flow").output_labels[:2] == [
        "circuit_flow[0,from]",
        "circuit_flow[0,to]",
    ]
    assert gridsec.state_space(graph, "frequency").state_labels[-1] == "meter[5]"
    with pytest.raises(GridsecError, match=r"outputs='flows'.*'flow'"):
        gridsec.state_space(graph, "flows")


def played(network, outputs, signal, attacked):
    """Return what python-control makes of the signal, over (output, time). The buses are numbered from 0."""
    system = gridsec.state_space(network, outputs)
    power = np.zeros((system.ninputs, signal.sizes["time"]))
    power[attacked] = signal["signal"].values.T
    return np.asarray(control.forced_response(system, signal["time"].values, power).outputs)


@pytest.mark.parametrize(
    ("name", "monitors", "attacked", "dt", "scenario"),
    [
        ("flat", [4], [6], 0.02, {}),
        ("flat", [4], [2], 0.03, {"stealth": "always"}),
        ("flat", [4], [2], 0.01, {"damage": "frequency", "sensor": "frequency"}),
        ("power_flow", [3, 8], [1], 0.02, {"damage": "flow"}),
        ("islands", [1], [4, 2], 0.05, {"signals": "independent"}),
    ],
    ids=str,
)
def test_python_control_replays_a_stealthy_signal_as_it_is(name, monitors, attacked, dt, scenario):
    network = MODELS[name]()
    signal = gridsec.worst_signal(network, monitors, attacked, dt=dt, **scenario)
    assert np.array_equal(signal["time"], dt * np.arange(signal.sizes["time"]))
    assert signal.attrs["dt"] == dt

    def energies(values):
        return np.trapezoid(values**2, dx=dt)

    damage = energies(played(network, signal.attrs["damage"], signal, attacked)).sum()
    seen = energies(played(network, signal.attrs["sensor"], signal, attacked))[monitors]
    assert damage == pytest.approx(signal["damage"].values[-1], rel=0.01)
    assert 0.95 * signal["impact"] <= damage <= signal["impact"]
    assert (seen < signal["threshold"].values).all()
    assert (energies(signal["signal"].values.T) < signal.attrs["attack_energy"]).all()
    angles = played(network, "angle", signal, attacked)
    assert angles == pytest.approx(signal["angle"].values.T, abs=1e-5 * np.abs(angles).max())


@pytest.mark.parametrize(("name", "dt"), [("flat", 0.02), ("flat", 0.005), ("power_flow", 0.02)])
def test_python_control_replays_a_forced_oscillation_as_it_is(name, dt):
    grid = MODELS[name]()
    signal = gridsec.worst_signal(grid, [4], [6], dt=dt, sensor="pmu", alarm_mw=3, alarm_mhz=5)
    assert np.diff(signal["time"]) == pytest.approx(dt)
    is_steady = signal["time"].values >= signal.attrs["steady_from"]
    window = np.hanning(is_steady.sum())

    def rms(outputs):
        return np.sqrt(played(grid, outputs, signal, [6])[:, is_steady] ** 2 @ window / window.sum())

    flows = rms("circuit_flow")
    at_pmu = np.column_stack([grid["from_bus"], grid["to_bus"]]).ravel() == 4
    assert flows.max() == pytest.approx(signal["damage"].item(), rel=0.01)
    assert signal["share"] > 0.95
    assert 0.96 < max(flows[at_pmu].max() / 3, 1000 * rms("frequency")[4] / 5) < 1


@pytest.mark.parametrize("sensor", ["angle", "pmu"])
@pytest.mark.parametrize(
    ("dt", "message"),
    [(0.5, "too coarse"), (1e9, "too coarse"), (1e-6, "too fine"), (1e-30, "dt"), (0, "above 0"), ("1", "number")],
)
def test_a_step_that_does_not_suit_the_signal_is_refused(sensor, dt, message):
    with pytest.raises(GridsecError, match=message) as error:
        gridsec.worst_signal(gridsec.load("case9"), [4], [6], dt=dt, sensor=sensor)
    assert "dt" in error.value.keywords


def test_steps_that_cost_some_damage_say_so():
    with pytest.warns(GridsecWarning, match="dt"):
        signal = gridsec.worst_signal(gridsec.load("case39"), [15], [3], dt=0.1)
    assert 0.8 < signal["share"] < 0.95


@pytest.mark.parametrize("sensor", ["angle", "pmu"])
def test_a_replay_takes_a_signal_on_even_steps(sensor):
    from gridsec.studies.signal import _player

    grid = bundled("kundur")
    signal = gridsec.worst_signal(grid, [7], [9], dt=0.02, sensor=sensor)
    assert _player(grid, signal).play_linear().miss <= 0.01


def test_the_command_takes_the_step(tmp_path):
    path = tmp_path / "signal.nc"
    run("worst-signal", "case9", "--at", "4", "--attack-at", "2", "--dt", "0.05", "-o", str(path))
    assert np.diff(xr.load_dataset(path)["time"]) == pytest.approx(0.05)
