"""Text for a stream whose encoding lacks some of its characters."""

import locale
import sys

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
