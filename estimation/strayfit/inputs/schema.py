"""The columns of each input table, and the headers that people use for them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from strayfit.dataset import KILOTONNES

Measure = Literal["count", "number", "positive", "mass", "catch", "distance", "fraction"]
Kind = Literal["text", "year", "date", "flag"] | Measure
MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "n.d.", "s.o.", ".", "-", "•"}
MISSING |= {"\u2013", "\u2014", "• .", "_", "--", "***", "****", "*****"}
# Units that may end a header with no brackets, as in `catch_t` and RAM Legacy's `R-E03`.
_SUFFIXES = {
    *KILOTONNES,
    "mt",
    "e00",
    "e03",
    "e06",
    "pct",
    "percent",
    "thousands",
    "millions",
    "000",
    "000s",
}
# The forms of a series's error: its spread, or its limits.
SPREADS = ["cv", "se", "log_se", "variance", "log_variance"]
ERRORS = [*SPREADS, "low", "high"]
PART = " + "  # in the name of a column that is summed into another
MONTHS = (
    ("january", "jan", "janvier", "janv"),
    ("february", "feb", "fevrier", "fevr", "fev"),
    ("march", "mar", "mars"),
    ("april", "apr", "avril", "avr"),
    ("may", "mai"),
    ("june", "jun", "juin"),
    ("july", "jul", "juillet", "juil"),
    ("august", "aug", "aout"),
    ("september", "sep", "sept", "septembre"),
    ("october", "oct", "octobre"),
    ("november", "nov", "novembre"),
    ("december", "dec", "decembre"),
)
MONTH_NUMBERS = {name: number for number, names in enumerate(MONTHS, 1) for name in names}


@dataclass(frozen=True)
class Column:
    """`required` columns must exist; `filled` ones must also have no empty cell."""

    name: str
    kind: Kind
    synonyms: str = ""
    required: bool = False
    filled: bool = False
    preferred: str = ""

    @property
    def headers(self) -> list[str]:
        """Accepted headers, best first."""
        return [*self.preferred.split(), self.name, *self.synonyms.split()]


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Text without case, accents or punctuation, for matching names."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\W_]+", "_", letters).strip("_")


def folded(label: str) -> str:
    """A label without case, letter width or a last full stop. Unlike `plain`, it keeps signs."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def split_header(header: str) -> tuple[str, str]:
    """A header's plain name and its bracketed remark, which may be a unit."""
    if found := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]\s*\*?", header, re.DOTALL):
        return plain(found[1]), found[2].strip().casefold()
    name = plain(header)
    stem, _, unit = name.rpartition("_")
    return (stem, unit) if stem and unit in _SUFFIXES else (name, "")


def error_column(subject: str, form: str) -> str:
    """Our name for one form of a column's error. An index table has only the index's."""
    return form if subject == "index" else f"{subject}_{form}"


def _key(name: str, kind: Kind, synonyms: str = "") -> Column:
    return Column(name, kind, synonyms, required=True, filled=True)


_PLACES = (
    "region population sar stock_name stock_id area stat_area section stock_key_label fish_stock"
)
_YEARS = "yr yyyy annee an season saison tsyear"
_STOCK, _YEAR = _key("stock", "text", _PLACES), _key("year", "year", _YEARS)
_SOURCE = _key("source", "text", "from origin origine release_stock")
_DESTINATION = _key("destination", "text", "to recovery_stock")
_PROGRAMME = Column("programme", "text", "program")
_STRATUM = Column("stratum", "text", "sampling_stratum strate")
_CODES = "tag_code cwt cwt_code tag tag_id tag_no tag_number tag1 tag_a cohort marque"
_CODES += " tg tag_group release_group rel_group pit pit_tag"
_SPAWNERS = "ssb sb spawning_biomass spawner_biomass geniteurs biomasse_reproductrice stock_size"
_ESCAPEMENT = "escapement total_escapement total_spawners total_spawners_brood_year"
_DISTANCES = " ".join(
    f"{word}{unit}"
    for word in ("distance", "dist", "")
    for unit in ("", "_km", "_nm", "_nmi", "_miles", "_nautical_miles", "_mi")
)
_RELEASED = "n_released number_released tags_released tagged nrelease nrel lendist"
_RECOVERED = "recovered n_recovered nrecap recaps rec_number"
_FLEETS = "fishery fleet_id fishery_id fleet_no"
SIMULATED = Column("simulated", "flag")


def _event(*names: str) -> list[Column]:
    """A file may hold both events, so a header that names this one comes first."""

    def own(*words: str) -> str:
        return " ".join(f"{n}_{w} {w}_{n}" for w in words for n in names)

    # Fish belong to their stock wherever they were let go.
    home = "stock" * ("release" in names)
    places = f"{own('stock', 'region', 'area', 'section', 'zone')} {home} {own('site', 'location')}"
    return [
        Column("code", "text", _CODES),
        Column("second_code", "text", "tag2 code2 tag_b second_tag tag_id_2 tag_no_2 tag_number_2"),
        Column("stock", "text", f"{_PLACES} site", preferred=places),
        Column("section", "text", preferred=own("section")),
        Column("latitude", "number", "lat", preferred=own("latitude", "lat")),
        Column("longitude", "number", "lon long lng", preferred=own("longitude", "lon", "long")),
        Column("year", "year", _YEARS, preferred=own("year", "yr")),
        Column("half", "count", "semester", preferred=own("half")),
        Column("quarter", "count", "qtr", preferred=own("quarter", "qtr")),
        Column("month", "text", "mois", preferred=own("month")),
        Column("day", "count", "jour", preferred=own("day")),
        Column("date", "date", preferred=own("date")),
        Column("species", "text", "species_code espece"),
        Column("event", "text", "event_type event_name capture_type encounter_type record_type"),
    ]


def _all(kind: Kind, names: str) -> list[Column]:
    return [Column(name, kind) for name in names.split()]


def _rmis_dates(*names: str) -> list[Column]:
    """RMIS's API gives each date as three columns."""
    parts = " ".join(f"{name}_{part}" for name in names for part in ("year", "month", "day"))
    return [*_all("date", " ".join(names)), *_all("count", parts)]


# What RMIS says of a sample, in its Catch/Sample record and in each of its recoveries.
_RMIS_SAMPLE = [
    _key("reporting_agency", "text"),
    Column("fishery", "count", required=True),
    Column("sample_type", "count"),
    *_all("text", "species detection_method adclip_selective_fishery sampled_run sampled_mark"),
]

TABLES: dict[str, list[Column]] = {
    "stocks": [
        _key("stock", "text", "region population"),
        Column("name", "text", "nom"),
        Column("aliases", "text", "alias"),
        Column("areas", "text", "zones"),
        Column("cutoff", "mass", "cut_off seuil"),
        Column("capacity", "mass"),
        Column("area_km2", "positive", "km2"),
        Column("latitude", "number", "lat"),
        Column("longitude", "number", "lon long lng"),
        *(Column(side, "number") for side in ("south", "north", "west", "east")),
        Column("recruit_lag", "count", "recruitment_age"),
    ],
    "biomass": [
        Column("stock", "text", f"{_PLACES} river stream stk", filled=True),
        _key("year", "year", f"{_YEARS} brood_year year_class brood_yr brood return_year run_year"),
        # Spawners, catch and recruits may come from different files, so are required later.
        Column("spawners", "mass", f"{_SPAWNERS} {_ESCAPEMENT}"),
        Column("spawners_low", "mass", "ssb_low spawners_lower low_ssb low_stock_size"),
        Column("spawners_high", "mass", "ssb_high spawners_upper high_ssb high_stock_size"),
        Column("catch", "catch", "catches prises captures tc"),
        Column("landings", "catch", "tl"),
        Column("discards", "catch"),
        Column(
            "recruits",
            "mass",
            "recruitment recruit_biomass prb recrues recrutement r total_recruits",
        ),
        Column("returns", "catch", "return total_returns total_return total_run run_size"),
        Column("recruits_low", "mass", "recruits_lower low_recruitment"),
        Column("recruits_high", "mass", "recruits_upper high_recruitment"),
        *(
            Column(f"{name}_{form}", "positive")
            for name in ("spawners", "recruits")
            for form in SPREADS
        ),
        Column("recruit_numbers", "positive"),
        Column("recruit_weight", "mass"),
        Column("growth", "number", "croissance"),
        Column("recruit_age", "count", "recruitment_age age_at_recruitment"),
        Column("spawners_are", "text", "stock_size_description"),
    ],
    "second_biomass": [_STOCK, _YEAR, Column("spawners", "mass", _SPAWNERS, required=True)],
    "index": [
        Column("stock", "text", _PLACES, filled=True),
        _YEAR,
        Column("index", "mass", "spawn_index survey_index abundance_index indice", required=True),
        Column("cv", "positive"),
        Column("log_se", "positive", "se_log sd_log log_sd"),
        Column("se", "positive", "std_error standard_error stderr"),
        *_all("positive", "variance log_variance"),
        *_all("number", "low high"),
        Column("survey", "text", "method releve survey_name survey_id"),
    ],
    "ages": [
        Column("stock", "text", _PLACES),
        _key("age", "count"),
        _key("weight", "positive", "wt poids"),
        _key("maturity", "fraction", "mature mat maturite"),
        _key("mortality", "positive", "m natural_mortality mortalite"),
    ],
    "distances": [_SOURCE, _DESTINATION, _key("km", "distance", _DISTANCES)],
    "dispersal_rates": [
        _key("stock", "text", f"source {_PLACES}"),
        _key("year", "year", f"release_year release_year_t {_YEARS}"),
        Column("rate", "fraction", "dispersal_rate straying_rate stray_rate taux", required=True),
        Column("recovered", "count", "recoveries n"),
        Column("spawners", "mass", _SPAWNERS),
        _PROGRAMME,
        Column("exclude", "flag", "excluded exclure"),
    ],
    "strays": [
        _SOURCE,
        _DESTINATION,
        _key("count", "count", "n strays number nombre"),
        _key("first_year", "year", "start_year from_year"),
        _key("last_year", "year", "end_year to_year"),
        _PROGRAMME,
    ],
    "releases": [
        *_event("release", "released", "rel", "tagging", "tagged"),
        Column("released", "count", f"{_RELEASED} count n"),
        Column("untagged", "count", "n_untagged number_untagged"),
        _PROGRAMME,
    ],
    "recoveries": [
        *_event("recovery", "recapture", "recaptured", "recovered", "recap", "rec", "return"),
        Column("release_stock", "text", "release_area release_region release_site"),
        Column("release_year", "year"),
        Column("count", "count", f"{_RECOVERED} n number nombre"),
        Column(
            "fleet", "text", f"{_FLEETS} gear", preferred="rec_fishery rec_fleet recovery_fleet"
        ),
        Column("id", "text", "recovery_id fish_id"),
        _STRATUM,
        Column("expanded", "number", "estimated_number"),
        Column("without_expansion", "count"),
    ],
    "fleets": [
        _key("fleet", "text", f"{_FLEETS} gear"),
        _key("stock", "text", _PLACES),
        Column("name", "text", "fleet_name fishery_name"),
        Column("reporting_rate", "fraction", "reporting tag_reporting_rate"),
    ],
    "sampling": [
        _STOCK,
        _YEAR,
        _STRATUM,
        Column("scanned", "fraction", "fraction_scanned sampled searched"),
        Column("reporting_rate", "fraction", "reporting tag_reporting_rate"),
        Column("harvest_rate", "fraction", "exploitation_rate"),
        Column("fleet", "text", "gear"),
        Column("month", "text", "mois"),
    ],
    "sites": [_key("site", "text", "location location_code code"), _key("stock", "text", "river")],
    "locations": [_key("location_code", "text"), Column("name", "text", required=True)],
    "covariates": [
        _YEAR,
        _key("name", "text", "covariate variable"),
        Column("value", "number", "valeur", required=True),
        Column("month", "text", "mois mon mo"),
        Column("day", "count", "jour dd"),
        Column("date", "date", "time year_month yyyymm", filled=True),
    ],
    "occupancy": [
        _key("site", "text", "section location"),
        _YEAR,
        Column("occupied", "flag", "present presence"),
        Column("index", "number", "spawn_index abundance"),
    ],
    "gear_catch": [_YEAR, _key("gear", "text"), _key("value", "catch")],
    "escapement": [
        _key("stock", "text", f"{_PLACES} river"),
        _key("year", "year", f"run_year return_year {_YEARS}"),
        Column("spawners", "number", "escapement total_escapement total", required=True),
    ],
    "rmis_releases": [
        _key("tag_code_or_release_id", "text"),
        *_rmis_dates("first_release_date", "last_release_date", "submission_date"),
        Column("cwt_1st_mark_count", "count", required=True),
        *_all("count", "cwt_2nd_mark_count non_cwt_1st_mark_count non_cwt_2nd_mark_count"),
        *_all("text", "cwt_1st_mark cwt_2nd_mark study_integrity tag_reused release_stage"),
        *_all("text", "species run brood_year rearing_type"),
        Column("hatchery_location_code", "text", required=True),
        *_all("text", "hatchery_location_name release_location_code release_location_name"),
        *_all("text", "stock_location_code stock_location_name"),
    ],
    "rmis_recoveries": [
        Column("tag_code", "text", required=True),
        _key("tag_status", "count"),
        _key("run_year", "year"),
        _key("recovery_id", "text"),
        *_rmis_dates("recovery_date", "submission_date"),
        *_RMIS_SAMPLE,
        *_all("text", "catch_sample_id recorded_mark recovery_location_name"),
        Column("estimation_level", "count"),
        Column("recovery_location_code", "text", required=True),
        Column("estimated_number", "number", "number_cwt_estimated"),
    ],
    "catch_sample": [
        _key("catch_sample_id", "text"),
        _key("catch_year", "year"),
        *_rmis_dates("submission_date"),
        *_RMIS_SAMPLE,
        _key("catch_location_code", "text"),
        Column("catch_location_name", "text"),
        Column("number_caught", "number", required=True),
        Column("number_sampled", "number", required=True),
        Column("number_estimated", "number", "number_cwt_estimated"),
        *_all("number", "number_recovered_decoded number_recovered_no_cwts"),
        *_all("number", "number_recovered_lost_cwts number_recovered_unreadable"),
        *_all("number", "number_recovered_unresolved number_recovered_not_processed"),
        Column("number_recovered_pseudotags", "number"),
        *_all("number", "mr_1st_sample_size mr_1st_sample_known_ad_status"),
        *_all("number", "period first_period last_period"),
    ],
}


def columns_of(table: str, kept: list[str]) -> list[Column]:
    """The table's own columns, and as text any of the user's that are `kept`."""
    known = {column.name for column in TABLES[table]}
    own = [Column(name, "text", plain(name), required=True) for name in kept if name not in known]
    return [*TABLES[table], *own]


def lacking(table: str, kept: list[str], present: set[str]) -> list[str]:
    """The columns without which the table cannot be read."""
    missing = [c.name for c in columns_of(table, kept) if c.required and c.name not in present]
    if table in {"releases", "recoveries"}:
        summed = {"stock", "released"} if table == "releases" else {"release_stock", "release_year"}
        if "code" not in present and not summed <= present:
            missing.append("code")
        if not {"stock", "fleet"} & present and not {"latitude", "longitude"} <= present:
            missing.append("stock")
    return missing


def known_headers(table: str) -> set[str]:
    """Every header that the table accepts, without underscores."""
    return {header.replace("_", "") for column in TABLES[table] for header in column.headers}


# For tables that may be laid out wide: what the rows, the columns and the cells hold.
WIDE: dict[str, tuple[str, str, str | None]] = {
    "biomass": ("year", "stock", None),
    "second_biomass": ("year", "stock", "spawners"),
    "index": ("year", "stock", "index"),
    "dispersal_rates": ("year", "stock", "rate"),
    "sampling": ("year", "stock", "scanned"),
    "covariates": ("year", "name", "value"),
    "occupancy": ("year", "site", "occupied"),
    "distances": ("source", "destination", "km"),
    "strays": ("source", "destination", "count"),
}
