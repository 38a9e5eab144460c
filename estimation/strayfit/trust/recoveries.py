"""Observed beside expected tag recoveries, summed in the ways in which the fit can fail."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from strayfit.inference.posterior import Posterior
from strayfit.models.base import subset
from strayfit.models.tags import TagRecoveries
from strayfit.support.records import Record, band
from strayfit.support.seeds import derive_seed
from strayfit.trust.misfit import Misfit

_DRAWS = 300
# A misfit must be beyond chance, and large enough to matter: this share of its own sum.
_CHANCE, _LEAST_GAP = 0.01, 0.2


class Margin(NamedTuple):
    """A label for each (cohort, step at large, stock), and what a misfit of their sums suggests.

    `where` puts a label in a sentence.
    """

    labels: np.ndarray
    where: str
    cause: str
    remedy: str


def _margins(model: TagRecoveries) -> dict[str, Margin]:
    cohorts, stocks = model.cohorts, np.array(model.dataset.stocks, object)
    lags = np.arange(1, cohorts.periods.shape[1] + 1)[:, None]
    home, years = cohorts.table["stock"].to_numpy(object)[:, None, None], lags / cohorts.steps
    # Quarters in the first year, and then whole years.
    out = np.where(years <= 1, np.ceil(4 * years) / 4, np.ceil(years))
    clock = "Give dates or months, or set tags.mixing_days."
    margins = {
        "time at large": Margin(
            out,
            "after {} year(s)",
            "fish are slow to mix, die of tagging, or are too small for the gear at first",
            clock,
        ),
        "time at large, away": Margin(
            np.where(home != stocks, out, np.nan),
            "in other stocks after {} year(s)",
            "the time at large is not what is fitted, or fish return home",
            clock,
        ),
        "route": Margin(
            home + " to " + stocks,
            "to have gone from {}",
            "strays do not follow distance, or the stocks are searched unequally",
            'Try the distance hypothesis "pull", or give harvest rates in `sampling`.',
        ),
        "stock and year": Margin(
            stocks + " " + cohorts.seasons.astype(str).astype(object)[..., None],
            "in {}",
            "search effort changed in a way that the sampling table does not give",
            "Give each stock and year's harvest_rate and scanned, with 0 where nobody looked.",
        ),
    }
    if cohorts.steps > 1:
        margins["season"] = Margin(
            cohorts.periods[..., None] % cohorts.steps + 1,
            "in step {} of the year",
            "the fishery's season is not the one given",
            "Correct the months in `sampling`, or leave them out so that it is fitted.",
        )
    return margins


def recoveries_by_margin(posterior: Posterior) -> Record:
    """A table and a verdict for each way of summing the recoveries."""
    record = Record()
    stage = posterior.stages["tags"] if posterior.dataset.has("releases") else None
    if stage is None or not isinstance(model := stage.best.model, TagRecoveries) or model.once:
        return record
    rng = np.random.default_rng(derive_seed(posterior.dataset.spec.seed, "margins"))
    available = len(stage.best.values["overdispersion"])
    values = subset(stage.best.values, rng.choice(available, _DRAWS))
    # A year's own deviation would bend to an odd year and hide it, so each is drawn anew.
    for parameter in model.parameters:
        if parameter.dims and parameter.dims[0].endswith("_cell"):
            values[parameter.name] = rng.normal(size=values[parameter.name].shape)
    counts, margins = model.data["tags"], _margins(model)
    coded = {
        by: pd.factorize(np.broadcast_to(margin.labels, counts.shape).ravel(), sort=True)
        for by, margin in margins.items()
    }

    def sums(cells: np.ndarray) -> list[np.ndarray]:
        return [
            np.bincount(c + 1, cells.ravel(), len(names) + 1)[1:] for c, names in coded.values()
        ]

    drawn = [
        sums(one) for part in model.batches(values) for one in model.simulate(part, rng)["tags"]
    ]
    for by, observed, *draws in zip(margins, sums(counts), *drawn, strict=True):
        some = np.any(draws, axis=0) | (observed > 0)
        if some.sum() > 1:
            labels = [f"{n:g}" if isinstance(n, float) else str(n) for n in coded[by][1][some]]
            _judge(record, by, margins[by], labels, observed[some], np.array(draws)[:, some])
    return record


def _judge(
    record: Record,
    by: str,
    margin: Margin,
    labels: list[str],
    observed: np.ndarray,
    draws: np.ndarray,
) -> None:
    expected, misfit = draws.mean(axis=0), Misfit.of_counts(observed, draws)
    rows = band(draws, label=labels).assign(observed=observed, expected=expected)
    record.add("recoveries_by", rows, by=by)
    matters = np.abs(observed - expected) > _LEAST_GAP * expected
    wrong = misfit.beyond(_CHANCE) & matters
    if not wrong.any():
        record.say("predictive", f"Tag recoveries by {by} are as the fit expects.", "pass")
        return
    worst = rows.iloc[int(np.abs(misfit.observed * wrong).argmax())]
    text = (
        "Tag recoveries are not as the fit expects, so the bands on movement may be wrong:"
        f" {worst['observed']:,.0f} were found {margin.where.format(worst['label'])}, against"
        f" {worst['expected']:,.0f}. Most likely {margin.cause}."
    )
    record.warn("tag_misfit", text, margin.remedy)
