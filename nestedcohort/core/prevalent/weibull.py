"""The likelihoods with a Weibull baseline hazard, maximized in all their parameters at once.

The joint likelihood is the cases' survival likelihood (Mandal, eq. 8) times that of the three
groups. Cut back to the day of sampling, it is the likelihood of the backward times alone (eq. 6).

The log cumulative hazard is linear in its parameters: zγ + c + shape·log(t/unit).
"""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, scale_rows
from nestedcohort.core.numerics.linear import gram, inverse
from nestedcohort.core.numerics.newton import Objective, maximize
from nestedcohort.core.prevalent.acceleration import definite
from nestedcohort.core.prevalent.kernel import Kernel
from nestedcohort.core.prevalent.odds import STOPPING, Odds, OddsModel
from nestedcohort.core.prevalent.people import (
    PREVALENT,
    CaseControl,
    Columns,
    Parameters,
    PrevalentFit,
    Survival,
)


@dataclass(frozen=True)
class WeibullModel:
    """Its parameters are those of the `odds`, then γ, c and the shape."""

    study: CaseControl
    odds: OddsModel
    columns: Columns
    unit: float

    @classmethod
    def of(cls, study: CaseControl) -> "WeibullModel":
        exit = study.follow_up.exit
        columns = Columns.of(study.hazard, exit > 0)
        return cls(study, OddsModel.of(study), columns, float(exit[exit > 0].mean()))

    def split(self, point: Floats) -> tuple[Floats, Floats, float]:
        """The parameters of the odds, each person's zγ + c, and the shape."""
        size = self.odds.slopes + len(self.odds.kinds)
        return point[:size], self.columns.predictor(point[size:-2]) + point[-2], float(point[-1])

    def cumhaz(self, times: Floats, shape: float) -> Floats:
        return np.exp(np.minimum(shape * np.log(times / self.unit), 150))

    def start(self) -> Floats:
        """Exponential survival, alike for everyone, and the odds that go with it."""
        odds = self.odds.fit(np.zeros(len(self.study.group))).point
        hazard = np.append(np.zeros(self.columns.x.shape[1]), [0, 1])
        follow_up, (times, mass) = self.study.follow_up, self.study.backward.quadrature
        if deaths := follow_up.status.sum():
            hazard[-2] = np.log(self.unit * deaths / follow_up.duration.sum(initial=self.unit))
        odds[-1] -= np.log(mass @ np.exp(-np.exp(hazard[-2]) * times / self.unit))
        return np.append(odds, hazard)

    def objective(self, point: Floats) -> Objective:
        theta, predictor, shape = self.split(point)
        z = np.column_stack([self.columns.x, np.ones(len(predictor))])
        if not (shape > 0 and np.isfinite(predictor).all()):
            return Objective(-np.inf, point, np.eye(len(point)))

        # The moments of log(t/unit) that make up the first two derivatives of μ.
        times, mass = self.study.backward.quadrature
        cumhaz, powers = self.cumhaz(times, shape), np.vander(np.log(times / self.unit), 3, True)
        kernel = Kernel.of(predictor, cumhaz)
        mu = kernel.over_times(mass)
        first, second = (
            scale_rows(kernel.risk**k / mu, kernel.over_times(scale_rows(mass * cumhaz**k, powers)))
            for k in (1, 2)
        )
        slope = -np.column_stack([scale_rows(first[:, 0], z), first[:, 1]])

        odds = Odds(self.odds, theta, np.log(mu))
        groups, chance = odds.objective(), odds.probability[-1]
        bend = scale_rows(chance, second - first)
        edge = bend[:, 1:2].T @ z
        selection = np.block([[gram(z, bend[:, 0]), edge.T], [edge, bend[:, 2].sum()]])
        selection -= gram(slope, chance**2)
        mixed, survival = odds.sensitivity().T @ slope, self._survival(z, predictor, shape)
        return Objective(
            groups.value + survival.value - odds.log_mu[self.study.group == PREVALENT].sum(),
            np.append(groups.gradient, survival.gradient - chance @ slope),
            np.block([[groups.information, mixed], [mixed.T, survival.information + selection]]),
        )

    def _survival(self, z: Floats, predictor: Floats, shape: float) -> Objective:
        """Σ δ log hazard − cumulative hazard, over those who have a time."""
        rows = self.study.follow_up.exit > 0
        follow_up = self.study.follow_up.take(rows)
        log_time, died = np.log(follow_up.exit / self.unit), follow_up.status.astype(float)
        terms, log_cumhaz = np.column_stack([z[rows], log_time]), predictor[rows] + shape * log_time
        cumhaz = np.exp(log_cumhaz)
        gradient, information = (died - cumhaz) @ terms, gram(terms, cumhaz)
        gradient[-1] += died.sum() / shape
        information[-1, -1] += died.sum() / shape**2
        value = died @ (log_cumhaz + np.log(shape / follow_up.exit)) - cumhaz.sum()
        return Objective(float(value), gradient, information)

    def baseline(self, hazard: Floats) -> tuple[Floats, Floats]:
        """From γ, c and the shape: the shape and scale at z = 0, and their derivatives."""
        columns, shape = self.columns, hazard[-1]
        level = (hazard[-2] - columns.mean @ hazard[:-2] - columns.mean_offset) / shape
        scale = self.unit * np.exp(np.minimum(-level, 200))
        by_scale = np.append(columns.mean, [-1, level]) * scale / shape
        return np.array([shape, scale]), np.array([np.eye(len(hazard))[-1], by_scale])


def fit_weibull(study: CaseControl) -> PrevalentFit:
    """Maximize the joint likelihood. The covariance is the inverse of the information."""
    model = WeibullModel.of(study)

    def uphill(point: Floats) -> Objective:
        at = model.objective(point)
        return Objective(at.value, at.gradient, definite(at.information))

    solution = maximize(uphill, model.start(), STOPPING)
    point, step, information = (
        solution.point,
        solution.objective.step,
        solution.objective.information,
    )
    theta, predictor, shape = model.split(point)
    size, own = len(theta), slice(len(theta), -2)
    unsettled = model.columns.unsettled(step[own], np.diag(information)[own])
    # An infinite coefficient takes c with it. If c or the shape runs off alone, there is no fit.
    adrift = (np.abs(step[-2:]) > 0.1) | (np.diag(information)[-2:] < 1e-9)
    converged = solution.converged and bool(unsettled.any() or not adrift.any())

    (intercepts, by_odds), (baseline, by_hazard) = (
        model.odds.intercepts(theta),
        model.baseline(point[size:]),
    )
    rows = np.eye(len(point))
    jacobian = np.vstack(
        [rows[: model.odds.slopes], rows[own], by_odds @ rows[:size], by_hazard @ rows[size:]]
    )
    times, mass = study.backward.quadrature
    return PrevalentFit(
        model.odds.coefficients(solution),
        Parameters(point[own], model.columns.kept, unsettled, converged),
        np.append(intercepts, baseline),
        Survival(times, model.cumhaz(times, shape), predictor, mass),
        jacobian @ model.odds.fixed_sizes(inverse(information)) @ jacobian.T,
    )
