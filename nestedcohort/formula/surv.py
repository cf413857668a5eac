"""The outcome, Surv(...): times and a status."""

import re
from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.arrays import Bools, Floats, Ints
from nestedcohort.core.risksets import FollowUp
from nestedcohort.errors import DataError, FormulaError, counted, listing, suggestion
from nestedcohort.formula.evaluator import bind, evaluate
from nestedcohort.formula.labels import level_label
from nestedcohort.formula.limits import MAX_DISTINCT, MAX_GROUPS
from nestedcohort.formula.parser import Node, parse
from nestedcohort.formula.scope import Scope, examples
from nestedcohort.formula.source import DataSource
from nestedcohort.formula.value import Value, logical, read_numbers
from nestedcohort.formula.variable import too_many_values

Cause = int | float | str
_SURVIVED = re.compile(r"alive|living|surviv|censor|no\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An evaluated Surv(...), over all rows.

    Times are NaN if missing. `status` is −1 if missing, 0 if censored, and k for causes[k − 1].
    """

    label: str
    columns: tuple[str, ...]
    entry: Floats | None
    exit: Floats
    status: Ints
    causes: tuple[Cause, ...]

    def present(self) -> Bools:
        present: Bools = (self.status >= 0) & ~np.isnan(self.exit)
        return present if self.entry is None else present & ~np.isnan(self.entry)

    @property
    def follow_up(self) -> FollowUp:
        return FollowUp(self.entry, self.exit, self.status)

    def take(self, rows: Ints) -> "Outcome":
        return replace(self, **vars(self.follow_up.take(rows)))


def outcome(
    text: str, table: DataSource, argument: str, *, competing: bool = False, censored: object = None
) -> Outcome:
    """Evaluate 'Surv(time, status)' or 'Surv(entry, exit, status)'."""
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
    times = [_time(part, scope) for part in parts[:-1] or parts]
    everyone = logical(np.ones(len(table), dtype=bool))
    value = evaluate(parts[-1], scope) if parts[1:] else everyone
    status, causes = _causes(value, scope, censored) if competing else (_event(value, scope), (1,))
    entry = times[0] if times[1:] else None
    return Outcome(node.label, tuple(scope.columns), entry, times[-1], status, causes)


def _time(node: Node, scope: Scope) -> Floats:
    value = evaluate(node, scope)
    if value.kind == "logical" and not value.missing().all():
        raise scope.error(f"has the logical {node.label} as a time. The status comes last.")
    times = value.floats()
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
    example = f'"{value.used_levels()[-1]}"' if value.coded else "1"
    raise DataError(
        f"The status {value.label} in {scope.argument} must be 0/1, 1/2 or logical, but it has the "
        f"values {examples(value, ~missing)}. Say which is the event, as in "
        f"{value.label}=={example}, or use cuminc for competing risks."
    )


def _refuse_reversed_labels(value: Value, scope: Scope) -> None:
    """Files often code 1 = dead and 2 = alive, which R's rule for 1/2 would turn around."""
    levels = value.used_levels() if value.stored else []
    if len(levels) == 2 and _SURVIVED.match(levels[1]):
        raise DataError(
            f"The status {value.label} in {scope.argument} has the higher code for {levels[1]!r}, "
            f'which would be the event. Name the event: {value.label}=="{levels[0]}".'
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
        raise DataError(
            f"{subject} is text, with the values {shown}. Say which of them means censoring, "
            'as in censored="alive".'
        )
    default = status.levels[0] if value.coded and status.levels else "0"
    censoring = default if censored is None else level_label(censored)
    if censoring not in status.levels and (value.coded or censoring != default):
        raise DataError(
            f"{subject} has no value censored={censored!r}. Its values are {shown}."
            + suggestion(censoring, status.levels)
        )
    labels = [level for level in status.used_levels() if level != censoring]
    codes = read_numbers(labels).tolist()
    causes: list[Cause] = list(labels)
    if value.kind != "text" and list(map(level_label, codes)) == labels and "NA" not in labels:
        causes = [int(code) if code.is_integer() else code for code in codes]
    return status.with_levels([censoring, *labels]).data, tuple(causes)
