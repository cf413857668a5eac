"""The exact conditional likelihood of matched sets.

A set has n rows with linear predictors η, of which m are cases. Given m, the chance that they
are the rows observed is exp(Σ y η) / Σ_R exp(Σ_{i∈R} ηᵢ), where R runs over all choices of m rows.
The score is Σ (y − E y) x, and the information the covariance of Σ y x, both given m.

With one case the sum has n terms. With several it is found without listing them. Let the rows be
cases independently, with chances π = expit(η + c), and let S count them. For any c,

    likelihood = Π π^y (1 − π)^(1 − y) / P(S = m),
    P(S = m) = (1/K) Σ_k z_k^(−m) Π_i (1 − πᵢ + πᵢ z_k),

where z_k are the K-th roots of unity, and K is so large that S is never m ± K. Choosing c to make
E S = m keeps P(S = m) large, so nothing overflows or cancels. Then at most 30 roots are needed to
reach rounding error, however large the set.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, order_by, scale_rows, sum_by
from nestedcohort.core.numerics.linear import gram
from nestedcohort.core.numerics.newton import Objective

Complexes = NDArray[np.complex128]

_NEGLIGIBLE = 40.0  # A term below exp(−40) is lost in rounding.
_BISECTIONS = 200


@dataclass(frozen=True)
class MatchedSets:
    """Rows in the order of their sets, which have the given `sizes`.

    Every set has a `case` and a control, and the sets with one case come first.
    """

    case: Bools
    sizes: Ints

    @classmethod
    def arrange(cls, case: Bools, stratum: Ints) -> tuple["MatchedSets", Ints]:
        """The strata that have a case and a control, and which row goes in each place."""
        sizes, cases = np.bincount(stratum), np.bincount(stratum, case)
        mixed = (cases > 0) & (cases < sizes)
        order = np.flatnonzero(mixed)[order_by((cases[mixed] > 1).astype(int))]
        place = np.zeros(len(sizes), dtype=int)
        place[order] = np.arange(len(order))
        rows = np.flatnonzero(mixed[stratum])
        rows = rows[order_by(place[stratum[rows]])]
        return cls(case[rows], sizes[order]), rows

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Ints:
        """Each set's first row."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def index(self) -> Ints:
        """Each row's set."""
        return self.spread(np.arange(len(self)))

    @cached_property
    def cases(self) -> Ints:
        """The number of cases in each set."""
        return np.bincount(self.index[self.case], minlength=len(self))

    def total(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Add up the (weighted) rows of `values`, (n,) or (n, p), within each set."""
        return sum_by(self.index, values, len(self), weights)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each row its set's value."""
        return np.repeat(values, self.sizes, axis=0)

    def centre(self, values: Floats) -> Floats:
        """Subtract each set's mean. What is constant in a set becomes exactly zero."""
        values = values - self.spread(values[self.starts])
        return np.asarray(values - self.spread(scale_rows(1 / self.sizes, self.total(values))))

    def take(self, drawn: Ints) -> tuple["MatchedSets", Ints]:
        """Some of the sets, which may repeat, and their rows."""
        drawn = np.sort(drawn)
        sizes = self.sizes[drawn]
        shift = self.starts[drawn] - (np.cumsum(sizes) - sizes)
        rows = np.arange(sizes.sum()) + np.repeat(shift, sizes)
        return MatchedSets(self.case[rows], sizes), rows

    @cached_property
    def halves(self) -> tuple["MatchedSets", "MatchedSets"]:
        """The sets with one case, and those with several."""
        single = int((self.cases == 1).sum())
        rows = int(self.sizes[:single].sum())
        return (
            MatchedSets(self.case[:rows], self.sizes[:single]),
            MatchedSets(self.case[rows:], self.sizes[single:]),
        )


class ClogitLikelihood:
    """The likelihood at the linear predictor `eta`, and its derivatives along any columns x.

    `value` is its logarithm, and `fitted` each row's chance of being a case, given its set's m.
    The columns, (n, p), should be centred within the sets, lest digits be lost.
    """

    def __init__(self, sets: MatchedSets, eta: Floats) -> None:
        single, several = sets.halves
        first, rest = slice(len(single.case)), slice(len(single.case), None)
        self.sets = sets
        self._parts: list[tuple[slice, _OneCase | _SeveralCases]] = []
        if len(single):
            self._parts.append((first, _OneCase(single, eta[first])))
        if len(several):
            self._parts.append((rest, _SeveralCases(several, eta[rest])))
        self.value = sum(part.value for _, part in self._parts)
        self.fitted = np.concatenate([part.fitted for _, part in self._parts])

    def score(self, x: Floats) -> Floats:
        """Σ (y − E y) x, (p,)."""
        return np.asarray((self.sets.case - self.fitted) @ x)

    def information(self, x: Floats) -> Floats:
        """The covariance of Σ y x, (p, p)."""
        return np.asarray(sum(part.information(x[rows]) for rows, part in self._parts))

    def objective(self, x: Floats) -> Objective:
        return Objective(self.value, self.score(x), self.information(x))


class _OneCase:
    """Sets in which the case is row i with a chance proportional to exp(ηᵢ)."""

    def __init__(self, sets: MatchedSets, eta: Floats) -> None:
        eta = eta - sets.spread(np.maximum.reduceat(eta, sets.starts))
        odds = np.exp(eta)
        total = sets.total(odds)
        self.sets = sets
        self.value = float((eta[sets.case] - np.log(total)).sum())
        self.fitted: Floats = odds / sets.spread(total)

    def information(self, x: Floats) -> Floats:
        return gram(x - self.sets.spread(self.sets.total(x, self.fitted)), self.fitted)


class _SeveralCases:
    """Sets whose likelihood is a sum over roots of unity.

    Differentiating that sum makes the rows a mixture. With the (complex) weight w_k, the share of
    root k in P(S = m), they are independent cases with chances q_k = π z_k / (1 − π + π z_k).
    """

    def __init__(self, sets: MatchedSets, eta: Floats) -> None:
        log_odds = _balanced(sets, eta)
        self.sets, self.chance, self.rest = sets, special.expit(log_odds), special.expit(-log_odds)
        self.angles, shares = _roots(sets, sets.total(self.chance * self.rest))
        products = [np.multiply.reduceat(self.rest + top, sets.starts) for top in self._turned()]
        terms = shares * np.exp(-1j * self.angles * sets.cases) * np.array(products)
        exactly_m = terms.real.sum(axis=0)
        self.weights = terms / exactly_m
        observed = special.log_expit(np.where(sets.case, log_odds, -log_odds))
        self.value = float(observed.sum() - np.log(exactly_m).sum())
        self.fitted: Floats = np.zeros(len(eta))
        for w, q in self._mixture():
            self.fitted += (sets.spread(w) * q).real

    def _turned(self) -> Iterator[Complexes]:
        """π z_k, root by root."""
        return (self.chance * self.sets.spread(np.exp(1j * angle)) for angle in self.angles)

    def _mixture(self) -> Iterator[tuple[Complexes, Complexes]]:
        """Each root's w, by set, and q, by row."""
        return zip(self.weights, (top / (self.rest + top) for top in self._turned()), strict=True)

    def information(self, x: Floats) -> Floats:
        """The mean of the covariances given the root, plus the covariance of the means."""
        within, between = np.zeros(len(x)), np.zeros((x.shape[1], x.shape[1]))
        for w, q in self._mixture():
            within += (self.sets.spread(w) * q * (1 - q)).real
            shift = self.sets.total(x, q.real - self.fitted) + 1j * self.sets.total(x, q.imag)
            between += ((shift.T * w) @ shift).real
        return gram(x, within) + between


def _balanced(sets: MatchedSets, eta: Floats) -> Floats:
    """η + c, with each set's c found by bisection so that E S is within 0.1 of m."""
    even = special.logit(sets.cases / sets.sizes)
    low = even - np.maximum.reduceat(eta, sets.starts)
    high = even - np.minimum.reduceat(eta, sets.starts)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        log_odds: Floats = eta + sets.spread(middle)
        excess = sets.total(special.expit(log_odds)) - sets.cases
        if not (np.abs(excess) > 0.1).any():
            break
        low, high = np.where(excess > 0.1, low, middle), np.where(excess < -0.1, high, middle)
    return log_odds


def _roots(sets: MatchedSets, variance: Floats) -> tuple[Floats, Floats]:
    """The angles of the roots that matter, and the 1/K of each, both (roots, sets).

    S, of the given `variance`, cannot stray further from m than `possible`, and by Bernstein's
    inequality does not stray beyond `likely`. K is odd, so that no factor is zero. A root stands
    for its conjugate too, and its term is at most exp(−variance · (1 − cos angle)).
    """
    possible = np.maximum(sets.cases, sets.sizes - sets.cases)
    likely = _NEGLIGIBLE / 3 + np.sqrt(_NEGLIGIBLE**2 / 9 + 2 * _NEGLIGIBLE * variance)
    count = 2 * np.ceil(np.fmin(possible, likely) / 2) + 1
    widest = np.arccos(1 - _NEGLIGIBLE / np.fmax(variance, _NEGLIGIBLE / 2))
    last = np.floor(widest * count / (2 * np.pi))
    k = np.arange(last.max() + 1)[:, None]
    return 2 * np.pi * k / count * (k <= last), np.where(k == 0, 1, 2) * (k <= last) / count
