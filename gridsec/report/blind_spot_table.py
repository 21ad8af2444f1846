"""The blind spots as a table."""

import json

import numpy as np
import xarray as xr

from gridsec.plots.figures import figure
from gridsec.plots.style import headed
from gridsec.report.columns import Column, Table, amount, figures, filled, named, words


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
