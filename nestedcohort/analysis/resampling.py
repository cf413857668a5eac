"""Resampling a cohort: from an estimator to one bootstrap replicate of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedcohort.analysis.bootstrap import Replicate
from nestedcohort.core.arrays import Floats, Ints
from nestedcohort.errors import DesignError


@dataclass(frozen=True)
class Resample:
    """A cohort that holds each member a number of times, `copies`.

    The `drawn` records are repeated likewise, and have these `weights`.
    """

    copies: Ints
    drawn: Ints
    weights: Floats


Estimator = Callable[[Resample], Floats]
"""From a resample, every estimate of an analysis."""


@dataclass(frozen=True)
class Resampler:
    """Resamples a cohort of `size` members, and weights the sampled `rows` that it draws."""

    size: int
    rows: Ints
    refit: Callable[[Floats], Floats]

    def replicate(self, estimator: Estimator) -> Replicate:
        """One bootstrap replicate of an estimator."""
        return partial(self._estimate, estimator)

    def _estimate(self, estimator: Estimator, rng: np.random.Generator) -> Floats:
        copies = np.bincount(rng.integers(self.size, size=self.size), minlength=self.size)
        drawn = np.repeat(np.arange(len(self.rows)), copies[self.rows])
        if not len(drawn):
            raise DesignError("nobody was sampled")
        return estimator(Resample(copies, drawn, self.refit(copies.astype(float))[drawn]))
