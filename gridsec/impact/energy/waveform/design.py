"""The shortest and coarsest signal that comes near the impact."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from gridsec.impact.energy.waveform.blend import best_blend
from gridsec.impact.energy.waveform.replay import Replay
from gridsec.impact.energy.waveform.shapes import Effort, Shapes, sample_shapes

TARGET = 0.975
"""The share of the impact at which to stop. The finish and a user's own integration then cost under 2 % more."""

MAX_STEPS = 30

WORTHWHILE = 0.15
"""A step is taken at once if it adds this much to the share, or takes this much from what the share lacks."""

STALLED = 1e-4
"""Where no step gains this share of the impact, the search ends."""


class Draft(NamedTuple):
    """A signal over (time, input) at any size, and the shares of the impact that it and a mix of its shapes reach."""

    time: np.ndarray
    signal: np.ndarray
    end: float
    share: float
    mixed_share: float


def design_signal(replay: Replay, exponents: np.ndarray, impact: float, until_damage: bool) -> Draft:
    """Step up each trait of the shapes that pays, until the target is met or the samples run out."""

    @cache
    def attempt(effort: Effort) -> Draft | None:
        shapes = sample_shapes(replay.plant, exponents, effort, until_damage)
        return shapes and _blended(replay, shapes, impact, until_damage)

    effort = Effort()
    best = attempt(effort)
    assert best is not None
    for _ in range(MAX_STEPS):
        if _is_done(best):
            break
        tried = {}
        for more in _next_efforts(effort):
            if draft := attempt(more):
                tried[more] = draft
                if draft.share >= TARGET or draft.share - best.share > WORTHWHILE * min(1 - best.share, best.share):
                    break
        if not tried or max(draft.share for draft in tried.values()) <= best.share + STALLED:
            break
        effort, best = max(tried.items(), key=lambda pair: pair[1].share)
    return best


def _next_efforts(effort: Effort) -> Iterator[Effort]:
    """The cheapest steps first. A trait may pay only after several steps, or only together with the others."""
    for stride in (1, 2, 4):
        for trait in Effort._fields:
            yield effort._replace(**{trait: getattr(effort, trait) + stride})
        yield Effort(*(level + stride for level in effort))


def _is_done(draft: Draft) -> bool:
    """Under several monitors one signal may stay below the mix for good, so a mix well past the target ends it too."""
    return draft.share >= TARGET or draft.mixed_share >= (1 + TARGET) / 2


def _blended(replay: Replay, shapes: Shapes, impact: float, until_damage: bool) -> Draft:
    """The best combination of the shapes, with each one offered to each input."""
    inputs = np.eye(replay.plant.b.shape[1])
    signals = np.kron(inputs[None], shapes.values[:, None])
    # Power that does not add up to zero leaves the angles shifted, which rings the alarm sooner or later.
    net_power = np.empty((0, signals.shape[2])) if until_damage else np.trapezoid(signals, shapes.time, axis=0)
    blend = best_blend(replay.forms(shapes.time, signals), net_power)
    return Draft(shapes.time, signals @ blend.weights, shapes.end, blend.damage / impact, blend.mixed / impact)
