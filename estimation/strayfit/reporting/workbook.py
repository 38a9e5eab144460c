"""All of a result's tables as one workbook, with a contents sheet."""

import math
from pathlib import Path

import pandas as pd
import xlsxwriter

_MOST_ROWS, _NAME_LENGTH, _WIDEST = 1_048_575, 31, 60


def write_workbook(
    path: Path, title: str, banner: str, tables: dict[str, pd.DataFrame], about: dict[str, str]
) -> None:
    """Each cell is written as its own type, so that text is never taken for a formula or a date."""
    book = xlsxwriter.Workbook(path, {"in_memory": True})
    bold, contents = book.add_format({"bold": True}), book.add_worksheet("Contents")
    contents.write_string(0, 0, title, bold)
    contents.write_string(1, 0, banner)
    contents.write_row(3, 0, ["Table", "Rows", "What it holds"], bold)
    contents.set_column(0, 0, 28)
    for line, (name, table) in enumerate(tables.items(), 4):
        sheet = book.add_worksheet(name[:_NAME_LENGTH])
        contents.write_url(line, 0, f"internal:'{sheet.name}'!A1", string=name)
        contents.write_number(line, 1, len(table))
        cut = f" The first {_MOST_ROWS:,} rows; its CSV file has all." * (len(table) > _MOST_ROWS)
        contents.write_string(
            line, 2, about.get(name, f"Columns: {', '.join(map(str, table))}.") + cut
        )
        sheet.freeze_panes(1, 0)
        for column, (header, cells) in enumerate(table.head(_MOST_ROWS).items()):
            sheet.write_string(0, column, str(header), bold)
            kind, width = cells.dtype.kind, len(str(header))
            for row, cell in enumerate(cells.tolist(), 1):
                if kind == "b":
                    sheet.write_boolean(row, column, cell)
                elif kind not in "fiu":
                    width = max(width, len(str(cell)))
                    sheet.write_string(row, column, str(cell))
                elif math.isfinite(cell):
                    sheet.write_number(row, column, cell)
                elif math.isinf(cell):
                    sheet.write_string(row, column, "Inf" if cell > 0 else "-Inf")
            sheet.set_column(column, column, min(max(width, 9) + 2, _WIDEST))
    try:
        book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None  # the OSError that it wraps
