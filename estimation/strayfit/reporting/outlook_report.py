"""The sections on the risk ahead."""

from typing import Any

import numpy as np
import pandas as pd

from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import outlook as figures
from strayfit.reporting.page import Chooser, Section, banded, plain_headers
from strayfit.reporting.placing import Placed
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import BAND, number, percent

_SHARES = (
    *("above_limit", "above_upper", "ever_below_limit", "above_limit_unfished", "below_now"),
    *("above_their_limit", "above_their_limit_if_closed", "published_above_limit"),
)
_RATES = (
    "harvest_rate",
    "cautious_rate",
    "rate_once_rebuilt",
    "rate_on_own_capacity",
    "rate_if_closed",
    "rate_for_last_year",
    "common_rate",
)


def _in_percent(rows: pd.DataFrame) -> pd.DataFrame:
    forms = {
        **dict.fromkeys(_SHARES, percent),
        **dict.fromkeys(_RATES, "{:.1%}".format),
        **dict.fromkeys(("closed", "catch_variability"), "{:.0%}".format),
    }
    return rows.assign(
        **{name: rows[name].map(form) for name, form in forms.items() if name in rows}
    )


def _plain(rows: pd.DataFrame) -> pd.DataFrame:
    return plain_headers(_in_percent(rows))


def _chooser(run: RunOutputs) -> Chooser | None:
    if "outlook_by_productivity" not in run.tables:
        return None
    paths, keys = run.tables["outlook_by_productivity"], ["productivity", "rule", "stock"]
    bands = dict(iter(paths.groupby(keys)))
    outcomes = run.tables["rules_by_productivity"].set_index(keys)
    productivities, rules = (list(paths[key].unique()) for key in keys[:2])
    stocks, most = run.dataset.stocks, paths.groupby("stock")[["median", "upper"]].max()
    highest = np.minimum(most["upper"], 2 * most["median"]).clip(1e-9, 1e30)

    def figures_of(values: Any) -> list[float]:
        return [float(f"{min(value, 1e30):.3g}") for value in values]

    def outlook(*key: str) -> dict[str, Any]:
        row = outcomes.loc[key]
        summary = f"risk {percent(1 - row['above_limit'])}, mean catch {number(row['mean_catch'])}"
        lines = {name: figures_of(bands[key][name]) for name in BAND}
        return lines | {"limit": figures_of([row["limit"]])[0], "summary": summary}

    chosen = run.spec.outlook.productivity
    return Chooser(
        {
            "rule": rules,
            "productivity": productivities,
            "start": {
                "rule": rules.index(figures.leading_rule(run)),
                "productivity": 0 if chosen == "current" else productivities.index(chosen),
            },
            "stocks": stocks,
            "unit": run.spec.unit,
            "years": [int(paths["year"].min()), int(paths["year"].max())],
            "highest": [float(f"{1.05 * highest[stock]:.2g}") for stock in stocks],
            "outlooks": [
                [[outlook(p, r, s) for s in stocks] for r in rules] for p in productivities
            ],
        }
    )


def outlook_section(run: RunOutputs, show: Contents, said: Placed) -> Section:
    """Risk and catch under each harvest rule."""
    settings, unit = run.spec.outlook, run.spec.unit
    text = (
        f"Each draw runs on for {settings.years} years with its own good and bad years. A rule sees"
        f" last year's biomass with an error of"
        f" {settings.variation * settings.assessment_error:.0%},"
        f" and its quota is caught with one of {settings.variation * settings.catch_error:.0%}."
        " A shift of regime is not foreseen unless the spec names one."
    )
    if settings.variation != 1:
        text += (
            f" All errors are scaled by {settings.variation:g}, so these are not the fitted risks."
        )

    def costs(rows: pd.DataFrame) -> pd.DataFrame:
        return banded(rows, ["fished"], "stock", lambda row: f"{max(row['median'], 0):.0%}")

    return Section(
        "Outlook and harvest rules",
        text,
        said.beside("outlook", run.statements("outlook")),
        [
            _chooser(run),
            show.plot(
                "steady_rates",
                figures.risk_and_catch,
                "Risk against catch for each rule, beside steady rates taken from every stock at"
                " once.",
            ),
            show.plot(
                "outlook",
                figures.outlook,
                f"Medians and 90% bands of up to {figures.MOST_RULES} rules; outlook.csv has all.",
            ),
            show.table(
                "rules",
                f"Shares of years above each level and closed; mean catch in {unit} a year, and its"
                " typical change between years; the chance of ever being below the limit.",
                _plain,
            ),
            show.table(
                "safe_harvest",
                f"The highest steady catch / (catch + spawners) that keeps spawners above the limit"
                f" in {settings.objective:.0%} of years, with every stock fished at its own. The"
                " cautious rate is safe in most draws, and years to limit is how long an unfished"
                " stock takes to be clear of it. The last columns judge the final year alone, give"
                " all stocks one rate, put the limit on that productivity's capacity, and"
                " stop dispersal.",
                lambda rows: _plain(rows.drop(columns="above_limit")),
            ),
            show.bands(
                "current",
                f"The last fitted year. Capacity ({unit}) is at the level to which survival and"
                " recruitment had drifted, and depletion is spawners over that.",
                "stock",
                "quantity",
                "quantity in ['capacity', 'spawners', 'depletion']",
            ),
            show.table("tuned_rules", "Top rates that meet the same objective.", _plain),
            show.table(
                "limits",
                f"The limit and the upper reference ({unit}), and the chance of being below now.",
                lambda rows: banded(_in_percent(rows), ["level", "stock"]),
                folded=True,
            ),
            show.table(
                "neighbour_costs",
                "The share of its spawners that each stock (across) loses when one alone (down) is"
                f" fished at {run.spec.projection.reference_harvest:.0%}.",
                costs,
            ),
        ],
    )


def advice_section(run: RunOutputs, show: Contents) -> Section:
    """An agency's results beside ours."""
    return Section(
        "Beside the published advice",
        statements=run.statements("advice"),
        items=[
            show.table(
                "published_advice",
                f"The agency's rules, its results and ours. Catch is in {run.spec.unit} a year.",
                _plain,
                folded=True,
            )
        ],
    )
