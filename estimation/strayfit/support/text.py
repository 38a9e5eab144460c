"""Bytes to text."""

import unicodedata
from dataclasses import dataclass

# In order of preference, which a few accents among digits tell better than any statistic of the
# text. Other code pages cannot be told from Western Windows, so they must be named.
_ENCODINGS = ["utf_32", "utf_16", "utf_8", "cp1252", "utf_16_le"]
_ANY_MESS = 100.0


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str


def composed(text: str) -> str:
    """With each accent joined to its letter. macOS may store the two apart."""
    return unicodedata.normalize("NFC", text)


def decoded(raw: bytes) -> Decoded | None:
    """Unicode or Western Windows text, or None for bytes that are neither."""
    from charset_normalizer import from_bytes

    found = from_bytes(
        raw, cp_isolation=_ENCODINGS, threshold=_ANY_MESS, preemptive_behaviour=False
    )
    texts = [
        Decoded(composed(str(match)), match.encoding) for match in found if "\0" not in str(match)
    ]
    return min(texts, key=lambda text: _ENCODINGS.index(text.encoding), default=None)
