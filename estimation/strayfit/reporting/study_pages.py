"""The pages of `validate`, `design`, `diff` and `reproduce`."""

import pandas as pd

from strayfit.reporting.changes_report import diff_sections
from strayfit.reporting.comparison_report import answer_sections
from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import studies
from strayfit.reporting.page import Section, plain_headers
from strayfit.summaries.outputs import StudyOutputs
from strayfit.support.records import number


def _said(study: StudyOutputs, *sections: str) -> pd.DataFrame:
    return study.statements[study.statements["section"].isin(sections)]


def _validation(study: StudyOutputs, show: Contents) -> list[Section]:
    models = study.tables["calibration"]["model"].unique() if "calibration" in study.tables else []
    return [
        Section(
            "Fits",
            statements=_said(study, "fits"),
            items=[show.table("fits", "Replicates by outcome.", folded=True)],
        ),
        Section(
            "Coverage of the bands",
            statements=_said(study, "coverage"),
            items=[
                show.plot(
                    "coverage",
                    studies.coverage,
                    "Coverage, with two Monte Carlo errors.",
                    when=len(study.tables.get("coverage", [])),
                ),
                show.table("coverage", "Coverage over stocks and regimes."),
            ],
        ),
        Section(
            "Age-structured stocks",
            "These truths share no equation with the models.",
            _said(study, "ages"),
            [
                show.table("ages", "Capacity, its change, and fishing at the advised rates."),
                show.table("chances", "The outlook's chances, and how often the events happened."),
            ],
        ),
        Section(
            "Calibration",
            "If a model and its sampler are right, the ranks are uniform, and 99% of the bars end"
            " in the grey band.",
            _said(study, "calibration"),
            [
                *(
                    show.plot("ranks", studies.ranks, f"The {model} model.", model)
                    for model in models
                ),
                show.table("calibration", "Tests of uniformity.", folded=True),
            ],
        ),
    ]


def _design(study: StudyOutputs, show: Contents) -> list[Section]:
    def with_errors(rows: pd.DataFrame) -> pd.DataFrame:
        errors = [name for name in rows if name.endswith("_mcse")]
        texts = {
            name.removesuffix("_mcse"): (
                rows[name.removesuffix("_mcse")].round(2).map(number)
                + " ± "
                + rows[name].round(2).map(number)
            )
            for name in errors
        }
        return plain_headers(rows[["programme", "tags", "cost"]].assign(**texts))

    items = [
        show.plot("design", studies.design, "What each programme is expected to give."),
        show.table("design", "Means over replicates, with one Monte Carlo error.", with_errors),
        show.table(
            "design",
            "Replicates by outcome.",
            lambda rows: rows[["programme", "replicates", "unconverged", "diverged", "errors"]],
            folded=True,
        ),
    ]
    return [Section("Which programme?", statements=study.statements, items=list(items))]


def _published(study: StudyOutputs, show: Contents) -> list[Section]:
    def section(paper: str) -> Section:
        rows = study.tables["published"].query("paper == @paper").drop(columns="paper")
        reasons = rows.pop("reason")
        notes = {text: str(n) for n, text in enumerate(reasons[reasons != ""].unique(), 1)}
        rows = rows.assign(note=[notes.get(reason, "") for reason in reasons])
        figures = rows.loc[:, (rows != "").any()]
        key = pd.DataFrame({"note": list(notes.values()), "reason": list(notes)})
        return Section(
            paper,
            items=[
                show.table("published", "Published and recomputed.", lambda _: figures),
                show.table("published", "Notes.", lambda _: key) if notes else None,
            ],
        )

    papers = study.tables["published"]["paper"].unique()
    return [
        Section(
            "Summary",
            "The tolerance is 2% of the printed value or half its last digit, except for Table 5's"
            " shares, the Levins recovery times, and simulated shares (two of the paper's sampling"
            " errors).",
            study.statements,
        ),
        *map(section, papers),
    ]


def _projection(study: StudyOutputs, show: Contents) -> list[Section]:
    tables = [
        show.bands("capacity", "Capacity.", "stock", "regime"),
        show.table("rules", "Each harvest rule's measures."),
        show.table("advice", "The advice. A rate that is blank is withheld."),
    ]
    return [
        Section("Findings", statements=_said(study, "given", "risk", "findings"), items=[*tables])
    ]


def study_sections(study: StudyOutputs) -> list[Section]:
    """The sections of the page for this kind of study."""
    pages = {
        "validation": _validation,
        "answer": answer_sections,
        "design": _design,
        "diff": diff_sections,
        "published": _published,
        "projection": _projection,
    }
    return pages[study.kind](study, Contents(study))
