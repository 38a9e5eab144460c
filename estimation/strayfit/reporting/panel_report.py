"""report.html: what goes to a panel. Each statement links to its support in the appendix."""

import pandas as pd

from strayfit.reporting import first_screen
from strayfit.reporting.appendix import TOPICS
from strayfit.reporting.benchmark_report import benchmark_section
from strayfit.reporting.changes_report import since_last_run
from strayfit.reporting.contents import Contents
from strayfit.reporting.curves_report import movement_plots, recruitment_plot
from strayfit.reporting.figures import fishing, outlook
from strayfit.reporting.outlook_report import catch_options_section
from strayfit.reporting.page import Notes, Section, anchor
from strayfit.reporting.placing import Placed
from strayfit.reporting.result_report import map_plot
from strayfit.reporting.straying_report import straying_table
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import number

APPENDIX, CAUTIONS = "appendix.html", "Before you use these numbers"
_MOST_WARNINGS = 6
_MOST_QUESTIONS = 8
_NEXT_SENTENCE = r"(?<=\.) (?=[A-Z])"


def panel_sections(run: RunOutputs, said: Placed) -> list[Section]:
    """In the order that a panel needs them, empty ones included."""
    show = Contents(run)
    movement, recruitment = _movement(run, show, said), _recruitment(run, show, said)
    if "capacity" in run.tables:
        benchmarks = benchmark_section(run, show, said.of_kind("benchmarks"))
        answers = [_capacity(run), _advice(run, show, said), benchmarks]
        later = [catch_options_section(run, show), movement, recruitment]
    else:
        answers, later = [movement, recruitment], []
    return [
        Section("Read this first", statements=_linked(said.failures)),
        since_last_run(run, show),
        *answers,
        _warnings(said),
        *later,
        _questions(run, show),
    ]


def _linked(said: pd.DataFrame) -> pd.DataFrame:
    return said.assign(link=[f"{APPENDIX}#{anchor(TOPICS[topic])}" for topic in said["topic"]])


def _capacity(run: RunOutputs) -> Section:
    """Its changes are told beside the figure, so that the advice is on the first screen too."""
    return Section("Capacity and resilience", items=[first_screen.capacity_table(run)])


def _advice(run: RunOutputs, show: Contents, said: Placed) -> Section:
    fitted = "fitted_recruits" in run.tables
    past = "Fitted spawners over the data" if fitted else "The assessment's spawners"
    caption = f"{past}, and the outlook, with 90% bands."
    caption += " Shading alternates with the regimes." * (len(run.dataset.regimes) > 1)
    fished = "status" in run.tables and run.tables["status"]["measure"].eq("harvest_rate").any()
    return Section(
        "Status and advice",
        items=[
            first_screen.status_table(run),
            Notes(_linked(said.of_kind("limit"))),
            show.plot("outlook", outlook.trajectory, caption),
            Notes(_linked(said.of_kind("capacity_change"))),
            show.plot(
                "status", fishing.fishing, "Past catch and harvest rate, where known.", when=fished
            ),
        ],
    )


def _warnings(said: Placed) -> Section:
    warnings = said.warnings[said.warnings["kind"] != "new_season"]  # which leads the page
    shown, more = warnings[:_MOST_WARNINGS], warnings[_MOST_WARNINGS:]
    rest = more[:1].assign(text=f"There are {len(more)} more in the appendix.", advice="")
    return Section(CAUTIONS, statements=_linked(pd.concat([shown, rest])))


def _movement(run: RunOutputs, show: Contents, said: Placed) -> Section:
    leads = "capacity" not in run.tables
    notes = pd.concat([said.tags_fitted, said.of_kind("movement_detail"), said.of_kind("distance")])
    return Section(
        "Movement",
        items=[
            straying_table(run) or first_screen.movement_table(run),
            Notes(_linked(notes)),
            map_plot(run, show) if leads else None,
            *movement_plots(run, show),
        ],
    )


def _recruitment(run: RunOutputs, show: Contents, said: Placed) -> Section:
    # Where capacity is given, it is what the curves come to, and they need no sentence.
    shown = said.of_kind("curves")[: 0 if "capacity" in run.tables else None]
    return Section("Recruitment", statements=_linked(shown), items=[recruitment_plot(run, show)])


def _questions(run: RunOutputs, show: Contents) -> Section:
    """Each answer with its first reason, and what it would mean for capacity."""
    asked = run.tables.get("questions", pd.DataFrame())
    caption = (
        "The appendix has the sizes of the effects, and what each answer would mean for advice."
    )
    if len(asked) > _MOST_QUESTIONS:
        caption += f" It answers {len(asked) - _MOST_QUESTIONS} more questions."

    def answers(rows: pd.DataFrame) -> pd.DataFrame:
        shown = pd.DataFrame(
            {
                "Question": rows["question"],
                "Answer": rows["answer"].str.capitalize(),
                "Why": rows["evidence"].str.split(_NEXT_SENTENCE, n=1, regex=True).str[0],
            }
        )
        if (meant := run.tables.get("consequences")) is not None:
            meant = meant[meant["stock"] == run.dataset.whole].drop_duplicates(
                ["question", "answer"]
            )
            for answer, title in (("yes", "if so"), ("no", "if not")):
                own = meant[meant["answer"] == answer].set_index("question")["median"].map(number)
                shown[f"Capacity now {title} ({run.spec.unit})"] = rows["question"].map(own)
        return shown.dropna(axis="columns", how="all").fillna("")[:_MOST_QUESTIONS]

    return Section("Hypotheses", items=[show.table("questions", caption, answers)])
