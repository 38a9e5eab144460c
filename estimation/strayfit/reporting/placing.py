"""Where each statement stands: a few on the first screen, and the rest beside their figures."""

from dataclasses import dataclass

import pandas as pd

from strayfit.summaries.outputs import FINDINGS, RunOutputs
from strayfit.support.records import listing

MOST_FINDINGS, MOST_WARNINGS = 5, 3
# Each kind of warning by how it starts, most pressing first, and the figure that it qualifies.
# Stored runs have only the text to go by. Any other is about the inputs, and comes before these.
_WARNINGS = {
    "This is a quick run": "predictive",
    "The paper's mass balance": "capacity",
    "No source gives the absolute size": "capacity",
    "No capacity is given": "capacity",
    "These checks failed": "trust",
    "In the .* of draws (?:grow|collapse|had not)": "capacity",
    "The spawners have no limits": "capacity",
    "Extrapolation": "capacity",
    "The mass balance of": "capacity",
    "There are no data on": "movement",
    "Dispersal in .* is predicted": "movement",
    "Confounding": "movement",
    "Some stocks and years are in both|The rate table's spawners": "movement",
    "In the .* of draws cycle": "capacity",
    "The predictive scores": "hypotheses",
}
# Likewise the findings. The first screen takes one of each kind in turn.
_FINDINGS = {
    "The highest steady|No harvest rate": "outlook",
    "(?:Over .*, the|The) chance that spawners(?!.*under 'no fishing')": "outlook",
    "Unfished, the stocks|Capacity cannot": "capacity",
    "The sources|No source shows|The chance that total capacity": "capacity",
    r".*\?.* (?:Yes|No)[.:]": "hypotheses",
    "By release group": "movement",
    "Depending on the stock": "movement",
    "Under '": "curves",
}
_OTHER_FINDINGS = {"risk": "outlook", "questions": "hypotheses"}


@dataclass(frozen=True)
class Placed:
    """Statements with the `topic` of the figure that each stands beside; "top" is the opening."""

    said: pd.DataFrame

    def beside(self, topic: str, *more: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([self.said[self.said["topic"] == topic], *more])


def _sorted_by_kind(said: pd.DataFrame, kinds: dict[str, str], other: int) -> pd.DataFrame:
    said = said.assign(kind=other)
    for kind, (pattern, topic) in reversed(list(enumerate(kinds.items()))):
        said.loc[said["text"].str.match(pattern), ["kind", "topic"]] = kind, topic
    return said.sort_values("kind", kind="stable")


def _merged(warnings: pd.DataFrame) -> pd.DataFrame:
    """Those of one kind as one, with a label that they share given once."""

    def joined(texts: pd.Series) -> str:
        label = texts.iloc[0].partition(": ")[0] + ": "
        later = (text.removeprefix(label) for text in texts.iloc[1:])
        return " ".join(
            [
                texts.iloc[0],
                *(text[0].upper() + text[1:] if text[:3] == "in " else text for text in later),
            ]
        )

    # Warnings about the inputs are of no one kind.
    key = warnings["kind"].where(warnings["kind"] >= 0, -1 - warnings.reset_index().index)
    how = {"verdict": "first", "text": joined, "advice": "first", "topic": "first"}
    return warnings.groupby(key.to_numpy(), sort=False).agg(how)


def _failed_checks(run: RunOutputs) -> pd.DataFrame:
    checks = run.statements("predictive", "trust")
    failed = checks[checks["verdict"] == "fail"]
    names = failed["text"].str.extract(r"^([^:.]*?)(?::| of )", expand=False).str.lower()
    names = names.mask(failed["section"] == "predictive", "fit to the data")
    names = names.mask(
        failed["text"].str.startswith("Fitted to"), "the outlook from an earlier year"
    )
    text = f"These checks failed: {listing(names.fillna('another').unique())}. Read them first."
    return failed.head(1).assign(verdict="warning", text=text, advice="")


def placed(run: RunOutputs) -> Placed:
    warnings = run.statements("warnings")
    grave = warnings[warnings["verdict"] == "fail"].assign(topic="failures")
    warnings = pd.concat([warnings.drop(grave.index), _failed_checks(run)]).assign(topic="inputs")
    warnings = _merged(_sorted_by_kind(warnings, _WARNINGS, -1))
    warnings.iloc[:MOST_WARNINGS, warnings.columns.get_loc("topic")] = "top"

    findings = run.statements(
        "sources_of_biomass", *(s for s in FINDINGS if s != "sources_of_biomass")
    )
    topics = findings["section"].map(_OTHER_FINDINGS).fillna("capacity")
    findings = _sorted_by_kind(findings.assign(topic=topics), _FINDINGS, len(_FINDINGS))
    chosen = findings.drop_duplicates("kind").index[:MOST_FINDINGS]
    # An answer keeps its place among the others as well.
    top = findings.loc[chosen].assign(topic="top")
    rest = findings[~findings.index.isin(chosen) | (findings["section"] == "questions")]
    top["text"] = top["text"].str.replace(
        r"(\?.* (?:Yes|No|The data cannot tell)\.) .*", r"\1", regex=True
    )
    return Placed(pd.concat([grave, top, rest.sort_index(), warnings]))
