"""What the worst forced oscillation tells its reader: what it is made of, and whether the band holds it back."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gridsec.dynamics.model import Injection
from gridsec.grid.buses import Buses
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.impact.forced.wiring import Drive
from gridsec.notes import Note
from gridsec.problem.sensors.pmu_alarms import Bands
from gridsec.problem.sensors.signals import WorstAttack
from gridsec.text.figures import three_digits
from gridsec.text.threats import SOURCE_PARTS
from gridsec.text.wording import and_list

AT_EDGE = 1e-3
"""A tone within this share of an end of the band is taken to be there."""

INSIDE = 1.1
TIE = 1e-3
"""A tone at the edge is only a tie if one that is this factor further inside does as much, but for this share."""

NEXT_TO_NOTHING = 1e-4
"""A part of the source below this share of the largest is shown as 0."""


def source_parts(attack: WorstAttack, injections: Sequence[Injection], buses: Buses, *, has_units: bool) -> Note:
    """Return the notice that gives the RMS of each kind of power at each attacked bus."""
    assert attack.tones is not None
    nodes = sorted(attack.attacked)
    sizes = attack.lower * attack.tones.sizes * attack.exposure[nodes, None]
    sizes[sizes < NEXT_TO_NOTHING * sizes.max()] = 0
    units = [f" {injection.unit}" if has_units else "" for injection in injections]
    parts = []
    for node, at_bus in zip(nodes, sizes.tolist(), strict=True):
        powers = " with ".join(three_digits(size) + unit for size, unit in zip(at_bus, units, strict=True))
        parts.append(f"{powers} at bus {buses.describe([node])}")
    return Note(SOURCE_PARTS, "The worst source has an RMS of {parts}.", parts=and_list(parts), sizes=sizes.tolist())


def edge_notices(attack: WorstAttack, bands: Bands, engine: Callable[[], ForcedEngine]) -> Iterator[Note]:
    """Yield a notice if the main tone is at an edge beyond which no band follows, and does less further inside."""
    tones = attack.tones
    assert tones is not None
    band = tones.band[tones.share.argmax()]
    low, high = bands[band]
    middle = (low + high) / 2
    for edge, inside, side in (
        (low, min(low * INSIDE, middle), "slower"),
        (high, max(high / INSIDE, middle), "faster"),
    ):
        is_shared = np.count_nonzero(np.array(bands) == edge) > 1
        if is_shared or not np.isclose(tones.main_hz, edge, rtol=AT_EDGE, atol=0):
            continue
        is_near_edge = (tones.band == band) & (np.abs(tones.hz - edge) < abs(inside - edge))
        omega = 2 * np.pi * np.where(is_near_edge, inside, tones.hz)
        _, damage = engine().moved(attack.scenario, attack.monitors, Drive.of(tones), omega)
        if damage < (1 - TIE) * attack.lower:
            yield Note(
                "tone_at_band_edge",
                "The worst source is at the edge of the band, {hz:g} Hz. A {side} one may do more, and is not covered.",
                advice="If the alarms listen further out, widen band.",
                hz=edge,
                side=side,
            )
