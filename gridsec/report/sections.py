"""The parts of the page that fold away: each study with its chart and table, and the question that was asked."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.grid.schema import as_json, has_own_model, json_attr
from gridsec.notes import Note, Quantity, count, listing
from gridsec.placement.alternatives import CLOSE, Swaps
from gridsec.placement.wiring import WiringList
from gridsec.problem.problem import Problem
from gridsec.problem.sensors.base import span
from gridsec.report.cards import LEAST_SAVING
from gridsec.report.charts import Chart, chart_of
from gridsec.report.operator import range_sentence, untried_sentences
from gridsec.report.studies import Outcome, Studies
from gridsec.report.wiring import installed_wiring_table, new_wiring_table
from gridsec.report.wording import Wording, rule_name, with_full_stop
from gridsec.text.columns import Column, Table, filled, words
from gridsec.text.figures import excess, excess_or_tie, figure, percent, trimmed, with_short_figures
from gridsec.text.tables import (
    budget_table,
    by_impact,
    comparison_table,
    has_other_robust_buses,
    replay_table,
    rules_of_thumb,
    sensitivity_table,
    signal_table,
)
from gridsec.text.threats import UNSEEN
from gridsec.text.unseen import are_unseen, unseen_notes
from gridsec.text.wording import capital

DIGITS = 3
"""The significant digits of every figure on the page."""

MOST_ALTERNATIVES = 8
"""How many other buses are named for each monitor."""

BEST_RULES = 3
WORST_VARIATIONS = 8
"""How many rules of thumb and how many variations show before the others are opened."""

MOST_IN_A_SETTING = 30
"""How many buses or operating conditions a row of the question names."""


class Section(NamedTuple):
    """A heading with a table and perhaps a chart, or with the reason why they are missing."""

    key: str
    heading: str
    about: str
    table: Table | None = None
    chart: Chart | None = None
    missing: str = ""
    first_rows: int | None = None
    rest: str = ""
    """How many of the table's rows show at once, if not all, and the words that open the others."""


class _Content(NamedTuple):
    """A section's table, and the study to draw above it, if any."""

    table: Table
    chart: xr.Dataset | None = None
    first_rows: int | None = None
    rest: str = ""


def study_sections(studies: Studies, say: Wording) -> list[Section]:
    """Return a section for each study, in the order of a manager's next questions."""
    solved = studies.solved
    sections = []

    def add(key: str, heading: str, about: str, outcome: Outcome[Any], content: Callable[..., _Content]) -> None:
        if outcome.missing:
            sections.append(Section(key, heading, about, missing=with_short_figures(outcome.missing)))
            return
        table, study, first_rows, rest = content(outcome.result, studies, say)
        warnings = [with_full_stop(capital(with_short_figures(warning))) for warning in outcome.warnings]
        table = table._replace(notes=[*table.notes, *warnings])
        chart = None if study is None else chart_of(study)
        sections.append(Section(key, heading, about, table, chart, first_rows=first_rows, rest=rest))

    if studies.is_for_an_operator:
        if solved.new_buses:
            about = (
                "A circuit takes current transformers and inputs, while the bus's own quantities come with any PMU. "
                "The list is proved for the grid's data as given, and need not be the shortest."
            )
            add("wiring", "What must each new PMU measure?", about, studies.wiring, _wiring)
        if solved.answer.installed:
            about = "A PMU that is listed here counts with these channels, and with no others."
            table = installed_wiring_table(solved, say)
            sections.append(Section("installed", "How are the installed PMUs wired?", about, table))
        about = "The PMUs and their alarms stay as they are. Each figure is the proven impact under that variation."
        sections.append(Section("data-errors", "What if the grid's data are off?", about, _data_errors(studies, say)))

    if solved.new_buses:
        about = f"One {say.monitor} moves, and the others stay. Two such moves together may do worse."
        add("alternatives", "Would another bus do?", about, studies.swaps, _alternatives)

        about = (
            f"Each rule of thumb places {say.monitor}s under the same conditions, and then meets the worst attack on "
            "its choice."
        )
        add("comparison", "What would the usual rules cost?", about, studies.comparison, _comparison)

    about = f"The best placement for each number of new {say.monitor}s. Each saving is against one fewer."
    if solved.answer.cost is not None:
        about += " The curve counts them, and ignores their prices."
    add("budget", f"What would more {say.monitor}s save?", about, studies.budget, _budget)

    about = (
        f"The {say.monitor}s are placed again under each variation. The regret is how much more impact the "
        "recommended buses allow there than the best ones."
    )
    add("sensitivity", "What if the assumptions are wrong?", about, studies.sensitivity, _sensitivity)

    add("attack", "What does the attack look like?", say.threat.page.about_signal, studies.signal, _attack)

    if studies.replay:
        about = "The same signal, played through the nonlinear simulation of ANDES beside the linear model."
        add("replay", "Does it survive the nonlinear equations?", about, studies.replay, _replay)
    return sections


def _new_buses_of_each_row(study: xr.Dataset, say: Wording) -> list[str]:
    rows = [say.new_buses(marks) for marks in study["monitor"]]
    return [listing(buses, len(buses)) or "none" for buses in rows]


def _wiring(wiring: WiringList, studies: Studies, say: Wording) -> _Content:
    return _Content(new_wiring_table(wiring, say))


def _data_errors(studies: Studies, say: Wording) -> Table:
    """Return the impact with the data as given, and then under each error, the worst first."""
    errors = studies.data_errors
    answer = studies.solved.answer
    wiring = studies.wiring.result
    notes = [f"No answer for {name}: {with_full_stop(reason)}" for name, reason in errors.unanswered.items()]
    if errors.late:
        notes.append(f"Not tried, as the time ran out: {'; '.join(errors.late)}. Raise section_time (--section-time).")
    if not errors.trials:
        return Table("data errors", [], [" ".join(untried_sentences(errors))], notes)

    def column(heading: str, impacts: list[float | None]) -> Column:
        cells = ["not tried" if each is None else UNSEEN if say.is_unseen(each) else figure(each) for each in impacts]
        return Column(f"{heading} ({answer.unit})" if answer.unit else heading, cells)

    trials = errors.trials
    is_listed = wiring is not None and not wiring.needed.all()
    columns = [
        words("Variation", ["The data as given", *(capital(trial.variation.description) for trial in trials)]),
        column("All circuits wired" if is_listed else "Impact", [answer.impact, *(trial.impact for trial in trials)]),
    ]
    if wiring is not None and is_listed:
        columns.append(column("Listed circuits", [wiring.impact, *(trial.wired_impact for trial in trials)]))
    notes += unseen_notes(studies.impacts, columns)
    return Table("data errors", columns, [range_sentence(studies, say)], notes)


def _alternatives(swaps: Swaps, studies: Studies, say: Wording) -> _Content:
    best = studies.solved.answer.impact
    moves = studies.moves
    none = "none" if swaps.complete else "none found in time"
    tied_cells = []
    close_cells = []
    for impacts in moves.values():
        tied = [bus for bus, impact in impacts.items() if impact <= studies.tie]
        close = [f"{bus} ({excess(impact / best - 1)})" for bus, impact in impacts.items() if impact > studies.tie]
        tied_cells.append(say.buses(tied, MOST_ALTERNATIVES) if tied else none)
        close_cells.append(listing(close, MOST_ALTERNATIVES))
    columns = [
        words(f"{capital(say.monitor)} at", (say.buses([bus]) for bus in moves)),
        words("As good", tied_cells),
        words("Close, with the added impact", close_cells),
    ]
    n_movable = sum(1 for impacts in moves.values() if impacts)
    finding = f"{n_movable} of {say.monitors(len(moves))} could move, for at most {CLOSE:.0%} more impact."
    if not swaps.complete:
        finding = f"The time ran out before every move was tried. So far, {finding}"
    elif not n_movable:
        finding = f"No: every move adds more than {CLOSE:.0%} to the impact."
    return _Content(Table("alternatives", filled(columns) if n_movable else [], [finding]))


def _comparison(study: xr.Dataset, studies: Studies, say: Wording) -> _Content:
    study = by_impact(study)
    against_the_best = [excess_or_tie(gap, study.attrs["tolerance"]) for gap in study["gap"].values[1:]]
    is_unseen = are_unseen(study, study["impact"].values[1:])
    against_the_best = ["" if unseen else text for text, unseen in zip(against_the_best, is_unseen, strict=True)]
    study = study.assign(
        rule_name=("rule", [rule_name(rule) for rule in study["rule"].values]),
        excess=("rule", ["", *against_the_best]),
        buses=("rule", _new_buses_of_each_row(study, say)),
    )
    headings = {"rule_name": "Rule", "impact": "Impact", "excess": "Against the best", "buses": "Buses"}
    table = comparison_table(study, headings, DIGITS, name_rule=lambda rule: f"“{rule_name(rule)}”")

    rules = study["rule"].values.tolist()
    first = ["optimal", *rules_of_thumb(study)["rule"].values[:BEST_RULES].tolist()]
    order = sorted(range(len(rules)), key=lambda row: rules[row] not in first)  # a random pick may beat a rule
    columns = [column._replace(cells=[column.cells[row] for row in order]) for column in table.columns]
    table = table._replace(title="the impact that the best rules of thumb leave", columns=columns)
    chart = study.sel(rule=first).assign_attrs(left_out=as_json({}))  # the notes name those rules, in plain words
    return _Content(table, chart, len(first), f"The other {count(len(rules) - len(first), 'rule')}")


def _budget(curve: xr.Dataset, studies: Studies, say: Wording) -> _Content:
    counts = curve["n_monitors"].values
    recommended = curve.attrs.get("recommended")
    shown = curve.assign(
        label=("n_monitors", [f"{n} (recommended)" if n == recommended else str(n) for n in counts]),
        buses=("n_monitors", _new_buses_of_each_row(curve, say)),
    )
    headings = {"label": f"New {say.monitor}s", "impact": "Impact", "saving": "Saving", "buses": "Best buses"}
    table = budget_table(shown, headings, DIGITS)._replace(title="the least impact for each number of monitors")
    impact = studies.solved.answer.impact
    if recommended is not None and recommended < counts[-1] and impact > 0 and say.is_figure(impact):
        further = curve["impact"].sel(n_monitors=slice(recommended + 1, None)).values
        table = table._replace(findings=[_further_savings(np.maximum(1 - further / impact, 0))])
    return _Content(table, curve if len(counts) > 1 else None)


def _further_savings(savings: np.ndarray) -> str:
    """Return a sentence on the shares of the impact that one, two and more further monitors would save."""
    if savings[-1] < LEAST_SAVING:
        return f"Nothing, with up to {len(savings)} more."
    text = f"One more would save {percent(savings[0])} of the impact"
    if len(savings) > 1 and savings[-1] - savings[0] < LEAST_SAVING:
        text += f", and {len(savings)} more would do no better"
    elif len(savings) > 1:
        text += f", and {len(savings)} more would save {percent(savings[-1])}"
    return f"{text}."


def _sensitivity(study: xr.Dataset, studies: Studies, say: Wording) -> _Content:
    by_regret = 1 + np.lexsort((-study["impact_today"].values[1:], -study["regret"].values[1:]))
    study = study.isel(variation=[0, *by_regret])  # the base case stays first
    study = study.assign_coords(variation=[capital(str(text)) for text in study["description"].values])
    recommended, *others = _new_buses_of_each_row(study, say)
    best_buses = [recommended, *("the same" if buses == recommended else buses for buses in others)]
    headings = {
        "variation": "Variation",
        "impact_today": "Impact",
        "regret": "Regret",
        "regret_robust": "Regret of the all-round set",
        "buses": "Best buses there",
    }
    columns = sensitivity_table(study.assign(buses=("variation", best_buses)), headings, DIGITS).columns
    notes = [*unseen_notes(study, columns), *_skipped_notes(study)]
    table = Table("the regret under each variation", columns, _regret_findings(study, say), notes)
    if len(others) <= WORST_VARIATIONS + 2:  # so few are not worth a click
        return _Content(table, study if others else None)
    first_rows = 1 + WORST_VARIATIONS
    rest = f"The other {len(others) - WORST_VARIATIONS} variations, with no more regret than these"
    return _Content(table, study.isel(variation=slice(first_rows)), first_rows, rest)


def _regret_findings(study: xr.Dataset, say: Wording) -> list[str]:
    regret = study["regret"].values
    n_kept = int((regret[1:] == 0).sum())
    finding = f"The recommended buses stay the best in {n_kept} of {len(regret) - 1} variations."
    if regret.max() and say.is_unseen(study["impact_today"].values[regret.argmax()]):
        finding += " At worst, they let a swing larger than the whole load go unseen."
    elif regret.max():
        finding += f" The worst regret is {percent(regret.max())}."
    if not has_other_robust_buses(study):
        return [finding]
    robust = say.new_buses(study["robust"])
    better = f"The all-round set, {say.buses(robust, len(robust))}, does better across the variations."
    if not say.is_unseen(study["impact_robust"].values.max()):
        better += f" Its worst regret is {percent(float(study['regret_robust'].max()))}."
    return [finding, better]


def _skipped_notes(study: xr.Dataset) -> list[str]:
    """Return a sentence for each reason why variations were not tried."""
    descriptions = json_attr(study, "skipped_descriptions")
    by_reason: dict[str, list[str]] = {}
    for name, reason in json_attr(study, "skipped").items():
        by_reason.setdefault(reason, []).append(descriptions[name])
    return [f"Not tried, as {reason}: {'; '.join(variations)}." for reason, variations in by_reason.items()]


def _attack(signal: xr.Dataset, studies: Studies, say: Wording) -> _Content:
    table = signal_table(signal, say.circuit)
    if studies.solved.answer.worst_source_mw is not None:
        note = "Several sources may do almost the same damage, so this one's size and tones can differ from the map's."
        table = table._replace(notes=[*table.notes, note])
    return _Content(table, signal)


def _replay(replay: xr.Dataset, studies: Studies, say: Wording) -> _Content:
    return _Content(replay_table(replay), replay)


# The question that was asked.

_MODELS = {
    "flat": "Swing equations with no losses and every voltage at 1 per unit (the flat model)",
    "power_flow": "Swing equations, linearised around the AC power flow",
    "full": "Machines, converters and their controls, linearised around the AC power flow",
    "state_space": "The linear model that was given",
}
_SIGNALS = {"shared": "one signal at all of them", "independent": "a signal of its own at each"}


def settings(studies: Studies) -> list[tuple[str, str]]:
    """Return the keywords of ``place_monitors`` in plain words, under headings. One that was not used has no row."""
    solved = studies.solved
    problem = solved.problem
    scenario = problem.scenario
    keywords = studies.keywords

    rows = {"Model": ". ".join(dict.fromkeys(map(_model, problem.grids.values())))}
    if len(problem.grids) > 1:
        rows["Operating conditions"] = f"The worst of {listing(problem.grids, MOST_IN_A_SETTING)}"
    if solved.n_attacked == 1:
        rows["Attack"] = "At one bus"
    else:
        rows["Attack"] = f"At {solved.n_attacked} buses at once, with {_SIGNALS[scenario.signals]}"
    rows["Within reach"] = _buses(problem, problem.attackable)
    if scenario.exposure is not None:
        gain = span(problem.exposure, problem.buses)
        rows["Exposure"] = Note("exposure_setting", "The signal enters with a gain of {gain}", gain=gain)

    candidates = problem.buses.positions(keywords.get("candidates", []), "candidates", distinct=False)
    if candidates:
        rows["Candidates"] = _buses(problem, candidates)
    if "budget" in keywords:
        rows["Budget"] = trimmed(keywords["budget"], 12)
    if solved.answer.max_impact:
        target = Quantity(solved.answer.max_impact, solved.answer.unit)
        rows["Target"] = Note("target_setting", "An impact of at most {target}", target=target)

    rows |= problem.sensor.settings()
    if scenario.area is not None:
        rows["Area"] = capital(problem.area.title(problem.buses))
    for note in problem.area.notices(problem.grid, problem.buses):
        rows["What counts"] = note
    if scenario.weight is not None:
        weight = span(problem.weight, problem.buses)
        rows["Weights"] = Note("weight_setting", "A bus counts with a weight of {weight}", weight=weight)
    if problem.outages:
        rows["Outages"] = f"Any one of {listing(outage.description for outage in problem.outages)}"
    if scenario.lost_monitors:
        rows["Lost monitors"] = f"Any {scenario.lost_monitors}"
    return [(heading, with_short_figures(text)) for heading, text in rows.items()]


def _model(grid: xr.Dataset) -> str:
    return _MODELS[grid.attrs["dynamics" if has_own_model(grid) else "operating_point"]]


def _buses(problem: Problem, positions: np.ndarray | list[int]) -> str:
    if len(positions) == len(problem.buses.visible):
        return "Every bus"
    return capital(problem.buses.in_words(positions, most=MOST_IN_A_SETTING))
