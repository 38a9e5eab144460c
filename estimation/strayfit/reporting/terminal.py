"""The first screen as plain text, and for a notebook."""

import html
import textwrap

import pandas as pd

from strayfit.reporting.first_screen import answer_tables
from strayfit.reporting.placing import placed
from strayfit.summaries.outputs import RunOutputs

_WIDTH, _MOST_WARNINGS = 100, 3


def _blocks(run: RunOutputs) -> list[str | pd.DataFrame]:
    """The tables, under any failure and over the leading warnings."""
    said, blocks = placed(run), list[str | pd.DataFrame]()
    if simulated := run.dataset.simulated:
        blocks.append(
            f"SIMULATED DATA ({', '.join(simulated)}): not an assessment of any real stock."
        )
    blocks += [f"{each.text} {each.advice}" for each in said.failures.itertuples()]
    for table in (tables := answer_tables(run)):
        blocks += [table.rows, table.caption]
    blocks += list(said.of_kind("limit")["text"])
    if not tables:
        blocks += list(said.beside("curves")["text"])
    blocks += list(said.tags_fitted["text"])
    blocks += [f"Warning: {text}" for text in said.warnings["text"][:_MOST_WARNINGS]]
    if (more := len(said.warnings) - _MOST_WARNINGS) > 0:
        blocks.append(f"The report has {more} more warning{'s' * (more > 1)}.")
    return blocks


def _in_parts(table: pd.DataFrame) -> list[str]:
    """As many columns at a time as fit a terminal."""
    keys = [name for name in ("Stock", "Regime") if name in table]
    parts = [list(keys)]
    for column in table.columns[len(keys) :]:
        header = table[[*parts[-1], column]].to_string(index=False).partition("\n")[0]
        if len(parts[-1]) > len(keys) and len(header) > _WIDTH:
            parts.append(list(keys))
        parts[-1].append(column)
    return [table[part].to_string(index=False) for part in parts]


def first_screen(run: RunOutputs) -> str:
    """As text for a terminal."""
    texts = []
    for block in _blocks(run):
        texts += [textwrap.fill(block, _WIDTH)] if isinstance(block, str) else _in_parts(block)
    return "\n\n".join(texts)


def first_screen_html(run: RunOutputs) -> str:
    """As HTML for a notebook."""
    parts = [
        f"<p>{html.escape(block)}</p>" if isinstance(block, str) else block.to_html(index=False)
        for block in _blocks(run)
    ]
    # The classes keep a notebook from reading users' dollar signs as mathematics.
    opening = f'<div class="tex2jax_ignore mathjax_ignore"><h3>{html.escape(run.spec.title)}</h3>'
    return "\n".join([opening, *parts, "</div>"])
