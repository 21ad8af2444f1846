"""Collecting the columns of a table that has a row for each time."""

import mmap
from collections.abc import Iterator, Sequence

import numpy as np

from gridsec.adapters.files.channel_table import ChannelTable
from gridsec.adapters.recordings.clock import Clock
from gridsec.adapters.recordings.headings import meanings_of
from gridsec.adapters.recordings.raw import Meaning, RawRecording, check_size
from gridsec.adapters.recordings.table import Numbers, Table
from gridsec.errors import GridsecError
from gridsec.notes import Note


def read_columns(table: Table, channels: ChannelTable | None) -> RawRecording:
    """Return the times of a table, and the columns that it or the table of channels gives a meaning."""
    check_size(0, len(table.headings), table.subject)
    return read_chosen_columns(table, meanings_of(table.headings, channels, table.subject))


def read_chosen_columns(table: Table, meanings: dict[int, Meaning]) -> RawRecording:
    """Return the times of a table, and the columns whose positions are the keys of ``meanings``."""
    check_size(table.n_rows, len(meanings), table.subject)
    numbers = Numbers(table)
    clock = Clock(table, numbers, taken=meanings)
    columns = {j: _reserved(int(1.05 * table.n_rows)) for j in meanings}
    has_values = []
    n_rows = 0
    for block in table.blocks(sorted({*meanings, *clock.columns})):
        end = n_rows + len(block)
        check_size(end, len(meanings), table.subject)
        clock.add(block)
        is_empty = np.ones(len(block), dtype=bool)
        for j, column in columns.items():
            if end > len(column):
                columns[j] = _reserved(2 * end)
                columns[j][:n_rows] = column[:n_rows]
            values = numbers.of(block[j], j)
            columns[j][n_rows:end] = values
            is_empty &= np.isnan(values)
        has_values.append(~is_empty)
        n_rows = end
    if not n_rows:
        raise GridsecError(f"{table.subject} has no samples; export it again")
    seconds, start, assumptions = clock.times()
    # A row with neither a time nor a value is a gap in the layout, a repeated header or a footer.
    is_row = np.concatenate(has_values) | ~np.isnan(seconds)
    n_kept = int(is_row.sum())
    if n_kept < n_rows:
        for column in columns.values():
            column[:n_kept] = column[:n_rows][is_row]
    samples = {position: column[:n_kept] for position, column in enumerate(columns.values())}
    used = {*meanings, *clock.columns}
    unread = [heading.name for j, heading in enumerate(table.headings) if heading.name and j not in used]
    notices = [*table.notices, *numbers.notices(), *unread_notices(unread)]
    return RawRecording(table.subject, seconds[is_row], list(meanings.values()), samples, start, assumptions, notices)


def unread_notices(names: Sequence[str]) -> Iterator[Note]:
    """Yield a note on the columns that have no meaning, if there are any."""
    if names:
        template = "The {columns:column|columns} {columns:6} {columns:is|are} not read."
        yield Note("columns_not_read", template, columns=list(names))


def _reserved(size: int) -> np.ndarray:
    """Return an array whose memory goes back to the system as soon as it is dropped, which the heap's may not."""
    if size < 100_000:
        return np.empty(size)
    return np.frombuffer(mmap.mmap(-1, 8 * size, access=mmap.ACCESS_COPY), dtype=float)
