"""Names the modes that do not die down, and the units that take part in them."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from gridsec.dynamics.descriptor.equations import Equations
from gridsec.dynamics.descriptor.island import ZERO, Island
from gridsec.dynamics.model import OSCILLATING
from gridsec.errors import listing

SLOW_DOUBLING = 30.0
"""Seconds. A pole that does not oscillate and takes longer to double leaves a sustained oscillation as it is."""

MOST_NAMED = 5
"""Modes of one island in a message."""

TAKES_PART = 0.1
"""A unit is named if its participation is at least this share of the largest."""


def stability_problems(
    equations: Equations, island: Island, poles: np.ndarray, must_decay: bool, may_creep: bool
) -> Iterator[str]:
    """Modes that grow and, where all ``must_decay``, those that never die down or, unless they may, creep."""
    zero = _zero(poles)
    failing = (poles.real > zero) & ~_creeps(poles)
    if must_decay:
        failing |= (poles.real > -zero) & (np.abs(poles) > zero) & ~(_creeps(poles) & may_creep)
    found = poles[failing & (poles.imag >= 0)]
    for pole in found[np.argsort(-found.real)][:MOST_NAMED]:
        fix = "correct their dynamic data, or ease the dispatch" if pole.real > zero else "give them damping"
        if _creeps(np.r_[pole, poles])[0]:
            fix += ', or use sensor="pmu", which allows for so slow a mode'
        yield f"{_describe(equations, island, pole, zero)}; {fix}"
    if len(found) > MOST_NAMED:
        yield f"{len(found) - MOST_NAMED} more modes do not die down either"
    if must_decay and not may_creep and (np.abs(poles) <= zero).any() and _never_settles(island, zero):
        yield (
            "a mode at 0 Hz other than the common drift of the angles never dies down, as happens where nothing holds "
            "the frequency; give a unit a governor or damping"
        )


def creeping_modes(equations: Equations, island: Island, poles: np.ndarray) -> list[str]:
    """The modes that grow too slowly to matter to a sustained oscillation."""
    return [_describe(equations, island, pole, _zero(poles)) for pole in poles[_creeps(poles) & (poles.imag >= 0)]]


def _zero(poles: np.ndarray) -> float:
    return ZERO * (np.abs(poles).max(initial=0) or 1.0)


def _creeps(poles: np.ndarray) -> np.ndarray:
    is_real = np.abs(poles.imag) <= OSCILLATING * np.abs(poles).max(initial=0)
    return is_real & (poles.real > _zero(poles)) & (poles.real < np.log(2) / SLOW_DOUBLING)


def _never_settles(island: Island, zero: float) -> bool:
    """Whether power moves a pole at 0, which shows as a response that grows tenfold at a tenth of the rate."""
    force = island.inject(np.random.default_rng(0).standard_normal((island.n_inputs, 1)))[0]
    force = island.without_drift(force)
    slow, slower = (np.linalg.norm(island.solve(island.factor(k * zero), force)) for k in (100, 10))
    return bool(slower > 3 * slow)


def _describe(equations: Equations, island: Island, pole: complex, zero: float) -> str:
    mode = "a mode that does not oscillate"
    if abs(pole.imag) > zero * OSCILLATING / ZERO:
        mode = f"a mode of {pole.imag / (2 * np.pi):.3g} Hz"
    fate = f"is unstable, and doubles in {np.log(2) / pole.real:.3g} s" if pole.real > zero else "never dies down"
    return f"{mode} {fate}, mainly in {listing(_participants(equations, island, pole, zero), 6)}"


def _participants(equations: Equations, island: Island, pole: complex, zero: float) -> list[str]:
    """The units by falling participation: the product of the left and right eigenvectors, from inverse iteration."""
    n, lu = island.size, island.factor(complex(pole) + zero)
    shapes = []
    for transpose in ("N", "T"):
        shape = np.random.default_rng(0).standard_normal(len(island.entries))
        for _ in range(3):
            shape[n:] = 0
            shape = lu.solve(shape / np.linalg.norm(shape), transpose)
        shapes.append(np.abs(shape[:n]))
    shares: Counter[str] = Counter()
    for entry, share in zip(island.entries[:n], shapes[0] * shapes[1], strict=True):
        shares[str(equations.owners[entry] or equations.names[entry])] += share
    return [owner for owner, share in shares.most_common() if share >= TAKES_PART * max(shares.values())]
