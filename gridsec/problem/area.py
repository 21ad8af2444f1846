"""The user's own part of the grid: the keywords ``area`` and ``circuits``, and the weights that follow from them.

A circuit counts as damage if one of its ends is in the area, or if ``circuits`` names it. A three-winding transformer
has three ends. Where the damage is an angle or a frequency, the area's buses count. New monitors go only to the area,
but the attack may be anywhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gridsec.dynamics.channels import OUTPUTS, Weights, branch_weights
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses, plain
from gridsec.grid.naming import SETS, Meant
from gridsec.grid.schema import as_json, is_graph, json_attr
from gridsec.notes import Note, listing
from gridsec.numbering import Numbering
from gridsec.options import OPTIONS
from gridsec.problem.circuit_labels import CircuitLabel, branch_labels, branches_among, named_circuits
from gridsec.problem.scenario import Scenario

COVERED_AREA = "covered_area"
"""The code of the notice that says which circuits or buses count."""


@dataclass(frozen=True, eq=False)
class Area:
    """Which buses are the user's own, and which further circuits count. With neither keyword, all of the grid does."""

    inside: np.ndarray | None = None
    """For each bus, whether it is in the area. None if ``area`` was not given."""
    named: np.ndarray | None = None
    """For each branch, whether ``circuits`` names it. None if that was not given."""
    given: tuple[Meant, ...] = ()
    """The items of ``area``, as the user wrote them."""
    counts_buses: bool = False
    """Whether the damage is measured at buses, and not on circuits."""

    @classmethod
    def of(cls, scenario: Scenario, threat: str, grid: xr.Dataset, buses: Buses) -> "Area":
        """Check the keywords ``area`` and ``circuits`` against a grid, for a sensor against this threat."""
        counts_buses = OPTIONS["damage"].threat == threat and OUTPUTS[scenario.damage].at_buses
        inside, given = (None, ()) if scenario.area is None else _own_buses(scenario.area, buses)
        named = None
        if scenario.circuits is not None:
            named = branches_among(named_circuits("circuits", scenario.circuits, grid, buses), grid, buses)
        if named is not None and not named.any():
            if inside is None:
                message = "circuits is empty, so nothing counts as damage; name a circuit, or leave it out"
                raise GridsecError(message, keywords=["circuits"])
            named = None
        if named is not None and counts_buses:
            raise GridsecError(
                f"circuits says which flows count, but damage={scenario.damage!r} is measured at buses; use "
                "damage='flow' or sensor='pmu', or name the buses that count in area",
                keywords=["circuits", "damage", "sensor", "area"],
            )
        return cls(inside, named, given, counts_buses)

    @classmethod
    def stored_in(cls, result: xr.Dataset, grid: xr.Dataset, buses: Buses) -> "Area":
        """Return the area in a result's attributes. The grid may be one operating condition, and lack parts of it."""
        inside = named = None
        if json_attr(result, "area"):
            nodes = [buses.directory.nodes.get(label, -1) for label in json_attr(result, "area")]
            inside = np.isin(np.arange(len(buses.labels)), nodes)
        if json_attr(result, "circuits"):
            named = branches_among(map(tuple, json_attr(result, "circuits")), grid, buses)
        return cls(inside, named)

    @property
    def is_whole(self) -> bool:
        """Whether neither keyword was given."""
        return self.inside is None and self.named is None

    def on(self, numbering: Numbering) -> "Area":
        """Return the area in one of several operating conditions. A node is in it if any of the node's buses is."""
        inside = named = None
        if self.inside is not None:
            inside = np.isin(np.arange(len(numbering.origin)), numbering.place[self.inside])
        if self.named is not None:
            named = self.named[numbering.rows]
        return Area(inside, named, counts_buses=self.counts_buses)

    def sites(self, buses: Buses) -> np.ndarray:
        """Return the positions of the buses that may get a new monitor."""
        return buses.visible if self.inside is None else np.flatnonzero(self.inside)

    def weights(self, weight: np.ndarray, ends: np.ndarray) -> Weights:
        """Return what counts as damage, from each bus's ``weight``, which is NaN at a star point.

        A circuit has the mean weight of its ends in the area, so that a tie line counts in full.
        """
        if self.is_whole:
            return Weights.of(weight, ends)
        inside = np.zeros(len(weight), dtype=bool) if self.inside is None else self.inside
        branches = _mean_at_ends(np.where(inside, weight, np.nan), ends)

        # A winding outside the area counts through its star point, like the transformer's windings within it.
        at_stars = np.full(len(weight), np.nan)
        counted = np.flatnonzero(~np.isnan(branches))
        for star in np.intersect1d(np.flatnonzero(np.isnan(weight)), ends[counted]):
            at_stars[star] = branches[counted[(ends[counted] == star).any(axis=1)]].mean()
        branches = np.where(np.isnan(branches), _mean_at_ends(at_stars, ends), branches)

        if self.named is not None:
            branches = np.where(self.named & np.isnan(branches), branch_weights(weight, ends), branches)
        return Weights(weight * inside, np.nan_to_num(branches))

    def checked_weights(self, weight: np.ndarray, ends: np.ndarray) -> Weights:
        """Return :meth:`weights`, and refuse an area in which nothing counts as damage."""
        weights = self.weights(weight, ends)
        if self.is_whole or np.nansum(weights.buses if self.counts_buses else weights.branches):
            return weights
        if self.counts_buses or self.weights(np.where(np.isnan(weight), np.nan, 1.0), ends).branches.any():
            message = "weight is 0 wherever area and circuits let the damage count; give some of those buses a weight"
            raise GridsecError(message, keywords=["area", "circuits"])
        raise GridsecError("area has no circuit, so nothing counts as damage; add buses to it", keywords=["area"])

    def counted(self, buses: Buses) -> np.ndarray:
        """Return for each branch whether it counts, whatever its weight."""
        return self.weights(np.where(buses.hidden, np.nan, 1.0), buses.ends).branches > 0

    def extent(self, buses: Buses) -> np.ndarray:
        """Return the positions of the buses that are in the area, or at an end of a circuit that counts."""
        if self.is_whole:
            return buses.visible
        ends = np.intersect1d(buses.ends[self.counted(buses)], buses.visible)
        return ends if self.inside is None else np.union1d(ends, self.sites(buses))

    # What a result says of it.

    def keywords(self, grid: xr.Dataset, buses: Buses) -> dict[str, list[Any] | None]:
        """Return the two keywords as plain lists. A zone stays a zone, as another net may have other buses in it."""
        return {
            "area": None if self.inside is None else [meant.given for meant in self.given],
            "circuits": None if self.named is None else list(_labels_of(self.named, grid, buses)),
        }

    def attrs(self, grid: xr.Dataset, buses: Buses) -> dict[str, str]:
        """Return the attributes ``area`` and ``circuits`` of a result: JSON lists of labels, or null if not given."""
        return {
            "area": as_json(None if self.inside is None else buses.labels_at(self.sites(buses))),
            "circuits": as_json(None if self.named is None else _labels_of(self.named, grid, buses)),
        }

    def title(self, buses: Buses) -> str:
        """Return the area in the user's words, such as ``zone 11, zone 13``."""
        words = list(dict.fromkeys(meant.given.strip() for meant in self.given if meant.kind in SETS))
        singles = dict.fromkeys(meant.positions[0] for meant in self.given if meant.kind not in SETS)
        if singles:
            words.append(f"{'bus' if len(singles) == 1 else 'buses'} {listing(buses.labels_at(singles), 6)}")
        return listing(words)

    def notices(self, grid: xr.Dataset, buses: Buses) -> Iterator[Note]:
        """Yield a notice on what the impact covers, unless that is the whole grid."""
        if self.is_whole:
            return
        facts: dict[str, Any] = {}
        parts = []
        if self.inside is not None:
            facts |= {"area": self.title(buses), "n_buses": int(self.inside.sum())}
            if self.counts_buses:
                parts.append("the {n_buses:,} {n_buses:bus|buses} of the area ({area})")
            else:
                own = replace(self, named=None).counted(buses)
                leaves = ~(self.inside | buses.hidden)[buses.ends].all(axis=1)
                facts["n_circuits"] = len(_labels_of(own, grid, buses))
                facts["n_ties"] = len(_labels_of(own & leaves, grid, buses))
                ties = ", {n_ties:,} {n_ties:tie|ties} included" if facts["n_ties"] else ""
                parts.append(
                    "the {n_circuits:,} {n_circuits:circuit|circuits} at the {n_buses:,} {n_buses:bus|buses} of the "
                    "area ({area})" + ties
                )
        if self.named is not None:
            facts["circuits"] = [_as_words(label, grid) for label in _labels_of(self.named, grid, buses)]
            parts.append("{circuits:6}")
        template = f"Damage counts only {'at' if self.counts_buses else 'on'} {', and on '.join(parts)}."
        yield Note(COVERED_AREA, template + " The bound says nothing of the damage elsewhere.", **facts)


def _mean_at_ends(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return each branch's mean of the values at its ends that are not NaN, or NaN if both are."""
    return np.where(np.isnan(values[ends]).all(axis=1), np.nan, branch_weights(values, ends))


def _own_buses(area: Any, buses: Buses) -> tuple[np.ndarray, tuple[Meant, ...]]:
    """Return whether each bus is in the keyword ``area``, and what each of its items stands for."""
    positions = buses.positions(area, "area", distinct=False)
    if not positions:
        raise GridsecError("area is empty; name at least one bus, or leave it out", keywords=["area"])
    given = tuple(buses.directory.one(plain(item), "area") for item in buses.as_items(area))
    return np.isin(np.arange(len(buses.labels)), positions), given


def _labels_of(marked: np.ndarray, grid: xr.Dataset, buses: Buses) -> tuple[CircuitLabel, ...]:
    """Return the labels of the marked branches, each once."""
    labels = branch_labels(grid, buses)
    return tuple(dict.fromkeys(labels[branch] for branch in np.flatnonzero(marked)))


def _as_words(label: CircuitLabel, grid: xr.Dataset) -> str:
    return f"edge ({label[0]}, {label[1]})" if is_graph(grid) else f"{label[0]} {label[1]}"
