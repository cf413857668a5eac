"""From members to the cohort and its sample, and the steps of the flow on the way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.designs import Cohort, Drawing, Members
from nestedcohort.designs.base import Unmeasured
from nestedcohort.designs.cohort import RowValues
from nestedcohort.errors import (
    DataError,
    DataWarning,
    DesignError,
    MissingDataWarning,
    counted,
    warn,
)
from nestedcohort.formula import missing_by_column
from nestedcohort.study.flow import Gaps, Reason, Step, in_words, missing
from nestedcohort.study.measured import Measured


def has_design(members: Members, drawing: Drawing, costly: Sequence[str] = ()) -> Bools:
    """The members who have all that the design reads."""
    inside = np.ones(len(members), dtype=bool)
    for reading in _needed(members, drawing, costly):
        inside &= reading.present()
    return inside


def _needed(members: Members, drawing: Drawing, costly: Sequence[str]) -> Sequence[RowValues]:
    """The variables that a member must have: the design's own, and as a rule the outcome.

    The outcome is not needed if the unsampled are said to lack it.
    """
    outcome = members.outcome
    if outcome is None or drawing.flagged or set(outcome.columns) & set(costly):
        return drawing.readings
    return [*drawing.readings, outcome]


def enrol(
    members: Members, drawing: Drawing, eligible: Bools, measured: Measured, warn_missing: bool
) -> tuple[Cohort, list[Step]]:
    """Decide which of the eligible form the cohort, and which of them count as sampled."""
    inside, reasons = _cohort(members, drawing, eligible, measured, warn_missing)
    sampled = inside & measured.members
    drawn, ignored = sampled, 0
    if drawing.drawn is not None:
        drawn, ignored = inside & drawing.drawn, int(np.count_nonzero(sampled & ~drawing.drawn))
        sampled = sampled & drawn
    failed = () if drawn is sampled else missing(measured.gaps(drawn & ~sampled))
    if not sampled.any():
        among = "" if drawing.drawn is None else " whom the design marks as drawn"
        gaps = in_words(missing(measured.gaps(inside)))
        raise DesignError(
            f"Nobody was sampled: no member{among} was measured{f' ({gaps})' if gaps else ''}. "
            "Check those columns, and measured= or sampled= if you gave them."
        )

    case = cases_of(members, drawing)
    strays = [("", f"the values of {ignored:,} are ignored")] if ignored and measured.has else []
    steps = [
        Step.of("cohort", inside, case, *reasons),
        Step.of("drawn", drawn, case, ("", "not drawn"), *strays),
        Step.of("measured", sampled, case, *failed),
    ]
    _report_unmeasured(
        steps[1].members - steps[2].members, failed, drawing.unmeasured, measured.hint
    )
    return _restricted(members, drawing, measured, inside, sampled), steps


def cases_of(members: Members, drawing: Drawing) -> Bools | None:
    """The members who count as cases in the flow, if the study says who they are."""
    if drawing.cases is not None or members.outcome is None:
        return drawing.cases
    return np.asarray(members.outcome.status > 0)


def _cohort(
    members: Members, drawing: Drawing, eligible: Bools, measured: Measured, warn_missing: bool
) -> tuple[Bools, tuple[Reason, ...]]:
    """Choose the cohort, and give the reasons why the others left.

    It is the eligible members who have the design's variables, and were at risk on its time scale.
    """
    needed = _needed(members, drawing, measured.columns)
    inside = has_design(members, drawing, measured.columns)
    reasons: tuple[Reason, ...] = ()
    if (lacking := eligible & ~inside).any():
        _refuse_sampling_on_measured(members, drawing, measured)
        reasons = missing(_gaps(members, needed, lacking)) or (("", "the design is undefined"),)
        if warn_missing:
            warn(
                MissingDataWarning,
                "Left out of the cohort for lack of an outcome or a sampling variable: "
                f"{counted(int(lacking.sum()), 'member')} ({in_words(reasons)}). "
                "The results describe the others.",
                code="left-out-of-the-cohort",
                subject=(name for name, _ in reasons),
            )
    inside &= eligible
    if drawing.never_at_risk is not None and (lost := int((inside & drawing.never_at_risk).sum())):
        inside &= ~drawing.never_at_risk
        reasons += (("", f"{lost:,} in no risk set"),)
        warn(
            DataWarning,
            f"Dropped {counted(lost, 'row')} whose exit is not after their entry on the design's "
            "own time scale, so they were in no risk set. To keep them, give them some follow-up; "
            "if this is meant, leave them out with a Study's eligible=.",
            code="no-follow-up",
        )
    if not inside.any():
        raise DataError(
            "No row has both follow-up and every sampling variable. Check those columns for "
            "missing values."
        )
    return inside, reasons


def _restricted(
    members: Members, drawing: Drawing, measured: Measured, inside: Bools, sampled: Bools
) -> Cohort:
    kept = None if inside.all() else np.flatnonzero(inside)
    own = slice(None) if kept is None else kept
    outcome = members.outcome if kept is None else members.outcome and members.outcome.take(kept)
    drawn, untried = (
        None if each is None else each[own] for each in (drawing.drawn, measured.untried)
    )
    assayed = measured.members[own] if untried is None else measured.members[own] & ~untried
    rows, share = np.flatnonzero(sampled[own]), np.count_nonzero(assayed) / len(assayed)
    ignored = None if drawn is None or not (stray := assayed & ~drawn).any() else stray
    cohort = Cohort(len(assayed), kept, outcome, rows, drawn, share, untried, ignored)
    return replace(cohort, rows=cohort.in_order(rows))


def _report_unmeasured(
    count: int, reasons: Sequence[Reason], policy: Unmeasured, hint: str
) -> None:
    if policy.response == "allowed" or not count:
        return
    gaps = f" ({in_words(reasons)})" if reasons else ""
    problem = f"Marked as sampled but not measured: {counted(count, 'member')}{gaps}."
    if policy.response == "refused":
        raise DesignError(f"{problem} {policy.advice}")
    warn(
        MissingDataWarning,
        f"{problem} They count as unsampled, which assumes that they were missed at random. "
        f"{policy.advice} {hint}".strip(),
        code="drawn-but-not-measured",
        subject=(name for name, _ in reasons),
    )


def _refuse_sampling_on_measured(members: Members, drawing: Drawing, measured: Measured) -> None:
    """Refuse a design that uses a variable which only the sample has.

    Everyone who lacks it would leave, and the sample would be taken for the cohort.
    """
    if (marker := measured.marker(np.ones(len(members), dtype=bool))) is None:
        return
    for reading in drawing.readings:
        if not ((present := reading.present()) & ~measured.has[marker]).any():
            gaps = in_words(missing(_gaps(members, [reading], ~present)))
            raise DesignError(
                f"The design uses a variable that is missing wherever {marker} is ({gaps}), so "
                "that no unsampled member would be left in the cohort. Use only variables that "
                "are known for the whole cohort. If a blank means 'not drawn', fill it with 0."
            )


def _gaps(members: Members, readings: Sequence[RowValues], among: Bools) -> Gaps:
    """Count the members, by column, whose missing cells make readings incomplete."""
    counts: dict[str, int] = {}
    for reading in readings:
        absent = among & ~reading.present()
        for column, rows in missing_by_column(members.source, reading.columns).items():
            counts[column] = max(counts.get(column, 0), int((members.any(rows) & absent).sum()))
    return tuple((column, count) for column, count in counts.items() if count)
