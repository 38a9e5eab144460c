"""Prior and posterior predictive checks: could the models have produced these data?"""

import numpy as np
import pandas as pd

from strayfit.inference.posterior import Posterior, Stage
from strayfit.models.base import Arrays, Model, Replicates, subset
from strayfit.support.records import BAND, Record, band
from strayfit.support.seeds import derive_seed
from strayfit.trust import SECTION

KINDS = {
    "dispersal_rates": "dispersal rates",
    "strays": "shares of strays",
    "tags": "tag recovery counts",
    "spawners": "assessed spawners",
    "index": "index values",
    "recruits": "recruitments",
    "survival": "yearly survivals",
}
_DRAWS = 600
_LEAST_INSIDE = 0.8


def _replicate(
    parts: list[tuple[Model, Arrays]], rng: np.random.Generator, prior: bool = False
) -> dict[str, Replicates]:
    batches = [
        (model.replicate_prior if prior else model.replicate)(batch, rng)
        for model, values in parts
        for batch in model.batches(values)
    ]
    return {
        kind: Replicates(
            first.observations, np.concatenate([batch[kind].draws for batch in batches])
        )
        for kind, first in batches[0].items()
    }


def _compared(replicates: Replicates, rng: np.random.Generator) -> pd.DataFrame:
    """`position` is the share of replicates below the observation, with ties broken at random."""
    rows, draws = replicates.observations.reset_index(drop=True), replicates.draws
    observed = rows["observed"].to_numpy()
    below, ties = (draws < observed).mean(axis=0), (draws == observed).mean(axis=0)
    limits = band(draws, cell=range(len(rows)))[BAND]
    position = below + ties * rng.uniform(size=len(rows))
    return rows.join(limits).assign(expected=draws.mean(axis=0), position=position)


def _inside(rows: pd.DataFrame) -> float:
    return float(rows["position"].between(0.05, 0.95).mean())


def _mixed(stage: Stage, rng: np.random.Generator) -> list[tuple[Model, Arrays]]:
    which, draw = stage.pick(_DRAWS, rng)
    return [(fit.model, subset(fit.values, draw[which == i])) for i, fit in enumerate(stage.fits)]


def posterior_predictive(posterior: Posterior) -> Record:
    """Whether the data lie in the bands of data simulated from the posterior."""
    record = Record()
    for name, stage in posterior.stages.items():
        rng = np.random.default_rng(derive_seed(posterior.dataset.spec.seed, "predictive", name))
        for kind, replicates in _replicate(_mixed(stage, rng), rng).items():
            rows = _compared(replicates, rng)
            record.add("predictive", rows, kind=kind)
            if kind == "tags":
                record.add("recoveries_fit", rows.drop(columns="position"))
            record.check(
                "predictive",
                _inside(rows) >= _LEAST_INSIDE,
                f"{_inside(rows):.0%} of the {len(rows):,} {KINDS[kind]} lie inside their 90%"
                " predictive bands.",
                "The model misses structure in these data, so its bands are probably too narrow. "
                "Look in predictive.csv for the stocks and years that miss, and add hypotheses.",
            )
    return record


def prior_predictive(posterior: Posterior) -> Record:
    """Whether the data lie in the bands of data simulated from the priors."""
    record = Record()
    for name, stage in posterior.stages.items():
        rng = np.random.default_rng(derive_seed(posterior.dataset.spec.seed, "prior", name))
        model = stage.fits[int(stage.weights.argmax())].model
        for kind, replicates in _replicate(
            [(model, model.prior_draws(_DRAWS // 2, rng))], rng, prior=True
        ).items():
            rows = _compared(replicates, rng)
            record.add("prior_predictive", rows.drop(columns="expected"), kind=kind)
            record.check(
                SECTION,
                _inside(rows) >= _LEAST_INSIDE,
                f"Prior predictive: before fitting, {_inside(rows):.0%} of the {KINDS[kind]} lie"
                " inside the priors' 90% bands.",
                "The priors find these data surprising. Check units, then widen them under"
                " [priors].",
            )
    return record
