"""From `id=` and `cluster=` to the members behind the rows, and their clusters."""

import numpy as np

from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.designs import Members
from nestedcohort.designs.histories import Histories
from nestedcohort.digits import number
from nestedcohort.errors import DataError, SmallSampleWarning, counted, warn
from nestedcohort.formula import ModelFrame, Variable, identifiers
from nestedcohort.study.request import Options, Variables

_FEW_CLUSTERS = 15


def identify(variables: Variables, options: Options) -> tuple[Members, Variable | None]:
    """The members, and each one's cluster if there are clusters."""
    source, outcome, id = variables.source, variables.outcome, options.id
    name = options.cluster_with(variables)
    cluster = None if name is None else identifiers(name, source, "cluster")
    if id is None and cluster is not None and outcome.entry is not None:
        # On start-stop rows, cluster(id) is R's way to name the member.
        usable = outcome.present() & ~outcome.empty() & (cluster >= 0)
        if Histories.of(cluster + 1, outcome.follow_up).follow_on(outcome.follow_up, usable):
            id, cluster = name, None
    members = Members(source, outcome) if id is None else _members(variables, id)
    if name is None or cluster is None:
        return members, None
    variable = Variable(name, (name,), cluster, None)
    members.require_constant(variable, "cluster", "A member belongs to one cluster.")
    return members, variable if members.histories is None else variable.take(
        members.histories.first
    )


def _members(variables: Variables, id: str) -> Members:
    source, outcome = variables.source, variables.outcome
    member = identifiers(id, source, "id")
    if len(blank := np.flatnonzero(member < 0)):
        raise DataError(
            f"The id {id} is missing in {counted(len(blank), 'row')}, first in row "
            f"{blank[0] + 1:,}. Fill it in, or drop those rows."
        )
    if member.max() + 1 == len(member):
        return Members(source, outcome, id=id)
    histories = Histories.of(member, outcome.follow_up)
    members = Members(source, outcome, histories, id)
    if len(rows := histories.overlapping(outcome.follow_up, outcome.present() & ~outcome.empty())):
        start = 0 if outcome.entry is None else outcome.entry[rows[0]]
        raise DataError(
            f"The rows of {counted(len(np.unique(member[rows])), 'member')} overlap in "
            f"{outcome.label}, first for {members.name(rows[0])}, from time {number(start)}. Each "
            "row must be a stretch of follow-up of its own, as Surv(start, stop, status). Drop "
            "rows that a join repeated; for two eyes, or the like, use cluster= in place of id=."
        )
    return members


def learn_by_member(frame: ModelFrame, members: Members) -> ModelFrame:
    """Learn the knots, centres and quantiles of constant columns from one row of each member."""
    if members.histories is None:
        return frame
    fixed = [v for v in frame.variables if v.learnt and not members.changing(v.columns)]
    member = members.histories.member
    return frame.replace(*(v.relearnt(members.by_member).take(member) for v in fixed))


def number_clusters(cluster: Variable, analysed: Ints) -> Ints:
    """Number the cohort's clusters. A member who lacks one, and is not `analysed`, stands alone."""
    own, alone = cluster.values[analysed], cluster.values < 0
    if lacking := int(alone[analysed].sum()):
        raise DataError(
            f"The cluster {cluster.label} is missing for {counted(lacking, 'sampled member')}. "
            "Fill it in; a member who belongs to no cluster needs one of their own."
        )
    count = np.count_nonzero(np.bincount(own))
    if count == 1:
        raise DataError(
            f"The cluster {cluster.label} has one value in all that is analysed, and a single "
            "cluster gives no variance. Name a column that tells clusters apart, or leave it out."
        )
    if count < min(_FEW_CLUSTERS, len(own)):
        warn(
            SmallSampleWarning,
            f"The errors rest on only {count} clusters of {cluster.label}, and are too small with "
            "so few. Adjust or stratify for that variable instead.",
        )
    codes = np.where(alone, cluster.values.max() + alone.cumsum(), cluster.values)
    return np.asarray((np.cumsum(np.bincount(codes) > 0) - 1)[codes])
