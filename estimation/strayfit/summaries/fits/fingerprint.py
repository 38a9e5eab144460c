"""What a run keeps of each model, so that one built later can be shown to be the same."""

import json
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from strayfit.models.base import Model
from strayfit.support.arrays import Array, Draws
from strayfit.support.records import listing

if TYPE_CHECKING:
    from strayfit.inference.fitting import Fit

FINGERPRINT = "fingerprint"
_TOLERANCE = 1e-3  # well above the rounding of a draw that was stored in single precision


class Fingerprint(NamedTuple):
    """One whole `draw`, its log likelihood by unit, and each parameter's prior in words."""

    draw: Draws
    log_likelihood: Array
    priors: dict[str, str]

    @classmethod
    def of(cls, fit: "Fit") -> Self:
        draw = {p.name: fit.values[p.name][0] for p in fit.model.parameters}
        return cls(draw, _log_likelihood(fit.model, draw), _priors(fit.model))

    def to_json(self) -> str:
        return json.dumps(self._asdict(), default=lambda array: array.tolist())

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        draw = {name: np.array(values, float) for name, values in stored["draw"].items()}
        return cls(draw, np.array(stored["log_likelihood"]), stored["priors"])

    def difference_from(self, model: Model) -> str:
        """How that model differs from the one that was sampled, or "" if it does not."""
        shapes = {name: values.shape for name, values in self.draw.items()}
        if new := [p.name for p in model.parameters if shapes.get(p.name) != p.shape]:
            return f"today's has parameters of which the run holds no draws ({listing(new, 3)})"
        priors = _priors(model)
        if other := [name for name, prior in self.priors.items() if priors.get(name) != prior]:
            return f"today's has other priors ({listing(other, 3)})"
        found = _log_likelihood(model, self.draw)
        same = found.shape == self.log_likelihood.shape and np.allclose(
            found, self.log_likelihood, _TOLERANCE, _TOLERANCE
        )
        return "" if same else "today's gives the run's draws another likelihood"


def _log_likelihood(model: Model, draw: Draws) -> Array:
    return model.pointwise({p.name: draw[p.name][None] for p in model.parameters})[0]


def _priors(model: Model) -> dict[str, str]:
    return {p.name: str(p.prior) for p in model.parameters}
