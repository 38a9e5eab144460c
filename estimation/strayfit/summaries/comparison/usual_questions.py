"""The questions that are asked when a spec has none. Each is about one thing."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from strayfit.inference.plan import rivals
from strayfit.spec import Spec
from strayfit.spec.hypotheses import SERIES, Component, Hypothesis, Question, SeriesHypothesis
from strayfit.support.records import listing

_SUBJECTS: dict[Component, str] = {
    "dispersal": "the dispersal rate",
    "distance": "where strays go",
    "recruitment": "recruitment",
    "survival": "net survival",
}
_CLIMATE = {"regime", "covariate", "lag", "gaps", "shift_year", "acts_on"}
SHAPE = "Does the shape of the recruitment curve change?"


class _Feature(NamedTuple):
    """What a question asks of a tag hypothesis, and the `switches` that say so."""

    text: str
    switches: set[str]
    holds: Callable[[Hypothesis], object]
    lacks: Callable[[Hypothesis], object] | None = None


def _climate_question(h: Hypothesis, subject: str) -> str:
    if h.covariate:
        return f"Does {subject} follow {h.covariate}?"
    if h.finds_shifts:
        return f"Did {subject} shift, at any date?"
    return (
        f"Did {subject} shift at a given date?"
        if h.shift_year
        else f"Does climate change {subject}?"
    )


def _features(spec: Spec, component: Component) -> Iterator[_Feature]:
    subject = _SUBJECTS[component]
    own = [h for h in getattr(spec, component).hypotheses if h.uses_climate]
    for text in dict.fromkeys(_climate_question(h, subject) for h in own):
        asked = [h for h in own if _climate_question(h, subject) == text]
        yield _Feature(text, _CLIMATE, asked.__contains__, lambda h: not h.uses_climate)

    def switch(text: str, key: str, off: object, *others: str) -> _Feature:
        return _Feature(text, {key, *others}, lambda h: getattr(h, key) != off)

    if component == "dispersal":
        yield switch("Does dispersal depend on density?", "density", "none", "form", "acts_on")
        yield switch("Do stocks differ in their dispersal curves?", "curve", "common")
        grouped = [h for h in spec.dispersal.hypotheses if spec.dispersal.groups_of(h)]
        text = "Do release groups differ in dispersal?"
        yield _Feature(text, {"by", "by_pattern"}, grouped.__contains__)
    else:
        yield switch("Does straying fall with distance?", "decay", False)
        yield switch("Do some stocks draw more strays than distance explains?", "pull", False)
        yield switch("Do strays go where there are more spawners?", "biomass", False)


def _of_tags(spec: Spec, component: Component) -> Iterator[Question]:
    """Each side has only the hypotheses that the other side matches in all else."""
    hypotheses = getattr(spec, component).hypotheses
    for text, switches, holds, lacks in _features(spec, component):
        rest = {h.name: h.model_dump(exclude={"name", *switches}) for h in hypotheses}
        pairs = [
            (one.name, other.name)
            for one in filter(holds, hypotheses)
            for other in hypotheses
            if (lacks(other) if lacks else not holds(other)) and rest[one.name] == rest[other.name]
        ]
        if pairs:
            yes, no = (list(dict.fromkeys(side)) for side in zip(*pairs, strict=True))
            yield Question(text=text, component=component, yes=yes, no=no)


def of_series(component: Component, hypotheses: Sequence[SeriesHypothesis]) -> Iterator[Question]:
    """From all that get a probability, among which are no change and drift."""

    def asked(
        text: str, yes: Sequence[SeriesHypothesis], no: Sequence[SeriesHypothesis]
    ) -> list[Question]:
        sides = {"yes": [h.name for h in yes], "no": [h.name for h in no]}
        return [Question(text=text, component=component, **sides)] if yes and no else []

    subject, climate = _SUBJECTS[component], [h for h in hypotheses if h.uses_climate]
    steady = [h for h in hypotheses if not (h.uses_climate or h.drift)]
    # With no date to go by, a step is hard to tell from drift, though either is easy to tell from
    # no change. So whether there was a change is asked apart from whether it was a shift.
    if any(h.finds_shifts for h in climate):
        undated = [h for h in hypotheses if h.finds_shifts or (h.drift and not h.uses_climate)]
        yield from asked(f"Did {subject} change through time?", undated, steady)
    for text in dict.fromkeys(_climate_question(h, subject) for h in climate):
        own = [h for h in climate if _climate_question(h, subject) == text]
        if years := sorted({h.shift_year for h in own if isinstance(h.shift_year, int)}):
            text = text.replace("at a given date", "in " + listing(years).replace(" and ", " or "))
        yield from asked(text, own, steady)
    if not climate:
        yield from asked(f"Did {subject} drift?", [h for h in hypotheses if h.drift], steady)
    pairs = [
        (one, other)
        for one in climate
        for other in climate
        if (one.regime, other.regime) == ("by_stock", "common")
        and (one.explanation[1:], one.alters) == (other.explanation[1:], other.alters)
    ]
    apart, alike = ([h for h in climate if any(h is p[k] for p in pairs)] for k in (0, 1))
    yield from asked(f"Do stocks differ in how {subject} changed?", apart, alike)
    yield from asked(SHAPE, [h for h in climate if h.alters == "shape"], steady)


def questions_of(spec: Spec) -> list[Question]:
    """The spec's own questions; failing those, every usual one that its hypotheses can answer."""
    return spec.questions or [
        question
        for component in _SUBJECTS
        for question in (
            of_series(component, rivals(spec, component))
            if component in SERIES
            else _of_tags(spec, component)
        )
    ]
