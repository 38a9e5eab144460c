"""How many of each river's spawners were released by another, as its tags show."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.models.base import Described
from strayfit.models.returns import Strata, recovered_fish

DRAWS = 1000
# A year's strays are given only if tags stand for this share of the fish that were due back.
_COVERED = 0.9
# Jeffreys's prior on a count: where no tag was found, half of one might have been.
_UNSEEN_TAGS = 0.5


@dataclass(frozen=True)
class Strays:
    """The fish that each source sent to each other river, tagged or not.

    The n tags of a code in a stratum each stand for w = (fish released / fish tagged) / (fraction
    scanned) fish, so those unseen are Poisson with a mean of (w - 1) x Gamma(n). In a year when
    some of a river's strata were unsearched, w is raised by the fitted share that settles in them.

    `tags` and `known` are (source, destination, year). So, after their draws, are `unseen`, that
    mean, and `usual_unseen`, which is w - 1 for a tag that might have been found. `due` is each
    source's fish that could have come back, as (source, year).
    """

    years: np.ndarray
    tags: np.ndarray
    unseen: np.ndarray
    usual_unseen: np.ndarray
    due: np.ndarray
    searched: np.ndarray
    represented: np.ndarray

    @classmethod
    def of(cls, dataset: Dataset, fitted: Described, rng: np.random.Generator) -> "Strays":
        """`fitted` is what the tag model says of the strata."""
        strata, stocks = Strata.of(dataset), len(dataset.stocks)
        releases = _with_production(dataset)
        rows = recovered_fish(dataset, strata)
        release = releases.set_index("code").loc[rows["code"]].set_axis(rows.index)
        ages = rows["expanded"].groupby(rows["year"] - release["year"]).sum()
        ages = ages / ages.sum()

        def due(groups: pd.DataFrame, fish: pd.Series) -> np.ndarray:
            lags = strata.years - groups[["year"]].to_numpy()
            shares = ages.reindex(lags.ravel(), fill_value=0).to_numpy().reshape(lags.shape)
            return (
                np.eye(stocks)[dataset.stock_index(groups["stock"])].T * fish.to_numpy()
            ) @ shares

        tagged, every = due(releases, releases["released"]), due(releases, releases["production"])
        bare = dataset.tables.get("untagged", releases[:0])
        missing = due(bare, bare["untagged"])
        first, last = pd.concat([releases["year"], bare["year"]]).agg(["min", "max"])
        listed = [
            ages[(year - ages.index >= first) & (year - ages.index <= last)].sum()
            for year in strata.years
        ]
        represented = (every >= _COVERED * (every + missing)) & (np.array(listed) >= _COVERED)

        shares, factor = _settling(fitted, strata, rng)
        open_to_search = strata.scanned > 0
        # As (draw, source, destination, year).
        within_reach = (
            np.einsum("dip,pj,tp->dijt", shares, strata.membership, open_to_search, optimize=True)
            + 1e-12
        )
        per_tag = open_to_search / np.maximum(strata.scanned, 1e-12)
        usual = np.einsum(
            "dip,pj,tp->dijt", shares / factor[:, None], strata.membership, per_tag, optimize=True
        )
        usual *= (every / np.maximum(tagged, 1e-12))[:, None] / within_reach**2

        rows["destination"] = strata.stock[rows["place"]]
        strayed = rows["source"] != rows["destination"]
        rows, release = rows[strayed], release[strayed]
        cell = tuple(rows[name].to_numpy() for name in ("source", "destination", "season"))
        weight = (
            _fish_per_tagged_fish(rows, release, releases, rng)
            * (rows["expanded"] / rows["count"]).to_numpy()
        )
        weight /= factor[:, rows["place"]] * within_reach[:, *cell]
        tags, unseen = np.zeros(usual.shape[1:]), np.zeros(usual.shape)
        np.add.at(tags, cell, rows["count"])
        np.add.at(
            unseen, (slice(None), *cell), (weight - 1) * rng.gamma(rows["count"], size=weight.shape)
        )
        searched = (open_to_search @ strata.membership).T > 0
        return cls(
            strata.years, tags, unseen, (usual - 1).clip(0), every + missing, searched, represented
        )

    def total(
        self, sources: list[int], river: int, years: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of the strays from these sources in one river, over these indices of `years`."""
        due = self.due[sources][:, years]
        usual = self.usual_unseen[:, sources, river][..., years]
        might_be = (usual * due).sum(axis=(1, 2)) / max(due.sum(), 1e-12)
        unseen = self.unseen[:, sources, river][..., years].sum(axis=(1, 2))
        unseen = unseen + might_be * rng.gamma(_UNSEEN_TAGS, size=DRAWS)
        return self.tags[sources, river][:, years].sum() + rng.poisson(unseen.clip(0, 1e15))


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


def _fish_per_tagged_fish(
    rows: pd.DataFrame, release: pd.DataFrame, releases: pd.DataFrame, rng: np.random.Generator
) -> np.ndarray:
    """As (draw, row). A group's own untagged fish fare as its tagged ones do. Unassociated groups
    differ from the k tagged ones of their brood, by a factor of variance v (1 + 1 / k), where v is
    that between tagged groups."""
    own = (1 + release["untagged"] / release["released"]).to_numpy()
    borrowed = (release["unassociated"] / release["released"]).to_numpy()
    variance = _variance_between_groups(rows, releases) if borrowed.any() else 0
    if variance <= 0:
        return np.tile(own + borrowed, (DRAWS, 1))
    brood, broods = pd.MultiIndex.from_arrays(
        [release["stock"], release["year"], rows["destination"]]
    ).factorize()
    codes = releases.groupby(["stock", "year"]).size()[broods.droplevel(2)].to_numpy()
    spread = variance * (1 + 1 / codes)
    return own + borrowed * rng.gamma(1 / spread, spread, (DRAWS, len(broods)))[:, brood]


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
    return float(excess.sum().sum() / max((expected**2).mul(1 - share, axis=0).sum().sum(), 1e-12))
