"""Plain text to stdout and stderr, whatever their encoding, and also once their reader has gone."""

import errno
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from gridsec.errors import GridsecError, warnings_sent_to
from gridsec.runtime.terminal import encodable

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
"""These are not printed: in a name from someone else's file, they could move the cursor and overwrite a figure."""


def say(text: str) -> None:
    """Print a result. A reader that has seen enough, such as ``head``, is no error: files still get written."""
    try:
        _write(text, sys.stdout)
    except OSError as error:
        # Windows reports a closed pipe as an invalid argument.
        is_closed = isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)
        if not is_closed:
            raise GridsecError(f"cannot write the result to stdout: {error.strerror or error}") from error


def complain(text: str) -> None:
    """Print a warning or an error."""
    with suppress(OSError):
        _write(text, sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as a sentence with no source line."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            complain(f"Warning: {message}")

    before = warnings.showwarning
    try:
        warnings.showwarning = show  # for those of the libraries; the process is the command's own
        with warnings_sent_to(show):
            yield
    finally:
        warnings.showwarning = before


def _write(text: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    try:
        stream.write(encodable(_CONTROL_CHARACTERS.sub(" ", text), stream.encoding or "utf-8") + "\n")
        stream.flush()
    except OSError:
        # Python flushes the stream again as it exits, and would report the same failure.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
