"""What the coverage and calibration studies found, in tables and words."""

import numpy as np
import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.meaningful import supported
from strayfit.inputs.ledger import Ledger
from strayfit.simulation import calibration, coverage
from strayfit.simulation.fish import observe
from strayfit.simulation.observers import ObservedSeries
from strayfit.simulation.replicates import (
    tally,
    timeless,
)
from strayfit.simulation.world import EXAMPLE_WORLD, World
from strayfit.spec import parse_toml, validated
from strayfit.support.records import Record, listing

COVERAGE_LIMITS = (0.85, 0.95)
_NAMES = {"capacity": "capacity", "harvest_at_cutoff": "harvest rate at Cutoff"}


def calibration_design(covering: coverage.Coverage, seed: int) -> Dataset:
    """A simulated data set with every kind of table, to give calibration its covariates. Where the
    stocks could not have them all, it is of the bundled world."""
    rng = np.random.default_rng(seed)
    world = covering.world(rng)
    if world.truth.intercept is None or world.life_history.spawns_once or not world.distances:
        world = validated(World, parse_toml(EXAMPLE_WORLD), EXAMPLE_WORLD)
    years = [int(year) for year in np.linspace(*world.years, 4)]
    world = world.changed(
        spec={},
        series=[],
        tags=None,
        tagging=None,
        recruit_lags=None,
        rates=world.rates or [(stock, year, 100) for stock in world.stocks for year in years],
        strays=world.strays
        or [(stock, year, year, 50) for stock in world.stocks for year in years[::3]],
    )
    priors = covering.dataset.spec.priors.model_dump()
    return supported(observe(world, rng).with_spec(priors=priors), Ledger())


def _kinds_of_data(world: World) -> list[str]:
    def named(series: ObservedSeries) -> str:
        name = f"the index '{series.survey}'" if series.kind == "index" else series.kind
        stated = series.stated or any(sd for *_, sd in series.rows or [])
        return f"{name} (with error)" if stated or np.any(series.error) else name

    tags = {
        "dispersal rates": world.rates,
        "counts of strays": world.strays,
        "recoveries of tags": world.tags or world.tagging,
    }
    series = list(map(named, world.series)) or ["spawners", "catch", "recruits"]
    return series + [name for name, present in tags.items() if present]


def add_coverage(record: Record, rows: pd.DataFrame, world: World) -> None:
    """Add how often the bands held the truth, with verdicts. `world` is like the replicates'."""
    record.say("coverage", f"The data of each replicate are {listing(_kinds_of_data(world), 12)}.")
    table = coverage.coverage_table(rows)
    record.add("fits", tally(rows))
    record.add("coverage", table)
    record.add("coverage_replicates", timeless(rows))
    for row in table.itertuples():
        text = (
            f"{row.case.capitalize()} ({coverage.CASES[row.case]}): the 90% bands on"
            f" {_NAMES[row.quantity]} hold the truth {row.coverage_90:.1%} of the time (error"
            f" {row.mcse_90:.1%}) and the 50% bands {row.coverage_50:.1%}; the median is off by"
            f" {row.median_error:+.0%}."
        )
        if row.case == coverage.RIGHT:
            passed = COVERAGE_LIMITS[0] <= row.coverage_90 <= COVERAGE_LIMITS[1]
            record.check(
                "coverage",
                passed,
                text,
                "If the error is small, distrust these bands and look at the priors.",
            )
        else:
            record.say("coverage", text)


def add_calibration(record: Record, rows: pd.DataFrame) -> None:
    """Add the truths' ranks, with a verdict for each model."""
    record.add("fits", tally(rows))
    record.add("ranks", timeless(rows))
    if "rank" in rows:
        record.add("calibration", table := calibration.uniformity(rows))
        for model, own in table.groupby("model", sort=False):
            odd = own.loc[~own["uniform"], "quantity"]
            text = f"The {model} model: " + (
                f"the ranks of {listing(odd)} are not uniform."
                if len(odd)
                else f"the ranks of all {len(own)} quantities are consistent with uniform."
            )
            record.check(
                "calibration",
                odd.empty,
                text,
                "The likelihood or the sampler is wrong for these priors.",
            )
