"""The binomial regression of being sampled, fitted on distinct covariate patterns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, scale_rows
from nestedcohort.core.numerics.linear import full_rank, gram, inverse
from nestedcohort.core.numerics.newton import Control, Objective, Solution, maximize
from nestedcohort.core.sampling.separation import separated
from nestedcohort.core.variance.covariance import Covariance, CovarianceTerm, LowRank, WithinCells


@dataclass(frozen=True)
class Tail:
    """The log-probability of one outcome, its slope in η, and its negative curvature."""

    log: Floats
    slope: Floats
    curvature: Floats


Link = Callable[[Floats], tuple[Tail, Tail]]
"""From the linear predictor η, the tails of being sampled and of being missed."""


def logit(eta: Floats) -> tuple[Tail, Tail]:
    eta = np.clip(eta, -700, 700)
    odds = np.exp(eta)
    missed = 1 / (1 + odds)
    sampled = odds * missed
    log_missed = -np.log1p(odds)
    curvature = sampled * missed
    return Tail(eta + log_missed, missed, curvature), Tail(log_missed, -sampled, curvature)


def probit(eta: Floats) -> tuple[Tail, Tail]:
    def tail(sign: int) -> Tail:
        log = special.log_ndtr(sign * eta)
        mills = np.exp(-(eta**2) / 2 - log) / np.sqrt(2 * np.pi)
        return Tail(log, sign * mills, mills * (mills + sign * eta))

    return tail(1), tail(-1)


def cloglog(eta: Floats) -> tuple[Tail, Tail]:
    rate = np.exp(np.clip(eta, -700, 6))
    slope = rate / np.expm1(rate)
    sampled = Tail(np.log(-np.expm1(-rate)), slope, slope * (slope + rate - 1))
    return sampled, Tail(-rate, -rate, rate)


LINKS = {"logit": logit, "probit": probit, "cloglog": cloglog}
_CHUNK = 16384


@dataclass(frozen=True)
class BinomialFit:
    """The fitted `probability` of P patterns, exactly 0 or 1 where the model separates them.

    `scores`, (P, q), times sampled − probability, gives a member's score. It is zero for the
    separated patterns, and None if the model is saturated, with a parameter for each pattern.
    """

    members: Floats
    sampled: Floats
    probability: Floats
    scores: Floats | None
    converged: bool = True

    @classmethod
    def saturated(cls, members: Floats, sampled: Floats) -> "BinomialFit":
        return cls(members, sampled, ratio(sampled, members), None)

    def covariance(self, pattern: Ints) -> Covariance:
        """I − S(SᵀS)⁻¹Sᵀ at the sampled members, whose patterns are given (Mark, eq. 28 and 31)."""
        missed, ones = 1 - self.probability, np.ones(len(pattern))
        if self.scores is None:
            return Covariance(ones, (WithinCells(pattern, -ratio(missed, self.sampled)),))
        scores = scale_rows(missed[pattern], self.scores[pattern])
        return Covariance(ones, (LowRank(scores, -scores @ self._inverse_gram),))

    def projection(self, pattern: Ints) -> CovarianceTerm:
        """−S I⁻¹Sᵀ at the sampled members, where I is the information of a logistic fit."""
        if self.scores is None:
            return self.covariance(pattern).terms[0]
        missed = 1 - self.probability
        scores = scale_rows(missed[pattern], self.scores[pattern])
        return LowRank(
            scores, -scores @ inverse(gram(self.scores, self.members * self.probability * missed))
        )

    def leverage(self, pattern: Ints) -> Floats:
        """The share of each sampled member's phase two that the projection fits to themself."""
        if self.scores is None:
            return 1 / self.sampled[pattern]
        scores = self.scores[pattern]
        return np.asarray(
            (1 - self.probability[pattern]) * ((scores @ self._inverse_gram) * scores).sum(axis=1)
        )

    @cached_property
    def _inverse_gram(self) -> Floats:
        """(SᵀS)⁻¹."""
        assert self.scores is not None
        missed = self.members - self.sampled
        return inverse(
            gram(
                self.scores,
                self.sampled * (1 - self.probability) ** 2 + missed * self.probability**2,
            )
        )


@dataclass(frozen=True)
class BinomialModel:
    """A regression on P patterns: their model matrix `x`, (P, q), and `offset`.

    An infinite offset marks a pattern that is known to be taken whole, or never.
    """

    x: Floats
    offset: Floats
    link: Link = logit
    control: Control | None = None

    def fit(self, members: Floats, sampled: Floats) -> BinomialFit:
        """Find the separated patterns, which no link or tolerance affects, then fit the rest."""
        fraction = ratio(sampled, members)
        free = (members > 0) & np.isfinite(self.offset)
        while True:
            rows = slice(None) if free.all() else free
            x = full_rank(self.x[rows])
            if x.shape[1] == len(x):
                return BinomialFit.saturated(members, sampled)
            data = x, self.offset[rows], sampled[rows], (members - sampled)[rows]
            solution = _solve(*data, logit, Control(max_iter=200))
            apart = separated(x, fraction[rows], x @ solution.point + self.offset[rows])
            if not apart.any():
                break
            free[np.flatnonzero(free)[apart]] = False

        if self.link is not logit or self.control is not None:
            solution = _solve(*data, self.link, self.control or Control())
        predictor = x @ solution.point + self.offset[rows]
        probability, slope = fraction, np.zeros(len(members))
        probability[rows], slope[rows] = _fitted(self.link, predictor)
        if free.all():
            scores = x if self.link is logit else scale_rows(slope, x)
        else:
            scores = scale_rows(slope, x.T.take(free.cumsum() - 1, axis=1).T)
        return BinomialFit(members, sampled, probability, scores, solution.converged)


def _fitted(link: Link, predictor: Floats) -> tuple[Floats, Floats]:
    """The probabilities, and the factor on x that turns a residual into a score."""
    if link is logit:
        return np.asarray(special.expit(predictor), dtype=float), np.ones(len(predictor))
    yes, no = link(predictor)
    return np.exp(yes.log), yes.slope - no.slope


def _solve(
    x: Floats, offset: Floats, sampled: Floats, missed: Floats, link: Link, control: Control
) -> Solution:
    def evaluate(coef: Floats) -> Objective:
        value, gradient, information = 0.0, np.zeros(len(coef)), np.zeros((len(coef), len(coef)))
        for start in range(0, len(x), _CHUNK):
            rows = slice(start, start + _CHUNK)
            yes, no = link(x[rows] @ coef + offset[rows])
            value += float(sampled[rows] @ yes.log + missed[rows] @ no.log)
            gradient += (sampled[rows] * yes.slope + missed[rows] * no.slope) @ x[rows]
            information += gram(
                x[rows], sampled[rows] * yes.curvature + missed[rows] * no.curvature
            )
        return Objective(value, gradient, information)

    start = np.zeros(x.shape[1])
    if x.size and (x[:, 0] == 1).all():
        # Near the overall fraction, and where every link still has a slope.
        odds = (sampled.sum() + 0.5) / (missed.sum() + 0.5)
        start[0] = np.clip(np.log(odds), -3, 1) - offset.mean()
    return maximize(evaluate, start, control)
