"""The columns by which an imputation knows a variable, a panel of markers and the outcome."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import orth
from scipy.sparse.linalg import svds

from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.risksets import FollowUp

PANEL = 20
"""The most markers that enter as they are, and the most components that stand for more."""
_PER_COMPONENT = 20  # members
_ALIASED = 1e-8  # the share of a column's variance that is left, if the others determine it


def as_columns(values: Floats, categorical: bool) -> Floats:
    """A number as it is, and codes as an indicator for each level but the first. NaN stays NaN."""
    if not categorical:
        return values[:, None]
    gaps = np.isnan(values)
    return np.where(gaps[:, None], np.nan, values[:, None] == np.unique(values[~gaps])[1:])


def standardized(x: Floats) -> Floats:
    """Columns with a mean of 0 and an SD of 1. A constant column, and any gap, become 0."""
    known = ~np.isnan(x)
    count = known.sum(axis=0)
    shifted = np.where(known, x - np.fmin.reduce(x, axis=0), 0)  # A constant gives exactly 0.
    centred = (shifted - ratio(shifted.sum(axis=0), count)) * known
    return ratio(centred, np.sqrt(ratio((centred**2).sum(axis=0), count)))


def components(x: Floats) -> Floats:
    """The first principal components of the standardized columns: one for every 20 rows, to 20."""
    x, k = standardized(x), min(PANEL, len(x) // _PER_COMPONENT + 1)
    if min(x.shape) <= 10 * k:
        return np.asarray(np.linalg.svd(x, full_matrices=False)[0][:, :k])
    return np.asarray(svds(x, k, v0=np.cos(np.arange(min(x.shape))))[0])


def closest(x: Floats, variables: Sequence[Floats], given: Floats) -> Ints:
    """The columns of `x` with the largest partial correlations with each variable, in its donors.

    A variable is (n, k), with NaN in its gaps. The correlation is `given` some columns and the
    other variables. Each that has gaps picks up to 20, and together they pick one for 20 donors.
    """
    x, filled, found = standardized(x), [standardized(y) for y in variables], set[int]()
    gaps = {j: np.isnan(y).any(axis=1) for j, y in enumerate(variables) if np.isnan(y).any()}
    for j, lacking in gaps.items():
        others = [np.ones(len(x)), standardized(given), *filled[:j], *filled[j + 1 :]]
        basis = orth(np.column_stack(others)[~lacking])
        own, y = x[~lacking], filled[j][~lacking]
        left = np.einsum("ij,ij->j", own, own) - ((basis.T @ own) ** 2).sum(axis=0)
        shared = ((orth(y - basis @ (basis.T @ y)).T @ own) ** 2).sum(axis=0)
        useful = np.flatnonzero(left > _ALIASED * len(y))
        k = min(PANEL, len(y) // (_PER_COMPONENT * len(gaps)) + 1)
        found.update(useful[np.argsort(-shared[useful] / left[useful], kind="stable")[:k]])
    return np.array(sorted(found), dtype=np.intp)


def of_outcome(follow_up: FollowUp, member: Ints, weights: Floats) -> Floats:
    """For each cause, each member's events and their Nelson-Aalen hazard (White and Royston).

    Each row of `follow_up` belongs to a `member`, and those have the `weights`. The hazard is the
    weighted sample's, summed over the member's own time at risk.
    """
    columns = [np.zeros(len(member))]
    if len(causes := np.unique(follow_up.status[follow_up.status > 0])):
        process = CountingProcess.of(follow_up, weights[member], np.arange(len(member)))
        for cause in causes:
            columns += [follow_up.status == cause, process.sets.exposure(process.hazard(cause))]
    return sum_by(member, np.column_stack(columns), len(weights))[:, 1:]
