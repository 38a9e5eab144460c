"""What changed between two runs: the top of a rerun's report, and the page of `diff`."""

import pandas as pd

from strayfit.reporting import first_screen
from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import changes
from strayfit.reporting.page import Notes, Plot, Section, Table, plain_headers
from strayfit.summaries.outputs import RunOutputs, StudyOutputs
from strayfit.summaries.refits.changes import HEADLINE, SECTION


def since_last_run(run: RunOutputs, show: Contents) -> Section:
    """Any surprise in the new season, what matters in the change, and the advice on both sides."""
    surprises = run.statements("warnings").query("kind == 'new_season'")
    return Section(
        "Since the last run",
        statements=pd.concat([surprises, run.statements(SECTION)]),
        items=[
            show.table("since_last_run", "Status and advice, before and after.", _before_and_after),
            _season(show),
        ],
    )


def _season(show: Contents) -> Plot | None:
    caption = "The new data, against what the earlier run expected from that fishing and tagging."
    return show.plot("new_season", changes.new_season, caption)


def _before_and_after(rows: pd.DataFrame) -> pd.DataFrame:
    """The headline of two runs, with a row for each stock."""
    columns = {}
    for quantity, (title, form) in first_screen.HEADLINE.items():
        own = rows[rows["quantity"] == quantity].drop_duplicates("stock").set_index("stock")
        before, after = (
            own[side].dropna().map(form).reindex(own.index, fill_value="none").astype(str)
            for side in ("before", "after")
        )
        if len(own):
            columns[title] = before + " → " + after
    return pd.DataFrame(columns).fillna("").rename_axis("Stock").reset_index()


def diff_sections(study: StudyOutputs, show: Contents) -> list[Section]:
    """The sentences and the advice, and then every figure that was compared."""
    table = study.tables["changes"]

    def figure(quantity: str, name: str) -> Plot | None:
        both = len(table[table["quantity"] == quantity].dropna(subset=["before", "after"]))
        return show.plot(
            "changes", changes.changes, f"{name}, with 90% bands.", quantity, when=both
        )

    def part(section: str, caption: str, labels: str, folded: bool = True) -> Table | None:
        def view(rows: pd.DataFrame) -> pd.DataFrame:
            return _side_by_side(rows[rows["section"] == section], labels.split())

        return show.table("changes", caption, view, folded=folded)

    def headline(rows: pd.DataFrame) -> pd.DataFrame:
        return _before_and_after(rows[rows["section"] == HEADLINE])

    inputs = "Every difference in the cleaned tables, the spec and the versions."
    return [
        Section(
            "What changed",
            items=[
                Notes(study.statements),
                show.table("changes", "Status and advice, before and after.", headline),
                show.table("changed_verdicts", "The verdicts that changed."),
                _season(show),
            ],
        ),
        Section("Inputs and settings", items=[show.table("changed_inputs", inputs)]),
        Section(
            "Capacity and resilience",
            "A move is given as a share of the width of the earlier 90% band. One of under three"
            " Monte Carlo errors could come from the sampler's own chance.",
            items=[
                figure("capacity", "Capacity"),
                part("capacity", "Capacity.", "regime stock", folded=False),
                figure("resilience", "Resilience"),
                part("resilience", "Resilience.", "harvest_rate regime stock", folded=False),
                part(
                    "risk",
                    "The share of draws that settle below each level in the long run.",
                    "quantity harvest_rate regime stock",
                ),
                part("reference_points", "Reference points.", "quantity regime stock"),
            ],
        ),
        Section(
            "Movement",
            items=[
                figure("staying", "Staying"),
                part("movement", "One-year chances.", "regime stock destination"),
            ],
        ),
        Section(
            "Hypotheses and parameters",
            items=[
                part("hypotheses", "Weights in the mixture.", "component hypothesis"),
                part("parameters", "Parameters.", "component hypothesis quantity regime stock"),
            ],
        ),
    ]


def _side_by_side(rows: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    def shares(column: str) -> pd.Series:
        return rows[column].map(lambda share: "" if pd.isna(share) else f"{share:+.0%}").astype(str)

    unclear = rows["narrowing"].notna() & ~rows["narrowing_is_clear"]
    shown = rows[[*labels, "before", "after", "verdict"]].assign(
        moved_by=shares("moved"),
        band_narrower_by=shares("narrowing").mask(unclear, shares("narrowing") + " (within error)"),
    )
    return plain_headers(shown.loc[:, (shown != "").any()])
