"""Draws as labelled arrays, as users and posterior.nc hold them."""

import json

import numpy as np
import xarray as xr

from strayfit.curves import custom_curves, family_names
from strayfit.inference.changes import Comparison
from strayfit.inference.diagnostics import FULL, QUICK
from strayfit.inference.posterior import Posterior
from strayfit.models.base import Described, Quantity
from strayfit.projection.equilibrium import OUTCOMES
from strayfit.spec.hypotheses import FAMILIES
from strayfit.summaries.fits.fingerprint import FINGERPRINT, Fingerprint
from strayfit.summaries.fits.fit_record import fit_tree
from strayfit.summaries.fits.fitted import Reported, coordinates
from strayfit.summaries.fits.kept_comparison import comparison_tree, stored_processes
from strayfit.support.arrays import Draws
from strayfit.support.errors import InputError

# A user's curve is known again by its values at these loads and shapes.
_LOADS, _SHAPES = np.meshgrid([0.01, 0.3, 1.0, 2.0, 5.0, 20.0], [0.5, 1.0, 2.0])


def _curve_values(name: str) -> list[float]:
    return np.ravel(custom_curves[name](_LOADS, _SHAPES, np)).tolist()


def _meaning_of_codes(name: str) -> dict[str, str]:
    """The attributes of a quantity whose values stand for names."""
    if name == "outcome":
        return {"codes": ", ".join(OUTCOMES)}
    if name == "family":
        curves = {each: _curve_values(each) for each in custom_curves}
        return {"codes": ", ".join(family_names()), "curves": json.dumps(curves)}
    return {}


def numbered_here(array: xr.DataArray) -> np.ndarray:
    """A quantity's values. Codes of curves become this program's, which may have registered its
    own curves in another order, or not at all."""
    values = array.to_numpy()
    if array.name != "family" or "codes" not in array.attrs:
        return values
    curves, known = json.loads(array.attrs.get("curves", "{}")), family_names()
    names = [*FAMILIES, *curves] if curves else array.attrs["codes"].split(", ")
    remedy = "Use the run from Python, after the strayfit.register_curve that it was fitted with."
    for name in (names[code] for code in np.unique(values)):
        if name not in known:
            raise InputError(f"this run's curve '{name}' is not registered here.", remedy)
        if name in curves and not np.allclose(curves[name], _curve_values(name), atol=0):
            raise InputError(f"the curve '{name}' is not the one that this run fitted.", remedy)
    codes = [known.index(name) if name in known else -1 for name in names]
    return np.array(codes, values.dtype)[values]


def _labelled(
    described: Described, leading: dict[str, int], labels: dict[str, list[str]]
) -> xr.Dataset:
    arrays = {}
    for name, (dims, draws) in described.items():
        attrs = _meaning_of_codes(name)
        shaped = draws.reshape(*leading.values(), *draws.shape[1:])
        arrays[name] = ((*leading, *dims), shaped.astype(np.int8) if attrs else shaped, attrs)
    used = {dim: labels[dim] for dims, _ in described.values() for dim in dims if dim in labels}
    return xr.Dataset(arrays, coords=used)


def draw_tree(posterior: Posterior, fits: list[Reported], projected: Described) -> xr.DataTree:
    """All the draws that posterior.nc keeps."""
    dataset = posterior.dataset
    labels, groups = coordinates(dataset), {}
    leading = {"chain": dataset.spec.sampler.chains, "draw": -1}
    for component in dict.fromkeys(entry.component for entry in fits):
        own = {
            name: _labelled(described, leading, labels)
            for c, name, _, described in fits
            if c == component
        }
        # A quantity that a hypothesis lacks is NaN for it.
        stacked = xr.concat(list(own.values()), "hypothesis", data_vars="all", join="outer")
        groups[f"posterior/{component}"] = stacked.assign_coords(hypothesis=list(own))
    if posterior.stages:
        picks = posterior.picks()
        mixture = {
            k: Quantity(dims, posterior.mixture[k])
            for k, (dims, _) in posterior.gather(picks).items()
        }
        groups["mixture"] = _labelled(mixture, {"draw": -1}, labels)
        for stage, (which, _) in picks.items():
            fits_of = posterior.stages[stage].fits
            names = {stage: [fit.label for fit in fits_of]}
            names |= {key: [fit.names[key] for fit in fits_of] for key in fits_of[0].names}
            for key, each in names.items():
                groups["mixture"][f"{key}_hypothesis"] = ("draw", np.array(each, object)[which])
    if posterior.paths:
        spawners: Described = {"spawners": Quantity(("year", "stock"), posterior.paths["spawners"])}
        years = {"year": dataset.fitted_years.tolist()}
        groups["trajectory"] = _labelled(spawners, {"draw": -1}, labels | years)
    if projected:
        regimes = {"regime": [dataset.regimes[r] for r in posterior.regimes]}
        groups["projection"] = _labelled(projected, {"draw": -1}, labels | regimes)
    tree = xr.DataTree.from_dict(groups)
    kept = {id(each.fit): each.fit for each in fits if each.component in each.fit.names}
    limits = QUICK if dataset.spec.quick else FULL
    kept |= {id(fit): fit for fit in posterior.fits if not fit.diagnostics.passes(limits)}
    chains, seed = dataset.spec.sampler.chains, dataset.spec.seed
    for number, fit in enumerate(kept.values(), 1):
        node = fit_tree(fit, chains, seed)
        node.attrs[FINGERPRINT] = Fingerprint.of(fit).to_json()
        tree[f"fits/fit_{number}"] = node
    for number, fit in enumerate(posterior.fits_aside, 1):
        if not fit.diagnostics.passes(limits):  # kept for the report's trace plots
            tree[f"rivals/fit_{number}"] = fit_tree(fit, chains, seed)
    if comparison := posterior.comparison:
        population = {
            name: Quantity(tuple(f"{name}_axis_{k}" for k in range(1, draws.ndim)), draws)
            for name, draws in comparison.population.items()
        }
        tree["comparison"] = comparison_tree(comparison, _labelled(population, {"draw": -1}, {}))
    return tree


def _mixture(draws: xr.DataTree) -> xr.DataTree:
    return draws.children["mixture"] if "mixture" in draws.children else xr.DataTree()


def mixture_draws(draws: xr.DataTree) -> Draws:
    """The draws that a run projected; none if it fitted only add-ons."""
    return {str(name): numbered_here(array) for name, array in _mixture(draws).data_vars.items()}


def mixture_size(draws: xr.DataTree) -> int:
    """How many of those there are."""
    return _mixture(draws).sizes.get("draw", 0)


def stored_comparison(draws: xr.DataTree) -> Comparison | None:
    """What the run kept for further questions, if it compared hypotheses of the series."""
    if (tree := draws.children.get("comparison")) is None:
        return None
    population = {str(k): numbered_here(array) for k, array in tree["population"].data_vars.items()}
    return Comparison(stored_processes(tree), population, bool(tree.attrs["converged"]))


def stored_fits(draws: xr.DataTree) -> list[tuple[dict[str, str], xr.DataTree]]:
    """Each kept fit's hypotheses by component, and its groups. Format 1 kept none."""
    fits = draws["fits"].children.values() if "fits" in draws.children else []
    return [(json.loads(node.attrs["hypotheses"]), node) for node in fits]


def sampled_values(draws: xr.DataTree) -> dict[str, Draws]:
    """Each kept fit's posterior, chain after chain, by its label."""
    return {
        " / ".join(names.values()): {
            str(name): array.to_numpy().astype(float).reshape(-1, *array.shape[2:])
            for name, array in node["posterior"].data_vars.items()
        }
        for names, node in stored_fits(draws)
    }
