"""The one error that users are expected to meet, and helpers for wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""

    def __init__(
        self,
        problem: str,
        remedy: str = "",
        *,
        file: object = None,
        row: int | None = None,
        column: str | None = None,
    ) -> None:
        place = [
            str(file) if file else "",
            f"row {row}" if row is not None else "",
            f"column '{column}'" if column else "",
        ]
        where = ", ".join(filter(None, place))
        super().__init__(f"{where}{': ' if where else ''}{problem} {remedy}".strip())


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy that offers the nearest known name, or all of them."""
    names = list(known)
    if nearest := get_close_matches(word, names, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"Use one of: {', '.join(names)}." if names else "None is defined."


def spans(numbers: Iterable[int], most: int | None = None) -> str:
    """Whole numbers as runs, such as '3-5, 9', cut short after `most` runs."""
    import numpy as np  # which `--help` does not need

    given = numbers if hasattr(numbers, "dtype") else list(numbers)
    ordered = np.sort(np.asarray(given).astype(int))
    if not ordered.size:
        return ""
    breaks = np.flatnonzero(np.diff(ordered) > 1)
    firsts = ordered[np.r_[0, breaks + 1]][:most].tolist()
    lasts = ordered[np.r_[breaks, -1]][:most].tolist()
    text = ", ".join(f"{a}" if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
    return f"{text} and more" if most and len(breaks) >= most else text
