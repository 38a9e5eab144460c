"""How a hypothesis turns years into the design matrix of its climate effect."""

import numpy as np

from strayfit.dataset import Dataset
from strayfit.models.base import one_hot
from strayfit.spec.hypotheses import Hypothesis, SeriesHypothesis
from strayfit.spec.regimes import regime_of
from strayfit.support.errors import InputError, spans, suggest


class Climate:
    """Centred regime indicators, or a standardised covariate in the first column.

    Regimes are exchangeable, so one without data is predicted from the prior on regime effects.
    Where shifts are sought, the columns are the chances of lying in each period between them, and
    if each stock has its own dates the design has a last axis of stocks.
    """

    def __init__(self, dataset: Dataset, hypothesis: Hypothesis) -> None:
        self._dataset, self.hypothesis = dataset, hypothesis
        self.covariate = hypothesis.covariate
        self.size = len(dataset.regimes)
        self._periods = dataset.spec.periods
        self._sought: SeriesHypothesis | None = None
        if isinstance(hypothesis.shift_year, int):
            self._shift(hypothesis.shift_year)
        elif isinstance(hypothesis, SeriesHypothesis) and hypothesis.finds_shifts:
            self._sought, self.size = hypothesis, hypothesis.shifts + 1
        if hypothesis.covariate:
            self._standardise(hypothesis.covariate)

    def _error(self, problem: str, remedy: str) -> InputError:
        problem = f"hypothesis '{self.hypothesis.name}': {problem}"
        return InputError(problem, remedy, file=self._dataset.spec.label)

    def _shift(self, year: int) -> None:
        """Move the nearest boundary between regimes, keeping the same years in all."""
        if self.size < 2:
            raise self._error("a shift year needs two regimes.", "Add one under [regimes].")
        periods = self._periods
        later = min(range(1, len(periods)), key=lambda i: abs(periods[i].first - year))
        first, last = periods[later - 1].first, self._dataset.periods[later].last
        if not first < year <= last:
            remedy = f"Choose a year from {first + 1} to {last}."
            raise self._error(f"a shift in {year} leaves a regime with no years.", remedy)
        periods[later - 1] = periods[later - 1]._replace(last=year - 1)
        periods[later] = periods[later]._replace(first=year)

    def _standardise(self, name: str) -> None:
        if not self._dataset.has("covariates"):
            raise self._error("there are no covariates.", "Name a `covariates` file under [data].")
        table = self._dataset.tables["covariates"]
        if name not in set(table["name"]):
            raise self._error(f"no covariate '{name}'.", suggest(name, table["name"].unique()))
        series = table[table["name"] == name].set_index("year")["value"]
        series.index += self.hypothesis.lag
        series = series[self.regime_of(series.index) >= 0]
        if not series.std() > 0 or series.groupby(self.regime_of(series.index)).ngroups < self.size:
            raise self._error(f"'{name}' must vary, and have values in every regime.", "Extend it.")
        # An index may run on past the data, which is where an open regime ends.
        lived = series[series.index <= self._dataset.periods[-1].last]
        self._series = (series - lived.mean()) / lived.std()

    def regime_of(self, years: np.ndarray) -> np.ndarray:
        return regime_of(self._periods, years)

    def design(self, years: np.ndarray) -> np.ndarray:
        """One row a year."""
        if self._sought:
            return self._between_shifts(self._sought, years) - 1 / self.size
        if not self.covariate:
            return one_hot(self.regime_of(years), self.size) - 1 / self.size
        values = self._series.reindex(years).to_numpy()
        if self.hypothesis.gaps == "mean":
            values = np.nan_to_num(values)
        if np.isnan(values).any():
            absent = years[np.isnan(values)] - self.hypothesis.lag
            raise self._error(
                f"'{self.covariate}' has no value for {spans(absent)},"
                " so hypotheses would be compared on different observations.",
                'Fill in those years, narrow the regimes, or set gaps = "mean" for it.',
            )
        return values[:, None] * np.eye(self.size)[0]

    def _between_shifts(self, hypothesis: SeriesHypothesis, years: np.ndarray) -> np.ndarray:
        """Until the shifts are dated, every year is in the first period."""
        found, own_dates = self._dataset.shifts, hypothesis.shift_dates == "by_stock"
        stocks = self._dataset.stocks if own_dates else [""]
        passed = np.zeros((len(years), self.size + 1, len(stocks)))
        passed[:, 0] = 1
        if found is not None:
            own = found["component"].eq(hypothesis.component)
            own &= found["hypothesis"].eq(hypothesis.name)
            for (shift, stock), rows in found[own].groupby(["shift", "stock"]):
                reached = years[:, None] >= rows["year"].to_numpy()
                passed[:, shift, stocks.index(stock)] = reached @ rows["probability"].to_numpy()
        within = -np.diff(passed, axis=1)
        return within if own_dates else within[..., 0]

    @property
    def latest(self) -> np.ndarray:
        """One row: the last period of those sought, or else the last regime with any data."""
        if self._sought:
            return self.design(self._dataset.years[-1:])
        return self.by_regime[self._dataset.regime_index(self._dataset.fitted_years[-1:])]

    @property
    def by_regime(self) -> np.ndarray:
        """One row a regime; a covariate or a sought shift takes its mean over the regime."""
        if self._sought:
            seen = self._dataset.years[[0, -1]]
            years = np.arange(self._periods[0].first, self._periods[-1].last + 1)
            regime = self.regime_of(years)
            lived = [np.unique(years[regime == r].clip(*seen)) for r in np.unique(regime)]
            return np.array([self.design(years).mean(axis=0) for years in lived])
        if not self.covariate:
            return np.eye(self.size) - 1 / self.size
        lived = self._series[self._series.index <= self._dataset.periods[-1].last]
        means = lived.groupby(self.regime_of(lived.index)).mean()
        return means.to_numpy()[:, None] * np.eye(self.size)[0]
