"""What was assumed for a question, over all its states."""

from collections.abc import Hashable

from gridsec.adapters.outage_flow import outage_assumption
from gridsec.grid.schema import assumptions_of
from gridsec.question.parts import Grids, Part


def most_loaded(grids: Grids) -> Hashable:
    """The key of the state that sets the defaults. Ties go by the data, so the order of the states does not matter."""
    names = "load", "susceptance", "transient_reactance", "inertia"
    return max(grids, key=lambda key: [float(grids[key][name].values.sum()) for name in names])


def assumptions_behind(grids: Grids, parts: tuple[Part, ...], defaults: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the grids and their outages, each once, and then the sentences on the sensor's ``defaults``."""
    each = {key: assumptions_of(grid) for key, grid in grids.items()}
    sentences = [
        sentence if all(sentence in other for other in each.values()) else f"In the state {key!r}: {sentence}"
        for key, own in each.items()
        for sentence in own
    ]
    sentences += [outage_assumption(grids[key]) for key in dict.fromkeys(p.key for p in parts if p.outages[0])]
    sentences += defaults
    if len(each) > 1 and defaults:
        sentences.append(
            f"Assumed alarms and attacks are the same in all states: those of {most_loaded(grids)!r}, "
            "which has the most load."
        )
    return tuple(dict.fromkeys(sentences))
