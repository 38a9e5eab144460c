"""Draws from a model with nutpie. Every difference between library versions is kept here."""

import dataclasses
import threading
import time
import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from strayfit.compiled import with_sound_cache
from strayfit.cores import available_cores
from strayfit.inference.diagnostics import Diagnostics, diagnose, max_rhat
from strayfit.models.base import Arrays, Model, Parameter
from strayfit.models.transforms import log_slope, to_free, to_value
from strayfit.spec import Sampler

_JITTER = 0.2
_recorders: dict[str, Any] = {}
_graph_lock = threading.Lock()


@dataclass(frozen=True)
class Sample:
    """Draws by parameter, chain after chain. `seconds` is the time inside nutpie."""

    values: Arrays
    chains: int
    divergences: int
    seconds: float
    thinning: int = 1
    smaller_steps: bool = False

    @cached_property
    def diagnostics(self) -> Diagnostics:
        kept = diagnose(self.values, self.chains, self.divergences)
        return dataclasses.replace(kept, thinning=self.thinning, smaller_steps=self.smaller_steps)

    @property
    def max_rhat(self) -> float:
        return max_rhat(self.values, self.chains)


def sample(
    model: Model,
    settings: Sampler,
    seed: int,
    weight: np.ndarray | None = None,
    cores: int | None = None,
) -> Sample:
    """Sample the posterior. Units with `weight` 0 are left out."""
    nutpie = _import_nutpie()
    weight = np.ones(len(model.units)) if weight is None else weight.astype(float)
    compiled, taped = _prepare(model, weight, settings.backend)
    started = time.perf_counter()
    # Blocking, nutpie would answer Ctrl-C with half a trace instead of stopping.
    running = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, cores or available_cores()),
        target_accept=settings.target_accept,
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        # Scaled by the draws alone, paths run longer, as the few slow directions among a
        # thousand quick ones need.
        use_grad_based_mass_matrix=not model.has_states,
    )
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    seconds = time.perf_counter() - started

    def draws(name: str) -> np.ndarray:
        by_chain = trace["posterior"][name].to_numpy()
        return by_chain.reshape(-1, *by_chain.shape[2:])

    if taped:
        values = constrain(model.parameters, draws("point"))
    else:
        values = _without_offsets(
            model.parameters, {p.name: draws(p.name) for p in model.parameters}
        )
    divergences = int(trace["sample_stats"]["diverging"].to_numpy().sum())
    return Sample(values, settings.chains, divergences, seconds)


def constrain(parameters: list[Parameter], points: np.ndarray) -> Arrays:
    """Undo the priors' transforms, for points given as (draw, coordinate)."""
    values, ends = {}, np.cumsum([parameter.size for parameter in parameters])
    for parameter, free in zip(parameters, np.split(points, ends[:-1], axis=1), strict=True):
        values[parameter.name] = to_value(parameter.prior, free).reshape(-1, *parameter.shape)
    return _without_offsets(parameters, values)


def _without_offsets(parameters: list[Parameter], sampled: Arrays) -> Arrays:
    return sampled | {
        p.name: sampled[p.name] - np.log(sampled[p.plus_log_of])
        for p in parameters
        if p.plus_log_of
    }


def record(model: Model, weight: np.ndarray) -> np.ndarray:
    """The model's tape. Models that differ only in their data's values share one PyMC graph."""
    from pytensor import config

    from strayfit.inference.tape.recording import Recorder

    _import_nutpie()
    sizes = {name: array.shape for name, array in model.data.items()}
    key = repr((type(model).__qualname__, model.parameters, model.variant, sizes))
    with _graph_lock:
        if key not in _recorders:
            with config.change_flags(
                traceback__limit=0
            ):  # a stack for each node is most of the cost
                _recorders[key] = Recorder(model.to_pymc())
        shapes = [parameter.shape for parameter in model.parameters]
        return _recorders[key].record({**model.data, "weight": weight}, shapes)


def _import_nutpie() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import nutpie
    return nutpie


def _prepare(model: Model, weight: np.ndarray, backend: str) -> tuple[Any, bool]:
    """The model as nutpie wants it, and whether it is taped."""
    from strayfit.inference.tape.builder import UnsupportedGraph
    from strayfit.inference.tape.evaluator import evaluate

    if backend == "tape":
        try:
            tape = record(model, weight)
            with_sound_cache(evaluate, partial(_verify, model, weight, tape))
            return with_sound_cache(evaluate, partial(_for_nutpie, tape, model)), True
        except UnsupportedGraph as error:
            message = f"The {model.name} model is compiled by PyTensor, which is slower: {error}"
            warnings.warn(message, stacklevel=3)
    with _graph_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        return _import_nutpie().compile_pymc_model(model.to_pymc()).with_data(weight=weight), False


def _verify(model: Model, weight: np.ndarray, tape: np.ndarray) -> None:
    """Hold each tape to NumPy and SciPy before use: its density, and its gradient along a line."""
    from strayfit.inference.tape.builder import UnsupportedGraph
    from strayfit.inference.tape.evaluator import evaluate

    point, line = np.random.default_rng(0).uniform(-0.5, 0.5, (2, int(tape[0])))
    step, gradient = 1e-6, np.empty_like(point)
    density, ahead, behind = (evaluate(tape, point + k * step * line, gradient) for k in (0, 1, -1))
    values = constrain(model.parameters, point[None])
    expected = (model.pointwise(values)[0] * weight).sum()
    for parameter in model.parameters:
        value, prior = values[parameter.name], parameter.prior
        expected += (prior.frozen().logpdf(value) + log_slope(prior, value)).sum()
    slope, scale = (ahead - behind) / (2 * step), np.abs(gradient * line).sum()
    if not (
        np.isclose(density, expected, 1e-6, 1e-5) and abs(slope - gradient @ line) < 0.01 * scale
    ):
        raise UnsupportedGraph(f"its tape gives {density} where NumPy gives {expected}")


def _starting_point(model: Model, seed: int) -> np.ndarray:
    """Anywhere near zero; but a recursion runs wild there, so starts near its priors' medians."""
    jitter = np.random.default_rng(seed).uniform(-1, 1, sum(p.size for p in model.parameters))
    if not model.has_states:
        return jitter
    medians = [
        np.full(p.size, to_free(p.prior, p.prior.frozen().median())) for p in model.parameters
    ]
    return np.concatenate(medians) + _JITTER * jitter


def _for_nutpie(tape: np.ndarray, model: Model) -> Any:
    """nutpie's own wrapper for C callbacks. It has no public constructor, hence the version pin."""
    from nutpie.compile_pymc import CompiledPyMCModel

    from strayfit.inference.tape.evaluator import callbacks

    size, (density, copy) = int(tape[0]), callbacks()
    fields: dict[str, Any] = dict.fromkeys(
        field.name
        for field in dataclasses.fields(CompiledPyMCModel)
        if field.default is field.default_factory is dataclasses.MISSING
    )
    fields |= {
        "dims": {},
        "_coords": {},
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "n_expanded": size,
        "shape_info": (["point"], [slice(0, size)], [(size,)]),
        "compiled_logp_func": density,
        "compiled_expand_func": copy,
        "user_data": tape,
        "initial_point_func": partial(_starting_point, model),
    }
    return CompiledPyMCModel(**fields)
