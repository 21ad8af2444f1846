"""Names the modes that do not die down, and the units that take part in them."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from gridsec.dynamics.descriptor.equations import Equations
from gridsec.dynamics.descriptor.island import ZERO, Island, is_moved
from gridsec.dynamics.model import OSCILLATING
from gridsec.errors import listing

SLOW_DOUBLING = 30.0
"""Seconds. A pole that does not oscillate and takes longer to double leaves a sustained oscillation as it is."""

UNDAMPED = 1e-9
"""A damping ratio below this is 0 to rounding."""

CANCELLED = 1e-9
"""A sum below this share of its terms is 0 to rounding."""

ROUNDS_AT_ZERO = 8
"""Of the inverse iteration for a pole at 0. Any other pole that is left after them is itself nearly too slow."""

MOST_NAMED = 5
"""Modes of one island in a message."""

TAKES_PART = 0.1
"""A unit is named if its participation is at least this share of the largest."""


def stability_problems(
    equations: Equations, island: Island, poles: np.ndarray, must_decay: bool, may_creep: bool
) -> Iterator[str]:
    """Modes that grow and, where all ``must_decay``, those that never die down or, unless they may, creep."""
    zero = _zero(poles)
    doubt = np.maximum(zero, UNDAMPED * np.abs(poles))
    failing = (poles.real > doubt) & ~_creeps(poles)
    if must_decay:
        failing |= (poles.real > -doubt) & (np.abs(poles) > zero) & ~(_creeps(poles) & may_creep)
    found = poles[failing & (poles.imag >= 0)]
    for pole in found[np.argsort(-found.real)][:MOST_NAMED]:
        fix = "correct their dynamic data, or ease the dispatch" if _grows(pole, zero) else "give them damping"
        if _creeps(np.r_[pole, poles])[0]:
            fix += ', or use sensor="pmu", which allows for so slow a mode'
        yield f"{_describe(equations, island, pole, zero)}; {fix}"
    if len(found) > MOST_NAMED:
        yield f"{len(found) - MOST_NAMED} more modes do not die down either"
    # A sustained oscillation is blind to a mode that at worst creeps.
    matters = (must_decay and not may_creep) or zero > np.log(2) / SLOW_DOUBLING
    if matters and (np.abs(poles) <= zero).any():
        yield from _problems_at_zero(island, zero)


def creeping_modes(equations: Equations, island: Island, poles: np.ndarray) -> list[str]:
    """The modes that grow too slowly to matter to a sustained oscillation."""
    return [_describe(equations, island, pole, _zero(poles)) for pole in poles[_creeps(poles) & (poles.imag >= 0)]]


def _zero(poles: np.ndarray) -> float:
    return ZERO * (np.abs(poles).max(initial=0) or 1.0)


def _creeps(poles: np.ndarray) -> np.ndarray:
    is_real = np.abs(poles.imag) <= np.minimum(OSCILLATING * np.abs(poles).max(initial=0), np.log(2) / SLOW_DOUBLING)
    return is_real & (poles.real > _zero(poles)) & (poles.real < np.log(2) / SLOW_DOUBLING)


def _grows(pole: complex, zero: float) -> bool:
    return pole.real > max(zero, UNDAMPED * abs(pole))


def _problems_at_zero(island: Island, zero: float) -> Iterator[str]:
    """Poles this small are left out of every model. That is right only if they are truly 0, and no power moves them."""
    right, left = island.mode_at(zero, ROUNDS_AT_ZERO)
    pole = left @ island.rates_and_angles(right[:, None])[0][:, 0]
    terms = np.abs(left) @ island.rate_terms(right[:, None])[:, 0]
    power = np.random.default_rng(0).standard_normal((island.n_inputs, 2))
    if abs(pole) > CANCELLED * max(terms, zero * abs(left @ right)):
        yield (
            f"its slowest mode is over {1 / ZERO:g} times slower than its fastest, and rounding cannot follow both; "
            "make the fastest states algebraic, or hold the slowest constant"
        )
    elif is_moved(left, island.inject(power)[0], CANCELLED).any():
        yield (
            "a mode at 0 Hz other than the common drift of the angles never dies down, as happens where nothing holds "
            "the frequency; give a unit a governor or damping"
        )


def _describe(equations: Equations, island: Island, pole: complex, zero: float) -> str:
    mode = "a mode that does not oscillate"
    if abs(pole.imag) > OSCILLATING * abs(pole):
        mode = f"a mode of {pole.imag / (2 * np.pi):.3g} Hz"
    fate = f"is unstable, and doubles in {np.log(2) / pole.real:.3g} s" if _grows(pole, zero) else "never dies down"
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
