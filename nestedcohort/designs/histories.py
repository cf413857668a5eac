"""The rows of each member, in order of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestedcohort.core.numerics.arrays import Bools, Ints, grouped, order_within
from nestedcohort.core.numerics.risksets import FollowUp, after

_SEAM = 0.02  # A gap between two rows that is no real one, as a share of their span.


@dataclass(frozen=True)
class Histories:
    """Each row's `member`, numbered from 0, and the rows in `order` of member and then time.

    Those of member i are `order[bounds[i]:bounds[i + 1]]`.
    """

    member: Ints
    order: Ints
    bounds: Ints

    @classmethod
    def of(cls, member: Ints, follow_up: FollowUp | None) -> "Histories":
        """Without follow-up, a member's rows keep their order in the data."""
        if follow_up is None:
            return cls(member, *grouped(member, int(member.max()) + 1))
        # Twice the midpoint still orders rows whose entries a landmark has made equal.
        time = follow_up.exit if follow_up.entry is None else follow_up.entry + follow_up.exit
        step = np.diff(member)
        if ((step > 0) | ((step == 0) & (time[1:] >= time[:-1]))).all():
            return cls(member, np.arange(len(member)), np.append(0, np.bincount(member).cumsum()))
        return cls(member, *order_within(member, time))

    @cached_property
    def first(self) -> Ints:
        """Each member's first row."""
        return self.order[self.bounds[:-1]]

    @cached_property
    def last(self) -> Ints:
        """Each member's last row."""
        return self.order[self.bounds[1:] - 1]

    def first_or_last(self, wanted: Bools) -> Ints:
        """Each member's first row among the `wanted`, or else their last row."""
        rows, found = self.last.copy(), self.among(wanted)
        found = found[np.diff(self.member[found], prepend=-1) > 0]
        rows[self.member[found]] = found
        return rows

    def among(self, wanted: Bools | None) -> Ints:
        """The `wanted` rows, by default all, in order."""
        return self.order if wanted is None or wanted.all() else self.order[wanted[self.order]]

    def neighbours(self, wanted: Bools | None) -> tuple[Ints, Bools]:
        """The `wanted` rows in order, and whether each after the first continues a history."""
        rows = self.among(wanted)
        if rows is self.order:
            starts = np.zeros(len(rows) + 1, dtype=bool)
            starts[self.bounds] = True
            return rows, ~starts[1:-1]
        member = self.member[rows]
        return rows, member[1:] == member[:-1]

    def changing(self, values: NDArray[Any], wanted: Bools | None = None) -> Ints:
        """The rows on which `values` differ from those of the member's previous `wanted` row."""
        rows, continued = self.neighbours(wanted)
        values = values[rows]
        return rows[1:][continued & ~same(values[1:], values[:-1])]

    def overlapping(self, follow_up: FollowUp, wanted: Bools) -> Ints:
        """The `wanted` rows that start before the member's previous one stops."""
        rows, continued = self.neighbours(wanted)
        if follow_up.entry is not None:
            continued &= after(follow_up.exit.take(rows[:-1]), follow_up.entry.take(rows[1:]))
        return rows[1:][continued]

    def follow_on(self, follow_up: FollowUp, wanted: Bools) -> bool:
        """Whether these are start-stop rows: none overlap, and most start where another stops."""
        rows, continued = self.neighbours(wanted)
        if (
            follow_up.entry is None
            or not continued.any()
            or len(self.overlapping(follow_up, wanted))
        ):
            return False
        start, stop = follow_up.entry[rows], follow_up.exit[rows]
        # Registers often start a period a day after the last one stops.
        gaps = start[1:] - stop[:-1] > _SEAM * (stop[1:] - start[:-1])
        return bool(gaps[continued].mean() <= 0.5)


def same(a: NDArray[Any], b: NDArray[Any]) -> Bools:
    """The rows on which two arrays, (n,) or (n, k), agree. Missing agrees with missing."""
    equal = (a == b) | ((a != a) & (b != b))
    return np.asarray(equal if equal.ndim == 1 else equal.all(axis=1))
