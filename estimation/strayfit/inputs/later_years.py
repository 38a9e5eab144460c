"""New data always count: they are fitted, or left out on purpose, or the run is refused."""

import json

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inputs.ledger import Ledger, refuse
from strayfit.inputs.tag_times import seasoned
from strayfit.spec import Spec
from strayfit.spec.regimes import OPEN, regimes_of
from strayfit.support.errors import InputError, spans

# The tables that hold what was seen, or where it was looked for, in each year.
_YEARLY = [
    "biomass",
    "second_biomass",
    "iscam_biomass",
    "index",
    "sampling",
    "dispersal_rates",
    "strays",
    "occupancy",
    "releases",
    "recoveries",
]


def cut_at_last_year(parts: dict[str, list[pd.DataFrame]], spec: Spec, ledger: Ledger) -> Spec:
    """Set aside, in place, every row after the spec's `last_year`. Tags are followed no further."""
    if (last := spec.last_year) is None:
        return spec
    left_out = set[float]()
    for key in (key for key in _YEARLY if key in parts):
        kept = []
        for part in parts[key]:
            years = _years(key, part, spec)
            if "first_year" in part:
                split = (part["first_year"] <= last) & (years > last)
                problem = f"{{first_year:.0f}}-{{last_year:.0f}} runs past last_year, {last}."
                refuse(part, split, "last_year", problem, "Split the counts at that year.")
            left_out |= set(years[years > last])
            kept.append(ledger.set_aside(key, part, years > last, "after last_year"))
        if not (rows := [part for part in kept if len(part)]):
            problem = f"last_year is {last}, which leaves no rows of `{key}`."
            raise InputError(problem, "Raise it, or remove that table.", file=spec.label)
        parts[key] = rows
    if left_out:
        ledger.notice(f"The data of {spans(map(int, left_out))} are left out, as last_year asks.")
    followed = spec.tags.last_year
    return spec.changed(tags={"last_year": last}) if followed and followed > last else spec


def _years(key: str, part: pd.DataFrame, spec: Spec) -> pd.Series:
    """The last year that each row speaks of. A tag's is its season."""
    if key not in {"releases", "recoveries"}:
        return part.filter(["year", "last_year"]).max(axis=1)
    by_calendar = key == "releases" and spec.tags.returns == "once"
    return seasoned(part, 1 if by_calendar else spec.tags.season_start_month)["year"]


def refuse_later_data(dataset: Dataset) -> None:
    """Data after a closed last regime would be dropped, and the advice would be out of date."""
    *earlier, latest = dataset.spec.periods
    later = np.setdiff1d(dataset.years_with_data, np.arange(latest.last + 1))
    if not len(later):
        return
    opened = regimes_of([*earlier, latest._replace(last=OPEN)])[latest.name]
    name = latest.name if latest.name.isidentifier() else json.dumps(latest.name)
    raise InputError(
        f"there are data for {spans(later)}, but the last regime ends in {latest.last}.",
        f"To fit them, leave it open: `{name} = {json.dumps(opened)}`. To leave them out, write"
        f" `last_year = {latest.last}` at the top of the spec.",
        file=dataset.spec.label,
    )
