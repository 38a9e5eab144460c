"""SIMULATED age-structured stocks of herring's size, whose recruits or mortality may shift."""

from dataclasses import dataclass

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.life_history import with_ages
from strayfit.models.change.designs import EDGE
from strayfit.simulation import age_histories
from strayfit.simulation.ages import SPECIES, Weather

CUT_YEAR, NEAR_YEAR, FAR_YEAR = 1977, 1980, 1988
FISH = SPECIES["herring-like"]
_WEATHER = Weather(recruits_memory=0.5)


@dataclass(frozen=True)
class Truth:
    """A history of fishing, and what the shift multiplies recruits and natural mortality by."""

    fishing: str
    changed: str = ""
    recruits: float = 1.0
    mortality: float = 1.0

    def year(self, number: int) -> int:
        """Real shifts come near the cut in fishing and far from it, in turn."""
        return (NEAR_YEAR, FAR_YEAR)[number % 2] if self.changed else CUT_YEAR

    def dataset(self, number: int, surveyed: bool, rng: np.random.Generator) -> Dataset:
        """Seen with errors of 15%, and with a regime that starts in the shift's year."""
        setting = age_histories.Setting("herring-like", self.fishing, 0.15, 1.0)
        year = self.year(number)

        def forcing(now: int) -> tuple[float, float]:
            """Next year's recruits were born last year, and spawners follow this year's deaths."""
            return (self.recruits, self.mortality) if now - 1 >= year else (1.0, 1.0)

        lived = age_histories.live(setting, 1.0, rng, _WEATHER, forcing)
        first, last = map(int, age_histories.YEARS[[0, -1]])
        seen = age_histories.observe(lived, setting, surveyed, rng).with_spec(
            regimes={"early": (first, year - 1), "late": (year, last)},
            life_history=age_histories.life_history(setting, rng) if surveyed else {},
        )
        return with_ages(seen, Ledger())


TRUTHS = {
    "no change": Truth("steady"),
    "no change, fishing cut": Truth("cut"),
    "survival changed": Truth("cut", "survival", mortality=1.35),
    "recruitment changed": Truth("cut", "recruitment", recruits=1 / 3),
}


def step_statistics(dataset: Dataset, component: str) -> dict[int, float]:
    """By date, the t statistic of a step that is added to a plain regression of all the stocks.

    Log recruits are regressed on their parents. Log biomass is regressed on last year's spawners,
    and on any recruits of this year and the last two.
    """
    years = dataset.years
    spawners = dataset.spawners(years)
    recruits = np.log(dataset.grid("recruits", years))
    counted = np.isfinite(recruits).all()
    delay = FISH.first_age if component == "recruitment" else 1
    if counted and component == "recruitment":
        outcome, causes = recruits, [np.roll(np.log(spawners), delay, axis=0)]
    else:
        outcome = np.log(spawners + dataset.grid("catch", years))
        causes = [np.roll(np.log(spawners), 1, axis=0)]
        causes += [np.roll(recruits, lag, axis=0) for lag in range(3) if counted]

    def within_stocks(series: np.ndarray) -> np.ndarray:
        series = np.broadcast_to(series, outcome.shape)[2:]
        return (series - series.mean(axis=0)).ravel()

    dates = (years - delay)[delay + EDGE : 1 - EDGE]
    steps = [((years - delay) >= date)[:, None] * 1.0 for date in dates]
    design = np.column_stack(list(map(within_stocks, causes)))
    tested = np.column_stack(list(map(within_stocks, [outcome, *steps])))
    left = tested - design @ np.linalg.lstsq(design, tested)[0]
    correlations = np.corrcoef(left.T)[0, 1:]
    statistics = correlations * np.sqrt(len(left) / (1 - correlations**2))
    return dict(zip(dates.tolist(), statistics, strict=True))
