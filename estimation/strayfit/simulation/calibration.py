"""Simulation-based calibration (Talts et al. 2018): draw from the prior, simulate, refit, rank.

If a model and its sampler are right, the truth's rank among the posterior draws is uniform.
Covariates (spawners, harvest, distances) stay as they are in the data set that gives the design.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.posterior import bare
from strayfit.models.base import STANDARD, Arrays, Candidate, Model, subset
from strayfit.models.dispersal import DispersalRates
from strayfit.models.distance import StrayCounts
from strayfit.models.population import Population
from strayfit.models.population.forward import FISHED_OUT, simulated
from strayfit.models.recruitment import Recruitment
from strayfit.models.registry import ADD_ONS
from strayfit.models.tags import TagRecoveries
from strayfit.plans.mass_balance.survival import NetSurvival
from strayfit.simulation import fish
from strayfit.simulation.replicates import Key, Rows, fit_status, study_fitter
from strayfit.simulation.world import Programme
from strayfit.spec.hypotheses import Kind
from strayfit.support.arrays import Draws
from strayfit.support.records import grid
from strayfit.support.seeds import derive_seed

RANKS = 100
FAMILY_LEVEL = 0.01
_LIGHT_CATCH = 0.03
# From a design, a replicate's number and a generator: the model of new data, and the truth.
Case = Callable[[Dataset, int, np.random.Generator], tuple[Model, Arrays]]


def _from_prior(model: Model, rng: np.random.Generator) -> tuple[Arrays, Draws]:
    values = model.prior_draws(1, rng)
    return values, {k: v for part in model.describe(values).values() for k, v in bare(part).items()}


def _turn(hypotheses: list[Kind], number: int) -> Kind:
    """Replicates take the spec's hypotheses in turn."""
    return hypotheses[number % len(hypotheses)]


def dispersal_case(design: Dataset, number: int, rng: np.random.Generator) -> tuple[Model, Arrays]:
    """A model of rates with simulated data, and the values behind them."""
    hypothesis = _turn(design.spec.dispersal.hypotheses, number)
    values, truth = _from_prior(DispersalRates(design, hypothesis), rng)
    rates = fish.rate_table(truth, design, design.rates, rng)
    return DispersalRates(design.with_tables(dispersal_rates=rates), hypothesis), values


def distance_case(design: Dataset, number: int, rng: np.random.Generator) -> tuple[Model, Arrays]:
    """A model of strays with simulated data, and the values behind them."""
    hypothesis = _turn(design.spec.distance.hypotheses, number)
    values, truth = _from_prior(StrayCounts(design, hypothesis), rng)
    totals = design.tables["strays"].groupby(["source", "first_year", "last_year"])["count"].sum()
    strays = fish.stray_table(truth, design, [(*key, n) for key, n in totals.items()], rng)
    return StrayCounts(design.with_tables(strays=strays), hypothesis), values


def tags_case(design: Dataset, number: int, rng: np.random.Generator) -> tuple[Model, Arrays]:
    """A model of recoveries with simulated data, and the values behind them."""
    hypotheses = (
        _turn(design.spec.dispersal.hypotheses, number),
        _turn(design.spec.distance.hypotheses, number // 4),
    )
    years = design.years
    history = fish.TrueHistory(
        years, design.grid("spawners", years), design.harvest_rates(years), np.empty(0)
    )
    programme = Programme(years=3, released=1000)
    design = design.without("strays", "dispersal_rates")
    design = design.with_spec(
        tags={
            "returns": "yearly",
            "loss_by_area": False,  # as in the simulator of schools
            "movement_varies": False,
            "last_year": int(years[-1]),
            "max_years_at_large": programme.span,
        }
    )

    def tagged(truth: Draws, programme: Programme) -> Model:
        return TagRecoveries(
            design.with_tables(**fish.tag_tables(truth, design, history, programme, rng)),
            *hypotheses,
        )

    # The prior needs a model, and a model needs some tags: any will do.
    zeros = np.zeros((1, len(design.regimes), len(design.stocks)))
    anywhere = {"share": 1 - np.eye(len(design.stocks))[None], "intercept": zeros, "slope": zeros}
    anywhere |= {"ceiling": np.zeros(1), "linear": np.zeros(1, bool)}
    values, truth = _from_prior(tagged(anywhere, programme), rng)
    drawn = {
        name: truth[name][0].squeeze().tolist()
        for name in ("detection", "tag_survival", "overdispersion")
    }
    return tagged(truth, programme.model_copy(update=drawn)), values


def recruitment_case(
    design: Dataset, number: int, rng: np.random.Generator
) -> tuple[Model, Arrays]:
    """A model of recruits with simulated data, and the values behind them."""
    hypothesis = _turn(design.spec.recruitment.hypotheses, number)
    model = Recruitment(design, hypothesis)
    values, truth = _from_prior(model, rng)
    years, lag = model.years, design.spec.life_history.recruit_lag
    own = np.broadcast_to(truth["recruit_noise"], model.spawners.shape)
    recruits = fish.mean_recruits(truth, design.regime_index(years), model.spawners)
    recruits = recruits * fish.lognormal_errors(
        own, truth["recruit_year_effect"][0], truth["recruit_autocorrelation"][0], rng
    )
    new = grid(year=years + lag, stock=design.stocks).assign(recruits=recruits.ravel())
    biomass = design.tables["biomass"].drop(columns="recruits").merge(new, how="left")
    scales = model.spawner_scale, model.recruit_scale
    return Recruitment(design.with_tables(biomass=biomass), hypothesis, scales), values


def survival_case(design: Dataset, number: int, rng: np.random.Generator) -> tuple[Model, Arrays]:
    """With a steady initial biomass, where the model is exact; coverage tests a changing one."""
    hypothesis, years = _turn(design.spec.survival.hypotheses, number), design.years
    initial = np.ones((len(years), len(design.stocks)))
    values, truth = _from_prior(NetSurvival(design, hypothesis, years, initial, initial), rng)
    regimes, scale = (
        design.regime_index(years),
        truth["survival_noise"][0, :, :1] / truth["survival_noise"][0, 0, 0],
    )
    own = np.broadcast_to(truth["survival_noise"][0, 0], initial.shape)
    noise = fish.persistent_noise(
        own, truth["survival_year_effect"][0, 0], truth["survival_autocorrelation"][0], rng
    )
    final = np.exp(truth["net_survival"][0, regimes]) + noise * scale[regimes]
    return NetSurvival(design, hypothesis, years, initial, final), values


def population_case(design: Dataset, number: int, rng: np.random.Generator) -> tuple[Model, Arrays]:
    """With a light catch that is fixed in advance. A history that it would empty is drawn again,
    which the likelihood allows for. The other studies test the model against separate simulators.
    """
    biomass = design.tables["biomass"]
    light = _LIGHT_CATCH * biomass.groupby("stock")["spawners"].transform("mean")
    design = design.with_tables(biomass=biomass.assign(catch=light))
    design = design.with_spec(population={"catch_follows_stock": False})
    hypotheses = (
        _turn(design.spec.recruitment.hypotheses, number),
        _turn(design.spec.survival.hypotheses, number),
    )
    model = Population(design, *hypotheses, None)
    while True:
        values = model.prior_draws(1, rng)
        spawners, recruits = simulated(model, values, rng)
        if spawners.min() > np.log(2 * FISHED_OUT):
            break
    model.observe(model.observed_logs(values, spawners, recruits, rng)[0])
    return model, values


def states_case(design: Dataset, number: int, rng: np.random.Generator) -> tuple[Model, Arrays]:
    """The population with latent states: under an assessment with a fitted error, or an index."""
    if number // len(design.spec.recruitment.hypotheses) % 2:
        biomass = design.tables["biomass"]
        index = biomass[["stock", "year"]].assign(
            index=biomass["spawners"], cv=0.2, survey="survey"
        )
        observed = {"observe": ["index"], "catchability": {"survey": 1.0}}
        design = design.with_tables(index=index).with_spec(population=observed)
    else:
        design = design.with_spec(population={"fit_assessment_error": True})
    return population_case(design, number, rng)


CASES: dict[str, Case] = {
    "dispersal": dispersal_case,
    "distance": distance_case,
    "tags": tags_case,
    "recruitment": recruitment_case,
    "survival": survival_case,
    "population": population_case,
    "latent states": states_case,
    **{add_on.name: add_on.calibration_case for add_on in ADD_ONS},
}


@dataclass(frozen=True)
class Calibration:
    design: Dataset
    seed: int
    cases: dict[str, Case]

    def __call__(self, key: Key) -> Rows:
        seed = derive_seed(self.seed, "calibration", key)
        rng = np.random.default_rng(seed)
        model, truth = self.cases[key[0]](self.design, key[1], rng)
        fit = study_fitter(self.design.spec, seed)(Candidate(model, {model.name: ""}), scored=False)
        draws = len(next(iter(fit.values.values())))
        thinned = subset(fit.values, np.linspace(0, draws - 1, RANKS - 1).astype(int))
        pairs = {
            p.name: (thinned[p.name].reshape(RANKS - 1, -1)[:, 0], truth[p.name].flat[0])
            for p in model.parameters
            if p.prior is not STANDARD
        }
        # Ranking the likelihood itself catches a fit that ignores its data (Modrak et al. 2023).
        # Latent states are sampled in coordinates that depend on the data, so theirs cannot be.
        if not model.has_states:
            drawn, true = (model.pointwise(each).sum(axis=1) for each in (thinned, truth))
            pairs["log_likelihood"] = drawn, true[0]
        return [
            {**fit_status([fit]), "quantity": name, "rank": int((drawn < true).sum())}
            for name, (drawn, true) in pairs.items()
        ]


def uniformity(rows: pd.DataFrame) -> pd.DataFrame:
    """For each model and quantity, the chance of ranks this far from uniform, and the verdict.

    Kolmogorov-Smirnov tests of the ranks (bias) and of their distance from the middle (width),
    Bonferroni-corrected within the model.
    """
    from scipy.stats import kstest

    found = []
    for (model, quantity), ranks in rows.dropna(subset="rank").groupby(
        ["case", "quantity"], sort=False
    )["rank"]:
        places = (ranks.to_numpy() + 0.5) / RANKS
        chance = 2 * min(
            kstest(values, "uniform").pvalue for values in (places, np.abs(2 * places - 1))
        )
        found.append((model, quantity, len(ranks), min(chance, 1.0)))
    table = pd.DataFrame(found, columns=["model", "quantity", "replicates", "p_value"])
    return table.assign(
        uniform=table["p_value"]
        > FAMILY_LEVEL / table.groupby("model")["quantity"].transform("size")
    )
