"""How a hypothesis turns years into the design matrix of its climate effect."""

import numpy as np

from strayfit.errors import InputError, spans, suggest
from strayfit.inputs.dataset import Dataset, regime_index
from strayfit.models.base import one_hot
from strayfit.spec.hypotheses import Hypothesis


class Climate:
    """Centred regime indicators, or a standardised covariate in the first column.

    Regimes are exchangeable, so one without data is predicted from the prior on regime effects.
    """

    def __init__(self, dataset: Dataset, hypothesis: Hypothesis) -> None:
        self._dataset, self.hypothesis = dataset, hypothesis
        self.covariate = hypothesis.covariate
        self.size = len(dataset.regimes)
        self._spans = list(dataset.spec.regimes.values())
        if hypothesis.shift_year:
            self._shift(hypothesis.shift_year)
        if hypothesis.covariate:
            self._standardise(hypothesis.covariate)

    def _error(self, problem: str, remedy: str) -> InputError:
        problem = f"hypothesis '{self.hypothesis.name}': {problem}"
        return InputError(problem, remedy, file=self._dataset.spec.label)

    def _shift(self, year: int) -> None:
        """Move the nearest boundary between regimes, keeping the same years in all."""
        if self.size < 2:
            raise self._error("a shift year needs two regimes.", "Add one under [regimes].")
        later = min(range(1, self.size), key=lambda i: abs(self._spans[i][0] - year))
        first, last = self._spans[later - 1][0], self._spans[later][1]
        if not first < year <= last:
            remedy = f"Choose a year from {first + 1} to {last}."
            raise self._error(f"a shift in {year} leaves a regime with no years.", remedy)
        self._spans[later - 1 : later + 1] = [(first, year - 1), (year, last)]

    def _standardise(self, name: str) -> None:
        if not self._dataset.has("covariates"):
            raise self._error("there are no covariates.", "Name a `covariates` file under [data].")
        table = self._dataset.tables["covariates"]
        if name not in set(table["name"]):
            raise self._error(f"no covariate '{name}'.", suggest(name, table["name"].unique()))
        series = table[table["name"] == name].set_index("year")["value"]
        series = series[self.regime_of(series.index) >= 0]
        if not series.std() > 0 or series.groupby(self.regime_of(series.index)).ngroups < self.size:
            raise self._error(f"'{name}' must vary, and have values in every regime.", "Extend it.")
        self._series = (series - series.mean()) / series.std()

    def regime_of(self, years: np.ndarray) -> np.ndarray:
        return regime_index(self._spans, years)

    def design(self, years: np.ndarray) -> np.ndarray:
        """One row a year."""
        if not self.covariate:
            return one_hot(self.regime_of(years), self.size) - 1 / self.size
        values = self._series.reindex(years).to_numpy()
        if np.isnan(values).any():
            raise self._error(
                f"'{self.covariate}' has no value for {spans(years[np.isnan(values)])},"
                " so hypotheses would be compared on different observations.",
                "Fill in those years, or narrow the regimes for all hypotheses alike.",
            )
        return values[:, None] * np.eye(self.size)[0]

    @property
    def by_regime(self) -> np.ndarray:
        """One row a regime; a covariate takes its mean over the regime."""
        if not self.covariate:
            return np.eye(self.size) - 1 / self.size
        means = self._series.groupby(self.regime_of(self._series.index)).mean()
        return means.to_numpy()[:, None] * np.eye(self.size)[0]
