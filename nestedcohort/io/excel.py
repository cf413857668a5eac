"""Excel workbooks."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from nestedcohort.errors import DataError
from nestedcohort.io import cells, xls, xlsx
from nestedcohort.io.cells import Column
from nestedcohort.io.codes import without_dated
from nestedcohort.io.columns import assemble, whole_as_integers
from nestedcohort.io.failures import parsing
from nestedcohort.io.findings import note
from nestedcohort.io.header import COLUMNS_JUDGED, ROWS_SAMPLED, Row, named_columns
from nestedcohort.io.layout import LAST_ROWS, find_layout, rows_of_limits, with_limits
from nestedcohort.io.limits import Results, as_results, beyond
from nestedcohort.io.names import numbered
from nestedcohort.io.numerals import declared_mark
from nestedcohort.io.options import ReadOptions

Sheet = dict[int, list[Any]]
"""The rows that are not empty, by the numbers that Excel shows."""

_CELLS_SAMPLED = 100_000
_FEWEST_SAMPLED = 60
# Unlike 1.000 or 0,5, these have a decimal point or no mark whatever the other columns have.
_PLAIN_LIMIT = re.compile(r"\d*|0\.\d+|\d+\.\d\d?")
_DAY_ZERO = np.datetime64("1899-12-30", "us")
_DAY = np.timedelta64(1, "D")
_LEAP_DAY = 60  # Excel counts a 29 February 1900.


class _Merged(NamedTuple):
    """A cell that is merged over some rows and columns, but is stored only in the first."""

    rows: range
    columns: range


def read_excel(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read one sheet. Its text cells are read as they would be in a CSV file."""
    rows, merged = _rows(path, options)
    _fill_down(rows, merged)
    rows = {number: row for number, row in rows.items() if number not in options.skipped}
    search = partial(_labelled, rows, declared_mark(options) or ".")
    limit_rows = rows_of_limits(search, options)
    for row in limit_rows:
        del rows[row.start]

    last = [_as_text(number, rows[number][:COLUMNS_JUDGED]) for number in list(rows)[-LAST_ROWS:]]
    layout = find_layout(_head(rows, options), last, search, options)
    names = numbered(layout.header.cells, options)
    options = with_limits(limit_rows, names, options)
    body = {n: row for n, row in rows.items() if n > layout.header.end and n not in layout.left_out}
    _fill_across(body, merged, names, options)
    columns = [
        _column([row[j] for row in body.values()], name or f"V{j + 1}", options)
        for j, name in enumerate(names)
    ]
    typed = cells.interpret(named_columns(names, columns, options), options)
    finished = [(name, _finished(name, column, options)) for name, column in typed]
    return assemble(finished, options, interpreted=True)


def _rows(path: Path, options: ReadOptions) -> tuple[Sheet, list[_Merged]]:
    from python_calamine import CalamineError

    with parsing(CalamineError, zipfile.BadZipFile, zlib.error, ParseError, EOFError):
        sheet, xml, numbers = _sheet(path.read_bytes(), options)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False) if sheet.height else []
        for i, j, text in xlsx.unvalued_cells(xml):
            rows += [[] for _ in range(i + 1 - len(rows))]
            rows[i] += [""] * (j + 1 - len(rows[i]))
            rows[i][j] = text
    width = max(map(len, rows), default=0)
    for row in rows:
        row += [""] * (width - len(row))
    merged = [
        _Merged(
            range(numbers.get(top + 1, top + 1), numbers.get(bottom + 1, bottom + 1) + 1),
            range(left, min(right + 1, width)),
        )
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
        if left < width
    ]
    return {numbers.get(i, i): row for i, row in enumerate(rows, 1) if _is_filled(row)}, merged


def _sheet(data: bytes, options: ReadOptions) -> tuple[Any, bytes, dict[int, int]]:
    """The wanted sheet, its XML if it has any, and the true numbers of rows that were moved."""
    from python_calamine import CalamineWorkbook, PasswordError

    # The format is told by content, so a .xlsx misnamed .xls is read too.
    contents: dict[str, tuple[bytes, dict[int, int]]] = {}
    numbers: dict[int, int] = {}
    if data.startswith(b"PK"):
        archive, changed = zipfile.ZipFile(io.BytesIO(data)), {}
        for name, part in xlsx.sheet_parts(archive).items():
            contents[name] = xlsx.without_gaps(xml := archive.read(part))
            if contents[name][0] is not xml:
                changed[part.filename] = contents[name][0]
        source = xlsx.replaced(archive, changed) if changed else io.BytesIO(data)
    else:
        data, numbers = xls.without_gaps(data)
        source = io.BytesIO(data)
    try:
        book = CalamineWorkbook.from_filelike(source)
    except PasswordError:
        raise DataError("It is protected by a password. Save a copy without one.") from None
    names = [sheet.name for sheet in book.sheets_metadata if "WorkSheet" in str(sheet.typ)]
    if options.table is None:
        names = [name for name in names if _has_data(book.get_sheet_by_name(name))]
    name = options.choose(names, "sheet")
    return book.get_sheet_by_name(name), *contents.get(name, (b"", numbers))


def _has_data(sheet: Any) -> bool:
    return bool(sheet.height) and any(map(_is_filled, sheet.iter_rows()))


def _is_filled(row: list[Any]) -> bool:
    return row.count("") < len(row) and any(map(_text, row))


def _text(cell: Any) -> str:
    return cells.tidy(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))


def _labelled(rows: Sheet, mark: str, pattern: str) -> Iterator[Row]:
    """The rows whose label starts with a pattern, with this decimal mark in stored numbers."""
    start = re.compile(pattern, re.IGNORECASE)
    for number, row in rows.items():
        if start.match(next(filter(None, map(_text, row)), "")):
            texts = [_text(c).replace(".", mark) if type(c) is float else _text(c) for c in row]
            yield Row(number, number, texts)


def _as_text(number: int, row: list[Any]) -> Row:
    return Row(number, number, list(map(_text, row)))


def _head(rows: Sheet, options: ReadOptions) -> list[Row]:
    """The first rows as text, with an empty one for each gap. They are fewer if very long."""
    width = len(next(iter(rows.values()), [""]))
    most = min(max(_CELLS_SAMPLED // width, _FEWEST_SAMPLED), ROWS_SAMPLED)
    head: list[Row] = []
    for number in list(rows)[: most + max(options.header_rows, default=0)]:
        if head and number > head[-1].end + 1:
            head.append(Row(number - 1, number - 1, [""] * width))
        head.append(_as_text(number, rows[number]))
    return head


def _fill_down(rows: Sheet, merged: list[_Merged]) -> None:
    for (top, *below), (left, *_) in merged:
        for number in filter(rows.__contains__, below) if top in rows else ():
            rows[number][left] = rows[top][left]


def _fill_across(
    body: Sheet, merged: list[_Merged], names: list[str], options: ReadOptions
) -> None:
    """Give a merged cell to each named column that it covers, or those would seem unmeasured."""
    for numbers, (left, *right) in merged:
        for number in filter(body.__contains__, numbers):
            cell = _text(body[number][left])
            for j in (j for j in right if names[j]):
                body[number][j] = body[number][left]
                if cell not in cells.MISSING and not beyond(cell) and options.wants(names[j]):
                    note(
                        "merged across columns",
                        names[j],
                        f"In row {number}, the cell {cell[:40]!r} is merged across columns, and "
                        f"was read as the value of {names[j]!r} too. If that is wrong, unmerge it, "
                        "or leave out the row with skip=.",
                        code="merged-cells",
                    )


def _column(values: list[Any], name: str, options: ReadOptions) -> Column:
    """Numbers or durations if the cells are all such, and else text with the fractions kept."""
    if options.is_text(name):
        return pd.Series(list(map(_text, values)), dtype=object)
    present = [None if type(v) is str and v.strip() in cells.MISSING else v for v in values]
    kinds = {type(value) for value in present if value is not None}
    if kinds <= {int, float}:
        return pd.Series(present, dtype=float)
    is_ruled = kinds <= {int, float, str} and options.wants(name) and options.rule(name)
    if is_ruled and (results := _results(present, name, options)) is not None:
        return results
    if datetime.timedelta in kinds and kinds <= {datetime.timedelta, datetime.time}:
        spans = [str(v) if isinstance(v, datetime.time) else v for v in present]
        return pd.to_timedelta(pd.Series(spans, dtype=object))
    if kinds & {datetime.date, datetime.datetime}:
        values = _without_undated(values, options.missing_numbers(name))
    mixed = [v if isinstance(v, float) and not v.is_integer() else _text(v) for v in values]
    return pd.Series(mixed, dtype=object)


def _results(values: list[Any], name: str, options: ReadOptions) -> Results | None:
    """Stored numbers beside results beyond a limit, without the slow way through text."""
    column = np.array(values, object)
    is_word = np.array([type(value) is str for value in values])
    words = dict.fromkeys(column[is_word].tolist())
    numbers = pd.Series(np.where(is_word, np.nan, column).astype(float), copy=False)
    said = as_results(words, beside_numbers=bool(numbers.notna().any()))
    is_plain = all(_PLAIN_LIMIT.fullmatch(each.bound) for each in said.values())
    if not (said and is_plain and declared_mark(options) != ",") or said.keys() & options.missing(
        name
    ):
        return None
    return Results(numbers, {word: np.flatnonzero(column == word) for word in said}, ".")


def _without_undated(values: list[Any], codes: list[float]) -> list[Any]:
    """Blank the codes among dates that no date can stand for.

    calamine gives 0 and -99 alike as midnight, and 99999999 as the number.
    """
    blanked = [*codes, datetime.time()] if any(code <= 0 for code in codes) else codes
    return ["" if value in blanked else value for value in values]


def _finished(name: str, column: Column, options: ReadOptions) -> Column:
    if not isinstance(column, pd.Series):
        return column
    if column.dtype.kind in "mM" and options.missing_numbers(name):
        is_date = column.dtype.kind == "M"
        days = pd.Series((column - _DAY_ZERO if is_date else column).to_numpy() / _DAY)
        stored = days.where(days > _LEAP_DAY, days - 1) if is_date else days
        return without_dated(name, column, stored, options)
    return whole_as_integers(column)
