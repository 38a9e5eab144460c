"""The worlds in which a run's draws are true, fished and observed as the real one was."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from strayfit.cohorts import month_of_season, periods
from strayfit.curves import distance_pattern, family_names
from strayfit.dataset import Dataset
from strayfit.models.base import LIMITS_IN_SD, subset
from strayfit.movement import Movement
from strayfit.plans.choice import plan_of
from strayfit.plans.state_space import StateSpace
from strayfit.projection.fitted import FittedPopulation
from strayfit.simulation.observers import ObservedSeries, Release, Search, Tagging
from strayfit.simulation.world import Truth, World
from strayfit.spec.hypotheses import FAMILIES, Hypothesis
from strayfit.spec.life_history import LifeHistory
from strayfit.spec.regimes import regimes_of
from strayfit.summaries.fits.draws import mixture_draws
from strayfit.summaries.outputs import RunOutputs
from strayfit.summaries.refits.settings import stated
from strayfit.support.arrays import Array, Draws
from strayfit.support.errors import InputError

# Every other setting of a run goes into the spec of its simulated data.
_OF_THE_WORLD = ("title", "unit", "regimes", "life_history")
NO_BEARING = (
    # How the real files were read, and which of their rows were used.
    *("data", "assessment", "last_year", "tags.release_months", "tags.recovery_months"),
    *("tags.season_start_month", "tags.identical_rows", "tags.outside", "tags.days_at_large"),
    *("tags.species", "tags.run", "tags.home", "tags.fisheries"),
    # How long the run sampled, and what else it reported.
    *("seed", "quick", "sampler", "checks", "companions", "report"),
)
_TABLES_KEPT = ("ages", "covariates")
_TAGS_PER_RATE = 100  # where a rate's table does not say
_MOST_HARVEST = 0.95


@dataclass(frozen=True)
class Truths:
    """A run's draws as possible truths. `spawners` are (draw, year, stock), over `fitted.years`
    and any gaps in them, and `draws` hold what is not projected, such as errors of observation."""

    fitted: FittedPopulation
    draws: Draws
    spawners: Array

    @classmethod
    def of(cls, run: RunOutputs) -> "Truths":
        fitted, dataset = run.population, run.dataset
        years = np.arange(fitted.years[0], fitted.years[-1] + 1)
        if plan_of(dataset).kind == StateSpace.kind:
            spawners = run.draws["trajectory"]["spawners"].to_numpy().astype(float)
        else:
            given = pd.DataFrame(dataset.spawners(years)).interpolate(limit_direction="both")
            spawners = np.broadcast_to(given.to_numpy(), (len(fitted), *given.shape))
        truths = cls(fitted, mixture_draws(run.draws), spawners)
        codes = np.unique([p.family for p in fitted.by_regime.values()]).astype(int)
        if codes.max() >= len(FAMILIES):
            problem = f"this run's curve '{family_names()[codes.max()]}' cannot be simulated."
            raise InputError(problem, "Give a run of built-in curves.")
        return truths

    @property
    def dataset(self) -> Dataset:
        return self.fitted.dataset

    @property
    def years(self) -> np.ndarray:
        return np.arange(self.fitted.years[0], self.fitted.years[-1] + 1)

    def check(self) -> None:
        """Refuse a run whose data could not be made alike, and name the setting."""
        spec = self.dataset.spec
        remedy = "Simulate from a run without it, or from a world file."
        if spec.dispersal.group_columns:
            raise InputError("dispersal.by cannot be simulated: a world's fish move alike.", remedy)
        if self.dataset.has("fleets"):
            raise InputError(
                "data.fleets cannot be simulated: a world's tags are by stock.", remedy
            )
        projected: dict[str, Sequence[Hypothesis]] = {
            "dispersal": spec.dispersal.hypotheses if self.fitted.movement else [],
            "distance": spec.distance.hypotheses if self.fitted.movement else [],
            "recruitment": spec.recruitment.projected,
            "survival": spec.survival.projected,
        }
        for component, hypotheses in projected.items():
            for hypothesis in (h for h in hypotheses if h.covariate or h.shift_year):
                key = "covariate" if hypothesis.covariate else "shift_year"
                raise InputError(
                    f"{component}.hypotheses: the {key} of '{hypothesis.name}' cannot be"
                    " simulated, since a world changes only with its regimes.",
                    remedy,
                )

    def pick(self, rng: np.random.Generator) -> World:
        """The world of a draw taken at random."""
        return self.world(int(rng.integers(len(self.fitted))))

    def world(self, index: int) -> World:
        """The world of one draw."""
        dataset, years, spawners = self.dataset, self.years, self.spawners[index]
        spec, draw = dataset.spec, subset(self.draws, index)
        first, last = int(years[0]), int(years[-1])
        # Gaps between regimes go to the earlier one, since fish must live through them.
        joined = [early._replace(last=late.first - 1) for early, late in pairwise(spec.periods)]
        catch = dataset.grid("catch", years)
        harvest = pd.DataFrame(catch / (catch + spawners)).interpolate(limit_direction="both")
        cutoffs = dict(zip(dataset.stocks, dataset.by_stock("cutoff"), strict=True))
        return World(
            title=f"Simulated from: {spec.title}",
            unit=spec.unit,
            stocks=dataset.stocks,
            cutoffs={stock: value for stock, value in cutoffs.items() if value > 0},
            distances=None if dataset.distances is None else dataset.distances.tolist(),
            regimes=regimes_of([*joined, spec.periods[-1]]),
            years=(first, last),
            life_history=_life_history(dataset),
            recruit_lags=None if spec.life_history.spawns_once else dataset.lags.tolist(),
            truth=_truth(self.fitted[index : index + 1], draw),
            first_spawners=spawners[0].tolist(),
            yearly_harvest=harvest.fillna(0).clip(upper=_MOST_HARVEST).to_numpy().tolist(),
            series=_series(dataset, years, spawners, draw),
            rates=_rates(dataset, first, last),
            strays=_strays(dataset, first, last),
            tagging=tagging_of(dataset, draw) if dataset.has("releases") else None,
            spec=stated(spec, but=_OF_THE_WORLD + NO_BEARING),
            tables={
                key: [row.dropna().to_dict() for _, row in dataset.tables[key].iterrows()]
                for key in _TABLES_KEPT
                if dataset.has(key)
            },
        )


def _life_history(dataset: Dataset) -> LifeHistory:
    """Fish that spawn once get the shares by age that the run's table showed."""
    life = dataset.spec.life_history
    if not life.spawns_once:
        return life
    shares = {
        stock: {life.recruit_lag + years: share for years, share in enumerate(entry) if share > 0}
        for stock, entry in zip(dataset.stocks, dataset.entry.T, strict=True)
    }
    return LifeHistory(
        life_cycle=life.life_cycle,
        age_at_return=shares,
        recruits_counted_at=life.recruits_counted_at,
    )


def _truth(one: FittedPopulation, draw: Draws) -> Truth:
    """A regime in which nothing was projected takes the last one's values, but its own movement."""
    dataset, movement, errors = one.dataset, one.movement, one.errors
    regimes = dataset.regimes
    parameters = [one.by_regime.get(name, one.by_regime[one.last_regime]) for name in regimes]

    def by_regime(values: Array) -> dict[str, object]:
        return dict(zip(regimes, np.asarray(values).tolist(), strict=True))

    cells = {
        name: np.array([getattr(p, name)[0] for p in parameters])
        for name in vars(parameters[0])
        if name in Truth.model_fields and name not in Movement._fields
    }
    cells["family"] = np.array(FAMILIES)[cells["family"].astype(int)]
    # A world states its noise in survival on the scale of exp(G - M), and not of its log.
    growth = np.exp(cells["net_survival"])
    cells["survival_noise"] = growth * np.sqrt(np.expm1(errors.survival.own_sd[0] ** 2))
    cells["survival_year_effect"] = growth * np.sqrt(np.expm1(errors.survival.shared_sd[0] ** 2))
    cells["recruit_noise"] = errors.recruits.own_sd[0]
    cells["recruit_year_effect"] = errors.recruits.shared_sd[0]
    for name, error in (("recruit", errors.recruits), ("survival", errors.survival)):
        cells[f"{name}_autocorrelation"] = error.autocorrelation
        cells[f"{name}_drift"] = error.own_drift_sd
        cells[f"{name}_shared_drift"] = error.shared_drift_sd
    truth = {
        name: values.flat[0].item() if Truth.is_scalar(name) else by_regime(values)
        for name, values in cells.items()
    }
    truth |= {"year_classes": errors.counted, "error_spares_recruits": errors.spare_recruits}
    truth |= {name: draw[name] for name in ("rate_precision", "stray_precision") if name in draw}
    if movement:
        truth |= {"ceiling": movement.ceiling[0], "linear": bool(movement.linear[0])}
        truth |= {"intercept": by_regime(movement.intercept[0])}
        truth |= {"slope": by_regime(movement.slope[0])}
        decay, km = draw.get("decay"), dataset.distances
        if (
            decay is not None
            and km is not None
            and np.allclose(distance_pattern(km, decay), movement.pattern[0])
        ):
            truth["decay"] = by_regime(decay)
        else:
            truth["share"] = by_regime(movement.pattern[0].clip(0, 1))
    return Truth.model_validate(truth)


def _series(
    dataset: Dataset, years: np.ndarray, spawners: Array, draw: Draws
) -> list[ObservedSeries]:
    """Each series in the years that it has, with the errors that it states and that were fitted."""
    in_regime = (dataset.regime_index(years) >= 0)[:, None]

    def rows(seen: Array, sd: Array) -> list[tuple[str, int, float]]:
        sd = np.nan_to_num(sd)
        return [(dataset.stocks[j], years[t], sd[t, j]) for j, t in np.argwhere(seen.T)]

    found = []
    for kind in ("spawners", "catch", "recruits"):
        values, low, high = (dataset.grid(kind + end, years) for end in ("", "_low", "_high"))
        if (seen := np.isfinite(values) & (in_regime | (kind == "catch"))).any():
            sd = np.log(high / low) / LIMITS_IN_SD
            error = np.asarray(draw.get(f"{kind}_error", 0.0)).tolist()
            found.append(ObservedSeries(kind=kind, error=error, rows=rows(seen, sd)))
    unfitted = np.full((len(dataset.surveys), len(dataset.stocks)), np.nan)
    for number, survey in enumerate(dataset.surveys):
        values, cv = (dataset.survey_grid(survey, column, years) for column in ("index", "cv"))
        # A survey that was not fitted has the scale and scatter of its ratio to the spawners.
        ratios = pd.DataFrame(np.log(values / spawners))
        catchability, error = (
            pd.Series(draw.get(name, unfitted)[number]).fillna(otherwise).fillna(1.0).tolist()
            for name, otherwise in (
                ("catchability", np.exp(ratios.mean())),
                ("index_error", ratios.std()),
            )
        )
        seen = rows(np.isfinite(values) & in_regime, np.sqrt(np.log1p(cv**2)))
        found.append(
            ObservedSeries(
                kind="index", survey=survey, catchability=catchability, error=error, rows=seen
            )
        )
    return found


def _rates(dataset: Dataset, first: int, last: int) -> list[tuple[str, int, int]]:
    """Tags that are older than the series are moved to its first year."""
    rates = dataset.rates
    recovered = rates["recovered"].astype(float).fillna(_TAGS_PER_RATE).astype(int)
    return list(zip(rates["stock"], rates["year"].clip(first, last), recovered, strict=True))


def _strays(dataset: Dataset, first: int, last: int) -> list[tuple[str, int, int, int]]:
    if not dataset.has("strays"):
        return []
    keys = ["source", "first_year", "last_year"]
    totals = dataset.tables["strays"].groupby(keys, sort=False)["count"].sum()
    return [
        (source, min(max(start, first), last), min(max(end, first), last), int(count))
        for (source, start, end), count in totals.items()
    ]


def tagging_of(dataset: Dataset, draw: Draws) -> Tagging:
    """The run's own releases, summed into cohorts, with months counted from its season's start."""
    settings, once = dataset.spec.tags, dataset.spec.tags.returns == "once"
    releases, recoveries = dataset.tables["releases"], dataset.tables["recoveries"]
    counts = recoveries.groupby("code")["count"].sum()
    cohorts = releases.assign(
        month=month_of_season(releases["month"], settings) + 1 if settings.steps > 1 else np.nan,
        recovered=releases["code"].map(counts).fillna(0),
        known=releases["released"].notna(),
        batch=releases["code"] if once else "",
    )
    keys = ["year", "month", "stock", "programme", "known", "batch"]
    summed = cohorts.groupby(keys, dropna=False)[["released", "recovered"]].sum(min_count=1)
    summed = summed.reset_index().drop(columns=["known", "batch"])
    summed = summed[summed["released"].fillna(summed["recovered"]) > 0]

    def shares(places: Array, size: int) -> list[float]:
        fish = np.bincount(places, recoveries["count"].to_numpy(float), size) + 1e-12
        return (fish / fish.sum()).tolist()

    assert settings.last_year
    years = np.arange(releases["year"].min(), settings.last_year + 1)
    scanned, given = dataset.scanned(years), dataset.grid("harvest_rate", years, "sampling")
    beyond = ~np.isin(years, dataset.fitted_years)[:, None]
    rates = np.where(beyond, dataset.harvest_rates(years), given)
    at_large = recoveries["year"] - recoveries["code"].map(releases.set_index("code")["year"])
    programmes = sorted(set(summed["programme"]))
    detection = draw.get("detection", draw.get("recovery_rate", np.ones((1, 1))))
    # A programme none of whose tags was fitted has no detection of its own.
    detection = detection if len(detection) == len(programmes) else detection.mean(axis=0)
    detection = np.broadcast_to(detection, (len(programmes), len(dataset.stocks)))
    return Tagging(
        releases=[Release(**row.dropna()) for _, row in summed.iterrows()],
        searches=[
            Search(
                stock=dataset.stocks[j],
                year=years[t],
                scanned=share,
                harvest_rate=None if np.isnan(rates[t, j]) else rates[t, j],
            )
            for (t, j), share in np.ndenumerate(scanned)
        ],
        detection=dict(zip(programmes, detection.tolist(), strict=True)),
        harvest_known=dataset.harvest_known,
        survival=np.asarray(draw.get("area_survival", draw.get("tag_survival", 1.0))).tolist(),
        overdispersion=draw["overdispersion"],
        season=shares(periods(recoveries, settings) % settings.steps, settings.steps),
        returning=shares(at_large.to_numpy(int), 1) if once else [],
        leaving_variation=np.mean(draw.get("leaving_variation", 0.0)),
        route_variation=draw.get("route_variation", 0.0),
    )
