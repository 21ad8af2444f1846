"""Every plot is readable in a journal's column and at its default size, and takes its options."""

import json
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandapower.networks
import pytest
import xarray as xr
from command_line import kite
from extents import covered_marks, drawn_texts, faults
from matplotlib.figure import Figure

import gridsec
from gridsec.plots.fitting import wrap
from gridsec.problem.problem import Problem

RELEASES = Path(__file__).parents[1] / "release"
COLUMN = {"figure.figsize": (3.5, 2.6), "font.size": 8}
OWN_RULES = [f"_my current-flow $\\alpha^$ centrality at $5 a bus, variant {number}" for number in range(30)]


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    plt.close("all")


def stored(name, release="0.2.0"):
    return xr.load_dataset(RELEASES / release / f"{name}.nc")


def random_study(rules, sizes, attacked):
    dims = ("rule", "graph", "n_buses", "n_attacked")
    values = np.random.default_rng(0).exponential(0.05, (len(rules), 5, len(sizes), len(attacked)))
    coords = {"rule": rules, "n_buses": sizes, "n_attacked": attacked}
    return xr.Dataset({"gap": (dims, values), "seconds": (dims, 1 + values)}, coords, {"content": "random_graph_study"})


def own_comparison():
    study = stored("comparison")
    return study.isel(rule=[0, *[1, 2, 3] * 10]).assign_coords(rule=["optimal", *OWN_RULES])


@cache
def case14():
    return gridsec.from_pandapower(pandapower.networks.case14())


def long_names():
    graph = nx.relabel_nodes(nx.cycle_graph(8), lambda bus: f"$ubstation by the $ea, busbar {bus}")
    graph.name = "A grid with a name that is far too long for any column"
    return graph


def signal_at_long_names(**scenario):
    buses = list(long_names())
    return gridsec.worst_signal(long_names(), buses[:3], buses[5:6], **scenario)


MAKERS = {
    "map": lambda: gridsec.blind_spots(case14(), [3, 8], sensor="pmu"),
    "map of long names": lambda: gridsec.blind_spots(long_names(), list(long_names())[:2]),
    "buses with long names": lambda: gridsec.bus_study(long_names()),
    "signal at long names": signal_at_long_names,
    "tones at long names": lambda: signal_at_long_names(sensor="pmu", alarm_mw=1, alarm_mhz=np.inf),
    "one frequency": lambda: gridsec.frequency_response(case14(), 3, 0.7),
    "many frequencies": lambda: gridsec.frequency_response(case14(), 3, np.linspace(0.1, 2, 40)),
    "the paper's graphs": lambda: random_study(["optimal", "degree", "closeness"], [10, 15, 20, 25, 30], [1, 2, 3]),
    "own rules on graphs": lambda: random_study(["optimal", *OWN_RULES], [10], [1, 2]),
    "own rules": own_comparison,
    "outages": lambda: gridsec.outage_study(case14(), [3]),
    "limits": lambda: gridsec.oscillation_limits(case14(), range(8), 10, monitors=[3], band=[(0.15, 1), (1, 3)]),
    "sweep": lambda: gridsec.sweep(gridsec.bus_study, long_names(), {"attack_energy": [1, 100]}),
}
STORED = ["budget_curve", "bus_study", "pmu_comparison", "sensitivity", "pmu_worst_signal", "full_replay"]


@cache
def result(name):
    return MAKERS[name]() if name in MAKERS else stored(name)


@pytest.mark.parametrize("name", [*MAKERS, *STORED])
def test_a_plot_is_readable_in_a_column(name):
    with plt.rc_context(COLUMN):
        figure = gridsec.plot(result(name)).figure
        assert figure.get_size_inches().tolist() == [3.5, 2.6]
        assert faults(figure, smallest_font=6) == []
        assert max(text.get_fontsize() for text in figure.findobj(plt.Text) if text.get_text()) <= 9.6


@pytest.mark.parametrize("name", [*MAKERS, *STORED])
def test_a_plot_is_readable_at_its_default_size(name):
    assert faults(gridsec.plot(result(name)).figure, smallest_font=7.5) == []


def test_plots_share_a_figure_and_make_way_for_a_later_title():
    with plt.rc_context({"font.size": 8}):
        figure, panels = plt.subplots(2, 2, figsize=(7, 5.4), layout="constrained")
        for ax, name in zip(panels.flat, ["bus_study", "budget_curve", "map", "many frequencies"], strict=True):
            assert gridsec.plot(result(name), ax) is ax
            ax.set_title("(a) A title of my own", loc="left")
        assert faults(figure, smallest_font=6) == []


@pytest.mark.parametrize("name", ["map", "signal at long names", "the paper's graphs", "many frequencies", *STORED])
def test_no_legend_is_drawn_if_none_is_wanted(name):
    figure = gridsec.plot(result(name), legend=False).figure
    assert not any(ax.get_legend() for ax in figure.axes)


def test_no_time_goes_into_a_search_for_the_legends_place(monkeypatch):
    """On a busy machine, matplotlib warns that this search is slow."""
    monkeypatch.delattr("matplotlib.legend.Legend._find_best_position")
    assert gridsec.plot(result("budget_curve")).get_legend()


def test_a_number_stays_with_its_unit():
    ax = Figure().add_subplot()
    for width in range(60, 200, 10):
        title = ax.set_title("Source: 8.62 MW RMS at 1.29 Hz")
        wrap(ax, title, width)
        assert "8.62 MW" in title.get_text() and "1.29 Hz" in title.get_text()


def test_options_reach_the_plot():
    study = random_study(["optimal", "misdp", "a", "b", "c"], [10], [1])
    ax = gridsec.plot(study, quantity="time_saved", against="misdp", rules=["c", "a"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["c", "a", "optimal"]
    saved = 1 - study.seconds.sel(rule="c") / study.seconds.sel(rule="misdp")
    heights = ax.patches[0].get_path().vertices[:, 1]
    assert [heights.min(), heights.max()] == pytest.approx(np.quantile(saved, [0.25, 0.75]))
    ax = gridsec.place_monitors(kite()).plot(legend=False, title=False, note=False)
    assert (ax.get_legend(), ax.get_title(loc="left"), ax.get_xlabel()) == (None, "", "")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("the paper's graphs", {"quantiy": "gap"}, "quantiy: .* quantity, against, rules, legend. Did you mean"),
        ("the paper's graphs", {"rules": ["pagerank"]}, "'pagerank' is unknown; use one of 'degree', 'closeness'"),
        ("own rules on graphs", {"rules": OWN_RULES}, "1 to 12 rules, not 30"),
        ("bus_study", {"quantity": "gap"}, "its options are legend."),
        ("bus_study", {"ax": Figure().subplots(1, 2)}, "ax must be one matplotlib Axes, not this ndarray"),
        ("map", {"ax": Figure()}, "ax must be one matplotlib Axes, not this Figure"),
        ("bus_study", {"legend": "no"}, "legend must be True or False"),
    ],
)
def test_a_wrong_option_is_refused(name, options, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.plot(result(name), **options)
    assert not plt.get_fignums()


def test_of_too_many_rules_the_best_are_shown_and_told_apart():
    study = own_comparison()
    with plt.rc_context(COLUMN):
        ax = gridsec.plot(study)
    lengths = [bar.get_width() for bar in ax.patches]
    assert lengths == sorted(study.impact.values)[: len(lengths)]
    assert len({label.get_text() for label in ax.get_yticklabels()}) == len(lengths) < 31
    assert f"{len(lengths)} of 31" in ax.get_xlabel()


# Labels on the map.


def scattered_grid(n_buses, n_monitors):
    """The stored placement of a grid at random points, half of them in one town. Its marks are made up."""
    rng = np.random.default_rng(1)
    points = rng.random((n_buses, 2)) * np.where(np.arange(n_buses) % 2, 1, 0.15)[:, None]
    spots = gridsec.place_monitors(kite()).to_dataset().isel(bus=np.zeros(n_buses, int))
    drawing = {"x": points[:, 0].tolist(), "y": points[:, 1].tolist(), "visible": list(range(n_buses)), "out": []}
    drawing |= {"ends": [[bus, bus + 2] for bus in range(min(n_buses, 50) - 2)], "out_of_reach": []}
    buses = np.arange(n_buses)
    marks = {"monitor": ("bus", buses < n_monitors), "attacked": ("bus", buses == n_monitors)}
    names = ("bus", [f"Substation {bus}" for bus in buses])
    return spots.assign_coords(bus=buses).assign(**marks, bus_name=names).assign_attrs(map=json.dumps(drawing))


@pytest.mark.parametrize("settings", [{}, COLUMN], ids=["default", "column"])
@pytest.mark.parametrize(("n_buses", "n_monitors"), [(40, 3), (3000, 7), (600, 80)])
def test_no_label_covers_a_bus_or_a_label_on_a_dense_grid(n_buses, n_monitors, settings):
    with plt.rc_context(settings):
        ax = gridsec.plot(scattered_grid(n_buses, n_monitors))
        boxes = [box for text, box in drawn_texts(ax.figure).items() if text in ax.texts]
    assert boxes and [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert covered_marks(ax) == []
    if n_monitors < 10:
        shown = {text.get_text().split()[0] for text in ax.texts if text.get_visible()}
        assert shown >= {str(bus) for bus in range(n_monitors + 1)}


def test_labels_are_placed_again_when_the_figure_changes():
    ax = gridsec.plot(result("map"), note=False)
    drawn_texts(ax.figure)
    ax.figure.set(size_inches=(6, 3.5), dpi=200)
    drawn_texts(ax.figure)
    assert covered_marks(ax) == [] and sum(text.get_visible() for text in ax.texts) >= 12


# A stored placement.


def what_is_drawn(ax):
    points = {item.get_label(): item.get_offsets().tolist() for item in ax.collections if item.get_label()[0] != "_"}
    return points, ax.get_title(loc="left"), [text.get_text() for text in ax.texts]


@pytest.mark.parametrize(
    "scenario", [{"outages": "n-1", "attackable": [10, 40]}, {"sensor": "pmu", "alarm_mw": 1, "alarm_mhz": 9}]
)
def test_a_stored_placement_plots_as_its_map(scenario, tmp_path, monkeypatch):
    placement = gridsec.place_monitors(kite(), **scenario)
    original = placement.plot(Figure().add_subplot())
    placement.to_dataset(bus_impacts=True).to_netcdf(tmp_path / "whole.nc")

    monkeypatch.delattr(Problem, "search")  # nothing below may search
    placement.to_dataset().to_netcdf(tmp_path / "plain.nc")
    whole, plain = (gridsec.plot(xr.load_dataset(tmp_path / f"{name}.nc")) for name in ("whole", "plain"))
    assert what_is_drawn(whole) == what_is_drawn(plain) == what_is_drawn(original)
    colours = [[i.get_array().tolist() for i in ax.collections if i.get_array() is not None] for ax in (whole, plain)]
    assert colours == [[item.get_array().tolist() for item in original.collections if item.get_array() is not None], []]
    with pytest.raises(gridsec.GridsecError, match=r"colour: .* legend, title, note"):
        placement.plot(colour="red")


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_older_placement_says_why_it_has_no_map_and_its_advice_works(release):
    old = stored("placement", release)
    with pytest.raises(gridsec.GridsecError, match=r"did not store .*evaluate_monitors"):
        gridsec.plot(old)
    grid = gridsec.load(RELEASES / release / "case9.nc")
    assert gridsec.evaluate_monitors(grid, old.bus[old.monitor].values).plot().has_data()


def test_a_part_of_a_map_is_refused():
    with pytest.raises(gridsec.GridsecError, match="needs every bus"):
        gridsec.plot(result("map").isel(bus=[0, 1]))
