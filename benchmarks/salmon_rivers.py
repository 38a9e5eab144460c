"""Simulated salmon rivers, fish by fish. Nothing here comes from strayfit.

It has what the fitted model leaves out: whole fish, ages and straying that vary between broods,
and errors in the counts of spawners and recruits.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

FIRST_YEAR, YEARS, BURN_IN = 1981, 45, 25
AGES = {
    "pink": {2: 1.0},
    "coho": {2: 0.1, 3: 0.9},
    "sockeye": {4: 0.55, 5: 0.4, 6: 0.05},
    "chinook": {3: 0.2, 4: 0.45, 5: 0.3, 6: 0.05},
}
COUNTING_ERROR, AGE_PRECISION, STRAYING_PRECISION = 0.1, 40, 300
TAGGED_BROODS, TAGS_A_BROOD, TAG_SURVIVAL = 8, 40_000, 0.015


@dataclass(frozen=True)
class Rivers:
    """`alpha` is the mean curve's. `moving[j, i]` is the share of river j's run that enters i."""

    names: list[str]
    km: np.ndarray
    alpha: np.ndarray
    smax: np.ndarray
    moving: np.ndarray
    ages: dict[int, float]
    own_sd: np.ndarray
    shared_sd: float
    autocorrelation: float
    harvest: float
    counted_at: str

    @property
    def smsy(self) -> np.ndarray:
        """Where the closed curve's slope is 1, or NaN if it never is so steep."""

        def root(alpha: float) -> float:
            return brentq(lambda x: alpha * np.exp(-x) * (1 - x) - 1, 0, 1) if alpha > 1 else np.nan

        return self.smax * np.array([root(alpha) for alpha in self.alpha])

    @property
    def capacity(self) -> np.ndarray:
        spawners = self.smax
        for _ in range(5000):
            born = self.alpha * spawners * np.exp(-spawners / self.smax)
            spawners = 0.8 * spawners + 0.2 * born @ self.moving
        return spawners

    @property
    def is_sink(self) -> np.ndarray:
        return self.alpha * np.diag(self.moving) < 1


def moving_along(km: np.ndarray, straying: np.ndarray, halving_km: float) -> np.ndarray:
    """Strays' chance of entering a river halves with each `halving_km` from home."""
    pull = 0.5 ** (np.abs(km[:, None] - km) / halving_km) * (1 - np.eye(len(km)))
    return np.diag(1 - straying) + straying[:, None] * pull / pull.sum(axis=1, keepdims=True)


def random_rivers(rng: np.random.Generator) -> Rivers:
    """Two to ten, of which one is a sink in half of the worlds."""
    count = int(rng.integers(2, 11))
    km = np.cumsum(rng.uniform(15, 80, count))
    alpha = np.exp(rng.normal(rng.uniform(1.0, 1.6), 0.3, count)).clip(1.8, 9)
    if rng.random() < 0.5:
        alpha[rng.integers(count)] = rng.uniform(0.6, 0.95)
    straying = (rng.uniform(0.02, 0.2) * rng.lognormal(0, 0.3, count)).clip(max=0.35)
    return Rivers(
        names=[f"River {letter}" for letter in "ABCDEFGHIJ"[:count]],
        km=km,
        alpha=alpha,
        smax=np.exp(rng.uniform(np.log(4_000), np.log(40_000), count)),
        moving=moving_along(km, straying, rng.uniform(30, 150)),
        ages=AGES[rng.choice(list(AGES))],
        own_sd=rng.uniform(0.3, 0.6) * rng.lognormal(0, 0.15, count),
        shared_sd=rng.uniform(0, 0.4),
        autocorrelation=rng.uniform(0, 0.6),
        harvest=rng.uniform(0.2, 0.55),
        counted_at=str(rng.choice(["origin", "destination"])),
    )


def _sent(fish: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each river's fish among the rivers, under that year's own shares."""
    drawn = [rng.dirichlet(STRAYING_PRECISION * row + 1e-3) for row in shares]
    return np.array([rng.multinomial(n, row) for n, row in zip(fish, drawn, strict=True)])


def brood_table(rivers: Rivers, rng: np.random.Generator) -> pd.DataFrame:
    """As an agency would keep it: a column for each age, blank where it has yet to return."""
    count, ages, total = len(rivers.names), list(rivers.ages), BURN_IN + YEARS
    variance = (rivers.own_sd**2 + rivers.shared_sd**2) / (1 - rivers.autocorrelation**2)
    arriving = np.zeros((total + max(ages), count), int)
    arriving[: max(ages)] = rivers.smax
    spawners, recruits = np.zeros((total, count)), np.zeros((total, count, len(ages)))
    error, effort = np.zeros(count), 0.0
    for year in range(total):
        effort = 0.85 * effort + rng.normal(0, 0.3)
        odds = rivers.harvest / (1 - rivers.harvest) * np.exp(effort + rng.normal(0, 0.3, count))
        spawners[year] = np.maximum(rng.binomial(arriving[year], 1 / (1 + odds)), 1)
        error = rivers.autocorrelation * error + rng.normal(0, rivers.shared_sd)
        error += rng.normal(0, rivers.own_sd)
        mean = rivers.alpha * spawners[year] * np.exp(-spawners[year] / rivers.smax)
        born = rng.poisson(mean * np.exp(error - variance / 2))
        shares = rng.dirichlet(AGE_PRECISION * np.array([*rivers.ages.values()]), count)
        for place, (age, fish) in enumerate(
            zip(ages, rng.multinomial(born, shares).T, strict=True)
        ):
            went = _sent(fish, rivers.moving, rng)
            arriving[year + age] += went.sum(axis=0)
            recruits[year, :, place] = went.sum(axis=int(rivers.counted_at == "origin"))

    def miscounted(fish: np.ndarray) -> np.ndarray:
        factor = rng.lognormal(-(COUNTING_ERROR**2) / 2, COUNTING_ERROR, fish.shape[:2])
        return np.ceil(fish * factor.reshape(*factor.shape, *[1] * (fish.ndim - 2)))

    years = FIRST_YEAR + np.arange(YEARS)
    table = pd.DataFrame({"river": np.repeat(rivers.names, YEARS), "brood_year": [*years] * count})
    table["spawners"] = miscounted(spawners[BURN_IN:]).T.ravel()
    by_age = miscounted(recruits[BURN_IN:])
    by_age[..., 0] += by_age.sum(axis=-1) == 0  # a count of none has no log
    for place, age in enumerate(ages):
        name = f"recruits_age{age}" if len(ages) > 1 else "recruits"
        table[name] = by_age[..., place].T.ravel()
        table[name] = table[name].mask(table["brood_year"] + age > years[-1])
    return table.astype(dict.fromkeys(table.columns[2:], "Int64"))


def tag_tables(rivers: Rivers, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Smolts are tagged the year after their parents spawn, and each river scans its own share."""
    scanned = rng.uniform(0.3, 0.8, len(rivers.names)).round(2)
    first = FIRST_YEAR + YEARS - TAGGED_BROODS - max(rivers.ages)
    releases, recoveries = [], []
    for brood in range(first, first + TAGGED_BROODS):
        codes = [f"{letter}{brood}" for letter in "ABCDEFGHIJ"[: len(scanned)]]
        releases += [
            (c, n, brood + 1, TAGS_A_BROOD) for c, n in zip(codes, rivers.names, strict=True)
        ]
        survival = TAG_SURVIVAL * rng.lognormal(0, 0.4, len(codes))
        for age, share in rivers.ages.items():
            went = _sent(rng.binomial(TAGS_A_BROOD, survival * share), rivers.moving, rng)
            seen = rng.binomial(went, scanned)
            for home, river in zip(*np.nonzero(seen), strict=True):
                recoveries.append(
                    (codes[home], rivers.names[river], brood + age, seen[home, river])
                )
    pairs = [(a, b) for a in range(len(scanned)) for b in range(a)]
    searched = range(first + 1, FIRST_YEAR + YEARS)
    return {
        "releases": pd.DataFrame(releases, columns=["code", "stock", "year", "released"]),
        "recoveries": pd.DataFrame(recoveries, columns=["code", "stock", "year", "count"]),
        "sampling": pd.DataFrame(
            [
                (n, year, own)
                for n, own in zip(rivers.names, scanned, strict=True)
                for year in searched
            ],
            columns=["stock", "year", "scanned"],
        ),
        "distances": pd.DataFrame(
            [
                (rivers.names[b], rivers.names[a], round(rivers.km[a] - rivers.km[b]))
                for a, b in pairs
            ],
            columns=["source", "destination", "km"],
        ),
    }


def example_tables() -> dict[str, pd.DataFrame]:
    """The bundled example: four rivers, of which Dipper Creek is a sink."""
    km, rng = np.array([0.0, 40, 65, 150]), np.random.default_rng(1)
    rivers = Rivers(
        names=["Alder River", "Bear River", "Dipper Creek", "Eagle River"],
        km=km,
        alpha=np.array([4.0, 5.0, 0.8, 3.0]),
        smax=np.array([12_000.0, 25_000, 8_000, 6_000]),
        moving=moving_along(km, np.array([0.08, 0.1, 0.12, 0.05]), 60),
        ages=AGES["chinook"],
        own_sd=np.full(4, 0.4),
        shared_sd=0.25,
        autocorrelation=0.3,
        harvest=0.4,
        counted_at="destination",
    )
    truth = {name: getattr(rivers, name) for name in ("alpha", "smax", "smsy", "capacity")}
    tables = {"broods": brood_table(rivers, rng), **tag_tables(rivers, rng)}
    tables["truth"] = pd.DataFrame({"stock": rivers.names, **truth}).round(1)
    return {name: table.assign(simulated="TRUE") for name, table in tables.items()}


if __name__ == "__main__":
    for name, table in example_tables().items():
        table.to_csv(Path(__file__).parents[1] / "data" / "salmon" / f"{name}.csv", index=False)
