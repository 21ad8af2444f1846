"""The page's words, for a reader who knows no keyword: the rules of thumb, the notices, the buses and the circuits."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gridsec.grid.buses import describe_buses
from gridsec.grid.naming import is_number
from gridsec.notes import Note, count
from gridsec.placement.answer import Solved
from gridsec.text.figures import rounded_with_unit, with_short_figures
from gridsec.text.threats import words_for
from gridsec.text.wording import MOST_LISTED, bus_or_buses, circuit_key, circuit_text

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
"""The plain name of each rule of thumb."""

NOT_ON_FIRST_SCREEN = ("no_controllers", "interpolation_premise")
"""The codes of a notice that the card of caveats covers, and of one that only a specialist can judge."""

PLAIN_NOTICES = {
    "source_larger_than_bus": (
        "{cause} If no source there can be so large, repeat the study with a limit on its size."
    ),
    "near_floor": (
        "The impact is within {share:.0%} of the floor of {floor}, which a slow drift of all angles together reaches "
        "wherever the monitors are. So {outlook}, more monitors gain little, and only a more sensitive alarm helps "
        "much."
    ),
    "exposure_left_at_one": (
        "How hard an attacker can push was not given for {count:,} of the {total:,} buses, so they count as fully "
        "exposed: {count:bus|buses} {buses}."
    ),
    "weight_left_at_one": (
        "How much a bus matters was not given for {count:,} of the {total:,} buses, so each counts once in the "
        "damage: {count:bus|buses} {buses}."
    ),
    "reduced_model_premise": (
        "The bounds were proved on reduced models of this large grid. Those were checked against its full equations."
    ),
}
"""The first screen's template for a notice, by its code. ``cause`` is the notice itself without its advice."""


def rule_name(rule: str) -> str:
    """Return the plain name of a rule of thumb, or its own if it has none."""
    return RULES.get(rule, rule)


def first_screen_notices(notices: Iterable[Note]) -> list[str]:
    """Return notices with words in place of keywords, and without advice. The page's last part has them in full."""
    texts = []
    for notice in notices:
        if notice.code in NOT_ON_FIRST_SCREEN:
            continue
        template = PLAIN_NOTICES.get(notice.code, "{cause}")
        facts = notice.facts | {"cause": notice.cause}
        texts.append(with_short_figures(Note(notice.code, template, **facts)))
    return texts


def with_full_stop(text: str) -> str:
    """Return a message, such as an error's, as a sentence that another can follow."""
    return text if text.endswith((".", "?")) else f"{text}."


class Wording:
    """The words for one placement's page.

    Attributes
    ----------
    threat
        The words of the threat that the placement guards against.
    monitor
        What a monitor is called, such as ``PMU``.
    positions
        Each visible bus's position in the grid, by its label.
    """

    def __init__(self, solved: Solved) -> None:
        self._solved = solved
        self._problem = solved.problem
        self._answer = solved.answer
        sensor = solved.problem.sensor
        self.threat = words_for(sensor.threat, sensor.attacker(solved.n_attacked), sensor.proviso)
        self.monitor = self.threat.monitor
        buses = solved.problem.buses
        self.positions = {buses.labels[position]: position for position in buses.visible.tolist()}

    def monitors(self, number: int) -> str:
        """Return a number of monitors, such as ``3 PMUs``."""
        return count(number, self.monitor)

    def impact(self, value: float) -> str:
        """Return an impact with three digits and its unit, unless it is that of a source that the PMUs cannot see."""
        if self.is_unseen(value):
            return "more than the whole load"
        return rounded_with_unit(value, self._answer.unit)

    def is_unseen(self, impact: float) -> bool:
        """Return whether a finite impact is a swing too large for any grid to carry, so that its size means nothing."""
        return self._solved.is_from_unseen_source(impact) or self._problem.is_beyond_the_load(impact)

    def is_figure(self, impact: float) -> bool:
        """Return whether an impact is shown as a figure, and can be compared with another."""
        return impact < np.inf and not self.is_unseen(impact)

    # Buses.

    def name(self, label: Hashable) -> str:
        """Return a bus's name."""
        return self._problem.buses.names[self.positions[label]]

    def names(self, labels: Sequence[Hashable]) -> list[str]:
        """Return buses' names for a column. A name that is a number is in quotes, so as not to pass for a label."""
        if all(self.name(label) == str(label) for label in labels):
            return [""] * len(labels)
        return [f'"{name}"' if is_number(name) else name for name in map(self.name, labels)]

    def buses(self, labels: Sequence[Hashable], most: int = MOST_LISTED) -> str:
        """Return buses with their names, such as ``buses 4 ("North"), 7 ("South")``."""
        return f"{bus_or_buses(len(labels))} {describe_buses(labels, map(self.name, labels), most)}"

    def new_buses(self, marks: xr.DataArray) -> list[Hashable]:
        """Return the labels of the buses that a study's variable marks, less those with an installed monitor."""
        marked = self._problem.buses.codec.decode(marks["bus"].values[marks.values])
        return [bus for bus in marked if bus not in self._answer.installed]

    # Circuits.

    def circuit(self, label: Sequence[Any]) -> str:
        """Return a circuit with its ends, such as ``line 7 (4–5)``."""
        first, second = label
        return circuit_text(label, self._ends.get((str(first), str(second)), ()))

    def circuits(self, keys: Iterable[str]) -> list[str]:
        """Return the circuits that blind spots give as ``line:7``, or as the two ends of an edge, with their ends."""
        labels = {circuit_key(label): label for label in self._ends}
        return [self.circuit(labels[key]) if key else "" for key in keys]

    @cached_property
    def _ends(self) -> dict[tuple[str, str], list[Hashable]]:
        """The visible ends of each circuit, by its label as text. A three-winding transformer has three."""
        grid = self._problem.grid
        buses = self._problem.buses
        rows = zip(grid["branch_table"].values, grid["branch_index"].values, self._problem.network.ends, strict=True)
        ends: dict[tuple[str, str], list[Hashable]] = {}
        for table, index, pair in rows:
            first, second = buses.labels_at(pair) if table == "edge" else (table, index)
            known = ends.setdefault((str(first), str(second)), [])
            visible = buses.labels_at(pair[~buses.hidden[pair]])
            known += [label for label in visible if label not in known]
        return ends
