"""From flags and the table of values per bus to the library's keywords."""

from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import xarray as xr

from gridsec.adapters.files.bus_table import read_bus_table
from gridsec.cli.bus_lists import bus_list, outage_list
from gridsec.cli.flags import Aiming, Buying, Limits, Sites, Threat
from gridsec.cli.numbers import band
from gridsec.errors import GridsecError, warn
from gridsec.grid.labels import Buses
from gridsec.question import arguments

ALARMS = ("threshold", "alarm_mw", "alarm_mhz")
COLUMNS = (*ALARMS, "exposure", "weight", "attackable", "candidate", "installed", "cost")

Columns = dict[str, dict[Hashable, float]]


def limit_keywords(limits: Limits) -> dict[str, Any]:
    """The keywords that need no grid."""
    return _given({field.name: getattr(limits, field.name) for field in fields(Limits)} | {"band": band(limits.band)})


def keywords_for(grid: xr.Dataset, threat: Threat, sites: Sites | None = None) -> dict[str, Any]:
    """The scenario keywords and, for a command that chooses monitors, those on what may be bought."""
    buses = Buses(grid)
    columns = {} if threat.bus_table is None else read_bus_table(threat.bus_table, grid, COLUMNS)
    keywords = limit_keywords(threat) | {
        **{name: _alarms(name, getattr(threat, name), columns.pop(name, None), buses) for name in ALARMS},
        "exposure": _either("--exposure", threat.exposure, "exposure", columns.pop("exposure", None)),
        "weight": columns.pop("weight", None),
        "attackable": _marked("--attackable", threat.attackable, "attackable", columns, grid),
        "outages": outage_list(threat.outages, grid),
    }
    if sites is not None:
        keywords["candidates"] = _marked("--candidates", sites.candidates, "candidate", columns, grid)
        keywords["installed"] = _marked("--installed", sites.installed, "installed", columns, grid)
    if isinstance(sites, Buying):
        keywords |= {"n_monitors": sites.n_monitors, "budget": sites.budget}
    if isinstance(sites, Aiming):
        keywords["max_impact"] = sites.max_impact
    if _given(keywords).keys() & {"budget", "max_impact"}:
        keywords["cost"] = columns.pop("cost", None)
    for column in columns:
        why = "without --budget" if isinstance(sites, Buying) else "by this command"
        why += " or --max-impact" * isinstance(sites, Aiming)
        warn(f"the column {column!r} of {threat.bus_table} is not used {why}")
    return _given(keywords)


def _given(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if value is not None}


def _either(flag: str, from_flag: Any, column: str, from_table: Any) -> Any:
    if from_flag is not None and from_table is not None:
        raise GridsecError(f"{flag} and the column {column!r} of --bus-table say the same thing; give one of them")
    return from_table if from_flag is None else from_flag


def _marked(
    flag: str, texts: list[str] | None, column: str, columns: Columns, grid: xr.Dataset
) -> list[Hashable] | None:
    """The buses that a flag lists, or that a column marks with yes."""
    marked = [bus for bus, yes in columns.pop(column).items() if yes] if column in columns else None
    return _either(flag, bus_list(flag, texts, grid) if texts else None, column, marked)


def _alarms(name: str, everywhere: float | None, by_bus: dict[Hashable, float] | None, buses: Buses) -> Any:
    """The flag holds at the buses that the table gives no value."""
    if everywhere is None or by_bus is None:
        return everywhere if by_bus is None else by_bus
    value = arguments.number(f"--{name.replace('_', '-')}", everywhere, infinite=name != "threshold")
    return dict.fromkeys(buses.labels_at(buses.visible), value) | by_bus
