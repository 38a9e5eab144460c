"""Where the truths of a simulation come from."""

from pathlib import Path

from strayfit.results.run import Run, open_run
from strayfit.simulation.like_run import Truths
from strayfit.simulation.world import EXAMPLE_WORLD, World
from strayfit.spec import parse_toml, validated
from strayfit.support.arguments import as_path


def open_source(source: str | Path | Run | World) -> Truths | World:
    """A run's draws, a TOML file of fixed parameters, or 'example' for the bundled world."""
    if isinstance(source, World):
        return source
    if not isinstance(source, Run):
        path = as_path(source, "source")
        path = EXAMPLE_WORLD if str(source) == "example" and not path.exists() else path
        if path.suffix.lower() == ".toml":
            return validated(World, parse_toml(path), path)
    truths = Truths.of(open_run(source, "source"))
    truths.check()
    return truths
