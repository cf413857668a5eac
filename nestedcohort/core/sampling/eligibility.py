"""Who may be drawn as a control for which case, without a members × cases matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, sum_by
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets

_CELLS = 2**20
_REACH = 1 + 1e-9  # Calipers are inclusive, whatever the rounding.


@dataclass(frozen=True)
class Eligibility:
    """Under exact matching, members are eligible for the `cases` at whose `step` they are at risk.

    Each matching stratum has steps of its own. A case counts as eligible for itself.
    """

    sets: RiskSets
    cases: Ints
    step: Ints

    @classmethod
    def of(cls, follow_up: FollowUp, stratum: Ints) -> "Eligibility":
        sets = RiskSets.at_events(follow_up, stratum, int(stratum.max()) + 1)
        cases = np.flatnonzero(follow_up.status > 0)
        return cls(sets, cases, sets.last[cases])

    def take(self, rows: Ints) -> Self:
        """The eligibility of some members, for the same cases."""
        return replace(self, sets=self.sets.take(rows))

    def order(self, rows: Ints) -> Ints:
        """An order of `rows` in which neighbours have much the same cases."""
        return np.argsort(self.sets.last[rows], kind="stable")

    def holds(self, rows: Ints, cases: Ints) -> Bools:
        """Whether members are eligible for cases; the two arrays broadcast."""
        step = self.step[cases]
        return np.asarray((self.sets.entered[rows] < step) & (step <= self.sets.last[rows]))

    def sizes(self) -> Floats:
        """For each case, how many are eligible."""
        return self.sets.total(np.ones(len(self.sets.last)))[self.step]

    def totals(self, values: Floats) -> Floats:
        """For each member, the sum of the `values` of the cases for which they are eligible."""
        return self.sets.exposure(sum_by(self.step, values, len(self.sets.time)))

    def sharing(self, values: Floats) -> Callable[[Ints, Ints], Floats | None]:
        """For members a and b, the table of sums of `values`, none positive, over shared cases.

        It is None if no pair shares a case.
        """
        entered, last = self.sets.entered, self.sets.last
        falling = sum_by(self.step, values, len(self.sets.time)).cumsum()

        def shared(a: Ints, b: Ints) -> Floats | None:
            if min(last[a].max(), last[b].max()) <= max(entered[a].min(), entered[b].min()):
                return None
            sums = np.maximum.outer(falling[last[a]], falling[last[b]])
            sums -= np.minimum.outer(falling[entered[a]], falling[entered[b]])
            return np.asarray(np.minimum(sums, 0, out=sums))

        return shared


@dataclass(frozen=True)
class Calipers(Eligibility):
    """Eligibility within calipers too.

    The cases are in order of stratum and first caliper variable, so that those within a member's
    first caliper are the run `start:stop`. `others` holds the members' remaining caliper
    variables and `case_others` the cases', in units of the calipers.
    """

    start: Ints
    stop: Ints
    others: Floats
    case_others: Floats

    @classmethod
    def within(cls, exact: Eligibility, stratum: Ints, calipers: Floats) -> "Calipers":
        first, others = calipers[:, 0], calipers[:, 1:]
        cases = exact.cases[np.lexsort((first[exact.cases], stratum[exact.cases]))]
        ordered = np.sort(first[cases])
        origin = stratum.astype(np.int64) * (len(cases) + 1)
        keys = origin[cases] + np.searchsorted(ordered, first[cases])
        start, stop = (
            np.searchsorted(keys, origin + np.searchsorted(ordered, first + reach))
            for reach in (-_REACH, _REACH)
        )
        return cls(exact.sets, cases, exact.sets.last[cases], start, stop, others, others[cases])

    def take(self, rows: Ints) -> Self:
        own = super().take(rows)
        return replace(own, start=self.start[rows], stop=self.stop[rows], others=self.others[rows])

    def order(self, rows: Ints) -> Ints:
        return np.lexsort((self.stop[rows], self.start[rows]))

    def holds(self, rows: Ints, cases: Ints) -> Bools:
        holds = super().holds(rows, cases)
        holds &= (self.start[rows] <= cases) & (cases < self.stop[rows])
        for own, theirs in zip(self.others.T, self.case_others.T, strict=True):
            holds &= np.abs(own[rows] - theirs[cases]) <= _REACH
        return holds

    def _tiles(self) -> Iterator[tuple[Ints, Ints, Bools]]:
        order = self.order(np.arange(len(self.start)))
        size = max(1, _CELLS // len(self.cases))
        for first in range(0, len(order), size):
            rows = order[first : first + size]
            cases = np.arange(self.start[rows].min(), self.stop[rows].max())
            yield rows, cases, self.holds(rows[:, None], cases)

    def sizes(self) -> Floats:
        sizes = np.zeros(len(self.cases))
        for _, cases, eligible in self._tiles():
            sizes[cases] += eligible.sum(axis=0)
        return sizes

    def totals(self, values: Floats) -> Floats:
        totals = np.zeros(len(self.start))
        for rows, cases, eligible in self._tiles():
            totals[rows] = eligible @ values[cases]
        return totals

    def sharing(self, values: Floats) -> Callable[[Ints, Ints], Floats | None]:
        return partial(self._shared, values)

    def _shared(self, values: Floats, a: Ints, b: Ints) -> Floats | None:
        start, stop, both = self.start, self.stop, np.concatenate([a, b])
        cases = np.arange(max(start[a].min(), start[b].min()), min(stop[a].max(), stop[b].max()))
        if not len(cases):
            return None
        # For the cases that lie within everyone's calipers only time matters, which is quick.
        inner = (start[both].max() <= cases) & (cases < stop[both].min()) & (not self.others.size)
        edge, inner_values = cases[~inner], np.zeros(len(values))
        inner_values[cases[inner]] = values[cases[inner]]
        shared = (self.holds(a[:, None], edge) * values[edge]) @ self.holds(
            b[:, None], edge
        ).T.astype(float)
        in_time = super().sharing(inner_values)(a, b) if inner.any() else None
        return np.asarray(shared if in_time is None else shared + in_time)
