"""CSV, TSV and whitespace tables."""

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from nestedcohort.errors import DataError
from nestedcohort.io import cells, delimited, numerals
from nestedcohort.io.columns import assemble
from nestedcohort.io.decoding import to_utf8
from nestedcohort.io.delimited import SPACES, Row
from nestedcohort.io.header import are_row_names, find_header, named_columns
from nestedcohort.io.options import Options

_SEP_LINE = re.compile(rb'"?sep=([^\n"])"?[,;\t ]*\n', re.IGNORECASE)
# Given to pandas as the decimal mark while the real one is in doubt, so that 1.234 stays text.
_NO_MARK = "\x01"


def read_text(path: Path, options: Options) -> pd.DataFrame:
    """Read a delimited text file."""
    data = to_utf8(path.read_bytes(), options.encoding)
    if not data.endswith(b"\n") or data.endswith(b"\n\n"):
        data = data.rstrip(b"\n") + b"\n"
    sep = SPACES if options.sep == r"\s+" else options.sep
    if stated := _SEP_LINE.match(data):
        sep, data = sep or stated[1].decode(), data[stated.end() - 1 :]
    sep = sep or delimited.find_separator(data)

    rows = list(delimited.head(data, sep))
    position = find_header([row.cells for row in rows], words=sep == SPACES)
    header, sample = rows[position], [row for row in rows[position + 1 :] if any(row.cells)]
    if not sample:
        raise DataError("It has no rows of data below its header.")
    width = delimited.usual_width((row.cells for row in sample), len(header.cells))
    names = _names(header, sample, width, sep, _from_line(data, sample[0].start, 2000))

    body, body_sep = _from_line(data, header.end + 1), sep
    if not delimited.is_regular(body, sep, width):
        body, body_sep = delimited.regularized(data, sep, header, width), ","
    columns, mark = _parse(body, body_sep, names, sample, options)
    typed = cells.interpret(named_columns(names, columns), options, sep, mark)
    return assemble(typed, options)


def _from_line(data: bytes, line: int, most: int | None = None) -> bytes:
    start = 0
    for _ in range(line - 1):
        start = data.index(b"\n", start) + 1
    return data[start : most and start + most]


def _names(header: Row, sample: list[Row], width: int, sep: str, first_line: bytes) -> list[str]:
    """A name for each cell of a row, which is blank for row names and for padding."""
    names = header.cells
    spare = width - len(names)
    if spare <= 0 and not any(names[width:]):
        return names[:width]
    rows = [row for row in sample if len(row.cells) == width]
    if spare > 0:
        is_padded = not any(any(row.cells[len(names) :]) for row in rows)
        # R's write.table quotes its row numbers, and no other number.
        numbered = re.match(rb'"\d+"[^\n]*?[,;\t |][-\d]', first_line)
        if is_padded and not (spare == 1 and numbered):
            return names + [""] * spare
        first = [row.cells[0] for row in rows]
        is_quoted = first_line.startswith(b'"')
        is_plain = sep in (SPACES, "\t") and not any(
            re.fullmatch(r"-?\d*[.,]\d+", c) for c in first
        )
        if (
            spare == 1
            and (is_quoted or is_plain)
            and all(first)
            and are_row_names(pd.Series(first))
        ):
            return ["", *names]
    raise delimited.ragged(rows[0], None, header, sep)


def _parse(
    body: bytes, sep: str, names: list[str], sample: list[Row], options: Options
) -> tuple[list[pd.Series], str]:
    """Let pandas convert the plain numbers, and keep all else as text.

    Also returns the decimal mark that was used, if the first rows or the user settled one.
    """
    rows = [row.cells for row in sample if len(row.cells) == len(names)]
    seen = [
        cells.gather(name, pd.Series(column, dtype=object), options)
        for name, column in zip(names, zip(*rows, strict=True), strict=True)
    ]
    shown = numerals.shown_marks(column.marks for column in seen)
    mark = numerals.declared_mark(options) or (shown.pop() if len(shown) == 1 else "")
    # Categoricals are the fastest way to read a few labels, and the slowest to read many.
    as_text: dict[Any, Any] = {
        position: "category" if len(column.distinct) < len(rows) / 2 else object
        for position, column in enumerate(seen)
        if not column.marks
    }

    def read(dtype: Any, only: list[int] | None = None) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(body),
            sep=sep,
            header=None,
            usecols=only,
            dtype=dtype,
            decimal=mark or _NO_MARK,
            keep_default_na=False,
            na_values=sorted(cells.MISSING),
            skipinitialspace=True,
            skip_blank_lines=False,
        )

    frame = read(as_text)
    columns = [frame[position] for position in range(len(names))]
    # A surprise further down leaves a column part converted. Its text is then needed whole.
    again = [j for j, column in enumerate(columns) if j not in as_text and not _is_plain(column)]
    if again:
        frame = read(object, again)
        for position in again:
            columns[position] = frame[position]
    return columns, mark


def _is_plain(column: pd.Series) -> bool:
    return column.dtype.kind == "i" or (column.dtype.kind == "f" and not cells.too_long(column))
