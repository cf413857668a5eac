"""Where the table starts in a text file or a sheet, and which of its columns count."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from nestedcohort.errors import DataError, DataWarning, listing, warn
from nestedcohort.io.cells import MISSING, Column, is_value, may_be_missing
from nestedcohort.io.limits import beyond
from nestedcohort.io.names import numbered
from nestedcohort.io.numerals import is_limit
from nestedcohort.io.options import ReadOptions

Rows = Sequence[Sequence[str]]

ROWS_SAMPLED = 200
_ROWS_JUDGED = 20
COLUMNS_JUDGED = 200
_NAME_OR_UNIT = re.compile(r"ratio|y(?:ea)?rs?|months|days", re.IGNORECASE)
UNIT = re.compile(
    r"\[.+\]|\(.+\)|%|\S{1,9} ?/ ?\d*[fpnuµμmdck]?(?:l|g|mol|m[2²3³]|mm[3³]|min|h|d|day)\b.*|"
    rf"[fpnuµμmk]?(?:g|mol|iu)|[pnuµμmc]m|mmhg|pp[mb]|npx|rfu|a\.?u\.?|{_NAME_OR_UNIT.pattern}",
    re.IGNORECASE,
)
_NO_RESULT = re.compile(
    r"l?lo[dq]|qns|neg(ative)?|trace|pending|missing|unknown|(not|non|below|above)\b.+",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """A row's cells, with the lines on which it starts and ends, counted from 1."""

    start: int
    end: int
    cells: list[str]

    @property
    def lines(self) -> range:
        return range(self.start, self.end + 1)


def find_header(first: Sequence[Row], *, words: bool = False, quiet: bool = False) -> int:
    """The position of the header among a table's first rows, below any titles and notes.

    `words` says that rows were split at spaces, so that a title has as many cells as words.
    Unless `quiet`, a title that could as well be the header warns.
    """
    rows = [row.cells for row in first]
    top = _Top(rows, words)
    if not top.filled:
        raise DataError("It has no rows of data.")
    if (corner := _below_annotations(rows)) is not None:
        return corner
    best = passed = None
    for position in top.filled:
        if top.is_data(position):
            break
        if best is None:
            best = position
        elif top.is_narrow(best, position):
            best = position if _count(rows[position]) > _count(rows[best]) else best
        elif top.lacks_results(position) or top.is_like_the_rest(position):
            break
        elif top.is_title(best, position):
            best, passed = position, best
    if best is None or 2 * _count(rows[best]) < top.width - 1:
        raise DataError(
            "No row names the columns above the data, which start with "
            f"{listing(rows[position], most=6)}. Add a header with a name for each column, "
            "or give its row's number, as in header=1."
        )
    if passed is not None and not quiet and top.could_be_header(passed, best):
        warn(
            DataWarning,
            f"The row {listing(rows[passed], most=6)} was taken for a title, and the row "
            f"{listing(rows[best], most=6)} for the header. Set header={first[best].start} to "
            f"confirm that, or header={first[passed].start} if the first is the header and the "
            "second a member.",
            code="doubtful-header",
        )
    return best


def _below_annotations(rows: Rows) -> int | None:
    """The row that names the first columns, if annotations of the others stand above it.

    SomaScan and Metabolon leave the top left corner empty. Their annotations may be numbers.
    """
    leads, widest = list(map(lead, rows)), max(map(_count, rows))
    top = 0
    for position, row in enumerate(rows[:-1]):
        if leads[position] == leads[top] and any(row):
            continue
        run, corner, top = range(top, position), leads[top], position
        if len(run) < 2 or not any(rows[run[0]]) or leads[position] >= corner:
            continue
        is_first = not run[0] or 2 * _count(rows[run[0] - 1]) <= widest
        is_labelled = _is_names([rows[i][corner] for i in run])
        below = [each for each in rows[position + 1 :][:_ROWS_JUDGED] if len(each) > corner]
        if is_first and is_labelled and _are_names_of(row[:corner], below):
            return position
    return None


def _are_names_of(cells: Sequence[str], below: Rows) -> bool:
    """Whether these cells are words that do not recur below, where some column has digits."""
    pairs = [(cell, [row[j] for row in below]) for j, cell in enumerate(cells) if cell]
    if not _is_names(cells) or any(shape(c) in map(shape, column) for c, column in pairs):
        return False
    return any(
        "0" not in shape(cell) and 2 * sum("0" in shape(each) for each in column) > len(column)
        for cell, column in pairs
    )


@dataclass(frozen=True)
class _Top:
    """The first rows of a file, of which the last are taken to be data."""

    rows: Rows
    words: bool

    @cached_property
    def filled(self) -> list[int]:
        return [position for position, row in enumerate(self.rows) if any(row)]

    @cached_property
    def _body(self) -> list[int]:
        return self.filled[-min(len(self.filled) // 2, _ROWS_JUDGED) :]

    @cached_property
    def _used(self) -> list[int]:
        return sorted({j for i in self._body for j, cell in enumerate(self.rows[i]) if cell})

    @property
    def width(self) -> int:
        return len(self._used)

    @cached_property
    def _numeric(self) -> list[int]:
        columns = {j: self._cells(j, self._body) for j in self._used[:COLUMNS_JUDGED]}
        return [j for j, cells in columns.items() if 2 * sum(map(is_value, cells)) > len(cells)]

    def _cells(self, column: int, among: Sequence[int]) -> list[str]:
        rows = (self.rows[position] for position in among)
        return [row[column] for row in rows if column < len(row) and row[column]]

    def _beside_those_below(self, position: int, numeric: bool) -> list[tuple[str, list[str]]]:
        """A row's cells in the numeric or the other columns, each with the rest of its column."""
        row, below = self.rows[position], [i for i in self.filled if i > position]
        columns = (j for j in self._used[:COLUMNS_JUDGED] if (j in self._numeric) == numeric)
        return [(row[j], self._cells(j, below)) for j in columns if j < len(row) and row[j]]

    def is_data(self, position: int) -> bool:
        """Whether a row is a member beyond doubt, even with no header above it."""
        row = self.rows[position]
        if 2 * _count(row) <= self.width or (self.words and len(row) != self.width):
            return False
        under = [row[j] for j in self._numeric if j < len(row) and row[j] not in MISSING]
        if under and all(map(is_value, under)):
            return True
        is_result = all(is_value(cell) or is_limit(cell) for cell in under)
        return bool(under) and is_result and self.is_like_the_rest(position)

    def lacks_results(self, position: int) -> bool:
        """Whether a row has, where numbers belong, what a laboratory writes in their place."""
        cells = self._beside_those_below(position, numeric=True)
        words = [cell for cell, _ in cells if not is_value(cell)]
        excused = sum(
            is_no_result(cell) or cell in below or words.count(cell) == len(words) > 1
            for cell, below in cells
            if cell in words
        )
        return self._fills(position) and 2 * excused >= len(words) > 0

    def is_like_the_rest(self, position: int) -> bool:
        """Whether a row's labels and identifiers recur below, but for their digits."""
        cells = self._beside_those_below(position, numeric=False)
        alike = [shape(cell) in map(shape, below) for cell, below in cells]
        return self._fills(position) and 2 * sum(alike) >= len(alike) > 0

    def _fills(self, position: int) -> bool:
        return len(self.rows[position]) > self._used[-1]

    def is_narrow(self, upper: int, lower: int) -> bool:
        """Whether a row has too few cells to be the header."""
        above, below = self.rows[upper], self.rows[lower]
        named = _count(above) + (not above[0])  # The column of row names has no name.
        return 2 * named <= self.width or _count(above) == 1 < len(below) - len(above)

    def is_title(self, upper: int, lower: int) -> bool:
        """Whether a row that is wide enough to be the header gives way to one below it."""
        above, below = self.rows[upper], self.rows[lower]
        if not (self._numeric and _is_names(below) and _count(below) >= max(self.width - 1, 2)):
            return False
        return (
            (self.words and len(self._numeric) > 1)
            or not any(self.rows[lower - 1])
            or _count(above) < _count(below) - (not above[0] and _count(above) > 1)
            or len(above) != len(below)
            or any(map(is_value, above))
        )

    def could_be_header(self, title: int, header: int) -> bool:
        """Whether a single word in place of a number is all that told a header from a member."""
        above = self.rows[title]
        is_full = _count(above) + (not above[0]) >= _count(self.rows[header])
        names_a_factor = any(
            cell not in below and 4 * len(set(below)) <= len(below)
            for cell, below in self._beside_those_below(header, numeric=False)
            if below
        )
        words = self._beside_those_below(header, numeric=True)
        is_one_word = len(words) == 1 and not are_units([words[0][0]])
        return is_full and is_one_word and not names_a_factor


def lead(row: Sequence[str]) -> int:
    """The position of a row's first cell that is not empty, or else the row's length."""
    return next((j for j, cell in enumerate(row) if cell), len(row))


def _count(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_names(row: Sequence[str]) -> bool:
    return not any(is_value(cell) or cell in MISSING for cell in row[:COLUMNS_JUDGED] if cell)


def are_units(cells: Sequence[str]) -> bool:
    """Whether at least half of these cells are units, and not only such as could be names."""
    units = list(filter(UNIT.fullmatch, cells))
    return 2 * len(units) >= len(cells) and not all(map(_NAME_OR_UNIT.fullmatch, units))


def is_no_result(cell: str) -> bool:
    """Whether a cell is what a laboratory writes in place of a number."""
    return (
        is_limit(cell) or may_be_missing(cell) or bool(beyond(cell) or _NO_RESULT.fullmatch(cell))
    )


def shape(cell: str) -> str:
    """A label with 0 for each run of digits, so that S1 and S20 are alike."""
    return re.sub(r"\d+", "0", cell)


def named_columns(
    names: Sequence[str], columns: Sequence[Column | None], options: ReadOptions
) -> list[tuple[str, Column]]:
    """Pair distinct names with the columns that were read (not None), and check the arguments.

    Of the nameless, row names and empty ones go; others become V3.
    """
    kept = []
    leading = True
    for position, (name, column) in enumerate(zip(names, columns, strict=True)):
        if name or not isinstance(column, pd.Series):
            kept.append((name, position))
        elif (column.isna() | column.eq("")).all():
            continue
        elif not (leading and are_row_names(column)):
            kept.append((f"V{position + 1}", position))
        leading = False
    distinct = numbered([name for name, _ in kept], options)
    options.check_columns(distinct)
    pairs = zip(distinct, (columns[position] for _, position in kept), strict=True)
    return [(name, column) for name, column in pairs if column is not None]


def are_row_names(column: pd.Series) -> bool:
    """Whether a column could be the row names that R and pandas write."""
    fractions = column.dtype.kind == "f" and column.mod(1).any()
    return column.is_unique and not column.hasnans and not fractions
