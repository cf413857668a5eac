"""Linear algebra on cross-product matrices whose columns may be aliased or badly scaled."""

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats

_CHUNK = 8192


def gram(x: Floats, weights: Floats) -> Floats:
    """Xᵀ diag(weights) X, in chunks of rows that stay in the cache."""
    total = np.zeros((x.shape[1], x.shape[1]))
    for start in range(0, len(x), _CHUNK):
        rows = x[start : start + _CHUNK].T
        total += (rows * weights[start : start + _CHUNK]) @ rows.T
    return total


def orthonormalize(matrix: Floats, scale: Floats) -> Floats:
    """Gram-Schmidt on cross-products: row j combines the columns into the new part of column j.

    The row is zero if that part is negligible beside the column's `scale`, or beside the terms
    of the combination, whose rounding is all that it then holds.
    """
    rows, size = np.zeros_like(matrix), np.sqrt(np.abs(scale))
    for j in range(len(matrix)):
        explained = rows[:j, :j] @ matrix[:j, j]
        new = np.append(-explained @ rows[:j, :j], 1)
        pivot = matrix[j, j] - explained @ explained
        if pivot > max(1e-11 * size[j] ** 2, 1e-14 * (np.abs(new) @ size[: j + 1]) ** 2):
            rows[j, : j + 1] = new / np.sqrt(pivot)
    return rows


def independent_columns(matrix: Floats, scale: Floats | None = None) -> Bools:
    """Mark the columns of a cross-product matrix that the earlier ones do not explain.

    Of two twins the later is aliased, as in R. `scale` is by default the diagonal.
    """
    return np.diag(orthonormalize(matrix, np.diag(matrix) if scale is None else scale)) > 0


def inverse(matrix: Floats) -> Floats:
    """Invert a symmetric non-negative matrix, leaving out directions lost in rounding."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    unit = (size > 0) / (size + (size == 0))
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    usable = values > 1e-14 * values.max(initial=0)
    root = vectors[:, usable] * unit[:, None] / np.sqrt(values[usable])
    return np.asarray(root @ root.T)


def relations(matrix: Floats, kept: Bools) -> Floats:
    """For each column that is not `kept`, the combination of it and the kept ones that is null."""
    null = np.eye(len(kept))[:, ~kept]
    if not kept.all():
        null[kept] = -inverse(matrix[np.ix_(kept, kept)]) @ matrix[np.ix_(kept, ~kept)]
    return null


def obeys(rows: Floats, relations: Floats, size: Floats) -> Bools:
    """The rows on which all the `relations` are null too, given each column's usual `size`."""
    return np.asarray((np.abs(rows @ relations) <= 1e-7 * size @ np.abs(relations)).all(axis=1))


def centred(x: Floats) -> Floats:
    """Centre the columns after a leading intercept: the same span, better conditioned."""
    if x.size == 0 or not (x[:, 0] == 1).all():
        return x
    means = x.mean(axis=0)
    constant = (x == x[0]).all(axis=0)
    # A constant must become exactly zero, or its rounding noise would pass for a covariate.
    means[constant] = x[0, constant]
    means[0] = 0
    return np.asarray(x - means)


def full_rank(x: Floats) -> Floats:
    """An orthogonal basis for the columns of `x`, each of mean square 1; an intercept is kept."""
    x = centred(x)
    products = x.T @ x / max(len(x), 1)
    rows = orthonormalize(products, np.diag(products))
    return np.asarray(rows[rows.any(axis=1)] @ x.T).T


def wald(estimate: Floats, covariance: Floats) -> tuple[float, int]:
    """The χ² statistic that `estimate` is zero, and its degrees of freedom; NaN if any is."""
    if np.isnan(estimate).any():
        return np.nan, len(estimate)
    kept = independent_columns(covariance)
    value = estimate[kept]
    return float(value @ inverse(covariance[np.ix_(kept, kept)]) @ value), int(kept.sum())
