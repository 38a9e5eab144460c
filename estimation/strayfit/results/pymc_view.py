"""Finds a run's or a dataset's model of one hypothesis, and gives it as PyMC has it."""

from typing import TYPE_CHECKING

import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference import plan
from strayfit.inference.backends import import_nutpie, warn_of_pytensor
from strayfit.models.base import Candidate, Model
from strayfit.models.population import Population
from strayfit.movement import Movement
from strayfit.summaries.fits.draws import mixture_draws, stored_fits
from strayfit.summaries.fits.fingerprint import FINGERPRINT, Fingerprint
from strayfit.summaries.fits.priors import parameters_by_prior
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.errors import InputError, suggest

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.tensor import TensorVariable


def choose(
    every: list[dict[str, str]],
    component: str,
    hypothesis: str | None,
    weights: pd.DataFrame | None,
) -> dict[str, str]:
    """Among fits' hypotheses by component, the best-weighted fit that has this one.

    `component` may also name a joint fit, whose hypothesis is then both names with " / " between.
    """
    joint = {"tags": "dispersal", "population": "survival"}
    own = [names for names in every if joint.get(component, component) in names]
    if not own:
        known = sorted({name for names in every for name in names})
        raise InputError(f"there is no model of '{component}'.", suggest(component, known))
    labels = [names.get(component) or " / ".join(names.values()) for names in own]
    if hypothesis is not None and hypothesis not in labels:
        problem = f"'{hypothesis}' is not a hypothesis of {component}."
        raise InputError(problem, suggest(hypothesis, dict.fromkeys(labels)))
    share = {} if weights is None else weights.set_index(["component", "hypothesis"])["weight"]
    return max(
        (names for names, label in zip(own, labels, strict=True) if hypothesis in (None, label)),
        key=lambda names: sum(share.get(pair, 0) for pair in names.items()),
    )


def _candidates(dataset: Dataset, movement: Movement | None) -> list[Candidate]:
    stages = plan.all_candidates(dataset, movement, changes=False) | plan.add_on_candidates(dataset)
    return [candidate for found in stages.values() for candidate in found]


def unfitted_model(dataset: Dataset, component: str, hypothesis: str | None) -> Model:
    """One model of a dataset, before anything is fitted."""
    candidates = _candidates(dataset, None)
    names = choose([candidate.names for candidate in candidates], component, hypothesis, None)
    return next(candidate.model for candidate in candidates if candidate.names == names)


def fitted_model(run: RunOutputs, component: str, hypothesis: str | None) -> Model:
    """The model that was sampled, or an error if today's code would build another.

    The population's is built on the run's own mean dispersal, as it was when fitted.
    """
    movement = Movement.of(mixture_draws(run.draws), run.dataset)
    candidates, stored = _candidates(run.dataset, movement), stored_fits(run.draws)
    every = [candidate.names for candidate in candidates]
    # Where it can be, this is the same fit that `to_arviz` gives.
    kept = [names for names, _ in stored if names in every]
    among = every if component in {"tags", "population"} and hypothesis else kept or every
    names = choose(among, component, hypothesis, run.tables.get("hypotheses"))
    # Not every pair of a joint model's hypotheses is kept, so another pair may stand witness.
    witnesses = [each for each in stored if each[0] == names] or [
        each for each in stored if each[0].keys() == names.keys() and each[0] in every
    ]
    problem = "the run holds no fit of it to check it against"
    if witnesses:
        fingerprint = Fingerprint.from_json(witnesses[0][1].attrs[FINGERPRINT])
        problem = fingerprint.difference_from(candidates[every.index(witnesses[0][0])].model)
    if problem:
        raise InputError(
            f"the {component} model that this run sampled cannot be built again: {problem}.",
            "Run its spec again for today's model, or open it with the strayfit that made it."
            " Its draws, tables and outlook need no model.",
        )
    return candidates[every.index(names)].model


def for_users(model: Model, priors: dict[str, "TensorVariable"] | None) -> "pm.Model":
    """The PyMC model, with the reported quantities as deterministics.

    `priors` are named as in the spec, or else by the one parameter that each is for.
    """
    import_nutpie()  # which imports ArviZ without its notice
    from strayfit.inference.tape.builder import UnsupportedGraph
    from strayfit.inference.tape.taped_likelihood import TapedLikelihood
    from strayfit.models.graph import add_quantities, pymc_model

    # PyTensor would take far longer to compile the population's gradient than to sample it.
    density = None
    if isinstance(model, Population):
        try:
            density = TapedLikelihood(model).by_unit
        except UnsupportedGraph as error:  # a user's own curve may leave no choice
            warn_of_pytensor(model, error)
    having = parameters_by_prior(model)
    priors = {p: prior for name, prior in (priors or {}).items() for p in having.get(name, [name])}
    graph = pymc_model(model, priors, density)
    add_quantities(graph, model)
    return graph
