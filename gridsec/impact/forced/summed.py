"""A crude envelope of every bus's source at once: no circuit swings more than the root of all their squares summed.

A selected inversion gives that sum for all sources, at about the cost of a few hundred true envelopes. It is two
or three times too high, which is close enough to dismiss most sources of a large grid.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from gridsec.dynamics.model import ACTIVE_POWER
from gridsec.impact.forced.interpolation import FLOW
from gridsec.impact.forced.panels import DEGREE, LOW_DEGREE, POINTS, root_above
from gridsec.impact.forced.responses import Responses

SUM_DEGREE = 4
"""The degree of the polynomial that is fitted to the sum on each panel. It must divide that of the panels."""

MARGIN = 1.01
"""The sum is raised by this factor, beside the remainder that its polynomial shows."""

CHECKED_SUMS = 4
"""On so many random sums of the circuits the interpolation's error is measured."""

_SAMPLED = slice(None, None, DEGREE // SUM_DEGREE)
"""The points of a panel at which the sum is worked out."""

_CHEBYSHEV = chebyshev.chebvander(2 * POINTS - 1, SUM_DEGREE).T
_TO_CHEBYSHEV = np.linalg.inv(_CHEBYSHEV[:, _SAMPLED])
"""From the values at those points to the coefficients in Chebyshev's basis."""


def summed_envelopes(responses: Responses, condition: int) -> np.ndarray | None:
    """Return Bernstein's coefficients of a bound on the damage of each bus's source, over (bus, panel, coefficient).

    It is None where the model has no short cut to it, and once the time is up.
    """
    wiring = responses.wiring(condition)
    if responses.terms.injections != (ACTIVE_POWER,) or wiring.reads_flows:
        return None
    band, panels = responses.band(condition, 0)
    omega, places = np.unique(panels.omega[:, _SAMPLED], return_inverse=True)  # neighbours share an end
    squares = responses.conditions[condition].strengths(wiring.damage, 1j * omega)
    if squares is None:
        return None
    summed = np.empty((len(squares), len(panels.edges), LOW_DEGREE + 1))
    for panel, points in enumerate(places.reshape(len(panels.edges), -1)):
        series = squares[:, points] @ _TO_CHEBYSHEV
        # No Chebyshev polynomial passes 1, and the last two coefficients together exceed all that follow.
        remainder = np.abs(series[:, -2:]).sum(axis=1, keepdims=True)
        summed[:, panel] = root_above(MARGIN * (series @ _CHEBYSHEV + remainder))

    # A response is only as smooth on a panel as the interpolation fits it. Random sums show by how much that misses.
    sums = np.random.default_rng(0).standard_normal((CHECKED_SUMS, wiring.damage.shape[0])) @ wiring.damage
    read = band.sweep.under(responses.sources_at(np.arange(len(summed)))).read(sparse.csr_array(sums))
    error = np.max([band.curves(of_sum.T).error for of_sum in read.swapaxes(0, 1)], axis=0)
    return summed * responses.gains[:, :, None] + (error[:, panels.piece] * panels.largest_sizes[FLOW])[:, :, None]
