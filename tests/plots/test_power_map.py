"""What the map shows of a real grid, and of the worst oscillation."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandapower.networks
import pytest
from matplotlib.figure import Figure

import gridsec
from gridsec.plots.grid_map import voltage_levels


def by_label(ax):
    return {item.get_label(): item for item in ax.collections}


def test_levels_transformers_and_plants_are_those_of_the_net():
    net = pandapower.networks.case14()
    ax = gridsec.plot(gridsec.blind_spots(net, [3], sensor="pmu"), Figure().add_subplot())
    drawn = by_label(ax)
    for kv, lines in net.line.groupby(net.bus.vn_kv[net.line.from_bus].values):
        assert len(drawn[f"{kv:g} kV"].get_segments()) == len(lines)
    assert len(drawn["Transformer"].get_offsets()) == len(net.trafo)
    (dots,) = (item for item in ax.collections if item.get_array() is not None)
    triangles = dots.get_offsets()[[len(path.vertices) == 4 for path in dots.get_paths()]]
    grid = gridsec.from_pandapower(net).sel(bus=[*net.gen.bus, *net.ext_grid.bus])
    assert sorted(triangles.tolist()) == sorted(np.c_[grid.x, grid.y].tolist())
    assert 'bus 0 is named "1"' in " ".join(ax.get_xlabel().split())


def test_a_rare_level_shares_the_colour_of_the_nearest():
    kv = np.repeat([500, 345, 287, 230, 20], [4, 3, 1, 5, 2])
    assert [(name, lines.sum()) for name, lines in voltage_levels(kv)] == [
        ("500 kV", 4),
        ("287 to 345 kV", 4),
        ("230 kV", 5),
        ("20 kV", 2),
    ]


def test_the_bands_and_the_close_up_are_the_flows_of_the_worst_tone():
    graph = nx.path_graph(45)
    nx.set_node_attributes(graph, {bus: (bus, bus % 2) for bus in graph}, "pos")
    scenario = {"sensor": "pmu", "alarm_mw": 1, "alarm_mhz": np.inf, "band": (0.1, 0.2), "attackable": [42]}
    spots = gridsec.blind_spots(graph, [39], **scenario)
    ax = gridsec.plot(spots)
    plt.close(ax.figure)
    worst = spots.sel(bus=42)
    flows = gridsec.frequency_response(graph, 42, worst.hz.item()).flow.values[0, :, 0] * worst.source_mw.item()
    (bands,) = (item for label, item in by_label(ax).items() if label.startswith("Swing"))
    widths = {
        segment[:, 0].min(): width for segment, width in zip(bands.get_segments(), bands.get_linewidths(), strict=True)
    }
    assert [widths[bus] / max(widths.values()) for bus in range(44)] == pytest.approx(flows / flows.max(), abs=1e-3)
    (close_up,) = (other for other in ax.figure.axes if "near the source" in other.get_title(loc="left"))
    texts = [text.get_text() for text in close_up.texts]
    assert {"39", "42"} <= set(texts)
    written = sorted((float(text) for text in texts if "." in text), reverse=True)
    assert written == pytest.approx(np.sort(flows)[::-1][: len(written)], rel=6e-3)


def test_with_no_monitor_no_bus_passes_for_the_worst():
    spots = gridsec.blind_spots(gridsec.load("case9"), [], sensor="pmu")
    ax = gridsec.plot(spots, Figure().add_subplot())
    assert "Worst source" not in by_label(ax) and "source_mw=1" in ax.get_xlabel()
