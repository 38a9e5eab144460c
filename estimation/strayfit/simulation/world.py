"""A made-up world: true parameters, a fishery and a way of observing it. See docs/simulation.md."""

from contextlib import suppress
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, JsonValue, model_validator

from strayfit.dataset import Dataset
from strayfit.simulation.observers import ObservedSeries, Positive, Spread, Tagging
from strayfit.spec import Spec, validated
from strayfit.spec.base import Fraction, Section, Unit, Year, Years
from strayfit.spec.hypotheses import FAMILIES
from strayfit.spec.life_history import LifeHistory
from strayfit.spec.regimes import Regimes
from strayfit.support.arrays import Draws
from strayfit.support.paths import DATA
from strayfit.support.records import grid

# One number, one for each stock, or either of those for each regime.
Value = float | list[float] | dict[str, float | list[float]]
Names = str | list[str] | dict[str, str | list[str]]
Shares = list[list[Fraction]]
Correlation = Annotated[float, Field(gt=-1, lt=1)]
EXAMPLE_WORLD = DATA / "simulated" / "world.toml"
_LEAST_FROM = {"productivity": 1e-12, "highest_recruits": 1e-12, "shape": 0, "harvest_rate": 0}
_LEAST_FROM |= {"recruit_noise": 0, "survival_noise": 0, "survival_year_effect": 0}
_LEAST_FROM |= {"recruit_year_effect": 0}
_LEAST_FROM |= {"recruit_yield": 1e-12, "delayed": 0, "distant": 0, "pace": 1e-12}
_MOST = {"harvest_rate": 1 - 1e-9, "delayed": 1, "distant": 1, "pace": 1}


class Truth(Section):
    """Named as in parameters.csv. With no `intercept`, the stocks are closed.

    The error in recruits belongs to `year_classes`, or else to all who join the spawners in a year.
    That in survival falls on fish that have just recruited unless `error_spares_recruits`.
    """

    ceiling: Fraction = 1.0
    intercept: Value | None = None
    slope: Value = 0.0
    linear: bool = False
    decay: Value = 0.0
    share: Shares | dict[str, Shares] | None = None
    family: Names = "hockey_stick"
    productivity: Value
    highest_recruits: Value
    shape: Value = 1.0
    beverton_holt_weight: Value = 1 / 3
    hockey_stick_weight: Value = 1 / 3
    recruit_noise: Value = 0.5
    recruit_year_effect: Value = 0.3
    recruit_autocorrelation: Correlation = 0.3
    recruit_drift: Spread = 0.0
    recruit_shared_drift: Spread = 0.0
    year_classes: bool = True
    net_survival: Value = 0.0
    survival_noise: Value = 0.1
    survival_year_effect: Value = 0.0
    survival_autocorrelation: Correlation = 0.0
    survival_drift: Spread = 0.0
    survival_shared_drift: Spread = 0.0
    error_spares_recruits: bool = True
    recruit_yield: Value = 1.0
    delayed: Value = 0.0
    distant: Value = 0.0
    pace: Value = 1.0
    young_offset: Value = 0.0
    catch_before: Spread = 1.0
    catch_after: Spread = 0.0
    young_vulnerability: Spread = 0.0
    rounding: Spread = 0.0
    rate_precision: Positive = 40.0
    stray_precision: Positive = 10.0

    @classmethod
    def is_scalar(cls, name: str) -> bool:
        """Whether all the stocks and regimes share one value of this."""
        return cls.model_fields[name].annotation in (float, bool)


class Programme(Section):
    """Tags released by stock each year (a list for each year if they differ), then searched for."""

    name: str = "simulated"
    years: int = Field(5, ge=1, le=50)
    further_years: int = Field(2, ge=1, le=20)
    released: Spread | list[Spread] | list[list[Spread]] = 3000.0
    scanned: Fraction | list[Fraction] = 0.3
    detection: Fraction | list[Fraction] = 0.6
    tag_survival: Fraction = 0.6
    overdispersion: Positive = 1.0

    @property
    def span(self) -> int:
        """Years from the first release to the last search."""
        return self.years + self.further_years - 1

    def check(self, stocks: int) -> None:
        for name, shape in (
            ("released", (self.years, stocks)),
            ("scanned", (stocks,)),
            ("detection", (stocks,)),
        ):
            try:
                values = np.broadcast_to(getattr(self, name), shape)
            except ValueError:
                raise ValueError(
                    f"{name} needs one value, or one for each of {stocks} stocks."
                ) from None
            if not 0 < values.sum() <= 50_000_000:
                raise ValueError(f"{name} must add up to more than 0, and at most 50 million.")


class World(Section):
    """Fixed parameters, and a plan of fishing and tagging, to simulate from."""

    title: str = "Simulated stocks"
    unit: Unit = "kt"
    stocks: list[str] = Field(min_length=1)
    cutoffs: list[Positive] | dict[str, Positive] | None = None
    distances: list[list[Spread]] | None = None
    regimes: Regimes = Field(min_length=1)
    years: Years
    life_history: LifeHistory = LifeHistory()
    recruit_lags: list[Annotated[int, Field(ge=1, le=30)]] | None = None
    truth: Truth
    first_spawners: list[Positive] | None = None
    harvest_rate: Value = 0.2
    harvest_variation: Spread = 0.3
    # By year and stock, in place of the two above.
    yearly_harvest: list[list[Annotated[float, Field(ge=0, lt=1)]]] | None = None
    closed: dict[str, list[Year]] = {}
    # With none, spawners, catch and recruits are known in every year.
    series: list[ObservedSeries] = []
    tags: Programme | None = None
    tagging: Tagging | None = None
    # Historical tables: (stock, release year, tags recovered) and (source, first, last, strays).
    rates: list[tuple[str, Year, int]] = []
    strays: list[tuple[str, Year, Year, int]] = []
    # Flaws that the models do not allow for, as SDs on a log scale.
    biomass_error: Spread = 0.0
    clumping: Spread = 0.0
    # What the analyst brings: further settings of the spec, and the rows of tables such as `ages`.
    spec: dict[str, JsonValue] = {}
    tables: dict[str, list[dict[str, str | bool | int | float]]] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count, length = len(self.stocks), self.years[1] - self.years[0] + 1
        rows = [*self.rates, *self.strays, *(row for own in self.series for row in own.rows or [])]
        named = {*self.closed, *(row[0] for row in rows)}
        named |= set(self.cutoffs) if isinstance(self.cutoffs, dict) else set()
        if self.tagging:
            named |= {release.stock for release in self.tagging.releases}
            named |= {search.stock for search in self.tagging.searches}
        if unknown := named - set(self.stocks):
            raise ValueError(f"'{unknown.pop()}' is not one of the stocks.")
        for name, shape in (
            ("recruit_lags", (count,)),
            ("first_spawners", (count,)),
            ("yearly_harvest", (length, count)),
        ):
            if (given := getattr(self, name)) and np.shape(given) != shape:
                raise ValueError(f"{name} needs {' rows of '.join(map(str, shape))} values.")
        if self.truth.intercept is None and (
            self.tags or self.tagging or self.rates or self.strays
        ):
            raise ValueError("tags need fish that move. Give truth.intercept.")
        if self.tags and self.tagging:
            raise ValueError("give either [tags] or [tagging].")
        if self.tags and self.life_history.spawns_once:
            raise ValueError("[tags] is for fish that are caught year after year. Use [tagging].")
        routes = self.truth.share or self.distances
        shape = np.array(self._each_regime(routes), dtype=object).shape[1:]
        if self.truth.intercept is not None and shape != (count, count):
            raise ValueError(f"give distances (or truth.share) as {count} rows of {count}.")
        template = self.template()
        sampled = [year for _, year, _ in self.rates] + [first for _, first, _, _ in self.strays]
        sampled += [year for own in self.series for _, year, _ in own.rows or []]
        if any(not self.years[0] <= year <= self.years[1] for year in sampled):
            raise ValueError("rates, strays and the rows of series must lie within the years.")
        if (template.regime_index(np.arange(self.years[0], self.years[1] + 1)) < 0).any():
            raise ValueError("every year must lie in a regime.")
        if self.tags:
            self.tags.check(count)
            if self.tags.span > self.years[1] - self.years[0]:
                raise ValueError("the tagging programme is longer than the years.")
        values = {**self.draws(), "harvest_rate": self.by_cell(self.harvest_rate)}
        for name, least in _LEAST_FROM.items():
            if values[name].min() < least or values[name].max() > _MOST.get(name, np.inf):
                raise ValueError(f"{name} is out of range.")
        return self

    def _each_regime(self, value: object) -> list[object]:
        return [value.get(regime) if isinstance(value, dict) else value for regime in self.regimes]

    def by_cell(self, value: Value | Names) -> np.ndarray:
        """A value as (regime, stock)."""
        with suppress(ValueError):
            if None not in (rows := self._each_regime(value)):
                return np.array([np.broadcast_to(np.array(row), len(self.stocks)) for row in rows])
        raise ValueError(f"{value} needs a value for each regime and each stock.")

    def draws(self) -> Draws:
        """The truth as one draw, as the projector takes it."""
        truth, count = self.truth, len(self.stocks)
        if truth.intercept is None:
            closed = {"ceiling": 0.0, "intercept": 0.0, "share": np.zeros((count, count)).tolist()}
            truth = truth.model_copy(update=closed)
        draws = {name: np.array([value]) for name, value in truth if Truth.is_scalar(name)}
        draws |= {n: self.by_cell(v)[None] for n, v in truth if n not in draws and n != "share"}
        if unknown := set(draws["family"].flat) - set(FAMILIES):
            raise ValueError(f"only built-in curves can be simulated, and not '{unknown.pop()}'.")
        family = np.vectorize(FAMILIES.index)(draws["family"])
        draws["shape"] = np.select(
            [family == FAMILIES.index(f) for f in ("ware", "ricker")], [draws["shape"], 1.0]
        )
        if truth.share:
            draws["yearly_share"] = np.array([self._each_regime(truth.share)])
            del draws["decay"]
        return draws | {"family": family}

    def template(self) -> Dataset:
        """What is known before anything is observed: the stocks, their distances and the spec."""
        cutoffs = self.cutoffs or {}
        if isinstance(cutoffs, dict):
            cutoffs = [cutoffs.get(stock, np.nan) for stock in self.stocks]
        stocks = pd.DataFrame({"stock": self.stocks}).assign(
            cutoff=np.broadcast_to(cutoffs, len(self.stocks)), capacity=np.nan, area_km2=np.nan
        )
        if self.recruit_lags:
            stocks["recruit_lag"] = self.recruit_lags
        tables = {"stocks": stocks} | {key: pd.DataFrame(rows) for key, rows in self.tables.items()}
        if self.distances and np.shape(self.distances) == (len(self.stocks),) * 2:
            km = grid(source=self.stocks, destination=self.stocks).assign(
                km=np.ravel(self.distances)
            )
            tables["distances"] = km[km["source"] != km["destination"]]
        own = self.model_dump(include={"title", "unit", "regimes", "life_history"})
        spec = validated(Spec, {**self.spec, **own}, "[spec]")
        if self.life_history.age_at_return:
            spec = spec.changed(life_history=self._ages_as_entry())
        if not self.life_history.spawns_once and np.allclose(
            [self.truth.catch_before, self.truth.catch_after], [1, 0]
        ):
            # An analyst knows if the fishery takes only ripe fish.
            spec = spec.changed(population={"ripe_catch_from": self.years[0]})
        return Dataset(spec, tables)

    def _ages_as_entry(self) -> dict[str, object]:
        """A brood recruits at the youngest age of return, and is available as it returns."""
        given = self.life_history.age_at_return or {}
        by_stock = {name: own for name, own in given.items() if isinstance(own, dict)}
        shares = pd.DataFrame({stock: by_stock.get(stock, given) for stock in self.stocks})
        shares = shares.reindex(range(shares.index.min(), shares.index.max() + 1)).fillna(0)
        available = (shares.cumsum() / shares.sum()).clip(upper=1)
        return {"recruit_lag": int(shares.index[0]), "availability": available.to_dict("list")}

    def changed(self, truth: dict[str, object] | None = None, **changes: object) -> "World":
        """A copy with these true values and settings replaced."""
        settings = self.model_dump()
        return World.model_validate(
            {**settings, **changes, "truth": settings["truth"] | (truth or {})}
        )
