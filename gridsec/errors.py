"""The error and the warning that gridsec raises."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

from gridsec.notes import Caution, Note, shortened

MOST_PROBLEMS = 10
"""How many problems one error lists. More would scroll the first off the screen."""


class GridsecError(Exception):
    """A mistake in the input that the user can put right. The message names the element, the cause and the fix.

    Attributes
    ----------
    cause
        What is wrong, without the advice. A study gives it as the reason why it left something out.
    keywords
        The Python keywords that the message mentions, so that the command line can name their flags.

    Examples
    --------
    >>> import gridsec
    >>> try:
    ...     gridsec.place_monitors(gridsec.load("paper14"), tolerance=2)
    ... except gridsec.GridsecError as error:
    ...     print(error)
    tolerance must lie between 1e-06 and 0.5, not 2
    """

    def __init__(self, *message: object, keywords: Iterable[str] = (), cause: str | None = None) -> None:
        super().__init__(*(str(part) if isinstance(part, Note) else part for part in message))
        if cause is None:
            cause = message[0] if message and isinstance(message[0], str) else str(self)
        self.cause: str = cause.cause if isinstance(cause, Note) else cause
        of_cause = cause.facts.get("keywords", ()) if isinstance(cause, Note) else ()
        self.keywords = tuple(dict.fromkeys([*keywords, *of_cause]))

    def within(self, place: str) -> "GridsecError":
        """Return the same error with the place where it arose, such as ``"--output: "``, before its message."""
        cause = f"{place}{self.cause}"
        if isinstance(self.cause, Note):
            cause = Note.stored(self.cause.code, cause, self.cause.facts)
        return GridsecError(f"{place}{self}", keywords=self.keywords, cause=cause)


class GridsecWarning(UserWarning):
    """A part of the input that gridsec left out or could not model."""


_receiver: ContextVar[Callable[[str], None] | None] = ContextVar("receiver of gridsec's warnings", default=None)


@contextmanager
def warnings_sent_to(receiver: Callable[[str], None]) -> Iterator[None]:
    """Hand what this thread passes to :func:`warn` to the receiver, and raise no warning for it."""
    token = _receiver.set(receiver)
    try:
        yield
    finally:
        _receiver.reset(token)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers what this thread passes to :func:`warn`, and raise no warning for it.

    A note stays a note, with its code.
    """
    messages: list[str] = []
    with warnings_sent_to(messages.append):
        yield messages


def warn(message: str) -> None:
    """Raise a :class:`GridsecWarning` at the user's own line: that of the first caller outside gridsec."""
    receiver = _receiver.get()
    if receiver is not None:
        receiver(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "gridsec":
        frame = frame.f_back
        level += 1
    warnings.warn(str(message), GridsecWarning, stacklevel=level)


def warn_of_cautions(notes: Iterable[str]) -> None:
    """Raise a warning for each of the notes that is a :class:`~gridsec.notes.Caution`."""
    for note in notes:
        if isinstance(note, Caution):
            warn(note)


def raise_problems(subject: str, problems: Sequence[str], *, keywords: Iterable[str] = ()) -> None:
    """Raise one error that counts the problems and lists the first few, if there is any. The first is its cause."""
    if not problems:
        return
    # A problem of several lines is another error's list, which has been cut already.
    shown = [problem if "\n  " in problem else shortened(problem) for problem in problems[:MOST_PROBLEMS]]
    notes = [problem for problem in problems[:MOST_PROBLEMS] if isinstance(problem, Note)]
    keywords = [*keywords, *(keyword for note in notes for keyword in note.facts.get("keywords", ()))]
    if len(problems) == 1:
        raise GridsecError(f"{subject}: {shown[0]}", keywords=keywords, cause=problems[0])
    if len(problems) > MOST_PROBLEMS:
        shown.append(f"and {len(problems) - MOST_PROBLEMS:,} more")
    lines = "".join(f"\n  - {problem}" for problem in shown)
    raise GridsecError(f"{subject} has {len(problems):,} problems:{lines}", keywords=keywords, cause=problems[0])


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return `` Did you mean 'x'?`` for the known word nearest to a misspelt one, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(str(word).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse an argument that is not one of a few words."""
    if not (isinstance(value, str) and value in choices):
        allowed = ", ".join(map(repr, choices))
        message = f"{name}={value!r} is unknown; use one of {allowed}.{suggestion(value, choices)}"
        raise GridsecError(message, keywords=[name])
