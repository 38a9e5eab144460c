"""SMP-D: the projector driven by observed catch and recruits (Ware and Schweigert 2002)."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from strayfit.dataset import KILOTONNES, Dataset
from strayfit.inference.posterior import Posterior
from strayfit.plans.mass_balance.balance import Balance, carry_over
from strayfit.projection.draws import life_cycle
from strayfit.projection.parameters import Parameters
from strayfit.summaries import paper_values
from strayfit.support.errors import InputError, spans
from strayfit.support.records import Record, band, interval, listing

SECTION = "historical"
MAX_HARVEST = 0.95
_DRAWS, _MIN_YEARS = 1000, 5


@dataclass(frozen=True)
class DrivenRun:
    """Biomass as (draw, year, stock). `capped` marks catches too large for the modelled stock."""

    years: np.ndarray
    spawners: np.ndarray
    exports: np.ndarray
    imports: np.ndarray
    capped: np.ndarray


def driven_years(dataset: Dataset) -> np.ndarray:
    """The longest unbroken run of years in which every stock has catch and recruits."""
    balance = Balance(dataset)
    years = balance.years[balance.known.all(axis=1)]
    longest = max(np.split(years, np.flatnonzero(np.diff(years) > 1) + 1), key=len)
    if len(longest) < _MIN_YEARS:
        problem = (
            f"companions.historical needs {_MIN_YEARS} successive years complete for all stocks."
        )
        raise InputError(
            problem, "Fill the gaps in `biomass`, or switch it off.", file=dataset.spec.label
        )
    return longest


def drive(dataset: Dataset, by_regime: dict[int, Parameters]) -> DrivenRun:
    """Start from the first observed biomass, and run on with the observed catch and recruits."""
    life = life_cycle(dataset)
    years = driven_years(dataset)
    regimes = dataset.regime_index(years)
    # M is constant within a regime, so a year's unusual growth passes straight into G - M.
    unusual = np.zeros((len(years), len(dataset.stocks)))
    if dataset.has("biomass", "growth"):
        unusual = np.nan_to_num(
            dataset.grid("growth", years) - dataset.regime_means("growth")[regimes]
        )
    recruits = [
        np.nan_to_num(dataset.grid("recruits", years + 1 - age)) for age in range(len(life.entry))
    ]
    prefishery = np.broadcast_to(dataset.prefishery(years[:1]), by_regime[regimes[0]].size)
    steps = []
    for row, catch in enumerate(dataset.grid("catch", years)):
        p = by_regime[regimes[row]]
        p = replace(p, net_survival=p.net_survival + unusual[row])
        capped = catch > MAX_HARVEST * prefishery
        spawners = prefishery - np.minimum(catch, MAX_HARVEST * prefishery)
        prefishery, exports, imports = carry_over(p, life, spawners, [r[row] for r in recruits])
        steps.append((spawners, exports, imports, capped))
    return DrivenRun(years, *(np.stack(part, axis=1) for part in zip(*steps, strict=True)))


def correlation(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Pearson's r along the last axis."""
    a, b = (series - series.mean(axis=-1, keepdims=True) for series in (one, other))
    return (a * b).sum(axis=-1) / np.sqrt((a**2).sum(axis=-1) * (b**2).sum(axis=-1))


def find_waves(years: np.ndarray, net_export: np.ndarray) -> list[np.ndarray]:
    """Runs of years when a stock's net export is over one SD above both zero and its mean.

    A run counts if it lasts two years, or passes two SDs. Each is given as positions in `years`.
    """
    score = (net_export - max(net_export.mean(), 0)) / (net_export.std() or 1)
    high = np.flatnonzero(score > 1)
    runs = np.split(high, np.flatnonzero(np.diff(years[high]) > 1) + 1)
    return [run for run in runs if len(run) > 1 or (len(run) and score[run[0]] > 2)]


def historical_dispersal(posterior: Posterior) -> Record:
    """Net dispersal in past years, and its waves along the coast."""
    dataset, record = posterior.dataset, Record()
    balance, stocks = Balance(dataset), dataset.stocks
    fitted = posterior.population_of(posterior.draws(posterior.picks(_DRAWS)))
    assert fitted.movement is not None
    history = drive(dataset, dict(zip(posterior.regimes, fitted.by_regime.values(), strict=True)))
    years, net = history.years, history.imports - history.exports
    for quantity, values in (
        ("export", history.exports),
        ("import", history.imports),
        ("net", net),
        ("spawners", history.spawners),
    ):
        record.add("historical_flows", band(values, year=years, stock=stocks), quantity=quantity)

    regimes = dataset.regime_index(years)
    patterns = {regime: fitted.movement.pattern[:, regime] for regime in np.unique(regimes)}
    for regime, pattern in patterns.items():
        flows = history.exports[:, regimes == regime].mean(axis=1)[..., None] * pattern
        rows = band(flows, source=stocks, destination=stocks).query("source != destination")
        record.add("historical_exchange", rows, regime=dataset.regimes[regime])
    observed = [flow[:, np.isin(balance.years, years)] for flow in balance.flows(fitted.movement)]
    for basis, (exports, imports) in (
        ("driven run", (history.exports, history.imports)),
        ("observed spawners", observed),
    ):
        for quantity, values in (
            ("export", exports),
            ("import", imports),
            ("net", imports - exports),
        ):
            record.add(
                "net_dispersal",
                band(values.mean(axis=1), stock=stocks),
                basis=basis,
                quantity=quantity,
            )
        record.add("waves", _waves(dataset, years, exports, imports, patterns), basis=basis)
        variation = (imports - exports).std(axis=1) / (imports - exports).mean(axis=1)
        record.add("net_dispersal", band(variation, stock=stocks), basis=basis, quantity="cv")

    _add_correlations(record, dataset, years, net)
    if dataset.spec.report.beside_paper:
        _add_published(record, dataset)
    _describe(record, dataset, history)
    return record


def _add_correlations(record: Record, dataset: Dataset, years: np.ndarray, net: np.ndarray) -> None:
    first, last = dataset.spec.companions.correlation_years or (years[0], years[-1])
    chosen, stocks = net[:, (years >= first) & (years <= last)], dataset.stocks
    if chosen.shape[1] >= _MIN_YEARS:
        one, other = np.array(list(combinations(range(len(stocks)), 2))).T
        found = np.column_stack(
            [correlation(chosen[..., i], chosen[..., j]) for i, j in zip(one, other, strict=True)]
        )
        rows = band(found, stock=np.array(stocks)[one]).assign(other=np.array(stocks)[other])
        record.add("net_correlations", rows[["stock", "other", "median", "lower", "upper"]])
    else:
        record.say(
            SECTION, "Too few of correlation_years were run to correlate net flows.", "warning"
        )
    if dataset.has("second_biomass"):
        difference = dataset.grid("spawners", years, "second_biomass") - dataset.grid(
            "spawners", years
        )
        for j, stock in enumerate(stocks):
            if (known := np.isfinite(difference[:, j])).sum() >= _MIN_YEARS:
                rows = band(correlation(net[:, known, j], difference[known, j])).assign(
                    years=known.sum()
                )
                record.add("biomass_difference", rows, stock=stock)
            else:
                record.say(SECTION, f"The second series has too few years for {stock}.", "warning")


def _waves(
    dataset: Dataset,
    all_years: np.ndarray,
    exports: np.ndarray,
    imports: np.ndarray,
    patterns: dict[int, np.ndarray],
) -> pd.DataFrame:
    """The most affected stocks are the two that receive most for their own biomass."""
    net_export = np.median(exports - imports, axis=0)
    exports, spawners = np.median(exports, axis=0), dataset.grid("spawners", all_years)
    shares = {regime: pattern.mean(axis=0) for regime, pattern in patterns.items()}
    rows = []
    for j, stock in enumerate(dataset.stocks):
        for run in find_waves(all_years, net_export[:, j]):
            years = all_years[run]
            sent = sum(
                exports[t, j] * shares[r][j]
                for t, r in zip(run, dataset.regime_index(years), strict=True)
            )
            most = [k for k in np.argsort(-sent / spawners[run].sum(axis=0))[:2] if k != j]
            affected = ", ".join(dataset.stocks[k] for k in most)
            rows.append((years[0], years[-1], stock, affected, net_export[run, j].max()))
    columns = ["first_year", "last_year", "source", "most_affected", "peak_net_export"]
    return pd.DataFrame(sorted(rows), columns=columns)


def _add_published(record: Record, dataset: Dataset) -> None:
    printed = paper_values.table("net_dispersal").melt(
        "stock", var_name="quantity", value_name="published"
    )
    printed.loc[printed["quantity"] != "cv", "published"] /= KILOTONNES[dataset.spec.unit]
    record.tables["net_dispersal"] = record.tables["net_dispersal"].merge(printed, how="left")
    if "net_correlations" in record.tables:
        printed = paper_values.table("net_correlations").rename(
            columns={"correlation": "published"}
        )
        record.tables["net_correlations"] = record.tables["net_correlations"].merge(
            printed, how="left"
        )
    record.add("published_waves", paper_values.table("waves"))


def _describe(record: Record, dataset: Dataset, history: DrivenRun) -> None:
    net = record.tables["net_dispersal"].query("basis == 'driven run' and quantity == 'net'")
    giver, taker = net.loc[net["median"].idxmin()], net.loc[net["median"].idxmax()]
    unit = f"{dataset.spec.unit} a year"
    record.say(
        SECTION,
        f"Over {spans(history.years)}, net dispersal was lowest in {giver['stock']}, at"
        f" {interval(giver, unit)}, and highest in {taker['stock']}, at {interval(taker, unit)}.",
    )
    error = np.abs(
        np.log(np.median(history.spawners, axis=0) / dataset.grid("spawners", history.years))
    )
    capped = history.capped.mean(axis=(0, 1))
    text = (
        "The driven run's spawners typically differ from the observed ones by a factor of"
        f" {np.exp(np.median(error)):.2f}."
    )
    if capped.any():
        names = listing(np.array(dataset.stocks)[capped > 0])
        text += (
            f" In {capped.mean():.1%} of stock-years ({names}) the catch was cut to"
            f" {MAX_HARVEST:.0%} of the modelled stock."
        )
    advice = (
        "Survival is held constant within a regime; compare with the flows at observed spawners."
    )
    record.check(SECTION, np.median(error) < np.log(1.25) and capped.mean() < 0.01, text, advice)
