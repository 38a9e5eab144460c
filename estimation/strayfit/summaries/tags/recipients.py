"""How many of each river's spawners were released by another, as its tags show."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import Described, one_hot
from strayfit.models.returns import Strata, recovered_fish

DRAWS = 1000
# A year's strays are given only if tags stand for this share of the fish that were due back.
_COVERED = 0.9
# Jeffreys's prior on a count: where no tag was found, half of one might have been.
_UNSEEN_TAGS = 0.5
_TINY = 1e-12


class DueBack(NamedTuple):
    """The fish released that were of an age to return, as (source, year): those with tags, those
    that the tags stand for, and whether that is nearly all. `donors` are the sources with any."""

    tagged: np.ndarray
    expanded: np.ndarray
    donors: np.ndarray
    represented: np.ndarray

    @classmethod
    def of(
        cls, dataset: Dataset, releases: pd.DataFrame, rows: pd.DataFrame, years: np.ndarray
    ) -> "DueBack":
        """Fish are taken to return at the ages that the recoveries, `rows`, have between them."""
        ages = rows["expanded"].groupby(rows["year"] - rows["release_year"]).sum()

        def returning(release_years: np.ndarray) -> np.ndarray:
            lags = years - release_years[:, None]
            return (
                ages.reindex(lags.ravel(), fill_value=0).to_numpy().reshape(lags.shape) / ages.sum()
            )

        def due(groups: pd.DataFrame, column: str) -> np.ndarray:
            by_source = one_hot(dataset.stock_index(groups["stock"]), len(dataset.stocks)).T
            return (by_source * groups[column].to_numpy()) @ returning(groups["year"].to_numpy())

        bare = dataset.tables.get("untagged", releases[:0])
        expanded = due(releases, "production")
        every = expanded + due(bare, "untagged")
        broods = [*releases["year"], *bare["year"]]
        listed = returning(np.arange(min(broods), max(broods) + 1)).sum(axis=0)
        represented = (expanded >= _COVERED * every) & (listed >= _COVERED)
        return cls(due(releases, "released"), expanded, every.any(axis=1), represented)


class RiverStrays(NamedTuple):
    """One river's strays. `tags` is (source, year). So, after their draws, are `unseen`, the mean
    number of fish behind those tags, and `might_be`, the number behind one that was not found."""

    tags: np.ndarray
    unseen: np.ndarray
    might_be: np.ndarray
    due: np.ndarray

    def total(self, sources: list[int], years: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws of the strays from these sources, over these indices of the years."""
        source, year = np.ix_(np.array(sources), years)
        weights = self.due[source, year] / max(self.due[source, year].sum(), _TINY)
        might_be = (self.might_be[:, source, year] * weights).sum(axis=(1, 2))
        unseen = self.unseen[:, source, year].sum(axis=(1, 2))
        unseen = unseen + might_be * rng.gamma(_UNSEEN_TAGS, size=DRAWS)
        return self.tags[source, year].sum() + rng.poisson(unseen.clip(0, 1e15))


class Strays:
    """The fish that each source sent to each other river, tagged or not.

    The n tags of a code in a stratum each stand for e = (fish released / fish tagged) / (fraction
    scanned) fish, so those unseen are Poisson with a mean of (e - 1) x Gamma(n). In a year when
    some of a river's strata were unsearched, e is divided by the fitted share of the rest.
    """

    def __init__(self, dataset: Dataset, fitted: Described, rng: np.random.Generator) -> None:
        """`fitted` is what the tag model says of the strata."""
        self._strata = strata = Strata.of(dataset)
        self._releases = _with_production(dataset)
        self._shares, self._factor = _settling(fitted, strata, rng)
        release = self._releases.set_index("code").rename(columns={"year": "release_year"})
        rows = recovered_fish(dataset, strata)
        rows = rows.join(
            release[["release_year", "released", "untagged", "unassociated"]], on="code"
        )
        rows["destination"] = strata.stock[rows["place"]]
        self._strayed = rows[rows["source"] != rows["destination"]]
        self._variance = _variance_between_groups(self._strayed, self._releases)
        self.years = strata.years
        self.due = DueBack.of(dataset, self._releases, rows, self.years)
        # As (river, year). A year with no tag anywhere may be one that was not downloaded.
        self.searched = (strata.scanned @ strata.membership > 0).T & np.isin(
            self.years, rows["year"]
        )

    def in_river(self, river: int, rng: np.random.Generator) -> RiverStrays:
        """Those that settled in this stock."""
        own = self._strata.stock == river
        scanned = self._strata.scanned[:, own].T
        shares = self._shares[..., own]
        # Each of these is (draw, source, year).
        within_reach = shares @ (scanned > 0) + _TINY
        per_tag = shares / self._factor[:, None, own] @ ((scanned > 0) / np.maximum(scanned, _TINY))
        per_tag *= self.due.expanded / np.maximum(self.due.tagged, _TINY) / within_reach**2

        rows = self._strayed[self._strayed["destination"] == river]
        source, year, found = (rows[name].to_numpy() for name in ("source", "season", "count"))
        each = self._fish_per_tagged_fish(rows, rng) * rows["expanded"].to_numpy() / found
        each /= self._factor[:, rows["place"]] * within_reach[:, source, year]
        tags = np.zeros(per_tag.shape[1:])
        np.add.at(tags, (source, year), found)
        unseen = np.zeros((*tags.shape, DRAWS))
        np.add.at(unseen, (source, year), ((each - 1) * rng.gamma(found, size=each.shape)).T)
        return RiverStrays(
            tags, np.moveaxis(unseen, -1, 0), (per_tag - 1).clip(0), self.due.expanded
        )

    def _fish_per_tagged_fish(self, rows: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        """As (draw, row). A group's own untagged fish fare as its tagged ones do. Unassociated
        groups differ from the k tagged ones of their brood by a factor of variance v (1 + 1 / k),
        where v is that between tagged groups."""
        own = (1 + rows["untagged"] / rows["released"]).to_numpy()
        unassociated = (rows["unassociated"] / rows["released"]).to_numpy()
        codes = self._releases.groupby(["stock", "year"])["code"]
        broods = pd.DataFrame({"number": codes.ngroup(), "codes": codes.transform("size")})
        brood = broods.set_axis(self._releases["code"]).loc[rows["code"]]
        _, first, index = np.unique(brood["number"], return_index=True, return_inverse=True)
        variance = max(self._variance, _TINY) * (1 + 1 / brood["codes"].to_numpy()[first])
        return own + unassociated * rng.gamma(1 / variance, variance, (DRAWS, len(first)))[:, index]


def _with_production(dataset: Dataset) -> pd.DataFrame:
    """The releases, with all the fish that each stands for."""
    releases = dataset.tables["releases"]
    others = releases.reindex(columns=["untagged", "unassociated"]).fillna(0)
    releases = releases.assign(**others, released=releases["released"].fillna(1).clip(lower=1))
    return releases.assign(production=releases["released"] + others.sum(axis=1))


def _settling(
    fitted: Described, strata: Strata, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of each stratum's share of its river, as (draw, source, stratum), and of the factor
    for an unknown fraction scanned, as (draw, stratum)."""
    picks = rng.integers(len(fitted["overdispersion"].draws), size=DRAWS)
    shares = np.ones((DRAWS, *strata.membership.T.shape))
    factor = np.ones((DRAWS, len(strata.stock)))
    if len(set(strata.stock)) < len(strata.stock):
        shares = fitted["stratum_share"].draws[picks]
    if strata.unknown.any():
        factor = np.nan_to_num(fitted["scanned"].draws[picks], nan=1)
    return shares, factor


def _variance_between_groups(rows: pd.DataFrame, releases: pd.DataFrame) -> float:
    """The squared CV of strays per fish released, beyond counting error, between the tagged groups
    of a brood or, if each brood has but one, of a stock."""
    found = rows.pivot_table("count", "code", "destination", "sum")
    found = found.reindex(releases["code"]).fillna(0).set_axis(releases.index)
    replicated = releases.duplicated(["stock", "year"]).any()
    alike = [releases[key] for key in (["stock", "year"] if replicated else ["stock"])]
    share = releases["released"] / releases["released"].groupby(alike).transform("sum")
    expected = found.groupby(alike).transform("sum").mul(share, axis=0)
    excess = (found - expected) ** 2 - expected.mul(1 - share, axis=0)
    return float(excess.sum().sum() / max((expected**2).mul(1 - share, axis=0).sum().sum(), _TINY))
