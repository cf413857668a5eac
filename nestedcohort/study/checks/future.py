"""The end of follow-up, used as if it were known at entry.

`Clock` knows which columns hold it. It has no place in a covariate. It may choose rows only if
that divides time and not members, and it is a Poisson model's person-time only as a row's length.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets
from nestedcohort.designs import Members
from nestedcohort.errors import DataWarning, NestedCohortError, collecting, listing, warn
from nestedcohort.formula import ModelFrame, Outcome, Variable, condition, name_label
from nestedcohort.formula.parser import Node
from nestedcohort.formula.rewriting import written
from nestedcohort.formula.surv import any_outcome, surv_parts
from nestedcohort.study.identity import identify
from nestedcohort.study.sample import WeightedSample

_PROBE = 500  # Rows that are enough to tell a copy of a column.
_MANY = 20  # Rows, or distinct times, that do not fall into a pattern by chance.
_COSTLY = 0.5  # So many standard errors of the number of events are too many to misplace.


@dataclass(frozen=True)
class Clock:
    """When follow-up ends: for some `members`, by their own outcome, and after any `lag`."""

    members: Members
    lag: float = 0

    @cached_property
    def outcome(self) -> Outcome:
        return self.members.after_lag(self.lag)

    def read_by(self, columns: Iterable[str], rows: Ints) -> list[str]:
        """Those of some columns that say when follow-up ends, or on some `rows` are a copy."""
        members, rows = self.members, _probe(rows)
        assert members.by_row is not None
        assert members.outcome is not None
        own = members.by_row.take(rows), members.outcome.take(members.owners(rows))
        ends = [end for each in own for end in (each.exit, each.follow_up.duration)]
        ends = ends[:1] if members.by_row.entry is None else ends
        return [
            name
            for name in columns
            if name in self.outcome.reads.clock
            or (
                name not in self.outcome.columns
                and not (value := members.source.cleaned(name)).coded
                and any(_is_copy(value.data[rows], end) for end in ends)
            )
        ]

    def warn_of_covariates(self, frame: ModelFrame, rows: Ints, records: FollowUp | None) -> None:
        """Warn of a term that knows the end, unless the `records` stop at every event time."""
        clocks = self.read_by(frame.columns, rows)
        if not (terms := [v.label for v in frame.variables if set(v.columns) & set(clocks)]):
            return
        if records is not None and records.entry is not None:
            sets = RiskSets.at_events(records)
            if not (sets.last - sets.entered > 1).any():
                return
        warn(
            DataWarning,
            f"{listing(terms)} uses {listing(clocks)}, the time at which follow-up in "
            f"{self.outcome.label} ends. A covariate that looks into the future makes the "
            "results meaningless. For an effect that varies with time, divide the follow-up with "
            "surv_split, and use episode or tstart.",
            code="time-as-a-covariate",
            subject=terms,
        )

    def warn_of_choice(self, chosen: Variable, among: Bools, person_time: bool) -> None:
        """Warn of a condition that picks, `among` some rows, by how long they were followed."""
        among = among & self.outcome.present() & ~self.outcome.empty()
        kept, parts = np.flatnonzero(among & (chosen.values != 0)), self._parts(chosen)
        failing = sum(part.values == 0 for part in parts)
        for part in parts:
            dropped = np.flatnonzero(among & (part.values == 0) & (failing == 1))
            if not (len(kept) and len(dropped)):
                continue
            if not (self.read_by(part.columns, kept) or self._parted(kept, dropped)):
                continue
            if self._misleads(kept, dropped, person_time):
                warn(
                    DataWarning,
                    f"{part.label} chooses members by when their follow-up ends, which was not "
                    "known at entry, so the results are biased. To leave out early follow-up, "
                    "give lag=, or for a curve start=. To compare periods, divide the follow-up "
                    "with surv_split, and use episode.",
                    code="chosen-by-follow-up",
                    subject=part.label,
                )

    def _parts(self, chosen: Variable) -> list[Variable]:
        """The conditions that & joins."""
        nodes = list(_joined_by_and(chosen.recipe.node)) if chosen.recipe else []
        if len(nodes) < 2:
            return [chosen]
        with collecting():  # The whole condition has given their warnings.
            texts = (f"{written(node)} & TRUE" for node in nodes)  # Any number but 0 is true.
            parts = [condition(text, self.members.source, "subset") for text in texts]
        return [replace(part, label=node.label) for part, node in zip(parts, nodes, strict=True)]

    def _parted(self, kept: Ints, dropped: Ints) -> bool:
        """Whether the length of follow-up alone tells two sets of rows apart, as a flag of it."""
        assert self.members.outcome is not None
        length = self.members.outcome.follow_up.duration
        a, b = (length[self.members.owners(rows)] for rows in (kept, dropped))
        return min(len(a), len(b)) >= _MANY and bool(a.max() < b.min() or b.max() < a.min())

    def _misleads(self, kept: Ints, dropped: Ints, person_time: bool) -> bool:
        """Whether two sets of rows share time, so that the choice is not one of a period.

        Dropped rows are missed from the risk sets of the kept events. Kept rows are immortal while
        the dropped fail, which is no matter to a hazard if no kept row fails then either.
        """
        times, few = self.outcome.follow_up, _COSTLY * (self.outcome.status[kept] > 0).sum() ** 0.5
        scales = [times]
        if (entry := self.members.first_entry) is not None and times.entry is not None:
            scales.append(FollowUp(times.entry - entry, times.exit - entry, times.status))
        for scale in scales:
            own, others = scale.take(kept), scale.take(dropped)
            missed, immortal = _share_at_events(others, own), _share_at_events(own, others)
            if missed + immortal <= few or (scale is times and not (missed or person_time)):
                return False
        return True


def warn_of_chosen_follow_up(
    sample: WeightedSample, clock: Clock, subset: Variable | None, person_time: bool
) -> None:
    """Judge an analysis's subset, and its study's `eligible=`, whose rows it no longer has."""
    if subset is not None:
        clock.warn_of_choice(subset, sample.roster.in_cohort, person_time)
    if (rows := sample.eligible.rows) is None:
        return
    data, given = sample.eligible.data, sample.declaration.eligible
    inside = np.zeros(len(data), dtype=np.int8)
    inside[rows] = 1
    # Those who are not eligible may have no usable outcome.
    with suppress(NestedCohortError):
        with collecting():
            outcome = any_outcome(clock.outcome.label, data, "outcome", sample.declaration.censored)
            members, _ = identify(data, outcome, clock.members.id or None, None)
            flag = Variable("eligible=", (), inside, None)
            flag = condition(given, data, "eligible") if isinstance(given, str) else flag
        Clock(members, clock.lag).warn_of_choice(flag, np.ones(len(data), dtype=bool), person_time)


def warn_of_person_time(
    sample: WeightedSample, frame: ModelFrame, response: str, subset: Variable | None, rows: Ints
) -> None:
    """Judge a model of rates, with a log link, whose offset may be the follow-up of its `rows`."""
    offsets, members = [frame[label] for label in frame.terms.offsets], sample.roster.members
    if len(offsets) != 1:
        return
    (offset,) = offsets
    if members.by_row is None:
        members = replace(members, by_row=_implied(members, offset, frame[response], rows))
    if members.by_row is None or not _is_length(members, offset, _probe(rows)):
        return
    clock = Clock(members)
    warn_of_chosen_follow_up(sample, clock, subset, person_time=True)
    if members.histories is None:
        terms = (v.label for v in frame.variables if v.label not in (response, offset.label))
        clock.warn_of_covariates(frame.select(terms), rows, None)


def _implied(members: Members, offset: Variable, count: Variable, rows: Ints) -> Outcome | None:
    """The follow-up behind the offset of a yes-or-no response, in a study without an outcome."""
    if len(offset.columns) != 1 or not np.isin(count.values[rows], (0, 1)).all():
        return None
    source, (time,) = members.source, offset.columns
    starts = ["tstart, "] * ("tstart" in source) + [""] * (members.histories is None)
    for start in starts:  # surv_split leaves a tstart.
        with suppress(NestedCohortError):
            text = f"Surv({start}{name_label(time)}, {count.label})"
            found = any_outcome(text, source, "outcome", None)
            if _is_log(offset.values[rows], found.exit[rows]) and not found.empty()[rows].any():
                return found
    return None


def _is_length(members: Members, offset: Variable, rows: Ints) -> bool:
    """Whether an offset is the log of each row's length. Warn if it is another of its times."""
    assert members.by_row is not None
    assert members.outcome is not None
    rows = rows[members.by_row.present()[rows] & (members.by_row.follow_up.duration[rows] > 0)]
    own, values = members.by_row.follow_up.take(rows), offset.values[rows]
    if len(np.unique(own.exit)) < 2:
        return False
    whole = members.outcome.follow_up.take(members.owners(rows))
    if _is_log(values, own.duration):
        return True
    if any(_is_log(values, end) for end in (own.exit, whole.exit, whole.duration)):
        problem = "is the log of the time at which follow-up ends, and not of each row's length"
    elif any(_is_copy(values, end) for end in (own.duration, own.exit, whole.duration)):
        problem = "is follow-up itself, but the link needs its log"
    else:
        return False
    _, entry, exit, _ = surv_parts(members.by_row.label, members.source, "outcome")
    start = entry and (entry.label if entry.kind in ("name", "number") else f"({entry.label})")
    warn(
        DataWarning,
        f"{offset.label} {problem}, so the rates and their ratios are wrong. Write "
        f"offset(log({exit.label}{f' - {start}' if start else ''})).",
        code="offset-is-not-person-time",
        subject=offset.label,
    )
    return False


def _share_at_events(some: FollowUp, others: FollowUp) -> float:
    """The share that `some` rows have of the risk set, summed over the events of the `others`."""
    if not len(times := others.exit[others.status > 0]):
        return 0.0
    own, rest = (each.at_risk(np.ones(len(each.exit)), times) for each in (some, others))
    return float(ratio(own, own + rest).sum())


def _joined_by_and(node: Node) -> Iterator[Node]:
    if node.kind == "brackets" or (node.kind == "chain" and set(node.tags) == {"&"}):
        for part in node.args:
            yield from _joined_by_and(part)
    else:
        yield node


def _probe(rows: Ints) -> Ints:
    return rows[:: -(-len(rows) // _PROBE)]


def _is_log(values: Floats, times: Floats) -> bool:
    """Whether some values are the log of some times, in any units."""
    return bool((times > 0).all() and np.ptp(values - np.log(times)) < 1e-3)


def _is_copy(values: Floats, exit: Floats) -> bool:
    """Whether a column is the exit, or the length of follow-up, in other units."""
    if np.isnan(values).any() or not (values.any() and exit.any()):
        return False
    a, b = (scaled - scaled.mean() for scaled in (values / np.abs(values).max(), exit / exit.max()))
    # Few distinct values could agree by chance, or be the number of a period.
    return bool(a @ b > (1 - 1e-5) * np.sqrt((a @ a) * (b @ b))) and len(np.unique(exit)) >= _MANY
