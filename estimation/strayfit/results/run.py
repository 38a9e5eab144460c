"""A finished run."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from strayfit.results.storage import read_posterior
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.arguments import as_path, wrong_kind

if TYPE_CHECKING:
    import pymc as pm
    from arviz import InferenceData
    from matplotlib.figure import Figure
    from pytensor.tensor import TensorVariable
    from xarray import DataTree


class Run(RunOutputs):
    """The result of `strayfit.run` or `strayfit.load`. See `RunOutputs` for what it holds."""

    def save(self, folder: str | Path) -> Path:
        """Write the report, posterior.nc, tables and figures, and return the report's path."""
        from strayfit.results.folders import write_run

        return write_run(self, as_path(folder, "folder"))

    def plot(self, name: str) -> "Figure":
        """The report's figure of that name, such as "trajectory", "capacity" or "map"."""
        from strayfit.reporting.pages import figure

        return figure(self, name)

    def _repr_html_(self) -> str:
        from strayfit.reporting.terminal import first_screen_html

        return first_screen_html(self)

    def model(
        self,
        component: str,
        hypothesis: str | None = None,
        priors: dict[str, "TensorVariable"] | None = None,
    ) -> "pm.Model":
        """The PyMC model that was sampled, for the best-weighted hypothesis by default.

        `priors` replaces parameters' priors, by name, with distributions made by `.dist()`.
        """
        from strayfit.results.pymc_view import fitted_model, for_users

        return for_users(fitted_model(self, component, hypothesis), priors)

    def to_arviz(self, component: str, hypothesis: str | None = None) -> "InferenceData | DataTree":
        """That model's draws, as the installed ArviZ takes them."""
        from strayfit.results.arviz_view import to_arviz

        return to_arviz(self, component, hypothesis)


def load(path: str | Path) -> Run:
    """Open a saved run, given its folder or its posterior.nc."""
    return open_run(path, "path")


def open_run(run: str | Path | Run, name: str = "run") -> Run:
    """The run that an argument of this name stands for. Every command opens its run here."""
    if isinstance(run, Run):
        return run
    if not isinstance(run, str | os.PathLike):
        raise wrong_kind(name, run, "a run, its folder or its posterior.nc")
    return Run(**vars(read_posterior(as_path(run, name))))
