"""The stretches of follow-up that are analysed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.analysis.roster import Roster
from nestedcohort.core.arrays import Bools, Ints, rough_order
from nestedcohort.core.risksets import FollowUp, after
from nestedcohort.designs.histories import same
from nestedcohort.formula import ModelFrame


@dataclass(frozen=True)
class Records:
    """Each record's follow-up, its `member` of the sample, and the data row of its covariates.

    They are roughly in order of exit. A member has none, one or many.
    """

    follow_up: FollowUp
    member: Ints
    rows: Ints

    @classmethod
    def of(cls, roster: Roster, wanted: Bools, covariates: ModelFrame) -> "Records":
        """The `wanted` rows of the sampled members."""
        rows, member = roster.sampled
        if not (own := wanted[rows]).all():
            rows, member = rows[own], member[own]
        records = cls(roster.members.by_row.follow_up.take(rows), member, rows)
        if roster.members.histories is None:
            return records
        records = records._joined(covariates)
        return records.take(rough_order(records.follow_up.exit))

    def take(self, places: Ints) -> "Records":
        return Records(self.follow_up.take(places), self.member[places], self.rows[places])

    def _joined(self, covariates: ModelFrame) -> "Records":
        """Join a member's successive rows where nothing changes, as at a mere cut."""
        entry, exit, status = self.follow_up.entry, self.follow_up.exit, self.follow_up.status
        if entry is None:
            return self
        goes_on = (self.member[1:] == self.member[:-1]) & (status[:-1] == 0)
        goes_on &= ~after(entry[1:], exit[:-1])
        for variable in covariates.variables:
            values = variable.values[self.rows]
            goes_on &= same(values[1:], values[:-1])
        first, last = np.append(True, ~goes_on), np.append(~goes_on, True)
        follow_up = FollowUp(entry[first], exit[last], status[last])
        return Records(follow_up, self.member[first], self.rows[first])

    @cached_property
    def first(self) -> Ints:
        """The place of each analysed member's first record, in the records' order."""
        places = np.arange(len(self.member))
        first = np.full(int(self.member.max()) + 1, len(places))
        np.minimum.at(first, self.member, places)
        return np.flatnonzero(first[self.member] == places)
