"""An answer to a question: its verdict, the odds behind it, and the size of the effect."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from strayfit.spec.hypotheses import Question
from strayfit.summaries.comparison.effect_sizes import Effect
from strayfit.support.records import BAND, Record, number

CANNOT_TELL = "cannot tell"
_WORDS = {"yes": "Yes", "no": "No", CANNOT_TELL: "The data cannot tell"}


@dataclass(frozen=True)
class Answer:
    """`sentences` start with the one measure that the verdict rests on. `effect` is the clearest
    of those that set the sides apart, and `measures` are further columns of questions.csv."""

    verdict: str
    sentences: list[str]
    effect: Effect | None = None
    measures: dict[str, object] = field(default_factory=dict)

    def record(self, question: Question) -> Record:
        """Its row of questions.csv, and its statement."""
        effect, evidence = self.effect, " ".join(filter(None, self.sentences))
        row = {
            "question": question.text,
            "answer": self.verdict,
            "evidence": evidence,
            "effect": f"{effect.subject}, {effect.case}" if effect else "",
            **(effect.ratio if effect else dict.fromkeys(BAND, np.nan)),
            **dict.fromkeys(
                ("weight_of_evidence", "evidence_mcse", "elpd_diff", "se_diff"), np.nan
            ),
            **dict.fromkeys(("best_yes", "best_no", "overturned_by"), ""),
            "productivity_changed": False,
        }
        record = Record()
        record.add("questions", pd.DataFrame([row | self.measures]), component=question.component)
        record.say("questions", f"{question.text} {_WORDS[self.verdict]}. {evidence}".strip())
        return record


def how_sure(log_odds: float) -> str:
    """A log Bayes factor, as a sentence."""
    if abs(log_odds) < 0.1:
        return "The evidence is even."
    ratio = np.exp(min(abs(log_odds), 10))
    odds = "over 1,000" if ratio > 1000 else number(float(f"{ratio:.2g}"))
    return f"The evidence is {odds} to 1 {'for' if log_odds > 0 else 'against'} it."


def clearest(effects: list[Effect]) -> Effect | None:
    """The one that lies the most SDs from none."""
    return max(effects, key=lambda effect: effect.clarity, default=None)


def sizes(effects: list[Effect], found: bool, when: str = "") -> str:
    """The first few in words. Unless an effect was `found`, they only suppose one."""
    text = " ".join([*(f"{effect.sentence}." for effect in effects[:3]), when]).strip()
    if found or not text:
        return text
    return f"Supposing that there is an effect: {text[0].lower()}{text[1:]}"


def what_would_settle(effect: Effect, units: int, data: str) -> list[str]:
    """What these many units of `data` rule out, and how many more would give a verdict."""
    if (times := effect.more_data) is None:
        return [effect.ruled_out, f"No likely number of {data} would show so small an effect."]
    more = number(float(f"{units * (times - 1):.1g}"))
    return [effect.ruled_out, f"About {more} more {data} would settle one of this size."]
