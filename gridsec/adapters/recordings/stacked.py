"""A table with a row for each single value: its time, its tag and the value, as historians keep them."""

import re

import numpy as np
import pandas as pd

from gridsec.adapters.files.channel_table import ChannelTable
from gridsec.adapters.recordings.clock import Clock
from gridsec.adapters.recordings.columns import unread_notices
from gridsec.adapters.recordings.headings import headings_of, meanings_of
from gridsec.adapters.recordings.raw import RawRecording, check_size
from gridsec.adapters.recordings.table import Numbers, Table
from gridsec.errors import GridsecError

_TAG = re.compile(r"(tag|point|signal|channel|measurement)([ _]?(name|id|tag))?|name|id|variable", re.IGNORECASE)

_VALUES_IN_ROW = 12
"""How many values' worth of memory a row takes until the rows are sorted into columns."""


def stacked_columns(table: Table, channels: ChannelTable | None) -> tuple[int, int] | None:
    """Return the positions of the tags and of the values, if the table has such columns."""
    if channels and any(entry.column.lower() == "value" for entry in channels.entries):
        return None
    names = [heading.name.lower() for heading in table.headings]
    tags = [j for j, name in enumerate(names) if _TAG.fullmatch(name)]
    return (tags[0], names.index("value")) if tags and "value" in names else None


def read_stacked(table: Table, of_tag: int, of_value: int, channels: ChannelTable | None) -> RawRecording:
    """Return the values as columns, each named by its tag."""
    check_size(table.n_rows, _VALUES_IN_ROW, table.subject)
    numbers = Numbers(table)
    clock = Clock(table, numbers, taken=(of_tag, of_value))
    tags: dict[str, int] = {}
    tag_parts = []
    value_parts = []
    n_rows = 0
    for block in table.blocks(sorted({of_tag, of_value, *clock.columns})):
        clock.add(block)
        codes, found = pd.factorize(block[of_tag], use_na_sentinel=False)
        # A block with an empty row makes 4.0 of the tag 4.
        names = [f"{tag:.16g}" if isinstance(tag, float) else str(tag).strip() for tag in found]
        tag_parts.append(np.array([tags.setdefault(name, len(tags)) for name in names], dtype=np.int32)[codes])
        value_parts.append(numbers.of(block[of_value], of_value))
        n_rows += len(block)
        check_size(0, len(tags), table.subject)
        check_size(n_rows, _VALUES_IN_ROW, table.subject)
    if not n_rows:
        raise GridsecError(f"{table.subject} has no samples; export it again")
    headings = headings_of([list(tags)])
    meanings = meanings_of(headings, channels, table.subject)
    seconds, start, assumptions = clock.times()
    row_tags = np.concatenate(tag_parts)
    values = np.concatenate(value_parts)
    rows = np.flatnonzero(np.isin(row_tags, list(meanings)) & np.isfinite(seconds))
    rows = rows[np.lexsort((seconds[rows], row_tags[rows]))]
    keys = _keys(row_tags[rows], seconds[rows])
    distinct, places = np.unique(keys, return_inverse=True)
    check_size(len(distinct), len(meanings), table.subject)
    samples = {}
    sorted_tags = row_tags[rows]
    for position, tag in enumerate(meanings):
        own = slice(*np.searchsorted(sorted_tags, (tag, tag + 1)))
        samples[position] = np.full(len(distinct), np.nan)
        samples[position][places[own]] = values[rows[own]]
    unread = [name for name, tag in tags.items() if tag not in meanings and name != "nan"]
    notices = [*table.notices, *numbers.notices(), *unread_notices(unread)]
    return RawRecording(
        table.subject, distinct.real.copy(), list(meanings.values()), samples, start, assumptions, notices
    )


def _keys(tags: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Return for sorted rows the time, with how often its tag has had that time before as the imaginary part.

    So a repeated time gets a row of its own, and is judged as in any other table.
    """
    is_new = (np.diff(seconds, prepend=np.nan) != 0) | (np.diff(tags, prepend=-1) != 0)
    positions = np.arange(len(tags))
    return seconds + 1j * (positions - np.maximum.accumulate(positions * is_new))
