"""Who belongs to the cohort, and who of them counts as sampled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Bools, rough_order
from nestedcohort.designs import Cohort, Members, Plan
from nestedcohort.designs.base import Unmeasured
from nestedcohort.designs.cohort import RowValues
from nestedcohort.errors import (
    DataError,
    DataWarning,
    DesignError,
    MissingDataWarning,
    counted,
    listing,
    warn,
)
from nestedcohort.formula import ModelFrame, Outcome, Variable, missing_by_column
from nestedcohort.study.selection import SPORADIC, Selection

_BEYOND_CHANCE = 1e-3


@dataclass(frozen=True)
class Presence:
    """For the outcome and then each variable of an analysis, the members who have it."""

    by_label: Mapping[str, Bools]

    @classmethod
    def of(cls, members: Members, needed: Sequence[Variable | Outcome], spare: Bools) -> "Presence":
        """A member has a variable if all their rows do, the `spare` ones aside."""
        return cls({each.label: members.all(each.present() | spare) for each in needed})

    @cached_property
    def complete(self) -> Bools:
        return np.asarray(np.logical_and.reduce(list(self.by_label.values())))

    def lacking(self, among: Bools) -> str:
        """Count the members `among` some who lack each variable."""
        counts = {label: np.count_nonzero(among & ~has) for label, has in self.by_label.items()}
        return listing(f"{label} is missing for {n:,}" for label, n in counts.items() if n)

    def exposure(self, among: Bools) -> str | None:
        """The variable that is missing most often, unless that is only sporadic."""
        _, *variables = self.by_label.items()
        missing = {label: np.count_nonzero(among & ~has) for label, has in variables}
        if max(missing.values(), default=0) <= SPORADIC * np.count_nonzero(among):
            return None
        return max(missing, key=missing.__getitem__)


def enrol(
    members: Members,
    covariates: ModelFrame,
    selection: Selection,
    plan: Plan,
    warn_missing: bool,
    survivors: bool = False,
) -> Cohort:
    """The cohort and its sample. What is analysed changes neither, unless it decided the assays.

    With `survivors`, the cohort is only those who have follow-up.
    """
    needed: list[Variable | Outcome] = [members.by_row, *covariates.variables]
    needed += [] if selection.subset is None else [selection.subset]
    followed, inside = members.any(selection.followed), members.any(selection.candidates)
    spare = ~selection.followed & members.rows(followed)
    if selection.subset is not None:
        spare |= ~selection.candidates & selection.subset.present() & members.rows(inside)
    presence = Presence.of(members, needed, spare)
    _refuse_sampling_on_exposure(members, presence, plan.readings)
    keep = _in_design(members, plan, inside, warn_missing)
    selection.warn_of_empty_rows(members.by_row, members.rows(keep))

    marked, measured, excused = plan.marked, presence.complete, None
    keep = keep & followed if survivors else keep
    if not selection.candidates.all():
        of_records = Presence.of(members, needed, ~selection.candidates).complete
        assayed = measured if marked is None else measured & marked
        # A member without a record needs no covariates, unless that hides how many assays fail.
        if marked is not None and (
            of_records[keep & marked].all()
            or (plan.unmeasured.response != "assumed" and not (keep & assayed & ~inside).any())
        ):
            measured, excused = of_records, marked & of_records & ~measured
        elif marked is None or plan.unmeasured.response == "assumed":
            keep, measured = _allow_for_selective_assays(
                members, selection, plan, keep, measured, assayed
            )
    if not (keep & followed).any():
        raise DataError(
            f"No row has both follow-up in {members.by_row.label} and every sampling variable. "
            "Check those columns for missing values."
        )

    if marked is not None:
        _report_unmeasured(presence, keep & marked & ~measured, plan.unmeasured)
    elif warn_missing:
        _report_sporadic_gaps(presence, keep, keep & ~measured)
    sampled = measured if marked is None else measured & marked
    if not (keep & sampled & (presence.complete | inside)).any():
        gaps = presence.lacking(keep)
        raise DesignError(
            "Nobody was sampled: no member "
            + ("" if marked is None else "whom the design marks as sampled ")
            + "has every variable of the analysis"
            + (f" ({gaps})" if gaps else "")
            + ". Check those columns, and sampled= if you gave it."
        )
    kept, outcome = None, members.outcome
    if not keep.all():
        kept = np.flatnonzero(keep)
        outcome, sampled = outcome.take(kept), sampled[kept]
        marked, excused = (None if each is None else each[kept] for each in (marked, excused))
    rows = np.flatnonzero(sampled)
    return Cohort(
        kept,
        outcome,
        rows[rough_order(outcome.exit[rows])],
        marked,
        float(presence.complete[keep].mean()),
        excused,
    )


def _in_design(members: Members, plan: Plan, inside: Bools, warn_missing: bool) -> Bools:
    """The members who have what the design needs, and were at risk on its own time scale."""
    needed = [*plan.readings, members.outcome] if plan.sampled is None else plan.readings
    keep = np.ones(len(members), dtype=bool)
    for reading in needed:
        keep &= reading.present()
    if warn_missing and not keep.all():
        warn(
            MissingDataWarning,
            f"Left out of the cohort for lack of an outcome or a sampling variable: "
            f"{counted(int((~keep).sum()), 'member')} ({_gaps(members, needed)}). "
            "The results describe the others.",
        )
    if plan.idle is None:
        return keep
    if lost := int((keep & plan.idle & (inside | members.outcome.empty())).sum()):
        warn(
            DataWarning,
            f"Dropped {counted(lost, 'row')} whose exit is not after their entry on the design's "
            "own time scale, so that they were in no risk set. To keep them, give them some "
            "follow-up.",
        )
    return keep & ~plan.idle


def _allow_for_selective_assays(
    members: Members, selection: Selection, plan: Plan, keep: Bools, measured: Bools, assayed: Bools
) -> tuple[Bools, Bools]:
    """The cohort and its measured, if the marker was assayed only in those who are analysed.

    Nobody could stand in for the others, so they leave the design. So do those without follow-up
    if they were assayed far less often, and the design knows nothing of time. If the subset is
    itself known only in the sample, those who are known to be outside it were sampled.
    """
    case, followed = members.outcome.status > 0, members.any(selection.followed)
    timed = any(set(each.columns) & set(members.by_row.reads.exit) for each in plan.readings)
    estimated = plan.unmeasured.response == "assumed" and plan.whole and not timed
    gone = keep & ~followed
    if not (gone & assayed).any() or (
        estimated
        and any(_too_few(assayed, gone & kind, keep & followed & kind) for kind in (case, ~case))
    ):
        keep = keep & followed
    outside = keep & followed & ~members.any(selection.candidates)
    if selection.blind is not None:
        outside &= ~members.any(selection.blind)
    if selection.subset is None or not outside.any() or (outside & assayed).any():
        return keep, measured
    if selection.blind is not None:
        return keep, measured | outside
    others = keep & ~outside
    never = any(_too_few(assayed, outside & kind, others & kind) for kind in (case, ~case))
    return (others if never else keep), measured


def _too_few(assayed: Bools, some: Bools, others: Bools) -> bool:
    """Whether so few of `some` members were assayed that the `others`' rate cannot be theirs."""
    if not (some.any() and others.any()):
        return False
    chance = special.bdtr(assayed[some].sum(), int(some.sum()), assayed[others].mean())
    return bool(chance < _BEYOND_CHANCE)


def _report_unmeasured(presence: Presence, unmeasured: Bools, policy: Unmeasured) -> None:
    if policy.response == "allowed" or not unmeasured.any():
        return
    problem = (
        f"Marked as sampled but not measured: {counted(int(unmeasured.sum()), 'member')} "
        f"({presence.lacking(unmeasured)})."
    )
    if policy.response == "refused":
        raise DesignError(f"{problem} {policy.advice}")
    warn(
        MissingDataWarning,
        f"{problem} They count as unsampled, which assumes that they were missed at random. "
        + policy.advice,
    )


def _report_sporadic_gaps(presence: Presence, keep: Bools, unmeasured: Bools) -> None:
    exposure = presence.exposure(keep)
    lost = unmeasured if exposure is None else unmeasured & presence.by_label[exposure]
    if lost.any():
        who = "" if exposure is None else f" who have {exposure}"
        warn(
            MissingDataWarning,
            f"Sporadic gaps make {counted(int(lost.sum()), 'member')}{who} count "
            f"as unsampled ({presence.lacking(lost)}). Fill them, drop such variables, or "
            "accept this with missvarwarn=False if the gaps are random given the design.",
        )


def _refuse_sampling_on_exposure(
    members: Members, presence: Presence, readings: Sequence[RowValues]
) -> None:
    """Leaving out everyone who lacks the exposure would turn the sample into the cohort."""
    incomplete = [reading for reading in readings if not reading.present().all()]
    if not incomplete or (exposure := presence.exposure(np.ones(len(members), bool))) is None:
        return
    for reading in incomplete:
        if not (reading.present() & ~presence.by_label[exposure]).any():
            raise DesignError(
                f"samplingmod uses a variable that is missing wherever {exposure} is "
                f"({_gaps(members, [reading])}), so that no unsampled member would be left in the "
                "cohort. Use only variables that are known for the whole cohort."
            )


def _gaps(members: Members, readings: Sequence[RowValues]) -> str:
    """Count the members, by column, whose missing cells make readings incomplete."""
    counts: dict[str, int] = {}
    for reading in readings:
        absent = ~reading.present()
        for column, missing in missing_by_column(members.source, reading.columns).items():
            counts[column] = max(counts.get(column, 0), int((members.any(missing) & absent).sum()))
    named = listing(f"{column} is missing for {n:,}" for column, n in counts.items() if n)
    return named or f"an expression in {listing(counts)} is undefined"
