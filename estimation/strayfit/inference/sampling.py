"""One run of nutpie's chains."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from strayfit.inference import backends
from strayfit.inference.backends import MassMatrix, Prepared
from strayfit.inference.diagnostics import Diagnostics, diagnose, max_rhat
from strayfit.models.base import Arrays, Model
from strayfit.models.coordinates import constrain, unconstrain
from strayfit.models.transforms import to_free
from strayfit.spec import Sampler
from strayfit.support.cores import available_cores

_JITTER, _POLL_SECONDS = 0.2, 0.25
# How many times nearer to 1 the target acceptance rate goes.
_CAUTION, _MOST_CAREFUL = 4, 0.998
# A pilot run warms up for this share of `tune`, and draws for as long.
_PILOT, _PILOT_ACCEPT = 0.28, 0.8
# If its long steps diverge more often than this, the usual ones would diverge too.
_BY_CHANCE = 2
# With more parameters, or fewer draws to each, the axes are too rough to pay for themselves.
_MOST_PILOTED, _DRAWS_A_PARAMETER = 300, 1.3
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
    started, iterations = time.perf_counter(), settings.chains * (settings.tune + settings.draws)

    def run(prepared: Prepared, settings: Sampler, matrix: MassMatrix) -> Arrays:
        def watch() -> None:
            if on_progress:
                on_progress(prepared.draws_made / iterations)

        return _run_chains(prepared, settings, matrix, seed, cores or available_cores(), watch)

    if len(model.components) > 1:
        earlier = unconstrain(model.parameters, starts) if starts else None
        drawn = _of_population(prepared, settings, start, earlier, run)
    else:
        drawn = run(prepared, settings, "low_rank")
    if prepared.tape is None:
        values = {p.name: drawn[p.name] for p in model.parameters}
    else:
        values = constrain(model.parameters, drawn["point"])
    statistics = {name: drawn[name] for name in STATISTICS}
    divergences, seconds = int(statistics["diverging"].sum()), time.perf_counter() - started
    return Sample(values, settings.chains, divergences, seconds, statistics)


def _of_population(
    prepared: Prepared,
    settings: Sampler,
    start: backends.Start,
    earlier: np.ndarray | None,
    run: Callable[[Prepared, Sampler, MassMatrix], Arrays],
) -> Arrays:
    """Along the axes of `earlier` points, or else of those from the first part of the warm-up.

    All chains pool those, and then each starts afresh, so that they can still disagree.
    """
    from strayfit.inference.whitening import from_draws

    share, tape = round(_PILOT * settings.tune), prepared.tape
    count = settings.chains * share if earlier is None else len(earlier)
    if tape is not None and tape[0] <= min(_MOST_PILOTED, count / _DRAWS_A_PARAMETER):
        if earlier is None:
            brief = {"tune": share, "draws": share, "target_accept": _PILOT_ACCEPT}
            pilot = run(prepared, settings.model_copy(update=brief), "diag")
            earlier = pilot["point"]
            if pilot["diverging"].sum() > _BY_CHANCE:
                settings = more_careful(settings)
        if frame := from_draws(tape, earlier):
            whitened = prepared.along(frame, lambda seed: frame.whitened(start(seed)))
            rest = settings.model_copy(update={"tune": settings.tune - 2 * share})
            return run(whitened, rest, "draw_diag")
    # Scaled by the draws alone, paths run longer, as the few slow directions need.
    return run(prepared, settings, "draw_diag")


def _run_chains(
    prepared: Prepared,
    settings: Sampler,
    matrix: MassMatrix,
    seed: int,
    cores: int,
    watch: Callable[[], None],
) -> Arrays:
    """The draws and their statistics, chain after chain."""
    # Blocking, nutpie would answer Ctrl-C with half a trace instead of stopping.
    running = backends.import_nutpie().sample(
        prepared.for_nutpie,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, cores),
        target_accept=settings.target_accept,
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        **backends.mass_matrix(matrix),
    )
    trace = None
    try:
        while trace is None:
            watch()
            with suppress(TimeoutError):
                trace = running.wait(timeout=_POLL_SECONDS)
    except KeyboardInterrupt:
        running.cancel()
        raise
    by_chain = dict(trace["posterior"].data_vars)
    by_chain |= {ours: trace["sample_stats"][theirs] for ours, theirs in STATISTICS.items()}
    drawn = {name: np.concatenate(array.to_numpy()) for name, array in by_chain.items()}
    if prepared.frame:
        drawn["point"] = prepared.frame.points(drawn["point"])
    return drawn


def more_careful(settings: Sampler) -> Sampler:
    """With smaller steps."""
    accept = min(1 - (1 - settings.target_accept) / _CAUTION, _MOST_CAREFUL)
    return settings.model_copy(update={"target_accept": max(accept, settings.target_accept)})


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
