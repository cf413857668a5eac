"""The power of a Wald test, and the least effect and the least size that have enough."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from nestedcohort.core.numerics.arrays import Floats

# The log hazard ratios between which a standard error is interpolated. The last is a ratio of 20.
_KNOTS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0)


def wald_power(coef: float, std_error: Floats | float, level: float) -> Floats:
    """The chance that a two-sided interval at some `level` leaves out 0."""
    z, critical = abs(coef) / np.asarray(std_error), special.ndtri((1 + level) / 2)
    return np.asarray(special.ndtr(z - critical) + special.ndtr(-z - critical))


def detectable(
    std_error: Callable[[float], float], coef: float, level: float, power: float
) -> float:
    """The coefficient nearest to 0, on the side of `coef`, that has some `power`; NaN if none has.

    The `std_error` depends on the coefficient. It is found at `coef` and at a few fixed knots,
    which a caller can so keep for other designs, and its log is interpolated between them.
    """
    sign, knots, errors = np.sign(coef), [], []
    for knot in sorted({*_KNOTS, abs(coef)}):
        knots.append(knot)
        errors.append(np.log(std_error(sign * knot)))
        if wald_power(knot, np.exp(errors[-1]), level) >= power:
            break
    else:
        return np.nan

    def surplus(size: float) -> float:
        return float(wald_power(size, np.exp(np.interp(size, knots, errors)), level)) - power

    return float(sign * optimize.brentq(surplus, knots[-2], knots[-1])) if knots[1:] else 0.0
