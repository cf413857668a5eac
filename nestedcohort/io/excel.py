"""Excel workbooks."""

import datetime
import io
import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import pandas as pd

from nestedcohort.errors import DataError
from nestedcohort.io import cells, xlsx
from nestedcohort.io.columns import assemble, whole_as_integers
from nestedcohort.io.failures import parsing
from nestedcohort.io.header import ROWS_SAMPLED, find_header, named_columns
from nestedcohort.io.names import numbered
from nestedcohort.io.options import ReadOptions


def read_excel(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read one sheet. Its text cells are read as they would be in a CSV file."""
    from python_calamine import CalamineError

    with parsing(CalamineError, zipfile.BadZipFile, zlib.error, ParseError, EOFError):
        sheet, xml = _sheet(path.read_bytes(), options)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False) if sheet.height else []
        for i, j, text in xlsx.unvalued_cells(xml):
            rows += [[] for _ in range(i + 1 - len(rows))]
            rows[i] += [""] * (j + 1 - len(rows[i]))
            rows[i][j] = text
    width = max(map(len, rows), default=0)
    for row in rows:
        row += [""] * (width - len(row))

    head = [[_text(cell) for cell in row] for row in rows[:ROWS_SAMPLED]]
    header = find_header(head)
    body = list(filter(_is_filled, rows[header + 1 :]))
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A cell merged down several rows holds for them all, but is stored only in the first.
        for row in rows[top + 1 : bottom + 1] if top > header else ():
            if left < width:
                row[left] = rows[top][left]
    names = numbered(head[header], options)
    columns = [
        _column([row[j] for row in body], options.is_text(name or f"V{j + 1}"))
        for j, name in enumerate(names)
    ]
    named = named_columns(names, columns, options)
    typed = cells.interpret(named, options)
    return assemble([(name, whole_as_integers(column)) for name, column in typed], options)


def _sheet(data: bytes, options: ReadOptions) -> tuple[Any, bytes]:
    """The wanted sheet, and its XML if it has any."""
    from python_calamine import CalamineWorkbook, PasswordError

    # The format is told by content, so a .xlsx misnamed .xls is read too.
    source, contents = io.BytesIO(data), {}
    if data.startswith(b"PK"):
        archive, changed = zipfile.ZipFile(source), {}
        for name, part in xlsx.sheet_parts(archive).items():
            contents[name] = archive.read(part)
            if closed := xlsx.without_gaps(contents[name]):
                contents[name] = changed[part.filename] = closed
        source = xlsx.replaced(archive, changed) if changed else io.BytesIO(data)
    try:
        book = CalamineWorkbook.from_filelike(source)
    except PasswordError:
        raise DataError("It is protected by a password. Save a copy without one.") from None
    names = [sheet.name for sheet in book.sheets_metadata if "WorkSheet" in str(sheet.typ)]
    if options.table is None:
        names = [name for name in names if _has_data(book.get_sheet_by_name(name))]
    name = options.choose(names, "sheet")
    return book.get_sheet_by_name(name), contents.get(name, b"")


def _has_data(sheet: Any) -> bool:
    return bool(sheet.height) and any(map(_is_filled, sheet.iter_rows()))


def _is_filled(row: list[Any]) -> bool:
    return row.count("") < len(row) and any(map(_text, row))


def _text(cell: Any) -> str:
    return cells.tidy(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))


def _column(values: list[Any], as_text: bool) -> pd.Series:
    """Numbers or durations if the cells are all such, and else text with the fractions kept."""
    if as_text:
        return pd.Series(list(map(_text, values)), dtype=object)
    present = [None if type(v) is str and v.strip() in cells.MISSING else v for v in values]
    kinds = {type(value) for value in present if value is not None}
    if kinds <= {int, float}:
        return pd.Series(present, dtype=float)
    if datetime.timedelta in kinds and kinds <= {datetime.timedelta, datetime.time}:
        spans = [str(v) if isinstance(v, datetime.time) else v for v in present]
        return pd.to_timedelta(pd.Series(spans, dtype=object))
    mixed = [v if isinstance(v, float) and not v.is_integer() else _text(v) for v in values]
    return pd.Series(mixed, dtype=object)
