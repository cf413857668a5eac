"""Nonparametric curves by group: what `km` and `cuminc` have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedcohort import digits
from nestedcohort.core.curves.counting import CountingProcess, Curve, product_limit
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, split_by
from nestedcohort.core.numerics.risksets import FollowUp, after
from nestedcohort.core.variance.influence import variances
from nestedcohort.core.variance.small_sample import curve_leverage
from nestedcohort.errors import DataError, FitWarning, SmallSampleWarning, issue, listing, warn
from nestedcohort.formula import Cause
from nestedcohort.inference.evidence import warn_of_groups
from nestedcohort.inference.scales import Scale
from nestedcohort.methods.curves.logrank import GroupTest
from nestedcohort.methods.curves.series import CurveSet, Doubt, GroupCurve
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.groups import Grouping
from nestedcohort.study.records.resampler import Resample

_GOOD_PART = 1 / 3  # A bias of so many standard errors takes a 95% interval's coverage below 94%.
_UNSEEN = 0.1  # The share of a curve's risk that may accrue before another group enters.
_LEFT = 0.05
_FEW_AT_RISK = 10  # With fewer, the two survival curves differ even without ties.

Estimators = Mapping[Cause | None, tuple[int, Callable[[CountingProcess], Curve]]]
"""For each cause's label, its status code and how to estimate its curve."""


@dataclass(frozen=True)
class GroupProcesses:
    """The counting process of each group of a study."""

    analysed: Analysed
    grouping: Grouping
    processes: Sequence[CountingProcess]
    doubts: tuple[Doubt, ...]

    @classmethod
    def of(cls, analysed: Analysed, grouping: Grouping, horizon: float) -> "GroupProcesses":
        """Build each group's process, and warn of its faults.

        A warning about a time beyond the `horizon` is kept until such a time is asked for.
        """
        processes = [
            CountingProcess.of(analysed.follow_up, analysed.weights, rows)
            for rows in grouping.records
        ]
        doubts = [each for each in map(_thin_risk_set, grouping.labels, processes) if each]
        for time, doubt in doubts:
            if not after(time, horizon):
                issue(doubt)
        warn_of_groups(grouping.headings, grouping.records, analysed.units)
        _warn_of_unlike_starts(grouping.labels, processes, analysed.follow_up)
        analysed.warn_about_risks()
        later = tuple((time, doubt) for time, doubt in doubts if after(time, horizon))
        return cls(analysed, grouping, processes, later)

    def comparison(self) -> GroupTest:
        """The test that the groups do not differ. In a small sample it needs leverage."""
        sample = self.analysed.summary.with_leverage(partial(_leverage, self.processes))
        return GroupTest.of(self.grouping, self.analysed, sample)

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
        return CurveSet(
            tuple(series), scale, analysed.resampler.replicate(refit), grouping.title, self.doubts
        )

    def warn_of_heavy_ties(self, curves: CurveSet) -> None:
        """Warn if ties alone set exp(−Nelson-Aalen) apart from the product-limit curve."""
        for series, process in zip(curves.series, self.processes, strict=True):
            if len(series.time) > np.count_nonzero(series.failed):
                continue
            gap = -series.estimate * np.expm1(-process.hazard_lost_to_ties())
            gap[process.sets.total(np.ones(len(process.status))) < _FEW_AT_RISK] = 0
            # A whole cohort's standard error is cheap, and the design's is seldom smaller.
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
                    code="tied-times",
                    subject=series.group,
                )
                return


def warn_of_eventless(curves: CurveSet) -> None:
    if eventless := [one.name for one in curves.series if not one.failed.any()]:
        warn(
            SmallSampleWarning,
            f"No event was sampled in {listing(eventless, sep='; ')}. The risk there is 0, with a "
            "standard error of 0 that says nothing of its precision. Merge that group with "
            "another.",
            code="no-events",
            subject=eventless,
        )


def _thin_risk_set(label: str, group: CountingProcess) -> Doubt | None:
    """The time at which a risk set fails whole, and the warning about it; or None.

    Nothing is said if it is merely the last of several risk sets.
    """
    if not len(whole := np.flatnonzero(group.hazard() == 1)):
        return None
    time = float(group.sets.time[whole[0]])
    fails = f"Everyone at risk in {label} fails at time {digits.number(time)}"
    if whole[0] == 1 == len(group.sets.time) - 1:
        return time, SmallSampleWarning(
            f"{fails}, the group's only event time, so its standard error says nothing of its "
            "precision. Merge it with another group.",
            code="risk-set-fails-whole",
            subject=label,
        )
    # Where hardly anyone was left, as at a great age, the fall changes little.
    if whole[0] < len(group.sets.time) - 1 and product_limit(group.hazard())[whole[0] - 1] > _LEFT:
        return time, SmallSampleWarning(
            f"{fails}, before others enter, and that dominates the curve from then on. Give a "
            "later start=, or look only at earlier times.",
            code="risk-set-fails-whole",
            subject=label,
        )
    return None


def _warn_of_unlike_starts(
    labels: Sequence[str], groups: Sequence[CountingProcess], follow_up: FollowUp
) -> None:
    """Warn if one group's curve has moved much before anyone of another is at risk."""
    if follow_up.entry is None or len(groups) < 2:
        return
    starts = [float(follow_up.entry[group.spells.rows].min()) for group in groups]
    for label, group in zip(labels, groups, strict=True):
        risk, early = 1 - product_limit(group.hazard()), ~after(group.sets.time, max(starts))
        if np.count_nonzero(early) > 3 and risk[early][-1] > _UNSEEN * risk[-1]:
            warn(
                FitWarning,
                f"Nobody in {labels[int(np.argmax(starts))]} enters before time "
                f"{digits.number(max(starts))}, when the risk in {label} is already "
                f"{risk[early][-1]:.2g}. Each curve counts from its own first entry, so they do "
                "not compare. Give start= a time at which every group has members at risk.",
                code="early-start",
                subject=labels[int(np.argmax(starts))],
            )
            return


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
