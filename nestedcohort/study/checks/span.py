"""Times that lie outside the follow-up, where a curve was not observed."""

from collections.abc import Mapping

import numpy as np

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import after
from nestedcohort.errors import FitWarning, listing, warn

_UNOBSERVED = 0.05


def ending_before(time: float, ends: Mapping[str, float]) -> list[str]:
    """Name the groups whose follow-up ends before a time, each with its end."""
    return [f"{name} ({digits.number(end)})" for name, end in ends.items() if after(time, end)]


def warn_beyond(time: float, ends: Mapping[str, float], argument: str = "time") -> None:
    if short := ending_before(time, ends):
        warn(
            FitWarning,
            f"{argument} {digits.number(time)} is beyond the follow-up of {listing(short)}. "
            "Their values there are extrapolated, not observed. Choose an earlier time.",
            code="beyond-follow-up",
            subject=(name for name, end in ends.items() if after(time, end)),
        )


def warn_before(times: Floats, starts: Mapping[str, float], argument: str = "time") -> None:
    """Warn of a time before some groups' follow-up `starts`. At time 0 no risk is expected."""
    time = times[times > 0].min(initial=np.inf)
    if late := {name: start for name, start in starts.items() if after(start, time)}:
        groups = listing(f"{name} ({digits.number(start)})" for name, start in late.items())
        warn(
            FitWarning,
            f"{argument} {digits.number(time)} is before the first entry of {groups}. A risk of 0 "
            "there was not observed. Times are on the outcome's own scale, such as age, and are "
            "not counted from entry. Choose a later time.",
            code="before-follow-up",
            subject=late,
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
            code="early-start",
        )
