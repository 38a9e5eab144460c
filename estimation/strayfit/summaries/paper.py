"""Ware and Schweigert's (2002) values beside ours, for analyses of their five stocks."""

import pandas as pd

from strayfit.dataset import KILOTONNES, TOTAL, Dataset
from strayfit.summaries import paper_values
from strayfit.support.records import BAND, Record


def beside_paper(dataset: Dataset, tables: dict[str, pd.DataFrame]) -> Record:
    """Our results beside Ware and Schweigert's (2002)."""
    record, paper = Record(), paper_values.table("regime_values").set_index(["regime", "stock"])
    masses = paper[["capacity", "export_at_capacity"]] / KILOTONNES[dataset.spec.unit]
    totals = masses.groupby("regime").sum().assign(stock=TOTAL).set_index("stock", append=True)
    masses = pd.concat([masses, totals])
    if "capacity" in tables:
        for quantity, ours, theirs in (
            ("capacity", tables["capacity"], masses["capacity"]),
            (
                "export at capacity",
                tables["flows"].query("quantity == 'export'"),
                masses["export_at_capacity"],
            ),
            (
                "G - M",
                tables["survival"].query("quantity == 'net_survival'"),
                paper["growth"] - paper["mortality"],
            ),
        ):
            rows = ours[["regime", "stock", *BAND]].join(
                theirs.rename("published"), on=["regime", "stock"]
            )
            record.add("paper", rows.dropna(subset="published"), quantity=quantity)
    parameters = tables["parameters"]
    for quantity, hypothesis, parameter, value in (
        ("eq. 1 ceiling", "density", "ceiling", paper_values.CEILING),
        ("eq. 1 a", "density", "paper_a", paper_values.COMMON_CURVE[0]),
        (
            "eq. 1 b",
            "density",
            "paper_b",
            paper_values.COMMON_CURVE[1] * KILOTONNES[dataset.spec.unit],
        ),
        ("eq. 2b B, per km", "common", "paper_B", paper_values.DECAY),
    ):
        rows = parameters[
            (parameters["hypothesis"] == hypothesis) & (parameters["parameter"] == parameter)
        ]
        if len(rows):
            record.add(
                "paper",
                rows[BAND].head(1).assign(published=value),
                quantity=quantity,
                regime="",
                stock="",
            )
    return record
