"""`strayfit simulate`: a synthetic data set in the input formats, with its truth."""

from pathlib import Path

import numpy as np

from strayfit.commands.sources import open_source
from strayfit.results.run import Run
from strayfit.simulation.fish import observe
from strayfit.simulation.synthetic import Simulation, pick_world
from strayfit.simulation.world import Programme, World


def simulate(
    source: str | Path | Run | World = "example", out: str | Path | None = None, *, seed: int = 1
) -> Simulation:
    """Simulate the fish from a fitted run (one posterior draw) or from fixed parameters.

    A run that had no releases gets a default tagging programme in its last years.
    """
    rng, opened = np.random.default_rng(seed), open_source(source)
    world = pick_world(opened, rng)
    if isinstance(opened, Run) and not world.tags:
        years = min(Programme().years, world.years[1] - world.years[0] - 1)
        world = world.changed(
            tags=Programme(years=years),
            rates=[r for r in world.rates if r[1] < world.years[1] - years - 1],
        )
    simulation = Simulation(world, observe(world, rng))
    if out is not None:
        simulation.save(out)
    return simulation
