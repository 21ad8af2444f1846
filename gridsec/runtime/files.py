"""Writing a file whole or not at all, and keeping an earlier file that must not be lost."""

import errno
import io
import itertools
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridsec.errors import GridsecError

LONGEST_STEM = 200
"""The bytes of a file's name that a numbered name beside it keeps. Most file systems allow 255 in all."""

_WRITE_PERMISSIONS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH

_NO_ROOM = "make room on the disk, or give a name on another"
_DENIED = "close the file if another program has it open, or give a name in a folder that you may write to"
_WAYS_OUT = {
    errno.ENOSPC: _NO_ROOM,
    errno.EDQUOT: _NO_ROOM,
    errno.EFBIG: _NO_ROOM,
    errno.EACCES: _DENIED,
    errno.EPERM: _DENIED,
    errno.ENAMETOOLONG: "give a shorter name",
}


class Draft(io.BytesIO):
    """A file in the making. It is held in memory, as some libraries crash when a write to the disk fails.

    A library writes to it as to an open file, and other code as to a path.
    """

    keeps_old = False
    """Set it to keep an earlier file of the same name as a backup."""

    backup: Path | None = None
    """Where the earlier file has been kept."""

    def write_bytes(self, content: bytes) -> None:
        """Add bytes to the draft."""
        self.write(content)

    def write_text(self, text: str, encoding: str) -> None:
        """Add text to the draft, with the same line ends on every platform."""
        self.write(text.encode(encoding, errors="replace"))


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot or must not be written, so that long work need not start. Return it with no ``~``."""
    target = Path(os.path.expanduser(path))
    if "\0" in str(target):
        raise GridsecError(f"cannot write {str(target)!r}: no file can have that name; give another")
    with _clear_errors(path):
        status = _status(target)
        if status is not None:
            _check_replaceable(target, status)
        if not target.parent.is_dir():
            raise GridsecError(f"cannot write {target}: the folder {target.parent} does not exist; create it first")
        # Only a try tells whether a folder takes a file. One try, as tempfile would go on for hours on Windows.
        probe = _scratch_beside(Path(os.path.realpath(target)))
        os.close(os.open(probe, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
        probe.unlink()
    return target


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Draft]:
    """Yield a draft, which becomes the file once the block has succeeded. A file that it replaces keeps its mode."""
    target = Path(os.path.realpath(check_writable(path)))
    draft = Draft()
    with _clear_errors(path):
        yield draft
        old = _status(target)
        with _on_disk(draft.getvalue(), target, old) as scratch:
            if old is not None and draft.keeps_old:
                draft.backup = _back_up(target, old)
            try:
                scratch.replace(target)
            except OSError:
                if draft.backup is not None:
                    draft.backup.unlink()  # the old file is still in its place
                raise


def names_beside(path: Path, word: str) -> Iterator[Path]:
    """Yield names such as ``machines.backup.xlsx``, ``machines.backup-2.xlsx`` and so on, for the word ``backup``."""
    stem = path.stem
    while len(os.fsencode(stem)) > LONGEST_STEM:
        stem = stem[:-1]
    yield path.with_name(f"{stem}.{word}{path.suffix}")
    for number in itertools.count(2):
        yield path.with_name(f"{stem}.{word}-{number}{path.suffix}")


@contextmanager
def _clear_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        way_out = _WAYS_OUT.get(error.errno or 0, "give another name or folder")
        raise GridsecError(f"cannot write {os.fspath(path)}: {error.strerror or error}; {way_out}") from error


def _status(path: Path) -> os.stat_result | None:
    """Return what the system knows of a file, or None if there is no such file."""
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None


def _check_replaceable(target: Path, status: os.stat_result) -> None:
    """Refuse to replace anything but an ordinary file that may be written. A rename alone would replace any."""
    if stat.S_ISDIR(status.st_mode):
        raise GridsecError(f"cannot write {target}: it is a folder; give a file name")
    if not stat.S_ISREG(status.st_mode):
        raise GridsecError(
            f"cannot write {target}: it is a pipe or a device, which a file would replace; give another name"
        )
    # The system lets an administrator write to a read-only file, but its owner meant to protect it.
    if not status.st_mode & _WRITE_PERMISSIONS:
        raise GridsecError(f"cannot write {target}: it is read-only; make it writable, or give another name")
    # This changes nothing. It fails on someone else's file, and on Windows on one that Excel has open.
    os.close(os.open(target, os.O_WRONLY))


def _scratch_beside(target: Path) -> Path:
    """Return an unused name, no shorter than the target's, so that a limit on a path's length shows on it too."""
    return target.with_name(f".{uuid.uuid4().hex[:16]}".ljust(len(target.name), "_"))


@contextmanager
def _on_disk(content: bytes, target: Path, old: os.stat_result | None) -> Iterator[Path]:
    """Yield a scratch file beside the target that holds the content, with the owner and mode of any old file."""
    scratch = _scratch_beside(target)
    # What replaces a private file is private from the start.
    mode = 0o666 if old is None else 0o600
    try:
        with open(scratch, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # a network drive may only now report that it is full
        if old is not None:
            _copy_permissions(old, scratch)
        yield scratch
    finally:
        with suppress(OSError):
            scratch.unlink()


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    """Copy an owner and a mode, as far as allowed: only an administrator may set the one, and some drives lack both."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


def _back_up(target: Path, old: os.stat_result) -> Path:
    """Copy a file to the first free backup name beside it, so that no earlier backup is lost either."""
    backup = next(name for name in names_beside(target, "backup") if not os.path.lexists(name))
    with _on_disk(target.read_bytes(), backup, old) as scratch:
        scratch.replace(backup)
    return backup
