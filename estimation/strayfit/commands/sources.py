"""Where the truths of a simulation come from."""

from pathlib import Path

from strayfit.results.run import Run, load
from strayfit.simulation.world import EXAMPLE_WORLD, World
from strayfit.spec import parse_toml, validated


def open_source(source: "str | Path | Run | World") -> Run | World:
    """A saved run, a TOML file of fixed parameters, or 'example' for the bundled world."""
    if isinstance(source, Run | World):
        return source
    path = EXAMPLE_WORLD if str(source) == "example" and not Path(source).exists() else Path(source)
    return validated(World, parse_toml(path), path) if path.suffix == ".toml" else load(path)
