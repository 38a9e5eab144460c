"""A page as data: sections of statements, figures and tables, rendered to one offline HTML file."""

import base64
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from strayfit.reporting.figures.style import render
from strayfit.support.records import BAND, interval, number

MAX_ROWS = 300


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    draw: Callable[[], Figure]
    simulated: bool = False
    kind = "plot"


@dataclass(frozen=True)
class Table:
    """`name` is its CSV file. A folded table opens on a click, and in print."""

    name: str
    caption: str
    rows: pd.DataFrame
    folded: bool = False
    answer: bool = False  # set large, with each band under its median
    kind = "table"

    @property
    def headers(self) -> list[str]:
        return [str(name) for name in self.rows.columns]

    @property
    def cells(self) -> list[list[str]]:
        return [
            [cell_text(cell) for cell in row]
            for row in self.rows.head(MAX_ROWS).itertuples(index=False)
        ]

    @property
    def hidden(self) -> int:
        return max(0, len(self.rows) - MAX_ROWS)


@dataclass(frozen=True)
class Slider:
    """A table for each harvest rate, of which the page shows one."""

    rates: list[str]
    tables: list[Table]
    start: int
    kind = "slider"


@dataclass(frozen=True)
class Prose:
    text: str
    equations: str = ""
    small: bool = False
    kind = "prose"


@dataclass(frozen=True)
class Chooser:
    """The outlook under each rule and productivity, which the page draws as they are chosen."""

    data: dict[str, object]
    kind = "chooser"


@dataclass(frozen=True)
class Notes:
    """Statements that stand among the figures."""

    statements: pd.DataFrame
    kind = "notes"

    def __bool__(self) -> bool:
        return not self.statements.empty


Item = Plot | Table | Slider | Prose | Chooser | Notes | None


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    statements: pd.DataFrame = field(default_factory=pd.DataFrame)
    items: list[Item] = field(default_factory=list)

    def __bool__(self) -> bool:
        return not self.statements.empty or any(self.items)

    @property
    def anchor(self) -> str:
        return anchor(self.title)


def anchor(title: str) -> str:
    """A section's name in a link."""
    return "-".join(re.findall(r"\w+", title.lower()))


def items_of(sections: list[Section]) -> list[Item]:
    """The figures, tables and text of all the sections."""
    return [item for section in sections for item in section.items]


def cell_text(cell: object) -> str:
    """A table's value as a reader sees it."""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return number(cell) if isinstance(cell, float) else str(cell)


def plain_headers(rows: pd.DataFrame) -> pd.DataFrame:
    """With spaces for the underscores in the headers."""
    return rows.rename(columns=lambda name: str(name).replace("_", " "))


def banded(
    rows: pd.DataFrame,
    down: list[str],
    across: str | None = None,
    value: Callable[[Mapping[str, float]], str] = interval,
) -> pd.DataFrame:
    """A tidy table of bands as the eye wants it, in the order of its rows."""
    texts = rows.assign(band=[value(row) for row in rows.to_dict("records")])
    if across is None:
        kept = [name for name in rows if name not in {*BAND, *down, "mcse", "unit", "quantity"}]
        return plain_headers(
            texts[[*down, "band", *kept]].rename(columns={"band": "median (90% band)"})
        )
    wide = plain_headers(texts[down].drop_duplicates())
    keys = pd.MultiIndex.from_frame(wide)
    for name, own in texts.groupby(across, sort=False):
        column = pd.Series(own["band"].to_numpy(), pd.MultiIndex.from_frame(own[down])).reindex(
            keys
        )
        wide.insert(
            len(wide.columns), str(name), column.fillna("").to_numpy(), allow_duplicates=True
        )
    return wide


def _draw(
    plots: list[Plot], folder: Path, simulated: bool
) -> tuple[dict[str, str], dict[str, str]]:
    """By name: each figure as PNG text, and why any could not be drawn."""
    images, faults = {}, {}
    for plot in plots:
        try:
            image = render(plot.draw, plot.simulated or simulated)
        except Exception as error:  # whatever it is, it must not cost a finished fit
            faults[plot.name] = f"{type(error).__name__}: {error}"
            warnings.warn(f"The figure {plot.name} is missing. {faults[plot.name]}", stacklevel=1)
            continue
        folder.mkdir(exist_ok=True)
        for kind, content in image._asdict().items():
            (folder / f"{plot.name}.{kind}").write_bytes(content)
        images[plot.name] = base64.b64encode(image.png).decode()
    return images, faults


def write_page(
    file: Path,
    title: str,
    lead: str,
    banner: str,
    sections: list[Section],
    links: dict[str, str] | None = None,
    prefix: str = "",
) -> None:
    """Write the page and, in figures/ beside it, each figure. A banner marks simulated data, and
    `links` go under the title. Figures and tables are numbered after `prefix`."""
    sections = [section for section in sections if section]
    plots = [item for item in items_of(sections) if isinstance(item, Plot)]
    images, faults = _draw(plots, file.parent / "figures", bool(banner))
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = templates.get_template("page.html").render(
        title=title,
        lead=lead,
        banner=banner,
        sections=sections,
        images=images,
        faults=faults,
        links=links or {},
        prefix=prefix,
    )
    file.write_text(html, encoding="utf-8")
