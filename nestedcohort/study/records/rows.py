"""The rows that are analysed: with a Surv(), stretches of follow-up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, rough_order
from nestedcohort.core.numerics.risksets import FollowUp, after, step_at, time_grid
from nestedcohort.designs.base import Pseudolikelihood
from nestedcohort.designs.histories import same
from nestedcohort.formula import ModelFrame, Outcome
from nestedcohort.study.roster import Roster

_BEFORE_ALL = -1.0  # An entry that leaves a record at risk even at time 0.


@dataclass(frozen=True)
class Records:
    """The rows that an estimator sees. A member may have none, one or many.

    They are roughly in order of exit, or without times in the order of the roster.

    Attributes
    ----------
    times
        Each record's follow-up, if the analysis has a Surv().
    member
        The place in the sample of each record's member.
    rows
        The row of the data that has each record's covariates.
    factor
        Each record's weight over its member's, if the two differ.
    """

    times: FollowUp | None
    member: Ints
    rows: Ints
    factor: Floats | None = None

    @classmethod
    def of(
        cls,
        roster: Roster,
        outcome: Outcome | None,
        wanted: Bools,
        covariates: ModelFrame,
        row_factor: Floats | None = None,
    ) -> "Records":
        """Make the records from those of the sample's rows that are `wanted`."""
        (rows, member), drawn_on = roster.sampled, roster.cohort.outcome
        if not wanted.all():
            rows, member = rows[wanted], member[wanted]
        factor = None if row_factor is None else row_factor[rows]
        if outcome is None:
            return cls(None, member, rows, factor)
        records = cls(outcome.follow_up.take(rows), member, rows, factor)
        if roster.members.histories is not None:
            records = records._joined(covariates)
        elif drawn_on is not None and drawn_on.reads.exit == outcome.reads.exit:
            return records
        return records.take(rough_order(records.follow_up.exit))

    @property
    def follow_up(self) -> FollowUp:
        """The times of an analysis that has a Surv()."""
        assert self.times is not None
        return self.times

    def take(self, places: Ints) -> "Records":
        factor = None if self.factor is None else self.factor[places]
        times = None if self.times is None else self.times.take(places)
        return Records(times, self.member[places], self.rows[places], factor)

    def weights(self, of_members: Floats) -> Floats:
        own = of_members[self.member]
        return own if self.factor is None else own * self.factor

    def with_events_apart(self, pseudo: Pseudolikelihood, weights: Floats) -> "Records":
        """Make each event a record of its own, which is at risk at no earlier event time.

        What comes before it, and any record without an event, stays only in the subcohort.
        """
        times, event = self.follow_up, self.follow_up.status > 0
        entry = np.full(len(event), _BEFORE_ALL) if times.entry is None else times.entry
        grid = time_grid(times.exit[event])
        cut = np.where(event, np.maximum(grid[step_at(grid, times.exit) - 1], entry), times.exit)
        before, at = (
            np.flatnonzero(pseudo.subcohort[self.member] & (cut > entry)),
            np.flatnonzero(event),
        )
        follow_up = FollowUp(
            np.append(entry[before], cut[at]),
            np.append(cut[before], times.exit[at]),
            np.append(0 * times.status[before], times.status[at]),
        )
        factor = np.append(np.ones(len(before)), (pseudo.at_event / weights)[self.member[at]])
        places = np.append(before, at)
        records = Records(follow_up, self.member[places], self.rows[places], factor)
        return records.take(rough_order(follow_up.exit))

    def _joined(self, covariates: ModelFrame) -> "Records":
        """Join a member's successive rows where nothing changes, as at a mere cut."""
        entry, exit, status = self.follow_up.entry, self.follow_up.exit, self.follow_up.status
        if entry is None:
            return self
        goes_on = (self.member[1:] == self.member[:-1]) & (status[:-1] == 0)
        goes_on &= ~after(entry[1:], exit[:-1])
        columns = [variable.values[self.rows] for variable in covariates.variables]
        for values in columns if self.factor is None else [*columns, self.factor]:
            goes_on &= same(values[1:], values[:-1])
        first, last = np.append(True, ~goes_on), np.append(~goes_on, True)
        factor = None if self.factor is None else self.factor[first]
        follow_up = FollowUp(entry[first], exit[last], status[last])
        return Records(follow_up, self.member[first], self.rows[first], factor)

    @cached_property
    def first(self) -> Ints:
        """The place of each analysed member's first record, in the records' order."""
        places = np.arange(len(self.member))
        first = np.full(int(self.member.max()) + 1, len(places))
        np.minimum.at(first, self.member, places)
        return np.flatnonzero(first[self.member] == places)
