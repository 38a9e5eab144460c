"""A saved run under other harvest rules or outlook settings."""

from dataclasses import replace
from typing import TypeVar

import pandas as pd

from strayfit.management.evaluation import Evaluation
from strayfit.projection.fitted import FittedPopulation
from strayfit.summaries.advice.outlook import SECTIONS, TABLES, outlook_tables
from strayfit.summaries.outputs import RunOutputs, statement_table, with_blank_text
from strayfit.summaries.refits import changes
from strayfit.summaries.stocks.population import median_spawners
from strayfit.support.records import listing

Whole = TypeVar("Whole", bound=RunOutputs)

# Tables that rest on the outlook's settings and on fits that a run does not keep. The statements
# that speak of each have its name as their section or their kind.
_NEED_THE_FITS = ["consequences", "past_outlook"]


def with_new_outlook(run: Whole, fitted: FittedPopulation) -> Whole:
    """The run under the spec of `fitted`. No figure of the earlier settings is left in it."""
    spawners = median_spawners(run.tables["trajectory"], fitted.dataset.stocks)
    record = outlook_tables(Evaluation(fitted, spawners=spawners))
    # The same settings give other rates where the run was saved under other methods.
    same_rates = record.tables["safe_harvest"]["harvest_rate"].equals(
        run.tables.get("safe_harvest", pd.DataFrame()).get("harvest_rate")
    )
    unchanged = same_rates and fitted.dataset.spec.outlook == run.spec.outlook
    left_out = [name for name in _NEED_THE_FITS if name in run.tables and not unchanged]
    if left_out:
        record.say(
            "inputs",
            f"Left out, for holding figures of another outlook: {listing(left_out)}."
            " `strayfit run` gives them for this one.",
        )
    said = run.tables["statements"]
    stale = said["section"].isin([*SECTIONS, changes.SECTION, *left_out])
    still_true = said[~(stale | said["kind"].isin(left_out))]
    gone = [*TABLES, "since_last_run", *left_out]
    tables = {name: table for name, table in run.tables.items() if name not in gone}
    tables |= {name: with_blank_text(table) for name, table in record.tables.items()}
    tables["statements"] = pd.concat([statement_table(record), still_true], ignore_index=True)
    dataset = replace(run.dataset, spec=fitted.dataset.spec)
    return replace(run, dataset=dataset, tables=tables)
