"""Which members count as measured."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.study.flow import Gaps

SPORADIC = 0.05
"""A variable that is missing for no more than this share of the cohort was not sampled for."""
_SPARED = 0.2  # The cases' missing values, over the number that chance would give them.
_ENOUGH = 7  # So many would be expected, that none comes by chance once in a thousand.


@dataclass(frozen=True)
class Measured:
    """Who counts as measured, and why the others do not.

    Attributes
    ----------
    members
        The members who count as measured.
    has
        For each variable that decides it, the members who have that variable.
    columns
        The data's columns that only the sample is meant to have.
    untried
        Those who count as measured although nobody tried to assay them, because none of their rows
        is analysed.
    hint
        A sentence to add to any warning or error about the unmeasured.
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
        """For each variable, count the members of `among` who lack it."""
        counts = ((name, int(np.count_nonzero(among & ~own))) for name, own in self.has.items())
        return tuple((name, count) for name, count in counts if count)

    def marker(self, among: Bools, case: Bools | None = None) -> str | None:
        """Guess which variable is the marker, the one that only the sample has. None if none is.

        It is the variable that most members lack, unless only a few lack it. If the design favoured
        the cases, a variable that the cases hardly ever lack comes first, however few others lack
        it.
        """
        gaps = {name: count for name, count in self.gaps(among) if not name.startswith("Surv(")}
        many = {
            name: count
            for name, count in gaps.items()
            if count > SPORADIC * np.count_nonzero(among)
        }
        if (
            case is not None
            and gaps
            and (share := np.count_nonzero(among & case) / np.count_nonzero(among))
        ):
            of_cases = dict(self.gaps(among & case))
            sparing = {
                name: count
                for name, count in gaps.items()
                if of_cases.get(name, 0) < _SPARED * share * count
                and (len(gaps) == 1 or share * count > _ENOUGH)
            }
            most = max(gaps, key=gaps.__getitem__)
            # What is known of all who were drawn, as the batch is, spares the cases too.
            if not any(
                (among & self.has[most] & ~self.has[name]).sum() <= SPORADIC * gaps[name]
                for name in sparing
                if name != most
            ):
                many = sparing or many
        return max(many, key=many.__getitem__, default=None)
