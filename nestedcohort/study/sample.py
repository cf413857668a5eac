"""A cohort with its weighted sample, which serves every analysis of a study."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from uuid import UUID, uuid5

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.designs import Cohort, Drawing, Members, Weighting, as_design
from nestedcohort.designs.base import Tuning
from nestedcohort.designs.limits import Limits
from nestedcohort.errors import NestedCohortError, listing
from nestedcohort.formula import DataSource, Outcome, Variable, missing_by_column
from nestedcohort.formula.memo import Memo
from nestedcohort.study.checks.balance import Balance, Means
from nestedcohort.study.cohort import cases_of, enrol
from nestedcohort.study.declaration import Declaration
from nestedcohort.study.flow import Flow, Step
from nestedcohort.study.identity import Clusters, followed_by
from nestedcohort.study.imputing.account import Imputation
from nestedcohort.study.measured import Measured
from nestedcohort.study.overview import Overview
from nestedcohort.study.roster import Roster


@dataclass(frozen=True)
class Eligible:
    """Who could have been assayed, and the first two `steps` of the flow.

    The study's members have some `rows` of the `data`, or all if that is None. Of those members,
    `inside` marks the eligible.
    """

    data: DataSource
    rows: Ints | None
    inside: Bools
    steps: tuple[Step, Step]


@dataclass(frozen=True)
class WeightedSample:
    """A cohort, and the weights that its design gives the sample. No analysis changes either.

    Attributes
    ----------
    declaration
        The arguments of the study.
    eligible
        Who could have been assayed.
    roster
        Which rows of the data belong to the cohort, and which to its sample.
    weighting
        The weights, and their covariance.
    samples
        False for the design "1", under which everyone was measured.
    given
        Whether the user gave the weights, with `Weights`.
    row_factor, limits, tuning
        Taken over from the design's `Drawing`.
    clusters
        Each member's cluster, if `cluster=` was given.
    costly
        The columns that only the sample is meant to have.
    declared
        All the columns on which the weights rest, which `assign` may not overwrite.
    case
        Which of the sampled are cases, if the study says who the cases are.
    flow
        The count of members at each step, as far as the measured.
    balance
        The weighted sample beside the cohort, or None if the data hold only the sample.
    assumed
        The words in which a guessed study states its guesses.
    imputation, data_set
        If this is one imputed data set, how they were all made, and what tells it from the others.
    memo
        What analyses have computed from the whole cohort, for the next ones to use.
    """

    declaration: Declaration
    eligible: Eligible
    roster: Roster
    weighting: Weighting
    samples: bool
    given: bool
    row_factor: Floats | None
    limits: Limits
    tuning: Tuning | None
    clusters: Clusters | None
    costly: tuple[str, ...]
    declared: frozenset[str]
    case: Bools | None
    flow: Flow
    balance: Balance | None
    assumed: str = ""
    imputation: Imputation | None = None
    data_set: str = ""
    memo: Memo = field(default_factory=Memo, init=False)

    @classmethod
    def of(
        cls,
        declaration: Declaration,
        eligible: Eligible,
        members: Members,
        cluster: Variable | None,
        drawing: Drawing,
        measured: Measured,
        warn_missing: bool = True,
    ) -> "WeightedSample":
        """Enrol the cohort, let the design weigh its sample, and check that the two agree."""
        cohort, steps = enrol(members, drawing, eligible.inside, measured, warn_missing)
        roster, weighting = Roster(members, cohort), drawing.weigh(cohort)
        balance = Balance.of(roster, weighting) if drawing.whole else None
        if balance is not None:
            balance.warn_of_design()
        rows, owner = roster.sampled
        members.source.weigh(rows, weighting.standing.weights[owner])
        case = cases_of(members, drawing)
        if case is not None and cohort.kept is not None:
            case = case[cohort.kept]
        flow = Flow(_with_absent((*eligible.steps, *steps), drawing, cohort, case))
        columns = [name for reading in drawing.readings for name in reading.columns]
        columns += [] if members.by_row is None else members.by_row.columns
        return cls(
            declaration,
            eligible,
            roster,
            weighting,
            drawing.samples,
            drawing.weighted is not None,
            drawing.row_factor,
            drawing.limits,
            drawing.tuning,
            None if cluster is None else Clusters.of(cohort.restrict(cluster), cohort.rows),
            measured.columns,
            frozenset([*columns, *measured.columns, members.id]),
            None if case is None else case[cohort.rows],
            flow,
            balance,
        )

    @property
    def source(self) -> DataSource:
        """The rows on which an analysis evaluates its formula."""
        return self.roster.members.source

    @property
    def cohort(self) -> Cohort:
        return self.roster.cohort

    @property
    def whole(self) -> bool:
        """Whether the data hold the unsampled members too."""
        return self.balance is not None

    def in_data(self, rows: Ints) -> Ints:
        """The places in the user's data of some rows of the `source`."""
        return rows if self.eligible.rows is None else self.eligible.rows[rows]

    def on(self, source: DataSource) -> "WeightedSample":
        """The same sample and weights, with a `source` that has other columns for the same rows."""
        roster = Roster(replace(self.roster.members, source=source), self.cohort)
        balance = self.balance and self.balance.of_roster(roster)
        return replace(self, roster=roster, balance=balance)

    def assign(self, columns: Mapping[str, object]) -> "WeightedSample":
        if fixed := [name for name in columns if name in self.declared]:
            raise NestedCohortError(
                f"assign would overwrite {listing(fixed)}, on which the study's weights rest. "
                "Give the new column another name, or declare a new Study."
            )
        data = self.eligible.data.assign(columns)
        rows = slice(None) if self.eligible.rows is None else self.eligible.rows
        more = self.on(self.source.assign({name: data.cells(name).array[rows] for name in columns}))
        return replace(more, eligible=replace(self.eligible, data=data))

    def is_own(self, outcome: Outcome) -> bool:
        """Whether an analysis's outcome is the one on which the sample was drawn."""
        own = self.roster.members.by_row
        return own is not None and (own.label, own.causes) == (outcome.label, outcome.causes)

    def roster_for(self, outcome: Outcome, strata: tuple[Variable, ...]) -> Roster:
        """The same members, with their rows in the order of an analysis's outcome."""
        return self.memo.get(("roster", outcome, strata), lambda: self._reordered(outcome, strata))

    def _reordered(self, outcome: Outcome, strata: tuple[Variable, ...]) -> Roster:
        members = followed_by(self.roster.members, outcome, strata)
        return self.roster if members is self.roster.members else Roster(members, self.cohort)

    def is_costly(self, columns: Collection[str]) -> bool:
        """Whether only the sample is meant to have one of some columns, or had it imputed."""
        imputed = self.imputation is not None and self.imputation.reaches(columns)
        return (imputed and not self._is_everyone) or not set(columns).isdisjoint(self.costly)

    def token(self, weighting: Weighting) -> UUID:
        """What marks the analyses that have the very same weights, and the same imputed values."""
        return uuid5(weighting.token, self.data_set) if self.data_set else weighting.token

    def means_of(self, variable: Variable) -> list[Means]:
        """What a variable adds to the balance: nothing unless the whole cohort has it."""
        costly = self.is_costly(variable.columns)
        if (balance := self.balance) is None or costly or variable.partial:
            return []
        return self.memo.get(("means", variable), lambda: [*balance.cohort.of_variable(variable)])

    def knows(self, variable: Variable) -> bool:
        """Whether a variable is made from what is known outside the sample too."""
        if not self.whole or self.is_costly(variable.columns):
            return False
        gaps = missing_by_column(self.source, variable.columns).values()
        return all(self.roster.widely_known(self.roster.having(~rows)) for rows in gaps)

    @cached_property
    def overview(self) -> Overview:
        (rows, owner), weighting = self.roster.sampled, self.weighting
        return Overview(
            index=self.eligible.data.index,
            rows=self.in_data(rows),
            owner=owner,
            factor=1.0 if self.row_factor is None else self.row_factor[rows],
            weights=weighting.weights,
            tally=weighting.tally,
            model=weighting.model,
            design=self._design_in_words(),
            size_check=self._size_in_words(),
            flow=self.flow,
            balance=self.balance,
            assumed=self.assumed,
            labels=self.declaration.labels,
        )

    @property
    def _is_everyone(self) -> bool:
        return self.whole and len(self.weighting.rows) == self.cohort.size

    def _design_in_words(self) -> str:
        return "whole cohort" if self._is_everyone else as_design(self.declaration.design)._words

    def _size_in_words(self) -> str:
        weighting = self.weighting
        found, total = len(weighting.rows), round(weighting.tally.members.sum())
        if self._is_everyone:
            return ""
        if weighting.expected is not None and self.cohort.drawn is None:
            return f"; a sample of {weighting.expected:,.0f} expected, and {found:,} found"
        if total > self.flow.steps[2].members:
            return f"; the sample stands for about {total:,} members"
        return ""


def _with_absent(
    steps: tuple[Step, ...], drawing: Drawing, cohort: Cohort, case: Bools | None
) -> tuple[Step, ...]:
    """Count in the flow, until the draw, the members whom a file of the sample lacks."""
    if drawing.absent is None:
        return steps
    shares, cases = cohort.restrict(drawing.absent).values, None
    # Their cases are known only if no stratum mixes cases with the others.
    if case is not None and not np.intersect1d(shares[case], shares[~case]).any():
        cases = round(shares @ case)
    return (*(step.plus(round(shares.sum()), cases) for step in steps[:3]), *steps[3:])
