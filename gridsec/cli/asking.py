"""The connection to a Dask cluster that ``--scheduler`` asks for.

The steps that commands share: reach the cluster, load the grid, and turn the flags into keywords.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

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
from gridsec.errors import GridsecError
from gridsec.notes import listing

if TYPE_CHECKING:
    import xarray as xr


PATIENCE = 5
"""Seconds for the scheduler to answer, and again for a first worker to join it."""


@contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler, or with no address None, which stands for this machine's cores."""
    if address is None:
        yield None
        return
    with _connect(address) as client:
        try:
            _check_workers(client, address)
        except OSError as error:
            raise GridsecError(
                f"--scheduler: the cluster at {address} has stopped answering ({error}); start it again"
            ) from error
        yield client


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise GridsecError(
            "--scheduler needs Dask; install gridsec's extra 'dask', with pip install '.[dask]' in its folder"
        ) from error
    advice = "give the address that 'dask scheduler' prints, such as tcp://HOST:8786"
    if not address.strip():
        raise GridsecError(f"--scheduler is empty; {advice}")
    try:
        return Client(address, timeout=PATIENCE, set_as_default=False)
    except Exception as error:  # Dask raises anything from OSError to AssertionError on a bad address.
        raise GridsecError(f"--scheduler: no Dask scheduler answers at {address} ({error}); {advice}") from error


def _check_workers(client: Any, address: str) -> None:
    """With no worker that can run them, tasks would wait for ever."""
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError as error:
        raise GridsecError(
            f"--scheduler: the scheduler at {address} has no workers; start some with 'dask worker {address}'"
        ) from error
    # A lambda travels as code. A named function would have to be imported from the package that may be missing.
    installed = client.run(lambda: find_spec("gridsec") is not None)
    if lacking := [worker for worker, found in installed.items() if not found]:
        raise GridsecError(f"--scheduler: the workers {listing(lacking)} lack gridsec; install it there")


class Asked(NamedTuple):
    """What the flags stand for."""

    network: Any
    """A grid, or a mapping of its states."""
    grid: "xr.Dataset"
    """One with the buses of all states, in which to look them up."""
    keywords: dict[str, Any]


@contextmanager
def problem(source: Source | Sources, threat: Threat, running: Running, sites: Sites | None = None) -> Iterator[Asked]:
    """The cluster, if any, is held until the block ends."""
    from gridsec.cli.arguments import keywords_for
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
    with problem(source, threat, running, sites) as (network, _, keywords):
        deliver_study(function(network, **own, **keywords), delivery)
