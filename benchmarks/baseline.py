"""bc-herring as an analyst would script it: PyMC's usual route and a NumPy loop.

It has strayfit's own models, priors, draws and harvest grid, with one `pm.sample` and one
`compute_log_likelihood` for each hypothesis. It does less than strayfit, to its advantage: no
refits, no checks, and two figures.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd

import strayfit
from strayfit.inference import plan
from strayfit.inference.comparison import stacking_weights
from strayfit.inference.scoring import smoothed_weights
from strayfit.projection.balance import Balance
from strayfit.projection.draws import harvest_grid, life_cycle, parameters_of
from strayfit.records import band


def numpy_projection(p, life, rates, years=500):
    """Spawners as (draw, rate, stock): all draws and rates at once, from the unfished state."""
    ceiling, intercept, slope, productivity, highest, shape, family, growth = (
        np.ascontiguousarray(values[:, None])
        for values in (
            p.ceiling,
            p.intercept,
            p.slope,
            p.productivity,
            p.highest_recruits,
            p.shape,
            p.family,
            np.exp(p.net_survival),
        )
    )
    pattern, fresh, late = (
        np.ascontiguousarray(p.pattern),
        life.entry[0],
        life.entry[1:].sum(axis=0),
    )
    per_spawner, dome, hockey = productivity / highest, shape / np.e, family == 0

    def recruits(spawners):
        load = per_spawner * spawners
        return (
            productivity
            * spawners
            / np.where(hockey, np.maximum(load, 1), np.exp(dome * load) + (1 - shape) * load)
        )

    def run(prefishery, kept):
        pipeline = [recruits(prefishery)] * (life.recruit_lag + 1)
        for _ in range(years):
            spawners = prefishery * kept
            pipeline = [recruits(spawners), *pipeline[:-1]]
            adults = (1 - life.spawn_loss) * spawners
            exports = ceiling / (1 + np.exp(-intercept - slope * spawners)) * adults
            prefishery = (
                fresh * pipeline[-2]
                + (adults - exports + exports @ pattern + late * pipeline[-1]) * growth
            )
        return spawners

    with np.errstate(all="ignore"):
        return run(run(p.starting_spawners[:, None], 1.0), 1 - np.asarray(rates)[:, None])


def fit(model, spec):
    import pymc as pm
    import pytensor.tensor as pt
    from arviz_stats.base import array_stats

    sampler = spec.sampler
    with pm.Model():
        values = {
            p.name: getattr(pm, p.prior.distribution)(p.name, **p.prior.arguments, shape=p.shape)
            for p in model.parameters
        }
        terms = model.log_likelihood(
            values, {name: pt.constant(a) for name, a in model.data.items()}, pt
        )
        pm.CustomDist(
            "data", terms, logp=lambda _, terms: terms, observed=np.zeros(len(model.units))
        )
        trace = pm.sample(
            sampler.draws,
            tune=sampler.tune,
            chains=sampler.chains,
            target_accept=sampler.target_accept,
            nuts_sampler="nutpie",
            random_seed=spec.seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
        pm.compute_log_likelihood(trace, progressbar=False)
    chains = {name: trace["posterior"][name].to_numpy() for name in values}
    flat = np.concatenate([a.reshape(*a.shape[:2], -1) for a in chains.values()], axis=-1)
    ess = min(
        array_stats.ess(flat, 0, 1).min(),
        array_stats.ess(flat, 0, 1, "tail", prob=(0.05, 0.95)).min(),
    )
    pointwise = trace["log_likelihood"]["data"].to_numpy().reshape(-1, len(model.units))
    elpd = [np.logaddexp.reduce(smoothed_weights(-column)[0] + column) for column in pointwise.T]
    described = model.describe({name: a.reshape(-1, *a.shape[2:]) for name, a in chains.items()})
    return {name: draws for name, (_, draws) in described[model.name].items()}, elpd, ess


def stacked(candidates, spec, rng, sizes):
    fits = [fit(candidate.model, spec) for candidate in candidates]
    sizes += [ess for *_, ess in fits]
    count = spec.sampler.chains * spec.sampler.draws
    which = rng.choice(
        len(fits), count, p=stacking_weights(np.array([elpd for _, elpd, _ in fits]))
    )
    shared = set.intersection(*(set(draws) for draws, *_ in fits))
    return {
        name: np.stack([draws[name] for draws, *_ in fits])[which, np.arange(count)]
        for name in shared
    }


def main():
    from matplotlib.figure import Figure

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spec")
    parser.add_argument("--source-dir")
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    dataset = strayfit.check(options.spec, source_dir=options.source_dir).dataset
    spec, rng, draws, sizes = dataset.spec, np.random.default_rng(1), {}, []
    for candidates in (
        *plan.movement_candidates(dataset).values(),
        plan.recruitment_candidates(dataset),
    ):
        draws |= stacked(candidates, spec, rng, sizes)
    balance = Balance(dataset)
    initial = balance.initial(draws)
    draws |= stacked(plan.survival_candidates(balance, initial.mean(axis=0)), spec, rng, sizes)
    draws["net_survival"] += balance.rebalancing(initial.mean(axis=0), initial, True)

    rates, tables = harvest_grid(dataset), []
    for number, regime in enumerate(dataset.regimes):
        spawners = numpy_projection(
            parameters_of(draws, dataset, number), life_cycle(dataset), rates
        )
        tables.append(
            band(spawners, harvest_rate=rates, stock=dataset.stocks).assign(regime=regime)
        )
        figure = Figure(layout="constrained")
        for axes, (_, rows) in zip(
            figure.subplots(len(dataset.stocks)), tables[-1].groupby("stock"), strict=True
        ):
            axes.fill_between(rows["harvest_rate"], rows["lower"], rows["upper"], alpha=0.2)
            axes.plot(rows["harvest_rate"], rows["median"])
        figure.savefig(options.out / f"{regime}.png", dpi=150)
    pd.concat(tables).to_csv(options.out / "spawners.csv", index=False)
    np.savez(options.out / "draws.npz", **draws)
    (options.out / "ess.json").write_text(json.dumps(sizes))


if __name__ == "__main__":
    main()
