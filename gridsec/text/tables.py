"""Each study as a table with a few sentences, for the terminal and for the report."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from gridsec.grid.schema import json_attr, notes_in
from gridsec.notes import count
from gridsec.text.columns import Column, Table, figures, filled, percents, words
from gridsec.text.figures import SHARES, amount, excess, figure, headed, percent, unit_of, with_unit
from gridsec.text.location import location_table
from gridsec.text.modes import mode_table
from gridsec.text.threats import CircuitNaming, words_of
from gridsec.text.unseen import are_unseen, impact_texts, unseen_notes
from gridsec.text.wording import branch_texts, circuit_text, named_buses

FULL_TURN = 360.0

WIDE_ANGLE = 30.0
"""Degrees at which the sine of an angle is 5 % short of the angle, which the linear model takes for it."""

Headings = Mapping[str, str]
"""The variables of a study that a table shows, in their order, each with its heading."""

_WRITTEN_NUMBERS = ("n_monitors", "excess")
"""The variables that are shown as they are, but are aligned like figures."""

_IMPACTS = ("impact", "impact_today", "impact_robust")
_SHARE_OF = {"gap": "impact", "increase": "impact", "regret": "impact_today", "regret_robust": "impact_robust"}
"""The variables that hold impacts, and for a share the one that it compares with a smaller impact."""


def table_of(study: xr.Dataset) -> Table:
    """Return the table of a study, or of the modes."""
    return _TABLES[study.attrs["content"]](study)


def _columns(study: xr.Dataset, headings: Headings, digits: int) -> list[Column]:
    columns = []
    for name, heading in headings.items():
        variable = study[name]
        if name in SHARES:
            columns.append(percents(heading, variable.where(~_compares_unseen(study, name))))
        elif name in _IMPACTS:
            columns.append(Column(headed(heading, variable), impact_texts(study, variable.values, digits)))
        elif variable.dtype.kind == "f":
            columns.append(figures(heading, variable, digits))
        else:
            columns.append(words(heading, variable.values)._replace(numeric=name in _WRITTEN_NUMBERS))
    return columns


def _compares_unseen(study: xr.Dataset, share: str) -> np.ndarray:
    """Return in which rows a share is a ratio to a swing larger than the whole load, and so means nothing."""
    if share == "saving":  # it is against the row before
        return np.r_[False, are_unseen(study, study["impact"].values[:-1])]
    return are_unseen(study, study[_SHARE_OF[share]].values)


# The comparison of rules.


def comparison_table(
    study: xr.Dataset, headings: Headings | None = None, digits: int = 4, name_rule: Callable[[str], str] = str
) -> Table:
    """Return the rules by rising impact. ``name_rule`` gives a rule's name within a sentence."""
    if headings is None:
        headings = {
            "rule": "Rule",
            "buses": "Buses",
            "impact": "Impact",
            "gap": "Above optimum",
            "description": "Picks",
        }
    study = by_impact(study)
    left_out = json_attr(study, "left_out")
    notes = [f"The rule {name_rule(rule)} is left out: {why}." for rule, why in left_out.items()]
    columns = _columns(study, headings, digits)
    notes += unseen_notes(study, columns)
    return Table("rules of thumb against the optimum", columns, _rule_findings(study, name_rule), notes)


def by_impact(comparison: xr.Dataset) -> xr.Dataset:
    """Return a comparison with its rules from the best to the worst. The optimum stays first among those that tie."""
    return comparison.isel(rule=np.argsort(comparison["impact"].values, kind="stable"))


def rules_of_thumb(comparison: xr.Dataset) -> xr.Dataset:
    """Return a comparison without the optimum and the random pick."""
    return comparison.drop_sel(rule=["optimal", "random"], errors="ignore")


def _rule_findings(study: xr.Dataset, name_rule: Callable[[str], str]) -> list[str]:
    """Return a sentence on the best and the worst rule of thumb, from rules that come by rising impact."""
    rules = rules_of_thumb(study)
    gaps = rules["gap"].values
    names = [name_rule(rule) for rule in rules["rule"].values]
    if len(gaps) < 2:
        return []
    is_unseen = are_unseen(study, rules["impact"].values)
    if are_unseen(study, study["impact"].values[:1]).any():
        return ["Even the best buses let a swing larger than the whole load go unseen, so no rule can be judged."]
    damages = [_more_damage(gap, is_unseen=unseen) for gap, unseen in zip(gaps, is_unseen, strict=True)]
    n_tied = int(np.sum(gaps <= study.attrs["tolerance"]))
    if n_tied == len(gaps):
        return ["Every rule of thumb does as well as the optimum here."]
    if n_tied:
        best = f"{n_tied} of {len(gaps)} rules of thumb {'does' if n_tied == 1 else 'do'} as well as the optimum."
    else:
        best = f"No rule of thumb reaches the optimum. The best, {names[0]}, allows {damages[0]}."
    return [f"{best} The worst, {names[-1]}, allows {damages[-1]}."]


def _more_damage(gap: float, *, is_unseen: bool) -> str:
    if is_unseen:
        return "a swing larger than the whole load"
    if gap == np.inf:
        return "damage without limit"
    return f"{percent(gap)} more damage" if gap < 1 else f"{excess(gap)} the damage"


# The budget curve and the sensitivity.


def budget_table(curve: xr.Dataset, headings: Headings | None = None, digits: int = 4) -> Table:
    """Return the best placement for each number of new monitors."""
    if headings is None:
        counted = "New monitors" if curve["installed"].any() else "Monitors"
        headings = {"n_monitors": counted, "impact": "Impact", "saving": "Saving", "buses": "Best buses"}
    columns = filled(_columns(curve, headings, digits))
    return Table("what each further monitor saves", columns, [curve.attrs["summary"]], unseen_notes(curve, columns))


def sensitivity_table(study: xr.Dataset, headings: Headings | None = None, digits: int = 4) -> Table:
    """Return the regret under each variation. That of the robust buses is shown only if they are other ones."""
    if headings is None:
        headings = {
            "variation": "Variation",
            "buses": "Best buses",
            "impact": "Their impact",
            "impact_today": "Base case's buses",
            "regret": "Regret",
            "regret_robust": "Robust set's regret",
        }
    if not has_other_robust_buses(study):
        headings = {name: heading for name, heading in headings.items() if name != "regret_robust"}
    findings = [study.attrs[name] for name in ("summary", "robust_summary", "power_flow") if name in study.attrs]
    notes = ["The regret is how much more damage the base case's buses allow than the best ones under that variation."]
    columns = _columns(study, headings, digits)
    return Table("other assumptions", columns, findings, [*notes, *unseen_notes(study, columns)])


def has_other_robust_buses(sensitivity: xr.Dataset) -> bool:
    """Return whether a sensitivity's robust buses differ from those of its base case, and so are worth showing."""
    if "robust" not in sensitivity or not sensitivity["robust"].any():
        return False
    return bool((sensitivity["robust"] != sensitivity["monitor"].isel(variation=0)).any())


# The blind spots.


def _blind_spot_table(spots: xr.Dataset) -> Table:
    spots = spots.isel(bus=np.argsort(-spots["impact"].fillna(-1).values, kind="stable"))
    columns = [
        words("Bus", spots["bus"].values),
        words("Name", spots["bus_name"].values),
        words("Monitor", ("yes" if has_monitor else "" for has_monitor in spots["monitor"].values)),
        *attack_columns(spots, "Impact", 4),
    ]
    notes: list[str] = [*unseen_notes(spots, columns), *notes_in(spots, "notices")]
    n_left = n_not_computed(spots)
    if n_left:
        notes.insert(0, f"The time ran out with {n_left:,} buses left, and any of those may be worse.")
    return Table("an attack at each bus alone, worst first", filled(columns), _blind_spot_findings(spots), notes)


def attack_columns(spots: xr.Dataset, heading: str, digits: int) -> list[Column]:
    """Return each bus's impact, or why it has none, and then the threat's own columns on the worst attack there."""
    texts = impact_texts(spots, spots["impact"].values, digits)
    cells = [
        (text or "not computed") if is_attackable else "out of reach"
        for text, is_attackable in zip(texts, spots["attackable"].values, strict=True)
    ]
    return [Column(headed(heading, spots["impact"]), cells), *words_of(spots).bus_columns(spots)]


def n_not_computed(spots: xr.Dataset) -> int:
    """Return how many attackable buses have no impact, as the time ran out."""
    return int((spots["attackable"] & spots["impact"].isnull()).sum())


def _blind_spot_findings(spots: xr.Dataset) -> list[str]:
    """Return a sentence on the worst bus, which must come first."""
    threat = words_of(spots)
    worst = spots.isel(bus=0)
    if np.isnan(worst["impact"]):
        return []
    n_unseen = int(np.isinf(spots["impact"]).sum())
    if n_unseen:
        return [
            f"The impact is infinite at {count(n_unseen, 'bus', 'buses')}, where no monitor sees the attack. "
            f"Name monitors on that island with --at{threat.unseen_advice_for_command}."
        ]
    return [threat.worst_bus_finding(spots, worst)]


# The outages.


def _outage_table(study: xr.Dataset) -> Table:
    """Return the intact grid, and then the outages from the worst to the mildest."""
    order = 1 + np.argsort(-study["impact"].values[1:], kind="stable")
    study = study.isel(outage=[0, *order])
    columns = [
        words("Outage", study["description"].values),
        *_columns(study, {"impact": "Impact", "increase": "Increase"}, 4),
        words("Worst attack", study["worst_attack"].values),
        *words_of(study).bus_columns(study),
    ]
    if "worst_state" in study:
        columns.append(words("Worst in", study["worst_state"].values))
    title = "the worst attack under each outage, worst first"
    return Table(title, filled(columns), [_outage_finding(study)], unseen_notes(study, columns))


def _outage_finding(study: xr.Dataset) -> str:
    """Return a sentence on the worst outage, which must come right after the intact grid."""
    impact = study["impact"][:2]
    is_unseen = are_unseen(study, impact.values)
    if is_unseen[0]:
        return f"Even in the intact grid, these PMUs cannot see a source at bus {study['worst_attack'].values[0]}."
    intact = f"In the intact grid the impact is {amount(impact[0])}."
    if study.sizes["outage"] == 1:
        return f"{intact} No outage could be studied."
    worst = study.isel(outage=1)
    if worst["increase"] <= study.attrs["tolerance"]:
        return f"{intact} No outage raises it."
    if is_unseen[1]:
        where = worst["worst_attack"].item()
        return f"{intact} With {worst['description'].item()} out, these PMUs cannot see a source at bus {where}."
    return f"{intact} With {worst['description'].item()} out, it is {amount(worst['impact'])}."


# The connection study.


def _limit_table(limits: xr.Dataset) -> Table:
    """Return a row for each site and band."""
    rows = limits.stack(row=("bus", "band"))
    columns = [
        words("Bus", rows["bus"].values),
        words("Name", rows["bus_name"].values),
        words("Band (Hz)", rows["band"].values),
        figures("Limit", rows["limit_mw"], 3),
        figures("Tone", rows["hz"], 3),
        words("Circuit", rows["circuit"].values),
    ]
    for name, heading in {"outage": "With this out", "state": "In"}.items():
        if name in rows:
            columns.append(words(heading, rows[name].values))
    if "policed" in rows:
        answers = np.where(rows["limit_mw"].isnull(), "", np.where(rows["policed"], "yes", "no"))
        columns += [figures("Undetected", rows["detected_mw"], 3), words("PMUs see a breach", answers)]
    swing = with_unit(limits.attrs["max_swing_mw"], unit_of(limits["limit_mw"]))
    return Table(f"how much a load may oscillate, for a swing of {swing}", filled(columns), _limit_findings(limits))


def _limit_findings(limits: xr.Dataset) -> list[str]:
    """Return a sentence on the tightest limit, and one on whether the PMUs would see a load pass its limits."""
    tightest = limits.isel(limits["limit_mw"].fillna(np.inf).argmin(["bus", "band"]))
    if not np.isfinite(tightest["limit_mw"]):
        return ["No load at these buses swings a circuit that counts."]
    site = named_buses(limits, [tightest["bus"].item()])
    band = f"from {tightest['low_hz'].item():g} to {tightest['high_hz'].item():g} Hz"
    findings = [f"The tightest limit is {amount(tightest['limit_mw'])}, at {site} {band}."]
    if "policed" in limits:
        unseen = limits["bus"].values[(limits["detected_mw"] > limits["limit_mw"]).any("band").values]
        if len(unseen):
            findings.append(f"At {named_buses(limits, unseen)}, a load can pass a limit and trigger no alarm.")
        else:
            findings.append("Any load that passes a limit triggers an alarm.")
    return findings


# The worst signal and its replay.


def signal_table(signal: xr.Dataset, name_circuit: CircuitNaming = circuit_text) -> Table:
    """Return how near the worst signal comes to each monitor's alarm, and what it does."""
    table = words_of(signal).signal_table(signal, name_circuit)
    notes = []
    apart = np.ptp(signal["angle"].values, axis=1).max()
    if unit_of(signal["angle"]) and apart > WIDE_ANGLE:  # a graph's angles have no scale
        how_far = f"up to {figure(apart)} degrees" if apart < FULL_TURN else "more than a full turn"
        notes.append(
            f"The attack pulls angles {how_far} apart. The model is linear, so a real grid may answer a signal of this "
            "size quite differently."
        )
    outage = json_attr(signal, "worst_outage")
    if outage:
        notes.append(f"In this worst case {name_circuit(outage)} is out.")
    lost = json_attr(signal, "worst_lost")
    if lost:
        notes.append(f"In this worst case no monitor is left at {named_buses(signal, lost)}.")
    return table._replace(notes=notes)


def replay_table(replay: xr.Dataset) -> Table:
    """Return the nonlinear simulation beside the linear model."""
    columns = [
        words("Monitor", (named_buses(replay, [bus]) for bus in replay["monitor"].values)),
        percents("Share of its alarm, linear", replay["linear_alarm_share"]),
        percents("Nonlinear", replay["alarm_share"]),
    ]
    triggered = replay["monitor"].values[replay["alarm_share"].values > 1]
    alarms = f"the alarm at {named_buses(replay, triggered)}" if len(triggered) else "no alarm"
    finding = (
        f"In the nonlinear simulation the worst signal does {percent(float(replay['damage_ratio']))} of the linear "
        f"damage, and triggers {alarms}."
    )
    outage = json_attr(replay, "worst_outage")
    if outage:
        finding += f" It is played with {circuit_text(outage)} out."
    return Table("the worst signal in the nonlinear equations", columns, [finding])


# The paper's studies.


def _bus_study_table(study: xr.Dataset) -> Table:
    study = study.isel(bus=np.lexsort((study["impact"].values, study["island"].values)))
    proved = study["proved"].values
    columns = [words("Bus", study["bus"].values), words("Name", study["bus_name"].values)]
    if study["island"].any():
        columns.append(words("Island", study["island"].values))
    columns += [
        _at_least_unless(proved, figures("Impact", study["impact"])),
        _at_least_unless(proved, percents("Above best", study["gap"])),
        Column("Degree", [f"{degree:g}" for degree in study["degree"].values]),
        figures("Closeness", study["closeness"], 3),
        figures("Betweenness", study["betweenness"], 3),
    ]
    return Table("one monitor at each bus, best first", filled(columns), notes=notes_in(study, "notices"))


def _at_least_unless(proved: np.ndarray, column: Column) -> Column:
    cells = [cell if is_proved else f"≥ {cell}" for is_proved, cell in zip(proved, column.cells, strict=True)]
    return column._replace(cells=cells)


def _random_graph_table(study: xr.Dataset) -> Table:
    rows = study.stack(row=("n_attacked", "n_buses", "rule")).dropna("row", how="all")
    columns = [
        Column("Attacked", [str(number) for number in rows["n_attacked"].values]),
        Column("Buses", [str(number) for number in rows["n_buses"].values]),
        words("Rule", rows["rule"].values),
        percents("Median gap", rows["gap"].median("graph")),
        percents("Upper quartile", rows["gap"].quantile(0.75, "graph")),
        percents("Worst gap", rows["gap"].max("graph")),
        figures("Median time", rows["seconds"].median("graph", keep_attrs=True), 2),
    ]
    notes = ["The gap is how far a rule's impact lies above the optimum."]
    return Table(f"{study.sizes['graph']} of each size", columns, notes=notes)


# The linear model.


def _response_table(response: xr.Dataset) -> Table:
    """Return every branch, by the largest swing of one of its circuits."""
    hz = response["hz"].values
    unit = "Mvar" if response.attrs.get("injection") == "q" else "MW"
    source = f"1 {unit}" if unit_of(response["flow"]) else "a source of 1"
    title = f"the response to {source} at {named_buses(response, json_attr(response, 'attacked_buses'))}"
    if not response.sizes["branch"]:
        return Table(title, [], ["The grid has no circuit."])

    largest = response["flow"].max(["hz", "end"]).values
    response = response.isel(branch=np.argsort(-largest, kind="stable"))
    peak = response.isel(response["flow"].argmax(["hz", "end"]))
    branches = branch_texts(response)
    notes = ["A swing is that of one circuit, at the end where it is larger. Its phase is ahead of the source's."]
    if len(hz) == 1:
        swing_columns = [figures("Swing", peak["flow"])]
    else:
        swing_columns = [figures("Largest swing", peak["flow"]), figures("At", peak["hz"], 3)]
        notes.append(
            f"These are the largest at {len(hz):,} frequencies from {figure(hz.min())} to {figure(hz.max())} Hz. "
            "A peak between two of them may be higher; 'gridsec blind-spots --sensor pmu --source-mw 1' misses none."
        )
    columns = [
        words("Branch", branches),
        words("Name", response["branch_name"].values),
        Column("Circuits", ["" if number == 1 else f"{number:g}" for number in response["circuits"].values]),
        *swing_columns,
        words("End", peak["end"].values),
        Column(headed("Phase", peak["flow_phase"]), [f"{round(phase)}" for phase in peak["flow_phase"].values]),
    ]
    moved = response.isel(response["frequency"].argmax(["hz", "bus"]))
    finding = (
        f"The largest swing is {amount(peak['flow'][0])}, in {branches[0]} at {peak['hz'].values[0]:.3g} Hz. The "
        f"frequency moves most at {named_buses(response, [moved['bus'].item()])}: by {amount(moved['frequency'])} at "
        f"{moved['hz'].item():.3g} Hz."
    )
    return Table(title, filled(columns), [finding], notes)


_TABLES: dict[str, Callable[[xr.Dataset], Table]] = {
    "comparison": comparison_table,
    "budget_curve": budget_table,
    "sensitivity": sensitivity_table,
    "blind_spots": _blind_spot_table,
    "outage_study": _outage_table,
    "oscillation_limits": _limit_table,
    "worst_signal": signal_table,
    "replay": replay_table,
    "bus_study": _bus_study_table,
    "random_graph_study": _random_graph_table,
    "frequency_response": _response_table,
    "modes": mode_table,
    "location": location_table,
}
"""The table for each value of a study's attribute ``content``."""
