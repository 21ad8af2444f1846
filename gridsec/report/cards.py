"""The page's first screen: what to install, what that buys, and how robust it is.

What the model leaves out, for the first screen.
"""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.grid.schema import is_physical
from gridsec.notes import listing
from gridsec.placement.alternatives import CLOSE
from gridsec.report.inquiry import Inquiry
from gridsec.report.wording import Wording, and_list, plain, rule_name, variation_name
from gridsec.text.figures import figure, percent, trimmed
from gridsec.text.tables import Column, Table, filled, replay_table, words
from gridsec.text.wording import offers_another

LONGEST_HEADLINE = 110
"""Characters. A longer list of buses is in the table alone."""

MOST_ROWS = 12
"""Of the table of sites. More monitors are listed in a sentence."""

FAIR_REGRET = 0.25
"""Past this, the choice is said to depend on the assumptions."""


class Bar(NamedTuple):
    """An impact, and its length as a share of the longest."""

    label: str
    text: str
    length: float
    kind: str


class Card(NamedTuple):
    """A question, its answer in one line, and what backs that."""

    key: str
    heading: str
    verdict: str
    sentences: tuple[str, ...] = ()
    table: Table | None = None
    bars: tuple[Bar, ...] = ()
    points: tuple[str, ...] = ()
    aside: str = ""
    """What the verdict means."""


def headline(inquiry: Inquiry, say: Wording) -> tuple[str, str]:
    """What to do, and the buses' names for smaller print if they come last, in one bracket."""
    text = _advice(inquiry, say)
    start = text.index("(named ") if text.count("(") == 1 and text.endswith('")') and "(named " in text else len(text)
    return text[:start], text[start:]


def _advice(inquiry: Inquiry, say: Wording) -> str:
    """A bus comes with its name, as many grids name each bus one above its label."""
    placement, new = inquiry.placement, inquiry.new
    if not new:
        return (
            f"Keep the installed {say.monitor}s, and add none"
            if placement.answer.installed
            else f"No {say.monitor} is needed"
        )
    verb = "add" if placement.answer.installed else "put"
    what = f"{verb} {say.monitors(len(new)) if new[1:] else f'a {say.monitor}'} at"
    text = f"{what} {say.buses(new, len(new))}"
    if len(text) > LONGEST_HEADLINE:
        text = f"{what} the bus{'es' * (len(new) > 1)} listed below"
    return text[0].upper() + text[1:] if placement.answer.status == "optimal" else f"Best found so far: {text}"


def install_card(inquiry: Inquiry, say: Wording) -> Card:
    """The sites, each with the buses that could take its place."""
    placement, new = inquiry.placement, inquiry.new
    verdict = f"{say.monitors(len(new))}{' more' * bool(placement.answer.installed)}" if new else "Nothing"
    if placement.answer.cost is not None:
        verdict += f", at a cost of {trimmed(placement.answer.cost, 12)}"
    sentences = [_proof(inquiry, say)]
    if (curve := inquiry.budget.result) is not None and placement.answer.cost is None:
        enough = curve["n_monitors"].values[curve["impact"].values <= (1 + CLOSE) * placement.answer.impact]
        if len(enough) and enough[0] < len(new):
            sentences.append(f"Fewer would do: the best {enough[0]} come within {CLOSE:.0%} of this impact.")
    if placement.answer.installed:
        sentences.append(f"Installed already: {say.buses(placement.answer.installed, 6)}.")
    if len(new) > MOST_ROWS:
        sentences.insert(0, f"At {say.buses(new, len(new))}.")
    table = _sites(inquiry, say) if 0 < len(new) <= MOST_ROWS else None
    return Card("install", "What to install", f"{verdict}.", tuple(sentences), table)


def _proof(inquiry: Inquiry, say: Wording) -> str:
    placement = inquiry.placement
    if placement.answer.status != "optimal":
        least = f" None gets below {say.impact(placement.answer.lower_bound)}." if placement.answer.lower_bound else ""
        return f"The search was stopped, so other buses may do better.{least * (placement.answer.max_impact is None)}"
    if placement.answer.max_impact is not None:
        target, less = say.impact(placement.answer.max_impact), "fewer" if placement.answer.cost is None else "cheaper"
        if not inquiry.new:
            return f"In the model, the target of {target} is met already."
        return f"In the model, no {less} {say.monitor}s meet the target of {target}; that is proved."
    within = trimmed(100 * placement.problem.scenario.tolerance)
    return f"Proved to be the best choice in the model, to within {within}%."


def _sites(inquiry: Inquiry, say: Wording) -> Table:
    grid, new, swaps = inquiry.placement.problem.grid, inquiry.new, inquiry.alternatives.result
    columns = [words("Bus", new), words("Name", say.names(new))]
    if "vn_kv" in grid:
        columns.append(Column("kV", [trimmed(grid["vn_kv"].values[say.positions[bus]], 4) for bus in new]))
    if swaps is not None:
        none = "no other" if swaps.complete else "none found in time"
        columns.append(words(f"Or bus (within {CLOSE:.0%})", (listing(swaps.moves[bus], 4) or none for bus in new)))
    return Table("sites", filled(columns))


def best_rule(comparison: xr.Dataset) -> xr.Dataset | None:
    """The rule of thumb that leaves the least impact."""
    rules = comparison.drop_sel(rule=["optimal", "random"], errors="ignore")
    return rules.isel(rule=int(rules["impact"].values.argmin())) if rules.sizes["rule"] else None


def benefit_card(inquiry: Inquiry, say: Wording) -> Card:
    """The impact with no new monitor, with the best rule of thumb, and with the recommendation."""
    placement, before, comparison = (
        inquiry.placement,
        inquiry.before.result,
        inquiry.comparison.result if inquiry.new else None,
    )
    impact, rows, sentences = placement.answer.impact, [], []
    bounded = "worst unseen swing from one source of active power" if say.pmu else "impact"
    verdict = f"The {bounded} is at most {say.impact(impact)}."
    if impact == np.inf:
        verdict = "No bound is proved yet." if placement.answer.status != "optimal" else "Some attack is still unseen."
    if before is None:
        sentences.append(f"The impact with no new {say.monitor} is not known. {plain(inquiry.before.missing)}")
    elif inquiry.new:
        rows.append((f"No new {say.monitor}s", before, "none"))
        if before < np.inf:
            sentences.append(f"That is {_less(impact, before)} with no new {say.monitor}s.")
    if comparison is not None and (rule := best_rule(comparison)) is not None:
        rows.append(("Best rule of thumb", rule["impact"].item(), "rule"))
        name = f"the best rule of thumb, “{rule_name(rule['rule'].item())}”"
        if rule["gap"] <= comparison.attrs["tolerance"]:
            sentences.append(f"Here {name}, does as well.")
        elif rule["impact"] < np.inf:
            sentences.append(
                f"{'It' if rows[1:] and sentences else 'That'} is {_less(impact, rule['impact'].item())} with {name}."
            )
    elif inquiry.new:
        sentences.append("The rules of thumb were not compared.")
    rows.append(("Recommended", impact, "best"))
    sentences += [*beyond_the_grid([value for _, value, _ in rows], inquiry, say), _worst_case(inquiry, say)]
    longest = max((value for _, value, _ in rows if value < np.inf), default=0) * (1.25 if before == np.inf else 1) or 1
    bars = (
        Bar(label, say.impact(value), value / longest, kind) if value < np.inf else Bar(label, "no limit", 1, "endless")
        for label, value, kind in rows
    )
    meaning = say.sentence(placement.problem.sensor.meaning(impact, len(placement.answer.worst_attack)))
    return Card("benefit", "What that buys", verdict, tuple(sentences), bars=tuple(bars), aside=meaning)


def beyond_the_grid(impacts: Iterable[float], inquiry: Inquiry, say: Wording) -> list[str]:
    """A source of any size in a linear model can give swings that no grid could carry."""
    problem = inquiry.placement.problem
    load = max(float(grid["load"].clip(min=0).sum()) for grid in problem.grids.values())
    in_mw = say.pmu and is_physical(problem.grid) and problem.scenario.weight is None
    if not in_mw or not any(0 < load < impact < np.inf for impact in impacts):
        return []
    return [f"A swing above the whole load, {figure(load)} MW, means only that some source is all but unseen."]


def _worst_case(inquiry: Inquiry, say: Wording) -> str:
    placement = inquiry.placement
    found = "found" if placement.answer.status != "optimal" else "that is left"
    text = f"The worst {'source' if say.pmu else 'attack'} {found} is at {say.buses(placement.answer.worst_attack)}"
    if len(placement.problem.grids) > 1:
        text += f", in the state “{placement.answer.worst_state}”"
    if placement.answer.worst_outage is not None:
        text += f", with {say.circuit(placement.answer.worst_outage)} out"
    if placement.answer.worst_lost:
        text += f", with no {say.monitor} left at {say.buses(placement.answer.worst_lost)}"
    if placement.answer.worst_circuit and placement.answer.worst_hz:
        text += f". It swings {say.circuit(placement.answer.worst_circuit)}"
        text += f", mostly at {figure(placement.answer.worst_hz)} Hz"
    return f"{text}."


def _less(impact: float, other: float) -> str:
    saving = 1 - impact / other if other else 0.0
    if saving < 0.001:
        return "no less than"
    return f"{'over 99.9%' if saving > 0.999 else percent(saving)} less than"


def robustness_card(inquiry: Inquiry, say: Wording) -> Card:
    """The worst regret, and the set that does best across the variations."""
    heading, study = "How robust it is", inquiry.sensitivity.result
    if study is None or study.sizes["variation"] < 2:
        why = inquiry.sensitivity.missing or "No other assumption could be tried."
        sentences = [say.sentence(plain(why))]
        if (impact := inquiry.around_power_flow) is not None:
            sentences.append(f"With losses and real voltages, these buses leave an impact of {say.impact(impact)}.")
        return Card("robustness", heading, "The choice was not tested under other assumptions.", tuple(sentences))
    others = study.isel(variation=slice(1, None))
    regret, tried = others["regret"].values, others.sizes["variation"]
    worst, name = regret.max(), variation_name(others["variation"].values[regret.argmax()])
    verdict = "The choice holds." if worst <= CLOSE else "The choice holds fairly well."
    verdict = "The choice depends on the assumptions." if worst > FAIR_REGRET else verdict
    text = f"These buses are within {CLOSE:.0%} of the best in {(regret <= CLOSE).sum()} of {tried} variations."
    if worst:
        more = f"{percent(worst)} more impact than the best" if worst < np.inf else "an attack with no limit"
        text += f" At worst ({name}) they allow {more}."
    sentences = [text] * bool(inquiry.new)
    if (target := inquiry.placement.answer.max_impact) is not None:
        met = (others["impact_today"].values <= target).sum()
        sentences.insert(0, f"The target is proved to be met in {met} of {tried} variations.")
        verdict = verdict if met == tried else "Meeting the target depends on the assumptions."
    if offers_another(study):
        buses = [bus for bus in say.chosen(study["robust"]) if bus not in inquiry.placement.answer.installed]
        sentences.append(
            f"Across them all, bus{'es' * (len(buses) > 1)} {and_list(buses)} would do better: at worst "
            f"{percent(float(study['regret_robust'].max()))} more than the best, and "
            f"{percent(float(study['regret_robust'][0]))} more if the assumptions are right."
        )
    elif worst > FAIR_REGRET:
        sentences.append(study.attrs["robust_summary"].replace("monitor", say.monitor))
    if skipped := len(json.loads(study.attrs["skipped"])):
        sentences.append(f"{skipped} further variation{'s' * (skipped > 1)} could not be tried.")
        verdict = f"{verdict[:-1]}, as far as it was tested." if "holds" in verdict else verdict
    low, high = study["impact_today"].values.min(), study["impact_today"].values.max()
    if high > (1 + CLOSE) * low:
        sentences.append(f"The impact itself ranges from {figure(low)} to {say.impact(high)}.")
    return Card("robustness", heading, verdict, tuple(sentences))


_DYNAMICS = {
    "classical": "The machines are classical, with no exciters, governors or stabilisers",
    "full": "Machines and their controls are as in the dynamic data, but never reach a limit",
    "state_space": "The dynamics are those of the linear model that was given",
}


def caveat_card(inquiry: Inquiry, say: Wording) -> Card:
    """Each point follows from the grid and the scenario at hand."""
    problem = inquiry.placement.problem
    points: list[str] = []
    if inquiry.replay and inquiry.replay.result is not None:
        points += replay_table(inquiry.replay.result).findings
    if is_physical(problem.grid):
        models = [_model(each, say) for each in problem.grids.values()]
        for point in dict.fromkeys(point for model in models for point in model):
            everywhere = all(point in model for model in models)
            points.append(f"{point}." if everywhere else f"{point} (in some states).")
    else:
        points.append("The grid is a plain graph, so no figure has a unit.")
    count = len(inquiry.placement.answer.worst_attack)
    ignored = [
        *["outages"] * (not problem.outages),
        *[f"failed {say.monitor}s"] * (not problem.scenario.lost_monitors),
        "noise",
        "forged readings",
    ]
    points.append(
        f"The attack is on active power, at {'one bus' if count == 1 else f'{count} buses'} at a time. "
        f"{and_list(ignored).capitalize().replace('pmu', 'PMU')} are left out."
    )
    verdict = "It is linear: no limits, no protection, no loss of step."
    return Card("caveats", "What the model leaves out", verdict, points=tuple(points))


def _model(grid: xr.Dataset, say: Wording) -> list[str]:
    dynamics = grid.attrs.get("dynamics", "classical")
    twice = "; the real grid may swing twice as much" * (say.pmu and dynamics == "classical")
    flat = grid.attrs["operating_point"] == "flat" and dynamics == "classical"
    return [_DYNAMICS[dynamics] + twice, *["Lines have no losses, and every voltage is at its rated value"] * flat]
