"""Circuits and long texts as plots and tables write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gridsec.grid.buses import numbering_note

if TYPE_CHECKING:
    import xarray as xr

_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch", "tcsc")


def circuit_text(circuit: Sequence[Any]) -> str:
    """A circuit that was stored as JSON, such as ``line 7`` or ``edge 2–5``."""
    first, second = (tuple(part) if isinstance(part, list) else part for part in circuit)
    return f"{first} {second}" if first in _TABLES else f"edge {first}–{second}"


def branch_texts(response: xr.Dataset) -> list[str]:
    """Each branch of a frequency response with its ends, such as ``line 7 (4–5)``. A hidden node is no end."""
    shown = set(response["bus"].values.tolist())
    columns = (response[name].values.tolist() for name in ("branch_table", "branch_index", "from_bus", "to_bus"))
    texts = []
    for table, index, *ends in zip(*columns, strict=True):
        between = "–".join(str(end) for end in ends if end in shown)
        texts.append(f"edge {between}" if table == "edge" else f"{table} {index}" + f" ({between})" * bool(between))
    return texts


def numbering(labels: Sequence[Any], names: Sequence[str]) -> str:
    """Which number is which, also where a name only holds one, as "Bus 92" does."""
    numbered = any(re.search(r"\d", name) and name != str(label) for label, name in zip(labels, names, strict=True))
    return (
        numbering_note(labels, names) or "A bus goes by its label in the grid's data; its name is in quotes." * numbered
    )


def shortened(text: object, most: int) -> str:
    """At most so many characters."""
    text = str(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def offers_another(ds: xr.Dataset) -> bool:
    """Whether a sensitivity's robust buses are others than today's, and so worth showing."""
    return "robust" in ds and bool(ds["robust"].any() and (ds["robust"] != ds["monitor"].isel(variation=0)).any())
