"""A score test under any design, whose p-values stay right far in the tail.

The score of a marker is about Σ aᵢzᵢ over members, where a is the weighted martingale residual of
the model without it, and z the marker adjusted for that model. The design's variance of the score
rests on Σ aᵢ²zᵢ². As a is skewed, that rises and falls with the score itself, and for a skewed
marker neither it nor the model's information gives a normal ratio.

So each member's residual is taken as one of two values with mean zero: aᵢ, and the bᵢ = κᵢ − aᵢ
that the other outcome would have given. κ is the typical positive residual plus the typical
negative one at that member's risk. In the variance, aᵢ² becomes −aᵢbᵢ = aᵢ² − κᵢaᵢ. This takes out
its regression on aᵢ, and since aᵢ has mean zero, leaves it consistent even if κ is wrong. The
p-value is the saddlepoint's for the sum of those two-point variables, scaled to that variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.cox.model import Covariates, CoxFit
from nestedcohort.core.cox.partial import PartialLikelihood
from nestedcohort.core.cox.subdistribution import SubdistributionSets
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.linear import inverse
from nestedcohort.core.numerics.saddlepoint import TwoPointSums, calibrated
from nestedcohort.core.scan.blocks import BlockLikelihood, columns, dot
from nestedcohort.core.variance.covariance import Covariance, LowRank, WithinCells

_MOST_LEVERAGE = 0.75
_NEGLIGIBLE = 1e-4
_BEYOND = 2.0
_MOST_EXCESS = 0.03  # The share that keeping b opposite to a may add to the variance.


@dataclass(frozen=True)
class Scores:
    """Each of m members' `influence` on B scores, their `contrast` z, and their `residual` a.

    All are (m, B), but scores at one fit share a single column of residuals.
    """

    influence: Floats
    contrast: Floats
    residual: Floats

    def combined(self, loadings: Floats) -> "Scores":
        """Linear combinations, (B, k), of scores at one fit."""
        return Scores(self.influence @ loadings, self.contrast @ loadings, self.residual)


@dataclass(frozen=True)
class ScoreTest:
    """What the tests of all markers share: the design's `covariance` between members, each
    record's `member`, and the members' `skew` κ, `least` size of b and `leverage`, all (m, 1)."""

    covariance: Covariance
    member: Ints | None
    skew: Floats
    least: Floats
    leverage: Floats

    @classmethod
    def of(cls, null: CoxFit, covariates: Covariates, covariance: Covariance) -> "ScoreTest":
        """From the fit without a marker, its records' covariates, and the covariance by record."""
        member, fitted = covariance.member, null.likelihood

        def by_member(values: Floats) -> Floats:
            return values if member is None else sum_by(member, values, len(covariance.diagonal))

        failures, risk = fitted.failures, fitted.weights * fitted.risk
        observed = fitted.weights * failures.event
        expected = fitted.weights * fitted.expected_events()
        duration, stratum = null.follow_up.duration, covariates.stratum
        relative = np.maximum(null.relative_risk(covariates)[1], 1e-100)
        strata, time = int(stratum.max()) + 1, fitted.weights * relative * duration
        rate = ratio(sum_by(stratum, observed, strata), sum_by(stratum, time, strata))
        log_risk = np.log(relative * np.where(rate > 0, rate, 1)[stratum])
        skew, least = _other_outcome(
            by_member(observed - expected),
            ratio(by_member(log_risk * duration), by_member(duration)),
        )
        # A member's share of the risk sets' means, and of the information on the covariates.
        own = risk**2 * failures.exposure(fitted.hazard / fitted.denominator)
        centred = Covariates(fitted.x, fitted.predictor, stratum)
        x = centred.minus(centred.means(expected, strata)).x
        distance = ((x @ inverse(null.information)) * x).sum(axis=1)
        leverage = ratio(by_member(own), by_member(expected)) + by_member(expected * distance)
        leverage = np.minimum(leverage, _MOST_LEVERAGE)
        between = Covariance(covariance.diagonal, covariance.terms)
        return cls(between, member, skew[:, None], least[:, None], leverage[:, None])

    def by_member(self, values: Floats) -> Floats:
        """Add up each member's records."""
        return values if self.member is None else sum_by(self.member, values, len(self.skew))

    def scores(self, null: BlockLikelihood) -> Scores:
        """Those of a block's markers, at the fit without them."""
        observed, expected = null.adjusted_parts()
        influence, failures = observed - expected, null.block.failures
        if isinstance(failures.sets, SubdistributionSets):
            weights = null.block.weights
            one = PartialLikelihood(failures, weights[:, 0], null.adjusted(), null.predictor[:, 0])
            influence += weights * failures.sets.censoring_residuals(one)
        size = self.by_member(null.block.observed + null.expected)
        contrast = self.by_member(observed + expected) * (1 / np.maximum(size, 1e-100))
        return Scores(self.by_member(influence), contrast, self.by_member(null.martingale))

    def design_variances(self, influences: Sequence[Floats]) -> list[Floats]:
        """DᵀΩD for each column of several influences.

        Cells and low ranks are quickest on pieces that stay in the cache. Any other term, such as
        the pairs of a nested case-control sample, may be costly to set up, and is applied once.
        """
        if all(isinstance(term, WithinCells | LowRank) for term in self.covariance.terms):
            return [dot(part, self.covariance.apply(part)) for part in influences]
        together = np.hstack(influences)
        variances = dot(together, self.covariance.apply(together))
        return np.split(variances, np.cumsum([part.shape[1] for part in influences[:-1]]))

    def _opposite(self, residual: Floats) -> Floats:
        """|b|."""
        return _opposite(residual, self.skew, self.least)

    def _variances(self, scores: Scores, design: Floats) -> tuple[Floats, Floats]:
        """The variances of the two-point sums, and of the scores."""
        squares, residual = scores.contrast**2, scores.residual
        spread = np.abs(residual) * self._opposite(residual)
        own, plain = dot(squares, spread), dot(squares, residual**2)
        # The design's departure from independence is added or multiplied, whichever gives more.
        variance = np.maximum(own + design - plain, own * ratio(design, plain))
        return own, variance + dot(squares, spread * (self.leverage / (1 - self.leverage)))

    def deviates(self, scores: Scores, design: Floats) -> Floats:
        """The normal deviates that have the scores' p-values, given their `design` variances."""
        own, variance = self._variances(scores, design)

        def sums(which: Ints) -> TwoPointSums:
            residual = columns(scores.residual, which)
            opposite = self._opposite(residual)
            gap = residual + np.sign(residual) * opposite
            chance = ratio(opposite, np.abs(gap)).clip(1e-12, 1 - 1e-12)
            return TwoPointSums(scores.contrast[:, which] * gap / np.sqrt(own[which]), chance)

        usable = (own > 0) & (variance > 0)
        standard = ratio(scores.influence.sum(axis=0), np.sqrt(np.abs(variance)) * usable)
        return np.where(usable, calibrated(standard, sums), np.nan)

    def joint_deviate(self, scores: Scores) -> tuple[float, int]:
        """The root of a χ² statistic for several scores at one fit, and its degrees of freedom.

        UᵀV⁻¹U is the squared standard score of the combination V⁻¹U, which is tested as any
        other. V is found along axes on which it is diagonal, so no coding of the term matters.
        """
        residual = scores.residual
        spread = np.abs(residual) * self._opposite(residual)
        values, vectors = np.linalg.eigh(scores.contrast.T @ (scores.contrast * spread))
        if not (usable := values > 1e-12 * values.max()).any():
            return np.nan, 0
        scores = scores.combined(vectors[:, usable] / np.sqrt(values[usable]))
        plain = scores.contrast * residual
        departure = self.covariance.sandwich(scores.influence) - plain.T @ plain
        scores = scores.combined(np.linalg.eigh(departure)[1])
        _, variances = self._variances(scores, *self.design_variances([scores.influence]))
        best = ratio(scores.influence.sum(axis=0), variances)
        scores = scores.combined(best[:, None] if best.any() else np.ones((len(best), 1)))
        (deviate,) = self.deviates(scores, *self.design_variances([scores.influence]))
        return abs(float(deviate)), len(best)


def _opposite(residual: Floats, skew: Floats, least: Floats) -> Floats:
    """|κ − a|, if it is on the other side of zero from a and not too near it."""
    size = np.abs(residual)
    return np.asarray(np.maximum(size - np.sign(residual) * skew, np.minimum(size, least)))


def _typical(size: Floats, log_risk: Floats) -> Floats:
    """E size²/E size at each member's risk, as a power of that risk.

    It is not carried far beyond the risks at which it is seen, as to a level without events.
    """
    weights, seen = ratio(size, size.sum()), log_risk[size >= _NEGLIGIBLE * size.max()]
    log_risk = log_risk.clip(seen.min() - _BEYOND, seen.max() + _BEYOND)
    centred = log_risk - weights @ log_risk
    power = ratio((weights * centred) @ np.log(size + (size == 0)), (weights * centred) @ centred)
    curve = np.exp(np.clip(power.clip(-1, 1) * centred, -30, 30))
    return ratio(curve * (weights @ size), weights @ curve)


def _other_outcome(residual: Floats, log_risk: Floats) -> tuple[Floats, Floats]:
    """κ, and the least size of b: half that of a typical residual of its sign.

    Holding b to that adds to the variance, most where κ is negative, as when nearly everyone has
    the event. Such a κ is drawn towards 0, where nothing is added, until the excess is slight.
    """
    positive, negative = (_typical(np.maximum(s * residual, 0), log_risk) for s in (1, -1))
    least, size = np.where(residual > 0, negative, positive) / 2, np.abs(residual)
    for share in np.linspace(1, 0, 11):
        skew = np.maximum(positive - negative, share * (positive - negative))
        excess = size @ (_opposite(residual, skew, least) - size) + residual @ skew
        if excess <= _MOST_EXCESS * (size @ size):
            break
    return skew, least
