"""The error of a series in any of its usual forms, brought to a cv or to 90% limits.

With s the SD of the log of a value v, cv = sqrt(exp(s^2) - 1), and its limits are v exp(+-z s).
A standard error on the natural scale gives cv = se / v.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd

from strayfit.inputs.advice import Doubt
from strayfit.inputs.cells.delimited import is_number
from strayfit.inputs.cells.grid import Rows
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse, without_repeats
from strayfit.inputs.schema import ERRORS, SPREADS, TABLES, error_column, plain, split_header
from strayfit.inputs.tables.headers import Header
from strayfit.inputs.tables.units import is_measure
from strayfit.spec import Source
from strayfit.support.errors import InputError

USUAL_LEVEL = 0.9
_ICES_LEVEL = 0.95
_LARGEST_LOG_SD = 1.5
# The columns whose errors the models use.
WITH_ERRORS = {"index": ["index"], "biomass": ["spawners", "recruits"]}
_SD = r"se|sd|s_[ed]|std?_?(?:dev|err)?(?:or)?|standard_(?:error|deviation)|sigma|err(?:or)?"
_SD += r"|(?:erreur|ecart)_type"
_FORMS = {
    "cv": r"cv|c_v|rse|coef\w*?_(?:of_|de_)?var[a-z]*",
    "variance": r"var|variance",
    "se": _SD,
    "low": r"(?:low(?:er)?|lo|lwr|lc[il]|inf)(?:\d\d)?|l\d\d"
    r"|[qpx]?_?(?:2_5|0?_?025)|[qp]_?(?:0?_?05|5)",
    "high": r"(?:high(?:er)?|hi|upp?(?:er)?|upr|uc[il]|sup)(?:\d\d)?|u\d\d"
    r"|[qpx]?_?(?:97_5|0?_?975)|[qp]_?(?:0_)?95",
}
_FILLERS = re.compile(r"ci\d*|cl|conf\w*|limit|bound|of|pct|percent|80|9[059]|\d|estimate|est")
_LOGS = {"log", "ln"}


def words_of(title: str) -> str:
    """A title in plain words, parted where its case changes too, as in SpringCV."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", title)
    return plain(re.sub(r"(?i)\b(log|ln)(?=[a-z]{2})|(?<=sd|se)(log)\b", r" \1\2 ", parted))


def error_in(title: str, others: Iterable[str] = ()) -> tuple[str, str] | None:
    """The form of error that a title names, and its other words run together. Where it runs into
    one of the `others`, as in ssbcv, it is parted there."""
    whole = plain(title).replace("_", "")
    names = {split_header(other)[0].replace("_", "") for other in [*others, "ssb"]}
    names -= {whole}
    parted = [f"{n} {whole.removeprefix(n)}" for n in names if len(n) > 2 and whole.startswith(n)]
    return next(filter(None, map(_error_in, [title, *sorted(parted)])), None)


def _error_in(title: str) -> tuple[str, str] | None:
    for form, pattern in _FORMS.items():
        if found := re.fullmatch(rf"(?:(.*?)_)??(?:{pattern})\d?(?:_(.*))?", words_of(title)):
            words = f"{found[1] or ''}_{found[2] or ''}".split("_")
            if _LOGS & set(words) and form in {"se", "variance"}:
                form = f"log_{form}"
            unit = plain(split_header(title)[1]).split("_") * is_measure(split_header(title)[1])
            rest = (w for w in words if w not in {*_LOGS, *unit} and not _FILLERS.fullmatch(w))
            return form, "".join(rest)
    return None


def with_error_columns(header: Header, head: Rows, source: Source) -> Header:
    """Also read an error that names its column, follows it, or can be of no other."""
    subjects = [name for name in WITH_ERRORS.get(header.table, []) if name in header.positions]
    if header.wide or not subjects:
        return header
    positions = dict(header.positions)
    given = {s for s in subjects if any(error_column(s, form) in positions for form in SPREADS)}
    for at in header.unread_positions(source):
        found = error_in(header.cells[at], header.cells)
        numbers = any(len(row) > at and is_number(row[at].strip()) for row in head[header.row :])
        if found and numbers and (subject := subject_of(at, header)) in set(subjects) - given:
            positions.setdefault(error_column(subject, found[0]), at)
    return replace(header, positions=positions)


def subject_of(at: int, header: Header) -> str:
    """Our column that the error in this position is of; '' if none is, and '?' if unclear."""
    rest = (error_in(header.cells[at], header.cells) or ("", ""))[1]
    read = {name: i for name, i in header.positions.items() if name in WITH_ERRORS[header.table]}
    if rest:
        for column in (c for c in TABLES[header.table] if c.name in read):
            title = split_header(header.cells[read[column.name]])[0]
            names = {name.replace("_", "") for name in [*column.headers, title, *title.split("_")]}
            if rest in names or any(len(rest) > 2 and name.startswith(rest) for name in names):
                return column.name
        plainly = (cell for cell in header.cells if not error_in(cell, header.cells))
        others = (plain(cell).replace("_", "") for cell in plainly)
        return "" if any(rest in other for other in others) else "?"
    if header.table == "index":
        return "index"
    left = next((i for i in reversed(range(at)) if not error_in(header.cells[i])), None)
    before = next((name for name, i in header.positions.items() if i == left), "")
    return before if before in read or not before else "?"


def wide_errors(titles: dict[int, str]) -> dict[int, tuple[int, str]]:
    """Among a wide table's columns, those that are errors: each one's subject and form. SE and
    Lower are names of places too, so they must follow a column's name, or come again and again."""
    found = {
        at: error for at, title in titles.items() if (error := error_in(title, titles.values()))
    }
    names = {at: split_header(t)[0].replace("_", "") for at, t in titles.items() if at not in found}
    errors = {}
    for at, (form, rest) in found.items():
        named = [i for i, name in names.items() if rest and name.startswith(rest)]
        named = [i for i in named if names[i] == rest] or named
        leads = words_of(titles[at]).replace("_", "").startswith(rest)
        surely = form not in {"se", "low", "high"} or list(found.values()).count((form, "")) > 1
        before = [i for i in names if i < at]
        if len(named) == 1 and (leads or form in SPREADS):
            errors[at] = named[0], form
        elif surely and before:
            # As many as there are series go with them in order, wherever they stand.
            alike = [i for i in found if found[i][0] == form]
            in_order = len(alike) == len(names)
            errors[at] = list(names)[alike.index(at)] if in_order else before[-1], form
    return errors


def scale_doubts(
    key: str, table: pd.DataFrame, titles: dict[str, str], source: Source, label: str
) -> list[Doubt]:
    """A small standard error or variance may be of a value, or of its log."""
    doubts = []
    for subject in [] if source.errors else WITH_ERRORS.get(key, []):
        for form, power in (("se", 1), ("variance", 0.5)):
            name = error_column(subject, form)
            if name not in table or name in {*source.columns, source.value}:
                continue
            rows = table.reindex(columns=[subject, name, error_column(subject, "cv")])
            values, spread, cv = (rows.iloc[:, i] for i in range(3))
            spread = spread**power
            if cv.notna().any() or not spread.max() < _LARGEST_LOG_SD or 0.5 < values.median() < 2:
                continue
            title = titles.get(name, form)
            likely = 0.02 < (spread / values).median() < 1
            first, second = ("natural", "log") if likely else ("log", "natural")
            why = f"this seems to be on the {first} scale, and not the {second}, of the {subject}."
            if_so, if_not = {"errors": first}, {"errors": second}
            doubts.append(Doubt(key, source, label, title, why, if_so, if_not))
    return doubts


def as_logged(cells: pd.DataFrame, titles: dict[str, str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """With standard errors and variances under the names of those of a log."""
    names = {
        error_column(subject, form): logged
        for subjects in WITH_ERRORS.values()
        for subject in subjects
        for form in ("se", "variance")
        if (logged := error_column(subject, f"log_{form}")) not in cells
    }
    return cells.rename(columns=names), {names.get(n, n): title for n, title in titles.items()}


def natural_errors(subject: str) -> dict[str, int]:
    """The columns that are in the subject's own unit, and to what power."""
    forms = {"se": 1, "variance": 2} | ({"low": 1, "high": 1} if subject == "index" else {})
    return {error_column(subject, form): power for form, power in forms.items()}


def _level(low: str, high: str) -> float | None:
    """What the titles of two limits say of their level: 95 in both, or 2.5 and 97.5."""
    shares = []
    for title in (low, high):
        digits = re.findall(r"(?<![\d.])(?:0\.)?(\d\d?[._]?5?)(?![\d\s]*(?:t\b|\d))", title)
        shares.append(re.sub(r"\D", "", digits[-1]) if digits else "")
    if shares[1] in {"975", "995"} or (
        shares[1] in {"90", "95"} and shares[0] not in ("", shares[1])
    ):
        return round(2 * float(f"0.{shares[1]}") - 1, 3)
    if stated := next((s for s in shares if s in {"50", "68", "80", "90", "95", "99"}), None):
        return float(stated) / 100
    return _ICES_LEVEL if re.match(r"low_?(ssb|stock|recruitment)", plain(low)) else None


def _z(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def with_usual_limits(
    key: str, table: pd.DataFrame, titles: dict[str, str], source: Source, ledger: Ledger
) -> pd.DataFrame:
    """An assessment's limits are drawn in or out to 90%. A survey's become its standard error."""
    for name in WITH_ERRORS.get(key, []):
        low, high = error_column(name, "low"), error_column(name, "high")
        if low not in table and high not in table:
            continue
        file, title = table[FILE].iloc[0], titles.get(low, titles.get(high, "each limit"))
        stated = source.limits or _level(titles.get(low, ""), titles.get(high, ""))
        level = stated or USUAL_LEVEL
        if key == "index":
            table = _limits_as_errors(table, _z(level))
            ledger.notice(
                f"{file}: the index's errors come from its limits, taken as {level:.0%}."
                + " If they are not, set `limits` for this file, as in limits = 0.95."
                * (not stated)
            )
        elif name in table:
            if {low, high} <= set(table) and (
                lone := table[low].isna() & table[high].notna()
            ).any():
                table.loc[lone, low] = table[name] ** 2 / table[high]
                reason = f"no lower limit of {name} above 0, so its error is taken from the upper"
                ledger.flag(key, table[lone], reason)
            if level != USUAL_LEVEL:
                for side in table.columns.intersection([low, high]):
                    ratio = table[side] / table[name]
                    table[side] = table[name] * ratio ** (_z(USUAL_LEVEL) / _z(level))
                ledger.notice(
                    f"{file}: '{title}' and its pair are taken as {level:.0%} limits and converted"
                    " to 90%. If they are not, set `limits` for this file."
                )
    return table


def _limits_as_errors(table: pd.DataFrame, z: float) -> pd.DataFrame:
    """Limits that lie evenly about the index are on its own scale, and others on its log's."""
    rows = table.reindex(columns=["index", "low", "high", "se", "log_se"])
    value, low, high = rows["index"], rows["low"], rows["high"]
    outside = (low > value) | (high < value) | (low > high)
    refuse(table, outside, "index", "this lies outside its limits.", "Check the three values.")
    if high.isna().all() and low.notna().any():
        problem, remedy = "only one limit is given.", "Give both, or list it under `ignore`."
        refuse(table, low.notna(), "low", problem, remedy)
    off_middle = ((low + high) / (2 * value) - 1).abs().median()
    off_log_middle = (np.sqrt(low * high) / value - 1).abs().median()
    if off_middle < off_log_middle or low.isna().all():
        table = table.assign(se=rows["se"].fillna((high - value) / z))
    else:
        log_se = (np.log(high / low) / (2 * z)).fillna(np.log(high / value) / z)
        table = table.assign(log_se=rows["log_se"].fillna(log_se))
    return table.drop(columns=["low", "high"], errors="ignore")


def with_cv(table: pd.DataFrame, subject: str) -> pd.DataFrame:
    """A standard error or variance, of the subject or of its log, as a cv."""
    names = [error_column(subject, form) for form in SPREADS]
    if not table.columns.intersection(names).size:
        return table
    rows = table.reindex(columns=[subject, *names]).set_axis(["value", *SPREADS], axis="columns")
    log_variance = rows["log_variance"].fillna(rows["log_se"] ** 2).clip(upper=100)
    se = rows["se"].fillna(np.sqrt(rows["variance"]))
    cv = rows["cv"].fillna(np.sqrt(np.expm1(log_variance))).fillna(se / rows["value"])
    return table.drop(columns=names, errors="ignore").assign(**{error_column(subject, "cv"): cv})


def with_limits(table: pd.DataFrame, subject: str, largest_cv: float) -> pd.DataFrame:
    """Where an assessment gives its errors in another form, the 90% limits that they imply."""
    table, name = with_cv(table, subject), error_column(subject, "cv")
    if name not in table:
        return table
    problem = f"this error is {{{name}:g}} times the {subject}."
    remedy = f"Give a cv as a fraction, and a standard error in the unit of the {subject}."
    refuse(table, table[name] > largest_cv, name, problem, remedy)
    factor = np.exp(_z(USUAL_LEVEL) * np.sqrt(np.log1p(table[name] ** 2)))
    for form, limit in (("low", table[subject] / factor), ("high", table[subject] * factor)):
        side = error_column(subject, form)
        table = table.assign(**{side: table.get(side, limit).fillna(limit)})
    return table.drop(columns=name)


def joined_to_index(frame: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """With the errors from files that hold no index put on the index's own rows."""
    keys = ["survey", "stock", "year"]
    apart = ~frame[FILE].isin(set(frame.loc[frame["index"].notna(), FILE]))
    forms = list(frame.columns.intersection(ERRORS))
    apart &= frame[forms].notna().any(axis=1)
    if not apart.any():
        return frame
    if apart.all():
        remedy = "Name the file of the index too, in a list with this one."
        raise InputError("this has errors and no index.", remedy, file=frame[FILE].iloc[0])
    errors = without_repeats("index", frame[apart], keys, ledger).set_index(keys)
    frame = frame[~apart].set_index(keys)
    unmatched = ~errors.index.isin(frame.index)
    surveys = frame.index.droplevel("year")
    problem = "the index has no survey '{survey}' of {stock}, whose errors these are."
    strange = ~errors.index.droplevel("year").isin(surveys)
    refuse(errors.reset_index(), strange, "survey", problem, "Name them alike in both files.")
    ledger.flag("index", errors.loc[unmatched, [FILE, ROW]], "an error with no index", "set aside")
    found = errors[forms].reindex(frame.index)
    filled = {name: np.where(frame[name].isna(), found[name], frame[name]) for name in forms}
    return frame.assign(**filled).reset_index()
