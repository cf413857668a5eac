"""Excel workbooks."""

import datetime
import posixpath
import re
import string
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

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

    for i, j, text in _unvalued_cells(path, sheet.name):
        rows += [[] for _ in range(i + 1 - len(rows))]
        rows[i] += [""] * (j + 1 - len(rows[i]))
        rows[i][j] = text
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]

    head = [[_text(cell) for cell in row] for row in rows[:ROWS_SAMPLED]]
    header = find_header(head)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A cell merged down several rows holds for them all, but is stored only in the first.
        for row in rows[top + 1 : bottom + 1] if top > header else ():
            if left < width:
                row[left] = rows[top][left]
    body = [row for row in rows[header + 1 :] if any(map(_text, row))]
    columns = [_column([row[j] for row in body]) for j in range(width)]
    typed = cells.interpret(named_columns(head[header], columns), options)
    return assemble([(name, whole_as_integers(column)) for name, column in typed], options)


def _unvalued_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of errors, and of formulas that were never calculated.

    calamine gives both as blanks, and a #REF! would then pass for 'not measured'.
    """
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return
    with zipfile.ZipFile(path) as archive:
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        entry = next(each for each in sheets if each.get("name") == sheet)
        key = next(value for name, value in entry.items() if name.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        xml = archive.read(posixpath.join("/xl", target).lstrip("/"))
    if not re.search(rb't="e"|<(\w+:)?f[ >]', xml):
        return
    for cell in ElementTree.fromstring(xml).iterfind(".//{*}c[@r]"):
        value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
        is_pending = formula is not None and not value and cell.get("t") not in ("str", "inlineStr")
        if is_pending or cell.get("t") == "e":
            letters = cell.attrib["r"].rstrip(string.digits)
            column = sum(26**k * (ord(c) - ord("A") + 1) for k, c in enumerate(letters[::-1]))
            yield int(cell.attrib["r"][len(letters) :]) - 1, column - 1, value or f"={formula}"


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
