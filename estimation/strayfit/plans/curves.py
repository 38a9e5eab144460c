"""Spawner-recruit curves by themselves, where no catch lets the stocks be followed."""

import numpy as np

from strayfit.models.base import Candidate
from strayfit.models.change.recruits import SteadyCurves
from strayfit.models.recruitment import Recruitment
from strayfit.plans.base import Plan, require_years


class Curves(Plan):
    """One fit for each hypothesis of recruitment. Nothing is projected."""

    kind = "curves"

    def candidates(self) -> dict[str, list[Candidate]]:
        dataset = self.dataset
        if not dataset.has("biomass", "recruits"):
            return {}
        years = dataset.birth_years
        pairs = np.isfinite(dataset.grid("spawners", years) * dataset.by_birth("recruits", years))
        require_years(dataset, pairs, "years of spawners with their recruits")
        return {
            "recruitment": [
                Candidate(Recruitment(dataset, hypothesis), {"recruitment": hypothesis.name})
                for hypothesis in dataset.spec.recruitment.projected
            ]
        }

    def steady_model(self) -> SteadyCurves | None:
        return SteadyCurves(self.dataset) if self.dataset.has("biomass", "recruits") else None
