"""The text files of the IEEE-NASPI Oscillation Source Location contest: four tables of phasors in per unit."""

from collections.abc import Sequence

import numpy as np

from gridsec.adapters.files.channel_table import ChannelTable
from gridsec.adapters.recordings.columns import read_chosen_columns, unread_notices
from gridsec.adapters.recordings.delimited import open_text
from gridsec.adapters.recordings.headings import Heading, meanings_of
from gridsec.adapters.recordings.raw import Meaning, RawRecording, check_size
from gridsec.adapters.recordings.sources import File
from gridsec.errors import GridsecError
from gridsec.grid.recording import Channel
from gridsec.notes import listing, shortened

_QUANTITIES = {
    "BusVolMag": "pu",
    "BusVolAng": "voltage_angle",
    "LinCurMag": "current_pu",
    "LinCurAng": "current_angle",
}
"""The name of each file, with the quantity of all its columns."""


def contest_files(files: Sequence[File], subject: str) -> dict[str, File]:
    """Return those of the files that are the contest's, by their usual names."""
    found = {}
    for kind in _QUANTITIES:
        named = [file for file in files if file.name.stem.lower().endswith(kind.lower())]
        if len(named) > 1:
            raise GridsecError(f"{subject} holds several cases, in {listing(file.name for file in named)}; give one")
        if named:
            found[kind] = named[0]
    return found


def read_contest(files: dict[str, File], channels: ChannelTable | None, subject: str) -> RawRecording:
    """Return the columns of the files side by side."""
    parts = []
    for kind, file in files.items():
        table = open_text(file)
        meanings = {j: _meaning(heading.name, kind, file) for j, heading in enumerate(table.headings) if j}
        check_size(table.n_rows, len(files) * len(meanings), subject)
        parts.append(read_chosen_columns(table, meanings))
    first = parts[0]
    for part in parts:
        if not np.array_equal(part.seconds, first.seconds, equal_nan=True):
            raise GridsecError(
                f"{part.subject} has {len(part.seconds):,} rows and {first.subject} has {len(first.seconds):,}, and "
                "their times differ; one may be cut off, or belong to another case"
            )
    headings = [Heading(meaning.channel.column, own=meaning) for part in parts for meaning in part.meanings]
    columns = [column for part in parts for column in part.samples.values()]
    chosen = meanings_of(headings, channels, subject)
    notices = [note for part in parts for note in part.notices]
    notices += unread_notices([heading.name for j, heading in enumerate(headings) if j not in chosen])
    samples = dict(enumerate(columns[j] for j in chosen))
    return RawRecording(subject, first.seconds, list(chosen.values()), samples, first.start, first.assumptions, notices)


def _meaning(title: str, kind: str, file: File) -> Meaning:
    """Return the meaning of a heading: ``number|name`` of a bus, or those of both ends and then ``|ckt``."""
    parts = [part.strip() for part in title.split("|")]
    is_circuit = kind.startswith("Lin")
    if len(parts) != (5 if is_circuit else 2) or not parts[0] or (is_circuit and not parts[2]):
        example = "'4|NORTH|5|SOUTH|1'" if is_circuit else "'4|NORTH'"
        raise GridsecError(f"{file.subject} has the heading {shortened(title, 80)!r}; write it as {example}")
    to_bus, ckt = (parts[2], parts[4]) if is_circuit else ("", "")
    column = f"{kind} {'-'.join(filter(None, (parts[0], to_bus, ckt)))}"
    return Meaning(Channel(parts[0], _QUANTITIES[kind], "", to_bus, ckt, column))
