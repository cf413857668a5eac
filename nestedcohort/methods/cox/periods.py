"""Variables that differ from one period of follow-up to the next, which no prediction follows."""

from dataclasses import dataclass

import numpy as np

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.risksets import FollowUp, after
from nestedcohort.designs.histories import Histories
from nestedcohort.errors import FitWarning, issue, listing
from nestedcohort.formula import ModelFrame, Variable
from nestedcohort.formula.surv import OutcomeColumns
from nestedcohort.methods.curves.series import Doubt
from nestedcohort.study.records.rows import Records

_JUST_AFTER = 1 + 1e-8
_SHARED = 10  # Members who change at one time, as at a cut and not at visits of their own.


@dataclass(frozen=True)
class Periods:
    """A `variable` on some records, which changes for many members at once, at some `cuts`."""

    variable: Variable
    follow_up: FollowUp
    cuts: Floats

    @classmethod
    def among(
        cls, covariates: ModelFrame, records: Records, reads: OutcomeColumns
    ) -> list["Periods"]:
        """Those covariates that read the clock, or have one value in the first or last period."""
        times, found = records.follow_up, []
        if times.entry is None or len(records.first) == len(records.member):
            return []
        histories = Histories.of(records.member, times)
        clock = {*reads.entry, *reads.exit, "episode"}
        for variable in covariates.variables:
            changes = times.entry[histories.changing(variable.values)]
            cuts, counts = np.unique(changes, return_counts=True)
            shared = (counts >= _SHARED) & after(cuts, times.entry.min())
            if counts[shared].sum() <= counts.sum() / 2:
                continue
            own = cls(variable, times, cuts[shared])
            spans = (0.0, own.cuts[0]), (own.cuts[-1], np.inf)
            if clock & set(variable.columns) or any(own.value_in(*s) is not None for s in spans):
                found.append(own)
        return found

    @property
    def finding(self) -> FitWarning:
        return FitWarning(
            f"{self.variable.label} changes with the period of follow-up, at time "
            f"{listing(map(digits.number, self.cuts), 3)}, but a prediction keeps each row's "
            "value for all time, and so applies one period's hazard ratio to all periods. Predict "
            "each period apart, with its own values and start=, and multiply the survivals; or "
            "use km.",
            code="changes-with-period",
            subject=self.variable.label,
        )

    def value_in(self, start: float, end: float) -> Floats | None:
        """The one value that all have who are at risk in (start, end], if there is one."""
        times = self.follow_up
        assert times.entry is not None
        own = self.variable.values[after(times.exit, start) & after(end, times.entry)]
        return own[0] if len(own) and (own == own[0]).all() else None

    def outlived(self, rows: ModelFrame, start: float, end: float) -> bool:
        """Whether (start, end] crosses a cut, or is a period to which some rows do not belong."""
        if (after(self.cuts, start) & after(end, self.cuts)).any():
            return True
        value, new = self.value_in(start, end), rows[self.variable.label]
        return value is not None and bool((new.values[new.present()] != value).any())


def check_periods(
    periods: list[Periods], rows: ModelFrame, start: float, end: float
) -> tuple[Doubt, ...]:
    """Warn if (start, end] reaches beyond one period. If not, return a warning for later times."""
    if outlived := [each for each in periods if each.outlived(rows, start, end)]:
        issue(outlived[0].finding)
        return ()
    later = [(each.cuts[after(each.cuts, start)], each.finding) for each in periods]
    return tuple((cuts[0] * _JUST_AFTER, finding) for cuts, finding in later if len(cuts))[:1]
