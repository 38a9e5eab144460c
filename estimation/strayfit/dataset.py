"""The cleaned tables of an analysis, and array views of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from strayfit.spec import Spec
from strayfit.spec.regimes import OPEN, Period, regime_of
from strayfit.support.errors import spans
from strayfit.support.records import grid, listing

TOTAL = "Total"
ONLY_REGIME = "single"  # where the spec names none
KILOTONNES = {"kt": 1.0, "t": 1e-3, "tonnes": 1e-3, "kg": 1e-6}
FISH = {"fish": 1.0, "thousand fish": 1e3, "million fish": 1e6}
NO_UNIT = "units"


@dataclass(frozen=True)
class Dataset:
    """Validated tables under their spec keys, with the spec resolved against them.

    `shifts` holds the rows of shifts.csv, once any unknown shift has been dated.
    """

    spec: Spec
    tables: dict[str, pd.DataFrame]
    shifts: pd.DataFrame | None = None

    @cached_property
    def stocks(self) -> list[str]:
        return list(self.tables["stocks"]["stock"]) if self.has("stocks") else []

    @property
    def regimes(self) -> list[str]:
        return list(self.spec.regimes)

    @property
    def simulated(self) -> list[str]:
        """The tables that hold any simulated rows."""
        return [k for k, t in self.tables.items() if "simulated" in t and t["simulated"].any()]

    def has(self, table: str, column: str | None = None) -> bool:
        if table not in self.tables or self.tables[table].empty:
            return False
        frame = self.tables[table]
        return column is None or (column in frame and bool(frame[column].notna().any()))

    def with_tables(self, **tables: pd.DataFrame) -> "Dataset":
        return replace(self, tables={**self.tables, **tables})

    def without(self, *keys: str) -> "Dataset":
        return replace(self, tables={k: t for k, t in self.tables.items() if k not in keys})

    def with_spec(self, **changes: object) -> "Dataset":
        return replace(self, spec=self.spec.changed(**changes))

    def stock_index(self, names: Sequence[str] | pd.Series | np.ndarray) -> np.ndarray:
        return pd.Index(self.stocks).get_indexer(names)

    @property
    def whole(self) -> str:
        """The label of the rows for all the stocks together. A lone stock has no total."""
        return TOTAL if len(self.stocks) > 1 else self.stocks[0]

    def during(self, regime: str) -> str:
        """For a sentence, which need not name the only regime."""
        return f" in the {regime} regime" * (len(self.regimes) > 1)

    def regime_index(self, years: ArrayLike) -> np.ndarray:
        """Each year's regime, or -1 outside them all."""
        return regime_of(self.spec.periods, years)

    @cached_property
    def periods(self) -> list[Period]:
        """The regimes' runs of years in order of time, with an open one ending where the data do.

        A regime that recurs has several. The last is the one that the stocks are in now.
        """
        return [
            period._replace(last=int(self.years_with_data.max(initial=period.first)))
            if period.last == OPEN
            else period
            for period in self.spec.periods
        ]

    def years_of(self, regime: str) -> str:
        """For a sentence, such as '1945-1976 and 1999-2020'."""
        own = [period for period in self.periods if period.name == regime]
        return listing(spans(range(period.first, period.last + 1)) for period in own)

    @cached_property
    def years_with_data(self) -> np.ndarray:
        """Those in which fish were counted, caught, tagged or recovered.

        Recruits alone do not make one, since a table may date them by their parents' year.
        """
        counted = ["index", "dispersal_rates", "occupancy", "releases", "recoveries"]
        years = [self.tables[key]["year"] for key in counted if self.has(key)]
        if self.has("strays"):
            years.append(self.tables["strays"]["last_year"])
        if self.has("biomass"):
            biomass = self.tables["biomass"]
            years.append(biomass["year"][biomass.filter(["spawners", "catch"]).notna().any(axis=1)])
        return np.unique(np.concatenate([[], *years])).astype(int)

    def by_stock(self, column: str) -> np.ndarray:
        return self.tables["stocks"][column].to_numpy(float)

    def grid(self, column: str, years: ArrayLike, table: str = "biomass") -> np.ndarray:
        """A column as (year, stock), NaN where unknown. `years` must be distinct."""
        return self._gridded(self.tables.get(table), column, years)

    def survey_grid(self, survey: str, column: str, years: ArrayLike) -> np.ndarray:
        table = self.tables["index"]
        return self._gridded(table[table["survey"] == survey], column, years)

    def _gridded(self, frame: pd.DataFrame | None, column: str, years: ArrayLike) -> np.ndarray:
        values = np.full((np.size(years), len(self.stocks)), np.nan)
        if frame is not None and column in frame:
            rows = pd.Index(years).get_indexer(frame["year"])
            known = rows >= 0
            stocks = self.stock_index(frame["stock"])
            values[rows[known], stocks[known]] = frame[column].to_numpy(float)[known]
        return values

    @cached_property
    def years(self) -> np.ndarray:
        """Every year from the first to the last of the biomass table and the index."""
        years = [self.tables[key]["year"] for key in ("biomass", "index") if self.has(key)]
        if not years:
            return np.array([], dtype=int)
        return np.arange(min(map(min, years)), max(map(max, years)) + 1)

    @cached_property
    def surveys(self) -> list[str]:
        return sorted(set(self.tables["index"]["survey"])) if self.has("index") else []

    @property
    def observed(self) -> list[str]:
        """The kinds of data that the population model is fitted to."""
        held = {"assessment": self.has("biomass", "spawners"), "index": self.has("index")}
        return [kind for kind in held if held[kind] and kind in self.spec.population.observe]

    @cached_property
    def fitted_years(self) -> np.ndarray:
        """From the first to the last year in a regime in which any stock's spawners are seen."""
        grids = [self.grid("spawners", self.years)] if "assessment" in self.observed else []
        if "index" in self.observed:
            grids += [self.survey_grid(name, "index", self.years) for name in self.surveys]
        seen = np.isfinite(np.hstack([np.empty((len(self.years), 0)), *grids])).any(axis=1)
        years = self.years[seen & (self.regime_index(self.years) >= 0)]
        return np.arange(years.min(), years.max() + 1) if len(years) else years

    def spawners(self, years: ArrayLike) -> np.ndarray:
        """The assessment's spawners or, where it has none, a survey's of known catchability."""
        values = self.grid("spawners", years)
        for name, catchability in self.spec.population.catchability.items():
            if name in self.surveys:
                surveyed = self.survey_grid(name, "index", years) / catchability
                values = np.where(np.isnan(values), surveyed, values)
        return values

    @cached_property
    def fished_yearly(self) -> bool:
        """Whether any catch is known in consecutive years, which survival cannot do without."""
        known = np.isfinite(self.grid("catch", self.years))
        return bool((known[1:] & known[:-1]).any())

    @property
    def recruit_unit(self) -> str:
        return self.spec.life_history.recruit_unit or self.spec.unit

    @cached_property
    def has_spawners(self) -> bool:
        return bool(np.isfinite(self.spawners(self.years)).any())

    @cached_property
    def natural_mortality(self) -> np.ndarray | None:
        """Each stock's M at its oldest age."""
        if not self.has("ages"):
            return None
        oldest = self.tables["ages"].sort_values("age").groupby("stock")["mortality"].last()
        return oldest[self.stocks].to_numpy(float)

    def prefishery(self, years: ArrayLike) -> np.ndarray:
        return self.spawners(years) + self.grid("catch", years)

    def harvest_rates(self, years: ArrayLike) -> np.ndarray:
        """From `sampling` where it gives one, else catch over prefishery biomass."""
        given = self.grid("harvest_rate", years, "sampling")
        return np.where(np.isnan(given), self.grid("catch", years) / self.prefishery(years), given)

    def scanned(self, years: ArrayLike) -> np.ndarray:
        return np.nan_to_num(self.grid("scanned", years, "sampling"), nan=1.0)

    @property
    def harvest_known(self) -> bool:
        fished = self.has("biomass", "catch") and self.has_spawners
        known = fished or self.has("sampling", "harvest_rate")
        return known and self.spec.tags.returns != "once"

    @cached_property
    def distances(self) -> np.ndarray | None:
        """Kilometres as (source, destination)."""
        if not self.has("distances"):
            return None
        table, km = self.tables["distances"], np.zeros((len(self.stocks),) * 2)
        km[self.stock_index(table["source"]), self.stock_index(table["destination"])] = table["km"]
        return km

    @cached_property
    def all_rates(self) -> pd.DataFrame:
        """Every dispersal rate, with the spawners that it is fitted on."""
        columns = ["stock", "year", "rate", "recovered", "spawners", "programme", "exclude"]
        if not self.has("dispersal_rates"):
            return pd.DataFrame(columns=columns).astype({"year": int, "exclude": bool})
        rates = self.tables["dispersal_rates"]
        years, rows = np.unique(rates["year"], return_inverse=True)
        spawners = self.spawners(years)[rows, self.stock_index(rates["stock"])]
        if self.spec.dispersal.spawners_from == "table":
            spawners = np.where(rates["spawners"].isna(), spawners, rates["spawners"])
        return rates.assign(spawners=spawners)

    @property
    def uses_density(self) -> bool:
        return any(hypothesis.density != "none" for hypothesis in self.spec.dispersal.hypotheses)

    @cached_property
    def rates(self) -> pd.DataFrame:
        """The dispersal rates that every hypothesis is fitted to."""
        rates = self.all_rates
        usable = ~rates["exclude"] & (self.regime_index(rates["year"]) >= 0)
        if self.uses_density:
            usable &= rates["spawners"].notna()
        return rates[usable].reset_index(drop=True)

    @cached_property
    def lags(self) -> np.ndarray:
        """Each stock's years from spawning to recruitment."""
        given = self.tables["stocks"].get("recruit_lag", pd.Series(np.nan, self.stocks))
        return given.fillna(self.spec.life_history.recruit_lag).to_numpy(int)

    def by_birth(self, column: str, years: np.ndarray) -> np.ndarray:
        """A column of the recruits that were born in these years, as (year, stock)."""
        if self.spec.life_history.spawns_once:  # a brood table keeps them on their parents' row
            return self.grid(column, years)
        return np.zeros(1) + sum(
            np.where(self.lags == lag, self.grid(column, years + lag), 0) for lag in set(self.lags)
        )

    @cached_property
    def birth_years(self) -> np.ndarray:
        """Years within a regime in which some stock has spawners and, later, their recruits."""
        years = self.years[self.regime_index(self.years) >= 0]
        recruits = self.by_birth("recruits", years)
        return years[np.isfinite(self.grid("spawners", years) * recruits).any(axis=1)]

    def regime_means(self, column: str) -> np.ndarray:
        """The mean of a biomass column as (regime, stock), NaN where it has no values."""
        return self._by_regime(self.tables["biomass"], column)

    def _by_regime(self, observed: pd.DataFrame, column: str) -> np.ndarray:
        means = observed.groupby([self.regime_index(observed["year"]), "stock"])[column].mean()
        wanted = pd.MultiIndex.from_product([range(len(self.regimes)), self.stocks])
        return means.reindex(wanted).to_numpy(float).reshape(len(self.regimes), -1)

    @cached_property
    def mean_spawners(self) -> np.ndarray:
        if not self.has_spawners:
            return self._by_regime(self.rates, "spawners")
        rows = grid(year=self.years, stock=self.stocks)
        return self._by_regime(rows.assign(spawners=self.spawners(self.years).ravel()), "spawners")

    @cached_property
    def entry(self) -> np.ndarray:
        """The share of a year class that first joins the spawners at each age: (age, stock)."""
        given = self.spec.life_history.availability
        by_stock = [given[stock] if isinstance(given, dict) else given for stock in self.stocks]
        ages = [np.atleast_1d(value) for value in by_stock]
        most = max(map(len, ages))
        available = np.array([[0, *a, *np.ones(most + 1 - len(a))] for a in ages]).T
        entry = np.diff(available, axis=0)
        return entry[: np.flatnonzero(entry.any(axis=1)).max() + 1]
