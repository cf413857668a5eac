"""The weighted Cox and Fine-Gray regressions."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from nestedcohort.core.cox.partial import Failures, PartialLikelihood
from nestedcohort.core.cox.subdistribution import SubdistributionSets
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio, scale_rows, sum_by
from nestedcohort.core.numerics.linear import independent_columns, inverse, obeys, relations
from nestedcohort.core.numerics.newton import (
    Control,
    Objective,
    flat_directions,
    maximize,
    unsettled,
)
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets

_CENTRING_NOISE = 1e-12  # The share of a column's squared mean that centring may leave behind.


@dataclass(frozen=True)
class Covariates:
    """Rows of a model matrix `x`, (n, p), with their offsets and strata."""

    x: Floats
    offset: Floats
    stratum: Ints

    @classmethod
    def plain(cls, x: Floats) -> "Covariates":
        """No offset and one stratum."""
        return cls(x, np.zeros(len(x)), np.zeros(len(x), dtype=int))

    def take(self, rows: Ints | Bools | slice) -> "Covariates":
        return Covariates(self.x[rows], self.offset[rows], self.stratum[rows])

    def means(self, weights: Floats, strata: int) -> "Covariates":
        """The weighted means in each stratum."""
        share = ratio(weights, sum_by(self.stratum, weights, strata)[self.stratum])
        x, offset = (sum_by(self.stratum, part, strata, share) for part in (self.x, self.offset))
        return Covariates(x, offset, np.arange(strata))

    def minus(self, means: "Covariates") -> "Covariates":
        """Centre each row at the means of its stratum."""
        rows = self.stratum if len(means.x) > 1 else 0
        x = self.x - means.x.take(rows, axis=0)
        return Covariates(x, self.offset - means.offset[rows], self.stratum)


@dataclass(frozen=True)
class CoxModel:
    """A regression to be fitted. With a `cause` it is Fine and Gray's, for that cause."""

    follow_up: FollowUp
    covariates: Covariates
    strata: int = 1
    efron: bool = False
    cause: int | None = None
    control: Control = field(default_factory=Control)

    def take(self, rows: Ints) -> "CoxModel":
        return replace(
            self, follow_up=self.follow_up.take(rows), covariates=self.covariates.take(rows)
        )

    def failures(self, weights: Floats) -> Failures:
        status = self.follow_up.status
        if self.cause is None:
            sets = RiskSets.at_events(self.follow_up, self.covariates.stratum, self.strata)
            return Failures.of(sets, status > 0, self.efron)
        sets = SubdistributionSets.of(self.follow_up, weights, self.cause)
        return Failures.of(sets, status == self.cause, self.efron)

    def fit(self, weights: Floats) -> "CoxFit":
        """Maximize the partial likelihood from β = 0, leaving out aliased columns."""
        failures = self.failures(weights)
        informative = failures.exposure(failures.share) > 0
        means = self.covariates.means(weights * informative, self.strata)
        centred = self.covariates.minus(means)
        x, offset = np.ascontiguousarray(centred.x), centred.offset
        # Those who are in no risk set count for nothing, and must not overflow.
        x[~informative], offset[~informative] = 0, 0

        start = PartialLikelihood(failures, weights, x, offset)
        null = start.objective()
        kept = _identified(start, null.information, means)
        information = null.information[np.ix_(kept, kept)]
        x = x if kept.all() else np.ascontiguousarray(x[:, kept])

        @lru_cache(maxsize=1)  # The fit keeps the sums of the solver's last point.
        def likelihood(*coef: float) -> PartialLikelihood:
            return start.at(x, x @ np.array(coef) + offset)

        solution = maximize(
            lambda coef: likelihood(*coef).objective(),
            np.zeros(x.shape[1]),
            self.control,
            Objective(null.value, null.gradient[kept], information),
        )
        spread = np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))
        return CoxFit(
            follow_up=self.follow_up,
            likelihood=likelihood(*solution.point),
            coef=solution.point,
            information=solution.objective.information,
            converged=solution.converged,
            unsettled=unsettled(solution.objective, information, spread, self.control),
            kept=kept,
            means=means,
            relations=relations(null.information, kept),
            spread=spread,
            null_information=information,
        )


def _identified(start: PartialLikelihood, information: Floats, means: Covariates) -> Bools:
    """The columns that are not aliased, judged beside their size before any centring.

    A column that varies only between risk sets has an information that is rounding noise.
    """
    size = np.diag(information) + start.events @ start.mean**2
    size += _CENTRING_NOISE * start.events.sum() * (means.x**2).max(axis=0)
    return independent_columns(information, size)


@dataclass(frozen=True)
class CoxFit:
    """A fitted regression. All but `kept`, `means` and `relations` omit the aliased columns.

    `unsettled` marks the coefficients that were still moving when the fit stopped. Each column
    of `relations` is a combination of the covariates that is constant among the fitted rows.
    """

    follow_up: FollowUp
    likelihood: PartialLikelihood
    coef: Floats
    information: Floats
    converged: bool
    unsettled: Bools
    kept: Bools
    means: Covariates
    relations: Floats
    spread: Floats
    null_information: Floats

    @cached_property
    def inverse_information(self) -> Floats:
        return inverse(self.information)

    @cached_property
    def influence(self) -> Floats:
        """The weighted dfbeta residuals, (n, p) (Mark, eq. 23)."""
        likelihood = self.likelihood
        residuals = likelihood.residuals()
        if isinstance(sets := likelihood.failures.sets, SubdistributionSets):
            residuals += sets.censoring_residuals(likelihood)
        return scale_rows(likelihood.weights, residuals @ self.inverse_information)

    def relative_risk(self, rows: Covariates) -> tuple[Floats, Floats]:
        """New rows' covariates and exp(xβ), both centred as in the fit."""
        centred = rows.minus(self.means)
        x = centred.x if self.kept.all() else centred.x[:, self.kept]
        return x, np.exp(np.minimum(x @ self.coef + centred.offset, 300))

    def runs_away(self, rows: Covariates) -> Bools:
        """Which rows' risks have no finite estimate on the log scale, and so no standard error.

        Their stratum has no events, or they lie apart from its events along a direction in which
        the coefficients run off to infinity, as a level without events does.
        """
        failures = self.likelihood.failures
        if len(self.means.x) == 1 and not self.unsettled.any():
            return np.zeros(len(rows.stratum), dtype=bool)
        of_events = failures.sets.stratum[failures.sets.last[failures.event]]
        lost: Bools = (np.bincount(of_events, minlength=len(self.means.x)) == 0)[rows.stratum]
        if self.unsettled.any():
            directions = flat_directions(self.information, self.null_information)
            along = self.relative_risk(rows)[0] @ directions
            events = self.likelihood.x[failures.event] @ directions
            reach = np.ptp(self.likelihood.x @ directions, axis=0)
            for stratum in np.intersect1d(rows.stratum, of_events):
                own, usual = (
                    rows.stratum == stratum,
                    np.median(events[of_events == stratum], axis=0),
                )
                lost[own] = (np.abs(along[own] - usual) > 1e-3 * reach).any(axis=1)
        return lost

    def estimable(self, rows: Covariates) -> bool:
        """Whether the rows' risks are the same whatever the aliased coefficients are."""
        return bool(self.kept.all() or self.predicts(rows).all())

    def predicts(self, rows: Covariates) -> Bools:
        """The same for each row."""
        return self.determines(rows.minus(self.means).x)

    def determines(self, differences: Floats) -> Bools:
        """Which differences of covariates have a hazard ratio free of the aliased coefficients."""
        if self.kept.all():
            return np.ones(len(differences), dtype=bool)
        size = np.abs(self.means.x).max(axis=0)
        size[self.kept] += self.spread
        return obeys(differences, self.relations, size)
