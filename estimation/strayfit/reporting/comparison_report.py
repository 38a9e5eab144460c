"""The comparison of hypotheses, as the appendix and the page of a further question show it."""

import numpy as np
import pandas as pd

from strayfit.reporting.contents import Contents
from strayfit.reporting.figures.shifts import shifts
from strayfit.reporting.page import Item, Section, banded, plain_headers
from strayfit.summaries.outputs import StudyOutputs
from strayfit.support.records import interval, percent, rounded_down

_SCORES = ["evidence_diff", "elpd", "elpd_diff", "se_diff"]
_UNDER_OTHER_PRIORS = [
    "probability_half_size",
    "probability_double_size",
    "probability_narrow_null",
]


def _share(value: float) -> str:
    return "" if np.isnan(value) else percent(value)


def _meaning(rows: pd.DataFrame) -> dict[str, str]:
    """One hypothesis's capacity, and its rate in each stock."""
    rows = rows.drop_duplicates("stock")
    rate = rows.get("advised_rate", rows["safe_harvest_rate"])[:-1]
    rates = {
        stock: "withheld" if np.isnan(own) else rounded_down(own)
        for stock, own in zip(rows["stock"], rate, strict=False)
    }
    return {"capacity": interval(rows.iloc[-1], rows["unit"].iloc[-1]), **rates}


def _hypotheses(show: Contents, rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each hypothesis: its probability and weight, and then what it would mean."""
    view = rows[["component", "hypothesis"]].copy()
    for name in rows.filter(["probability", "weight"]):
        view[name] = rows[name].map(_share)
    if set(_UNDER_OTHER_PRIORS) <= set(rows):
        each = rows[_UNDER_OTHER_PRIORS]
        ends = zip(each.min(axis=1).map(_share), each.max(axis=1).map(_share), strict=True)
        view.insert(3, "under other priors", [" to ".join(dict.fromkeys(pair)) for pair in ends])
    view = plain_headers(view)
    if (table := show.result.tables.get("consequences")) is None:
        return view
    keys = list(table.filter(["component", "hypothesis"]))
    found = {key: _meaning(own) for key, own in table.groupby(keys)}
    meanings = [found.get(key, {}) for key in rows[keys].itertuples(index=False, name=None)]
    named = pd.DataFrame(meanings, view.index).rename(columns={"capacity": "Current capacity"})
    return pd.concat([view, named.fillna("")], axis=1)


def _scores(rows: pd.DataFrame) -> pd.DataFrame:
    scored = rows.reindex(columns=["component", "hypothesis", "verdict", *_SCORES])
    scored = scored.dropna(subset=_SCORES, how="all").dropna(axis=1, how="all")
    texts = {
        name: scored[name].map("{:.1f}".format).replace("nan", "")
        for name in scored.filter(_SCORES)
    }
    return plain_headers(scored.assign(**texts))


def comparison_items(show: Contents) -> list[Item]:
    """The one figure and the one table, with the scores behind them folded."""
    needs = "deviations" if "deviations" in show.result.tables else "shifts"
    return [
        show.plot(
            needs,
            shifts,
            "The stocks' mean deviation from a population that never changed (points), and the"
            " fits of the most probable hypotheses, with the 90% band of the first. Even no change"
            " allows for fishing and a little drift. Any dotted line starts a regime.",
        ),
        show.table(
            "hypotheses",
            "Each hypothesis's probability within its component, and its weight in the bands. Any"
            " further columns have total capacity and each stock's advised rate, were it true.",
            lambda rows: _hypotheses(show, rows),
        ),
        show.table(
            "hypotheses",
            "Distances below the best: evidence is the log marginal likelihood, and elpd the score"
            " on data that were left out.",
            _scores,
            folded=True,
        ),
    ]


def answer_sections(study: StudyOutputs, show: Contents) -> list[Section]:
    """The page of `strayfit.ask`."""
    effects = show.table(
        "effects",
        "Effect sizes, as logs of ratios. A regime's is against the first regime.",
        lambda rows: banded(rows, ["hypothesis", "effect", "regime", "stock"]),
    )
    return [
        Section("Answer", statements=study.statements, items=[*comparison_items(show), effects])
    ]
