"""Every prior that a run used, under the name that the spec and `run.model` both take."""

from collections import defaultdict

import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.fitting import Fit
from strayfit.models.add_on import DefaultPrior
from strayfit.models.base import STANDARD, Model
from strayfit.models.registry import ADD_ONS
from strayfit.models.steepness import DEVIATION
from strayfit.spec.life_history import Steepness
from strayfit.spec.priors import Priors
from strayfit.support.records import Record, listing

_STEEPNESS = "life_history.steepness"


def _defaults() -> dict[str, DefaultPrior]:
    ours = {
        name: DefaultPrior(field.description or "", field.default)
        for name, field in Priors.model_fields.items()
    }
    return ours | {name: own for add_on in ADD_ONS for name, own in add_on.default_priors.items()}


def parameters_by_prior(model: Model) -> dict[str, list[str]]:
    """The model's parameters that have each of the spec's priors, by its name in the spec."""
    chosen = {name: own.prior for name, own in _defaults().items()} | dict(
        model.dataset.spec.priors
    )
    # Two priors may be equal, so they are told apart as objects.
    names = {id(prior): name for name, prior in chosen.items()}
    found = defaultdict(list)
    for parameter in model.parameters:
        if id(parameter.prior) in names:
            found[names[id(parameter.prior)]].append(parameter.name)
    return dict(found)


def prior_table(fits: list[Fit], dataset: Dataset) -> Record:
    """Each with the `parameters` that have it. One that the spec cannot set has its parameter's
    name. Standard normal deviations are part of the structure, and are left out."""
    defaults, given, rows = _defaults(), dict(dataset.spec.priors), []
    for model in (fit.model for fit in fits):
        prior_of = {p: name for name, own in parameters_by_prior(model).items() for p in own}
        for parameter in (p for p in model.parameters if p.prior is not STANDARD):
            if name := prior_of.get(parameter.name):
                usual = defaults[name]
                prior = given.get(name, usual.prior)
                described = [(name, str(prior), usual.meaning, prior == usual.prior)]
            elif parameter.prior is DEVIATION:
                described = _steepness(dataset)
            else:
                described = [(parameter.name, str(parameter.prior), "Set by the model", True)]
            rows += [(*row, parameter.name) for row in described]
    keys = ["prior", "distribution", "meaning", "default"]
    table = pd.DataFrame(rows, columns=[*keys, "parameters"]).drop_duplicates()
    table = table.groupby(keys, sort=False, as_index=False)["parameters"].agg(", ".join)
    order = {name: place for place, name in enumerate([_STEEPNESS, *defaults])}
    table = table.sort_values("prior", key=lambda names: names.map(order), kind="stable")
    return Record({"priors": table.reset_index(drop=True)})


def _steepness(dataset: Dataset) -> list[tuple[str, str, str, bool]]:
    """A row for each different prior on steepness."""
    given, stocks = dataset.spec.life_history.steepness, defaultdict(list)
    for stock in dataset.stocks:
        own = given.get(stock) if isinstance(given, dict) else given
        stocks[own or Steepness()].append(stock)
    return [
        (
            _STEEPNESS,
            f"Beta on 0.2 to 1 (mean={prior.mean:g}, sd={prior.sd:g})",
            f"Steepness{f' of {listing(own, 50)}' * (len(stocks) > 1)}, matched at its 10% and 90%"
            " points with heavier tails",
            prior == Steepness(),
        )
        for prior, own in stocks.items()
    ]
