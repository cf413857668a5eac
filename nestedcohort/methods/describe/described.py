"""The members of a study, one row each, as `describe` sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.totals import Quotients
from nestedcohort.designs import Members
from nestedcohort.errors import DataError, DataWarning, DesignError, NestedCohortError, warn
from nestedcohort.formula import ModelFrame, Variable
from nestedcohort.formula.variable import plain_name
from nestedcohort.inference.evidence import warn_of_groups
from nestedcohort.methods.describe.checks import require_every_group
from nestedcohort.methods.describe.totals import shares
from nestedcohort.report.rows import Setting
from nestedcohort.study.checks.heavy import warn_of_skewed_means
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.groups import Grouping
from nestedcohort.study.records.inclusion import Inclusion
from nestedcohort.study.records.resampler import Resampler
from nestedcohort.study.records.several_rows import warn_of_late_value
from nestedcohort.study.records.summary import SampleSummary


@dataclass(frozen=True)
class Column:
    """Some members, as a column of the table: the values that they have, and their `weights`."""

    values: Sequence[Floats | Ints | None]
    weights: Floats


@dataclass(frozen=True)
class Described:
    """Some `variables` of the analysed members, in the groups of a `grouping`.

    There are `parts` for each variable and then group, of records that have `weights`. Each group
    has `settings` of the variables that make it.
    `analysed` is needed only for the whole cohort's column: it holds the
    data, so no pickle has it.
    """

    variables: Sequence[Variable]
    grouping: Grouping
    settings: Sequence[tuple[Setting, ...]]
    parts: Sequence[Quotients]
    weights: Floats
    resampler: Resampler
    sample: SampleSummary
    analysed: Analysed | None

    @classmethod
    def of(
        cls, analysed: Analysed, labels: Sequence[str], by: Sequence[str], missvarwarn: bool
    ) -> "Described":
        """Describe the variables that have some `labels`, in the groups of those in `by`."""
        analysed = _by_member(analysed, by)
        frame, weights = analysed.covariates, analysed.weights
        grouping = Grouping.of(analysed, frame.select(by))
        if by:
            require_every_group(analysed, by, _first_rows(analysed))
        warn_of_groups(grouping.headings, grouping.records, analysed.units)
        analysed.warn_about_means()
        variables = frame.select(labels).variables
        for variable in variables:
            _judge_gaps(analysed, variable, missvarwarn)
        warn_of_skewed_means(variables, grouping.records, weights)

        parts = [_means(variable, rows) for variable in variables for rows in grouping.records]
        settings = [
            tuple(_setting(frame[label], rows[0]) for label in by) for rows in grouping.records
        ]
        sample = analysed.summary.with_leverage(partial(shares, grouping.code, weights))
        return cls(
            variables, grouping, settings, parts, weights, analysed.resampler, sample, analysed
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"analysed": None}

    def groups(self) -> list[Column]:
        return [
            Column([variable.values[rows] for variable in self.variables], self.weights[rows])
            for rows in self.grouping.records
        ]

    def cohort(self) -> Column:
        """All of the cohort's members in the subset, with the variables that are known for them."""
        if (analysed := self.analysed) is None:
            raise NestedCohortError(
                "A pickled result does not hold the data. Call table(cohort=True) before pickling."
            )
        sample, subset = analysed.sample, analysed.selection.subset
        if not sample.whole:
            raise DesignError(
                "cohort=True needs the whole cohort, and the design says that data holds only the "
                "sample. Pass the whole cohort, if you have it."
            )
        everyone = len(sample.cohort.rows) == sample.cohort.size
        if subset is not None and not (analysed.selection.known or everyone):
            raise DesignError(
                f"cohort=True needs to know who lies in the subset, but {subset.label} is known "
                "only in the sample. Leave out one or the other."
            )
        rows, whole = np.flatnonzero(_first_rows(analysed)), analysed.frame
        values = [
            whole[v.label].values[rows] if everyone or sample.knows(whole[v.label]) else None
            for v in self.variables
        ]
        return Column(values, np.ones(len(rows)))


def _by_member(analysed: Analysed, by: Sequence[str]) -> Analysed:
    """Keep each member's first record. The outcome's columns are read as a design reads them."""
    members = analysed.members
    if (histories := members.histories) is None:
        return analysed
    frame = _with_outcomes(analysed.frame, members)
    for variable in (each for each in frame.variables if each.label not in by):
        warn_of_late_value(analysed, variable)
    for label in by:
        if len(
            rows := histories.changing(
                frame[label].values, analysed.selection.wanted & frame[label].present()
            )
        ):
            warn(
                DataWarning,
                f"{label} in by changes between the rows of a member, first for "
                f"{members.name(rows[0])}, and each member counts by the first. If it is a status, "
                "give a Study its outcome=, and the cases are those who ever have an event. If the "
                "first row is meant, say so with subset=.",
                code="several-rows",
                subject=label,
            )
    return replace(analysed, frame=frame, records=analysed.records.take(analysed.records.first))


def _with_outcomes(frame: ModelFrame, members: Members) -> ModelFrame:
    """Give all of a member's rows the status of their first event, and their last exit."""
    if members.by_row is None or members.histories is None:
        return frame
    ending = {*members.by_row.reads.status, *members.by_row.reads.exit}
    ending -= set(members.by_row.reads.entry)
    own = [v for v in frame.variables if members.changing([*ending.intersection(v.columns)])]
    member = members.histories.member
    return frame.replace(*(v.relearnt(members.by_member).take(member) for v in own))


def _first_rows(analysed: Analysed) -> Bools:
    """Each of the cohort's members' first row within the subset."""
    wanted, histories = analysed.selection.wanted, analysed.members.histories
    if histories is None:
        return wanted
    first = np.zeros(len(wanted), dtype=bool)
    first[histories.first_or_last(wanted)] = True
    return first & wanted


def _judge_gaps(analysed: Analysed, variable: Variable, missvarwarn: bool) -> None:
    """A gap removes a member from one variable's rows alone, and is judged as it is elsewhere."""
    present = variable.present()
    if not present.any():
        raise DataError(f"No sampled member has {variable.label}. Check it, and any subset.")
    if missvarwarn and not present.all():
        inclusion, has = analysed.inclusion, np.zeros(len(analysed.weighting.weights), dtype=bool)
        has[analysed.records.member[present]] = True
        own = Inclusion(inclusion.selection, inclusion.rows, {variable.label: has[inclusion.owner]})
        part = f"the summary of {variable.label} alone"
        own.warn_of_gaps(analysed.weighting.weights, analysed.sample.case, part)


def _means(variable: Variable, rows: Ints) -> Quotients:
    """A number's mean, or the proportion of each level, among those `rows` that have it."""
    if not (present := variable.present()).all():
        rows = rows[present[rows]]
    values = variable.values[rows]
    if variable.levels is None:
        return Quotients(rows, values[None])
    return Quotients(rows, values == np.arange(len(variable.levels), dtype=values.dtype)[:, None])


def _setting(variable: Variable, row: int) -> Setting:
    return Setting(variable.label, plain_name(variable), variable.cell(row))
