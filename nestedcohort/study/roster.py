"""From the rows of the data to the members of a cohort and of its sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.designs import Cohort, Members

_WIDELY = 2 / 3  # The unsampled have a cohort variable nearly as often as the sampled do.


@dataclass(frozen=True)
class Roster:
    """Where the rows of the data stand in a cohort and in its sample."""

    members: Members
    cohort: Cohort

    def _places(self, among: Ints) -> Ints:
        place = np.full(len(self.members), -1)
        place[among] = np.arange(len(among))
        return place

    @cached_property
    def in_cohort(self) -> Bools:
        """The rows of the cohort's members."""
        if self.cohort.kept is None:
            return np.ones(len(self.members.source), dtype=bool)
        return self.members.rows(self._places(self.cohort.kept) >= 0)

    def cohort_member(self, rows: Ints) -> Ints:
        """The place in the cohort of the member to whom each of some rows belongs."""
        owners = self.members.owners(rows)
        return owners if self.cohort.kept is None else self._places(self.cohort.kept)[owners]

    @cached_property
    def sampled(self) -> tuple[Ints, Ints]:
        """The rows of the sampled, by member and then time; and each one's place in the sample."""
        kept, rows, histories = self.cohort.kept, self.cohort.rows, self.members.histories
        sampled = rows if kept is None else kept[rows]
        if histories is None:
            return sampled, np.arange(len(sampled))
        place = self._places(sampled)
        own = histories.among(self.members.rows(place >= 0))
        return own, place[histories.member[own]]

    def having(self, rows: Bools) -> Bools:
        """Which of the cohort's members have at least one of the marked `rows`."""
        found = self.members.any(rows)
        return found if self.cohort.kept is None else found[self.cohort.kept]

    def widely_known(self, has: Bools) -> bool:
        """Whether a variable, which some of the cohort have, is known outside the sample too."""
        sampled, everyone = np.count_nonzero(has[self.cohort.rows]), np.count_nonzero(has)
        size = len(self.cohort.rows)
        return bool((everyone - sampled) * size >= _WIDELY * sampled * (len(has) - size))
