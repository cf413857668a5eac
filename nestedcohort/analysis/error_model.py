"""The covariance of a study's estimates, with or without the correction for small samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, sum_by
from nestedcohort.core.variance.phases import Phases
from nestedcohort.core.variance.small_sample import inflation


@dataclass(frozen=True)
class ErrorModel:
    """A design's covariance between members, and what corrects it if the sample is `small`.

    Each record has a `member`, and each member any `cluster`. The members have a leverage in the
    design's own regressions, and the records one in the estimator, which waits for use.
    """

    between_members: Phases
    member: Ints
    cluster: Ints | None
    small: bool
    design_leverage: Floats | float
    leverage: Callable[[], Floats] | None = None

    @cached_property
    def phases(self) -> Phases:
        """The covariance, for influence that has a row for each record."""
        phases, member, size = (
            self.between_members,
            self.member,
            len(self.between_members.cohort.diagonal),
        )
        if self.cluster is not None:
            phases = phases.clustered(self.cluster)
        if self.small:
            unit = (
                np.arange(size)
                if self.cluster is None
                else np.unique(self.cluster, return_inverse=True)[1]
            )
            leverage = np.zeros(len(member)) if self.leverage is None else self.leverage()
            own = inflation(sum_by(unit[member], leverage, size)[unit])
            designs = inflation(np.broadcast_to(self.design_leverage, size))
            phases = phases.map_later(lambda part: part.scaled(designs))
            phases = phases.map(lambda part: replace(part.scaled(own), unit=unit))
        return phases if np.array_equal(member, np.arange(size)) else phases.by_record(member)
