"""The highest harvest rates at which stocks meet an objective, alone or for their neighbours."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from strayfit.spec.management import MAX_RATE

# From a rate for each stock: each stock's share of years above its limit.
Chance = Callable[[np.ndarray], np.ndarray]

# What fishing may take from the chance of a stock that barely meets the objective, or misses it.
ALLOWED_HARM = 0.05
# A stock whose fishing takes less than this from a neighbour's chance is cut less for its sake.
_SLIGHT_HARM = 0.01
_TOLERANCE = 0.001
_DECIMALS = 3
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class Tuned:
    """By stock: the rates, the chances when all are fished at them, and those with no fishing."""

    rates: np.ndarray
    chances: np.ndarray
    unfished: np.ndarray


def tune(
    chance: Chance, stocks: int, objective: float, most: np.ndarray | float = MAX_RATE
) -> Tuned:
    """Each stock's highest rate, up to `most`, that meets the objective while the others are
    fished at theirs. It is 0 where none does.

    All stocks are bisected at once. A neighbour's rate moves meanwhile and may leave the answer
    outside a bracket, so the search goes on in steps that shrink whenever they turn round.
    """
    rates = np.zeros(stocks)
    unfished = chance(rates)
    longest_step = np.broadcast_to(most, stocks) / 2
    step = longest_step
    direction = np.ones(stocks)
    steps_that_way = np.zeros(stocks)
    met = unfished >= objective
    for _ in range(_MOST_ROUNDS):
        turn = np.where(met, 1.0, -1.0)
        steps_that_way = np.where(turn == direction, steps_that_way + 1, 0)
        direction = turn
        lengthening = np.select([steps_that_way == 0, steps_that_way > 2], [0.5, 2.0], 1.0)
        step = np.minimum(step * lengthening, longest_step)
        moved = np.clip(rates + direction * step, 0, most)
        if np.abs(moved - rates).max() < _TOLERANCE:
            break
        rates = moved
        met = chance(rates) >= objective
    # End on the safe side of the objective.
    rates = rounded_down(rates)
    while ((short := (chances := chance(rates)) < objective) & (rates > 0)).any():
        rates = np.maximum(rates - short * _TOLERANCE, 0).round(_DECIMALS)
    return Tuned(rates, chances, unfished)


def least_chances(tuned: Tuned, objective: float) -> np.ndarray:
    """The floor under each stock's chance: min(objective, its chance unfished - ALLOWED_HARM).

    It moves smoothly with the limit, so no stock is protected wholly or not at all.
    """
    return np.minimum(objective, tuned.unfished - ALLOWED_HARM)


def sparing_rates(chance: Chance, tuned: Tuned, objective: float) -> np.ndarray:
    """The tuned rates, cut until no stock's chance is under its floor.

    For each stock that is under it, those that harm it are all cut by one share.
    """
    floors = least_chances(tuned, objective)
    harmed = np.flatnonzero(tuned.chances < floors)
    if not len(harmed):
        return tuned.rates
    # As (stock that alone is fished, stock that suffers).
    harm = np.array([tuned.unfished - chance(alone) for alone in np.diag(tuned.rates)])
    at_stake = tuned.rates[:, None] * np.clip(harm / _SLIGHT_HARM, 0, 1)

    def for_the_sake_of(stock: int) -> np.ndarray:
        def rates(share_kept: float) -> np.ndarray:
            return tuned.rates - (1 - share_kept) * at_stake[:, stock]

        def spared(share_kept: float) -> bool:
            return chance(rates(share_kept))[stock] >= floors[stock]

        return rates(_highest(spared, 1.0, _TOLERANCE / tuned.rates.max()))

    return rounded_down(np.min([for_the_sake_of(stock) for stock in harmed.tolist()], axis=0))


def common_rate(chance: Chance, tuned: Tuned, objective: float, most: float) -> float:
    """The highest one rate for all the stocks that leaves no stock's chance under its floor."""
    floors = least_chances(tuned, objective)

    def spared(rate: float) -> bool:
        return bool((chance(np.full(len(floors), rate)) >= floors).all())

    return float(rounded_down(_highest(spared, min(most, tuned.rates.max()), _TOLERANCE)))


def _highest(allowed: Callable[[float], bool], most: float, tolerance: float) -> float:
    """By bisection, from 0 to `most`."""
    if allowed(most):
        return most
    low, high = 0.0, most
    while high - low > tolerance:
        middle = (low + high) / 2
        low, high = (middle, high) if allowed(middle) else (low, middle)
    return low


def rounded_down(rates: np.ndarray | float) -> np.ndarray:
    """To a tenth of a percentage point."""
    return np.floor(np.asarray(rates) * 10**_DECIMALS + 1e-9) / 10**_DECIMALS
