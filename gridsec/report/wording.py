"""Plain names for the rules of thumb and the variations, for a reader who has not seen the keywords.

Sentences for the first screen, whose reader knows no keyword. The last part of the page has the notices in full.

Buses, circuits and other modules' sentences, as the page writes them.
"""

import re
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gridsec.grid.buses import describe_buses
from gridsec.grid.naming import is_number
from gridsec.notes import listing
from gridsec.placement.answer import Solved
from gridsec.text.figures import NUMBER, rounded, rounded_with_unit
from gridsec.text.wording import circuit_text

RULES = {
    "optimal": "Recommended",
    "degree": "Most neighbours",
    "closeness": "Nearest to all buses",
    "betweenness": "On the most paths",
    "combined": "Best of three layout rules",
    "weighted degree": "Strongest ties to neighbours",
    "weighted closeness": "Electrically nearest to all",
    "weighted betweenness": "On the most electrical paths",
    "weighted combined": "Best of three electrical rules",
    "n-1": "At the worst outages",
    "pmu": "Usual PMU coverage",
    "ptdf": "Moves the most flow",
    "short circuit": "Highest fault level",
    "modal": "Sees the slow swings best",
    "gramian": "Sees disturbances best",
    "random": "Picked at random",
}

_KEYWORDS = {
    "today": "as assumed",
    "other machines": "other machine data",
    "power flow": "losses and real voltages",
    "attack_energy": "attack energy",
    "alarm_mhz": "frequency alarm",
    "source_mw": "source's limit",
    "slack sn_mva": "slack's rating",
    "sn_mva": "machine ratings",
    "h_s": "inertia",
    "xd_transient_pu": "transient reactance",
    "damping_pu": "damping",
}


def rule_name(rule: str) -> str:
    """A rule that has no plain name keeps its own."""
    return RULES.get(rule, rule)


def variation_name(variation: str) -> str:
    """With words in place of keywords."""
    return re.sub(rf"\b({'|'.join(_KEYWORDS)})\b", lambda keyword: _KEYWORDS[keyword[0]], variation)


_PLAIN = {
    r"^The machines are classical.*": "",  # the card of caveats says that
    r"To limit it, set source_mw.*": "If no source there can be so large, repeat the study with a limit on its size.",
    r" If the alarms listen further out.*": "",
    r" The choice of buses depends on attack_energy.*": "",
    r"only a lower threshold helps": "only a keener alarm helps",
    r"^exposure has no value for": "How hard an attacker can push was not given for",
    r"which keep a gain of 1": "so they count as fully exposed",
    r"^weight has no value for": "How much a bus matters was not given for",
    r"which keep a weight of 1": "so each counts once in the damage",
    r" Give them 0 to [a-z' ]+\.$": "",
    r"The upper one takes their error.*": "Those were checked against its full equations.",
    r"^The upper bound takes the interpolation.*": "",
    r" Raise section_time.*": "",
}


def plain(text: str) -> str:
    """With words in place of keywords, and without the advice on which to set. It may come out empty."""
    for pattern, words in _PLAIN.items():
        text = re.sub(pattern, words, text)
    return text


class Wording:
    """The words for one placement's page."""

    def __init__(self, placement: Solved) -> None:
        self.problem, self._unit = placement.problem, placement.answer.unit
        self.pmu = self.problem.scenario.sensor == "pmu"
        self.monitor = "PMU" if self.pmu else "monitor"
        buses = self.problem.buses
        self.positions = {buses.labels[i]: i for i in buses.visible.tolist()}

    def monitors(self, count: int) -> str:
        """Such as ``3 PMUs``."""
        return f"{count:,} {self.monitor}{'s' * (count != 1)}"

    def impact(self, value: float) -> str:
        """Three digits and the unit."""
        return rounded_with_unit(value, self._unit)

    def name(self, label: Hashable) -> str:
        """That of a bus."""
        return self.problem.buses.names[self.positions[label]]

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
        return self.problem.buses.codec.decode(marks["bus"].values[marks.values])

    def circuit(self, label: Sequence[Any]) -> str:
        """With its ends, such as ``line 7 (4–5)``. A graph's edge has no other name."""
        text = circuit_text(label)
        return f"{text} ({'–'.join(map(str, self._ends[text]))})" if self._ends.get(text) else text

    def circuits(self, texts: Iterable[str]) -> list[str]:
        """The same for circuits that are written as ``line:7``. A graph's labels may hold a colon themselves."""
        pairs = map(self.problem.buses.labels_at, self.problem.network.ends)
        edges = {f"{first}:{second}": (first, second) for first, second in pairs}
        return [self.circuit(edges.get(text) or text.split(":")) if text else "" for text in texts]

    def sentence(self, text: str) -> str:
        """With three digits and no exponent. A number that is part of a name is left alone."""
        return rounded(text, self._numbers_in_names)

    @cached_property
    def _ends(self) -> dict[str, list[Hashable]]:
        grid, buses = self.problem.grid, self.problem.buses
        ends: dict[str, list[Hashable]] = {}
        rows = zip(grid["branch_table"].values, grid["branch_index"].values, self.problem.network.ends, strict=True)
        for table, index, pair in rows:
            known = ends.setdefault(f"{table} {index}", [])
            known += [label for label in buses.labels_at(pair[~buses.hidden[pair]]) if label not in known]
        return ends

    @cached_property
    def _numbers_in_names(self) -> set[str]:
        grid = self.problem.grid
        names = [*self.problem.buses.names, *grid["branch_name"].values, grid.attrs.get("grid_name", "")]
        labels = [label for label in self.positions if not isinstance(label, int | np.integer)]
        return set(NUMBER.findall(" ".join(map(str, [*names, *labels]))))


def and_list(items: Iterable[object]) -> str:
    """Such as ``4, 5 and 6``."""
    texts = [str(item) for item in items]
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if 1 < len(texts) <= 12 else listing(texts)


def capital(text: str) -> str:
    """With the first letter alone changed."""
    return text[:1].upper() + text[1:]
