"""The one reader: any supported file to a typed table that remembers its row numbers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.inputs.advice import Doubt, refusal
from strayfit.inputs.cells.files import OpenFiles
from strayfit.inputs.cells.grid import Cells, Grid, Rows
from strayfit.inputs.ledger import FILE, OTHER_CELLS, ROW, Ledger
from strayfit.inputs.schema import MISSING, PART, SIMULATED, TABLES, columns_of, plain
from strayfit.inputs.tables import (
    body,
    by_age,
    climate,
    layout,
    parts,
    series,
    uncertainty,
    unread,
    wide,
)
from strayfit.inputs.tables.columns import Typist
from strayfit.inputs.tables.headers import Header, best_header, check_header, position_of
from strayfit.inputs.tables.units import Converter, remarks_on, with_unit_columns
from strayfit.inputs.tables.unread_column import Unread
from strayfit.spec import Source
from strayfit.support.errors import InputError

_SERIES_GAP, _ANY_GAP = 50, 100


def read_table(
    key: str,
    source: Source,
    folder: Path,
    unit: str,
    ledger: Ledger,
    files: OpenFiles | None = None,
) -> pd.DataFrame:
    """Read one file as table `key`, with masses in `unit` and dates as YYYYMMDD numbers.

    Doubts about its unread columns are left in the ledger, for `unread.ask`.
    """
    given = source
    grid, header = _opened(key, source, folder, files or OpenFiles(ledger))
    if key == "covariates":
        header, source = climate.prepared(grid, header, source, ledger)
    header = _completed(header, grid, source)
    rows, notes = body.data_rows(key, grid, header, source, ledger)
    if not len(rows) and key != "recoveries":
        remedy = "Add some under the header."
        raise InputError("there are no rows of data.", remedy, file=grid.label)

    spread = wide.spread_of(rows, header, source, grid.label) if header.wide else None
    cells = _texts(rows, spread.header if spread else header, source)
    others = _unread(key, rows, spread.header if spread else header, cells, given, grid, ledger)
    doubts = unread.doubts_of(others + unread.changing_units(key, header, cells, given, grid.label))
    earlier = len(ledger.doubts)
    if header.table in {"releases", "recoveries"}:
        cells[OTHER_CELLS] = _marks(others)
    cells = wide.lengthen(rows, cells, spread, source, ledger) if spread else wide.by_year(cells)
    ledger.count(key, grid.label, len(cells))

    def with_doubts_of_cells() -> list[Doubt]:
        return [*doubts, *(replace(doubt, source=given) for doubt in ledger.doubts[earlier:])]

    try:
        table = _typed(key, cells, grid, header, notes, source, unit, ledger)
    except InputError:
        # What is no data, such as a forecast's rows or a fill code, is the likelier cause.
        if causes := [doubt for doubt in with_doubts_of_cells() if not doubt.may_be]:
            raise refusal(causes, ledger.sources) from None
        raise
    ledger.doubts[earlier:] = with_doubts_of_cells()
    if source.sum_over or source.mean_over:
        labels = _labels(rows, header, source, grid.label).loc[table[ROW]]
        table = parts.combined(key, table, labels.set_index(table.index), source, ledger)
    return table


def _opened(key: str, source: Source, folder: Path, files: OpenFiles) -> tuple[Grid, Header]:
    def score(head: Rows) -> int:
        if source.header:
            return 1000 * any(len(row) == len(source.header) for row in head)
        return best_header(key, head, source).score

    return layout.find_header(key, files.grid(source, folder, score), source)


def _completed(header: Header, grid: Grid, source: Source) -> Header:
    """The header with the columns that qualify those which it names, and checked."""
    places = [title for title in header.unread if plain(title) == "place"]
    if places and "expanded" in header.positions and "stratum" not in header.positions:
        # Beside expansions, and with the stock in another column, it is where fish were searched.
        header = replace(
            header, positions=header.positions | {"stratum": header.cells.index(places[0])}
        )
    header = series.without_placeholders(header, grid.head, source)
    header = wide.with_error_pairs(wide.with_year_columns(header))
    header = series.with_parts(header, source, grid.label)
    header = by_age.with_age_columns(header, source)
    header = with_unit_columns(header, grid.head, source, grid.label)
    header = uncertainty.with_error_columns(header, grid.head, source)
    check_header(header, source, grid.label)
    return header


def _texts(rows: Cells, header: Header, source: Source) -> pd.DataFrame:
    """The columns that are read, indexed by row, as categories so that each text is parsed once."""
    needed = {column.name for column in TABLES[header.table] if column.filled}
    columns = {
        name: body.as_text(rows, position, source, name in needed)
        for name, position in header.positions.items()
    }
    return pd.DataFrame(columns, index=pd.Index(rows.numbers))


def _unread(
    key: str,
    rows: Cells,
    header: Header,
    cells: pd.DataFrame,
    source: Source,
    grid: Grid,
    ledger: Ledger,
) -> list[Unread]:
    """The columns that are neither read nor ignored. A format's own table accounts for its own."""
    ledger.unread[key, grid.label] = {}
    if header.table != key:
        return []
    sorted_by = set(map(plain, source.sorted_by))
    if unused := [title for title in header.unread if plain(title) not in sorted_by]:
        ledger.notice(f"{grid.label}: columns not used: {', '.join(unused)}.")
    found = []
    for at in header.unread_positions(source):
        texts = pd.Series(body.as_text(rows, at, source), cells.index)
        found.append(column := Unread(key, header, at, texts, cells, source, grid.label))
        ledger.unread[key, grid.label][column.title] = column.distinct
    return found


def _marks(others: list[Unread]) -> "pd.Series | int":
    """A number that is the same where these columns are, and passes through a float unchanged."""
    if not others:
        return 0
    frame = pd.DataFrame({column.position: column.cells for column in others})
    return (pd.util.hash_pandas_object(frame, index=False) // 2**12).astype("int64")


def _labels(rows: Cells, header: Header, source: Source, label: str) -> pd.DataFrame:
    titles = [*source.sum_over, *source.mean_over]
    labels = {title: rows.column(position_of(title, header, label))[0] for title in titles}
    return pd.DataFrame(labels, index=rows.numbers)


def _typed(
    key: str,
    cells: pd.DataFrame,
    grid: Grid,
    header: Header,
    notes: list[str],
    source: Source,
    unit: str,
    ledger: Ledger,
) -> pd.DataFrame:
    titles = {name: header.cells[position] for name, position in header.positions.items()}
    titles = {name: title for name, title in titles.items() if name != "count" or not header.wide}
    if source.errors == "log":
        cells, titles = uncertainty.as_logged(cells, titles)
    for name, value in source.constants.items():
        text = None if str(value).casefold() in MISSING and name != "stock" else str(value) or None
        cells[name] = pd.Series(text, index=cells.index, dtype="category")
    columns = [c for c in [*columns_of(header.table, source.kept), SIMULATED] if c.name in cells]
    columns = by_age.with_kinds(columns, titles, source)
    said = remarks_on(grid, header, notes, columns, source)
    kinds = {column.name: column for column in columns}
    columns += [replace(kinds[n.partition(PART)[0]], name=n) for n in titles if PART in n]
    series.refuse_relative_sizes(cells, titles, source, grid.label)
    converter = Converter(source, unit, grid.label, said)
    table = Typist(key, header.table, cells, titles, converter, grid.delimiter, ledger).table(
        columns
    )
    table[FILE] = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [grid.label])
    table[ROW] = cells.index.to_numpy()
    if OTHER_CELLS in cells:
        table[OTHER_CELLS] = cells[OTHER_CELLS].to_numpy()
    if "section" in plain(titles.get("stock", "")) and key in {"releases", "recoveries"}:
        table["section"] = table["stock"]
    table = series.summed(table.drop(columns="spawners_are", errors="ignore"), titles, ledger)
    if key == "covariates":
        return climate.with_months(table)
    if "year" in table:
        series.refuse_stray_years(table, _SERIES_GAP if key in {"biomass", "index"} else _ANY_GAP)
    if key == "biomass":
        table = by_age.one_row_a_year(series.whole_catch(table, ledger), ledger)
    return uncertainty.with_usual_limits(key, table, titles, source, ledger)
