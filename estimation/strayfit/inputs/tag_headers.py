"""Which of a tag file's columns is which, where the titles alone would mislead."""

import re
from collections.abc import Collection

from strayfit.inputs.schema import TABLES, plain
from strayfit.spec import Source

_FLEET = re.compile(r"(^|_)(fleet|fishery|fisheries|gear|flottille|pecherie)(_(id|no|code|name))?$")
_TIME = ("year", "half", "quarter", "month", "day", "date")
_PLACE = ("stock", "latitude", "longitude")


def of_one_event(
    table: str, cells: list[str], positions: dict[str, int], source: Source
) -> dict[str, int]:
    """The positions of the columns that describe this table's own event, a release or a recovery.

    Beside `year` and `recapture_year`, a bare `month` is the release's. With codes, a recovery's
    own account of its release is not needed. A fleet is no place, even if the spec maps it as one.
    """
    titles = [plain(cell) for cell in cells]
    unwanted = {"release_stock", "release_year"} if "code" in positions else set()
    if table == "recoveries":
        own = {c.name: {h.replace("_", "") for h in c.preferred.split()} for c in TABLES[table]}
        named = {n for n, at in positions.items() if titles[at].replace("_", "") in own.get(n, ())}
        for group in (_TIME, _PLACE):
            if any(name in named and name in titles for name in group):
                unwanted |= set(group) - named
    kept = {n: at for n, at in positions.items() if n not in unwanted or n in source.columns}
    if table == "recoveries" and "stock" in kept and _FLEET.search(titles[kept["stock"]]):
        kept["fleet"] = kept.pop("stock")
    season = {"releases": "season", "recoveries": "rec_season"}[table]
    if _is_multifan(titles) and season in titles and _is_free(season, kept, source):
        kept["quarter"] = titles.index(season)
    return kept


def _is_multifan(titles: list[str]) -> bool:
    """MULTIFAN-CL's tables, as the Pacific Community saves them, have quarters for seasons."""
    return "rel_group" in titles and bool({"lendist", "rec_fishery"} & set(titles))


def _is_free(title: str, read: Collection[str], source: Source) -> bool:
    settled = map(plain, [*source.ignore, *source.headers.values()])
    return title not in settled and not {"half", "quarter", "month"} & set(read)
