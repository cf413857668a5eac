"""Log hazard ratios as smooth functions of time, with the design's pointwise limits."""

import numpy as np

from nestedcohort.analysis.regression.hazards import FittedRegression
from nestedcohort.core.cox.hypotheses import TIME_SCALES
from nestedcohort.core.cox.smoothing import local_coefficients, local_linear_kernel
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.inference import Estimates, Quantity, infer

_POINTS = 41
Smooth = tuple[Floats, list[Estimates]]
"""A grid on the transformed time scale, and each fitted coefficient's estimates along it."""


def smooth_in_time(fitted: FittedRegression, transform: str, level: float) -> Smooth:
    """The local linear smooth of the scaled Schoenfeld residuals."""
    fit, likelihood = fitted.fit, fitted.fit.likelihood
    time = likelihood.failures.sets.time[likelihood.failures.step]
    timing = TIME_SCALES[transform](time, fit.follow_up, likelihood.weights)
    grid, parts = np.linspace(timing.min(), timing.max(), _POINTS), []
    for point in grid:
        kernel = local_linear_kernel(timing, likelihood.events, point)
        values, influence = local_coefficients(fit, kernel)
        each = [Quantity(*pair, np.empty(0)) for pair in zip(values, influence.T, strict=True)]
        found = infer(each, fitted.sample.covariance, "linear", level)
        parts.append(found.without_limits(fit.unsettled))
    joined, count = Estimates.joined(parts), len(fit.coef)
    return grid, [joined.take(np.arange(_POINTS) * count + column) for column in range(count)]
