"""Numbers written as text, with a decimal point or a decimal comma."""

import re
from collections.abc import Collection, Iterable
from itertools import filterfalse

import numpy as np
import pandas as pd

from nestedcohort.errors import DataError
from nestedcohort.io.findings import note
from nestedcohort.io.options import ReadOptions

_OTHER = {".": ",", ",": "."}
_PADDING = re.compile(r"0+(?=\d)")
_SPACERS = " '’\u2009\u202f"


def _pattern(mark: str) -> re.Pattern[str]:
    point, grouper = re.escape(mark), f"[{_OTHER[mark]}{_SPACERS}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{grouper}\d{{3}})+)"
    digits = rf"(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+−]?(?:{digits}|inf|infinity)", re.ASCII | re.IGNORECASE)


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}
_PLAIN = {
    mark: str.maketrans({"−": "-", mark: ".", **dict.fromkeys(other + _SPACERS)})
    for mark, other in _OTHER.items()
}

LARGEST_EXACT_INTEGER = 2**53


def too_long(numbers: pd.Series) -> bool:
    """Whether a float might round these numbers, so that two identifiers would become one."""
    return bool(np.fmax.reduce(np.abs(numbers.to_numpy(float)), initial=0) >= LARGEST_EXACT_INTEGER)


def is_limit(cell: str) -> bool:
    """Whether a cell gives a limit in place of a number, as <0.1 and >= LOQ do."""
    return bool(re.match(r"[<>≤≥]=? ?[-.,\w]", cell))


def is_number(cell: str, mark: str | None = None) -> bool:
    """Whether a cell is a number with this decimal mark, or with either."""
    if mark:
        return bool(_NUMBER[mark].fullmatch(cell))
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def words(cells: Iterable[str], mark: str | None = None) -> Iterable[str]:
    """The cells that are not numbers with this decimal mark, or with either."""
    for each in mark or _OTHER:
        cells = filterfalse(_NUMBER[each].fullmatch, cells)
    return cells


def possible_marks(cells: Collection[str]) -> set[str]:
    """The decimal marks with which every cell is a number. Both fit 12, and 1,234."""
    return {mark for mark, number in _NUMBER.items() if all(map(number.fullmatch, cells))}


def padded_twins(cells: list[str], numbers: pd.Series) -> tuple[str, str] | None:
    """Two cells that are one number but differ in their leading zeros, as 042 and 42 do."""
    if numbers.is_unique:
        return None
    first: dict[float, tuple[int, str]] = {}
    for cell, number in zip(cells, numbers.tolist(), strict=True):
        zeros = len(found[0]) if (found := _PADDING.match(cell)) else 0
        other_zeros, other = first.setdefault(number, (zeros, cell))
        if zeros != other_zeros:
            return other, cell
    return None


def shown_marks(columns: Iterable[set[str]]) -> set[str]:
    """The decimal marks that some column leaves beyond doubt, given each one's possible marks."""
    return {mark for marks in columns if len(marks) == 1 for mark in marks}


def declared_mark(options: ReadOptions) -> str | None:
    """The decimal mark that the user's arguments state or imply."""
    return options.decimal or _OTHER.get(options.thousands or "")


def choose_mark(name: str, cells: list[str], marks: set[str], shown: set[str], sep: str) -> str:
    """Settle a column's decimal mark by its own cells, or else by the rest of the file."""
    example = next((cell for cell in cells if "," in cell or "." in cell), None)
    if example is None:
        return "."
    if len(marks) == 1:
        if marks == {","} and "." in shown:
            note(
                "decimal commas",
                name,
                f"The column {name!r} was read with decimal commas, as in {example!r}, although "
                "other columns have decimal points. If it is not numeric, set decimal='.'.",
                code="decimal-marks",
            )
        return next(iter(marks))
    # Every cell with a mark is now like 1,234 or like 1.234.
    written = {mark for mark in _OTHER if any(mark in cell for cell in cells)}
    found = "," if "," in example else "."
    if written == shown == {found} or (written == {"."} and "," not in shown and sep != ";"):
        return found
    if shown == {_OTHER[found]}:
        note(
            "thousands",
            name,
            f"In the column {name!r}, {example!r} was read as {example.replace(found, '')}, going "
            f"by the decimal marks in other columns. Set thousands={found!r} to confirm that.",
            code="decimal-marks",
        )
        return _OTHER[found]
    raise DataError(
        f"In the column {name!r}, {example!r} could be {example.replace(found, '')} or a number "
        f"with three decimals. Set thousands={found!r} for the first, or decimal={found!r} for "
        "the second."
    )


def to_float(cell: str, mark: str) -> float:
    """Convert one number with this decimal mark."""
    return float(cell.translate(_PLAIN[mark]))


def to_numbers(cells: list[str], mark: str) -> pd.Series:
    """Convert cells that are all numbers with this decimal mark."""
    texts = [cell.translate(_PLAIN[mark]) for cell in cells]
    numbers = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce")
    # pandas gives up on a number that overflows, and that must not make it missing.
    return numbers if numbers.notna().all() else pd.Series(np.array([float(t) for t in texts]))
