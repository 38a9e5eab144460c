"""Fit and score one model, or take the result from the cache."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from inspect import signature
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from strayfit.inference import backends, cache
from strayfit.inference.comparison import is_exact
from strayfit.inference.convergence import sample_enough
from strayfit.inference.diagnostics import FULL, Diagnostics
from strayfit.inference.evidence import log_evidence
from strayfit.inference.sampling import Sample, sample
from strayfit.inference.scoring import Score, leave_one_out
from strayfit.models.base import Arrays, Candidate, Described
from strayfit.spec import Sampler, Spec
from strayfit.support.cluster import on_cluster
from strayfit.support.cores import available_cores
from strayfit.support.progress import SILENT, Progress
from strayfit.support.seeds import derive_seed

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")
# A refit gives a few predictive densities, not quantiles, so it can be short.
_REFIT = {"chains": 2, "draws": 500, "tune": 150, "target_accept": 0.85}
_ON_A_CLUSTER = 32


@dataclass(frozen=True)
class Fit(Candidate):
    """`log_predictive` is the log likelihood, where fitting has worked it out."""

    values: Arrays
    diagnostics: Diagnostics
    score: Score | None = None
    seconds: float = 0.0
    reused: bool = False
    statistics: Arrays = field(default_factory=dict)
    log_predictive: np.ndarray | None = None

    @cached_property
    def described(self) -> dict[str, Described]:
        return self.model.describe(self.values)

    @cached_property
    def log_likelihood(self) -> np.ndarray:
        """As (draw, unit), given each draw's own latent states."""
        known = self.log_predictive
        return self.model.pointwise(self.values) if known is None else known

    def for_check(self, name: str) -> "Fit":
        return replace(self, names={**self.names, "check": name})


@dataclass(frozen=True)
class Fitter:
    """Fits candidates under one spec. Studies switch the cache off and take one core each.

    `client` is dask's. `earlier` has a previous run's draws by label, for tag fits to start from.
    """

    spec: Spec
    cached: bool = True
    cores: int | None = None
    limits: tuple[float, float] = FULL
    progress: Progress = SILENT
    client: "Client | None" = None
    earlier: dict[str, Arrays] = field(default_factory=dict)
    interrupted: threading.Event = field(default_factory=threading.Event)

    def each(self, task: Callable[[Item], Result], items: list[Item]) -> Iterator[Result]:
        """In order. Tasks overlap, so that one samples while another is set up or scored."""
        cores = self.cores or available_cores()
        at_once = min(cores, 2 + cores // (2 * self.spec.sampler.chains))
        if len(items) < 2 or (at_once < 2 and self.client is None):
            yield from map(task, items)
            return
        with ThreadPoolExecutor(at_once if self.client is None else _ON_A_CLUSTER) as pool:
            try:
                yield from pool.map(task, items)
            except KeyboardInterrupt:  # only the main thread hears it
                self.interrupted.set()
                raise

    def __call__(self, candidate: Candidate, scored: bool = True, alone: bool = False) -> Fit:
        """A hypothesis that is `alone` is scored only as far as that takes no more sampling."""
        model, settings = candidate.model, self.spec.sampler
        seed = derive_seed(self.spec.seed, model.name, candidate.label)
        if not self.cached:
            return self._fit(candidate, seed, scored, alone)
        key = cache.key_of(model, seed, settings, scored and (scored, alone))
        if stored := cache.fetch(key):
            return _unpack(candidate, stored)
        fit = self._fit(candidate, seed, scored, alone)
        cache.store(key, _pack(fit))
        return fit

    def _fit(self, candidate: Candidate, seed: int, scored: bool, alone: bool) -> Fit:
        model, settings, seconds = candidate.model, self.spec.sampler, []

        def draw(
            settings: Sampler,
            seed: int,
            starts: Arrays | None,
            why: str,
            kept: np.ndarray | None = None,
        ) -> Sample:
            if self.client is None:
                with self.progress.within(f"{why}: " * bool(why) + candidate.label) as report:
                    watch = partial(self._watch, report)
                    drawn = sample(model, settings, seed, kept, self.cores, starts, watch)
            else:
                work = partial(sample, model, settings, seed, kept, None, starts)
                drawn = on_cluster(self.client, work, self._stop_if_interrupted)
            seconds.append(drawn.seconds)
            return drawn

        def refit(kept: np.ndarray, starts: Arrays | None = None) -> Sample:
            short = settings.model_copy(update=_REFIT)
            return draw(short, derive_seed(seed, kept.tolist()), starts, "refit", kept)

        starts = self._earlier_draws(candidate)
        drawn, diagnostics = sample_enough(model, settings, seed, draw, self.limits, starts)
        fit = Fit(model, candidate.names, drawn.values, diagnostics, statistics=drawn.statistics)
        score, predictive = None, backends.pointwise(model, fit.values)
        if scored:
            again = partial(refit, starts=fit.values)
            evidence = error = np.nan
            if not alone:
                evidence, error = log_evidence(model, fit.values, predictive.sum(axis=1), seed)
            by_evidence = model.name == "tags" and is_exact(error)
            most = 0 if alone or by_evidence else settings.max_refits
            score = leave_one_out(model, predictive, partial(self.each, again), most)
            score = replace(score, evidence=evidence, evidence_error=error, by_evidence=by_evidence)
        return replace(fit, score=score, seconds=sum(seconds), log_predictive=predictive)

    def _watch(self, report: Callable[[float], None], share: float) -> None:
        self._stop_if_interrupted()
        report(share)

    def _stop_if_interrupted(self) -> None:
        if self.interrupted.is_set():
            raise KeyboardInterrupt

    def _earlier_draws(self, candidate: Candidate) -> Arrays | None:
        """A parameter that has changed its shape starts at its prior's median."""
        if candidate.model.name != "tags" or not (draws := self.earlier.get(candidate.label)):
            return None
        count = len(next(iter(draws.values())))
        return {
            p.name: draws[p.name]
            if p.name in draws
            and draws[p.name].shape[1:] == p.shape
            and np.isfinite(p.prior.frozen().logpdf(draws[p.name])).all()
            else np.full((count, *p.shape), p.prior.frozen().median())
            for p in candidate.model.parameters
        }


def _pack(fit: Fit) -> Arrays:
    return {
        **{f"value:{name}": draws for name, draws in fit.values.items()},
        **{f"statistic:{name}": draws for name, draws in fit.statistics.items()},
        **asdict(fit.diagnostics),
        **(asdict(fit.score) if fit.score else {}),
        **({} if fit.log_predictive is None else {"log_predictive": fit.log_predictive}),
    }


def _unpack(candidate: Candidate, stored: Arrays) -> Fit:
    def rebuilt(kind: Callable[..., Result]) -> Result:
        arrays = [stored[name] for name in signature(kind).parameters]
        return kind(*(array if array.ndim else array.item() for array in arrays))

    def under(prefix: str) -> Arrays:
        return {k.removeprefix(prefix): v for k, v in stored.items() if k.startswith(prefix)}

    return Fit(
        candidate.model,
        candidate.names,
        under("value:"),
        rebuilt(Diagnostics),
        rebuilt(Score) if "elpd" in stored else None,
        reused=True,
        statistics=under("statistic:"),
        log_predictive=stored.get("log_predictive"),
    )
