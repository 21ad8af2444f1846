"""The command line's table of values for each bus."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from gridsec.adapters.files.bus_rows import BusFinder
from gridsec.adapters.files.table import Row, read_table
from gridsec.adapters.notes import Caution, warn_of_cautions
from gridsec.errors import GridsecError, raise_problems
from gridsec.grid.labels import Buses

FLAG_COLUMNS = ("candidate", "installed", "attackable")
INFINITE_COLUMNS = ("alarm_mw", "alarm_mhz")
"""An infinite alarm switches the channel off."""
REMARK_COLUMNS = ("vn_kv", "load_mw")
"""What the table to start from says of each bus, besides its name."""

_ALL_BY_DEFAULT = ("candidate", "attackable")


def read_bus_table(source: Any, grid: xr.Dataset, columns: Sequence[str]) -> dict[str, dict[Hashable, float]]:
    """For each of ``columns`` that has a value in the table, a mapping from the grid's bus labels to values.

    Where ``candidate`` or ``attackable`` only ever says no, it means all the other buses.
    """
    flags = [column for column in columns if column in FLAG_COLUMNS]
    numeric = [column for column in columns if column not in flags]
    table = read_table(
        source,
        "the bus table",
        numeric=numeric,
        flags=flags,
        textual=("bus_name",),
        remarks=REMARK_COLUMNS,
        infinite=INFINITE_COLUMNS,
    )
    buses = Buses(grid)
    directory = buses.directory
    labels = [*directory.nodes, *directory.left_out]
    finder = BusFinder(labels, [directory.names.get(label, "") for label in labels], table)
    values: dict[str, dict[Hashable, float]] = {column: {} for column in columns}
    seen: dict[int, Row] = {}
    for row in table.rows:
        # A row with no value says nothing, so its bus may be fused with another or left out.
        if (found := finder.find(row, table.problems)) is None or not row.cells.keys() & values.keys():
            continue
        try:
            node = buses.position(labels[found], row.place)
        except GridsecError as error:
            table.problems.append(str(error))
            continue
        if seen.setdefault(node, row) is not row:
            table.problems.append(
                f"{row.place} is a duplicate of {seen[node].place}, as both are for bus {buses.describe([node])} "
                "or one that closed switches join to it; give one row for each"
            )
        for column in row.cells.keys() & values.keys():
            values[column][buses.labels[node]] = row.cells[column]
    raise_problems(table.subject, table.problems)
    for column in _ALL_BY_DEFAULT:
        if (marks := values.get(column)) and not any(marks.values()):
            values[column] = dict.fromkeys(buses.labels_at(buses.visible), 1.0) | marks
    # These values join no list of assumptions, so a warning is the only way to tell the user.
    warn_of_cautions(map(Caution, table.notes + finder.notes))
    return {column: given for column, given in values.items() if given}
