"""The size of what sets one hypothesis apart from another, as a ratio that a reader can picture."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.fitting import Fit
from strayfit.inference.posterior import Posterior, bare
from strayfit.movement import rate_at
from strayfit.spec.hypotheses import Hypothesis
from strayfit.spec.movement import DispersalHypothesis, DistanceHypothesis
from strayfit.summaries.tags.movement import tagged
from strayfit.support.arrays import Draws
from strayfit.support.records import band, number

# An effect this many SDs from none would be found four times in five.
_CLEAR_SDS, _HOPELESS = 3.5, 20


@dataclass(frozen=True)
class Effect:
    """Draws of the log of how many times higher `subject` was in the case that `case` words."""

    subject: str
    case: str
    logs: np.ndarray

    @property
    def ratio(self) -> pd.Series:
        return band(np.exp(self.logs)).iloc[0]

    @property
    def clarity(self) -> float:
        return abs(self.logs.mean()) / max(self.logs.std(), 1e-12)

    @property
    def sentence(self) -> str:
        median, lower, upper = map(_rounded, self.ratio)
        case = self.case.replace(" than ", " as ", 1)
        return f"{self.subject} was {median} times as high {case} ({lower} to {upper})"

    @property
    def ruled_out(self) -> str:
        low, high = np.exp(np.quantile(self.logs, [0.025, 0.975]))
        # A band that just leaves out 1 takes the effect for granted, so that end rules out nothing.
        ends = [f"under {_rounded(low)}"] * bool(low < 1) + [f"over {_rounded(high)}"] * bool(
            high > 1
        )
        case = re.sub(r" than( in| for)? ", " against ", self.case, count=1)
        return f"The data rule out a ratio {' or '.join(ends)} {case}."

    @property
    def more_data(self) -> float | None:
        """How many times the data would settle an effect of this size; None if that is no guide."""
        times = (_CLEAR_SDS / max(self.clarity, 1e-9)) ** 2
        return max(times, 1.5) if times <= _HOPELESS else None


def _rounded(ratio: float) -> str:
    """Two figures, or three near 1."""
    return f"{ratio:.2f}" if ratio < 1.5 else f"{ratio:.1f}" if ratio < 10 else f"{ratio:,.0f}"


def effects_between(
    posterior: Posterior, component: str, one: Fit, ours: Hypothesis, other: Hypothesis
) -> list[Effect]:
    """Those of the fit `one` that its hypothesis, `ours`, has and the `other` lacks."""
    draws, found = bare(one.described[component]), []
    climate = ("regime", "covariate", "shift_year", "lag")
    if ours.uses_climate and any(getattr(ours, key) != getattr(other, key) for key in climate):
        found += _of_climate(posterior, component, ours, draws)
    if isinstance(ours, DistanceHypothesis) and isinstance(other, DistanceHypothesis):
        found += _of_pattern(posterior.dataset, draws, ours, other)
    if isinstance(ours, DispersalHypothesis) and isinstance(other, DispersalHypothesis):
        found += _of_rate(posterior, one, ours, other)
    return found


def _of_pattern(
    dataset: Dataset, draws: Draws, ours: DistanceHypothesis, other: DistanceHypothesis
) -> list[Effect]:
    found = []
    if ours.decay and not other.decay:
        km = dataset.tables["distances"]["km"].mean()
        case = f"{number(km)} km further away than nearby"
        fall = draws["decay"].mean(axis=(1, 2)) * km
        found.append(Effect("A stock's share of strays", case, -fall))
    if ours.pull and not other.pull:
        logs = between_extremes(draws["effect_pull"], dataset.stocks)
        found.append(Effect("The pull on strays", *logs))
    if ours.biomass and not other.biomass:
        case = "with twice the spawners than without"
        found.append(Effect("A stock's pull on strays", case, np.log(2) * draws["effect_biomass"]))
    return found


def _of_rate(
    posterior: Posterior, one: Fit, ours: DispersalHypothesis, other: DispersalHypothesis
) -> list[Effect]:
    draws, found = bare(one.described["dispersal"]), []
    settings = posterior.dataset.spec.dispersal
    if ours.density != "none" and other.density == "none":
        half, more = (_log_rates(posterior, draws, share).mean(axis=(1, 2)) for share in (0.5, 1.5))
        found.append(Effect("Dispersal", "at 1.5 times mean spawners than at half", more - half))
    if ours.curve != other.curve:
        by_stock = _log_rates(posterior, draws).mean(axis=1)
        found.append(Effect("Dispersal", *between_extremes(by_stock, posterior.dataset.stocks)))
    if set(settings.groups_of(ours)) - set(settings.groups_of(other)):
        names, shifts = one.model.coordinates["group"], draws["group_shift"].mean(axis=-1)
        found.append(Effect("The ratio of strays to homing fish", *between_extremes(shifts, names)))
    return found


def _log_rates(posterior: Posterior, draws: Draws, share: float = 1.0) -> np.ndarray:
    """At this share of each stock's mean spawners over all regimes, as (draw, regime, stock)."""
    dataset = posterior.dataset
    usual = share * np.nan_to_num(pd.DataFrame(dataset.mean_spawners).mean().to_numpy())[None]
    each = [rate_at(draws, regime, usual) for regime in range(len(dataset.regimes))]
    return np.log(np.concatenate(each, axis=1) + 1e-12)


def _of_climate(
    posterior: Posterior, component: str, ours: Hypothesis, draws: Draws
) -> list[Effect]:
    subject = "Dispersal" if component == "dispersal" else "The fall in strays with distance"
    if ours.covariate:
        if isinstance(ours, DispersalHypothesis) and ours.acts_on == "slope":
            return []
        subject = "The odds ratio of dispersal" if component == "dispersal" else subject
        case = f"for each standard deviation of {ours.covariate}"
        return [Effect(subject, case, draws["effect_covariate"].mean(axis=-1))]
    logs = _log_rates(posterior, draws) if component == "dispersal" else np.log(draws["decay"])
    regimes, seen = posterior.dataset.regimes, tagged(posterior.dataset).any(axis=1)
    first, *later = np.flatnonzero(seen) if seen.sum() > 1 else range(len(regimes))
    return [
        Effect(
            subject,
            f"in {regimes[r]} than in {regimes[first]}",
            (logs[:, r] - logs[:, first]).mean(-1),
        )
        for r in later
    ]


def between_extremes(
    logs: np.ndarray, names: Sequence[object] | np.ndarray
) -> tuple[str, np.ndarray]:
    """The case and the draws of the highest column of (draw, name) against the lowest."""
    low, high = np.argsort(np.median(logs, axis=0))[[0, -1]]
    return f"for {names[high]} than for {names[low]}", logs[:, high] - logs[:, low]
