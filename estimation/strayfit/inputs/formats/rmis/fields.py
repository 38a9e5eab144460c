"""What the three kinds of record have in common: codes, dates, identity and species."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from strayfit.inputs.cleaning import with_columns
from strayfit.inputs.ledger import FILE, ROW, Ledger, refuse
from strayfit.inputs.schema import TABLES, plain
from strayfit.spec import Spec
from strayfit.support.errors import InputError, spans, suggest

SPECIES = "chinook coho steelhead sockeye chum pink masu cutthroat atlantic_salmon"
RUNS = "spring summer fall winter hybrid landlocked late_fall late_fall_upriver_bright"
_CODED = ["species", "run", "sampled_run", "brood_year"]
_LETTERED = [
    "reporting_agency",
    "detection_method",
    "adclip_selective_fishery",
    "study_integrity",
    "rearing_type",
    "release_stage",
    "tag_reused",
]
# The 50s are filed as escapement, but hold fish screens (51) and treaty catches (55, 56).
_ESCAPEMENT = (50, 59)
_PASS_THROUGH = 7


def each_once(cells: pd.Series, change: Callable[[str], object]) -> pd.Series:
    """Change every cell, working out each distinct one once."""
    return cells.map({cell: change(cell) for cell in cells.unique()}).astype(object)


def bare(code: str) -> str:
    """A code or id as it would be after a spreadsheet had taken it for a number."""
    return code.upper().removesuffix(".0").lstrip("0") or code[:1]


def _number_or_name(cell: str) -> str:
    try:
        return f"{float(cell):g}"
    except ValueError:
        return cell


def whole(table: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Several downloads as one, with every field that is read and one spelling of each code."""
    blanks = {column.name: "" if column.kind == "text" else np.nan for column in TABLES[table]}
    frame = pd.concat(parts or [pd.DataFrame([blanks | {FILE: "", ROW: 0}])[:0]], ignore_index=True)
    frame = with_columns(frame, **{k: v for k, v in blanks.items() if v == "" or k not in frame})
    for name in frame.columns.intersection(_CODED):
        frame[name] = each_once(frame[name], _number_or_name)
    codes = {name: str(code) for code, name in enumerate(SPECIES.split(), 1)}
    frame["species"] = each_once(frame["species"], lambda cell: codes.get(plain(cell), cell))
    unknown = ~frame["species"].isin(["", *codes.values()])
    refuse(frame, unknown, "species", "'{species}' is no species of RMIS's.", "Write 1 to 9.")
    for name in frame.columns.intersection(_LETTERED):
        frame[name] = each_once(frame[name], str.upper)
    for name in (column.name for column in TABLES[table] if column.kind == "date"):
        frame[name] = frame[name].fillna(_date_from_parts(frame, name))
    return frame


def _date_from_parts(frame: pd.DataFrame, name: str) -> pd.Series:
    """As YYYYMMDD, with 00 for a month or day that is not known."""
    month = frame[f"{name}_month"].fillna(0)
    day = frame[f"{name}_day"].fillna(0)
    refuse(frame, month > 12, f"{name}_month", "this is not a month.", "Write 1 to 12.")
    refuse(frame, day > 31, f"{name}_day", "this is not a day of a month.", "Write 1 to 31.")
    return 10_000 * frame[f"{name}_year"] + 100 * month + day.where(month > 0, 0)


def newest(table: str, frame: pd.DataFrame, identity: list[str], ledger: Ledger) -> pd.DataFrame:
    """Each record as it was last submitted or, failing that, as the last file listed has it."""
    file_number = pd.factorize(frame[FILE])[0]
    version = frame["submission_date"].fillna(0) * (file_number.max(initial=0) + 1) + file_number
    latest = version.groupby([frame[name] for name in identity]).transform("max")
    reason = "duplicate of a record that is in a later download or submission"
    return ledger.set_aside(table, frame, version < latest, reason)


def code_of(setting: str, given: int | str, names: str, file: str) -> str:
    """RMIS's number for a species or run that the spec gives by name or number."""
    known = names.split()
    if (name := plain(str(given))).isdigit():
        return bare(name)
    if name not in known:
        problem = f"tags.{setting}: RMIS has no {setting} '{given}'."
        raise InputError(problem, suggest(name, known), file=file)
    return str(known.index(name) + 1)


def named(code: str, names: str) -> str:
    """Such as '3 (fall)'."""
    known = dict(enumerate(names.replace("_", "-").split(), 1))
    return f"{code} ({known[int(code)]})" if code.isdigit() and int(code) in known else code


def of_species(table: str, frame: pd.DataFrame, species: str, ledger: Ledger) -> pd.DataFrame:
    """The records of this species, and those that name none."""
    other = ~frame["species"].isin(["", species]) & bool(species)
    return ledger.set_aside(table, frame, other, f"not species {named(species, SPECIES)}")


def at_journeys_end(
    table: str, frame: pd.DataFrame, fisheries: list[int], ledger: Ledger
) -> pd.DataFrame:
    """The recoveries or samples of fish that had settled at a hatchery or spawning ground."""
    other = ~frame["fishery"].isin(fisheries)
    filed = other & frame["fishery"].between(*_ESCAPEMENT)
    reason = (
        f"fishery {spans(frame.loc[filed, 'fishery'])} is not a return to a hatchery or spawning"
        " ground (tags.fisheries)"
    )
    frame = ledger.set_aside(table, frame, filed, reason)
    reason = f"not escapement (fishery {spans(fisheries)})"
    frame = ledger.set_aside(table, frame, other[~filed], reason)
    reason = "sample_type 7 is taken from fish that were passing, and had not arrived"
    return ledger.set_aside(table, frame, frame["sample_type"] == _PASS_THROUGH, reason)


def lacks_clip(marks: pd.Series) -> pd.Series:
    """A mark of 0xxx has its adipose fin, 5xxx is clipped, and 9xxx was not recorded."""
    return pd.to_numeric(marks, errors="coerce") < 1000


def has_clip(marks: pd.Series) -> pd.Series:
    """Whether the mark is 5xxx."""
    return pd.to_numeric(marks, errors="coerce") // 1000 == 5


def require_some(table: str, frame: pd.DataFrame, spec: Spec, ledger: Ledger) -> None:
    """Refuse a table whose every record has been set aside, saying why they were."""
    if frame.empty:
        aside = ledger.listing.query("table == @table and action == 'set aside'")
        counts = aside.groupby("reason")["records"].sum().sort_values(ascending=False)
        why = "; ".join(f"{count:,} as {reason}" for reason, count in counts.head(4).items())
        remedy = f"Set aside: {why}." if why else "Download some."
        raise InputError("no record is left.", remedy, file=getattr(spec.data, table)[0].path)
