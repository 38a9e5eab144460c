"""Hypotheses as users declare them: a ready-made name, or a table of switches."""

import math
from typing import ClassVar, Literal, Self, TypeVar, cast

from pydantic import AfterValidator, Field, model_validator

from strayfit.spec.base import Section, Year
from strayfit.support.errors import suggest

FAMILIES = ("hockey_stick", "ricker", "ware", "beverton_holt", "blend")
UNKNOWN = "unknown"
Component = Literal["dispersal", "distance", "recruitment", "survival"]
SERIES = ("recruitment", "survival")
NO_CHANGE, DRIFT = "no change", "drift"
# Each of these may be a list, which makes one hypothesis of each value, named in this way.
_MANY = {"shift_year": "{name} {value}", "lag": "{name} lag {value}"}


class Hypothesis(Section):
    """How climate enters one component."""

    presets: ClassVar[dict[str, dict[str, object]]] = {}
    # How many a component may have. Each of the tags' is a fit.
    most: ClassVar = 24

    name: str
    regime: Literal["none", "common", "by_stock"] = "none"
    covariate: str | None = None
    lag: int = Field(0, ge=0, le=30)
    gaps: Literal["refuse", "mean"] = "refuse"
    shift_year: Year | Literal["unknown"] | None = None

    @model_validator(mode="after")
    def _one_kind_of_climate(self) -> Self:
        if self.covariate and self.shift_year:
            raise ValueError("give a covariate or a shift_year, not both.")
        if (self.covariate or self.shift_year) and not self.uses_climate:
            raise ValueError('regime = "none" leaves nothing for a covariate or shift_year to do.')
        if self.lag and not self.covariate:
            raise ValueError("a lag needs a covariate. Name one, or remove the lag.")
        if self.finds_shifts and not isinstance(self, SeriesHypothesis):
            raise ValueError("only recruitment and survival can find a shift. List years to try.")
        return self

    @property
    def uses_climate(self) -> bool:
        return self.regime != "none"

    @property
    def finds_shifts(self) -> bool:
        return self.shift_year == UNKNOWN

    @classmethod
    def expand(cls, declared: object) -> object:
        """Look up ready-made names, and make one hypothesis of each shift year or lag in a list."""
        if not isinstance(declared, list | tuple):
            return declared
        # Those that are written out are counted only for a new fit: a saved run may have more.
        cls.limit(sum(map(cls._made_by_lists, declared)))
        expanded = list(map(cls._completed, declared))
        for key, name in _MANY.items():
            expanded = [each for entry in expanded for each in _each_of(entry, key, name)]
        return expanded

    @classmethod
    def limit(cls, count: int) -> None:
        """Refuse so many hypotheses, if they are too many."""
        if count > cls.most:
            raise ValueError(
                f"these make {count:,} hypotheses, and the limit is {cls.most}. List fewer, and"
                " try the rest in another run."
            )

    @staticmethod
    def _made_by_lists(entry: object) -> int:
        given = entry if isinstance(entry, dict) else {}
        lists = [given[key] for key in _MANY if isinstance(given.get(key), list)]
        return math.prod(map(len, lists)) if lists else 0

    @classmethod
    def _completed(cls, entry: object) -> object:
        if isinstance(entry, str):
            if entry not in cls.presets:
                raise ValueError(f"unknown hypothesis '{entry}'. {suggest(entry, cls.presets)}")
            entry = {"name": entry}
        elif not isinstance(entry, dict):
            return entry
        if entry.keys() <= {"name", "projected", "compared"}:
            entry = cls.presets.get(str(entry.get("name")), {}) | entry
        if entry.get("covariate") or entry.get("shift_year"):
            entry = {"regime": "common", **entry}
        return entry


def _each_of(entry: object, key: str, name: str) -> list[object]:
    if not (isinstance(entry, dict) and isinstance(entry.get(key), list)):
        return [entry]
    stem = entry.get("name", entry.get("covariate", "shift"))
    return [entry | {"name": name.format(name=stem, value=v), key: v} for v in entry[key]]


Kind = TypeVar("Kind", bound=Hypothesis)


def _distinct(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    names = [hypothesis.name for hypothesis in hypotheses]
    if not names:
        raise ValueError("list at least one hypothesis.")
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"two hypotheses are named '{repeated.pop()}'. Rename one.")
    return hypotheses


def listed(kind: type[Kind], *names: str) -> list[Kind]:
    """A field that by default has the hypotheses of these names."""
    return cast("list[Kind]", Field(list(names), validate_default=True))


Distinct = AfterValidator(_distinct)


class SeriesHypothesis(Hypothesis):
    """One that is `projected` is fitted by itself, and makes the bands. One that is `compared` gets
    a probability. `spec.series` settles both where the spec does not say."""

    component: ClassVar[Component]
    # One fit compares them all.
    most: ClassVar = 40

    drift: bool | None = None
    projected: bool = True
    compared: bool = True
    shifts: int = Field(1, ge=1, le=4)
    shift_dates: Literal["shared", "by_stock"] = "shared"

    @model_validator(mode="after")
    def _shifts_are_sought(self) -> Self:
        if (self.shifts, self.shift_dates) != (1, "shared") and not self.finds_shifts:
            raise ValueError('`shifts` and `shift_dates` need shift_year = "unknown". Add it.')
        return self

    @property
    def alters(self) -> str:
        """The part of a spawner-recruit curve on which climate acts, where it does more than
        multiply the recruits: "productivity", "capacity" or "shape". Only a fit can weigh that."""
        return ""

    @property
    def timing(self) -> tuple[object, ...]:
        """When its effect of climate comes, if it has one."""
        when = (self.covariate, self.lag, self.shift_year, self.shifts, self.shift_dates)
        return when if self.uses_climate else ()

    @property
    def explanation(self) -> tuple[object, ...]:
        """What it says of change through time, whatever its curve."""
        return (self.regime == "by_stock", bool(self.drift), *self.timing)


_EXPLANATIONS: dict[str, dict[str, object]] = {
    NO_CHANGE: {"drift": False},
    DRIFT: {"drift": True},
    "step": {"regime": "common", "drift": False},
}


class SurvivalHypothesis(SeriesHypothesis):
    component: ClassVar = "survival"
    presets: ClassVar = {
        "constant": {},
        "regime": {"regime": "common"},
        "regime_by_stock": {"regime": "by_stock"},
        **_EXPLANATIONS,
    }


class RecruitmentHypothesis(SeriesHypothesis):
    """`family` is one curve or one per regime; `family_by_stock` makes exceptions. With
    `free_shape`, the blend has its own weights in each stock and regime."""

    component: ClassVar = "recruitment"
    presets: ClassVar = {
        **{name: {"family": name, "regime": "by_stock"} for name in FAMILIES},
        # No series that we have seen tells a shift in the slope from one in the highest recruits.
        "blend": {"family": "blend", "regime": "by_stock", "acts_on": "recruits"},
        **_EXPLANATIONS,
    }

    family: str | dict[str, str] = "blend"
    family_by_stock: dict[str, str | dict[str, str]] = {}
    acts_on: Literal["productivity", "capacity", "both", "recruits"] = "both"
    free_shape: bool = False

    @model_validator(mode="after")
    def _one_curve_if_undated(self) -> Self:
        if self.finds_shifts and self.changes_family:
            raise ValueError("a family for each regime needs the regimes' dates. Give one family.")
        if self.free_shape and (self.covariate or self.finds_shifts or self.families != {"blend"}):
            raise ValueError("free_shape gives a blend for each regime. Use it with regimes alone.")
        return self

    @property
    def _choices(self) -> list[str | dict[str, str]]:
        return [self.family, *self.family_by_stock.values()]

    @property
    def families(self) -> set[str]:
        return {
            family
            for choice in self._choices
            for family in ([choice] if isinstance(choice, str) else choice.values())
        }

    @property
    def family_maps(self) -> list[dict[str, str]]:
        return [choice for choice in self._choices if isinstance(choice, dict)]

    @property
    def changes_family(self) -> bool:
        return any(len(set(choice.values())) > 1 for choice in self.family_maps)

    @property
    def changes_shape(self) -> bool:
        return self.changes_family or self.free_shape

    @property
    def uses_climate(self) -> bool:
        return self.regime != "none" or self.changes_shape

    @property
    def alters(self) -> str:
        if self.changes_shape:
            return "shape"
        one_part = self.uses_climate and self.acts_on in ("productivity", "capacity")
        return self.acts_on if one_part else ""

    def family_of(self, stock: str, regime: str) -> str:
        choice = self.family_by_stock.get(stock, self.family)
        return choice if isinstance(choice, str) else choice[regime]


class Question(Section):
    """A yes-or-no question, settled by two sets of hypotheses or by the sign of an effect."""

    text: str
    component: Component
    yes: list[str] = []
    no: list[str] = []
    effect: str | None = None
    stock: str | None = None
    regime: str | None = None
    hypothesis: str | None = None
    direction: Literal["lower", "higher"] = "lower"

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.yes and self.no) == bool(self.effect) or bool(self.yes) != bool(self.no):
            raise ValueError("give lists of hypotheses under `yes` and `no`, or an `effect`.")
        if self.effect and not (self.stock and self.regime):
            raise ValueError("a question about an effect needs a `stock` and a `regime`.")
        return self
