"""Linear algebra on cross-product matrices whose columns may be aliased or badly scaled."""

import numpy as np

from nestedcohort.core.arrays import Bools, Floats, ratio

_ALIASED = 1e-11
_CHUNK = 8192


def gram(x: Floats, weights: Floats) -> Floats:
    """Xᵀ diag(weights) X, in chunks of rows that stay in the cache."""
    total = np.zeros((x.shape[1], x.shape[1]))
    for start in range(0, len(x), _CHUNK):
        rows = x[start : start + _CHUNK].T
        total += (rows * weights[start : start + _CHUNK]) @ rows.T
    return total


def independent_columns(matrix: Floats, scale: Floats | None = None) -> Bools:
    """Mark the columns of a cross-product matrix that the earlier ones do not explain.

    A Cholesky factorization passes over each column whose pivot is negligible beside its
    `scale` (by default its diagonal entry), so that of two twins the later is aliased, as in R.
    """
    scale = np.diag(matrix) if scale is None else scale
    factor = np.zeros_like(matrix)
    kept = np.zeros(len(matrix), dtype=bool)
    for j in range(len(matrix)):
        column = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        kept[j] = column[0] > _ALIASED * scale[j]
        if kept[j]:
            factor[j:, j] = column / np.sqrt(column[0])
    return kept


def inverse(matrix: Floats) -> Floats:
    """Invert a symmetric non-negative matrix, leaving out directions lost in rounding."""
    unit = ratio(np.ones(len(matrix)), np.sqrt(np.abs(np.diag(matrix))))
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    usable = values > 1e-14 * values.max(initial=0)
    root = vectors[:, usable] * unit[:, None] / np.sqrt(values[usable])
    return np.asarray(root @ root.T)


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
    """A well-conditioned basis for the columns of `x`."""
    x = centred(x)
    kept = independent_columns(x.T @ x)
    return x if kept.all() else x[:, kept]


def wald(estimate: Floats, covariance: Floats) -> tuple[float, int]:
    """The χ² statistic that `estimate` is zero, and its degrees of freedom."""
    kept = independent_columns(covariance)
    value = estimate[kept]
    return float(value @ inverse(covariance[np.ix_(kept, kept)]) @ value), int(kept.sum())
