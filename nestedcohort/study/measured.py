"""Which members count as measured."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.study.flow import Gaps

SPORADIC = 0.05
"""A variable that is missing for no more than this share of the cohort was not sampled for."""


@dataclass(frozen=True)
class Measured:
    """The `members` who count as measured, and for each variable that decides it, who `has` it.

    `columns` are the data's columns that only the sample is meant to have. The `untried` count as
    measured although nobody tried to assay them, as nothing of theirs is analysed. `hint` is
    added to any complaint about the unmeasured.
    """

    members: Bools
    has: Mapping[str, Bools]
    columns: tuple[str, ...] = ()
    untried: Bools | None = None
    hint: str = ""

    @classmethod
    def having(cls, has: Mapping[str, Bools], columns: tuple[str, ...] = ()) -> "Measured":
        """Those who have every variable."""
        return cls(np.asarray(np.logical_and.reduce(list(has.values()))), has, columns)

    def gaps(self, among: Bools) -> Gaps:
        """Count the members `among` some who lack each variable."""
        counts = ((name, int(np.count_nonzero(among & ~own))) for name, own in self.has.items())
        return tuple((name, count) for name, count in counts if count)

    def marker(self, among: Bools) -> str | None:
        """The variable, other than an outcome, that most lack; unless its gaps are sporadic."""
        gaps = {name: count for name, count in self.gaps(among) if not name.startswith("Surv(")}
        if max(gaps.values(), default=0) <= SPORADIC * np.count_nonzero(among):
            return None
        return max(gaps, key=gaps.__getitem__)
