"""Samples until the checks pass or the remedies run out: restarts, smaller steps, longer chains."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from strayfit.inference.diagnostics import Diagnostics
from strayfit.inference.sampling import Sample
from strayfit.models.base import Arrays, Model, subset
from strayfit.spec import Sampler
from strayfit.support.seeds import derive_seed

# From settings, a seed, draws to start from, and what to call the run while it lasts.
Draw = Callable[[Sampler, int, Arrays | None, str], Sample]
# How many times nearer to 1 the target acceptance rate goes.
_CAUTION, _MOST_CAREFUL = 4, 0.998
# Most fits that miss a check miss it narrowly, so a further run makes chains only this much longer.
_GROWTH = 1.5
# So many divergences, left after the first remedies, will not go with smaller steps still.
_HOPELESS = 10
# A fit that is not on its way to passing costs at most so many times its first run.
_PATIENCE = 3
# A chain is stuck if its log density is this many of a good chain's SDs below that chain's.
_STUCK_SDS = 5


def stuck_chains(drawn: Sample) -> np.ndarray:
    """Whether each chain sits where the density is so low that it holds no posterior mass."""
    if "lp" not in drawn.statistics:
        return np.zeros(drawn.chains, bool)
    densities = drawn.statistics["lp"].reshape(drawn.chains, -1)
    levels = np.median(densities, axis=1)
    # A normal posterior's log density has a variance of half its dimensions.
    dimensions = sum(draws[0].size for draws in drawn.values.values())
    spread = max(densities[levels.argmax()].std(), np.sqrt(dimensions / 2))
    return levels < levels.max() - _STUCK_SDS * spread


def _from_sound_chains(drawn: Sample, stuck: np.ndarray) -> Arrays:
    return subset(drawn.values, np.repeat(~stuck, _length(drawn)))


def _replacing(drawn: Sample, chains: np.ndarray, others: Sample) -> Sample:
    """With `others` in place of the `chains` that are marked."""
    kept = np.repeat(~chains, _length(drawn))
    values, statistics = (
        {name: np.concatenate([draws[kept], new[name]]) for name, draws in old.items()}
        for old, new in ((drawn.values, others.values), (drawn.statistics, others.statistics))
    )
    divergences = int(statistics["diverging"].sum())
    return Sample(values, drawn.chains, divergences, others.seconds, statistics)


def _length(drawn: Sample) -> int:
    """Each chain's number of draws."""
    return len(drawn.statistics["diverging"]) // drawn.chains


def _thinned(runs: list[Sample]) -> Sample:
    """Each chain's runs end to end, thinned evenly to the length of the first."""
    if len(runs) == 1:
        return runs[0]
    chains, wanted = runs[0].chains, _length(runs[0])
    kept = np.arange(wanted) * sum(map(_length, runs)) // wanted

    def joined(parts: list[Arrays]) -> Arrays:
        found = {}
        for name, first in parts[0].items():
            by_chain = [part[name].reshape(chains, -1, *first.shape[1:]) for part in parts]
            found[name] = np.concatenate(by_chain, axis=1)[:, kept].reshape(first.shape)
        return found

    values, statistics = joined([r.values for r in runs]), joined([r.statistics for r in runs])
    return Sample(values, chains, sum(run.divergences for run in runs), 0.0, statistics)


def sample_enough(
    model: Model,
    settings: Sampler,
    seed: int,
    draw: Draw,
    limits: tuple[float, float],
    starts: Arrays | None = None,
) -> tuple[Sample, Diagnostics]:
    """The draws, and their diagnostics with the remedies that were used."""
    restarted, smaller_steps = 0, False
    accept = settings.target_accept or model.target_accept
    # Of two errors that trade, either may be near zero, where all but small steps diverge.
    if any(parameter.trades_with for parameter in model.parameters):
        accept = _more_careful(_more_careful(accept))
    settings = settings.model_copy(update={"target_accept": accept})
    last = draw(settings, seed, starts, "")
    if (stuck := stuck_chains(last)).any():
        restarted = int(stuck.sum())
        some = settings.model_copy(update={"chains": restarted})
        sound = _from_sound_chains(last, stuck)
        last = _replacing(last, stuck, draw(some, derive_seed(seed, "restart"), sound, "restarted"))
    runs, spent = [last], _gradients(last).sum()
    patience, longest = _PATIENCE * spent, settings.lengthen * settings.draws
    for attempt in range(1, most_runs(settings)):
        joined, length = _thinned(runs), sum(map(_length, runs))
        if last.divergences:
            # A chain that did not diverge has passed a harder test than its replacement would.
            again = last.statistics["diverging"].reshape(settings.chains, -1).sum(axis=1) > 0
            draws = _length(last)
        elif joined.diagnostics.passes(limits) or length == longest:
            break
        else:
            again = np.ones(settings.chains, bool)
            draws = min(math.ceil((_GROWTH - 1) * length), longest - length)
        cost = _gradients(last)[again].sum() * draws / _length(last)
        if spent + cost > patience and _out_of_reach(joined.diagnostics, longest / length, limits):
            break

        if last.divergences:
            smaller_steps, accept = True, _more_careful(accept)
        remedy = "smaller steps" if last.divergences else "more draws"
        changes = {"chains": int(again.sum()), "draws": draws, "target_accept": accept}
        further = draw(
            settings.model_copy(update=changes),
            derive_seed(seed, attempt),
            last.values,
            f"{remedy}, for {joined.diagnostics.failures(limits)}",
        )
        spent += _gradients(further).sum()
        last = _replacing(runs.pop(), again, further) if last.divergences else further
        runs.append(last)
    else:
        joined = _thinned(runs)
    thinning = sum(map(_length, runs)) / settings.draws
    return joined, replace(
        joined.diagnostics, thinning=thinning, smaller_steps=smaller_steps, restarted=restarted
    )


def _gradients(drawn: Sample) -> np.ndarray:
    """What each chain cost, in a measure that does not depend on the machine."""
    return drawn.statistics["n_steps"].reshape(drawn.chains, -1).sum(axis=1, dtype=float)


def _out_of_reach(found: Diagnostics, longer: float, limits: tuple[float, float]) -> bool:
    """Whether the checks would still fail, with smaller steps and chains so many times as long."""
    # The effective size grows with the chains' length, and R-hat's excess over 1 falls with it.
    too_few = found.min_ess * longer < limits[1]
    too_far_apart = (found.max_rhat - 1) / longer > limits[0] - 1
    return too_few or too_far_apart or found.divergences >= _HOPELESS


def _more_careful(accept: float) -> float:
    return max(accept, min(1 - (1 - accept) / _CAUTION, _MOST_CAREFUL))


def most_runs(settings: Sampler) -> int:
    """The budget of one fit: its longest chains, and runs to replace some that diverge."""
    to_lengthen = math.ceil(math.log(settings.lengthen, _GROWTH))
    return 1 + to_lengthen + (2 if to_lengthen else 1)
