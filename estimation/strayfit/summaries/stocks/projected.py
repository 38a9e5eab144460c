"""Capacity, flows and resilience: the mixture's draws through the projector."""

from itertools import pairwise

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL, Dataset
from strayfit.inference.posterior import Posterior
from strayfit.management.withholding import extrapolated_capacity
from strayfit.models.base import Described, Quantity
from strayfit.projection import resilience
from strayfit.projection.draws import harvest_grid, project
from strayfit.projection.equilibrium import OUTCOMES, Equilibria
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.parameters import Parameters
from strayfit.projection.resilience import ratio, with_total
from strayfit.summaries.stocks import benchmarks, reference_points
from strayfit.support.arrays import Draws
from strayfit.support.progress import Progress
from strayfit.support.records import Record, band, grid

_COMMONEST_ORDERS = 200
_PRIOR_YEARS = 800  # the variance of a prior needs no slow draw to settle


def summarise(posterior: Posterior, progress: Progress) -> tuple[Record, Described]:
    """The tables, and each draw's capacity, resilience, outcome and reference points by regime.

    Resilience is the share of capacity that is left in the long run at the reference harvest.
    """
    dataset, record = posterior.dataset, Record()
    rates = harvest_grid(dataset)
    reference = np.abs(rates - dataset.spec.projection.reference_harvest).argmin()
    by_regime, at_reference = [], []
    # A user's own draws come with no priors to set them against.
    prior = reference_points.prior_population(posterior) if posterior.stages else None
    with progress.task("Projecting", len(posterior.regimes)) as advance:
        for regime, p in posterior.population.by_regime.items():
            state = project(p, dataset, rates)
            own = _regime_tables(posterior, regime, p, state)
            kept = _add_reference_points(own, posterior, prior, regime, state)
            for name, rows in own.tables.items():
                record.add(name, rows, regime=regime)
            by_regime.append(kept)
            at_reference.append(state.spawners[:, reference])
            advance()
    draws: Described = {
        name: Quantity(
            ("regime", "stock")[: values.ndim], np.stack([kept[name] for kept in by_regime], 1)
        )
        for name, values in by_regime[0].items()
    }
    capacity = draws["capacity"].draws
    fished = np.stack(at_reference, axis=1)
    resilience_draws = ratio(with_total(fished), with_total(capacity))
    draws["resilience"] = Quantity(("regime", "stock"), resilience_draws[..., :-1])
    _add_changes(record, "capacity_change", with_total(capacity), posterior)
    _add_changes(record, "resilience_change", resilience_draws, posterior)
    record.add("status", _status(posterior, draws["capacity"].draws))
    record.include(benchmarks.benchmark_tables(posterior, record, draws))
    return record, draws


def _add_changes(record: Record, table: str, values: np.ndarray, posterior: Posterior) -> None:
    """Each regime's values over the one before's, given as (draw, regime, stock and total)."""
    dataset = posterior.dataset
    for (i, earlier), (j, later) in pairwise(enumerate(posterior.regimes)):
        rows = band(ratio(values[:, j], values[:, i]), stock=[*dataset.stocks, TOTAL])
        rows["probability_fell"] = (values[:, j] < values[:, i]).mean(axis=0)
        record.add(table, rows, from_regime=dataset.regimes[earlier], regime=dataset.regimes[later])


def _status(posterior: Posterior, capacity: np.ndarray) -> pd.DataFrame:
    """Each year's spawners over the capacity of its regime, and its fishing where known."""
    dataset, years = posterior.dataset, posterior.spawners.index.to_numpy()
    spawners = posterior.paths.get("spawners", posterior.spawners.to_numpy()[None])
    regime = pd.Index(posterior.regimes).get_indexer(dataset.regime_index(years))
    catch, parts = posterior.population.dataset.grid("catch", years), []
    for measure, values in (
        ("spawners_over_capacity", ratio(spawners, capacity[:, regime])),
        ("harvest_rate", catch / (catch + spawners)),
        ("catch", catch[None]),
    ):
        rows = band(
            values[:, regime >= 0].swapaxes(1, 2), stock=dataset.stocks, year=years[regime >= 0]
        )
        rows.insert(2, "measure", measure)
        parts.append(rows.dropna(subset="median"))
    return pd.concat(parts, ignore_index=True)


def _regime_tables(posterior: Posterior, regime: str, p: Parameters, state: Equilibria) -> Record:
    dataset = posterior.dataset
    record, rates, settings = Record(), harvest_grid(dataset), dataset.spec.projection
    stocks, names, unit = dataset.stocks, [*dataset.stocks, TOTAL], dataset.spec.unit
    spawners = with_total(state.spawners)
    depletion = ratio(spawners, spawners[:, :1])
    unseen = extrapolated_capacity(dataset, regime, state.spawners[:, 0], posterior.spawners)
    capacity = posterior.band(spawners[:, 0], stock=names)
    record.add("capacity", capacity.assign(unit=unit, extrapolated=unseen))
    record.add("resilience", _by_rate(depletion, rates, names))
    record.add("prefishery", _by_rate(with_total(state.prefishery), rates, names).assign(unit=unit))
    catch = with_total(state.catch)
    record.add(
        "yield", _by_rate(np.where(rates[:, None] > 0, catch, 0), rates, names).assign(unit=unit)
    )
    _add_flows(record, state.flows(p.pattern), dataset)

    cutoff = dataset.by_stock("cutoff")
    remaining = reference_points.remaining(posterior, spawners)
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
    return record


def _add_reference_points(
    record: Record,
    posterior: Posterior,
    prior: FittedPopulation | None,
    regime: str,
    state: Equilibria,
) -> Draws:
    """Returns what is stored of each draw."""
    dataset, stocks = posterior.dataset, posterior.dataset.stocks
    found = reference_points.measures(posterior, posterior.population, regime, state)
    before = {}
    if prior:
        brief = dataset.with_spec(projection={"max_years": _PRIOR_YEARS})
        unfitted = project(prior.by_regime[regime], brief, harvest_grid(dataset))
        before = reference_points.measures(posterior, prior, regime, unfitted)
    for measure, values in found.items():
        rows = posterior.band(values, stock=[*stocks, TOTAL][: values.shape[1]])
        rows["not_reached"] = np.isinf(values).mean(axis=0)
        rows["set_by_prior"] = measure in reference_points.SET_BY_PRIOR
        rows["learnt"] = (
            reference_points.learnt(measure, values, before[measure]) if prior else np.nan
        )
        record.add("reference_points", rows.dropna(subset="median"), measure=measure)
    kept = {k: v[:, : len(stocks)] for k, v in found.items() if not k.startswith("rebuilding")}
    depletion = ratio(state.spawners, state.spawners[:, :1])
    _add_ranks(record, kept[ranking_measure(dataset)], depletion, stocks)
    return {"capacity": state.spawners[:, 0], "outcome": state.outcome[:, 0], **kept}


def ranking_measure(dataset: Dataset) -> str:
    """The harvest rate by which stocks are ranked in resilience."""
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
