"""What tables are made of: columns of figures and words, as text.

The blind spots as a table.

A frequency response as a table.

The worst signal as a table, for either question.

Each study as a table and a few sentences. The terminal and the HTML page show the same ones.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.grid.buses import describe_buses
from gridsec.text.figures import excess, figure, headed, percent
from gridsec.text.wording import branch_texts, circuit_text, offers_another


class Column(NamedTuple):
    """A heading and the cells below it, as text."""

    heading: str
    cells: Sequence[str]
    numeric: bool = True


class Table(NamedTuple):
    """What a study found, then its figures, then what else the reader should know."""

    title: str
    columns: list[Column]
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The cells, row by row."""
        return list(zip(*(column.cells for column in self.columns), strict=True))


def figures(heading: str, variable: xr.DataArray, digits: int = 4) -> Column:
    """A column of numbers."""
    return Column(headed(heading, variable), [figure(value, digits) for value in variable.values])


def words(heading: str, values: Iterable[object]) -> Column:
    """A column of texts."""
    return Column(heading, [str(value) for value in values], numeric=False)


def filled(columns: Iterable[Column]) -> list[Column]:
    """The columns that are not empty throughout."""
    return [column for column in columns if any(column.cells)]


def percents(heading: str, variable: xr.DataArray) -> Column:
    """A column of shares."""
    return Column(heading, [percent(share) for share in variable.values])


def amount(variable: xr.DataArray) -> str:
    """One number with its unit."""
    unit = variable.attrs.get("units", "1")
    return figure(float(variable)) + {"1": "", "degree": " degrees"}.get(unit, f" {unit}")


def named(study: xr.Dataset, labels: Iterable[object]) -> str:
    """Buses of a study, with their names."""
    names = dict(zip(map(str, study["bus"].values), study["bus_name"].values.tolist(), strict=True))
    texts = [str(tuple(label) if isinstance(label, list) else label) for label in labels]
    return f"bus{'es' * (len(texts) > 1)} {describe_buses(texts, (names.get(text, '') for text in texts))}"


def blind_spot_table(spots: xr.Dataset) -> Table:
    """Every bus, by the impact of an attack there."""
    spots = spots.isel(bus=np.argsort(-spots["impact"].fillna(-1).values, kind="stable"))
    columns = [
        words("Bus", spots["bus"].values),
        words("Name", spots["bus_name"].values),
        words("Monitor", ("yes" * bool(there) for there in spots["monitor"].values)),
        Column(headed("Impact", spots["impact"]), impact_cells(spots, 4)),
        *oscillation_columns(spots),
    ]
    notes = json.loads(spots.attrs["notices"])
    if left := int((spots["attackable"] & spots["impact"].isnull()).sum()):
        notes.insert(0, f"The time ran out with {left:,} buses left, and any of those may be worse.")
    return Table("an attack at each bus alone, worst first", filled(columns), _findings(spots), notes)


def impact_cells(spots: xr.Dataset, digits: int) -> list[str]:
    """Each bus's impact, or why it has none."""
    return [
        (figure(impact, digits) or "not computed") if attackable else "out of reach"
        for impact, attackable in zip(spots["impact"].values, spots["attackable"].values, strict=True)
    ]


def oscillation_columns(spots: xr.Dataset) -> list[Column]:
    """With PMUs, the worst source at each bus and the circuit that it swings most."""
    if "hz" not in spots:
        return []
    return [
        figures("Source", spots["source_mw"], 3),
        figures("Tone", spots["hz"], 3),
        words("Circuit", spots["circuit"].values),
    ]


def _findings(spots: xr.Dataset) -> list[str]:
    """The worst bus comes first."""
    worst, pmu = spots.isel(bus=0), "hz" in spots
    if np.isnan(worst["impact"]):
        return []
    if unseen := int(np.isinf(spots["impact"]).sum()):
        screen = ", or limit the source with --source-mw 1 to see how much each bus amplifies it" * pmu
        return [
            f"The impact is infinite at {unseen:,} bus{'es' * (unseen > 1)}, where no monitor sees the attack. "
            f"Name monitors on that island with --at{screen}."
        ]
    where, impact = named(spots, [worst["bus"].item()]), amount(worst["impact"])
    if not pmu or not worst["circuit"].item():
        return [f"The worst bus to be attacked is {where}, with an impact of {impact}."]
    low, high = json.loads(spots.attrs["band"])
    hidden = " and rings no alarm" * bool(spots["monitor"].any())
    weighted = "" if spots.attrs["weight"] == 1 else " (times the root of its weight)"
    return [
        f"Between {low:g} and {high:g} Hz, the worst place for a source is {where}. One of "
        f"{amount(worst['source_mw'])} there, mostly at {figure(float(worst['hz']), 3)} Hz, swings circuit "
        f"{worst['circuit'].item()} by up to {impact}{weighted}{hidden}."
    ]


def response_table(response: xr.Dataset) -> Table:
    """Every branch, by the largest swing of one of its circuits."""
    hz, several = response["hz"].values, response.sizes["hz"] > 1
    source = "1 MW" if response["flow"].attrs["units"] == "MW" else "a source of 1"
    title = f"the response to {source} at {named(response, json.loads(response.attrs['attacked_buses']))}"
    if not response.sizes["branch"]:
        return Table(title, [], ["The grid has no circuit."])
    response = response.isel(branch=np.argsort(-response["flow"].max(["hz", "end"]).values, kind="stable"))
    peak = response.isel(response["flow"].argmax(["hz", "end"]))
    branches = branch_texts(response)
    columns = [
        words("Branch", branches),
        words("Name", response["branch_name"].values),
        Column("Circuits", [f"{count:g}" if count != 1 else "" for count in response["circuits"].values]),
        figures("Largest swing" if several else "Swing", peak["flow"]),
        *([figures("At", peak["hz"], 3)] if several else []),
        words("End", peak["end"].values),
        Column(headed("Phase", peak["flow_phase"]), [f"{round(phase)}" for phase in peak["flow_phase"].values]),
    ]
    moved = response.isel(response["frequency"].argmax(["hz", "bus"]))
    findings = [
        f"The largest swing is {amount(peak['flow'][0])}, in {branches[0]} at {peak['hz'].values[0]:.3g} Hz. The "
        f"frequency moves most at {named(response, [moved['bus'].item()])}: by {amount(moved['frequency'])} at "
        f"{moved['hz'].item():.3g} Hz."
    ]
    notes = ["A swing is that of one circuit, at the end where it is larger. Its phase is ahead of the source's."]
    if several:
        notes.append(
            f"These are the largest at {len(hz):,} frequencies from {figure(hz.min(), 3)} to {figure(hz.max(), 3)} Hz. "
            "A peak between two of them may be higher; 'gridsec blind-spots --sensor pmu --source-mw 1' misses none."
        )
    return Table(title, filled(columns), findings, notes)


WIDE_ANGLE = 30.0
"""Degrees at which the sine of an angle is 5 % short of the angle, which the linear model takes for it."""


Naming = Callable[[Sequence[Any]], str]


def signal_table(study: xr.Dataset, circuit: Naming = circuit_text) -> Table:
    """How near each monitor comes to ringing, and what the signal does. ``circuit`` turns a label into words."""
    table = _tones(study, circuit) if "tone" in study.dims else _energies(study)
    return table._replace(notes=_signal_notes(study, circuit))


def replay_table(study: xr.Dataset) -> Table:
    """The nonlinear simulation beside the linear model."""
    columns = [
        words("Monitor", (named(study, [bus]) for bus in study["monitor"].values)),
        percents("Share of its alarm, linear", study["linear_alarm_share"]),
        percents("Nonlinear", study["alarm_share"]),
    ]
    ringing = study["monitor"].values[study["alarm_share"].values > 1]
    finding = (
        f"In the nonlinear simulation the worst signal does {percent(float(study['damage_ratio']))} of the linear "
        f"damage, and rings {f'the alarm at {named(study, ringing)}' if len(ringing) else 'no alarm'}."
    )
    return Table("the worst signal in the nonlinear equations", columns, [finding])


def _tones(study: xr.Dataset, circuit: Naming) -> Table:
    columns = [
        words("PMU", (named(study, [bus]) for bus in study["monitor"].values)),
        percents("Nearest channel, as a share of its alarm", study["alarm_share"]),
    ]
    tones = [study.isel(tone=i) for i in range(study.sizes["tone"])]
    parts = ", ".join(f"{amount(tone['amplitude'])} at {figure(float(tone['hz']), 3)} Hz" for tone in tones)
    sizes = f"one tone with an amplitude of {parts}"
    if len(tones) > 1:
        sizes = f"{len(tones)} tones with amplitudes of {parts}"
    weighted = "" if study.attrs["weight"] == 1 else " once that is multiplied by the root of its weight"
    findings = [
        f"The source at {named(study, json.loads(study.attrs['attacked_buses']))} rings no alarm and swings "
        f"{circuit(json.loads(study.attrs['worst_circuit']))} by {amount(study['damage'])}{weighted}, which is "
        f"{percent(float(study['share']))} of the proven bound of {amount(study['impact'])}.",
        f"It fades in over {figure(study.attrs['steady_from'], 3)} s, and then holds {sizes}."
        + ("" if study.attrs["exposure"] == 1 else " A bus receives that times its exposure."),
    ]
    return Table("the worst signal", columns, findings)


def _energies(study: xr.Dataset) -> Table:
    end = study.isel(time=-1)
    columns = [
        words("Monitor", (named(study, [bus]) for bus in study["monitor"].values)),
        figures("Energy seen", end["monitor_energy"], 3),
        figures("Threshold", study["threshold"], 3),
        percents("Share", end["monitor_energy"] / study["threshold"]),
    ]
    peak, swing = (abs(study[name]).max().assign_attrs(study[name].attrs) for name in ("signal", "angle"))
    spent = float(end["signal_energy"].max()) / study.attrs["attack_energy"]
    findings = [
        f"The attack at {named(study, json.loads(study.attrs['attacked_buses']))} rings no alarm and does a damage of "
        f"{amount(end['damage'])}, which is {percent(float(study['share']))} of the proven bound of "
        f"{amount(study['impact'])}.",
        f"Over {figure(float(end['time']), 3)} s it peaks at {amount(peak)} and uses {percent(spent)} of the "
        f"attacker's energy. The largest change of an angle is {amount(swing)}.",
    ]
    return Table("the worst signal", columns, findings)


def _signal_notes(study: xr.Dataset, circuit: Naming) -> list[str]:
    notes = []
    if (
        study["angle"].attrs["units"] == "degree"
        and (apart := np.ptp(study["angle"].values, axis=1).max()) > WIDE_ANGLE
    ):
        notes.append(
            f"The attack pulls angles up to {figure(apart)} degrees apart. The model is linear, so a real grid may "
            "answer a signal of this size quite differently."
        )
    if outage := json.loads(study.attrs["worst_outage"]):
        notes.append(f"In this worst case {circuit(outage)} is out.")
    if lost := json.loads(study.attrs["worst_lost"]):
        notes.append(f"In this worst case no monitor is left at {named(study, lost)}.")
    return notes


def table_of(study: xr.Dataset) -> Table:
    """The table of a study or of the modes."""
    return _TABLES[study.attrs["content"]](study)


def _comparison(study: xr.Dataset) -> Table:
    study = study.isel(rule=np.argsort(study["impact"].values, kind="stable"))
    columns = [
        words("Rule", study["rule"].values),
        words("Buses", (", ".join(map(str, study["bus"].values[chosen])) for chosen in study["monitor"].values)),
        figures("Impact", study["impact"]),
        percents("Above optimum", study["gap"]),
        words("Picks", study["description"].values),
    ]
    notes = [f"The rule {rule} is left out: {why}." for rule, why in json.loads(study.attrs["left_out"]).items()]
    return Table("rules of thumb against the optimum", columns, rule_findings(study), notes)


def rule_findings(study: xr.Dataset, name: Callable[[str], str] = str) -> list[str]:
    """How the best and the worst rule of thumb fare. The rules come by rising impact."""
    rules = study.drop_sel(rule=["optimal", "random"], errors="ignore")
    gaps, names = rules["gap"].values, list(map(name, rules["rule"].values))
    if len(gaps) < 2:
        return []
    tied = int(np.sum(gaps <= study.attrs["tolerance"]))
    if tied == len(gaps):
        return ["Every rule of thumb does as well as the optimum here."]
    best = f"{tied} of {len(gaps)} rules of thumb {'does' if tied == 1 else 'do'} as well as the optimum."
    if not tied:
        best = f"No rule of thumb reaches the optimum. The best, {names[0]}, allows {_more(gaps[0])}."
    return [f"{best} The worst, {names[-1]}, allows {_more(gaps[-1])}."]


def _more(gap: float) -> str:
    if gap == np.inf:
        return "damage without limit"
    return f"{percent(gap)} more damage" if gap < 1 else f"{excess(gap)} the damage"


def _bus_study(study: xr.Dataset) -> Table:
    study = study.isel(bus=np.lexsort((study["impact"].values, study["island"].values)))
    bounds = ["" if proved else "≥ " for proved in study["proved"].values]
    impact, gap = (
        column._replace(cells=[bound + cell for bound, cell in zip(bounds, column.cells, strict=True)])
        for column in (figures("Impact", study["impact"]), percents("Above best", study["gap"]))
    )
    columns = [
        words("Bus", study["bus"].values),
        words("Name", study["bus_name"].values),
        *([words("Island", study["island"].values)] if study["island"].any() else []),
        impact,
        gap,
        Column("Degree", [f"{degree:g}" for degree in study["degree"].values]),
        figures("Closeness", study["closeness"], 3),
        figures("Betweenness", study["betweenness"], 3),
    ]
    return Table("one monitor at each bus, best first", filled(columns), notes=json.loads(study.attrs["notices"]))


def _random_graphs(study: xr.Dataset) -> Table:
    rows = study.stack(row=("n_attacked", "n_buses", "rule")).dropna("row", how="all")
    columns = [
        Column("Attacked", [str(count) for count in rows["n_attacked"].values]),
        Column("Buses", [str(count) for count in rows["n_buses"].values]),
        words("Rule", rows["rule"].values),
        percents("Median gap", rows["gap"].median("graph")),
        percents("Upper quartile", rows["gap"].quantile(0.75, "graph")),
        percents("Worst gap", rows["gap"].max("graph")),
        figures("Median time", rows["seconds"].median("graph", keep_attrs=True), 2),
    ]
    notes = ["The gap is how far a rule's impact lies above the optimum."]
    return Table(f"{study.sizes['graph']} of each size", columns, notes=notes)


def _budget_curve(study: xr.Dataset) -> Table:
    columns = [
        Column("New monitors" if study["installed"].any() else "Monitors", list(map(str, study["n_monitors"].values))),
        figures("Impact", study["impact"]),
        percents("Saving", study["saving"]),
        words("Best buses", study["buses"].values),
    ]
    return Table("what each further monitor saves", filled(columns), [study.attrs["summary"]])


def _sensitivity(study: xr.Dataset) -> Table:
    columns = [
        words("Variation", study["variation"].values),
        words("Best buses", study["buses"].values),
        figures("Their impact", study["impact"]),
        figures("Today's buses", study["impact_today"]),
        percents("Regret", study["regret"]),
        *([percents("Robust set's regret", study["regret_robust"])] if offers_another(study) else []),
    ]
    findings = [study.attrs[name] for name in ("summary", "robust_summary", "power_flow") if name in study.attrs]
    notes = ["The regret is how much more damage today's buses allow than the best ones under that variation."]
    return Table("other assumptions", columns, findings, notes)


def _modes(study: xr.Dataset) -> Table:
    columns = [
        figures("Frequency", study["frequency_hz"]),
        percents("Damping ratio", study["damping_ratio"].round(9) + 0.0),
        figures("Natural frequency", study["natural_frequency_hz"]),
    ]
    title = "swing modes" if study.attrs["damped"] else "swing modes without damping"
    return Table(title, columns, [] if study.sizes["mode"] else ["No mode oscillates."])


_TABLES: dict[str, Callable[[xr.Dataset], Table]] = {
    "comparison": _comparison,
    "bus_study": _bus_study,
    "random_graph_study": _random_graphs,
    "budget_curve": _budget_curve,
    "sensitivity": _sensitivity,
    "worst_signal": signal_table,
    "replay": replay_table,
    "blind_spots": blind_spot_table,
    "frequency_response": response_table,
    "modes": _modes,
}
