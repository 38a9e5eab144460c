"""Three unequal stocks, and the population model written out for them in plain loops.

Nothing here calls the package's equations. Biomass is in kilotonnes, and the numbers in brackets
are the equations of docs/population.md. The series are INVENTED.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from strayfit.dataset import Dataset
from strayfit.spec import Spec

STOCKS = ["Large", "Small", "Middling"]
LAGS = [1, 3, 2]
AVAILABLE = [0.4, 0.9, 0.65]  # at once; the rest a year later
KEPT = 0.8
FIRST_YEAR, YEARS, EARLY_YEARS = 1981, 15, 6
REGIME = [0] * EARLY_YEARS + [1] * (YEARS - EARLY_YEARS)

_rng = np.random.default_rng(32)
SPAWNERS = np.array([90.0, 12, 35]) * _rng.lognormal(0, 0.25, (YEARS, 3))
RECRUITS = np.array([30.0, 7, 9]) * _rng.lognormal(0, 0.5, (YEARS, 3))
CATCH = np.array([25.0, 1, 12]) * _rng.lognormal(0, 0.4, (YEARS, 3))

# By regime. Strays go mostly one way round the three stocks.
INTERCEPT = [[-2.0, -1.0, -1.5], [-1.2, -2.2, -0.8]]
SLOPE = [[0.008, 0.05, -0.01], [0.004, 0.09, 0.02]]
PATTERN = [[0, 0.9, 0.1], [0.25, 0, 0.75], [0.6, 0.4, 0]]
TAGS = {
    "ceiling": np.ones(1),
    "linear": np.zeros(1, bool),
    "intercept": np.array([INTERCEPT]),
    "slope": np.array([SLOPE]),
    "share": np.array([PATTERN]),
}
HELMERT = np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]])


def dataset(later_catch=(), counted=True, **population):
    """`later_catch` adds rows after the fitted years, with spawners that nothing reads."""
    catch = np.vstack([CATCH, *later_catch])
    padding = np.ones((len(later_catch), 3))
    biomass = pd.DataFrame(
        {
            "stock": np.tile(STOCKS, len(catch)),
            "year": np.repeat(FIRST_YEAR + np.arange(len(catch)), 3),
            "spawners": np.vstack([SPAWNERS, padding]).ravel(),
            "recruits": np.vstack([RECRUITS, padding]).ravel(),
            "catch": catch.ravel(),
        }
    )
    if not counted:
        biomass["recruits"] = np.nan
    recruitment = {"name": "x", "family": "blend", "regime": "by_stock", "acts_on": "both"}
    spec = {
        "regimes": {"early": (1981, 1986), "late": (1987, 2010)},
        "life_history": {
            "spawn_loss": 1 - KEPT,
            "availability": dict(zip(STOCKS, AVAILABLE, strict=True)),
        },
        "population": {"catch_follows_stock": False, "fit_assessment_error": False} | population,
        "recruitment": {"hypotheses": [recruitment], "slope_prior": "recruitment_productivity"},
    }
    stocks = pd.DataFrame({"stock": STOCKS, "recruit_lag": LAGS, "cutoff": np.nan})
    return Dataset(Spec.model_validate(spec), {"stocks": stocks, "biomass": biomass})


def values_for(model):
    """One draw, in which no parameter is at zero or at its prior's centre."""
    rng, values = np.random.default_rng(5), {}
    for p in model.parameters:
        away = rng.uniform(0.1, 0.35, (1, *p.shape)) * rng.choice([-1, 1], (1, *p.shape))
        values[p.name] = p.prior.frozen().ppf(0.5 + away)
    return values


@dataclass
class Young:
    stage_1: float = 0.0
    stage_2: float = 0.0
    waiting: float = 0.0

    def times(self, survival):
        return Young(self.stage_1 * survival, self.stage_2 * survival, self.waiting * survival)


class ByHand:
    """The years' errors under one draw, for the given spawners and recruits."""

    def __init__(self, values, spawners=SPAWNERS, recruits=RECRUITS):
        self.v = v = {name: draws[0] for name, draws in values.items()}
        self.spawners, self.recruits = list(spawners), list(recruits)
        cost = v["catch_cost"] / (1 + v["young_vulnerability"] * v["young_biomass"])
        self.c1 = cost * v["catch_timing"]
        self.c2 = cost * (1 - v["catch_timing"])
        self.recruit_yield = [self._recruit_yield(j) for j in range(3)]

        own = np.exp(v["recruit_noise_level"] + self._spread("recruit_noise_stock"))
        self.u_covariance = np.diag(own**2) + v["recruit_shared"] ** 2
        own_variance = math.exp(2 * v["survival_noise_level"]) + 0.05**2
        self.w_covariance = own_variance * np.eye(3) + v["survival_shared"] ** 2
        self.u_memory = 0.85 * v["recruit_memory"]
        self.w_memory = 0.85 * v["survival_memory"]
        self.u_variance = np.diag(self.u_covariance) / (1 - self.u_memory**2)
        self.w_variance = np.diag(self.w_covariance) / (1 - self.w_memory**2)

        self.young = [self._first_young(j) for j in range(3)]
        self.adults = spawners[0]
        self.u, self.w = [], []
        for t in range(YEARS):
            self.u.append(np.log(recruits[t] / self.mean_recruits(t)) + self.u_variance / 2)
            expected = self._advance(t, recruits[t])
            biomass = spawners[t] + self.c1 * CATCH[t]  # (2)
            self.w.append(np.log(biomass / expected) + self.w_variance / 2)
            self._fish(spawners[t], CATCH[t])

    def _spread(self, name):
        return self.v[f"{name}_sd"] * self.v[f"{name}_z"].ravel() @ HELMERT

    def _regime_effect(self, name, regime, j):
        shift = self.v[f"{name}_shift"][0] + self._spread(f"{name}_shift")[j]
        return shift / math.sqrt(2) * (1 if regime == 0 else -1)

    def _drift(self, name, row, rows, j):
        """A cosine for every six years of each regime, held for three years from the last back."""
        periods = [list(range(EARLY_YEARS)), list(range(EARLY_YEARS, rows))]
        total, term = 0.0, 0
        for period in periods:
            n = len(period)
            for k in range(1, round(n / 6) + 1):
                if row in period:
                    block = (period[-1] - row) // 3
                    middle = np.mean(
                        [r - period[0] for r in period if (period[-1] - r) // 3 == block]
                    )
                    own, shared = (self.v[f"{name}{kind}_drift_sd"] for kind in ("", "_shared"))
                    first, second = self.v[f"{name}_drift_z"][term]
                    step = own * (first * (1, -1, 0)[j] / 2**0.5 + second * (1, 1, -2)[j] / 6**0.5)
                    mean = self.v[f"{name}_shared_drift_z"][term]
                    step += math.sqrt(shared**2 + own**2 / 3) * mean
                    wave = math.cos(k * math.pi * (middle + 0.5) / n)
                    total += step * math.sqrt(2 * n) / (math.pi * k) * wave
                term += 1
        return total

    def _survival(self, j, row=None):
        """k g, in a row of the years or else with no regime and no drift."""
        log_loss = self.v["adult_loss"] - self._spread("survival_stock")[j] / 0.4
        if row is not None:
            log_loss -= self._regime_effect("survival", REGIME[row], j) / 0.4
            log_loss += self._drift("survival", row, YEARS, j)
        return math.exp(-math.exp(log_loss))

    def _left_by(self, catch_per_spawner):
        """The shares of spawners and of the young (3)."""
        adults = math.exp(-self.c2 * catch_per_spawner)
        return adults, (adults / (1 + self.c1 * catch_per_spawner)) ** self.v["young_vulnerability"]

    def _mature(self, j, young, worth, survival):
        """The newly mature, and the young a year on (4 to 6)."""
        d, s, p = self.v["delayed"], self.v["distant"], self.v["pace"]
        available = AVAILABLE[j] * worth + survival / KEPT * young.waiting
        mature = (1 - d) * available + survival * p * young.stage_1
        return mature, Young(
            stage_1=survival * ((1 - p) * young.stage_1 + p * young.stage_2)
            + (1 - s) * d * available,
            stage_2=survival * (1 - p) * young.stage_2 + s * d * available,
            waiting=(1 - AVAILABLE[j]) * worth,
        )

    def _steady(self, j, worth, survival, catch_per_spawner):
        young = Young()
        for _ in range(600):
            mature, young = self._mature(j, young, worth, survival)
            young = young.times(self._left_by(catch_per_spawner)[1])
        return mature, young

    def _recruit_yield(self, j):
        """About that which would balance the mean spawners, recruits and catch."""
        fishing, survival = CATCH[:, j].sum() / SPAWNERS[:, j].sum(), self._survival(j)
        loss = 1 + self.c1 * fishing - survival * self._left_by(fishing)[0]
        from_recruits, _ = self._steady(j, RECRUITS[:, j].mean(), survival, fishing)
        turnover = loss / (1 + self.c1 * fishing)
        departure = self.v["spawners_per_recruit"][j] * 0.5 / turnover
        return loss * SPAWNERS[:, j].mean() / from_recruits * math.exp(departure)

    def _first_young(self, j):
        recruits = self.mean_recruits(0)[j] * math.exp(0.4 * self.v["earlier_young_z"][j])
        fishing = np.mean(CATCH[:10, j] / SPAWNERS[:10, j])
        worth = self.recruit_yield[j] * recruits
        return self._steady(j, worth, self._survival(j, 0), fishing)[1]

    def mean_recruits(self, t):
        """R* (1). The drift is dated by the longest lag, and stays at its last fitted level."""
        v, found = self.v, []
        for j in range(3):
            born = max(t - LAGS[j], 0)
            regime = REGIME[min(born, YEARS - 1)]
            log_slope = v["productivity_level"] + self._spread("productivity_stock")[j]
            slope = math.exp(log_slope + self._regime_effect("productivity", regime, j))
            highest = math.exp(v["capacity_level"][j] + self._regime_effect("capacity", regime, j))
            load = slope / highest * self.spawners[born][j] / SPAWNERS[:, j].mean()
            stick = (load + math.hypot(1, 0.2) - math.hypot(load - 1, 0.2)) / 2
            w1 = v["blend_beverton_holt"]
            w2 = (1 - w1) * v["blend_ricker"]
            share = w1 * load / (1 + load) + w2 * load * math.exp(-load / math.e)
            share += (1 - w1 - w2) * stick
            seen = YEARS - max(LAGS)
            drift = self._drift("recruit", min(max(t - max(LAGS), 0), seen - 1), seen, j)
            found.append(RECRUITS[:, j].mean() * highest * share * math.exp(drift))
        return np.array(found)

    def _advance(self, t, recruits):
        """B* (7)."""
        last = max(t - 1, 0)
        row = min(last, YEARS - 1)
        leaving = []
        for j in range(3):
            logit = INTERCEPT[REGIME[row]][j] + SLOPE[REGIME[row]][j] * self.spawners[last][j]
            leaving.append(1 / (1 + math.exp(-logit)))
        expected = []
        for i in range(3):
            settled = (1 - leaving[i]) * self.adults[i]
            for j in range(3):
                settled += PATTERN[j][i] * leaving[j] * self.adults[j]
            survival, worth = self._survival(i, row), self.recruit_yield[i] * recruits[i]
            mature, self.young[i] = self._mature(i, self.young[i], worth, survival)
            expected.append(survival * settled + mature)
        return np.array(expected)

    def _fish(self, spawners, catch):
        left = [self._left_by(catch[j] / spawners[j]) for j in range(3)]
        self.adults = [spawners[j] * left[j][0] for j in range(3)]
        self.young = [self.young[j].times(left[j][1]) for j in range(3)]

    def log_density(self):
        """Of each year's log spawners and log recruits (8 to 10)."""

        def normal(errors, t, first, memory, covariance):
            if t == first:
                return stats.multivariate_normal(cov=covariance / (1 - memory**2)).logpdf(errors[t])
            return stats.multivariate_normal(memory * errors[t - 1], covariance).logpdf(errors[t])

        found = []
        for t in range(YEARS):
            spawners = self.spawners[t]
            total = normal(self.u, t, 0, self.u_memory, self.u_covariance)
            if t == 0:
                centre = np.log(SPAWNERS[:3].mean(axis=0))
                total += stats.norm(centre, 0.75).logpdf(np.log(spawners)).sum()
            else:
                total += normal(self.w, t, 1, self.w_memory, self.w_covariance)
                total += np.log(spawners / (spawners + self.c1 * CATCH[t])).sum()
            found.append(total)
        return np.array(found)

    def next_spawners(self, catch):
        """A further year under this catch, in which the errors only fade."""
        t = len(self.spawners)
        self.u.append(self.u_memory * self.u[-1])
        self.w.append(self.w_memory * self.w[-1])
        recruits = self.mean_recruits(t) * np.exp(self.u[-1] - self.u_variance / 2)
        biomass = self._advance(t, recruits) * np.exp(self.w[-1] - self.w_variance / 2)
        self.spawners.append(biomass - self.c1 * catch)
        self._fish(self.spawners[-1], catch)
        return self.spawners[-1]
