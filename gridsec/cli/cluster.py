"""The connection to a Dask cluster that ``--scheduler`` asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from gridsec.errors import GridsecError, listing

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
