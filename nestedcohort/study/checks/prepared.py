"""Signs that a file's rows were prepared for another analysis than the one that is asked for."""

import numpy as np

from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets, after
from nestedcohort.errors import DataWarning, counted, warn
from nestedcohort.formula import DataSource, Outcome

_MANY = 10  # Cases, or case times, that are enough to show a pattern.
_MANY_CASES = 0.3
_INSTANT = 0.05  # As a share of the non-cases' usual follow-up.


def warn_of_unused_start(source: DataSource, outcome: Outcome, rows: Ints) -> None:
    """Warn if some `rows` were split, and yet do not start at the `tstart` of their period."""
    if "tstart" not in source or "tstart" in outcome.columns or source.cleaned("tstart").coded:
        return
    start, times = source.cleaned("tstart").data[rows], outcome.follow_up.take(rows)
    cuts = start[after(start, 0.0 if times.entry is None else times.entry)]
    if len(cuts) and np.isin(cuts, times.exit).all() and not after(start, times.exit).any():
        warn(
            DataWarning,
            f"The rows were split into periods, but {outcome.label} does not start each at its "
            f"tstart, so {counted(len(cuts), 'row')} overlap earlier ones and that time counts "
            "twice. Write Surv(tstart, exit, status), with id=.",
            code="unused-tstart",
            subject=outcome.label,
        )


def prentices_entries(members: FollowUp) -> str | None:
    """The warning's text, if the entries seem to have been prepared for Prentice's method.

    The sign is that many cases are in no risk set but their own, and few non-cases are so brief.
    """
    case, duration = members.status > 0, members.duration
    if members.entry is None or case.all() or case.sum() < _MANY:
        return None
    brief = duration < _INSTANT * np.median(duration[~case])
    if brief[case].mean() < _MANY_CASES:
        return None
    sets = RiskSets.at_events(members)
    brief &= (sets.last - sets.entered <= 1) & (sets.entered > 0)
    if brief[case].mean() < max(_MANY_CASES, 5 * brief[~case].mean()):
        return None
    return (
        f"{counted(int(brief[case].sum()), 'case')} enter just before they fail, as in a file "
        "that was prepared for Prentice's method. They are then absent from the earlier risk "
        "sets, which biases the results. Give everyone their true entry. For Prentice's method, "
        'then use CaseCohort(..., method="prentice").'
    )


def warn_of_a_matched_file(follow_up: FollowUp) -> None:
    """Warn of matched sets that were given as a cohort.

    The sign is that a fixed number of non-cases leave at the time of each case.
    """
    event = follow_up.status > 0
    if (
        event.all()
        or event.sum() < 2 * _MANY
        or not np.isin(follow_up.exit[~event][:_MANY], follow_up.exit[event]).all()
    ):
        return
    sets = RiskSets.at_events(follow_up)
    if (
        len(sets.time) <= 2 * _MANY
        or after(follow_up.exit, np.maximum(sets.time[sets.last], -1)).any()
    ):
        return
    cases, controls = (
        np.bincount(sets.last[who], minlength=len(sets.time))[1:] for who in (event, ~event)
    )
    if np.mean(controls == cases * np.median(controls / cases)) > 0.8:
        warn(
            DataWarning,
            "Every non-case leaves at the time of a case, in a fixed ratio, as in a file of "
            "matched sets. Analysed as a cohort, such a file gives wrong risks and hazard ratios. "
            "Use clogit.",
            code="matched-sets-as-a-cohort",
        )
