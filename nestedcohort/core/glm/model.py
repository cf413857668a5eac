"""The weighted generalized linear model, and its influence."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Protocol

import numpy as np

from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, scale_rows
from nestedcohort.core.numerics.linear import (
    centred,
    gram,
    independent_columns,
    inverse,
    obeys,
    orthonormalize,
    relations,
)
from nestedcohort.core.numerics.newton import Control, Objective, Solution, maximize
from nestedcohort.errors import DataError

_CONTROL = Control(max_iter=100)
_TOUCHING = 1e-6  # A distance from a limit of η, in its unit, that no interior maximum has.
_DRIFT = 1e-3  # A step in a row's η, in its unit, that no converged, finite fit still takes.
_PART = 1e-4  # The share of a direction below which a coefficient has no part in it.
_VANISHED = 1e-9  # A share of its first information that no finite direction falls to.


@dataclass(frozen=True)
class Likelihood:
    """A weighted log likelihood's `value`, and each row's weighted derivatives in its η.

    The first is the `score`. The second, with its sign turned, is `observed`, and has the mean
    `expected`. The two are the same under a canonical link.
    """

    value: float
    score: Floats
    expected: Floats
    observed: Floats


class Family(Protocol):
    """A distribution and a link, which takes the mean to a linear predictor η."""

    @property
    def canonical(self) -> bool: ...

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds within which η gives a mean that the distribution can have."""

    def scales(self, y: Floats, weights: Floats) -> tuple[float, float, float]:
        """Without covariates: η, a difference of η that is large, and the dispersion."""

    def likelihood(self, y: Floats, eta: Floats, weights: Floats) -> Likelihood: ...


@dataclass(frozen=True)
class GlmModel:
    """A regression of `y`, (n,), on `covariates`, in which any intercept is the first column."""

    y: Floats
    covariates: Covariates
    family: Family

    def take(self, rows: Ints) -> "GlmModel":
        return replace(self, y=self.y[rows], covariates=self.covariates.take(rows))

    def fit(self, weights: Floats) -> "GlmFit":
        """Solve Σ wᵢxᵢ(yᵢ − μᵢ)μ′ᵢ/V(μᵢ) = 0, leaving out aliased columns."""
        level, unit, dispersion = self.family.scales(self.y, weights)
        # No estimate depends on the weights' scale, and on this one no tolerance does on y's.
        weights = weights / (weights.mean() * dispersion)
        x, offset = centred(self.covariates.x), self.covariates.offset
        centre, products = self.covariates.x[0] - x[0], gram(x, weights)
        kept = independent_columns(products)
        x = x if kept.all() else np.asfortranarray(x[:, kept])
        start = inverse(products[np.ix_(kept, kept)]) @ ((weights * (level - offset)) @ x)
        problem = _Problem(self.y, x, offset, weights, self.family)
        first, solution, likelihood = problem.solve(start)

        eta, (low, high) = x @ solution.point + offset, self.family.limits
        # Any other response makes the likelihood vanish at a limit, which keeps the fit from it.
        room = np.where(self.y == 0, eta - low, np.where(self.y == 1, high - eta, np.inf))
        touching = room < _TOUCHING * unit
        spread = np.sqrt(np.diag(products) / weights.sum())
        # From the coefficients of the centred columns to those of the columns as they were given.
        uncentre = np.eye(len(start))
        uncentre[:1] -= centre[kept]
        directions = _runaway(solution.objective, first, x, unit)
        parts = scale_rows(spread[kept], np.abs(uncentre @ directions))
        moving = (parts > _PART * parts.max(axis=0, initial=0)).any(axis=1)
        return GlmFit(
            x=x,
            centre=centre,
            uncentre=uncentre,
            eta=eta,
            likelihood=likelihood,
            coef=uncentre @ solution.point,
            converged=solution.converged and not touching.any(),
            unsettled=moving | touching.any(),
            touching=touching,
            kept=kept,
            relations=relations(products, kept),
            spread=spread,
        )


@dataclass(frozen=True)
class _Problem:
    """The maximization, on columns `x` that are centred and not aliased."""

    y: Floats
    x: Floats
    offset: Floats
    weights: Floats
    family: Family

    def solve(self, start: Floats) -> tuple[Floats, Solution, Likelihood]:
        """The information at the start, the solution, and the likelihood there.

        Fisher's scoring keeps clear of the limits of η, but can be slow to settle, so under a link
        that is not canonical Newton's method finishes its work.
        """

        @lru_cache(maxsize=1)
        def likelihood(*coef: float) -> Likelihood:
            eta, (low, high) = self.x @ np.array(coef) + self.offset, self.family.limits
            with np.errstate(all="ignore"):
                found = self.family.likelihood(self.y, eta, self.weights)
            return found if low < eta.min() and eta.max() < high else replace(found, value=np.nan)

        def objective(newton: bool, coef: Floats) -> Objective:
            here = likelihood(*coef)
            information = gram(self.x, here.observed if newton else here.expected)
            if newton and not _is_positive(information):
                information = gram(self.x, here.expected)
            return Objective(here.value, here.score @ self.x, information)

        if not np.isfinite(likelihood(*start).value):
            raise DataError(
                "The fit has nowhere to start: with this link, even the simplest model gives means "
                "that the family cannot have. Keep the intercept, check any offset, or use the "
                "family's default link."
            )
        first = objective(False, start)
        solution = maximize(partial(objective, False), start, _CONTROL, first)
        if not self.family.canonical:
            solution = maximize(partial(objective, True), solution.point, _CONTROL)
        return first.information, solution, likelihood(*solution.point)


def _runaway(last: Objective, first: Floats, x: Floats, unit: float) -> Floats:
    """The k directions, (p, k), in which a fit is still moving, as one to infinity is.

    The solver takes no step in one that has lost nearly all of its `first` information.
    """
    basis = orthonormalize(first, np.diag(first))
    basis = basis[basis.any(axis=1)]
    shares, directions = np.linalg.eigh(basis @ last.information @ basis.T)
    lost = basis.T @ directions[:, shares < _VANISHED]
    drifting = np.abs(x @ last.step).max() > _DRIFT * unit
    return np.column_stack([lost, last.step]) if drifting else lost


def _is_positive(matrix: Floats) -> bool:
    return bool(np.isfinite(matrix).all() and independent_columns(matrix).all())


@dataclass(frozen=True)
class GlmFit:
    """A fitted model. `x` holds the `kept` columns, less their `centre`.

    `unsettled` marks the coefficients that were still moving when the fit stopped, or all of them
    if some rows are `touching` a limit of `eta`. `relations` is as in `CoxFit`.
    """

    x: Floats
    centre: Floats
    uncentre: Floats
    eta: Floats
    likelihood: Likelihood
    coef: Floats
    converged: bool
    unsettled: Bools
    touching: Bools
    kept: Bools
    relations: Floats
    spread: Floats

    @cached_property
    def _turned(self) -> Floats:
        """xᵢI⁻¹, (n, p), where I = Σ wᵢxᵢxᵢᵀμ′ᵢ²/V(μᵢ) is the expected information."""
        return np.asarray((inverse(gram(self.x, self.likelihood.expected)) @ self.x.T).T)

    @cached_property
    def levers(self) -> Floats:
        """How far a unit of each row's score moves the coefficients, (n, p)."""
        return np.asarray((self.uncentre @ self._turned.T).T)

    @cached_property
    def influence(self) -> Floats:
        """Dᵢ = I⁻¹wᵢxᵢ(yᵢ − μᵢ)μ′ᵢ/V(μᵢ), (n, p), as in R's svyglm."""
        return scale_rows(self.likelihood.score, self.levers)

    def leverage(self) -> Floats:
        """The diagonal of the weighted hat matrix."""
        return np.asarray(self.likelihood.expected * np.einsum("ij,ij->i", self._turned, self.x))

    def scores_of(self, columns: Floats) -> Floats:
        """Each row's part of the score for further `columns`, (n, q), given the fitted ones."""
        explained = self._turned @ (self.x.T @ scale_rows(self.likelihood.expected, columns))
        return scale_rows(self.likelihood.score, columns - explained)

    def determines(self, differences: Floats) -> Bools:
        """Which rows of a model matrix, or differences of two, are free of aliased coefficients."""
        rows = differences - differences[:, :1] * self.centre
        return obeys(rows, self.relations, np.abs(self.centre) + self.spread)

    def predicts(self, rows: Covariates) -> Bools:
        return self.determines(rows.x)
