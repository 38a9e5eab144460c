"""A model's likelihood as one PyTensor operation, so that PyMC's own samplers can run on a tape."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph import Apply, Op, Variable

from strayfit.inference.tape.builder import UnsupportedGraph
from strayfit.inference.tape.evaluator import evaluate
from strayfit.inference.tape.recording import Recorder
from strayfit.models.base import Model
from strayfit.models.graph import DATA_PREFIX, shared_data
from strayfit.support.arrays import Array
from strayfit.support.compiled import with_sound_cache


class TapedLikelihood(Op):
    """From the parameters end to end, the units' weights and the observed data, it gives each
    unit's log density and the gradient of their weighted sum.

    The weights are inputs of the tape too: the sum's slope along each is that unit's density.
    """

    def __init__(self, model: Model) -> None:
        (self._name,) = model.observed
        self._model = model
        self._shapes = [*(p.shape for p in model.parameters), (len(model.units),)]
        self._record(model.data[self._name])
        self._verify()

    def _verify(self) -> None:
        """Hold each unit's density to NumPy's, at the priors' medians."""
        model = self._model
        values = {
            p.name: np.full((1, *p.shape), p.prior.frozen().median()) for p in model.parameters
        }
        parameters = np.concatenate([value.ravel() for value in values.values()])
        found, _ = self._evaluated(parameters, np.ones(len(model.units)))
        if not np.allclose(found, model.pointwise(values)[0], 1e-6, 1e-5):
            raise UnsupportedGraph("its tape and NumPy give different densities")

    def _evaluated(self, parameters: Array, weights: Array) -> tuple[Array, Array]:
        point = np.concatenate([parameters, weights])
        slopes = np.empty_like(point)
        with_sound_cache(evaluate, lambda: evaluate(self._tape, point, slopes))
        return slopes[len(parameters) :], slopes[: len(parameters)]

    def _record(self, observed: Array) -> None:
        model, data = self._model, shared_data(self._model)
        with pm.Model(model=None) as graph:
            values = {p.name: pm.Flat(p.name, shape=p.shape) for p in model.parameters}
            weight = pm.Flat("weight", shape=len(model.units))
            pm.Potential("likelihood", weight * model.log_likelihood(values, data, pt))
        self._observed = np.array(observed)
        self._tape = Recorder(graph).record({DATA_PREFIX + self._name: observed}, self._shapes)

    def by_unit(self, parameters: Variable, observed: Variable) -> Variable:
        """Each unit's log density."""
        return self.make_node(parameters, pt.ones(self._shapes[-1]), observed).outputs[0]

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.tensor(shape=self._shapes[-1]), inputs[0].type()])

    def perform(
        self, node: Apply, inputs: Sequence[Array], outputs: list[list[Array | None]]
    ) -> None:
        parameters, weights, observed = inputs
        if not np.array_equal(observed, self._observed):
            self._record(observed)
        outputs[0][0], outputs[1][0] = self._evaluated(parameters, weights)

    def L_op(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], slopes: Sequence[Variable]
    ) -> list[Variable]:
        if not isinstance(slopes[1].type, DisconnectedType):
            raise NotImplementedError("The tape has no second derivatives.")
        parameters, weights, observed = inputs
        gradient = self.make_node(parameters, slopes[0], observed).outputs[1]
        return [gradient, grad_undefined(self, 1, weights), grad_undefined(self, 2, observed)]

    pullback = L_op  # its name from PyTensor 3
