"""Ratios of weighted totals: a mean, a proportion and a rate are each one."""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Quotients:
    """k ratios R = Σwy/Σwt over m `rows`, with `numerators` y, (k, m), and `denominators` t, (m,).

    For a mean or a proportion, t is 1. The weights are those of all n rows.
    """

    rows: Ints
    numerators: Floats | Bools
    denominators: Floats | float = 1.0

    def totals(self, weights: Floats) -> tuple[Floats, float]:
        own = weights[self.rows]
        return self.numerators @ own, float((own * self.denominators).sum())

    def values(self, weights: Floats) -> Floats:
        """NaN where there is nothing to divide by."""
        above, below = self.totals(weights)
        return above / (below or np.nan)

    def influence(self, weights: Floats, row: int) -> Floats:
        """w(y − Rt)/Σwt on one of the ratios, (n,); 0 outside the rows."""
        own, y, influence = weights[self.rows], self.numerators[row], np.zeros(len(weights))
        if below := float((own * self.denominators).sum()):
            influence[self.rows] = own / below * (y - y @ own / below * self.denominators)
        return influence
