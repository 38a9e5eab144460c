"""What the recipient's rate of straying needs besides the tags."""

import pandas as pd

from strayfit.inputs.ledger import FILE, Ledger, refuse, without_repeats
from strayfit.inputs.searching import Parts
from strayfit.inputs.stocks import StockNames
from strayfit.spec import Spec
from strayfit.support.errors import InputError


def escapement_tables(
    parts: Parts, spec: Spec, names: StockNames, ledger: Ledger
) -> dict[str, pd.DataFrame]:
    """Each river's spawners in fish, and any `untagged` groups that no tagged one stands for."""
    if "escapement" not in parts:
        return {}
    table = pd.concat(parts["escapement"], ignore_index=True)
    if "releases" not in parts or spec.tags.returns != "once":
        problem = "`escapement` goes with the tags of fish that return once."
        remedy = 'Set tags.returns = "once", or give these spawners under `biomass`.'
        raise InputError(problem, remedy, file=table[FILE].iloc[0])
    for releases in parts["releases"]:
        counts = releases.reindex(columns=["released", "untagged"])
        unknown = counts["released"].isna() & (counts["untagged"] > 0)
        problem = "its untagged fish cannot be expanded for without the number that were tagged."
        refuse(releases, unknown, "released", problem, "Fill it in.")
    refuse(table, table["spawners"] < 0, "spawners", "this is below 0.", "Leave a gap blank.")
    table = ledger.set_aside("escapement", table, ~(table["spawners"] > 0), "no spawners")
    table = without_repeats("escapement", table, ["stock", "year"], ledger)
    table = names.resolve("escapement", table, outside=True)
    # The creeks of one stock may each have a row.
    tables = {"escapement": table.groupby(["stock", "year"], as_index=False)["spawners"].sum()}
    for groups in parts.get("untagged", []):
        groups = groups.assign(stock=groups["stock"].map(names.find)).query("stock != ''")
        tables["untagged"] = groups.groupby(["stock", "year"], as_index=False)["untagged"].sum()
    return tables
