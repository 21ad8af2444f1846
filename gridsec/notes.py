"""What gridsec tells its user, as data: each assumption, notice or reason is a code with its facts.

A :class:`Note` is shown as a sentence, but code only ever looks at its ``code`` and its ``facts``. So a sentence can be
reworded without changing what any program does.
"""

from collections.abc import Callable, Iterable, Mapping
from math import inf
from string import Formatter
from typing import Any, NamedTuple, Self

LONGEST_TEXT = 1_000
"""The characters of one problem or listed item. Only one that quotes a huge piece of the input is longer."""

Rounding = Callable[[float], str]
"""A function that writes a figure with fewer digits, as the report does."""


class Quantity(NamedTuple):
    """A figure with its unit, as one fact of a note. It reads ``12.5 MW``, or ``infinite``."""

    value: float
    unit: str = ""


class Note(str):
    """A sentence for the user, together with the code and the facts that it was written from.

    Parameters
    ----------
    code
        What kind of note this is, such as ``"default_threshold"``. Stored files keep it, so it never changes.
    template
        The sentence, with a field in braces for each fact, as in ``str.format``. The user's own text belongs in the
        facts, and never in the template. Beyond ``str.format``, a list is written as ``a, b, c`` and cut after 12
        items, or after 4 with ``{buses:4}``; and ``{count:bus|buses}`` picks the word that suits a count or a list.
    advice
        What the user can do about it, as a second template. It follows a full stop as a sentence of its own, and
        otherwise a semicolon.
    **facts
        Numbers, texts, lists of them, quantities and other notes.

    Examples
    --------
    >>> from gridsec.notes import Note
    >>> note = Note("no_load", "{buses:Bus|Buses} {buses} had no load", advice="add one.", buses=[4, 7])
    >>> print(note)
    Buses 4, 7 had no load; add one.
    >>> note.code, note.facts, str(note.cause)
    ('no_load', {'buses': [4, 7]}, 'Buses 4, 7 had no load')
    """

    code: str
    facts: dict[str, Any]
    _template: str
    _advice: str

    def __new__(cls, code: str, template: str, /, *, advice: str = "", **facts: Any) -> Self:
        return cls._assembled(code, _write(template, advice, facts, None), facts, template, advice)

    @classmethod
    def stored(cls, code: str, text: str, facts: Mapping[str, Any]) -> Self:
        """Return a note whose sentence is already written, such as one that a file holds. It keeps that wording."""
        template = text.replace("{", "{{").replace("}", "}}")
        return cls._assembled(code, text, dict(facts), template, "")

    @classmethod
    def _assembled(cls, code: str, text: str, facts: dict[str, Any], template: str, advice: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        note.facts = facts
        note._template = template
        note._advice = advice
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return self._assembled, (self.code, str(self), self.facts, self._template, self._advice)

    @property
    def cause(self) -> "Note":
        """The same note without its advice."""
        return self.reworded(self._template)

    def reworded(self, template: str) -> "Note":
        """Return the note with the same code and facts in other words."""
        return Note._assembled(self.code, _write(template, "", self.facts, None), self.facts, template, "")

    def render(self, rounding: Rounding | None = None) -> str:
        """Return the sentence as plain text. ``rounding`` rewrites its figures, but no count, share, label or name."""
        return _write(self._template, self._advice, self.facts, rounding)


class Caution(Note):
    """A note on something that is left out or not modelled. It is raised as a warning too."""


class Omission(Note):
    """A reader's note on a part of the file that is not in the net. The reader has already warned of it."""


def _write(template: str, advice: str, facts: Mapping[str, Any], rounding: Rounding | None) -> str:
    writer = _FactWriter(rounding)
    text = writer.vformat(template, (), facts)
    if not advice:
        return text
    separator = " " if text.endswith(".") else "; "
    return text + separator + writer.vformat(advice, (), facts)


class _FactWriter(Formatter):
    """Fills a note's template with its facts."""

    def __init__(self, rounding: Rounding | None) -> None:
        self._rounding = rounding

    def format_field(self, value: Any, format_spec: str) -> str:
        if "|" in format_spec:
            one, several = format_spec.split("|")
            number = len(value) if isinstance(value, list) else value
            return one if number == 1 else several
        if isinstance(value, Note):
            return value.render(self._rounding)
        if isinstance(value, Quantity):
            if value.value == inf:
                return "infinite"
            return f"{self.format_field(float(value.value), format_spec or '.6g')} {value.unit}".strip()
        if isinstance(value, list):
            return listing((self.format_field(item, "") for item in value), int(format_spec or 12))
        if isinstance(value, float) and self._rounding and format_spec and not format_spec.endswith("%"):
            return self._rounding(value)
        return format(value, format_spec)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas for a message, and only count those past ``most``."""
    texts = [str(item) for item in items]
    shown = ", ".join(shortened(text) for text in texts[:most])
    return f"{shown} and {len(texts) - most} more" if len(texts) > most else shown


def shortened(text: str, most: int = LONGEST_TEXT) -> str:
    """Cut the middle out of a text of over ``most`` characters. Its start names the thing, and its end the way out."""
    if len(text) <= most:
        return text
    return f"{text[: most // 2]} ... {text[-most // 2 :]}"


def count(number: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun, such as ``1 bus`` or ``3 buses``."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
