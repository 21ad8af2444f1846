"""The one way in for a recording, whatever its source."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridsec.adapters.files.channel_table import ChannelTable, read_channel_table
from gridsec.adapters.files.netcdf import ENGINES, unpacked_size
from gridsec.adapters.recordings.columns import read_columns
from gridsec.adapters.recordings.comtrade_files import read_comtrade
from gridsec.adapters.recordings.contest import contest_files, read_contest
from gridsec.adapters.recordings.convert import to_recording
from gridsec.adapters.recordings.delimited import open_text
from gridsec.adapters.recordings.frames import open_frame, open_parquet
from gridsec.adapters.recordings.raw import RawRecording, check_bytes
from gridsec.adapters.recordings.sources import File, as_damage, files_at, on_disk
from gridsec.adapters.recordings.stacked import read_stacked, stacked_columns
from gridsec.adapters.recordings.table import Table
from gridsec.errors import GridsecError
from gridsec.grid.recording import check_recording
from gridsec.notes import listing
from gridsec.runtime.settings import quiet

_SUFFIXES = (".cfg", ".cff", ".parquet", ".pq", ".csv", ".tsv", ".nc")
"""The files that are taken for the recording in a folder or a zip, where a .txt may be a remark."""

_NOT_READ = (".xlsx", ".xlsm", ".xls", ".ods", ".mat", ".gz", ".7z", ".rar")

_OF_GRIDS = (".raw", ".rawx", ".dyr", ".m", ".uct")


def load_recording(source: Any, channels: Any = None) -> xr.Dataset:
    """Read a PMU recording, repair it, and work out MW, Mvar and frequency from its phasors.

    Dropouts, spikes, wrapped angles, repeated rows and rounded time stamps are repaired, and dead channels are left
    out. The attribute ``notices`` says what was done, and ``assumptions`` how the units were read. Whatever is left
    out also raises a warning.

    Parameters
    ----------
    source
        A CSV, Parquet or COMTRADE file; a folder or a zip with one of those, or with the text files of the IEEE-NASPI
        contest; or a DataFrame with seconds or timestamps as its index. A recording is returned as it is, also one
        that was saved with ``to_netcdf``. Parquet and COMTRADE need ``pip install "gridsec[recordings]"``.
    channels
        A table of channels, as a DataFrame or a CSV or xlsx file, whose ``column`` names the column that holds each
        quantity. Only those columns are read. A further column ``base_kv`` gives a bus's nominal line-to-line voltage,
        where its kV leave that in doubt. Files that say what their columns are need no table: COMTRADE, the contest's,
        and those with a header row of types.

    Returns
    -------
    xarray.Dataset
        ``value`` over ``time``, in evenly spaced seconds from the start, and ``channel``. Gaps of over 0.25 s are NaN.
        Each channel has a ``bus``, a ``quantity``, a ``circuit`` or ``to_bus`` and ``ckt``, and the ``column`` that it
        came from. The quantities are ``mw`` and ``mvar`` from the bus into the circuit, ``mhz`` off nominal, ``pu``,
        and ``voltage_angle`` in unwrapped degrees. The attributes include ``sample_rate_hz``, and ``start`` if the
        source has dates.

    Examples
    --------
    >>> import gridsec, numpy as np, pandas as pd
    >>> seconds = np.arange(300) / 30
    >>> frame = pd.DataFrame({"F": 60 + 0.002 * np.sin(5 * seconds)}, index=seconds)
    >>> recording = gridsec.load_recording(frame, [{"column": "F", "bus": 4, "quantity": "hz"}])
    >>> recording.quantity.values.tolist(), recording.sample_rate_hz, round(float(recording.value.max()), 2)
    (['mhz'], 30.0, 2.0)
    """
    if isinstance(source, xr.Dataset):
        return _finished(source, channels, "the Dataset")
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise GridsecError(
            f"a recording must be the name of a file, folder or zip, or a DataFrame, not a {type(source).__name__}"
        )
    if isinstance(source, str) and not source.strip():
        raise GridsecError("the name of the recording is empty; give that of a file, folder or zip")
    table = None if channels is None else read_channel_table(channels)
    # Bad samples overflow or give NaN on their way to being found.
    with np.errstate(all="ignore"):
        raw: RawRecording | xr.Dataset
        if isinstance(source, pd.DataFrame):
            raw = _read_table(open_frame(source), table)
        else:
            raw = _read(Path(os.path.expanduser(source)), table)
        if isinstance(raw, xr.Dataset):
            return _finished(raw, channels, str(source))
        if table and table.source:
            raw.notices += table.source.notes
            raw.bus_key = table.source.key
        return to_recording(raw)


def _finished(recording: xr.Dataset, channels: Any, subject: str) -> xr.Dataset:
    check_recording(recording, subject)
    if channels is not None:
        raise GridsecError(f"{subject} already says what its channels are; leave channels out", keywords=["channels"])
    return recording


def _read(path: Path, table: ChannelTable | None) -> RawRecording | xr.Dataset:
    with files_at(path) as files:
        if of_contest := contest_files(files, str(path)):
            check_bytes(sum(file.size for file in of_contest.values()), str(path))
            return read_contest(of_contest, table, str(path))
        if len(files) == 1 and files[0].suffix in (".cfg", ".dat") and path.is_file() and path.suffix.lower() != ".zip":
            files = [on_disk(other) for other in path.parent.iterdir() if _is_same_record(other, path)]
        file = _main_file(files, path)
        check_bytes(file.size, file.subject)
        start = file.start(4)
        if not start:
            raise GridsecError(f"{file.subject} is empty; save or copy it again")
        if file.suffix in _OF_GRIDS:
            raise GridsecError(f"{file.subject} is a grid's file; in its place, give what the PMUs recorded")
        if file.suffix in _NOT_READ:
            raise GridsecError(f"{file.subject} is in a format that gridsec does not read; save or unpack it as CSV")
        if file.suffix in (".cfg", ".cff"):
            return read_comtrade(file, _data_file(file, files) if file.suffix == ".cfg" else None, table)
        if start in (b"\x89HDF", b"CDF\x01", b"CDF\x02"):
            return _read_stored(file, ENGINES[start[:3]])
        is_parquet = start == b"PAR1" or file.suffix in (".parquet", ".pq")
        return _read_table(open_parquet(file) if is_parquet else open_text(file), table)


def _read_table(samples: Table, table: ChannelTable | None) -> RawRecording:
    stacked = stacked_columns(samples, table)
    return read_stacked(samples, *stacked, table) if stacked else read_columns(samples, table)


def _is_same_record(other: Path, path: Path) -> bool:
    return other.stem == path.stem and other.suffix.lower() in (".cfg", ".dat")


def _main_file(files: list[File], path: Path) -> File:
    """Return the one file that holds the recording."""
    candidates = [file for file in files if file.suffix in _SUFFIXES] or files
    if len(candidates) != 1:
        held = f"the files {listing((file.name.name for file in candidates), 6)}" if candidates else "no file"
        raise GridsecError(f"{path} holds {held}; give the one file that is the recording")
    return candidates[0]


def _data_file(configuration: File, files: list[File]) -> File:
    """Return the .dat that belongs to a COMTRADE .cfg."""
    for file in files:
        if file.suffix == ".dat" and file.name.with_suffix("") == configuration.name.with_suffix(""):
            return file
    raise GridsecError(f"{configuration.subject} has no {configuration.name.stem}.dat beside it; copy both files")


def _read_stored(file: File, engine: Any) -> xr.Dataset:
    """Return the Dataset in a netCDF file."""
    with as_damage(file), quiet(), file.open() as stream:
        if engine == "h5netcdf":
            check_bytes(unpacked_size(stream, file.subject, "recording"), f"{file.subject}, once unpacked,")
            stream.seek(0)
        return xr.load_dataset(stream, engine=engine, decode_times=False, decode_timedelta=False).drop_encoding()
