"""One run of nutpie's chains."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from strayfit.inference import backends
from strayfit.inference.diagnostics import Diagnostics, diagnose, max_rhat
from strayfit.models.base import Arrays, Model
from strayfit.models.coordinates import constrain, unconstrain
from strayfit.models.transforms import to_free
from strayfit.spec import Sampler
from strayfit.support.cores import available_cores

_JITTER, _POLL_SECONDS = 0.2, 0.25
# ArviZ's names for what nutpie records of each draw.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "step_size": "step_size",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "acceptance_rate": "mean_tree_accept",
}


@dataclass(frozen=True)
class Sample:
    """Draws and their `statistics` by name, chain after chain. `seconds` is the time in nutpie."""

    values: Arrays
    chains: int
    divergences: int
    seconds: float
    statistics: Arrays = field(default_factory=dict)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self.values, self.chains, self.divergences)

    @property
    def max_rhat(self) -> float:
        return max_rhat(self.values, self.chains)


def sample(
    model: Model,
    settings: Sampler,
    seed: int,
    weight: np.ndarray | None = None,
    cores: int | None = None,
    starts: Arrays | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Sample:
    """Sample the posterior. Units with `weight` 0 are left out.

    Chains begin at the draws in `starts`, if any. `on_progress` is told the share that is done.
    """
    weight = np.ones(len(model.units)) if weight is None else weight.astype(float)
    start = _starter(model, starts)
    prepared = backends.prepare(model, weight, settings.backend, start, warm=bool(starts))
    started = time.perf_counter()
    # Blocking, nutpie would answer Ctrl-C with half a trace instead of stopping.
    running = backends.import_nutpie().sample(
        prepared.for_nutpie,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, cores or available_cores()),
        target_accept=settings.target_accept or model.target_accept,
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        **backends.adaptation(model, whitened=prepared.frame is not None),
    )
    trace, iterations = None, settings.chains * (settings.tune + settings.draws)
    try:
        while trace is None:
            if on_progress:
                on_progress(prepared.draws_made / iterations)
            with suppress(TimeoutError):
                trace = running.wait(timeout=_POLL_SECONDS)
    except KeyboardInterrupt:
        running.cancel()
        raise
    seconds = time.perf_counter() - started

    def draws(name: str, group: str = "posterior") -> np.ndarray:
        by_chain = trace[group][name].to_numpy()
        return by_chain.reshape(-1, *by_chain.shape[2:])

    if prepared.tape is None:
        values = {p.name: draws(p.name) for p in model.parameters}
    else:
        values = constrain(model.parameters, prepared.points(draws("point")))
    statistics = {ours: draws(theirs, "sample_stats") for ours, theirs in STATISTICS.items()}
    return Sample(values, settings.chains, int(statistics["diverging"].sum()), seconds, statistics)


def _starter(model: Model, starts: Arrays | None) -> backends.Start:
    """From a chain's seed to its first point."""
    size = sum(parameter.size for parameter in model.parameters)
    if starts:
        points = unconstrain(model.parameters, starts)
        return lambda seed: points[np.random.default_rng(seed).integers(len(points))].copy()
    centre, reach = np.zeros(size), 1.0
    if model.starts_at_priors:
        medians = [
            np.full(p.size, to_free(p.prior, p.prior.frozen().median())) for p in model.parameters
        ]
        centre, reach = np.concatenate(medians), _JITTER
    return lambda seed: centre + reach * np.random.default_rng(seed).uniform(-1, 1, size)
