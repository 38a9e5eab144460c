"""What the bands owe to each hypothesis, to each component, and to dispersal itself."""

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.inference.plan import COMPONENTS
from strayfit.inference.posterior import Posterior, bare
from strayfit.projection.draws import project
from strayfit.projection.fitted import FittedPopulation
from strayfit.projection.resilience import ratio, with_total
from strayfit.support.arrays import Draws
from strayfit.support.records import Record, band, grid, listing, number
from strayfit.trust import SECTION

_DRAWS = 1000
# A change in a median that is this share of its 90% band's width is worth a warning.
_NOTABLE = 0.25


def _outcomes(fitted: FittedPopulation) -> dict[str, np.ndarray]:
    """Capacity, and the state at the reference harvest, as (draw, regime, stock and total)."""
    dataset = fitted.dataset
    rates = [0, dataset.spec.projection.reference_harvest]
    states = [project(p, dataset, rates) for p in fitted.by_regime.values()]
    spawners = np.stack([with_total(state.spawners) for state in states], axis=1)
    prefishery = np.stack([with_total(state.prefishery[:, 1]) for state in states], axis=1)
    cutoff = np.append(dataset.by_stock("cutoff"), np.nan)
    return {
        "capacity": spawners[:, :, 0],
        "depletion": ratio(spawners[:, :, 1], spawners[:, :, 0]),
        "below_cutoff": np.where(np.isnan(cutoff), np.nan, prefishery < cutoff),
    }


def _cells(posterior: Posterior) -> dict[str, list[str]]:
    dataset = posterior.dataset
    return {
        "regime": [dataset.regimes[r] for r in posterior.regimes],
        "stock": [*dataset.stocks, TOTAL],
    }


def _some_draws(posterior: Posterior) -> FittedPopulation:
    return posterior.population_of(posterior.draws(posterior.picks(_DRAWS)))


def headline_table(posterior: Posterior, fitted: FittedPopulation | None = None) -> pd.DataFrame:
    """Capacity, and depletion at the reference harvest, from these draws."""
    found = _outcomes(fitted or _some_draws(posterior))
    risk = found["below_cutoff"].mean(axis=0).ravel()
    capacity, depletion = (
        band(found[q], **_cells(posterior)).assign(quantity=q) for q in ("capacity", "depletion")
    )
    table = pd.concat([capacity, depletion.assign(below_cutoff=risk)], ignore_index=True)
    return table[["quantity", *table.columns.drop("quantity")]]


def largest_shift(one: pd.DataFrame, other: pd.DataFrame) -> tuple[bool, str]:
    """Whether two headline tables agree on capacity, and a phrase on where they agree least."""
    keys = ["quantity", "regime", "stock"]
    both = one.merge(other, on=keys, suffixes=("", "_other")).query("quantity == 'capacity'")
    width = (both["upper"] - both["lower"]).clip(upper=2 * both["median"])
    shift = ((both["median_other"] - both["median"]).abs() / width).fillna(0)
    row = both.loc[shift.idxmax()]
    return (
        bool(shift.max() < _NOTABLE),
        (
            f"the median capacity that moves most against its band is {row['stock']}'s in the "
            f"{row['regime']} regime, from {number(row['median'])} to {number(row['median_other'])}"
        ),
    )


def side_by_side(posterior: Posterior) -> Record:
    """Each hypothesis alone, with the other components at their mixtures."""
    record = Record()
    for component in COMPONENTS:
        if len(names := list(posterior.by_hypothesis(component))) > 1:
            for name in names:
                rows = headline_table(posterior.only(component, name))
                record.add("by_hypothesis", rows, component=component, hypothesis=name)
    return record


def closed_stocks(posterior: Posterior) -> Record:
    """The same draws with no dispersal, and net survival rebalanced for that."""
    record, fitted = Record(), _some_draws(posterior)
    tables = {
        "connected": headline_table(posterior, fitted),
        "closed": headline_table(posterior, fitted.with_movement(None)),
    }
    for name, rows in tables.items():
        record.add("closed_stocks", rows, structure=name)
    agree, phrase = largest_shift(*tables.values())
    rebalanced = " and survival rebalanced to match," * bool(fitted.life.kept)
    text = f"Stocks on their own: with no dispersal,{rebalanced} {phrase}."
    advice = (
        "Dispersal matters here, so expect closed-stock assessments to differ, and look hard at the"
        " tags."
    )
    record.check(SECTION, agree, text, advice)
    return record


def _normal_scores(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each value's place among the reference draws, on a scale where infinity does no harm."""
    from scipy.special import ndtri

    places = np.empty(values.shape)
    for column, ordered in enumerate(np.sort(reference, axis=0).T):
        sides = [np.searchsorted(ordered, values[:, column], side) for side in ("left", "right")]
        places[:, column] = (np.mean(sides, axis=0) + 0.5) / (len(reference) + 1)
    return ndtri(places)


def _separable(posterior: Posterior) -> dict[str, list[str]]:
    """Each component's quantities. Recruitment and survival that were fitted together trade off
    against each other, so they can only be drawn again together."""
    found = {
        component: list(next(iter(fits.values())).described[component])
        for component in COMPONENTS
        if (fits := posterior.by_hypothesis(component))
    }
    if posterior.stage_of("survival") == "population":
        states = posterior.stages["population"].fits[0].described["states"]
        found["population"] = [*found.pop("recruitment"), *found.pop("survival"), *states]
    return found


def contributions(posterior: Posterior) -> Record:
    """Each component's share of each band's variance, on normal scores.

    A component's is half the mean squared change when it alone is drawn again under the same
    hypothesis (Jansen 1999). The choice of hypothesis has the variance between hypotheses' means.
    """
    picks, others = posterior.picks(_DRAWS), posterior.picks(_DRAWS, salt="again")
    base = bare(posterior.gather(picks))
    again = bare(posterior.gather({s: (picks[s][0], others[s][1]) for s in picks}))

    def outputs(draws: Draws) -> np.ndarray:
        found = _outcomes(posterior.population_of(posterior.paired(draws, picks)))
        return np.stack([found["capacity"], found["depletion"]], axis=1).reshape(_DRAWS, -1)

    reference = outputs(base)
    scores, variances = _normal_scores(reference, reference), {}
    for component, own in _separable(posterior).items():
        changed = _normal_scores(
            outputs(base | {k: again[k] for k in own if k in again}), reference
        )
        variances[component] = ((changed - scores) ** 2).mean(axis=0) / 2
    means = (pd.DataFrame(scores).groupby(which).transform("mean") for which, _ in picks.values())
    variances["choice of hypothesis"] = sum(mean.to_numpy().var(axis=0) for mean in means)

    shares = np.column_stack(list(variances.values()))
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    rows = grid(quantity=["capacity", "depletion"], **_cells(posterior), component=list(variances))
    record = Record({"contributions": rows.assign(share=shares.ravel())})
    totals = record.tables["contributions"].query("quantity == 'capacity' and stock == @TOTAL")
    largest = totals.loc[totals.groupby("regime", sort=False)["share"].idxmax()]
    parts = [
        f"{row.component}{posterior.dataset.during(row.regime)} ({row.share:.0%})"
        for row in largest.itertuples()
    ]
    record.say(
        "findings",
        f"The largest part of the uncertainty in capacity comes from {listing(parts)}.",
    )
    return record
