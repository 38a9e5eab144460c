"""Which part of the report each statement belongs to."""

from dataclasses import dataclass

import pandas as pd

from strayfit.summaries.outputs import FINDINGS, RunOutputs
from strayfit.support.records import Kind

# Each kind of warning, most pressing first, and the topic that it qualifies. Any other is about
# the inputs, and leads.
_WARNINGS: dict[Kind, str] = {
    "new_season": "predictive",
    "quick": "predictive",
    "tag_misfit": "predictive",
    "mass_balance": "capacity",
    "no_capacity": "capacity",
    "failed_check": "trust",
    "beyond_the_data": "capacity",
    "movement_unknown": "movement",
    "tags_conflict": "movement",
    "scores": "hypotheses",
}
_FINDINGS: dict[Kind, str] = {
    "movement": "movement",
    "movement_detail": "movement",
    "curves": "curves",
    "distance": "curves",
}
_SECTIONS = {"risk": "outlook", "questions": "hypotheses"}


@dataclass(frozen=True)
class Placed:
    """Each statement has the `topic` of the part of the appendix that supports it."""

    failures: pd.DataFrame
    warnings: pd.DataFrame
    findings: pd.DataFrame
    tags_fitted: pd.DataFrame

    def beside(self, topic: str, *more: pd.DataFrame) -> pd.DataFrame:
        said = pd.concat([self.findings, self.warnings])
        return pd.concat([said[said["topic"] == topic], *more])

    def of_kind(self, kind: Kind) -> pd.DataFrame:
        return self.findings[self.findings["kind"] == kind]


def _with_topics(said: pd.DataFrame, topics: dict[Kind, str]) -> pd.DataFrame:
    said = said.reset_index(drop=True)
    said = said.assign(cause=said.index - len(said))
    for cause, (kind, topic) in enumerate(topics.items()):
        said.loc[said["kind"] == kind, ["cause", "topic"]] = cause, topic
    return said


def _merged(warnings: pd.DataFrame) -> pd.DataFrame:
    """Those of one cause as one, with a label or advice that they share given once."""

    def joined(texts: pd.Series) -> str:
        label = texts.iloc[0].partition(": ")[0] + ": "
        later = (text.removeprefix(label) for text in texts.iloc[1:])
        sentences = (text[0].upper() + text[1:] if text[:3] == "in " else text for text in later)
        return " ".join([texts.iloc[0], *sentences])

    def advice(texts: pd.Series) -> str:
        return " ".join(filter(None, texts.unique()))

    how = {"verdict": "first", "text": joined, "advice": advice, "topic": "first", "kind": "first"}
    return warnings.groupby("cause").agg(how)


def _failed_checks(run: RunOutputs) -> pd.DataFrame:
    checks = run.statements("predictive", "trust")
    failed = checks[checks["verdict"] == "fail"].assign(verdict="warning")
    sensitive = failed["kind"] == "prior_sensitivity"
    priors = failed[sensitive].assign(
        text="Capacity is sensitive to the priors.", kind="beyond_the_data"
    )
    others = failed.assign(text="A check failed: " + failed["text"], kind="failed_check")
    return pd.concat([others[~sensitive], priors])


def placed(run: RunOutputs) -> Placed:
    """A run's failures, merged warnings and findings, each with its topic."""
    warnings = run.statements("warnings")
    grave = warnings["verdict"] == "fail"
    lesser = pd.concat([warnings[~grave], _failed_checks(run)]).assign(topic="inputs")
    findings, inputs = run.statements(*FINDINGS), run.statements("inputs")
    topics = findings["section"].map(_SECTIONS).fillna("capacity")
    return Placed(
        failures=warnings[grave].assign(topic="inputs"),
        warnings=_merged(_with_topics(lesser, _WARNINGS)),
        findings=_with_topics(findings.assign(topic=topics), _FINDINGS),
        tags_fitted=inputs[inputs["kind"] == "tags_fitted"].assign(topic="inputs"),
    )
