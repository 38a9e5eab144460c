"""Decides, after each window of years, whether one lane of the projector has reached its outcome.

Only the real dynamics are ever iterated. Where they are closing in geometrically, the lane skips a
bounded way ahead, and then has to be seen to settle there by itself. A round spends two spans of
years on looking for a fixed point or a collapse, and two on watching for a cycle. The span doubles
with each round.
"""

import math

import numpy as np

from strayfit.projection.lanes import LANES, inlined, rows
from strayfit.projection.year import BIOMASS, EXPORTS, PREFISHERY, SPAWNERS

STABLE, CYCLING, COLLAPSED, UNBOUNDED, UNRESOLVED, RUNNING = range(6)
# A stock's notes. SCALE is all stocks' START. MEANS has a row for each of the three results, to
# which every year adds with WEIGHT. From EARLIER on is the state as the window began.
START, SCALE, LOW, HIGH, WEIGHT, _CHANGE, _FIRST_MEAN, MEANS, _, _, EARLIER = rows(11)
# `windows` have been run in this round, and `seen` of them since the state last jumped. The
# equilibria of the last `followed` rates lie on one trail.
SEARCH = np.dtype(
    [
        (name, np.int64)
        for name in ("draw", "rate", "span", "years_left", "windows", "seen", "followed")
    ]
    + [("last_range", np.float64)]
)

_FIRST_SPAN = 200
# On the distance still to go, relative to a stock's biomass or, if that is small, to _SMALL.
_TOLERANCE = 2e-5
_LONGEST_SKIP = 0.1
# As multiples of the starting biomass:
_EXTINCT, _SCARCE, _SMALL, VAST, _INFINITE = 1e-4, 0.02, 0.1, 20.0, 1e6


@inlined
def begin(search: np.record, state: np.ndarray, notes: np.ndarray, lane: int, years: int) -> None:
    """Start a search of at most so many years."""
    search.span, search.years_left, search.windows, search.seen = _FIRST_SPAN, years, 0, 0
    _forget_range(state[:, lane:], notes[:, lane:])


@inlined
def review(
    search: np.record,
    state: np.ndarray,
    notes: np.ndarray,
    lane: int,
    window: int,
    result: np.ndarray,
) -> int:
    """The outcome, with `result` filled in as (3, stock), or else RUNNING."""
    s, notes, span = state[:, lane:], notes[:, lane:], max(search.span // window, 2)
    search.windows += 1
    if search.windows <= 2 * span:
        outcome = _settled(search, s, notes)
    else:
        outcome = RUNNING
        if search.windows % span == 0:
            alike = _like_last_span(search, notes, result)
            outcome = CYCLING if alike and search.windows == 4 * span else RUNNING
    if outcome != RUNNING:
        return _concluded(outcome, s, notes, result)
    if search.windows == 4 * span:
        search.years_left, search.span = search.years_left - 4 * search.span, 2 * search.span
        if search.years_left <= 0:
            return _concluded(UNRESOLVED, s, notes, result)
        search.windows = search.seen = 0
    place = search.windows % span
    if search.windows < 2 * span or not place:
        _forget_range(s, notes)
    if search.windows >= 2 * span:
        # These are Hann's weights, under which a cycle's phase barely tells on its mean.
        weight = 2 * math.sin(math.pi * (place + 0.5) / span) ** 2 / (span * window)
        for j in range(len(s)):
            notes[j, WEIGHT] = weight
            if not place:
                notes[j, MEANS] = notes[j, MEANS + LANES] = notes[j, MEANS + 2 * LANES] = 0.0
    return RUNNING


@inlined
def _forget_range(s: np.ndarray, notes: np.ndarray) -> None:
    for j in range(len(s)):
        notes[j, LOW] = notes[j, HIGH] = s[j, BIOMASS]


@inlined
def _widest_range(notes: np.ndarray) -> float:
    """Of any stock's biomass, relative to its size."""
    widest = 0.0
    for j in range(len(notes)):
        size = notes[j, HIGH] + _SMALL * notes[j, START]
        widest = max(widest, (notes[j, HIGH] - notes[j, LOW]) / size)
    return widest


@inlined
def _settled(search: np.record, s: np.ndarray, notes: np.ndarray) -> int:
    spread, gone = _widest_range(notes), True
    search.seen += 1
    for j in range(len(s)):
        gone = gone and notes[j, HIGH] < _EXTINCT * notes[j, START]
        gone = gone and s[j, BIOMASS] <= notes[j, EARLIER]
    if search.seen > 1:
        if gone:
            return COLLAPSED
        # A small step is not enough: the steps must shrink fast enough for their sum to be small.
        if spread < 1e-13 or spread < _TOLERANCE * (1 - spread / search.last_range):
            return STABLE
        if _skip_ahead(s, notes):
            search.seen = 0
    search.last_range = spread
    for j in range(len(s)):
        notes[j, _CHANGE] = s[j, BIOMASS] - notes[j, EARLIER]
    return RUNNING


@inlined
def _skip_ahead(s: np.ndarray, notes: np.ndarray) -> bool:
    """If the last two changes show one geometric trend, follow it a bounded way."""
    old = cross = new = fastest = along = 0.0
    scarce, vast = True, False
    for j in range(len(s)):
        size = s[j, BIOMASS]
        per_size = 1 / (size + 1e-300)
        earlier, change = notes[j, _CHANGE] * per_size, (size - notes[j, EARLIER]) * per_size
        old, cross, new = old + earlier**2, cross + earlier * change, new + change**2
        fastest, along = max(fastest, abs(change)), along + change
        scarce = scarce and size < _SCARCE * notes[j, START]
        vast = vast or size > VAST * notes[j, SCALE]
    if not (cross > 0 and cross**2 > 0.999 * old * new):
        return False
    ratio = cross / old
    reach = ratio / (1 - ratio) if ratio < 1 else math.inf
    if scarce and ratio < 1 and along / len(s) * reach < -0.9:
        factor, shrink = 0.0, 0.01  # heading for zero; a viable stock would grow back
    elif vast and ratio >= 1 and along > 0:
        factor, shrink = 9 / fastest, 1.0
    elif ratio < 1:
        factor, shrink = min(reach, _LONGEST_SKIP / fastest), 1.0
    else:
        return False
    if shrink == 1.0 and factor < 1:
        return False  # simply running on is as quick
    for j in range(len(s)):
        for row in range(0, s.shape[1] - BIOMASS, LANES):
            now = s[j, BIOMASS + row]
            ahead = now + factor * (now - notes[j, EARLIER + row])
            s[j, BIOMASS + row] = shrink * max(ahead, 0.5 * now)
    return True


@inlined
def _like_last_span(search: np.record, notes: np.ndarray, result: np.ndarray) -> bool:
    """Whether the stocks swung as widely, about the same means. Those are put in `result`."""
    first, second, drift = search.last_range, _widest_range(notes), 0.0
    for j in range(len(notes)):
        mean, earlier = notes[j, MEANS], notes[j, _FIRST_MEAN]
        drift = max(drift, abs(mean - earlier) / (earlier + _SMALL * notes[j, START]))
        notes[j, _FIRST_MEAN] = mean
        for row in range(3):
            result[row, j] = notes[j, MEANS + row * LANES]
    search.last_range = second
    return second > max(1e-4, 0.98 * first) and drift < min(5e-4, 0.01 * second)


@inlined
def _concluded(outcome: int, s: np.ndarray, notes: np.ndarray, result: np.ndarray) -> int:
    if outcome == STABLE:
        outcome = COLLAPSED
        for j in range(len(s)):
            result[0, j], result[1, j] = s[j, PREFISHERY], s[j, SPAWNERS]
            result[2, j] = s[j, EXPORTS]
            if result[0, j] >= _EXTINCT * notes[j, START]:
                outcome = STABLE
    for j in range(len(s)):
        if outcome == COLLAPSED:
            result[0, j] = result[1, j] = result[2, j] = 0.0
        elif result[0, j] > _INFINITE * notes[j, SCALE]:
            outcome = UNBOUNDED
            for row in range(3):
                if result[row, j] > VAST * notes[j, SCALE]:
                    result[row, j] = math.inf
    return outcome
