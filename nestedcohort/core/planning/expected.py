"""The Cox fit that is expected of the whole cohort, if the marker has a given effect."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedcohort.core.cox.model import CoxFit
from nestedcohort.core.cox.partial import Failures, PartialLikelihood
from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.core.numerics.linear import independent_columns, inverse
from nestedcohort.core.numerics.newton import Control, maximize
from nestedcohort.core.planning.marker import MarkerDistribution

_TOLERANCE = 1e-4  # A mean change, between two rounds, in the log of the cases' hazards.
_MOST_ROUNDS = 1000


@dataclass(frozen=True)
class ExpectedInfluence:
    """The `moments` E[U] to E[U⁴], (4, n), of each member's dfbeta U for the marker.

    `variance` is (I⁻¹)ββ, that of the marker's coefficient if everyone were measured.
    """

    moments: Floats
    variance: float


@dataclass(frozen=True)
class ExpectedFit:
    """A cohort whose `marker` has the log hazard ratio `coef`.

    `chances`, (K, n), is the marker's posterior, given each member's outcome. The predictor of
    the `confounders` holds their own part of the relative risk, and log E[exp(βx)] as an offset.
    """

    marker: MarkerDistribution
    coef: float
    chances: Floats
    confounders: PartialLikelihood

    @classmethod
    def of(cls, without: CoxFit, marker: MarkerDistribution, coef: float) -> "ExpectedFit":
        """Alternate the posterior with a Newton step for the confounders, as in EM.

        It starts from the fit `without` the marker, whose hazards are already about right.
        """
        likelihood, point = without.likelihood, without.coef
        failures, ratios = likelihood.failures, np.exp(coef * marker.nodes)
        fixed = likelihood.predictor - likelihood.x @ point + coef * marker.centre
        mean_ratio = ratios @ np.exp(marker.log_chance)
        hazard = likelihood.expected_events() / mean_ratio
        for _ in range(_MOST_ROUNDS):
            chances = marker.posterior(coef, failures.event, hazard)
            mean_ratio = ratios @ chances
            likelihood, point = _improved(likelihood, point, fixed + np.log(mean_ratio))
            before, hazard = hazard, likelihood.expected_events() / mean_ratio
            if np.abs(np.log(hazard[failures.event] / before[failures.event])).mean() < _TOLERANCE:
                break
        return cls(marker, coef, chances, likelihood)

    def without(self, absent: Bools) -> "ExpectedFit":
        """The same fit, if some non-cases are in no risk set."""
        predictor = np.where(absent, -np.inf, self.confounders.predictor)
        return replace(self, confounders=replace(self.confounders, predictor=predictor))

    @cached_property
    def ratios(self) -> Floats:
        """exp(β × node), (K,)."""
        return np.exp(self.coef * self.marker.nodes)

    @cached_property
    def central_risk(self) -> Floats:
        """Each member's relative risk with a marker at their centre."""
        return np.asarray(self.confounders.risk / (self.ratios @ self.chances))

    @cached_property
    def _tilted(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each member's marker, weighted by exp(βx)."""
        powers = self.marker.nodes ** np.arange(3)[:, None]
        total, first, second = (powers * self.ratios) @ self.chances
        return self.marker.centre + first / total, second / total - (first / total) ** 2

    @cached_property
    def likelihood(self) -> PartialLikelihood:
        """With the marker's weighted mean as a first column, its risk sums are the expected."""
        return replace(self.confounders, x=np.column_stack([self._tilted[0], self.confounders.x]))

    def inverse_row(self, failures: Failures | None = None) -> Floats:
        """The marker's row of I⁻¹, in the model's own risk sets or in those of other `failures`.

        It is zero if they hold no information on the marker.
        """
        own = self.likelihood if failures is None else replace(self.likelihood, failures=failures)
        information = own.information()
        # A member's unknown marker adds its variance, less the part that moves the set's own mean.
        weight = own.failures.exposure(own.hazard)
        weight -= own.risk * own.failures.exposure(own.hazard / own.denominator)
        information[0, 0] += (own.risk * weight) @ self._tilted[1]
        size = np.diag(information) + own.events @ own.mean**2
        size[0] += own.events.sum() * self._tilted[1].mean()
        kept, row = independent_columns(information, size), np.zeros(len(information))
        if kept[0]:
            row[kept] = inverse(information[np.ix_(kept, kept)])[0]
        return row

    def combined(self, row: Floats) -> Floats:
        """A combination of the marker, at each member's centre, and the confounders."""
        return np.asarray(row[0] * self.marker.centre + self.confounders.x @ row[1:])

    def influence(self) -> ExpectedInfluence:
        """The moments of U = ∫ (u − ū(t)) dM, where u combines the covariates by I⁻¹'s row."""
        row, own = self.inverse_row(), self.likelihood
        failures, at_centre, mean = own.failures, self.combined(row), own.mean @ row
        observed = failures.event * at_centre - failures.at_event(mean, failures.share)
        hazard = self.central_risk * failures.exposure(own.hazard)
        expected = hazard * at_centre - self.central_risk * failures.exposure(own.hazard * mean)
        moments, nodes = np.zeros((4, len(hazard))), row[0] * self.marker.nodes
        for node, risk, chance in zip(nodes, self.ratios, self.chances, strict=True):
            dfbeta = observed + node * failures.event - risk * (expected + node * hazard)
            term = chance.copy()
            for moment in moments:
                term *= dfbeta
                moment += term
        return ExpectedInfluence(moments, float(row[0]) or np.inf)


def _improved(
    likelihood: PartialLikelihood, point: Floats, offset: Floats
) -> tuple[PartialLikelihood, Floats]:
    """The likelihood with a new offset, and its coefficients, one Newton step from `point`."""

    def at(coef: Floats) -> PartialLikelihood:
        return replace(likelihood, predictor=likelihood.x @ coef + offset)

    point = maximize(lambda coef: at(coef).objective(), point, Control(max_iter=1)).point
    return at(point), point
