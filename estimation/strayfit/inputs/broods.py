"""From a brood table or a run reconstruction to each brood's recruits, and their ages at return.

Whatever the file gives becomes fish by brood year and age class. Recruits are its sums by brood,
and a year's run its sums by brood year + age.
"""

import re

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, Ledger, refuse
from strayfit.inputs.schema import plain
from strayfit.inputs.tables.by_age import BY_BROOD, NO_LOG, AgeClass, age_classes
from strayfit.spec import Spec
from strayfit.support.errors import InputError, spans, suggest
from strayfit.support.records import listing

# A brood is whole if the ages that it lacks usually hold less than this share.
NEGLIGIBLE = 0.001
# In a file that writes no zeros, a blank is one at an age that usually holds less than this.
_RARE = 0.05
_AGREEMENT = 0.02
_BY_RETURN = re.compile(r"return|run|calendar")
_BORN, _RETURNED = "born", "returned"
_TOTALS = ["spawners", "catch", "recruits", "returns"]
Shares = dict[str, pd.Series]


def dated(part: pd.DataFrame, spec: Spec, ledger: Ledger) -> pd.DataFrame:
    """One file, with its fish by age named as born in the row's year, or as returned in it."""
    classes, file = age_classes(part.columns), part[FILE].iloc[0]
    read = ledger.columns.query("table == 'biomass' and file == @file and column == 'year'")
    year = plain(" ".join(read["header"]))
    if BY_BROOD.search(year) and "returns" in part:  # a brood's total return is its recruits
        part = with_columns(part, recruits=part["returns"]).drop(columns="returns")
    if not classes:
        if spec.life_history.spawns_once and not BY_BROOD.search(year):
            _question_totals(part, year, spec, ledger)
        return part
    by_subject = {
        subject: part[[c.name for c in classes if c.subject == subject]]
        for subject in dict.fromkeys(c.subject for c in classes)
    }
    part = with_columns(
        part.drop(columns=[c.name for c in classes]), **dict.fromkeys(_TOTALS, np.nan)
    )
    for name in {"spawners", "catch"} & set(by_subject):
        part[name] = part[name].fillna(by_subject[name].sum(axis=1, skipna=False))
        ledger.notice(f"{file}: {name} is the sum over ages.")
    refuse(part, part["spawners"] == 0, "spawners", "no fish spawned in {year:.0f}.", NO_LOG)

    subject = next((s for s in ("listed", "recruits", "fish", "share") if s in by_subject), "")
    fish = by_subject[subject] if subject else pd.concat(by_subject.values(), axis=1)
    dating = _dating(part, fish, subject, year, spec)
    if dating != _BORN and not spec.life_history.spawns_once:
        if subject in {"listed", "recruits"}:
            part["recruits"] = part["recruits"].fillna(fish.sum(axis=1, skipna=False))
        elif subject:
            ledger.notice(f"{file}: the columns by age are not used.")
        return part
    if not dating:
        remedy = "Head the years 'brood year' or 'return year'."
        problem = "the fish by age may be those born in each year, or those that returned in it."
        raise InputError(problem, remedy, file=file, column=read["header"].iloc[0])
    if subject == "share" or (not subject and len(by_subject) == 1) or _are_shares(fish):
        total = part["recruits"] if dating == _BORN else _run(part)
        fish = fish.mul(total / fish.sum(axis=1), axis=0)
    own = age_classes(fish.columns)
    ages = listing(dict.fromkeys(f"'{c.title}' {c.age}" for c in own), 6)
    by = "brood year" if dating == _BORN else "year of return"
    ledger.notice(f"{file}: fish by age are read by {by}, with total ages of {ages}.")
    names = [c._replace(subject=dating, title=f"{c.subject} {c.title}").name for c in own]
    return part.join(fish.set_axis(names, axis=1))


def _question_totals(part: pd.DataFrame, year: str, spec: Spec, ledger: Ledger) -> None:
    """Unless the years are headed as broods', recruits may be runs and returns may be broods."""
    rows, file = with_columns(part, **dict.fromkeys(_TOTALS, np.nan)), part[FILE].iloc[0]
    read = ledger.columns.query("table == 'biomass' and file == @file")
    headers = dict(zip(read["column"], read["header"], strict=True))

    def is_the_run(name: str) -> bool:
        misfit = (rows["spawners"] + rows["catch"]) / rows[name] - 1
        return bool(_BY_RETURN.search(year) or misfit.abs().median() < _AGREEMENT)

    if "recruits" in part and "recruits_dated_by" not in spec.life_history.model_fields_set:
        known = rows.dropna(subset="spawners").groupby("year")["recruits"].count() > 0
        start_late = len(known) > 2 and not known.iloc[:2].any() and known.iloc[-1]
        name = "recruits" if is_the_run("recruits") or start_late else ""
    elif "returns" in part and "recruits" not in part:
        name = "" if is_the_run("returns") or "run" in plain(headers["returns"]) else "returns"
    else:
        name = ""
    if name:
        raise InputError(
            "these may be the fish born in each year, or those that returned in it.",
            "If born, head the years 'brood year'. If returned, head this column 'total run'.",
            file=file,
            column=headers[name],
        )


def _run(rows: pd.DataFrame) -> pd.Series:
    return rows["returns"].fillna(rows["spawners"] + rows["catch"])


def _are_shares(fish: pd.DataFrame) -> bool:
    sums = fish.dropna().sum(axis=1)
    return len(sums) > 2 and sums.max() < (1 + 2 * _AGREEMENT) * sums.min()


def _dating(part: pd.DataFrame, fish: pd.DataFrame, subject: str, year: str, spec: Spec) -> str:
    """By the first sign that tells, or empty if none does."""
    life = spec.life_history

    def adds_up_to(total: pd.Series) -> bool:
        return bool((fish.sum(axis=1) / total - 1).abs().median() < _AGREEMENT)

    told = life.recruits_dated_by if "recruits_dated_by" in life.model_fields_set else None
    signs = [
        (not subject, _RETURNED),
        (BY_BROOD.search(year), _BORN),
        (_BY_RETURN.search(year), _RETURNED),
        (adds_up_to(part["spawners"] + part["catch"]), _RETURNED),
        (told == "birth", _BORN),
        (told == "recruitment", _RETURNED),
        (life.spawns_once and subject in {"listed", "recruits"}, _BORN),
        (life.spawns_once and adds_up_to(part["recruits"]), _BORN),
    ]
    return next((dating for sign, dating in signs if sign), "")


def with_recruits(
    table: pd.DataFrame, lags: pd.Series, spec: Spec, ledger: Ledger
) -> tuple[pd.DataFrame, Shares]:
    """With the recruits of whole broods only, and each year's `returns`; and each stock's shares
    by age at return. `lags` has the `stocks` table's."""
    classes = age_classes(table.columns)
    if not (classes or "finished" in table or spec.life_history.spawns_once):
        return table, {}
    table, shares = with_columns(table, **dict.fromkeys([*_TOTALS, "finished"], np.nan)), {}
    stated = _stated_shares(lags, spec) if spec.life_history.spawns_once else {}
    unfinished: dict[str, list[str]] = {}
    for stock, own in table.groupby("stock", sort=False):
        rows = own.set_index(own["year"].astype(int))
        rows = rows.reindex(range(rows.index.min(), rows.index.max() + 1))
        born = _counted(rows, classes)
        if born is not None and spec.life_history.age_at_return:
            ledger.warn("Where the table gives fish by age, age_at_return is not used.")
        if born is None and stock in stated:
            born = _shared_out(rows, stated[str(stock)], ledger)
        recruits, returns = rows["recruits"], rows["returns"]
        if born is not None:
            whole = _total(born, spec.last_year)
            _compare_totals(rows, whole, ledger)
            never_aged = born.isna().all(axis=1) & (recruits > 0)
            recruits = recruits.fillna(whole).where(whole.notna() | never_aged)
            returns = returns.fillna(_total(_moved(born, 1)))
            shares[str(stock)] = _usual_shares(born, whole, stated.get(str(stock)))
        recruits = recruits.mask(rows["finished"] == 0)
        begun = rows["recruits"].gt(0) | (born is not None and born.gt(0).any(axis=1))
        if (lost := begun & recruits.isna() & rows["spawners"].notna()).any():
            unfinished.setdefault(spans(rows.index[lost], most=6), []).append(str(stock))
        table.loc[own.index, "recruits"] = recruits[own["year"].astype(int)].to_numpy()
        table.loc[own.index, "returns"] = returns[own["year"].astype(int)].to_numpy()
    for years, stocks in unfinished.items():
        ledger.notice(
            f"The broods of {years} in {listing(stocks)} are unfinished or lack an age, so their"
            " recruits are unknown."
        )
    refuse(table, table["recruits"] == 0, "recruits", "the brood of {year:.0f} has none.", NO_LOG)
    limits = table.filter(regex="^recruits_(?!age)").columns
    table.loc[table["recruits"].isna(), limits] = np.nan
    return table.drop(columns=[c.name for c in classes]), shares


def _stated_shares(lags: pd.Series, spec: Spec) -> Shares:
    """From `age_at_return`, or else all at the one age that a `recruit_lag` gives."""
    life, stocks = spec.life_history, list(lags.index)
    if "recruit_lag" in life.model_fields_set:
        lags = lags.fillna(life.recruit_lag)
    shares = {stock: pd.Series({int(lag): 1.0}) for stock, lag in lags.dropna().items()}
    given = life.age_at_return or {}
    for stock, own in given.items() if _is_by_stock(given) else [(s, given) for s in stocks]:
        if stock not in stocks:
            problem = f"life_history.age_at_return: '{stock}' is not a stock."
            raise InputError(problem, suggest(str(stock), stocks), file=spec.label)
        if own:
            shares[stock] = pd.Series(own).pipe(lambda each: each[each > 0] / each.sum())
    return shares


def _is_by_stock(given: dict) -> bool:
    return any(isinstance(own, dict) for own in given.values())


def _by_age(rows: pd.DataFrame, classes: list[AgeClass], dating: str) -> pd.DataFrame:
    """A column for each age class that has fish, headed by its total age."""
    own = [c for c in classes if c.subject == dating and rows[c.name].gt(0).any()]
    return rows[[c.name for c in own]].set_axis([c.age for c in own], axis=1)


def _moved(fish: pd.DataFrame, sign: int) -> pd.DataFrame:
    """From brood years to years of return, or with a `sign` of -1 back."""
    return pd.concat([own.shift(sign * age) for age, own in fish.items()], axis=1)


def _return_years(born: pd.DataFrame) -> np.ndarray:
    return born.index.to_numpy()[:, None] + born.columns.to_numpy()


def _last_seen(born: pd.DataFrame) -> int:
    return int(_return_years(born)[born.gt(0)].max(initial=0))


def _counted(rows: pd.DataFrame, classes: list[AgeClass]) -> pd.DataFrame | None:
    """A stock's fish by brood year and age class, if the table has them."""
    born, returned = (_by_age(rows, classes, dating) for dating in (_BORN, _RETURNED))
    if born.empty and returned.empty:
        return None
    born = _moved(returned, -1) if born.empty else born
    years = _return_years(born)
    if not born.eq(0).any(axis=None):
        sampled = np.isin(years, years[born.notna()])
        born = born.mask(born.isna() & sampled & (_weights(born) < _RARE), 0.0)
    # A spreadsheet's formulas show 0 for the years to come.
    return born.mask(years > max(_last_seen(born), rows["spawners"].last_valid_index() or 0))


def _shared_out(rows: pd.DataFrame, shares: pd.Series, ledger: Ledger) -> pd.DataFrame:
    """The same, from totals and the usual shares."""
    stock, file = rows["stock"].iloc[0], rows[FILE].iloc[0]

    def spread(totals: pd.Series) -> pd.DataFrame:
        return pd.DataFrame(np.outer(totals, shares), totals.index, shares.index)

    if rows["recruits"].isna().all():
        ledger.notice(f"{file}: recruits are the runs that each brood returned in.")
        if len(shares) > 1:
            ledger.warn(
                f"{file}: every run is taken to have the same ages, which evens out the broods and"
                " hides some of their density dependence. Give the runs by age if you can."
            )
        return _moved(spread(_run(rows)), -1)
    born, last = spread(rows["recruits"]), rows["spawners"].last_valid_index() or 0
    if last > rows["recruits"].last_valid_index():  # the table runs to the present
        return born.mask(_return_years(born) > last)
    per_spawner = (rows["recruits"] / rows["spawners"]).dropna()
    if len(per_spawner) > 2 and per_spawner.iloc[-1] < per_spawner.iloc[:-2].min() / 2:
        ledger.warn(
            f"{file}: {stock}'s brood of {last} has by far the fewest recruits per spawner. If it"
            " is unfinished, leave its recruits blank, and those of any other that is."
        )
    return born


def _weights(fish: pd.DataFrame) -> np.ndarray:
    """About what share each age class holds."""
    means = fish.mean().fillna(0).to_numpy()
    return means / max(means.sum(), np.finfo(float).tiny)


def _total(fish: pd.DataFrame, until: int | None = None) -> pd.Series:
    """Each row's, or NaN if it lacks ages that matter. None has returned after the year `until`."""
    lacking = fish.isna().to_numpy()
    if until is not None:
        lacking = lacking | ((_return_years(fish) > until) & fish.ne(0).to_numpy())
    return fish.sum(axis=1, min_count=1).where(lacking @ _weights(fish) < NEGLIGIBLE)


def _compare_totals(rows: pd.DataFrame, sums: pd.Series, ledger: Ledger) -> None:
    if (differs := (sums / rows["recruits"] - 1).abs() > 5 * _AGREEMENT).any():
        ledger.warn(
            f"{rows['stock'].iloc[0]}'s recruits are not the sum of their ages in the broods of"
            f" {spans(rows.index[differs], most=6)}. The totals are fitted."
        )


def _usual_shares(born: pd.DataFrame, whole: pd.Series, stated: pd.Series | None) -> pd.Series:
    """The mean over whole broods, without the ages that are negligible."""
    shares = born.fillna(0).div(whole, axis=0).mean().groupby(level=0).sum()
    shares = shares[shares >= NEGLIGIBLE]
    return stated if shares.empty and stated is not None else shares / shares.sum()
