"""The columns by which an imputation knows a variable, a panel of markers and the outcome."""

import numpy as np
from scipy.sparse.linalg import svds

from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.risksets import FollowUp

PANEL = 20
"""The most markers that enter as they are, and the most components that stand for more."""
_PER_COMPONENT = 20  # members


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
