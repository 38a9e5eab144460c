"""The report's three curves, each with the data behind it."""

from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import curves
from strayfit.reporting.page import Plot
from strayfit.summaries.outputs import RunOutputs


def movement_plots(run: RunOutputs, show: Contents) -> list[Plot | None]:
    """The dispersal curve, and isolation by distance."""
    tags = ""
    if "dispersal_points" in run.tables:
        when = "on their return" if run.spec.tags.returns == "once" else "after about a year"
        tags = f" Tags are those recovered {when}, corrected for effort, and sized by number."
    dispersal = f"Dispersal against spawners: medians in 90% bands, over the data.{tags}"
    placed = run.dataset.has("distances") and len(run.dataset.stocks) > 2
    distance = "Isolation by distance: where each stock's strays go."
    return [
        show.plot("dispersal_curve", curves.dispersal, dispersal),
        show.plot("stray_pattern", curves.distance, distance, when=placed),
    ]


def recruitment_plot(run: RunOutputs, show: Contents) -> Plot | None:
    """The spawner-recruit curves."""
    dataset, caption = run.dataset, "Mean recruits against their parents' spawners, in 90% bands"
    caption += ", by the regime of birth." if len(dataset.regimes) > 1 else "."
    if "assessment" not in dataset.observed or not dataset.has("biomass", "recruits"):
        caption += " No recruits were counted, so there are no points."
    return show.plot(
        "recruitment_curve", curves.recruitment, caption, when="broods" not in run.tables
    )
