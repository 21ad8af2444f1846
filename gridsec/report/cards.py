"""The page's first screen: the headline, and four cards on what to install, what that buys, and how far to trust it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.grid.schema import DIFFERS_FROM_FILE, assumptions_of, is_physical, json_attr
from gridsec.notes import Note, count, listing
from gridsec.placement.alternatives import CLOSE
from gridsec.placement.answer import Solved
from gridsec.report.studies import Studies
from gridsec.report.wording import Wording, rule_name
from gridsec.text.columns import Column, Table, filled, words
from gridsec.text.figures import figure, percent, rounded_with_unit, trimmed, with_short_figures
from gridsec.text.tables import has_other_robust_buses, replay_table, rules_of_thumb
from gridsec.text.threats import UNSEEN
from gridsec.text.wording import and_list, bus_or_buses, capital, numbering

LONGEST_HEADLINE = 110
"""Characters. A longer list of buses is in the table alone."""

MOST_SITES = 12
"""The rows of the table of sites. More monitors are listed in a sentence."""

FAIR_REGRET = 0.25
"""Past this regret, the choice is said to depend on the assumptions."""

LEAST_SAVING = 0.001
"""A smaller share of the impact would read as 0.0 %, so it counts as none."""

ENDLESS_BAR = 1.25
"""The length of the bar of an impact with no limit, over that of the longest other one."""


class Headline(NamedTuple):
    """What to do, in one line."""

    text: str
    small_print: str = ""
    """The buses' names, where each holds a number too."""


class Bar(NamedTuple):
    """An impact as a bar."""

    label: str
    text: str
    length: float
    """A share of the room."""
    kind: str
    """Its class in the style sheet."""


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
    terms: tuple[tuple[str, str], ...] = ()
    """Texts, each under a short heading."""


def cards(studies: Studies, say: Wording) -> list[Card]:
    """Return the four cards."""
    return [card(studies, say) for card in (_install_card, _benefit_card, _robustness_card, _caveat_card)]


def headline(solved: Solved, say: Wording) -> Headline:
    """Return the advice. A bus comes with its name, as many grids name each bus one above its label."""
    answer = solved.answer
    new = solved.new_buses
    if not new and answer.installed:
        return Headline(f"Keep the installed {say.monitor}s, and add none")
    if not new:
        return Headline(f"No {say.monitor} is needed")

    verb = "add" if answer.installed else "put"
    monitors = say.monitors(len(new)) if len(new) > 1 else f"a {say.monitor}"
    action = f"{verb} {monitors} at"
    where = say.buses(new, len(new))
    names = [say.name(bus) for bus in new]
    small_print = ""
    if len(f"{action} {where}") > LONGEST_HEADLINE:
        where = f"the {bus_or_buses(len(new))} listed below"
    elif all(numbering([bus], [name]) for bus, name in zip(new, names, strict=True)):
        where = f"{bus_or_buses(len(new))} {listing(new, len(new))} "
        quoted = ", ".join(f'"{name}"' for name in names)
        small_print = f"(named {quoted})"
    opening = capital(action) if answer.status == "optimal" else f"Best found so far: {action}"
    return Headline(f"{opening} {where}", small_print)


def without_advice(reason: Note | None) -> str:
    """Return why a study is missing. Its own section says what to do about that."""
    return with_short_figures(reason.cause) if reason else ""


# What to install.


def _install_card(studies: Studies, say: Wording) -> Card:
    answer = studies.solved.answer
    new = studies.solved.new_buses
    verdict = say.monitors(len(new)) if new else "Nothing"
    if new and answer.installed:
        verdict += " more"
    if answer.cost is not None:
        verdict += f", at a cost of {trimmed(answer.cost, 12)}"

    sentences = []
    if len(new) > MOST_SITES:
        sentences.append(f"At {say.buses(new, len(new))}.")
    sentences.append(_proof(studies.solved, say))
    curve = studies.budget.result
    if curve is not None and answer.cost is None:
        enough = curve["n_monitors"].values[curve["impact"].values <= (1 + CLOSE) * answer.impact]
        if len(enough) and enough[0] < len(new):
            sentences.append(f"Fewer would do: the best {enough[0]} come within {CLOSE:.0%} of this impact.")
    if answer.installed and not studies.is_for_an_operator:  # that page has them among what it covers
        sentences.append(f"Installed already: {say.buses(answer.installed, 6)}.")
    table = _sites(studies, say) if 0 < len(new) <= MOST_SITES else None
    return Card("install", "What to install", f"{verdict}.", tuple(sentences), table)


def _proof(solved: Solved, say: Wording) -> str:
    """Return what is known of other placements."""
    answer = solved.answer
    if answer.status != "optimal":
        text = "The search was stopped, so other buses may do better."
        if answer.lower_bound and answer.max_impact is None:
            lowest = "the whole load" if say.is_unseen(answer.lower_bound) else say.impact(answer.lower_bound)
            text += f" None gets below {lowest}."
        return text
    if answer.max_impact is None:
        within = trimmed(100 * solved.problem.scenario.tolerance)
        return f"Proved to be the best choice in the model, to within {within}%."
    target = rounded_with_unit(answer.max_impact, answer.unit)
    if not solved.new_buses:
        return f"In the model, the target of {target} is met already."
    less = "fewer" if answer.cost is None else "cheaper"
    return f"In the model, no {less} {say.monitor}s meet the target of {target}; that is proved."


def site_columns(studies: Studies, say: Wording) -> list[Column]:
    """Return the label, the name and the voltage of each new monitor's bus."""
    grid = studies.solved.problem.grid
    new = studies.solved.new_buses
    columns = [words("Bus", new), words("Name", say.names(new))]
    if "vn_kv" in grid:
        columns.append(Column("kV", [trimmed(grid["vn_kv"].values[say.positions[bus]], 4) for bus in new]))
    return columns


def _sites(studies: Studies, say: Wording) -> Table:
    """Return the new monitors' buses, each with those that could take its place."""
    new = studies.solved.new_buses
    columns = site_columns(studies, say)
    swaps = studies.swaps.result
    if swaps is not None:
        none = "no other" if swaps.complete else "none found in time"
        columns.append(words(f"Or bus (within {CLOSE:.0%})", (listing(studies.moves[bus], 4) or none for bus in new)))
    return Table("sites", filled(columns))


# What that buys.


class _Option(NamedTuple):
    """One way to place monitors, with the impact that it leaves and the kind of its bar."""

    label: str
    impact: float
    kind: str


def _benefit_card(studies: Studies, say: Wording) -> Card:
    """Return the impact with no new monitor, with the best rule of thumb, and with the recommendation."""
    solved = studies.solved
    impact = solved.answer.impact
    if solved.is_from_unseen_source(impact):
        verdict = f"These {say.monitor}s cannot see a source at {say.buses(solved.answer.worst_attack)}."
    elif say.is_figure(impact):
        verdict = f"The {say.threat.page.bounded} is at most {say.impact(impact)}."
    elif solved.answer.status != "optimal":
        verdict = f"No bound {'below the whole load ' if say.is_unseen(impact) else ''}is proved yet."
    elif say.is_unseen(impact):
        verdict = "A swing larger than the whole load still goes unseen."
    else:
        verdict = "Some attack is still unseen."

    options = []
    sentences = []
    before = studies.before.result
    if before is None:
        reason = without_advice(studies.before.missing)
        sentences.append(f"The impact with no new {say.monitor} is not known. {reason}")
    elif solved.new_buses:
        options.append(_Option(f"No new {say.monitor}s", before, "none"))
        if say.is_unseen(before) and not say.is_unseen(impact):
            sentences.append(f"With no new {say.monitor}s, some source goes unseen.")
        elif say.is_figure(before):
            sentences.append(f"That is {_less_than(impact, before)} with no new {say.monitor}s.")

    rule = _best_rule(studies.comparison.result) if solved.new_buses else None
    if rule is not None:
        rule_impact = rule["impact"].item()
        options.append(_Option("Best rule of thumb", rule_impact, "rule"))
        name = f"the best rule of thumb, “{rule_name(rule['rule'].item())}”"
        if rule["gap"] <= rule.attrs["tolerance"]:
            sentences.append(f"Here {name}, does as well.")
        elif say.is_figure(rule_impact):
            subject = "It" if before is not None and say.is_figure(before) else "That"
            sentences.append(f"{subject} is {_less_than(impact, rule_impact)} with {name}.")
    elif solved.new_buses:
        sentences.append("The rules of thumb were not compared.")

    options.append(_Option("Recommended", impact, "best"))
    if any(say.is_unseen(option.impact) for option in options):
        sentences.append(say.threat.page.beyond_the_load.format(load=figure(solved.problem.total_load_mw)))
    sentences.append(_worst_case(solved, say))
    bars = _bars(options, say, room=1 if all(say.is_figure(option.impact) for option in options) else ENDLESS_BAR)
    shown = np.inf if say.is_unseen(impact) else impact
    meaning = with_short_figures(solved.problem.sensor.meaning(shown, solved.n_attacked))
    return Card("benefit", "What that buys", verdict, tuple(sentences), bars=bars, aside=meaning)


def _best_rule(comparison: xr.Dataset | None) -> xr.Dataset | None:
    """Return the row of the rule of thumb that leaves the least impact, if any was compared."""
    if comparison is None:
        return None
    rules = rules_of_thumb(comparison)
    return rules.isel(rule=int(rules["impact"].values.argmin())) if rules.sizes["rule"] else None


def _bars(options: list[_Option], say: Wording, room: float) -> tuple[Bar, ...]:
    """Return a bar for each option, where the full length is ``room`` times the largest finite impact."""
    largest = max((option.impact for option in options if say.is_figure(option.impact)), default=0)
    full_length = room * largest or 1
    bars = []
    for label, impact, kind in options:
        if say.is_figure(impact):
            bars.append(Bar(label, say.impact(impact), impact / full_length, kind))
        else:
            bars.append(Bar(label, UNSEEN if say.is_unseen(impact) else "no limit", 1, "endless"))
    return tuple(bars)


def _less_than(impact: float, other: float) -> str:
    saving = 1 - impact / other if other else 0.0
    if saving < LEAST_SAVING:
        return "no less than"
    return "over 99.9% less than" if saving > 1 - LEAST_SAVING else f"{percent(saving)} less than"


def _worst_case(solved: Solved, say: Wording) -> str:
    answer = solved.answer
    which = "that is left" if answer.status == "optimal" else "found"
    text = f"The worst {say.threat.attack} {which} is at {say.buses(answer.worst_attack)}"
    if len(solved.problem.grids) > 1:
        text += f", in the operating condition “{answer.worst_state}”"
    if answer.worst_outage is not None:
        text += f", with {say.circuit(answer.worst_outage)} out"
    if answer.worst_lost:
        text += f", with no {say.monitor} left at {say.buses(answer.worst_lost)}"
    if answer.worst_circuit and answer.worst_hz:
        text += f". It swings {say.circuit(answer.worst_circuit)}, mostly at {figure(answer.worst_hz)} Hz"
    return f"{text}."


# How robust it is.


def _robustness_card(studies: Studies, say: Wording) -> Card:
    """Return the worst regret, and the set that does best across the variations."""
    heading = "How robust it is"
    study = studies.sensitivity.result
    if study is None or study.sizes["variation"] < 2:
        sentences = [without_advice(studies.sensitivity.missing) or "No other assumption could be tried."]
        impact = studies.around_power_flow
        if impact is not None:
            sentences.append(f"With losses and real voltages, these buses leave an impact of {say.impact(impact)}.")
        return Card("robustness", heading, "The choice was not tested under other assumptions.", tuple(sentences))

    variations = study.isel(variation=slice(1, None))  # the first is the base case
    n_tried = variations.sizes["variation"]
    n_skipped = len(json_attr(study, "skipped"))
    worst_regret = variations["regret"].values.max()
    verdict = _robustness_verdict(worst_regret, is_complete=not n_skipped)
    sentences = []
    target = studies.solved.answer.max_impact
    if target is not None:
        n_met = (variations["impact_today"].values <= target).sum()
        sentences.append(f"The target is proved to be met in {n_met} of {n_tried} variations.")
        if n_met < n_tried:
            verdict = "Meeting the target depends on the assumptions."
    if studies.solved.new_buses:
        sentences.append(_regret_sentence(variations, say))
    if has_other_robust_buses(study):
        sentences.append(_robust_buses_sentence(study, say))
    elif worst_regret > FAIR_REGRET:
        sentences.append(study.attrs["robust_summary"])
    if n_skipped:
        sentences.append(f"{count(n_skipped, 'further variation')} could not be tried.")
    least = study["impact_today"].values.min()
    most = study["impact_today"].values.max()
    if most > (1 + CLOSE) * least and not say.is_unseen(least):
        lowest = say.impact(least) if say.is_unseen(most) else figure(least)
        sentences.append(f"In those tried, the impact itself ranges from {lowest} to {say.impact(most)}.")
    return Card("robustness", heading, verdict, tuple(sentences))


def _robustness_verdict(worst_regret: float, *, is_complete: bool) -> str:
    if worst_regret > FAIR_REGRET:
        return "The choice depends on the assumptions."
    holds = "The choice holds" if worst_regret <= CLOSE else "The choice holds fairly well"
    return f"{holds}." if is_complete else f"{holds}, as far as it was tested."


def _regret_sentence(variations: xr.Dataset, say: Wording) -> str:
    regret = variations["regret"].values
    text = f"These buses are within {CLOSE:.0%} of the best in {(regret <= CLOSE).sum()} of {len(regret)} variations."
    worst = regret.max()
    if worst:
        more = f"{percent(worst)} more impact than the best" if worst < np.inf else "an attack with no limit"
        if say.is_unseen(variations["impact_today"].values[regret.argmax()]):
            more = "a swing larger than the whole load"
        text += f" At worst ({variations['description'].values[regret.argmax()]}) they allow {more}."
    return text


def _robust_buses_sentence(study: xr.Dataset, say: Wording) -> str:
    buses = say.new_buses(study["robust"])
    regret = study["regret_robust"].values
    if say.is_unseen(study["impact_robust"].values.max()):
        return f"Across them all, {bus_or_buses(len(buses))} {and_list(buses)} would do better."
    return (
        f"Across them all, {bus_or_buses(len(buses))} {and_list(buses)} would do better: at worst "
        f"{percent(regret.max())} more than the best, and {percent(regret[0])} more if the assumptions are right."
    )


# What the model leaves out.


def _caveat_card(studies: Studies, say: Wording) -> Card:
    """Return the limits of the model, each of which follows from the grid and the scenario at hand."""
    problem = studies.solved.problem
    points: list[str] = []
    if studies.replay and studies.replay.result is not None:
        points += replay_table(studies.replay.result).findings
    if is_physical(problem.grid):
        of_each_grid = [_model_caveats(grid, say) for grid in problem.grids.values()]
        for caveat in dict.fromkeys(caveat for caveats in of_each_grid for caveat in caveats):
            is_shared = all(caveat in caveats for caveats in of_each_grid)
            points.append(f"{caveat}." if is_shared else f"{caveat} (in some operating conditions).")
    else:
        points.append("The grid is a plain graph, so no figure has a unit.")

    left_out = []
    if not problem.outages:
        left_out.append("outages")
    if not problem.scenario.lost_monitors:
        left_out.append(f"failed {say.monitor}s")
    left_out += ["noise", "forged readings"]
    n_attacked = studies.solved.n_attacked
    where = "one bus" if n_attacked == 1 else f"{n_attacked} buses"
    power = "active and reactive power" if problem.scenario.injection == "pq" else "active power"
    points.append(f"The attack is on {power}, at {where} at a time. {capital(and_list(left_out))} are left out.")
    verdict = "It is linear: no limits, no protection, no loss of step."
    return Card("caveats", "What the model leaves out", verdict, points=tuple(points))


def _model_caveats(grid: xr.Dataset, say: Wording) -> list[str]:
    dynamics = grid.attrs.get("dynamics", "classical")
    if dynamics == "full":
        for note in assumptions_of(grid):
            share = note.facts.get("percent") if note.code == DIFFERS_FROM_FILE else None
            if share:
                return [
                    f"Machines or their controls differ from the dynamic data for {share:.3g} % of the capacity, so "
                    "every figure may be far off. None ever reaches a limit"
                ]
        return ["Machines and their controls are as in the dynamic data, but never reach a limit"]
    if dynamics == "state_space":
        return ["The dynamics are those of the linear model that was given"]
    consequence = say.threat.page.classical_machines
    caveats = [f"The machines are classical, with no exciters, governors or stabilisers{consequence}"]
    if grid.attrs["operating_point"] == "flat":
        caveats.append("Lines have no losses, and every voltage is at its rated value")
    return caveats
