"""Which of the sample's rows an analysis includes: those it asks for that have its variables."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.errors import DataError
from nestedcohort.formula import ModelFrame
from nestedcohort.study.checks.gaps import ANALYSIS, warn_of_gaps
from nestedcohort.study.flow import Gaps, Reason, Step, in_words, missing, not_true
from nestedcohort.study.records.selection import Selection, empty_subset


@dataclass(frozen=True)
class Inclusion:
    """The rows of the sample that an analysis asks for, and which of them are complete.

    A row with a missing value removes only itself. Every mask here runs over `Roster.sampled`, so
    that an analysis takes time in proportion to the sample and not to the cohort.

    Attributes
    ----------
    selection
        What the analysis asks of the whole cohort.
    asked
        The sample's rows among those.
    have
        For each variable, the rows that have it.
    """

    selection: Selection
    asked: Bools
    have: dict[str, Bools]

    @classmethod
    def of(cls, selection: Selection, covariates: ModelFrame) -> "Inclusion":
        rows = selection.roster.sampled[0]
        needed = selection.surv, *covariates.variables, selection.subset
        have = {each.label: each.take(rows).present() for each in needed if each is not None}
        return cls(selection, selection.candidates[rows], have)

    @property
    def owner(self) -> Ints:
        return self.selection.roster.sampled[1]

    @cached_property
    def rows(self) -> Bools:
        """The rows that are analysed."""
        return np.asarray(np.logical_and.reduce([self.asked, *self.have.values()]))

    @cached_property
    def members(self) -> Bools:
        """The sampled members who are analysed."""
        return self._having(self.rows)

    def _having(self, rows: Bools) -> Bools:
        members = np.zeros(len(self.selection.roster.cohort.rows), dtype=bool)
        members[self.owner[rows]] = True
        return members

    def _gaps(self, rows: Bools) -> Gaps:
        """For each variable, the number of members who lack it on any of some rows."""
        if not rows.any():
            return ()
        counts = ((name, int(self._having(rows & ~own).sum())) for name, own in self.have.items())
        return tuple((name, count) for name, count in counts if count)

    def require_someone(self) -> None:
        selection = self.selection
        if self.rows.any():
            return
        if self.asked.any():
            raise DataError(
                "No sampled member has every variable of the analysis "
                f"({in_words(missing(self._gaps(self.asked)))}). Check those columns."
            )
        if selection.subset is not None:
            followed = "" if selection.surv is None else f" with follow-up{selection.beyond_lag}"
            raise empty_subset(selection.subset, f"sampled member{followed}")
        remedy = "lag= is in its units" if selection.lag else "the exits come after the entries"
        raise DataError(
            f"No sampled member has follow-up{selection.beyond_lag} in {selection.outcome.label}. "
            f"Check that {remedy}."
        )

    def warn_of_gaps(self, weights: Floats, case: Bools | None, out_of: str = ANALYSIS) -> None:
        """Warn if missing values take much of the sample.

        Without a Surv(), the cases are the study's own, `case`, if it has any.
        """
        if (lost := self.asked & ~self.rows).any():
            asked, rows = self.asked, self.selection.roster.sampled[0]
            if (surv := self.selection.surv) is not None:
                event = surv.status[rows[asked]] > 0
            else:
                event = (np.zeros(len(weights), dtype=bool) if case is None else case)[
                    self.owner[asked]
                ]
            warn_of_gaps(self.owner[asked], weights, event, lost[asked], self._gaps(lost), out_of)

    def steps(self, case: Bools | None) -> tuple[Step, Step]:
        """The last two steps of the flow."""
        subset, inside = self.selection.subset, np.ones(len(self.owner), dtype=bool)
        outside: tuple[Reason, ...] = ()
        if subset is not None:
            values = subset.values[self.selection.roster.sampled[0]]
            inside = values == 1
            left = ~self._having(inside)
            false = int((left & self._having(values == 0)).sum())
            outside = not_true(subset.label, false, int(left.sum()) - false)
        chosen, followed = self._having(inside), inside & self.asked
        reasons = missing(self._gaps(followed & ~self.members[self.owner]))
        if gone := int((chosen & ~self._having(followed)).sum()):
            reasons += (("", f"no follow-up{self.selection.beyond_lag} for {gone:,}"),)
        lost = int(np.count_nonzero(self.asked & ~self.rows & self.members[self.owner]))
        analysed = replace(Step.of("analysed", self.members, case, *reasons), rows_lost=lost)
        return Step.of("subset", chosen, case, *outside), analysed
