"""A weighted sample, which can serve many formulas."""

from dataclasses import dataclass, replace
from functools import cached_property

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.designs import (
    Cohort,
    Design,
    Members,
    Plan,
    SamplingModel,
    Weighting,
    as_design,
    plan,
)
from nestedcohort.designs.limits import Need
from nestedcohort.errors import DataError, DesignError
from nestedcohort.formula import Variable
from nestedcohort.study.checks.balance import Balance
from nestedcohort.study.checks.repeats import warn_of_repeated_members
from nestedcohort.study.checks.terms import warn_of_filled_gaps
from nestedcohort.study.enrolment import enrol
from nestedcohort.study.identity import identify, number_clusters
from nestedcohort.study.request import Options, Variables
from nestedcohort.study.roster import Roster
from nestedcohort.study.selection import Selection, empty_subset


@dataclass(frozen=True)
class WeightedSample:
    """A cohort, the weights that its design gives the sample, and the rows to be analysed.

    `cluster` numbers the cohort's clusters, if it has any. A `small` sample's errors are
    corrected. A file of the sample alone has no `balance`.
    """

    roster: Roster
    selection: Selection
    plan: Plan
    weighting: Weighting
    cluster: Ints | None
    small: bool
    balance: Balance | None
    design: Design

    @classmethod
    def of(
        cls, variables: Variables, options: Options, analysis: str = "", *needs: Need
    ) -> "WeightedSample":
        """Weight the members who have all the `variables`, for an `analysis` with some `needs`."""
        design = as_design(options.samplingmod)
        members, cluster = identify(variables, options)
        selection = Selection.of(members.source, members.by_row, options.subset)
        drawing = plan(design, members, options.glm)
        drawing.limits.require(analysis, *needs)
        given = variables, options, design, members, selection, drawing, cluster
        try:
            return cls._weigh(*given, survivors=False)
        except DesignError:
            # Only risk sets need those without follow-up, and a design may not describe them.
            if drawing.idle is not None or members.any(selection.followed).all():
                raise
        return cls._weigh(*given, survivors=True)

    @classmethod
    def _weigh(
        cls,
        variables: Variables,
        options: Options,
        design: Design,
        members: Members,
        selection: Selection,
        drawing: Plan,
        cluster: Variable | None,
        survivors: bool,
    ) -> "WeightedSample":
        cohort = enrol(
            members, variables.covariates, selection, drawing, options.missvarwarn, survivors
        )
        roster, marked = Roster(members, cohort), drawing.marked
        if not members.id:
            warn_of_repeated_members(variables, options, roster.sampled[0])
        fitted = isinstance(design, SamplingModel)
        warn_of_filled_gaps(
            members.source,
            variables.covariates.variables,
            selection.subset,
            None if marked is None else members.rows(marked),
            whole=marked is not None or (fitted and not any(r.columns for r in drawing.readings)),
        )

        inside = roster.having(selection.candidates)
        analysed = cohort.rows[inside[cohort.rows]]
        if not len(analysed):
            if selection.subset is not None:
                raise empty_subset(selection.subset, "sampled member with follow-up")
            raise DataError(
                f"No sampled member has follow-up in {members.by_row.label}. Check its entry."
            )
        numbered = None if cluster is None else number_clusters(cohort.restrict(cluster), analysed)
        weighting = drawing.weigh(cohort)
        if (
            selection.subset is not None
            and len(analysed) == inside.sum() < len(cohort.rows) < cohort.size
        ):
            # A flag that holds for no unsampled member was made from what only the sample has.
            selection = replace(selection, blind=~selection.candidates)
        balance = None
        if drawing.whole:
            part = not inside.all() and selection.is_known(roster.in_cohort)
            balance = Balance.of(roster, weighting, variables.covariates, inside if part else None)
            balance.warn_if_off()
        return cls(
            roster, selection, drawing, weighting, numbered, options.small_sample, balance, design
        )

    @property
    def members(self) -> Members:
        return self.roster.members

    @property
    def cohort(self) -> Cohort:
        return self.roster.cohort

    @cached_property
    def candidates(self) -> Bools:
        """The cohort's rows that would be analysed, or might be, if everyone were sampled."""
        return self.selection.candidates & self.roster.in_cohort
