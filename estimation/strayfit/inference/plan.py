"""Which models a dataset supports. Building them all finds bad input before any sampling."""

from itertools import product

from strayfit.dataset import Dataset
from strayfit.models.base import Candidate
from strayfit.models.change.encompassing import COMPARISON, Encompassing
from strayfit.models.dispersal import DispersalRates
from strayfit.models.distance import StrayCounts
from strayfit.models.registry import ADD_ONS
from strayfit.models.tags import TagRecoveries
from strayfit.movement import Movement
from strayfit.plans.base import Plan
from strayfit.plans.choice import plan_of
from strayfit.spec import Spec
from strayfit.spec.hypotheses import SERIES, RecruitmentHypothesis, SeriesHypothesis

COMPONENTS = ("dispersal", "distance", *SERIES)
FREED = "freed"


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


def _named(spec: Spec, component: str) -> set[str]:
    asked = [question for question in spec.questions if question.component == component]
    return {name for question in asked for name in (*question.yes, *question.no)}


def rivals(spec: Spec, component: str) -> list[SeriesHypothesis]:
    """The hypotheses of recruitment or survival that get a probability."""
    return list(getattr(spec, component).rivals(_named(spec, component)))


def comparing(dataset: Dataset, movement: Movement | None = None) -> Plan:
    """The plan on whose model hypotheses are compared: the default, whichever is projected."""
    default = type(dataset.spec.population)().model
    return plan_of(dataset.with_spec(population={"model": default}), movement)


def comparison_candidate(dataset: Dataset, movement: Movement | None) -> Candidate | None:
    """The one fit for all the rivals, or None if there are none that the tables could weigh."""
    asked = {component: rivals(dataset.spec, component) for component in SERIES}
    steady = comparing(dataset, movement).steady_model() if any(asked.values()) else None
    if steady is None:
        return None
    model = Encompassing(steady)
    # To make the designs is to find any bad setting.
    made = [each.of(h) for each in model.designs for c in each.process.delays for h in asked[c]]
    return Candidate(model, {COMPARISON: "every hypothesis"}) if made else None


def freed_candidates(
    dataset: Dataset, movement: Movement | None
) -> list[tuple[list[str], Candidate]]:
    """The names of the rivals that alter a part of the curve, and the fit that frees every part.

    A question on such a part's effect asks for it too. It is one fit, unless they differ in
    their dates or covariates.
    """
    spec, by_timing = dataset.spec, dict[object, list[RecruitmentHypothesis]]()
    named = _named(spec, "recruitment")
    of_parts = [q for q in spec.questions if q.component == "recruitment" and q.effect]
    sized = {q.hypothesis for q in of_parts if q.effect != "recruits"}
    for h in spec.recruitment.rivals(named):
        compared = h.alters and (h.name in named or h.changes_shape or not h.projected)
        if compared or (h.name in sized and h.uses_climate and not h.projected):
            by_timing.setdefault(h.timing, []).append(h)
    found = []
    for asking in by_timing.values():
        changes = {"name": FREED, "projected": True, "regime": "by_stock", "acts_on": "both"}
        curves = spec.recruitment.projected[0].model_dump(include={"family", "family_by_stock"})
        if any(h.changes_shape for h in asking):
            curves = {"family": "blend", "family_by_stock": {}, "free_shape": True}
        freed = dataset.with_spec(
            recruitment={"hypotheses": [asking[0].model_dump() | changes | curves]},
            survival={"hypotheses": spec.survival.projected[:1]},
        )
        for own in plan_of(freed, movement).candidates().values():
            if "recruitment" in own[0].names:
                found.append(([h.name for h in asking], own[0]))
    return found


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
    """Every model but the add-ons. Without draws of `movement`, the stocks are closed.

    With `changes`, those that only answer questions about the series are among them.
    """
    stages = movement_candidates(dataset)
    stages |= plan_of(dataset, movement).candidates()
    if changes and (comparison := comparison_candidate(dataset, movement)):
        stages[COMPARISON] = [comparison]
        stages[FREED] = [candidate for _, candidate in freed_candidates(dataset, movement)]
    return {stage: candidates for stage, candidates in stages.items() if candidates}
