"""Populations that are simple enough to work out by hand. They are INVENTED."""

import numpy as np
import pandas as pd

from strayfit import curves, dynamics
from strayfit.dataset import Dataset
from strayfit.management.evaluation import Evaluation
from strayfit.projection.fitted import (
    FittedPopulation,
    ProcessError,
    ProcessErrors,
    RecentChange,
    State,
)
from strayfit.projection.parameters import Parameters
from strayfit.spec import Spec

YEARS = np.arange(1981, 2021)


def by_hand(
    regimes=None, spawners=15.0, history=15.0, catch=3.0, noise=0.0, draws=8, lag=1, **settings
):
    """One stock, whose adults keep half and whose recruits are min(slope x spawners, highest).

    `regimes` gives each one's years, slope, highest recruits and share kept. By default capacity
    is 10 / (1 - 0.5) = 20, and at a steady rate u the spawners are 10 (1 - u) / (0.5 + 0.5 u).
    """
    regimes = regimes or {"only": ((1981, 2020), 6.0, 10.0, 0.5)}
    life = {"recruit_lag": lag, "spawn_loss": 0.0} | settings.pop("life_history", {})
    spec = {"regimes": {name: own[0] for name, own in regimes.items()}, "life_history": life}
    tables = {
        "stocks": pd.DataFrame({"stock": ["A"], "cutoff": np.nan}),
        "biomass": pd.DataFrame({"stock": "A", "year": YEARS, "spawners": history, "catch": catch}),
    }
    one = np.ones((draws, 1))
    by_regime = {
        name: Parameters(
            np.zeros((1, 1)), 0, 0, 0, slope * one, highest, np.log(kept), curves.HOCKEY_STICK
        )
        for name, (_, slope, highest, kept) in regimes.items()
    }
    none = np.zeros((draws, len(regimes), 1))
    calm = ProcessError(none, none, 0 * one, 0 * one, 0 * one, 0 * one)
    fitted = FittedPopulation(
        dataset=Dataset(Spec.model_validate(spec | {"outlook": settings}), tables),
        years=YEARS,
        by_regime=by_regime,
        recent_change=RecentChange(0 * one, 0 * one),
        movement=None,
        errors=ProcessErrors(calm._replace(own_sd=none + noise), calm, True, True),
        final_state=State(
            2020, [spawners * one] * lag, spawners * one, dynamics.Immature(0 * one, 0 * one, [])
        ),
        pairing=None,
    )
    return Evaluation(fitted, 1)
