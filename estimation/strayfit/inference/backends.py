"""A model as nutpie takes it: from its tape or, failing that, compiled by PyTensor."""

import dataclasses
import inspect
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from types import ModuleType
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from strayfit.inference.cache import key_of
from strayfit.models.base import Arrays, Model
from strayfit.models.coordinates import constrain, log_prior_density, unconstrain
from strayfit.support.compiled import with_sound_cache

if TYPE_CHECKING:
    from nutpie.compile_pymc import CompiledPyMCModel

    from strayfit.inference.tape.recording import Recorder
    from strayfit.inference.whitening import Whitening

Start = Callable[[int], np.ndarray]
_CLIMBS = 3
# The population's longest paths, as powers of two. Until the scales are learnt, all are that long.
_DEEPEST, _DEEPEST_WITH_STATES = 7, 9
_recorders: dict[str, "Recorder"] = {}
_compiled: dict[str, "CompiledPyMCModel"] = {}
_tapes: WeakKeyDictionary[Model, dict[str, np.ndarray]] = WeakKeyDictionary()
_graph_lock = threading.Lock()


@dataclass(frozen=True)
class Prepared:
    """`tape` is None where PyTensor compiled it."""

    for_nutpie: "CompiledPyMCModel"
    tape: np.ndarray | None
    frame: "Whitening | None" = None

    def points(self, drawn: np.ndarray) -> np.ndarray:
        """In the model's own coordinates."""
        return self.frame.points(drawn) if self.frame else drawn

    @property
    def draws_made(self) -> int:
        from strayfit.inference.tape.operations import DRAWN

        return 0 if self.tape is None else int(self.tape[DRAWN])


@cache
def import_nutpie() -> ModuleType:
    """The sampler, imported only when a fit needs it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import nutpie
    return nutpie


def adaptation(model: Model, whitened: bool = False) -> dict[str, object]:
    """nutpie's settings for its mass matrix and its paths."""
    if whitened or not model.correlated:  # its default, a diagonal
        return {}
    named = "adaptation" in inspect.signature(import_nutpie().sample).parameters  # later versions
    if len(model.components) < 2:
        return {"adaptation": "low_rank"} if named else {"low_rank_modified_mass_matrix": True}
    # Scaled by the draws alone, the population's paths run longer, as its few slow directions
    # need. A low-rank matrix would cost it more than it saves.
    diagonal = {"adaptation": "draw_diag"} if named else {"use_grad_based_mass_matrix": False}
    return diagonal | {"maxdepth": _DEEPEST_WITH_STATES if model.has_states else _DEEPEST}


def _graph_key(model: Model) -> str:
    """Models that differ only in their data's values share one PyMC graph."""
    sizes = {name: array.shape for name, array in model.data.items()}
    return repr((type(model).__qualname__, model.parameters, model.variant, sizes))


def _shared_data(model: Model, weight: np.ndarray) -> dict[str, np.ndarray]:
    from strayfit.models.graph import DATA_PREFIX

    return {DATA_PREFIX + name: array for name, array in {**model.data, "weight": weight}.items()}


def record(model: Model, weight: np.ndarray) -> np.ndarray:
    """The tape of the model's log density, with this weight on each unit."""
    import_nutpie()
    from pytensor import config

    from strayfit.inference.tape.recording import Recorder
    from strayfit.models.graph import pymc_model

    with _graph_lock:
        if (key := _graph_key(model)) not in _recorders:
            with config.change_flags(traceback__limit=0):  # a stack a node is most of the cost
                _recorders[key] = Recorder(pymc_model(model), model.parameters)
        shapes = [parameter.shape for parameter in model.parameters]
        return _recorders[key].record(_shared_data(model, weight), shapes)


def verified_tape(model: Model, weight: np.ndarray) -> np.ndarray:
    """The same, held to NumPy. A fit's runs and its scores share one."""
    from strayfit.inference.tape.evaluator import evaluate

    tapes = _tapes.setdefault(model, {})
    if (key := key_of(model, weight.tolist())) not in tapes:
        tape = with_sound_cache(evaluate, partial(record, model, weight))
        with_sound_cache(evaluate, partial(_verify, model, weight, tape))
        tapes[key] = tape
    return tapes[key]


def pointwise(model: Model, values: Arrays) -> np.ndarray:
    """`Model.pointwise`, by the tape where the model was sampled on one."""
    tape = _tapes.get(model, {}).get(key_of(model, [1.0] * len(model.units)))
    if tape is None:
        return model.pointwise(values)
    from strayfit.inference.tape.evaluator import unit_densities

    return unit_densities(tape, unconstrain(model.parameters, values))


def prepare(
    model: Model, weight: np.ndarray, backend: str, start: Start, warm: bool = False
) -> Prepared:
    """A `warm` start gives draws from a like posterior."""
    from strayfit.inference.tape.builder import UnsupportedGraph
    from strayfit.inference.tape.evaluator import evaluate

    if backend == "tape":
        try:
            tape = verified_tape(model, weight).copy()  # a run counts its draws in its own
            return with_sound_cache(evaluate, partial(_from_tape, model, tape, start, warm))
        except UnsupportedGraph as error:
            warn_of_pytensor(model, error)
    # A tape may have failed because a shared graph was not this model's, so then none is shared.
    key = key_of(model) if backend == "tape" else _graph_key(model)
    return Prepared(_by_pytensor(model, weight, key), None)


def warn_of_pytensor(model: Model, why: Exception) -> None:
    """Say that the model cannot be taped."""
    message = f"The {model.name} model is compiled by PyTensor, which is slower: {why}"
    warnings.warn(message, stacklevel=4)


def _from_tape(model: Model, tape: np.ndarray, start: Start, warm: bool) -> Prepared:
    from strayfit.inference.tape.evaluator import with_axes
    from strayfit.inference.whitening import MOST_PARAMETERS, whitening

    wanted = model.whitened and tape[0] <= MOST_PARAMETERS
    if not (frame := whitening(tape, start, 1 if warm else _CLIMBS) if wanted else None):
        return Prepared(_for_nutpie(tape, start), tape)
    tape = with_axes(tape, frame.modes[0], frame.scale, frame.mixing)
    first = (lambda seed: frame.whitened(start(seed))) if warm else frame.start
    return Prepared(_for_nutpie(tape, first), tape, frame)


def _by_pytensor(model: Model, weight: np.ndarray, key: str) -> "CompiledPyMCModel":
    nutpie = import_nutpie()
    from strayfit.models.graph import pymc_model

    with _graph_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        if key not in _compiled:
            _compiled[key] = nutpie.compile_pymc_model(pymc_model(model))
    compiled = _compiled[key]
    for name, array in _shared_data(model, weight).items():
        with suppress(KeyError):  # data that the density does not use
            compiled = compiled.with_data(**{name: array})
    return compiled


def _verify(model: Model, weight: np.ndarray, tape: np.ndarray) -> None:
    """Hold each tape to NumPy and SciPy before use: its density, and its gradient along a line."""
    from strayfit.inference.tape.builder import UnsupportedGraph
    from strayfit.inference.tape.evaluator import evaluate

    point, line = np.random.default_rng(0).uniform(-0.5, 0.5, (2, int(tape[0])))
    step, gradient = 1e-6, np.empty_like(point)
    density, ahead, behind = (evaluate(tape, point + k * step * line, gradient) for k in (0, 1, -1))
    expected = (model.pointwise(constrain(model.parameters, point[None]))[0] * weight).sum()
    expected += log_prior_density(model.parameters, point[None])[0]
    slope, scale = (ahead - behind) / (2 * step), np.abs(gradient * line).sum()
    if not (
        np.isclose(density, expected, 1e-6, 1e-5) and abs(slope - gradient @ line) < 0.01 * scale
    ):
        raise UnsupportedGraph(f"its tape gives {density} where NumPy gives {expected}")


def _for_nutpie(tape: np.ndarray, start: Start) -> "CompiledPyMCModel":
    """nutpie's own wrapper for C callbacks, which has no public constructor."""
    from strayfit.inference.tape.builder import UnsupportedGraph
    from strayfit.inference.tape.evaluator import callbacks

    size, (density, copy) = int(tape[0]), callbacks()
    ours = {
        "dims": {},
        "_coords": {},
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "n_expanded": size,
        "shape_info": (["point"], [slice(0, size)], [(size,)]),
        "compiled_logp_func": density,
        "compiled_expand_func": copy,
        "user_data": tape,
        "initial_point_func": start,
    }
    try:
        wrapper = import_nutpie().compile_pymc.CompiledPyMCModel
        required = (
            field.name
            for field in dataclasses.fields(wrapper)
            if field.default is field.default_factory is dataclasses.MISSING
        )
        wrapped = wrapper(**dict.fromkeys(required) | ours)
        wrapped._make_model(np.zeros(size))
    except (AttributeError, TypeError, ValueError) as error:
        raise UnsupportedGraph(f"this nutpie takes no tape ({error})") from None
    return wrapped
