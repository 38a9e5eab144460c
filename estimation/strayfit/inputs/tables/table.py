"""The one reader: any supported file to a typed table that remembers its row numbers."""

import hashlib
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.inputs.cells.files import Grid, open_grid, read_bytes
from strayfit.inputs.ledger import FILE, OTHER_CELLS, ROW, Ledger
from strayfit.inputs.schema import MISSING, PART, SIMULATED, TABLES, columns_of, plain
from strayfit.inputs.tables import layout, series, unread, wide
from strayfit.inputs.tables.columns import Typist
from strayfit.inputs.tables.headers import Header, best_header, check_header
from strayfit.inputs.tables.units import Converter, remarks_on, with_unit_columns
from strayfit.spec import Source
from strayfit.support.errors import InputError

_SERIES_GAP, _ANY_GAP = 50, 100


def read_table(key: str, source: Source, folder: Path, unit: str, ledger: Ledger) -> pd.DataFrame:
    """Read one file as table `key`, with masses in `unit` and dates as YYYYMMDD numbers."""
    if source.text is None:
        raw = read_bytes(folder / source.path, source.path, ledger)
    else:
        ledger.checksums[source.path] = hashlib.sha256(raw := source.text.encode()).hexdigest()
    grid, header = _opened(key, raw, source, ledger)
    if key == "covariates" and header.missing == ["name"] and not header.wide:
        named = {**source.constants, "name": source.value or Path(source.path).stem}
        source = source.model_copy(update={"constants": named})
        grid, header = _opened(key, raw, source, ledger)
    places = [title for title in header.unread if plain(title) == "place"]
    if places and "expanded" in header.positions and "stratum" not in header.positions:
        # Beside expansions, and with the stock in another column, it is where fish were searched.
        header = replace(
            header, positions=header.positions | {"stratum": header.cells.index(places[0])}
        )
    header = series.with_parts(wide.with_year_columns(header), source, grid.label)
    header = with_unit_columns(header, source)
    check_header(header, source, grid.label)
    remarks = layout.Remarks(header)
    cells, others = _collect(key, grid, header, source, remarks, ledger)
    titles = {name: header.cells[position] for name, position in header.positions.items()}
    cells = wide.by_year(cells)
    if header.wide:
        cells = wide.lengthen(cells, header, source, grid.label, ledger)
    elif header.unread and header.table == key:
        ledger.notice(f"{grid.label}: columns not used: {', '.join(header.unread)}.")
    if cells.empty and key != "recoveries":
        raise InputError(
            "there are no rows of data.", "Add some under the header.", file=grid.label
        )
    for name, value in source.constants.items():
        text = None if str(value).casefold() in MISSING and name != "stock" else str(value) or None
        cells[name] = pd.Series(text, index=cells.index, dtype="category")
    ledger.count(key, grid.label, len(cells))
    ledger.unread[key, grid.label] = others

    columns = [c for c in [*columns_of(header.table, source.kept), SIMULATED] if c.name in cells]
    synonyms = {
        c.name: c.headers for c in columns if c.kind in {"mass", "catch", "count", "fraction"}
    }
    said = remarks_on(
        header, grid.head[: max(header.row - header.height, 0)], remarks.notes, synonyms
    )
    kinds = {column.name: column for column in columns}
    columns += [replace(kinds[n.partition(PART)[0]], name=n) for n in titles if PART in n]
    series.refuse_relative_sizes(cells, titles, source, grid.label)
    converter = Converter(source, unit, grid.label, said)
    table = Typist(key, cells, titles, converter, grid.delimiter, ledger).table(columns)
    table[FILE] = pd.Series(grid.label, index=table.index, dtype="category")
    table[ROW] = cells.index.to_numpy()
    if OTHER_CELLS in cells:
        table[OTHER_CELLS] = cells[OTHER_CELLS].to_numpy()
    if "section" in plain(titles.get("stock", "")) and key in {"releases", "recoveries"}:
        table["section"] = table["stock"]
    table = series.summed(table.drop(columns="spawners_are", errors="ignore"), titles, ledger)
    if "year" in table and key != "covariates":
        series.refuse_stray_years(table, _SERIES_GAP if key in {"biomass", "index"} else _ANY_GAP)
    if key == "biomass":
        table = series.whole_catch(table, ledger)
    if key == "index":
        table = series.with_cv(table, source)
    if key != "releases":  # whose rows may be single fish, as only the recoveries can show
        unread.refuse_doubtful(key, table, others, grid.label)
    return table


def _opened(key: str, raw: bytes, source: Source, ledger: Ledger) -> tuple[Grid, Header]:
    def score(head: list[list[str]]) -> int:
        if source.header:
            return 1000 * any(len(row) == len(source.header) for row in head)
        return best_header(key, head, source).score

    return layout.find_header(key, open_grid(raw, source, score, ledger), source)


def _missing_form(value: str | float) -> str:
    return value.strip().casefold() if isinstance(value, str) else f"{value:.15g}"


def _collect(
    key: str, grid: Grid, header: Header, source: Source, remarks: layout.Remarks, ledger: Ledger
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The needed cells as categories, indexed by row, so each distinct text is parsed once; and
    the distinct cells of each column that is neither read nor ignored."""
    width = max(i for i, cell in enumerate(header.cells) if cell) + 1
    positions = list(range(width)) if header.wide else list(header.positions.values())
    names = positions if header.wide else list(header.positions)
    shift, unwanted = _row_name_shift(grid, header), set(source.leave_out)
    seen: list[dict[str, int]] = [{} for _ in positions]
    codes: list[list[int]] = [[] for _ in positions]
    rows: list[int] = []
    aside: dict[str, list[int]] = {
        "a note, total or repeated header": [],
        "listed under `leave_out`": [],
    }
    noted, left_out = aside.values()
    repeats = grid.head[max(header.row - header.height, 0) : header.row]
    columns = list(zip(positions, seen, codes, strict=True))
    others = unread.Cells(header, source, wanted=not header.wide and header.table == key)
    body = islice(layout.unmerged(grid, header), header.row, None)
    for row, cells in enumerate(body, header.row + 1):
        cells = cells[shift:] if shift else cells
        if len(cells) > width and cells[width].lstrip().startswith("#"):  # a comment ends the row
            cells = cells[:width]
        if not "".join(cells).strip():
            continue
        repeated = cells in repeats
        cells += [""] * (width - len(cells))
        if unwanted and (row in unwanted or not unwanted.isdisjoint(map(str.strip, cells))):
            left_out.append(row)
        elif repeated or remarks(cells):
            noted.append(row)
        elif len(cells) > len(header.cells) and "".join(cells[len(header.cells) :]).strip():
            problem = f"{len(cells)} cells under a header of {len(header.cells)}."
            remedy = "Quote any value that holds the separator, or name the extra column."
            raise InputError(problem, remedy, file=grid.label, row=row)
        else:
            rows.append(row)
            others.add(cells)
            for position, known, coded in columns:
                coded.append(known.setdefault(cells[position], len(known)))
    for reason, numbers in aside.items():
        ledger.count(key, grid.label, len(numbers))
        ledger.list_rows(key, grid.label, numbers, "set aside", reason)

    frame = pd.DataFrame(index=pd.Index(rows, dtype="int64"))
    declared = {_missing_form(value) for value in source.missing}
    # Where a cell must be filled, `NA` is kept, to be taken as a name or refused as what it is.
    needed = {column.name for column in TABLES[header.table] if column.filled}
    for name, known, coded in zip(names, seen, codes, strict=True):
        usual = (
            {""}
            if name in needed and not header.wide
            else MISSING - {n.casefold() for n in source.not_missing}
        )
        texts = [None if _is_missing(text, usual, declared) else text.strip() for text in known]
        merged, distinct = pd.factorize(np.array(texts, dtype=object))
        frame[name] = pd.Categorical.from_codes(merged[np.array(coded, dtype=int)], distinct)
    if header.table in {"releases", "recoveries"}:
        frame[OTHER_CELLS] = others.marks
    return frame, others.distinct


def _is_missing(text: str, usual: set[str], declared: set[str]) -> bool:
    text = text.strip().casefold()
    if text in usual or text in declared:
        return True
    # -999, -999.0 and -999,0 are one code.
    return bool(declared) and re.sub(r"\.0+$", "", text.replace(",", ".")) in declared


def _row_name_shift(grid: Grid, header: Header) -> int:
    """1 where R's write.table gave each row a number but the header no cell for it."""
    body = [cells for cells in grid.head[header.row :] if cells]
    longer = all(len(cells) == len(header.cells) + 1 and cells[-1][:1] != "#" for cells in body)
    return int(
        bool(body) and longer and [c[0] for c in body] == [str(i + 1) for i in range(len(body))]
    )
