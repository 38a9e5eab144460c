"""iSCAM's ADMB reports, as the 2011 code writes them and as DFO's gfiscam does."""

from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.inputs.cells.files import read_bytes
from strayfit.inputs.ledger import Ledger
from strayfit.support.errors import InputError

_LABEL_COLUMNS = 4  # year, area, group and sex, before gfiscam's weights
_BIOMASS = 1  # gfiscam's type of catch


class Report:
    """A name on a line, and then its numbers. Arrays by age are (age, year)."""

    def __init__(self, path: str | Path) -> None:
        self.path = path
        self.blocks: dict[str, list[list[str]]] = {}
        rows: list[list[str]] = []
        text = read_bytes(Path(path), str(path), Ledger()).removeprefix(b"\xef\xbb\xbf")
        for line in text.decode("latin-1").splitlines():
            words = line.split()
            if len(words) == 1 and words[0].isidentifier() and words[0] not in {"nan", "inf"}:
                rows = self.blocks.setdefault(words[0], [])
            elif words:
                rows.append(words)
        self.years = self.block("yr")[0].astype(int)

    def _refuse(self, problem: str, remedy: str = "Give a complete iSCAM .rep file.") -> InputError:
        return InputError(problem, remedy, file=self.path)

    def block(self, name: str, years: int = 0, by_row: bool = False) -> np.ndarray:
        """Some series run a forecast year past `yr`, so each is cut to the years."""
        try:
            values = np.array(self.blocks[name], dtype=float, ndmin=2)
        except (KeyError, ValueError):
            values = np.empty((0, 0))
        values = values.T if by_row else values
        if values.shape[1] < max(years, 1) or not np.isfinite(values).all() or (values < 0).any():
            raise self._refuse(f"'{name}' is missing, short or not numbers.")
        return values[:, : years or None]

    def _by_age(self, *names: str) -> np.ndarray | None:
        name = next((name for name in names if name in self.blocks), None)
        if name and len(self.blocks[name]) > 1.5 * len(self.years) + 1:
            raise self._refuse(
                f"'{name}' is by sex or area.", "Give the series in a `biomass` table."
            )
        return self.block(name, len(self.years), by_row=True) if name else None

    @cached_property
    def weight(self) -> np.ndarray:
        if (labelled := self._by_age("d3_wt_avg")) is None:
            return self.block("wt_obs", len(self.years), by_row=True)
        if list(labelled[0]) != list(self.years):
            raise self._refuse("'d3_wt_avg' does not have one row for each year.")
        return labelled[_LABEL_COLUMNS:]

    @cached_property
    def maturity(self) -> np.ndarray | None:
        if "ma" in self.blocks:
            return self.block("ma")[0]
        fecundity = self._by_age("fec")
        if fecundity is None or fecundity.shape != self.weight.shape:
            return None
        return np.minimum(fecundity.mean(axis=1) / self.weight.mean(axis=1), 1)

    @cached_property
    def mortality(self) -> np.ndarray | None:
        return self._by_age("M_tot", "M")

    @property
    def numbers(self) -> np.ndarray:
        if (found := self._by_age("N")) is not None and not found[0].any():
            raise self._refuse(
                "'N' is all zeros, as gfiscam's delay-difference model leaves it.",
                "Give its sbt, rt and catch in a `biomass` table, with rt as 'recruits (numbers)'.",
            )
        return self.block("N") if found is None else found

    @property
    def first_age(self) -> int | None:
        name = next((name for name in ("age", "sage") if name in self.blocks), None)
        return int(self.block(name)[0, 0]) if name else None

    @property
    def catch(self) -> np.ndarray:
        if "dCatchData" not in self.blocks:
            return self.block("obs_ct", len(self.years)).sum(axis=0)
        year, *_, kind, value = self.block("dCatchData").T[:7]
        if (other := (kind != _BIOMASS) & (value > 0)).any():
            problem = f"'dCatchData' has catch of type {kind[other][0]:g}, which is not biomass."
            raise self._refuse(problem, "Give the series in a `biomass` table.")
        return np.array([value[year == each].sum() for each in self.years])

    @cached_property
    def spawning_time(self) -> float:
        """The share of a year's deaths before spawners are counted; 0 if it cannot be told."""
        if self.maturity is None or self.mortality is None:
            return 0.0
        mature, fishing = self.numbers * self.weight * self.maturity[:, None], self._by_age("F")
        deaths = self.mortality + (0 if fishing is None else fishing)
        times = np.linspace(0, 1, 21)
        expected = (mature * np.exp(-times[:, None, None] * deaths)).sum(axis=1)
        misfit = np.abs(np.log(expected / self.block("sbt", len(self.years))[0])).mean(axis=1)
        return float(times[misfit.argmin()])

    def series(self, on_one_clock: bool = False) -> pd.DataFrame:
        """iSCAM counts recruits at the start of the year; `on_one_clock` takes them to spawning."""
        recruits = self.numbers[0] * self.weight[0]
        if on_one_clock and self.mortality is not None:
            recruits = recruits * np.exp(-self.spawning_time * self.mortality[0])
        spawners = self.block("sbt", len(self.years))[0]
        columns = {"year": self.years, "spawners": spawners, "catch": self.catch}
        return pd.DataFrame(columns | {"recruits": recruits, "recruit_weight": self.weight[0]})

    def ages(self) -> pd.DataFrame:
        """Weight, maturity and M at age, as means over the years; no rows if it lacks them."""
        if self.first_age is None or self.maturity is None or self.mortality is None:
            return pd.DataFrame()
        if not len(self.weight) == len(self.maturity) == len(self.mortality):
            raise self._refuse("its weights, maturity and M have different numbers of ages.")
        columns = {"weight": self.weight.mean(axis=1), "maturity": self.maturity}
        ages = self.first_age + np.arange(len(self.weight))
        return pd.DataFrame({"age": ages, **columns, "mortality": self.mortality.mean(axis=1)})

    def unfished(self) -> pd.DataFrame:
        name = next((name for name in ("sbo", "bo") if name in self.blocks), None)
        return pd.DataFrame({"capacity": self.block(name)[0, :1] if name else []})
