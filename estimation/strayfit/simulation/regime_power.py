"""How often the verdict is right about a regime, on simulated data sets of herring's size.

The truths are not the fitted models: recruits come from the age-structured simulator.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inference import plan, rivals
from strayfit.inference.fitting import Candidate, Fit, Fitter
from strayfit.models.rivals.base import Rival
from strayfit.simulation import age_histories, fish
from strayfit.simulation.ages import Weather
from strayfit.simulation.replicates import Key, Rows, fit_status, study_fitter
from strayfit.simulation.world import EXAMPLE_WORLD, World
from strayfit.spec import parse_toml
from strayfit.support.seeds import derive_seed

SHIFT_YEAR, FALL, LOGIT_RISE, MORTALITY_RISE = 1977, 1 / 3, 1.5, 1.6
CASES = (
    *("dispersal, none", "dispersal, step"),
    *("recruitment, none", "recruitment, step", "recruitment, drift", "recruitment, freak"),
    *("survival, none", "survival, step"),
)
_INTERCEPT, _FREAK, _FREAK_YEAR = -2.6, 10.0, 1978
# Herring's sample sizes: 16 rates in the cool regime and 8 in the warm.
_RATE_YEARS = (1951, 1952, 1953, 1954, 1989, 1990)
_WEATHER = Weather(recruits_memory=0.5)


def _tagged(rise: float, rng: np.random.Generator) -> Dataset:
    """Harvest halves between the regimes, so density changes with them whatever climate does."""
    herring = parse_toml(EXAMPLE_WORLD)
    world = {
        "stocks": herring["stocks"],
        "distances": herring["distances"],
        "regimes": {"cool": (1951, 1976), "warm": (1977, 2001)},
        "years": (1951, 2001),
        "harvest_rate": {"cool": 0.4, "warm": 0.2},
        "rates": [(stock, year, 100) for stock in herring["stocks"][:4] for year in _RATE_YEARS],
        "truth": {
            "ceiling": 0.6,
            "intercept": {"cool": _INTERCEPT, "warm": _INTERCEPT + rise},
            "slope": 0.015,
            "decay": 0.003,
            "net_survival": -0.1,
            "recruit_autocorrelation": 0.5,
            "productivity": 3.0,
            "highest_recruits": [26, 40, 15, 14, 20],
        },
    }
    return fish.observe(World.model_validate(world), rng)


def _aged(component: str, truth: str, number: int, rng: np.random.Generator) -> Dataset:
    """Herring-like stocks, under each fishing history in turn, seen with errors of 15%."""
    history = list(age_histories.HISTORIES)[number % len(age_histories.HISTORIES)]
    setting, years = age_histories.Setting("herring-like", history, 0.15, 1.0), age_histories.YEARS

    def forcing(year: int) -> tuple[float, float]:
        """On next year's recruits, which were born last year, and on this year's mortality."""
        born = year - 1
        if component == "survival":
            # Spawners follow the year's deaths, so these part those of `year - 1` from the next.
            return 1.0, MORTALITY_RISE if truth == "step" and year - 1 >= SHIFT_YEAR else 1.0
        return {
            "step": FALL if born >= SHIFT_YEAR else 1.0,
            "drift": FALL ** (max(born - years[0], 0) / (len(years) - 1)),
            "freak": _FREAK if born == _FREAK_YEAR else 1.0,
        }.get(truth, 1.0), 1.0

    lived = age_histories.live(setting, 1.0, rng, _WEATHER, forcing)
    return age_histories.observe(lived, setting, False, rng)


@dataclass(frozen=True)
class RegimeVerdict:
    """With `dating`, the shift's year is sought too. Predictive scores play no part in a verdict,
    so their refits are left out."""

    seed: int
    dating: bool = True

    def __call__(self, key: Key) -> Rows:
        (component, truth), seed = key[0].split(", "), derive_seed(self.seed, "power", key)
        rng = np.random.default_rng(seed)
        if component == "dispersal":
            dataset = _tagged(LOGIT_RISE * (truth == "step"), rng)
        else:
            dataset = _aged(component, truth, key[1], rng)
            sought = [{"name": "dated", "shift_year": "unknown"}] * (
                self.dating and truth == "step"
            )
            own = {"hypotheses": ["step", "no change", *sought], "comparison": "leave_year_out"}
            dataset = dataset.with_spec(**{component: own})
        fitter = study_fitter(
            dataset.spec, seed, max_refits=0, draws=500, tune=200, target_accept=0.9
        )
        fits = self._fitted(replace(dataset, spec=fitter.spec), component, fitter)
        scores = {name: fit.score for name, fit in fits.items() if fit.score}
        if component == "dispersal":
            verdict = rivals.judge(
                ["regime", "density+regime"], ["constant", "density"], scores, []
            )
        else:
            verdict = rivals.judge(["step"], ["no change"], scores, ["drift"])
        row: dict[str, Any] = {"verdict": verdict.answer, "evidence": verdict.gain.evidence}
        row |= {
            "evidence_mcse": verdict.gain.evidence_error,
            "changed": verdict.gain.verdict == "yes",
        }
        if over := verdict.over_drift:
            row |= {"over_drift": over.evidence, "over_drift_mcse": over.evidence_error}
            row["step_preferred"] = over.verdict_at(rivals.BEYOND_DRIFT) == "yes"
        if (dated := fits.get("dated")) and isinstance(dated.model, Rival):
            dates = dated.model.dates(dated.values)
            row["years_off"] = dates["year"][dates["probability"].idxmax()] - SHIFT_YEAR
        return [fit_status(list(fits.values())) | row]

    @staticmethod
    def _fitted(dataset: Dataset, component: str, fitter: Fitter) -> dict[str, Fit]:
        candidates: list[Candidate] = plan.movement_candidates(dataset)["dispersal"]
        if component != "dispersal":
            # The true movement is one part in ten, and the same in every year, so is left out.
            candidates = rivals.rival_candidates(
                dataset, component, plan.mean_movement(dataset, {})
            )
        return {candidate.label: fitter(candidate) for candidate in candidates}
