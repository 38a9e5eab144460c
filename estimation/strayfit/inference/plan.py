"""Which models a dataset supports. Building them all finds bad input before any sampling."""

from itertools import product

from strayfit.dataset import Dataset
from strayfit.inference.changes import SERIES, change_candidates
from strayfit.models.base import Candidate
from strayfit.models.dispersal import DispersalRates
from strayfit.models.distance import StrayCounts
from strayfit.models.registry import ADD_ONS
from strayfit.models.tags import TagRecoveries
from strayfit.movement import Movement
from strayfit.plans.base import Plan
from strayfit.plans.choice import plan_of
from strayfit.plans.state_space import StateSpace

COMPONENTS = ("dispersal", "distance", "recruitment", "survival")


def movement_candidates(dataset: Dataset) -> dict[str, list[Candidate]]:
    """With releases, each pair of hypotheses is one joint fit; otherwise the two stand apart."""
    dispersal, distance = dataset.spec.dispersal.hypotheses, dataset.spec.distance.hypotheses
    if dataset.has("releases"):
        return {
            "tags": [
                Candidate(TagRecoveries(dataset, a, b), {"dispersal": a.name, "distance": b.name})
                for a, b in product(dispersal, distance)
            ]
        }
    stages = {}
    if len(dataset.rates):
        stages["dispersal"] = [
            Candidate(DispersalRates(dataset, h), {"dispersal": h.name}) for h in dispersal
        ]
    if dataset.has("strays") or (stages and dataset.has("biomass")):
        stages["distance"] = [
            Candidate(StrayCounts(dataset, h), {"distance": h.name}) for h in distance
        ]
    return stages


def series_change_candidates(series: Plan, component: str) -> list[Candidate]:
    """The tests of change. With no catch, the series cannot be followed from year to year."""
    if not series.regimes:
        return change_candidates(series.dataset, component, None, followed=False)
    followed = StateSpace(series.dataset, series.movement)
    followed.check_length()
    return change_candidates(series.dataset, component, followed.mean_movement, followed=True)


def add_on_candidates(dataset: Dataset) -> dict[str, list[Candidate]]:
    """The fits of each added model that the spec names."""
    return {
        add_on.name: [
            Candidate(add_on(dataset, name), {add_on.name: name})
            for name in add_on.hypotheses(dataset)
        ]
        for add_on in ADD_ONS
        if add_on.wanted(dataset)
    }


def all_candidates(
    dataset: Dataset, movement: Movement | None = None, changes: bool = True
) -> dict[str, list[Candidate]]:
    """Every model but the add-ons. Without draws of `movement`, the stocks are closed."""
    stages = movement_candidates(dataset)
    series = plan_of(dataset, movement)
    of_series = series.candidates()
    stages |= of_series
    if changes and of_series:
        stages |= {f"{c} change": series_change_candidates(series, c) for c in SERIES}
    return {stage: candidates for stage, candidates in stages.items() if candidates}
