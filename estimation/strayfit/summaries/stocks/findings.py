"""The opening of the report: findings and warnings, each computed from the run's own tables."""

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL, Dataset
from strayfit.inference.posterior import Posterior
from strayfit.summaries.tags.movement import tagged, tagging_years
from strayfit.support.records import SURE, Kind, Record, Statement, interval, listing, percent

Tables = dict[str, pd.DataFrame]
_NOTABLE_RISK, _NOTABLE_SHARE = 0.05, 0.01
_SCALE_MISMATCH = 1.5


def findings(dataset: Dataset, tables: Tables) -> Record:
    """The results in words."""
    record = Record()
    for name, describe in (
        ("capacity", _capacity),
        ("capacity_change", _change),
        ("current", _current),
        ("risk", _risk),
        ("recruitment_curve", _curves),
        ("movement", _movement),
        ("group_movement", _groups),
    ):
        if name in tables:
            record.statements += describe(dataset, tables)
    return record


def _finding(kind: Kind, text: str, section: str = "findings") -> Statement:
    return Statement(section, "finding", text, kind=kind)


def _mark(capacity: pd.Series) -> str:
    return " (an extrapolation)" * bool(capacity.get("extrapolated"))


def _capacity(dataset: Dataset, tables: Tables) -> list[Statement]:
    totals = tables["capacity"].query("stock == @TOTAL")
    endless = np.isinf(totals["median"])
    parts = [
        interval(row, dataset.spec.unit).replace("infinite", "no limit")
        + dataset.during(row["regime"])
        + _mark(row)
        for _, row in totals[~endless].iterrows()
    ]
    sentences = []
    if parts:
        who = "the stocks together" if len(dataset.stocks) > 1 else "the stock"
        text = f"Unfished, {who} would carry spawners of {listing(parts)}."
        sentences.append(_finding("capacity", text))
    if endless.any():
        text = (
            f"Capacity cannot be estimated in the {listing(totals.loc[endless, 'regime'])}"
            " regime, because adults more than replace themselves. Check the"
            " scale of recruits."
        )
        sentences.append(_finding("capacity_change", text))
    return sentences


def _curves(dataset: Dataset, tables: Tables) -> list[Statement]:
    """What is found where there is no capacity to give."""
    if "capacity" in tables:
        return []
    best = (
        tables["hypotheses"]
        .query("component == 'recruitment'")
        .nlargest(1, "weight")["hypothesis"]
        .item()
    )
    rows = tables["parameters"].query("component == 'recruitment' and hypothesis == @best")
    slope, top = (
        rows[rows["parameter"] == name].to_dict("records")
        for name in ("productivity", "highest_recruits")
    )
    each = [
        f"{interval(a)} and {interval(b, dataset.recruit_unit)} for {a['stock']}"
        + dataset.during(a["regime"])
        for a, b in zip(slope, top, strict=True)
    ]
    text = (
        f"Under '{best}', recruits per spawner when scarce, and the highest mean recruitment, are"
        f" {listing(each, 4)}."
    )
    return [_finding("curves", text)]


def _change(dataset: Dataset, tables: Tables) -> list[Statement]:
    sentences, steps = [], ["from_regime", "regime"]
    resilience = tables["resilience_change"].query("stock == @TOTAL").set_index(steps)
    for (before, after), rows in tables["capacity_change"].groupby(steps, sort=False):
        chance = rows.set_index("stock")["probability_fell"]
        text = (
            f"From {before} to {after}, the chance that total capacity fell is"
            f" {percent(chance.pop(TOTAL))}, and that resilience did,"
            f" {percent(resilience['probability_fell'][before, after])}."
        )
        if len(chance) > 1 and len(fell := chance[chance >= SURE]):
            text += (
                f" Capacity is at least {SURE:.0%} likely to have fallen in {listing(fell.index)}."
            )
        sentences.append(text)
    if sentences:
        sentences[-1] += " That supposes that the regimes may differ."
    return [_finding("capacity_change", text) for text in sentences]


def _current(dataset: Dataset, tables: Tables) -> list[Statement]:
    totals, unit = (
        tables["current"].query("stock == @TOTAL").set_index("quantity"),
        dataset.spec.unit,
    )
    text = (
        f"In {totals['year'].iloc[0]} there were spawners of"
        f" {interval(totals.loc['spawners'], unit)},"
        f" and a capacity at that year's productivity of {interval(totals.loc['capacity'], unit)}"
        f"{_mark(totals.loc['capacity'])}."
    )
    return [_finding("capacity", text)]


def _risk(dataset: Dataset, tables: Tables) -> list[Statement]:
    settings, regime = dataset.spec.projection, tables["risk"]["regime"].iloc[-1]
    risk = tables["risk"]
    risk = risk[
        (risk["regime"] == regime) & np.isclose(risk["harvest_rate"], settings.reference_harvest)
    ]
    sentences = []
    for column, limit in (
        ("below_cutoff", "the Cutoff"),
        ("below_low_fraction", f"{settings.low_fraction:g} of capacity"),
    ):
        chances = risk.set_index("stock")[column].dropna().sort_values(ascending=False)
        if len(chances):
            notable = [
                f"{percent(p)} for {stock}" for stock, p in chances.items() if p >= _NOTABLE_RISK
            ]
            if len(notable) < len(chances):
                notable.append(
                    f"under {_NOTABLE_RISK:.0%} for {'the rest' if notable else 'every stock'}"
                )
            sentences.append(
                f"If no year were good or bad, and a {settings.reference_harvest:.0%} harvest and"
                f" the {regime} regime lasted for ever, the share of draws that would settle below"
                f" {limit} is {listing(notable)}."
            )
    if len(dataset.stocks) > 1:
        ranks = tables["ranks"]
        weakest = (
            ranks[(ranks["regime"] == regime) & (ranks["rank"] == 1)]
            .nlargest(1, "probability")
            .iloc[0]
        )
        sentences.append(
            f"{weakest['stock']} is the likeliest to be the least resilient to harvest in that "
            f"regime (chance {percent(weakest['probability'])}), by a rate that the prior largely"
            " decides."
        )
    return [_finding("capacity", text, "resilience") for text in sentences]


def _span(shares: pd.Series) -> str:
    return f"{percent(shares.min())} to {percent(shares.max())}"


def _movement(dataset: Dataset, tables: Tables) -> list[Statement]:
    staying = tables["movement"].query("source == destination and not predicted")
    parts = [
        _span(rows["median"]) + dataset.during(regime)
        for regime, rows in staying.groupby("regime", sort=False)
    ]
    period = (
        "return to their own stock"
        if dataset.spec.tags.returns == "once"
        else "stay in their stock each year"
    )
    text = f"Depending on the stock, the share of fish that {period} is {listing(parts)}."
    if staying.empty:
        text = "Too few tagged fish were recovered to measure the share that stays in any stock."
    elif "year_lower" in staying:
        ends = pd.concat([staying["year_lower"], staying["year_upper"]])
        text += f" That is the mean over years; in any one, it may be {_span(ends)}."
    return [_finding("movement", text)]


def _groups(dataset: Dataset, tables: Tables) -> list[Statement]:
    staying = tables["group_movement"].query("source == destination and not predicted")
    parts = [
        f"{_span(1 - rows['median'])} for {', '.join(labels)}"
        for labels, rows in staying.groupby(dataset.spec.dispersal.group_columns, sort=False)
    ]
    text = f"By release group and stock, the share that strays is {listing(parts, 6)}."
    return [_finding("movement_detail", text)]


def warnings(posterior: Posterior, tables: Tables) -> Record:
    """What should change how the results are used."""
    dataset, record = posterior.dataset, Record()

    if dataset.spec.quick:
        record.warn(
            "quick",
            "This is a quick run, with few draws, no refits and loose checks.",
            "Run without --quick before using it.",
        )
    if "capacity" in tables:
        for text in _odd_outcomes(dataset, tables):
            record.warn("beyond_the_data", text)
        if posterior.plan:
            record.include(posterior.plan.cautions(posterior.mixture))
        if not posterior.movement:
            if len(dataset.stocks) > 1:
                record.warn(
                    "movement_unknown",
                    "There are no data on dispersal rates, so no fish move in the projections.",
                )
        elif len(dataset.stocks) > 2 and not (dataset.has("strays") or dataset.has("releases")):
            record.warn(
                "movement_unknown",
                "There are no data on where strays go, so that comes from the prior alone.",
            )
    if dataset.has("biomass") and (
        idle := [r for i, r in enumerate(dataset.regimes) if i not in posterior.regimes]
    ):
        wanted = "data in those years" if dataset.fished_yearly else "catch in consecutive years"
        if dataset.fished_yearly and not (posterior.regimes or dataset.has("biomass", "recruits")):
            wanted = "recruits, which this model needs"
        record.warn(
            "no_capacity", f"No capacity is given for {listing(idle)}, for want of {wanted}."
        )
    if posterior.movement:
        record.include(_tag_warnings(dataset))
    return record


def _odd_outcomes(dataset: Dataset, tables: Tables) -> list[str]:
    outcomes = tables["outcomes"]
    odd = outcomes[(outcomes["outcome"] != "stable") & (outcomes["share"] >= _NOTABLE_SHARE)]
    counted = {
        "cycling": "cycle, and count at their mean",
        "collapsed": "collapse, and count as zero",
        "unbounded": (
            "grow without bound; their capacity counts as infinite, and any fished biomass as 0"
            " of it"
        ),
        "unresolved": "had not settled, and count at their last mean",
    }
    shown = odd[(odd["harvest_rate"] == 0) | (odd["outcome"] == "unresolved")]
    worst = shown.sort_values("share").groupby(["regime", "outcome"]).tail(1).sort_index()
    return [
        f"In the {row.regime} regime at {row.harvest_rate:.0%} harvest, {row.share:.1%} of draws"
        f" {counted[row.outcome]}."
        for row in worst.itertuples()
    ]


def _tag_warnings(dataset: Dataset) -> Record:
    record, seen = Record(), tagged(dataset)
    if untagged := [name for name, row in zip(dataset.regimes, seen, strict=True) if not row.any()]:
        text = (
            f"Dispersal in {listing(untagged)} is predicted, not estimated: no fish were tagged"
            " then."
        )
        advice = "Its band rests on the prior for regime effects and on the hypothesis weights."
        record.warn("movement_unknown", text, advice)

    tables = tagging_years(dataset)
    if len(tables) > 1 and len(tables[0].merge(tables[1], on=["stock", "year"])):
        text = "Some stocks and years are in both `dispersal_rates` and `releases`."
        advice = "If they are the same fish they count twice: exclude those rates."
        record.warn("tags_conflict", text, advice)

    assessed = dataset.with_spec(dispersal={"spawners_from": "biomass"}).all_rates["spawners"]
    ratios = (dataset.all_rates["spawners"] / assessed).dropna()
    if len(ratios) and not 1 / _SCALE_MISMATCH < ratios.median() < _SCALE_MISMATCH:
        text = (
            f"The rate table's spawners are typically {ratios.median():.2g} times the biomass"
            " table's."
        )
        advice = 'Set dispersal.spawners_from = "biomass" to fit on the projected scale.'
        record.warn("tags_conflict", text, advice)
    return record
