"""What each hypothesis would mean for capacity and for the harvest advice."""

from dataclasses import replace

import numpy as np
import pandas as pd

from strayfit import dynamics
from strayfit.dataset import TOTAL, Dataset
from strayfit.inference import plan
from strayfit.inference.changes import Comparison, Rivals
from strayfit.inference.posterior import Posterior
from strayfit.management.advice import advised_rate, long_run_rate
from strayfit.management.evaluation import Evaluation, present_name
from strayfit.projection.fitted import FittedPopulation, RecentChange
from strayfit.projection.resilience import with_total
from strayfit.spec.hypotheses import SERIES
from strayfit.summaries.comparison.change_verdicts import FEW_DRAWS
from strayfit.support.arrays import Array
from strayfit.support.records import Record, band, listing, number, rounded_down

_DRAWS = 600
_MOST_OF_LOSS = 0.9  # that a rise in survival may undo: adults cannot replace themselves
_NOT_THE_ADVICE = (
    "Capacities and rates under a hypothesis of recruitment or survival come from the comparison's"
    " fit. They show what it would change, and are not the advice, which is the projected model's."
)
# By component and hypothesis: a row for each stock and their total.
Meanings = dict[tuple[str, str], pd.DataFrame]


def _meaning(fitted: FittedPopulation, spawners: pd.DataFrame) -> pd.DataFrame:
    evaluation, dataset = Evaluation(fitted, spawners=spawners), fitted.dataset
    capacity = with_total(evaluation.capacity(present_name(dataset)))
    return band(capacity, stock=[*dataset.stocks, TOTAL]).assign(
        unit=dataset.spec.unit,
        safe_harvest_rate=np.append(long_run_rate(evaluation), np.nan),
        advised_rate=np.append(advised_rate(evaluation), np.nan),
    )


def _present_level(rivals: Rivals, name: str) -> Array:
    """As (draw, stock). A covariate is taken at its mean over the last regime."""
    weighed, hypothesis = rivals.weighed[name], rivals.hypotheses[name]
    if not hypothesis.covariate:
        return weighed.whole[:, -1]
    regimes = rivals.designs.regimes(hypothesis)
    lasting = weighed.effect[:, regimes == regimes[-1]].mean(axis=1)
    return weighed.whole[:, -1] - weighed.effect[:, -1] + lasting


def at_levels(fitted: FittedPopulation, of_recruits: Array, of_biomass: Array) -> FittedPopulation:
    """With lasting errors of these sizes in log recruits and in log biomass.

    The second multiplies each year's survivors and newcomers alike, and once. A change in survival
    would compound over the years that the young take to mature, so the recruits make that good.
    """
    moved = replace(fitted, recent_change=RecentChange(of_recruits, 0 * of_biomass))
    if not of_biomass.any():
        return moved
    before = fitted.by_regime[fitted.last_regime].rates(fitted.life)
    loss, young_loss = (-np.log(before.kept * g) for g in (before.growth, before.young_growth))
    of_biomass = np.minimum(of_biomass, _MOST_OF_LOSS * loss)
    of_survival = of_biomass * young_loss / loss  # the adults get their share of it by their loss
    after = replace(fitted, recent_change=RecentChange(of_recruits, of_survival))
    compounded = dynamics.steady_entry(after.current.rates(fitted.life))
    of_recruits = of_recruits + of_biomass - np.log(compounded / dynamics.steady_entry(before))
    return replace(fitted, recent_change=RecentChange(of_recruits, of_survival))


def _under(
    comparison: Comparison, steady: FittedPopulation, own: Rivals, name: str
) -> FittedPopulation:
    """The comparison's draws under one hypothesis, with any other process free to have changed."""
    draws = own.weighed[name].draws[:_DRAWS]
    levels = dict.fromkeys(SERIES, np.zeros(1))
    for kept in comparison.processes:
        level = _present_level(own, name)[:_DRAWS] if kept is own.kept else kept.level[draws]
        levels["recruitment" if kept.process.name == "recruitment" else "survival"] = level
    return at_levels(
        steady[draws], *np.broadcast_arrays(*(v.astype(float) for v in levels.values()))
    )


def meanings(
    dataset: Dataset, comparison: Comparison, rivals: dict[str, Rivals], spawners: pd.DataFrame
) -> Meanings:
    """Of every hypothesis on which enough of the comparison's draws bear."""
    if not comparison.population:
        return {}
    steady, found = plan.comparing(dataset).fitted(comparison.population), {}
    for component, own in rivals.items():
        known: dict[object, pd.DataFrame] = {}
        for name, hypothesis in own.hypotheses.items():
            if own.weighed[name].effective_draws < FEW_DRAWS:
                continue
            if (key := hypothesis.explanation) not in known:
                known[key] = _meaning(_under(comparison, steady, own, name), spawners)
            found[component, name] = known[key].assign(probability=own.probability(name)[0])
    return found


def _sides(questions: pd.DataFrame | None) -> list[tuple[str, str, str, str]]:
    """Each question's component and text, and its best hypotheses for yes and for no."""
    if questions is None:
        return []
    asked = questions.loc[
        questions["best_yes"] != "", ["component", "question", "best_yes", "best_no"]
    ]
    return list(asked.itertuples(index=False, name=None))


def consequence_tables(
    found: Meanings, rivals: dict[str, Rivals], questions: pd.DataFrame | None
) -> Record:
    """A hypothesis has rows for each answer that it best stands for, or else rows with none."""
    record, answering = Record(), set()
    if weighed := any(component in rivals for component, _ in found):
        record.say("consequences", _NOT_THE_ADVICE)
    for component, question, *sides in _sides(questions):
        keys = [(component, name) for name in sides]
        for answer, key in zip(("yes", "no"), keys, strict=True):
            if key in found:
                labels = {"question": question, "answer": answer, "hypothesis": key[1]}
                record.add("consequences", found[key], component=component, **labels)
                answering.add(key)
        if all(key in found for key in keys):
            record.say("consequences", _sentence(question, *(found[key] for key in keys)))
    for component, name in (key for key in found if key not in answering):
        labels = {"question": "", "answer": "", "hypothesis": name}
        record.add("consequences", found[component, name], component=component, **labels)
    left = [
        f"'{n}' in {c}" for c, own in rivals.items() for n in own.hypotheses if (c, n) not in found
    ]
    if left and weighed:
        text = f"Too few draws bear on {listing(left)} to give a capacity. Project it to get one."
        record.say("consequences", text)
    return record


def consequences(posterior: Posterior, questions: pd.DataFrame | None) -> Record:
    """A hypothesis of the tags is projected alone, with the other components at their mixtures."""
    if not posterior.regimes:
        return Record()
    found: Meanings = {}
    for component, _, *sides in _sides(questions):
        for name in sides if component not in SERIES else []:
            if (component, name) not in found:
                alone = posterior.only(component, name)
                fitted = alone.population_of(alone.draws(alone.picks(_DRAWS)))
                found[component, name] = _meaning(fitted, posterior.spawners)
    if comparison := posterior.comparison:
        found |= meanings(posterior.dataset, comparison, posterior.rivals, posterior.spawners)
    return consequence_tables(found, posterior.rivals, questions)


def _sentence(question: str, yes: pd.DataFrame, no: pd.DataFrame) -> str:
    capacity = [number(rows["median"].iloc[-1]) for rows in (yes, no)]
    text = question
    if "infinite" not in capacity:
        text += (
            f" Current total capacity is {capacity[0]} {yes['unit'][0]} if so, and {capacity[1]}"
            " if not."
        )
    if (moved := (yes["advised_rate"] - no["advised_rate"]).abs().dropna()).empty:
        return f"{text} No rate is advised under both."
    rates = [rounded_down(rows["advised_rate"][moved.idxmax()]) for rows in (yes, no)]
    if rates[0] == rates[1]:
        return f"{text} No advised rate moves."
    return (
        f"{text} The advised rate that moves most is {yes['stock'][moved.idxmax()]}'s: {rates[0]}"
        f" if so, and {rates[1]} if not."
    )
