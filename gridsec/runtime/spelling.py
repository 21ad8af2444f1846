"""Text for a stream whose encoding lacks some of its characters."""

import sys
import unicodedata

_IN_ASCII = {"²": "^2", "·": "*", "×": "x", "δ": "delta", "–": "-", "≥": ">=", "≤": "<="}

_PLAIN_LETTERS = {ord(letter): plain for letter, plain in zip("øØłŁđĐıß", [*"oOlLdDi", "ss"], strict=True)}
"""Those whose marks Unicode does not count as accents."""


def encodable(text: str, encoding: str) -> str:
    """The text with what the encoding lacks spelt out, or else escaped."""
    for sign, spelt in _IN_ASCII.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelt)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _without_accents(text: str) -> str:
    """Latin letters alone lose theirs."""
    bare = {ord(sign): unicodedata.normalize("NFD", sign)[0] for sign in set(text) if sign.isalpha()}
    return text.translate({sign: letter for sign, letter in bare.items() if letter.isascii()} | _PLAIN_LETTERS)


def for_stdout(text: str) -> str:
    """The text as a prompt or a notebook can echo it."""
    return encodable(text, getattr(sys.stdout, "encoding", None) or "utf-8")


class Printable(str):
    """A text in ASCII, as ``print`` tells no object which file it writes to.

    A writer that knows its encoding can start from ``original``.
    """

    original: str

    def __new__(cls, original: str) -> "Printable":
        text = super().__new__(cls, encodable(_without_accents(original), "ascii"))
        text.original = original
        return text
