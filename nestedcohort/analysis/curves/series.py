"""The curves that an analysis estimates, and how far its data reach."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort import digits
from nestedcohort.analysis.resampling.bootstrap import Replicate
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp, after
from nestedcohort.core.variance.inference import Scale
from nestedcohort.core.variance.influence import Influence
from nestedcohort.errors import FitWarning, NestedCohortWarning, listing, warn
from nestedcohort.formula import Cause

__all__ = ["Cause", "CurveSet", "GroupCurve", "ending_before", "warn_beyond"]

_UNOBSERVED = 0.05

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


def ending_before(time: float, ends: Mapping[str, float]) -> list[str]:
    """Name the groups whose follow-up ends before a time, each with its end."""
    return [f"{name} ({digits.number(end)})" for name, end in ends.items() if after(time, end)]


def warn_beyond(time: float, ends: Mapping[str, float], argument: str = "time") -> None:
    if short := ending_before(time, ends):
        warn(
            FitWarning,
            f"{argument} {digits.number(time)} is beyond the follow-up of {listing(short)}. "
            "Their values there are extrapolated, not observed. Choose an earlier time.",
        )


def warn_of_early_start(start: float, entry: Floats, stratum: Ints, end: float) -> None:
    """Warn if nobody is at risk for much of the time from `start` to `end`.

    Each stratum has a baseline hazard of its own, so each needs an `entry` that is early enough.
    """
    first = max((entry[stratum == own].min() for own in np.unique(stratum)), default=0.0)
    if first - start > _UNOBSERVED * (end - start):
        warn(
            FitWarning,
            f"start={digits.number(start)} is before the first sampled member enters, at "
            f"{digits.number(first)}. The risk until then was not observed, and counts as 0. "
            "Choose a later start.",
        )
