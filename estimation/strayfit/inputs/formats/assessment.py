"""Stock assessment output: pacea's R data files and iSCAM's ADMB reports."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.dataset import KILOTONNES
from strayfit.inputs.cells.files import read_bytes
from strayfit.inputs.formats import dfo_advice
from strayfit.inputs.formats.dfo_series import (
    closed_years,
    read_gear_catch,
    read_spawn_index,
    with_catch,
)
from strayfit.inputs.formats.download import dfo_file
from strayfit.inputs.formats.iscam import Report
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.inputs.stocks import StockNames
from strayfit.inputs.tables.units import IN_KILOTONNES
from strayfit.spec import Spec
from strayfit.support.arguments import as_path
from strayfit.support.errors import InputError
from strayfit.support.progress import Progress

_CARRIED_YEARS = 10
_LIMITS = {"median": "", "low": "_low", "high": "_high"}


def read_pacea(path: str | Path) -> pd.DataFrame:
    """A pacea .rda series as year, region, low, median and high."""
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata warns of each R class that it reads as plain
            objects = rdata.read_rda(as_path(path, "path"))
    except Exception as error:  # rdata has no error type of its own
        remedy = "Give an .rda file saved by R."
        raise InputError(f"cannot be read ({error}).", remedy, file=path) from None
    columns = ["year", "region", "low", "median", "high"]
    for table in objects.values():
        if isinstance(table, pd.DataFrame) and set(columns) <= set(table):
            numbers = dict.fromkeys(_LIMITS, float)
            table = table[columns].astype({"year": int, "region": str, **numbers})
            return table.rename(columns=str).reset_index(drop=True)
    raise InputError("holds no pacea series.", f"It needs: {', '.join(columns)}.", file=path)


def read_iscam(path: str | Path) -> pd.DataFrame:
    """An iSCAM report as year, spawners, catch, recruits (all kt) and recruit_weight (kg).

    Recruits are as the report counts them, at the start of the year.
    """
    return Report(as_path(path, "path")).series()


def assemble(
    spec: Spec,
    names: StockNames | None,
    source_dir: Path | None,
    ledger: Ledger,
    progress: Progress,
) -> dict[str, pd.DataFrame]:
    """Tables by spec key. `biomass` is iSCAM's alone, or pacea's fish with iSCAM's catch and
    weights; then iSCAM's own series are kept as `iscam_biomass`."""
    settings = spec.assessment
    assert settings is not None

    def read(
        name: str, reader: Callable[[Path], pd.DataFrame], key: str = "biomass"
    ) -> pd.DataFrame:
        if settings.source == "dfo":
            path = dfo_file(name, source_dir, progress)
        else:
            path = (source_dir or spec.folder) / name
        read_bytes(path, name, ledger)
        table = reader(path)
        if len(table):
            ledger.count(key, name, len(table))
        return table.assign(**{FILE: name, ROW: table.get(ROW, np.arange(len(table)) + 1)})

    def by_stock(files: dict[str, str], reader: Callable, key: str = "biomass") -> pd.DataFrame:
        parts = [read(name, reader, key).assign(stock=stock) for stock, name in files.items()]
        return pd.concat(parts, ignore_index=True)

    def series_of(path: Path) -> pd.DataFrame:
        report = Report(path)
        if report.first_age:
            ledger.state("recruit_lag", report.first_age, path.name)
        if report.maturity is not None:
            maturities.append(round(float(report.maturity[0]), 2))
        # The paper's mass balance needs its clocks as they are, since their errors partly cancel.
        series = report.series(on_one_clock=spec.population.model == "state_space")
        series[["spawners", "catch", "recruits"]] *= to_kt
        return series

    maturities: list[float] = []
    to_kt = IN_KILOTONNES[settings.unit or "kt"]
    table = by_stock(settings.iscam, series_of)
    names = names or StockNames.found_in(table, ledger, [])
    table = names.resolve("biomass", table)
    if len(maturities) == len(settings.iscam):
        ledger.state("availability", round(float(np.mean(maturities)), 2), "the iSCAM reports")
    if not settings.unit:
        ledger.notice(
            "iSCAM's reports are taken to be in kt, millions of fish and kg. If not, set `unit`"
            " under [assessment]."
        )
    tables, ages = {}, by_stock(settings.iscam, lambda path: Report(path).ages(), "ages")
    if ages["stock"].nunique() == len(settings.iscam):
        tables["ages"] = ages
    elif len(ages):
        ledger.set_aside("ages", ages, ages["age"].notna(), "other reports lack age, fec or M_tot")
    if settings.spawners and settings.recruits:
        tables["iscam_biomass"] = table
        keys = ["stock", "year"]
        series = []
        for column, name in (("spawners", settings.spawners), ("recruits", settings.recruits)):
            fish = read(name, read_pacea).rename(columns={"region": "stock"})
            fish = names.resolve("biomass", fish, outside=True)
            refuse(fish, fish["median"] <= 0, "median", "this is not above 0.", "Correct it.")
            refuse(
                fish,
                fish.duplicated(keys),
                "year",
                "a second row for {stock}.",
                "Give one assessment a file.",
            )
            series.append(fish.rename(columns={k: column + end for k, end in _LIMITS.items()}))
        table = (
            series[0]
            .merge(series[1].drop(columns=[FILE, ROW]), how="left", on=keys)
            .merge(table[[*keys, "catch", "recruit_weight"]], how="left", on=keys)
        )
        if settings.carry_weights:
            known = table.dropna(subset="recruit_weight").sort_values("year").groupby("stock")
            recent = known["recruit_weight"].agg(
                lambda weights: weights.tail(_CARRIED_YEARS).mean()
            )
            table["recruit_weight"] = table["recruit_weight"].fillna(table["stock"].map(recent))
        for end in _LIMITS.values():
            table[f"recruits{end}"] *= table["recruit_weight"] * 1000  # billions x kg, in kt
        last = int(table.loc[table["catch"].notna(), "year"].max())
        if settings.carry_weights:
            ledger.notice(
                f"Recruits after {last} have the mean weight of the {_CARRIED_YEARS} years to then."
            )
        elif last < table["year"].max():
            ledger.notice(f"The reports' catch and weights, and so recruit biomass, end in {last}.")
    later = [by_stock(settings.later_catch, read_gear_catch)] if settings.later_catch else []
    later += [closed_years(stock, span, spec.label) for stock, span in settings.closed.items()]
    for catch in later:
        table = with_catch(table, names.resolve("biomass", catch), ledger)
    tables["biomass"] = table
    if settings.spawn_index:
        tables["index"] = by_stock(settings.spawn_index, read_spawn_index, "index")
    published = _published(spec, source_dir, ledger)
    for key in tables.keys() - {"ages"}:
        frame = tables[key].drop(columns="recruit_weight", errors="ignore")
        masses = frame.columns.difference(["stock", "year", "survey", FILE, ROW])
        frame[masses] /= KILOTONNES[spec.unit]
        tables[key] = frame
    unfished = by_stock(
        settings.iscam, lambda path: to_kt * Report(path).unfished(), "published_capacity"
    )
    if len(unfished):
        own = unfished.assign(source=f"{settings.iscam_name} itself", limit=np.nan)
        published["published_capacity"] = pd.concat(
            [published.get("published_capacity"), own], ignore_index=True
        )
    for key, frame in published.items():
        frame[frame.columns.intersection(dfo_advice.MASSES)] /= KILOTONNES[spec.unit]
        tables[key] = frame
    return tables


def _published(spec: Spec, source_dir: Path | None, ledger: Ledger) -> dict[str, pd.DataFrame]:
    """DFO's advice has no pinned address, so a run goes on without it, and says so."""
    if not (spec.assessment and spec.assessment.advice):
        return {}
    folder = (source_dir or spec.folder) / spec.assessment.advice
    if folder.is_dir():
        return dfo_advice.read_advice(folder, ledger)
    ledger.notice(
        f"DFO's advice is not shown beside ours: there is no folder {spec.assessment.advice}, taken"
        f" from --source-dir, with {', '.join(dfo_advice.FILES)}."
    )
    return {}
