"""Nonparametric curves by group: what `km` and `cuminc` have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedcohort import digits
from nestedcohort.analysis.analysed import Analysed
from nestedcohort.analysis.curves.groups import Grouping
from nestedcohort.analysis.curves.series import Cause, CurveSet, GroupCurve
from nestedcohort.analysis.hypotheses import GroupTest
from nestedcohort.analysis.resampling.resampler import Resample
from nestedcohort.core.curves.counting import CountingProcess, Curve
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, split_by
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.core.variance.inference import Scale
from nestedcohort.core.variance.influence import variances
from nestedcohort.core.variance.small_sample import curve_leverage
from nestedcohort.errors import DataError, FitWarning, SmallSampleWarning, listing, warn

_GOOD_PART = 1 / 3  # A bias of so many errors takes a 95% interval's coverage below 94%.
_FEW_AT_RISK = 10  # With fewer, the two survival curves differ even without ties.

Estimators = Mapping[Cause | None, tuple[int, Callable[[CountingProcess], Curve]]]
"""For each cause's label, its status code and how to estimate its curve."""


@dataclass(frozen=True)
class GroupProcesses:
    """The counting process of each group of a study."""

    analysed: Analysed
    grouping: Grouping
    processes: Sequence[CountingProcess]

    @classmethod
    def of(cls, analysed: Analysed, grouping: Grouping) -> "GroupProcesses":
        processes = [
            CountingProcess.of(analysed.follow_up, analysed.weights, rows)
            for rows in grouping.records
        ]
        for label, process in zip(grouping.labels, processes, strict=True):
            _warn_of_thin_risk_sets(label, process)
        analysed.warn_about_risks()
        return cls(analysed, grouping, processes)

    def comparison(self) -> GroupTest:
        """The test of the groups. Unlike their curves, in a small sample it needs leverage."""
        sample = self.analysed.summary.with_leverage(partial(_leverage, self.processes))
        return self.grouping.comparison(self.analysed, sample)

    def curves(self, estimators: Estimators, scale: Scale) -> CurveSet:
        """Estimate each group's curve of each cause."""
        analysed, grouping, series = self.analysed, self.grouping, []
        for label, heading, process in zip(
            grouping.labels, grouping.headings, self.processes, strict=True
        ):
            own = analysed.records.take(process.spells.rows)
            for cause, (code, estimate) in estimators.items():
                curve = estimate(process)
                series.append(
                    GroupCurve(
                        label,
                        heading,
                        curve.time,
                        curve.estimate,
                        curve.influence,
                        own.follow_up,
                        process.spells.weights,
                        own.member,
                        process.status == code,
                        float(own.follow_up.exit.max()),
                        cause,
                    )
                )
        grids = [process.sets.time for process in self.processes]
        refit = partial(_refit, analysed.follow_up, grouping.code, estimators, grids)
        return CurveSet(tuple(series), scale, analysed.resampler.replicate(refit), grouping.title)

    def warn_of_heavy_ties(self, curves: CurveSet) -> None:
        """Warn if ties alone set exp(−Nelson-Aalen) apart from the product-limit curve."""
        for series, process in zip(curves.series, self.processes, strict=True):
            if len(series.time) > np.count_nonzero(series.failed):
                continue
            gap = -series.estimate * np.expm1(-process.hazard_lost_to_ties())
            gap[process.sets.total(np.ones(len(process.status))) < _FEW_AT_RISK] = 0
            # The error in a whole cohort is cheap, and the design's is seldom smaller.
            hazard = process.hazard()
            least = np.sqrt(ratio(hazard * (1 - hazard), process.at_risk).cumsum())
            if series.influence is None or not (gap > _GOOD_PART * series.estimate * least).any():
                continue
            (variance,) = variances([series.influence], self.analysed.summary.covariance)
            share = ratio(gap, np.sqrt(variance))
            if share[step := share.argmax()] > _GOOD_PART:
                warn(
                    FitWarning,
                    f"Tied times raise the default curve, exp(−Nelson-Aalen), of {series.group} by "
                    f"{gap[step]:.2g} at time {digits.number(series.time[step])}, which is "
                    f'{share[step]:.1f} standard errors. Use type="kaplan-meier".',
                )
                return


def warn_of_eventless(curves: CurveSet) -> None:
    if eventless := [one.name for one in curves.series if not one.failed.any()]:
        warn(
            SmallSampleWarning,
            f"No event was sampled in {listing(eventless, sep='; ')}. The risk there is 0, "
            "with a standard error of 0 that says nothing of its precision.",
        )


def _warn_of_thin_risk_sets(label: str, group: CountingProcess) -> None:
    """Warn of a risk set that fails whole, unless it is only the last of several."""
    whole = np.flatnonzero(group.hazard() == 1)
    if not len(whole):
        return
    fails = f"Everyone at risk in {label} fails at time {digits.number(group.sets.time[whole[0]])}"
    if whole[0] < len(group.sets.time) - 1:
        warn(
            SmallSampleWarning,
            f"{fails}, before others enter, and that dominates the curve from then on. Start "
            "follow-up later, as with Surv(pmax(entry, start), exit, status).",
        )
    elif whole[0] == 1:
        warn(
            SmallSampleWarning,
            f"{fails}, the group's only event time, so its standard error says nothing of its "
            "precision. Merge it with another group.",
        )


def _leverage(processes: Sequence[CountingProcess]) -> Floats:
    leverage = np.zeros(processes[0].spells.size)
    for process in processes:
        leverage[process.spells.rows] = curve_leverage(process)
    return leverage


def _refit(
    follow_up: FollowUp,
    code: Ints,
    estimators: Estimators,
    grids: Sequence[Floats],
    resample: Resample,
) -> Floats:
    follow_up, estimates = follow_up.take(resample.drawn), []
    for rows, grid in zip(split_by(code[resample.drawn], len(grids)), grids, strict=True):
        if not len(rows):
            raise DataError("a group had no members")
        group = CountingProcess.of(follow_up, resample.weights, rows, grid)
        estimates += [estimate(group).estimate for _, estimate in estimators.values()]
    return np.concatenate(estimates)
