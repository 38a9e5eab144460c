"""Stock names: aliases, and areas and sections that belong to a stock."""

import csv
import re
from difflib import get_close_matches
from functools import cache

import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.inputs.cells.files import MAX_STOCKS
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.inputs.schema import plain
from strayfit.support.errors import InputError
from strayfit.support.paths import DATA

_COLUMNS = {"name": "", "aliases": "", "areas": ""}
_NUMBERS = ("cutoff", "capacity", "area_km2")
_DEGREES = {"latitude": 90, "longitude": 360}
_SIGN = re.compile(r"[<>\u2264\u2265+]|^-(?=\d)|-$")
_UNKNOWN = re.compile(
    r"|(area_|location_|place_)?(unk|unkn|unknown|inconnue?|not_(known|given|recorded|reported|"
    r"available|specified)|un(specified|assigned|recorded|reported|determined)|no_(data|info|area)|"
    r"missing|none)(_area|_location|_place|_site)?"
)
# These are unknown places too, unless they have releases or a series of their own.
_ELSEWHERE = re.compile(
    r"(area_|location_|place_)?(others?|outside|elsewhere)(_area|_location|_place|_site)?"
)
# Numbered divisions differ from their neighbours by one character, and are no slips of them.
_NUMBERED = re.compile(r"\d|^[IVX]+[ ._]?[a-z]?$")
_PLACE = re.compile(r"(?:(section|sec)|area|sa)?_?(\d+)")


def _key(name: str) -> str:
    """One spelling for '07', 'SA 7' and '7', and for 'WCVI' and 'wcvi'."""
    if found := _PLACE.fullmatch(plain(re.sub(r"\.0$", "", name))):
        return f"{'section ' if found[1] else ''}{int(found[2])}"
    # A sign may be all that tells two places apart, as in <60N and >60N.
    return "".join(_SIGN.findall(name.strip())) + plain(name) or name


def _unnumbered(name: str) -> str:
    """'WCVI' from the '1. WCVI' and 'WCVI _j' of printed tables."""
    return re.sub(r"^\d+\.\s+|\s+_[jk]$", "", name)


def _undecorated(name: str) -> str:
    """'WCVI' from those, and from 'WCVI (SA 23)'."""
    return re.sub(r"\s*\(.*\)$", "", _unnumbered(name))


def is_unknown(name: str) -> bool:
    """Whether this is a word for a place that nobody knows."""
    return bool(_UNKNOWN.fullmatch(plain(name)) or _ELSEWHERE.fullmatch(plain(name)))


def _bracketed(name: str) -> str:
    return found[1] if (found := re.search(r"\((.*)\)$", name)) else ""


def _items(cell: str) -> list[str]:
    items = []
    for item in filter(None, map(str.strip, re.split(r"[;,|/]", cell))):
        if found := re.fullmatch(r"(\D*)(\d{1,4})\s*[-\u2013]\s*(\d{1,4})", item):
            items += [f"{found[1]}{n}" for n in range(int(found[2]), int(found[3]) + 1)]
        else:
            items.append(item)
    return items


@cache
def _usual_synonyms() -> list[set[str]]:
    with (DATA / "herring" / "stocks.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [set(map(_key, [r["stock"], r["name"], *_items(r["aliases"])])) for r in rows]


class StockNames:
    """Turns the names in any table into the analysis's stocks."""

    def __init__(self, table: pd.DataFrame, ledger: Ledger) -> None:
        self._ledger, self._outside = ledger, set[str]()
        self._stock_of: dict[str, str] = {}
        self._areas = {_key(area) for cell in table.get("areas", []) for area in _items(cell)}
        self.table = table.assign(
            **{name: blank for name, blank in _COLUMNS.items() if name not in table},
            **{name: float("nan") for name in _NUMBERS if name not in table},
        )[
            [
                "stock",
                *_COLUMNS,
                *_NUMBERS,
                *table.columns.intersection([*_DEGREES, "recruit_lag"]),
                FILE,
                ROW,
            ]
        ]
        for name in table.columns.intersection(_DEGREES):
            problem = f"this is not a {name} in decimal degrees."
            refuse(table, table[name].abs() > _DEGREES[name], name, problem, "Write it as 49.25.")
        if len(table) > MAX_STOCKS:
            problem = f"{len(table):,} stocks, and the limit is {MAX_STOCKS}."
            raise InputError(problem, "Group them in a `stocks` table.", file=table[FILE].iloc[0])
        is_total = self.table["stock"].map(_key) == _key(TOTAL)
        refuse(self.table, is_total, "stock", "'{stock}' names the sum of stocks.", "Rename it.")
        for _, row in self.table.iterrows():
            names = [row["stock"], row["name"], *_items(row["aliases"]), *_items(row["areas"])]
            for name in filter(None, names):
                if self._stock_of.setdefault(_key(name), row["stock"]) != row["stock"]:
                    problem = f"'{name}' belongs to {self._stock_of[_key(name)]} already."
                    raise InputError(problem, "Give it to one stock.", file=row[FILE], row=row[ROW])

    @classmethod
    def found_in(cls, named: pd.DataFrame, ledger: Ledger, outside: list[str]) -> "StockNames":
        """The stocks of an analysis without a `stocks` table: each name's commonest spelling.

        `times`, if given, counts a spelling's rows. A row whose `own` is false names a place
        that has only recoveries.
        """
        named = named.assign(times=named.get("times", 1))
        times = named.groupby("stock", sort=False)["times"].sum()
        usual = times.groupby(_key, sort=False).idxmax()
        named = named.assign(stock=named["stock"].map(_key).map(usual)).drop_duplicates("stock")
        real = named["stock"].map(plain).str.fullmatch(_ELSEWHERE) & named.get("own", True)
        real |= ~named["stock"].map(is_unknown)
        named = named[real & ~named["stock"].map(_key).isin(map(_key, outside))]
        # A name keeps its brackets, unless another file gives the same stock with none.
        names = named["stock"].map(_unnumbered)
        stems, files = names.map(_undecorated).map(_key), named[FILE].astype(str)
        brackets = names.map(_bracketed).map(plain)
        spellings = brackets.groupby(stems).transform("nunique")
        apart = brackets.where(brackets != "").groupby(stems).transform("nunique") > 1
        apart |= brackets.groupby([stems, files]).transform("nunique") > 1
        names = names.where(apart | (spellings == 1), names.map(_undecorated))
        groups = _usual_synonyms()
        keys = names.map(lambda n: next((min(g) for g in groups if _key(n) in g), _key(n)))
        return cls(named.assign(stock=names)[~keys.duplicated()][["stock", FILE, ROW]], ledger)

    @property
    def stocks(self) -> list[str]:
        return list(self.table["stock"])

    def leave_out(self, places: list[str], spec: str) -> None:
        """These are real, and no stock's."""
        for place in places:
            if stock := self._stock_of.get(_key(place)):
                problem = f"tags.outside names '{place}', which belongs to {stock}."
                raise InputError(problem, "Remove it from one or the other.", file=spec)
        self._outside = set(map(_key, places))

    def area_of(self, name: str) -> str:
        """One spelling of a name that is a stock's area, or '' for any other."""
        return _key(name) if _key(name) in self._areas else ""

    def _refuse_merged_names(self, frame: pd.DataFrame, column: str) -> None:
        """Two names that reach one stock only by losing their different brackets."""
        stripped: dict[str, set[str]] = {}
        for name in frame[column].unique():
            stock, inside = self.find(name), _bracketed(name)
            if stock and inside and _key(name) not in self._stock_of and self.find(inside) != stock:
                stripped.setdefault(stock, set()).add(plain(inside))
                problem = (
                    f"'{{{column}}}' and a name with other brackets would both be read as {stock}."
                )
                remedy = (
                    "If they are one stock, list both as its `areas`. If not, add them as stocks."
                )
                refuse(
                    frame,
                    (frame[column] == name) & (len(stripped[stock]) > 1),
                    column,
                    problem,
                    remedy,
                )

    def find(self, name: str, section: str = "") -> str:
        """The stock that a name, area or section belongs to, or '' for none."""
        if _key(name) in self._outside:
            return ""
        keys = [_key(f"section {section}")] if section else []
        if not section or section != name or not any("section " in k for k in self._stock_of):
            keys += [_key(name), _key(_unnumbered(name)), _key(_undecorated(name))]
        elif section.isdigit():
            keys.append(str(int(section) // 10))  # a section's leading digits are its area
        for key in keys:
            if key in self._stock_of:
                return self._stock_of[key]
        same = next((group for group in _usual_synonyms() if keys[-1] in group), {keys[-1]})
        ours = [stock for stock in self.stocks if _key(_undecorated(stock)) in same]
        if len(ours) == 1 and not (_bracketed(name) and _bracketed(ours[0])):
            self._ledger.notice(f"'{name}' is read as another name for {ours[0]}.")
            return ours[0]
        return ""

    def resolve(
        self, table: str, frame: pd.DataFrame, column: str = "stock", *, outside: bool = False
    ) -> pd.DataFrame:
        """Replace names by stocks. With `outside`, rows for other places are set aside."""
        given = frame[column]
        self._refuse_merged_names(frame, column)
        if "section" in frame:
            pairs = list(zip(given, frame["section"].fillna(""), strict=True))
            found = {pair: self.find(*pair) for pair in set(pairs)}
            stocks = pd.Series([found[pair] for pair in pairs], index=frame.index, dtype=object)
        else:
            stocks = given.map({name: self.find(name) for name in given.unique()})
        unknown = sorted(given[stocks == ""].unique())
        for name in unknown:
            near = get_close_matches(_key(name), self._stock_of, n=1, cutoff=0.75)
            known = is_unknown(name) or _key(name) in self._outside
            signed = _SIGN.search(name.strip())
            misspelt = near and not (known or signed or _NUMBERED.search(name))
            if misspelt or not outside:
                hint = f"Did you mean '{self._stock_of[near[0]]}'? " if misspelt else ""
                remedy = f"{hint}Correct it, or add it to the `stocks` table as an alias or area."
                remedy += " If it is another place, list it under tags.outside." * outside
                problem = f"'{{{column}}}' is not one of the stocks."
                refuse(frame, given == name, column, problem, remedy)
        places = ", ".join(name or "no place given" for name in unknown[:8])
        reason = f"outside these stocks ({places}{', ...' if len(unknown) > 8 else ''})"
        return self._ledger.set_aside(table, frame.assign(**{column: stocks}), stocks == "", reason)
