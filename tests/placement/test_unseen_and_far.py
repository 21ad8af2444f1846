"""What a result says where its PMUs cannot see a source at all, or guard a circuit far from every candidate."""

import re
from functools import cache
from itertools import chain

import networkx as nx
import numpy as np
import pytest
from command_line import run
from matplotlib.figure import Figure
from matplotlib.text import Text
from sample_nets import sample

import gridsec
from gridsec.grid.schema import notes_in
from gridsec.placement.api import solve_placement
from gridsec.report.cards import cards
from gridsec.report.studies import Studies
from gridsec.report.wording import Wording
from gridsec.text.tables import table_of

DEAF = {"sensor": "pmu", "alarm_mw": 1e7, "alarm_mhz": 1e8}
"""Such alarms let millions of MW pass, on a grid with 315 MW of load."""

MILLIONS = re.compile(r"\d{1,3}(,\d{3}){2}|\d{7}|\de\+\d")


@cache
def grid():
    net = sample("case9")
    net.bus["zone"] = np.where(net.bus.index.isin([0, 3]), 7, 1)
    return gridsec.from_pandapower(net)


def facts(placement):
    return {note.code: note.facts for note in notes_in(placement.to_dataset(), "notices")}


def test_a_source_above_the_whole_load_is_not_printed_but_kept():
    placement = gridsec.place_monitors(grid(), 1, attackable=[1], **DEAF)
    assert min(placement.impact, placement.worst_source_mw, placement.lower_bound) > 1e6
    assert facts(placement)["source_unseen"]["load_mw"] == 315
    for text in (" ".join(str(placement).split()), placement._repr_html_()):
        assert text.count("cannot see a source at bus 1") == 1
        assert not MILLIONS.search(text)
    assert "source_unseen" not in facts(gridsec.place_monitors(grid(), 1, attackable=[1], source_mw=314, **DEAF))


def test_a_swing_that_the_grid_can_carry_is_printed_beside_such_a_source():
    placement = gridsec.evaluate_monitors(grid(), [0], attackable=[1], weight={"345 kV": 1e-12}, **DEAF)
    assert placement.impact < 315 < placement.worst_source_mw
    assert "source_unseen" in facts(placement)
    assert f"{placement.impact:.6g}" in str(placement)


def test_a_large_weight_does_not_pass_for_a_large_swing():
    spots = gridsec.blind_spots(grid(), [3, 5, 7], sensor="pmu", attackable=[3], weight={"345 kV": 1e6})
    assert spots.source_mw.max() < 315 < spots.impact.max()
    assert "unseen" not in table_of(spots).rows[0]
    assert "whole load" not in gridsec.plot(spots, Figure().add_subplot()).get_title(loc="left")


def test_the_report_gives_no_figure_for_such_a_swing_from_a_smaller_source():
    keywords = {"attackable": [0], "source_mw": 300, **DEAF}
    solved = solve_placement(grid(), 1, **keywords)
    assert solved.answer.worst_source_mw < 315 < solved.answer.impact
    _, benefit, *_ = cards(Studies(solved, keywords, seconds=1e-9), Wording(solved))
    assert "whole load" in benefit.verdict and "at most" not in benefit.verdict
    assert "peak to peak" not in benefit.aside


@pytest.mark.parametrize("command", [["evaluate"], ["blind-spots"], ["worst-signal", "--attack-at", 1]])
def test_the_commands_print_no_such_figure(tmp_path, command):
    grid().to_netcdf(tmp_path / "grid.nc")
    flags = ["--sensor", "pmu", "--alarm-mw", 1e7, "--alarm-mhz", 1e8, "--at", 0, "--attackable", 1]
    printed = run(command[0], tmp_path / "grid.nc", *command[1:], *flags)
    assert "cannot see a source at bus 1" in " ".join(printed.out.split()), printed.err
    assert not MILLIONS.search(printed.out)


@pytest.mark.parametrize(
    "study",
    [
        lambda **scenario: gridsec.compare(grid(), 1, rules=["degree", "closeness"], **scenario),
        lambda **scenario: gridsec.budget_curve(grid(), 2, candidates=[0, 3], **scenario),
        lambda **scenario: gridsec.outage_study(grid(), [0], outages=[("line", 1)], **scenario),
        lambda **scenario: gridsec.sensitivity(grid(), 1, candidates=[0], time_limit=0.5, **scenario),
        lambda **scenario: gridsec.blind_spots(grid(), [0], **scenario),
    ],
    ids=["compare", "budget_curve", "outage_study", "sensitivity", "blind_spots"],
)
def test_no_table_or_chart_of_a_study_shows_such_a_figure(study):
    result = study(attackable=[1], **DEAF)
    assert result.impact.min() > 1e6
    table = table_of(result)
    figure = gridsec.plot(result, Figure().add_subplot()).figure
    figure.draw_without_rendering()
    drawn = [text.get_text() for text in figure.findobj(Text) if text.get_visible()]
    for texts in ([*table.findings, *table.notes, *chain(*table.rows)], drawn):
        assert "whole load" in " ".join(" ".join(texts).split())
        assert not MILLIONS.search(" ".join(texts))


def test_a_ratio_to_such_a_figure_is_left_out_and_the_other_rows_stay():
    curve = gridsec.budget_curve(grid(), 3, sensor="pmu", attackable=[1], candidates=[0, 3, 4])
    curve = curve.assign(
        impact=curve.impact.copy(data=[4e6, 300, 150]), saving=curve.saving.copy(data=[np.nan, 1, 0.5])
    )
    assert [row[1:3] for row in table_of(curve).rows] == [("unseen", ""), ("300.0", ""), ("150.0", "50.0%")]


def test_an_impact_prints_no_such_figure_but_keeps_it():
    impact = gridsec.attack_impact(grid(), [0], [1], **DEAF)
    assert impact.value > 1e6
    assert str(impact).count("cannot see a source at bus 1") == 1 and not MILLIONS.search(str(impact))


@pytest.mark.parametrize(
    ("keywords", "suggested"),
    [
        ({"candidates": "zone 7"}, ["zone 7"]),
        ({"candidates": [0, 2]}, []),  # zone 1 has the worst circuit too
        ({"candidates": [0, 8]}, None),  # bus 8 is next to it
        ({"candidates": [0], "installed": [6]}, None),
        ({"area": "zone 7"}, None),
        ({}, None),
    ],
)
def test_an_area_is_suggested_where_the_worst_circuit_is_far_from_every_candidate(keywords, suggested):
    placement = gridsec.place_monitors(grid(), 1, sensor="pmu", attackable=[1], **keywords)
    assert facts(placement).get("worst_circuit_far_from_candidates", {}).get("area") == suggested
    if "candidates" in keywords:
        assert placement.worst_circuit == ("line", 6)  # from bus 7 to bus 1


@pytest.mark.parametrize(
    ("network", "attacked", "scenario", "code"),
    [
        (lambda: nx.Graph([(0, 1), (2, 3)]), [2], {}, "unwatched_island"),
        (grid, [1, 7], {"sensor": "pmu", "signals": "independent"}, "unseen_attack"),
    ],
)
def test_every_function_gives_the_same_reason_for_an_infinite_impact(network, attacked, scenario, code):
    evaluation = gridsec.evaluate_monitors(network(), [0], len(attacked), attackable=attacked, **scenario)
    (reason,) = [note for note in notes_in(evaluation.to_dataset(), "notices") if note.code == code]
    assert ("source_mw" in reason) == ("sensor" in scenario)
    impact = gridsec.attack_impact(network(), [0], attacked, **scenario)
    assert impact.value == np.inf and str(impact).splitlines()[0] == reason
    with pytest.raises(gridsec.GridsecError, match=re.escape(reason)):
        gridsec.worst_signal(network(), [0], attacked, **scenario)
