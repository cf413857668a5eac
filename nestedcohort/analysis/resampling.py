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

    Its sampled members have `member_weights`. The `drawn` records are repeated as their members
    are, and have `weights`.
    """

    copies: Ints
    member_weights: Floats
    drawn: Ints
    weights: Floats


Estimator = Callable[[Resample], Floats]
"""From a resample, every estimate of an analysis."""


@dataclass(frozen=True)
class Resampler:
    """Resamples a cohort of `size` members, whole if they have a `cluster`.

    The sample is some `rows` of the cohort, and each record has a `member` of the sample.
    """

    size: int
    cluster: Ints | None
    rows: Ints
    member: Ints
    refit: Callable[[Floats], Floats]

    def replicate(self, estimator: Estimator) -> Replicate:
        """One bootstrap replicate of an estimator."""
        return partial(self._estimate, estimator)

    def _estimate(self, estimator: Estimator, rng: np.random.Generator) -> Floats:
        units = self.size if self.cluster is None else int(self.cluster.max()) + 1
        copies = np.bincount(rng.integers(units, size=units), minlength=units)
        copies = copies if self.cluster is None else copies[self.cluster]
        drawn = np.repeat(np.arange(len(self.member)), copies[self.rows[self.member]])
        if not len(drawn):
            raise DesignError("nobody was sampled")
        weights = self.refit(copies.astype(float))
        return estimator(Resample(copies, weights, drawn, weights[self.member[drawn]]))
