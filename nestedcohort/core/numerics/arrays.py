"""Array types, and the few array routines that every estimator needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_SPAN = 1e7
_SHORT = 64  # The rows of a run that is not worth a call of its own.
_FEW_CELLS = 20_000


def sum_by(index: Ints, values: Floats, size: int, weights: Floats | None = None) -> Floats:
    """Add up the (weighted) rows of `values`, (n,) or (n, p), that share an index below `size`."""
    if values.ndim == 1:
        terms = values if weights is None else values * weights
        return np.bincount(index, terms, size).astype(float, copy=False)
    n = len(index)
    # For so few, building a sparse matrix would take longer than the sums.
    if values.shape[1] * (n + 1000) < _FEW_CELLS:
        sums = np.empty((size, values.shape[1]))
        for j, terms in enumerate(values.T if weights is None else values.T * weights):
            sums[:, j] = np.bincount(index, terms, size)
        return sums
    entries = np.ones(n) if weights is None else weights
    return np.asarray(sparse.csc_array((entries, index, np.arange(n + 1)), (size, n)) @ values)


def max_by(index: Ints, values: NDArray[Any], size: int) -> NDArray[Any]:
    """The greatest of the non-negative `values` that share each index below `size`."""
    greatest = np.zeros(size, dtype=values.dtype)
    np.maximum.at(greatest, index, values)
    return greatest


def scale_rows(factors: Floats, values: Floats) -> Floats:
    """Multiply each row of `values`, (n,) or (n, p), by its factor."""
    return np.asarray((factors * values.T).T)


def padded_cumsum(values: Floats) -> Floats:
    """Running totals down the rows, led by a row of zeros: row k sums the rows before k."""
    totals = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=totals[1:])
    return totals


def accumulate(values: Floats, bounds: Ints, direction: int = 1) -> Floats:
    """Turn `values` into running totals down the rows, afresh in each run between `bounds`.

    With a `direction` of −1 they go up the rows. Short runs are done together, a row at a time.
    """
    if len(bounds) == 2:
        values[::direction].cumsum(axis=0, out=values[::direction])
        return values
    lengths = np.diff(bounds)
    long = lengths > min(len(lengths), _SHORT)
    for start, stop in zip(bounds[:-1][long].tolist(), bounds[1:][long].tolist(), strict=True):
        run = values[start:stop][::direction]
        run.cumsum(axis=0, out=run)
    rows, lengths = (bounds[:-1] if direction > 0 else bounds[1:] - 1)[~long], lengths[~long]
    for place in range(1, lengths.max(initial=0)):
        more = np.flatnonzero(lengths > place)
        before, lengths = rows[more], lengths[more]
        rows = before + direction
        values[rows] = values.take(rows, axis=0) + values.take(before, axis=0)
    return values


def ratio(numerator: Floats, denominator: Floats | float) -> Floats:
    """Divide, with 0 wherever the denominator is not positive."""
    shape = np.broadcast(numerator, denominator).shape
    return np.divide(numerator, denominator, out=np.zeros(shape), where=np.greater(denominator, 0))


def by_magnitude(sizes: Floats) -> list[Ints | slice]:
    """Divide rows so that the `sizes` within a part, zeros aside, are within a factor of 10⁷.

    A sum that adds a huge term and takes it away again loses its small terms, unless the two
    kinds are summed apart. Nearly always there is only one part.
    """
    usable = (sizes > 0) & (sizes < np.inf)
    largest = sizes.max(initial=0, where=usable)
    if largest <= _SPAN * sizes.min(initial=np.inf, where=usable):
        return [slice(None)]
    level = (np.log(largest) - np.log(np.where(usable, sizes, largest))) // np.log(_SPAN)
    return [np.flatnonzero(level == value) for value in np.unique(level)]


def order_by(codes: Ints) -> Ints:
    """The stable order of non-negative codes; small ones take NumPy's radix sort."""
    return np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")


def rough_order(times: Floats) -> Ints:
    """The order of non-negative times, to six or more digits: enough to help the cache.

    Sorting integers that hold a time's leading bits and then its row is far quicker than argsort.
    """
    bits = len(times).bit_length()
    keys = times.view(np.int64) >> bits << bits | np.arange(len(times))
    keys.sort()
    return np.asarray(keys & (2**bits - 1))


def grouped(group: Ints, size: int) -> tuple[Ints, Ints]:
    """The stable order of rows by a `group` below `size`, and the bounds of each group in it.

    A sparse matrix is transposed by a counting sort, which is quick however many the groups.
    """
    n = len(group)
    rows = sparse.csc_array((np.ones(n, dtype=bool), group, np.arange(n + 1)), (size, n)).tocsr()
    return rows.indices, rows.indptr


def order_within(group: Ints, times: Floats) -> tuple[Ints, Ints]:
    """The order of rows by group and then non-negative time, and the bounds of each group in it.

    A sparse matrix sorts its short rows one by one, several times as quickly as all at once.
    """
    size = int(group.max(initial=0)) + 1
    order, bounds = grouped(group, size)
    keys = np.abs(times[order]).view(np.int64) >> 1
    timed = sparse.csr_array((order, keys, bounds), (size, 2**62))
    timed.sort_indices()
    return timed.data.astype(np.intp, copy=False), bounds


def split_by(codes: Ints, size: int) -> list[Ints]:
    """The rows that have each code from 0 to `size` − 1, in their original order."""
    return np.split(order_by(codes), np.cumsum(np.bincount(codes, minlength=size))[:-1])
