"""The steps that commands share: reach the Dask cluster, load the grid, and turn the flags into keywords."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

from gridsec.cli.delivery import check_delivery, deliver_study
from gridsec.cli.flags import Delivery, Running, ScenarioFlags, Sites, Source, Sources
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
    """Refuse a cluster with no worker that can run gridsec, as its tasks would wait for ever."""
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError as error:
        raise GridsecError(
            f"--scheduler: the scheduler at {address} has no workers; start some with 'dask worker {address}'"
        ) from error
    # A lambda travels as code. A named function would have to be imported from the package that may be missing.
    installed = client.run(lambda: find_spec("gridsec") is not None)
    lacking = [worker for worker, found in installed.items() if not found]
    if lacking:
        raise GridsecError(f"--scheduler: the workers {listing(lacking)} lack gridsec; install it there")


class Asked(NamedTuple):
    """What the flags stand for."""

    network: Any
    """A grid, or a mapping of its operating conditions."""
    grid: "xr.Dataset"
    """A grid with the buses of all operating conditions, in which to look buses up."""
    keywords: dict[str, Any]


@contextmanager
def asked_for(
    source: Source | Sources, scenario: ScenarioFlags, running: Running, sites: Sites | None = None
) -> Iterator[Asked]:
    """Yield what the flags stand for. The cluster, if any, is held until the block ends."""
    from gridsec.cli.arguments import keywords_for
    from gridsec.cli.sources import load_conditions, load_grid
    from gridsec.grid.union import unite

    with executor_at(running.scheduler) as executor:
        grids: dict[Any, xr.Dataset] = (
            load_conditions(source, running) if isinstance(source, Sources) else {None: load_grid(source, running)}
        )
        grid = unite(grids).grid
        keywords = {**keywords_for(grid, scenario, sites), "executor": executor, "progress": running.shows_progress}
        yield Asked(grids.get(None, grids), grid, keywords)


def run_study(
    function: Callable[..., "xr.Dataset"],
    source: Sources,
    scenario: ScenarioFlags,
    running: Running,
    delivery: Delivery,
    sites: Sites | None = None,
    **own: Any,
) -> None:
    """Call a study with its ``own`` keywords and those of the flags, and deliver what it returns."""
    check_delivery(delivery, *source.files, *scenario.files)
    with asked_for(source, scenario, running, sites) as (network, _, keywords):
        deliver_study(function(network, **own, **keywords), delivery)
