"""Buses, circuits and lists as the tables, the plots and the report name them."""

from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr

from gridsec.grid.buses import describe_buses, numbering_note
from gridsec.notes import listing

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch", "tcsc")
"""A circuit's label that starts with one of these is an element of a net. Any other is the two ends of an edge."""

MOST_LISTED = 12
"""A longer list is cut."""


def bus_or_buses(number: int) -> str:
    """Return the word that goes before a list of so many buses."""
    return "bus" if number == 1 else "buses"


def label_text(label: Any) -> str:
    """Return a bus's label as text. JSON has made a list of a label that was a tuple."""
    return str(tuple(label) if isinstance(label, list) else label)


def named_buses(study: xr.Dataset, labels: Iterable[object]) -> str:
    """Return buses of a study with their names, such as ``buses 4 ("North"), 7 ("South")``."""
    name_of = dict(zip(map(str, study["bus"].values), study["bus_name"].values.tolist(), strict=True))
    texts = [label_text(label) for label in labels]
    names = [name_of.get(text, "") for text in texts]
    return f"{bus_or_buses(len(texts))} {describe_buses(texts, names)}"


def numbering(labels: Sequence[Any], names: Sequence[str]) -> str:
    """Return a sentence on which number is a bus's label, if a name is a number or holds one, as "Bus 92" does."""
    note = numbering_note(labels, names)
    if note:
        return note
    for label, name in zip(labels, names, strict=True):
        if name != str(label) and any(letter.isdecimal() for letter in name):
            return "A bus goes by its label in the grid's data; its name is in quotes."
    return ""


def circuit_key(label: Sequence[Any] | None) -> str:
    """Return a circuit as a result's variables hold it: ``line:7``, on a graph ``2:5``, or for none an empty text."""
    return f"{label[0]}:{label[1]}" if label else ""


def circuit_text(label: Sequence[Any], ends: Iterable[object] = ()) -> str:
    """Return a circuit as ``line 7``, as ``line 7 (4–5)`` if its ends are given, or on a graph as ``edge 2–5``."""
    first, second = map(label_text, label)
    if first not in BRANCH_TABLES:
        return f"edge {first}–{second}"
    between = "–".join(map(str, ends))
    return f"{first} {second} ({between})" if between else f"{first} {second}"


def branch_texts(response: xr.Dataset) -> list[str]:
    """Return the text of each branch of a frequency response. A hidden node does not count as an end."""
    visible = set(response["bus"].values.tolist())
    columns = [response[name].values.tolist() for name in ("branch_table", "branch_index", "from_bus", "to_bus")]
    texts = []
    for table, index, *ends in zip(*columns, strict=True):
        label = ends if table == "edge" else (table, index)
        texts.append(circuit_text(label, [end for end in ends if end in visible]))
    return texts


def and_list(items: Iterable[object]) -> str:
    """Return a list such as ``4, 5 and 6``."""
    texts = [str(item) for item in items]
    if 1 < len(texts) <= MOST_LISTED:
        return f"{', '.join(texts[:-1])} and {texts[-1]}"
    return listing(texts, MOST_LISTED)


def capital(text: str) -> str:
    """Return a text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def shortened(text: object, most: int) -> str:
    """Return a text of at most so many characters, which ends in an ellipsis if it was cut."""
    text = str(text)
    return text if len(text) <= most else text[: most - 1] + "…"
