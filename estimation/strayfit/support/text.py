"""Bytes to text."""

from dataclasses import dataclass

# On a few accents the other code pages cannot be told from Western Windows, so they must be named.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
# A table is mostly digits and signs, which the detector would score as too messy to be text.
_ANY_MESS = 100.0


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str


def decoded(raw: bytes) -> Decoded | None:
    """Unicode or Western Windows text, or None for bytes that are neither."""
    from charset_normalizer import from_bytes

    best = from_bytes(
        raw, cp_isolation=_ENCODINGS, threshold=_ANY_MESS, preemptive_behaviour=False
    ).best()
    return None if best is None else Decoded(str(best), best.encoding)
