"""The control room's question with every option, against enumeration, and its keywords' checks."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pmu_oracles
import pytest
from networks import mixed_graph

import gridsec

ALARMS = {"alarm_mw": 1.0, "alarm_mhz": 800.0}
load = cache(gridsec.load)


def ring():
    graph = mixed_graph(7, 6)
    graph.add_edges_from([(0, 5), (2, 4)], weight=2.0)
    return graph


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"n_attacked": 2, "attackable": [0, 2, 3, 5], "exposure": {2: 0.3}, "source_mw": 6.0},
        {"lost_monitors": 1, "weight": {1: 5.0, 4: 0.0}},
        {"outages": [(0, 5)], "band": (0.05, 0.7), "alarm_mw": dict(enumerate([1, 2, np.inf, 0.5, 1, 3]))},
    ],
    ids=str,
)
def test_options_agree_with_enumeration(keywords):
    scenario = ALARMS | keywords
    impacts = pmu_oracles.enumerated(ring(), list(combinations(range(6), 2)), **scenario)
    placement = gridsec.place_monitors(ring(), 2, sensor="pmu", **scenario)
    assert placement.status == "optimal"
    assert placement.impact == pytest.approx(min(impacts.values()), rel=2e-3)
    assert impacts[placement.buses] <= placement.impact * (1 + 1e-9)

    if not keywords:
        cost = dict(enumerate([1, 3, 2, 2, 1, 4]))
        priced = gridsec.place_monitors(
            ring(), cost=cost, budget=2, candidates=[1, 2, 3, 5], installed=[0], sensor="pmu", **ALARMS
        )
        assert priced.impact == pytest.approx(min(impacts[0, 2], impacts[0, 3]), rel=2e-3)
        central = gridsec.place_monitors(ring(), 2, method="degree", sensor="pmu", **ALARMS)
        assert central.impact == pytest.approx(impacts[central.buses], rel=2e-3)


def test_an_island_with_no_pmu_is_infinite_unless_the_source_is_limited():
    graph = nx.disjoint_union(ring(), nx.path_graph(2))
    assert gridsec.evaluate_monitors(graph, [0], sensor="pmu", **ALARMS).impact == np.inf
    limited = gridsec.attack_impact(graph, [0], [6], sensor="pmu", source_mw=2, **ALARMS)
    assert limited.value == pytest.approx(
        pmu_oracles.swept_impact(nx.path_graph(2), [], [0], source_mw=2, **ALARMS), rel=1e-3
    )
    placement = gridsec.place_monitors(graph, sensor="pmu", **ALARMS)
    assert (placement.status, sum(bus >= 6 for bus in placement.buses), len(placement.buses)) == ("optimal", 1, 2)


def test_a_circuit_is_one_of_several_in_parallel():
    doubled, apart = pn.case9(), pn.case9()
    doubled.line.loc[1, "parallel"] = 2
    apart.line.loc[9] = apart.line.loc[1]
    for point in ("flat", "power_flow"):
        grids = [gridsec.from_pandapower(net, operating_point=point) for net in (doubled, apart)]
        first, second = (gridsec.evaluate_monitors(grid, [3], sensor="pmu").impact for grid in grids)
        assert first == pytest.approx(second, rel=1e-4)
    first, second = (
        gridsec.evaluate_monitors(net, [3], sensor="pmu", outages=[("line", 1)]).impact for net in (doubled, apart)
    )
    assert first == pytest.approx(second, rel=1e-4)


def test_the_result_names_the_circuit_the_tone_and_the_source():
    placement = gridsec.evaluate_monitors(load("case39"), [15], sensor="pmu", alarm_mhz=np.inf, attackable=[35])
    response = gridsec.frequency_response(load("case39"), 35, placement.worst_hz).flow[0, :, 0]
    worst = int(response.values.argmax())
    assert placement.worst_circuit == (
        load("case39").branch_table[worst].item(),
        load("case39").branch_index[worst].item(),
    )
    assert placement.worst_source_mw * response[worst] == pytest.approx(placement.impact, rel=0.1)
    assert f"{placement.worst_hz:.3g} Hz" in str(placement)
    assert pickle.loads(pickle.dumps(placement)) == placement
    assert placement.to_dataset()["worst_hz"] == placement.worst_hz
    paper = gridsec.evaluate_monitors(load("case9"), [3])
    assert (paper.worst_circuit, paper.worst_hz, paper.worst_source_mw) == (None, None, None)


def test_a_worst_source_at_the_edge_of_the_band_gets_a_notice():
    def judged(band):
        placement = gridsec.evaluate_monitors(load("case9"), [3], sensor="pmu", band=band)
        return placement, [notice for notice in placement.notices if "edge of the band" in notice]

    whole, notices = judged((0.1, 2.0))
    assert not notices
    below, above = round(0.98 * whole.worst_hz, 2), round(1.02 * whole.worst_hz, 2)
    for band, words in [
        ((below - 0.02, below), f"{below} Hz. A faster"),
        ((above, above + 0.02), f"{above} Hz. A slower"),
    ]:
        part, notices = judged(band)
        assert part.impact < whole.impact
        assert len(notices) == 1 and words in notices[0]


def test_notices_and_assumptions():
    free = gridsec.evaluate_monitors(load("case39"), [15], sensor="pmu", attackable=[1])
    assert any("no load and no plant" in notice and "source_mw" in notice for notice in free.notices)
    assert any("twice as much" in notice and "dynamics='full'" in notice for notice in free.notices)
    assert all(any(word in each for each in free.assumptions) for word in ("10 MW RMS", "5 mHz", "0.1 to 2 Hz"))
    limited = gridsec.evaluate_monitors(load("case39"), [15], sensor="pmu", source_mw=50, exposure="load", band=(1, 5))
    assert not any("worst source swings" in notice for notice in limited.notices)
    assert any("phasor model" in notice for notice in limited.notices)
    assert gridsec.evaluate_monitors(load("case9"), [3], sensor="pmu").to_dataset().attrs["alarm_mw"] == pytest.approx(
        3.15
    )


def test_the_answer_does_not_depend_on_the_workers():
    with ThreadPoolExecutor(2) as executor:
        remote = gridsec.place_monitors(load("case57"), 4, sensor="pmu", executor=executor)
    assert remote == gridsec.place_monitors(load("case57"), 4, sensor="pmu")


def test_a_search_that_is_cut_short_has_honest_bounds():
    optimum = gridsec.place_monitors(load("case57"), 4, sensor="pmu")
    stopped = gridsec.place_monitors(load("case57"), 4, sensor="pmu", time_limit=1e-6)
    assert (stopped.status, len(stopped.buses)) == ("time_limit", 4)
    assert 0 < stopped.lower_bound <= optimum.impact <= stopped.impact


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"band": (1, 1)}, "band is empty"),
        ({"band": (2, 0.1)}, "band is reversed"),
        ({"band": ()}, "band must be the lowest and the highest"),
        ({"band": "0.1,2"}, "band must be the lowest and the highest"),
        ({"band": (0, 2)}, "lowest frequency of band must be"),
        ({"band": (0.1, np.nan)}, "highest frequency of band must be"),
        ({"alarm_mw": 0}, "alarm_mw must be a number above 0"),
        ({"alarm_mhz": np.nan}, "alarm_mhz must be a number above 0"),
        ({"alarm_mw": {3: np.nan}}, "alarm_mw of bus 3"),
        ({"alarm_mw": np.inf, "alarm_mhz": np.inf}, "no PMU ever triggers"),
        ({"source_mw": -1}, "source_mw must be"),
        ({"threshold": 1}, "threshold belongs to sensor='angle' or 'frequency'.*alarm_mw"),
        ({"attack_energy": 1}, "attack_energy belongs.*source_mw"),
        ({"stealth": "always"}, "stealth belongs.*band"),
        ({"damage": "flow"}, "damage belongs.*weight"),
        ({"injection": "q"}, "injection='q' is unknown"),
        ({"band": [(0.1, 1), (0.5, 2)]}, "0.1 to 1 Hz and 0.5 to 2 Hz overlap"),
        ({"band": [(0.1, 1), (2,)]}, "or a list of such pairs"),
        ({"band": [(0.1, 1), (1, 2)], "alarm_mw": [1, 2, 3]}, "alarm_mw has 3 values, but band has 2 bands"),
        ({"band": [(0.1, 1), (1, 2)], "alarm_mhz": [1, -2]}, "alarm_mhz must be a number above 0, not -2"),
        ({"band": [(0.1, 1), (1, 2)], "alarm_mw": [1, np.inf], "alarm_mhz": np.inf}, "inf from 1 to 2 Hz"),
        ({"sensor": "angle", "injection": "pq"}, "injection belongs to sensor='pmu'"),
        ({"method": "misdp"}, "method='misdp' cannot be used"),
        ({"sensor": "angle", "alarm_mw": 1}, "alarm_mw belongs to sensor='pmu'.*threshold"),
        ({"sensor": "frequency", "band": (1, 2)}, "band belongs to sensor='pmu'"),
        ({"sensor": "angle", "source_mw": 1}, "source_mw belongs.*attack_energy"),
    ],
    ids=str,
)
def test_a_wrong_keyword_is_named(keywords, message):
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.place_monitors(load("case9"), **{"sensor": "pmu"} | keywords)


def test_what_has_no_default_or_no_meaning_is_refused():
    with pytest.raises(gridsec.GridsecError, match="alarm_mw has no default on a graph"):
        gridsec.place_monitors(ring(), sensor="pmu")
    with pytest.raises(gridsec.GridsecError, match="solver='CLARABEL' cannot be used"):
        gridsec.attack_impact(load("case9"), [0], [1], sensor="pmu", solver="CLARABEL")
    lone = pp.create_empty_network()
    pp.create_ext_grid(lone, pp.create_bus(lone, 110))
    with pytest.raises(gridsec.GridsecError, match="circuits, and the grid has none"):
        gridsec.place_monitors(lone, sensor="pmu")


@pytest.mark.filterwarnings("ignore::gridsec.GridsecWarning", "ignore::DeprecationWarning")
def test_a_source_that_one_pmu_hardly_sees_gets_a_finer_interpolation_and_not_endless_panels():
    placement = gridsec.place_monitors(gridsec.load("case145"), sensor="pmu")
    assert placement.status == "optimal" and placement.impact > 1e6
