"""Covariance operators: the n × n matrix Ω by which a design turns influence D into DᵀΩD.

Ω is never formed. It is a diagonal plus terms that can each be applied in about n operations.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nestedcohort.core.arrays import Floats, Ints, order_by, padded_cumsum, scale_rows, sum_by


class CovarianceTerm(Protocol):
    """A symmetric n × n matrix."""

    def apply(self, x: Floats) -> Floats:
        """Ωx, for x of shape (n, p)."""

    def lower(self, member: Ints, values: Floats) -> Floats:
        """For a sequence of members' rows, (J, m), Ω applied to those that came before each.

        Row j is Σᵢ Ω[memberⱼ, memberᵢ] valuesᵢ over i < j, plus half of the term with i = j.
        Running sums of valuesⱼ times row j then give the quadratic form of every prefix.
        """


def _running_within(group: Ints, values: Floats) -> Floats:
    """For each row, the sum of the earlier rows of its group plus half of itself."""
    order = order_by(group)
    ordered = values.take(order, axis=0)
    before = padded_cumsum(ordered)[:-1]
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    before -= before[starts].repeat(np.diff(starts, append=len(group)), axis=0)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return (before + ordered / 2).take(position, axis=0)


@dataclass(frozen=True)
class WithinCells:
    """Ωᵢⱼ is the `coefficient` of a cell if i and j are both in it, else 0."""

    cell: Ints
    coefficient: Floats

    def apply(self, x: Floats) -> Floats:
        totals = sum_by(self.cell, x, len(self.coefficient))
        return scale_rows(self.coefficient, totals).take(self.cell, axis=0)

    def lower(self, member: Ints, values: Floats) -> Floats:
        cell = self.cell[member]
        return scale_rows(self.coefficient[cell], _running_within(cell, values))


@dataclass(frozen=True)
class LowRank:
    """Ω = left · rightᵀ, both (n, q)."""

    left: Floats
    right: Floats

    def apply(self, x: Floats) -> Floats:
        return self.left @ (self.right.T @ x)

    def lower(self, member: Ints, values: Floats) -> Floats:
        columns = np.ascontiguousarray(values.T)
        result = np.zeros_like(columns)
        for left, right in zip(self.left.T, self.right.T, strict=True):
            terms = columns * right[member]
            result += left[member] * (terms.cumsum(axis=1) - terms / 2)
        return result.T


@dataclass(frozen=True)
class Covariance:
    """Ω = diag(diagonal) + Σ terms."""

    diagonal: Floats
    terms: tuple[CovarianceTerm, ...] = ()

    def apply(self, x: Floats) -> Floats:
        result = scale_rows(self.diagonal, x)
        if x.shape[1]:
            for term in self.terms:
                result += term.apply(x)
        return result

    def lower(self, member: Ints, values: Floats) -> Floats:
        result = scale_rows(self.diagonal[member], _running_within(member, values))
        for term in self.terms:
            result += term.lower(member, values)
        return result

    def sandwich(self, influence: Floats) -> Floats:
        """The covariance DᵀΩD of the estimates whose influence is D, (n, p)."""
        product = influence.T @ self.apply(influence)
        return (product + product.T) / 2

    def phase_two(self, weights: Floats) -> "Covariance":
        """The part due to sampling: all but ΣDᵢDᵢᵀ/wᵢ, which the whole cohort would have too."""
        return Covariance(self.diagonal - 1 / weights, self.terms)

    def adjusted(self, weights: Floats, totals: Floats, slopes: Floats) -> "Covariance":
        """Turn a phase-two covariance into the total one of a regression estimator.

        Phase two then acts on the residuals D − U·VᵀD, where U, `totals`, holds the weighted
        auxiliary variables and VᵀD, from `slopes`, is the regression of D on them.
        """
        applied = self.apply(totals)
        correction = LowRank(
            np.hstack([slopes, applied]),
            np.hstack([slopes @ (totals.T @ applied) - applied, -slopes]),
        )
        return Covariance(self.diagonal + 1 / weights, (*self.terms, correction))
