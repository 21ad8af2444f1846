"""Whether the attacker can have so many buses, and the search can go through all their sets."""

from collections.abc import Sequence
from math import comb

import numpy as np

from gridsec.errors import GridsecError
from gridsec.limits import MAX_ATTACK_SETS
from gridsec.question.parts import Part


def check_within_limits(n_attacked: int, attackable: np.ndarray, parts: Sequence[Part], n_outages: int) -> None:
    """Refuse more buses than some state has, and more attack sets than the limit."""
    if n_attacked > len(attackable):
        raise GridsecError(f"n_attacked is {n_attacked}, but only {len(attackable)} buses can be attacked")
    for part in parts:
        if 0 < (there := len(part.numbering.nodes(attackable))) < n_attacked:
            raise GridsecError(
                f"n_attacked is {n_attacked}, but in the state {part.key!r} only {there} of the buses can be "
                "attacked; lower n_attacked, or add buses to attackable"
            )
    sets = comb(len(attackable), n_attacked) * sum(len(part.states) for part in parts)
    if sets > MAX_ATTACK_SETS:
        raise GridsecError(
            f"n_attacked = {n_attacked} among {len(attackable):,} buses"
            + (f", with {n_outages:,} outages," if n_outages else "")
            + f" makes {f'{sets:,}' if sets < 10**15 else 'over 10^15'} attack sets, "
            f"and the limit is {MAX_ATTACK_SETS:,}; lower n_attacked, or name the buses at risk in attackable"
            + (", or name fewer outages" if n_outages else "")
        )
