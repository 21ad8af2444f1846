"""The map of an area: what it shows, and how it points to a worst source outside."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from matplotlib import rc_context
from matplotlib.figure import Figure

import gridsec

PMU = {"sensor": "pmu", "alarm_mw": 1, "alarm_mhz": np.inf, "band": (0.1, 0.2)}
AREA = [0, 1, 2]


def ring(*, located=False):
    """Twelve buses. The tie 2–3 is strong and the tie 11–0 weak, so most of an outer swing comes through the first."""
    graph = nx.cycle_graph(12)
    nx.set_edge_attributes(graph, 20.0, "weight")
    graph.edges[11, 0]["weight"] = 0.5
    if located:
        nx.set_node_attributes(
            graph, {bus: (bus, bus % 2) if bus < 4 else (0, 3) if bus == 11 else (50, 9 * bus) for bus in graph}, "pos"
        )
    return graph


def drawn(result, size=(8, 6), **options):
    ax = gridsec.plot(result, Figure(size, layout="constrained").add_subplot(), **options)
    ax.figure.draw_without_rendering()
    labels = {text.get_text().split()[0]: complex(*text.xy) for text in ax.texts if text.get_visible()}
    return labels, " ".join(ax.get_xlabel().split())


@pytest.mark.parametrize("located", [False, True])
def test_the_area_with_its_ties_and_the_tie_that_the_source_swings_most(located):
    graph = ring(located=located)
    placement = gridsec.evaluate_monitors(graph, [1], area=AREA, attackable=[9], **PMU)
    labels, note = drawn(placement)
    assert labels.keys() == {"11", "0", "1", "2", "3", "9"}
    flows = gridsec.frequency_response(graph, 9, placement.worst_hz).max(["hz", "end"])
    swing = dict(zip(zip(flows.from_bus.values, flows.to_bus.values, strict=True), flows.flow.values, strict=True))
    assert swing[2, 3] > swing[0, 11]  # although the other tie is nearer
    assert "outside the area, at bus 9, 6 branches beyond the tie 2–3" in note
    if located:  # the source is drawn in its true direction, and does not shrink the area
        assert labels["3"] == 3 + 1j and abs(labels["9"] - labels["3"]) < 3
        assert np.angle(labels["9"] - labels["3"]) == pytest.approx(np.angle(47 + 80j))
    assert len(drawn(placement, whole=True)[0]) == 12


def test_a_stored_placement_and_blind_spots_show_the_area_too(tmp_path):
    gridsec.evaluate_monitors(ring(), [1], area=AREA, attackable=[10]).to_dataset().to_netcdf(tmp_path / "stored.nc")
    labels, note = drawn(xr.load_dataset(tmp_path / "stored.nc"))
    assert labels.keys() == {"11", "0", "1", "2", "3", "10"} and "1 branch beyond the tie 0–11" in note
    labels, note = drawn(gridsec.blind_spots(ring(), [7], area=AREA, attackable=[3], **PMU))
    assert labels.keys() == {"11", "0", "1", "2", "3", "7"} and "at the far end of the tie 2–3" in note


def test_chosen_circuits_are_shown_with_their_neighbours():
    labels, note = drawn(gridsec.evaluate_monitors(ring(), [9], circuits=[(5, 6)], attackable=[5], **PMU))
    assert labels.keys() == {"4", "5", "6", "7", "9"} and "outside" not in note


def test_many_far_monitors_are_named_and_not_drawn():
    placement = gridsec.evaluate_monitors(nx.path_graph(14), range(4, 13), area=[0], attackable=[13], **PMU)
    labels, note = drawn(placement.to_dataset())
    assert labels.keys() == {"0", "1", "13"} and "9 PMUs further away, at buses 4, 5" in note


def test_every_monitor_keeps_its_label_in_a_journals_column():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 9), first_label=1000)
    monitors = [1000 + 9 * row + column for row in range(2, 6) for column in range(2, 7)]
    stored = gridsec.evaluate_monitors(graph, monitors, area=range(1000, 1072), attackable=[1000], **PMU).to_dataset()
    with rc_context({"font.size": 8}):
        labels, _ = drawn(stored, (3.5, 2.6))
    assert labels.keys() >= set(map(str, monitors))
