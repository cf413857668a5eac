"""A cohort before any assay: who can be drawn, who will be analysed, and their Cox fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.cox.model import CoxFit, CoxModel
from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.designs import Members
from nestedcohort.errors import (
    DataError,
    DataWarning,
    FormulaError,
    MissingDataWarning,
    counted,
    listing,
    warn,
)
from nestedcohort.formula import (
    DataSource,
    Encoder,
    Formula,
    ModelFrame,
    Outcome,
    Variable,
    outcome,
)
from nestedcohort.formula.surv import surv_parts
from nestedcohort.methods.regression.fitted import warn_of_fit
from nestedcohort.study.checks.repeats import warn_of_repeated_members
from nestedcohort.study.checks.strata import warn_of_small_strata

_ONE_ROW = (
    "A plan takes a row for each member, and assumes that members are unrelated. Keep one row for "
    "each member, and one member of each cluster."
)


@dataclass(frozen=True)
class Groups:
    """Each member's `code`, and for each group a row of its `variables` and its `members`."""

    code: Ints
    variables: ModelFrame
    members: Ints

    def name(self, group: int) -> str:
        return self.variables.describe(group) or "the cohort"

    def names(self, some: Bools) -> str:
        return listing(map(self.name, np.flatnonzero(some).tolist()), 4, "; ")

    def in_order(self) -> "Groups":
        """Renumbered so that the first variable changes slowest."""
        keys = [key for v in self.variables.variables for key in np.atleast_2d(v.values.T)]
        order = np.lexsort(keys[::-1]) if keys else np.arange(1)
        return Groups(np.argsort(order)[self.code], self.variables.take(order), self.members[order])


@dataclass(frozen=True)
class PlannedCohort:
    """The members, on some `rows` of the data, who have an `outcome` and so can be drawn.

    As in a study, one who lacks a confounder or follow-up stays in the cohort, and is left out of
    the analysis alone. The `model`, and its `fit` without the marker, are of the `analysed`.
    """

    source: DataSource
    outcome: Outcome
    confounders: ModelFrame
    rows: Ints
    analysed: Ints
    model: CoxModel
    fit: CoxFit

    @classmethod
    def read(cls, formula: str, data: object) -> "PlannedCohort":
        source, parsed = DataSource.frozen(data), Formula.parse(formula, "formula", response=True)
        times, frame = outcome(parsed.response or "", source, "formula"), parsed.evaluate(source)
        known, empty = times.present(), times.empty()
        usable = np.flatnonzero(known & ~empty & frame.present())
        if not (times.status[usable] > 0).any():
            among = "" if len(usable) == len(source) else " among the complete rows"
            raise DataError(
                f"data has no events in {times.label}{among}, and a plan rests on the cohort's "
                "own cases. Check how the status is coded, and leave the marker out of formula."
            )
        _warn_of_losses(times, frame)
        rows = np.flatnonzero(known)
        warn_of_repeated_members(Members(source, times), frame.variables, None, rows, _ONE_ROW)

        own = frame.take(usable)
        encoder = Encoder.learn(own, intercept=False)
        strata = len(encoder.strata_labels)
        model = CoxModel(times.follow_up.take(usable), encoder.encode(own), strata)
        fit = model.fit(np.ones(len(usable)))
        warn_of_fit(encoder.names, fit.kept, fit.unsettled, fit.converged)
        warn_of_small_strata(model, fit.likelihood.failures.sets, None)
        return cls(source, times, frame, rows, (known.cumsum() - 1)[usable], model, fit)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def analysed_rows(self) -> Ints:
        return self.rows[self.analysed]

    @property
    def case(self) -> Bools:
        return np.asarray(self.outcome.status[self.rows] > 0)

    @property
    def follow_up(self) -> FollowUp:
        """Every member's follow-up. One whose exit is not after their entry is in no risk set."""
        own, empty = self.outcome.follow_up.take(self.rows), self.outcome.empty()[self.rows]
        if own.entry is None:
            return own
        return replace(own, entry=np.where(empty, own.exit, own.entry), status=own.status * ~empty)

    @property
    def status_term(self) -> str:
        """The status as a term of a formula."""
        status = surv_parts(self.outcome.label, self.source, "formula").status
        if status is None:
            return "1"
        return status.label if status.kind == "name" else f"I({status.label})"

    def groups(self, text: str | None, argument: str) -> Groups:
        """The combinations of some variables, which every member must have."""
        frame = Members(self.source, None).frame("1" if text is None else text, argument)
        frame = complete(frame.take(self.rows), argument)
        code, examples = frame.patterns()
        return Groups(code, frame.take(examples), np.bincount(code))

    def predictors(self, frame: ModelFrame, argument: str) -> ModelFrame:
        """The analysed rows of variables to which the marker is related."""
        reads = self.outcome.reads
        if own := [name for name in frame.columns if name in reads.status + reads.clock]:
            raise FormulaError(
                f"{argument} uses {listing(own)}, of the outcome's own columns. hazard_ratio "
                "already says how the marker is related to the outcome. Use only what was known "
                "at entry."
            )
        return complete(frame.take(self.analysed_rows), argument)


def complete(frame: ModelFrame, argument: str) -> ModelFrame:
    if gaps := _gaps(frame.variables, np.ones(frame.size, dtype=bool)):
        raise DataError(
            f"{argument} must be known for every member, but {gaps}. Fill in the values, make "
            "'missing' a level, or drop those members from data."
        )
    return frame


def _gaps(variables: Sequence[Variable], among: Bools) -> str:
    counts = {v.label: np.count_nonzero(among & ~v.present()) for v in variables}
    return listing(f"{label} is missing for {count:,}" for label, count in counts.items() if count)


def _warn_of_losses(times: Outcome, confounders: ModelFrame) -> None:
    known = times.present()
    if lost := int((~known).sum()):
        warn(
            MissingDataWarning,
            f"Left out of the plan and of its draws: {counted(lost, 'member')} for whom "
            f"{times.label} is missing. To keep them, fill in the values.",
            code="left-out-of-the-draw",
            subject=times.label,
        )
    wasted = (
        "They can still be drawn, but would add nothing. To save their assays, drop them from data"
    )
    if lost := int((known & ~confounders.present()).sum()):
        warn(
            MissingDataWarning,
            f"The analysis will leave out {counted(lost, 'member')} "
            f"({_gaps(confounders.variables, known)}). {wasted}. The marker itself does not "
            "belong in formula.",
            code="left-out-of-the-draw",
            subject=(v.label for v in confounders.variables if (known & ~v.present()).any()),
        )
    if lost := int(times.empty().sum()):
        warn(
            DataWarning,
            f"The analysis will leave out {counted(lost, 'member')} whose exit is not after their "
            f"entry in {times.label}. {wasted}.",
            code="no-follow-up",
            subject=times.label,
        )
