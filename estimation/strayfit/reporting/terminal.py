"""The first screen as plain text."""

import textwrap

from strayfit.reporting.first_screen import answer_table
from strayfit.reporting.placing import placed
from strayfit.summaries.outputs import RunOutputs

_WIDTH = 100


def first_screen(run: RunOutputs) -> str:
    """The table, in parts that fit a terminal, under any failure and over the leading warnings."""
    said, blocks = placed(run), []
    if simulated := run.dataset.simulated:
        blocks.append(
            f"SIMULATED DATA ({', '.join(simulated)}): not an assessment of any real stock."
        )
    blocks += [
        textwrap.fill(f"{s.text} {s.advice}", _WIDTH) for s in said.beside("failures").itertuples()
    ]
    top = said.beside("top")
    if answer := answer_table(run):
        caption, table = answer
        parts = [["Stock"]]
        for column in table.columns[1:]:
            wide = (
                len(table[[*parts[-1], column]].to_string(index=False).partition("\n")[0]) > _WIDTH
            )
            if len(parts[-1]) > 1 and (wide or parts[-1][-1].startswith("Risk")):
                parts.append(["Stock"])
            parts[-1].append(column)
        for part in parts:
            blocks.append(
                table.loc[table[part[1:]].ne("").any(axis=1), part].to_string(index=False)
            )
        blocks.append(textwrap.fill(caption, _WIDTH))
    else:
        blocks += [
            textwrap.fill(text, _WIDTH) for text in top.loc[top["verdict"] == "finding", "text"]
        ]
    warnings = top.loc[top["verdict"] == "warning", "text"]
    blocks.append("\n".join(textwrap.fill(f"Warning: {text}", _WIDTH) for text in warnings))
    return "\n\n".join(filter(None, blocks))
