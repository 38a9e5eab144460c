"""Which pairs of dispersal and distance hypotheses are fitted to tag releases.

Fitting every pair would multiply the cost. So the hypotheses of distance are compared beside the
fullest one of dispersal, and then those of dispersal beside the best one of distance.
"""

from strayfit.inference.comparison import best_of
from strayfit.inference.fitting import Fit
from strayfit.models.base import Candidate


def distances_first(pairs: list[Candidate]) -> tuple[list[Candidate], int]:
    """The pairs that are fitted first, and how many will follow them."""
    dispersals = {pair.names["dispersal"] for pair in pairs}
    if len(dispersals) == len(pairs):
        return pairs, 0
    fullest = max(pairs, key=lambda pair: sum(p.size for p in pair.model.parameters))
    first = [pair for pair in pairs if pair.names["dispersal"] == fullest.names["dispersal"]]
    return first, len(dispersals) - 1


def dispersals_after(pairs: list[Candidate], fits: list[Fit]) -> list[Candidate]:
    """The pairs that follow those `fits`."""
    best = best_of(
        {fit.names["distance"]: fit.score for fit in fits if fit.score and fit.is_projected}
    )
    done = {fit.label for fit in fits}
    return [pair for pair in pairs if pair.names["distance"] == best and pair.label not in done]
