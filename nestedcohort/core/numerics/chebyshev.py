"""Chebyshev interpolation on [−1, 1], by which a few nodes stand in for many members or times."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from nestedcohort.core.numerics.arrays import Floats


def nodes(count: int) -> Floats:
    """Chebyshev's points of the first kind, which avoid the ends."""
    return np.asarray(chebpts1(count))


def terms(places: Floats, count: int) -> Floats:
    """The first `count` Chebyshev polynomials at some places: (n, count)."""
    return np.asarray(chebvander(places, count - 1))


def to_series(points: Floats) -> Floats:
    """The matrix that turns a function's values at G `points` into its series: (G, G)."""
    return np.asarray(np.linalg.inv(terms(points, len(points))))


def carry(places: Floats, count: int) -> Floats:
    """The matrix that carries a function's values from the `nodes` to some places: (n, count)."""
    return terms(places, count) @ to_series(nodes(count))


def degree_for(accuracy: float, half_width: float) -> int:
    """The degree that reaches an accuracy on an interval of u = log(1 + hazard).

    Any exp(−r·hazard) is bounded within π/2 of the real axis of u, so the rate is known.
    """
    return int(np.ceil(-np.log(accuracy) / np.arcsinh(1.3 / half_width)))
