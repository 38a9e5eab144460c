"""All that ArviZ needs of one fit, as the groups that it expects."""

import json

import numpy as np
import xarray as xr

from strayfit.inference.fitting import Fit
from strayfit.models.base import Described, Quantity, quantities_of, subset, unit_labels
from strayfit.support.seeds import derive_seed

# Replicated data are kept for this many draws a chain, and no array holds more than so many cells.
_REPLICATED, _MOST_CELLS = 50, 2_000_000


def _by_chain(draws: np.ndarray, chains: int) -> np.ndarray:
    """Thinned if it is very large. Single precision is ample for plots and diagnostics."""
    shaped = draws[: len(draws) // chains * chains].reshape(chains, -1, *draws.shape[1:])
    shaped = shaped[:, :: -(-draws.size // _MOST_CELLS)] if draws.ndim == 2 else shaped
    return shaped.astype(np.float32) if shaped.dtype.kind == "f" else shaped


def _quantities(fit: Fit) -> tuple[Described, dict[str, object]]:
    """Those that vary, and the values of those that do not. Only the mixture keeps paths."""
    found = quantities_of({name: part for name, part in fit.described.items() if name != "paths"})
    varying = {name: own for name, own in found.items() if (own.draws != own.draws[:1]).any()}
    return varying, {name: found[name].draws[0].tolist() for name in found if name not in varying}


def _posterior(fit: Fit, varying: Described, chains: int) -> xr.Dataset:
    """The parameters, less the yearly standard normals, and the reported quantities that vary."""
    labels, found = fit.model.coordinates, dict(varying)
    for p in fit.model.parameters:
        if not p.yearly:
            found[p.name] = Quantity(p.dimensions, fit.values[p.name])
    arrays = {
        name: (("chain", "draw", *dims), draws.reshape(chains, -1, *draws.shape[1:]).astype("f4"))
        for name, (dims, draws) in found.items()
    }
    used = {dim for dims, _ in found.values() for dim in dims}
    return xr.Dataset(arrays, {dim: list(labels[dim]) for dim in labels if dim in used})


def _predictive(fit: Fit, chains: int, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    """The replicated data, and the data."""
    count, rng = len(next(iter(fit.values.values()))), np.random.default_rng(seed)
    chosen = np.linspace(0, count - 1, chains * min(_REPLICATED, count // chains)).astype(int)
    batches = [fit.model.replicate(b, rng) for b in fit.model.batches(subset(fit.values, chosen))]
    replicated, observed, labels = {}, {}, dict[str, list[str]]()
    for kind, first in batches[0].items():
        dim, rows = f"{kind}_row", first.observations
        draws = np.concatenate([batch[kind].draws for batch in batches]).clip(max=1e30)
        replicated[kind] = ("chain", "draw", dim), _by_chain(draws.astype(float), chains)
        observed[kind] = dim, rows["observed"].to_numpy(float)
        labels[dim] = unit_labels(rows)
    return xr.Dataset(replicated, labels), xr.Dataset(observed, labels)


def fit_tree(fit: Fit, chains: int, seed: int) -> xr.DataTree:
    """What ArviZ needs of a fit."""
    units = {"unit": unit_labels(fit.model.units)}
    statistics = {
        name: (
            ("chain", "draw"),
            draws.reshape(chains, -1).astype("i4" if draws.dtype.kind == "u" else draws.dtype),
        )
        for name, draws in fit.statistics.items()
    }
    replicated, observed = _predictive(fit, chains, derive_seed(seed, "replicated", fit.label))
    varying, constants = _quantities(fit)
    about = {"hypotheses": json.dumps(fit.names), "constants": json.dumps(constants)}
    groups = {
        "/": xr.Dataset(attrs={"model": fit.model.name, **about}),
        "posterior": _posterior(fit, varying, chains),
        "sample_stats": xr.Dataset(statistics),
        "posterior_predictive": replicated,
        "observed_data": observed,
    }
    if not fit.model.has_states:  # a draw's states know the year that would be left out
        pointwise = ("chain", "draw", "unit"), _by_chain(fit.log_likelihood, chains)
        groups["log_likelihood"] = xr.Dataset({fit.model.name: pointwise}, units)
    return xr.DataTree.from_dict(groups)
