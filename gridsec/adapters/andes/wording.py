"""What a grid with full dynamics says of itself: its assumptions, and all in which it differs from the file."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import xarray as xr

from gridsec.adapters.andes.devices import Modelled
from gridsec.adapters.andes.parts import Unit
from gridsec.adapters.files.psse.dynamic_records import DynamicRecord
from gridsec.adapters.machines.units import TYPICAL
from gridsec.adapters.notes import Caution, count
from gridsec.errors import listing
from gridsec.grid.schema import load_note


def assumptions(file: str, grid: xr.Dataset) -> list[str]:
    """Those of the linear model that the grid holds."""
    notes = [
        f"The dynamics are those of {file} in the equations of ANDES, for small signals around the power flow. "
        "Limits that are not reached play no part, a dead band passes nothing, and stators have no resistance.",
        load_note(grid.attrs["loads"]),
    ]
    if any(name.startswith("BusFreq") for name in grid["state_name"].values):
        notes.append("Controllers measure a bus's frequency with lags of 0.02 s and 0.1 s, as ANDES does.")
    if len(set(grid["device_unit"].values)) > len(set(grid["device_bus"].values)):
        notes.append("Machines at one bus share by their ratings whatever reactive power the input does not assign.")
    return notes


def differences(file: str, modelled: Mapping[Unit, Modelled], strays: Sequence[DynamicRecord]) -> list[str]:
    """The one warning, if there is a need for it: a line for each difference, by falling share of the capacity."""
    capacity = {unit: unit.sn_mva if unit.sn_mva > 0 else abs(unit.p_mw) for unit in modelled}
    by_remark = defaultdict(list)
    for unit, (_, remarks) in modelled.items():
        for remark in remarks:
            by_remark[remark].append(unit)

    def share(units: Sequence[Unit]) -> float:
        return 100 * sum(capacity[unit] for unit in units) / sum(capacity.values())

    lines = [
        f"{remark}: {count(len(units), 'unit')}, {share(units):.3g} % ({listing((unit.name for unit in units), 4)})"
        for remark, units in sorted(by_remark.items(), key=lambda item: -share(item[1]))
    ]
    if named := [f"{record.model[:20]} (line {record.line})" for record in strays]:
        lines.append(f"left out, as they belong to no unit: {listing(named, 4)}")
    if any(remark.startswith("a classical machine") for remark in by_remark):
        lines.append(f"a classical machine has {TYPICAL['damping_pu']:g} pu added to its D, for its governor")
    affected = share([unit for unit, each in modelled.items() if each.remarks])
    heading = f"The model differs from {file} for {affected:.3g} % of the capacity:"
    return [Caution("\n  - ".join([heading, *lines]))] if lines else []
