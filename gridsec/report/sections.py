"""The parts of the page that fold away: each study with a line that sums it up, a chart and a table.

The question that a report answers, in plain words, whether its parts were given or assumed.
"""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.grid.schema import has_own_model
from gridsec.notes import listing
from gridsec.placement.alternatives import CLOSE
from gridsec.plots import plot
from gridsec.plots.style import picture
from gridsec.problem.problem import Problem
from gridsec.problem.sensors.base import span
from gridsec.report.cards import beyond_the_grid
from gridsec.report.inquiry import Alternatives, Inquiry, Outcome
from gridsec.report.wording import Wording, capital, rule_name, variation_name
from gridsec.text.figures import excess, percent, trimmed, with_unit
from gridsec.text.tables import (
    Column,
    Table,
    figures,
    filled,
    percents,
    replay_table,
    rule_findings,
    signal_table,
    words,
)
from gridsec.text.wording import offers_another

MOST_ALTERNATIVES = 8
"""Named for each monitor."""

_Made = tuple[Table, xr.Dataset | None]
"""A table, and what to draw."""


class Section(NamedTuple):
    """A heading with a table and perhaps a picture, or with the reason why they are missing."""

    key: str
    heading: str
    about: str
    table: Table | None = None
    picture: bytes | None = None
    missing: str = ""


def study_sections(inquiry: Inquiry, say: Wording) -> list[Section]:
    """In the order of a manager's next questions."""

    def section(key: str, heading: str, about: str, outcome: Outcome[Any], make: Callable[..., _Made]) -> Section:
        if outcome.result is None:
            return Section(key, heading, about, missing=say.sentence(outcome.missing))
        table, chart = make(outcome.result, inquiry, say)
        notes = [*table.notes, *(f"{capital(text).rstrip('.')}." for text in outcome.warnings)]
        table = table._replace(findings=list(map(say.sentence, table.findings)), notes=list(map(say.sentence, notes)))
        return Section(key, heading, about, table, None if chart is None else picture(plot(chart), "svg"))

    attack = (
        "The source's power once it holds steady, the swing of the worst circuit, and how near each PMU is to ringing."
        if say.pmu
        else "The false power signal, the voltage angles that it causes, and how near each monitor is to ringing."
    )
    sections = []
    if inquiry.new:
        sections += [
            section(
                "alternatives",
                "Would another bus do?",
                f"One {say.monitor} moves, and the others stay. Two such moves together may do worse.",
                inquiry.alternatives,
                _alternatives,
            ),
            section(
                "comparison",
                "What would the usual rules cost?",
                f"Each rule of thumb places {say.monitor}s under the same conditions, and then meets the worst "
                "attack on its choice.",
                inquiry.comparison,
                _comparison,
            ),
        ]
    sections += [
        section(
            "budget",
            f"What would more {say.monitor}s save?",
            f"The best placement for each number of new {say.monitor}s. Each saving is against one fewer."
            + " The curve counts them, and ignores their prices." * (inquiry.placement.answer.cost is not None),
            inquiry.budget,
            _budget,
        ),
        section(
            "sensitivity",
            "What if the assumptions are wrong?",
            f"The {say.monitor}s are placed again under each variation. The regret is how much more impact the "
            "recommended buses allow there than the best ones.",
            inquiry.sensitivity,
            _sensitivity,
        ),
        section("attack", "What does the attack look like?", attack, inquiry.signal, _attack),
    ]
    if inquiry.replay:
        about = "The same signal, played through the nonlinear simulation of ANDES beside the linear model."
        sections.append(section("replay", "Does it survive the nonlinear equations?", about, inquiry.replay, _replay))
    return sections


def _new_buses(heading: str, marks: xr.DataArray, inquiry: Inquiry, say: Wording) -> Column:
    """For each row of a study, the buses that it adds to the installed ones."""
    rows = ([bus for bus in say.chosen(row) if bus not in inquiry.placement.answer.installed] for row in marks)
    return words(heading, (listing(row, len(row)) or "none" for row in rows))


def _alternatives(found: Alternatives, inquiry: Inquiry, say: Wording) -> _Made:
    impact, moves = inquiry.placement.answer.impact, found.moves
    tie = impact * (1 + inquiry.placement.problem.scenario.tolerance)
    tied = [[bus for bus, other in each.items() if other <= tie] for each in moves.values()]
    close = [
        [f"{bus} ({excess(other / impact - 1)})" for bus, other in each.items() if other > tie]
        for each in moves.values()
    ]
    none = "none" if found.complete else "none found in time"
    columns = [
        words(f"{capital(say.monitor)} at", (say.buses([bus]) for bus in moves)),
        words("As good", (say.buses(each, MOST_ALTERNATIVES) if each else none for each in tied)),
        words("Close, with the added impact", (listing(each, MOST_ALTERNATIVES) for each in close)),
    ]
    movable = sum(map(bool, moves.values()))
    finding = f"{movable} of {say.monitors(len(moves))} could move, for at most {CLOSE:.0%} more impact."
    if not found.complete:
        finding = f"The time ran out before every move was tried. So far, {finding}"
    elif not movable:
        finding = f"No: every move adds more than {CLOSE:.0%} to the impact."
    return Table("alternatives", filled(columns) if movable else [], [finding]), None


def _comparison(study: xr.Dataset, inquiry: Inquiry, say: Wording) -> _Made:
    study = study.isel(rule=np.argsort(study["impact"].values, kind="stable"))
    names = [rule_name(rule) for rule in study["rule"].values]
    gaps = ["as good" if gap <= study.attrs["tolerance"] else excess(gap) for gap in study["gap"].values]
    columns = [
        words("Rule", names),
        figures("Impact", study["impact"], 3),
        Column("Against the best", ["", *gaps[1:]]),
        _new_buses("Buses", study["monitor"], inquiry, say),
    ]
    left_out = json.loads(study.attrs["left_out"])
    notes = [f"“{rule_name(rule)}” is left out: {why}." for rule, why in left_out.items()]
    notes += beyond_the_grid(study["impact"].values, inquiry, say)
    findings = rule_findings(study, lambda rule: f"“{rule_name(rule)}”")
    chart = study.assign(rule_name=("rule", names)).assign_attrs(left_out="{}")
    return Table("the impact that each rule of thumb leaves", columns, findings, notes), chart


def _budget(curve: xr.Dataset, inquiry: Inquiry, say: Wording) -> _Made:
    counts, recommended = curve["n_monitors"].values, curve.attrs.get("recommended")
    columns = [
        words(
            f"New {say.monitor}s", (f"{count}{' (recommended)' if count == recommended else ''}" for count in counts)
        ),
        figures("Impact", curve["impact"], 3),
        percents("Saving", curve["saving"]),
        _new_buses("Best buses", curve["monitor"], inquiry, say),
    ]
    findings = [curve.attrs["summary"].replace("monitor", say.monitor)]
    if recommended is not None and recommended < counts[-1] and 0 < inquiry.placement.answer.impact < np.inf:
        further = curve["impact"].sel(n_monitors=slice(recommended + 1, None)).values
        next_one, last = np.maximum(1 - further[[0, -1]] / inquiry.placement.answer.impact, 0)
        together = f", and {len(further)} more would save {percent(last)}" * (len(further) > 1)
        findings = [f"One more would save {percent(next_one)} of the impact{together}."]
        if last < 0.001:
            findings = [f"Nothing, with up to {len(further)} more."]
    return Table("the least impact for each number of monitors", filled(columns), findings), curve if len(
        counts
    ) > 1 else None


def _sensitivity(study: xr.Dataset, inquiry: Inquiry, say: Wording) -> _Made:
    study = study.assign_coords(variation=[capital(variation_name(name)) for name in study["variation"].values])
    order = np.r_[0, 1 + np.argsort(-study["regret"].values[1:], kind="stable")]
    study, tried = study.isel(variation=order), len(order) - 1
    best = _new_buses("Best buses there", study["monitor"], inquiry, say)
    columns = [
        words("Variation", study["variation"].values),
        figures("Impact", study["impact_today"], 3),
        percents("Regret", study["regret"]),
        *([percents("Regret of the all-round set", study["regret_robust"])] if offers_another(study) else []),
        best._replace(
            cells=[best.cells[0], *("the same" if cell == best.cells[0] else cell for cell in best.cells[1:])]
        ),
    ]
    kept, worst = int((study["regret"].values[1:] == 0).sum()), study["regret"].values.max()
    findings = [
        f"The recommended buses stay the best in {kept} of {tried} variations."
        + f" The worst regret is {percent(worst)}." * bool(worst)
    ]
    if offers_another(study):
        buses = [bus for bus in say.chosen(study["robust"]) if bus not in inquiry.placement.answer.installed]
        findings.append(
            f"The all-round set, {say.buses(buses, len(buses))}, does better across the variations. Its worst "
            f"regret is {percent(float(study['regret_robust'].max()))}."
        )
    skipped: dict[str, list[str]] = {}
    for name, why in json.loads(study.attrs["skipped"]).items():
        skipped.setdefault(why, []).append(variation_name(name))
    notes = [f"Not tried, as {why}: {'; '.join(names)}." for why, names in skipped.items()]
    return Table("the regret under each variation", columns, findings, notes), study if tried else None


def _attack(signal: xr.Dataset, inquiry: Inquiry, say: Wording) -> _Made:
    return signal_table(signal, say.circuit), signal


def _replay(study: xr.Dataset, inquiry: Inquiry, say: Wording) -> _Made:
    return replay_table(study), study


_MODELS = {
    "flat": "Swing equations with no losses and every voltage at 1 per unit (the flat model)",
    "power_flow": "Swing equations, linearised around the AC power flow",
    "full": "Machines, converters and their controls, linearised around the AC power flow",
    "state_space": "The linear model that was given",
}
_SIGNALS = {"shared": "one signal at all of them", "independent": "a signal of its own at each"}


def settings(inquiry: Inquiry, say: Wording) -> list[tuple[str, str]]:
    """Headings and texts, for the keywords of ``place_monitors``. A choice that was not used has no row."""
    placement, keywords = inquiry.placement, inquiry.keywords
    problem = placement.problem
    scenario, buses = problem.scenario, problem.buses
    count = len(placement.answer.worst_attack)
    candidates = problem.buses.positions(keywords.get("candidates", []), "candidates", distinct=False)
    rows = {
        "Model": ". ".join(dict.fromkeys(map(_model, problem.grids.values()))),
        "States": len(problem.grids) > 1 and f"The worst of {listing(problem.grids, 30)}",
        "Attack": "At one bus" if count == 1 else f"At {count} buses at once, with {_SIGNALS[scenario.signals]}",
        "Within reach": _buses(problem, problem.attackable),
        "Exposure": scenario.exposure is not None
        and f"The signal enters with a gain of {span(problem.exposure, buses)}",
        "Candidates": candidates and _buses(problem, candidates),
        "Budget": trimmed(keywords["budget"], 12) if "budget" in keywords else "",
        "Target": placement.answer.max_impact
        and f"An impact of at most {with_unit(placement.answer.max_impact, placement.answer.unit)}",
        **problem.sensor.settings(),
        "Weights": scenario.weight is not None and f"A bus counts with a weight of {span(problem.weight, buses)}",
        "Outages": problem.outages and f"Any one of {listing(outage.description for outage in problem.outages)}",
        "Lost monitors": scenario.lost_monitors and f"Any {scenario.lost_monitors}",
    }
    return [
        (heading, str(text) if heading == "Budget" else say.sentence(str(text)))
        for heading, text in rows.items()
        if text
    ]


def _model(grid: xr.Dataset) -> str:
    return _MODELS[grid.attrs["dynamics" if has_own_model(grid) else "operating_point"]]


def _buses(problem: Problem, positions: np.ndarray | list[int]) -> str:
    if len(positions) == len(problem.buses.visible):
        return "Every bus"
    return f"Bus{'es' * (len(positions) > 1)} {problem.buses.describe(positions, most=30)}"
