"""Makes a signal safe to replay by other means: enough samples for the trapezoid rule, and a size within the limits."""

from typing import NamedTuple

import numpy as np

from gridsec.impact.energy.waveform.design import Draft
from gridsec.impact.energy.waveform.replay import Replay, shortest_step

TRAPEZOID_ERROR = 0.008
"""The most that the trapezoid rule's errors on the samples add up to in size, as a share of a limit or the damage."""

MARGIN = 0.004
"""The share of every limit that is left unused, for the errors of another simulation."""

LUMP = 0.02
"""A step with more of an energy than this is halved anyway, as the rule may be right on it by chance alone."""

AT_REST = 1e-4
"""The samples end once less than this share of every energy is still to come."""

MAX_HALVINGS = 200


class Waveform(NamedTuple):
    """A signal over (time, input), and each of the replay's outputs' running energy over (output, time)."""

    time: np.ndarray
    signal: np.ndarray
    running: np.ndarray


def finish_signal(replay: Replay, draft: Draft) -> Waveform:
    """The same waveform on more samples, as large as both its exact energies and the trapezoid rule's allow."""
    time, signal = draft.time, draft.signal
    for attempt in range(MAX_HALVINGS):
        exact, rough = replay.energies(time, signal), _trapezoids(replay, time, signal)
        totals = exact.sum(axis=1, keepdims=True)
        scale = np.vstack([totals[:1], np.full_like(totals[1:], totals[1:].max())])
        coarse = _too_coarse(exact / scale, rough / scale) & (np.diff(time) > shortest_step(time[-1]))
        if not coarse.any() or attempt == MAX_HALVINGS - 1:
            break
        at = np.flatnonzero(coarse) + 1
        time, signal = (np.insert(each, at, (each[at - 1] + each[at]) / 2, axis=0) for each in (time, signal))

    gain = (1 - MARGIN) / np.maximum(exact.sum(axis=1), rough.sum(axis=1))[1:].max()
    running = np.pad(np.cumsum(exact, axis=1), ((0, 0), (1, 0)))
    kept = 1 + np.argmax((time >= draft.end) & ((totals - running) / scale < AT_REST).all(axis=0))
    sign = np.sign(signal.flat[np.abs(signal).argmax()])  # the mirror image is as good, so settle on one
    return Waveform(time[:kept], sign * np.sqrt(gain) * signal[:kept], gain * running[:, :kept])


def _trapezoids(replay: Replay, time: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Each output's energy in each step, by the trapezoid rule."""
    states = replay.states(time, signal)
    power = np.array([np.square(states @ rows.T).sum(axis=1) for rows in replay.outputs])
    return (power[:, 1:] + power[:, :-1]) / 2 * np.diff(time)


def _too_coarse(exact: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """The steps to halve: of each output whose errors are too large, those that hold the larger half of them."""
    coarse = exact.max(axis=0) > LUMP
    for errors in np.abs(rough - exact):
        if errors.sum() > TRAPEZOID_ERROR:
            order = np.argsort(-errors, kind="stable")
            coarse[order[: 1 + np.searchsorted(np.cumsum(errors[order]), errors.sum() / 2)]] = True
    return coarse
