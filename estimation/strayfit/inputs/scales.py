"""Whether the series, the other tables and the settings are on one scale, stock by stock."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.support.errors import InputError, spans
from strayfit.support.records import listing, number

# A mistaken unit is a factor of 1,000. These leave room for how much real stocks vary.
_STEP, _BETWEEN_TABLES, _LASTING_YEARS = 250, 100, 3
_CATCH, _RECRUITS, _LEVELS = (0.001, 20), (0.005, 200), (0.004, 30)
_SUM_TOLERANCE, _SUM_YEARS = 0.005, 3
# A series that crosses a step this often is cycling. Once back is enough in a brood table.
_CYCLE, _CYCLE_OF_BROODS = 5, 2


@dataclass(frozen=True)
class Mismatch:
    problem: str
    file: str
    row: int | None = None
    column: str | None = None
    remedy: str = "Give them in one unit, or put the unit in the header, as in 'catch (t)'."


def check_scales(dataset: Dataset, ledger: Ledger) -> None:
    """Refuse the first mismatch or, if the spec says that they are meant, warn of each."""
    for key, column in (
        ("biomass", "spawners"),
        ("index", "index"),
        ("second_biomass", "spawners"),
    ):
        if dataset.has(key, column):
            _refuse_sums(dataset.tables[key], column)
    for found in (*_within_series(dataset), *_between_tables(dataset)):
        if dataset.spec.checks.scales_are_meant:
            ledger.warn(f"{found.file}: {found.problem}")
        else:
            raise InputError(
                found.problem,
                f"{found.remedy} If it is meant, set scales_are_meant = true under [checks].",
                file=found.file,
                row=found.row,
                column=found.column,
            )
    typical = _typical(dataset)
    odd = typical[np.abs(np.log(typical / typical.median())) > np.log(_STEP)]
    if len(typical) > 2 and len(odd):
        ledger.warn(
            f"The spawners of {listing(odd.index)} are over {_STEP} times off the other stocks':"
            " check their unit."
        )
    for found in _token_catches(dataset):
        ledger.warn(f"{found.file}: {found.problem}")


def _refuse_sums(table: pd.DataFrame, column: str) -> None:
    """A sum is of all the other stocks, or of some that stand together."""
    series = table.pivot_table(column, "year", "stock", sort=False)
    values = series.to_numpy()
    for j, stock in enumerate(series.columns):
        runs = [[*range(j), *range(j + 1, values.shape[1])]]
        runs += [list(range(i, j)) for i in range(j - 1)]
        runs += [list(range(j + 1, k)) for k in range(j + 3, values.shape[1] + 1)]
        for run in (run for run in runs if len(run) > 1):
            gaps = np.abs(np.nansum(values[:, run], axis=1) / values[:, j] - 1)
            gaps = gaps[np.isfinite(gaps)]
            if (
                len(gaps) >= _SUM_YEARS
                and gaps.max() < _SUM_TOLERANCE
                and series[stock].nunique() > 2
            ):
                first = table[table["stock"] == stock].iloc[0]
                raise InputError(
                    f"'{stock}' is the sum of {listing(series.columns[run])}, which count already.",
                    f'Set leave_out = ["{stock}"] for this file; or `ignore`, if it is a column.',
                    file=first[FILE],
                    row=int(first[ROW]),
                    column="stock",
                )


def _typical(dataset: Dataset) -> pd.Series:
    return pd.DataFrame(dataset.spawners(dataset.years), columns=dataset.stocks).median().dropna()


def _at(rows: pd.DataFrame, column: str, problem: str) -> Mismatch:
    return Mismatch(problem, rows[FILE].iloc[0], int(rows[ROW].iloc[0]), column)


def _within_series(dataset: Dataset) -> Iterator[Mismatch]:
    of_broods = dataset.spec.life_history.spawns_once
    for key, column in (
        ("biomass", "spawners"),
        ("second_biomass", "spawners"),
        ("index", "index"),
        ("biomass", "recruits"),
    ):
        if dataset.has(key, column):
            table = dataset.tables[key].dropna(subset=column).sort_values("year", kind="stable")
            for _, rows in table.groupby(list(table.columns.intersection(["stock", "survey"]))):
                yield from _steps(rows, column, _CYCLE_OF_BROODS if of_broods else _CYCLE)
    if not dataset.has("biomass"):
        return
    for stock, rows, ratios in _beside_spawners(dataset, "catch"):
        if ratios.median() > _CATCH[1]:
            problem = f"catch is typically over {_CATCH[1]} times spawners in {stock}."
            found = _at(rows, "catch", problem)
            relative = "Spawners that are only relative belong in an `index` table."
            yield replace(found, remedy=f"{found.remedy} {relative}")
        elif len(vast := rows[ratios > 3 * _CATCH[1]]) and not of_broods:
            years = spans(vast["year"])
            problem = f"{stock}'s catch in {years} is over {3 * _CATCH[1]} times its spawners."
            yield _at(vast, "catch", problem)
        elif _is_slight(ratios) and rows["catch"].nunique() > 1:
            problem = f"catch is typically {ratios.median():.2g} times spawners in {stock}."
            yield _at(rows, "catch", problem)
    # A report's recruits are worked out from its own weights, and may be tiny.
    if not (dataset.spec.life_history.recruit_unit or dataset.spec.assessment):
        for stock, rows, ratios in _beside_spawners(dataset, "recruits"):
            if not _RECRUITS[0] <= (middle := ratios.median()) <= _RECRUITS[1]:
                problem = f"recruits are typically {number(middle)} times spawners in {stock}."
                remedy = (
                    "If they are numbers of fish, head the column 'recruits (thousands)' or set"
                    " life_history.recruit_unit. If they are a mass, put its unit in the header."
                )
                yield replace(_at(rows, "recruits", problem), remedy=remedy)


def _beside_spawners(
    dataset: Dataset, column: str
) -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
    """For each stock, the rows in which `column` is above 0, and its ratios to spawners."""
    if dataset.has("biomass", column):
        table = dataset.tables["biomass"].sort_values("year", kind="stable")
        for stock, rows in table.groupby("stock"):
            spawners = dataset.spawners(rows["year"])[:, dataset.stocks.index(str(stock))]
            if len(ratios := (rows[column] / spawners).where(rows[column] > 0).dropna()):
                yield str(stock), rows.loc[ratios.index], ratios


def _is_slight(ratios: pd.Series) -> bool:
    # A token catch in most years is no mistake if other years are of the usual size.
    return bool(ratios.quantile(0.75) < _CATCH[0])


def _token_catches(dataset: Dataset) -> Iterator[Mismatch]:
    """Assessments put one tiny number for no catch. That is not a mistaken unit."""
    for stock, rows, ratios in _beside_spawners(dataset, "catch"):
        if _is_slight(ratios) and rows["catch"].nunique() == 1:
            catch = f"{number(rows['catch'].iloc[0])} {dataset.spec.unit}"
            yield _at(rows, "catch", f"{stock}'s catch is never other than a token {catch}.")


def _steps(rows: pd.DataFrame, column: str, cycle: int) -> Iterator[Mismatch]:
    """Recruits may fail for a year, so a step in theirs must last. A step that the series crosses
    `cycle` times is no change of unit."""
    logs, lasting = np.log(rows[column].to_numpy()), _LASTING_YEARS if column == "recruits" else 1
    for at in range(lasting, len(logs) - lasting + 1):
        jumps = logs[at : at + lasting, None] - logs[at - lasting : at]
        if np.abs(np.median(jumps)) > np.log(_STEP) and np.abs(jumps).min() > np.log(_STEP / 5):
            if np.diff(logs > logs[at - 1 : at + 1].mean()).sum() >= cycle:
                continue
            before, after = rows.iloc[at - 1], rows.iloc[at]
            yield _at(
                rows[at:],
                column,
                f"{after['stock']}'s {column} go from {number(before[column])} in {before['year']}"
                f" to {number(after[column])} in {after['year']}, as if the unit changed.",
            )
            return


def _between_tables(dataset: Dataset) -> Iterator[Mismatch]:
    spec, typical = dataset.spec, _typical(dataset)
    alike = (1 / _BETWEEN_TABLES, _BETWEEN_TABLES)
    for key in ["second_biomass"] + ["dispersal_rates"] * (spec.dispersal.spawners_from == "table"):
        if dataset.has(key, "spawners"):
            yield from _against(dataset.tables[key], "spawners", typical, alike)
    for survey, catchability in spec.population.catchability.items():
        if survey in dataset.surveys:
            rows = dataset.tables["index"].query("survey == @survey")
            yield from _against(rows, "index", typical * catchability, alike)
    for column, (low, high) in (("cutoff", _LEVELS), ("capacity", (_LEVELS[0], _BETWEEN_TABLES))):
        if dataset.has("stocks", column):
            yield from _against(dataset.tables["stocks"], column, typical, (low, high))
    for stock, threshold in spec.recruitment.threshold.items():
        if stock in typical and not _LEVELS[0] < threshold / typical[stock] < _LEVELS[1]:
            problem = (
                f"recruitment.threshold for {stock} is {number(threshold)} {spec.unit}, and its"
                f" spawners are typically {number(typical[stock])}."
            )
            yield Mismatch(problem, spec.label, remedy=f"Give it in the spec's unit, {spec.unit}.")


def _against(
    table: pd.DataFrame, column: str, typical: pd.Series, limits: tuple[float, float]
) -> Iterator[Mismatch]:
    for stock, rows in table.dropna(subset=column).groupby("stock", sort=False):
        if (
            stock in typical
            and not limits[0] < (times := rows[column].median() / typical[stock]) < limits[1]
        ):
            yield _at(
                rows,
                column,
                f"{stock}'s {column} here is {number(times)} times its usual spawners.",
            )
