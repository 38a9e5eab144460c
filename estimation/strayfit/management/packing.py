"""Lays futures out for the kernel, and runs it on all cores."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from itertools import pairwise

import numpy as np

from strayfit.management import kernel
from strayfit.management.futures import Futures
from strayfit.management.policy import Policy
from strayfit.management.reference import Path
from strayfit.projection import year
from strayfit.projection.lanes import LANES
from strayfit.support.compiled import with_sound_cache
from strayfit.support.cores import available_cores


def _rows(arrays: list[np.ndarray]) -> np.ndarray:
    """From (draw, ...) each to (block, ..., row x lane). The first draws fill the last block."""
    draws, *shape = np.broadcast_shapes(*map(np.shape, arrays))
    full, spare = divmod(draws, LANES)
    rows = np.empty((full + bool(spare), *shape, len(arrays), LANES), np.float32)
    for row, array in enumerate(np.broadcast_arrays(*arrays)):
        lanes = np.moveaxis(rows[..., row, :], -1, 1)
        lanes[:full] = array[: full * LANES].reshape(full, LANES, *shape)
        lanes[full:] = array[(full * LANES + np.arange(LANES)) % draws]
    return rows.reshape(*rows.shape[:-2], -1)


def _pack(futures: Futures) -> tuple[kernel.Packed, year.Common]:
    now, none = futures.present, np.zeros(futures.present.spawners.shape)
    state = [now.prefishery, now.spawners, now.adults]
    state += [none] * (year.NEAR // LANES - len(state))
    state += [now.young.stage_1, now.young.stage_2, *now.unborn, *now.young.unavailable, none]
    years = [getattr(futures.years, field.name).swapaxes(0, 1) for field in fields(futures.years)]
    common, parameters = year.laid_out(futures.parameters, futures.life, np.float32)
    packed = kernel.Packed(
        start=_rows(state),
        parameters=np.array([_rows(own) for own in parameters]),
        patterns=np.array([_rows([p.pattern]) for p in futures.parameters]),
        years=_rows(years),
        phase=futures.phase,
        exposure=(np.float32(futures.exposure.fresh), np.float32(futures.exposure.newcomers)),
    )
    return packed, common


def under(futures: Futures, policy: Policy, cores: int | None = None) -> Path:
    """What `reference.follow` gives for one policy throughout, in single precision."""
    if not futures.packed:
        futures.packed["layout"] = _pack(futures)
    (packed, common), (draws, stocks) = futures.packed["layout"], futures.present.spawners.shape
    blocks, workers = len(packed.years), cores or available_cores()
    spawners, catch = np.empty((2, len(futures.phase), stocks, blocks * LANES), np.float32)
    rules = policy.by_stock(stocks).astype(np.float32)

    def run(part: tuple[int, int]) -> None:
        kernel.run_blocks(part, packed, common, rules, spawners, catch)

    with ThreadPoolExecutor(workers) as pool:
        parts = list(pairwise(np.linspace(0, blocks, workers + 1).astype(int).tolist()))
        with_sound_cache(kernel.run_blocks, lambda: list(pool.map(run, parts)))
    return Path(spawners[..., :draws], catch[..., :draws])
