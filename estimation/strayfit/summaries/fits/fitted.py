"""Parameters, effects and diagnostics of the fits."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts, quiet_areas, quiet_remedy
from strayfit.dataset import Dataset
from strayfit.inference import diagnostics
from strayfit.inference.convergence import most_runs
from strayfit.inference.fitting import Fit
from strayfit.inference.plan import COMPONENTS
from strayfit.inference.posterior import Posterior
from strayfit.models.base import Described, Quantity
from strayfit.models.returns import Strata
from strayfit.models.tags import TagRecoveries
from strayfit.spec import Spec
from strayfit.support.records import Record, band, listing, median_error

_SWITCHES = {"linear", "family", "rounding"}
_BY_STOCK = [("stock",), ("source",)]
_LABELS = ["stock", "regime", "destination", "programme", "survey", "group", "stratum"]
_REFIT_RHAT = 1.1


def coordinates(dataset: Dataset) -> dict[str, list[str]]:
    """The labels of a model's dimensions."""
    labels = dict.fromkeys(("stock", "source", "destination"), dataset.stocks)
    labels |= {"regime": dataset.regimes, "survey": dataset.surveys}
    if dataset.has("releases"):
        cohorts = Cohorts.of(dataset)
        labels["programme"] = sorted(set(cohorts.table["programme"]))
        labels["group"] = cohorts.group_names
    if dataset.has("strata"):
        labels["stratum"] = Strata.of(dataset).names
    return labels


class Reported(NamedTuple):
    """What is reported of one hypothesis, and the fit that it came from."""

    component: str
    hypothesis: str
    fit: Fit
    quantities: Described


def reported(posterior: Posterior) -> Iterator[Reported]:
    """Each component and hypothesis, with its quantities and its between-stock spreads."""
    for component in COMPONENTS:
        for name, fit in posterior.by_hypothesis(component).items():
            own = fit.described[component] | (_spreads(fit) if fit.model.name == component else {})
            yield Reported(component, name, fit, own)
    for stage, part in (("tags", "tags"), ("population", "observation")):
        for fit in posterior.stages[stage].fits if stage in posterior.stages else []:
            yield Reported(stage, fit.label, fit, fit.described[part] | _spreads(fit))


def _spreads(fit: Fit) -> Described:
    return {
        name: Quantity((), draws)
        for name, draws in fit.values.items()
        if name.endswith("_sd") and "drift" not in name
    }


def parameter_tables(dataset: Dataset, fits: list[Reported]) -> Record:
    """The bands of every parameter and effect."""
    labels, parameters, effects = coordinates(dataset), [], []
    for component, hypothesis, fit, described in fits:
        for name, (dims, draws) in described.items():
            if name in _SWITCHES or (name.endswith("_weight") and not draws.any()):
                continue
            if (
                name.startswith("effect_")
                and dims[-1:] in _BY_STOCK
                and np.allclose(draws, draws[..., :1])
            ):
                dims, draws = dims[:-1], draws[..., 0]  # common to all stocks, so given once
            rows = band(draws, **{dim: labels[dim] for dim in dims})
            rows["mcse"] = median_error(draws, fit.diagnostics.min_ess).ravel()
            rows = rows.rename(columns={"source": "stock"}).dropna(subset="median")
            rows = rows.assign(component=component, hypothesis=hypothesis, parameter=name)
            if name.startswith("effect_"):
                rows["probability_positive"] = (draws > 0).mean(axis=0).ravel()
                # Regime effects are measured from the first regime.
                rows = rows[rows["regime"] != dataset.regimes[0]] if "regime" in rows else rows
                effects.append(rows.assign(effect=name.removeprefix("effect_")))
            parameters.append(rows)
    record = Record()
    for table, parts, name, extra in (
        ("parameters", parameters, "parameter", []),
        ("effects", effects, "effect", ["probability_positive"]),
    ):
        if parts:
            rows = pd.concat(parts)
            labelled = [label for label in _LABELS if label in rows or label in _LABELS[:2]]
            columns = [
                "component",
                "hypothesis",
                name,
                *labelled,
                "median",
                "lower",
                "upper",
                "mcse",
            ]
            record.add(
                table,
                rows.assign(
                    **{label: rows[label].fillna("") if label in rows else "" for label in labelled}
                )[columns + extra],
            )
    return record


def diagnostic_table(used: list[Fit], for_checks: list[Fit], spec: Spec) -> Record:
    """Each fit's convergence, and a statement of any failure."""
    record, limits = Record(), diagnostics.QUICK if spec.quick else diagnostics.FULL
    rows = pd.DataFrame(
        {
            "component": fit.model.name,
            "hypothesis": fit.label,
            **asdict(fit.diagnostics),
            "converged": fit.diagnostics.passes(limits),
            "refits": fit.score.refits if fit.score else 0,
            "refit_max_rhat": fit.score.refit_max_rhat if fit.score else np.nan,
            "refit_divergences": fit.score.refit_divergences if fit.score else 0,
            "high_pareto_k": fit.score.unreliable if fit.score else 0,
        }
        for fit in used + for_checks
    )
    rows["used"] = rows.index < len(used)
    record.add("diagnostics", rows)
    names = rows["component"] + " (" + rows["hypothesis"] + ")"
    _say_remedies(record, rows, names)
    every, failed = used + for_checks, ~rows["converged"]
    faults = names + " had " + [fit.diagnostics.failures(limits) for fit in every]
    if (aside := failed & ~rows["used"]).any():
        text = (
            "Some fits that serve only a check or a comparison did not converge, which leaves"
            f" that in doubt and not the bands: {listing(faults[aside], 4)}."
        )
        record.say("trust", text, "warning", _remedy(list(compress(every, aside)), spec))
    if (failed := failed & rows["used"]).any():
        text = (
            f"Do not use these results yet: after up to {most_runs(spec.sampler)} runs of the"
            f" sampler, {listing(faults[failed])}."
        )
        record.say("warnings", text, "fail", _remedy(list(compress(every, failed)), spec))
    compared = rows.groupby("component")["hypothesis"].transform("size") > 1
    unsound = rows["high_pareto_k"].gt(0) | (rows["refit_max_rhat"] > _REFIT_RHAT)
    unsound &= np.array([not (fit.score and fit.score.by_evidence) for fit in every])
    if (doubtful := compared & unsound).any():
        text = f"The predictive scores of {listing(names[doubtful], 4)} are unreliable in part."
        advice = "diagnostics.csv counts the high Pareto k values left. Raise sampler.max_refits."
        record.warn("scores", text, advice)
    return record


def _say_remedies(record: Record, rows: pd.DataFrame, names: pd.Series) -> None:
    """How any fits' draws came about, if not by one plain run."""
    for applies, text in (
        (
            rows["thinning"] > 1,
            "The chains of {} first missed the R-hat or ESS limit, so they were run up to"
            f" {rows['thinning'].max():.2g} times as long and thinned.",
        ),
        (
            rows["smaller_steps"],
            "The chains of {} first diverged, so they were run again with smaller steps.",
        ),
        (
            rows["restarted"] > 0,
            f"In {{}}, {rows['restarted'].sum()} of the chains stuck far below the others' density,"
            " and were started again beside them.",
        ),
    ):
        if applies.any():
            record.say("inputs", text.format(listing(names[applies], 4)))


def _remedy(failed: list[Fit], spec: Spec) -> str:
    if spec.quick:
        return "Run it without --quick, which caps the draws whatever the spec says."
    for model in (fit.model for fit in failed if isinstance(fit.model, TagRecoveries)):
        quiet = np.array(model.dataset.stocks)[quiet_areas(model.dataset, model.cohorts)]
        if len(quiet):
            return (
                f"The tags may not tell fish that died from fish that went to {listing(quiet)},"
                f" where few are found. {quiet_remedy(model.dataset)}"
            )
    if any(fit.diagnostics.divergences for fit in failed):
        return "Set sampler.target_accept = 0.999, and look for an odd value in the series."
    return f"Raise sampler.lengthen from {spec.sampler.lengthen}, or sampler.draws."
