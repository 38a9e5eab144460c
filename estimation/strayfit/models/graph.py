"""A model as PyMC has it. This is the graph that is taped and sampled, and that users are given."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, Variable

from strayfit.models.base import Arrays, Labels, Model, Parameter, quantities_of
from strayfit.models.transforms import pymc_options
from strayfit.support.arrays import Array
from strayfit.support.errors import InputError, suggest

DATA_PREFIX = "data:"
# From the parameters end to end, and the observed data: each unit's log density.
Density = Callable[[Variable, Variable], Variable]


def shared_data(model: Model) -> Arrays:
    """The data as shared variables, with a `weight` for each unit that leaves it out at 0."""
    return {
        name: pytensor.shared(array, DATA_PREFIX + name, shape=array.shape)
        for name, array in {**model.data, "weight": np.ones(len(model.units))}.items()
    }


def pymc_model(
    model: Model, priors: dict[str, pt.TensorVariable] | None = None, density: Density | None = None
) -> pm.Model:
    """`priors` replaces parameters' priors with PyMC distributions made by `.dist()`, and
    `density` stands for the likelihood's own graph."""
    priors, names = priors or {}, [parameter.name for parameter in model.parameters]
    for name in sorted(set(priors) - set(names)):
        raise InputError(f"'{name}' is not a parameter of this model.", suggest(name, names))
    data, labels = shared_data(model), model.coordinates
    with pm.Model(check_bounds=False) as graph:
        values: Arrays = {}
        for p in model.parameters:
            dims = _named(graph, labels, p.dimensions, p.shape)
            values[p.name] = _variable(graph, p, dims, priors.get(p.name), values)
        first = 0
        for name, own in model.observed.items():
            shape = model.data[name].shape
            weight, first = data["weight"][first : first + shape[0]], first + shape[0]
            dims = _named(graph, labels, own, shape)
            _observe(model, name, dims, values, data, weight, density)
        if not model.observed:
            pm.Potential("likelihood", data["weight"] * model.log_likelihood(values, data, pt))
    return graph


def _named(
    graph: pm.Model, labels: Labels, dims: tuple[str, ...], shape: tuple[int, ...]
) -> tuple[str, ...]:
    """Register an array's dimensions. Those without labels are numbered."""
    for dim, size in zip(dims, shape, strict=True):
        if dim not in graph.coords:
            graph.add_coord(dim, list(labels.get(dim, range(size))))
    return dims


def _variable(
    graph: pm.Model,
    p: Parameter,
    dims: tuple[str, ...],
    replacement: pt.TensorVariable | None,
    values: Arrays,
) -> Array:
    if replacement is not None:
        resized = pm.distributions.shape_utils.change_dist_size(replacement, p.shape)
        return graph.register_rv(resized, p.name, dims=dims)
    distribution = getattr(pm, p.prior.distribution)
    arguments = p.prior.arguments | pymc_options(p.prior) | {"shape": p.shape, "dims": dims}
    if p.centring:
        stretch = (p.centring.factor(values, pt) + np.zeros(p.size)).reshape(p.shape)
        sampled = distribution(f"{p.name}_sampled", **arguments | {"sigma": stretch})
        return pm.Deterministic(p.name, sampled / stretch, dims=dims)
    return distribution(p.name, **arguments)


def _split(model: Model, flat: Array | pt.TensorVariable, leading: tuple[int, ...] = ()) -> Arrays:
    ends = np.cumsum([parameter.size for parameter in model.parameters]).tolist()
    return {
        p.name: flat[end - p.size : end].reshape(leading + p.shape)
        for p, end in zip(model.parameters, ends, strict=True)
    }


def _joined(values: Arrays) -> Variable:
    return pt.concatenate([value.ravel() for value in values.values()])


def _observe(
    model: Model,
    name: str,
    dims: tuple[str, ...],
    values: Arrays,
    data: Arrays,
    weight: Array,
    density: Density | None,
) -> None:
    """A variable whose rows are units. A unit's cells are one draw, so have one log density."""
    shape = model.data[name].shape

    def logp(observed: pt.TensorVariable, flat: pt.TensorVariable, _: Variable) -> Array:
        if density:
            return weight * density(flat.ravel(), observed)
        parts = _split(model, flat.ravel())
        static = {p.name: pt.specify_shape(parts[p.name], p.shape) for p in model.parameters}
        given = data | {name: pt.specify_shape(observed, shape)}
        return weight * model.log_density_of(name, static, given, pt)

    def random(flat: np.ndarray, _: Array, rng: np.random.Generator, size: object) -> np.ndarray:
        with np.errstate(all="ignore"):  # the priors reach absurd parameters
            return model.simulate(_split(model, flat.ravel(), (1,)), rng)[name][0].astype(float)

    cells = ",".join(f"c{axis}" for axis in range(1, len(shape)))
    pm.CustomDist(
        name,
        _joined(values),
        np.zeros(shape[1:]),
        logp=logp,
        random=random,
        signature=f"(p),({cells})->({cells})",
        class_name=model.distribution(name),
        observed=data[name],
        size=shape[:1],
        dims=dims,
    )


class _Describe(Op):
    """The model's quantities in the field's units, worked out by the code that reports them."""

    def __init__(self, model: Model, shapes: dict[str, tuple[int, ...]]) -> None:
        self._model, self._shapes = model, shapes

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.tensor(shape=shape) for shape in self._shapes.values()])

    def perform(
        self, node: Apply, inputs: Sequence[Array], outputs: list[list[Array | None]]
    ) -> None:
        with np.errstate(all="ignore"):
            found = quantities_of(self._model.describe(_split(self._model, inputs[0], (1,))))
        for name, output in zip(self._shapes, outputs, strict=True):
            output[0] = np.array(found[name].draws[0], dtype=float)


def add_quantities(graph: pm.Model, model: Model) -> None:
    """Add as deterministics all that is reported and projected, unless it is a parameter."""
    with np.errstate(all="ignore"):
        example = quantities_of(model.describe(model.prior_draws(1, np.random.default_rng(0))))
    wanted = {name: found for name, found in example.items() if name not in graph.named_vars}
    shapes = {name: found.draws.shape[1:] for name, found in wanted.items()}
    values = {parameter.name: graph[parameter.name] for parameter in model.parameters}
    labels = model.coordinates
    outputs = _Describe(model, shapes).make_node(_joined(values)).outputs
    for (name, found), output in zip(wanted.items(), outputs, strict=True):
        dims = _named(graph, labels, found.dims, shapes[name])
        pm.Deterministic(name, output, model=graph, dims=dims)
