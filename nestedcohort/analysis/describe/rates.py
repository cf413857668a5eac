"""Events over person-time, by group."""

from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np

from nestedcohort.analysis.analysed import Analysed
from nestedcohort.analysis.curves.groups import Grouping
from nestedcohort.analysis.describe.groups import require_every_group, warn_of_lone_members
from nestedcohort.analysis.describe.totals import Totals, shares
from nestedcohort.analysis.summary import SampleSummary
from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.core.numerics.totals import Quotients
from nestedcohort.errors import DataError, NestedCohortError, SmallSampleWarning, listing, warn


def check_per(per: float) -> float:
    if isinstance(per, bool) or not (isinstance(per, Real) and 0 < per < np.inf):
        raise NestedCohortError(f"per={per!r} must be a positive amount of time, such as 1000.")
    return float(per)


@dataclass(frozen=True)
class GroupRates:
    """The `totals` have a part for each group, whose sampled `members` had some `events`.

    Their person-time is in units of `per`.
    """

    grouping: Grouping
    totals: Totals
    per: float
    members: Ints
    events: Ints
    sample: SampleSummary

    @classmethod
    def of(cls, analysed: Analysed, per: float) -> "GroupRates":
        grouping, frame = Grouping.of(analysed), analysed.covariates
        labels = [v.label for v in frame.variables if v.label not in frame.terms.removed]
        require_every_group(analysed, labels, analysed.selection.wanted)
        event, time = analysed.follow_up.status > 0, analysed.follow_up.duration / per
        names = np.array([heading or "the sample" for heading in grouping.headings])
        if (timeless := np.bincount(grouping.code, time) == 0).any():
            raise DataError(
                f"There is no person-time in {listing(names[timeless], sep='; ')}, and so no rate. "
                "Check the times, or merge that group with another."
            )
        warn_of_lone_members(analysed, grouping)
        events = np.bincount(grouping.code[event], minlength=len(names))
        if not events.all():
            warn(
                SmallSampleWarning,
                f"No event was sampled in {listing(names[events == 0], sep='; ')}, so its rate is "
                "0 and has no interval. Merge that group with another.",
            )
        analysed.warn_of_copied_status()
        analysed.warn_about_risks()

        parts = [Quotients(rows, event[None, rows], time[rows]) for rows in grouping.records]
        member, weights = analysed.records.member, analysed.weights
        return cls(
            grouping,
            Totals(parts, ["log"] * len(parts), weights, analysed.resampler),
            per,
            np.array([np.count_nonzero(np.bincount(member[rows])) for rows in grouping.records]),
            events,
            analysed.summary.with_leverage(partial(shares, grouping.code, weights * time)),
        )
