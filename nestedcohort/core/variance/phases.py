"""A design's covariance, divided by its sources."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.variance.covariance import Covariance, OnResiduals, WithinCells


@dataclass(frozen=True)
class Phases:
    """Ω by source.

    A whole cohort of independent members would have `cohort`, and pairs of members in the same
    `clusters` add to that. `sampling` is what drawing a sample adds, and `assays` what failing to
    measure some of the drawn does, if the design allows for it.
    """

    cohort: Covariance
    clusters: Covariance
    sampling: Covariance
    assays: Covariance | None = None

    @classmethod
    def split(cls, total: Covariance, weights: Floats) -> "Phases":
        """The usual split, in which phase one is Σ DᵢDᵢᵀ/wᵢ."""
        sampling = Covariance(total.diagonal - 1 / weights, total.terms)
        return cls(Covariance(1 / weights), Covariance(np.zeros(len(weights))), sampling)

    @cached_property
    def total(self) -> Covariance:
        return self.phase_one + self.later

    @property
    def phase_one(self) -> Covariance:
        """What would remain if everyone were measured."""
        return self.cohort + self.clusters

    @property
    def later(self) -> Covariance:
        """All that measuring only some adds."""
        return self.sampling if self.assays is None else self.sampling + self.assays

    def map(self, change: Callable[[Covariance], Covariance]) -> "Phases":
        """Change each part alike."""
        first = self.map_later(change)
        return replace(first, cohort=change(self.cohort), clusters=change(self.clusters))

    def map_later(self, change: Callable[[Covariance], Covariance]) -> "Phases":
        """Change the parts after phase one."""
        assays = self.assays and change(self.assays)
        return replace(self, sampling=change(self.sampling), assays=assays)

    def clustered(self, cluster: Ints) -> "Phases":
        """Add Σ DᵢDⱼᵀ over the pairs of different members who share a `cluster`."""
        within = WithinCells(cluster, np.ones(int(cluster.max()) + 1))
        return replace(self, clusters=Covariance(-np.ones(len(cluster)), (within,)))

    def by_record(self, member: Ints) -> "Phases":
        """The same for influence that has a row for each record, whose `member` is given."""
        return self.map(lambda part: replace(part, member=member))

    def adjusted(self, weights: Floats, totals: Floats, slopes: Floats) -> "Phases":
        """The phases of a regression estimator with these `weights`.

        The later phases then act on the residuals of the influence, as `OnResiduals` has them.
        """

        def on_residuals(part: Covariance) -> Covariance:
            return Covariance(np.zeros(len(weights)), (OnResiduals(part, totals, slopes),))

        return replace(self.map_later(on_residuals), cohort=Covariance(1 / weights))
