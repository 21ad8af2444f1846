"""The report for one operator's own area."""

import html
import re
import time

import pandapower.networks
import pytest

import gridsec
from gridsec.grid.circuits import Route
from gridsec.report import data_errors, studies
from gridsec.report.page import make_report
from gridsec.report.wiring import needed_in_short
from gridsec.runtime.deadline import give_up_if_late
from gridsec.studies.variations import variations

SCENARIO = {"sensor": "pmu", "area": [3, 4, 5, 8], "channels": {3: [("line", 1)]}, "band": [(0.2, 1), (1, 2)]}


@pytest.fixture(scope="module")
def net():
    return pandapower.networks.case9()


@pytest.fixture(autouse=True)
def few_studies(monkeypatch):
    """Leaves out the studies that these tests do not read, and all machine data but one factor."""

    def fail(*arguments, **keywords):
        raise gridsec.GridsecError("it is not wanted")

    for name in ("compare", "budget_curve", "sensitivity_of", "worst_signal", "swaps_of"):
        monkeypatch.setattr(studies, name, fail)
    kept = ("h_s × 2", "other reactances, draw 1", "alarm_mhz × 10")
    monkeypatch.setattr(data_errors, "variations", lambda *both: [v for v in variations(*both) if v.name in kept])


def part(page, key):
    return re.search(rf'<(article|section)[^>]* id="{key}">(.*?)</\1>', page, re.DOTALL)[2]


def text(page, key):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", part(page, key))).split())


def rows(page, key):
    found = [re.findall("<td[^>]*>(.*?)</td>", row) for row in re.findall("<tr>(.*?)</tr>", part(page, key))]
    return [list(map(html.unescape, cells)) for cells in found]


def test_the_first_screen_has_the_wiring_the_coverage_and_the_range(net, tmp_path):
    placement = gridsec.write_report(net, tmp_path / "page.html", 2, **SCENARIO)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")

    # Wired as the page says, the PMUs keep the impact.
    def line(bus, far):
        return "line", int(net.line.index[net.line.from_bus.isin([bus, far]) & net.line.to_bus.isin([bus, far])][0])

    listed = {int(row[0]): re.findall(r"\d+", row[-1]) for row in rows(page, "install")}
    wiring = SCENARIO["channels"] | {bus: [line(bus, int(far)) for far in fars] for bus, fars in listed.items()}
    as_listed = SCENARIO | {"channels": wiring}
    assert sorted(wiring) == sorted(placement.buses)
    assert gridsec.evaluate_monitors(net, placement.buses, **as_listed).impact <= 1.01 * placement.impact
    n_needed = sum(map(len, listed.values()))
    assert sum(row[-1] == "MW" for row in rows(page, "wiring")) == n_needed < 6
    assert [row[-1] for row in rows(page, "installed")] == ["mHz, pu", "MW, Mvar", "not wired", "not wired"]

    coverage = text(page, "coverage")
    n_circuits = (net.line.from_bus.isin(SCENARIO["area"]) | net.line.to_bus.isin(SCENARIO["area"])).sum()
    assert f"the {n_circuits} circuits" in coverage and "0.2 to 1 and 1 to 2 Hz" in coverage
    assert "1 of 3 circuits" in coverage

    machines = gridsec.machine_table(net)
    heavy = gridsec.from_pandapower(net, machines=machines.assign(h_s=2 * machines.h_s))
    table = {row[0]: list(map(float, row[1:])) for row in rows(page, "data-errors")}
    assert len(table) == 3  # another alarm is no error in the grid's data
    expected = [gridsec.evaluate_monitors(heavy, placement.buses, **each).impact for each in (SCENARIO, as_listed)]
    assert table["Inertia × 2"] == pytest.approx(expected, rel=7e-3)
    ranges = [list(map(float, pair)) for pair in re.findall(r"from (\S+) to (\S+) MW", text(page, "errors"))]
    assert ranges == [[min(column), max(column)] for column in zip(*table.values(), strict=True)]
    assert page.count('aria-label="Bus ') == 8  # bus 1 is beyond the ties


def test_a_parallel_circuit_is_named_by_its_identifier_or_else_its_element():
    circuits = {
        Route(("line", 1), 20, "1"): False,
        Route(("line", 2), 20, "2"): True,
        Route(("line", 3), 30, "1"): True,
        Route(("trafo", 4), 40): True,
        Route(("trafo", 5), 40): False,
    }
    assert " ".join(needed_in_short(circuits).split()) == "20 (ckt 2), 30, 40 (trafo 4)"


def test_the_page_says_where_the_time_ran_out(net, monkeypatch):
    def endless():
        for _ in range(3000):
            give_up_if_late()
            time.sleep(0.01)

    monkeypatch.setattr(data_errors, "variations", lambda *both: [v._replace(pose=endless) for v in variations(*both)])
    page = make_report(net, n_monitors=1, section_time=1e-6, **SCENARIO).page
    assert "no shorter wiring list. It took longer" in text(page, "install")
    assert [row[-1] for row in rows(page, "install")] == ["all"]
    assert "not known. The time ran out" in text(page, "errors")


def test_with_no_area_neither_study_is_made(net, monkeypatch):
    for name in ("wiring_of", "data_errors"):
        monkeypatch.setattr(studies, name, lambda *_, **__: pytest.fail("the report would be slower"))
    page = make_report(
        net, n_monitors=1, sensor="pmu", attackable=[4], candidates=[3], alarm_mw=1e5, alarm_mhz=1e5
    ).page
    assert 'id="coverage"' not in page
    assert "unseen" in rows(page, "buses")[0] + rows(page, "buses")[1] and "whole load" in text(page, "buses")
