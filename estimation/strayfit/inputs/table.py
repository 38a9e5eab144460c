"""The one reader: any supported file to a typed table that remembers its row numbers."""

import re
import unicodedata
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from strayfit.errors import InputError
from strayfit.inputs import wide
from strayfit.inputs.dates import day_month_order, has_short_year, parse_date
from strayfit.inputs.files import Grid, open_grid, read_bytes
from strayfit.inputs.headers import Header, best_header, check_header
from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.inputs.numbers import BadCell, decimal_mark, parse_number
from strayfit.inputs.schema import KILOTONNES, SIMULATED, TABLES, Column, plain, split_header
from strayfit.spec import Source

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "n.d.", "s.o.", ".", "-", "•"}
MISSING |= {"\u2013", "\u2014", "• ."}
_SUMMARY = re.compile(r"(grand )?(total|totals|sum|average|mean|moyenne)\b", re.IGNORECASE)
_TONNES = {"tonne": "t", "mt": "t", "kilotonnes": "kt", "1000 t": "kt", "000 t": "kt"}


def read_table(key: str, source: Source, folder: Path, unit: str, ledger: Ledger) -> pd.DataFrame:
    """Read one file as table `key`, with masses in `unit` and dates as YYYYMMDD numbers."""
    raw = read_bytes(folder / source.path, source.path, ledger)
    grid = open_grid(raw, source, lambda head: best_header(key, head, source).score, ledger)
    header = best_header(key, grid.head, source)
    check_header(header, source, grid.label)

    missing = MISSING | {_missing_form(value) for value in source.missing}
    cells = _collect(key, grid, header, missing, ledger)
    titles = {name: header.cells[position] for name, position in header.positions.items()}
    if header.wide:
        cells = wide.lengthen(cells, header, source, grid.label, ledger)
    elif header.unread and header.table == key:
        ledger.notice(f"{grid.label}: columns not used: {', '.join(header.unread)}.")
    if cells.empty and key != "recoveries":
        raise InputError(
            "there are no rows of data.", "Add some under the header.", file=grid.label
        )
    for name, value in source.constants.items():
        cells[name] = pd.Series(str(value) or None, index=cells.index, dtype="category")
    ledger.count(key, grid.label, len(cells))

    columns = [column for column in [*TABLES[header.table], SIMULATED] if column.name in cells]
    numeric = [c.name for c in columns if c.kind not in {"text", "date", "flag"}]
    mark = source.decimal or decimal_mark(
        text for name in numeric if name not in source.constants for text in _distinct(cells[name])
    )
    table = pd.DataFrame(index=pd.RangeIndex(len(cells)))
    for column in columns:
        title = titles.get(column.name, column.name)
        parse: Callable[[str], Any]
        if column.kind == "text":
            parse = _programme if column.name == "programme" else _text
        elif column.kind == "date":
            parse = _date_parser(_distinct(cells[column.name]), source, grid.label, ledger)
        else:
            own_mark = "." if column.name in source.constants else mark
            parse = partial(parse_number, kind=column.kind, mark=own_mark, delimiter=grid.delimiter)
        table[column.name] = _converted(cells, column, title, parse, grid.label)
        if (factor := _unit_factor(column, title, source, unit, grid.label)) != 1:
            table[column.name] *= factor
            ledger.notice(f"{grid.label}: '{title}' converted to {unit} (x {factor:g}).")
    table[FILE] = pd.Series(grid.label, index=table.index, dtype="category")
    table[ROW] = cells.index.to_numpy()
    if (
        "stock" in titles
        and "section" in plain(titles["stock"])
        and key in {"releases", "recoveries"}
    ):
        table["section"] = table["stock"]
    return table


def _missing_form(value: str | float) -> str:
    return value.strip().casefold() if isinstance(value, str) else f"{value:.15g}"


def _collect(
    key: str, grid: Grid, header: Header, missing: set[str], ledger: Ledger
) -> pd.DataFrame:
    """The needed cells as categories, indexed by row, so each distinct text is parsed once."""
    width = max(i for i, cell in enumerate(header.cells) if cell) + 1
    positions = list(range(width)) if header.wide else list(header.positions.values())
    names = positions if header.wide else list(header.positions)
    shift = _row_name_shift(grid, header)
    seen: list[dict[str, int]] = [{} for _ in positions]
    codes: list[list[int]] = [[] for _ in positions]
    rows, remarks, repeat = [], [], grid.head[header.row - 1]
    columns = list(zip(positions, seen, codes, strict=True))
    for row, cells in enumerate(islice(grid.rows, header.row, None), header.row + 1):
        cells = cells[shift:] if shift else cells
        if not "".join(cells).strip():
            continue
        if cells == repeat or _is_remark(cells, width):
            remarks.append(row)
            continue
        if len(cells) > len(header.cells) and "".join(cells[len(header.cells) :]).strip():
            problem = f"{len(cells)} cells under a header of {len(header.cells)}."
            remedy = "Quote any value that holds the separator, or name the extra column."
            raise InputError(problem, remedy, file=grid.label, row=row)
        cells += [""] * (width - len(cells))
        rows.append(row)
        for position, known, coded in columns:
            coded.append(known.setdefault(cells[position], len(known)))
    ledger.count(key, grid.label, len(remarks))
    ledger.list_rows(key, grid.label, remarks, "set aside", "a note, total or repeated header")

    frame = pd.DataFrame(index=pd.Index(rows, dtype="int64"))
    for name, known, coded in zip(names, seen, codes, strict=True):
        texts = [None if _is_missing(text, missing) else text.strip() for text in known]
        merged, distinct = pd.factorize(np.array(texts, dtype=object))
        frame[name] = pd.Categorical.from_codes(merged[np.array(coded, dtype=int)], distinct)
    return frame


def _is_missing(text: str, declared: set[str]) -> bool:
    text = text.strip().casefold()
    if text in declared:
        return True
    # -999, -999.0 and -999,0 are one code.
    return len(declared) > len(MISSING) and re.sub(r"\.0+$", "", text.replace(",", ".")) in declared


def _is_remark(cells: list[str], width: int) -> bool:
    first = cells[0].strip()
    if first[:1].isdigit():
        return False
    if first.startswith("# "):
        return True
    if _SUMMARY.fullmatch(first.rstrip(":")):
        return True
    return width > 1 and (" " in first or first.startswith("#")) and not "".join(cells[1:]).strip()


def _row_name_shift(grid: Grid, header: Header) -> int:
    """1 where R's write.table gave each row a number but the header no cell for it."""
    body = [cells for cells in grid.head[header.row :] if cells]
    longer = all(len(cells) == len(header.cells) + 1 for cells in body)
    return int(
        bool(body) and longer and [c[0] for c in body] == [str(i + 1) for i in range(len(body))]
    )


def _distinct(cells: pd.Series) -> list[str]:
    return list(cells.cat.categories)


def _text(cell: str) -> str:
    # Undo the guards that keep text as text in a spreadsheet.
    if found := re.fullmatch(r"=\"(.*)\"|'([=+\-@0].*)", cell):
        return found[1] or found[2] or ""
    return cell


def _programme(cell: str) -> str:
    """'Belly' and 'belly.' are one programme."""
    return unicodedata.normalize("NFKC", _text(cell)).casefold().rstrip(".")


def _date_parser(texts: list[str], source: Source, label: str, ledger: Ledger) -> Callable:
    if short := next(filter(has_short_year, texts), None):
        ledger.notice(
            f"{label}: two-digit years, as in '{short}', are read as the latest past year."
        )
    return partial(parse_date, order=source.date_order or day_month_order(texts))


def _converted(cells: pd.DataFrame, column: Column, title: str, parse: Callable, label: str) -> Any:
    texts = cells[column.name].cat.remove_unused_categories()
    codes, values = texts.cat.codes.to_numpy(), []

    def error(code: int, problem: str) -> InputError:
        at = int(np.argmax(codes == code))
        name = (
            cells[wide.TITLE].iloc[at] if wide.TITLE in cells and column.kind != "year" else title
        )
        return InputError(problem, file=label, row=int(cells.index[at]), column=name)

    for code, text in enumerate(texts.cat.categories):
        try:
            values.append(parse(text))
        except BadCell as problem:
            raise error(code, str(problem)) from None
    if column.filled and (codes < 0).any():
        raise error(-1, "this cell is empty. Fill it in, or remove the row.")
    if column.kind == "text":
        return pd.Series(np.array([*values, ""], dtype=object)[codes], dtype=object)
    return np.array([*values, np.nan])[codes]


def _unit_factor(column: Column, title: str, source: Source, unit: str, label: str) -> float:
    remark = split_header(title)[1]
    if column.name == "km" and remark not in {"", "km", "kilometres", "kilometers"}:
        raise InputError(f"distances are in '{remark}'.", "Give km.", file=label, column=title)
    if column.name == "recruit_numbers" and remark:
        remedy = "Remove it, and scale the numbers so that numbers x weight is in the file's unit."
        raise InputError(f"'{remark}' cannot be converted.", remedy, file=label, column=title)
    if column.kind not in {"mass", "catch"}:
        return 1.0
    stated = _TONNES.get(remark, remark)
    if stated and stated not in KILOTONNES and not source.unit:
        remedy = 'Give biomass, and set unit = "kt", "t" or "kg" for this file in the spec.'
        raise InputError(f"unknown unit '{remark}'.", remedy, file=label, column=title)
    if stated in KILOTONNES and source.unit and KILOTONNES[stated] != KILOTONNES[source.unit]:
        problem = f"the header says {stated} and the spec says {source.unit}."
        raise InputError(problem, "Make them agree.", file=label, column=title)
    return KILOTONNES[source.unit or stated or unit] / KILOTONNES[unit]
