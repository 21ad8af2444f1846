"""The sections of the report that rest on a further study. One that cannot be made says why."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.schema import CONVERGED
from gridsec.placement.api import evaluate_monitors
from gridsec.placement.result import Placement
from gridsec.plots import plot
from gridsec.plots.files import picture
from gridsec.question.purchase import Purchase
from gridsec.question.scenario import ScenarioKeywords
from gridsec.question.wording import with_unit
from gridsec.report.columns import Table
from gridsec.report.tables import table_of
from gridsec.runtime.deadline import DeadlineError, deadline
from gridsec.studies.attack_signal import worst_signal
from gridsec.studies.budget import budget_curve
from gridsec.studies.comparison import compare
from gridsec.studies.robustness import sensitivity_of

FURTHER_MONITORS = 3
"""How far the budget curve goes past the recommendation."""

SEARCHES_IN_A_STUDY = 4
"""The comparison, the budget curve and the sensitivity each take at least so many times the search itself."""

_PLAIN_WORDS = {
    "attack_energy": "attack energy",
    "alarm_mhz": "frequency alarm",
    "source_mw": "source's limit",
    "slack sn_mva": "slack's rating",
    "sn_mva": "machine ratings",
    "h_s": "inertia",
    "xd_transient_pu": "transient reactance",
    "damping_pu": "damping",
}


@dataclass(frozen=True)
class Section:
    """A heading with a picture and a table, or with the reason why they are missing."""

    key: str
    heading: str
    about: str
    table: Table | None = None
    picture: bytes | None = None
    missing: str = ""


@dataclass(frozen=True)
class Inquiry:
    """The recommendation, the keywords of ``place_monitors`` that gave it, and the seconds that a study may take."""

    grid: xr.Dataset
    placement: Placement
    keywords: Mapping[str, Any]
    seconds: float

    def only(self, *names: str) -> dict[str, Any]:
        """The scenario keywords, and these others."""
        return {
            name: value for name, value in self.keywords.items() if name in (*ScenarioKeywords.__annotations__, *names)
        }

    def purchase(self) -> dict[str, Any]:
        """``candidates``, ``installed`` and what may be bought. A target gives way to what it took."""
        names = ("candidates", "installed", "n_monitors", "cost", "budget")
        given = {name: self.keywords[name] for name in names if name in self.keywords}
        if self.placement.max_impact is None:
            return given
        if self.placement.cost:
            return given | {"budget": self.placement.cost}
        if cost := given.pop("cost", None):  # the new monitors, if any, were free
            given["candidates"] = [bus for bus in given.get("candidates", cost) if not cost.get(bus)]
            return given | {"n_monitors": len(set(given["candidates"]) - set(self.placement.installed))}
        return given | {"n_monitors": len(self.placement.buses) - len(self.placement.installed)}


def study_sections(inquiry: Inquiry) -> list[Section]:
    """The comparison, the budget curve, the sensitivity and the attack."""
    return [_comparison(inquiry), _budget_curve(inquiry), _sensitivity(inquiry), _attack(inquiry)]


def _comparison(inquiry: Inquiry) -> Section:
    section = Section(
        "comparison",
        "What the usual rules would cost",
        "Each rule of thumb places monitors under the same conditions, and then meets the worst attack on its choice.",
    )
    keywords = inquiry.only("n_attacked", "executor", "progress") | inquiry.purchase()

    def study() -> xr.Dataset:
        comparison = compare(inquiry.grid, **keywords)
        return comparison.assign_attrs(tie=_tie(comparison["buses"].sel(rule="optimal").item(), inquiry.placement))

    return _searched(section, inquiry, "compare", study)


def _budget_curve(inquiry: Inquiry) -> Section:
    recommended = len(inquiry.placement.buses) - len(inquiry.placement.installed)
    most = recommended + FURTHER_MONITORS
    about = f"The best placement for up to {most} new monitors. Each saving is against one monitor fewer."
    if inquiry.placement.cost is not None:
        about += " The curve counts monitors, and ignores their prices."
    section = Section("budget", "What more monitors would save", about)
    keywords = inquiry.only("n_attacked", "candidates", "installed", "executor", "progress")
    if "cost" in inquiry.keywords:
        keywords.setdefault("candidates", list(inquiry.keywords["cost"]))  # a bus with no price gets no monitor

    def study() -> xr.Dataset:
        curve = budget_curve(inquiry.grid, most, **keywords)
        if inquiry.placement.cost is None and recommended in curve["n_monitors"]:
            tie = _tie(curve["buses"].sel(n_monitors=recommended).item(), inquiry.placement)
            curve.attrs["summary"] = f"{curve.attrs['summary']} {tie}".strip()
        return curve.assign_attrs({"max_impact": target} if (target := inquiry.placement.max_impact) else {})

    return _searched(section, inquiry, "budget-curve", study)


def _tie(in_table: str, placement: Placement) -> str:
    """A study's search may end on other optimal buses, which would seem to contradict the recommendation."""
    if in_table == (recommended := ", ".join(map(str, placement.buses))):
        return ""
    return f"The table's choice of {in_table} ties with the recommended {recommended}: each is proved optimal."


def _sensitivity(inquiry: Inquiry) -> Section:
    section = Section(
        "sensitivity",
        "Whether the answer holds under other assumptions",
        "The monitors are placed again with one assumption changed at a time. Today's buses are the recommended ones. "
        "The flat model ignores losses and voltage levels; the power flow, where there is one, includes them.",
    )
    placement = inquiry.placement

    def study() -> xr.Dataset:
        question = placement._question
        today = tuple(sorted(question.buses.positions(list(placement.buses), "buses")))
        running = {name: inquiry.keywords[name] for name in ("executor", "progress") if name in inquiry.keywords}
        purchase = Purchase.of(question, **inquiry.purchase())
        result = sensitivity_of(question, purchase, len(placement.worst_attack), today, **running)
        if placement.max_impact is not None:
            met = result["impact_today"].values[1:] <= placement.max_impact
            result.attrs["summary"] += f" Today's buses are proved to meet the target in {met.sum()} of {len(met)}."
        return _in_plain_words(result)

    section = _searched(section, inquiry, "sensitivity", study)
    return replace(section, missing=f"{section.missing} {_power_flow_alone(inquiry)}") if section.missing else section


def _in_plain_words(study: xr.Dataset) -> xr.Dataset:
    """Whoever gets the page has not seen the keywords and the machine table's columns."""

    def plain(text: str) -> str:
        return re.sub("|".join(_PLAIN_WORDS), lambda keyword: _PLAIN_WORDS[keyword[0]], text)

    names = [plain(name) for name in study["variation"].values.tolist()]
    return study.assign_coords(variation=names).assign_attrs(summary=plain(study.attrs["summary"]))


def _power_flow_alone(inquiry: Inquiry) -> str:
    """How the flat answer fares around the power flow, as far as that takes no search."""
    grid, placement = inquiry.grid, inquiry.placement
    if grid.attrs["operating_point"] != "flat" or not placement.buses:
        return ""
    unchecked = "The recommendation was not checked around the power flow"
    if grid.attrs.get("power_flow") != CONVERGED:
        return f"{unchecked}: {grid.attrs.get('power_flow')}."
    keywords = inquiry.only("n_attacked", "executor", "progress")
    try:
        with deadline(inquiry.seconds):
            ac = evaluate_monitors(grid.assign_attrs(operating_point="power_flow"), list(placement.buses), **keywords)
    except GridsecError as reason:
        return f"{unchecked}: {reason}."
    except DeadlineError:
        return f"{unchecked}, for lack of time."
    return f"Around the power flow, the recommended buses leave an impact of {with_unit(ac.impact, ac.unit)}."


def _attack(inquiry: Inquiry) -> Section:
    about = (
        "The source's power once it holds steady, the swing of the worst circuit, and how near each PMU comes to "
        "ringing."
        if inquiry.keywords.get("sensor") == "pmu"
        else "The false power signal, the voltage angles that it causes, and each monitor's energy as it creeps up to "
        "the alarm."
    )
    section = Section("attack", "What the attack looks like", about)
    monitors, attacked = list(inquiry.placement.buses), list(inquiry.placement.worst_attack)
    return _made(
        section,
        inquiry.seconds,
        "worst-signal",
        lambda: worst_signal(inquiry.grid, monitors, attacked, **inquiry.only()),
    )


def _searched(section: Section, inquiry: Inquiry, command: str, study: Callable[[], xr.Dataset]) -> Section:
    """A section whose study repeats the search many times."""
    placement = inquiry.placement
    if placement.status != "optimal":
        return replace(section, missing="It starts from the optimum, and the search was stopped before it proved one.")
    if not placement.buses and command != "budget-curve":
        return replace(section, missing="The target is met with no monitor, so there is no choice of buses to judge.")
    if SEARCHES_IN_A_STUDY * placement.seconds > inquiry.seconds:
        why = f"It repeats a search of {placement.seconds:.3g} s many times, and would take"
        return replace(section, missing=_too_slow(why, inquiry.seconds, command))
    return _made(section, inquiry.seconds, command, study)


def _made(section: Section, seconds: float, command: str, study: Callable[[], xr.Dataset]) -> Section:
    try:
        with deadline(seconds):
            result = study()
    except GridsecError as reason:
        return replace(section, missing=f"It could not be worked out: {reason}.")
    except DeadlineError:
        return replace(section, missing=_too_slow("It took", seconds, command))
    return replace(section, table=table_of(result), picture=picture(plot(result), "svg"))


def _too_slow(why: str, seconds: float, command: str) -> str:
    return f"{why} longer than the {seconds:g} s allowed. Raise --section-time, or run “gridsec {command}”."
