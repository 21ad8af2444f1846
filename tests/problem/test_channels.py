"""PMUs as they are wired: the keyword ``channels``, against a dense sweep and against what means the same."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import xarray as xr
from command_line import answer, run
from full_grids import bundled
from scipy.optimize import linprog

import gridsec
from gridsec.grid.schema import notes_in
from gridsec.problem.problem import Problem

BANDS = [(0.2, 0.8), (0.8, 2.0)]
ROWS = [
    {"bus": 3, "quantity": "mhz", "alarm": 12.5},
    {"bus": 3, "quantity": "mw", "to_bus": 4, "low_hz": 0.2, "high_hz": 0.8, "alarm": 1.5},
    {"bus": 3, "quantity": "mw", "circuit": "line 8"},
    {"bus": 7, "quantity": "mw", "to_bus": 1, "low_hz": 0.8, "high_hz": 2.0, "alarm": 0.75},
]


@cache
def case9():
    return gridsec.load("case9")


def evaluated(channels, monitors=(3, 7), network=None, **keywords):
    network = case9() if network is None else network
    return gridsec.evaluate_monitors(network, monitors, sensor="pmu", channels=channels, **keywords)


def impact(channels, monitors=(3, 7), network=None, attacked=(5,), **keywords):
    network = case9() if network is None else network
    return gridsec.attack_impact(network, monitors, attacked, sensor="pmu", channels=channels, **keywords).value


def codes(placement):
    return [note.code for note in notes_in(placement.to_dataset(), "notices")]


def test_each_row_listens_with_its_own_alarm_and_in_its_own_band():
    attacked = 5
    sweeps = [gridsec.frequency_response(case9(), attacked, np.linspace(*band, 400)) for band in BANDS]
    flow = np.vstack([sweep.flow.values[:, :, 0] for sweep in sweeps]).T
    frequency = np.vstack([sweep.frequency.values for sweep in sweeps]).T
    slow, fast = np.repeat(np.eye(2), 400, axis=1)
    heard = [flow[1] / 1.5 * slow, flow[6] / 0.75 * fast]
    heard += [channel * band for channel in (frequency[3] / 12.5, flow[8] / 4) for band in (slow, fast)]
    best = [-linprog(-(swing**2), np.square(heard), np.ones(len(heard))).fun for swing in flow]
    assert impact(ROWS, attacked=[attacked], alarm_mw=4) == pytest.approx(np.sqrt(max(best)), rel=2e-3)


def test_a_mapping_is_a_table_with_frequency_voltage_and_both_powers():
    rows = [{"bus": 3, "quantity": quantity} for quantity in ("mhz", "pu")]
    rows += [{"bus": 3, "quantity": quantity, "to_bus": 4} for quantity in ("mw", "mvar")]
    expected = impact(rows, injection="pq", attacked=[0])
    assert expected > 1.05 * impact(None, injection="pq", attacked=[0])
    for circuits in ([("line", 1)], ("line", 1), "line 1", ["Line:1"]):
        assert impact({3: circuits}, injection="pq", attacked=[0]) == expected


def test_a_graphs_edge_is_a_circuit():
    keywords = {"network": nx.cycle_graph(6), "monitors": [0], "attacked": [2], "alarm_mw": 1, "alarm_mhz": np.inf}
    expected = impact([{"bus": 0, "quantity": "mw", "to_bus": 5}], **keywords)
    assert expected > 1.05 * impact(None, **keywords)
    assert impact({0: [(5, 0)]}, **keywords) == expected
    assert impact([{"bus": 0, "quantity": "mw", "circuit": "0:5"}], **keywords) == expected


def test_buses_with_rows_are_installed_unless_that_is_given():
    keywords = {"sensor": "pmu", "channels": ROWS}
    assert gridsec.place_monitors(case9(), 1, **keywords).installed == (3, 7)
    placement = gridsec.place_monitors(case9(), 1, installed=[0], candidates=[7], **keywords)
    assert (placement.installed, placement.buses) == ((0,), (0, 7))
    assert placement.impact == pytest.approx(evaluated(ROWS, [0, 7]).impact, rel=1e-3)
    assert "wired_buses_without_pmu" in codes(placement)
    assert impact(ROWS, [5]) == pytest.approx(impact(None, [5], band=BANDS), rel=1e-4)


def test_circuits_in_installed_get_a_warning():
    with pytest.warns(gridsec.GridsecWarning, match="channels"):
        gridsec.place_monitors(case9(), 1, sensor="pmu", installed={3: [("line", 1)]})


def test_only_an_alarm_of_its_own_makes_a_voltage_row_listen():
    rows = [{"bus": 3, "quantity": "mhz"}, {"bus": 3, "quantity": "pu"}]
    silent = evaluated(rows, [3])
    assert "rows_without_alarm" in codes(silent)
    assert silent.to_dataset().attrs["operating_point"] == "flat"
    assert "rows_without_alarm" not in codes(evaluated({3: []}, [3]))
    listening = evaluated([rows[0], rows[1] | {"alarm": 1e-4}], [3])
    assert listening.to_dataset().attrs["operating_point"] == "power_flow"
    assert listening.impact == pytest.approx(evaluated(rows, [3], alarm_pu=1e-4).impact, rel=1e-4)


def test_the_tables_alarms_serve_where_every_keyword_is_off():
    off = {"alarm_mw": np.inf, "alarm_mhz": np.inf}
    assert impact([ROWS[0]], [3], **off) == pytest.approx(impact(None, [3], **off | {"alarm_mhz": 12.5}), rel=1e-4)


@pytest.mark.parametrize("keywords", [{}, {"injection": "pq"}, {"signals": "independent", "n_attacked": 2}])
def test_a_pmu_that_is_deaf_is_as_none(keywords):
    deaf = [{"bus": 3, "quantity": "mhz", "alarm": np.inf}]
    keywords = keywords | {"attackable": [1, 4, 8]}
    assert evaluated(deaf, [3], **keywords).impact == np.inf
    assert evaluated(deaf, **keywords).impact == pytest.approx(evaluated(None, [7], **keywords).impact, rel=1e-3)


def test_a_budget_curve_may_start_with_an_infinite_impact():
    curve = gridsec.budget_curve(case9(), 1, sensor="pmu", channels=ROWS[3:], band=BANDS)
    assert curve.impact.values[0] == np.inf
    assert curve.impact.values[1] < np.inf


def test_the_scenario_is_a_snapshot_and_the_rows_are_stored(tmp_path):
    path = tmp_path / "channels.csv"
    pd.DataFrame(ROWS).to_csv(path)
    placement = evaluated(path)
    path.unlink()
    assert gridsec.evaluate_monitors(pn.case9(), [3, 7], **placement.scenario).impact == pytest.approx(placement.impact)
    placement.to_dataset().to_netcdf(tmp_path / "result.nc")
    assert json.loads(xr.load_dataset(tmp_path / "result.nc").attrs["channels"]) == ROWS
    assert evaluated({3: "line 1"}).scenario["channels"] == {3: [("line", 1)]}


def test_an_outage_takes_its_channel_away_and_conditions_share_the_rows():
    net = pn.case9()
    net.line.loc[1, "in_service"] = False
    wiring = {3: [("line", 1), ("line", 0)]}
    after = impact({3: [("line", 0)]}, network=net, attacked=[4])
    worst = max(after, impact(wiring, attacked=[4]))
    study = gridsec.outage_study(case9(), [3, 7], sensor="pmu", channels=wiring, outages=[("line", 1)], attackable=[4])
    assert study.impact.values[1] == pytest.approx(after, rel=1e-3)
    assert impact(wiring, network=[net, case9()], attacked=[4]) == pytest.approx(worst, rel=1e-3)


def test_a_sensitivity_scales_the_tables_alarms():
    problem = Problem.of(case9(), {"sensor": "pmu", "channels": ROWS, "alarm_mhz": np.inf})
    varied = next(each for each in problem.sensor.variations() if each.factor == 3)
    assert [row.get("alarm") for row in varied.sensor.keywords()["channels"]] == [37.5, 1.5, None, 0.75]


def test_a_sweep_over_wirings_runs_on_workers():
    wirings = [{3: []}, pd.DataFrame(ROWS)]
    with ThreadPoolExecutor(1) as pool:
        keywords = {"monitors": [3, 7], "attacked": [5], "sensor": "pmu", "executor": pool}
        study = gridsec.sweep(gridsec.attack_impact, case9(), {"channels": wirings}, **keywords)
    assert study.impact.values == pytest.approx([impact(wiring) for wiring in wirings])


def test_a_stored_signal_replays_with_its_channels(tmp_path):
    grid = bundled("kundur")
    rows = [
        {"bus": 7, "quantity": "mhz", "alarm": 0.5},
        {"bus": 7, "quantity": "mw", "to_bus": 8, "ckt": 2, "alarm": 1},
    ]
    gridsec.worst_signal(grid, [7], [1], sensor="pmu", band=(1.5, 2), channels=rows).to_netcdf(tmp_path / "signal.nc")
    replayed = gridsec.replay(grid, xr.load_dataset(tmp_path / "signal.nc"))
    assert replayed.linear_alarm_share.item() == pytest.approx(0.99, abs=0.01)
    assert replayed.alarm_share.item() == pytest.approx(0.99, abs=0.05)


@pytest.mark.parametrize(
    ("row", "named"),
    [
        ({"bus": 99, "quantity": "mhz"}, "'99'"),
        ({"bus": 3, "quantity": "watt"}, "'watt'"),
        ({"bus": 3, "quantity": "kv"}, "recording"),
        ({"bus": 3, "quantity": "mw"}, "names none"),
        ({"bus": 3, "quantity": "pu", "to_bus": 4}, "at the bus"),
        ({"bus": 3, "quantity": "mw", "circuit": "line 77"}, "'line 77'"),
        ({"bus": 3, "quantity": "mw", "circuit": "line 5"}, "not at bus 3"),
        ({"bus": 3, "quantity": "mw", "to_bus": 7}, "from bus 3 to bus 7"),
        ({"bus": 3, "quantity": "mw", "to_bus": 4, "circuit": "line 0"}, "line 0 does not go"),
        ({"bus": 3, "quantity": "mw", "to_bus": 4, "ckt": 2}, "no PSS/E identifiers"),
        ({"bus": 3, "quantity": "mw", "circuit": "line 1", "alarm": 2}, "row 1 and"),
        ({"bus": 3, "quantity": "pu", "alarm": 0}, "above 0"),
        ({"bus": 3, "quantity": "pu", "low_hz": 0.2}, "only one"),
        ({"bus": 3, "quantity": "pu", "low_hz": 0.5, "high_hz": 1}, "overlap"),
        ({"bus": 3, "quantity": "pu", "low_hz": 2, "high_hz": 3}, "not among"),
    ],
)
def test_a_faulty_row_is_named(row, named):
    with pytest.raises(gridsec.GridsecError, match="row 4") as error:
        impact([*ROWS, row], band=BANDS)
    assert named in str(error.value)


def test_channels_belong_to_pmus():
    with pytest.raises(gridsec.GridsecError, match="sensor='pmu'"):
        gridsec.place_monitors(case9(), channels=ROWS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_as_people_save_it(tmp_path, encoding):
    lines = [
        "PMUs Süd",
        "",
        "Bus;Quantity;Circuit;To Bus;Low Hz;High Hz;Alarm;Column",
        "3;mHz;;;;;12,5;F 1",
        ";;;;;;;",
        " 3 ;MW;;4,0;0,2;0,8;1,5;",
        "3;MW;LINE:8;;;;;",
        "7;mw;;1;0,8;2;0,75;",
    ]
    (tmp_path / "saved.csv").write_bytes("\r\n".join(lines).encode(encoding))
    assert evaluated(tmp_path / "saved.csv", attackable=[5]).scenario["channels"] == ROWS


# Circuits by PSS/E's identifiers.


@pytest.fixture(scope="module")
def substation(tmp_path_factory):
    """A ring with the three-winding transformer 3-5-6, and three unequal lines between buses 3 and 4."""
    text = (Path(__file__).parents[1] / "adapters" / "inputs" / "three_winding_restart.raw").read_text()
    lines = "3,4,'02',0.01,0.3,0.02,200,200,200,0,0,0,0,1\n4,3,'A ',0.01,0.5,0.02,200,200,200,0,0,0,0,1\n"
    path = tmp_path_factory.mktemp("raw") / "substation.raw"
    path.write_text(text.replace("0 / END OF BRANCH DATA", f"{lines}0 / END OF BRANCH DATA"))
    with pytest.warns(gridsec.GridsecWarning):  # the further lines change the stored power flow
        gridsec.load(path).to_netcdf(path.with_suffix(".nc"))
    return path.with_suffix(".nc")


def one_flow(grid, bus, attacked=3, **cells):
    rows = [{"bus": bus, "quantity": "mhz", "alarm": 500}, {"bus": bus, "quantity": "mw", **cells}]
    return impact(rows, [bus], grid, [attacked], band=(0.5, 0.6))


def test_a_stored_grid_knows_its_parallel_circuits_by_ckt(substation):
    grid = gridsec.load(substation)
    by_label = {index: one_flow(grid, 4, circuit=("line", index)) for index in (3, 5, 6)}
    assert by_label[6] / by_label[3] == pytest.approx(0.5 / 0.12, rel=1e-3)
    for ckt, index in [(1.0, 3), ("'1 '", 3), ("02", 5), (2, 5), ("a", 6)]:
        assert one_flow(grid, 4, to_bus=3, ckt=ckt) == by_label[index]
    with pytest.raises(gridsec.GridsecError, match=r"row 1: 3 circuits .*ckt A"):
        one_flow(grid, 4, to_bus=3)
    with pytest.raises(gridsec.GridsecError, match=r"row 1: .* the ckt '3'"):
        one_flow(grid, 4, to_bus=3, ckt=3)
    with pytest.raises(gridsec.GridsecError, match=r"row 1: .*no PSS/E identifiers"):
        one_flow(grid.assign(branch_name=grid.branch_name.str.slice(0, 0)), 4, to_bus=3, ckt=1)


def test_a_winding_goes_by_either_other_terminal(substation):
    grid = gridsec.load(substation)
    winding = one_flow(grid, 3, 5, circuit="trafo3w 2")
    assert winding == one_flow(grid, 3, 5, to_bus=5) == one_flow(grid, 3, 5, to_bus=6, ckt=1)
    assert one_flow(grid, 6, 5, to_bus=3) > 2 * winding  # no power leaves by the third winding


def test_a_fused_bus_stands_for_its_node():
    net = pn.case9()
    other = pp.create_bus(net, 345.0)
    pp.create_switch(net, 3, other, "b")
    grid = gridsec.from_pandapower(net)
    assert one_flow(grid, other, to_bus=4) == one_flow(grid, 3, to_bus=4)
    assert one_flow(grid, 4, to_bus=other) == one_flow(grid, 4, to_bus=3)


def test_two_wired_pmus_that_a_switch_joins_in_one_season_cannot_be_lost_one_by_one():
    nets = {"open": pn.case9(), "closed": pn.case9()}
    for key, net in nets.items():
        other = pp.create_bus(net, 345.0)
        net.line.loc[8, "to_bus"] = other
        pp.create_switch(net, 3, other, "b", closed=key == "closed")
    keywords = {"sensor": "pmu", "attackable": [5], "lost_monitors": 1}
    with pytest.raises(gridsec.GridsecError, match="'closed', closed switches join buses 3 and 9"):
        gridsec.evaluate_monitors(nets, [3, 9], channels={3: [("line", 1)], 9: [("line", 8)]}, **keywords)
    with pytest.raises(gridsec.GridsecError, match="join buses 3 and 9"):
        gridsec.evaluate_monitors(nets, [3, 9], **keywords).channels()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_the_table_to_start_from_is_that_of_fully_wired_pmus(substation, tmp_path, suffix):
    path = tmp_path / f"channels{suffix}"
    path.write_bytes(b"edited")
    assert run("channels", substation, "--at", "3,4", "-o", path).code == 0
    assert b"edited" in [other.read_bytes() for other in tmp_path.iterdir()]
    asked = ("evaluate", substation, "--sensor", "pmu", "--injection", "pq", "--at", "3,4", "--attackable", "5,7")
    assert answer(*asked, "--channels", path)["impact"] == pytest.approx(answer(*asked)["impact"], rel=1e-6)
    assert "would be lost" in run(*asked, "--channels", path, "-o", path).err


def test_one_attack_and_its_signal_tell_of_forgotten_pmus_and_of_a_band_past_the_model():
    keywords = {"sensor": "pmu", "channels": {3: [("line", 8)]}, "band": [(1, 2), (2, 4)]}
    signal = gridsec.worst_signal(case9(), [5], [4], **keywords)
    notes = {note.code: note for note in notes_in(signal, "notices")}
    told = {str(notes["wired_buses_without_pmu"]), str(notes["band_beyond_phasors"])}
    assert told <= set(gridsec.attack_impact(case9(), [5], [4], **keywords).notices)


def test_an_edge_can_be_wired_where_a_label_holds_a_colon():
    keywords = {"alarm_mw": 1, "alarm_mhz": np.inf}
    graph = gridsec.to_networkx(gridsec.load("paper14"))
    expected = evaluated({9: [(9, 4)]}, [9], graph, **keywords).impact
    renamed = nx.relabel_nodes(graph, {4: "feeder:4"})
    assert evaluated({9: [(9, "feeder:4")]}, [9], renamed, **keywords).impact == pytest.approx(expected, rel=1e-3)


def test_a_wrong_bus_in_many_rows_does_not_hide_the_next_mistake():
    rows = [{"bus": 99, "quantity": "mw", "to_bus": far} for far in range(12)] + [{"bus": 77, "quantity": "mhz"}]
    with pytest.raises(gridsec.GridsecError, match=r"(?s)2 problems.*10 more.*99.*77"):
        gridsec.evaluate_monitors(gridsec.load("case9"), [3], sensor="pmu", channels=rows)
