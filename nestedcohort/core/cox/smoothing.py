"""A smooth of the scaled Schoenfeld residuals, as a weighted score, and its influence."""

import numpy as np

from nestedcohort.core.cox.hypotheses import time_trend
from nestedcohort.core.cox.model import CoxFit
from nestedcohort.core.numerics.arrays import Floats

_BANDWIDTH = 0.2  # The standard deviation of the Gaussian kernel, as a share of the axis.


def local_linear_kernel(timing: Floats, weights: Floats, point: float) -> Floats:
    """The k for which Σ w k y is the local linear fit of any y on `timing`, at a `point`."""
    distance = (timing - point) / np.ptp(timing)
    near = np.exp(-((distance / _BANDWIDTH) ** 2) / 2)
    mass = weights * near
    centre = np.average(distance, weights=mass)
    centred = distance - centre
    return np.asarray(near * (1 / mass.sum() - centre * centred / (mass @ centred**2)))


def local_coefficients(fit: CoxFit, kernel: Floats) -> tuple[Floats, Floats]:
    """β̂ + D I⁻¹ U(k), (p,), and its influence, (n, p), with k and D I⁻¹ taken as fixed.

    D is the weight of the events, and U(k) the score for x·k(t). With a `kernel` k at each factor
    of the likelihood, this is Σ w k r over the scaled Schoenfeld residuals r.
    """
    scaling = fit.likelihood.events.sum() * fit.inverse_information
    score, influence = time_trend(fit, kernel)
    return fit.coef + score @ scaling, fit.influence + influence @ scaling
