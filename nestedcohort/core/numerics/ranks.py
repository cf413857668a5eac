"""Weighted ranks: among everyone, within ranges of a sequence, and as quantiles."""

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, padded_cumsum, sum_by


def dense_ranks(values: Floats) -> Ints:
    """Number the distinct values from 0, in ascending order."""
    return np.unique(values, return_inverse=True)[1]


def weight_by_rank(rank: Ints, weights: Floats) -> Floats:
    return sum_by(rank, weights, int(rank.max()) + 1)


def weight_below(rank: Ints, weights: Floats) -> Floats:
    """For each member, the weight of those of lower rank, plus half that of their own rank."""
    by_rank = weight_by_rank(rank, weights)
    return np.asarray((by_rank.cumsum() - by_rank / 2)[rank])


def weight_below_within(
    rank: Ints, weights: Floats, query: Ints, start: Ints, stop: Ints
) -> Floats:
    """The same for each `query` rank, among only the members `start:stop`, in n log n time.

    This is a wavelet matrix. From the highest bit of the ranks down, the members with a 0 move
    ahead of those with a 1, in their order. A range follows those who share its query's bit, and
    if that is a 1, the 0s that it leaves behind are of lower rank.
    """
    below, n = np.zeros(len(query)), len(rank)
    ends, moved = np.stack([start, stop]), np.zeros(2 * (n + 1), dtype=np.intp)
    for bit in reversed(range(int(max(rank.max(), query.max())).bit_length())):
        zero, one = (rank & 1 << bit) == 0, query >> bit & 1
        totals = padded_cumsum(weights * zero).take(ends)
        below += one * (totals[1] - totals[0])
        # Where a place between two members moves to: among the 0s, and then among the 1s.
        np.cumsum(zero, out=moved[1 : n + 1])
        moved[n + 1 :] = np.arange(moved[n], moved[n] + n + 1) - moved[: n + 1]
        ends = moved.take(ends + one * (n + 1))
        order = np.concatenate([np.flatnonzero(zero), np.flatnonzero(~zero)])
        rank, weights = rank.take(order), weights.take(order)
    totals = padded_cumsum(weights).take(ends)
    return np.asarray(below + (totals[1] - totals[0]) / 2)


def quantile_groups(values: Floats, weights: Floats, groups: int) -> Ints:
    """Number groups of about equal weight from 0. Ties stay together, which may leave fewer.

    A group ends with the value at which the cumulative weight reaches its quantile.
    """
    rank = dense_ranks(values)
    before = padded_cumsum(weight_by_rank(rank, weights))
    group = np.floor(before[:-1] / before[-1] * groups + 1e-9).clip(max=groups - 1)
    return dense_ranks(group)[rank]


def weighted_quantiles(values: Floats, weights: Floats, probs: Floats) -> Floats:
    """For each p, the least value at or below which lies a share p of the weight."""
    order = np.argsort(values)
    shares = weights[order].cumsum() / weights.sum()
    return values[order[np.searchsorted(shares, probs - 1e-9)]]
