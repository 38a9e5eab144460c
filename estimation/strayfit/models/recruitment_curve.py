"""Spawner-recruit curves by stock and regime, as both models of recruitment use them."""

from typing import NamedTuple

import numpy as np

from strayfit import curves
from strayfit.dataset import Dataset
from strayfit.models.base import BY_CELL, Arrays, Described, Parameter, Quantity
from strayfit.models.climate import Climate
from strayfit.models.pooling import Pooled, regime_contrast, spread, spread_parameters
from strayfit.models.steepness import SteepnessPrior
from strayfit.spec.hypotheses import FAMILIES, RecruitmentHypothesis
from strayfit.support.arrays import Array, Backend, Number
from strayfit.support.errors import InputError, suggest

# A sharp corner on a hockey stick slows the sampler, and stalls it where spawners are latent.
ROUNDING = 0.2
PER_RECRUIT = "log_unfished_per_recruit"


class Curve(NamedTuple):
    """As (..., row, stock), with spawners and recruits in units of their stock's scale."""

    log_productivity: Array
    log_capacity: Array
    shape: Array


class RecruitmentCurve:
    """Every family has a productivity (slope at the origin) and a capacity (highest recruitment).

    See `curves.crowding`. A year class takes the regime of its birth year.
    """

    def __init__(
        self,
        dataset: Dataset,
        hypothesis: RecruitmentHypothesis,
        spawner_scale: np.ndarray,
        rounding: float = 0.0,
        by_steepness: bool = False,
    ) -> None:
        """With `by_steepness`, the values must hold the log of unfished spawners per recruit."""
        priors, stocks = dataset.spec.priors, len(dataset.stocks)
        self.dataset, self.hypothesis, self.spawner_scale = dataset, hypothesis, spawner_scale
        self.rounding = rounding
        self.climate = Climate(dataset, hypothesis)
        self.families = _family_codes(dataset, hypothesis)
        self.steepness = SteepnessPrior(dataset, rounding) if by_steepness else None
        slope = None if by_steepness else priors.recruitment_productivity
        # A prior on d puts Ware's peak near the spawners seen, however depleted the stock was.
        self._by_shape = by_steepness and priors.is_default("recruitment_dome")
        dome = priors.ware_shape if self._by_shape else priors.recruitment_dome
        on_capacity = hypothesis.acts_on != "productivity"
        self.productivity, self.capacity, self.dome = (
            Pooled(
                name,
                level,
                priors.recruitment_spread,
                priors.recruitment_regime,
                stocks,
                self.climate.size,
                hypothesis.regime if shifts else "none",
                by_stock=level is not None,
                covariate=bool(hypothesis.covariate),
                # The unit is each stock's mean recruits. To pool the highest in that unit would
                # reward flat curves, under which it is 1 in all of them.
                unrelated=name == "capacity",
            )
            for name, level, shifts in (
                ("productivity", slope, hypothesis.acts_on != "capacity"),
                ("capacity", priors.recruitment_capacity, on_capacity),
                ("dome", dome, on_capacity and not self._by_shape),  # d scales with capacity
            )
        )
        self.parameters = [*self.productivity.parameters, *self.capacity.parameters]
        if self.steepness:
            self.parameters += self.steepness.parameters
        if (self.families == curves.WARE).any():
            self.parameters += self.dome.parameters
        if (self.families > curves.BEVERTON_HOLT).any():
            self.parameters += [
                Parameter("shape_level", priors.recruitment_shape),
                *spread_parameters("shape_stock", priors.recruitment_spread, stocks),
            ]
        self._used = {int(code): curves.family_names()[code] for code in np.unique(self.families)}
        custom = [
            (code, curves.fingerprint(name))
            for code, name in self._used.items()
            if name in curves.custom_curves
        ]
        self.variant = (self._by_shape, custom)

    def data(self, years: np.ndarray) -> Arrays:
        """For year classes born in these years, which may be given as (row, stock)."""
        if years.ndim == 2 and np.ptp(years, axis=1).any():
            each = [self.climate.design(own) for own in years.T]
            design = np.stack(
                [d[..., j] if d.ndim == 3 else d for j, d in enumerate(each)], axis=-1
            )
            return self._data(
                design, np.take_along_axis(self.families, self.climate.regime_of(years), 0)
            )
        years = years.reshape(len(years), -1)[:, 0]
        return self._data(self.climate.design(years), self.families[self.climate.regime_of(years)])

    def _data(self, design: np.ndarray, family: np.ndarray) -> Arrays:
        fixed = self.dataset.spec.recruitment.threshold
        threshold = np.array([fixed.get(stock, np.nan) for stock in self.dataset.stocks])
        return {
            **(self.steepness.data(family) if self.steepness else {}),
            "design": design,
            "family": family.astype(float),
            "has_threshold": (
                ((family == curves.HOCKEY_STICK) & np.isfinite(threshold)).astype(float)
            ),
            "log_threshold": np.nan_to_num(np.log(threshold / self.spawner_scale)),
        }

    def at(self, values: Arrays, data: Arrays, xp: Backend) -> Curve:
        capacity = self.capacity.at(values, data["design"])
        slope = self.productivity.at(values, data["design"])
        if self.steepness:
            compensation = self.steepness.log_compensation(values, data, xp)
            slope = slope + (compensation - values[PER_RECRUIT])
        productivity = xp.where(data["has_threshold"] > 0, capacity - data["log_threshold"], slope)
        family = data["family"]
        shape = 1.0 * _is(family, curves.RICKER, xp)
        if "dome_level" in values:
            # On a log scale the likelihood has a cliff beside a plateau, and the sampler diverges.
            ware = xp.log1p(xp.exp(self.dome.at(values, data["design"])))
            if not self._by_shape:
                ware = ware * xp.exp(1 + capacity - productivity)
            shape = xp.where(_is(family, curves.WARE, xp), ware, shape)
        if "shape_level" in values:
            own = xp.exp(
                values["shape_level"][..., None]
                + spread(values, "shape_stock", len(self.spawner_scale))
            )
            shape = xp.where(family > curves.BEVERTON_HOLT, own[..., None, :], shape)
        return Curve(productivity, capacity, shape)

    def relative(self, load: Array, shape: Array, family: Array, xp: Backend) -> Array:
        """Recruits as a share of capacity.

        A graph has every built-in family, so that hypotheses can share it, and its tape keeps
        those in use.
        """
        share, wanted = None, self._used if xp is np else dict(enumerate(FAMILIES)) | self._used
        for code, name in wanted.items():
            if name in curves.custom_curves:
                own = curves.custom_curves[name](load, shape, xp)
            elif code == curves.HOCKEY_STICK:
                own = (
                    curves.hockey_stick(load, self.rounding, xp)
                    if self.rounding
                    else xp.minimum(load, 1.0)
                )
            elif code == curves.BEVERTON_HOLT:
                own = load / (1 + load)
            else:
                own = load / curves.crowding(load, shape, xp)
            share = own if share is None else xp.where(_is(family, code, xp), own, share)
        assert share is not None
        return share

    def log_recruits(
        self, values: Arrays, design: np.ndarray, spawners: Number = 1.0
    ) -> np.ndarray:
        """In the last regime's families, on the stocks' scales, as (draw, row of design, stock)."""
        data = self._data(design, self.families[-1:])
        curve = self.at(values, data, np)
        load = np.exp(curve.log_productivity - curve.log_capacity) * spawners
        return curve.log_capacity + np.log(self.relative(load, curve.shape, data["family"], np))

    def since_shift(self, values: Arrays, regime: int) -> Number:
        """Log recruits after the last sought shift, less those of the regime as a whole."""
        if not self.hypothesis.finds_shifts:
            return 0.0
        rows = np.concatenate([self.climate.by_regime[[regime]], self.climate.latest])
        return np.diff(self.log_recruits(values, rows), axis=1)[:, 0]

    def describe(self, values: Arrays, recruit_scale: np.ndarray) -> Described:
        """`recruit_scale` broadcasts to (draw, regime, stock), and makes the curve the mean."""
        curve = self.at(values, self._data(self.climate.by_regime, self.families), np)
        productivity = np.exp(curve.log_productivity) * recruit_scale / self.spawner_scale
        highest = np.exp(curve.log_capacity) * recruit_scale
        family, shape = (np.broadcast_to(a, highest.shape) for a in (self.families, curve.shape))
        described: Described = {
            "productivity": Quantity(BY_CELL, productivity),
            "highest_recruits": Quantity(BY_CELL, highest),
            "shape": Quantity(BY_CELL, shape),
            "family": Quantity(BY_CELL, family),
            "rounding": Quantity((), np.full(len(highest), self.rounding)),
        }
        if self.hypothesis.uses_climate:
            typical = curves.recruits(
                self.spawner_scale, productivity, highest, shape, family, self.rounding
            )
            described["effect_recruits"] = regime_contrast(np.log(typical))
        for pooled, logs in zip((self.productivity, self.capacity), curve, strict=False):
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
