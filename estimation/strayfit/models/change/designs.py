"""Each hypothesis of change as columns, with standard normal coefficients, added to the errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strayfit.dataset import Dataset
from strayfit.models.change.errors import Process
from strayfit.models.climate import Climate
from strayfit.models.pooling import contrasts
from strayfit.spec.hypotheses import SeriesHypothesis
from strayfit.support.arrays import Array
from strayfit.support.errors import InputError

EDGE = 4  # the years at each end in which no shift is sought
_DRIFT_TERMS = 6
# Even "no change" allows so many of drift's terms, at this share of their size.
_SLOW_TERMS, _SLOW_SHARE = 3, 1 / 3


@dataclass(frozen=True, eq=False)
class Columns:
    """`values` is (year, stock, variant, column), with one stock if they are common to all.

    Just one variant is true, and each is as likely. Those of a step have its `dates`, and its
    `stock` if it is one stock's alone.
    """

    values: Array
    dates: Array | None = None
    stock: str = ""

    @property
    def common(self) -> Array:
        """As (year, column), of columns that have one variant and are the same in every stock."""
        return self.values[:, 0, 0]


# Where the same `Columns` come twice, they take two different variants. No change has none.
Design = tuple[Columns, ...]


def cosines(years: int, terms: int) -> Array:
    """The slowest waves that have a mean of zero, as (year, term)."""
    return np.cos(np.pi * np.outer(np.arange(years) + 0.5, np.arange(1, terms + 1)) / years)


def random_walk(years: int) -> Array:
    """The first principal components of a walk whose yearly steps have an SD of 1."""
    terms = min(_DRIFT_TERMS, max(years // 2, 1))
    return cosines(years, terms) * np.sqrt(2 * years) / (np.pi * np.arange(1, terms + 1))


def _centred(values: Array) -> Array:
    """A process's mean over the years is the model's own to fit."""
    return values - values.mean(axis=0)


def _fixed(values: Array) -> Columns:
    return Columns(_centred(values)[:, None, None, :])


class Designs:
    """The columns of one process. `size` is the prior SD of a step in it."""

    def __init__(self, dataset: Dataset, process: Process) -> None:
        self.dataset = dataset
        self.process = process
        # A change in productivity is a change in log biomass, as one in survival is.
        self.component = "survival" if "survival" in process.delays else "recruitment"
        self.size = getattr(dataset.spec, self.component).effect_size
        self._steps: dict[tuple[str, str, bool], Columns] = {}

    def acting(self, component: str) -> Array:
        """The year in which the cause of each row's error acted."""
        return self.process.years - self.process.delays[component]

    def climate_years(self, component: str) -> Array:
        """The same, with a year before the series or between regimes taken as one that is in."""
        acting = self.acting(component)
        inside = (self.dataset.regime_index(acting) >= 0) & (acting >= self.process.years[0])
        return np.maximum.accumulate(np.where(inside, acting, self.process.years[0]))

    @cached_property
    def drift(self) -> Columns:
        """Its root mean square is half of `size`, as that of a step in the middle year is."""
        walk = random_walk(len(self.process.years))
        return _fixed(walk * self.size / 2 / np.sqrt(walk.var(axis=0).sum()))

    @cached_property
    def background(self) -> Columns:
        """What every hypothesis allows: a little drift, and an effect of the harvest rate.

        A fished stock is younger and grows faster, and a model without ages misses part of that.
        """
        slow = _SLOW_SHARE * self.drift.common[:, :_SLOW_TERMS]
        if self.process.harvest is None:
            return _fixed(slow)
        effect = np.sqrt(self.dataset.spec.priors.harvest_change.frozen().moment(2))
        return _fixed(np.column_stack([slow, effect * self.process.harvest]))

    @cached_property
    def own_drift(self) -> Columns:
        """Each stock's walk away from the others, for a yearly step of 1. A lone stock has none."""
        walk = random_walk(len(self.process.years))
        return Columns(self._departures(walk[:, None, :]))

    def _departures(self, values: Array) -> Array:
        """From (year, variant, column), columns that sum to zero over the stocks."""
        between = contrasts(len(self.dataset.stocks))
        spread = np.einsum("tvc,dj->tjvcd", values, between)
        return spread.reshape(*spread.shape[:3], values.shape[-1] * len(between))

    def _with_departures(self, values: Array) -> Array:
        """A stock's own part of an effect has the same prior size as the common part."""
        own = self._departures(values)
        common = np.broadcast_to(values[:, None], (*own.shape[:3], values.shape[-1]))
        return np.concatenate([common, own], axis=-1)

    def dates(self, component: str) -> Array:
        """The years that could be the first after a shift."""
        acting = self.acting(component)
        seen = acting[acting >= self.process.years[0]]
        return seen[EDGE : max(len(seen) - EDGE + 1, 0)]

    def step(self, component: str, stock: str = "", by_stock: bool = False) -> Columns:
        """At an unknown date: in every stock alike, in one `stock`, or of a size `by_stock`."""
        if (key := (component, stock, by_stock)) not in self._steps:
            dates = self.dates(component)
            steps = _centred(self.size * (self.acting(component)[:, None] >= dates))[..., None]
            values = self._with_departures(steps) if by_stock else steps[:, None]
            if stock:
                values = values * (np.array(self.dataset.stocks) == stock)[:, None, None]
            self._steps[key] = Columns(values, dates, stock)
        return self._steps[key]

    def covariate(self, hypothesis: SeriesHypothesis) -> Array:
        """Standardised, by row. Before the series began it is taken at its mean."""
        years = self.climate_years(hypothesis.component)
        values = Climate(self.dataset, hypothesis).design(years)[:, 0]
        return np.where(years == self.acting(hypothesis.component), values, 0)

    def regimes(self, hypothesis: SeriesHypothesis) -> Array:
        """Each row's regime, with any boundary moved to the hypothesis's year."""
        years = self.climate_years(hypothesis.component)
        if len(self.dataset.regimes) > 1 or not isinstance(hypothesis.shift_year, int):
            return Climate(self.dataset, hypothesis).regime_of(years)
        if not years[0] < hypothesis.shift_year <= years[-1]:
            problem = f"hypothesis '{hypothesis.name}': its shift has no years on one side."
            remedy = f"Choose a year from {years[0] + 1} to {years[-1]}."
            raise InputError(problem, remedy, file=self.dataset.spec.label)
        return (years >= hypothesis.shift_year).astype(int)

    def known(self, hypothesis: SeriesHypothesis) -> Columns:
        """The common effect of a covariate, or of regimes, any two of which differ by `size`."""
        if hypothesis.covariate:
            return _fixed(self.size / 2 * self.covariate(hypothesis)[:, None])
        regimes = self.regimes(hypothesis)
        lived = np.unique(regimes)
        return _fixed((regimes[:, None] == lived) @ contrasts(len(lived)).T * self.size / 2**0.5)

    def _sought(self, hypothesis: SeriesHypothesis) -> Design:
        component = hypothesis.component
        if len(self.dates(component)) < hypothesis.shifts:
            least = 2 * EDGE + self.process.delays[component] + hypothesis.shifts - 1
            problem = (
                f"hypothesis '{hypothesis.name}' needs {least} years to look for shifts in,"
                f" and there are {len(self.process.years)}."
            )
            raise InputError(problem, "Add years, or drop it.", file=self.dataset.spec.label)
        if hypothesis.shift_dates == "by_stock":
            steps = tuple(self.step(component, stock) for stock in self.dataset.stocks)
        else:
            steps = (self.step(component, by_stock=hypothesis.regime == "by_stock"),)
        return steps * hypothesis.shifts

    def of(self, hypothesis: SeriesHypothesis) -> Design:
        """Any drift comes first, and then the effect of climate."""
        drift = (self.drift,) if hypothesis.drift else ()
        if not hypothesis.uses_climate:
            return drift
        if hypothesis.finds_shifts:
            return (*drift, *self._sought(hypothesis))
        known = self.known(hypothesis)
        if not known.values.size:  # only one regime has data
            return drift
        if hypothesis.regime == "by_stock":
            known = Columns(self._with_departures(known.values[:, 0]))
        return (*drift, known)

    @cached_property
    def sampled(self) -> list[Columns]:
        """What the fit mixes with no change: drift, the regimes, the common part of each of the
        spec's covariates and given dates, and last a step, if the series has room for one.

        These are wide enough for any other design to be weighed on the same draws.
        """
        spec = self.dataset.spec
        regimes = getattr(spec, self.component).hypothesis("regimes", regime="common")
        asked = [h for name in self.process.delays for h in getattr(spec, name).hypotheses]
        given = [h for h in (regimes, *asked) if h.uses_climate and not h.finds_shifts]
        distinct = {known.values.tobytes(): known for known in map(self.known, given)}
        found = [self.drift, *distinct.values(), self.step(self.component)]
        return [columns for columns in found if columns.values.size]

    @cached_property
    def differing(self) -> Array:
        """As (year, column), the known effects that some rival lets differ between stocks.

        The fit gives the stocks their own parts in these, of a size that may be anything from none.
        Its latent states would otherwise seldom show them.
        """
        spec = self.dataset.spec
        asked = [h for name in self.process.delays for h in getattr(spec, name).rivals(set())]
        own = [self.known(h).common for h in asked if h.regime == "by_stock" and not h.finds_shifts]
        distinct = {values.tobytes(): values for values in own if len(self.dataset.stocks) > 1}
        return np.hstack([np.zeros((len(self.process.years), 0)), *distinct.values()])

    @cached_property
    def own_effects(self) -> Columns:
        """Each stock's part in those."""
        return Columns(self._departures(self.differing[:, None, :]))

    @property
    def sampled_shares(self) -> Array:
        """Of no change, and then of each of `sampled`, in the prior that the fit is made under."""
        count = len(self.sampled)
        return np.array([count, *[1] * count]) / (2 * count)
