"""What a conversion tells the user, and the library chatter that it keeps from them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from gridsec.errors import collected_warnings, warn
from gridsec.runtime.silence import logging_muted, warnings_ignored


class Caution(str):
    """An assumption about something left out or not modelled, which is raised as a warning too."""


class Omission(str):
    """A reader's note on a part of the file that is not in the net. The reader has already warned of it."""


def warn_of_cautions(notes: Iterable[str]) -> None:
    """Raise a warning for each caution."""
    for note in notes:
        if isinstance(note, Caution):
            warn(str(note))


@contextmanager
def quiet() -> Iterator[None]:
    """Silence this thread's logs and warnings, gridsec's too, around a library whose results are checked afterwards."""
    with logging_muted(), warnings_ignored(), collected_warnings(), np.errstate(all="ignore"):
        yield


def count(number: int, noun: str, plural: str = "") -> str:
    """A number with its noun, such as ``1 bus`` or ``3 buses``."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
