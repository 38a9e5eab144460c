"""DFO's herring reference points and closed-loop results, to set beside ours. Never fitted."""

from pathlib import Path

import numpy as np
import pandas as pd

from strayfit.inputs.cells.files import read_bytes
from strayfit.inputs.ledger import FILE, ROW, Ledger
from strayfit.support.errors import InputError

FILES = REFERENCE, RULES_2022, RULES_2024 = (
    "reference_points.csv",
    "dfo_mse_2022.csv",
    "dfo_mse_sog_2024.csv",
)
_RAMP_2024 = {"stock": "SOG", "ramp_low": 0.3, "ramp_high": 0.6, "source": "DFO 2024"}
_COLUMNS = {
    REFERENCE: {"stock": "stock", "sb0_2023_kt_derived": "capacity", "lrp_2023_kt": "limit"},
    RULES_2022: {
        **{"stock": "stock", "om": "model", "label": "rule", "hr": "rate", "esc": "escapement"},
        **{"lrp": "ramp_low", "usr": "ramp_high", "cap": "cap"},
        **{"p_above_lrp": "published_above_limit", "mean_catch_kt": "published_mean_catch"},
    },
    RULES_2024: {
        **{"mp": "rule", "pBtGt.3B0": "published_above_limit"},
        **{"avgCatch_t": "published_mean_catch"},
    },
}
MASSES = ["capacity", "limit", "cap", "published_mean_catch"]


def read_advice(folder: Path, ledger: Ledger) -> dict[str, pd.DataFrame]:
    """`published_capacity` and `published_rules`, with masses in kt."""

    def read(name: str, key: str) -> pd.DataFrame:
        read_bytes(folder / name, name, ledger)
        try:
            table = pd.read_csv(folder / name)[list(_COLUMNS[name])].rename(columns=_COLUMNS[name])
            numbers = table.columns.difference(["stock", "model", "rule"])
            table = table.astype(dict.fromkeys(numbers, float))
            if name == RULES_2024:
                table["rate"] = table["rule"].str.removeprefix("maxTHR_").astype(float)
        except (KeyError, ValueError):
            remedy = f"It needs the columns {', '.join(_COLUMNS[name])}, as DFO's file has them."
            raise InputError("this cannot be read as DFO's advice.", remedy, file=name) from None
        ledger.count(key, name, len(table))
        return table.assign(**{FILE: name, ROW: np.arange(len(table)) + 2})

    earlier, later = (read(name, "published_rules") for name in (RULES_2022, RULES_2024))
    later["published_mean_catch"] /= 1000
    earlier = earlier.assign(source="DFO 2022", rate=earlier["rate"].fillna(0))
    rules = pd.concat([earlier, later.assign(**_RAMP_2024, model="")], ignore_index=True)
    return {
        "published_capacity": read(REFERENCE, "published_capacity").assign(source="DFO 2023"),
        "published_rules": rules[["source", *rules.columns.drop("source")]],
    }
