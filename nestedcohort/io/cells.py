"""What the cells of a text file or a sheet mean: missing, number, logical, date or label.

A column is judged by its distinct cells, and changes type only if all of them agree. So a cell
becomes missing by being a marker of missingness, and never by failing to convert.
"""

import re
import string
import unicodedata
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import filterfalse

import numpy as np
import pandas as pd

from nestedcohort.io import dates, limits, numerals
from nestedcohort.io.findings import note
from nestedcohort.io.limits import Beyond, Results
from nestedcohort.io.numerals import too_long
from nestedcohort.io.options import ReadOptions
from nestedcohort.io.strays import note_doubtful_levels, note_strays, note_unknown_limits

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
_OTHER_MARK = "numbers with the decimal mark of the rest"

Column = pd.Series | Results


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
    def beyond(self) -> dict[str, Beyond]:
        """The results beyond a limit, if the other cells are all numbers."""
        found = limits.as_results(numerals.words(self.written), beside_numbers=True)
        return limits.as_results(found, beside_numbers=len(found) < len(self.distinct))

    @cached_property
    def figures(self) -> list[str]:
        """The written cells, with each result beyond a limit as the number that it has, if any."""
        return as_numerals(self.written, self.beyond)

    @cached_property
    def marks(self) -> set[str]:
        return numerals.possible_marks(self.figures)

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


def as_numerals(cells: Iterable[str], beyond: dict[str, Beyond]) -> list[str]:
    """The cells, with the limit in place of <0.5, and without those like <LOD."""
    if not beyond:
        return list(cells)
    bounds = [each.bound for each in beyond.values() if each.bound]
    return [cell for cell in cells if cell not in beyond] + bounds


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
    stored = {text: v for text, v in zip(texts, values, strict=True) if type(v) is float}
    return Cells(name, column, kept.tolist(), stored, merged)


def interpret(
    columns: Sequence[tuple[str, Column]],
    options: ReadOptions,
    sep: str = "",
    marks: Iterable[str] = (),
    orders: Iterable[bool] = (),
    settled: Container[str] = (),
) -> list[tuple[str, Column]]:
    """Type the wanted columns that are still text, unless it is `settled` that they stay so.

    `marks` and `orders` are the decimal marks and the orders of dates seen in the other columns.
    """
    pending = {
        position: gather(name, column, options)
        for position, (name, column) in enumerate(columns)
        if isinstance(column, pd.Series) and column.dtype.kind == "O" and name not in settled
    }
    judged = [cells for cells in pending.values() if not options.is_text(cells.name)]
    marks = numerals.shown_marks(cells.marks for cells in judged).union(marks)
    orders = {order for cells in judged for order in dates.shown_orders(cells.dates)}.union(orders)
    typed = list(columns)
    for position, cells in pending.items():
        if options.is_text(cells.name) or not options.wants(cells.name):
            typed[position] = (cells.name, cells.as_text())
            continue
        if cells.beyond:
            typed[position] = (cells.name, _results(cells, options, marks, sep))
            continue
        values = _numbers(cells, options, marks, sep)
        if values is None:
            values = _logicals(cells)
        if values is None:
            values = _dates(cells, options, orders)
        typed[position] = (cells.name, _labels(cells, options) if values is None else values)
    return typed


def stored_results(name: str, column: pd.Series, options: ReadOptions) -> Column:
    """A column of text or labels from any format, as results if some are beyond a limit."""
    cells = gather(name, column.astype(object), options)
    if cells.beyond:
        return _results(cells, options, set(), "")
    if any(map(limits.beyond, cells.distinct)):
        _labels(cells, options)  # For its warning about the cells that keep the column text.
    return column


def _mark(cells: Cells, options: ReadOptions, shown: set[str], sep: str) -> str | None:
    """The decimal mark with which all the cells are numbers, if there is one."""
    declared = numerals.declared_mark(options)
    if not cells.marks or (declared and declared not in cells.marks):
        return None
    return declared or numerals.choose_mark(cells.name, cells.figures, cells.marks, shown, sep)


def _results(cells: Cells, options: ReadOptions, shown: set[str], sep: str) -> Column:
    """Numbers and results beyond a limit, which stay text unless the user said what they are."""
    if not options.rule(cells.name):
        limits.note_left_as_text(cells.name, list(cells.beyond))
        return cells.as_text()
    if not (mark := _mark(cells, options, shown, sep)):
        other = numerals.words(cells.figures, numerals.declared_mark(options) or ".")
        note_strays(cells.name, _OTHER_MARK, list(other))
        return cells.as_text()
    known = {**cells.stored, **dict.fromkeys(cells.beyond, np.nan)}
    values = [known[c] if c in known else numerals.to_float(c, mark) for c in cells.distinct]
    rows = {c: np.flatnonzero(cells.positions == cells.distinct.index(c)) for c in cells.beyond}
    return Results(pd.Series(np.append(values, np.nan)[cells.positions]), rows, mark)


def _numbers(cells: Cells, options: ReadOptions, shown: set[str], sep: str) -> pd.Series | None:
    if not cells.distinct:
        return pd.Series(np.full(len(cells.column), np.nan))
    if not (mark := _mark(cells, options, shown, sep)):
        return None
    numbers = numerals.to_numbers(cells.written, mark)
    if cells.stored:
        known = {**dict(zip(cells.written, numbers, strict=True)), **cells.stored}
        numbers = pd.Series([known[cell] for cell in cells.distinct], dtype=float)
    column = cells.spread(numbers)
    if column.dtype != np.int64 and too_long(column) and all(map(_WHOLE.fullmatch, cells.distinct)):
        return cells.as_text()
    if twins := numerals.padded_twins(cells.distinct, numbers):
        note(
            "leading zeros",
            cells.name,
            f"The column {cells.name!r} was read as text, because {twins[0]!r} and {twins[1]!r} "
            f"would be one number. If they are codes, set text_columns=[{cells.name!r}] to confirm "
            "that. Otherwise convert the column with pandas.to_numeric.",
            code="stays-text",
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
        note_strays(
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
    unfit: dict[str, Callable[[list[str]], Iterable[str]]] = {
        "numbers": lambda some: filterfalse(cells.stored.__contains__, numerals.words(some, mark)),
        "dates": lambda some: filterfalse(dates.match_date, some),
        "TRUE or FALSE": lambda some: filterfalse(_LOGICAL.__contains__, some),
    }
    for kind, among in unfit.items():
        strays = list(among(judged))
        if len(strays) == len(judged):
            continue
        odd = set(strays)
        if (
            2 * len(odd) <= len(judged)
            or cells.share(np.array([c not in odd for c in judged])) >= 0.8
        ):
            strays += among(cells.distinct[_CELLS_JUDGED:])
            if not strays:
                note_strays(cells.name, _OTHER_MARK, list(numerals.words(cells.written, ".")))
            elif not all(map(_BAND.fullmatch, strays)):
                _note_text(cells.name, kind, strays, options)
            break
    else:
        if all(map(_AMOUNT.fullmatch, numerals.words(judged))):
            note_strays(cells.name, "numbers", list(unfit["numbers"](judged)))
        elif doubtful := list(filter(may_be_missing, judged)):
            note_doubtful_levels(cells.name, doubtful)
    return cells.as_text()


def _note_text(name: str, kind: str, strays: list[str], options: ReadOptions) -> None:
    """Note why a column stays text.

    Results beyond a limit get their own warning, so that nobody is told to make them missing.
    """
    bounds = (
        [c for c in strays if limits.beyond(c) or numerals.is_limit(c)] if kind == "numbers" else []
    )
    if (known := list(filter(limits.beyond, bounds))) and not options.rule(name):
        limits.note_left_as_text(name, known)
    if unknown := list(filterfalse(limits.beyond, bounds)):
        note_unknown_limits(name, unknown)
    if others := list(filterfalse(set(bounds).__contains__, strays)):
        note_strays(name, kind, others)


@lru_cache(maxsize=_CELLS_JUDGED)
def _is_plain_label(cell: str) -> bool:
    """Whether a cell is an ordinary label. It is cached, as genotypes repeat in every column."""
    return not (is_value(cell) or may_be_missing(cell) or _AMOUNT.fullmatch(cell))
