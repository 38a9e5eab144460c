"""The hypotheses of dispersal and of distance, and their sections."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from strayfit.spec.base import Section
from strayfit.spec.hypotheses import Distinct, Hypothesis, listed

# The columns that group_movement.csv has besides the groups', and those that identify a release.
_NOT_GROUPS = {"source", "destination", "median", "lower", "upper", "regime", "recovered", "raw"}
_NOT_GROUPS |= {"expanded", "predicted", "code", "stock", "released", "year", "date"}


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
    # These two replace the section's settings for this hypothesis.
    by: list[str] | None = None
    by_pattern: bool | None = None

    @model_validator(mode="after")
    def _slope_exists(self) -> Self:
        if self.acts_on != "intercept" and self.density == "none":
            raise ValueError('there is no slope to act on. Add density = "spawners".')
        return self


class DistanceHypothesis(Hypothesis):
    presets: ClassVar = {
        "common": {},
        "none": {"decay": False},
        "regime": {"regime": "by_stock"},
        "pull": {"pull": True},
        "biomass": {"biomass": True},
    }

    decay: bool = True
    pull: bool = False
    biomass: bool = False
    projected: bool | None = None

    @model_validator(mode="after")
    def _decay_exists(self) -> Self:
        if self.uses_climate and not self.decay:
            raise ValueError("climate acts on the fall with distance. Remove decay = false.")
        return self


class Dispersal(Section):
    hypotheses: Annotated[
        list[DispersalHypothesis], BeforeValidator(DispersalHypothesis.expand), Distinct
    ] = listed(DispersalHypothesis, *DispersalHypothesis.presets)
    spawners_from: Literal["table", "biomass"] = "table"
    by: list[str] = []
    by_pattern: bool = False
    projected: dict[str, str | int] = {}

    @model_validator(mode="after")
    def _groups_make_sense(self) -> Self:
        if taken := set(self.group_columns) & _NOT_GROUPS:
            raise ValueError(
                f"`by` cannot name '{min(taken)}'. Copy it to a column of another name."
            )
        for column in sorted(set(self.projected) - set(self.group_columns)):
            raise ValueError(
                f"`projected` names '{column}', which is not under `by`. Add it there."
            )
        return self

    def groups_of(self, hypothesis: DispersalHypothesis) -> list[str]:
        return self.by if hypothesis.by is None else hypothesis.by

    def groups_shift_pattern(self, hypothesis: DispersalHypothesis) -> bool:
        wanted = self.by_pattern if hypothesis.by_pattern is None else hypothesis.by_pattern
        return wanted and bool(self.groups_of(hypothesis))

    @property
    def any_pattern_by_group(self) -> bool:
        """Whether, under any hypothesis, release groups differ in where their strays go."""
        return any(map(self.groups_shift_pattern, self.hypotheses))

    @property
    def group_columns(self) -> list[str]:
        """Every column of `releases` that some hypothesis groups by."""
        return list(dict.fromkeys(name for h in self.hypotheses for name in self.groups_of(h)))


class Distance(Section):
    hypotheses: Annotated[
        list[DistanceHypothesis], BeforeValidator(DistanceHypothesis.expand), Distinct
    ] = listed(DistanceHypothesis, "common", "regime", "none")

    @property
    def only_asked(self) -> set[str]:
        """The hypotheses that are compared, and have no part in the bands.

        Unless it says otherwise, one with no decay is there only to ask if distance matters.
        """
        aside = {
            h.name for h in self.hypotheses if not (h.decay if h.projected is None else h.projected)
        }
        return aside if len(aside) < len(self.hypotheses) else set()
