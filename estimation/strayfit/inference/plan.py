"""Which models a dataset supports. Building them all finds bad input before any sampling."""

from itertools import product
from typing import Any

import numpy as np

from strayfit.errors import InputError, suggest
from strayfit.inference.fitting import Candidate
from strayfit.inference.rivals import SERIES, asks_about_change, rival_candidates
from strayfit.inputs.dataset import Dataset
from strayfit.inputs.ledger import Ledger
from strayfit.models.dispersal import DispersalRates
from strayfit.models.distance import StrayCounts
from strayfit.models.population import Population
from strayfit.models.population.series import Series
from strayfit.models.recruitment import Recruitment
from strayfit.models.survival import NetSurvival
from strayfit.models.tags import TagRecoveries
from strayfit.projection.balance import Balance
from strayfit.projection.draws import Draws
from strayfit.projection.pairing import MeanMovement

COMPONENTS = ("dispersal", "distance", "recruitment", "survival")
MIN_YEARS = 3


def supported(dataset: Dataset, ledger: Ledger) -> Dataset:
    """Check the spec against the tables, and drop hypotheses that they make meaningless."""
    _check_stock_settings(dataset)
    _check_population(dataset, ledger)
    for component in COMPONENTS:
        hypotheses = getattr(dataset.spec, component).hypotheses
        free_pattern = component == "distance" and not dataset.has("distances")
        if len(dataset.regimes) > 1 and not free_pattern:
            continue
        kept = [h for h in hypotheses if _stands_alone(h, free_pattern)]
        if component in {"recruitment", "survival"} or not kept:
            # Here a hypothesis is more than its regime effect, so it stays without one.
            plain = {"regime": "none", "covariate": None, "shift_year": None, "lag": 0}
            if free_pattern:
                plain |= {"pull": False, "biomass": False}
            kept = [h if h in kept else h.model_copy(update=plain) for h in hypotheses]
        elif len(kept) < len(hypotheses) and _has_tag_data(dataset):
            dropped = ", ".join(h.name for h in hypotheses if h not in kept)
            cause = "no distances" if free_pattern else "one regime"
            ledger.notice(f"With {cause}, these {component} hypotheses are not fitted: {dropped}.")
        dataset = dataset.with_spec(**{component: {"hypotheses": kept}})
    return dataset


def _stands_alone(hypothesis: Any, free_pattern: bool) -> bool:
    """Whether it means something with a single regime or, for a free pattern, no distances."""
    if free_pattern:  # which has a pull for each destination already
        return hypothesis.regime == "none" and not (hypothesis.pull or hypothesis.biomass)
    return hypothesis.regime == "none" or bool(hypothesis.covariate) or hypothesis.finds_shifts


def _check_population(dataset: Dataset, ledger: Ledger) -> None:
    settings, label = dataset.spec.population, dataset.spec.label
    for name in sorted(set(settings.catchability) - set(dataset.surveys)):
        problem = f"population.catchability: '{name}' is not a survey in the `index` table."
        raise InputError(problem, suggest(name, dataset.surveys), file=label)
    if dataset.has("biomass") and not dataset.observed:
        problem = f"population.observe names {settings.observe[0]}, and there is none."
        raise InputError(problem, "Add that table, or remove the setting.", file=label)
    if dataset.has("biomass", "catch") and not dataset.fished_yearly:
        ledger.notice(
            "No catch is known in consecutive years, so survival and capacity are not fitted."
        )
    if dataset.has("index") and not has_states(dataset):
        if not dataset.has("biomass", "spawners"):
            remedy = 'Give a catch, 0 where there was no fishing, and keep model = "state_space".'
            raise InputError("an `index` alone needs the state-space model.", remedy, file=label)
        ledger.notice("The index is not fitted: that needs a catch and the state-space model.")
    elif len(dataset.observed) > 1:
        ledger.notice(
            "Both the assessment and the index are taken as data. If the one was fitted to the"
            " other they count twice: choose one with population.observe."
        )
    if has_states(dataset) and not len(dataset.fitted_years):
        remedy = "Correct [regimes]."
        raise InputError("no regime has a year with spawners or an index.", remedy, file=label)


def _has_tag_data(dataset: Dataset) -> bool:
    return any(map(dataset.has, ("dispersal_rates", "strays", "releases")))


def _check_stock_settings(dataset: Dataset) -> None:
    spec = dataset.spec
    availability = spec.life_history.availability
    by_stock: dict[str, Any] = {
        "life_history.availability": availability if isinstance(availability, dict) else {},
        "recruitment.threshold": spec.recruitment.threshold,
        "projection.relative_harvest": spec.projection.relative_harvest,
        **{f"'{h.name}'.family_by_stock": h.family_by_stock for h in spec.recruitment.hypotheses},
    }
    for setting, given in by_stock.items():
        for name in sorted(set(given) - set(dataset.stocks)):
            problem = f"{setting}: '{name}' is not a stock."
            raise InputError(problem, suggest(name, dataset.stocks), file=spec.label)
    if isinstance(availability, dict) and (absent := set(dataset.stocks) - set(availability)):
        problem = f"life_history.availability has no value for {', '.join(sorted(absent))}."
        raise InputError(problem, "Give one for every stock.", file=spec.label)
    if spec.projection.close_below_cutoff and not dataset.has("stocks", "cutoff"):
        remedy = "Add a `cutoff` column to the `stocks` table."
        raise InputError("close_below_cutoff needs Cutoffs.", remedy, file=spec.label)
    if _has_tag_data(dataset) and len(dataset.stocks) < 2:
        remedy = "Remove the tag tables, or add the other stocks."
        raise InputError("dispersal needs at least two stocks.", remedy, file=spec.label)
    if dataset.has("dispersal_rates") and dataset.rates.empty and not dataset.has("releases"):
        remedy = "Check that the regimes and the biomass table cover their years."
        raise InputError("none of the dispersal rates can be fitted.", remedy, file=spec.label)


def movement_candidates(dataset: Dataset) -> dict[str, list[Candidate]]:
    """With releases, each pair of hypotheses is one joint fit; otherwise the two stand apart."""
    dispersal, distance = dataset.spec.dispersal.hypotheses, dataset.spec.distance.hypotheses
    if dataset.has("releases"):
        return {
            "tags": [
                Candidate(TagRecoveries(dataset, a, b), {"dispersal": a.name, "distance": b.name})
                for a, b in product(dispersal, distance)
            ]
        }
    stages = {}
    if len(dataset.rates):
        stages["dispersal"] = [
            Candidate(DispersalRates(dataset, h), {"dispersal": h.name}) for h in dispersal
        ]
    if dataset.has("strays") or (stages and dataset.has("biomass")):
        stages["distance"] = [
            Candidate(StrayCounts(dataset, h), {"distance": h.name}) for h in distance
        ]
    return stages


def recruitment_candidates(dataset: Dataset) -> list[Candidate]:
    if not dataset.has("biomass", "recruits"):
        return []
    years = dataset.birth_years
    later = years + dataset.spec.life_history.recruit_lag
    pairs = np.isfinite(dataset.grid("spawners", years) * dataset.grid("recruits", later))
    _require_years(dataset, pairs, "years of spawners with their recruits")
    hypotheses = dataset.spec.recruitment.hypotheses
    return [Candidate(Recruitment(dataset, h), {"recruitment": h.name}) for h in hypotheses]


def survival_candidates(balance: Balance, initial: np.ndarray) -> list[Candidate]:
    dataset = balance.dataset
    _require_years(
        dataset, balance.known, "pairs of consecutive years with spawners, catch and recruits"
    )
    for stock, left in zip(
        dataset.stocks, np.nansum(balance.totals(balance.final), axis=0), strict=True
    ):
        if left <= 0:
            problem = f"{stock}'s recruits exceed its prefishery biomass, leaving no survivors."
            remedy = "Check the unit of recruits, and life_history.availability."
            raise InputError(problem, remedy, file=dataset.spec.label)
    return [
        Candidate(
            NetSurvival(dataset, h, balance.years, initial, balance.final), {"survival": h.name}
        )
        for h in dataset.spec.survival.hypotheses
    ]


def has_states(dataset: Dataset) -> bool:
    """Whether the population is fitted as a state-space model."""
    wanted = dataset.spec.population.model == "state_space"
    return wanted and dataset.fished_yearly and bool(dataset.observed)


def can_balance(dataset: Dataset) -> bool:
    series = all(dataset.has("biomass", column) for column in ("spawners", "recruits"))
    return series and dataset.fished_yearly and not dataset.spec.life_history.recruit_unit


def mean_movement(dataset: Dataset, draws: Draws) -> MeanMovement:
    series = Series(dataset)
    seen = np.any([record.seen for record in series.sightings], axis=0)
    _require_years(dataset, seen.reshape(-1, len(dataset.stocks)), "years of spawners or index")
    return MeanMovement.of(draws, dataset, series.rough)


def population_candidates(dataset: Dataset, movement: MeanMovement) -> list[Candidate]:
    """Each pair of recruitment and survival hypotheses is one joint fit."""
    return [
        Candidate(Population(dataset, a, b, movement), {"recruitment": a.name, "survival": b.name})
        for a, b in product(dataset.spec.recruitment.hypotheses, dataset.spec.survival.hypotheses)
    ]


def with_rivals(dataset: Dataset) -> list[str]:
    """The components whose hypotheses are compared on the quick models of `models.rivals`.

    State-space fits that differ only in their curves are scored themselves.
    """
    spec = dataset.spec
    several = [
        c for c in SERIES if len(getattr(spec, c).hypotheses) > 1 or asks_about_change(spec, c)
    ]
    if not has_states(dataset):
        return ["recruitment"] * dataset.has("biomass", "recruits") + ["survival"] * (
            "survival" in several and can_balance(dataset)
        )
    asked = any(
        asks_about_change(spec, c) or getattr(spec, c).comparison == "leave_future_out"
        for c in SERIES
    )
    return several if asked else []


def series_movement(dataset: Dataset, draws: Draws) -> MeanMovement | None:
    """For the rivals; None where no catch lets the series be followed from year to year."""
    return mean_movement(dataset, draws) if has_states(dataset) or can_balance(dataset) else None


def all_candidates(dataset: Dataset) -> dict[str, list[Candidate]]:
    """Every model. The stocks are closed here, since dispersal is not fitted yet."""
    stages = movement_candidates(dataset)
    if has_states(dataset):
        stages["population"] = population_candidates(dataset, mean_movement(dataset, {}))
    else:
        stages["recruitment"] = recruitment_candidates(dataset)
        if can_balance(dataset):
            balance = Balance(dataset)
            stages["survival"] = survival_candidates(balance, balance.closed)
    for component in with_rivals(dataset):
        movement = series_movement(dataset, {})
        stages[f"{component} rivals"] = rival_candidates(dataset, component, movement)
    return {stage: candidates for stage, candidates in stages.items() if candidates}


def _require_years(dataset: Dataset, known: np.ndarray, what: str) -> None:
    for stock, count in zip(dataset.stocks, known.sum(axis=0), strict=True):
        if count < MIN_YEARS:
            problem = f"{stock} has {count} {what} inside the regimes, and needs {MIN_YEARS}."
            remedy = "Add years to `biomass`, widen the regimes, or leave the stock out."
            raise InputError(problem, remedy, file=dataset.spec.label)
