"""Covariance operators: the n × n matrix Ω by which a design turns influence D into DᵀΩD.

Ω is never formed. It is a diagonal plus terms that can each be applied in about n operations.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from nestedcohort.core.numerics.arrays import (
    Floats,
    Ints,
    order_by,
    padded_cumsum,
    scale_rows,
    sum_by,
)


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
class OnResiduals:
    """A `covariance` that acts on the residuals D − U·VᵀD of an influence D.

    U, `totals`, holds some weighted auxiliary variables, and VᵀD, from `slopes`, is the regression
    of D on them.
    """

    covariance: "Covariance"
    totals: Floats
    slopes: Floats

    def residuals(self, x: Floats) -> Floats:
        return x - self.totals @ (self.slopes.T @ x)

    def apply(self, x: Floats) -> Floats:
        applied = self.covariance.apply(self.residuals(x))
        return applied - self.slopes @ (self.totals.T @ applied)

    def lower(self, member: Ints, values: Floats) -> Floats:
        return self.covariance.lower(member, values) + self._change.lower(member, values)

    @cached_property
    def _change(self) -> LowRank:
        """What taking residuals adds to the covariance."""
        applied = self.covariance.apply(self.totals)
        right = np.hstack([self.slopes @ (self.totals.T @ applied) - applied, -self.slopes])
        return LowRank(np.hstack([self.slopes, applied]), right)


@dataclass(frozen=True)
class Scaled:
    """A `term` with each member's row and column multiplied by their `factor`."""

    term: CovarianceTerm
    factor: Floats

    def apply(self, x: Floats) -> Floats:
        return scale_rows(self.factor, self.term.apply(scale_rows(self.factor, x)))

    def lower(self, member: Ints, values: Floats) -> Floats:
        factor = self.factor[member]
        return scale_rows(factor, self.term.lower(member, scale_rows(factor, values)))


@dataclass(frozen=True)
class Restricted:
    """The rows and columns at some `places` of a `term` between more members, `size` of them."""

    term: CovarianceTerm
    places: Ints
    size: int

    def apply(self, x: Floats) -> Floats:
        return self.term.apply(sum_by(self.places, x, self.size)).take(self.places, axis=0)

    def lower(self, member: Ints, values: Floats) -> Floats:
        return self.term.lower(self.places[member], values)


@dataclass(frozen=True)
class Covariance:
    """Ω = diag(diagonal) + Σ terms, between members.

    If each record's `member` is given, it takes influence by record, and first sums it by member.
    If each member's independent `unit` is given, its variances have degrees of freedom.
    """

    diagonal: Floats
    terms: tuple[CovarianceTerm, ...] = ()
    member: Ints | None = None
    unit: Ints | None = None

    def __add__(self, other: "Covariance") -> "Covariance":
        return replace(
            self, diagonal=self.diagonal + other.diagonal, terms=self.terms + other.terms
        )

    def own(self) -> Floats:
        """Each member's Ωᵢᵢ. Rows of 1 and −1 for each cancel, and `lower` leaves half of it."""
        size = len(self.diagonal)
        signs = np.tile([1.0, -1.0], size)[:, None]
        return 2 * self.lower(np.repeat(np.arange(size), 2), signs)[::2, 0]

    def thinned(self, places: Ints, chance: Floats) -> "Covariance":
        """Its estimate from the members at some `places`, each left with an independent `chance`.

        With weights over that chance, a pair needs no more; a member's own term counts twice over.
        """
        terms = tuple(Restricted(term, places, len(self.diagonal)) for term in self.terms)
        return Covariance(self.diagonal[places] - (1 - chance) * self.own()[places], terms)

    def scaled(self, factor: Floats) -> "Covariance":
        """That of an influence in which each member's row is multiplied by their `factor`.

        Where it acts on residuals, those are multiplied. Unequal factors on the influence itself
        would give residuals to an estimate that the auxiliary variables explain in full.
        """
        terms = tuple(
            replace(term, covariance=term.covariance.scaled(factor))
            if isinstance(term, OnResiduals)
            else Scaled(term, factor)
            for term in self.terms
        )
        return replace(self, diagonal=self.diagonal * factor**2, terms=terms)

    def apply(self, x: Floats) -> Floats:
        if self.member is not None:
            x = sum_by(self.member, x, len(self.diagonal))
        result = scale_rows(self.diagonal, x)
        if x.shape[1]:
            for term in self.terms:
                result += term.apply(x)
        return result if self.member is None else result.take(self.member, axis=0)

    def lower(self, member: Ints, values: Floats) -> Floats:
        member = member if self.member is None else self.member[member]
        result = scale_rows(self.diagonal[member], _running_within(member, values))
        for term in self.terms:
            result += term.lower(member, values)
        return result

    def pieces(self, x: Floats) -> list[tuple[Floats, "Covariance"]]:
        """The members' influence and its residuals, each with the part that acts on it."""
        direct = tuple(term for term in self.terms if not isinstance(term, OnResiduals))
        found = [(x, Covariance(self.diagonal, direct))]
        for term in self.terms:
            if isinstance(term, OnResiduals):
                found += term.covariance.pieces(term.residuals(x))
        return found

    def contributions(self, influence: Floats) -> tuple[Floats, Floats]:
        """Two arrays, (k, members, p), whose products add up to each member's part in DᵀΩD.

        That part is Dᵢ(ΩD)ᵢ, with residuals in the place of D wherever the covariance acts on them.
        """
        if self.member is not None:
            influence = sum_by(self.member, influence, len(self.diagonal))
        pieces = self.pieces(influence)
        return np.array([x for x, _ in pieces]), np.array([part.apply(x) for x, part in pieces])

    def sandwich(self, influence: Floats) -> Floats:
        """The covariance DᵀΩD of the estimates whose influence is D, (n, p)."""
        product = influence.T @ self.apply(influence)
        return (product + product.T) / 2


@dataclass(frozen=True)
class Stacked:
    """A covariance in k `parts`, for influence that stands k times over, once for each.

    Estimators that scale their influence differently can then share one operator.
    """

    parts: tuple[Covariance, ...]
    unit: Ints | None

    def contributions(self, influence: Floats) -> tuple[Floats, Floats]:
        each = np.array(np.split(influence, len(self.parts)))
        return each, np.array([part.apply(x) for part, x in zip(self.parts, each, strict=True)])

    def sandwich(self, influence: Floats) -> Floats:
        pairs = zip(self.parts, np.split(influence, len(self.parts)), strict=True)
        return np.asarray(np.sum([part.sandwich(x) for part, x in pairs], axis=0))
