"""`strayfit simulate`: a synthetic data set in the input formats, with its truth."""

from pathlib import Path

import numpy as np

from strayfit.commands.sources import open_source
from strayfit.results.run import Run
from strayfit.simulation.fish import observe
from strayfit.simulation.synthetic import Simulation
from strayfit.simulation.world import World
from strayfit.support.arguments import optional_path, whole_number


def simulate(
    source: str | Path | Run | World = "example", out: str | Path | None = None, *, seed: int = 1
) -> Simulation:
    """Simulate the fish from a fitted run (one posterior draw) or from fixed parameters.

    From a run, the data are of its own kinds, years and errors.
    """
    rng, folder = np.random.default_rng(whole_number(seed, "seed", 0)), optional_path(out, "out")
    truths = open_source(source)
    world = truths if isinstance(truths, World) else truths.pick(rng)
    simulation = Simulation(world, observe(world, rng))
    if folder:
        simulation.save(folder)
    return simulation
