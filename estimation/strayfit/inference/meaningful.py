"""Checks a spec against its tables, and drops the hypotheses that they make meaningless."""

from collections.abc import Iterable

from strayfit.dataset import Dataset
from strayfit.inference.plan import comparing, rivals
from strayfit.inputs.ledger import Ledger
from strayfit.models.registry import ADD_ONS
from strayfit.plans.choice import plan_of
from strayfit.plans.state_space import StateSpace
from strayfit.spec import Spec
from strayfit.spec.hypotheses import SERIES, Hypothesis, RecruitmentHypothesis, SeriesHypothesis
from strayfit.spec.movement import DispersalHypothesis, DistanceHypothesis
from strayfit.support.errors import InputError, suggest

_MOST_PROJECTED = 6  # each is a fit, with each of the other component's


def supported(dataset: Dataset, ledger: Ledger) -> Dataset:
    """Check the spec against the tables, and drop hypotheses that they make meaningless."""
    _check_counts(dataset.spec)
    _check_stock_settings(dataset)
    _check_add_ons(dataset.spec)
    _check_population(dataset, ledger)
    dataset = _with_meaningful_tags(dataset, ledger)
    for component in SERIES:
        dataset = _with_meaningful_series(dataset, component, ledger)
        _note_what_is_not_weighed(dataset, component, ledger)
    return dataset


def _check_counts(spec: Spec) -> None:
    for component in ("dispersal", "distance", *SERIES):
        hypotheses = getattr(spec, component).hypotheses
        compared = [h for h in hypotheses if component not in SERIES or h.compared]
        try:
            hypotheses[0].limit(len(compared))
        except ValueError as problem:
            raise InputError(f"{component}.hypotheses: {problem}", file=spec.label) from None
    for component in SERIES:
        if (count := len(getattr(spec, component).projected)) > _MOST_PROJECTED:
            raise InputError(
                f"{component}.hypotheses: {count} hypotheses are projected, and the limit is"
                f" {_MOST_PROJECTED}, since each is a fit.",
                "Give the others projected = false.",
                file=spec.label,
            )


def _needs_regimes(hypothesis: Hypothesis) -> bool:
    return hypothesis.regime != "none" and not (hypothesis.covariate or hypothesis.shift_year)


def _with_meaningful_tags(dataset: Dataset, ledger: Ledger) -> Dataset:
    for component in ("dispersal", "distance"):
        hypotheses = getattr(dataset.spec, component).hypotheses
        free_pattern = component == "distance" and not dataset.has("distances")
        if len(dataset.regimes) > 1 and not free_pattern:
            continue
        kept = [h for h in hypotheses if _stands_alone(h, free_pattern)]
        if not kept:
            plain = {"regime": "none", "covariate": None, "shift_year": None, "lag": 0}
            if free_pattern:
                plain |= {"decay": True, "pull": False, "biomass": False}
            kept = [h.model_copy(update=plain) for h in hypotheses]
        elif len(kept) < len(hypotheses) and _has_tag_data(dataset):
            dropped = ", ".join(h.name for h in hypotheses if h not in kept)
            cause = "no distances" if free_pattern else "one regime"
            ledger.notice(f"With {cause}, these {component} hypotheses are not fitted: {dropped}.")
        dataset = dataset.with_spec(**{component: {"hypotheses": kept}})
    return dataset


def _stands_alone(
    hypothesis: DispersalHypothesis | DistanceHypothesis | SeriesHypothesis, free_pattern: bool
) -> bool:
    """Whether it means something with a single regime or, for a free pattern, no distances."""
    if free_pattern and isinstance(hypothesis, DistanceHypothesis):
        # That has a pull for each destination already.
        plain = hypothesis.decay and not (hypothesis.pull or hypothesis.biomass)
        return hypothesis.regime == "none" and plain
    return hypothesis.regime == "none" or bool(hypothesis.covariate)


def _with_meaningful_series(dataset: Dataset, component: str, ledger: Ledger) -> Dataset:
    """With one regime, one that is projected stays, since it is more than its regime effect."""
    hypotheses = getattr(dataset.spec, component).hypotheses
    if len(dataset.regimes) > 1:
        return dataset
    if dropped := [h.name for h in hypotheses if _needs_regimes(h) and not h.projected]:
        ledger.notice(
            f"With one regime, these {component} hypotheses are not compared: {', '.join(dropped)}."
        )
    kept = [
        h.model_copy(update={"regime": "none"}) if _needs_regimes(h) else h
        for h in hypotheses
        if h.name not in dropped
    ]
    return dataset.with_spec(**{component: {"hypotheses": kept}})


def _note_what_is_not_weighed(dataset: Dataset, component: str, ledger: Ledger) -> None:
    if not (asked := rivals(dataset.spec, component)):
        return
    steady = comparing(dataset).steady_model()
    if steady is None or all(component not in process.delays for process in steady.processes):
        ledger.notice(
            f"These tables have no yearly {component}, so its hypotheses are not compared."
        )
    for h in asked:
        if not isinstance(h, RecruitmentHypothesis):
            continue
        if h.families != {"blend"} and not (h.projected or h.changes_shape):
            ledger.notice(
                f"'{h.name}' is compared on the same curve as the rest. Its family counts only"
                " with projected = true."
            )


def _check_population(dataset: Dataset, ledger: Ledger) -> None:
    settings, label = dataset.spec.population, dataset.spec.label
    has_states = plan_of(dataset).kind == StateSpace.kind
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
    if dataset.has("index") and not has_states:
        if not dataset.has("biomass", "spawners"):
            remedy = 'Give a catch, 0 where there was no fishing, and keep model = "state_space".'
            raise InputError("an `index` alone needs the state-space model.", remedy, file=label)
        ledger.notice("The index is not fitted: that needs a catch and the state-space model.")
    elif len(dataset.observed) > 1:
        ledger.notice(
            "Both the assessment and the index are taken as data. If the one was fitted to the"
            " other they count twice: choose one with population.observe."
        )
    if has_states:
        _check_population_priors(dataset.spec)
    if has_states and not len(dataset.fitted_years):
        remedy = "Correct [regimes]."
        raise InputError("no regime has a year with spawners or an index.", remedy, file=label)


def _check_population_priors(spec: Spec) -> None:
    """Refuse a prior that was set, and that the state-space model would pass over."""
    remedies = {
        "survival_level": "Set adult_loss instead, which is the prior on"
        " log(-log(1 - spawn_loss) - (G - M)).",
        "recruitment_dome": "Set ware_shape instead.",
        "noise_regime": "Remove it: survival's noise is the same in every regime.",
    }
    if spec.recruitment.slope_prior == "steepness":
        remedies["recruitment_productivity"] = (
            'Add slope_prior = "recruitment_productivity" under [recruitment], or give'
            " life_history.steepness instead."
        )
    if spec.population.fit_assessment_error is None:
        remedies["assessment_error"] = "Add fit_assessment_error = true under [population]."
    for name, remedy in remedies.items():
        if not spec.priors.is_default(name):
            problem = f"priors.{name} is set, but this population model would not use it."
            raise InputError(problem, remedy, file=spec.label)


def _check_add_ons(spec: Spec) -> None:
    names = [add_on.name for add_on in ADD_ONS]
    for name in sorted(set(spec.companions.models) - set(names)):
        problem = f"companions.models: unknown model '{name}'."
        raise InputError(problem, suggest(name, names), file=spec.label)
    defaults = {
        name: own.prior for add_on in ADD_ONS for name, own in add_on.default_priors.items()
    }
    for name, prior in spec.priors.of_add_ons.items():
        if name not in defaults:
            known = [*type(spec.priors).model_fields, *defaults]
            raise InputError(
                f"priors: unknown key '{name}'.", suggest(name, known), file=spec.label
            )
        (low, high), (least, most) = prior.support, defaults[name].support
        if low < least or high > most:
            remedy = f"Use a distribution like its default, {defaults[name]}."
            problem = f"priors: {name} must lie between {least:g} and {most:g}."
            raise InputError(problem, remedy, file=spec.label)


def _has_tag_data(dataset: Dataset) -> bool:
    return any(map(dataset.has, ("dispersal_rates", "strays", "releases")))


def _check_stock_settings(dataset: Dataset) -> None:
    spec = dataset.spec
    availability, steepness = spec.life_history.availability, spec.life_history.steepness
    by_stock: dict[str, Iterable[str]] = {
        "life_history.availability": availability if isinstance(availability, dict) else {},
        "life_history.steepness": steepness if isinstance(steepness, dict) else {},
        "recruitment.threshold": spec.recruitment.threshold,
        "projection.relative_harvest": spec.projection.relative_harvest,
        **{f"'{h.name}'.family_by_stock": h.family_by_stock for h in spec.recruitment.hypotheses},
    }
    for setting, given in by_stock.items():
        for name in sorted(set(given) - set(dataset.stocks)):
            problem = f"{setting}: '{name}' is not a stock."
            raise InputError(problem, suggest(name, dataset.stocks), file=spec.label)
    has_stick = any("hockey_stick" in h.families for h in spec.recruitment.hypotheses)
    if spec.recruitment.threshold and not has_stick:
        problem = "recruitment.threshold is a hockey stick's corner, and no curve here is one."
        raise InputError(problem, 'Add families = ["hockey_stick"], or remove it.', file=spec.label)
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
