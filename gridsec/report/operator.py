"""The first screen for one operator's own area: what to wire, what the figure covers, and how far it can be off."""

import math
from collections.abc import Sequence

from gridsec.notes import count
from gridsec.problem.area import COVERED_AREA
from gridsec.report.cards import MOST_SITES, Card, cards, site_columns, without_advice
from gridsec.report.data_errors import DataErrors
from gridsec.report.studies import Studies
from gridsec.report.wiring import installed_wiring_table, needed_in_short, wiring_sentence
from gridsec.report.wording import Wording
from gridsec.text.columns import Table, filled, words
from gridsec.text.figures import figure, with_short_figures
from gridsec.text.wording import and_list, capital

ON_THE_CARDS = (COVERED_AREA,)
"""The codes of the notices that these cards hold."""


def operator_cards(studies: Studies, say: Wording) -> list[Card]:
    """Return the four cards that fill the first screen, and then the two on the choice and the model."""
    errors = _data_error_card(studies, say)  # its studies come before those that can be done without
    install, benefit, robustness, caveats = cards(studies, say)
    benefit = benefit._replace(aside="")  # the card on the coverage says the same
    return [_with_wiring(install, studies, say), benefit, _coverage_card(studies, say), errors, robustness, caveats]


def _with_wiring(card: Card, studies: Studies, say: Wording) -> Card:
    """Return the card of what to install with each new PMU's needed circuits, in place of its alternatives."""
    new = studies.solved.new_buses
    if not new:
        return card
    wiring = studies.wiring.result
    columns = site_columns(studies, say)
    if wiring is None:
        reason = without_advice(studies.wiring.missing)
        sentence = (
            f"There is no shorter wiring list. {reason} The impact holds with every circuit at the new PMUs wired."
        )
        columns.append(words("Wire the circuits", ["all"] * len(new)))
    else:
        sentence = wiring_sentence(wiring, say)
        nodes = studies.solved.problem.buses.directory.nodes
        circuits = {nodes[bus]: at_bus for bus, at_bus in wiring.circuits.items()}
        columns.append(words("Wire the circuits to buses", (needed_in_short(circuits[nodes[bus]]) for bus in new)))
        if len(new) > MOST_SITES:
            sentence += " They are listed below the map."
    table = Table("sites", filled(columns)) if len(new) <= MOST_SITES else None
    return card._replace(heading="What to install and wire", table=table, sentences=(*card.sentences, sentence))


def _coverage_card(studies: Studies, say: Wording) -> Card:
    """Return the circuits, the sources, the bands and the installed PMUs that the impact is about."""
    solved = studies.solved
    problem = solved.problem
    (circuits,) = problem.area.notices(problem.grid, problem.buses)
    n_attackable = len(problem.attackable)
    reach = "the grid's buses"
    if n_attackable < len(problem.buses.visible):
        reach = say.buses(problem.buses.labels_at(problem.attackable), 3)
    where = reach if n_attackable == 1 else f"any one of {reach}"
    if solved.n_attacked > 1:
        how = "each with its own signal" if problem.scenario.signals == "independent" else "in phase"
        where = f"any {solved.n_attacked} of {reach} at once, {how}"
    source = with_short_figures(problem.sensor.settings()["Source"])
    scaled = "" if problem.scenario.exposure is None else ", times that bus's exposure"
    terms = [("Circuits", str(circuits)), ("Sources", f"{source}, at {where}{scaled}.")]
    if solved.answer.installed:
        terms.append(("Installed", installed_wiring_table(solved, say).findings[0]))
    cases = []
    if len(problem.grids) > 1:
        cases.append(count(len(problem.grids), "operating condition"))
    if problem.outages:
        cases.append("one outage" if len(problem.outages) == 1 else f"any one of {len(problem.outages):,} outages")
    if problem.scenario.lost_monitors:
        cases.append(f"any {say.monitors(problem.scenario.lost_monitors)} lost")
    if cases:
        terms.append(("Cases", f"{capital(and_list(cases))}."))
    return Card("coverage", "What the figure covers", "", terms=tuple(terms))


def _data_error_card(studies: Studies, say: Wording) -> Card:
    """Return the range of the recommended buses' impact under errors in the grid's data."""
    heading = "If the grid's data are off"
    errors = studies.data_errors
    if not errors.trials:
        return Card("errors", heading, "The range of the impact is not known.", tuple(untried_sentences(errors)))
    sentences = []
    wiring = studies.wiring.result
    if wiring is not None and not wiring.needed.all():
        wired = [trial.wired_impact for trial in errors.trials if trial.wired_impact is not None]
        text = "That is with every circuit at the new PMUs wired."
        if wired:
            some = (
                ""
                if len(wired) == len(errors.trials)
                else f", as far as the time went ({len(wired)} of {len(errors.trials)})"
            )
            text += f" With only the listed ones, it {_range([wiring.impact, *wired], say)}{some}."
        else:
            text += " The time ran out before the listed ones alone were tried."
        sentences.append(text)
    sentences.append(
        f"This spans the data as given and {count(len(errors.trials), 'variation')}: {and_list(errors.kinds)}. "
        "Other errors may do more."
    )
    verdict = range_sentence(studies, say)
    return Card("errors", heading, verdict, (*sentences, *untried_sentences(errors)))


def range_sentence(studies: Studies, say: Wording) -> str:
    """Return the range of the impact over the data as given and the errors that were tried."""
    impacts = [studies.solved.answer.impact, *(trial.impact for trial in studies.data_errors.trials)]
    return f"The impact {_range(impacts, say)}."


def _range(impacts: Sequence[float], say: Wording) -> str:
    least = min(impacts)
    most = max(impacts)
    if say.is_unseen(least):
        return "stays above the grid's whole load"
    if figure(least) == figure(most):
        return f"stays at {say.impact(most)}" if most < math.inf else "has no limit"
    lowest = figure(least) if say.is_figure(most) else say.impact(least)
    return f"ranges from {lowest} to {say.impact(most)}"


def untried_sentences(errors: DataErrors) -> list[str]:
    """Return sentences on the variations that are not in the range."""
    sentences = []
    if errors.late:
        sentences.append(f"The time ran out with {count(len(errors.late), 'variation')} still to try.")
    if errors.unanswered:
        sentences.append(f"There is no answer under {count(len(errors.unanswered), 'variation')}.")
    if not (errors.trials or sentences):
        sentences.append("This grid has no data that gridsec can vary.")
    return sentences
