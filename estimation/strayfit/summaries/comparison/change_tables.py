"""The hypotheses of recruitment and survival as tables: probabilities, sizes, dates and fits."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.inference.changes import Rivals
from strayfit.inference.weighing import AS_GIVEN, PRIORS
from strayfit.spec import Spec
from strayfit.spec.priors import Priors
from strayfit.support.arrays import Array
from strayfit.support.records import Record, band, listing, median_error, percent

_NEAR_YEARS = 2


class Change(NamedTuple):
    """Draws of a log ratio as (draw, stock), with its labels in effects.csv and its `case`."""

    effect: str
    regime: str
    case: str
    logs: Array


def changes(rivals: Rivals, name: str) -> list[Change]:
    """What a hypothesis did to its process. No change, or one regime of data, gives nothing."""
    hypothesis, designs = rivals.hypotheses[name], rivals.designs
    path = rivals.weighed[name].effect.astype(float)
    if not hypothesis.uses_climate:
        whole = Change("drift", "", "in the last year than in the first", path[:, -1] - path[:, 0])
        return [whole] if hypothesis.drift else []
    if hypothesis.covariate:
        values = designs.covariate(hypothesis)
        values = values - values.mean()
        case = f"for each standard deviation of {hypothesis.covariate}"
        return [Change("covariate", "", case, values @ path / (values @ values))]
    if hypothesis.finds_shifts:
        steps = np.diff(path, axis=1)
        years = np.argsort(steps == 0, axis=1, kind="stable")[:, : hypothesis.shifts]
        each = np.take_along_axis(steps, years, axis=1).swapaxes(0, 1)
        names = [f"shift {k + 1}" for k in range(len(each))] if len(each) > 1 else ["the shift"]
        return [
            Change(label.removeprefix("the "), "", f"after {label} than before it", logs)
            for label, logs in zip(names, each, strict=True)
        ]
    regimes, names = designs.regimes(hypothesis), designs.dataset.regimes
    if len(names) == 1:
        case = f"from {hypothesis.shift_year} than before it"
        return [Change("shift", "", case, path[:, -1] - path[:, 0])]
    (first, *later), rows = np.unique(regimes, return_index=True)
    moved = f", with the boundary at {hypothesis.shift_year}" * bool(hypothesis.shift_year)
    effect = "recruits" if rivals.kept.process.name == "recruitment" else "regime"
    return [
        Change(
            effect,
            names[r],
            f"in {names[r]} than in {names[first]}{moved}",
            path[:, row] - path[:, rows[0]],
        )
        for r, row in zip(later, rows[1:], strict=True)
    ]


def _probabilities(rivals: Rivals) -> pd.DataFrame:
    best, rows = rivals.most_probable(list(rivals.hypotheses)), []
    for name, hypothesis in rivals.hypotheses.items():
        probability, error = rivals.probability(name)
        behind = rivals.odds([best], [name])
        worse = behind.verdict == "yes" and not rivals.overturning([best], [name])
        others = [priors for priors in PRIORS if priors != AS_GIVEN]
        rows.append(
            {
                "hypothesis": name,
                "probability": probability,
                "probability_mcse": error,
                "prior": rivals.prior[name],
                **{f"probability_{p}": rivals.probability(name, p)[0] for p in others},
                "effective_draws": rivals.weighed[name].effective_draws,
                "verdict": "best" if name == best else "worse" if worse else "cannot tell",
                "method": "one_fit",
                "evidence_diff": behind.log,
                "evidence_mcse": behind.error,
                "projected": hypothesis.projected,
            }
        )
    return pd.DataFrame(rows)


def _effects(rivals: Rivals, name: str) -> Record:
    record, hypothesis = Record(), rivals.hypotheses[name]
    differs = "by_stock" in (hypothesis.regime, hypothesis.shift_dates)
    for change in changes(rivals, name):
        logs = change.logs if differs else change.logs[:, :1]
        rows = band(logs, stock=rivals.designs.dataset.stocks if differs else [""]).assign(
            mcse=median_error(logs, rivals.weighed[name].effective_draws),
            probability_positive=(logs > 0).mean(axis=0),
        )
        effect = change.effect if rivals.separable else f"{change.effect}_in_productivity"
        labels = {"hypothesis": name, "effect": effect, "regime": change.regime}
        record.add("effects", rows, component=rivals.component, **labels)
    return record


def _deviations(rivals: Rivals) -> Record:
    """The stocks' mean error in each year, under no name, and what each hypothesis makes of it."""
    record, errors = Record(), rivals.kept.errors
    seen = errors.observed[0].any(axis=1)
    shares = errors.observed[0, seen] / errors.observed[0, seen].sum(axis=1, keepdims=True)
    paths = {"": errors.errors} | {name: own.whole for name, own in rivals.weighed.items()}
    labels = {"component": rivals.component, "process": rivals.kept.process.name}
    years = rivals.designs.acting(rivals.component)[seen]
    for name, path in paths.items():
        rows = band((path[:, seen] * shares).sum(axis=-1), year=years)
        record.add("deviations", rows, **labels, hypothesis=name)
    return record


def rival_tables(rivals: Rivals, fitted_apart: set[str]) -> Record:
    """Those that are `fitted_apart` have the effects of their own fits, so get none from here."""
    record, table = Record(), _probabilities(rivals)
    record.add("hypotheses", table, component=rivals.component)
    ranked = table.sort_values("probability", ascending=False)
    each = [f"'{row.hypothesis}' {percent(row.probability)}" for row in ranked.itertuples()]
    subject: str = rivals.component
    if not rivals.separable:
        subject += ", which these data cannot tell from productivity as a whole"
    record.say("hypotheses", f"For {subject}, the probabilities are {listing(each, 4)}.")
    for name in rivals.hypotheses:
        if name not in fitted_apart:
            record.include(_effects(rivals, name))
    for rows in rivals.shifts():
        record.add("shifts", rows)
        name = rows["hypothesis"].iloc[0]
        text = f"If {rivals.kept.process.name} shifted as in '{name}', it was {dates(rows)}."
        record.say("hypotheses", text)
    record.include(_deviations(rivals))
    return record


def summed_out_priors(spec: Spec, rivals: dict[str, Rivals]) -> Record:
    """Rows of priors.csv for the effects that are no parameters of the fit."""
    rows = {}
    for designs in (own.designs for own in rivals.values()):
        usual = type(getattr(spec, designs.component))().effect_size
        step = (f"Normal(mu=0, sigma={designs.size:g})", "A step in the log, in the comparison")
        rows[f"{designs.component}.effect_size"] = (*step, designs.size == usual)
        if designs.process.harvest is not None:
            meaning = Priors.model_fields["harvest_change"].description or ""
            default = spec.priors.is_default("harvest_change")
            rows["harvest_change"] = (str(spec.priors.harvest_change), meaning, default)
    columns = ["prior", "distribution", "meaning", "default"]
    table = pd.DataFrame([(name, *row) for name, row in rows.items()], columns=columns)
    return Record({"priors": table} if rows else {})


def dates(shifts: pd.DataFrame) -> str:
    """A phrase for one hypothesis's rows of shifts.csv."""
    phrases = []
    for stock, rows in shifts.groupby("stock", sort=False):
        # One true shift may be the first of those sought in some draws, and the last in others.
        chances, found = rows.groupby("year")["probability"].sum(), {}
        for _ in range(rows["shift"].max()):
            near = np.abs(chances.index - (year := chances.idxmax())) <= _NEAR_YEARS
            found[year], chances = min(chances[near].sum(), 1), chances.mask(near, 0)
        place = f" in {stock}" if stock else ""
        phrases += [
            f"{year}{place} ({percent(chance)} within {_NEAR_YEARS} years of it)"
            for year, chance in sorted(found.items())
        ]
    return f"most likely in {listing(phrases, 6)}"
