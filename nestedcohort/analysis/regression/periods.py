"""Variables that differ from one period of follow-up to the next, which no prediction follows."""

from dataclasses import dataclass

import numpy as np

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.risksets import FollowUp, after
from nestedcohort.designs.histories import Histories
from nestedcohort.errors import FitWarning, listing, warn
from nestedcohort.formula import ModelFrame, Variable
from nestedcohort.study.records import Records

_SHARED = 10  # Members who change at one time, as at a cut and not at visits of their own.


@dataclass(frozen=True)
class Periods:
    """A `variable` on some records, which changes for many members at once, at some `cuts`."""

    variable: Variable
    follow_up: FollowUp
    cuts: Floats

    @classmethod
    def among(cls, covariates: ModelFrame, records: Records) -> list["Periods"]:
        """Those of the records' covariates that are such."""
        times, found = records.follow_up, []
        if times.entry is None or len(records.first) == len(records.member):
            return []
        histories = Histories.of(records.member, times)
        for variable in covariates.variables:
            changes = times.entry[histories.changing(variable.values)]
            cuts, counts = np.unique(changes, return_counts=True)
            shared = (counts >= _SHARED) & after(cuts, times.entry.min())
            if counts[shared].sum() > counts.sum() / 2:
                found.append(cls(variable, times, cuts[shared]))
        return found

    def outlived(self, rows: ModelFrame, start: float, end: float) -> bool:
        """Whether (start, end] crosses a cut, or is a period to which some rows do not belong."""
        if (after(self.cuts, start) & after(end, self.cuts)).any():
            return True
        times, new = self.follow_up, rows[self.variable.label]
        assert times.entry is not None
        own = self.variable.values[after(times.exit, start) & after(end, times.entry)]
        return bool(
            len(own) and (own == own[0]).all() and (new.values[new.present()] != own[0]).any()
        )


def warn_of_periods(periods: list[Periods], rows: ModelFrame, start: float, end: float) -> None:
    if outlived := [each for each in periods if each.outlived(rows, start, end)]:
        warn(
            FitWarning,
            f"{listing(each.variable.label for each in outlived)} changes with the period of "
            f"follow-up, at time {listing(map(digits.number, outlived[0].cuts), 3)}, but a "
            "prediction holds each row's value for all time, and with it one period's hazard "
            "ratio. Predict each period apart, with its own values and start=, and multiply the "
            "survivals; or use km.",
        )
