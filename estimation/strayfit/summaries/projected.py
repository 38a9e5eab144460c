"""Capacity, flows and resilience: the mixture's draws through the projector."""

from itertools import pairwise

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL, Dataset
from strayfit.inference.posterior import Posterior
from strayfit.models.base import Described, Quantity
from strayfit.projection import resilience
from strayfit.projection.draws import harvest_grid, life_cycle, parameters_of, project
from strayfit.projection.equilibrium import OUTCOMES, Equilibria
from strayfit.projection.parameters import Parameters
from strayfit.projection.resilience import first_crossing, ratio, with_total
from strayfit.support.progress import Progress
from strayfit.support.records import Record, band, grid

_COMMONEST_ORDERS = 200
# These rest on recruitment at fewer spawners than a fished stock usually shows.
SET_BY_PRIOR = {"harvest_at_cutoff", "harvest_at_collapse", "msy", "harvest_at_msy"}


def summarise(posterior: Posterior, progress: Progress) -> tuple[Record, Described]:
    """The tables, and each draw's capacity, outcome and reference points by regime."""
    dataset, record = posterior.dataset, Record()
    rates, by_regime = harvest_grid(dataset), []
    with progress.task("Projecting", len(posterior.regimes)) as advance:
        for regime in posterior.regimes:
            p = parameters_of(posterior.mixture, dataset, regime)
            own, kept = _regime_tables(posterior, p, project(p, dataset, rates))
            for name, rows in own.tables.items():
                record.add(name, rows, regime=dataset.regimes[regime])
            by_regime.append(kept)
            advance()
    draws: Described = {
        name: Quantity(
            ("regime", "stock")[: values.ndim], np.stack([kept[name] for kept in by_regime], 1)
        )
        for name, values in by_regime[0].items()
    }
    capacity = with_total(draws["capacity"].draws)
    for (i, earlier), (j, later) in pairwise(enumerate(posterior.regimes)):
        change = band(ratio(capacity[:, j], capacity[:, i]), stock=[*dataset.stocks, TOTAL])
        change["probability_fell"] = (capacity[:, j] < capacity[:, i]).mean(axis=0)
        names = {"from_regime": dataset.regimes[earlier], "regime": dataset.regimes[later]}
        record.add("capacity_change", change, **names)
    return record, draws


def _regime_tables(
    posterior: Posterior, p: Parameters, state: Equilibria
) -> tuple[Record, dict[str, np.ndarray]]:
    dataset = posterior.dataset
    record, rates, settings = Record(), harvest_grid(dataset), dataset.spec.projection
    stocks, names, unit = dataset.stocks, [*dataset.stocks, TOTAL], dataset.spec.unit
    spawners = with_total(state.spawners)
    depletion = ratio(spawners, spawners[:, :1])
    record.add("capacity", posterior.band(spawners[:, 0], stock=names).assign(unit=unit))
    record.add("resilience", _by_rate(depletion, rates, names))
    record.add("prefishery", _by_rate(with_total(state.prefishery), rates, names).assign(unit=unit))
    catch = with_total(state.catch)
    record.add(
        "yield", _by_rate(np.where(rates[:, None] > 0, catch, 0), rates, names).assign(unit=unit)
    )
    _add_flows(record, state.flows(p.pattern), dataset)

    cutoff = dataset.by_stock("cutoff")
    # Capacity may be vast or infinite, and a hundredth of that is no collapse.
    highest = with_total(posterior.spawners.max().to_numpy())
    remaining = ratio(spawners, np.minimum(spawners[:, :1], highest))
    risk = grid(stock=stocks, harvest_rate=rates)
    for name, events in (
        ("below_cutoff", state.prefishery < cutoff),
        ("below_low_fraction", depletion[..., :-1] < settings.low_fraction),
        ("collapsed", remaining[..., :-1] < resilience.COLLAPSE_FRACTION),
    ):
        risk[name] = events.mean(axis=0).T.ravel()
        risk[f"{name}_mcse"] = posterior.monte_carlo_error(events).T.ravel()
    risk.loc[np.repeat(np.isnan(cutoff), len(rates)), ["below_cutoff", "below_cutoff_mcse"]] = (
        np.nan
    )
    record.add("risk", risk)
    counts = np.array([np.bincount(column, minlength=len(OUTCOMES)) for column in state.outcome.T])
    outcomes = grid(harvest_rate=rates, outcome=OUTCOMES)
    record.add(
        "outcomes", outcomes.assign(draws=counts.ravel(), share=counts.ravel() / len(spawners))
    )

    msy, msy_rate = resilience.sustainable_yield(rates, catch)
    at_cutoff = first_crossing(rates, state.prefishery, cutoff)
    measures = {
        "harvest_at_cutoff": np.where(np.isnan(cutoff), np.nan, at_cutoff),
        "harvest_at_low_fraction": first_crossing(rates, depletion, settings.low_fraction),
        "harvest_at_collapse": first_crossing(rates, remaining, resilience.COLLAPSE_FRACTION),
        "msy": msy,
        "harvest_at_msy": msy_rate,
        "return_time": resilience.return_times(p, life_cycle(dataset), state, settings.disturbance),
    }
    for measure, values in measures.items():
        rows = posterior.band(values, stock=names[: values.shape[1]])
        rows["not_reached"] = np.isinf(values).mean(axis=0)
        rows["set_by_prior"] = measure in SET_BY_PRIOR
        record.add("reference_points", rows.dropna(subset="median"), measure=measure)
    kept = {name: values[:, : len(stocks)] for name, values in measures.items()}
    _add_ranks(record, kept[ranking_measure(dataset)], depletion[..., :-1], stocks)
    return record, {"capacity": state.spawners[:, 0], "outcome": state.outcome[:, 0], **kept}


def ranking_measure(dataset: Dataset) -> str:
    all_have_cutoffs = np.isfinite(dataset.by_stock("cutoff")).all()
    return "harvest_at_cutoff" if all_have_cutoffs else "harvest_at_low_fraction"


def _by_rate(values: np.ndarray, rates: np.ndarray, names: list[str]) -> pd.DataFrame:
    return band(values.transpose(0, 2, 1), stock=names, harvest_rate=rates)


def _add_flows(record: Record, flows: np.ndarray, dataset: Dataset) -> None:
    stocks, unit = dataset.stocks, dataset.spec.unit
    exports, imports = with_total(flows.sum(axis=2)), with_total(flows.sum(axis=1))
    with np.errstate(invalid="ignore"):
        # Between unbounded stocks the net flow has no value, so it widens both ends of the band.
        net, either_end = imports - exports, np.resize([np.inf, -np.inf], (len(flows), 1))
    net = np.where(np.isnan(net), either_end, net)
    net[:, -1] = 0
    for quantity, values in (("export", exports), ("import", imports), ("net", net)):
        record.add(
            "flows", band(values, stock=[*stocks, TOTAL]).assign(unit=unit), quantity=quantity
        )
    exchange = band(flows, source=stocks, destination=stocks).assign(unit=unit)
    record.add("exchange", exchange[exchange["source"] != exchange["destination"]])


def _add_ranks(
    record: Record, limits: np.ndarray, depletion: np.ndarray, stocks: list[str]
) -> None:
    order = resilience.rank_order(limits, depletion)
    chances = (order[:, None, :] == np.arange(len(stocks))[:, None]).mean(axis=0)
    ranks = grid(stock=stocks, rank=range(1, len(stocks) + 1))
    record.add("ranks", ranks.assign(probability=chances.ravel()))
    orders, counts = np.unique(order, axis=0, return_counts=True)
    top = np.argsort(-counts, kind="stable")[:_COMMONEST_ORDERS]
    rows = [(" < ".join(stocks[j] for j in orders[i]), counts[i] / len(order)) for i in top]
    if len(top) < len(orders):
        rows.append(("any other order", 1 - counts[top].sum() / len(order)))
    record.add("rank_orders", pd.DataFrame(rows, columns=["order", "probability"]))
