"""Missing-value codes that a file no longer holds as they were typed: rounded, or as dates."""

import math

import numpy as np
import pandas as pd

from nestedcohort.io.findings import note
from nestedcohort.io.options import ReadOptions

SINGLE = np.finfo(np.float32).nmant
"""The binary digits after the first that a number of single precision has."""


def without_rounded(column: pd.Series, codes: list[float], bits: int) -> pd.Series:
    """Blank the codes in a column that keeps only so many `bits`, where 99.9 is 99.900002."""
    for code in filter(math.isfinite, filter(None, codes)):
        spacing = 2.0 ** (math.frexp(code)[1] - 1 - bits)
        column = column.mask((column.astype(float) - code).abs() < spacing)
    return column


def once_single(codes: list[float]) -> list[float]:
    """What codes with decimals become in a file that was converted from single precision."""
    return [float(np.float32(code)) for code in codes if code % 1 and abs(code) < 2**SINGLE]


def without_dated(
    name: str, times: pd.Series, numbers: pd.Series, options: ReadOptions
) -> pd.Series:
    """Blank the dates or durations whose stored `numbers` were declared missing.

    Stata's day 999 is also a birthday, 26 September 1962. So a code that was declared for every
    column is kept, with a warning, unless it lies far from the column's other dates.
    """
    is_code = numbers.isin(options.missing_numbers(name)) & times.notna()
    if not is_code.any():
        return times
    others = numbers[~is_code & times.notna()]
    span = others.max() - others.min()
    doubtful = is_code & ~(numbers.lt(others.min() - span) | numbers.gt(others.max() + span))
    if doubtful.any() and not isinstance(options.na_values, dict):
        code = f"{numbers[doubtful].iloc[0]:.15g}"
        note(
            "a code among dates",
            name,
            f"In the column {name!r}, {times[doubtful].iloc[0]} is stored as {code}, which is in "
            "na_values. It was kept, because it could be one of the column's values. Give "
            f"na_values by column to settle it, as in na_values={{{name!r}: [{code}]}}.",
            code="possible-missing-code",
        )
        is_code &= ~doubtful
    return times.mask(is_code)
