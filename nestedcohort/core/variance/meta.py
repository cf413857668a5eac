"""Inverse-variance meta-analysis of K quantities at once, each estimated in some of S studies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints

_GRID = np.append(0, np.geomspace(1e-8, 1, 60))  # Shares of the largest τ² that there could be.
_HALVINGS = 50


@dataclass(frozen=True)
class Studies:
    """Estimates y and their variances v, (K, S). A study that lacks one has y = 0 and v = ∞."""

    y: Floats
    v: Floats

    @cached_property
    def count(self) -> Ints:
        return np.asarray(np.isfinite(self.v).sum(axis=1))

    def weights(self, tau2: Floats) -> Floats:
        """w = 1/(v + τ²)."""
        return 1 / (self.v + tau2[:, None])

    def mean(self, w: Floats) -> Floats:
        return np.asarray((w * self.y).sum(axis=1) / w.sum(axis=1))

    def squares(self, w: Floats) -> Floats:
        """w(y − ȳ)², (K, S)."""
        return w * (self.y - self.mean(w)[:, None]) ** 2

    @cached_property
    def q(self) -> Floats:
        """Cochran's Q."""
        return np.asarray(self.squares(1 / self.v).sum(axis=1))

    @cached_property
    def typical_variance(self) -> Floats:
        """Higgins and Thompson's s² = (k − 1)/(Σw − Σw²/Σw), with w = 1/v."""
        return (self.count - 1) / _trace(1 / self.v)

    def by_moments(self) -> Floats:
        """DerSimonian and Laird's τ² = s²(Q/(k − 1) − 1), or 0."""
        return np.maximum(self.typical_variance * (self.q / (self.count - 1) - 1), 0)

    def by_restricted_likelihood(self) -> Floats:
        """The τ² that maximizes it. It can have two peaks, so a grid finds the higher first."""
        known = np.isfinite(self.v)
        spread = np.where(known, self.y - self.mean(1.0 * known)[:, None], 0)
        most = 2 * (spread**2).sum(axis=1) + np.where(known, self.v, 0).max(axis=1)
        best = np.argmax([self._log_likelihood(share * most) for share in _GRID], axis=0)
        low, high = (_GRID[np.clip(best + step, 0, len(_GRID) - 1)] * most for step in (-1, 1))
        for _ in range(_HALVINGS):
            w = self.weights(middle := (low + high) / 2)
            rising = (w * self.squares(w)).sum(axis=1) > _trace(w)
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return np.asarray(low)

    def _log_likelihood(self, tau2: Floats) -> Floats:
        """Twice the restricted one: Σ log w − log Σw − Σw(y − ȳ)²."""
        w = self.weights(tau2)
        logs = np.log(np.where(w > 0, w, 1)).sum(axis=1)
        return np.asarray(logs - np.log(w.sum(axis=1)) - self.squares(w).sum(axis=1))


def _trace(w: Floats) -> Floats:
    """Σw − Σw²/Σw."""
    return np.asarray(w.sum(axis=1) - (w**2).sum(axis=1) / w.sum(axis=1))
