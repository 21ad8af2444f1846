"""Results print under any encoding, with no work and the same text each time."""

import io
import locale
from contextlib import redirect_stdout

import networkx as nx
import pandapower.networks as pn
import pytest

import gridsec
from gridsec.problem.problem import Problem
from gridsec.runtime.terminal import encodable

NAME = "Łódź Süd Юг 東"


@pytest.fixture(scope="module")
def results():
    net = pn.case9()
    net.bus["name"] = NAME
    return gridsec.place_monitors(net), gridsec.attack_impact(net, [3], [1])


@pytest.mark.parametrize("where", ["stdout", "file"])
@pytest.mark.parametrize("encoding", ["ascii", "cp1250", "cp1251", "cp932", "utf-8"])
def test_to_stdout_and_to_a_file_in_the_locales_encoding(results, encoding, where, monkeypatch):
    placement, impact = results
    monkeypatch.setattr(locale, "getpreferredencoding", lambda _: encoding if where == "file" else "utf-8")
    with (
        io.TextIOWrapper(io.BytesIO(), encoding) as file,
        redirect_stdout(file if where == "stdout" else io.StringIO()),
    ):
        print(placement, impact, f"{placement} {impact}", [placement, impact], file=file)
        file.seek(0)
        text = file.read()
    assert f"{placement.impact:.6g} degree{'²' if encoding == 'utf-8' else '^2'}" in text
    assert ("Łódź" in text, "Юг" in text) == (encoding in ("cp1250", "utf-8"), encoding in ("cp1251", "cp932", "utf-8"))
    assert placement.unit == impact.unit == placement.to_dataset()["impact"].units == "degree²·s"


def test_a_label_that_no_encoding_holds():
    graph = nx.relabel_nodes(nx.path_graph(3), {1: "\udc80"})
    assert "\\udc80" in str(gridsec.place_monitors(graph))


def test_what_the_encoding_has_is_kept():
    assert encodable("Süd Юг 東²", "cp1251") == "S\\xfcd Юг \\u6771^2"


@pytest.mark.parametrize("scenario", [{}, {"sensor": "pmu", "alarm_mw": 1, "alarm_mhz": 50}])
def test_showing_a_placement_does_no_work_and_always_gives_the_same_text(scenario, monkeypatch):
    placement = gridsec.place_monitors(nx.cycle_graph(4), **scenario)
    shown = repr(placement), placement._repr_html_()
    assert "alternatives() lists them" in shown[0]
    assert len(placement.alternatives()) == 3
    monkeypatch.setattr(Problem, "engine", property(lambda _: pytest.fail("showing a result made an engine")))
    assert (repr(placement), placement._repr_html_()) == shown


def test_notices_and_assumptions_are_plain_strings(results):
    for result in results:
        assert {type(sentence) for sentence in (*result.assumptions, *result.notices)} == {str}
