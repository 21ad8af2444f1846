"""A result on stdout, as text or JSON, and in the files that were asked for."""

import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridsec.cli.flags import Delivery
from gridsec.cli.terminal import complain, say
from gridsec.errors import GridsecError, warn
from gridsec.options import OPTIONS
from gridsec.plots import plot
from gridsec.runtime.files import check_writable, names_beside, whole_file

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

    from gridsec.placement.alternatives import Swaps
    from gridsec.placement.answer import Solved
    from gridsec.placement.wiring import WiringList

TABLES = (".csv", ".xlsx")
PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")

_PRINTED_AS_TEXT = ("threshold", "exposure", "weight")
"""Mappings from bus that ``--json`` prints as JSON text within its JSON, as scripts for earlier releases expect."""

_JSON_ATTRIBUTES = (
    *("assumptions", "assumption_codes", "notices", "notice_codes", "skipped", "skipped_descriptions", "left_out"),
    *("attacked_buses", "worst_outage", "worst_lost", "worst_circuit", "outages", "area", "circuits", "band"),
    "channels",
    *(name for name, option in OPTIONS.items() if option.by_bus and name not in _PRINTED_AS_TEXT),
)
"""The attributes that hold a list or a mapping as JSON text, and that ``--json`` prints as such."""

TIES_TIME = 3.0
"""Seconds that a command may spend unasked on the buses that tie. That is too short for it to start processes."""

SLOW_SEARCH = 10.0
"""After a search of so many seconds, it does not try."""


def check_target(flag: str, path: str | None, suffixes: Sequence[str], inputs: Sequence[str | None]) -> None:
    """Refuse, before any long work, a file that cannot be written or that is one of the inputs."""
    if path is None:
        return
    try:
        target = check_writable(path)
    except GridsecError as error:
        raise error.within(f"{flag}: ") from error
    if target.suffix.lower() not in suffixes:
        raise GridsecError(f"{flag}: cannot write {path!r}; give a name that ends in {' or '.join(suffixes)}")
    read = [os.path.expanduser(name) for name in inputs if name]
    if target.exists() and any(os.path.exists(name) and target.samefile(name) for name in read):
        raise GridsecError(f"{flag}: {path} is an input of this command, and would be lost; give another name")


def check_delivery(delivery: Delivery, *inputs: str | None) -> None:
    """Refuse the files of a command that cannot be written."""
    check_target("--output", delivery.output, (".nc", *TABLES), inputs)
    check_target("--plot", delivery.plot, PICTURES, inputs)


def beside_earlier_results(delivery: Delivery, *, has_bound: bool) -> Delivery:
    """Return the delivery for a search that Ctrl-C cut short, which replaces no file, and say what differs.

    Where a name is taken, a result with a bound gets a name beside it, and one with no bound is not saved.
    """

    def free_name(path: str | None) -> str | None:
        if path is None or not os.path.exists(os.path.expanduser(path)):
            return path
        if not has_bound:
            complain(f"The search was interrupted before it had a bound, so {path} stays as it was.")
            return None
        names = names_beside(Path(os.path.expanduser(path)), "interrupted")
        other = next(name for name in names if not os.path.lexists(name))
        complain(f"The search was interrupted, so {path} stays as it was. The best so far goes to {other}.")
        return str(other)

    return replace(delivery, output=free_name(delivery.output), plot=free_name(delivery.plot))


def deliver_placement(
    solved: "Solved",
    delivery: Delivery,
    keywords: Mapping[str, Any],
    *,
    alternatives: bool,
    wiring: bool = False,
    time_limit: float | None = None,
) -> None:
    """Print a placement, and only then save and draw it, as an attack at each bus takes its time."""
    from gridsec.cli.sheets import alternatives_text, placement_sheets, wiring_text
    from gridsec.placement.alternatives import swap_table, swaps_of
    from gridsec.placement.blind_spots import placement_map
    from gridsec.placement.result import placement_of
    from gridsec.placement.summary import summarise

    running = {"executor": keywords["executor"], "progress": keywords["progress"]}
    placement = placement_of(solved)
    writes_table = delivery.output is not None and _is_table(delivery.output)
    swaps = swaps_of(solved, executor=keywords["executor"]) if alternatives else None
    table = None if swaps is None else swap_table(solved, swaps.swaps)
    ties = tie_sentences(solved, swaps) if writes_table or not delivery.as_json else []
    if delivery.as_json:
        further: dict[str, Any] = {} if table is None else {"alternatives": table.to_dict("records")}
        wired = _wiring_list(solved, keywords, time_limit) if wiring else None
        if wiring:
            further["wiring"] = None if wired is None else wired.table().to_dict("records")
        say(strict_json(placement.to_dict() | further))
    else:
        say(summarise(solved, ties))
        if swaps is not None:
            say(f"\n{alternatives_text(solved, swaps.swaps)}")
        wired = _wiring_list(solved, keywords, time_limit) if wiring else None
        if wired is not None:
            say(f"\n{wiring_text(wired)}")

    # A time limit that was too short for any bound must not cost an earlier result.
    keep_old = placement.status == "time_limit" and math.isinf(placement.impact)
    spots = None
    if delivery.output and writes_table:
        spots = placement_map(solved, time_limit=time_limit, **running)
        _save_sheets(placement_sheets(solved, spots, table, ties, wired), delivery.output, keep_old=keep_old)
    elif delivery.output:
        save_dataset(placement.to_dataset(), delivery.output, keep_old=keep_old)
    if delivery.plot:
        if spots is None:
            spots = placement_map(solved, **running)
        _save_plot(plot(spots), delivery.plot, keep_old=keep_old)


def _wiring_list(solved: "Solved", keywords: Mapping[str, Any], time_limit: float | None) -> "WiringList | None":
    """Return the wiring list, or else say why there is none. The placement is delivered all the same."""
    from gridsec.placement.wiring import wiring_of

    try:
        wired = wiring_of(solved, time_limit=time_limit, executor=keywords["executor"])
    except GridsecError as error:
        warn(f"--wiring: {error}")
        return None
    if wired is None:
        warn("--wiring: the time ran out before a wiring list was proved; raise --time-limit")
    return wired


def tie_sentences(solved: "Solved", swaps: "Swaps | None") -> list[str]:
    """Return the summary's sentences on the buses that tie. If no swaps are known, look for them for a moment."""
    from gridsec.placement.alternatives import Swaps, has_alternatives, swap_sentences, swaps_of

    if not has_alternatives(solved):
        return []
    if swaps is None:
        is_slow = solved.answer.seconds > SLOW_SEARCH
        swaps = Swaps([], complete=False) if is_slow else swaps_of(solved, time_limit=TIES_TIME)
    return swap_sentences(solved, swaps, "gridsec place --alternatives")


def deliver_study(study: "xr.Dataset", delivery: Delivery) -> None:
    """Print a study, save it and draw it."""
    from gridsec.cli.sheets import study_sheets, study_text

    say(strict_json(_study_fields(study)) if delivery.as_json else study_text(study))
    if delivery.output and _is_table(delivery.output):
        _save_sheets(study_sheets(study), delivery.output)
    elif delivery.output:
        save_dataset(study, delivery.output)
    if delivery.plot:
        _save_plot(plot(study), delivery.plot)


def deliver_table(name: str, table: "pd.DataFrame", path: str | None, *, to_edit: bool = True) -> None:
    """Write a table, or with no path print it as CSV. Of a table ``to_edit``, an earlier one that differs is kept."""
    from gridsec.runtime.spreadsheet import csv_text

    if path is None:
        say(csv_text(table).removesuffix("\n"))
    else:
        _save_sheets([(name, table)], path, keep_old=to_edit)


def strict_json(value: Any) -> str:
    """Return JSON that any parser takes, in ASCII."""
    return json.dumps(_without_special_numbers(value), allow_nan=False, default=str)


def _without_special_numbers(value: Any) -> Any:
    """Turn NaN into null, and infinity into a text, as null would pass for a small impact in many a comparison."""
    if isinstance(value, Mapping):
        return {key: _without_special_numbers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_special_numbers(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _study_fields(study: "xr.Dataset") -> dict[str, Any]:
    variables = {str(name): variable for name, variable in study.variables.items()}
    attrs = study.to_dict(data=False)["attrs"]
    attrs.pop("map", None)  # it serves the plot alone
    attrs |= {name: json.loads(attrs[name]) for name in _JSON_ATTRIBUTES if isinstance(attrs.get(name), str)}
    return {
        **{name: variable.values.tolist() for name, variable in variables.items()},
        "dims": {name: variable.dims for name, variable in variables.items()},
        "units": {name: variable.attrs["units"] for name, variable in variables.items() if "units" in variable.attrs},
        "attrs": attrs,
    }


def _is_table(path: str) -> bool:
    return Path(path).suffix.lower() in TABLES


def _save_sheets(sheets: Iterable[tuple[str, "pd.DataFrame"]], path: str, *, keep_old: bool = False) -> None:
    from gridsec.runtime.spreadsheet import write_sheets

    _tell_of_backup(path, write_sheets(sheets, path, keep_old=keep_old))


def save_dataset(result: "xr.Dataset", path: str, *, keep_old: bool = False) -> None:
    """Write a Dataset as netCDF, whole or not at all."""
    with whole_file(path) as draft:
        draft.keeps_old = keep_old
        result.to_netcdf(draft, engine="h5netcdf")
    _tell_of_backup(path, draft.backup)


def _save_plot(ax: "Axes", path: str, *, keep_old: bool = False) -> None:
    from gridsec.plots.style import picture

    with whole_file(path) as draft:
        draft.keeps_old = keep_old
        draft.write_bytes(picture(ax, Path(path).suffix[1:].lower()))
    _tell_of_backup(path, draft.backup)


def _tell_of_backup(path: str, backup: Path | None) -> None:
    if backup is not None:
        complain(f"The earlier {path} differs from the new one, and is kept as {backup}.")
