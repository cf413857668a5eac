"""The outcome, Surv(...): times and a status."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp, after
from nestedcohort.errors import (
    DataError,
    DataWarning,
    FormulaError,
    counted,
    listing,
    suggestion,
    warn,
)
from nestedcohort.formula.evaluator import bind, evaluate
from nestedcohort.formula.labels import level_label
from nestedcohort.formula.limits import MAX_DISTINCT, MAX_GROUPS
from nestedcohort.formula.parser import Node, parse
from nestedcohort.formula.scope import Scope, examples
from nestedcohort.formula.source import DataSource
from nestedcohort.formula.value import Value, logical, read_numbers
from nestedcohort.formula.variable import condition, too_many_values

Cause = int | float | str
_SURVIVED = re.compile(r"alive|living|surviv|censor|no\b", re.IGNORECASE)
_CENSORING = re.compile(
    r"(right.?)?cens(or(ed|ing)?)?\b.*|admin\w*.? ?censor.*|"
    r"(still )?(alive|living)( and well| at .*)?"
    r"|survived|survivor|no.?(event|failure|outcome)s?|no|none|(event|disease).?free|healthy|0"
    r"|lost( to follow.?up)?|ltfu|end of (study|follow.?up)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class OutcomeColumns:
    """The data columns that each part of a Surv(...) reads.

    The `clock` columns are those of the exit that say when follow-up ends, not when it starts.
    """

    entry: tuple[str, ...]
    exit: tuple[str, ...]
    status: tuple[str, ...]
    clock: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    """An evaluated Surv(...), over all rows.

    Times are NaN if missing. `status` is −1 if missing, 0 if censored, and k for causes[k − 1].
    `times` has the expressions of any entry and of the exit.
    """

    label: str
    reads: OutcomeColumns
    entry: Floats | None
    exit: Floats
    status: Ints
    causes: tuple[Cause, ...]
    times: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.reads.entry + self.reads.exit + self.reads.status))

    def present(self) -> Bools:
        present: Bools = (self.status >= 0) & ~np.isnan(self.exit)
        return present if self.entry is None else present & ~np.isnan(self.entry)

    def empty(self) -> Bools:
        """The rows whose exit is not after their entry."""
        if self.entry is None:
            return np.zeros(len(self.exit), dtype=bool)
        return self.present() & ~after(self.exit, self.entry)

    @property
    def follow_up(self) -> FollowUp:
        return FollowUp(self.entry, self.exit, self.status)

    def take(self, rows: Ints) -> "Outcome":
        return replace(self, **vars(self.follow_up.take(rows)))


def outcome(
    text: str,
    table: DataSource,
    argument: str,
    *,
    competing: bool = False,
    censored: object = None,
    subset: str | None = None,
) -> Outcome:
    """Evaluate 'Surv(time, status)' or 'Surv(entry, exit, status)'.

    Outside any `subset` a time may be negative, and then counts as 0.
    """
    parts = surv_parts(text, table, argument)
    key = "outcome", parts.label, competing, repr(censored)
    read = partial(_outcome, parts, table, argument, competing, censored)
    try:
        return table.memo.get(key, read)
    except DataError:
        if subset is None:
            raise
    outside = condition(subset, table, "subset").values != 1
    return table.memo.get((*key, subset), partial(read, outside))


def any_outcome(text: str, table: DataSource, argument: str, censored: object) -> Outcome:
    """An ordinary outcome if it can be read as one, and otherwise one with competing causes."""
    plain = (status := surv_parts(text, table, argument).status) and status.kind == "name"
    if censored is None or not plain:
        with suppress(DataError):
            return outcome(text, table, argument)
    return outcome(text, table, argument, competing=True, censored=censored)


def _outcome(
    parts: "SurvParts",
    table: DataSource,
    argument: str,
    competing: bool,
    censored: object,
    excused: Bools | None = None,
) -> Outcome:
    label, entry, exit, event = parts
    of_entry, of_exit, of_status = (Scope(table, argument, label=label) for _ in range(3))
    times = (
        None if entry is None else _time(entry, of_entry, excused),
        _time(exit, of_exit, excused),
    )
    value = evaluate(event, of_status) if event else logical(np.ones(len(table), dtype=bool))
    if competing:
        status, causes = _causes(value, of_status, censored)
    else:
        status, causes = _event(value, of_status), (1,)
    origins = {*of_entry.columns, *_subtracted(exit)}
    clock = tuple(name for name in of_exit.columns if name not in origins)
    reads = OutcomeColumns(
        tuple(of_entry.columns), tuple(of_exit.columns), tuple(of_status.columns), clock
    )
    written = tuple(node.label for node in (entry, exit) if node is not None)
    return Outcome(label, reads, *times, status, causes, written)


class SurvParts(NamedTuple):
    """The expressions of a Surv(...)."""

    label: str
    entry: Node | None
    exit: Node
    status: Node | None


def surv_parts(text: str, table: DataSource, argument: str) -> SurvParts:
    left, _, right = parse(text, argument)
    node = left if left and right and right.label == "1" else None if left else right
    if node is None or not node.calls("Surv"):
        raise FormulaError(
            f"The outcome in {argument} must be Surv(time, status) or Surv(entry, exit, status), "
            f"and nothing else, but it is {text!r}."
        )
    scope = Scope(table, argument, label=node.label)
    given, _ = bind(node, scope, ["time", "time2", "event", "type"])
    kind = given.pop("type", None)
    allowed = ("mstate", "counting" if len(given) == 3 else "right")
    if kind and (kind.kind != "string" or kind.text not in allowed):
        raise scope.error(
            f"has type = {kind.label}, but only right censoring can be analysed: write "
            "Surv(time, status), or Surv(entry, exit, status) for delayed entry."
        )
    parts = list(given.values())
    if len(parts) == 3:
        return SurvParts(node.label, *parts)
    return SurvParts(node.label, None, parts[0], parts[1] if parts[1:] else None)


def _subtracted(node: Node, negative: bool = False) -> set[str]:
    """The names that an expression subtracts, as a time does its origin."""
    if node.kind == "name":
        return {node.text} if negative else set()
    signs = ("+", *node.tags) if node.kind == "chain" else (node.text,) * len(node.args)
    pairs = zip(node.args, signs, strict=True)
    return set().union(*(_subtracted(arg, negative != (sign == "-")) for arg, sign in pairs))


def _time(node: Node, scope: Scope, excused: Bools | None) -> Floats:
    value = evaluate(node, scope)
    if value.kind == "logical" and not value.missing().all():
        raise scope.error(f"has the logical {node.label} as a time. The status comes last.")
    times = value.floats()
    if excused is not None:
        times = np.where(excused & (times < 0), 0, times)
    if np.fmin.reduce(times) < 0 or np.fmax.reduce(times) == np.inf:
        wrong = (times < 0) | np.isinf(times)
        raise DataError(
            f"The time {node.label} in {scope.argument} is negative or infinite in "
            f"{counted(int(wrong.sum()), 'row')}: {examples(value, wrong)}. "
            "Correct those times, or make them missing."
        )
    return times


def _event(value: Value, scope: Scope) -> Ints:
    """An ordinary status: logical, 0/1 or 1/2."""
    _refuse_reversed_labels(value, scope)
    value = value.plain()
    if value.kind == "logical":
        return value.data
    missing = value.missing()
    if not value.coded:
        codes = value.floats()
        for event in (1, 2):
            if np.all((codes == event) | (codes == event - 1) | missing):
                return logical(codes == event, missing).data
    raise DataError(
        f"The status {value.label} in {scope.argument} must be 0/1, 1/2 or logical, but it has the "
        f"values {examples(value, ~missing)}. Say which is the event, as in "
        f"{_naming_the_event(value)}, or, for competing risks, use cuminc, or give stdsurv or "
        "validate a cause=."
    )


def _naming_the_event(status: Value) -> str:
    """A comparison that every analysis takes as a status, such as 'died == "Yes"'."""
    levels = status.used_levels() if status.coded else []
    events = [level for level in levels if not reads_as_censoring(level)] or levels
    return f"{status.label} == {json.dumps(events[-1], ensure_ascii=False) if events else 1}"


def _refuse_reversed_labels(value: Value, scope: Scope) -> None:
    """Refuse a labelled status coded 1 = dead and 2 = alive, which R's rule would reverse."""
    levels = value.used_levels() if value.stored else []
    if len(levels) == 2 and _SURVIVED.match(levels[1]):
        raise DataError(
            f"The status {value.label} in {scope.argument} has the higher code for {levels[1]!r}, "
            f'which would be the event. Name the event: {value.label} == "{levels[0]}".'
        )


def _causes(value: Value, scope: Scope, censored: object) -> tuple[Ints, tuple[Cause, ...]]:
    """A status with competing causes, which is never read as 1/2."""
    subject = f"The status {value.label} in {scope.argument}"
    if value.kind == "logical" or (value.kind == "text" and value.plain().kind == "logical"):
        value = replace(value, kind="number", data=value.plain().floats(), levels=())
        censored = {"FALSE": 0, "TRUE": 1}.get(level_label(censored).upper(), censored)
    if len(value.levels) > MAX_GROUPS or (not value.coded and too_many_values(value.floats())):
        raise DataError(
            f"{subject} has too many distinct values to be causes (numbers may have "
            f"{MAX_DISTINCT}). Check that the status comes last in Surv(), or merge causes."
        )
    status = value.factor()
    if value.stored and level_label(censored) not in status.levels:
        code = 0 if censored is None else censored
        censored = next((label for label in status.levels if value.stored[label] == code), censored)
    shown = listing(map(repr, status.levels) if value.coded else status.levels)
    if censored is None and (value.kind == "text" or value.stored):
        none = next(filter(reads_as_censoring, status.levels), None)
        example = "" if none is None else f', as in censored="{none}"'
        raise DataError(
            f"{subject} is text, with the values {shown}. Say which is the event, as in "
            f"{_naming_the_event(value)}. For competing risks, say instead which of them means "
            f"censoring{example or ', with censored='}."
        )
    default = status.levels[0] if value.coded and status.levels else "0"
    censoring = default if censored is None else level_label(censored)
    if censoring not in status.levels and (value.coded or censoring != default):
        raise DataError(
            f"{subject} has no value censored={censored!r}. Its values are {shown}."
            + suggestion(censoring, status.levels)
        )
    if censored is None and value.coded:
        _warn_of_censoring_as_a_cause(value.label, subject, censoring, status.used_levels())
    labels = [level for level in status.used_levels() if level != censoring]
    codes = read_numbers(labels).tolist()
    causes: list[Cause] = list(labels)
    if value.kind != "text" and list(map(level_label, codes)) == labels and "NA" not in labels:
        causes = [int(code) if code.is_integer() else code for code in codes]
    return status.with_levels([censoring, *labels]).data, tuple(causes)


def reads_as_censoring(level: str) -> bool:
    """Whether a status's label says that nothing happened, with or without a leading code."""
    words = level.replace("_", " ").strip()
    return any(map(_CENSORING.fullmatch, (words, re.sub(r"^\d+\W*", "", words))))


def _warn_of_censoring_as_a_cause(
    label: str, subject: str, censoring: str, levels: list[str]
) -> None:
    """Warn if the level taken as censoring may just be the first in the alphabet."""
    likelier = [level for level in levels if level != censoring and reads_as_censoring(level)]
    if reads_as_censoring(censoring):
        likelier = [level for level in likelier if "cens" in level.casefold()]
    if likelier:
        warn(
            DataWarning,
            f"{subject} takes its first level, {censoring!r}, as censoring, and so {likelier[0]!r} "
            f'as a cause. If that is the wrong way round, give censored="{likelier[0]}"; if both '
            "are censoring, merge them.",
            code="doubtful-event-level",
            subject=label,
        )
