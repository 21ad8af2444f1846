"""The buses that tie with a placement's or come close, in words."""

from gridsec.placement.alternatives import CLOSE, swaps_of
from gridsec.placement.answer import Answer
from gridsec.search.alternatives import Swap

PATIENCE = 3.0
"""Seconds that printing a placement may spend on them. That is too short for it to start processes."""

SLOW = 10.0
"""After a search of so many seconds, it does not try."""

MOST_MONITORS, MOST_BUSES = 8, 6

_ALL = "alternatives(), or gridsec place --alternatives,"


def close_buses(placement: Answer) -> list[str]:
    """A sentence for each new monitor that could move. Only an optimum has them, as other sets may simply be beaten."""
    if placement.status != "optimal" or len(placement.buses) == len(placement.installed):
        return []
    if placement.seconds > SLOW and CLOSE not in placement._swaps:
        return [f"Other buses may do as well; {_ALL} lists them."]
    swaps, complete = swaps_of(placement, time_limit=PATIENCE)
    moving = sorted({swap.monitor for swap in swaps})
    sentences = [
        _sentence(placement, [swap for swap in swaps if swap.monitor == monitor]) for monitor in moving[:MOST_MONITORS]
    ]
    if len(moving) > 1:
        sentences.append("Move only one: two such moves together may do worse.")
    if not complete or len(moving) > MOST_MONITORS:
        sentences.append(f"{'More' if swaps else 'Other'} buses may do as well; {_ALL} lists them.")
    return sentences or [f"None: no monitor can move without adding over {CLOSE:.0%} to the impact."]


def _sentence(placement: Answer, swaps: list[Swap]) -> str:
    question = placement._question
    tie = placement.impact * (1 + question.scenario.tolerance)
    tied, close = sorted(swap.bus for swap in swaps if swap.impact <= tie), [s for s in swaps if s.impact > tie]

    def named(buses: list[int], verb: str) -> str:
        listed = question.buses.describe(buses, MOST_BUSES)
        return f"buses {listed} {verb}" if len(buses) > 1 else f"bus {listed} {verb}s"

    parts = [named(tied, "tie")] if tied else []
    if close:
        least, most = (f"{swap.impact / placement.impact - 1:.1%}" for swap in (close[0], close[-1]))
        parts.append(f"{named([swap.bus for swap in close], 'add')} {least if least == most else f'{least} to {most}'}")
    return f"In place of bus {question.buses.describe([swaps[0].monitor])}: {'; '.join(parts)}."
