"""Names the modes of a grid's own equations that do not die down, and the units that take part in them.

A mode *creeps* if it does not oscillate and grows only very slowly, as a controller's reset may. A forced oscillation
is blind to such a mode, but the energy of a stealthy attack is not.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from gridsec.dynamics.descriptor.equations import Equations
from gridsec.dynamics.descriptor.island import ZERO, DescriptorIsland, is_moved
from gridsec.dynamics.descriptor.poles import CREEPING_RATE, MOST_NAMED, UNDAMPED, Poles
from gridsec.dynamics.model import OSCILLATING
from gridsec.notes import Note

CREEPING_MODE = "creeping_mode"
"""The code of a grid's assumption that names its creeping modes."""

CANCELLED = 1e-9
"""A sum below this share of its terms is 0 to rounding."""

ROUNDS_AT_ZERO = 8
"""Rounds of inverse iteration for a pole at 0. Any other pole that is left after them is itself nearly too slow."""

MOST_CREEPING_NAMED = 3
"""How many creeping modes of a grid its assumption names."""

TAKES_PART = 0.1
"""A unit is named if its participation is at least this share of the largest."""


def stability_problems(
    equations: Equations, island: DescriptorIsland, checked: Poles, *, must_decay: bool, may_creep: bool, of_units: bool
) -> Iterator[Note]:
    """Yield a note for each mode of an island that grows.

    Where all modes ``must_decay``, those that never die down count too, and so do creeping ones unless ``may_creep``.
    The advice speaks of machines if the model is made ``of_units``, and otherwise of the user's own matrices.
    """
    against_growth = "correct their dynamic data, or ease the dispatch" if of_units else "check the signs in A"
    poles = checked.values
    zero = checked.zero
    creeps = checked.creeping
    failing = checked.growing
    if must_decay:
        failing |= (poles.real > -checked.doubt) & (np.abs(poles) > zero) & ~(creeps & may_creep)

    found = np.flatnonzero(failing & (poles.imag >= 0))
    for index in found[np.argsort(-poles[found].real)][:MOST_NAMED]:
        pole = poles[index]
        advice = against_growth if _grows(pole, zero) else "give them damping"
        if creeps[index]:
            advice += ', or use sensor="pmu", which allows for so slow a mode'
        yield _mode_note(equations, island, pole, zero, advice, keywords=["sensor"] if creeps[index] else [])
    if len(found) > MOST_NAMED and not checked.complete:
        yield Note("further_failing_modes", "further modes do not die down either, and may grow faster")
    elif len(found) > MOST_NAMED:
        yield Note("more_failing_modes", "{count} more modes do not die down either", count=len(found) - MOST_NAMED)

    # A forced oscillation is blind to a mode that at worst creeps.
    zero_matters = (must_decay and not may_creep) or zero > CREEPING_RATE
    if zero_matters and (np.abs(poles) <= zero).any():
        yield from _problems_at_zero(island, zero, of_units=of_units)


def creeping_modes(equations: Equations, island: DescriptorIsland, poles: Poles) -> list[Note]:
    """Return a note for the first few modes of an island that grow too slowly to matter to a forced oscillation."""
    creeping = poles.values[poles.creeping & (poles.values.imag >= 0)][:MOST_CREEPING_NAMED]
    return [_mode_note(equations, island, pole, poles.zero) for pole in creeping]


def creeping_assumption(modes: Sequence[Note]) -> Note:
    """Return the assumption of a grid that has these creeping modes."""
    named = modes[0]
    for mode in modes[1:MOST_CREEPING_NAMED]:  # each holds commas, so a plain list would run them together
        named = Note("several_modes", "{earlier}; {last}", earlier=named, last=mode)
    return Note(CREEPING_MODE, 'Only sensor="pmu" can be used on this grid, as {modes}.', modes=named)


def _grows(pole: complex, zero: float) -> bool:
    return pole.real > max(zero, UNDAMPED * abs(pole))


def _problems_at_zero(island: DescriptorIsland, zero: float, *, of_units: bool) -> Iterator[Note]:
    """Check the poles below ``zero``, which every model leaves out. They must be 0, and no power may move them."""
    right, left = island.mode_at(zero, ROUNDS_AT_ZERO)
    pole = left @ island.rates_and_angles(right[:, None])[0][:, 0]
    terms = np.abs(left) @ island.rate_terms(right[:, None])[:, 0]
    power = np.random.default_rng(0).standard_normal((island.n_inputs, 2))
    if abs(pole) > CANCELLED * max(terms, zero * abs(left @ right)):
        yield Note(
            "modes_too_far_apart",
            "its slowest mode is over {ratio:g} times slower than its fastest, and rounding cannot follow both",
            advice="make the fastest states algebraic, or hold the slowest constant",
            ratio=round(1 / ZERO),
        )
    elif is_moved(left, island.inject(power)[0], CANCELLED).any():
        if of_units:
            example = "as happens where nothing holds the frequency"
            advice = "give a unit a governor or damping"
        else:
            example = "as with a double integrator, or a drift that moves the angles by unequal amounts"
            advice = "move that pole of A to the left, or scale the outputs so that all drift alike"
        template = "a mode at 0 Hz other than the common drift of the angles never dies down, {example}"
        yield Note("mode_at_zero", template, advice=advice, example=example)


def _mode_note(
    equations: Equations, island: DescriptorIsland, pole: complex, zero: float, advice: str = "", **facts: list[str]
) -> Note:
    """Return the note that says how a mode fails to die down, and in which units. It has further ``facts`` too."""
    if abs(pole.imag) > OSCILLATING * abs(pole):
        mode = Note("oscillating_mode", "a mode of {hz:.3g} Hz", hz=float(pole.imag / (2 * np.pi)))
    else:
        mode = Note("real_mode", "a mode that does not oscillate")
    units = _participants(equations, island, pole, zero)
    if not _grows(pole, zero):
        template = "{mode} never dies down, mainly in {units:6}"
        return Note("undamped_mode", template, advice=advice, mode=mode, units=units, **facts)
    template = "{mode} is unstable, and doubles in {seconds:.3g} s, mainly in {units:6}"
    seconds = float(np.log(2) / pole.real)
    return Note("unstable_mode", template, advice=advice, mode=mode, seconds=seconds, units=units, **facts)


def _participants(equations: Equations, island: DescriptorIsland, pole: complex, zero: float) -> list[str]:
    """Return a mode's units by falling participation: the product of its left and right eigenvectors."""
    n_states = island.size
    lu = island.factor(complex(pole) + zero)
    eigenvectors = []
    for transpose in ("N", "T"):
        shape = np.random.default_rng(0).standard_normal(len(island.entries))
        for _ in range(3):  # inverse iteration, which is quick so near the pole
            shape[n_states:] = 0
            shape = lu.solve(shape / np.linalg.norm(shape), transpose)
        eigenvectors.append(np.abs(shape[:n_states]))
    right, left = eigenvectors

    shares: Counter[str] = Counter()
    for entry, share in zip(island.entries[:n_states], right * left, strict=True):
        shares[str(equations.owners[entry] or equations.names[entry])] += share
    least = TAKES_PART * max(shares.values())
    return [owner for owner, share in shares.most_common() if share >= least]
