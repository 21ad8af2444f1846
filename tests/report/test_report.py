"""The HTML report, as a browser shows it."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
import time
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import pandapower
import pandapower.networks
import pytest
from command_line import AWKWARD_NAME, kite, run, saved

import gridsec
from gridsec.report import sections
from gridsec.report.page import make_report
from gridsec.report.columns import figure

ORDER = ["recommendation", "map", "buses", "comparison", "budget", "sensitivity", "attack", "assumptions"]

# Any load but a data: URL breaks the page's policy, and so is counted. The stray picture shows that it would be.
PROBE = """
<script>
const blocked = [];
document.addEventListener("securitypolicyviolation", event => blocked.push(event.blockedURI));
addEventListener("load", () => setTimeout(() => {
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  document.body.textContent = JSON.stringify({
    blocked,
    bold: all("b").length,
    pictures: all("main img").map(picture => picture.naturalWidth),
    overflow: document.documentElement.scrollWidth > innerWidth,
    sections: Object.fromEntries(all("section").map(section => [section.id, section.innerText])),
    buses: all("#buses tbody tr").map(row => all("td", row).map(cell => cell.textContent)),
  });
}, 100));
</script>
"""
STRAY = '<img src="stray.png">'


@pytest.fixture(scope="module")
def net():
    net = pandapower.networks.case5()
    net.bus["name"] = AWKWARD_NAME
    return net


@pytest.fixture(scope="module")
def page(net, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    pandapower.to_json(net, str(folder / "net.json"))
    with matplotlib.rc_context({"svg.fonttype": "none"}):  # text in place of outlines, so that a test can read it
        result = run("report", folder / "net.json", "-o", folder / "report.html")
    assert (result.code, result.err) == (0, "")
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def shown(page, tmp_path_factory):
    """What Chromium makes of the page."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        assert not os.environ.get("CI"), "CI must have chromium on PATH"
        pytest.skip("there is no chromium on PATH")
    folder = tmp_path_factory.mktemp("browser")
    policy = "default-src 'none'; img-src data:;"
    assert policy in page
    probed = page.replace(policy, f"{policy} script-src 'unsafe-inline';").replace("<title>", f"{PROBE}<title>")
    (folder / "page.html").write_text(probed.replace("</body>", f"{STRAY}</body>"), encoding="utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={folder / 'profile'}",
        "--virtual-time-budget=5000",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    command = [browser, *flags, "--dump-dom", (folder / "page.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def drawings(page):
    return [base64.b64decode(data).decode() for data in re.findall(r"image/svg\+xml;base64,([^\"]+)", page)]


def section(page, key):
    return html.unescape(re.search(rf'<section id="{key}">(.*?)</section>', page, re.DOTALL)[1])


def test_the_page_is_whole_and_loads_nothing(shown, page):
    assert list(shown["sections"]) == ORDER
    assert shown["blocked"] == ["file"]  # the stray picture alone
    assert len(shown["pictures"]) == 5
    assert all(shown["pictures"])
    assert not shown["overflow"]
    assert not any(re.search(r'href="(?!#|data:)', drawing) for drawing in drawings(page))


def test_a_name_stays_text_in_the_page(shown):
    assert shown["bold"] == 0
    assert all(AWKWARD_NAME in shown["sections"][key] for key in ("recommendation", "buses", "attack"))


def test_a_name_stays_text_in_the_plots(page):
    texts = [text.text for drawing in drawings(page) for text in ElementTree.fromstring(drawing).iter() if text.text]
    named = [text for text in texts if "<b>" in text or "Süd" in text]
    assert named
    assert all(AWKWARD_NAME in text for text in named)


def test_the_figures_are_those_of_enumeration(shown, net):
    grid = gridsec.from_pandapower(net)
    impacts = {at: [gridsec.attack_impact(grid, [at], [bus]).value for bus in range(5)] for at in range(5)}
    best = min(impacts, key=lambda at: max(impacts[at]))
    assert f"Put a monitor at bus {best}" in shown["sections"]["recommendation"]
    listed = {int(row[0]): float(row[-1].replace(",", "")) for row in shown["buses"]}
    assert listed == pytest.approx(dict(enumerate(impacts[best])), rel=7e-3)
    assert [int(row[0]) for row in shown["buses"] if "monitor" in row[2]] == [best]
    ac = gridsec.evaluate_monitors(gridsec.from_pandapower(net, operating_point="power_flow"), [best])
    assert f"the flat choice has an impact of {ac.impact:.4g}" in shown["sections"]["sensitivity"]


def test_a_section_that_cannot_be_made_says_why(net, monkeypatch):
    def refuse(*arguments, **keywords):
        raise gridsec.GridsecError("the <grid> is too stiff")

    for study in ("compare", "budget_curve", "sensitivity", "worst_signal"):
        monkeypatch.setattr(sections, study, refuse)
    placement, page = make_report(gridsec.from_pandapower(net), section_time=1e6)
    assert page.count("could not be worked out: the &lt;grid&gt; is too stiff") == 4
    ac = gridsec.evaluate_monitors(gridsec.from_pandapower(net, operating_point="power_flow"), placement.buses)
    assert f"leave an impact of {ac.impact:.6g}" in section(page, "sensitivity")


@pytest.mark.skipif(os.name != "posix", reason="a running study is given up by a POSIX timer")
def test_a_slow_section_is_left_out(monkeypatch, tmp_path):
    monkeypatch.setattr(sections, "worst_signal", lambda *arguments, **keywords: time.sleep(30))
    result = run("report", saved(kite(), tmp_path / "kite.nc"), "--section-time", 1e-3, "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert result.code == 0
    assert "would take longer than the 0.001 s allowed" in section(page, "comparison")
    assert "It took longer than the 0.001 s allowed" in section(page, "attack")


def test_a_stopped_search_is_not_called_the_best(monkeypatch):
    monkeypatch.setattr(sections, "_attack", sections._comparison)
    _, page = make_report(gridsec.load("paper14"), n_monitors=3, n_attacked=2, time_limit=1e-6, section_time=1e6)
    assert "Best found so far" in section(page, "recommendation")
    assert "stopped before it proved one" in section(page, "sensitivity")


@pytest.mark.parametrize(
    ("value", "text"),
    [(57.654, "57.65"), (99.996, "100.0"), (109376.9, "109,377"), (0.0012344, "0.001234"), (3e-7, "3e-07"), (0, "0")],
)
def test_figures_keep_four_digits(value, text):
    assert figure(value) == text


def test_a_tie_on_the_budget_curve_is_explained():
    ring = nx.cycle_graph(4)
    curve = gridsec.budget_curve(ring, 1)
    same = int(curve.buses.item())
    other = (same + 1) % 4
    assert sections._tie(curve, 1, gridsec.place_monitors(ring, candidates=[same])) == ""
    words = sections._tie(curve, 1, gridsec.place_monitors(ring, candidates=[other]))
    assert f"choice of {same} ties with the recommended {other}" in words
