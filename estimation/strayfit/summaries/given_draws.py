"""A user's own draws of one model, joined to a run's draws of the others."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from strayfit.inference.diagnostics import FULL, diagnose
from strayfit.inference.posterior import Posterior
from strayfit.movement import Movement
from strayfit.plans.choice import plan_of
from strayfit.summaries.draws import mixture_draws
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.arrays import Draws
from strayfit.support.errors import InputError
from strayfit.support.records import Record, listing, median_error

# What must come together, since each was fitted with the others.
_SETS = {
    "dispersal": ("intercept", "slope", "ceiling", "linear"),
    "distance": ("decay",),
    "a free pattern": ("share",),
    "recruitment": ("productivity", "highest_recruits", "shape", "family"),
    "survival": ("net_survival",),
}


@dataclass(frozen=True)
class GivenDraws(Posterior):
    """A posterior that has draws and no fits."""

    given: Draws = field(default_factory=dict)
    medians: pd.DataFrame = field(default_factory=pd.DataFrame)
    effective_size: float = 1.0

    @property
    def mixture(self) -> Draws:  # type: ignore[override]
        return self.given

    @property
    def spawners(self) -> pd.DataFrame:  # type: ignore[override]
        return self.medians

    def monte_carlo_error(self, values: np.ndarray) -> np.ndarray:
        if values.dtype == bool:
            return np.sqrt((values.var(axis=0) + 1 / self.effective_size) / self.effective_size)
        return median_error(values, self.effective_size)


def _taken(posterior: xr.Dataset, mixture: Draws) -> Draws:
    """The variables that the projector knows, chain after chain."""
    taken = {}
    for name in (str(name) for name in posterior.data_vars if name in mixture):
        array = posterior[name].transpose("chain", "draw", ...).to_numpy()
        if array.shape[2:] != mixture[name].shape[1:]:
            problem = (
                f"'{name}' has the shape {array.shape[2:]}, and not {mixture[name].shape[1:]}."
            )
            raise InputError(problem, "Keep the dimensions of `run.model`.")
        taken[name] = array.reshape(-1, *array.shape[2:]).astype(mixture[name].dtype)
    whole = [names for names in _SETS.values() if set(names) & set(taken)]
    if absent := [name for names in whole for name in names if name not in taken]:
        raise InputError(
            f"these draws lack {listing(absent)}.", "Keep `run.model`'s deterministics."
        )
    if not whole:
        remedy = "Sample a model from `run.model`, and keep its deterministics."
        raise InputError("these draws hold nothing that is projected.", remedy)
    return taken


def joined(run: RunOutputs, draws: Any) -> tuple[GivenDraws, Record]:
    """Survival is paired with each draw's dispersal, as it is in a run."""
    dataset, mixture, record = run.dataset, mixture_draws(run.draws), Record()
    posterior = draws["posterior"]
    posterior = posterior.to_dataset() if isinstance(posterior, xr.DataTree) else posterior
    taken = _taken(posterior, mixture)
    varying = {
        k: v for k, v in taken.items() if v.dtype.kind == "f" and np.ptp(v, axis=0).min() > 0
    }
    stats = getattr(draws, "sample_stats", {})
    divergences = int(np.sum(stats["diverging"])) if "diverging" in stats else 0
    checked = diagnose(varying or taken, posterior.sizes["chain"], divergences)
    record.check(
        "given",
        checked.passes(FULL),
        f"These draws replace the run's {listing(taken, 6)}. Their R-hat is {checked.max_rhat:.3f}"
        f" at most and their ESS {checked.min_ess:.0f} at least, with {divergences} divergences.",
        "Sample for longer before using these results.",
    )
    count, available = len(mixture["net_survival"]), len(next(iter(taken.values())))
    order = np.random.default_rng(dataset.spec.seed).permutation(max(count, available))[:count]
    taken = {name: array[order % available] for name, array in taken.items()}
    series = plan_of(dataset, Movement.of(mixture, dataset))
    if "net_survival" in taken:
        new = series.paired(mixture | taken, {"survival": np.full(count, "")})
    else:
        new = series.with_movement(mixture, taken)
    medians = pd.DataFrame(dataset.spawners(dataset.years), dataset.years, dataset.stocks)
    if "trajectory" in run.tables:
        medians = run.tables["trajectory"].pivot(index="year", columns="stock", values="median")
    size = min(checked.min_ess, run.tables["diagnostics"]["min_ess"].min())
    settings = {"medians": medians[dataset.stocks], "effective_size": size}
    return GivenDraws(dataset, {}, series, given=new, **settings), record
