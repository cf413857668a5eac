"""The weighted partial likelihood, with Breslow's or Efron's treatment of ties."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, scale_rows, sum_by
from nestedcohort.core.numerics.linear import gram
from nestedcohort.core.numerics.newton import Objective
from nestedcohort.core.numerics.risksets import RiskSets


@dataclass(frozen=True)
class Failures:
    """The L factors of a partial likelihood, each with its own risk set.

    Breslow has one for each event time. Efron has one for each of d tied events, the l-th
    of which lacks a `fraction` l/d of the tied members. Each has its `share` of the events there.
    """

    sets: RiskSets
    event: Bools
    step: Ints
    fraction: Floats
    share: Floats

    @classmethod
    def of(cls, sets: RiskSets, event: Bools, efron: bool) -> "Failures":
        tied = np.bincount(sets.last[event], minlength=len(sets.time))
        factors = tied if efron else np.minimum(tied, 1)
        step = np.repeat(np.arange(len(tied)), factors)
        rank = np.arange(len(step)) - (factors.cumsum() - factors)[step]
        return cls(sets, event, step, rank / factors[step], 1 / factors[step])

    @cached_property
    def _thinned(self) -> bool:
        return bool(self.fraction.any())

    def by_step(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Sum the factors' (weighted) values at each step: (L, ...) to (K, ...)."""
        return sum_by(self.step, values, len(self.sets.time), weights)

    def total(self, values: Floats, weights: Floats) -> Floats:
        """Sum members' weighted values over each factor's risk set: (n, ...) to (L, ...)."""
        totals = self.sets.total(values, weights).take(self.step, axis=0)
        if self._thinned:
            failing = self.sets.at_exit(values, weights * self.event)
            totals -= scale_rows(self.fraction, failing[self.step])
        return totals

    def exposure(self, rates: Floats) -> Floats:
        """The transpose of `total`: (L, ...) to (n, ...)."""
        exposed = self.sets.exposure(self.by_step(rates))
        if self._thinned:
            exposed -= self.at_event(rates, self.fraction)
        return exposed

    def at_event(self, values: Floats, weights: Floats) -> Floats:
        """Sum the factors' weighted values at each member's own event; 0 for the others."""
        # Step 0 is an origin, which has no factors.
        return self.by_step(values, weights).take(self.sets.last * self.event, axis=0)


@dataclass(frozen=True)
class PartialLikelihood:
    """The partial likelihood of covariates `x`, (n, p), at one linear predictor (Mark, eq. 22)."""

    failures: Failures
    weights: Floats
    x: Floats
    predictor: Floats

    def at(self, x: Floats, predictor: Floats) -> "PartialLikelihood":
        """The same members with other covariates. Their events need not be added up again."""
        other = PartialLikelihood(self.failures, self.weights, x, predictor)
        vars(other)["events"] = self.events
        return other

    @cached_property
    def risk(self) -> Floats:
        return np.exp(self.predictor)

    @cached_property
    def events(self) -> Floats:
        """The weight of each factor's events, (L,)."""
        failures = self.failures
        return failures.sets.at_exit(self.weights * failures.event)[failures.step] * failures.share

    @cached_property
    def denominator(self) -> Floats:
        """S⁰, (L,)."""
        return self.failures.total(self.risk, self.weights)

    @cached_property
    def mean(self) -> Floats:
        """S¹/S⁰, (L, p)."""
        totals = self.failures.total(self.x, self.weights * self.risk)
        return scale_rows(1 / self.denominator, totals)

    @cached_property
    def hazard(self) -> Floats:
        """The increments of the baseline hazard (Mark, eq. 24), (L,)."""
        return self.events / self.denominator

    @cached_property
    def _exposure(self) -> Floats:
        return self.failures.exposure(self.hazard)

    def expected_events(self, timing: Floats | float = 1.0) -> Floats:
        """Each member's cumulative hazard over their own follow-up, weighted by `timing`, (n,)."""
        if np.ndim(timing):
            return self.risk * self.failures.exposure(self.hazard * timing)
        return self.risk * self._exposure * timing

    def score(self, timing: Floats) -> Floats:
        """The score of the time-varying covariates x·g(t), `timing` being g at each factor."""
        failing = self.weights * self.failures.at_event(timing, self.failures.share)
        return failing @ self.x - (self.events * timing) @ self.mean

    def information(self, timing: Floats | float = 1.0) -> Floats:
        """Σ g(t) dN̂(t) Var(x | at risk at t)."""
        expected = self.weights * self.expected_events(timing)
        return gram(self.x, expected) - gram(self.mean, self.events * timing)

    def objective(self) -> Objective:
        failing = self.weights * self.failures.event
        value = failing @ self.predictor - self.events @ np.log(self.denominator)
        gradient = failing @ self.x - self.events @ self.mean
        return Objective(float(value), gradient, self.information())

    def residuals(self, timing: Floats | float = 1.0) -> Floats:
        """∂score/∂wᵢ = ∫ g(t) (xᵢ − S¹/S⁰) dMᵢ, (n, p) (Mark, eq. 10)."""
        failures = self.failures
        share, hazard = failures.share * timing, self.hazard * timing
        observed = failures.at_event(np.ones(len(share)), share)
        residuals = scale_rows(observed - self.expected_events(timing), self.x)
        residuals -= failures.at_event(self.mean, share)
        expected = failures.exposure(scale_rows(hazard, self.mean))
        expected *= self.risk[:, None]
        residuals += expected
        return residuals
