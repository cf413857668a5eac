"""CSV, TSV and whitespace tables."""

import contextlib
import io
import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from nestedcohort.errors import DataError
from nestedcohort.io import cells, dates, delimited, limits, numerals
from nestedcohort.io.cells import Column
from nestedcohort.io.columns import assemble
from nestedcohort.io.decoding import to_utf8
from nestedcohort.io.delimited import SPACES
from nestedcohort.io.failures import unheard
from nestedcohort.io.header import Row, are_row_names, named_columns
from nestedcohort.io.layout import LAST_ROWS, find_layout, rows_of_limits, with_limits
from nestedcohort.io.names import numbered
from nestedcohort.io.numerals import too_long
from nestedcohort.io.options import ReadOptions
from nestedcohort.io.panels import Panel

_SEP_LINE = re.compile(rb'"?sep=([^\n"])"?[,;\t ]*\n', re.IGNORECASE)
# Given to pandas as the decimal mark while the real one is in doubt, so that 1.234 stays text.
_NO_MARK = "\x01"


@delimited.cells_of_any_length()
def read_text(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read a delimited text file."""
    raw = path.read_bytes()
    data = _ended(to_utf8(raw, options.encoding))
    sep = SPACES if options.sep == r"\s+" else options.sep
    if stated := _SEP_LINE.match(data):
        sep, data = sep or stated[1].decode(), data[stated.end() - 1 :]
    data = _without(data, options.skipped)
    titles = range(1, min(options.header_rows, default=0))
    sep = sep or delimited.find_separator(_without(data, titles))
    limit_rows = rows_of_limits(partial(_labelled, data, sep), options)
    data = _without(data, {*titles, *(row.start for row in limit_rows)})

    rows = list(delimited.head(data, sep, max(options.header_rows, default=0)))
    last = delimited.tail(data, sep, LAST_ROWS)
    layout = find_layout(rows, last, partial(_labelled, data, sep), options, words=sep == SPACES)
    header, data = layout.header, _without(data, layout.left_out)
    sample = [
        row
        for row in rows
        if row.start > header.end and row.start not in layout.left_out and any(row.cells)
    ]
    if not sample:
        raise DataError("It has no rows of data below its header.")
    width = delimited.usual_width((row.cells for row in sample), len(header.cells))
    first = _offset(data, sample[0].start)
    first_line = data[first : data.index(b"\n", first)]
    names = numbered(_names(header, sample, width, sep, first_line), options)
    padded = b" " in first_line or (b'"' in data and b" " in data)

    seen = _Sample.of(names, sample, options)
    options = with_limits(limit_rows, names, options, sep, seen.marks)
    mark = numerals.declared_mark(options) or (min(seen.marks) if len(seen.marks) == 1 else "")
    if not (mark or seen.marks or sep == ";" or _may_have_decimal_commas(data, first, sep)):
        mark = "."
    # The columns that are read can speak for themselves.
    elsewhere = {*mark, *seen.marks} if options.columns else {*mark}

    def table(source: Path | bytes, body: bytes, start: int, separator: str) -> pd.DataFrame:
        zeros = delimited.zero_padded(body, start, separator, width)
        panel = Panel()
        if seen.has_limits or body.find(b"<", start) >= 0 or body.find(b">", start) >= 0:
            panel = Panel.of(body, start, separator, names, seen.numeric, options)
        columns = _parse(source, separator, names, mark, zeros, options, padded, panel)
        named = named_columns(names, columns, options)
        settled = {names[j] for j in panel.texts}
        typed = cells.interpret(named, options, sep, elsewhere, seen.orders, settled)
        return assemble(typed, options, interpreted=True)

    some = options.columns is not None
    if len(sample[0].cells) == width and delimited.is_regular(data, first, sep, width, each=some):
        # A long row is left for the careful way below to name.
        with contextlib.suppress(pd.errors.ParserError, pd.errors.EmptyDataError):
            # Given a path, recent pandas reads on several cores.
            source = path if data is raw and sample[0].start == 2 else data[first:]
            frame = table(source, data, first, sep)
            if not (_has_empty_rows(frame) and _has_blank_lines(data, first, sep)):
                return frame
    regular = delimited.regularized(data, sep, header, width)
    return table(regular, regular, 0, ",")


def _ended(data: bytes) -> bytes:
    """With one line end at the end."""
    return (
        data if data.endswith(b"\n") and not data.endswith(b"\n\n") else data.rstrip(b"\n") + b"\n"
    )


def _without(data: bytes, numbers: Collection[int]) -> bytes:
    """With these lines emptied, so that the others keep their numbers."""
    if not numbers:
        return data
    lines = enumerate(data.split(b"\n"), 1)
    return _ended(b"\n".join(b"" if number in numbers else line for number, line in lines))


def _labelled(data: bytes, sep: str, pattern: str) -> Iterator[Row]:
    """The rows whose first cell that is not empty starts with a pattern, in either case."""
    mark = rb"\t " if sep == SPACES else re.escape(sep).encode()
    start = re.compile(rb'\n[%b" ]*+(?i:%b)' % (mark, pattern.encode()))
    line, counted = 1, 0
    for at in (found.start() for found in start.finditer(b"\n" + data)):
        line, counted = line + data.count(b"\n", counted, at), at
        yield from delimited.rows_from(line, data[at : data.index(b"\n", at)], sep)


def _offset(data: bytes, line: int) -> int:
    start = 0
    for _ in range(line - 1):
        start = data.index(b"\n", start) + 1
    return start


def _may_have_decimal_commas(data: bytes, first: int, sep: str) -> bool:
    comma = rb'"[^",\n]*\d,\d' if sep == "," else rb",\d"
    return bool(re.compile(comma).search(data, first))


def _has_empty_rows(frame: pd.DataFrame) -> bool:
    if not all(column.hasnans for _, column in frame.items()):
        return False
    return bool(frame.isna().all(axis=1).any())


def _has_blank_lines(data: bytes, first: int, sep: str) -> bool:
    """Whether some line may hold nothing but separators, quotes and spaces of any kind."""
    blank = re.compile(rb'\n[%b"\0-\t\v- \x80-\xff]*+\n' % re.escape(sep).encode())
    return bool(blank.search(data, first - 1))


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


class _Sample(NamedTuple):
    """What the first rows show, in any column."""

    marks: set[str]
    orders: set[bool]
    numeric: dict[int, bool]
    """The columns that have no labels there, and whether each has a number."""
    has_limits: bool

    @classmethod
    def of(cls, names: list[str], sample: list[Row], options: ReadOptions) -> "_Sample":
        rows = [row.cells for row in sample if len(row.cells) == len(names)]
        columns = {
            j: set(column).difference(cells.MISSING, options.missing(name))
            for j, (name, column) in enumerate(zip(names, zip(*rows, strict=True), strict=True))
            if not options.is_text(name)
        }
        beyond = {
            j: limits.as_results(numerals.words(column), beside_numbers=True)
            for j, column in columns.items()
        }
        marks = {
            j: numerals.possible_marks(cells.as_numerals(columns[j], beyond[j])) for j in columns
        }
        numeric = {j: len(columns[j]) > len(beyond[j]) for j in columns if marks[j]}
        # Dates are parsed later, and need these only if their own columns are not read.
        unread = columns.values() if options.columns else ()
        orders = {order for each in unread for order in dates.shown_orders(dates.match_all(each))}
        return cls(numerals.shown_marks(marks.values()), orders, numeric, any(beyond.values()))


def _parse(
    source: Path | bytes,
    sep: str,
    names: list[str],
    mark: str,
    zeros: set[int],
    options: ReadOptions,
    padded: bool,
    panel: Panel,
) -> list[Column | None]:
    """Let pandas convert the plain numbers, and keep all else as text. None is a column not read.

    `source` is the rows of data, or a file with one line above them; `zeros` are the columns that
    may have leading zeros; `padded` says that cells may start with spaces.
    """

    # Words that mean missing in every column spare those columns a reading as text.
    words = [] if isinstance(options.na_values, dict) else list(numerals.words(options.missing("")))

    @unheard("pandas.io.parsers.c_parser_wrapper")  # A column of mixed types is read again below.
    def read(source: Path | bytes, **arguments: Any) -> dict[Any, pd.Series]:
        try:
            frame = pd.read_csv(
                source if isinstance(source, Path) else io.BytesIO(source),
                skiprows=int(isinstance(source, Path)),
                compression=None,
                sep=sep,
                header=None,
                decimal=mark or _NO_MARK,
                keep_default_na=False,
                na_values=sorted(cells.MISSING.union(words)),
                skipinitialspace=padded,
                skip_blank_lines=False,
                **arguments,
            )
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            raise
        return dict(frame.items())

    # The nameless columns and the first named one show the row names.
    lead = next(filter(None, names), "")
    needed = [j for j, name in enumerate(names) if name in ("", lead) or options.wants(name)]
    typed = {j: object for j in needed if options.is_text(names[j] or f"V{j + 1}")}
    some = needed if options.columns else None
    columns: dict[int, Column] = {}
    again = []
    # pandas converts a block at a time, so a stray cell leaves a column part converted. Where
    # such cells are known of, the rows are converted as one block.
    found = read(
        panel.body or source, usecols=some, dtype=typed or None, low_memory=not panel.texts
    )
    for j, column in found.items():
        is_whole = j in panel.texts or _is_whole(column, j in zeros)
        if is_whole and (restored := panel.restore(j, column, mark)) is not None:
            columns[j] = restored
        else:
            again.append(j)
    if again:
        columns |= read(source, usecols=again, dtype=object)
    return [columns.get(j) for j in range(len(names))]


def _is_whole(column: pd.Series, has_zeros: bool) -> bool:
    """Whether pandas read the column in one type, and lost nothing."""
    kind = column.dtype.kind
    if kind in "if" and has_zeros and not column.dropna().is_unique:
        return False
    if kind == "f":
        return not too_long(column)
    return kind in "ib" or pd.api.types.infer_dtype(column) in ("string", "boolean")
