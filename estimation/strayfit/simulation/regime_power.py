"""How often the verdict is right about a regime, on simulated data sets of herring's size.

The truths are not the fitted models: the series come from the age-structured simulator.
"""

from dataclasses import dataclass, replace

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inference import plan
from strayfit.inference.changes import ChangeEvidence, change_candidates
from strayfit.inference.comparison import settle
from strayfit.inference.meaningful import supported
from strayfit.inputs.ledger import Ledger
from strayfit.models.change.base import Change
from strayfit.simulation import age_histories, fish
from strayfit.simulation.ages import SPECIES, Weather
from strayfit.simulation.replicates import Key, Row, Rows, fit_status, study_fitter
from strayfit.simulation.world import EXAMPLE_WORLD, World
from strayfit.spec import Spec, parse_toml
from strayfit.support.seeds import derive_seed

CUT_YEAR, NEAR_YEAR, FAR_YEAR, LOGIT_RISE = 1977, 1980, 1988, 1.5


@dataclass(frozen=True)
class Truth:
    """A history of fishing, and what the shift multiplies recruits and natural mortality by."""

    fishing: str
    changed: str = ""
    recruits: float = 1.0
    mortality: float = 1.0

    @property
    def ratio(self) -> float:
        """Of recruitment, or of the share of adults that survive, after the shift to before."""
        extra = (self.mortality - 1) * SPECIES["herring-like"].mortality
        return self.recruits * float(np.exp(-extra))


TRUTHS = {
    "no change": Truth("steady"),
    "no change, fishing cut": Truth("cut"),
    "survival changed": Truth("cut", "survival", mortality=1.35),
    "recruitment changed": Truth("cut", "recruitment", recruits=1 / 3),
}
CASES = (*TRUTHS, "dispersal, none", "dispersal, step")
_SAMPLER = {"draws": 200, "tune": 150, "lengthen": 1, "target_accept": 0.85}
_INTERCEPT = -2.6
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


def _aged(truth: Truth, year: int, surveyed: bool, rng: np.random.Generator) -> Dataset:
    """Herring-like stocks, seen with errors of 15%, with a regime that starts in `year`."""
    setting = age_histories.Setting("herring-like", truth.fishing, 0.15, 1.0)

    def forcing(now: int) -> tuple[float, float]:
        """On next year's recruits, which were born last year, and on this year's mortality."""
        # Spawners follow the year's deaths, so these part those of `now - 1` from the next.
        return (truth.recruits, truth.mortality) if now - 1 >= year else (1.0, 1.0)

    lived = age_histories.live(setting, 1.0, rng, _WEATHER, forcing)
    dataset = age_histories.observe(lived, setting, surveyed, rng)
    first, last = (int(end) for end in age_histories.YEARS[[0, -1]])
    spec = dataset.spec.model_dump(exclude_unset=True)
    spec["regimes"] = {"early": (first, year - 1), "late": (year, last)}
    return replace(dataset, spec=Spec.model_validate(spec))


@dataclass(frozen=True)
class RegimeVerdict:
    """A replicate's number decides its data (an assessment, an index) and the date of its shift
    (near the cut in fishing, or far from it). With `dating`, the date is then sought as well."""

    seed: int
    dating: bool = True

    def __call__(self, key: Key) -> Rows:
        seed = derive_seed(self.seed, "power", key)
        rng = np.random.default_rng(seed)
        if key[0].startswith("dispersal"):
            return self._of_dispersal(_tagged(LOGIT_RISE * key[0].endswith("step"), rng), seed)
        truth, surveyed = TRUTHS[key[0]], bool(key[1] % 2)
        year = (NEAR_YEAR, FAR_YEAR)[key[1] // 2 % 2] if truth.changed else CUT_YEAR
        dataset = _aged(truth, year, surveyed, rng)
        about = {"data": "index" if surveyed else "assessment", "shift_year": year}
        return [
            about | self._of_series(dataset, truth, year, unknown, seed)
            for unknown in (False, True)[: 1 + self.dating]
        ]

    @staticmethod
    def _of_series(dataset: Dataset, truth: Truth, year: int, unknown: bool, seed: int) -> Row:
        """Both processes are free to change in the one fit, so it answers for both."""
        component = truth.changed or "survival"
        shift = {"name": "shift", "regime": "common"} | (
            {"shift_year": "unknown"} if unknown else {}
        )
        dataset = dataset.with_spec(**{component: {"hypotheses": ["no change", shift]}})
        dataset = supported(dataset, Ledger())
        fitter = study_fitter(dataset.spec, seed, **_SAMPLER)
        dataset = replace(dataset, spec=fitter.spec)
        # The true movement is one part in ten, and the same in every year, so is left out.
        (candidate,) = change_candidates(dataset, component, None, followed=True)
        fit = fitter(candidate, scored=False)
        assert isinstance(fit.model, Change)
        evidence = ChangeEvidence.of(fit)
        other = replace(evidence, own=evidence.other or evidence.own, other=evidence.own)
        row = fit_status([fit]) | {
            "date": "unknown" if unknown else "given",
            "verdict": evidence.answer,
            "verdict_on_other": other.answer,
            "productivity_changed": evidence.unattributed,
            "evidence": evidence.own.evidence,
            "evidence_on_other": other.own.evidence,
        }
        (logs,) = fit.model.changes(fit.values).values()
        low, high = np.quantile(np.exp(logs), [0.05, 0.95])
        row |= {"lower": low, "upper": high, "true_ratio": truth.ratio}
        if unknown and truth.changed:
            dates = fit.model.dates(fit.values)
            row["years_off"] = dates["year"][dates["probability"].idxmax()] - year
        return row

    @staticmethod
    def _of_dispersal(dataset: Dataset, seed: int) -> Rows:
        fitter = study_fitter(dataset.spec, seed, max_refits=0, draws=500, target_accept=0.9)
        candidates = plan.movement_candidates(replace(dataset, spec=fitter.spec))["dispersal"]
        fits = [fitter(candidate) for candidate in candidates]
        yes, no = (
            {fit.label: fit.score for fit in fits if fit.score and ("regime" in fit.label) == side}
            for side in (True, False)
        )
        gain = settle(yes, no)
        row = {"data": "rates", "date": "given", "verdict": gain.verdict, "evidence": gain.evidence}
        return [fit_status(fits) | row]
