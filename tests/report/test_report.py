"""The HTML report, as a browser shows it."""

import base64
import html
import json
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import pandapower
import pandapower.networks
import pytest
import xarray as xr
from command_line import AWKWARD_NAME, kite, run, saved
from networks import mixed_graph

import gridsec
from gridsec.notes import Note
from gridsec.placement import methods
from gridsec.placement.api import solve_placement
from gridsec.report import studies
from gridsec.report.page import make_report
from gridsec.report.wording import RULES, first_screen_notices
from gridsec.runtime.deadline import give_up_if_late

FOLDS = ["alternatives", "comparison", "budget", "sensitivity", "attack", "buses", "assumptions"]
TITLE = '</title><b>Plan</b> & "{{ 7 * 7 }}" for $5'
STUDIES = ("compare", "budget_curve", "sensitivity_of", "worst_signal")

# Any load but a data: URL breaks the page's policy, and so is counted. The stray picture shows that it would be.
PROBE = """
<script>
const blocked = [];
document.addEventListener("securitypolicyviolation", event => blocked.push(event.blockedURI));
addEventListener("load", () => setTimeout(() => {
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const folded = all("section:has(> details:not([open]))").map(section => section.id);
  const fold = Math.max(...all(".card").map(card => card.getBoundingClientRect().bottom));
  const tips = all(".spot").map(spot => (spot.focus(), getComputedStyle(spot, "::after").content));
  const rules = all("#comparison tbody tr").map(row => Boolean(row.closest(".rest:not([open])")));
  all("details").forEach(details => details.open = true);
  document.body.textContent = JSON.stringify({
    blocked,
    folded,
    fold,
    tips,
    foldedRules: rules,
    titles: [document.title, document.querySelector("h1").textContent],
    bold: all("b").length,
    pictures: all("main img").map(picture => picture.naturalWidth),
    overflow: document.documentElement.scrollWidth > innerWidth,
    sections: Object.fromEntries(all("section, article").map(section => [section.id, section.innerText])),
    tables: Object.fromEntries(all("section").map(section => [
      section.id, all("tbody tr", section).map(row => all("td", row).map(cell => cell.textContent)),
    ])),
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
        result = run("report", folder / "net.json", "--title", TITLE, "-o", folder / "report.html")
    assert (result.code, result.err) == (0, "")
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def shown(page, tmp_path_factory):
    """What Chromium makes of the page."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        assert not (os.environ.get("CI") and sys.platform == "linux"), "CI on Linux must have chromium on PATH"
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
        "--window-size=1280,900",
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


def number(text):
    return float(text.replace(",", ""))


def written(network, folder, **keywords):
    placement = gridsec.write_report(network, folder / "page.html", **keywords)
    return placement, (folder / "page.html").read_text(encoding="utf-8")


@pytest.fixture
def refuse(monkeypatch):
    """Makes these studies fail, which also spares their time."""

    def fail(*arguments, **keywords):
        raise gridsec.GridsecError("the <grid> is too stiff")

    return lambda *names: [monkeypatch.setattr(studies, name, fail) for name in names]


def test_the_page_is_whole_and_loads_nothing(shown, page):
    assert shown["folded"] == FOLDS
    assert shown["blocked"] == ["file"]  # the stray picture alone
    assert len(shown["pictures"]) == 6
    assert all(shown["pictures"])
    assert not shown["overflow"]
    assert not any(re.search(r'href="(?!#|data:)', drawing) for drawing in drawings(page))


def test_the_first_screen_holds_the_four_answers(shown):
    assert shown["fold"] < 720
    cards = shown["sections"]
    assert "230" in cards["install"]
    assert "no limit" in cards["benefit"] and "rule of thumb" in cards["benefit"]
    assert "variations" in cards["robustness"]
    assert "linear" in cards["caveats"] and "classical" in cards["caveats"]


def test_a_name_stays_text_in_the_page(shown):
    assert shown["bold"] == 0
    assert all(AWKWARD_NAME in shown["sections"][key] for key in ("recommendation", "buses", "attack"))
    assert len(shown["tips"]) == 5 and all(AWKWARD_NAME in tip for tip in shown["tips"])


def test_the_title_stays_text(shown):
    assert shown["titles"] == [TITLE, TITLE]


def test_the_three_best_rules_show_and_the_rest_are_folded(shown, net):
    rows = shown["tables"]["comparison"]
    study = gridsec.compare(net)
    assert shown["foldedRules"] == [False] * 4 + [True] * (study.sizes["rule"] - 4)
    best = sorted(study.impact.drop_sel(rule=["optimal", "random"]).values)[:3]
    assert [number(row[1]) for row in rows[1:4]] == pytest.approx(best, rel=7e-3)
    assert rows[0][0] == RULES["optimal"] and RULES["random"] in [row[0] for row in rows[4:]]


def test_a_name_stays_text_in_the_plots(page):
    texts = [text.text for drawing in drawings(page) for text in ElementTree.fromstring(drawing).iter() if text.text]
    named = [text for text in texts if "<b>" in text or "Süd" in text]
    assert named
    assert all(AWKWARD_NAME in text for text in named)


@pytest.mark.parametrize(("drawing", "prefix", "labelled"), [(0, "n", 5), (1, "", 5)], ids=["phone", "desk"])
def test_each_spot_lies_on_its_bus_in_the_picture(page, drawing, prefix, labelled):
    root = ElementTree.fromstring(drawings(page)[drawing])
    width, height = map(float, root.get("viewBox").split()[2:])
    labels = {text.text.split()[0]: text for text in root.iterfind(".//*[@id='axes_1']//{*}text") if text.get("x")}
    spots = re.findall(rf'--{prefix}x: ([\d.]+)%; --{prefix}y: ([\d.]+)%[^"]*" aria-label="Bus (\d)', page)
    assert len(spots) == 5
    spots = [spot for spot in spots if spot[2] in labels]
    assert len(spots) == labelled
    for left, top, bus in spots:
        x, y = float(left) * width / 100, float(top) * height / 100
        assert math.dist((x, y), (float(labels[bus].get("x")), float(labels[bus].get("y")))) < 25  # points


def test_no_figure_has_an_exponent_or_a_fourth_digit(shown, page):
    drawn = [text.text for drawing in drawings(page) for text in ElementTree.fromstring(drawing).iterfind(".//{*}text")]
    text = " ".join([*shown["sections"].values(), *filter(None, drawn)])
    assert not re.search(r"\de[+−-]?\d", text)
    figures = re.findall(r"\d[\d,]*(?:\.\d+)?", text)
    assert len(figures) > 200
    assert [each for each in figures if len(re.sub(r"\D", "", each).strip("0")) > 3] == []


def test_the_figures_are_those_of_enumeration(shown, net):
    grid, tables = gridsec.from_pandapower(net), shown["tables"]
    impacts = {at: [gridsec.attack_impact(grid, [at], [bus]).value for bus in range(5)] for at in range(5)}
    best = min(impacts, key=lambda at: max(impacts[at]))
    assert f"Put a monitor at bus {best}" in shown["sections"]["recommendation"]
    listed = {int(row[0]): number(row[-1]) for row in tables["buses"]}
    assert listed == pytest.approx(dict(enumerate(impacts[best])), rel=7e-3)
    assert [int(row[0]) for row in tables["buses"] if "monitor" in row[2]] == [best]
    for _, impact, _, bus in tables["comparison"]:
        assert number(impact) == pytest.approx(max(impacts[int(bus)]), rel=7e-3)
    close = {at for at in impacts if at != best and max(impacts[at]) <= 1.05 * max(impacts[best])}
    assert set(map(int, re.findall(r"\d", tables["recommendation"][0][-1]))) == close
    assert {tables[key][0][-1] for key in ("comparison", "budget", "sensitivity")} == {str(best)}
    ac = gridsec.evaluate_monitors(gridsec.from_pandapower(net, operating_point="power_flow"), [best])
    (row,) = (row for row in tables["sensitivity"] if "real voltages" in row[0])
    assert number(row[1]) == pytest.approx(ac.impact, rel=7e-3)


def test_every_picture_for_a_phone_has_text_of_ten_pixels_or_more(page):
    narrow = drawings(" ".join(re.findall(r'(?:class="narrow" src|srcset)="[^"]+"', page)))
    assert len(narrow) == 5
    for drawing in narrow:
        width = float(ElementTree.fromstring(drawing).get("viewBox").split()[2])
        assert min(map(float, re.findall(r"font[^;\"]*?([\d.]+)px", drawing))) * 346 / width >= 10  # of 375 px


@pytest.mark.parametrize(
    "keywords", [{"sensor": "pmu", "alarm_mw": 900, "alarm_mhz": 900}, {"attack_energy": 1e9, "threshold": 1e4}]
)
def test_the_first_screen_names_no_keyword_and_the_last_part_does(refuse, tmp_path, keywords):
    refuse(*STUDIES)
    keywords = {"exposure": {1: 2}, "weight": {2: 3}, "section_time": 1e-3, **keywords}
    _, page = written(pandapower.networks.case5(), tmp_path, **keywords)
    first = section(page, "recommendation")
    assert first.count('class="notice"') == (4 if "sensor" in keywords else 3)  # with PMUs, one is on reactive power
    assert not re.findall(r"\w_\w|exposure|weight has|threshold|--[a-z]|dynamics=", first)
    last = section(page, "assumptions")
    assert "exposure has no value" in last and re.search("source_mw|attack_energy", last)


def test_the_first_screen_goes_by_a_notices_code_and_not_by_its_words():
    notices = [
        Note("no_controllers", "Any words."),
        Note("weight_left_at_one", "Any words.", count=1, total=1234, buses="7"),
        Note("unknown", "The machines are classical at {mw:g} MW.", advice="Set a keyword.", mw=1234.5),
        Note.stored("unknown", "A stored 1234.5 MW.", {}),
    ]
    weight, *others = first_screen_notices(notices)
    assert "How much a bus matters was not given for 1 of the 1,234 buses" in weight
    assert others == ["The machines are classical at 1,230 MW.", "A stored 1234.5 MW."]


def test_every_rule_has_a_plain_name():
    assert RULES.keys() == set(methods.RULES)


def test_what_new_monitors_buy_and_which_circuit_is_out(net, refuse, tmp_path):
    refuse("budget_curve", "sensitivity_of")
    scenario = {"sensor": "pmu", "outages": [("line", 1)], "attackable": [1]}
    placement, page = written(net, tmp_path, n_monitors=1, installed=iter([4]), **scenario)
    before = gridsec.evaluate_monitors(net, [4], **scenario).impact
    first = section(page, "recommendation")
    assert "Add a PMU at bus" in first
    assert f"{1 - placement.impact / before:.1%} less than with no new PMUs" in first
    table, index = placement.worst_circuit
    assert f"{table} {index} ({net.line.from_bus[index]}–{net.line.to_bus[index]})" in first


def test_with_monitors_that_may_all_be_lost_nothing_limits_the_impact(refuse, tmp_path):
    refuse(*STUDIES)
    _, page = written(kite(), tmp_path, n_monitors=1, installed=[10], lost_monitors=1)
    assert re.search("No new monitors.*no limit", section(page, "recommendation"))


def test_a_target_that_is_met_already_is_still_tested(refuse, tmp_path):
    refuse("budget_curve", "worst_signal")
    target = 1.01 * gridsec.evaluate_monitors(kite(), [10]).impact
    _, page = written(kite(), tmp_path, installed=[10], max_impact=target)
    met = sum(gridsec.evaluate_monitors(kite(), [10], attack_energy=50 * k).impact <= target for k in (0.1, 0.3, 3, 10))
    assert "add none" in page and 'id="comparison"' not in page
    assert met < 4 and f"met in {met} of 4 variations" in page and "Meeting the target depends" in page


def test_without_andes_the_page_says_why_there_is_no_replay(refuse, monkeypatch, tmp_path):
    andes = pytest.importorskip("andes")
    case, machines = (andes.get_case(f"kundur/kundur{name}") for name in (".raw", "_full.dyr"))
    grid = gridsec.load(case, machines=machines, dynamics="full")
    refuse("compare", "budget_curve", "sensitivity_of")
    monkeypatch.setitem(sys.modules, "andes", None)
    _, page = written(grid, tmp_path, sensor="pmu", candidates=[6], attackable=[5])
    assert "left out" in section(page, "replay") and "gridsec[andes]" in section(page, "replay")
    assert "classical" not in section(page, "recommendation")


def test_the_all_round_set_is_offered_with_its_own_regret(refuse, tmp_path):
    refuse("compare", "budget_curve", "worst_signal")
    graph, keywords = mixed_graph(3, n=4), {"n_monitors": 1}
    study = gridsec.sensitivity(graph, **keywords)
    placement, page = written(graph, tmp_path, **keywords)
    (robust,) = study.bus.values[study.robust.values]
    assert (robust,) != placement.buses
    first = section(page, "recommendation")
    assert f"bus {robust} would do better: at worst {study.regret_robust.max().item():.1%} more" in first
    assert f"they allow {study.regret.max().item():.1%} more" in first


def test_the_first_screen_says_when_fewer_monitors_would_do(refuse, tmp_path):
    refuse("compare", "sensitivity_of", "worst_signal")
    scenario = {"sensor": "pmu", "alarm_mw": 1, "alarm_mhz": float("inf")}
    _, page = written(nx.star_graph(3), tmp_path, n_monitors=3, **scenario)
    assert "Fewer would do: the best 1 " in page  # the hub's PMU measures every circuit


def test_several_operating_conditions_share_one_page(refuse, tmp_path):
    refuse("budget_curve", "sensitivity_of")
    weak = kite()
    weak.add_edge(50, 60, weight=0.1)
    placement, page = written({"summer": kite(), "<i>winter</i>": weak}, tmp_path)
    assert placement.worst_state == "<i>winter</i>" and "<i>" not in page
    assert "in the operating condition “<i>winter</i>”" in section(page, "recommendation")
    assert page.count('aria-label="Bus ') == 6
    assert "left out" not in section(page, "attack")


def test_a_study_that_ends_on_a_tie_shows_the_recommended_buses(refuse, monkeypatch, tmp_path):
    refuse("sensitivity_of", "worst_signal")
    ring = nx.cycle_graph(4)
    other = (gridsec.place_monitors(ring).buses[0] + 1) % 4
    monkeypatch.setattr(studies, "compare", lambda *_, **__: gridsec.compare(ring, candidates=[other], rules=[]))
    monkeypatch.setattr(studies, "budget_curve", lambda *_, **__: gridsec.budget_curve(ring, 1, candidates=[other]))
    placement, page = written(ring, tmp_path)
    for key in ("comparison", "budget"):
        assert f"<td>{placement.buses[0]}</td></tr>" in section(page, key)


def test_a_section_that_cannot_be_made_says_why(net, refuse, tmp_path):
    refuse(*STUDIES)
    placement, page = written(net, tmp_path)
    assert page.count("left out. It could not be worked out: the &lt;grid&gt; is too stiff") == 4
    assert "was not tested" in section(page, "recommendation")
    ac = gridsec.evaluate_monitors(gridsec.from_pandapower(net, operating_point="power_flow"), placement.buses)
    assert number(re.search(r"leave an impact of (\S+)", page)[1]) == pytest.approx(ac.impact, rel=5e-3)


def endless_study(*arguments, **keywords):
    for _ in range(3000):
        give_up_if_late()
        time.sleep(0.01)
    pytest.fail("the study was not stopped")


def test_a_slow_section_is_left_out_but_a_small_map_is_finished(monkeypatch, tmp_path):
    monkeypatch.setattr(studies, "worst_signal", endless_study)
    result = run("report", saved(kite(), tmp_path / "kite.nc"), "--section-time", 1e-3, "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert result.code == 0
    assert "would take longer than the 0.001 s allowed" in section(page, "comparison")
    assert "It took longer than the 0.001 s allowed" in section(page, "attack")
    assert "not computed" not in page


def test_a_time_limit_holds_in_a_thread(tmp_path):
    with ThreadPoolExecutor(1) as thread:
        _, page = thread.submit(written, kite(), tmp_path, section_time=1e-6).result()
    for key in ("alternatives", "attack"):  # these are begun, and then given up
        assert "left out. It took longer than the 0.000001 s allowed" in section(page, key)
    assert "would take longer" in section(page, "sensitivity")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no alarms")
def test_the_callers_own_alarm_survives(refuse, monkeypatch, tmp_path):
    def handler(*_):
        pytest.fail("the alarm has gone off early")

    refuse("compare", "budget_curve", "sensitivity_of")
    monkeypatch.setattr(studies, "worst_signal", endless_study)
    handler_before = signal.signal(signal.SIGALRM, handler)
    timer_before = signal.setitimer(signal.ITIMER_REAL, 1000)
    try:
        _, page = written(kite(), tmp_path, section_time=0.05)
        assert signal.getsignal(signal.SIGALRM) is handler
        assert 800 < signal.getitimer(signal.ITIMER_REAL)[0] < 1000
    finally:
        signal.signal(signal.SIGALRM, handler_before)
        signal.setitimer(signal.ITIMER_REAL, *timer_before)
    assert "It took longer" in section(page, "attack")


def test_a_figure_in_a_name_is_not_rounded(refuse, tmp_path):
    refuse(*STUDIES)
    weak = kite()
    weak.add_edge(50, 60, weight=0.1)
    _, page = written({"peak 1234 MW": kite(), "peak 1231 MW": weak}, tmp_path)
    assert "The worst of peak 1234 MW, peak 1231 MW" in section(page, "assumptions")
    assert "'peak 1231 MW' (of 'peak 1234 MW', 'peak 1231 MW')" in section(page, "assumptions")
    assert "1,230" not in page


def test_names_that_are_numbers_are_small_print(refuse):
    refuse(*STUDIES)
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {bus: str(bus + 1) for bus in graph}, "name")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        page = html.unescape(make_report(graph, n_monitors=2, candidates=[0, 2]).page)
    assert " ".join([page, *drawings(page)]).count("by its label") == 1  # the note on labels and names
    assert '<h1>Put 2 monitors at buses 0, 2 <small>(named "1", "3")</small></h1>' in page


def test_the_buses_that_tie_are_on_the_page_and_in_the_report(refuse):
    refuse(*STUDIES)
    report = make_report(nx.cycle_graph(4))
    others = [bus for bus in range(4) if bus not in report.solved.answer.buses]
    assert report.swaps.complete and sorted(swap.bus for swap in report.swaps.swaps) == others
    assert f"<td>buses {', '.join(map(str, others))}</td>" in section(report.page, "alternatives")


def test_a_stopped_search_is_not_called_the_best(refuse, tmp_path):
    refuse("worst_signal")
    _, page = written(gridsec.load("paper14"), tmp_path, n_monitors=3, n_attacked=2, time_limit=1e-6)
    assert "Best found so far" in section(page, "recommendation")
    assert "Proved to be" not in page
    assert "stopped before it proved one" in section(page, "sensitivity")


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("old.json", {}, "ends in .html"),
        ("absent/old.html", {}, "does not exist"),
        ("old.html", {"n_monitors": 9}, "only 5 buses"),
        ("old.html", {"method": "degree"}, "method"),
        ("old.html", {"section_time": 0}, "section_time"),
        ("old.html", {"title": 2030}, "title must be a text"),
        ("old.html", {"title": "x" * 501}, "title has 501 characters"),
    ],
)
def test_a_mistake_leaves_the_old_file(name, keywords, message, tmp_path):
    for old in ("old.json", "old.html"):
        (tmp_path / old).write_text("old")
    with pytest.raises(gridsec.GridsecError, match=message):
        gridsec.write_report(kite(), tmp_path / name, **keywords)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]


def test_the_budget_curve_takes_its_candidates_from_prices_in_a_data_array():
    keywords = {"cost": xr.DataArray([1.0, 2.0], coords={"bus": [0, 3]}), "budget": 1}
    solved = solve_placement(nx.path_graph(4), **keywords)
    curve = studies.Studies(solved, keywords, seconds=1e6).budget.result
    assert curve.buses.values[-1] == "0, 3"
