"""The influence of n members on a curve at K steps, held in O(n + K) numbers.

A member's influence on a survival curve changes form only when they enter and when they leave.
In between it is a fixed combination of a few functions of time that everyone shares:

    D(k) = (sum of the member's jumps up to step k) · basis[k] + fixed · loading[k]
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.linalg import block_diag

from nestedcohort.core.arrays import Floats, Ints, order_by, scale_rows, sum_by
from nestedcohort.core.covariance import Covariance

_STEPS = 8192  # So many steps' running sums stay in the cache.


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
        for influence in curves:
            yield _variance(influence, partners, fixed_part)


def _variance(influence: Influence, partners: Floats, fixed_part: Floats) -> Floats:
    """Each jump adds its value times its `partners`: Ω applied to what is there already."""
    step, values = influence.sources.step, influence.sources.value.T
    variance, totals = np.empty(len(influence.basis)), np.zeros((len(values), partners.shape[1]))
    for start in range(0, len(variance), _STEPS):
        steps = slice(start, start + _STEPS)
        basis, loading = influence.basis[steps], influence.loading[steps]
        jumps = slice(*np.searchsorted(step, [steps.start, steps.stop]))
        both, place = np.hstack([basis, loading]), step[jumps] - start
        variance[steps] = np.einsum("kp,kp->k", loading @ fixed_part, loading)
        for value, function, total in zip(values[:, jumps].copy(), basis.T, totals, strict=True):
            running = sum_by(place, partners[jumps], len(basis), value)
            running[0] += total
            total[:] = np.cumsum(running, axis=0, out=running)[-1]
            variance[steps] += 2 * function * np.einsum("kj,kj->k", running, both)
    return np.maximum(variance, 0)
