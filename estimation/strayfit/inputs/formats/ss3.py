"""Stock Synthesis's Report.sso, from version 3.24 on. Its masses are taken to be tonnes."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.dataset import KILOTONNES
from strayfit.inputs.cells.files import read_bytes
from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.inputs.tables.units import IN_KILOTONNES
from strayfit.spec import Spec
from strayfit.spec.priors import Priors, prior
from strayfit.spec.sources import Assessment
from strayfit.support.errors import InputError

_Z90 = 1.6448536269514722


class Report:
    def __init__(self, path: Path, label: str, ledger: Ledger) -> None:
        self.label = label
        self.lines = read_bytes(path, label, ledger).decode("latin-1").splitlines()

    def _table(self, title: str, columns: set[str], within: int = 3) -> pd.DataFrame | None:
        """The table under a title, by line number. The list of contents has the title too."""
        for start in (n for n, line in enumerate(self.lines) if line.startswith(title)):
            for top in range(start + 1, min(start + 1 + within, len(self.lines))):
                if columns <= set(names := self.lines[top].split()):
                    rows = {}
                    for number, line in enumerate(self.lines[top + 1 :], top + 2):
                        if re.match(r"S/Rcurve|Virg|Init", line):
                            continue
                        if not re.match(r"\s*\d", line):
                            break
                        rows[number] = dict(zip(names, line.split(), strict=False))
                    if rows:
                        return pd.DataFrame.from_dict(rows, orient="index")
        return None

    def value(self, pattern: str) -> float | None:
        """The number after the first line that starts so, with or without a parameter's number."""
        start = re.compile(rf"\s*(?:\d+ +)?{pattern}:? +([-+\d.eE]+)(?:\s|$)")
        return next((float(m[1]) for m in map(start.match, self.lines) if m), None)

    @cached_property
    def time_series(self) -> pd.DataFrame:
        table = self._table("TIME_SERIES", {"Area", "Yr", "Era", "SpawnBio", "Recruit_0"})
        if table is None:
            remedy = "Give the Report.sso of a finished run."
            raise InputError("there is no TIME_SERIES table.", remedy, file=self.label)
        # Outside its season, a value is written as "_".
        table = table[table["Era"] == "TIME"].drop(columns="Era").replace("_", "nan")
        wanted = table.filter(
            regex=r"^(Area|Yr|Seas|SpawnBio|Recruit_0|mature_bio|dead\(B\):_\d+)$"
        )
        numbers = wanted.apply(pd.to_numeric, errors="coerce")
        if numbers.filter(regex="^(Area|Yr|dead)").isna().any(axis=None) or not len(numbers):
            problem = "its TIME_SERIES is cut short, or is not numbers."
            raise InputError(problem, "Run Stock Synthesis to the end.", file=self.label)
        return numbers.assign(catch=numbers.filter(like="dead").sum(axis=1), **{ROW: table.index})

    @cached_property
    def females(self) -> pd.DataFrame | None:
        """The first growth pattern's biology in the first season, by age, and of the middle
        platoon if it has several. A brief report has none."""
        table = self._table("Biology_at_age", {"Seas", "Morph", "M", "Wt_Beg", "Mat*Fecund"})
        if table is None:
            return None
        table = table[table["Seas"] == "1"]
        platoons = table["SubMorph"].nunique() if "SubMorph" in table else self.value("N_platoons")
        table = table[table["Morph"] == table["Morph"].unique()[int(platoons or 1) // 2]]
        age = table["int_Age" if "int_Age" in table else "Age"].astype(int)
        mature = next((c for c in ("Mat_F_wtatage", "Mat_Bio") if c in table), "Mat*Fecund")
        # Where SpawnBio is taken as it stands, its own maturity goes with it.
        mature = mature if self.in_eggs else "Mat*Fecund"
        rows = table[["M", "Wt_Beg"]].assign(mature=table[mature]).astype(float).set_index(age)
        return rows.assign(
            maturity=(share := rows.pop("mature") / rows["Wt_Beg"].clip(lower=1e-12)) / share.max()
        )

    def female_share(self, females_only: bool | None) -> float:
        """The share of mature biomass that SpawnBio counts."""
        if self.two_sexes if females_only is None else females_only:
            return self.value(r"FracFemale\S*") or 0.5
        return 1.0

    @property
    def two_sexes(self) -> bool:
        listed = any("SX:2" in line for line in self.lines if line.startswith("Area"))
        return listed or self.value("N_sexes") == 2

    @property
    def own_fecundity(self) -> str:
        """The option, if any, under which SpawnBio is in the unit of a table that the user gave."""
        if self.value(r"Empirical_wt_at_age\(0,1\)"):
            return "empirical weights at age"
        return {4: "fecundity at age", 5: "empirical weights at age"}.get(
            int(self.value("Maturity") or 0), ""
        )

    @property
    def in_eggs(self) -> bool:
        """Three of the five forms of fecundity can be just the fish's weight."""
        pairs = {
            (r"Eggs/kg_inter\S*", r"Eggs/kg_slope_wt\S*"): [1, 0],
            (r"Eggs_scalar\S*", r"Eggs_exp_wt\S*"): [1, 1],
            (r"Eggs_intercept\S*", r"Eggs_slope_[wW]t\S*"): [0, 1],
        }
        weight = any(list(map(self.value, names)) == own for names, own in pairs.items())
        given = any(re.match(r"\s*\d+ +Eggs", each) for each in self.lines)
        return given and not (weight or self.own_fecundity)

    @property
    def settlement_age(self) -> int:
        """Recruit_0 stands in the year in which the fish settle, at this age."""
        table = self._table("RECRUITMENT_DIST", {"Settle#", "Age"})
        if len(ages := set() if table is None else set(table["Age"].astype(float))) > 1:
            remedy = "Give the series in a `biomass` table."
            raise InputError("its recruits settle at several ages.", remedy, file=self.label)
        return int(max(ages, default=0))

    @property
    def spawns_early(self) -> bool:
        if month := self.value("Spawn_month"):
            return month < 4
        rows = self.time_series
        return "Seas" not in rows or rows.loc[rows["SpawnBio"] > 0, "Seas"].max() == 1

    def _mature_biomass(self) -> pd.Series:
        """Of all areas, by year. Older versions give it only beside the recruitment curve."""
        rows = self.time_series
        if "mature_bio" in rows:
            return rows[rows["SpawnBio"] > 0].groupby("Yr")["mature_bio"].max()
        table = self._table("SPAWN_RECRUIT", {"SpawnBio", "mature_bio"}, within=40)
        if table is None:
            remedy = "Rerun it with a version that reports mature_bio, or give a `biomass` table."
            raise InputError("its spawners are eggs, not biomass.", remedy, file=self.label)
        mature = pd.to_numeric(table["mature_bio"], errors="coerce")
        return mature.groupby(table.iloc[:, 0].astype(int)).first()

    def by_area(self) -> pd.DataFrame:
        """Spawners, catch (both t) and recruits (thousands), of all seasons and fleets."""
        names = {"Area": "area", "Yr": "year", "Recruit_0": "recruits"}
        rows = self.time_series.rename(columns=names)
        spawners = rows["SpawnBio"]
        if self.in_eggs:  # each area has its share of the eggs
            eggs = rows[spawners > 0].groupby("year")["SpawnBio"].sum()
            spawners = spawners * rows["year"].map(self._mature_biomass() / eggs)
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
    weighed = all(report.females is not None for report in reports.values())
    parts = [
        _tables(report, stock, lag, weighed, spec, ledger) for stock, report in reports.items()
    ]
    tables = {key: pd.concat([part[key] for part in parts], ignore_index=True) for key in parts[0]}
    shares = {report.female_share(spec.assessment.females_only) for report in reports.values()}
    if max(shares) > 1.5 * min(shares):
        problem = "some reports count both sexes as spawners, and some only females."
        raise InputError(
            problem, "Give the series in a `biomass` table, on one basis.", file=spec.label
        )
    usual, priors = Priors(), {}
    if spec.priors.catch_cost == usual.catch_cost and max(shares) < 1:
        mu, sigma = usual.catch_cost.arguments.values()
        priors["catch_cost"] = prior("LogNormal", round(mu + np.log(max(shares)), 3), sigma)
    early = all(report.spawns_early for report in reports.values())
    if spec.priors.catch_timing == usual.catch_timing and early:
        priors["catch_timing"] = prior("Beta", 1, 4)
        ledger.notice(
            "Spawners are counted early in the year, so the catch is expected to follow them."
        )
    life = {"recruit_lag": lag, "recruits_dated_by": "recruitment"}
    life |= {} if weighed else {"recruit_unit": "thousands"}
    return spec.changed(life_history=life, priors=priors), tables


def _tables(
    report: Report, stock: str, lag: int, weighed: bool, spec: Spec, ledger: Ledger
) -> dict[str, pd.DataFrame]:
    """Unless every report has weights at age, and so is `weighed`, recruits stay numbers."""
    assert spec.assessment
    rows, label, settled = report.by_area(), report.label, report.settlement_age
    biology = report.females if weighed else None
    ledger.count("biomass", label, len(report.time_series))
    if lag < settled or (biology is not None and lag not in biology.index):
        remedy = f"{'Raise' if lag < settled else 'Lower'} life_history.recruit_lag."
        raise InputError(f"it has no fish of age {lag}.", remedy, file=label)
    if stock:
        sums = dict.fromkeys(["spawners", "recruits", "catch"], "sum") | {ROW: "first"}
        rows = rows.groupby("year", as_index=False).agg(sums).assign(stock=stock)
    else:
        rows = rows.assign(stock=[f"Area {area:g}" for area in rows.pop("area")])
    born = rows[["stock", "year", "recruits"]].assign(year=rows["year"] + lag - settled)
    rows = rows.drop(columns="recruits").merge(born, how="left").astype({"year": int})
    rows[["spawners", "recruits"]] = rows[["spawners", "recruits"]].where(lambda masses: masses > 0)
    if rows["stock"].nunique() == 1 and len(errors := report.spawner_errors()):
        width = np.exp(_Z90 * rows["year"].map(errors))
        rows = rows.assign(
            spawners_low=rows["spawners"] / width, spawners_high=rows["spawners"] * width
        )
    factor = IN_KILOTONNES[spec.assessment.unit or "t"] / KILOTONNES[spec.unit]
    rows[rows.columns.difference(["stock", "year", "recruits", ROW])] *= factor
    recruits = f"Recruits are the thousands at age {settled}"
    if biology is None:
        recruits += ", and there are no `ages`: a brief report has no weights at age."
        _explain(report, recruits, spec.assessment, ledger)
        return {"biomass": rows.assign(**{FILE: label})}
    weight = biology.loc[lag, "Wt_Beg"] * np.exp(-biology["M"].loc[settled : lag - 1].sum())
    rows["recruits"] *= weight * factor
    recruits += f" times {weight:.3g} kg: a female's weight at age {lag}, times her survival to it."
    _explain(report, recruits, spec.assessment, ledger)
    ages = biology.rename(columns={"Wt_Beg": "weight", "M": "mortality"}).rename_axis("age")
    ages = ages.reset_index().merge(rows[["stock"]].drop_duplicates(), "cross").assign(**{ROW: 0})
    return {"biomass": rows.assign(**{FILE: label}), "ages": ages.assign(**{FILE: label})}


def _explain(report: Report, recruits: str, settings: Assessment, ledger: Ledger) -> None:
    label, females = report.label, report.female_share(settings.females_only) < 1
    source = ", from mature_bio since SpawnBio is eggs." if report.in_eggs else ", and not eggs."
    ledger.notice(
        f"{label}: masses are taken as {settings.unit or 'tonnes'}. Spawners are"
        f" {'mature females' if females else 'taken as mature fish of both sexes'}"
        f"{'.' if report.own_fecundity else source} Catch is the dead biomass of all fleets and"
        f" seasons. {recruits}"
    )
    if report.own_fecundity:
        ledger.warn(
            f"{label}: with {report.own_fecundity}, SpawnBio is in the unit of the model's own"
            " fecundity table. It is taken as biomass: if it is eggs, give a `biomass` table."
        )
    if females:
        ledger.warn(
            f"{label}: spawners, capacity and limits are of females only, and catch is of both"
            " sexes. Harvest rates are catch / (catch + female spawners), and so higher than"
            " exploitation rates."
        )
    elif settings.females_only is None:
        ledger.warn(
            f"{label}: a report of one sex does not say whether SpawnBio is of females only, as"
            " with Nsexes = -1. Set females_only, true or false, under [assessment]."
        )
