"""Conditional logistic regression."""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.clogit.exact import ClogitLikelihood, MatchedSets
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.linear import independent_columns, obeys, relations
from nestedcohort.core.numerics.newton import Control, Objective, maximize, unsettled

_CONTROL = Control(max_iter=100)
_ROUNDING = 1e-12  # The share of a column's sum of squares beside which its variation is judged.


@dataclass(frozen=True)
class ClogitModel:
    """A regression to be fitted: `x`, (n, p), and the `offset`, in the order of the `sets`."""

    sets: MatchedSets
    x: Floats
    offset: Floats

    def take(self, drawn: Ints) -> "ClogitModel":
        """The model on some of its sets, which may repeat."""
        sets, rows = self.sets.take(drawn)
        return ClogitModel(sets, self.x[rows], self.offset[rows])

    def fit(self) -> "ClogitFit":
        """Maximize the conditional likelihood from β = 0, leaving out aliased columns."""
        x, offset = self.sets.centre(self.x), self.sets.centre(self.offset)
        products = x.T @ x
        kept = independent_columns(products, np.diag(products) + _ROUNDING * (self.x**2).sum(0))
        x = np.ascontiguousarray(x[:, kept])

        def likelihood(coef: Floats) -> ClogitLikelihood:
            return ClogitLikelihood(self.sets, x @ coef + offset)

        zero = np.zeros(x.shape[1])
        null = likelihood(zero).objective(x)
        solution = maximize(lambda coef: likelihood(coef).objective(x), zero, _CONTROL, null)
        spread = np.sqrt(np.diag(products)[kept] / len(x))
        return ClogitFit(
            x=x,
            likelihood=likelihood(solution.point),
            coef=solution.point,
            information=solution.objective.information,
            null=null,
            converged=solution.converged,
            unsettled=unsettled(solution.objective, null.information, spread, _CONTROL),
            kept=kept,
            relations=relations(products, kept),
            size=np.abs(self.x).mean(axis=0),
        )


@dataclass(frozen=True)
class ClogitFit:
    """A fitted regression. All but `kept`, `relations` and `size` omit the aliased columns.

    `x` is centred within the sets, and `null` is the objective at β = 0. `unsettled` marks the
    coefficients that were still moving when the fit stopped. Each column of `relations` is a
    combination of the covariates that is constant within the sets.
    """

    x: Floats
    likelihood: ClogitLikelihood
    coef: Floats
    information: Floats
    null: Objective
    converged: bool
    unsettled: Bools
    kept: Bools
    relations: Floats
    size: Floats

    def determines(self, differences: Floats) -> Bools:
        """Which differences of covariates have an odds ratio free of the aliased coefficients."""
        return obeys(differences, self.relations, self.size)
