"""From the kV, ohms and siemens of CGMES and UCTE to per unit: the voltage of each level, and the rows of a `Case`.

In these formats a nominal voltage is only a name: one grid is 380 kV here and 400 kV there, and UCTE calls every
generator's bus 27 kV. But the flat model and a machine's x'd need a voltage, so `find_levels` works out from the
equipment what each level is built for.
"""

import cmath
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from gridsec.adapters.files.perunit.case import Findings
from gridsec.notes import Note
from gridsec.numbering import components

BASE_MVA = 100.0
"""These formats have no power base, and no result depends on it."""

EUROPEAN_HZ = 50.0

PLAUSIBLE = (0.7, 1.4)
"""A voltage outside this share of its level's is no operating point, but a wrong unit or a wrong node."""

WRONG_UNIT = 20.0
"""A value that is off its nominal voltage by more than this factor is in volts or per unit, and not in kV."""

OVER_STANDARD = (0.94, 1.12)
USUALLY_OVER_STANDARD = 1.02
"""Ratings and set points lie a little above the standard voltage of their level, and up to 420 kV on 380 kV."""

HIGHEST_GENERATOR_KV = 30.0
"""Up to here a machine is wound for a voltage of its own, which follows no standard."""

USABLE_NOMINAL = (0.85, 1.15)
"""While a level's voltage is within this share of its nominal one, per-unit values on the latter look as usual."""

_LEAST_RATIO = 1e-30
"""Stands in for a ratio of 0 in a division. The check of the case then refuses the row."""


class Winding(NamedTuple):
    """A transformer's winding, seen from its bus: an ideal transformer, a shunt, and a series impedance."""

    bus_kv: float
    rated_kv: float
    ohms: complex
    siemens: complex
    tap: complex

    @property
    def ratio(self) -> complex:
        """The complex ratio of the ideal transformer, in per unit of the bus's base voltage."""
        return self.tap * self.rated_kv / self.bus_kv or _LEAST_RATIO

    @property
    def impedance(self) -> complex:
        """The series impedance in per unit."""
        return self.ohms * BASE_MVA / self.rated_kv**2

    @property
    def admittance(self) -> complex:
        """The shunt admittance in per unit, as seen from the bus."""
        return self.siemens * self.rated_kv**2 / BASE_MVA / abs(self.ratio) ** 2


def transformer_row(first: Winding, second: Winding) -> dict[str, Any]:
    """Return two windings as a branch."""
    # Moving the second winding's ratio over to the first scales the impedance by its square.
    z = (first.impedance + second.impedance) * abs(second.ratio) ** 2
    ratio = first.ratio / second.ratio
    return {
        "transformer": True,
        "r": z.real,
        "x": z.imag,
        "b": 0.0,
        "ratio": abs(ratio),
        "shift": math.degrees(cmath.phase(ratio)),
        "g_from": first.admittance.real,
        "b_from": first.admittance.imag,
        "g_to": second.admittance.real,
        "b_to": second.admittance.imag,
    }


def line_row(ohms: complex, siemens: complex, from_kv: float, to_kv: float) -> dict[str, Any]:
    """Return a pi section as a branch. Between two base voltages, as 380 and 400 kV at a border, it has a ratio."""
    first = Winding(bus_kv=from_kv, rated_kv=to_kv, ohms=ohms, siemens=siemens / 2, tap=1.0)
    second = Winding(bus_kv=to_kv, rated_kv=to_kv, ohms=0j, siemens=siemens / 2, tap=1.0)
    row = transformer_row(first, second)
    if from_kv != to_kv:
        return row
    return row | {"transformer": False, "b": 2 * row["b_to"], "b_from": 0.0, "b_to": 0.0}


def load_row(power: complex) -> dict[str, float]:
    """Return a load of constant MVA."""
    return {"p": power.real, "q": power.imag, "p_i": 0.0, "q_i": 0.0, "p_z": 0.0, "q_z": 0.0}


@dataclass
class Evidence:
    """What a file says of its buses' voltages. Each bus goes by its position, and all voltages are in kV."""

    names: Sequence[str]
    nominal: Sequence[float]
    lines: list[tuple[int, int]] = field(default_factory=list)
    """The pairs of buses that lines join, whether in service or not."""
    couplers: list[tuple[int, int]] = field(default_factory=list)
    windings: list[tuple[int, float, str]] = field(default_factory=list)
    """The bus, the rated voltage and the transformer."""
    set_points: list[tuple[int, float]] = field(default_factory=list)
    """The bus and the voltage of each set point. They count for a level that has no winding."""
    solved: list[tuple[int, float]] = field(default_factory=list)
    """The bus and its solved voltage. They count for a level that has neither a winding nor a set point."""
    machines: list[int] = field(default_factory=list)
    """The buses that have a machine."""


class Standards(NamedTuple):
    """The voltages in kV that grids are built for."""

    usual: Collection[float]
    """A level takes the nearest of these that fits its equipment."""
    others: Collection[float] = ()
    """A level takes one of these only if its equipment has exactly that voltage."""


class Levels(NamedTuple):
    """Two voltages for each bus, in kV."""

    flat: list[float]
    """What the level is built for."""
    base: list[float]
    """What per-unit voltages refer to: the nominal voltage unless that is far off. No mode or impact depends on it."""


def is_plausible(kv: float, level_kv: float) -> bool:
    """Return whether a bus on a level of ``level_kv`` can be at the voltage ``kv``."""
    return PLAUSIBLE[0] * level_kv <= kv <= PLAUSIBLE[1] * level_kv


def is_in_kv(value: float, nominal_kv: float) -> bool:
    """Return whether a value can be the voltage in kV of a bus, however badly its nominal voltage was chosen."""
    return nominal_kv / WRONG_UNIT < value < nominal_kv * WRONG_UNIT


def find_levels(evidence: Evidence, standards: Standards, findings: Findings) -> Levels:
    """Return the voltages of each bus. A level is the buses that lines and couplers join.

    A level takes the standard voltage that fits its windings, or else its set points, or else its solved voltages.
    A plant's level takes the voltage of its winding as it is.
    """
    pairs = np.array([*evidence.lines, *evidence.couplers], dtype=int).reshape(-1, 2)
    level_of = components(pairs, len(evidence.nominal)).tolist()
    operated_kv: dict[int, float] = {}
    for voltages in (evidence.solved, evidence.set_points):
        in_kv = [(bus, kv) for bus, kv in voltages if is_in_kv(kv, evidence.nominal[bus])]
        operated_kv |= _middle_values(level_of, in_kv)
    winding_kv = _middle_values(level_of, ((bus, kv) for bus, kv, _ in evidence.windings))
    with_lines = {level_of[start] for start, _ in evidence.lines}
    with_machines = {level_of[bus] for bus in evidence.machines} & winding_kv.keys()
    level_kv = _middle_values(level_of, enumerate(evidence.nominal))
    for level, kv in (operated_kv | winding_kv).items():
        is_plant = level in with_machines and (level not in with_lines or kv <= HIGHEST_GENERATOR_KV)
        level_kv[level] = kv if is_plant else _standard_voltage(kv, standards)

    levels = Levels(flat=[], base=[])
    unconfirmed = []
    for name, level, nominal in zip(evidence.names, level_of, evidence.nominal, strict=True):
        kv = level_kv[level]
        keeps_nominal = USABLE_NOMINAL[0] <= kv / nominal <= USABLE_NOMINAL[1]
        levels.flat.append(kv)
        levels.base.append(nominal if keeps_nominal else kv)
        if not keeps_nominal and level not in winding_kv:
            unconfirmed.append(name)
    _note_differences(evidence, levels, findings)
    findings.caution(
        "unconfirmed_level",
        "With no transformer to confirm them, check the set points that are far off the nominal voltage, near",
        unconfirmed,
    )
    return levels


def _middle_values(level_of: list[int], voltages: Iterable[tuple[int, float]]) -> dict[int, float]:
    """Return for each level the median of the voltages that are given for its buses."""
    by_level: dict[int, list[float]] = {}
    for bus, kv in voltages:
        by_level.setdefault(level_of[bus], []).append(kv)
    return {level: median_low(values) for level, values in by_level.items()}


def _standard_voltage(kv: float, standards: Standards) -> float:
    """Return the nearest standard voltage that equipment of this voltage is used on, or else the voltage itself."""
    if kv in standards.usual or kv in standards.others:
        return kv
    fitting = [each for each in standards.usual if OVER_STANDARD[0] <= kv / each <= OVER_STANDARD[1]]
    return min(fitting, key=lambda each: abs(math.log(kv / each / USUALLY_OVER_STANDARD)), default=kv)


def _note_differences(evidence: Evidence, levels: Levels, findings: Findings) -> None:
    """Note where the nominal voltages, or the windings' rated ones, are not those of the level."""
    differing: dict[tuple[float, float], list[str]] = {}
    for name, nominal, kv in zip(evidence.names, evidence.nominal, levels.flat, strict=True):
        if not math.isclose(kv, nominal):
            differing.setdefault((kv, nominal), []).append(name)
    differences = []
    for (kv, nominal), names in differing.items():
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        differences.append(f"{kv:g} for {nominal:g} kV at {names[0]}{more}")
    findings.note(
        "equipment_voltage",
        "The flat model and the machines' x'd take the voltage that the equipment is built for, not the nominal one",
        differences,
    )
    findings.note(
        "nominal_voltage_replaced",
        "The nominal voltage is so far off that the equipment's replaces it, also in vn_kv, at",
        (name for name, label, kv in zip(evidence.names, evidence.nominal, levels.base, strict=True) if kv != label),
    )
    findings.caution(
        "winding_voltage_misfit",
        "Check the rated voltages and the order of the windings, which are taken as given but do not fit their buses",
        (
            f"{transformer} with {kv:g} kV on a level of {levels.flat[bus]:g} kV"
            for bus, kv, transformer in evidence.windings
            if not is_plausible(kv, levels.flat[bus])
        ),
    )


def assumed_slack_notes(net: Any, with_set_point: Iterable[int]) -> list[Note]:
    """Return a note on the slacks with no voltage in the file. ``with_set_point`` are the buses that have one."""
    buses = set(net.gen.bus[net.gen.slack & net.gen.in_service]) - set(with_set_point)
    names = [net.bus.name[bus] for bus in sorted(buses)]
    sentence = "A slack with no voltage set point holds the voltage of its level: {items}."
    return [Note("assumed_slack_voltage", sentence, items=names)] if names else []
