"""Spawner-recruit curves by stock and regime, as both models of recruitment use them."""

from typing import NamedTuple

import numpy as np

from strayfit import curves
from strayfit.dataset import Dataset
from strayfit.models.base import BY_CELL, Arrays, Described, Parameter, Quantity
from strayfit.models.climate import Climate
from strayfit.models.pooling import Pooled, regime_contrast, spread, spread_parameters
from strayfit.models.steepness import SteepnessData, SteepnessPrior
from strayfit.spec.hypotheses import RecruitmentHypothesis
from strayfit.spec.priors import Prior
from strayfit.support.arrays import Array, Backend, Number
from strayfit.support.errors import InputError, suggest

# A sharp corner on a hockey stick slows the sampler, and stalls it where spawners are latent.
ROUNDING = 0.2
_BLEND_SHARES = ("blend_beverton_holt", "blend_ricker")


class CurveData(NamedTuple):
    """For some year classes. `design` is their climate's, and the rest are (row, stock).

    `log_threshold` is where the spec fixes a hockey stick's corner, in the cells that have one.
    """

    design: Array
    family: Array
    has_threshold: Array
    log_threshold: Array
    steepness: SteepnessData | None


class Curve(NamedTuple):
    """As (..., row, stock), with spawners and recruits in units of their stock's scale."""

    log_productivity: Array
    log_capacity: Array
    shape: Array
    weights: curves.Blend
    family: Array


class RecruitmentCurve:
    """Recruits = capacity x f(productivity x spawners / capacity), where f is the family's.

    Productivity is the slope at the origin, and capacity about the highest recruitment. A year
    class takes the regime of its birth year.
    """

    def __init__(
        self,
        dataset: Dataset,
        hypothesis: RecruitmentHypothesis,
        spawner_scale: np.ndarray,
        rounding: float = 0.0,
        in_population: bool = False,
    ) -> None:
        """Only `in_population` are spawners per recruit known, which steepness needs."""
        priors, stocks = dataset.spec.priors, len(dataset.stocks)
        self.dataset = dataset
        self.hypothesis = hypothesis
        self.spawner_scale = spawner_scale
        self.climate = Climate(dataset, hypothesis)
        self.families = _family_codes(dataset, hypothesis)
        self._used = {int(code): curves.family_names()[code] for code in np.unique(self.families)}
        self._has_custom = max(self._used) > curves.BLEND
        self.rounding = ROUNDING if curves.BLEND in self._used else rounding
        self._in_population = in_population
        by_steepness = in_population and dataset.spec.recruitment.slope_prior == "steepness"
        self.steepness = SteepnessPrior(dataset, self.rounding) if by_steepness else None

        on_capacity = hypothesis.acts_on != "productivity"
        slope_prior = None if by_steepness else priors.recruitment_productivity
        self.productivity = self._pooled(
            "productivity", slope_prior, hypothesis.acts_on in ("productivity", "both")
        )
        # The unit is each stock's mean recruits. To pool the highest in that unit would reward flat
        # curves, under which it is 1 in all of them.
        self.capacity = self._pooled(
            "capacity", priors.recruitment_capacity, on_capacity, unrelated=True
        )
        # A prior on Ware's d puts the peak near the spawners seen, however depleted the stock was.
        # So the population has one on the shape, which unlike d does not scale with capacity.
        dome_prior = priors.ware_shape if in_population else priors.recruitment_dome
        dome_shifts = hypothesis.acts_on in ("capacity", "both") and not in_population
        self.dome = self._pooled("dome", dome_prior, dome_shifts)

        self.parameters = [*self.productivity.parameters, *self.capacity.parameters]
        if self.steepness:
            self.parameters += self.steepness.parameters
        if curves.WARE in self._used:
            self.parameters += self.dome.parameters
        if curves.BLEND in self._used:
            cells = (self.climate.size, stocks) if hypothesis.free_shape else ()
            self.parameters += [
                Parameter(name, getattr(priors, name), cells, BY_CELL if cells else ())
                for name in _BLEND_SHARES
            ]
        if self._has_custom:
            self.parameters += [
                Parameter("shape_level", priors.recruitment_shape),
                *spread_parameters("shape_stock", priors.recruitment_spread, stocks),
            ]
        self.variant = tuple(
            (code, curves.fingerprint(name) if name in curves.custom_curves else name)
            for code, name in self._used.items()
        )

    def _pooled(
        self, name: str, level: Prior | None, shifts: bool, unrelated: bool = False
    ) -> Pooled:
        priors = self.dataset.spec.priors
        return Pooled(
            name,
            level,
            priors.recruitment_spread,
            priors.recruitment_regime,
            len(self.dataset.stocks),
            self.climate.size,
            self.hypothesis.regime if shifts else "none",
            by_stock=level is not None,
            covariate=bool(self.hypothesis.covariate),
            unrelated=unrelated,
        )

    def data(self, years: np.ndarray) -> CurveData:
        """For year classes born in these years, which may be given as (row, stock)."""
        if years.ndim == 2 and np.ptp(years, axis=1).any():
            each = [self.climate.design(own) for own in years.T]
            design = np.stack(
                [d[..., j] if d.ndim == 3 else d for j, d in enumerate(each)], axis=-1
            )
            family = np.take_along_axis(self.families, self.climate.regime_of(years), 0)
            return self._data(design, family)
        years = years.reshape(len(years), -1)[:, 0]
        return self._data(self.climate.design(years), self.families[self.climate.regime_of(years)])

    def _data(self, design: np.ndarray, family: np.ndarray) -> CurveData:
        fixed = self.dataset.spec.recruitment.threshold
        threshold = np.array([fixed.get(stock, np.nan) for stock in self.dataset.stocks])
        return CurveData(
            design=design,
            family=family.astype(float),
            has_threshold=((family == curves.HOCKEY_STICK) & np.isfinite(threshold)).astype(float),
            log_threshold=np.nan_to_num(np.log(threshold / self.spawner_scale)),
            steepness=self.steepness.data(family) if self.steepness else None,
        )

    def blend_shares(
        self, values: Arrays, data: CurveData, xp: Backend
    ) -> tuple[Array, Array] | None:
        """Beverton and Holt's weight, and Ricker's share of the rest, as (..., row, stock).

        The default priors make the three weights Dirichlet(1/2, 1/2, 1/2).
        """
        if curves.BLEND not in self._used:
            return None
        first, second = (values[name] for name in _BLEND_SHARES)
        if not self.hypothesis.free_shape:
            return first[..., None, None], second[..., None, None]
        design = data.design if data.design.ndim == 3 else data.design[..., None]
        in_regime = 1.0 * (design + 1 / self.climate.size > 0.5)
        return (
            (in_regime * first[..., None, :, :]).sum(axis=-2),
            (in_regime * second[..., None, :, :]).sum(axis=-2),
        )

    def at(
        self, values: Arrays, data: CurveData, xp: Backend, log_per_recruit: Number = 0.0
    ) -> Curve:
        """`log_per_recruit` is of unfished spawners (11), which a prior on steepness needs."""
        capacity = self.capacity.at(values, data.design)
        productivity = self.productivity.at(values, data.design)
        if self.hypothesis.acts_on == "recruits":  # at every size of stock, as the drift does
            productivity = productivity + (capacity - self.capacity.at(values, 0 * data.design))
        shares = self.blend_shares(values, data, xp)
        if self.steepness and data.steepness:
            compensation = self.steepness.log_compensation(values, data.steepness, shares, xp)
            productivity = productivity + (compensation - log_per_recruit)
        productivity = xp.where(data.has_threshold > 0, capacity - data.log_threshold, productivity)

        shape = 1.0 * _is(data.family, curves.RICKER, xp)
        if curves.WARE in self._used:
            # On a log scale the likelihood has a cliff beside a plateau, and the sampler diverges.
            ware = xp.log1p(xp.exp(self.dome.at(values, data.design)))
            if not self._in_population:
                ware = ware * xp.exp(1 + capacity - productivity)
            shape = xp.where(_is(data.family, curves.WARE, xp), ware, shape)
        if self._has_custom:
            stocks = len(self.spawner_scale)
            own = xp.exp(values["shape_level"][..., None] + spread(values, "shape_stock", stocks))
            shape = xp.where(data.family > curves.BLEND, own[..., None, :], shape)
        weights = curves.Blend()
        if shares:
            of_beverton_holt, ricker_share = shares
            weights = curves.Blend(of_beverton_holt, (1 - of_beverton_holt) * (1 - ricker_share))
        return Curve(productivity, capacity, shape, weights, data.family)

    def relative(self, load: Array, curve: Curve, xp: Backend) -> Array:
        """Recruits as a share of capacity, at a load of productivity x spawners / capacity."""
        share = None
        for code, name in self._used.items():
            if name in curves.custom_curves:
                own = curves.custom_curves[name](load, curve.shape, xp)
            elif code == curves.BLEND:
                own = curves.blended(load, curve.weights, self.rounding, xp)
            elif code == curves.HOCKEY_STICK and self.rounding:
                own = curves.hockey_stick(load, self.rounding, xp)
            elif code == curves.HOCKEY_STICK:
                own = xp.minimum(load, 1.0)
            elif code == curves.BEVERTON_HOLT:
                own = load / (1 + load)
            else:
                own = load / curves.crowding(load, curve.shape, xp)
            share = own if share is None else xp.where(_is(curve.family, code, xp), own, share)
        assert share is not None
        return share

    def log_recruits(
        self, values: Arrays, design: np.ndarray, log_per_recruit: Number = 0.0
    ) -> np.ndarray:
        """At each stock's mean spawners, in the last regime's families, as (draw, row, stock)."""
        curve = self.at(values, self._data(design, self.families[-1:]), np, log_per_recruit)
        load = np.exp(curve.log_productivity - curve.log_capacity)
        return curve.log_capacity + np.log(self.relative(load, curve, np))

    def since_shift(self, values: Arrays, regime: int, log_per_recruit: Number) -> Number:
        """Log recruits after the last sought shift, less those of the regime as a whole."""
        if not self.hypothesis.finds_shifts:
            return 0.0
        rows = np.concatenate([self.climate.by_regime[[regime]], self.climate.latest])
        return np.diff(self.log_recruits(values, rows, log_per_recruit), axis=1)[:, 0]

    def describe(
        self, values: Arrays, recruit_scale: np.ndarray, log_per_recruit: Number = 0.0
    ) -> Described:
        """`recruit_scale` broadcasts to (draw, regime, stock), and makes the curve the mean."""
        data = self._data(self.climate.by_regime, self.families)
        curve = self.at(values, data, np, log_per_recruit)
        productivity = np.exp(curve.log_productivity) * recruit_scale / self.spawner_scale
        highest = np.exp(curve.log_capacity) * recruit_scale
        is_blend = self.families == curves.BLEND
        by_cell: dict[str, Number] = {
            "productivity": productivity,
            "highest_recruits": highest,
            "shape": curve.shape,
            "family": self.families,
            "beverton_holt_weight": is_blend * curve.weights.beverton_holt,
            "ricker_weight": is_blend * curve.weights.ricker,
            "hockey_stick_weight": is_blend * curve.weights.hockey_stick,
        }
        described: Described = {
            name: Quantity(BY_CELL, np.broadcast_to(draws, highest.shape))
            for name, draws in by_cell.items()
        }
        described["rounding"] = Quantity((), np.full(len(highest), self.rounding))
        if self.hypothesis.free_shape:
            described["effect_dome"] = regime_contrast(described["ricker_weight"].draws)
        if self.hypothesis.uses_climate:
            load = np.exp(curve.log_productivity - curve.log_capacity)
            at_mean_spawners = highest * self.relative(load, curve, np)
            described["effect_recruits"] = regime_contrast(np.log(at_mean_spawners))
        for pooled, logs in (
            (self.productivity, curve.log_productivity),
            (self.capacity, curve.log_capacity),
        ):
            if pooled.regime != "none":
                described[f"effect_{pooled.name}"] = regime_contrast(logs)
                if self.climate.covariate:
                    described[f"effect_covariate_on_{pooled.name}"] = pooled.per_covariate(values)
        return described


def _is(family: Array, code: int, xp: Backend) -> Array:
    return xp.abs(family - code) < 0.5  # `==` on a PyTensor variable compares identity


def _family_codes(dataset: Dataset, hypothesis: RecruitmentHypothesis) -> np.ndarray:
    """Each (regime, stock)'s position in `curves.family_names`."""
    names, place = curves.family_names(), f"hypothesis '{hypothesis.name}'"
    for family in sorted(hypothesis.families - set(names)):
        problem = f"{place}: unknown recruitment family '{family}'."
        raise InputError(problem, suggest(family, names), file=dataset.spec.label)
    if any(set(choice) != set(dataset.regimes) for choice in hypothesis.family_maps):
        remedy = f"Give a family for each of: {', '.join(dataset.regimes)}."
        raise InputError(
            f"{place}: its regimes are not the spec's.", remedy, file=dataset.spec.label
        )
    return np.array(
        [[names.index(hypothesis.family_of(s, r)) for s in dataset.stocks] for r in dataset.regimes]
    )
