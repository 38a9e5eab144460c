"""Hypotheses as users declare them: a ready-made name, or a table of switches."""

from typing import Any, ClassVar, Literal, Self

from pydantic import model_validator

from strayfit.errors import suggest
from strayfit.spec.base import Section, Year

FAMILIES = ("hockey_stick", "ricker", "ware", "beverton_holt")
Component = Literal["dispersal", "distance", "recruitment", "survival"]


class Hypothesis(Section):
    """How climate enters one component."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {}

    name: str
    regime: Literal["none", "common", "by_stock"] = "none"
    covariate: str | None = None
    shift_year: Year | None = None

    @model_validator(mode="after")
    def _one_kind_of_climate(self) -> Self:
        if self.covariate and self.shift_year:
            raise ValueError("give a covariate or a shift_year, not both.")
        if (self.covariate or self.shift_year) and not self.uses_climate:
            raise ValueError('regime = "none" leaves nothing for a covariate or shift_year to do.')
        return self

    @property
    def uses_climate(self) -> bool:
        return self.regime != "none"

    @classmethod
    def expand(cls, declared: Any) -> Any:
        """Look up ready-made names, and make one hypothesis of each candidate shift year."""
        if not isinstance(declared, list | tuple):
            return declared
        expanded = []
        for entry in declared:
            if isinstance(entry, str):
                if entry not in cls.presets:
                    raise ValueError(f"unknown hypothesis '{entry}'. {suggest(entry, cls.presets)}")
                entry = {"name": entry, **cls.presets[entry]}
            if isinstance(entry, dict) and (entry.get("covariate") or entry.get("shift_year")):
                entry = {"regime": "common", **entry}
            if isinstance(entry, dict) and isinstance(years := entry.get("shift_year"), list):
                name = entry.get("name", "shift")
                expanded += [{**entry, "name": f"{name} {y}", "shift_year": y} for y in years]
            else:
                expanded.append(entry)
        return expanded


class DispersalHypothesis(Hypothesis):
    presets: ClassVar = {
        "constant": {},
        "density": {"density": "spawners"},
        "regime": {"regime": "common"},
        "density+regime": {"density": "spawners", "regime": "common"},
    }

    density: Literal["none", "spawners", "relative"] = "none"
    form: Literal["logistic", "linear"] = "logistic"
    curve: Literal["by_stock", "common"] = "by_stock"
    acts_on: Literal["intercept", "slope", "both"] = "intercept"

    @model_validator(mode="after")
    def _slope_exists(self) -> Self:
        if self.acts_on != "intercept" and self.density == "none":
            raise ValueError('there is no slope to act on. Add density = "spawners".')
        return self


class DistanceHypothesis(Hypothesis):
    presets: ClassVar = {
        "common": {},
        "regime": {"regime": "by_stock"},
    }


class SeriesHypothesis(Hypothesis):
    """`drift` replaces the section's setting for this hypothesis."""

    drift: bool | None = None


class SurvivalHypothesis(SeriesHypothesis):
    presets: ClassVar = {
        "constant": {},
        "regime": {"regime": "common"},
        "regime_by_stock": {"regime": "by_stock"},
    }


class RecruitmentHypothesis(SeriesHypothesis):
    """`family` is one curve or one per regime; `family_by_stock` makes exceptions."""

    presets: ClassVar = {name: {"family": name, "regime": "by_stock"} for name in FAMILIES}

    family: str | dict[str, str] = "hockey_stick"
    family_by_stock: dict[str, str | dict[str, str]] = {}
    acts_on: Literal["productivity", "capacity", "both"] = "both"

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
    def uses_climate(self) -> bool:
        return self.regime != "none" or self.changes_family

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
