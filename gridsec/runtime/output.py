"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridsec.errors import GridsecError


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot become a file, so that long work need not start."""
    target = Path(path)
    if target.is_dir():
        raise GridsecError(f"cannot write {target}: it is a folder; give a file name")
    if not target.parent.is_dir():
        raise GridsecError(f"cannot write {target}: the folder {target.parent} does not exist; create it first")
    return target


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces ``path`` once the block has succeeded."""
    target = check_writable(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise GridsecError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        scratch.unlink(missing_ok=True)
