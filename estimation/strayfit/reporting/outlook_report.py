"""The sections on the risk ahead."""

import numpy as np
import pandas as pd

from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import outlook as figures
from strayfit.reporting.first_screen import rate_text
from strayfit.reporting.page import Chooser, Section, Table, banded, plain_headers
from strayfit.reporting.placing import Placed
from strayfit.summaries.advice.outlook_findings import wait
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import BAND, number, percent

_MOST_OPTION_STOCKS = 8
_SHARES = (
    *("above_limit", "above_upper", "ever_below_limit", "above_limit_unfished", "below_now"),
    *("above_their_limit", "above_their_limit_if_closed", "published_above_limit"),
)


def _in_percent(rows: pd.DataFrame) -> pd.DataFrame:
    forms = {
        **dict.fromkeys(_SHARES, percent),
        **{name: "{:.1%}".format for name in rows if "rate" in name.split("_")},
        **dict.fromkeys(("closed", "catch_variability"), "{:.0%}".format),
    }
    texts = {
        name: ["" if pd.isna(value) else form(value) for value in rows[name]]
        for name, form in forms.items()
        if name in rows
    }
    return rows.assign(**texts)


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

    def figures_of(values: pd.Series | np.ndarray) -> list[float]:
        return [float(f"{min(value, 1e30):.3g}") for value in values]

    def outlook(*key: str) -> dict[str, object]:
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


def _long_run_rates(run: RunOutputs, show: Contents) -> Table | None:
    if "advice" not in run.tables:
        return show.table("safe_harvest", "The rates that this earlier run stored.", _plain)

    def shown(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.drop(columns=["above_limit", "limit_period"])
        rows = rows.assign(years_to_limit=rows["years_to_limit"].map(wait))
        return _plain(rows.rename(columns={"harvest_rate": "long-run_rate"}))

    caption = (
        "The long-run rate at each productivity, with every stock fished at its own. The highest"
        " rate allowed is that at MSY, less the buffer. The common rate is one for all the stocks"
        " that spares the weakest, and the rate if closed is with no dispersal."
    )
    return show.table("safe_harvest", caption, shown)


def catch_options_section(run: RunOutputs, show: Contents) -> Section:
    """Next year's catch at the advised rate and at others."""

    def shown(rows: pd.DataFrame) -> pd.DataFrame:
        if len(run.dataset.stocks) > _MOST_OPTION_STOCKS:
            rows = rows[rows["option"] == "advised rate"]
        if "advice" in run.tables:
            rows = rows.replace({"option": {"safe rate": "long-run rate"}})
        # Options that come to the same rate share a row.
        same = rows.groupby(["stock", "harvest_rate"], sort=False)
        rows = rows.assign(option=same["option"].transform(", ".join))[same.cumcount() == 0]
        catch = [
            f"{number(row.catch)} ({number(row.catch_lower)} to {number(row.catch_upper)})"
            if row.catch_upper
            else "0"
            for row in rows.itertuples()
        ]
        rows = rows.drop(columns=["catch_lower", "catch_upper"]).assign(
            harvest_rate=rows["harvest_rate"].map(rate_text),
            catch=catch,
            below_limit=rows["below_limit"].map(percent),
        )
        names = {"spawners": "spawners_left", "below_limit": "below_limit_then"}
        return plain_headers(rows.rename(columns=names))

    caption = (
        f"Next year's catch and spawners ({run.spec.unit}) at each rate, and the chance of being"
        " below the limit."
    )
    return Section("Catch options", items=[show.table("catch_options", caption, shown)])


def outlook_section(run: RunOutputs, show: Contents, said: Placed) -> Section:
    """Risk and catch under each harvest rule."""
    settings, unit = run.spec.outlook, run.spec.unit
    text = (
        f"Each draw runs on for {settings.years} years with its own good and bad years. A rule sees"
        " the biomass with an error of"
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
                when=run.spec.rules,  # the report's main figure has the usual one
            ),
            show.table(
                "rules",
                f"Shares of years above each level and closed; mean catch in {unit} a year, and its"
                " typical change between years; the chance of ever being below the limit.",
                _plain,
            ),
            _long_run_rates(run, show),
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
                f"The levels that judge a stock ({unit}), and the chance of being below now.",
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
