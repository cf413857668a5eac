"""The logistic model of controls, incident cases and prevalent cases (Mandal, eq. 15).

Against a control, the odds of an incident case are exp(α + xβ), and those of a prevalent case
exp(ν + xβ)·μ. The parameters are β, then the intercept of each group of cases that the study has.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, scale_rows
from nestedcohort.core.numerics.linear import gram
from nestedcohort.core.numerics.newton import Control, Objective, Solution, maximize
from nestedcohort.core.prevalent.people import PREVALENT, CaseControl, Columns, Parameters

STOPPING = Control(max_iter=100)


@dataclass(frozen=True)
class OddsModel:
    """The `kinds` of case that there are, G of them, and whether each person `is_` one, (G, n)."""

    columns: Columns
    kinds: Ints
    is_: Floats

    @classmethod
    def of(cls, study: CaseControl) -> "OddsModel":
        kinds = np.flatnonzero(study.sizes[1:]) + 1
        return cls(Columns.of(study.odds), kinds, (study.group == kinds[:, None]).astype(float))

    @property
    def slopes(self) -> int:
        return len(self.columns.mean)

    @property
    def controls(self) -> float:
        return float(self.is_.shape[1] - self.is_.sum())

    def tilt(self, log_mu: Floats) -> Floats:
        """What survival adds to the log odds of each kind of case, (G, n)."""
        return np.outer(self.kinds == PREVALENT, log_mu)

    def fit(self, log_mu: Floats) -> Solution:
        """Maximize the pseudo-likelihood, in which μ is known."""
        intercepts = np.log(self.is_.sum(axis=1) / self.controls) - self.tilt(log_mu).mean(axis=1)
        start = np.append(np.zeros(self.slopes), intercepts)
        return maximize(lambda at: Odds(self, at, log_mu).objective(), start, STOPPING)

    def coefficients(self, solution: Solution) -> Parameters:
        """β, from a solution whose parameters start with this model's."""
        own, objective = slice(self.slopes), solution.objective
        unsettled = self.columns.unsettled(objective.step[own], np.diag(objective.information)[own])
        return Parameters(solution.point[own], self.columns.kept, unsettled, solution.converged)

    def intercepts(self, point: Floats) -> tuple[Floats, Floats]:
        """α and ν where every covariate is 0, and their derivatives in the parameters."""
        count = len(self.kinds)
        jacobian = np.hstack([np.tile(-self.columns.mean, (count, 1)), np.eye(count)])
        return jacobian @ point - self.columns.mean_offset, jacobian

    def fixed_sizes(self, covariance: Floats) -> Floats:
        """Correct an inverse information for the groups' sizes being fixed by design.

        That changes only the variances of the intercepts, as in any case-control study.
        """
        own = slice(self.slopes, self.slopes + len(self.kinds))
        corrected = covariance.copy()
        corrected[own, own] -= 1 / self.controls + np.diag(1 / self.is_.sum(axis=1))
        return corrected


@dataclass(frozen=True)
class Odds:
    """The model at one `point`, given each person's log μ."""

    model: OddsModel
    point: Floats
    log_mu: Floats

    @cached_property
    def _log_odds(self) -> Floats:
        model = self.model
        shared = model.columns.predictor(self.point[: model.slopes])
        return np.asarray(shared + self.point[model.slopes :, None] + model.tilt(self.log_mu))

    @cached_property
    def _log_total(self) -> Floats:
        top = self._log_odds.max(axis=0, initial=0)
        return np.asarray(top + np.log(np.exp(-top) + np.exp(self._log_odds - top).sum(axis=0)))

    @cached_property
    def probability(self) -> Floats:
        """Of being each kind of case, (G, n). Prevalent cases come last."""
        return np.asarray(np.exp(self._log_odds - self._log_total))

    def _by_parameter(self, values: Floats) -> Floats:
        """From derivatives in the log odds, (G, n), those in the parameters, (n, p + G)."""
        return np.hstack([scale_rows(values.sum(axis=0), self.model.columns.x), values.T])

    def scores(self) -> Floats:
        """Each person's term of the score (Mandal, eq. 24)."""
        return self._by_parameter(self.model.is_ - self.probability)

    def sensitivity(self) -> Floats:
        """How each person's score falls as their log μ rises."""
        prevalent = (self.model.kinds == PREVALENT)[:, None]
        return self._by_parameter(self.probability[-1] * (prevalent - self.probability))

    def objective(self) -> Objective:
        x, chance, control = self.model.columns.x, self.probability, np.exp(-self._log_total)
        mixed = (chance * control) @ x
        information = np.block(
            [
                [gram(x, chance.sum(axis=0) * control), mixed.T],
                [mixed, np.diag(chance.sum(axis=1)) - chance @ chance.T],
            ]
        )
        value = (self.model.is_ * self._log_odds).sum() - self._log_total.sum()
        residuals = self.model.is_ - chance
        gradient = np.append(residuals.sum(axis=0) @ x, residuals.sum(axis=1))
        return Objective(float(value), gradient, information)
