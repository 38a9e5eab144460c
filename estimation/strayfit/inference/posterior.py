"""All the fits of an analysis, and the mixture of their draws that is projected."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.changes import Comparison, Rivals
from strayfit.inference.comparison import weight_errors
from strayfit.inference.fitting import Fit
from strayfit.inference.scoring import Score
from strayfit.models.base import Described, Quantity
from strayfit.movement import Movement
from strayfit.plans.base import Plan
from strayfit.projection.fitted import FittedPopulation
from strayfit.support.arrays import Draws
from strayfit.support.records import Coordinate, band, median_error, quantiles
from strayfit.support.seeds import derive_seed

_NO_ERROR = 1e-4
Weights = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Stage:
    """Fits to the same observations, with their weights."""

    fits: list[Fit]
    weights: np.ndarray

    @cached_property
    def weight_errors(self) -> np.ndarray:
        weighed = [bool(fit.score) and fit.is_projected for fit in self.fits]
        scores = [fit.score for fit in self.fits if fit.score and fit.is_projected]
        errors = np.zeros(len(self.fits))
        if len(scores) > 1:
            errors[weighed] = weight_errors(scores)
        return errors

    @property
    def best(self) -> Fit:
        """The fit with the most weight."""
        return self.fits[int(self.weights.argmax())]

    def pick(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Which fit each mixture draw comes from, in proportion, and which of its draws."""
        which = np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)
        available = len(next(iter(self.fits[0].values.values())))
        evenly_spaced = np.arange(count) * available // count
        return rng.permutation(which), rng.permutation(evenly_spaced)

    def gather(self, which: np.ndarray, draw: np.ndarray, paths: bool = False) -> Described:
        """The quantities that all the fits share, or their paths in time, for the chosen draws."""
        merged = [
            {
                name: item
                for key, part in fit.described.items()
                if (key == "paths") == paths
                for name, item in part.items()
            }
            for fit in self.fits
        ]
        shared: Described = {}
        for name, (dims, first) in merged[0].items():
            if not name.startswith(("effect_", "paper_")) and all(
                name in other for other in merged
            ):
                values = np.empty((len(draw), *first.shape[1:]), first.dtype)
                for number, described in enumerate(merged):
                    values[which == number] = described[name].draws[draw[which == number]]
                shared[name] = Quantity(dims, values)
        return shared


Picks = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Posterior:
    """`plan` is how the yearly series were fitted, once they have been.

    The rest serve only to answer questions. `rivals` has the hypotheses of recruitment and survival
    by component, weighed on the `comparison`. `freed` has, for each that alters a part of the
    curve, the fit that frees those parts.
    """

    dataset: Dataset
    stages: dict[str, Stage]
    plan: Plan | None = None
    comparison_fit: Fit | None = None
    comparison: Comparison | None = None
    rivals: dict[str, Rivals] = field(default_factory=dict)
    freed: dict[str, Fit] = field(default_factory=dict)

    @property
    def weights(self) -> Weights:
        return {
            name: {fit.label: w for fit, w in zip(stage.fits, stage.weights, strict=True)}
            for name, stage in self.stages.items()
        }

    @property
    def fits(self) -> list[Fit]:
        return [fit for stage in self.stages.values() for fit in stage.fits]

    @property
    def fits_aside(self) -> list[Fit]:
        """Those that have no part in the bands."""
        each = (self.comparison_fit, *self.freed.values())
        return list({id(fit): fit for fit in each if fit}.values())

    def scores(self, component: str) -> dict[str, Score]:
        """By hypothesis, of the fits that were scored against each other."""
        return {name: fit.score for name, fit in self.by_hypothesis(component).items() if fit.score}

    @property
    def leading(self) -> "Posterior":
        """With one fit of each model of the series, for checks that must refit many times.

        It is the spec's first with half the best's weight. Among those, the seed picks the best.
        """
        stages = dict(self.stages)
        for name, stage in self.stages.items():
            if stage.best.model.components:
                first = np.argmax(stage.weights >= stage.weights.max() / 2)
                stages[name] = Stage(stage.fits, np.eye(len(stage.fits))[first])
        return replace(self, stages=stages)

    @property
    def tags_alone(self) -> "Posterior":
        moving = {"dispersal", "distance", "tags"}
        return Posterior(self.dataset, {k: v for k, v in self.stages.items() if k in moving})

    def monte_carlo_error(self, values: np.ndarray) -> np.ndarray:
        """Of the median of the mixture's `values`, or of their mean if they are true or false.

        It takes the worst fit's effective sample size, and adds the error of the weights.
        """
        ess = min(len(values), *(fit.diagnostics.min_ess for fit in self.fits))

        def centre(draws: np.ndarray) -> np.ndarray:
            return draws.mean(axis=0) if draws.dtype == bool else quantiles(draws, [0.5])[0]

        whole = centre(values)
        variance = (
            (whole * (1 - whole) + 1 / ess) / ess
            if values.dtype == bool
            else median_error(values, ess) ** 2
        )
        with np.errstate(invalid="ignore"):
            for name, (picked, _) in self.picks().items():
                which, errors = picked[: len(values)], self.stages[name].weight_errors
                for number in np.intersect1d(which, np.flatnonzero(errors > _NO_ERROR)):
                    pull = centre(values[which == number]) - whole
                    variance = (
                        variance + np.nan_to_num(errors[number] * pull, posinf=0, neginf=0) ** 2
                    )
        return np.sqrt(variance)

    def band(self, values: np.ndarray, **coordinates: Coordinate) -> pd.DataFrame:
        return band(values, **coordinates).assign(mcse=self.monte_carlo_error(values).ravel())

    @cached_property
    def regimes(self) -> list[int]:
        """The regimes that can be projected."""
        return self.plan.regimes if self.plan else []

    def stage_of(self, component: str) -> str | None:
        return next((name for name, s in self.stages.items() if component in s.fits[0].names), None)

    def by_hypothesis(self, component: str) -> dict[str, Fit]:
        """One fit for each hypothesis. In joint fits, the other component is held at its best."""
        if (name := self.stage_of(component)) is None:
            return {}
        fits, best = self.stages[name].fits, self.stages[name].best
        if best.score:
            best = max(fits, key=lambda fit: fit.score.elpd.sum() if fit.score else 0)

        def beside(held: Fit) -> dict[str, Fit]:
            others = {key: value for key, value in held.names.items() if key != component}
            return {f.names[component]: f for f in fits if others.items() <= f.names.items()}

        # Not every pair is fitted to tags, so the best may have stood beside only some.
        return max(map(beside, [best, *fits]), key=len)

    def picks(self, count: int | None = None, salt: object = None) -> Picks:
        """Each stage draws from its own seed, so changing one leaves the others' picks alone."""
        spec = self.dataset.spec
        count = count or spec.sampler.projected_draws
        return {
            name: stage.pick(count, np.random.default_rng(derive_seed(spec.seed, name, salt)))
            for name, stage in self.stages.items()
        }

    def gather(self, picks: Picks) -> Described:
        """The picked draws of every stage, with net survival not yet paired to dispersal."""
        return {
            name: item
            for stage, (which, draw) in picks.items()
            for name, item in self.stages[stage].gather(which, draw).items()
        }

    def paired(self, draws: Draws, picks: Picks) -> Draws:
        """Move each draw's net survival so that it balances the series under its own dispersal."""
        if self.plan is None:
            return draws
        hypotheses = {
            name: np.array([fit.label for fit in self.stages[name].fits])[which]
            for name, (which, _) in picks.items()
        }
        return self.plan.paired(draws, hypotheses)

    def draws(self, picks: Picks) -> Draws:
        return self.paired(bare(self.gather(picks)), picks)

    @cached_property
    def mixture(self) -> Draws:
        """The draws behind the headline results."""
        return self.draws(self.picks())

    @cached_property
    def movement(self) -> Movement | None:
        """The mixture's dispersal, or None if the stocks are closed."""
        return Movement.of(self.mixture, self.dataset)

    def population_of(self, draws: Draws) -> FittedPopulation:
        """From paired draws, where there are `regimes` to project."""
        assert self.plan is not None
        return self.plan.fitted(draws)

    @cached_property
    def population(self) -> FittedPopulation:
        """The mixture, in the projector's terms."""
        return self.population_of(self.mixture)

    @cached_property
    def paths(self) -> Draws:
        """The mixture's spawners and recruits as (draw, year, stock), if they were fitted."""
        found: Described = {}
        for name, picked in self.picks().items():
            found |= self.stages[name].gather(*picked, paths=True)
        return bare(found)

    @cached_property
    def spawners(self) -> pd.DataFrame:
        """By year and stock: the fitted medians, or else the spawners as given."""
        dataset = self.dataset
        if self.paths:
            medians = np.median(self.paths["spawners"], axis=0).astype(float)
            return pd.DataFrame(medians, dataset.fitted_years, dataset.stocks)
        return pd.DataFrame(dataset.spawners(dataset.years), dataset.years, dataset.stocks)

    def only(self, component: str, hypothesis: str) -> "Posterior":
        """The same analysis with all of one component's weight on one hypothesis."""
        name = self.stage_of(component)
        assert name is not None
        stage, chosen = self.stages[name], self.by_hypothesis(component)[hypothesis]
        weights = np.array([float(fit is chosen) for fit in stage.fits])
        return replace(self, stages={**self.stages, name: Stage(stage.fits, weights)})


def bare(described: Described) -> Draws:
    """The draws by name, without their dimensions."""
    return {name: values for name, (_, values) in described.items()}
