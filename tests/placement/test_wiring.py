"""The wiring list, passed back as ``channels`` and against brute force."""

from functools import cache
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from command_line import answer, run

import gridsec


@cache
def case9():
    return gridsec.load("case9")


def with_a_coupler():
    """Two operating conditions, in one of which a switch joins bus 3 to a further bus."""
    split = pn.case9()
    other = pp.create_bus(split, 345.0)
    split.line.loc[8, "to_bus"] = other
    joined = pn.case9()
    joined.bus, joined.line = split.bus, split.line
    pp.create_switch(joined, 3, other, "b")
    return {"split": split, "joined": joined}


def kept(network, placement, rows):
    return gridsec.evaluate_monitors(network, placement.buses, **placement.scenario | {"channels": rows}).impact


@pytest.mark.parametrize(
    "keywords",
    [
        {"injection": "pq", "band": [(0.2, 1), (1, 2)], "alarm_mw": [4, 2]},
        {"lost_monitors": 1},
        {"outages": [("line", 1), ("line", 5)]},
        {"channels": {3: [("line", 1)]}},
        {"alarm_mhz": np.inf, "installed": [0, 1, 2]},
        {"network": with_a_coupler, "installed": [3]},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_the_needed_rows_alone_keep_the_impact(keywords):
    keywords = dict(keywords)
    network = keywords.pop("network", case9)()
    placement = gridsec.place_monitors(network, 3, sensor="pmu", candidates=[4, 5, 6, 7, 8], **keywords)
    table = placement.channels()
    assert not table.needed.all()
    assert set(table.bus[table.needed]) == set(placement.buses)
    assert set(table.bus[table.installed]) == set(placement.installed)
    assert table.needed[table.installed].all()
    assert kept(network, placement, table[table.needed]) / 1.0001 <= table.attrs["impact"] <= 1.01 * placement.impact
    assert kept(network, placement, table) == pytest.approx(placement.impact, rel=1e-3)


def test_no_fewer_circuits_would_do():
    graph = nx.cycle_graph(7)
    graph.add_edge(0, 2)
    placement = gridsec.evaluate_monitors(graph, [0, 3], sensor="pmu", alarm_mw=1, alarm_mhz=np.inf)
    table = placement.channels()
    flows = table.index[table.quantity == "mw"]
    n_needed = table.needed[flows].sum()
    assert 1 < n_needed < len(flows)
    for fewer in combinations(flows, n_needed - 1):
        assert kept(graph, placement, table.drop(flows.difference(fewer))) > 1.005 * placement.impact


def test_single_channels_are_spared_where_no_circuit_can_be():
    placement = gridsec.evaluate_monitors(case9(), [0, 1, 2], sensor="pmu", alarm_mhz=1e4)
    table = placement.channels()
    assert table.quantity[table.needed].tolist() == ["mw"] * 3
    assert kept(case9(), placement, table[table.needed]) <= 1.01 * placement.impact


def test_an_mvar_alarm_stays_if_it_alone_linearises_the_grid():
    rows = [{"bus": 3, "quantity": "mhz"}, {"bus": 3, "quantity": "mvar", "to_bus": 4, "alarm": 1e4}]
    placement = gridsec.place_monitors(case9(), 2, sensor="pmu", channels=rows, installed=[], candidates=[3, 7])
    table = placement.channels()
    assert kept(case9(), placement, table[table.needed]) == pytest.approx(placement.impact, rel=0.01)


def test_there_is_no_list_without_pmus_a_finite_impact_or_time():
    with pytest.raises(gridsec.GridsecError, match="sensor='pmu'"):
        gridsec.place_monitors(case9()).channels()
    with pytest.raises(gridsec.GridsecError, match="finite"):
        gridsec.evaluate_monitors(
            case9(), [3], sensor="pmu", injection="pq", channels={3: []}, alarm_pu=np.inf
        ).channels()
    with pytest.raises(gridsec.GridsecError, match="time_limit"):
        gridsec.evaluate_monitors(case9(), [3, 7], sensor="pmu").channels(time_limit=1e-9)
    assert "--sensor" in run("place", "case9", "--wiring").err


def test_the_command_prints_the_list_and_its_workbook_can_be_passed_back(tmp_path):
    path = tmp_path / "result.xlsx"
    asked = ("case9", "--sensor", "pmu", "--at", "3,5,7")
    printed = run("evaluate", *asked, "--wiring", "-o", path).out
    sheet = pd.read_excel(path, "wiring")
    listed = [line for line in printed.partition("Circuit to measure")[2].splitlines() if "line" in line]
    assert len(listed) == (sheet.needed & (sheet.quantity == "mw")).sum() > 0
    again = answer("evaluate", *asked, "--channels", path)
    first = answer("evaluate", *asked, "--wiring")
    assert again["impact"] == pytest.approx(first["impact"])
    assert [row["needed"] for row in first["wiring"]] == sheet.needed.tolist()


def test_two_files_that_number_their_lines_differently_share_one_row_for_each(tmp_path):
    lines = (Path(__file__).parents[1] / "adapters" / "inputs" / "ring.raw").read_text().splitlines(keepends=True)
    (tmp_path / "a.raw").write_text("".join(lines))
    last = lines.index("0 / END OF BRANCH DATA\n")
    lines[last - 4 : last] = lines[last - 1 : last - 5 : -1]
    (tmp_path / "b.raw").write_text("".join(lines))
    grids = [gridsec.load(tmp_path / name) for name in ("a.raw", "b.raw")]
    placement = gridsec.evaluate_monitors(grids, [3], sensor="pmu")
    table = placement.channels()
    assert sorted(table.to_bus.dropna()) == [2, 4]
    for grid in grids:
        assert kept(grid, placement, table[table.needed]) == pytest.approx(placement.impact, rel=0.01)
