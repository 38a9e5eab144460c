"""`strayfit design`: what candidate tagging programmes would find, and what they would cost."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import ndtri

from strayfit.errors import InputError
from strayfit.inference.fitting import Candidate
from strayfit.inference.posterior import bare
from strayfit.inference.sampling import derive_seed
from strayfit.inputs.dataset import Dataset
from strayfit.models.base import subset
from strayfit.models.tags import TagRecoveries
from strayfit.progress import Progress
from strayfit.projection.balance import Balance
from strayfit.projection.draws import Draws, parameters_of, project, rate_at
from strayfit.records import Record, number, quantiles
from strayfit.reporting.files import check_writable
from strayfit.results import Run, load
from strayfit.simulation import fish
from strayfit.simulation.replicates import (
    SAMPLER,
    Key,
    Rows,
    Workers,
    fit_status,
    identity_of,
    run_replicates,
    study_fitter,
    tally,
    timeless,
)
from strayfit.simulation.world import Programme, Spread, mixture_of, world_of
from strayfit.spec import parse_toml, validated
from strayfit.spec.base import Fraction, Section
from strayfit.spec.hypotheses import DispersalHypothesis, DistanceHypothesis
from strayfit.spec.sections import Rate
from strayfit.study import Study

MEASURES = {
    "power_density": "power to detect density dependence",
    "power_stocks": "power to detect differences between stocks",
    "dispersal_narrowing": "narrowing of the dispersal bands",
    "capacity_narrowing": "narrowing of the capacity bands",
}
_DRAWS = SAMPLER["chains"] * SAMPLER["draws"]
_LEVEL = 0.1


class Proposal(Programme):
    name: str
    harvest_rate: Rate | list[Rate] = 0.2
    cost_per_tag: Spread = 0.0
    cost_per_year: Spread = 0.0


class Target(Section):
    measure: Literal[
        "power_density", "power_stocks", "dispersal_narrowing", "capacity_narrowing"
    ] = "power_density"
    at_least: Fraction = 0.8


class Proposals(Section):
    programmes: list[Proposal] = Field(min_length=1)
    target: Target = Target()


@dataclass(frozen=True)
class Trial:
    """One replicate: a posterior draw is the truth, a programme runs, and all tags are refitted.

    `draws` are the run's, with dispersal and distance under the two hypotheses that are refitted.
    """

    dataset: Dataset
    draws: Draws
    hypotheses: tuple[DispersalHypothesis, DistanceHypothesis]
    proposals: dict[str, Proposal]
    before: dict[str, np.ndarray]
    seed: int

    def __call__(self, key: Key) -> Rows:
        proposal, seed = self.proposals[key[0]], derive_seed(self.seed, "design", key[1])
        rng = np.random.default_rng(seed)
        truth = subset(self.draws, rng.integers(len(self.draws["ceiling"])))
        dataset, recovered = _after_programme(self.dataset, truth, proposal, rng)
        model = TagRecoveries(dataset, *self.hypotheses)
        fit = study_fitter(dataset.spec, seed)(Candidate(model, {"tags": ""}), scored=False)
        movement = bare(fit.described["dispersal"]) | bare(fit.described["distance"])
        after = band_widths(self.dataset, with_movement(self.dataset, self.draws, movement))
        low, high = quantiles(movement["effect_density"], [_LEVEL / 2, 1 - _LEVEL / 2])
        return [
            {
                **fit_status([fit]),
                "recoveries": recovered,
                "power_density": bool(low > 0 if truth["effect_density"] > 0 else high < 0),
                "power_stocks": _stocks_differ(
                    fit.values["intercept_stock_z"] * fit.values["intercept_stock_sd"][:, None]
                ),
                **{
                    f"{name}_narrowing": 1 - np.nanmean(after[name] / self.before[name])
                    for name in after
                },
            }
        ]


def _stocks_differ(effects: np.ndarray) -> bool:
    """Whether any two stocks differ, at the 10% level over all pairs together."""
    one, other = np.triu_indices(effects.shape[1], 1)
    gaps = effects[:, one] - effects[:, other]
    return bool(
        (np.abs(gaps.mean(axis=0)) > -ndtri(_LEVEL / 2 / len(one)) * gaps.std(axis=0)).any()
    )


def with_movement(dataset: Dataset, draws: Draws, movement: Draws) -> Draws:
    """Other draws of dispersal and distance, with net survival rebalanced to suit them."""
    balance, changed = Balance(dataset), draws | movement
    shift = balance.rebalancing(balance.initial(draws), balance.initial(changed), True)
    return changed | {"net_survival": draws["net_survival"] + shift}


def band_widths(dataset: Dataset, draws: Draws) -> dict[str, np.ndarray]:
    """Each stock's 90% band in the last regime: on its dispersal rate, and on log capacity."""
    last = len(dataset.regimes) - 1
    rates = rate_at(draws, last, np.nan_to_num(dataset.mean_spawners[last:]))[:, 0]
    capacity = project(parameters_of(draws, dataset, last), dataset, cores=1).spawners[:, 0]
    found = {"dispersal": rates, "capacity": np.log(np.clip(capacity, 1e-300, 1e300))}
    return {
        name: np.diff(quantiles(values, [0.05, 0.95]), axis=0)[0] for name, values in found.items()
    }


def _after_programme(
    dataset: Dataset, truth: dict[str, Any], proposal: Proposal, rng: np.random.Generator
) -> tuple[Dataset, int]:
    """The dataset as it would be if the last regime went on and the programme ran in it."""
    spec, regime = dataset.spec, dataset.regimes[-1]
    end = min(spec.regimes[regime][1], int(dataset.years[-1]))
    longest = max(proposal.span, spec.tags.max_years_at_large or 0)
    # Earlier cohorts are given time to leave the model before anyone searches again.
    start = end + 1 + longest * dataset.has("releases")
    regimes = {**spec.regimes, regime: (spec.regimes[regime][0], start + proposal.span)}
    world = world_of(dataset, truth).changed(
        regimes=regimes,
        years=(end + 1, start + proposal.span),
        harvest_rate=proposal.harvest_rate,
        tags=None,
        rates=[],
        strays=[],
    )
    history = fish.live(world, rng)
    future = dataset.with_spec(
        regimes=regimes,
        tags={"returns": "yearly", "last_year": world.years[1], "max_years_at_large": longest},
    )
    new = fish.tag_tables(
        world.draws(),
        future,
        history,
        proposal.model_copy(update={"name": f"new: {proposal.name}"}),
        rng,
    )
    tables = {"biomass": fish.biomass_table(world, history, rng), **new}
    if dataset.has("releases"):
        idle = np.arange((spec.tags.last_year or end) + 1, start + 1)
        unsearched = pd.merge(
            pd.Series(dataset.stocks, name="stock"), pd.Series(idle, name="year"), "cross"
        )
        tables["sampling"] = pd.concat([unsearched.assign(scanned=0.0), tables["sampling"]])
    for key, table in tables.items():
        if dataset.has(key):
            past = dataset.tables[key]
            tables[key] = pd.concat(
                [
                    past[past["year"] < table["year"].min()]
                    if key in {"biomass", "sampling"}
                    else past,
                    table,
                ],
                ignore_index=True,
            )
    return future.with_tables(**tables), int(new["recoveries"]["count"].sum())


def _trial(run: Run, proposals: dict[str, Proposal], seed: int) -> Trial:
    """Truths come from the best-weighted hypothesis in which dispersal depends on density."""
    mixture, spec = mixture_of(run), run.spec
    if (
        run.dataset.regimes[-1] not in set(run.tables["capacity"]["regime"])
        or spec.tags.returns == "once"
    ):
        raise InputError(
            "a design needs capacity in the last regime, and fish that return yearly.",
            "Refit without that regime.",
        )
    weights = run.tables["hypotheses"].set_index(["component", "hypothesis"])["weight"]
    dense = [
        h
        for h in spec.dispersal.hypotheses
        if h.density != "none" and h.curve == "by_stock" and not h.covariate
    ]
    plain = [h for h in spec.distance.hypotheses if not h.covariate]
    if not (dense and plain):
        raise InputError(
            "this run has no density-dependent, stock-specific hypothesis.",
            'Refit with "density+regime".',
        )
    hypotheses = (
        max(dense, key=lambda h: weights["dispersal", h.name]),
        max(plain, key=lambda h: weights["distance", h.name]),
    )
    index = np.linspace(0, len(mixture["ceiling"]) - 1, _DRAWS).astype(int)
    movement = {}
    for component, hypothesis in zip(("dispersal", "distance"), hypotheses, strict=True):
        own = run.draws["posterior"][component].to_dataset().sel(hypothesis=hypothesis.name)
        movement |= {
            str(k): a.to_numpy().reshape(-1, *a.shape[2:])[index] for k, a in own.data_vars.items()
        }
    draws = with_movement(run.dataset, subset(mixture, index), movement)
    return Trial(run.dataset, draws, hypotheses, proposals, band_widths(run.dataset, draws), seed)


def design(
    run: str | Path | Run,
    programmes: str | Path | dict[str, Any],
    out: str | Path | None = None,
    *,
    replicates: int = 100,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Weigh candidate tagging programmes (a TOML file, or the same as a dict) against a fitted run."""
    label = "the programmes" if isinstance(programmes, dict) else programmes
    given = validated(
        Proposals,
        programmes if isinstance(programmes, dict) else parse_toml(Path(programmes)),
        label,
    )
    fitted, folder = run if isinstance(run, Run) else load(run), Path(out) if out else None
    proposals, stocks = (
        {proposal.name: proposal for proposal in given.programmes},
        len(fitted.dataset.stocks),
    )
    if len(proposals) < len(given.programmes) or replicates < 2:
        raise InputError("programmes need distinct names and at least 2 replicates.", file=label)
    for proposal in given.programmes:
        try:
            proposal.check(stocks)
        except ValueError as problem:
            raise InputError(f"programme '{proposal.name}': {problem}", file=label) from None
    if folder:
        check_writable(folder)
    trial = _trial(fitted, proposals, seed)
    keys = [(name, i) for i in range(replicates) for name in proposals]
    rows = run_replicates(
        trial,
        keys,
        (identity_of(fitted), given.programmes, seed),
        folder,
        Workers(workers, scheduler),
        Progress(progress),
    )
    record = Record({"design": _summary(rows, given, stocks), "design_replicates": timeless(rows)})
    _advise(record, given.target, trial)
    study = Study("design", f"Tagging programmes for: {fitted.spec.title}", record, simulated=True)
    if folder:
        study.save(folder)
    return study


def _summary(rows: pd.DataFrame, given: Proposals, stocks: int) -> pd.DataFrame:
    """A replicate that failed outright detects nothing and narrows nothing."""
    table = tally(rows).rename(columns={"case": "programme"})
    tags = [
        int(np.broadcast_to(p.released, (p.years, stocks)).astype(int).sum())
        for p in given.programmes
    ]
    costs = [
        n * p.cost_per_tag + (p.span + 1) * p.cost_per_year
        for n, p in zip(tags, given.programmes, strict=True)
    ]
    table = table.assign(tags=tags, cost=costs if any(costs) else np.nan)
    values = (
        rows.reindex(columns=["recoveries", *MEASURES])
        .astype(float)
        .fillna(dict.fromkeys(MEASURES, 0.0))
    )
    for name, cells in values.items():
        groups = cells.groupby(rows["case"], sort=False)
        mean, count = groups.mean().to_numpy(), groups.size().to_numpy()
        # All or none detected is not certainty, so powers take the Agresti-Coull error.
        adjusted = (mean * count + 2) / (count + 4) if name.startswith("power") else None
        table[name] = mean
        table[f"{name}_mcse"] = (
            groups.sem().to_numpy()
            if adjusted is None
            else np.sqrt(adjusted * (1 - adjusted) / (count + 4))
        )
    return table


def _advise(record: Record, target: Target, trial: Trial) -> None:
    table, goal = record.tables["design"], f"{target.at_least:.0%} {MEASURES[target.measure]}"
    price = "cost" if table["cost"].notna().any() else "tags"
    enough = table[table[target.measure] >= target.at_least]
    row = (
        enough.loc[enough[price].idxmin()]
        if len(enough)
        else table.loc[table[target.measure].idxmax()]
    )
    value, error = row[target.measure], row[f"{target.measure}_mcse"]
    size = f"{row['tags']:,} tags" + (f", cost {number(row['cost'])}" if price == "cost" else "")
    lead = (
        f"The cheapest programme with {goal} is"
        if len(enough)
        else f"No programme reaches {goal}. The closest is"
    )
    record.say(
        "design",
        f"{lead} '{row['programme']}' ({size}), at {value:.0%} with a Monte Carlo error of {error:.0%}.",
    )
    if (
        np.abs(table[target.measure] - target.at_least) < 2 * table[f"{target.measure}_mcse"]
    ).any():
        record.say(
            "design",
            "Some programme is within two Monte Carlo errors of the target.",
            "warning",
            "Raise --replicates to settle it; those done are kept.",
        )
    record.say(
        "design",
        f"Every programme runs within one regime ({trial.dataset.regimes[-1]}), so none can identify a regime effect: that takes the same kind of tag on both sides of a shift.",
        "warning",
    )
    record.say(
        "design",
        f"Truths are posterior draws under '{trial.hypotheses[0].name}', so power is averaged over the effects that the present data allow, small ones included.",
    )
    failures = f"{table['unconverged'].sum()} of {table['replicates'].sum()} replicates missed a convergence check and {table['errors'].sum()} failed outright. All are counted."
    record.check(
        "design",
        not table["errors"].any(),
        failures,
        "The `error` column of design_replicates.csv gives the cause.",
    )
