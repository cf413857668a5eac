"""CSV, TSV and whitespace tables."""

import contextlib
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
    raw = path.read_bytes()
    data = to_utf8(raw, options.encoding)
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
    first = _offset(data, sample[0].start)
    first_line = data[first : data.index(b"\n", first)]
    names = _names(header, sample, width, sep, first_line)
    padded = b" " in first_line or (b'"' in data and b" " in data)

    def table(source: Path | bytes, separator: str) -> pd.DataFrame:
        columns, mark = _parse(source, separator, names, sample, options, padded)
        return assemble(cells.interpret(named_columns(names, columns), options, sep, mark), options)

    if len(sample[0].cells) == width and delimited.is_regular(data, first, sep, width):
        # A long row is left for the careful way below to name.
        with contextlib.suppress(pd.errors.ParserError, pd.errors.EmptyDataError):
            # Given a path, recent pandas reads on several cores.
            frame = table(path if data is raw and sample[0].start == 2 else data[first:], sep)
            if not _has_empty_rows(frame):
                return frame
    return table(delimited.regularized(data, sep, header, width), ",")


def _offset(data: bytes, line: int) -> int:
    start = 0
    for _ in range(line - 1):
        start = data.index(b"\n", start) + 1
    return start


def _has_empty_rows(frame: pd.DataFrame) -> bool:
    if not all(column.hasnans for _, column in frame.items()):
        return False
    return bool(frame.isna().all(axis=1).any())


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
    source: Path | bytes,
    sep: str,
    names: list[str],
    sample: list[Row],
    options: Options,
    padded: bool,
) -> tuple[list[pd.Series], str]:
    """Let pandas convert the plain numbers, and keep all else as text.

    `source` is the rows of data, or a file with one line above them; `padded` says that cells may
    start with spaces. Also returns the decimal mark, if the first rows or the user settled one.
    """
    rows = [row.cells for row in sample if len(row.cells) == len(names)]
    seen = [
        cells.gather(name, pd.Series(column, dtype=object), options)
        for name, column in zip(names, zip(*rows, strict=True), strict=True)
    ]
    shown = numerals.shown_marks(column.marks for column in seen)
    mark = numerals.declared_mark(options) or (shown.pop() if len(shown) == 1 else "")

    def read(**arguments: Any) -> dict[Any, pd.Series]:
        frame = pd.read_csv(
            source if isinstance(source, Path) else io.BytesIO(source),
            skiprows=int(isinstance(source, Path)),
            compression=None,
            sep=sep,
            header=None,
            decimal=mark or _NO_MARK,
            keep_default_na=False,
            na_values=sorted(cells.MISSING),
            skipinitialspace=padded,
            skip_blank_lines=False,
            **arguments,
        )
        return dict(frame.items())

    columns = read()
    # pandas converts a block at a time, so a stray cell leaves a column part converted.
    if again := [position for position, column in columns.items() if not _is_whole(column)]:
        columns |= read(usecols=again, dtype=object)
    return list(columns.values()), mark


def _is_whole(column: pd.Series) -> bool:
    """Whether pandas read the column in one type, and lost nothing."""
    if column.dtype.kind == "f":
        return not cells.too_long(column)
    return column.dtype.kind in "ib" or pd.api.types.infer_dtype(column) in ("string", "boolean")
