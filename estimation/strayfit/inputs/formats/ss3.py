"""Stock Synthesis's Report.sso, from version 3.24 on. Its masses are taken to be tonnes."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.dataset import KILOTONNES
from strayfit.inputs.cells.files import read_bytes
from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.spec import Spec
from strayfit.spec.priors import Priors, prior
from strayfit.support.errors import InputError

_Z90 = 1.6448536269514722


class Report:
    def __init__(self, path: Path, label: str, ledger: Ledger) -> None:
        self.label = label
        self.lines = read_bytes(path, label, ledger).decode("latin-1").splitlines()

    def _table(self, title: str, columns: set[str]) -> pd.DataFrame:
        """The table under a title, by line number. The list of contents has the title too."""
        for start in (n for n, line in enumerate(self.lines) if line.startswith(title)):
            for top in range(start + 1, min(start + 4, len(self.lines))):
                if columns <= set(names := self.lines[top].split()):
                    rows = {}
                    for number, line in enumerate(self.lines[top + 1 :], top + 2):
                        if not re.match(r"\s*\d", line):
                            break
                        rows[number] = dict(zip(names, line.split(), strict=False))
                    if rows:
                        return pd.DataFrame.from_dict(rows, orient="index")
        remedy = "Give the Report.sso of a finished run, with detailed output."
        raise InputError(f"there is no {title} table.", remedy, file=self.label)

    def value(self, pattern: str) -> float | None:
        """The number after the first line that starts so, with or without a parameter's number."""
        start = re.compile(rf"\s*(?:\d+ +)?{pattern}:? +([-+\d.eE]+)(?:\s|$)")
        return next((float(m[1]) for m in map(start.match, self.lines) if m), None)

    @cached_property
    def time_series(self) -> pd.DataFrame:
        table = self._table("TIME_SERIES", {"Area", "Yr", "Era", "SpawnBio", "Recruit_0"})
        # Outside its season, a value is written as "_".
        table = table[table["Era"] == "TIME"].drop(columns="Era").replace("_", "nan")
        wanted = table.filter(regex=r"^(Area|Yr|SpawnBio|Recruit_0|mature_bio|dead\(B\):_\d+)$")
        numbers = wanted.apply(pd.to_numeric, errors="coerce")
        if numbers.filter(regex="^(Area|Yr|dead)").isna().any(axis=None) or not len(numbers):
            problem = "its TIME_SERIES is cut short, or is not numbers."
            raise InputError(problem, "Run Stock Synthesis to the end.", file=self.label)
        return numbers.assign(catch=numbers.filter(like="dead").sum(axis=1), **{ROW: table.index})

    @cached_property
    def females(self) -> pd.DataFrame:
        """The first growth pattern's biology in the first season, by age."""
        table = self._table("Biology_at_age", {"Seas", "Morph", "M", "Wt_Beg", "Mat*Fecund"})
        table = table[(table["Seas"] == "1") & (table["Morph"] == table["Morph"].iloc[0])]
        age = table["int_Age" if "int_Age" in table else "Age"].astype(int)
        return table[["M", "Wt_Beg", "Mat*Fecund"]].astype(float).set_index(age)

    @property
    def female_share(self) -> float:
        """The share of mature biomass that SpawnBio counts."""
        two_sexes = any("SX:2" in line for line in self.lines if line.startswith("Area"))
        return self.value(r"FracFemale\S*") or 0.5 if two_sexes else 1.0

    @property
    def in_eggs(self) -> bool:
        line = [self.value(r"Eggs/kg_inter\S*"), self.value(r"Eggs/kg_slope_wt\S*")]
        return line != [1, 0] and any(re.match(r"\s*\d+ +Eggs", each) for each in self.lines)

    def by_area(self) -> pd.DataFrame:
        """Spawners, catch (both t) and recruits (thousands at age 0), of all seasons and fleets."""
        rows = self.time_series.rename(
            columns={"Area": "area", "Yr": "year", "Recruit_0": "recruits"}
        )
        spawners = rows["SpawnBio"]
        if self.in_eggs:
            if "mature_bio" not in rows:
                remedy = (
                    "Rerun it with a version that reports mature_bio, or give a `biomass` table."
                )
                raise InputError("its spawners are eggs, not biomass.", remedy, file=self.label)
            # That column holds all areas together, so each area has its share of the eggs.
            spawning = rows[spawners > 0].groupby("year")
            spawners = spawners * rows["year"].map(
                spawning["mature_bio"].max() / spawning["SpawnBio"].sum()
            )
        sums = {"spawners": "max", "recruits": "sum", "catch": "sum", ROW: "first"}
        return rows.assign(spawners=spawners).groupby(["area", "year"], as_index=False).agg(sums)

    def spawner_errors(self) -> pd.Series:
        """By year, the log SD of the total."""
        found = (
            re.match(r"\s*S[SP]B_(\d{4}) +([\d.e+]+) +([\d.e+-]+)", line) for line in self.lines
        )
        cv = pd.Series(
            {int(m[1]): float(m[3]) / float(m[2]) for m in found if m and float(m[2])}, dtype=float
        )
        return np.sqrt(np.log1p(cv[cv > 0] ** 2))


def assemble(spec: Spec, folder: Path, ledger: Ledger) -> tuple[Spec, dict[str, pd.DataFrame]]:
    """`biomass` and `ages`, and the spec with the priors on catch that the reports imply."""
    assert spec.assessment and spec.assessment.ss3
    given = spec.assessment.ss3
    files = {"": given} if isinstance(given, str) else given
    lag = (
        spec.life_history.recruit_lag if "recruit_lag" in spec.life_history.model_fields_set else 1
    )
    reports = {stock: Report(folder / name, name, ledger) for stock, name in files.items()}
    parts = [_tables(report, stock, lag, spec, ledger) for stock, report in reports.items()]
    tables = {key: pd.concat([part[key] for part in parts], ignore_index=True) for key in parts[0]}
    shares = {report.female_share for report in reports.values()}
    if max(shares) > 1.5 * min(shares):
        problem = "some reports count both sexes as spawners, and some only females."
        raise InputError(
            problem, "Give the series in a `biomass` table, on one basis.", file=spec.label
        )
    usual, priors = Priors(), {}
    if spec.priors.catch_cost == usual.catch_cost and max(shares) < 1:
        mu, sigma = usual.catch_cost.arguments.values()
        priors["catch_cost"] = prior("LogNormal", round(mu + np.log(max(shares)), 3), sigma)
    early = all((report.value("Spawn_month") or 1) < 4 for report in reports.values())
    if spec.priors.catch_timing == usual.catch_timing and early:
        priors["catch_timing"] = prior("Beta", 1, 4)
        ledger.notice(
            "Spawners are counted early in the year, so the catch is expected to follow them."
        )
    life = {"recruit_lag": lag, "recruits_dated_by": "recruitment"}
    return spec.changed(life_history=life, priors=priors), tables


def _tables(
    report: Report, stock: str, lag: int, spec: Spec, ledger: Ledger
) -> dict[str, pd.DataFrame]:
    rows, biology, label = report.by_area(), report.females, report.label
    ledger.count("biomass", label, len(report.time_series))
    if lag not in biology.index:
        raise InputError(
            f"it has no fish of age {lag}.", "Lower life_history.recruit_lag.", file=label
        )
    if stock:
        sums = dict.fromkeys(["spawners", "recruits", "catch"], "sum") | {ROW: "first"}
        rows = rows.groupby("year", as_index=False).agg(sums).assign(stock=stock)
    else:
        rows = rows.assign(stock=[f"Area {area:g}" for area in rows.pop("area")])
    weight = biology.loc[lag, "Wt_Beg"] * np.exp(-biology["M"][:lag].sum())
    born = rows[["stock", "year", "recruits"]].assign(year=rows["year"] + lag)
    rows = rows.drop(columns="recruits").merge(born, how="left").astype({"year": int})
    rows["recruits"] *= weight
    rows[["spawners", "recruits"]] = rows[["spawners", "recruits"]].where(lambda masses: masses > 0)
    if rows["stock"].nunique() == 1 and len(errors := report.spawner_errors()):
        width = np.exp(_Z90 * rows["year"].map(errors))
        rows = rows.assign(
            spawners_low=rows["spawners"] / width, spawners_high=rows["spawners"] * width
        )
    rows[rows.columns.difference(["stock", "year", ROW])] *= KILOTONNES["t"] / KILOTONNES[spec.unit]

    basis = "mature females" if report.female_share < 1 else "all mature fish, as it has one sex"
    ledger.notice(
        f"{label}: masses are taken as tonnes. Spawners are {basis}"
        + (", from mature_bio since SpawnBio is eggs." if report.in_eggs else ", and not eggs.")
        + " Catch is the dead biomass of all fleets and seasons."
        + " Recruits are the thousands at age 0"
        f" times {weight:.3g} kg: a female's weight at age {lag}, times her survival to it."
    )
    if report.female_share < 1:
        ledger.warn(
            f"{label}: spawners, capacity and limits are of females only, and catch is of both"
            " sexes. Harvest rates are catch / (catch + female spawners), and so higher than"
            " exploitation rates."
        )
    mature = biology["Mat*Fecund"] / biology["Wt_Beg"].clip(lower=1e-12)
    ages = pd.DataFrame(
        {
            "age": biology.index,
            "weight": biology["Wt_Beg"],
            "maturity": mature / mature.max(),
            "mortality": biology["M"],
        }
    ).reset_index(drop=True)
    ages = ages.merge(rows[["stock"]].drop_duplicates(), "cross").assign(**{ROW: 0})
    return {"biomass": rows.assign(**{FILE: label}), "ages": ages.assign(**{FILE: label})}
