"""From `id=` and `cluster=` to the members behind the rows, and their clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.designs import Members
from nestedcohort.designs.histories import Histories
from nestedcohort.digits import number
from nestedcohort.errors import DataError, SmallSampleWarning, counted, warn
from nestedcohort.formula import DataSource, ModelFrame, Outcome, Variable, identifiers

_FEW_CLUSTERS = 15


def identify(
    source: DataSource,
    outcome: Outcome | None,
    id: str | None,
    name: str | None,
    strata: Sequence[Variable] = (),
) -> tuple[Members, Variable | None]:
    """The members, and each one's cluster if the `name` of a cluster variable is given."""
    cluster = None if name is None else identifiers(name, source, "cluster")
    if id is None and cluster is not None and outcome and _names_members(cluster, outcome, strata):
        id, cluster = name, None
    members = Members(source, outcome) if id is None else _members(source, outcome, id)
    if name is None or cluster is None:
        return members, None
    variable = Variable(name, (name,), cluster, None)
    members.require_constant(variable, "cluster", "A member belongs to one cluster.")
    histories = members.histories
    return members, variable if histories is None else variable.take(histories.first)


def _names_members(cluster: Ints, outcome: Outcome, strata: Sequence[Variable]) -> bool:
    """Whether a cluster variable names the members, and so means `id=`.

    R users write cluster(id) for start-stop rows, and for a row for each cause.
    """
    if outcome.entry is None and not strata:
        return False
    usable = outcome.present() & ~outcome.empty() & (cluster >= 0)
    histories = Histories.of(cluster + 1, outcome.follow_up)
    if histories.follow_on(outcome.follow_up, usable):
        return True
    rows, continued = histories.neighbours(usable)
    failing = (outcome.status[rows] > 0)[1:] | (outcome.status[rows] > 0)[:-1]
    if not strata or cluster.min() < 0 or (failing & continued).sum() < _FEW_CLUSTERS:
        return False
    copies = not len(histories.changing(outcome.exit, usable))
    return copies and len(np.unique(_pairs(cluster, strata))) == len(cluster)


def _pairs(member: Ints, strata: Sequence[Variable]) -> Ints:
    """A number for each member in each stratum."""
    keys = np.column_stack([member, *(each.values for each in strata)])
    return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1].ravel())


def _members(source: DataSource, outcome: Outcome | None, id: str) -> Members:
    member = identifiers(id, source, "id")
    if len(blank := np.flatnonzero(member < 0)):
        raise DataError(
            f"The id {id} is missing in {counted(len(blank), 'row')}, first in row "
            f"{blank[0] + 1:,}. Fill it in, or drop those rows."
        )
    if member.max() + 1 == len(member):
        return Members(source, outcome, id=id)
    follow_up = None if outcome is None else outcome.follow_up
    return Members(source, outcome, Histories.of(member, follow_up), id)


def followed_by(members: Members, outcome: Outcome, strata: Sequence[Variable] = ()) -> Members:
    """The same members, with their rows in the order of an outcome.

    Rows may overlap only in different `strata`, as when each cause has a copy of them.
    """
    if members.by_row is not outcome:
        histories = members.histories and Histories.of(members.histories.member, outcome.follow_up)
        members = Members(members.source, outcome, histories, members.id)
    if members.histories is not None and strata and len(members.overlapping):
        pair = _pairs(members.histories.member, strata)
        members = replace(members, stacked=Histories.of(pair, outcome.follow_up))
    if len(rows := members.overlapping):
        start = 0 if outcome.entry is None else outcome.entry[rows[0]]
        raise DataError(
            f"The rows of {counted(len(np.unique(members.owners(rows))), 'member')} overlap in "
            f"{outcome.label}, first for {members.name(rows[0])}, from time {number(start)}. Each "
            "row must be a stretch of follow-up of its own, as Surv(start, stop, status). Drop "
            "rows that a join repeated; for two eyes, or the like, use cluster= in place of id=; "
            "and for a row for each cause, put the cause in strata()."
        )
    return members


def learn_by_member(frame: ModelFrame, members: Members) -> ModelFrame:
    """Learn the knots, centres and quantiles of constant columns from one row of each member."""
    if members.histories is None:
        return frame
    fixed = [v for v in frame.variables if v.learnt and not members.changing(v.columns)]
    member = members.histories.member
    return frame.replace(*(v.relearnt(members.by_member).take(member) for v in fixed))


@dataclass(frozen=True)
class Clusters:
    """The cluster of each member of the `cohort` and of its `sample`, numbered from 0.

    A member who has none stands alone; `lacking` marks those of the sample.
    """

    label: str
    cohort: Ints
    sample: Ints
    lacking: Bools

    @classmethod
    def of(cls, cluster: Variable, rows: Ints) -> "Clusters":
        alone = cluster.values < 0
        codes = np.where(alone, cluster.values.max() + alone.cumsum(), cluster.values)
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
        return cls(cluster.label, codes, codes[rows], alone[rows])

    def count(self, analysed: Bools) -> int:
        """Count the clusters of the `analysed` members. Refuse a single one, and warn of few."""
        if lacking := int(self.lacking[analysed].sum()):
            raise DataError(
                f"The cluster {self.label} is missing for {counted(lacking, 'sampled member')}. "
                "Fill it in; a member who belongs to no cluster needs one of their own."
            )
        count = int(np.count_nonzero(np.bincount(self.sample[analysed])))
        if count == 1:
            raise DataError(
                f"The cluster {self.label} has one value in all that is analysed, and a single "
                "cluster gives no variance. Name a column that tells clusters apart, or leave it "
                "out."
            )
        if count < min(_FEW_CLUSTERS, analysed.sum()):
            warn(
                SmallSampleWarning,
                f"The standard errors rest on only {count} clusters of {self.label}, and are too "
                "small with so few. Adjust or stratify for that variable instead.",
                code="few-clusters",
                subject=self.label,
            )
        return count
