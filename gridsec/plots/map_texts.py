"""The words on a map of the grid: its title, the note and the legend below it, and the labels of its buses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridsec.grid.buses import describe_bus
from gridsec.plots import forced
from gridsec.plots.fitting import (
    Room,
    entries_of,
    fitted_legend,
    font_size,
    from_corner,
    size_of,
)
from gridsec.plots.labels import Label, annotation
from gridsec.plots.style import (
    ATTACK,
    INK,
    MONITOR,
)
from gridsec.text.figures import rounded_with_unit, unit_of
from gridsec.text.threats import words_of
from gridsec.text.unseen import are_unseen
from gridsec.text.wording import numbering, shortened

# The texts around the map.


def map_title(spots: xr.Dataset) -> str:
    """Return a placement's own impact, which may be that of several buses at once, or else the largest on the map."""
    unit = unit_of(spots["impact"])
    is_of_placement = "worst_case_impact" in spots.attrs
    if not is_of_placement and spots["impact"].isnull().all():
        return "no bus was computed in time"
    impact = spots.attrs["worst_case_impact"] if is_of_placement else float(spots["impact"].max())
    (is_unseen,) = are_unseen(spots, [impact])
    if is_unseen and not was_stopped(spots):
        return "a swing larger than the whole load is unseen"
    if not is_of_placement:
        return f"largest impact {rounded_with_unit(impact, unit)}"
    if not was_stopped(spots):
        return f"worst-case impact {rounded_with_unit(impact, unit)}"
    if is_unseen:
        return "no bound below the whole load proved yet"
    return f"worst-case impact at most {rounded_with_unit(impact, unit)}" if impact < np.inf else "no bound proved yet"


def was_stopped(spots: xr.Dataset) -> bool:
    """Return whether the search behind a map ran out of time."""
    return spots.attrs.get("status") == "time_limit"


def full_notes(
    spots: xr.Dataset, drawing: dict[str, Any], is_located: np.ndarray, *, explain_labels: bool, shaded: bool
) -> Iterator[str]:
    """Yield the sentences below the map, some of which may be empty."""
    if "oscillation" in drawing:
        yield forced.oscillation_note(spots, drawing)
    elif np.isinf(spots["impact"]).any():
        yield f"An attack that no monitor sees has no limit.{words_of(spots).unseen_advice}"
    if explain_labels:
        yield numbering(spots["bus"].values.tolist(), spots["bus_name"].values.tolist())
    yield _layout_note(is_located)
    if not shaded:
        yield "To colour each bus by its impact, store the placement with to_dataset(bus_impacts=True)."


def brief_notes(spots: xr.Dataset, is_located: np.ndarray) -> Iterator[str]:
    """Yield only what keeps a reader from misreading the map, for a figure with one line to spare."""
    if numbering(spots["bus"].values.tolist(), spots["bus_name"].values.tolist()):
        yield "Buses go by label, not name."
    if not is_located.all():
        yield "Partly schematic." if is_located.any() else "Schematic layout."


def _layout_note(is_located: np.ndarray) -> str:
    if is_located.all():
        return ""
    if not is_located.any():
        return "The grid has no coordinates, so the layout shows only its connections."
    n_lacking = (~is_located).sum()
    return f"Buses with no coordinates ({n_lacking:,} of {len(is_located):,}) are placed by their connections."


def draw_legend(ax: Axes, room: Room, *, brief: bool) -> None:
    """Put the legend below the map and its note. It is no wider than the map, or the layout would shrink that."""
    entries = entries_of(ax)
    if not entries:
        return
    legend = fitted_legend(ax, entries, room, labelspacing=0.3 if brief else 0.7)
    depth = ax.xaxis.labelpad + size_of(ax, ax.xaxis.label)[1] if ax.get_xlabel() else 0
    legend.set_loc("upper left")
    legend.set_bbox_to_anchor((0, -depth - 0.5 * font_size()), from_corner(ax, 0, 0))


# Labels.

MAX_NAMED = 9
LONGEST_NAME = 24
"""How many monitors and attacked buses show their names too, and how many characters of them."""

LEAST_ALARM_SHARE = 0.1
"""A monitor that sees less of its alarm than this does not say so."""

NEARBY = 2.5
FEW_MARKED = 16
SMALL_MAP = 120
MARKED_REACH = 5.0
"""How far a plain label may stand from its bus, over its font size. That of a monitor or an attacked bus may stand
anywhere on the map, and always shows, if there are few or the map has few buses. Else it stands within the last."""


def worst_buses(spots: xr.Dataset) -> np.ndarray:
    """Return which buses are marked as the worst attack. Of many with an infinite impact, none is."""
    return spots["attacked"].values & (np.isinf(spots["impact"].values).sum() <= 1)


def bus_labels(
    ax: Axes,
    spots: xr.Dataset,
    places: np.ndarray,
    radii: np.ndarray,
    most_labels: float,
    alarm_shares: dict[int, float],
    *,
    brief: bool,
) -> list[Label]:
    """Return labels for the marked buses, and on a small grid for the others too. If ``brief``, none shows a name."""
    buses = [shortened(label, LONGEST_NAME) for label in spots["bus"].values.tolist()]
    names = spots["bus_name"].values.tolist()
    mark_colours = dict.fromkeys(np.flatnonzero(worst_buses(spots)).tolist(), ATTACK)
    mark_colours |= dict.fromkeys(np.flatnonzero(spots["monitor"].values).tolist(), MONITOR)
    shows_names = len(mark_colours) <= MAX_NAMED and not brief
    reach = np.inf if len(mark_colours) <= FEW_MARKED or len(places) <= SMALL_MAP else MARKED_REACH

    labels = []
    for bus, colour in mark_colours.items():  # they come first, and so get the best places
        text = buses[bus]
        # A name that is a mere number would be taken for another bus's label.
        if shows_names and not names[bus].isdigit():
            text = describe_bus(text, shortened(names[bus], LONGEST_NAME))
        share = f"\n{alarm_shares[bus]:.0%} of alarm" if alarm_shares.get(bus, 0) >= LEAST_ALARM_SHARE else ""
        texts = list(dict.fromkeys([text + share, buses[bus] + share, buses[bus]]))
        labels.append(
            Label(annotation(ax, places[bus], colour, 0.9 * font_size(), bold=True), texts, radii[bus], reach)
        )
    if len(places) <= most_labels:
        for bus in sorted(set(range(len(places))) - set(mark_colours)):
            labels.append(Label(annotation(ax, places[bus], INK, font_size("small")), [buses[bus]], radii[bus], NEARBY))
    return labels
