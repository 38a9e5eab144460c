"""Which part of the spawner-recruit curve climate changed, from the one fit that frees them all."""

from dataclasses import replace

import numpy as np

from strayfit.dataset import Dataset
from strayfit.inference.fitting import Fit
from strayfit.inference.posterior import Posterior, bare
from strayfit.spec.hypotheses import RecruitmentHypothesis
from strayfit.summaries.comparison.effect_sizes import Effect
from strayfit.summaries.comparison.verdicts import CANNOT_TELL, Answer, clearest
from strayfit.summaries.fits.fitted import Reported, parameter_tables
from strayfit.support.arrays import Array
from strayfit.support.records import SURE, Record, band, interval, percent

_PARTS = {"productivity": "The curve's slope at the origin", "capacity": "The highest recruitment"}
_SHAPES = ("beverton_holt", "ricker", "hockey_stick")


def _chance(logs: Array) -> float:
    """Of the likelier sign."""
    return float(max((logs > 0).mean(), (logs < 0).mean()))


def _with_sign(effect: Effect) -> str:
    side = "higher" if np.median(effect.logs) > 0 else "lower"
    return (
        f"{effect.sentence}, and the chance that it was {side} is {percent(_chance(effect.logs))}."
    )


def _lived(dataset: Dataset, fit: Fit) -> Array:
    """The regimes that have data."""
    regimes = dataset.regime_index(fit.model.units["year"])
    return np.unique(regimes[regimes >= 0])


def _part_effects(
    dataset: Dataset, fit: Fit, hypothesis: RecruitmentHypothesis, part: str
) -> list[Effect]:
    """As means over the stocks."""
    draws, names = bare(fit.described["recruitment"]), dataset.regimes
    if hypothesis.covariate:
        case = f"for each standard deviation of {hypothesis.covariate}"
        return [Effect(_PARTS[part], case, draws[f"effect_covariate_on_{part}"].mean(axis=-1))]
    logs, (first, *later) = draws[f"effect_{part}"].mean(axis=-1), _lived(dataset, fit)
    return [
        Effect(_PARTS[part], f"in {names[r]} than in {names[first]}", logs[:, r] - logs[:, first])
        for r in later
    ]


def _shape_moved(dataset: Dataset, fit: Fit, hypothesis: RecruitmentHypothesis) -> Array:
    """By draw, how far the blend's weights moved between regimes as the hypothesis says.

    That is their regression on the weights that it names: 1 if it is right, and 0 for no change.
    """
    draws, lived = bare(fit.described["recruitment"]), _lived(dataset, fit)
    weights = np.stack([draws[f"{shape}_weight"][:, lived] for shape in _SHAPES], axis=-1)
    named = [[hypothesis.family_of(s, dataset.regimes[r]) for s in dataset.stocks] for r in lived]
    said = 1.0 * (np.char.replace(named, "ware", "ricker")[..., None] == np.array(_SHAPES))
    said = said - said.mean(axis=0)
    return (weights * said).sum(axis=(1, 2, 3)) / max((said**2).sum(), 1e-12)


def _of_shape(dataset: Dataset, fit: Fit, hypothesis: RecruitmentHypothesis) -> Answer:
    if hypothesis.changes_family:
        moved = _shape_moved(dataset, fit, hypothesis)
        chance, what = float((moved > 0).mean()), f"moved as '{hypothesis.name}' says"
        verdict = "yes" if chance >= SURE else "no" if (moved < 0).mean() >= SURE else CANNOT_TELL
        scale = "where 1 is all the way and 0 is no change"
    else:
        dome = fit.described["recruitment"]["ricker_weight"].draws[:, _lived(dataset, fit)]
        moved = (dome[:, -1] - dome[:, 0]).mean(axis=-1)
        chance, what = (
            float((moved > 0).mean()),
            "grew more domed, from the first regime to the last",
        )
        verdict = "yes" if _chance(moved) >= (1 + SURE) / 2 else CANNOT_TELL
        scale = "in the weight of Ricker's curve"
    size = band(moved).iloc[0]
    sentences = [
        f"The chance that the curves' shapes {what} is {percent(chance)}.",
        f"They moved by {interval(size.round(2))}, {scale}.",
    ]
    return Answer(verdict, sentences, measures={"effect": f"Shape, {scale}", **size})


def curve_answer(
    posterior: Posterior, ours: RecruitmentHypothesis, theirs: RecruitmentHypothesis
) -> Answer:
    """By the sign of the part that one of them lets climate change, and the other does not."""
    dataset, fit = posterior.dataset, posterior.freed.get(ours.name) or posterior.freed[theirs.name]
    if ours.changes_shape:
        return _of_shape(dataset, fit, ours)
    if theirs.changes_shape:
        answer = _of_shape(dataset, fit, theirs)
        return replace(answer, verdict={"yes": "no", "no": "yes"}.get(answer.verdict, CANNOT_TELL))
    own, other = ({*_PARTS} & {str(h.acts_on)} or {*_PARTS} for h in (ours, theirs))
    part = min(own - other or other - own or own)
    effects = _part_effects(dataset, fit, ours, part)
    # Each regime, and each sign, is a chance to be wrong.
    sure = any(_chance(each.logs) >= 1 - (1 - SURE) / (2 * len(effects)) for each in effects)
    verdict = CANNOT_TELL if not sure else "yes" if part in own else "no"
    return Answer(verdict, list(map(_with_sign, effects[:3])), clearest(effects))


def freed_tables(posterior: Posterior) -> Record:
    """The freed effects, under the name of each hypothesis that asked and has no fit of its own."""
    dataset, record = posterior.dataset, Record()
    for hypothesis in dataset.spec.recruitment.hypotheses:
        if (fit := posterior.freed.get(hypothesis.name)) is None or hypothesis.projected:
            continue
        own = {k: v for k, v in fit.described["recruitment"].items() if k.startswith("effect_")}
        tables = parameter_tables(dataset, [Reported("recruitment", hypothesis.name, fit, own)])
        record.add("effects", tables.tables["effects"])
        parts = (clearest(_part_effects(dataset, fit, hypothesis, part)) for part in _PARTS)
        said = " ".join(_with_sign(effect) for effect in parts if effect)
        text = f"The probability of '{hypothesis.name}' is that of its timing, whatever the curve."
        record.say("hypotheses", f"{text} A further fit freed the curve's parts. {said}")
    return record
