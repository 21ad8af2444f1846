"""The errors and the warning that gridsec raises."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

MOST_PROBLEMS = 10
"""How many problems one error lists. More would scroll the first off the screen."""

LONGEST_TEXT = 1_000
"""The characters of one problem or listed item. Only one that quotes a huge piece of the input is longer."""


class GridsecError(Exception):
    """Something that the user can put right. The message names the thing, the cause and the way out."""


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
    """Yield a list that gathers what this thread passes to :func:`warn`, and raise no warning for it."""
    messages: list[str] = []
    with warnings_sent_to(messages.append):
        yield messages


def warn(message: str) -> None:
    """Raise a :class:`GridsecWarning` at the user's own line: that of the first caller outside gridsec."""
    receiver = _receiver.get()
    if receiver is not None:
        receiver(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "gridsec":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GridsecWarning, stacklevel=level)


def raise_problems(subject: str, problems: Sequence[str]) -> None:
    """Raise one error that counts the problems and lists the first few, if there is any."""
    if not problems:
        return
    # A problem of several lines is another error's list, which has been cut already.
    shown = [problem if "\n  " in problem else shortened(problem) for problem in problems[:MOST_PROBLEMS]]
    if len(problems) == 1:
        raise GridsecError(f"{subject}: {shown[0]}")
    if len(problems) > MOST_PROBLEMS:
        shown.append(f"and {len(problems) - MOST_PROBLEMS:,} more")
    lines = "".join(f"\n  - {problem}" for problem in shown)
    raise GridsecError(f"{subject} has {len(problems):,} problems:{lines}")


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, and count those past ``most``."""
    texts = [str(item) for item in items]
    shown = ", ".join(shortened(text) for text in texts[:most])
    return f"{shown} and {len(texts) - most} more" if len(texts) > most else shown


def shortened(text: str, most: int = LONGEST_TEXT) -> str:
    """Cut the middle out of a text of over ``most`` characters. Its start names the thing, and its end the way out."""
    if len(text) <= most:
        return text
    return f"{text[: most // 2]} ... {text[-most // 2 :]}"


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return `` Did you mean 'x'?`` for the known word nearest to a misspelt one, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(str(word).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse an argument that is not one of a few words."""
    if not (isinstance(value, str) and value in choices):
        allowed = ", ".join(map(repr, choices))
        raise GridsecError(f"{name}={value!r} is unknown; use one of {allowed}.{suggestion(value, choices)}")
