"""Lays futures out for the kernel, and runs it on all cores."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from strayfit.management import kernel
from strayfit.management.futures import Futures
from strayfit.management.kernel import LANES
from strayfit.management.policy import Policy
from strayfit.management.reference import Path
from strayfit.projection.equilibrium import tabulate
from strayfit.support.compiled import with_sound_cache
from strayfit.support.cores import available_cores

PARAMETERS = (
    *("ceiling", "intercept", "slope", "linear", "productivity", "highest_recruits", "shape"),
    *("family", "rounding", "recruit_yield", "delayed", "distant", "pace", "catch_before"),
    *("catch_after", "young_vulnerability"),
)


@dataclass(frozen=True)
class Packed:
    """The kernel's arguments."""

    start: tuple[np.ndarray, ...]
    model: tuple[np.ndarray, ...]
    years: np.ndarray
    life: tuple[np.float32, ...]


def _rows(arrays: list[Any]) -> np.ndarray:
    """From (draw, ...) each to (block, ..., row, lane). The first draws fill the last block."""
    draws, *shape = np.broadcast_shapes(*map(np.shape, arrays))
    full, spare = divmod(draws, LANES)
    rows = np.empty((full + bool(spare), *shape, len(arrays), LANES), np.float32)
    for row, array in enumerate(np.broadcast_arrays(*arrays)):
        lanes = np.moveaxis(rows[..., row, :], -1, 1)
        lanes[:full] = array[: full * LANES].reshape(full, LANES, *shape)
        lanes[full:] = array[(full * LANES + np.arange(LANES)) % draws]
    return rows


def _blocked(array: np.ndarray) -> np.ndarray:
    return _rows([array])[..., 0, :]


def _end_to_end(rows: np.ndarray) -> np.ndarray:
    return rows.reshape(*rows.shape[:-2], -1)


def pack(futures: Futures) -> Packed:
    """The futures in the kernel's layout."""
    now, life, none = futures.present, futures.life, np.zeros(futures.present.spawners.shape)
    state = [now.spawners, now.prefishery, now.adults, now.young.near, now.young.far]
    state += [none] * (kernel.STATE_ROWS - len(state))
    tables = [tabulate(p) for p in futures.parameters]
    custom = any(table.shape[-1] > 1 for table in tables)
    shape = (*none.shape, kernel.TABLE_SIZE) if custom else (1, 1, 1)
    model = (
        np.array(
            [_end_to_end(_rows([getattr(p, k) for k in PARAMETERS])) for p in futures.parameters]
        ),
        np.array([_blocked(p.pattern) for p in futures.parameters]),
        np.array([_blocked(np.broadcast_to(t, shape)).swapaxes(-1, -2) for t in tables], order="C"),
        (life.entry * np.ones((1, len(none.T)))).T.astype(np.float32, order="C"),
        life.lags_of(len(none.T)).astype(np.int64),
    )
    years = [getattr(futures.years, field.name).swapaxes(0, 1) for field in fields(futures.years)]
    return Packed(
        (_end_to_end(_rows(state)), _rows(now.unborn), _rows([*now.young.waiting, none])),
        model,
        _end_to_end(_rows(years)),
        tuple(np.array([life.kept, life.recruits_disperse, *futures.exposure], np.float32)),
    )


def under(futures: Futures, policy: Policy, cores: int | None = None) -> Path:
    """What `reference.follow` gives for one policy throughout, in single precision."""
    if not futures.packed:
        futures.packed["layout"] = pack(futures)
    packed, (draws, stocks) = futures.packed["layout"], futures.present.spawners.shape
    blocks, workers = len(packed.years), cores or available_cores()
    spawners, catch = np.empty((2, len(futures.phase), stocks, blocks * LANES), np.float32)
    rules = policy.by_stock(stocks).astype(np.float32)
    given = packed.start, packed.model, futures.phase, packed.years, packed.life

    def run(part: tuple[int, int]) -> None:
        kernel.run_blocks(part, *given, rules, spawners, catch)

    with ThreadPoolExecutor(workers) as pool:
        parts = list(pairwise(np.linspace(0, blocks, workers + 1).astype(int).tolist()))
        with_sound_cache(kernel.run_blocks, lambda: list(pool.map(run, parts)))
    return Path(spawners[..., :draws], catch[..., :draws])
