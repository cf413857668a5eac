"""Where the table starts in a text file or a sheet, and which of its columns count."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from nestedcohort.errors import DataError, DataWarning, listing, warn
from nestedcohort.io.cells import MISSING, is_value, may_be_missing
from nestedcohort.io.names import numbered
from nestedcohort.io.numerals import is_limit
from nestedcohort.io.options import ReadOptions

Rows = Sequence[Sequence[str]]

ROWS_SAMPLED = 200
_ROWS_JUDGED = 20
_COLUMNS_JUDGED = 200
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_NO_RESULT = re.compile(
    r"n\.?[dq]\.?|n/d|b[dq]l|bl[dq]|b?l?lo[dq]|qns|neg(ative)?|trace|pending|missing|unknown|"
    r"undetect\w+|(not|non|below|above)\b.+",
    re.IGNORECASE,
)


def find_header(rows: Rows, *, words: bool = False, quiet: bool = False) -> int:
    """The position of the header among a table's first rows, below any titles and notes.

    `words` says that rows were split at spaces, so that a title has as many cells as words.
    Unless `quiet`, a title that could as well be the header warns.
    """
    top = _Top(rows, words)
    if not top.filled:
        raise DataError("It has no rows of data.")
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
            f"{listing(rows[position], most=6)}. Add a header with a name for each column."
        )
    if passed is not None and not quiet and top.could_be_header(passed, best):
        warn(
            DataWarning,
            f"The row {listing(rows[passed], most=6)} was taken for a title, and the row "
            f"{listing(rows[best], most=6)} for the header. If that one is a member, delete the "
            "empty rows above it, and give every column a name that is not a number.",
        )
    return best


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
        columns = {j: self._cells(j, self._body) for j in self._used[:_COLUMNS_JUDGED]}
        return [j for j, cells in columns.items() if 2 * sum(map(is_value, cells)) > len(cells)]

    def _cells(self, column: int, among: Sequence[int]) -> list[str]:
        rows = (self.rows[position] for position in among)
        return [row[column] for row in rows if column < len(row) and row[column]]

    def _beside_those_below(self, position: int, numeric: bool) -> list[tuple[str, list[str]]]:
        """A row's cells in the numeric or the other columns, each with the rest of its column."""
        row, below = self.rows[position], [i for i in self.filled if i > position]
        columns = (j for j in self._used[:_COLUMNS_JUDGED] if (j in self._numeric) == numeric)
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
            _is_no_result(cell) or cell in below or words.count(cell) == len(words) > 1
            for cell, below in cells
            if cell in words
        )
        return self._fills(position) and 2 * excused >= len(words) > 0

    def is_like_the_rest(self, position: int) -> bool:
        """Whether a row's labels and identifiers recur below, but for their digits."""
        cells = self._beside_those_below(position, numeric=False)
        alike = [_shape(cell) in map(_shape, below) for cell, below in cells]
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
        return is_full and len(words) == 1 and not names_a_factor


def _count(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_names(row: Sequence[str]) -> bool:
    return not any(is_value(cell) or cell in MISSING for cell in row[:_COLUMNS_JUDGED] if cell)


def _is_no_result(cell: str) -> bool:
    return is_limit(cell) or may_be_missing(cell) or bool(_NO_RESULT.fullmatch(cell))


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def named_columns(
    names: Sequence[str], columns: Sequence[pd.Series | None], options: ReadOptions
) -> list[tuple[str, pd.Series]]:
    """Pair distinct names with the columns that were read (not None), and check the arguments.

    Of the nameless, row names and empty ones go; others become V3.
    """
    kept = []
    leading = True
    for position, (name, column) in enumerate(zip(names, columns, strict=True)):
        if name or column is None:
            kept.append((name, position))
        elif (column.isna() | column.eq("")).all():
            continue
        elif not (leading and are_row_names(column)):
            kept.append((f"V{position + 1}", position))
        leading = False
    distinct = numbered([name for name, _ in kept], options)
    options.check_columns(distinct)
    pairs = zip(distinct, (columns[position] for _, position in kept), strict=True)
    named = [(name, column) for name, column in pairs if column is not None]
    if named:
        _check_last_row(named[0][1])
    return named


def are_row_names(column: pd.Series) -> bool:
    """Whether a column could be the row names that R and pandas write."""
    fractions = column.dtype.kind == "f" and column.mod(1).any()
    return column.is_unique and not column.hasnans and not fractions


def _check_last_row(first: pd.Series) -> None:
    last = first.iloc[-1] if len(first) else None
    if isinstance(last, str) and _SUMMARY.fullmatch(last.strip()) and first.eq(last).sum() == 1:
        warn(
            DataWarning,
            f"The last row starts with {last!r}, and was read as a member of the cohort. If it "
            "sums up the others, delete it from the file.",
        )
