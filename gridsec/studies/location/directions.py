"""Finds flows that were recorded with the wrong sign. Such a flow looks like a source at each end of its circuit."""

from collections.abc import Iterator

import numpy as np

from gridsec.notes import Caution
from gridsec.studies.location.fit import GOOD_MISFIT, Fit
from gridsec.studies.location.measurements import Measurements
from gridsec.studies.location.responses import FEW_FLOWS

MOST_TRIED = 8
"""How many of the flows that swing most are tried. The sign of a small one hardly matters."""

CLEARLY_LOWER = 0.7
"""The other sign must lower the misfit of one source to this share."""


def direction_cautions(fit: Fit, measurements: Measurements, hz: float, misfit: float) -> Iterator[Caution]:
    """Yield a caution if one source fits clearly better once the flows of one circuit or PMU are reversed.

    It must then also fit better than the sources that were found, which leave ``misfit``.
    """
    channels = fit.responses.channels
    ends = measurements.ends[channels]
    is_flow = ends.sum(axis=1) > 0
    end = ends.argmax(axis=1)
    as_recorded = fit.least_misfit(np.ones(len(channels)))
    if len(np.unique(end[is_flow])) <= FEW_FLOWS or as_recorded < GOOD_MISFIT:
        return
    flows = np.flatnonzero(is_flow)
    largest = flows[np.argsort(-np.abs(fit.responses.measured[flows]))[:MOST_TRIED]]
    groups = [is_flow & (place == place[flow]) for place in (end, measurements.bus[channels]) for flow in largest]
    misfits = [fit.least_misfit(np.where(group, -1, 1)) for group in groups]
    best = int(np.argmin(misfits))
    if misfits[best] < min(CLEARLY_LOWER * as_recorded, misfit):
        yield Caution(
            "reversed_flow",
            "At {hz:.3g} Hz, {columns:4} may have the wrong sign, and the suspects may then be wrong. With the other "
            "sign, the misfit of one source falls from {as_recorded:.0%} to {reversed:.0%}.",
            advice="Check that each flow counts from its bus into the circuit.",
            hz=hz,
            columns=list(dict.fromkeys(measurements.column[channels[groups[best]]].tolist())),
            as_recorded=as_recorded,
            reversed=misfits[best],
        )
