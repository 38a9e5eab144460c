"""How often the verdict claims a regime effect, for dispersal and the mass balance's curves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from strayfit.inference import plan
from strayfit.inference.comparison import settle
from strayfit.inference.posterior import fit_stage
from strayfit.inference.seeds import derive_seed
from strayfit.simulation.fish import observe
from strayfit.simulation.replicates import Key, Rows, fit_status, study_fitter
from strayfit.simulation.world import EXAMPLE_WORLD, World
from strayfit.spec import parse_toml

_PRODUCTIVITY, _HIGHEST, _INTERCEPT = 3.0, np.array([26, 40, 15, 14, 20]), -2.6
# Herring's sample sizes: 16 rates in the cool regime and 8 in the warm.
_RATE_YEARS = (1951, 1952, 1953, 1954, 1989, 1990)


def _recruitment(share: float) -> dict[str, Any]:
    return {
        "productivity": {"cool": _PRODUCTIVITY, "warm": _PRODUCTIVITY * share},
        "highest_recruits": {"cool": _HIGHEST.tolist(), "warm": (_HIGHEST * share).tolist()},
    }


EFFECTS: dict[str, dict[str, Any]] = {
    "dispersal, none": {},
    "dispersal, large": {"intercept": {"cool": _INTERCEPT, "warm": _INTERCEPT + 1.5}},
    "dispersal, very large": {"intercept": {"cool": _INTERCEPT, "warm": _INTERCEPT + 2.5}},
    "recruitment, none": {},
    "recruitment, large": _recruitment(1 / 3),
    "recruitment, very large": _recruitment(1 / 4),
}


def world_with(effect: str) -> World:
    """Harvest halves between the regimes, so density changes with them whatever climate does."""
    herring = parse_toml(EXAMPLE_WORLD)
    truth = {
        "ceiling": 0.6,
        "intercept": _INTERCEPT,
        "slope": 0.015,
        "decay": 0.003,
        "net_survival": -0.1,
    }
    truth |= {"recruit_autocorrelation": 0.5, **_recruitment(1.0), **EFFECTS[effect]}
    return World.model_validate(
        {
            "stocks": herring["stocks"],
            "distances": herring["distances"],
            "regimes": {"cool": (1951, 1976), "warm": (1977, 2001)},
            "years": (1951, 2001),
            "harvest_rate": {"cool": 0.4, "warm": 0.2},
            "rates": [
                (stock, year, 100) for stock in herring["stocks"][:4] for year in _RATE_YEARS
            ],
            "truth": truth,
        }
    )


@dataclass(frozen=True)
class RegimeVerdict:
    seed: int

    def __call__(self, key: Key) -> Rows:
        component, seed = key[0].split(",")[0], derive_seed(self.seed, "power", key)
        dataset = observe(world_with(key[0]), np.random.default_rng(seed))
        hypotheses = [{"name": regime, "regime": regime} for regime in ("none", "common")]
        spec = dataset.spec.changed(
            recruitment={"hypotheses": hypotheses}, population={"model": "mass_balance"}
        )
        fitter = study_fitter(spec, seed)
        dataset = replace(dataset, spec=fitter.spec)
        stage = fit_stage(component, plan.all_candidates(dataset)[component], fitter)
        climate = [h.uses_climate for h in getattr(dataset.spec, component).hypotheses]
        sides = (
            [f.score for f, c in zip(stage.fits, climate, strict=True) if c == side and f.score]
            for side in (True, False)
        )
        gain = settle(*sides)
        return [
            fit_status(stage.fits)
            | {"verdict": gain.verdict, "elpd_diff": gain.elpd, "se_diff": gain.standard_error}
        ]
