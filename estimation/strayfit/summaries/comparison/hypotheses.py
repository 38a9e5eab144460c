"""The table that compares each component's hypotheses."""

import numpy as np
import pandas as pd

from strayfit.inference.comparison import Difference, is_exact
from strayfit.inference.plan import COMPONENTS
from strayfit.inference.posterior import Posterior, Stage
from strayfit.inference.scoring import Score
from strayfit.summaries.comparison.change_tables import rival_tables
from strayfit.summaries.comparison.freed_curves import freed_tables
from strayfit.support.records import Record, listing, percent

# Every run has these columns, and in this order, whichever of them its hypotheses fill.
_COLUMNS = ["component", "hypothesis", "probability", "probability_mcse", "weight", "weight_mcse"]
_COLUMNS += [
    "verdict",
    "projected",
    "evidence_diff",
    "evidence_mcse",
    "elpd",
    "elpd_diff",
    "se_diff",
]


def _probabilities(scores: dict[str, Score]) -> tuple[np.ndarray, np.ndarray]:
    """With their Monte Carlo errors, from equal priors. NaN without good marginal likelihoods."""
    evidence = np.array([score.evidence for score in scores.values()])
    errors = np.array([score.evidence_error for score in scores.values()])
    if len(scores) == 1:
        return np.ones(1), np.zeros(1)
    if not all(map(is_exact, errors)):
        return np.full(len(scores), np.nan), np.full(len(scores), np.nan)
    shares = np.exp(evidence - np.logaddexp.reduce(evidence))
    slopes = np.diag(shares) - np.outer(shares, shares)
    return shares, np.sqrt(slopes**2 @ errors**2)


def _scored(component: str, scores: dict[str, Score], stage: Stage, projected: bool) -> Record:
    """The best is the one on which the bands rest most."""
    record, rows = Record(), []
    own = {name: [fit.names[component] == name for fit in stage.fits] for name in scores}
    best = max(scores, key=lambda name: stage.weights[own[name]].sum())
    for (name, score), chance, error in zip(scores.items(), *_probabilities(scores), strict=True):
        behind = Difference.between(scores[best], score)
        verdict = {"yes": "worse"}.get(behind.verdict, "cannot tell")
        rows.append(
            {
                "hypothesis": name,
                "probability": chance,
                "probability_mcse": error,
                "weight": stage.weights[own[name]].sum(),
                "weight_mcse": (stage.weight_errors[own[name]] ** 2).sum() ** 0.5,
                "verdict": "best" if name == best else verdict,
                "projected": projected and stage.fits[own[name].index(True)].is_projected,
                "evidence_diff": behind.evidence,
                "evidence_mcse": score.evidence_error,
                "elpd": score.elpd.sum(),
                "elpd_diff": behind.elpd,
                "se_diff": behind.standard_error,
                "method": "leave_one_out",
                "units": len(score.elpd),
            }
        )
    record.add("hypotheses", table := pd.DataFrame(rows), component=component)
    if len(table) > 1:
        reliable = all(score.trusted for score in scores.values())
        noisy = table["evidence_diff"].isna().all() and not reliable
        unranked = f"For {component}, the scores are too noisy to rank the hypotheses."
        record.say("hypotheses", unranked if noisy else _ranking(component, best, table))
    return record


def _ranking(component: str, best: str, table: pd.DataFrame) -> str:
    tied, worse = (table.loc[table["verdict"] == v, "hypothesis"] for v in ("cannot tell", "worse"))
    text = f"For {component}, '{best}' has the most weight."
    if len(tied):
        text += f" It is not clearly better than {listing(map(repr, tied))}."
    if len(worse):
        text += f" It is clearly better than {listing(map(repr, worse))}."
    top = table.sort_values("probability", ascending=False).iloc[0]
    if top["hypothesis"] != best and top["probability"] > 0:
        text += (
            f" '{top['hypothesis']}' is the most probable ({percent(top['probability'])}), but"
            " weights go to the mixture that predicts best."
        )
    return text


def add_on_comparison(name: str, stage: Stage) -> Record:
    """The scores and weights of an added model's hypotheses."""
    scores = {fit.label: fit.score for fit in stage.fits if fit.score}
    return _scored(name, scores, stage, projected=False) if scores else Record()


def _unscored(posterior: Posterior, component: str) -> Record:
    """Those that are projected have equal weights, and those that are compared a probability."""
    fitted, record = list(posterior.by_hypothesis(component)), Record()
    if rivals := posterior.rivals.get(component):
        record = rival_tables(rivals, {*fitted, *posterior.freed})
    rows = pd.DataFrame({"component": component, "hypothesis": fitted})
    if rivals:
        compared = record.tables["hypotheses"]
        added = rows[~rows["hypothesis"].isin(compared["hypothesis"])]
        rows = pd.concat([compared, added], ignore_index=True)
    elif len(fitted) == 1:
        rows = rows.assign(probability=1.0, probability_mcse=0.0)
    projected = rows["hypothesis"].isin(fitted)
    share = 1 / max(len(fitted), 1)
    weight = np.where(projected, share, np.nan)
    rows = rows.assign(projected=projected, weight=weight, weight_mcse=0 * weight)
    record.tables |= {"hypotheses": rows} if len(rows) else {}
    return record


def comparison_table(posterior: Posterior) -> Record:
    """Every hypothesis's probability and weight, and the tables of the series' comparison."""
    record = Record()
    for component in COMPONENTS:
        if scores := posterior.scores(component):
            stage = posterior.stages[posterior.stage_of(component) or ""]
            record.include(_scored(component, scores, stage, projected=True))
        else:
            record.include(_unscored(posterior, component))
    record.include(freed_tables(posterior))
    if (table := record.tables.get("hypotheses")) is not None:
        record.tables["hypotheses"] = table.reindex(
            columns=list(dict.fromkeys([*_COLUMNS, *table]))
        )
    return record
