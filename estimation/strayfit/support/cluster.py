"""A connection to a dask scheduler."""

from typing import Any

from strayfit.support.errors import InputError

_CONNECT_SECONDS = 10


def connect(scheduler: str) -> Any:
    """A client, to be used in a `with` block."""
    try:
        from distributed import Client
    except ImportError:
        remedy = 'In the checkout: pip install ".[cluster]"'
        raise InputError("--scheduler needs dask.", remedy) from None
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        remedy = "Start one, or check the address."
        raise InputError(f"no scheduler answers at {scheduler}.", remedy) from None
