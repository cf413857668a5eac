"""The covariance of a study's estimates, with or without the correction for small samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, scale_rows, sum_by
from nestedcohort.core.variance.covariance import Stacked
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

    def corrected(self) -> "ErrorModel":
        """As with ``small_sample=True``."""
        return self if self.small else replace(self, small=True)

    @property
    def _plain(self) -> Phases:
        phases = self.between_members
        return phases if self.cluster is None else phases.clustered(self.cluster)

    @property
    def _size(self) -> int:
        return len(self.between_members.cohort.diagonal)

    @cached_property
    def _unit(self) -> Ints | None:
        """Each member's independent unit, if variances have degrees of freedom."""
        if not self.small:
            return None
        return np.arange(self._size) if self.cluster is None else np.unique_inverse(self.cluster)[1]

    @cached_property
    def _inflation(self) -> tuple[Floats, Floats]:
        """The factor on each member's influence, and the further one in the later phases."""
        own = more = np.ones(self._size)
        if (unit := self._unit) is not None and self.leverage is not None:
            own = inflation(sum_by(unit[self.member], self.leverage(), self._size)[unit])
        if self.small or self.raked_to_events:
            designs = inflation(np.broadcast_to(self.design_leverage, self._size))
            more = np.maximum(designs / own, 1) if self.raked_to_events else designs
        return own, more

    @cached_property
    def phases(self) -> Phases:
        """The covariance, for influence that has a row for each record."""
        phases, member = self._plain, self.member
        if self.small:
            phases = phases.map(lambda x: replace(x.scaled(self._inflation[0]), unit=self._unit))
        if self.small or self.raked_to_events:
            phases = phases.map_later(lambda part: part.scaled(self._inflation[1]))
        return phases if np.array_equal(member, np.arange(self._size)) else phases.by_record(member)

    def stacked(self, influence: Floats, order: Ints) -> tuple[Floats, Stacked]:
        """The records' influence, inflated, for an operator that all analyses of a sample share.

        Its members are put in the `order` of the analysis whose operator is to be used.
        """
        x, (own, more), plain = (
            sum_by(self.member, influence, self._size),
            self._inflation,
            self._plain,
        )
        pieces = [
            (scale_rows(factor, piece)[order], part)
            for factor, phase in ((own, plain.phase_one), (own * more, plain.later))
            for piece, part in phase.pieces(x)
        ]
        stacked, parts = zip(*pieces, strict=True)
        return np.vstack(stacked), Stacked(parts, self._unit)
