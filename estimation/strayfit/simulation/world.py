"""A made-up world: true parameters, a fishery and a way of observing it. See docs/simulation.md."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from strayfit.dataset import Dataset
from strayfit.spec import Spec
from strayfit.spec.base import Fraction, Section, Unit, Year, Years
from strayfit.spec.hypotheses import FAMILIES
from strayfit.spec.life_history import LifeHistory
from strayfit.summaries.outputs import RunOutputs
from strayfit.spec.regimes import Regimes, regimes_of
from strayfit.support.arrays import Draws
from strayfit.support.errors import InputError
from strayfit.support.paths import DATA
from strayfit.support.records import grid

# One number, one for each stock, or either of those for each regime.
Value = float | list[float] | dict[str, float | list[float]]
Positive = Annotated[float, Field(gt=0)]
Spread = Annotated[float, Field(ge=0)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]
EXAMPLE_WORLD = DATA / "simulated" / "world.toml"
_LEAST_FROM = {"productivity": 1e-12, "highest_recruits": 1e-12, "shape": 0, "harvest_rate": 0}
_LEAST_FROM |= {"recruit_noise": 0, "survival_noise": 0, "survival_year_effect": 0}
_LEAST_FROM |= {"recruit_yield": 1e-12, "delayed": 0, "distant": 0, "pace": 1e-12}
_MOST = {"harvest_rate": 1 - 1e-9, "delayed": 1, "distant": 1, "pace": 1}


class Truth(Section):
    """Named as in parameters.csv."""

    ceiling: Fraction = 1.0
    intercept: Value
    slope: Value = 0.0
    linear: bool = False
    decay: Value = 0.0
    share: list[list[Fraction]] | None = None
    family: str | list[str] | dict[str, str | list[str]] = "hockey_stick"
    productivity: Value
    highest_recruits: Value
    shape: Value = 1.0
    beverton_holt_weight: Value = 1 / 3
    hockey_stick_weight: Value = 1 / 3
    recruit_noise: Value = 0.5
    recruit_year_effect: Spread = 0.3
    recruit_autocorrelation: Correlation = 0.3
    net_survival: Value = 0.0
    survival_noise: Value = 0.1
    survival_year_effect: Value = 0.0
    survival_autocorrelation: Correlation = 0.0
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
    stocks: list[str] = Field(min_length=2)
    cutoffs: list[Positive] | None = None
    distances: list[list[Spread]] | None = None
    regimes: Regimes = Field(min_length=1)
    years: Years
    life_history: LifeHistory = LifeHistory()
    truth: Truth
    harvest_rate: Value = 0.2
    harvest_variation: Spread = 0.3
    closed: dict[str, list[Year]] = {}
    tags: Programme | None = None
    # Historical tables: (stock, release year, tags recovered) and (source, first, last, strays).
    rates: list[tuple[str, Year, int]] = []
    strays: list[tuple[str, Year, Year, int]] = []
    # Flaws that the models do not allow for, as SDs on a log scale.
    biomass_error: Spread = 0.0
    clumping: Spread = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count, template = len(self.stocks), self.template()
        named = {*self.closed, *(row[0] for row in [*self.rates, *self.strays])}
        if unknown := named - set(self.stocks):
            raise ValueError(f"'{unknown.pop()}' is not one of the stocks.")
        if np.asarray(self.truth.share or self.distances).shape != (count, count):
            raise ValueError(f"give distances (or truth.share) as {count} rows of {count}.")
        sampled = [year for _, year, _ in self.rates] + [first for _, first, _, _ in self.strays]
        if any(not self.years[0] <= year <= self.years[1] for year in sampled):
            raise ValueError("rates and strays must lie within the years.")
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

    def by_cell(self, value: Any) -> np.ndarray:
        """A value as (regime, stock)."""
        try:
            rows = [value[regime] if isinstance(value, dict) else value for regime in self.regimes]
            return np.array([np.broadcast_to(row, len(self.stocks)) for row in rows])
        except (KeyError, ValueError):
            raise ValueError(f"{value} needs a value for each regime and each stock.") from None

    def draws(self) -> Draws:
        """The truth as one draw, as the projector takes it."""
        truth = self.truth
        draws = {name: np.array([value]) for name, value in truth if _is_scalar(name)}
        draws |= {n: self.by_cell(v)[None] for n, v in truth if n not in draws and n != "share"}
        if unknown := set(draws["family"].flat) - set(FAMILIES):
            raise ValueError(f"only built-in curves can be simulated, and not '{unknown.pop()}'.")
        family = np.vectorize(FAMILIES.index)(draws["family"])
        draws["shape"] = np.select(
            [family == FAMILIES.index(f) for f in ("ware", "ricker")], [draws["shape"], 1.0]
        )
        if truth.share:
            draws["share"] = np.array([truth.share])
            del draws["decay"]
        return draws | {"family": family}

    def template(self) -> Dataset:
        """A dataset of the stocks and distances, with the default hypotheses."""
        cutoffs = np.broadcast_to(self.cutoffs or np.nan, len(self.stocks))
        stocks = pd.DataFrame(
            {"stock": self.stocks, "cutoff": cutoffs, "capacity": np.nan, "area_km2": np.nan}
        )
        tables = {"stocks": stocks}
        if self.distances and np.shape(self.distances) == (len(self.stocks),) * 2:
            km = grid(source=self.stocks, destination=self.stocks).assign(
                km=np.ravel(self.distances)
            )
            tables["distances"] = km[km["source"] != km["destination"]]
        settings = self.model_dump(include={"title", "unit", "regimes", "life_history"})
        truth = self.truth
        ripe = ((truth.catch_before, 1), (truth.catch_after, 0))
        if all(np.allclose(self.by_cell(given), value) for given, value in ripe):
            # An analyst knows if the fishery takes only ripe fish.
            settings["population"] = {"ripe_catch_from": self.years[0]}
        return Dataset(Spec.model_validate(settings), tables)

    def changed(self, truth: dict[str, Any] | None = None, **changes: Any) -> "World":
        """A copy with these true values and settings replaced."""
        settings = self.model_dump()
        return World.model_validate(
            {**settings, **changes, "truth": settings["truth"] | (truth or {})}
        )


def _is_scalar(name: str) -> bool:
    return Truth.model_fields[name].annotation in (float, bool)


def mixture_of(run: RunOutputs) -> Draws:
    """A run's projected draws, as plain arrays."""
    mixture = run.draws.children.get("mixture")
    if mixture is None or not {"ceiling", "productivity", "net_survival"} <= set(mixture.data_vars):
        raise InputError(
            "this run lacks dispersal, recruitment or survival.",
            "Give a run with biomass and tag data.",
        )
    codes = mixture["family"].to_numpy()
    if codes.max() >= len(FAMILIES):
        raise InputError(
            "this run uses a custom recruitment curve.", "Only built-in curves can be simulated."
        )
    return {str(name): array.to_numpy() for name, array in mixture.data_vars.items()}


def world_of(dataset: Dataset, draw: dict[str, Any], tags_per_rate: int = 100) -> World:
    """The world in which one posterior draw is true, fished and observed as the real one was."""
    spec, regimes, latent = dataset.spec, dataset.regimes, "mean_spawners" in draw
    if latent:  # a world has its noise in survival on the scale of exp(G - M), and no drift
        growth = np.exp(draw["net_survival"])
        draw = draw | {
            "recruit_yield": draw["recruit_yield"] * draw["extra_yield"],
            "survival_noise": draw["survival_noise"] * growth,
            "survival_year_effect": draw["survival_year_effect"] * growth.mean(axis=-1),
        }

    def value(name: str) -> Any:
        array = np.array(FAMILIES)[draw[name]] if name == "family" else np.asarray(draw[name])
        if name != "share" and (array.ndim == 2 or name == "survival_year_effect"):
            return dict(zip(regimes, array.tolist(), strict=True))
        return array.tolist()

    fished = dataset.years[np.isfinite(dataset.prefishery(dataset.years)).any(axis=1)]
    fished = dataset.fitted_years if latent else fished
    fished = fished[dataset.regime_index(fished) >= 0]
    first, last = int(fished.min()), int(fished.max())
    yearly = dataset.harvest_rates(fished)
    if latent:
        catch = dataset.grid("catch", fished)
        typical = draw["mean_spawners"][dataset.regime_index(fished)]
        yearly = np.where(np.isnan(yearly), catch / (catch + typical), yearly)
    harvest = pd.DataFrame(yearly).groupby(dataset.regime_index(fished)).mean()
    harvest = harvest.reindex(range(len(regimes))).fillna(harvest.mean()).fillna(0)
    # Gaps between regimes go to the earlier one, since fish must live through them.
    joined = [early._replace(last=late.first - 1) for early, late in pairwise(spec.periods)]
    rates, cutoffs = dataset.rates, dataset.by_stock("cutoff")
    periods = []
    if dataset.has("strays"):
        totals = (
            dataset.tables["strays"]
            .groupby(["source", "first_year", "last_year"], sort=False)["count"]
            .sum()
        )
        periods = [
            (s, min(max(a, first), last), min(max(b, first), last), int(n))
            for (s, a, b), n in totals.items()
        ]
    return World.model_validate(
        {
            **spec.model_dump(include={"unit", "life_history"}),
            "title": f"Simulated from: {spec.title}",
            "stocks": dataset.stocks,
            "cutoffs": cutoffs.tolist() if np.isfinite(cutoffs).all() else None,
            "distances": None if dataset.distances is None else dataset.distances.tolist(),
            "regimes": regimes_of([*joined, spec.periods[-1]]),
            "years": (first, last),
            "truth": {name: value(name) for name in Truth.model_fields if name in draw},
            "harvest_rate": dict(zip(regimes, harvest.to_numpy().tolist(), strict=True)),
            "rates": [
                (
                    row.stock,
                    min(max(row.year, first), last),
                    int(np.nan_to_num(row.recovered, nan=tags_per_rate)),
                )
                for row in rates.itertuples()
            ],
            "strays": periods,
            "tags": _programme_of(dataset, draw) if dataset.has("releases") else None,
        }
    )


def _programme_of(dataset: Dataset, draw: dict[str, Any]) -> dict[str, Any]:
    """A steady programme of the same size as the real one."""
    releases = dataset.tables["releases"]
    years = releases["year"].nunique()
    released = (
        releases.groupby("stock")["released"].sum().reindex(dataset.stocks, fill_value=0) / years
    )
    fitted = {
        name: np.asarray(draw[name])
        for name in ("tag_survival", "overdispersion", "detection")
        if name in draw
    }
    seasons = np.unique(dataset.tables["recoveries"]["year"])
    return {
        "years": years,
        "scanned": dataset.scanned(seasons).mean(axis=0).tolist(),
        **({"released": released.round().tolist()} if released.any() else {}),
        **{name: (array[-1] if array.ndim else array).tolist() for name, array in fitted.items()},
    }
