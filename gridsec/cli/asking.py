"""The steps that commands share: reach the cluster, load the grid, and turn the flags into keywords."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from gridsec.cli.cluster import executor_at
from gridsec.cli.delivery import (
    check_delivery,
    deliver_study,
)
from gridsec.cli.flags import (
    Delivery,
    Running,
    Sites,
    Source,
    Sources,
    Threat,
)

if TYPE_CHECKING:
    import xarray as xr


class Asked(NamedTuple):
    """What the flags stand for."""

    network: Any
    """A grid, or a mapping of its states."""
    grid: "xr.Dataset"
    """One with the buses of all states, in which to look them up."""
    keywords: dict[str, Any]


@contextmanager
def question(source: Source | Sources, threat: Threat, running: Running, sites: Sites | None = None) -> Iterator[Asked]:
    """The cluster, if any, is held until the block ends."""
    from gridsec.cli.keywords import keywords_for
    from gridsec.cli.sources import load_grid, load_states
    from gridsec.grid.union import unite

    with executor_at(running.scheduler) as executor:
        states: dict[Any, xr.Dataset] = (
            load_states(source) if isinstance(source, Sources) else {None: load_grid(source)}
        )
        grid = unite(states).grid
        keywords = {**keywords_for(grid, threat, sites), "executor": executor, "progress": running.shows_progress}
        yield Asked(states.get(None, states), grid, keywords)


def run_study(
    function: Callable[..., "xr.Dataset"],
    source: Sources,
    threat: Threat,
    running: Running,
    delivery: Delivery,
    sites: Sites | None = None,
    **own: Any,
) -> None:
    """Call a study with its ``own`` keywords and those of the flags, and deliver what it returns."""
    check_delivery(delivery, *source.files, threat.bus_table)
    with question(source, threat, running, sites) as (network, _, keywords):
        deliver_study(function(network, **own, **keywords), delivery)
