"""What a file says of its units: in a header, a title, a note or a column of their own."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePath

from strayfit.dataset import FISH, KILOTONNES
from strayfit.inputs.cells.grid import Grid, Rows
from strayfit.inputs.schema import PART, TABLES, Column, plain, split_header
from strayfit.inputs.tables.headers import Header, position_of
from strayfit.spec import Source
from strayfit.support.errors import InputError

_THOUSAND = (
    r"(?:x ?|in )?(?:thousands?|milliers?|"
    r"['\u2019]?000['\u2019]?s?|1[ ,]?000s?|10\^?3|e03|k)"
)
_MILLION = r"(?:x ?|in )?(?:millions?|1[ ,]?000[ ,]?000s?|10\^?6|e06)"
_TONNES = r"(?:metric |m\.? ?)?(?:t|tonnes?)|metric tons?"
_POUNDS = r"lbs?\.?|pounds"
_MASSES = {
    "kt": rf"kt|kilotonnes?|{_THOUSAND}(?: of| de)? ?(?:{_TONNES})",
    "Mt": rf"megatonnes?|{_MILLION}(?: of| de)? ?(?:{_TONNES})",
    "t": _TONNES,
    "kg": r"kg|kilograms?",
    "lb": _POUNDS,
    "thousand lb": rf"{_THOUSAND}(?: of)? ?(?:{_POUNDS})",
    "million lb": rf"(?:{_MILLION}|m)(?: of)? ?(?:{_POUNDS})",
    "short tons": r"(?:short|us) tons?",
    "long tons": r"(?:long|imperial) tons?",
}
_POUND = 0.45359237e-6
IN_KILOTONNES = KILOTONNES | {"Mt": 1e3, "short tons": 2000 * _POUND, "long tons": 2240 * _POUND}
IN_KILOTONNES |= {"lb": _POUND, "thousand lb": 1e3 * _POUND, "million lb": 1e6 * _POUND}
_FISH = r"(?:(?: of)? (?:fish|tags|individuals))?"
_MULTIPLES = {1e3: _THOUSAND + _FISH, 1e6: _MILLION + _FISH, 1e9: r"(?:billions?|e09)" + _FISH}
_PERCENT = r"%|pct|per ?cent(?:age)?|pour ?cent"
_COUNTED = r"n|no\.?|numbers?|fish|tags|e00"
_DISTANCES = {
    "km": r"km|kms|kilomet(?:re|er|\xe8re)s?",
    "nmi": r"n\.? ?mi?\.?|nmiles?|naut(?:ical|\.)?[ _]miles?|sea miles?"
    r"|milles? (?:marins?|nautiques?)",
    "mi": r"statute[ _]miles?",
    "miles": r"miles?|mi",
    "m": r"m|met(?:re|er)s",
}
IN_KILOMETRES = {"km": 1.0, "nmi": 1.852, "mi": 1.609344, "m": 0.001}
PLACEHOLDER = "unique"  # FLR's, in a dimension that it does not use
_OTHER = r"yr|years?|g|tons?|proportion|fraction|yyyy|" + "|".join(_DISTANCES.values())
_ANY = "|".join([*_MASSES.values(), *_MULTIPLES.values(), _PERCENT, _COUNTED, _OTHER])
# In running text a unit is in brackets, ends a title after a comma, or follows "in" or "units:".
_IN_TEXT = re.compile(
    rf"(?:[(\[,]\s*(?:in |en )?|\b(?:in|en|units?\s*[:=]|units? are)\s+)"
    rf"({_ANY})(?=\s*(?:[)\].,;]|$|and\b))",
    re.IGNORECASE,
)
# Some words are a unit wherever they stand, unless in an amount (5 tonnes) or a rate (kg per tow).
_UNMISTAKABLE = re.compile(
    rf"(?<![\w/])(?<!\d )((?:(?:{_THOUSAND}|{_MILLION})(?: of)? ?)?"
    r"(?:metric tons?|tonnes|pounds|lbs)"
    rf"|kt|kilotonnes|kg|kilograms|{_DISTANCES['nmi']}"
    rf"|{_DISTANCES['mi']}|miles|km|kilomet(?:re|er)s)"
    r"(?![\w/]| per\b)",
    re.IGNORECASE,
)
_MASS_KINDS = {"mass", "catch"}
_UNIT_OF = {
    "catch": "catch|landing",
    "spawners": "stocksize|ssb|spawn",
    "recruits": "recruit",
    "index": "index",
    "any": "^(unit[se]?|uom|unitofmeasure(ment)?|dist(ance)?units?|(biomass|weight|mass)units?)$",
}
# Whole numbers that count no fish.
_ORDINALS = {"age", "quarter", "day", "recruit_age", "recruit_lag"}


def is_measure(text: str) -> bool:
    """Whether the text is a unit, and not some other remark."""
    return bool(re.fullmatch(_ANY, text.strip("()[] "), re.IGNORECASE))


def _named(remark: str, forms: dict) -> object:
    return next((key for key, form in forms.items() if re.fullmatch(form, remark, re.I)), None)


def mass_unit(remark: str) -> str | None:
    """The unit of mass that the text names, if any."""
    found = _named(remark.removeprefix("in "), _MASSES)
    return str(found) if found else None


def distance_unit(remark: str) -> str | None:
    """The unit of distance that the text names, if any. Bare miles stay "miles"."""
    found = _named(remark.removeprefix("in "), _DISTANCES)
    return str(found) if found else None


def multiplier(text: str) -> float | None:
    """The factor in a column of them: a word, or a power of ten."""
    if re.fullmatch(r"10*", digits := re.sub(r"[ ,]|\.0+$", "", text)):
        return float(digits)
    return 1.0 if re.fullmatch(r"(?i)units?|ones?", text) else multiple(text)


def multiple(remark: str) -> float | None:
    """The factor that a word such as "thousands" stands for."""
    found = _named(remark, _MULTIPLES)
    return found if isinstance(found, float) else None


def counts_fish(remark: str) -> bool:
    """Whether the unit is a number of fish."""
    return bool(multiple(remark) or re.fullmatch(_COUNTED, remark))


def is_percent(title: str) -> bool:
    """Whether the unit is a percentage."""
    return bool(re.search(rf"(?:^|[\W_]|(?=%))(?:{_PERCENT})(?:$|[\W_])", title, re.IGNORECASE))


@dataclass(frozen=True)
class Remark:
    """A unit given outside a column's own header, and the columns that it is about."""

    unit: str
    text: str
    columns: set[str]
    certain: bool
    # Whether it is only in the name of the file or sheet, and so yields to any other.
    in_name: bool = False


def with_unit_columns(header: Header, head: Rows, source: Source, label: str) -> Header:
    """Also read columns such as `unit`, or ICES's `StockSizeUnits`, which give each row's."""
    if not any(c.kind in {*_MASS_KINDS, "distance"} for c in TABLES[header.table]):
        return header
    found = {
        ours: position_of(source.headers[name], header, label)
        for name, ours in (("unit", "any_unit"), ("multiplier", "multiplier"))
        if name in source.columns
    }
    for at in header.unread_positions(source):
        name = plain(header.cells[at]).replace("_", "")
        if re.search("unit[se]?$|^unitof|^uom$", name) and _values(at, header, head) != {
            PLACEHOLDER
        }:
            about = next((own for own, words in _UNIT_OF.items() if re.search(words, name)), None)
            found |= {f"{about}_unit": at} if about and f"{about}_unit" not in found else {}
    return replace(header, positions=header.positions | found)


def _values(at: int, header: Header, head: Rows) -> set[str]:
    return {row[at].strip() for row in head[header.row :] if len(row) > at} - {""}


def unit_columns_of(name: str) -> list[str]:
    """Those that may give a column's unit, the most particular first."""
    about = re.sub(r"_(low|high)$", "", name.partition(PART)[0])
    also = {"landings": "catch", "discards": "catch", "index": "spawners"}
    return [*dict.fromkeys(f"{each}_unit" for each in (about, also.get(about, about), "any"))]


def _units_in(text: str) -> list[str]:
    return _IN_TEXT.findall(text) or _UNMISTAKABLE.findall(text)


def remarks_on(
    grid: Grid, header: Header, notes: list[str], columns: list[Column], source: Source
) -> list[Remark]:
    """One that stands over some columns, or names them, is about those; a title is about all."""
    kinds = {*_MASS_KINDS, "count", "fraction", "distance"}
    synonyms = {column.name: column.headers for column in columns if column.kind in kinds}
    above = grid.head[: max(header.row - header.height, 0)]
    found = _beside(grid, header, source)
    placed = [(i, row, cell) for row in above for i, cell in enumerate(row) if cell.strip()]
    first = min(i for i, cell in enumerate(header.cells) if cell)
    for place, row, text in [*placed, *((-1, [], note) for note in notes)]:
        units = [text.strip("()[] ")] if place >= 0 and is_measure(text) else _units_in(text)
        words = f"_{plain(text)}_"
        named = {
            name
            for name, each in synonyms.items()
            if any(f"_{s}_" in words for s in each if len(s) > 2)
        }
        over_some = place > first and not header.wide
        if over_some:
            end = next((i for i in range(place + 1, len(row)) if row[i].strip()), len(header.cells))
            named = {name for name, i in header.positions.items() if place <= i < end}
        # Which column a note means, or which of two units is whose, is for the user to say.
        alone = header.wide or header.table == "distances" or not named
        certain = over_some or (place >= 0 and len(set(units)) == 1 and alone)
        found += [Remark(u.casefold(), text.strip(), named, certain) for u in units]
    return found


def _beside(grid: Grid, header: Header, source: Source) -> list[Remark]:
    """Units in a matrix's corner, in a column beside counts, and in a file's or a sheet's name."""
    found = []
    if header.wide and header.table == "distances":
        units = _units_in(corner := header.cells[0].replace("_", " "))
        found += [Remark(unit.casefold(), corner, set(), True) for unit in units]
    for at in header.unread_positions(source):
        if re.search(_UNIT_OF["any"], plain(header.cells[at]).replace("_", "")):
            units = [*filter(is_measure, _values(at, header, grid.head))]
            found += [Remark(unit.casefold(), unit, set(), len(units) == 1) for unit in units]
    if header.table != "index":
        name = f"{PurePath(source.path).stem} {grid.label.removeprefix(source.path)}"
        units = _UNMISTAKABLE.findall(re.sub(r"[\W\d_]+", " ", name))
        found += [Remark(unit.casefold(), name.strip(), set(), False, True) for unit in units]
    return found


@dataclass(frozen=True)
class Converter:
    """Finds what to multiply a column by, for one file. `unit` is the spec's."""

    source: Source
    unit: str
    label: str
    remarks: list[Remark]

    def stated(self, column: Column, title: str, in_row: str = "") -> str:
        """The header's own remark, or else one from elsewhere in the file that could apply."""
        own = (
            "%" if is_percent(title) and column.kind not in _MASS_KINDS else split_header(title)[1]
        )
        # A bare `km` is our name for the column, and so does not settle its unit.
        if column.kind == "distance" and not own and plain(title) != column.name:
            own = "".join(_units_in(title.replace("_", " ").casefold())[:1])
        if in_row and not (mass_unit(own) or distance_unit(own)):
            return in_row.casefold()
        if own or (column.kind in {*_MASS_KINDS, "distance"} and self.source.unit):
            return own
        applies = [r for r in self.remarks if _could_apply(r.unit, column)]
        applies = [remark for remark in applies if not remark.in_name] or applies
        for remark in applies:
            about = column.name in remark.columns or not remark.columns
            harmless = IN_KILOTONNES.get(mass_unit(remark.unit) or "") == KILOTONNES.get(
                self.unit, 0
            )
            harmless |= distance_unit(remark.unit) == "km"
            if about and remark.certain:
                return remark.unit
            if not (remark.certain or harmless) and (about or column.kind in _MASS_KINDS):
                remedy = f"Put each column's unit in its header, as in '{title} ({remark.unit})'."
                if column.kind in {*_MASS_KINDS, "distance"}:
                    remedy += " Or set `unit` for this file."
                problem = f"the file says '{remark.text}', which may be about this column."
                raise InputError(problem, remedy, file=self.label, column=title)
        return ""

    def factor(self, column: Column, title: str, in_row: str = "") -> float:
        """`in_row` is the unit that a column of units gives."""
        remark = self.stated(column, title, in_row)

        def refuse(problem: str, remedy: str) -> InputError:
            return InputError(problem, remedy, file=self.label, column=title)

        if column.kind == "distance":
            return self._to_kilometres(remark, title)
        if column.name == "recruit_numbers" and remark:
            remedy = (
                "Remove it, and scale the numbers so that numbers x weight is in the file's unit."
            )
            raise refuse(f"'{remark}' cannot be converted.", remedy)
        if column.kind not in _MASS_KINDS:
            shares = column.kind == "fraction" or column.name.endswith("cv")
            return (
                0.01
                if shares and is_percent(remark)
                else (column.kind == "count" and multiple(remark)) or 1.0
            )
        stated, declared = mass_unit(remark), self.source.unit
        if self.unit not in KILOTONNES or declared in FISH:
            return 1.0 if column.name == "index" else self._to_fish(remark, title)
        if declared in IN_KILOMETRES:
            raise refuse(f"the spec gives a mass in {declared}.", 'Set unit = "kt", "t" or "kg".')
        if remark == "mt" and re.search(r"\bMt\b", f"{title} {in_row}".replace("_", " ")):
            if not declared:
                remedy = 'Set unit = "Mt" or unit = "t" for this file in the spec.'
                raise refuse("'Mt' may be million tonnes or metric tonnes.", remedy)
            stated = "Mt" if declared == "Mt" else stated
        if remark and not stated and column.name == "index" and not declared:
            return 1.0  # an index is relative, so any unit will do
        if (
            remark
            and not stated
            and (counts_fish(remark) or "/" in remark)
            and not (declared and multiple(remark))
        ):
            remedy = (
                "Give biomass, with a unit such as '(t)' or '(1000 t)'. If this is a relative"
                ' measure, give it as an `index` table. For counts of salmon, set unit = "fish" at'
                " the top of the spec."
            )
            raise refuse(f"unknown unit '{remark}', which may be no mass.", remedy)
        if remark and not stated and not declared:
            remedy = 'If it is a mass, set unit = "kt", "t" or "kg" for this file in the spec.'
            raise refuse(f"unknown unit '{remark}'.", remedy)
        if stated and declared and IN_KILOTONNES[stated] != IN_KILOTONNES[declared]:
            remedy = "Remove `unit` for this file, or correct the file."
            raise refuse(f"the header says {stated} and the spec says {declared}.", remedy)
        return IN_KILOTONNES[declared or stated or self.unit] / KILOTONNES[self.unit]

    def _to_fish(self, remark: str, title: str) -> float:
        """Where the spec or the file counts fish."""
        declared = self.source.unit
        if not (remark or declared):
            return 1.0
        stated = (multiple(remark) or 1.0) if counts_fish(remark) else None
        remedy = "Give every table in fish or every table as a mass, and set `unit` to match."
        if self.unit not in FISH or (declared not in FISH and (declared or not stated)):
            problem = f"this is in {declared or repr(remark)}, and the spec is in {self.unit}."
        elif declared and (mass_unit(remark) or stated not in {None, FISH[declared]}):
            problem = f"the header says {remark} and the spec says {declared}."
            remedy = "Remove `unit` for this file, or correct the file."
        else:
            return (stated or FISH[str(declared)]) / FISH[self.unit]
        raise InputError(problem, remedy, file=self.label, column=title)

    def _to_kilometres(self, remark: str, title: str) -> float:
        stated, declared = distance_unit(remark), self.source.unit
        remedy = 'Set unit = "nmi" (nautical miles), "mi" (statute miles) or "km" for this file.'
        if declared and declared not in IN_KILOMETRES:
            problem = f"the spec gives distances in {declared}."
        elif not declared and remark and stated not in IN_KILOMETRES:
            problem = f"distances are in '{remark}', which may be nautical or statute." * bool(
                stated
            )
            problem = problem or f"unknown unit '{remark}'."
        elif not declared and plain(title) == "km" and stated not in {None, "km"}:
            problem = f"this is headed km, and the file also says '{remark}'."
        elif declared and stated in IN_KILOMETRES and stated != declared:
            problem = f"the file says {stated} and the spec says {declared}."
            remedy = "Remove `unit` for this file, or correct the file."
        else:
            return IN_KILOMETRES[declared or stated or "km"]
        raise InputError(problem, remedy, file=self.label, column=title)


def _could_apply(unit: str, column: Column) -> bool:
    if column.kind == "distance":
        return bool(distance_unit(unit))
    if column.kind in _MASS_KINDS:
        return bool(mass_unit(unit) or multiple(unit) or re.fullmatch("tons?|g", unit))
    if column.kind == "count":
        return bool(multiple(unit)) and column.name not in _ORDINALS
    return column.kind == "fraction" and is_percent(unit)
