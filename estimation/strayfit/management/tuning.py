"""The highest harvest rates at which every stock meets the objective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from strayfit.spec.management import MAX_RATE

_TOLERANCE, _MOST_ROUNDS, _DECIMALS = 0.002, 40, 3
# From a rate for each stock: each stock's share of years above its limit.
Chance = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Tuned:
    """By stock: the rates, the chances when all are fished at them, and those with no fishing."""

    rates: np.ndarray
    chances: np.ndarray
    unfished: np.ndarray


def tune(chance: Chance, stocks: int, objective: float, sparing: bool = True) -> Tuned:
    """Each stock's rate is the highest that is safe while the others are fished at theirs. If
    `sparing`, no stock that meets the objective when nobody fishes is pushed under it.

    All stocks are bisected at once. A neighbour's rate moves meanwhile and may leave the answer
    outside a bracket, so the search goes on in steps that shrink whenever they turn round.
    """
    rates = np.zeros(stocks)
    unfished = chance(rates)
    step, way, run = np.full(stocks, MAX_RATE / 4), np.ones(stocks), np.zeros(stocks)
    met = unfished >= objective
    for _ in range(_MOST_ROUNDS):
        turn = np.where(met, 1.0, -1.0)
        run = np.where(turn == way, run + 1, 0)
        step = np.minimum(step * np.select([run == 0, run > 2], [0.5, 2.0], 1.0), MAX_RATE / 4)
        moved, way = np.clip(rates + turn * step, 0, MAX_RATE), turn
        if np.abs(moved - rates).max() < _TOLERANCE:
            break
        rates = moved
        met = chance(rates) >= objective
    # End on the safe side of the objective.
    rates = _rounded_down(rates)
    while ((short := (chances := chance(rates)) < objective) & (rates > 0)).any():
        rates = np.maximum(rates - short * _TOLERANCE, 0).round(_DECIMALS)
    if sparing and (short & (protected := unfished >= objective)).any():
        rates = _sparing(lambda tried: (chance(tried) >= objective)[protected].all(), rates)
        chances = chance(rates)
    return Tuned(rates, chances, unfished)


def _sparing(safe: Callable[[np.ndarray], np.bool_], rates: np.ndarray) -> np.ndarray:
    """The rates cut back by one share, until no stock is pushed under by its neighbours' fishing.

    Those that did no harm are then restored.
    """
    low, high = 0.0, 1.0
    while (high - low) * rates.max() > _TOLERANCE / 2:
        share = (low + high) / 2
        low, high = (share, high) if safe(_rounded_down(share * rates)) else (low, share)
    cut = _rounded_down(low * rates)
    for stock in np.flatnonzero(cut < rates):
        restored = np.where(np.arange(len(rates)) == stock, rates, cut)
        cut = restored if safe(restored) else cut
    return cut


def _rounded_down(rates: np.ndarray) -> np.ndarray:
    return np.floor(rates * 10**_DECIMALS + 1e-9) / 10**_DECIMALS
