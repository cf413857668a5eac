"""Raking: the least change of weights, in entropy, that reproduces the cohort's totals."""

import numpy as np

from nestedcohort.core.cox.partial import PartialLikelihood
from nestedcohort.core.numerics.arrays import Floats, ratio, scale_rows
from nestedcohort.core.numerics.linear import gram, independent_columns
from nestedcohort.core.numerics.newton import Control, Objective, maximize

_MOVING = 0.02  # The variance of a term's mean within the thirds, over that within the risk sets.
_ROUNDING = 1e-10


def rake(weights: Floats, x: Floats, totals: Floats) -> Floats:
    """The factors exp(xλ) on the weights that bring the totals of `x`, (n, q), to `totals`."""
    kept = independent_columns(gram(x, weights))
    x, totals = x[:, kept], totals[kept]

    def evaluate(multipliers: Floats) -> Objective:
        raked = weights * np.exp(x @ multipliers)
        value = float(totals @ multipliers - raked.sum())
        return Objective(value, totals - raked @ x, gram(x, raked))

    solution = maximize(evaluate, np.zeros(x.shape[1]), Control(1e-13))
    return np.exp(x @ solution.point)


def event_totals(fit: PartialLikelihood) -> tuple[Floats, Floats]:
    """Sums of each member's expected events Eᵢ = ∫ rᵢ dΛ, whose totals carry a Cox fit.

    The first matrix has Eᵢ and Eᵢxᵢ. The second says when those events are expected: it has Eᵢ
    within each third of the events, and ∫ x̄(t) rᵢ dΛ for any term whose mean in the risk sets
    moves with time. The score subtracts that mean, which the thirds follow too coarsely for such a
    term as the age at entry.
    """
    events, mean = fit.events, fit.mean
    thirds = np.eye(3)[(3 * (events.cumsum() - events / 2) / events.sum()).astype(int)]
    left = mean - thirds @ ratio((thirds.T * events) @ mean, (events @ thirds)[:, None])
    moving = events @ left**2 > _MOVING * np.abs(np.diag(fit.information())) + _ROUNDING * (
        events @ mean**2
    )
    rates = scale_rows(fit.hazard, np.hstack([thirds, mean[:, moving]]))
    expected = scale_rows(fit.risk, fit.failures.exposure(rates))
    total = expected[:, :3].sum(axis=1)
    return np.column_stack([total, scale_rows(total, fit.x)]), expected


def hazard_influence(fit: PartialLikelihood) -> Floats:
    """∫ rᵢ dΛ/S⁰, by which each member's time at risk lowers the cumulative hazard, (n,).

    With delayed entry it is large for the few who make up the first risk sets.
    """
    return np.asarray(fit.risk * fit.failures.exposure(fit.hazard / fit.denominator))
