"""The table that compares each component's hypotheses, and when any shift came."""

import numpy as np
import pandas as pd

from strayfit.inference.comparison import Difference, best_of
from strayfit.inference.fitting import Fitter
from strayfit.inference.plan import COMPONENTS
from strayfit.inference.posterior import Posterior, Stage
from strayfit.inference.scoring import Score
from strayfit.support.records import Record, listing, percent

_NEAR_YEARS = 2


def _compared(
    component: str, scores: dict[str, Score], stage: Stage, projected: list[str], fitter: Fitter
) -> Record:
    record, best, rows = Record(), best_of(scores), []
    # As with the weights, one score that cannot be trusted spoils the comparison of all.
    reliable = all(score.trusted for score in scores.values())
    for name, score in scores.items():
        behind = Difference.between(scores[best], score)
        own = [fit.names[component] == name for fit in stage.fits]
        added = bool(projected) and name not in projected
        verdict = {"yes": "worse"}.get(behind.verdict, "cannot tell")
        rows.append(
            {
                "hypothesis": name,
                "elpd": score.elpd.sum(),
                "elpd_diff": behind.elpd,
                "se_diff": behind.standard_error,
                "weight": stage.weights[own].sum(),
                "weight_mcse": 0.0 if added else (stage.weight_errors[own] ** 2).sum() ** 0.5,
                "verdict": "best" if name == best else verdict,
                "method": "leave_one_out",
                "units": len(score.elpd),
                "evidence_diff": behind.evidence,
                "evidence_mcse": score.evidence_error,
                "projected": name in projected,
            }
        )
    record.add("hypotheses", table := pd.DataFrame(rows), component=component)
    if len(table) > 1:
        noisy = table["evidence_diff"].isna().all() and not reliable
        unranked = f"For {component}, the scores are too noisy to rank the hypotheses."
        record.say("hypotheses", unranked if noisy else _ranking(component, best, table))
    return record


def add_on_comparison(name: str, stage: Stage, fitter: Fitter) -> Record:
    """The scores and weights of an added model's hypotheses."""
    scores = {fit.label: fit.score for fit in stage.fits if fit.score}
    return _compared(name, scores, stage, [], fitter) if scores else Record()


def comparison_table(posterior: Posterior) -> Record:
    """The scores and weights of every hypothesis."""
    record, fitter = Record(), Fitter(posterior.dataset.spec)
    for component in COMPONENTS:
        if scores := posterior.scores(component):
            stage = posterior.stages[posterior.stage_of(component) or ""]
            projected = list(posterior.by_hypothesis(component))
            record.include(_compared(component, scores, stage, projected, fitter))
        elif fits := posterior.by_hypothesis(component):
            rows = pd.DataFrame({"hypothesis": list(fits), "weight": 1 / len(fits)})
            record.add("hypotheses", rows.assign(projected=True), component=component)
    if (shifts := posterior.dataset.shifts) is not None:
        record.add("shifts", shifts)
        for (component, name), rows in shifts.groupby(["component", "hypothesis"], sort=False):
            record.say(
                "hypotheses", f"If {component} shifted as in '{name}', it was {dates(rows)}."
            )
    return record


def _ranking(component: str, best: str, table: pd.DataFrame) -> str:
    tied, worse = (table.loc[table["verdict"] == v, "hypothesis"] for v in ("cannot tell", "worse"))
    lead = "predicts best" if table["evidence_diff"].isna().all() else "has the most support"
    text = f"For {component}, '{best}' {lead}."
    if len(tied):
        text += f" The data cannot tell it from {listing(map(repr, tied))}."
    return text + (f" It is clearly better than {listing(map(repr, worse))}." if len(worse) else "")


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
