"""Read every table that a spec names into one dataset."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.dataset import ONLY_REGIME, Dataset
from strayfit.inputs import (
    cleaning,
    conventions,
    effort,
    later_years,
    life_cycle,
    searching,
    tag_sheets,
)
from strayfit.inputs.cells.files import OpenFiles
from strayfit.inputs.escapement import escapement_tables
from strayfit.inputs.formats import assessment, rmis, ss3, ss3_tags
from strayfit.inputs.formats.download import dfo_file
from strayfit.inputs.labels import respell
from strayfit.inputs.ledger import FILE, ROW, Ledger, without_repeats
from strayfit.inputs.readback import years_of_data
from strayfit.inputs.scales import check_scales
from strayfit.inputs.schema import plain
from strayfit.inputs.stocks import StockNames
from strayfit.inputs.tables import unread
from strayfit.inputs.tables.table import read_table
from strayfit.inputs.tags import clean_tags
from strayfit.spec import Source, Spec
from strayfit.support.errors import InputError, spans
from strayfit.support.paths import MODEL_SPECS
from strayfit.support.progress import SILENT, Progress
from strayfit.support.records import listing

Parts = dict[str, list[pd.DataFrame]]
_WHOLE = ["year", "first_year", "last_year", "count", "age"]


def load_dataset(
    spec: Spec, source_dir: Path | None = None, progress: Progress = SILENT
) -> tuple[Dataset, Ledger]:
    """Read, clean and cross-check every table that the spec names."""
    ledger = Ledger(sources=dict(spec.data))
    _check_sources(spec)
    spec, sources = ss3_tags.opened(spec, ledger)
    spec = life_cycle.with_unit(
        spec, partial(_read, {"biomass": spec.data.biomass}, progress=SILENT)
    )
    whole_files = dict(ledger.checksums)
    parts = _read(sources, spec, ledger, progress)
    ledger.checksums |= whole_files
    unread.ask(parts, ledger)
    _refuse_copies(spec, ledger)
    from_rmis = any(map(rmis.is_rmis, parts.get("recoveries", [])))
    _name_lone_stock(parts, spec, ledger)
    rmis.convert(parts, spec, ledger)
    tag_sheets.prepare(parts, spec, ledger)
    if "sampling" in parts:
        parts["sampling"] = list(map(effort.reported, parts["sampling"]))
    respell(parts, spec, ledger)
    once = from_rmis or spec.life_history.spawns_once
    spec = spec.changed(tags={"returns": spec.tags.returns or ("once" if once else "yearly")})
    names = None
    if "stocks" in parts:
        names = StockNames(
            without_repeats("stocks", _joined(parts["stocks"]), ["stock"], ledger), ledger
        )
    if spec.assessment:
        if spec.assessment.ss3:
            spec, assessed = ss3.assemble(spec, source_dir or spec.folder, ledger)
        else:
            assessed = assessment.assemble(spec, names, source_dir, ledger, progress)
        if name := spec.assessment and spec.assessment.temperatures:
            folder, source = (
                dfo_file(name, source_dir, progress).parent,
                Source(path=name, value="sst"),
            )
            assessed["covariates"] = read_table("covariates", source, folder, spec.unit, ledger)
        # An `ages` table of the user's own replaces the reports'.
        parts |= {
            key: [table, *parts.get(key, [])]
            for key, table in assessed.items()
            if not (key == "ages" and key in parts)
        }
    spec = conventions.with_stated_life(spec, ledger)
    spec = later_years.cut_at_last_year(parts, spec, ledger)
    names = names or _stocks_from_tables(parts, spec, ledger)
    names.leave_out(spec.tags.outside, spec.label)
    spec = spec if spec.regimes else spec.changed(regimes={ONLY_REGIME: (_first_year(parts),)})
    tables = {"stocks": names.table, **searching.searches(parts, spec, names, ledger)}
    tables |= escapement_tables(parts, spec, names, ledger)
    tables |= _seasons(parts, names, spec, ledger)
    for key in ("second_biomass", "iscam_biomass", "sampling"):
        if key in parts:
            tables[key] = cleaning.stock_years(key, parts[key], names, ledger)
    rules: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
        **{key: partial(names.resolve, key) for key in ("published_capacity", "published_rules")},
        "index": lambda frame: cleaning.index(frame, names, ledger),
        "ages": lambda frame: cleaning.ages(frame, names, ledger),
        "distances": lambda frame: cleaning.distances(frame, names, ledger),
        "dispersal_rates": lambda frame: cleaning.dispersal_rates(frame, names, ledger),
        "strays": lambda frame: cleaning.strays(frame, names, spec, ledger),
        "covariates": lambda frame: cleaning.covariates(frame, ledger),
        "occupancy": lambda frame: cleaning.occupancy(frame, spec, ledger),
    }
    tables |= {key: rule(_joined(parts[key])) for key, rule in rules.items() if key in parts}
    if "biomass" in parts:
        surveyed = set(tables["index"]["stock"]) if "index" in tables else set()
        tables["biomass"], tables["stocks"], spec = life_cycle.yearly_series(
            parts["biomass"], names, surveyed, spec, ledger
        )

    dataset = Dataset(spec, {key: _typed(table) for key, table in tables.items()})
    later_years.refuse_later_data(dataset)
    check_scales(dataset, ledger)
    dataset = life_cycle.with_catch(dataset, ledger)
    dataset = _without_density_if_no_biomass(dataset, ledger)
    if dataset.has("dispersal_rates"):
        cleaning.account_for_rates(dataset, ledger)
    if "releases" in parts:
        releases, recoveries = _joined(parts.pop("releases")), _joined(parts.pop("recoveries"))
        dataset = clean_tags(releases, recoveries, names, dataset, ledger)
        later_years.refuse_later_data(dataset)
    life_cycle.check_life_cycle(dataset, ledger)
    _note_years(dataset, ledger)
    tidy = {key: _tidy(table, names.stocks) for key, table in dataset.tables.items()}
    ledger.forget_folders()
    return Dataset(dataset.spec, tidy), ledger


def _read(named: dict[str, list[Source]], spec: Spec, ledger: Ledger, progress: Progress) -> Parts:
    """Each file of each table, typed. A format's reader that takes up further columns does so
    before `unread.ask`, and says so with `Ledger.dealt_with`."""
    files = OpenFiles(ledger, progress)
    kept = {"releases": spec.dispersal.group_columns}

    def read(key: str, source: Source) -> pd.DataFrame:
        located = _located(source.keeping(kept.get(key, [])), spec)
        return read_table(key, *located, spec.unit, ledger, files)

    return {key: [read(key, each) for each in sources] for key, sources in named.items() if sources}


def _located(source: Source, spec: Spec) -> tuple[Source, Path]:
    """The source and its folder. A bundled table is named from the project's root."""
    if spec.folder == MODEL_SPECS and source.path.startswith("../data/"):
        return source.model_copy(update={"path": source.path[3:]}), MODEL_SPECS.parent
    return source, spec.folder


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True)


def _check_sources(spec: Spec) -> None:
    data = spec.data
    if bool(data.releases) != bool(data.recoveries):
        remedy = "Give both; `released` may be left empty where totals are unknown."
        raise InputError("`releases` and `recoveries` go together.", remedy, file=spec.label)
    if data.index and not (data.biomass or spec.assessment):
        remedy = "Add a `biomass` table of stock, year and catch; 0 where there was no fishing."
        raise InputError("an `index` needs the catch.", remedy, file=spec.label)
    if spec.dispersal.group_columns and not data.releases:
        remedy = "Name `releases` and `recoveries` under [data], or remove it."
        raise InputError("dispersal.by needs tag releases.", remedy, file=spec.label)
    fitted = [data.biomass, data.dispersal_rates, data.strays, data.releases, data.occupancy]
    if not (any(fitted) or spec.assessment):
        remedy = "Under [data], name biomass, dispersal_rates, strays, releases or occupancy."
        raise InputError("there is nothing to fit.", remedy, file=spec.label)


def _refuse_copies(spec: Spec, ledger: Ledger) -> None:
    seen = set()
    for source in spec.data.recoveries:
        if (content := (ledger.checksums[_located(source, spec)[0].path], source.sheet)) in seen:
            problem = "this is a copy of another recovery file, so its fish would count twice."
            raise InputError(problem, "List it once.", file=source.path)
        seen.add(content)


def _name_lone_stock(parts: Parts, spec: Spec, ledger: Ledger) -> None:
    """A series with no stock column is the only stock's, which may take the file's name. Its
    index may have a column for each survey."""

    def named_in(*keys: str) -> set[str]:
        return {name for key in keys for p in parts.get(key, []) for name in p.get("stock", [])}

    known = named_in("stocks", "biomass")
    wide = set(ledger.columns.query("table == 'index' and header == '(wide)'")["file"])
    for part in parts.get("index", []):
        foreign = not set(map(plain, part.get("stock", []))) & set(map(plain, known))
        if part[FILE].iloc[0] in wide and len(known) == 1 and foreign and "survey" not in part:
            part["survey"] = part.pop("stock")
            ledger.notice(
                f"{part[FILE].iloc[0]}: each column is taken as a survey of the one stock."
            )
    named = named_in("stocks", "biomass", "index")
    for key in ("biomass", "index"):
        nameless = [part for part in parts.get(key, []) if "stock" not in part]
        if nameless and (len(named) > 1 or (len(nameless) > 1 and key == "biomass")):
            remedy = 'Add one, or set constants = { stock = "its name" } for this file in the spec.'
            raise InputError(
                "there is no column for 'stock'.", remedy, file=nameless[0][FILE].iloc[0]
            )
        for part in nameless:
            source = (spec.data.biomass or spec.data.index)[0]
            stem = "biomass" if source.text else Path(source.path).stem
            part.insert(0, "stock", next(iter(named), "Stock" if stem == "biomass" else stem))


def _seasons(
    parts: Parts, names: StockNames, spec: Spec, ledger: Ledger
) -> dict[str, pd.DataFrame]:
    """`sampling` by fleet or month becomes yearly, in place, and its months the `seasons` table."""
    monthly = []
    for number, part in enumerate(parts.get("sampling", [])):
        if "fleet" in part or "month" in part:
            parts["sampling"][number], months = effort.by_stock_and_year(
                part, names, spec.tags, ledger
            )
            monthly += [] if months is None else [months]
    return {"seasons": _joined(monthly)} if monthly else {}


def _stocks_from_tables(parts: Parts, spec: Spec, ledger: Ledger) -> StockNames:
    """Stocks are those with biomass; failing that, distances; failing that, tags."""
    places = ("source", "destination")
    for choice in (
        [("biomass", "stock"), ("index", "stock")],
        [("distances", place) for place in places],
        [
            ("dispersal_rates", "stock"),
            ("strays", "source"),
            ("releases", "stock"),
            ("recoveries", "stock"),
        ],
    ):
        named = [
            _spellings(part, column).assign(own=key != "recoveries")
            for key, column in choice
            for part in parts.get(key, [])
        ]
        if named:
            return StockNames.found_in(_joined(named), ledger, spec.tags.outside)
    return StockNames(pd.DataFrame(columns=["stock", FILE, ROW]), ledger)


def _spellings(part: pd.DataFrame, column: str) -> pd.DataFrame:
    """Each name in a column, where it first stands, and how many times it does."""
    first = part.drop_duplicates(column)[[column, FILE, ROW]].rename(columns={column: "stock"})
    return first.assign(times=first["stock"].map(part[column].value_counts()))


def _first_year(parts: Parts) -> int:
    years = pd.concat(
        part[column] // (10_000 if column == "date" else 1)
        for key, frames in parts.items()
        for part in frames
        for column in ("year", "first_year", "last_year", "date")
        if column in part and key != "covariates"
    ).dropna()
    return int(years.min()) if len(years) else 1000


def _without_density_if_no_biomass(dataset: Dataset, ledger: Ledger) -> Dataset:
    tagged = bool(dataset.spec.data.releases)
    if dataset.has_spawners or (not tagged and dataset.all_rates["spawners"].notna().any()):
        return dataset
    if not dataset.uses_density or not (tagged or dataset.has("dispersal_rates")):
        return dataset
    hypotheses = dataset.spec.dispersal.hypotheses
    kept = [hypothesis for hypothesis in hypotheses if hypothesis.density == "none"]
    if not kept:
        remedy = 'Add a `biomass` table, or the hypothesis "constant".'
        raise InputError("density dependence needs spawners.", remedy, file=dataset.spec.label)
    names = ", ".join(h.name for h in hypotheses if h.density != "none")
    ledger.notice(f"Without spawners, these dispersal hypotheses are not fitted: {names}.")
    return dataset.with_spec(dispersal={"hypotheses": kept})


def _note_years(dataset: Dataset, ledger: Ledger) -> None:
    empty = [regime for regime in dataset.regimes if not years_of_data(dataset, regime)]
    if 0 < len(empty) < len(dataset.regimes):
        ledger.warn(
            f"There are no data in {listing(empty)}, so what is given for then rests on the priors."
            " Correct [regimes], or remove it."
        )
    if not dataset.has("biomass"):
        return
    # A table that dates recruits by birth has no rows for the years that they were moved to.
    by_birth = dataset.spec.life_history.recruits_dated_by == "birth"
    years = dataset.years[np.isin(dataset.years, dataset.years_with_data) | (not by_birth)]
    inside = dataset.regime_index(years) >= 0
    if not inside.any():
        problem = f"no regime covers the biomass years, {spans(years)}."
        raise InputError(problem, "Correct [regimes].", file=dataset.spec.label)
    if not inside.all():
        ledger.notice(f"The years {spans(years[~inside])} lie in no regime, and are not fitted.")
    assessed = "assessment" in dataset.observed or not dataset.has("index")
    for column in ("spawners", "catch", "recruits") if assessed else ("catch",):
        read = dataset.by_birth if by_birth and column == "recruits" else dataset.grid
        gaps = pd.isna(read(column, years[inside]))
        for pattern in dict.fromkeys(map(tuple, gaps.T)):
            if any(pattern):
                stocks = [
                    s for s, g in zip(dataset.stocks, gaps.T, strict=True) if tuple(g) == pattern
                ]
                missing = spans(years[inside][list(pattern)], most=6)
                ledger.notice(f"No {column} for {', '.join(stocks)} in {missing}.")


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    table = table.astype({name: int for name in _WHOLE if name in table})
    if "month" in table and table["month"].dtype.kind == "f" and table["month"].notna().all():
        table = table.astype({"month": int})
    if "simulated" in table:
        table = table.assign(simulated=table["simulated"].fillna(0).astype(bool))
    return table


def _tidy(table: pd.DataFrame, stocks: list[str]) -> pd.DataFrame:
    """Drop the origins and sort, so that a file's row order changes no result."""
    table = _typed(table.drop(columns=[FILE, ROW], errors="ignore"))
    keys = [
        "code",
        "site",
        "first_year",
        "last_year",
        "stock",
        "source",
        "destination",
        "year",
        "month",
        "programme",
        "survey",
        "stratum",
        "age",
    ]
    table = table.astype({name: str for name in table if table[name].dtype == object})
    rank = {stock: number for number, stock in enumerate(stocks)}
    present = [key for key in keys if key in table]
    if "code" in table:  # a million fish with a code each need no other key, which would be slow
        table = table.sort_values("code", kind="stable")
        if table["code"].notna().all() and (table["code"] != table["code"].shift()).all():
            present = []
    if present:
        table = table.sort_values(
            present,
            key=lambda c: c.map(rank) if c.name in {"stock", "source", "destination"} else c,
            kind="stable",
        )
    return table.reset_index(drop=True)
