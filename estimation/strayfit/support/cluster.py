"""A connection to a dask scheduler."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

from strayfit.support.errors import InputError
from strayfit.support.progress import Progress

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")
_CONNECT_SECONDS, _POLL_SECONDS = 10, 0.5


def connect(scheduler: str) -> "Client":
    """A client, to be used in a `with` block."""
    try:
        from distributed import Client
    except ImportError:
        remedy = 'In the checkout: pip install ".[cluster]"'
        raise InputError("--scheduler needs dask.", remedy) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        remedy = "Start one, or check the address."
        raise InputError(f"no scheduler answers at {scheduler}.", remedy) from None
    if not client.nthreads():  # a cluster may yet start some, so this is no error
        Progress().note(
            f"The scheduler at {scheduler} has no workers, so nothing runs until one joins. Start"
            f" one with `dask worker {scheduler}`, or stop with Ctrl-C."
        )
    return client


def on_cluster(client: "Client", work: Callable[[], Result], waiting: Callable[[], None]) -> Result:
    """`waiting` is called meanwhile, and may raise to cancel the work."""
    future = client.submit(work, pure=False)
    try:
        while True:
            waiting()
            with suppress(TimeoutError):
                return future.result(timeout=_POLL_SECONDS)
    finally:
        future.cancel()
