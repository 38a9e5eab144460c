"""Which part of the report each statement belongs to."""

from dataclasses import dataclass

import pandas as pd

from strayfit.summaries.outputs import FINDINGS, RunOutputs

_BEYOND_THE_DATA = (
    "Extrapolation|No source gives the absolute|The spawners have no|Capacity is sensitive"
    "|In the .* of draws (?:grow|collapse|had not|cycle)"
)
_FAILED = "A check failed: "
# Each cause for a warning, most pressing first, by how its sentences start; and the topic that it
# qualifies. Stored runs have only the text to go by. Any other is about the inputs, and leads.
_CAUSES = {
    "This is a quick run": "predictive",
    "Tag recoveries": "predictive",
    "The paper's mass balance|The mass balance of": "capacity",
    "No capacity is given": "capacity",
    _FAILED: "trust",
    _BEYOND_THE_DATA: "capacity",
    "There are no data on|No fish was released|Dispersal in .* is predicted|Confound": "movement",
    "Some stocks and years are in both|The rate table's spawners": "movement",
    "The predictive scores|The fits? of .* failed": "hypotheses",
}
_FINDINGS = {
    "By release group|Each tagging|Depending on the stock": "movement",
    "Under '": "curves",
}
_SECTIONS = {"risk": "outlook", "questions": "hypotheses"}
_SENSITIVE = "Prior sensitivity of capacity"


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

    def starting(self, pattern: str) -> pd.DataFrame:
        return self.findings[self.findings["text"].str.match(pattern)]


def _with_topics(said: pd.DataFrame, topics: dict[str, str]) -> pd.DataFrame:
    said = said.reset_index(drop=True)
    said = said.assign(cause=said.index - len(said))
    for cause, (pattern, topic) in reversed(list(enumerate(topics.items()))):
        said.loc[said["text"].str.match(pattern), ["cause", "topic"]] = cause, topic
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

    how = {"verdict": "first", "text": joined, "advice": advice, "topic": "first"}
    return warnings.groupby("cause").agg(how)


def _failed_checks(run: RunOutputs) -> pd.DataFrame:
    checks = run.statements("predictive", "trust")
    failed = checks[checks["verdict"] == "fail"].assign(verdict="warning")
    sensitive = failed["text"].str.startswith(_SENSITIVE)
    priors = failed[sensitive].assign(text="Capacity is sensitive to the priors.")
    return pd.concat([failed.assign(text=_FAILED + failed["text"])[~sensitive], priors])


def placed(run: RunOutputs) -> Placed:
    """A run's failures, merged warnings and findings, each with its topic."""
    warnings = run.statements("warnings")
    grave = warnings["verdict"] == "fail"
    lesser = pd.concat([warnings[~grave], _failed_checks(run)]).assign(topic="inputs")
    findings, inputs = run.statements(*FINDINGS), run.statements("inputs")
    topics = findings["section"].map(_SECTIONS).fillna("capacity")
    return Placed(
        failures=warnings[grave].assign(topic="inputs"),
        warnings=_merged(_with_topics(lesser, _CAUSES)),
        findings=_with_topics(findings.assign(topic=topics), _FINDINGS),
        tags_fitted=inputs[inputs["text"].str.contains("tagged fish recovered")].assign(
            topic="inputs"
        ),
    )
