"""Fit and score one model, or take the result from the cache."""

from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from strayfit.inference import cache
from strayfit.inference.diagnostics import FULL, Diagnostics
from strayfit.inference.sampling import Sample, sample
from strayfit.inference.scoring import Score, leave_future_out, leave_one_out
from strayfit.inference.seeds import derive_seed
from strayfit.models.base import Arrays, Described, Model, subset
from strayfit.spec import Spec

# A refit gives a few predictive densities, not quantiles, so it can be short.
_REFIT = {"chains": 2, "draws": 500, "tune": 200}
_STATES_REFIT = {"chains": 2, "draws": 400, "tune": 200, "target_accept": 0.85}
MIN_PREDICTED_YEARS, _CAUTION = 5, 5


@dataclass(frozen=True)
class Candidate:
    """A model, and the name of its hypothesis for each component that it covers."""

    model: Model
    names: dict[str, str]

    @property
    def label(self) -> str:
        return " / ".join(self.names.values())


@dataclass(frozen=True)
class Fit(Candidate):
    values: Arrays
    diagnostics: Diagnostics
    score: Score | None
    seconds: float
    reused: bool = False

    @cached_property
    def described(self) -> dict[str, Described]:
        return self.model.describe(self.values)


@dataclass(frozen=True)
class Fitter:
    """Fits candidates under one spec. Studies switch the cache off and take one core each."""

    spec: Spec
    cached: bool = True
    cores: int | None = None
    limits: tuple[float, float] = FULL

    def method(self, model: Model) -> tuple[str, int]:
        """The kind of cross-validation, and how many first units it does not predict."""
        if model.name not in {"recruitment", "survival", "population"}:
            return "leave_one_out", 0
        spec = self.spec
        sections = [getattr(spec, name) for name in ("recruitment", "survival")]
        if model.name != "population":
            sections = [getattr(spec, model.name)]
        # Forecasting every year takes many refits, which only the regressions can afford unasked.
        usual = "leave_year_out" if model.name == "population" else "leave_future_out"
        forecast = any((section.comparison or usual) == "leave_future_out" for section in sections)
        settings = sections[0]
        if forecast and len(model.units) >= settings.first_years + MIN_PREDICTED_YEARS:
            return "leave_future_out", settings.first_years
        return "leave_year_out", 0

    def __call__(self, candidate: Candidate, scored: bool = True) -> Fit:
        model = candidate.model
        seed = derive_seed(self.spec.seed, model.name, candidate.label)
        if not self.cached:
            return self._fit(candidate, seed, scored)
        key = cache.key_of(model, seed, self.spec.sampler, scored and self.method(model))
        if stored := cache.fetch(key):
            return _unpack(candidate, stored)
        fit = self._fit(candidate, seed, scored)
        cache.store(key, _pack(fit))
        return fit

    def _sample_enough(self, model: Model, seed: int) -> Sample:
        """Take smaller steps if the chains diverged, and run them longer if they mixed slowly."""
        settings = self.spec.sampler
        last, factor = sample(model, settings, seed, cores=self.cores), settings.lengthen
        if factor == 1 or last.diagnostics.passes(self.limits):
            return last
        careful = {"target_accept": 1 - (1 - settings.target_accept) / _CAUTION}
        if last.divergences:
            settings, seconds = settings.model_copy(update=careful), last.seconds
            last = sample(model, settings, seed, cores=self.cores)
            last = replace(last, seconds=seconds + last.seconds, smaller_steps=True)
            if last.divergences or last.diagnostics.passes(self.limits):
                return last
        # Longer chains meet a rare divergence more often, and a recursion has such places.
        changes = {"draws": settings.draws * factor, **(careful if model.has_states else {})}
        settings = settings.model_copy(update=changes)
        longer = sample(model, settings, seed, cores=self.cores)
        thinned = subset(longer.values, np.arange(0, settings.chains * settings.draws, factor))
        seconds = last.seconds + longer.seconds
        return Sample(
            thinned, longer.chains, longer.divergences, seconds, factor, last.smaller_steps
        )

    def _fit(self, candidate: Candidate, seed: int, scored: bool) -> Fit:
        model, settings = candidate.model, self.spec.sampler
        full = self._sample_enough(model, seed)
        short = settings.model_copy(update=_STATES_REFIT if model.has_states else _REFIT)
        seconds = [full.seconds]

        def refit(kept: np.ndarray) -> Sample:
            drawn = sample(model, short, derive_seed(seed, kept.tolist()), kept, self.cores)
            seconds.append(drawn.seconds)
            return drawn

        score = None
        if scored:
            method, first = self.method(model)
            if method == "leave_future_out":
                score = leave_future_out(model, refit, first)
            else:
                score = leave_one_out(model, full, refit, settings.max_refits)
        return Fit(model, candidate.names, full.values, full.diagnostics, score, sum(seconds))


def _pack(fit: Fit) -> Arrays:
    score = asdict(fit.score) if fit.score else {}
    return {
        **{f"value:{name}": v for name, v in fit.values.items()},
        **asdict(fit.diagnostics),
        **score,
    }


def _unpack(candidate: Candidate, stored: Arrays) -> Fit:
    def rebuilt(kind: Any) -> Any:
        arrays = [stored[field.name] for field in fields(kind)]
        return kind(*(array if array.ndim else array.item() for array in arrays))

    values = {p.name: stored[f"value:{p.name}"] for p in candidate.model.parameters}
    score = rebuilt(Score) if "elpd" in stored else None
    return Fit(candidate.model, candidate.names, values, rebuilt(Diagnostics), score, 0.0, True)
