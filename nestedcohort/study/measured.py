"""Which members count as measured."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.study.flow import Gaps

SPORADIC = 0.05
"""A variable that is missing for no more than this share of the cohort was not sampled for."""
_SPARED = 0.2  # The cases' gaps, over the number that chance would give them.
_ENOUGH = 7  # So many would be expected, that none comes by chance once in a thousand.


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

    def marker(self, among: Bools, case: Bools | None = None) -> str | None:
        """The variable, other than an outcome, that was sampled for; if any seems to have been.

        It is the one that most lack, unless its gaps are sporadic. If a design favoured the
        `case`s, one whose gaps spare them comes first, however few lack it.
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
