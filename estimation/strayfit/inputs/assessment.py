"""Stock assessment output: pacea's R data files and iSCAM's ADMB reports."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.errors import InputError
from strayfit.inputs.download import dfo_file
from strayfit.inputs.files import read_bytes
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.inputs.schema import KILOTONNES
from strayfit.inputs.stocks import StockNames
from strayfit.progress import Progress
from strayfit.spec import Spec

_LIMITS = {"median": "", "low": "_low", "high": "_high"}


def read_pacea(path: str | Path) -> pd.DataFrame:
    """A pacea .rda series as year, region, low, median and high."""
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata warns of each R class that it reads as plain
            objects = rdata.read_rda(path)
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
    """An iSCAM report as year, spawners, catch, recruits (all kt) and recruit_weight (kg)."""
    blocks: dict[str, list[list[str]]] = {}
    rows: list[list[str]] = []
    for line in read_bytes(Path(path), str(path), Ledger()).decode("latin-1").splitlines():
        words = line.split()
        if len(words) == 1 and words[0].isidentifier() and words[0] not in {"nan", "inf"}:
            rows = blocks.setdefault(words[0], [])
        elif words:
            rows.append(words)

    def block(name: str, years: int = 0, by_row: bool = False) -> np.ndarray:
        """Some series run a forecast year past `yr`, so each is cut to the years."""
        try:
            values = np.array(blocks[name], dtype=float, ndmin=2)
        except (KeyError, ValueError):
            values = np.empty((0, 0))
        values = values.T if by_row else values
        if values.shape[1] < max(years, 1) or not np.isfinite(values).all() or (values < 0).any():
            remedy = "Give a complete iSCAM .rep file."
            raise InputError(f"'{name}' is missing, short or not numbers.", remedy, file=path)
        return values[:, : years or None]

    years = block("yr")[0].astype(int)
    weight = block("wt_obs", len(years), by_row=True)[0]
    return pd.DataFrame(
        {
            "year": years,
            "spawners": block("sbt", len(years))[0],
            "catch": block("obs_ct", len(years)).sum(axis=0),
            "recruits": block("N", len(years), by_row=True)[0] * weight,
            "recruit_weight": weight,
        }
    )


def assemble(
    spec: Spec,
    names: StockNames | None,
    source_dir: Path | None,
    ledger: Ledger,
    progress: Progress,
) -> pd.DataFrame:
    """The biomass table: iSCAM's alone, or pacea's fish with iSCAM's catch and weights."""
    settings = spec.assessment
    assert settings is not None

    def read(name: str, reader: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
        if settings.source == "dfo":
            path = dfo_file(name, source_dir, progress)
        else:
            path = (source_dir or spec.folder) / name
        read_bytes(path, name, ledger)
        table = reader(path)
        ledger.count("biomass", name, len(table))
        return table.assign(**{FILE: name, ROW: np.arange(len(table)) + 1})

    reports = [read(name, read_iscam).assign(stock=stock) for stock, name in settings.iscam.items()]
    table = pd.concat(reports, ignore_index=True)
    names = names or StockNames.found_in(table, ledger)
    table = names.resolve("biomass", table)
    if settings.spawners and settings.recruits:
        keys = ["stock", "year"]
        series = []
        for column, name in (("spawners", settings.spawners), ("recruits", settings.recruits)):
            fish = read(name, read_pacea).rename(columns={"region": "stock"})
            fish = names.resolve("biomass", fish, outside=True)
            refuse(fish, fish["median"] <= 0, "median", "this is not above 0.", "Correct it.")
            refuse(fish, fish.duplicated(keys), "year", "a second row for {stock}.", "Keep one.")
            series.append(fish.rename(columns={k: column + end for k, end in _LIMITS.items()}))
        table = (
            series[0]
            .merge(series[1].drop(columns=[FILE, ROW]), how="left", on=keys)
            .merge(table[[*keys, "catch", "recruit_weight"]], how="left", on=keys)
        )
        for end in _LIMITS.values():
            table[f"recruits{end}"] *= table["recruit_weight"] * 1000  # billions x kg, in kt
        last = int(table.loc[table["catch"].notna(), "year"].max())
        if last < table["year"].max():
            ledger.notice(f"Catch and weights, and so recruit biomass, end in {last}.")
    table = table.drop(columns="recruit_weight")
    masses = table.columns.difference(["stock", "year", FILE, ROW])
    table[masses] /= KILOTONNES[spec.unit]
    return table
