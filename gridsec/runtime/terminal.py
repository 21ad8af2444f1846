"""A progress bar on stderr.

Text for a stream whose encoding lacks some of its characters.
"""

import locale
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str, float, float | None], None]
"""Takes a text, the work done, and the work in all if that is known."""

LOG_INTERVAL = 2.0
"""Seconds between two lines, where stderr is a file or a pipe and cannot show a bar."""


def silent(text: str, done: float, total: float | None) -> None:
    """The report that shows nothing."""


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    """Yield a function that updates the bar."""
    if not shown:
        yield silent
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        columns = TextColumn("{task.description}", markup=False), BarColumn(20), TimeElapsedColumn()
        # Redirecting a stream would take it from the user's other threads too.
        with Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
            task = bar.add_task("starting", total=None)
            yield lambda text, done, total: bar.update(task, description=text, completed=done, total=total)
        return

    last, waiting = -LOG_INTERVAL, ""

    def log(text: str, done: float, total: float | None) -> None:
        nonlocal last, waiting
        waiting = text + (f" [{done / total:.0%}]" if total else "")
        if time.monotonic() - last >= LOG_INTERVAL:
            console.out(waiting, highlight=False)
            last, waiting = time.monotonic(), ""

    yield log
    if waiting:
        console.out(waiting, highlight=False)


_IN_ASCII = {"²": "^2", "·": "*", "×": "x", "δ": "delta", "–": "-", "≥": ">=", "≤": "<="}


def encodable(text: str, encoding: str) -> str:
    """The text with what the encoding lacks spelt out, or else escaped."""
    for sign, spelt in _IN_ASCII.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelt)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def printable(text: str) -> str:
    """``print`` tells no object where it writes, so the text must suit both stdout and a file that ``open`` made."""
    for encoding in (getattr(sys.stdout, "encoding", None) or "utf-8", locale.getpreferredencoding(False)):
        text = encodable(text, encoding)
    return text
