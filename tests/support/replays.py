"""A separate simulation of a worst signal. It shares nothing with the package's own replay."""

from functools import cache

import numpy as np
from scipy.linalg import expm

import gridsec


def subdivide(time, signal, parts):
    """Return the steps and the values of a piecewise linear signal, with each step cut into `parts`."""
    fractions = np.arange(parts)[:, None] / parts
    inner = signal[:-1, None] + np.diff(signal, axis=0)[:, None] * fractions
    return np.repeat(np.diff(time) / parts, parts), np.vstack([inner.reshape(-1, signal.shape[1]), signal[-1:]])


def simulate(a, b, c, d, steps, u):
    """Return the outputs at the samples, from rest, with an exact first-order hold."""
    n, p = b.shape

    @cache
    def advance(step):
        return expm(np.block([[a * step, b * step, np.zeros((n, p))], [np.eye(2 * p, n + 2 * p, n + p)]]))[:n]

    x = np.zeros((len(u), n))
    for k, step in enumerate(steps):
        x[k + 1] = advance(step) @ np.concatenate([x[k], u[k], u[k + 1] - u[k]])
    return x @ c.T + u @ d.T


def energy(steps, values):
    """Return ∫ values² dt by the trapezoid rule."""
    return steps @ (values[1:] ** 2 + values[:-1] ** 2) / 2


def replay(network, result, attacked, *, parts=1, exposure=None, wait=0.0, system=None):
    """Return the steps, and over time the signal, every bus's angle and a meter's reading of its rate.

    `wait` adds that much time with no signal.
    """
    system = system or gridsec.state_space(network)
    labels = result["bus"].values.tolist()
    gains = np.eye(len(labels))[:, [labels.index(bus) for bus in attacked]]
    gains = gains * [(exposure or {}).get(bus, 1) for bus in attacked]
    gains = gains if "attacked" in result.dims else gains.sum(axis=1, keepdims=True)
    steps, u = subdivide(result["time"].values, result["signal"].values.reshape(result.sizes["time"], -1), parts)
    if wait:
        steps, u = np.r_[steps, np.full(2000, wait / 2000)], np.pad(u, ((0, 2000), (0, 0)))
    a, b, c, d = system.A, system.B @ gains, system.C, system.D @ gains
    angles = simulate(a, b, c, d, steps, u)
    if "frequency" not in (result.attrs["damage"], result.attrs["sensor"]):
        return steps, u, angles, None
    lag = np.eye(len(c)) / 0.05
    metered = np.block([[a, np.zeros(c.T.shape)], [lag @ c, -lag]]), np.vstack([b, lag @ d])
    return steps, u, angles, simulate(*metered, np.hstack([lag @ c, -lag]), lag @ d, steps, u)
