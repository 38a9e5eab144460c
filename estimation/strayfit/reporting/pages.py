"""A run's two pages: the report, and its appendix."""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from strayfit.dataset import TOTAL
from strayfit.reporting.appendix import appendix_sections
from strayfit.reporting.figures.style import drawn
from strayfit.reporting.methods import citation
from strayfit.reporting.page import Plot, Section, items_of, write_page
from strayfit.reporting.panel_report import APPENDIX, CAUTIONS, panel_sections
from strayfit.reporting.placing import placed
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.errors import InputError, suggest

REPORT = "report.html"


def _sections(run: RunOutputs) -> tuple[list[Section], list[Section]]:
    if len(run.dataset.stocks) == 1:  # its total would repeat it
        own = {k: t[t["stock"] != TOTAL] for k, t in run.tables.items() if "stock" in t}
        run = replace(run, tables=run.tables | own)
    said = placed(run)
    panel, appendix = panel_sections(run, said), appendix_sections(run, said)
    return list(filter(None, panel)), list(filter(None, appendix))


def write_pages(run: RunOutputs, folder: Path, banner: str) -> list[Section]:
    """Write both, with their figures, and return all their sections."""
    (panel, appendix), title = _sections(run), run.spec.title
    links = {
        f"{len(s.statements)} warning{'s' * (len(s.statements) > 1)} below": f"#{s.anchor}"
        for s in panel
        if s.title == CAUTIONS
    }
    links["Appendix: fits, checks and methods"] = APPENDIX
    write_page(
        folder / REPORT, title, f"{citation(run)} {run.spec.report.note}", banner, panel, links
    )
    contents = {"Back to the report": REPORT} | {s.title: f"#{s.anchor}" for s in appendix}
    write_page(
        folder / APPENDIX,
        f"{title}: appendix",
        citation(run),
        banner,
        appendix,
        contents,
        prefix="A",
    )
    return panel + appendix


def figure(run: RunOutputs, name: str) -> Figure:
    """The figure that is saved as figures/`name`.png."""
    panel, appendix = _sections(run)
    plots = {item.name: item for item in items_of(panel + appendix) if isinstance(item, Plot)}
    if name not in plots:
        raise InputError(f"this run has no figure '{name}'.", suggest(name, list(plots)))
    return drawn(plots[name].draw, plots[name].simulated or bool(run.dataset.simulated))
