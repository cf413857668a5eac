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

    A design that is `raked_to_events` fits a dozen totals or more that the user never chose, so its
    leverage is allowed for in any sample. Those totals are a Cox model's own scores, so a member's
    two leverages measure much the same pull, and only the greater counts.
    """

    between_members: Phases
    member: Ints
    cluster: Ints | None
    small: bool
    design_leverage: Floats | float
    raked_to_events: bool
    leverage: Callable[[], Floats] | None = None

    @cached_property
    def phases(self) -> Phases:
        """The covariance, for influence that has a row for each record."""
        phases, member = self.between_members, self.member
        members = np.arange(size := len(phases.cohort.diagonal))
        if self.cluster is not None:
            phases = phases.clustered(self.cluster)
        own = np.ones(size)
        if self.small:
            unit = members if self.cluster is None else np.unique_inverse(self.cluster)[1]
            leverage = np.zeros(len(member)) if self.leverage is None else self.leverage()
            own = inflation(sum_by(unit[member], leverage, size)[unit])
            phases = phases.map(lambda part: replace(part.scaled(own), unit=unit))
        if self.small or self.raked_to_events:
            designs = inflation(np.broadcast_to(self.design_leverage, size))
            more = np.maximum(designs / own, 1) if self.raked_to_events else designs
            phases = phases.map_later(lambda part: part.scaled(more))
        return phases if np.array_equal(member, members) else phases.by_record(member)
