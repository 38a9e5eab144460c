"""How often the bands hold the truth, when the models are right and when they are not."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL, Dataset
from strayfit.inference.stages import fit_posterior
from strayfit.simulation.fish import observe, reference_points
from strayfit.simulation.like_run import Truths
from strayfit.simulation.replicates import Key, Rows, fit_status, study_fitter
from strayfit.simulation.synthetic import Simulation
from strayfit.simulation.world import Programme, World
from strayfit.support.records import quantiles
from strayfit.support.seeds import derive_seed

RIGHT, _CLUMPED = "right model", "clumped recoveries"
CASES = {
    RIGHT: "fitted with the curve that made the data",
    "stacked curves": "the four named curves, mixed",
    "wrong curve": "a dome fitted to saturating recruitment, or the reverse",
    _CLUMPED: "coded-wire tags only, with landings that vary in richness (log SD 0.7)",
    "noisy biomass": "undeclared errors in spawners and recruits (log SD 0.25)",
}
_PROJECTED = 400
_FOUR_CURVES = ["hockey_stick", "ricker", "ware", "beverton_holt"]


@dataclass(frozen=True)
class Coverage:
    """Truths are a fixed world, or a run's draws."""

    truths: World | Truths
    seed: int

    @property
    def dataset(self) -> Dataset:
        """Its spec gives the priors and the harvest rule."""
        return self.truths.template() if isinstance(self.truths, World) else self.truths.dataset

    @property
    def cases(self) -> list[str]:
        """Landings can be clumped only where fish move, and are caught year after year."""
        world = self.world(np.random.default_rng(self.seed))
        has_landings = world.truth.intercept is not None and not world.life_history.spawns_once
        return [case for case in CASES if has_landings or case != _CLUMPED]

    def world(self, rng: np.random.Generator) -> World:
        return self.truths if isinstance(self.truths, World) else self.truths.pick(rng)

    def __call__(self, key: Key) -> Rows:
        case, number = key
        # Every case meets the same truths, so that their differences are not the luck of the draw.
        seed = derive_seed(self.seed, "coverage", number)
        rng = np.random.default_rng(seed)
        world = _flawed(self.world(rng), case)
        dataset = Simulation(world, observe(world, rng)).read(**_hypotheses(world, case))
        fitter = study_fitter(dataset.spec, seed)
        dataset = replace(dataset, spec=fitter.spec)
        posterior = fit_posterior(dataset, fitter, compare_single=False)
        draws, rows = posterior.draws(posterior.picks(_PROJECTED)), []
        for regime in posterior.regimes:
            truth = reference_points(world.draws(), dataset, regime, 1)
            for quantity, values in reference_points(draws, dataset, regime, 1).items():
                ends = quantiles(values, [0.05, 0.25, 0.5, 0.75, 0.95]).T
                for stock, true, band in zip(
                    [*dataset.stocks, TOTAL], truth[quantity][0], ends, strict=False
                ):
                    cell = {
                        "quantity": quantity,
                        "regime": dataset.regimes[regime],
                        "stock": stock,
                        "truth": true,
                    }
                    rows.append(
                        cell | dict(zip(("q05", "q25", "q50", "q75", "q95"), band, strict=True))
                    )
        return [fit_status(posterior.fits) | row for row in rows]


def _flawed(world: World, case: str) -> World:
    if case == _CLUMPED:
        tags = None if world.tagging else world.tags or Programme(years=3)
        return world.changed(clumping=0.7, tags=tags, rates=[], strays=[])
    return world.changed(biomass_error=0.25) if case == "noisy biomass" else world


def _hypotheses(world: World, case: str) -> dict[str, object]:
    """The fullest hypothesis of each component, which holds every simpler truth."""
    families = world.by_cell(world.truth.family)
    if case == "wrong curve":
        families = np.where(np.isin(families, ["ricker", "ware"]), "hockey_stick", "ricker")
    by_stock = {
        s: dict(zip(world.regimes, families[:, j].tolist(), strict=True))
        for j, s in enumerate(world.stocks)
    }
    own = {
        "name": "curve",
        "regime": "by_stock",
        "family": str(families[0, 0]),
        "family_by_stock": by_stock,
    }
    has_pull = bool(world.distances and world.truth.share)
    curves = {"families": _FOUR_CURVES} if case == "stacked curves" else {"hypotheses": [own]}
    return {
        "dispersal": {"hypotheses": [{"name": "full", "density": "spawners", "regime": "common"}]},
        "distance": {"hypotheses": [{"name": "full", "regime": "by_stock", "pull": has_pull}]},
        "recruitment": curves,
        "questions": [],
    }


def coverage_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage over stocks and regimes. A replicate that failed outright counts as all misses.

    Bands within a replicate move together, so errors are taken between replicates. A truth beyond
    the harvest grid is counted apart, since a band that also runs off the grid holds it for free.
    """
    found = []
    for case, own in rows.groupby("case", sort=False):
        replicates = own["replicate"].unique()
        failed = own.loc[own["status"] == "error", "replicate"].unique()
        fitted = own[own["status"] != "error"]
        for quantity, cells in (
            fitted[fitted["stock"] != TOTAL].groupby("quantity", sort=False) if len(fitted) else []
        ):
            finite = cells[np.isfinite(cells["truth"])] if quantity != "capacity" else cells
            row = {
                "case": case,
                "quantity": quantity,
                "replicates": len(replicates),
                "bands": len(finite),
                "beyond_grid": len(cells) - len(finite),
            }
            for name, low, high in (("50", "q25", "q75"), ("90", "q05", "q95")):
                held = (
                    finite["truth"]
                    .between(finite[low], finite[high])
                    .groupby(finite["replicate"])
                    .mean()
                )
                held = held.reindex([*held.index, *failed], fill_value=0.0)
                row |= {f"coverage_{name}": held.mean(), f"mcse_{name}": held.sem()}
            row["truth_below_band"] = (finite["truth"] < finite["q05"]).mean()
            row["median_error"] = (
                finite["q50"] / finite["truth"].replace([0, np.inf], np.nan)
            ).median() - 1
            found.append(row)
    return pd.DataFrame(found)
