"""Nonparametric curves by group: what `km` and `cuminc` have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedcohort import digits
from nestedcohort.analysis.arguments import reference_level
from nestedcohort.analysis.curves import Cause, CurveSet, GroupCurve
from nestedcohort.analysis.hypotheses import GroupTest
from nestedcohort.analysis.resampling import Resample
from nestedcohort.analysis.study import Study
from nestedcohort.core.arrays import Floats, Ints, split_by
from nestedcohort.core.curves import CountingProcess, Curve
from nestedcohort.core.inference import Scale
from nestedcohort.core.risksets import FollowUp
from nestedcohort.errors import DataError, listing, warn

Estimators = Mapping[Cause | None, tuple[int, Callable[[CountingProcess], Curve]]]
"""For each cause's label, its status code and how to estimate its curve."""


@dataclass(frozen=True)
class Grouping:
    """The sample divided by the right-hand variables. `headings` are R's names for the groups."""

    title: str
    code: Ints
    labels: Sequence[str]
    headings: Sequence[str]
    members: Sequence[Ints]

    @classmethod
    def of(cls, study: Study) -> "Grouping":
        frame = study.covariates
        code, labels = frame.groups()
        members = split_by(code, len(labels))
        title = ",".join(variable.label for variable in frame.variables)
        return cls(title, code, labels, [frame.describe(rows[0]) for rows in members], members)

    def ends(self, follow_up: FollowUp) -> dict[str, float]:
        """When each group's follow-up ends."""
        pairs = zip(self.labels, self.members, strict=True)
        return {label: float(follow_up.exit[rows].max()) for label, rows in pairs}

    def reference(self, exposureofinterest: object) -> str:
        """The label of the group that the others are compared with."""
        return self.labels[reference_level(exposureofinterest, self.labels, self.title)]

    def curves(self, study: Study, estimators: Estimators, scale: Scale) -> CurveSet:
        """Estimate each group's curve of each cause."""
        series = []
        for label, heading, rows in zip(self.labels, self.headings, self.members, strict=True):
            group, own = (
                CountingProcess.of(study.follow_up, study.weights, rows),
                study.follow_up.take(rows),
            )
            _warn_of_thin_risk_sets(label, group)
            for cause, (code, estimate) in estimators.items():
                curve = estimate(group)
                series.append(
                    GroupCurve(
                        label,
                        heading,
                        curve.time,
                        curve.estimate,
                        curve.influence,
                        own,
                        group.spells.weights,
                        own.status == code,
                        float(own.exit.max()),
                        cause,
                    )
                )
        if eventless := [one.name for one in series if not one.failed.any()]:
            warn(
                f"No event was sampled in {listing(eventless, sep='; ')}. The risk there is 0, "
                "with a standard error of 0 that says nothing of its precision."
            )
        study.warn_about_risks()
        grids = [one.time for one in series[:: len(estimators)]]
        refit = partial(_refit, study.follow_up, self.code, estimators, grids)
        return CurveSet(tuple(series), scale, study.resampler.replicate(refit), self.title)

    def comparison(self, study: Study) -> GroupTest:
        """The test that the groups do not differ."""
        return GroupTest(self.title, self.labels, study.follow_up, self.members, study.summary)


def _warn_of_thin_risk_sets(label: str, group: CountingProcess) -> None:
    """Warn of a risk set that fails whole, unless it is only the last of several."""
    whole = np.flatnonzero(group.hazard() == 1)
    if not len(whole):
        return
    fails = f"Everyone at risk in {label} fails at time {digits.number(group.sets.time[whole[0]])}"
    if whole[0] < len(group.sets.time) - 1:
        warn(
            f"{fails}, before others enter, and that dominates the curve from then on. Start "
            "follow-up later, as with Surv(pmax(entry, start), exit, status)."
        )
    elif whole[0] == 1:
        warn(
            f"{fails}, the group's only event time, so its standard error says nothing of its "
            "precision. Merge it with another group."
        )


def _refit(
    follow_up: FollowUp,
    code: Ints,
    estimators: Estimators,
    grids: Sequence[Floats],
    resample: Resample,
) -> Floats:
    drawn, weights = resample.drawn, resample.weights
    follow_up, estimates = follow_up.take(drawn), []
    for rows, grid in zip(split_by(code[drawn], len(grids)), grids, strict=True):
        if not len(rows):
            raise DataError("a group had no members")
        group = CountingProcess.of(follow_up, weights, rows, grid)
        estimates += [estimate(group).estimate for _, estimate in estimators.values()]
    return np.concatenate(estimates)
