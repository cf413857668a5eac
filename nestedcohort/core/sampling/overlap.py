"""Samuelsen's pairwise term for a large matching stratum, without a pass over the pairs.

Let o be a member's odds of being missed. Two members are both missed with exp(−s) times the
chance that they would have if independent, where s adds up over the cases that they share. With
r = 1 − exp(−s) and x = oᵢoⱼr,

    Ωᵢⱼ = −x/(1 − x) = −oᵢoⱼs + oᵢoⱼ(s − r) − x²/(1 − x).

Running sums give the first part exactly. Among n controls the others are about 1/n of it. While
s < log 2 they are sums of convex functions of an overlap, and so positive semi-definite, and a
few columns of their Cholesky factors stand for them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.constants import golden

from nestedcohort.core.numerics.arrays import (
    Floats,
    Ints,
    order_by,
    padded_cumsum,
    scale_rows,
    sum_by,
)
from nestedcohort.core.variance.covariance import Covariance, LowRank

_LARGE = 0.2  # A member whose s or x with themself is larger has their pairs done exactly.
_ACCURACY = 2e-6  # About the largest eigenvalue left out, beside a diagonal of 1.
_MOST_COLUMNS = 400
_PAIRS_PER_COLUMN = 25  # A column takes as long as so many exact pairs for each member.


def pairwise(odds: Floats, shared: Floats) -> Floats:
    """Ω from oᵢoⱼ and −s, which it overwrites; 0 for a pair that is never drawn together."""
    excess = np.expm1(shared, out=shared)
    excess *= odds
    excess[excess < 1e-9 - 1] = 0
    excess /= 1 + excess
    return excess


@dataclass(frozen=True)
class Overlap:
    """Ωᵢⱼ = −oᵢoⱼs, where s is what a rising `clock` gains while both are at risk.

    With c the clock at the two ends of each member's spell, s is Σ ± min(cᵢ, cⱼ).
    """

    odds: Floats
    entered: Ints
    last: Ints
    clock: Floats

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        return self.clock[self.entered], self.clock[self.last]

    def shared(self, i: int | slice) -> Floats:
        """s between member i and each member; for a slice of all, each one's own."""
        start, stop = self._ends
        return np.asarray(np.minimum(stop[i], stop) - np.maximum(start[i], start)).clip(min=0)

    def apply(self, x: Floats) -> Floats:
        size = len(self.clock)
        net = sum_by(self.last, x, size, self.odds) - sum_by(self.entered, x, size, self.odds)
        at_risk = net[::-1].cumsum(axis=0)[::-1]
        totals = scale_rows(np.diff(self.clock, prepend=0), at_risk).cumsum(axis=0)
        return scale_rows(-self.odds, totals[self.last] - totals[self.entered])

    def lower(self, member: Ints, values: Floats) -> Floats:
        ends = np.column_stack([self.entered[member], self.last[member]])
        row, end = np.nonzero(ends)  # At step 0 the clock is 0.
        signed = self.odds[member[row]] * (2 * end - 1)
        minima = _running_minima(ends[row, end], self.clock, scale_rows(signed, values[row]))
        return sum_by(row, minima, len(member), -signed)


def _running_minima(step: Ints, clock: Floats, values: Floats) -> Floats:
    """Row j is Σ min(cᵢ, cⱼ) valuesᵢ over i < j, plus half of i = j, where c is clock[step].

    An earlier row has a lower step if it has a 0 at the first bit in which the two differ.
    """
    own = clock[step, None]
    both = np.hstack([values, own * values])
    below = np.zeros(both.shape)
    for bit in range(int(step.max(initial=0)).bit_length()):
        group, one = step >> (bit + 1), step >> bit & 1
        order = order_by(group)
        zero = one[order] == 0
        # Of the rows with a 0, in this order, a row's group has start:stop before it.
        start = np.bincount(group + 1, 1 - one).cumsum().astype(int)[group]
        stop = np.empty_like(start)
        stop[order] = zero.cumsum()
        sums = padded_cumsum(both.take(order[zero], axis=0))
        below += sums.take(stop * one, axis=0) - sums.take(start * one, axis=0)
    plain, timed = np.hsplit(below, 2)
    return np.asarray(own * (values.cumsum(axis=0) - values / 2 - plain) + timed)


def _cholesky(column: Callable[[int | slice], Floats], most: int) -> Floats | None:
    """The leading (q, n) of a Cholesky factor, or None if it would take more than `most` rows.

    `column` gives a column of the matrix, or for a slice its diagonal. The eigenvalues of these
    matrices fall about as 1/q², so the trace that is left falls as 1/q, and its largest
    eigenvalue is about 1/q of it. Pivots are spread over that trace by the golden ratio, since
    the largest entries of the diagonal are outliers, which say little of the others.
    """
    left = column(slice(None))
    factor = np.empty((most, len(left)))
    for q in range(most):
        trace = left.cumsum()
        if trace[-1] <= _ACCURACY * q:
            return factor[:q].copy()
        if q > most / 8 and trace[-1] * q > _ACCURACY * most**2:
            break  # The outliers are gone, and the rest falls too slowly.
        pivot = int(np.searchsorted(trace, trace[-1] * ((q + 1) * golden % 1)))
        factor[q] = (column(pivot) - factor[:q, pivot] @ factor[:q]) / np.sqrt(left[pivot])
        left = np.maximum(left - factor[q] ** 2, 0)
    return None


def by_overlap(odds: Floats, entered: Ints, last: Ints, rates: Floats) -> Covariance | None:
    """The term for members at risk where entered < step ≤ last, each step adding its rate to s.

    It is None if the members overlap so little that few columns cannot stand for the rest.
    """
    whole = Overlap(odds, entered, last, rates.cumsum())
    large = np.flatnonzero(whole.shared(slice(None)) * np.maximum(odds**2, 1) > _LARGE)
    usual = odds.copy()
    usual[large] = 0
    # Only those set aside are at risk at a huge rate, which would swamp the clock's digits.
    first = Overlap(usual, entered, last, np.where(rates > _LARGE, 0, rates).cumsum())

    def second(i: int | slice) -> Floats:
        s = first.shared(i)
        return np.asarray(usual[i] * usual * (s + np.expm1(-s)))

    def third(i: int | slice) -> Floats:
        x = -usual[i] * usual * np.expm1(-first.shared(i))
        return np.asarray(x**2 / (1 - x))

    most = max(min(len(odds) // _PAIRS_PER_COLUMN, _MOST_COLUMNS) - 2 * len(large), 0)
    if (taken := _cholesky(third, most)) is None or (added := _cholesky(second, most)) is None:
        return None
    exact, unit = np.zeros((2, len(large), len(odds)))
    for row, i in enumerate(large.tolist()):
        exact[row], unit[row, i] = pairwise(odds[i] * odds, -whole.shared(i)), 1
    exact[:, large] /= 2  # These pairs come once from each side.
    left, right = np.vstack([added, taken, exact, unit]), np.vstack([added, -taken, unit, exact])
    # A member is no pair with themself.
    own = np.einsum("qn,qn->n", left, right) - usual**2 * first.shared(slice(None))
    return Covariance(-own, (first, LowRank(left.T, right.T)))
