"""What assessments' tables say of their series beside the numbers: parts of a catch, limits that
follow their column, and the age of recruits."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from strayfit.inputs.cells.grid import Grid, Rows
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.inputs.schema import PART, TABLES, plain, split_header
from strayfit.inputs.tables.headers import Header, position_of
from strayfit.inputs.tables.units import PLACEHOLDER, is_measure, mass_unit
from strayfit.spec import Source
from strayfit.support.errors import InputError, spans
from strayfit.support.records import listing

AGE = re.compile(r"age[ _-]?(\d+)")
_YEAR = re.compile(r"[12]\d{3}")
_LIMITED = {"spawners": "ssb", "recruits": "recruitment"}
_RELATIVE = re.compile(r"index|relative|msy|cpue|abundance|density|ratio", re.IGNORECASE)


def with_plain_headers(grid: Grid) -> Grid:
    """R leaves its row names without a header, and SAM heads every limit just Low or High."""
    if len(grid.head) < 2:
        return grid
    titles, body = [cell.strip() for cell in grid.head[0]], [row for row in grid.head[1:] if row]
    if body and all(_YEAR.fullmatch(row[0].strip()) for row in body):
        if all(len(row) == len(titles) + 1 for row in body):
            titles.insert(0, "")
        if titles and not titles[0] and "year" not in map(plain, titles):
            titles[0] = "year"
    columns = {h.replace("_", ""): c.name for c in TABLES["biomass"] for h in c.headers}
    for at in range(1, len(titles) - 1):
        if [plain(title) for title in titles[at : at + 2]] == ["low", "high"]:
            name, remark = split_header(titles[at - 1])
            of = _LIMITED.get(columns.get(name.replace("_", ""), ""), titles[at - 1])
            unit = f" ({remark})" * is_measure(remark)
            titles[at : at + 2] = f"low {of}{unit}", f"high {of}{unit}"
    if titles == [cell.strip() for cell in grid.head[0]]:
        return grid
    return replace(grid, head=[titles, *grid.head[1:]])


def without_placeholders(header: Header, head: Rows, source: Source) -> Header:
    """FLR gives every table an `area`, and writes "unique" where there is only one."""
    at = header.positions.get("stock")
    if at is None or "stock" in source.columns or header.table not in {"biomass", "index"}:
        return header
    if {row[at].strip() for row in head[header.row :] if len(row) > at} - {""} != {PLACEHOLDER}:
        return header
    return replace(header, positions={n: i for n, i in header.positions.items() if n != "stock"})


def with_parts(header: Header, source: Source, label: str) -> Header:
    """Also read the columns that are to be summed with another: those that the spec lists, or a
    catch for each gear."""
    parts = {}
    for name, titles in source.summed.items():
        for title in titles[1:]:
            at = position_of(title, header, label)
            parts[f"{name}{PART}{at}"] = at
    positions = dict(header.positions)
    if "catch" in source.columns:  # which then says what the whole catch is
        positions = {k: i for k, i in positions.items() if k not in {"landings", "discards"}}
    ignored = set(map(plain, source.ignore))
    for name in {"catch", "landings", "discards"} & set(positions) - set(source.columns):
        stem = split_header(header.cells[positions[name]])[0]
        alike = [i for i, c in enumerate(header.cells) if split_header(c)[0] == stem]
        alike = [i for i in alike if plain(header.cells[i]) not in ignored]
        gears = {split_header(header.cells[i])[1] for i in alike}
        named = all(g and not is_measure(g) and not re.search("total|all|sum", g) for g in gears)
        if named and len(gears) == len(alike) > 1:
            parts |= {f"{name}{PART}{i}": i for i in alike if i != positions[name]}
    return replace(
        header, positions={k: i for k, i in positions.items() if i not in parts.values()} | parts
    )


def summed(table: pd.DataFrame, titles: dict[str, str], ledger: Ledger) -> pd.DataFrame:
    """With the parts of each column added into it. A blank part makes the whole unknown."""
    for name in dict.fromkeys(part.partition(PART)[0] for part in table if PART in part):
        parts = [part for part in table if part.partition(PART)[0] == name]
        file, known = table[FILE].iloc[0], table[parts].notna()
        if name == "survey":
            names = table[parts].agg(" ".join, axis="columns").str.strip().astype(object)
            table = table.assign(survey=names).drop(columns=parts[1:])
            continue
        ledger.notice(f"{file}: {name} is the sum of {listing(repr(titles[p]) for p in parts)}.")
        if (partial := known.any(axis=1) & ~known.all(axis=1)).any():
            ledger.warn(
                f"{file}: part of the {name} is blank in rows "
                f"{spans(table.loc[partial, ROW], most=6)}, so the whole is unknown there."
                " Write 0 where there was none."
            )
        table = table.assign(**{name: table[parts].sum(axis=1, skipna=False)}).drop(
            columns=parts[1:]
        )
        if name in {"spawners", "recruits", "index"}:
            remedy = "Leave it empty if it is unknown. A true zero has no log: give a small value."
            refuse(table, table[name] == 0, name, "every part is 0.", remedy)
    return table


def whole_catch(table: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Row by row: the catch, or else the landings with any discards."""
    if "landings" not in table:
        if "discards" in table and table["discards"].gt(0).any():
            ledger.warn(
                f"{table[FILE].iloc[0]}: the discards are taken to be within the catch. If they are"
                ' not, set columns = { catch = ["catch", "discards"] }, with your headers.'
            )
        return table.drop(columns="discards", errors="ignore")
    rows = table.reindex(columns=["catch", "landings", "discards"])
    landed = rows["catch"].isna() & rows["landings"].notna()
    discarded = rows["discards"].notna()
    if "catch" in table or discarded.any():
        ledger.flag("biomass", table[landed & discarded], "the catch is landings plus discards")
        ledger.flag("biomass", table[landed & ~discarded], "the catch is the landings alone")
    catch = rows["catch"].fillna(rows["landings"] + rows["discards"].fillna(0))
    return table.assign(catch=catch).drop(columns=["landings", "discards"], errors="ignore")


def refuse_relative_sizes(
    cells: pd.DataFrame, titles: dict[str, str], source: Source, label: str
) -> None:
    """A stock size that the file calls an index, a ratio or a count is no biomass of spawners."""
    if "spawners" not in cells or source.unit:
        return
    said = cells.reindex(columns=["spawners_are", "spawners_unit"]).astype(object).fillna("")
    for row, kind, unit in said[cells["spawners"].notna()].drop_duplicates().itertuples():
        unclear = "spawners_are" in cells and not unit and not re.search("ssb|spawn", kind, re.I)
        if (unit and not mass_unit(unit.casefold())) or _RELATIVE.search(kind) or unclear:
            sizes = [
                titles[n] for n in ("spawners", "spawners_low", "spawners_high") if n in titles
            ]
            what = " in ".join(repr(text) for text in (kind, unit) if text) or "left undescribed"
            raise InputError(
                f"'{sizes[0]}' is {what}, and so may not be the spawners' biomass.",
                f'Take it as an index: add index = {{ path = "{source.path}", columns = {{ index ='
                f' "{sizes[0]}" }} }} under [data], and set ignore = {sizes} for `biomass`.'
                " If it is their biomass, set `unit` for this file.".replace("'", '"'),
                file=label,
                row=row,
                column=titles.get("spawners_unit", titles.get("spawners_are")),
            )


def refuse_stray_years(table: pd.DataFrame, gap: int) -> None:
    """A few years that lie this far from the rest are slips."""
    years = np.unique(table["year"].dropna())
    runs = np.split(years, np.flatnonzero(np.diff(years) > gap) + 1)
    usual = max(runs, key=len)
    for run in runs:
        if len(run) < min(3, len(usual)):
            problem = (
                f"{{year:.0f}} is far from the other years, {spans(usual.astype(int), most=3)}."
            )
            refuse(table, table["year"].isin(run), "year", problem, "Correct it.")
