"""A user's own draws of one model, joined to a run's draws of the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from strayfit.inference.diagnostics import FULL, Diagnostics, diagnose
from strayfit.inference.plan import COMPONENTS
from strayfit.inference.posterior import Posterior
from strayfit.plans.choice import plan_of
from strayfit.plans.state_space import StateSpace
from strayfit.summaries.fits.draws import mixture_draws, numbered_here
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.arguments import wrong_kind
from strayfit.support.arrays import Draws
from strayfit.support.errors import InputError
from strayfit.support.records import Record, listing, median_error

# ArviZ's InferenceData, an xarray tree or a dict of such groups, or their posterior alone.
Trace = Mapping[str, object] | xr.Dataset
_SAMPLE = ("chain", "draw")
_MOVEMENT = ("dispersal", "distance")
_KEEP_THEM = "Sample a model from `run.model`, and keep its deterministics."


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


def _group(trace: Trace, name: str) -> xr.Dataset:
    """One of ArviZ's groups, which is empty if there is none."""
    if isinstance(trace, xr.Dataset):
        return trace if name == "posterior" else xr.Dataset()
    if not isinstance(trace, Mapping):
        raise wrong_kind("draws", trace, "what `pm.sample` or `run.to_arviz` gave")
    group = trace.get(name)
    group = group.to_dataset() if isinstance(group, xr.DataTree) else group
    return group if isinstance(group, xr.Dataset) else xr.Dataset()


def _aligned(given: xr.DataArray, ours: xr.DataArray) -> xr.DataArray:
    """As (chain, draw, ...), with the run's dimensions and labels in the run's order.

    Dimensions are matched by name, and any that are left in order. Only one with no labels, or
    with mere positions for labels, is taken by position.
    """
    dims, theirs = ours.dims[1:], [dim for dim in given.dims if dim not in _SAMPLE]
    remedy = "Keep the dimensions and labels of `run.model`."
    if not theirs:  # a parameter that all the stocks share
        return given.expand_dims({dim: ours.sizes[dim] for dim in dims}).transpose(*_SAMPLE, *dims)
    if len(dims) == len(theirs):
        unnamed = ([d for d in a if d not in b] for a, b in ((theirs, dims), (dims, theirs)))
        given = given.rename(dict(zip(*unnamed, strict=True))).transpose(*_SAMPLE, *dims)
    if given.shape[2:] != ours.shape[1:]:
        problem = f"'{given.name}' has the shape {given.shape[2:]}, and not {ours.shape[1:]}."
        raise InputError(problem, remedy)
    for dim in dims:
        labels, wanted = given[dim].to_numpy().tolist(), ours[dim].to_numpy().tolist()
        if set(labels) == set(wanted):
            given = given.isel({dim: [labels.index(label) for label in wanted]})
        elif set(labels) == set(range(len(wanted))):
            given = given.isel({dim: np.argsort(labels)})
        else:
            problem = f"'{given.name}' has the {dim}s {listing(labels)}, not {listing(wanted)}."
            raise InputError(problem, remedy)
    return given


def _fitted_together(run: RunOutputs) -> dict[str, list[str]]:
    """The mixture's quantities, in the sets that are replaced whole. To mix two fits' draws within
    one would break the correlations that its bands rest on."""
    mixture, reported = run.draws["mixture"].dataset, run.draws["posterior"]
    names = [str(name) for name, array in mixture.items() if array.dtype.kind not in "UO"]
    sets = {
        component: [name for name in names if name in reported[component].data_vars]
        for component in COMPONENTS
        if component in reported.children
    }
    if plan_of(run.dataset).kind == StateSpace.kind:
        of_tags = {name for part in _MOVEMENT for name in sets.get(part, [])}
        of_tags |= set(map(str, reported.children.get("tags", xr.Dataset()).data_vars))
        sets["survival"] = [name for name in names if name not in of_tags]
        del sets["recruitment"]
    return sets


def _taken(run: RunOutputs, trace: Trace) -> tuple[Draws, list[str]]:
    """The quantities that replace the run's, chain after chain, and their components."""
    posterior, constants = _group(trace, "posterior"), _group(trace, "constant_data")
    if not set(_SAMPLE) <= set(posterior.dims):
        raise InputError("these draws have no posterior by chain and draw.", _KEEP_THEM)
    mixture, taken, components = run.draws["mixture"].dataset, {}, []
    sample = {dim: posterior.sizes[dim] for dim in _SAMPLE}
    given = {name: array.expand_dims(sample) for name, array in constants.items()}
    given |= dict(posterior.items())
    for component, names in _fitted_together(run).items():
        if not any(name in posterior for name in names):
            continue
        varying = (name for name in names if (mixture[name] != mixture[name][0]).any())
        if absent := [name for name in varying if name not in given]:
            raise InputError(f"these draws lack {listing(absent)}.", _KEEP_THEM)
        components.append(component)
        for name in (name for name in names if name in given):
            values = numbered_here(_aligned(given[name], mixture[name]))
            taken[name] = values.reshape(-1, *values.shape[2:]).astype(mixture[name].dtype)
    if not taken:
        raise InputError("these draws hold nothing that is projected.", _KEEP_THEM)
    return taken, components


def _convergence(taken: Draws, trace: Trace) -> Diagnostics:
    varying = {
        k: v for k, v in taken.items() if v.dtype.kind == "f" and np.ptp(v, axis=0).min() > 0
    }
    divergences = int(np.sum(_group(trace, "sample_stats").get("diverging", 0)))
    return diagnose(varying or taken, _group(trace, "posterior").sizes["chain"], divergences)


def joined(run: RunOutputs, trace: Trace) -> tuple[GivenDraws, Record]:
    """Survival is paired with each draw's dispersal, as it is in a run."""
    dataset, fitted, record = run.dataset, run.population, Record()
    taken, components = _taken(run, trace)
    checked = _convergence(taken, trace)
    record.check(
        "given",
        checked.passes(FULL),
        f"These draws replace the run's {listing(taken, 6)}. Their R-hat is {checked.max_rhat:.3f}"
        f" at most and their ESS {checked.min_ess:.0f} at least, with {checked.divergences}"
        " divergences.",
        "Sample for longer before using these results.",
    )
    count, available = len(fitted), len(next(iter(taken.values())))
    order = np.random.default_rng(dataset.spec.seed).permutation(max(count, available))[:count]
    taken = {name: array[order % available] for name, array in taken.items()}
    stored = stored_posterior(run)
    mixture, plan = stored.mixture, stored.plan
    assert plan is not None
    if "survival" in components:
        new = plan.paired(mixture | taken, {"survival": np.full(count, "")})
    else:
        new = plan.with_movement(mixture, taken)
    size = min(checked.min_ess, stored.effective_size)
    return replace(stored, given=new, effective_size=size), record


def stored_posterior(run: RunOutputs) -> GivenDraws:
    """The draws that a saved run projected."""
    dataset = run.dataset
    medians = pd.DataFrame(dataset.spawners(dataset.years), dataset.years, dataset.stocks)
    if "trajectory" in run.tables:
        medians = run.tables["trajectory"].pivot(index="year", columns="stock", values="median")
    return GivenDraws(
        dataset,
        {},
        plan_of(dataset, run.population.movement),
        given=mixture_draws(run.draws),
        medians=medians[dataset.stocks],
        effective_size=run.tables["diagnostics"]["min_ess"].min(),
    )
