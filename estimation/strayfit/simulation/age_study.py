"""Whether capacity, its changes and the outlook's chances hold for age-structured stocks."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from strayfit.dataset import TOTAL
from strayfit.inference.meaningful import supported
from strayfit.inference.posterior import Posterior
from strayfit.inference.stages import fit_posterior
from strayfit.inputs.ledger import Ledger
from strayfit.management.evaluation import Evaluation
from strayfit.management.policy import Policy
from strayfit.management.tuning import tune
from strayfit.projection.resilience import with_total
from strayfit.simulation import age_histories
from strayfit.simulation.age_histories import STOCKS, AgeHistory, Setting
from strayfit.simulation.ages import Shoals, Weather
from strayfit.simulation.replicates import Key, Rows, fit_status, study_fitter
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
    "ages, index only": Case("no change, seen by a survey with no recruits", surveyed=True),
    "ages, index and weights": Case(
        "no change, seen by a survey, with weights and M", surveyed=True, weighed=True
    ),
    "ages, varied": Case("no change, in fish of every steepness and curve", varied=True),
    "ages, varied, index": Case("the same, seen by a survey", surveyed=True, varied=True),
}
# Four curves are fitted and mixed, as by default, so each can be short.
_SAMPLER = {"draws": 300, "tune": 150, "max_refits": 0, "lengthen": 4, "target_accept": 0.9}
_TRUE_FUTURES, _RATES, _YEARS_AHEAD = 40, (0.05, 0.15, 0.3, 0.45), (5, 10, 15)


@dataclass(frozen=True)
class AgeStudy:
    """`spec` gives the priors. Rows are of three kinds: capacity, chance and safe rate."""

    spec: Spec
    seed: int

    def __call__(self, key: Key) -> Rows:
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
        dataset = supported(dataset, Ledger())
        fitter = study_fitter(dataset.spec, seed, **_SAMPLER)
        posterior = fit_posterior(replace(dataset, spec=fitter.spec), fitter, compare_single=False)
        evaluation = Evaluation(posterior.population, 1)
        rows = _capacity_rows(posterior, evaluation, history)
        rows += _risk_rows(evaluation, history, setting.weather, rng)
        return [fit_status(posterior.fits) | asdict(setting) | row for row in rows]


def _capacity_rows(posterior: Posterior, evaluation: Evaluation, history: AgeHistory) -> Rows:
    names = posterior.dataset.regimes
    draws, rows = [with_total(evaluation.capacity(name)) for name in names], []
    for regime, values, sea in zip(names, draws, history.seas, strict=True):
        for j, (stock, true) in enumerate(
            zip([*STOCKS, TOTAL], with_total(sea.capacity), strict=True)
        ):
            ends = quantiles(values[:, j], [0.05, 0.5, 0.95])
            rows.append(
                {"kind": "capacity", "regime": regime, "stock": stock, "truth": true}
                | dict(zip(("q05", "q50", "q95"), ends, strict=True))
                | {"probability_fell": np.mean(draws[1][:, j] < draws[0][:, j])}
            )
    return rows


def _risk_rows(
    evaluation: Evaluation, history: AgeHistory, climate: Weather, rng: np.random.Generator
) -> Rows:
    """The outlook's chances of being below the limit, beside how often the true stocks are."""
    scenario, rows = evaluation.scenario(), []
    lengths = [last - first + 1 for first, last in age_histories.REGIMES.values()]
    capacity = np.average([sea.capacity for sea in history.seas], axis=0, weights=lengths)
    years = evaluation.settings.years
    weather = np.stack([climate.years(years, len(STOCKS), rng) for _ in range(_TRUE_FUTURES)], 2)

    def truly(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chance of being below the limit as (year, stock), and each stock's mean catch."""
        spawners, catch = true_future(history, rates, weather)
        return (spawners <= evaluation.limit_share * capacity).mean(axis=1), catch.mean(axis=(0, 1))

    for rate in _RATES:
        stated = (scenario.under(Policy(rate=rate, exact=True)).spawners <= scenario.limit).mean(-1)
        happened = truly(np.full(len(STOCKS), rate))[0]
        rows += [
            {"kind": "chance", "stock": stock, "harvest_rate": rate, "years_ahead": year}
            | {"stated": stated[year - 1, j], "happened": happened[year - 1, j]}
            for year in _YEARS_AHEAD
            for j, stock in enumerate(STOCKS)
        ]
    safe = scenario.tuned()
    above, cautious = 1 - truly(safe.rates)[0].mean(axis=0), scenario.cautious_rates(safe.rates)
    best = tune(lambda rates: 1 - truly(rates)[0].mean(axis=0), len(STOCKS), scenario.objective)
    (below, catch), best_catch = truly(cautious), truly(best.rates)[1]
    return rows + [
        {"kind": "safe rate", "stock": stock, "harvest_rate": safe.rates[j]}
        | {"stated": safe.chances[j], "happened": above[j], "objective": scenario.objective}
        | {"cautious_rate": cautious[j], "cautious_above": 1 - below[:, j].mean()}
        | {"cautious_catch": catch[j], "true_rate": best.rates[j], "true_catch": best_catch[j]}
        | {"above_unfished": best.unfished[j]}
        for j, stock in enumerate(STOCKS)
    ]


def true_future(history: AgeHistory, rates: np.ndarray, weather: np.ndarray) -> np.ndarray:
    """Spawners and catch as (year, future, stock), for weather as (year, kind, future, stock)."""
    sea, size = history.seas[-1], weather.shape[2:]
    shoals = Shoals(
        np.broadcast_to(history.shoals.numbers, (size[0], *history.shoals.numbers.shape)),
        tuple(np.broadcast_to(parents, size) for parents in history.shoals.parents),
    )
    found = []
    for strength, harshness in weather:
        season = sea.season(shoals, sea.fishing_for(shoals, rates, harshness), strength, harshness)
        found.append((season.spawners, season.catch))
        shoals = season.following
    return np.array(found).swapaxes(0, 1)
