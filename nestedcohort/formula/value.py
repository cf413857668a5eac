"""What an expression evaluates to, and R's conversions between kinds of value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.errors import DataError, FormulaError, limit_advice, listing
from nestedcohort.formula.codes import number_codes, occurring, recode, renumbering
from nestedcohort.formula.labels import LOGICAL, NUMBER, alphabetical, number_levels
from nestedcohort.formula.limits import MAX_LEVELS

Kind = Literal["number", "date", "logical", "text", "factor", "ordered"]


@dataclass(frozen=True, eq=False)
class Value:
    """A column, or a constant vector.

    Numbers and dates (in days) are floats, NaN if missing. The other kinds are codes into
    `levels`, −1 if missing. Text differs from a factor in that nobody chose its order.
    A factor made from a file's value labels has the number `stored` for each level, and acts as
    those numbers wherever numbers are asked for.
    """

    kind: Kind
    data: NDArray[Any]
    levels: tuple[str, ...] = ()
    per_row: bool = True
    label: str = ""
    group_levels: tuple[str, ...] | None = None  # of strata(): the levels without 'name='
    stored: Mapping[str, float] | None = None

    @property
    def coded(self) -> bool:
        return self.kind not in ("number", "date")

    @property
    def labelled(self) -> bool:
        return self.coded and self.kind != "logical"

    def missing(self) -> Bools:
        return missing_rows(self.data)

    def used_levels(self) -> list[str]:
        return list(compress(self.levels, occurring(self.data, len(self.levels))))

    def without_unused(self) -> "Value":
        seen = occurring(self.data, len(self.levels))
        if seen.all():
            return self
        levels = tuple(compress(self.levels, seen))
        return replace(self, data=recode(self.data, renumbering(seen)), levels=levels)

    def with_levels(self, levels: Sequence[str]) -> "Value":
        """The same labels, coded into other levels. Those that are not there become missing."""
        return replace(self, data=match(self.data, self.levels, levels), levels=tuple(levels))

    def floats(self) -> Floats:
        """As one column of numbers. Logicals are 0 and 1."""
        if self.kind == "date":
            raise DataError(
                f"{self.label} is a date, but a number is needed. Subtract the date from which "
                f"time is counted, as in I({self.label} - start), which gives days."
            )
        if self.labelled and self.stored:
            codes = [self.stored.get(level, np.nan) for level in self.levels]
            return np.array([*codes, np.nan]).take(self.data)
        if self.labelled:
            raise DataError(self._why_not_numbers())
        if self.data.ndim > 1:
            raise FormulaError(f"{self.label} has several columns, so it must be a term by itself.")
        return np.where(self.data < 0, np.nan, self.data) if self.coded else self.data

    def _why_not_numbers(self) -> str:
        levels = self.used_levels()
        words = list(compress(levels, np.isnan(read_numbers(levels))))
        if words:
            return (
                f"{self.label} must be numeric here, but it holds {listing(map(repr, words))}. "
                "Recode those as numbers or as missing, or compare it with a level using ==."
                + limit_advice(words)
            )
        inner = self.label if self.kind == "text" else f"as.character({self.label})"
        return f"{self.label} holds numbers as labels. To use them, write as.numeric({inner})."

    def spelt_numbers(self) -> Floats:
        """The numbers that the labels spell; NaN where they spell none."""
        return np.asarray(np.append(read_numbers(self.levels), np.nan)[self.data])

    def plain(self) -> "Value":
        """As a logical or a number if all the labels spell those; otherwise itself."""
        if not self.labelled:
            return self
        if self.stored:
            return Value("number", self.floats(), label=self.label)
        used = self.without_unused()
        words = [level.strip().upper() for level in used.levels]
        if set(words) <= set(LOGICAL):
            return replace(self, kind="logical", data=match(used.data, words), levels=LOGICAL)
        if np.isnan(read_numbers(used.levels)).any():
            return self
        return replace(self, kind="number", data=used.spelt_numbers(), levels=())

    def truth(self) -> Ints:
        """As logical codes. Any number but 0 is true."""
        value = self.plain()
        if value.kind == "logical":
            return value.data
        return logical(value.floats() != 0, value.missing()).data

    def factor(self) -> "Value":
        """With levels: numbers in increasing order, the other kinds as they are."""
        if self.coded:
            return self
        codes, distinct = number_codes(self.floats())
        check_levels(self.label, len(distinct))
        order = np.argsort(distinct)
        labels = number_levels(distinct[order])
        value = from_labels("factor", recode(codes, np.argsort(order)), labels)
        return replace(value, per_row=self.per_row, label=self.label)

    def labels(self) -> list[str]:
        """The elements of a constant as labels; missing ones are left out."""
        value = self.constant().factor()
        return [value.levels[code] for code in value.data.tolist() if code >= 0]

    def constant(self) -> "Value":
        if self.per_row:
            raise FormulaError(f"{self.label} varies by row, but a constant is needed there.")
        return self

    def vector(self) -> Floats:
        """As constant numbers, none of them missing."""
        values = self.constant().floats()
        if np.isnan(values).any():
            raise FormulaError(f"{self.label} has a missing value, where numbers are needed.")
        return values

    def single(self) -> "Value":
        if len(self.constant().data) != 1 or self.missing()[0]:
            raise FormulaError(f"{self.label} must be one value, and not a missing one.")
        return self

    def scalar(self) -> float:
        return float(self.single().floats()[0])

    def whole(self, low: int, high: int) -> int:
        value = self.scalar()
        if not (low <= value <= high and value.is_integer()):
            raise FormulaError(f"{self.label} must be a whole number from {low:,} to {high:,}.")
        return int(value)


def missing_rows(data: NDArray[Any]) -> Bools:
    """The missing rows of codes, of numbers, or of a basis (whose rows are missing whole)."""
    return data < 0 if data.dtype.kind != "f" else np.isnan(data if data.ndim == 1 else data[:, 0])


def check_levels(label: str, count: int) -> None:
    if count > MAX_LEVELS:
        raise DataError(
            f"{label} has {count:,} levels, and the limit is {MAX_LEVELS:,}. Drop it if it is an "
            "identifier, or divide it with cut() if it is a measurement."
        )


def constant(*numbers: float) -> Value:
    return Value("number", np.array(numbers, dtype=float), per_row=False)


def logical(true: Bools, missing: Bools | None = None, per_row: bool = True) -> Value:
    codes = true.astype(np.int8)
    if missing is not None:
        codes |= -missing.astype(np.int8)
    return Value("logical", codes, LOGICAL, per_row)


def from_labels(kind: Kind, codes: Ints, labels: Sequence[str], per_row: bool = True) -> Value:
    """Code a column whose labels may repeat. Text is sorted; factors keep their order."""
    if len(labels) > MAX_LEVELS:  # it can never be a factor, so its order does not matter
        return Value(kind, codes, tuple(labels), per_row)
    levels = alphabetical(labels) if kind == "text" else tuple(dict.fromkeys(labels))
    return Value(kind, match(codes, labels, levels), levels, per_row)


def match(codes: Ints, labels: Sequence[str], levels: Sequence[str] = LOGICAL) -> Ints:
    """Turn codes into `labels` into codes into `levels`, with −1 for a label that is not there."""
    if tuple(labels) == tuple(levels):
        return recode(codes, np.arange(len(levels)))
    position = {level: code for code, level in enumerate(levels)}
    return recode(codes, [position.get(label, -1) for label in labels])


def read_numbers(labels: Sequence[str]) -> Floats:
    """The number that each label spells, or NaN."""
    return np.array([float(cell) if NUMBER.fullmatch(cell) else np.nan for cell in labels])


TRUE, FALSE = (logical(np.array([flag]), per_row=False) for flag in (True, False))
