"""The two rates of straying that are reported for fish that return once."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from strayfit.cohorts import Cohorts
from strayfit.dataset import Dataset
from strayfit.inference.posterior import Posterior
from strayfit.models.returns import Returns
from strayfit.summaries.tags.movement import movement_matrices
from strayfit.summaries.tags.recipients import RiverStrays, Strays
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
        strays = Strays(dataset, posterior.stages["tags"].best.described["tags"], rng)
        pooled, yearly = _recipient_rates(dataset, strays, rng)
        if len(pooled):
            record.add("recipient_rates", pooled)
            record.add("recipient_rates_by_year", yearly)
            _say_what_is_received(record, dataset)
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


def _recipient_rates(
    dataset: Dataset, strays: Strays, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Strays over spawners: summed over the years for which that is known, and in each."""
    spawners = dataset.grid("spawners", strays.years, "escapement").T

    def rate(
        own: RiverStrays, sources: list[int], river: int, years: np.ndarray
    ) -> dict[str, float]:
        fish = quantiles(own.total(sources, years, rng), [0.5, 0.05, 0.95])
        total = spawners[river, years].sum()
        return {
            **dict(zip(BAND, (fish / total).clip(max=1), strict=True)),
            "strays": fish[0],
            "spawners": total,
            "recovered": int(own.tags[sources][:, years].sum()),
        }

    donors = np.flatnonzero(strays.due.donors).tolist()
    pooled, yearly = [], []
    for river, name in enumerate(dataset.stocks):
        own = strays.in_river(river, rng)
        others = [source for source in donors if source != river]
        choices = {dataset.stocks[source]: [source] for source in others} | {ALL_OTHERS: others}
        counted = np.isfinite(spawners[river]) & strays.searched[river]
        for label, sources in choices.items():
            known = np.flatnonzero(counted & strays.due.represented[sources].all(axis=0))
            if sources and len(known):
                route = {"destination": name, "source": label}
                years = strays.years[known]
                pooled.append(route | {"years": spans(years)} | rate(own, sources, river, known))
                yearly += [
                    route | {"year": year} | rate(own, sources, river, known[[n]])
                    for n, year in enumerate(years)
                ]
    return pd.DataFrame(pooled), pd.DataFrame(yearly)


def percentages(row: Mapping[str, float]) -> str:
    """Such as "4.7% (3.4 to 6.7)"."""
    median, lower, upper = (f"{100 * row[name]:.1f}" for name in BAND)
    return f"{median}% ({lower} to {upper})"


def _say_what_is_received(record: Record, dataset: Dataset) -> None:
    table = record.tables["recipient_rates"]
    totals = table[table["source"] == ALL_OTHERS].sort_values("median", ascending=False)
    if parts := [
        f"{percentages(row)} in {row['destination']}" for row in totals.to_dict("records")
    ]:
        text = f"The share of spawners that were released by other stocks is {listing(parts, 6)}."
        record.say("findings", text, kind="movement")
    if not (dataset.has("releases", "untagged") or dataset.has("releases", "unassociated")):
        record.warn(
            "",
            "No untagged fish are listed, so the recipient's rate takes every fish as tagged.",
            "If some were not, give `untagged` in `releases`, or RMIS's non_cwt counts.",
        )
    over = record.tables["recipient_rates_by_year"].query("strays > spawners")
    if cells := [f"{river} in {spans(own['year'])}" for river, own in over.groupby("destination")]:
        record.warn(
            "",
            f"The tags stand for more strays than there were spawners: {listing(cells, 4)}.",
            "`escapement` must be in fish, and count those taken into hatcheries too.",
        )


def _say_what_is_withheld(record: Record, dataset: Dataset, strays: Strays) -> None:
    def cells(gaps: np.ndarray) -> str:
        """For gaps as (stock, year). Stocks with the same years are named together."""
        stocks: dict[str, list[str]] = {}
        for stock, own in zip(dataset.stocks, gaps, strict=True):
            stocks.setdefault(spans(strays.years[own], most=4), []).append(stock)
        return "; ".join(f"{listing(own)} in {years}" for years, own in stocks.items() if years)

    counted = np.isfinite(dataset.grid("spawners", strays.years, "escapement").T)
    donors = strays.due.donors[:, None]
    if sources := cells(~strays.due.represented & donors & counted.any(axis=0)):
        record.warn(
            "",
            f"The recipient's rate is withheld for strays from {sources}. Over a tenth of the fish"
            " that were due back were of broods that are not listed, or had no tagged group.",
            "Add the releases of every brood that returned then. Untagged groups that do not"
            " matter, such as fry, can go under `leave_out`.",
        )
    if rivers := cells(~(counted & strays.searched)):
        record.warn(
            "",
            f"The recipient's rate is withheld for {rivers}, with no search or no spawners.",
            "Add any that are known to `catch_sample` and `escapement`.",
        )
