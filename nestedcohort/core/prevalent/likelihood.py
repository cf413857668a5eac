"""The cases' survival likelihood, with a baseline hazard that may jump at any observed time.

    log L = Σ δᵢ log(λ(Yᵢ) rᵢ) − Σ rᵢ Λ(Yᵢ) − Σ_prevalent log μᵢ        (Mandal, eq. 8)

Here rᵢ = exp(zᵢγ), and μᵢ = Σₖ massₖ exp(−rᵢΛₖ) over the steps k of the baseline.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Bools, Floats, scale_rows
from nestedcohort.core.numerics.linear import gram
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets, time_grid
from nestedcohort.core.prevalent.kernel import Kernel
from nestedcohort.core.prevalent.people import Backward


def from_here_on(values: Floats) -> Floats:
    """Running totals from the last row back to each row."""
    return values[::-1].cumsum(axis=0)[::-1]


@dataclass(frozen=True)
class Cases:
    """n cases on K steps, with the `deaths` at each step and the backward `mass` up to the next."""

    covariates: Covariates
    died: Floats
    prevalent: Bools
    sets: RiskSets
    deaths: Floats
    mass: Floats

    @classmethod
    def of(
        cls, covariates: Covariates, follow_up: FollowUp, prevalent: Bools, backward: Backward
    ) -> "Cases":
        # It is μ that allows for truncation here, so everyone is at risk from diagnosis.
        grid, died = time_grid(follow_up.exit), follow_up.status.astype(float)
        sets = RiskSets.on(grid, FollowUp(None, follow_up.exit, follow_up.status))
        return cls(covariates, died, prevalent, sets, sets.at_exit(died), backward.masses(grid))


@dataclass(frozen=True)
class Curvature:
    """The negative Hessian in γ and the cumulative hazards Λₖ, but for the terms in log λ.

    Its blocks are `coef`, (q, q); `mixed`, (K, q); and diag(`diagonal`) − `basis` `core` `basis`ᵀ,
    with a basis of (K, M).
    """

    coef: Floats
    mixed: Floats
    diagonal: Floats
    basis: Floats
    core: Floats


@dataclass(frozen=True)
class Likelihood:
    """The likelihood at log hazard ratios `coef`, (q,), and baseline `jumps`, (K,)."""

    cases: Cases
    coef: Floats
    jumps: Floats

    @cached_property
    def cumhaz(self) -> Floats:
        return self.jumps.cumsum()

    @cached_property
    def predictor(self) -> Floats:
        return np.asarray(self.cases.covariates.x @ self.coef + self.cases.covariates.offset)

    @cached_property
    def risk(self) -> Floats:
        return np.exp(self.predictor)

    @cached_property
    def expected(self) -> Floats:
        """rᵢ Λ(Yᵢ)."""
        return np.asarray(self.risk * self.cumhaz[self.cases.sets.last])

    @cached_property
    def at_risk(self) -> Floats:
        """Σ rᵢ over the cases who reach each step."""
        return self.cases.sets.total(self.risk)

    @cached_property
    def kernel(self) -> Kernel:
        """The survival of the prevalent cases."""
        return Kernel.of(self.predictor[self.cases.prevalent], self.cumhaz)

    @cached_property
    def moments(self) -> tuple[Floats, Floats, Floats]:
        """Each prevalent case's μ, and the mean and variance of rΛ at their backward time."""
        mass, cumhaz, risk = self.cases.mass, self.cumhaz, self.kernel.risk
        powers = np.column_stack([mass, mass * cumhaz, mass * cumhaz**2])
        mu, first, second = self.kernel.over_times(powers).T
        mean = risk * first / mu
        return mu, mean, risk**2 * second / mu - mean**2

    @cached_property
    def selected(self) -> Floats:
        """Σ rᵢ Sᵢₖ/μᵢ over the prevalent cases, (K,)."""
        return self.kernel.over_people(self.kernel.risk / self.moments[0])

    @cached_property
    def value(self) -> float:
        cases, fatal = self.cases, self.cases.deaths > 0
        deaths = cases.deaths[fatal] @ np.log(self.jumps[fatal]) + cases.died @ self.predictor
        return float(deaths - self.expected.sum() - np.log(self.moments[0]).sum())

    def gradient(self) -> tuple[Floats, Floats]:
        """In γ, and in the jumps."""
        cases = self.cases
        residuals = cases.died - self.expected
        residuals[cases.prevalent] += self.moments[1]
        slope = from_here_on(cases.mass * self.selected) - self.at_risk
        fatal = cases.deaths > 0
        slope[fatal] += cases.deaths[fatal] / self.jumps[fatal]
        return residuals @ cases.covariates.x, slope

    def curvature(self) -> Curvature:
        cases, kernel, (mu, mean, variance) = self.cases, self.kernel, self.moments
        z, own = cases.covariates.x, cases.covariates.x[cases.prevalent]
        once, twice = kernel.risk / mu, kernel.risk**2 / mu
        selection = kernel.over_people(scale_rows(once * (1 + mean), own))
        selection -= scale_rows(self.cumhaz, kernel.over_people(scale_rows(twice, own)))
        return Curvature(
            coef=gram(z, self.expected) + gram(own, variance - mean),
            mixed=cases.sets.at_exit(z, self.risk) - scale_rows(cases.mass, selection),
            diagonal=cases.mass * kernel.over_people(twice),
            basis=scale_rows(cases.mass, kernel.survival.T),
            core=kernel.node_gram(once**2),
        )
