"""What each answer to a question would mean for capacity and for the safe harvest rate."""

import numpy as np
import pandas as pd

from strayfit.dataset import TOTAL
from strayfit.inference.posterior import Posterior
from strayfit.management.evaluation import Evaluation, present_name
from strayfit.projection.resilience import with_total
from strayfit.support.records import Record, band, number, rounded_down

_DRAWS = 1000


def _under(posterior: Posterior, component: str, hypothesis: str) -> pd.DataFrame:
    """At current productivity, with the other components at their mixtures."""
    alone, dataset = posterior.only(component, hypothesis), posterior.dataset
    evaluation = Evaluation(alone.population_of(alone.draws(alone.picks(_DRAWS))))
    now = present_name(dataset)
    rows = band(with_total(evaluation.capacity(now)), stock=[*dataset.stocks, TOTAL])
    rates = evaluation.scenario(now).tuned().rates
    return rows.assign(unit=dataset.spec.unit, safe_harvest_rate=np.append(rates, np.nan))


def consequences(posterior: Posterior, questions: pd.DataFrame) -> Record:
    """Each side is its best hypothesis among those that are projected."""
    record, found = Record(), dict[tuple[str, str], pd.DataFrame]()
    asked = questions.reindex(columns=["component", "question", "best_yes", "best_no"]).dropna()
    for component, question, *sides in asked.itertuples(index=False):
        projected = posterior.by_hypothesis(component)
        if sides[1] not in projected:  # only compared: any other without climate will do
            own = getattr(posterior.dataset.spec, component).projected
            sides[1] = next((h.name for h in own if not h.uses_climate), sides[1])
        pairs = [
            (a, name) for a, name in zip(("yes", "no"), sides, strict=True) if name in projected
        ]
        for answer, name in pairs:
            if (component, name) not in found:
                found[component, name] = _under(posterior, component, name)
            labels = {"question": question, "answer": answer, "hypothesis": name}
            record.add("consequences", found[component, name], **labels)
        if len(pairs) == 2:
            record.say("consequences", _sentence(question, *(found[component, n] for n in sides)))
    return record


def _sentence(question: str, yes: pd.DataFrame, no: pd.DataFrame) -> str:
    capacity = [number(rows["median"].iloc[-1]) for rows in (yes, no)]
    row = (yes["safe_harvest_rate"] - no["safe_harvest_rate"]).abs().idxmax()
    rates = [rounded_down(rows["safe_harvest_rate"][row]) for rows in (yes, no)]
    sizes = (
        f"Current total capacity is {capacity[0]} {yes['unit'][0]} if so, and {capacity[1]} if"
        " not. "
    )
    if rates[0] == rates[1]:
        return f"{question} {sizes * ('infinite' not in capacity)}No safe rate moves."
    return (
        f"{question} {sizes * ('infinite' not in capacity)}The safe rate that moves most is"
        f" {yes['stock'][row]}'s: {rates[0]} if so, and {rates[1]} if not."
    )
