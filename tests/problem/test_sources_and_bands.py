"""The keywords for reactive sources, independent sources and several bands, in the functions that take them."""

import json
from functools import cache

import networkx as nx
import numpy as np
import pandapower.networks as pn
import pytest
import xarray as xr
from full_grids import bundled

import gridsec
from gridsec.cli.arguments import band, by_band
from gridsec.grid.schema import notes_in
from gridsec.impact.engine import AttackScenario, Signal, Tones
from gridsec.problem.problem import Problem
from gridsec.search.separation import WorstCase

BANDS = [(0.15, 1.0), (1.0, 3.0)]
WIDE = {"sensor": "pmu", "injection": "pq", "band": BANDS, "alarm_mw": [4, {3: 1.5}]}


@cache
def case9():
    return gridsec.load("case9")


def codes(result, kind):
    return [note.code for note in notes_in(result.to_dataset(), kind)]


def test_p_and_q_linearise_a_net_and_switch_on_two_more_alarms():
    result = gridsec.evaluate_monitors(pn.case9(), [3, 7], sensor="pmu", injection="pq")
    attrs = result.to_dataset().attrs
    assert (attrs["operating_point"], attrs["injection"], attrs["alarm_pu"]) == ("power_flow", "pq", 0.001)
    assert attrs["alarm_mvar"] == attrs["alarm_mw"] / 2
    assert "linearised_for_voltages" in codes(result, "assumptions")
    assert "worst_source_parts" in codes(result, "notices")
    assert "active_power_only" not in codes(result, "notices")


def test_active_power_alone_leaves_them_off_and_points_to_pq():
    result = gridsec.evaluate_monitors(case9(), [3, 7], sensor="pmu")
    attrs = result.to_dataset().attrs
    assert (attrs["operating_point"], attrs["alarm_mvar"], attrs["alarm_pu"]) == ("flat", np.inf, np.inf)
    assert "active_power_only" in codes(result, "notices")
    with_voltage = gridsec.evaluate_monitors(case9(), [3, 7], sensor="pmu", alarm_pu={3: 1e-5})
    assert with_voltage.to_dataset().attrs["operating_point"] == "power_flow"
    assert with_voltage.impact < result.impact / 2


@pytest.mark.parametrize("keywords", [{"injection": "pq"}, {"alarm_mvar": 1}, {"alarm_pu": [np.inf, 0.1]}])
def test_a_graph_has_no_voltages(keywords):
    with pytest.raises(gridsec.GridsecError, match=f"{next(iter(keywords))}.* a graph has neither"):
        gridsec.attack_impact(nx.path_graph(3), [0], [1], sensor="pmu", alarm_mw=1, alarm_mhz=1, band=BANDS, **keywords)


def test_a_model_of_ones_own_has_no_reactive_input():
    own = gridsec.from_state_space(gridsec.state_space(case9()), case9())
    with pytest.raises(gridsec.GridsecError, match="inputs for active power alone"):
        gridsec.attack_impact(own, [3], [4], sensor="pmu", injection="pq")
    with pytest.raises(gridsec.GridsecError, match="no voltage outputs"):
        gridsec.attack_impact(own, [3], [4], sensor="pmu", alarm_pu=0.01)


def test_the_order_of_the_bands_does_not_matter_and_the_scenario_asks_the_same_again():
    result = gridsec.evaluate_monitors(case9(), [3, 7], **WIDE)
    turned = gridsec.evaluate_monitors(case9(), [3, 7], **WIDE | {"band": BANDS[::-1], "alarm_mw": [{3: 1.5}, 4]})
    again = gridsec.evaluate_monitors(case9(), [3, 7], **result.scenario)
    assert result.impact == turned.impact == again.impact
    attrs = turned.to_dataset().attrs
    assert json.loads(attrs["band"]) == [[0.15, 1], [1, 3]]
    first, second = json.loads(attrs["alarm_mw"])
    assert (first, dict(second)[3]) == (4, 1.5)


def test_the_worst_case_over_outages_and_losses_is_that_of_its_parts():
    question = WIDE | {"attackable": [1, 4]}
    net = pn.case9()
    net.line.loc[4, "in_service"] = False
    parts = [
        gridsec.evaluate_monitors(each, left, **question).impact
        for each in (pn.case9(), net)
        for left in ([3, 5], [3, 7], [5, 7])
    ]
    whole = gridsec.evaluate_monitors(case9(), [3, 5, 7], outages=[("line", 4)], lost_monitors=1, **question)
    assert whole.impact == pytest.approx(max(parts), rel=1e-3)


def test_no_notice_where_the_tone_at_the_edge_is_only_a_tie():
    """The line to a bus with no machine carries just what a source there injects, at any frequency."""
    graph = nx.path_graph(3)
    graph.nodes[2]["damping"] = 0
    problem = Problem.of(graph, {"sensor": "pmu", "alarm_mw": 5, "alarm_mhz": np.inf, "source_mw": 1})
    at_edge = Tones(np.array([0.1]), np.array([0]), np.ones((1, 1, 1)), share=np.ones(1), branch=1)
    tie = WorstCase((0,), 1.0, 1.0, AttackScenario((2,)), (0,), (Signal(np.empty(0), tones=at_edge),))
    assert not list(problem.sensor_notices(tie))
    rising = gridsec.evaluate_monitors(case9(), [3], source_mw=0.1, band=(0.5, 0.9), sensor="pmu", attackable=[1])
    assert "tone_at_band_edge" in codes(rising, "notices")


def test_the_flags_take_one_band_or_several():
    assert band("--band", "0.1,2") == band("--band", "0.1-2") == (0.1, 2)
    assert band("--band", "0.15-1, 1-3") == BANDS
    assert (by_band("--alarm-mw", "4"), by_band("--alarm-mw", "4,inf")) == (4, [4, np.inf])
    with pytest.raises(gridsec.GridsecError, match="several bands"):
        band("--band", "0.15,1,3")


def test_the_sources_of_a_signal_are_in_the_users_order():
    question = {"sensor": "pmu", "signals": "independent", "injection": "pq", "source_mw": 30, "band": BANDS}
    one, other = (gridsec.worst_signal(case9(), [3, 7], attacked, **question) for attacked in ([5, 1], [1, 5]))
    assert one["attacked"].values.tolist() == [5, 1]
    xr.testing.assert_allclose(one["signal_mvar"].sortby("attacked"), other["signal_mvar"])
    assert 0.95 < one["share"] < 1
    rms = np.sqrt((one["amplitude"] ** 2 + one["amplitude_mvar"] ** 2).sum("tone") / 2)
    assert rms.max() <= 30
    assert len(gridsec.plot(one).lines) == 4


@pytest.mark.parametrize(
    ("attacked", "keywords"),
    [
        ([2], {"injection": "pq"}),
        ([8, 6], {"signals": "independent", "band": [(0.4, 0.6), (0.9, 1.2)], "alarm_mw": [4, 3]}),
    ],
)
def test_the_worst_signal_holds_in_the_nonlinear_equations(attacked, keywords):
    grid = bundled("kundur")
    signal = gridsec.worst_signal(grid, [7, 9], attacked, sensor="pmu", **keywords)
    replay = gridsec.replay(grid, signal)
    assert replay["damage"].values == pytest.approx(float(signal["impact"]), rel=0.05)
    assert replay["linear_alarm_share"].values == pytest.approx(signal["alarm_share"].values, abs=0.01)
    assert replay["alarm_share"].max() < 1.05
    assert ("signal_mvar" in replay) == ("injection" in keywords)
