"""Each study as a table and a few sentences. The terminal and the HTML page show the same ones."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.errors import listing
from gridsec.grid.labels import describe_bus
from gridsec.plots.style import headed

WIDE_ANGLE = 30.0
"""Degrees at which the sine of an angle is 5 % short of the angle, which the linear model takes for it."""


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


def table_of(study: xr.Dataset) -> Table:
    """The table of a study or of the modes."""
    return _TABLES[study.attrs["content"]](study)


def figure(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, with no exponent where it is of an everyday size."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "infinite"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    whole = int(np.floor(np.log10(abs(float(f"{value:.{digits}g}"))))) + 1
    return f"{value:,.{max(digits - whole, 0)}f}"


def percent(share: float) -> str:
    """A share as a percentage."""
    return f"{share:,.1%}" if np.isfinite(share) else figure(share)


def figures(heading: str, variable: xr.DataArray, digits: int = 4) -> Column:
    """A column of numbers."""
    return Column(headed(heading, variable), [figure(value, digits) for value in variable.values])


def words(heading: str, values: Iterable[object]) -> Column:
    """A column of texts."""
    return Column(heading, [str(value) for value in values], numeric=False)


def filled(columns: Iterable[Column]) -> list[Column]:
    """The columns that are not empty throughout."""
    return [column for column in columns if any(column.cells)]


def _percents(heading: str, variable: xr.DataArray) -> Column:
    return Column(heading, [percent(share) for share in variable.values])


def _amount(variable: xr.DataArray) -> str:
    unit = variable.attrs.get("units", "1")
    return figure(float(variable)) + {"1": "", "degree": " degrees"}.get(unit, f" {unit}")


def _named(study: xr.Dataset, labels: Iterable[object]) -> str:
    names = dict(zip(map(str, study["bus"].values), study["bus_name"].values.tolist(), strict=True))
    texts = [str(tuple(label) if isinstance(label, list) else label) for label in labels]
    return f"bus{'es' * (len(texts) > 1)} {listing(describe_bus(text, names.get(text, '')) for text in texts)}"


def _comparison(study: xr.Dataset) -> Table:
    study = study.isel(rule=np.argsort(study["impact"].values, kind="stable"))
    columns = [
        words("Rule", study["rule"].values),
        words("Buses", (", ".join(map(str, study["bus"].values[chosen])) for chosen in study["monitor"].values)),
        figures("Impact", study["impact"]),
        _percents("Above optimum", study["gap"]),
        words("Picks", study["description"].values),
    ]
    notes = [f"The rule {rule} is left out: {why}." for rule, why in json.loads(study.attrs["left_out"]).items()]
    return Table("rules of thumb against the optimum", columns, _rule_findings(study), notes)


def _rule_findings(study: xr.Dataset) -> list[str]:
    rules = study.drop_sel(rule=["optimal", "random"], errors="ignore")
    gaps, names = rules["gap"].values, rules["rule"].values
    if len(gaps) < 2:
        return []
    tied = int(np.sum(gaps <= study.attrs["tolerance"]))
    if tied == len(gaps):
        return ["Every rule of thumb does as well as the optimum here."]
    best = f"{tied} of {len(gaps)} rules of thumb {'does' if tied == 1 else 'do'} as well as the optimum."
    if not tied:
        best = f"No rule of thumb reaches the optimum. The best, {names[0]}, allows {percent(gaps[0])} more damage."
    more = f"{percent(gaps[-1])} more damage" if np.isfinite(gaps[-1]) else "damage without limit"
    return [f"{best} The worst, {names[-1]}, allows {more}."]


def _bus_study(study: xr.Dataset) -> Table:
    study = study.isel(bus=np.lexsort((study["impact"].values, study["island"].values)))
    bounds = ["" if proved else "≥ " for proved in study["proved"].values]
    impact, gap = (
        column._replace(cells=[bound + cell for bound, cell in zip(bounds, column.cells, strict=True)])
        for column in (figures("Impact", study["impact"]), _percents("Above best", study["gap"]))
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
        _percents("Median gap", rows["gap"].median("graph")),
        _percents("Upper quartile", rows["gap"].quantile(0.75, "graph")),
        _percents("Worst gap", rows["gap"].max("graph")),
        figures("Median time", rows["seconds"].median("graph", keep_attrs=True), 2),
    ]
    notes = ["The gap is how far a rule's impact lies above the optimum."]
    return Table(f"{study.sizes['graph']} of each size", columns, notes=notes)


def _budget_curve(study: xr.Dataset) -> Table:
    columns = [
        Column("New monitors" if study["installed"].any() else "Monitors", list(map(str, study["n_monitors"].values))),
        figures("Impact", study["impact"]),
        _percents("Saving", study["saving"]),
        words("Best buses", study["buses"].values),
    ]
    return Table("what each further monitor saves", filled(columns), [study.attrs["summary"]])


def _sensitivity(study: xr.Dataset) -> Table:
    columns = [
        words("Variation", study["variation"].values),
        words("Best buses", study["buses"].values),
        figures("Their impact", study["impact"]),
        figures("Today's buses", study["impact_today"]),
        _percents("Regret", study["regret"]),
    ]
    notes = ["The regret is how much more damage today's buses allow than the best ones under that variation."]
    return Table("other assumptions", columns, [study.attrs["summary"], study.attrs["power_flow"]], notes)


def _worst_signal(study: xr.Dataset) -> Table:
    end = study.isel(time=-1)
    columns = [
        words("Monitor", (_named(study, [bus]) for bus in study["monitor"].values)),
        figures("Energy seen", end["monitor_energy"]),
        figures("Threshold", study["threshold"]),
        _percents("Share", end["monitor_energy"] / study["threshold"]),
    ]
    peak, swing = (abs(study[name]).max().assign_attrs(study[name].attrs) for name in ("signal", "angle"))
    spent = float(end["signal_energy"].max()) / study.attrs["attack_energy"]
    findings = [
        f"The attack at {_named(study, json.loads(study.attrs['attacked_buses']))} rings no alarm and does a damage of "
        f"{_amount(end['damage'])}, which is {percent(float(study['share']))} of the proven bound of "
        f"{_amount(study['impact'])}.",
        f"Over {figure(float(end['time']), 3)} s it peaks at {_amount(peak)} and uses {percent(spent)} of the "
        f"attacker's energy. The largest change of an angle is {_amount(swing)}.",
    ]
    return Table("the worst signal", columns, findings, _signal_notes(study))


def _signal_notes(study: xr.Dataset) -> list[str]:
    notes = []
    if (
        study["angle"].attrs["units"] == "degree"
        and (apart := np.ptp(study["angle"].values, axis=1).max()) > WIDE_ANGLE
    ):
        notes.append(
            f"The attack pulls angles up to {apart:,.0f} degrees apart. The model is linear, so a real grid may answer "
            "a signal of this size quite differently."
        )
    if outage := json.loads(study.attrs["worst_outage"]):
        notes.append(f"In this worst case the circuit {outage[0]}:{outage[1]} is out.")
    if lost := json.loads(study.attrs["worst_lost"]):
        notes.append(f"In this worst case no monitor is left at {_named(study, lost)}.")
    return notes


def _modes(study: xr.Dataset) -> Table:
    columns = [
        figures("Frequency", study["frequency_hz"]),
        _percents("Damping ratio", study["damping_ratio"].round(9) + 0.0),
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
    "worst_signal": _worst_signal,
    "modes": _modes,
}
