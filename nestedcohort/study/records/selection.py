"""Which rows of a study an analysis asks for: those that have follow-up, and lie in the subset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.designs import as_design
from nestedcohort.errors import DataError, DataWarning, DesignError, counted, warn
from nestedcohort.formula import Outcome, Variable, level_label
from nestedcohort.formula.surv import surv_parts
from nestedcohort.study.checks.balance import Balance, Means
from nestedcohort.study.checks.flags import (
    hardly_any,
    judge_condition,
)
from nestedcohort.study.checks.prepared import warn_of_unused_start
from nestedcohort.study.checks.repeats import warn_of_repeated_members
from nestedcohort.study.roster import Roster
from nestedcohort.study.sample import WeightedSample


@dataclass(frozen=True)
class Selection:
    """The rows that an analysis asks for, by its outcome and its subset.

    A study remembers this for further analyses. An analysis without a Surv() asks for every row in
    the subset, and keeps the study's cases and its order of rows.

    Attributes
    ----------
    roster
        The study's roster, with each member's rows in the order of this outcome.
    surv, subset
        The analysis's outcome and its subset on every row, if it has them.
    lag
        The time from each member's entry that `surv` leaves out.
    known
        Whether the subset is known outside the sample too.
    unreachable
        The places in the cohort of the members who could never have been sampled.
    balance
        The study's balance, if it has one.
    own
        Whether the outcome is the one on which the sample was drawn.
    matched
        The variables on which controls were matched, as a formula for a message.
    """

    roster: Roster
    surv: Outcome | None
    subset: Variable | None
    lag: float
    known: bool
    unreachable: Ints
    balance: Balance | None
    own: bool
    matched: str

    @classmethod
    def of(
        cls,
        sample: WeightedSample,
        outcome: Outcome | None,
        subset: Variable | None,
        strata: tuple[Variable, ...] = (),
        lag: float = 0,
    ) -> "Selection":
        strata = () if sample.roster.members.histories is None else strata
        roster = sample.roster if outcome is None else sample.roster_for(outcome, strata)
        key = outcome, subset, strata, lag
        return sample.memo.get(key, lambda: cls._made(sample, roster, outcome, subset, lag))

    @classmethod
    def _made(
        cls,
        sample: WeightedSample,
        roster: Roster,
        outcome: Outcome | None,
        subset: Variable | None,
        lag: float,
    ) -> "Selection":
        own = outcome is None or sample.is_own(outcome)
        known = subset is None or (sample.knows(subset) and not _within_sample(roster, subset))
        made = cls(
            roster,
            outcome and roster.members.after_lag(lag),
            subset,
            lag,
            known,
            sample.weighting.unreachable,
            sample.balance,
            own,
            as_design(sample.declaration.design)._matched,
        )
        if subset is not None:
            judge_condition(sample, None if outcome else roster.members, subset, "subset")
        if outcome is None:
            return made
        if not (own or roster.members.id or outcome.entry is None):
            cluster = sample.declaration.cluster
            warn_of_repeated_members(roster.members, (), cluster, roster.sampled[0])
        if (pseudo := sample.weighting.pseudolikelihood) is not None and (
            (made.by_member.status > 0) & ~pseudo.cases
        ).any():
            raise DesignError(
                f"Prentice's and Barlow's weights need all the events of {outcome.label} among "
                "the cases that were added to the subcohort. Use CaseCohort's default method."
            )
        warn_of_unused_start(sample.source, outcome, roster.sampled[0])
        made._warn_of_empty_rows(outcome)
        return made

    @property
    def outcome(self) -> Outcome:
        """The Surv(...) of an analysis that has one."""
        assert self.surv is not None
        return self.surv

    @property
    def beyond_lag(self) -> str:
        """Words to follow "follow-up" or "events", if there is a lag."""
        return f" beyond the lag of {level_label(self.lag)}" * bool(self.lag)

    @cached_property
    def by_member(self) -> Outcome:
        """The outcome of each member of the cohort."""
        assert self.roster.members.outcome is not None
        return self.roster.cohort.restrict(self.roster.members.outcome)

    @cached_property
    def means(self) -> list[Means]:
        """The comparisons that this analysis adds to the balance: its outcome and its subset."""
        if self.balance is None:
            return []
        cohort, inside = self.balance.cohort, self.roster.having(self.wanted)
        means = [] if self.own else list(cohort.of_outcome(self.by_member))
        if self.known and not inside.all():
            decided = inside | ~self.roster.having(self.candidates)
            timed = self.roster.members.outcome is not None
            case = self.by_member.status > 0 if timed else np.zeros_like(inside)
            means += cohort.of_part(inside, decided, case)
        return means

    @cached_property
    def followed(self) -> Bools:
        """The rows whose exit is after their entry, or is missing."""
        return followed_rows(self.surv, len(self.roster.members.source))

    @cached_property
    def candidates(self) -> Bools:
        """The cohort's rows that would be analysed, or might be, if everyone were measured."""
        rows = self.followed & self.roster.in_cohort
        return rows if self.subset is None else rows & (self.subset.values != 0)

    @cached_property
    def wanted(self) -> Bools:
        """Those of the `candidates` that are known to lie in the subset."""
        return (
            self.candidates if self.subset is None else self.candidates & (self.subset.values == 1)
        )

    @cached_property
    def asked(self) -> int:
        """The number of rows that have follow-up and are not outside the subset, in R's count."""
        inside = True if self.subset is None else self.subset.values != 0
        return int(np.count_nonzero(self.followed & inside))

    @cached_property
    def unreachable_rows(self) -> Ints:
        """The rows that the analysis asks for, of members who could never have been sampled."""
        return self.rows_of(self.unreachable)

    def rows_of(self, places: Ints) -> Ints:
        """The rows that the analysis asks for, of the members at some `places` in the cohort."""
        if not len(places):
            return places
        lost = np.zeros(self.roster.cohort.size, dtype=bool)
        lost[places] = True
        asked = self.wanted if self.known else self.candidates
        rows = np.flatnonzero(asked if self.surv is None else asked & self.surv.present())
        return np.asarray(rows[lost[self.roster.cohort_member(rows)]])

    @cached_property
    def early_events(self) -> Ints:
        """The rows whose event does not end their member's follow-up."""
        members = self.roster.members
        if (histories := members.stacked or members.histories) is None:
            return np.empty(0, dtype=int)
        event = self.outcome.status > 0
        if np.count_nonzero(event) == np.count_nonzero(event[histories.last]):
            return np.empty(0, dtype=int)
        rows, continued = histories.neighbours(self.candidates)
        return rows[:-1][continued & event[rows[:-1]]]

    def _warn_of_empty_rows(self, outcome: Outcome) -> None:
        """Count the rows that lack follow-up, unless a landmark or the subset explains it."""
        entry = outcome.entry
        if entry is None or not (empty := self.roster.in_cohort & outcome.empty()).any():
            return
        if self.subset is not None:
            empty &= self.subset.values != 0
        at_landmark = entry == (landmark := np.nanmin(entry))
        if landmark > 0 and (at_landmark & ~outcome.empty()).any():
            empty &= ~at_landmark
        if empty.any():
            written = surv_parts(outcome.label, self.roster.members.source, "outcome").entry
            remedy = (
                "If the entry was put off on purpose, that is right, and lag= says so."
                if written and written.kind == "chain" and "+" in written.tags
                else "If this is meant, leave them out with subset=."
            )
            warn(
                DataWarning,
                f"Dropped {counted(int(empty.sum()), 'row')} whose exit is not after their entry "
                f"in {outcome.label} from the analysis. To keep them, give them some follow-up. "
                f"{remedy}",
                code="no-follow-up",
                subject=outcome.label,
            )


def followed_rows(surv: Outcome | None, size: int) -> Bools:
    """The rows that do not lack follow-up. Without a Surv(), none does."""
    return np.ones(size, dtype=bool) if surv is None else ~surv.empty()


def _within_sample(roster: Roster, subset: Variable) -> bool:
    """Whether the subset is true only within the sample, as when pandas made it from the marker.

    That is not concluded if it is true for the whole sample, since it may then say who could have
    been assayed.
    """
    cohort, inside = roster.cohort, roster.having(subset.values == 1)
    sampled = int(inside[cohort.rows].sum() if cohort.drawn is None else inside[cohort.drawn].sum())
    unsampled = cohort.size - (len(cohort.rows) if cohort.drawn is None else cohort.drawn.sum())
    part = cohort.drawn is not None or sampled < len(cohort.rows)
    expected = unsampled * sampled / (cohort.size - unsampled)
    return bool(part and unsampled and hardly_any(int(inside.sum()) - sampled, expected))


def empty_subset(subset: Variable, what: str) -> DataError:
    return DataError(
        f"The subset is empty: {subset.label} is true for no {what}. Check its values, or widen it."
    )
