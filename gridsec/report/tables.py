"""Each study as a table and a few sentences. The terminal and the HTML page show the same ones."""

import json
from collections.abc import Callable

import numpy as np
import xarray as xr

from gridsec.plots.figures import excess, percent
from gridsec.plots.wording import offers_another
from gridsec.report.blind_spot_table import blind_spot_table
from gridsec.report.columns import Column, Table, figures, filled, percents, words
from gridsec.report.response_table import response_table
from gridsec.report.signal_tables import replay_table, signal_table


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
