"""The influence of n members on a curve at K steps, held in O(n + K) numbers.

A member's influence on a survival curve changes form only when they enter and when they leave.
In between it is a fixed combination of a few functions of time that everyone shares:

    D(k) = (sum of the member's jumps up to step k) · basis[k] + fixed · loading[k]
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice

import numpy as np
from scipy.linalg import block_diag

from nestedcohort.core.numerics.arrays import Floats, Ints, order_by, scale_rows, sum_by
from nestedcohort.core.variance.covariance import Covariance

_STEPS = 8192  # So many steps' running sums stay in the cache.
_CURVES = 8  # So many curves share one pass over their jumps.


@dataclass(frozen=True, eq=False)
class Sources:
    """The members' side of an influence, which several curves may share.

    J jumps in order of their step, each with a `member`, a `step` and a `value` (J, m); and
    `fixed`, (n, p), which does not change with time.
    """

    member: Ints
    step: Ints
    value: Floats
    fixed: Floats

    @classmethod
    def ordered(cls, member: Ints, step: Ints, value: Floats, fixed: Floats) -> "Sources":
        order = order_by(step)
        return cls(member[order], step[order], value.take(order, axis=0), fixed)

    @classmethod
    def side_by_side(cls, parts: Sequence["Sources"], fixed: Floats) -> "Sources":
        """Join the jumps of several parts, each keeping columns of its own."""
        if len(parts) == 1:
            return cls(parts[0].member, parts[0].step, parts[0].value, fixed)
        return cls.ordered(
            np.concatenate([part.member for part in parts]),
            np.concatenate([part.step for part in parts]),
            block_diag(*(part.value for part in parts)),
            fixed,
        )


@dataclass(frozen=True)
class Influence:
    """Dᵢ(k) = wᵢ ∂curve(k)/∂wᵢ, from `sources`, a `basis` (K, m) and a `loading` (K, p)."""

    sources: Sources
    basis: Floats
    loading: Floats

    def scaled(self, factor: Floats) -> "Influence":
        """The influence on a function of the curve whose derivative is `factor`, (K,)."""
        return Influence(
            self.sources, scale_rows(factor, self.basis), scale_rows(factor, self.loading)
        )

    def at(self, step: int) -> Floats:
        """D(step), (n,)."""
        sources = self.sources
        stop = np.searchsorted(sources.step, step, side="right")
        jumps = sources.value[:stop] @ self.basis[step]
        fixed: Floats = sources.fixed @ self.loading[step]
        return fixed + sum_by(sources.member[:stop], jumps, len(fixed))

    def total(self, coefficients: Floats) -> Floats:
        """Σₖ coefficients[k] D(k), (n,)."""
        sources = self.sources
        ahead = scale_rows(coefficients, self.basis)[::-1].cumsum(axis=0)[::-1]
        jumps = np.einsum("jm,jm->j", sources.value, ahead[sources.step])
        fixed = sources.fixed @ (coefficients @ self.loading)
        return fixed + sum_by(sources.member, jumps, len(fixed))


@dataclass(frozen=True)
class Spells:
    """Some of a sample's `size` members: their `rows` in it, weights and steps at risk."""

    size: int
    rows: Ints
    weights: Floats
    entered: Ints
    last: Ints

    def martingale(
        self, jump: Floats, rate: Floats, basis: Floats, risk: Floats | float = 1.0
    ) -> Influence:
        """The influence Dᵢ(k) = wᵢ Σ_b basis[k, b] (jumpᵢ_b Nᵢ(k) − riskᵢ Σₛ Yᵢ(s) rate[s, b]).

        Nᵢ(k) is 1 from the member's last step on, and Yᵢ(s) is 1 at the steps s ≤ k at which
        they are at risk. `jump` is (n, B); `rate` and `basis` are (K, B).
        """
        return self.accrued(jump, rate.cumsum(axis=0), basis, risk)

    def accrued(self, jump: Floats, rate: Floats, basis: Floats, risk: Floats | float) -> Influence:
        """The `martingale` of a `rate` that is given as its running totals."""
        n, width = jump.shape
        total = np.column_stack([rate, np.ones(len(rate))])
        step = np.concatenate([self.entered, self.last])
        at_risk = self.weights * risk
        value = total.take(step, axis=0)
        value *= np.concatenate([at_risk, -at_risk])[:, None]
        value[n:, :width] += scale_rows(self.weights, jump)
        running = -np.einsum("kb,kb->k", basis, total[:, :width])
        sources = Sources.ordered(np.tile(self.rows, 2), step, value, np.empty((self.size, 0)))
        return Influence(sources, np.column_stack([basis, running]), np.empty((len(rate), 0)))


def variances(influences: Iterable[Influence], covariance: Covariance) -> Iterator[Floats]:
    """D(k)ᵀΩD(k) at every step of each curve, from running sums over the jumps.

    Ω is applied once for consecutive curves that share their sources.
    """
    for sources, curves in groupby(influences, lambda influence: influence.sources):
        applied = covariance.apply(sources.fixed)
        fixed_part = sources.fixed.T @ applied
        lower = covariance.lower(sources.member, sources.value)
        # Gathered at full width and filled in, which spares a second array as long as the jumps.
        partners = np.pad(applied, [(0, 0), (lower.shape[1], 0)]).take(sources.member, axis=0)
        partners[:, : lower.shape[1]] = lower
        while some := list(islice(curves, _CURVES)):
            yield from _variances(some, partners, fixed_part)


def _variances(influences: Sequence[Influence], partners: Floats, fixed_part: Floats) -> Floats:
    """Each jump adds its value times its `partners`: Ω applied to what is there already."""
    sources, size = influences[0].sources, len(influences[0].basis)
    variance = np.empty((len(influences), size))
    totals = np.zeros((sources.value.shape[1], partners.shape[1]))
    for start in range(0, size, _STEPS):
        steps = slice(start, min(start + _STEPS, size))
        jumps = slice(*np.searchsorted(sources.step, [steps.start, steps.stop]))
        place, rows = sources.step[jumps] - start, variance[:, steps]
        both = [np.hstack([one.basis[steps], one.loading[steps]]) for one in influences]
        for row, one in zip(rows, influences, strict=True):
            row[:] = np.einsum("kp,kp->k", one.loading[steps] @ fixed_part, one.loading[steps])
        for column, value in enumerate(sources.value[jumps].T.copy()):
            running = sum_by(place, partners[jumps], steps.stop - start, value)
            running[0] += totals[column]
            totals[column] = running.cumsum(axis=0, out=running)[-1]
            for row, own in zip(rows, both, strict=True):
                row += 2 * own[:, column] * np.einsum("kj,kj->k", running, own)
    return np.maximum(variance, 0)
