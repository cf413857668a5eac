"""Resampling a cohort: from an estimator to one bootstrap replicate of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.errors import DesignError
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.study.records.rows import Records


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
    """Draws bootstrap resamples of a cohort, and weighs each afresh.

    Attributes
    ----------
    size
        The number of the cohort's members who are in the data.
    absent
        The numbers of unsampled members whom the data lack.
    cluster
        Each member's cluster, if whole clusters are to be drawn.
    rows, records
        The sampled members' places in the cohort, and their records.
    refit
        Gives their weights in a resample, as in `Weighting`.
    """

    size: int
    absent: Floats
    cluster: Ints | None
    rows: Ints
    records: Records
    refit: Callable[[Floats], Floats]

    @property
    def member(self) -> Ints:
        """The place in the sample of each record's member."""
        return self.records.member

    def replicate(self, estimator: Estimator) -> Replicate:
        """One bootstrap replicate of an estimator."""
        return partial(self._estimate, estimator)

    def _estimate(self, estimator: Estimator, rng: np.random.Generator) -> Floats:
        units = self.size if self.cluster is None else int(self.cluster.max()) + 1
        counts, draws = np.append(self.absent, units), units
        if len(self.absent) and self.cluster is None:  # The absent cannot go with their clusters.
            counts = rng.multinomial(int(counts.sum()), counts / counts.sum()).astype(float)
            draws = int(counts[-1])
        copies = np.bincount(rng.integers(units, size=draws), minlength=units)
        copies = copies if self.cluster is None else copies[self.cluster]
        drawn = np.repeat(np.arange(len(self.member)), copies[self.rows[self.member]])
        if not len(drawn):
            raise DesignError("nobody was sampled")
        weights = self.refit(np.append(copies, counts[:-1]))
        return estimator(Resample(copies, weights, drawn, self.records.weights(weights)[drawn]))
