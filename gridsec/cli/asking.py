"""The steps that commands share: reach the cluster, load the grid, and turn the flags into keywords."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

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
    Threat,
)

if TYPE_CHECKING:
    import xarray as xr


@contextmanager
def question(
    source: Source, threat: Threat, running: Running, sites: Sites | None = None
) -> Iterator[tuple["xr.Dataset", dict[str, Any]]]:
    """Yield the grid and the keywords that the flags stand for."""
    from gridsec.cli.keywords import keywords_for
    from gridsec.cli.sources import load_grid

    with executor_at(running.scheduler) as executor:
        grid = load_grid(source)
        yield grid, {**keywords_for(grid, threat, sites), "executor": executor, "progress": running.shows_progress}


def run_study(
    function: Callable[..., "xr.Dataset"],
    source: Source,
    threat: Threat,
    running: Running,
    delivery: Delivery,
    sites: Sites | None = None,
    **own: Any,
) -> None:
    """Call a study with its ``own`` keywords and those of the flags, and deliver what it returns."""
    check_delivery(delivery, *source.files, threat.bus_table)
    with question(source, threat, running, sites) as (grid, keywords):
        deliver_study(function(grid, **own, **keywords), delivery)
