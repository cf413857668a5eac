"""Sums over the survival of n people at K times, without the n × K matrix.

S = exp(−Λ·exp(η)) is a smooth function of the linear predictor η. So it is computed at a few
Chebyshev nodes in each panel of η that anyone occupies, and interpolated to about 1e-11.
"""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics import chebyshev
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.linear import gram

_NODES = chebyshev.nodes(20)
_TO_NODES = chebyshev.to_series(_NODES)
_WIDEST = 60.0
"""A linear predictor beyond this belongs to an infinite coefficient, and is cut short."""


@dataclass(frozen=True)
class Kernel:
    """Sᵢₖ = exp(−riskᵢ Λₖ), as `interpolation`, (n, M), times `survival` at the nodes, (M, K)."""

    risk: Floats
    interpolation: Floats
    survival: Floats

    @classmethod
    def of(cls, predictor: Floats, cumhaz: Floats) -> "Kernel":
        predictor, size = predictor.clip(-_WIDEST, _WIDEST), len(_NODES)
        centres, panel = np.unique(2 * np.rint(predictor / 2), return_inverse=True)
        weights = chebyshev.terms(predictor - centres[panel], size) @ _TO_NODES
        interpolation = np.zeros((len(panel), len(centres), size))
        interpolation[np.arange(len(panel)), panel] = weights
        exponent = np.outer(-np.exp(centres[:, None] + _NODES), cumhaz)
        # Arithmetic on numbers that have nearly underflowed is very slow.
        survival = np.exp(exponent, out=np.zeros_like(exponent), where=exponent > -100)
        return cls(np.exp(predictor), interpolation.reshape(len(panel), -1), survival)

    def over_times(self, values: Floats) -> Floats:
        """Σₖ Sᵢₖ values[k]: (K, ...) to (n, ...)."""
        return np.asarray(self.interpolation @ (self.survival @ values))

    def over_people(self, values: Floats) -> Floats:
        """Σᵢ Sᵢₖ values[i]: (n, ...) to (K, ...)."""
        return np.asarray(self.survival.T @ (self.interpolation.T @ values))

    def node_gram(self, weights: Floats) -> Floats:
        """The W, (M, M), for which Σᵢ weightsᵢ Sᵢ Sᵢᵀ = survivalᵀ W survival."""
        return gram(self.interpolation, weights)
