"""Seeds that depend on what is being done, and not on the order of doing it."""

import hashlib


def derive_seed(*parts: object) -> int:
    """A seed for one named piece of work, which no other piece can disturb."""
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:7])
