"""The words by which a column's title, or its cells, tell what sort of column it is.

Each pattern is matched against plain words joined by underscores.
"""

import re

from strayfit.inputs.cells.numbers import FLAGS
from strayfit.inputs.schema import plain
from strayfit.inputs.tables.headers import Header


def _words(choices: str) -> re.Pattern[str]:
    """Any of these as a whole word, or its plural. A * stands for any ending."""
    pattern = "|".join(choices.split()).replace("*", "[a-z]*")
    return re.compile(rf"(?:^|_)(?:{pattern})s?\d*(?:_|$)")


# Titles of what cannot change an answer.
REMARK = _words(
    "comment* note remark* remarque obs observation author analyst observer tagger recorder sampler"
    " reader entered checked contact initial user editor by url link doi citation reference ref"
    " updated modified created"
)
OF_AN_ERA = _words("regime decade")
# A survey's timing varies from year to year, and matters only where it shifts for good.
OF_TIME = _words("date day time timing month week")

# Titles of what sorts the rows.
SEASON = _words("season seas saison quarter qtr trimestre month mois semester half step")
PART = _words(
    "gear engin fleet metier fishery sector port country nation sex sexe age length size morph"
    " platoon area subarea zone section division stratum category component part unit"
)
PLACE = _words("stock stk river lake bay ground area zone region place location site cu species")
VERSION = _words("model scenario run iter* assess* version sensitivity draw replicate")
_SERIES = _words("survey releve fleet gear vessel ship method series type era source programme?")

# Titles of what marks rows as good or bad.
MARKS_BAD = _words(
    "flag* exclu* omit* drop* ignore* invalid bad suspect* doubt* outlier reject* unreliable"
    " incomplete partial imputed interpolated extrapolated filled infilled forecast* projected"
    " projection predicted"
)
MARKS_GOOD = _words(
    "use used usable include* keep valid ok good reliable complete accept* observed"
)
QUALITY = _words("qc qa quality qualite reliability validity")

# Titles of what qualifies a number.
UNCERTAINTY = _words("uncertainty incertitude precision ci moe lambda")
MULTIPLIER = _words("scale scalar multipl* factor magnitude")
EFFORT = _words("n no nb num number tow haul set station sample effort transect")
MEASURE = _words(
    "n no nb num* count tow haul set station sample effort transect age f m z depth temp* sst tac"
    " quota boat price day week"
)

# Cells.
NOT_OBSERVED = _words(
    "fore forecast* proj project(?:ed|ions?) predict* prevision virg virgin init"
    " equil* unfished intermediate_year"
)
BAD = _words("bad poor invalid fail* reject* suspect* doubt* exclu* unreliable incomplete error no")
HARMLESS = re.compile(r"|final|provisional|provisoire|prelim\w*|revised|published|official|p|r")
WHOLE = re.compile(r"all|total|both|combined|annual|tous|toutes|median|mean|est(imate)?|base|best")
REMOVALS = re.compile(r"land\w*|discard\w*|by_?catch|commercial|recreational|sport|subsistence")

_COUNTS = re.compile(
    r"recap|recov|count|num|nombre|^n(o|b|bre)?(_|$)|fish$|tags$|tagged|marked|freq|total|qty"
    r"|releas"
)
MAY_BE = {
    **dict.fromkeys(["count", "released", "recovered"], _COUNTS),
    "catch": re.compile(
        r"^(?!.*(rate|ratio|per_|limit)).*(catch|land|harvest|yield|remov|pris|capt)"
    ),
    "recruits": re.compile(
        r"^(?!.*(rate|ratio|per_|dev)).*((^|_)rec(r|s?_|s?\d|s?$)|age_?\d|class|juv)"
    ),
    "scanned": re.compile(r"scan|sampl|search|exam|check"),
    "index": re.compile(r"index|abund|score|spawn"),
}
NUMBER_OF_FISH = re.compile(
    r"^(n|no|nb|num|number|nombre)(_of|_de)?_(fish|tags|tagged|releas|marked)"
)
_OF_A_FISH = re.compile(
    r"len|long|size|(^|_)(fl|tl|id|no|row|x|wt|lat|lon|age|sex|day|days|week|set|mm|cm|g|kg)(_|$)|"
    r"weight|poids|taille|depth|year|date|time|area|section|site|code|gear|vessel|sample|agency|"
    r"station|lati|condition|reward"
)


def is_kind(name: str) -> bool:
    """Whether a title names a way in which series, or parts of them, differ."""
    sorts = any(words.search(name) for words in (SEASON, PART, PLACE, VERSION, _SERIES))
    return sorts and not re.match(r"(n|no|nb|num|number|mean|avg|total)_", name)


def is_measure_of_a_fish(name: str) -> bool:
    """Whether whole numbers under this title describe a fish, and do not count fish."""
    counts = re.match(r"no?(_of)?_(fish|tags|recap|recov|releas|marked)", name)
    return not counts and bool(_OF_A_FISH.search(name) or REMARK.search(name))


def is_about_another(title: str, header: Header) -> bool:
    """Whether a title extends that of a column which is not read either, as F_age does F's."""
    name = plain(title)
    return any(name.startswith(f"{plain(other)}_") for other in header.unread if plain(other))


def yes_or_no(text: str) -> bool | None:
    """What a cell answers, if it is an answer."""
    found = (FLAGS | {"1": 1.0, "0": 0.0, "*": 1.0}).get(text.casefold().removesuffix(".0"))
    return None if found is None else bool(found)
