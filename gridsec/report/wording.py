"""Buses, circuits and other modules' sentences, as the page writes them."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gridsec.errors import listing
from gridsec.grid.labels import describe_buses
from gridsec.grid.naming import is_number
from gridsec.placement.result import Placement
from gridsec.plots.figures import NUMBER, rounded, with_unit
from gridsec.plots.wording import circuit_text


class Wording:
    """The words for one placement's page."""

    def __init__(self, placement: Placement) -> None:
        self._question, self._unit = placement._question, placement.unit
        self.pmu = self._question.scenario.sensor == "pmu"
        self.monitor = "PMU" if self.pmu else "monitor"
        buses = self._question.buses
        self.positions = {buses.labels[i]: i for i in buses.visible.tolist()}

    def monitors(self, count: int) -> str:
        """Such as ``3 PMUs``."""
        return f"{count:,} {self.monitor}{'s' * (count != 1)}"

    def impact(self, value: float) -> str:
        """Three digits and the unit."""
        return with_unit(value, self._unit)

    def name(self, label: Hashable) -> str:
        """That of a bus."""
        return self._question.buses.names[self.positions[label]]

    def names(self, labels: Sequence[Hashable]) -> list[str]:
        """For a column. A name that is a number is in quotes, so that it is not taken for a label."""
        if all(self.name(label) == str(label) for label in labels):
            return [""] * len(labels)
        return [f'"{name}"' if is_number(name) else name for name in map(self.name, labels)]

    def buses(self, labels: Sequence[Hashable], most: int = 12) -> str:
        """Such as ``buses 4 ("North"), 7 ("South")``."""
        return f"bus{'es' * (len(labels) != 1)} {describe_buses(labels, map(self.name, labels), most)}"

    def chosen(self, marks: xr.DataArray) -> list[Hashable]:
        """The labels of the buses at which a study's variable is true."""
        return self._question.buses.codec.decode(marks["bus"].values[marks.values])

    def circuit(self, label: Sequence[Any]) -> str:
        """With its ends, such as ``line 7 (4–5)``. A graph's edge has no other name."""
        text = circuit_text(label)
        return f"{text} ({'–'.join(map(str, self._ends[text]))})" if self._ends.get(text) else text

    def circuits(self, texts: Iterable[str]) -> list[str]:
        """The same for circuits that are written as ``line:7``. A graph's labels may hold a colon themselves."""
        pairs = map(self._question.buses.labels_at, self._question.network.ends)
        edges = {f"{first}:{second}": (first, second) for first, second in pairs}
        return [self.circuit(edges.get(text) or text.split(":")) if text else "" for text in texts]

    def sentence(self, text: str) -> str:
        """With three digits and no exponent. A number that is part of a name is left alone."""
        return rounded(text, self._numbers_in_names)

    @cached_property
    def _ends(self) -> dict[str, list[Hashable]]:
        grid, buses = self._question.grid, self._question.buses
        ends: dict[str, list[Hashable]] = {}
        rows = zip(grid["branch_table"].values, grid["branch_index"].values, self._question.network.ends, strict=True)
        for table, index, pair in rows:
            known = ends.setdefault(f"{table} {index}", [])
            known += [label for label in buses.labels_at(pair[~buses.hidden[pair]]) if label not in known]
        return ends

    @cached_property
    def _numbers_in_names(self) -> set[str]:
        grid = self._question.grid
        names = [*self._question.buses.names, *grid["branch_name"].values, grid.attrs.get("grid_name", "")]
        labels = [label for label in self.positions if not isinstance(label, int | np.integer)]
        return set(NUMBER.findall(" ".join(map(str, [*names, *labels]))))


def and_list(items: Iterable[object]) -> str:
    """Such as ``4, 5 and 6``."""
    texts = [str(item) for item in items]
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if 1 < len(texts) <= 12 else listing(texts)


def capital(text: str) -> str:
    """With the first letter alone changed."""
    return text[:1].upper() + text[1:]
