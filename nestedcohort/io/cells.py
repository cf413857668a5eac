"""What the cells of a text file or a sheet mean: missing, number, logical, date or label.

A column is judged by its distinct cells, and changes type only if all of them agree. So a cell
becomes missing by being a marker of missingness, and never by failing to convert.
"""

import re
import string
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from nestedcohort.errors import DataWarning, listing, warn
from nestedcohort.io import dates, numerals
from nestedcohort.io.columns import too_long
from nestedcohort.io.options import ReadOptions

# .a to .z and ._ are the special missings of Stata and SAS; #NV is German Excel's #N/A.
MISSING = frozenset(
    ["", "NA", "<NA>", "NaN", "nan", "NaT", "#N/A", "#NV", "."]
    + [f".{letter}" for letter in string.ascii_letters + "_"]
)
_PERHAPS_MISSING = re.compile(r"n/a|n\.a\.?|na|null|\\N|[-–—?*]+|#[A-Z/0]+[!?]", re.IGNORECASE)
_LOGICAL = {
    **dict.fromkeys(["TRUE", "True", "true", "WAHR", "VRAI", "VERDADERO", "VERO", "WAAR"], True),
    **dict.fromkeys(["FALSE", "False", "false", "FALSCH", "FAUX", "FALSO", "ONWAAR"], False),
}
_WHOLE = re.compile(r"[-+]?\d+")
_BAND = re.compile(r"\d+ ?\+|\d+ ?[-–] ?\d+")
# Money, percentages and uncalculated formulas.
_AMOUNT = re.compile(r"[$€£] ?[-\d.,]+|[-\d.,]+ ?[%$€£]|=.*")
_CELLS_JUDGED = 2000


def tidy(cell: str) -> str:
    """Trim a cell, and write its accents and spaces in one way."""
    if cell.isascii():
        return cell.strip()
    cell = cell.replace("\xa0", " ").replace("\u200b", "").replace("\ufeff", "")
    return unicodedata.normalize("NFC", cell).strip()


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a logical, and so unlike a column's name."""
    return numerals.is_number(cell) or cell in _LOGICAL or bool(dates.match_date(cell))


def may_be_missing(cell: str) -> bool:
    """Whether a cell is one of the ways, such as n/a, in which people write that there is none."""
    return bool(_PERHAPS_MISSING.fullmatch(cell))


@dataclass(frozen=True)
class Cells:
    """A column of text, with its distinct cells trimmed and without those that mean missing."""

    name: str
    column: pd.Series
    distinct: list[str]
    stored: dict[str, float]
    """The cells that a sheet holds as numbers, to which no decimal mark applies."""
    merged: np.ndarray | None
    """Where each of the column's own distinct values went (-1: missing), if any changed."""

    @cached_property
    def positions(self) -> np.ndarray:
        """Each row's position among the distinct cells, or -1."""
        positions = pd.factorize(self.column)[0]
        return positions if self.merged is None else np.append(self.merged, -1)[positions]

    @cached_property
    def written(self) -> list[str]:
        return [cell for cell in self.distinct if cell not in self.stored]

    @cached_property
    def marks(self) -> set[str]:
        return numerals.possible_marks(self.written)

    @cached_property
    def dates(self) -> list[re.Match[str]]:
        """The parts of every cell if all have the form of a date, and else nothing."""
        return dates.match_all(self.distinct)

    def share(self, chosen: np.ndarray) -> float:
        """Among the rows that hold one of the first cells, the share that hold a chosen one."""
        counts = np.bincount(self.positions[self.positions >= 0])[: len(chosen)]
        return float(counts[chosen].sum() / counts.sum())

    def as_text(self) -> pd.Series:
        if self.merged is None:
            return self.column.infer_objects() if self.column.dtype == object else self.column
        return self.spread(pd.Series(self.distinct))

    def spread(self, values: pd.Series) -> pd.Series:
        """Give each row the value of its cell."""
        if self.positions.min() < 0:
            # Position -1 then finds a missing value of the right type at the end.
            values = values.reindex(range(len(values) + 1))
        return pd.Series(values.array.take(self.positions), dtype=values.dtype, copy=False)


def gather(name: str, column: pd.Series, options: ReadOptions) -> Cells:
    """Find a column's distinct cells."""
    found = np.asarray(column.unique())
    values = found[pd.notna(found)].tolist()
    texts = list(map(str, values))
    texts = list(map(str.strip if "".join(texts).isascii() else tidy, texts))
    missing = MISSING.union(options.missing(name))
    if texts == values and missing.isdisjoint(texts):
        return Cells(name, column, texts, {}, None)
    merged, kept = pd.factorize(np.array([None if t in missing else t for t in texts], object))
    stored = {str(value): value for value in values if type(value) is float}
    return Cells(name, column, kept.tolist(), stored, merged)


def interpret(
    columns: Sequence[tuple[str, pd.Series]],
    options: ReadOptions,
    sep: str = "",
    marks: Iterable[str] = (),
    orders: Iterable[bool] = (),
) -> list[tuple[str, pd.Series]]:
    """Type the wanted columns that are still text.

    `marks` and `orders` are the decimal marks and the orders of dates seen in the other columns.
    """
    pending = {
        position: gather(name, column, options)
        for position, (name, column) in enumerate(columns)
        if column.dtype.kind == "O"
    }
    judged = [cells for cells in pending.values() if not options.is_text(cells.name)]
    marks = numerals.shown_marks(cells.marks for cells in judged).union(marks)
    orders = {order for cells in judged for order in dates.shown_orders(cells.dates)}.union(orders)
    typed = list(columns)
    for position, cells in pending.items():
        if options.is_text(cells.name) or not options.wants(cells.name):
            typed[position] = (cells.name, cells.as_text())
            continue
        values = _numbers(cells, options, marks, sep)
        if values is None:
            values = _logicals(cells)
        if values is None:
            values = _dates(cells, options, orders)
        typed[position] = (cells.name, _labels(cells, options) if values is None else values)
    return typed


def _numbers(cells: Cells, options: ReadOptions, shown: set[str], sep: str) -> pd.Series | None:
    if not cells.distinct:
        return pd.Series(np.full(len(cells.column), np.nan))
    declared = numerals.declared_mark(options)
    if not cells.marks or (declared and declared not in cells.marks):
        return None
    mark = declared or numerals.choose_mark(cells.name, cells.written, cells.marks, shown, sep)
    numbers = numerals.to_numbers(cells.written, mark)
    if cells.stored:
        known = {**dict(zip(cells.written, numbers, strict=True)), **cells.stored}
        numbers = pd.Series([known[cell] for cell in cells.distinct], dtype=float)
    column = cells.spread(numbers)
    if column.dtype != np.int64 and too_long(column) and all(map(_WHOLE.fullmatch, cells.distinct)):
        return cells.as_text()
    if twins := numerals.padded_twins(cells.distinct, numbers):
        warn(
            DataWarning,
            f"The column {cells.name!r} was read as text, because {twins[0]!r} and {twins[1]!r} "
            f"would be one number. If they are codes, set text_columns=[{cells.name!r}] to confirm "
            "that. Otherwise convert the column with pandas.to_numeric.",
        )
        return cells.as_text()
    return column


def _logicals(cells: Cells) -> pd.Series | None:
    # F alone is more likely a sex.
    meanings = {"T": True, "F": False} if sorted(cells.distinct[:3]) == ["F", "T"] else _LOGICAL
    if not all(cell in meanings for cell in cells.distinct):
        return None
    column = cells.spread(pd.Series([meanings[cell] for cell in cells.distinct], dtype="boolean"))
    return column if column.hasnans else column.astype(bool)


def _dates(cells: Cells, options: ReadOptions, shown: set[bool]) -> pd.Series | None:
    if not cells.dates:
        return None
    dayfirst = dates.choose_order(cells.name, cells.dates, shown, options.dayfirst)
    converted = dates.to_dates(cells.name, cells.dates, dayfirst)
    if converted.hasnans:
        _warn_text(
            cells.name, "dates", [cells.distinct[i] for i in np.flatnonzero(converted.isna())]
        )
        return cells.as_text()
    return cells.spread(converted)


def _labels(cells: Cells, options: ReadOptions) -> pd.Series:
    """Leave a column as text, with a warning if it seems meant as something else."""
    judged = cells.distinct[:_CELLS_JUDGED]
    if all(map(_is_plain_label, judged)):
        return cells.as_text()
    mark = numerals.declared_mark(options)
    tests = {
        "numbers": lambda cell: cell in cells.stored or numerals.is_number(cell, mark),
        "dates": dates.match_date,
        "TRUE or FALSE": _LOGICAL.__contains__,
    }
    for kind, test in tests.items():
        fits = np.array([bool(test(cell)) for cell in judged])
        if fits.any() and (fits.mean() >= 0.5 or cells.share(fits) >= 0.8):
            strays = [cell for cell in cells.distinct if not test(cell)]
            if not strays:
                strays = [cell for cell in cells.written if not numerals.is_number(cell, ".")]
                kind = "numbers with the decimal mark of the rest"
            if not all(map(_BAND.fullmatch, strays)):
                _warn_text(cells.name, kind, strays)
            break
    else:
        if all(numerals.is_number(cell) or _AMOUNT.fullmatch(cell) for cell in judged):
            _warn_text(
                cells.name, "numbers", [cell for cell in judged if not tests["numbers"](cell)]
            )
        elif doubtful := list(filter(may_be_missing, judged)):
            warn(
                DataWarning,
                f"In the column {cells.name!r}, {listing(map(repr, doubtful))} was kept as a "
                f"level, so those members count as measured. {_remedy(cells.name, doubtful)}",
            )
    return cells.as_text()


@lru_cache(maxsize=_CELLS_JUDGED)
def _is_plain_label(cell: str) -> bool:
    """Remembered, because a table of genotypes has the same few labels in every column."""
    return not (is_value(cell) or may_be_missing(cell) or _AMOUNT.fullmatch(cell))


def _warn_text(name: str, kind: str, strays: list[str]) -> None:
    warn(
        DataWarning,
        f"The column {name!r} was read as text, because these cells are not {kind}: "
        f"{listing(map(repr, strays), most=6)}. {_remedy(name, strays)} Otherwise correct them.",
    )


def _remedy(name: str, cells: list[str]) -> str:
    return f"For cells that mean missing, set na_values={ {name: cells[:6]}!r}."
