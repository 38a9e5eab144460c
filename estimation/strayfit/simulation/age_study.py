"""Whether capacity, its changes, the outlook and the advice hold for age-structured stocks."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.inference.meaningful import supported
from strayfit.inference.stages import fit_posterior
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.life_history import with_ages
from strayfit.management.advice import long_run_rate
from strayfit.management.evaluation import Evaluation
from strayfit.management.policy import Policy
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.resilience import with_total
from strayfit.simulation import age_histories
from strayfit.simulation.age_futures import TrueFutures
from strayfit.simulation.age_histories import STOCKS, AgeHistory, Setting
from strayfit.simulation.replicates import Key, Row, Rows, fit_status, study_fitter
from strayfit.spec import Spec
from strayfit.support.records import quantiles
from strayfit.support.seeds import derive_seed


@dataclass(frozen=True)
class Case:
    description: str
    change: float = 1.0
    surveyed: bool = False
    weighed: bool = False
    varied: bool = False


STEADY = "ages"
CASES = {
    STEADY: Case("capacity never changes"),
    "ages, halved": Case("weaker year classes halve capacity", change=0.5),
    "ages, index only": Case(
        "no change, seen by a survey, with M and the age at maturity", surveyed=True
    ),
    "ages, index and weights": Case(
        "no change, seen by a survey, with weights and M", surveyed=True, weighed=True
    ),
    "ages, varied": Case("no change, in fish of every steepness and curve", varied=True),
    "ages, varied, index": Case("the same, seen by a survey", surveyed=True, varied=True),
}
_SAMPLER = {"draws": 200, "tune": 120, "max_refits": 0, "lengthen": 4, "target_accept": 0.85}
_RATES = (0.05, 0.15, 0.3, 0.45)
_YEARS_AHEAD = (5, 10, 15)


@dataclass(frozen=True)
class Replicate:
    """A truth, and what was fitted to it. `spawners` are the fitted medians, by year and stock."""

    setting: Setting
    history: AgeHistory
    population: FittedPopulation
    spawners: pd.DataFrame
    status: Row
    seed: int


@dataclass(frozen=True)
class AgeStudy:
    """`spec` gives the priors. Rows are of three kinds: capacity, chance and advice."""

    spec: Spec
    seed: int

    def __call__(self, key: Key) -> Rows:
        return scored(self.fitted(key))

    def fitted(self, key: Key) -> Replicate:
        """One simulated history, and the fit to it."""
        case, seed = CASES[key[0]], derive_seed(self.seed, "ages", key)
        rng = np.random.default_rng(seed)
        setting = Setting.varied(key[1], rng) if case.varied else Setting.number(key[1])
        history = age_histories.live(setting, case.change, rng)
        dataset = age_histories.observe(history, setting, case.surveyed, rng).with_spec(
            priors=self.spec.priors.model_dump(),
            dispersal={"hypotheses": ["constant"]},
            distance={"hypotheses": ["common"]},
        )
        if case.weighed:
            dataset = dataset.with_tables(ages=age_histories.ages_table(setting, rng))
        elif case.surveyed:
            dataset = dataset.with_spec(life_history=age_histories.life_history(setting, rng))
        dataset = supported(with_ages(dataset, Ledger()), Ledger())
        fitter = study_fitter(dataset.spec, seed, **_SAMPLER)
        posterior = fit_posterior(replace(dataset, spec=fitter.spec), fitter, compare_single=False)
        status = fit_status(posterior.fits)
        return Replicate(setting, history, posterior.population, posterior.spawners, status, seed)


def scored(replicate: Replicate) -> Rows:
    """The fit's capacities, chances and advice, each beside the truth."""
    evaluation = Evaluation(replicate.population, 1, replicate.spawners)
    history, setting = replicate.history, replicate.setting
    rng = np.random.default_rng(derive_seed(replicate.seed, "futures"))
    truth = TrueFutures(history, setting.weather, evaluation.limit_share, rng)
    rows = _capacity_rows(evaluation, history)
    rows += _chance_rows(evaluation, truth)
    rows += _advice_rows(evaluation, truth)
    return [replicate.status | asdict(setting) | row for row in rows]


def _capacity_rows(evaluation: Evaluation, history: AgeHistory) -> Rows:
    regimes = evaluation.dataset.regimes
    draws = [with_total(evaluation.capacity(regime)) for regime in regimes]
    rows = []
    for regime, values, sea in zip(regimes, draws, history.seas, strict=True):
        for j, true in enumerate(with_total(sea.capacity)):
            ends = quantiles(values[:, j], [0.05, 0.5, 0.95])
            rows.append(
                {"kind": "capacity", "regime": regime, "stock": [*STOCKS, TOTAL][j], "truth": true}
                | dict(zip(("q05", "q50", "q95"), ends, strict=True))
                | {"probability_fell": np.mean(draws[1][:, j] < draws[0][:, j])}
            )
    return rows


def _chance_rows(evaluation: Evaluation, truth: TrueFutures) -> Rows:
    """The outlook's chances of being below the limit, beside how often the true stocks are."""
    scenario, rows = evaluation.scenario(), []
    for rate in _RATES:
        stated = (scenario.under(Policy(rate=rate, exact=True)).spawners <= scenario.limit).mean(-1)
        happened = truth.below_limit(rate, max(_YEARS_AHEAD))
        rows += [
            {"kind": "chance", "stock": stock, "harvest_rate": rate, "years_ahead": year}
            | {"stated": stated[year - 1, j], "happened": happened[year - 1, j]}
            for year in _YEARS_AHEAD
            for j, stock in enumerate(STOCKS)
        ]
    return rows


def _advice_rows(evaluation: Evaluation, truth: TrueFutures) -> Rows:
    """The long-run rate beside the true one. A stock that gets none is fished at the true one."""
    rates = long_run_rate(evaluation)
    true_rates = truth.long_run_rates(evaluation.settings.objective)
    fished = truth.long_run(np.where(np.isnan(rates), true_rates, rates))
    table = pd.DataFrame(
        {
            "kind": "advice",
            "stock": STOCKS,
            "long_run_rate": rates,
            "true_rate": true_rates,
            "above_limit": fished.above_limit,
            "catch": fished.catch,
            "true_catch": truth.long_run(true_rates).catch,
            # Of the stocks together.
            "highest_depletion": truth.highest_depletion,
        }
    )
    return table.to_dict("records")
