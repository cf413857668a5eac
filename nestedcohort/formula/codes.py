"""Integer codes of levels and of their combinations, found without sorting the rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints

_HEAD = 2_000  # rows that often settle a question about the whole column
_COUNTABLE = 2**16  # possible codes that are cheaper to count than to hash, however few the rows


def code_type(size: int) -> np.dtype[Any]:
    """The smallest type that holds every number from −1 to `size`."""
    return np.min_scalar_type(-max(size, 0) - 1)


def recode(codes: Ints, new: Sequence[int] | Ints) -> Ints:
    """Turn each code k into new[k]; −1 stays −1."""
    table = np.append(np.asarray(new, dtype=np.intp), -1)
    small = code_type(int(table.max()))
    if np.array_equal(table[:-1], np.arange(len(new))):
        return codes.astype(small, copy=False)
    return np.asarray(table.astype(small)[codes])


def occurring(codes: Ints, size: int) -> Bools:
    """Which of the codes from 0 to `size` − 1 occur."""
    seen = np.zeros(size + 1, dtype=bool)
    seen[codes[:_HEAD]] = True
    if not seen[:size].all():
        seen[codes[_HEAD:]] = True
    return seen[:size]


def renumbering(kept: Bools) -> Ints:
    """New codes for the kept levels, in order, and −1 for the others."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def number_codes(values: Floats) -> tuple[Ints, Floats]:
    """Codes (−1 for NaN) into the distinct values, which are in no particular order."""
    head = values[:_HEAD]
    if len(head) and np.all(head == np.rint(head)):
        low, high = values.min(), values.max()
        if low > -(2**14) and high < 2**14:
            whole = values.astype(np.int16)
            if np.array_equal(whole, values):
                whole -= int(low)
                seen = occurring(whole, int(high - low) + 1)
                return recode(whole, renumbering(seen)), np.flatnonzero(seen) + low
    codes, distinct = pd.factorize(values)
    return codes, np.asarray(distinct)


def combinations(columns: Sequence[tuple[Ints, int]], rows: int) -> tuple[Ints, Ints]:
    """Number the combinations of complete (codes, size) columns, and give a row with each."""
    key: NDArray[Any] = np.zeros(rows, dtype=np.int8)
    size = 1
    for codes, count in columns:
        size *= max(count, 1)
        key = key.astype(code_type(size), copy=False)
        key *= count
        key += codes
        if size > max(4 * rows, _COUNTABLE):
            key, distinct = pd.factorize(key)
            size = max(len(distinct), 1)
    key = key.astype(np.intp, copy=False)
    example = np.full(size, -1)
    example[key[:_HEAD]] = np.arange(min(rows, _HEAD))
    if example.min() < 0:
        example[key] = np.arange(rows)
    seen = example >= 0
    return (key if seen.all() else renumbering(seen)[key]), example[seen]


def crossed(columns: Sequence[tuple[Ints, int]], rows: int) -> tuple[Ints, Ints]:
    """As `combinations`, but numbered in order, the first column varying slowest."""
    ids, examples = combinations(columns, rows)
    if not columns:
        return ids, examples
    order = np.lexsort([codes[examples] for codes, _ in reversed(columns)])
    return np.argsort(order)[ids], examples[order]


def joined(factors: Sequence[tuple[Ints, Sequence[str]]], rows: Ints, sep: str) -> tuple[str, ...]:
    """The labels of some rows of (codes, levels) factors, such as 'Female,Q1'."""
    parts = [[levels[code] for code in codes[rows].tolist()] for codes, levels in factors]
    return tuple(parts[0] if len(parts) == 1 else map(sep.join, zip(*parts, strict=True)))
