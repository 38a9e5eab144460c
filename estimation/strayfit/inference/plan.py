"""Which models a dataset supports. Building them all finds bad input before any sampling."""

from itertools import product

from strayfit.dataset import Dataset
from strayfit.models.base import Candidate
from strayfit.models.dispersal import DispersalRates
from strayfit.models.distance import StrayCounts
from strayfit.models.registry import ADD_ONS
from strayfit.models.tags import TagRecoveries
from strayfit.movement import Movement
from strayfit.plans.choice import plan_of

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
    stages |= plan_of(dataset, movement).candidates()
    return {stage: candidates for stage, candidates in stages.items() if candidates}
