"""One fit of a saved run, as ArviZ takes it."""

import json
import warnings
from typing import TYPE_CHECKING

import xarray as xr

from strayfit.inference.backends import import_nutpie
from strayfit.results.pymc_view import choose
from strayfit.summaries.fits.draws import stored_fits
from strayfit.summaries.outputs import RunOutputs

if TYPE_CHECKING:
    from arviz import InferenceData


def _constants(run: RunOutputs, fit: xr.DataTree) -> xr.Dataset:
    """The projected quantities that are the same in all of a fit's draws, labelled as the run's."""
    if "mixture" not in run.draws.children:
        return xr.Dataset()
    one_draw = run.draws["mixture"].dataset.isel(draw=0)
    constants = json.loads(fit.attrs.get("constants", "{}"))
    return xr.Dataset(
        {name: one_draw[name].copy(data=constants[name]) for name in constants if name in one_draw}
    )


def to_arviz(
    run: RunOutputs, component: str, hypothesis: str | None
) -> "InferenceData | xr.DataTree":
    """One fit's draws, as the installed ArviZ takes them."""
    import_nutpie()
    import arviz

    reported, stored = run.draws["posterior"], stored_fits(run.draws)
    every = [names for names, _ in stored] or [
        {name: str(each)}
        for name in reported.children
        for each in reported[name].to_dataset()["hypothesis"].to_numpy()
    ]
    names = choose(every, component, hypothesis, run.tables.get("hypotheses"))
    groups = {"posterior": xr.Dataset()}
    if stored:
        node = next(node for own, node in stored if own == names)
        groups = {name: child.to_dataset() for name, child in node.children.items()}
        if constants := _constants(run, node):
            groups["constant_data"] = constants
    else:
        warnings.warn(
            "This run has format 1, which kept only the reported quantities: no sampled parameters,"
            " sample statistics, log likelihood, posterior predictive or observed data. Run its"
            " spec again for those.",
            stacklevel=3,
        )
        own = reported[component].to_dataset().sel(hypothesis=names[component], drop=True)
        varying = [
            name for name, draws in own.items() if float(draws.std(("chain", "draw")).max()) > 0
        ]
        groups["posterior"] = own[varying]
    for name, group in groups.items():
        numbered = {dim: range(group.sizes[dim]) for dim in ("chain", "draw") if dim in group.dims}
        groups[name] = group.assign_coords(numbered)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[arg-type]
    return xr.DataTree.from_dict(groups)
