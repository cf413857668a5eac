"""Raking: the least change of weights, in entropy, that reproduces the cohort's totals."""

import numpy as np

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.linear import gram, independent_columns
from nestedcohort.core.numerics.newton import Control, Objective, maximize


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
