"""Excel workbooks."""

import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from nestedcohort.io import cells
from nestedcohort.io.columns import assemble, whole_as_integers
from nestedcohort.io.header import ROWS_SAMPLED, find_header, named_columns
from nestedcohort.io.options import Options


def read_excel(path: Path, options: Options) -> pd.DataFrame:
    """Read one sheet. Its text cells are read as they would be in a CSV file."""
    from python_calamine import CalamineWorkbook

    # From an open file the format is told by content, so a .xlsx misnamed .xls is read too.
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = [sheet.name for sheet in book.sheets_metadata if "WorkSheet" in str(sheet.typ)]
    if options.table is None:
        names = [name for name in names if book.get_sheet_by_name(name).height]
    sheet = book.get_sheet_by_name(options.choose(names, "sheet"))
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False) if sheet.height else []

    head = [[_text(cell) for cell in row] for row in rows[:ROWS_SAMPLED]]
    header = find_header(head)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A cell merged down several rows holds for them all, but is stored only in the first.
        for row in rows[top + 1 : bottom + 1] if top > header else ():
            if left < len(row):
                row[left] = rows[top][left]
    body = [row for row in rows[header + 1 :] if any(map(_text, row))]
    columns = [_column([row[j] for row in body]) for j in range(len(head[header]))]
    typed = cells.interpret(named_columns(head[header], columns), options)
    return assemble([(name, whole_as_integers(column)) for name, column in typed], options)


def _text(cell: Any) -> str:
    return cells.tidy(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))


def _column(values: list[Any]) -> pd.Series:
    """Numbers or durations if the cells are all such, and else text with the fractions kept."""
    present = [None if type(v) is str and v.strip() in cells.MISSING else v for v in values]
    kinds = {type(value) for value in present if value is not None}
    if kinds <= {int, float}:
        return pd.Series(present, dtype=float)
    if datetime.timedelta in kinds and kinds <= {datetime.timedelta, datetime.time}:
        spans = [str(v) if isinstance(v, datetime.time) else v for v in present]
        return pd.to_timedelta(pd.Series(spans, dtype=object))
    mixed = [v if isinstance(v, float) and not v.is_integer() else _text(v) for v in values]
    return pd.Series(mixed, dtype=object)
