"""Finding the rows of a binomial regression whose fitted probability tends to 0 or 1."""

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, ratio, scale_rows
from nestedcohort.core.numerics.linear import gram

_EXTREME = 5.0


def separated(x: Floats, fraction: Floats, log_odds: Floats) -> Bools:
    """Some of the separated rows, if there are any, given each row's sampled `fraction`.

    Rows are separated if a direction moves them towards their outcomes and no row away from its
    own. A converged fit has taken them to extreme `log_odds` already, so such a direction must
    leave the other rows in place. A small linear programme then decides.

    `x` must come from `full_rank`, so that rounding stays far below the thresholds.
    """
    side = (fraction == 1) * 1.0 - (fraction == 0)
    extreme, found = side * log_odds > _EXTREME, np.zeros(len(x), dtype=bool)
    if not extreme.any():
        return found
    anchoring, directions = np.linalg.eigh(gram(x, (1.0 - extreme) / len(x)))
    rows = np.flatnonzero(extreme)
    moves = scale_rows(side[rows], x[rows] @ directions[:, anchoring < 1e-12])
    moves[np.linalg.norm(moves, axis=1) <= 1e-7 * np.linalg.norm(x[rows], axis=1)] = 0
    if not moves.any():
        return found

    from scipy.optimize import linprog

    moves = ratio(moves, np.abs(moves).max(axis=1, keepdims=True))
    distinct = np.unique(moves.round(9), axis=0)
    best = linprog(-distinct.sum(axis=0), -distinct, np.zeros(len(distinct)), bounds=(-1, 1))
    if best.x is not None:
        found[rows] = moves @ best.x > 1e-6
    return found
