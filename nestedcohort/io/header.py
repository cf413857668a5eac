"""Where the table starts in a text file or a sheet, and which of its columns count."""

import re
from collections.abc import Sequence

import pandas as pd

from nestedcohort.errors import DataError, listing, warn
from nestedcohort.io.cells import MISSING, is_value

Rows = Sequence[Sequence[str]]

ROWS_SAMPLED = 200
_ROWS_JUDGED = 20
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


def find_header(rows: Rows, *, words: bool = False) -> int:
    """The position of the header among a table's first rows, below any titles and notes.

    `words` says that rows were split at spaces, so that a title has as many cells as words.
    """
    filled = [position for position, row in enumerate(rows) if any(row)]
    if not filled:
        raise DataError("It has no rows of data.")
    body = [rows[position] for position in filled[-min(len(filled) // 2, _ROWS_JUDGED) :]]
    columns: dict[int, list[str]] = {}
    for row in body:
        for position, cell in enumerate(row):
            if cell:
                columns.setdefault(position, []).append(cell)
    numeric = [j for j, cells in columns.items() if 2 * sum(map(is_value, cells)) > len(cells)]
    width = len(columns)

    best = None
    for position in filled:
        row = rows[position]
        under = [row[j] for j in numeric if j < len(row) and row[j] not in MISSING]
        is_wide = 2 * _count(row) > width and (not words or len(row) == width)
        if is_wide and under and all(map(is_value, under)):
            break
        if best is None or _is_title(rows, best, position, width, len(numeric), words):
            best = position
    if best is None or 2 * _count(rows[best]) < width - 1:
        raise DataError(
            f"No row names the columns above the data, which start with {listing(row, most=6)}. "
            "Add a header with a name for each column."
        )
    return best


def _count(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_title(rows: Rows, upper: int, lower: int, width: int, numeric: int, words: bool) -> bool:
    """Whether the row taken for the header so far gives way to one below it."""
    above, below = rows[upper], rows[lower]
    named = _count(above) + (not above[0])  # The column of row names has no name.
    if 2 * named <= width or _count(above) == 1 < len(below) - len(above):
        return _count(below) > _count(above)
    is_names = not any(is_value(cell) or cell in MISSING for cell in below if cell)
    if not (numeric and is_names and _count(below) >= max(width - 1, 2)):
        return False
    return (
        (words and numeric > 1)
        or lower > upper + 1
        or _count(above) < _count(below) - (not above[0] and _count(above) > 1)
        or len(above) != len(below)
        or any(map(is_value, above))
    )


def named_columns(
    names: Sequence[str], columns: Sequence[pd.Series]
) -> list[tuple[str, pd.Series]]:
    """Pair names with columns. Of the nameless, row names and empty ones go; others become V3."""
    kept = []
    leading = True
    for position, (name, column) in enumerate(zip(names, columns, strict=True)):
        if not name and (column.isna() | column.eq("")).all():
            continue
        if name or not (leading and are_row_names(column)):
            kept.append((name or f"V{position + 1}", column))
        leading = False
    if kept:
        _check_last_row(kept[0][1])
    return kept


def are_row_names(column: pd.Series) -> bool:
    """Whether a column could be the row names that R and pandas write."""
    fractions = column.dtype.kind == "f" and column.mod(1).any()
    return column.is_unique and not column.hasnans and not fractions


def _check_last_row(first: pd.Series) -> None:
    last = first.iloc[-1] if len(first) else None
    if isinstance(last, str) and _SUMMARY.fullmatch(last.strip()) and first.eq(last).sum() == 1:
        warn(
            f"The last row starts with {last!r}, and was read as a member of the cohort. If it "
            "sums up the others, delete it from the file."
        )
