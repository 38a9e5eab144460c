"""The two rates of straying that are reported for fish that return once."""

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.inference.posterior import Posterior
from strayfit.models.returns import Returns
from strayfit.summaries.movement import movement_matrices
from strayfit.summaries.recipients import Strays
from strayfit.support.errors import spans
from strayfit.support.records import BAND, Record, band, listing, quantiles
from strayfit.support.seeds import derive_seed

ALL_OTHERS = "all others"


def straying_rates(posterior: Posterior) -> Record:
    """The donor's rate and, where the rivers' spawners are given, the recipient's."""
    dataset, record = posterior.dataset, Record()
    if (
        dataset.spec.tags.returns != "once"
        or not dataset.has("releases")
        or len(dataset.stocks) < 2
    ):
        return record
    record.add("donor_rates", _donor_rates(posterior))
    if dataset.has("escapement"):
        rng = np.random.default_rng(derive_seed(dataset.spec.seed, "recipients"))
        strays = Strays.of(dataset, posterior.stages["tags"].best.described["tags"], rng)
        _add_recipient_rates(record, dataset, strays, rng)
        _say_what_is_withheld(record, dataset, strays)
    return record


def _donor_rates(posterior: Posterior) -> pd.DataFrame:
    """The share of a source's returning fish that settle in another of the stocks, for each
    release group and regime of which any were `recovered`."""
    dataset = posterior.dataset
    cohorts = Cohorts.of(dataset)
    found = cohorts.table.assign(
        regime=dataset.regime_index(cohorts.table["year"]),
        recovered=Returns.of(dataset, cohorts).counts.sum(axis=1).astype(int),
    )
    parts = []
    for (group, regime), own in found.groupby(["group", "regime"]):
        grouped = group if dataset.spec.dispersal.group_columns else None
        moves = movement_matrices(posterior.mixture, dataset, regime, grouped)
        rows = band(1 - np.diagonal(moves, axis1=1, axis2=2), source=dataset.stocks)
        labels = cohorts.groups.loc[group].to_dict() | {"regime": dataset.regimes[regime]}
        rows = rows.assign(
            **labels, recovered=rows["source"].map(own.groupby("stock")["recovered"].sum())
        )
        parts.append(rows.loc[rows["recovered"] > 0, [*labels, "source", *BAND, "recovered"]])
    return pd.concat(parts, ignore_index=True).astype({"recovered": int})


def _add_recipient_rates(
    record: Record, dataset: Dataset, strays: Strays, rng: np.random.Generator
) -> None:
    """Strays over spawners: for each year, and summed over the years for which that is known."""
    spawners = dataset.grid("spawners", strays.years, "escapement").T
    donors = np.flatnonzero(strays.due.any(axis=1)).tolist()
    pooled, yearly = [], []
    for river, name in enumerate(dataset.stocks):
        others = [source for source in donors if source != river]
        choices = {dataset.stocks[source]: [source] for source in others} | {ALL_OTHERS: others}
        counted = np.isfinite(spawners[river]) & strays.searched[river]
        for label, sources in choices.items() if others else []:
            (known,) = np.nonzero(counted & strays.represented[sources].all(axis=0))

            def rate(
                years: np.ndarray, river: int = river, sources: list[int] = sources
            ) -> dict[str, float]:
                fish, total = strays.total(sources, river, years, rng), spawners[river, years].sum()
                limits = quantiles(fish, [0.5, 0.05, 0.95])
                return {
                    **dict(zip(BAND, (limits / total).clip(max=1), strict=True)),
                    "strays": limits[0],
                    "spawners": total,
                    "recovered": int(strays.tags[sources, river][:, years].sum()),
                }

            route = {"destination": name, "source": label}
            yearly += [route | {"year": strays.years[t]} | rate(np.array([t])) for t in known]
            if len(known):
                pooled.append(route | {"years": spans(strays.years[known], most=100)} | rate(known))
    if not pooled:
        return
    record.add("recipient_rates", pd.DataFrame(pooled))
    record.add("recipient_rates_by_year", by_year := pd.DataFrame(yearly))
    _say_highest(record, dataset)
    if len(over := by_year[by_year["strays"] > by_year["spawners"]]):
        cells = [f"{river} in {spans(own['year'])}" for river, own in over.groupby("destination")]
        record.warn(
            "",
            f"The tags stand for more strays than there were spawners: {listing(cells, 4)}.",
            "`escapement` must be in fish, and count those taken into hatcheries too.",
        )


def _say_highest(record: Record, dataset: Dataset) -> None:
    table = record.tables["recipient_rates"]
    totals = table[table["source"] == ALL_OTHERS].sort_values("median", ascending=False)
    parts = [
        f"{row.median:.1%} ({row.lower:.1%} to {row.upper:.1%}) in {row.destination}"
        for row in totals.itertuples()
    ]
    if parts:
        text = f"The share of spawners that were released by other stocks is {listing(parts, 6)}."
        if not (dataset.has("releases", "untagged") or dataset.has("releases", "unassociated")):
            text += " No untagged fish are listed, so every fish released is taken as tagged."
        record.say("findings", text, kind="movement")


def _say_what_is_withheld(record: Record, dataset: Dataset, strays: Strays) -> None:
    counted = np.isfinite(dataset.grid("spawners", strays.years, "escapement").T)
    donors = strays.due.any(axis=1, keepdims=True)
    for gaps, text, advice in (
        (
            ~strays.represented & donors & counted.any(axis=0),
            "The recipient's rate is withheld for strays from {}, since no tags stand for over a"
            " tenth of the fish that were due back.",
            "Download the releases of every brood that returned then. Untagged groups that are"
            " not of interest, such as fry, can go under `leave_out`.",
        ),
        (
            ~(counted & strays.searched),
            "The recipient's rate is withheld for {}, with no search or no count of spawners.",
            "Add any that are known to `catch_sample` and `escapement`.",
        ),
    ):
        cells = [
            f"{stock} in {spans(strays.years[own], most=4)}"
            for stock, own in zip(dataset.stocks, gaps, strict=True)
            if own.any()
        ]
        if cells:
            record.warn("", text.format(listing(cells, 6)), advice)
