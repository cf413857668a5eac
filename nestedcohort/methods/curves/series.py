"""The curves that an analysis estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp, after
from nestedcohort.core.variance.influence import Influence
from nestedcohort.errors import NestedCohortWarning
from nestedcohort.formula import Cause
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.scales import Scale

Doubt = tuple[float, NestedCohortWarning]
"""A time, and the warning that is due to whoever asks for a curve at it or later."""


@dataclass(frozen=True, eq=False)
class GroupCurve:
    """One group's curve, and the records on which it rests.

    Attributes
    ----------
    group, heading
        The group's label, 'Male', and R's name for it, 'sex=Male'.
    time, estimate
        The curve's steps. The first is its origin.
    influence
        The records' influence on the curve. If it is None, only the bootstrap gives standard
        errors.
    follow_up, weights, member
        The follow-up, the weight and the member of each of the group's records.
    failed
        The records that end in an event which the curve counts.
    end
        The time at which the group's follow-up ends.
    cause
        The cause whose risk this is, if there are several.
    copies
        The number of imputed data sets whose records it has, each with a share of its weight.
    """

    group: str
    heading: str
    time: Floats
    estimate: Floats
    influence: Influence | None
    follow_up: FollowUp
    weights: Floats
    member: Ints
    failed: Bools
    end: float
    cause: Cause | None = None
    copies: int = 1

    @classmethod
    def pooled(cls, each: Sequence["GroupCurve"], time: Floats, estimate: Floats) -> "GroupCurve":
        """A pooled curve, on the records of all its data sets."""
        m, times = len(each), [own.follow_up for own in each]
        entry = (
            None
            if times[0].entry is None
            else np.concatenate([x.entry for x in times if x.entry is not None])
        )
        exit, status = (
            np.concatenate([x.exit for x in times]),
            np.concatenate([x.status for x in times]),
        )
        return replace(
            each[0],
            time=time,
            estimate=estimate,
            influence=None,
            follow_up=FollowUp(entry, exit, status),
            weights=np.concatenate([own.weights for own in each]) / m,
            member=np.concatenate([m * own.member + k for k, own in enumerate(each)]),
            failed=np.concatenate([own.failed for own in each]),
            end=min(own.end for own in each),
            copies=m,
        )

    @property
    def counts(self) -> tuple[int, int, int]:
        """Its records, members and events. Those of a pooled curve are the rounded means."""
        totals = len(self.member), len(np.unique(self.member)), int(self.failed.sum())
        records, members, events = (round(total / self.copies) for total in totals)
        return records, members, events

    @property
    def name(self) -> str:
        return self.group if self.cause is None else f"{self.group}, cause {self.cause}"

    @property
    def boundless(self) -> bool:
        """Whether it has an estimate, and no standard error or limits that could be trusted."""
        if self.influence is None or np.isnan(self.estimate[0]):
            return False
        return bool(np.isnan(self.influence.basis[0]).any())

    @property
    def start(self) -> float:
        """When the first of its members enters."""
        entry = self.follow_up.entry
        return 0.0 if entry is None or not len(entry) else max(float(entry.min()), 0.0)

    @cached_property
    def own_times(self) -> Floats:
        """The event times, or the end of follow-up if there are none."""
        return self.time[1:] if len(self.time) > 1 else np.array([self.end])

    @property
    def size(self) -> float:
        """The weighted number of its members."""
        return float(self.weights[np.unique(self.member, return_index=True)[1]].sum())

    def at_risk(self, times: Floats) -> Floats:
        """The weighted number at risk. At the first entry, as at a landmark, it is the entrants."""
        at_risk, entry = self.follow_up.at_risk(self.weights, times), self.follow_up.entry
        if entry is not None and len(entry):
            opening = ~after(times, entry.min()) & ~after(entry.min(), times)
            at_risk[opening] = self.weights[~after(entry, entry.min())].sum()
        return at_risk.clip(min=0)

    def ended(self, times: Floats, among: Bools) -> Floats:
        """The weighted number who left since the previous of `times`, `among` some members."""
        return np.diff(self.follow_up.ended(self.weights * among, times), prepend=0)


@dataclass(frozen=True)
class CurveSet:
    """The curves of one analysis, the `scale` of their intervals, and what divides them, `title`.

    `replicate` gives the estimates of all the series, one after another.
    """

    series: tuple[GroupCurve, ...]
    scale: Scale
    replicate: Replicate
    title: str = ""
    doubts: tuple[Doubt, ...] = ()
