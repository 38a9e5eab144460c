"""The compiled projector: runs each draw at each harvest rate until its outcome is known.

Each lane takes a draw through its rates, and then takes the next draw. All the lanes run a window
of years together, after which `outcomes.review` looks at each in turn.

A rate starts from the unfished state. But where the last rates' equilibria were stable and each
was fished a little harder, it starts where their trail leads, and has to be seen to settle there.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from strayfit.projection import outcomes, year
from strayfit.projection.lanes import LANES, inlined, rows
from strayfit.projection.outcomes import (
    COLLAPSED,
    EARLIER,
    HIGH,
    LOW,
    MEANS,
    RUNNING,
    SEARCH,
    START,
    WEIGHT,
)
from strayfit.projection.year import BIOMASS, EXPORTS, PREFISHERY, SPAWNERS, Common
from strayfit.support.compiled import versioned

# A lane's harvest: catch / spawners, and the shares of biomass, adults and young that it leaves.
_FISHING, _SPAWNING, _ADULTS_LEFT, _YOUNG_LEFT = rows(4)
# A trail has the last equilibrium, its change from the one before, and the change in that.
_LAST, _CHANGE, _BEND = range(3)
_CAP = 1e9  # times the starting biomass


class Task(NamedTuple):
    """The first three are (draw, stock, row), in the order of `year`'s rows; `starts` from BIOMASS.

    `harvest` is (rate, stock). Rate 0 must be no fishing: the others start from where it ends.
    """

    parameters: np.ndarray
    rates: np.ndarray
    starts: np.ndarray
    patterns: np.ndarray
    harvest: np.ndarray
    cutoffs: np.ndarray
    max_years: int


class _Block(NamedTuple):
    """Each is by stock, in the layout of `lanes`, but `trail` is (lane, stock, row, 3)."""

    state: np.ndarray
    parameters: np.ndarray
    rates: np.ndarray
    pattern: np.ndarray
    harvest: np.ndarray
    notes: np.ndarray
    trail: np.ndarray


@inlined
def _fish(s: np.ndarray, harvest: np.ndarray, cutoff: float) -> None:
    for i in range(LANES):
        biomass = s[BIOMASS + i]
        fished = biomass >= cutoff
        spawners = biomass * harvest[_SPAWNING + i]
        s[SPAWNERS + i] = spawners if fished else biomass
        s[PREFISHERY + i] = spawners * (1 + harvest[_FISHING + i]) if fished else biomass
        s[year.ADULTS + i] = spawners * harvest[_ADULTS_LEFT + i] if fished else biomass
        s[year.YOUNG_LEFT + i] = harvest[_YOUNG_LEFT + i] if fished else 1.0


@inlined
def _note(s: np.ndarray, notes: np.ndarray) -> None:
    for i in range(LANES):
        s[BIOMASS + i] = biomass = min(s[BIOMASS + i], _CAP * notes[outcomes.SCALE + i])
        notes[LOW + i] = min(notes[LOW + i], biomass)
        notes[HIGH + i] = max(notes[HIGH + i], biomass)
        notes[MEANS + i] += notes[WEIGHT + i] * s[PREFISHERY + i]
        notes[MEANS + LANES + i] += notes[WEIGHT + i] * s[SPAWNERS + i]
        notes[MEANS + 2 * LANES + i] += notes[WEIGHT + i] * s[EXPORTS + i]


@inlined
def _run_window(block: _Block, common: Common, cutoffs: np.ndarray, years: int) -> None:
    stocks = len(block.state)
    for j in range(stocks):
        now, earlier = block.state[j, BIOMASS:], block.notes[j, EARLIER:]
        for i in range(len(now)):
            earlier[i] = now[i]
    for _ in range(years):
        for j in range(stocks):
            _fish(block.state[j], block.harvest[j], cutoffs[j])
            year.spawn(block.state[j], block.parameters[j], j, common)
        year.advance(block.state, block.parameters, block.rates, block.pattern, common)
        for j in range(stocks):
            _note(block.state[j], block.notes[j])


@inlined
def _put(given: np.ndarray, target: np.ndarray, first: int) -> None:
    """From (stock, row) into one lane."""
    for j in range(given.shape[0]):
        for row in range(given.shape[1]):
            target[j, first + row * LANES] = given[j, row]


@inlined
def _take_draw(task: Task, search: np.record, block: _Block, lane: int, draw: int) -> None:
    search.draw, search.rate, search.followed = draw, 0, 0
    _put(task.parameters[draw], block.parameters, lane)
    _put(task.rates[draw], block.rates, lane)
    starts = task.starts[draw]
    for j in range(len(starts)):
        block.notes[j, START + lane] = starts[j, 0]
        block.notes[j, outcomes.SCALE + lane] = starts[:, 0].sum()
        for k in range(len(starts)):
            block.pattern[j, k, lane] = task.patterns[draw, j, k]


@inlined
def _start_rate(task: Task, search: np.record, block: _Block, lane: int) -> None:
    if search.followed >= 2:
        _extend_trail(block, lane, search.followed)
    else:
        _put(task.starts[search.draw], block.state, BIOMASS + lane)
    outcomes.begin(search, block.state, block.notes, lane, task.max_years)
    for j in range(len(block.state)):
        p, harvest = block.parameters[j, lane:], block.harvest[j, lane:]
        fishing = task.harvest[search.rate, j] / (1 - task.harvest[search.rate, j])
        spawning, adults = 1 / (1 + p[year.BEFORE] * fishing), math.exp(-p[year.AFTER] * fishing)
        harvest[_FISHING], harvest[_SPAWNING], harvest[_ADULTS_LEFT] = fishing, spawning, adults
        harvest[_YOUNG_LEFT] = (spawning * adults) ** p[year.VULNERABLE]


@inlined
def _add_to_trail(block: _Block, lane: int) -> None:
    trail = block.trail[lane]
    for j in range(trail.shape[0]):
        for row in range(trail.shape[1]):
            now = block.state[j, BIOMASS + row * LANES + lane]
            change = now - trail[j, row, _LAST]
            trail[j, row, _BEND] = change - trail[j, row, _CHANGE]
            trail[j, row, _CHANGE] = change
            trail[j, row, _LAST] = now


@inlined
def _extend_trail(block: _Block, lane: int, followed: int) -> None:
    """Along a line through two equilibria, or a parabola through three."""
    trail = block.trail[lane]
    for j in range(trail.shape[0]):
        for row in range(trail.shape[1]):
            last = trail[j, row, _LAST]
            ahead = last + trail[j, row, _CHANGE] + (followed > 2) * trail[j, row, _BEND]
            block.state[j, BIOMASS + row * LANES + lane] = max(ahead, last / 2)


@inlined
def _keep_unfished(block: _Block, lane: int, start: np.ndarray) -> None:
    for j in range(start.shape[0]):
        for row in range(start.shape[1]):
            start[j, row] = block.state[j, BIOMASS + row * LANES + lane]
        start[j, 0] = min(start[j, 0], 10 * outcomes.VAST * block.notes[j, outcomes.SCALE + lane])


@inlined
def _harder(task: Task, rate: int) -> bool:
    """Whether this rate can only hasten a collapse under the one before."""
    harder = True
    for j in range(len(task.cutoffs)):
        harder = harder and task.harvest[rate, j] >= task.harvest[rate - 1, j]
        harder = harder and task.cutoffs[j] == 0
    return harder


@inlined
def _finished(
    task: Task,
    search: np.record,
    block: _Block,
    lane: int,
    window: int,
    results: np.ndarray,
    ends: np.ndarray,
) -> bool:
    """Whether the lane's draw has an outcome at every rate. If only at this one, start the next."""
    draw, rate = search.draw, search.rate
    outcome = outcomes.review(search, block.state, block.notes, lane, window, results[draw, rate])
    if outcome == RUNNING:
        return False
    ends[draw, rate] = outcome
    if rate == 0:
        _keep_unfished(block, lane, task.starts[draw])
    if outcome == outcomes.STABLE and rate + 1 < len(task.harvest) and _harder(task, rate + 1):
        _add_to_trail(block, lane)
        search.followed += 1
    else:
        search.followed = 0
    for later in range(rate + 1, len(task.harvest)):
        if not (outcome == COLLAPSED and _harder(task, later)):
            search.rate = later
            _start_rate(task, search, block, lane)
            return False
        results[draw, later], ends[draw, later] = 0.0, COLLAPSED
    return True


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
@versioned
def project(task: Task, common: Common, results: np.ndarray, ends: np.ndarray) -> None:
    """Fill results (draw, rate, 3, stock) and the outcomes in `ends` (draw, rate)."""
    draws, stocks, living = task.starts.shape
    block = _Block(
        np.zeros((stocks, BIOMASS + living * LANES)),
        np.zeros((stocks, task.parameters.shape[2] * LANES)),
        np.zeros((stocks, task.rates.shape[2] * LANES)),
        np.zeros((stocks, stocks, LANES)),
        np.zeros((stocks, _YOUNG_LEFT + LANES)),
        np.zeros((stocks, EARLIER + living * LANES)),
        np.zeros((LANES, stocks, living, 3)),
    )
    # A lane with no draw left runs an old one at no fishing, and is not looked at.
    searches, wanted = np.zeros(LANES, SEARCH), np.arange(LANES) < draws
    for lane in range(LANES):
        _take_draw(task, searches[lane], block, lane, lane % draws)
        _start_rate(task, searches[lane], block, lane)
    window, taken = max(5, living - 2), LANES  # a window is longer than the state's memory
    while wanted.any():
        _run_window(block, common, task.cutoffs, window)
        for lane in range(LANES):
            if wanted[lane] and _finished(task, searches[lane], block, lane, window, results, ends):
                wanted[lane] = taken < draws
                _take_draw(task, searches[lane], block, lane, taken % draws)
                _start_rate(task, searches[lane], block, lane)
                taken += 1
