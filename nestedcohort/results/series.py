"""One curve of a result, and the checks on the times and groups that users ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nestedcohort.core.arrays import Bools, Floats
from nestedcohort.core.influence import Influence
from nestedcohort.core.risksets import FollowUp, after
from nestedcohort.errors import NestedCohortError, listing, warn
from nestedcohort.results import digits

Cause = int | float | str


@dataclass(frozen=True, eq=False)
class GroupCurve:
    """A group's curve at the steps `time`, the first of which is its origin.

    `heading` is R's name for the group, 'sex=Male'. `follow_up` and `weights` are those of its
    sampled members, of whom some `failed` as the curve counts it, and the data reach until `end`.
    Without `influence` only the bootstrap gives errors.
    """

    group: str
    heading: str
    time: Floats
    estimate: Floats
    influence: Influence | None
    follow_up: FollowUp
    weights: Floats
    failed: Bools
    end: float
    cause: Cause | None = None

    @property
    def name(self) -> str:
        return self.group if self.cause is None else f"{self.group}, cause {self.cause}"

    @cached_property
    def own_times(self) -> Floats:
        """The event times, or the end of follow-up if there are none."""
        return self.time[1:] if len(self.time) > 1 else np.array([self.end])

    def at_risk(self, times: Floats) -> Floats:
        return self.follow_up.at_risk(self.weights, times).clip(min=0)

    def ended(self, times: Floats, among: Bools) -> Floats:
        """The weighted number who left since the previous of `times`, `among` some members."""
        return np.diff(self.follow_up.ended(self.weights * among, times), prepend=0)


def as_times(times: ArrayLike, argument: str = "times") -> Floats:
    """One or more times that are numbers and not negative."""
    values = np.atleast_1d(np.asarray(times, dtype=object))
    usable = all(isinstance(t, int | float | np.integer | np.floating) for t in values.flat)
    if not usable or values.ndim > 1 or not len(values) or not (values.astype(float) >= 0).all():
        raise NestedCohortError(
            f"{argument}={times!r:.60} must be numbers that are not negative, in the outcome's "
            "units (days, for dates and timedeltas)."
        )
    return values.astype(float)


def ending_before(time: float, ends: Mapping[str, float]) -> list[str]:
    """Name the groups whose follow-up ends before a time, each with its end."""
    return [f"{name} ({digits.number(end)})" for name, end in ends.items() if after(time, end)]


def warn_beyond(time: float, ends: Mapping[str, float], argument: str = "time") -> None:
    if short := ending_before(time, ends):
        warn(
            f"{argument} {digits.number(time)} is beyond the follow-up of {listing(short)}. "
            "Their values there are extrapolated, not observed. Choose an earlier time."
        )


def find_level(value: object, levels: Sequence[object], argument: str) -> int:
    """The place among `levels` of a label, a number, or a tuple for several factors."""

    def spelling(item: object) -> str:
        if isinstance(item, tuple | list):
            return ",".join(map(spelling, item))
        if isinstance(item, bool | np.bool_):
            return str(item).upper()
        return f"{item:.15g}" if isinstance(item, float | np.floating) else str(item)

    wanted, labels = spelling(value), [spelling(level) for level in levels]
    if wanted in labels:
        return labels.index(wanted)
    unspaced = [label.replace(", ", ",") for label in labels]
    if wanted.replace(", ", ",") in unspaced:
        return unspaced.index(wanted.replace(", ", ","))
    raise NestedCohortError(
        f"{argument}={value!r} is not a level. Use one of {listing(map(repr, labels), 30)}."
    )
