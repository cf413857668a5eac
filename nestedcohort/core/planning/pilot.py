"""A marker's regression on known variables over the whole cohort, from those measured so far.

A pilot is usually rich in cases. So the marker is first regressed on the variables, the event
indicator and the cumulative hazard: given those, the pilot is like the cohort. The predictions
for all members are then regressed on the variables alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Bools, Floats, ratio
from nestedcohort.core.numerics.linear import gram, inverse
from nestedcohort.core.numerics.newton import Control, Objective, maximize
from nestedcohort.core.sampling.binomial import logit

# Weak normal priors keep the slopes finite, as for a level in which the pilot has nobody exposed.
_PRIOR_SD = 2.5  # Of the change in the marker, or its log odds, over a variable's usual range.
_OUTCOME_PRIOR_SD = 1.0
_FLAT = 1e-6


@dataclass(frozen=True)
class PilotFit:
    """The `slopes`, or log odds ratios, and the marker's `mean` and `sd` over the cohort.

    A normal marker's slopes are in units of its SD. The measured have `residuals` from the first
    regression, with `variances`.
    """

    slopes: Floats
    mean: float
    sd: float
    residuals: Floats
    variances: Floats

    @classmethod
    def of(
        cls, marker: Floats, binary: bool, x: Floats, event: Bools, hazard: Floats, coef: float
    ) -> "PilotFit":
        """The `marker` is NaN where it was not measured, and `x` is (n, p).

        To first order, a marker with the log hazard ratio `coef` has the slope `coef` on the
        event, and −`coef` on the hazard. Those are the priors' centres, on which a pilot without
        cases, or without non-cases, falls back.
        """
        measured = ~np.isnan(marker)
        spans = usual_ranges(x)
        known = np.column_stack([np.ones(len(x)), ratio(x - x.mean(axis=0), spans)])
        full = np.column_stack([known, event, hazard])
        precision = np.array([_FLAT, *[_PRIOR_SD**-2] * x.shape[1], *[_OUTCOME_PRIOR_SD**-2] * 2])
        prior = np.append(np.zeros(known.shape[1]), [coef, -coef])
        own, values = full[measured], marker[measured]
        flat = np.full(known.shape[1], _FLAT)

        if binary:
            chance = special.expit(full @ _logistic(own, values, prior, precision))
            slopes = ratio(_logistic(known, chance, 0 * flat, flat)[1:], spans)
            mean, fitted = float(chance.mean()), chance[measured]
            sd = float(np.sqrt(mean * (1 - mean)))
            return cls(slopes, mean, sd, values - fitted, fitted * (1 - fitted))

        centre, unit = values.mean(), values.std()
        values = (values - centre) / unit
        solver = inverse(own.T @ own + np.diag(precision))
        fitted = full @ (prior + solver @ own.T @ (values - own @ prior))
        residuals = values - fitted[measured]
        variance = residuals @ residuals / (len(own) - np.trace(solver @ own.T @ own))
        sd = np.sqrt(variance + fitted.var())
        slopes = ratio((inverse(known.T @ known + np.diag(flat)) @ known.T @ fitted)[1:], spans)
        mean = centre + unit * fitted.mean()
        return cls(slopes / sd, mean, unit * sd, residuals, np.full(len(own), variance))


def usual_ranges(x: Floats) -> Floats:
    """Each column's range, or four SDs if that is less."""
    return np.asarray(np.minimum(np.ptp(x, axis=0), 4 * x.std(axis=0)))


def _logistic(x: Floats, y: Floats, prior: Floats, precision: Floats) -> Floats:
    """The posterior mode of a logistic regression. The outcomes `y` may be chances."""

    def evaluate(coef: Floats) -> Objective:
        (yes, no), pull = logit(x @ coef), precision * (coef - prior)
        return Objective(
            float(y @ yes.log + (1 - y) @ no.log - pull @ (coef - prior) / 2),
            (y * yes.slope + (1 - y) * no.slope) @ x - pull,
            gram(x, yes.curvature) + np.diag(precision),
        )

    return maximize(evaluate, np.zeros(len(prior)), Control()).point
