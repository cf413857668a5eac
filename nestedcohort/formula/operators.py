"""R's operators, with its three-valued logic."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.errors import DataError, DataWarning, counted, listing, suggestion, warn
from nestedcohort.formula.functions.rowwise import as_date
from nestedcohort.formula.functions.vectors import seq
from nestedcohort.formula.scope import Scope
from nestedcohort.formula.value import Value, logical

_ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS: dict[str, np.ufunc] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def prefix(operator: str, x: Value) -> Value:
    if operator == "!":
        return logical(x.truth() == 0, x.missing(), x.per_row)
    return Value("number", -x.floats() if operator == "-" else x.floats(), per_row=x.per_row)


def infix(scope: Scope, operator: str, a: Value, b: Value) -> Value:
    if operator == "%in%":
        return _among(scope, a, b)
    if operator == ":":
        if a.per_row or b.per_row:
            raise scope.error("is a range inside a function. To cross factors, use interaction().")
        return seq(scope, a, b)
    per_row = scope.align(a, b)
    if operator in _ARITHMETIC:
        return _arithmetic(scope, operator, a, b)
    if operator in _COMPARISONS:
        left, right = _comparable(scope, a, b, ordering=operator not in ("==", "!="))
        return logical(_COMPARISONS[operator](left, right), a.missing() | b.missing(), per_row)
    left, right = a.truth(), b.truth()
    deciding = int(operator == "|")  # one TRUE settles an 'or', and one FALSE an 'and'
    decided = (left == deciding) | (right == deciding)
    return logical(decided == bool(deciding), ~decided & ((left < 0) | (right < 0)), per_row)


def _arithmetic(scope: Scope, operator: str, a: Value, b: Value) -> Value:
    dates = (a.kind == "date", operator, b.kind == "date")
    shifted = dates in ((True, "+", False), (True, "-", False), (False, "+", True))
    if shifted or dates == (True, "-", True):
        a, b = (replace(x, kind="number") if x.kind == "date" else x for x in (a, b))
    result = scope.computed(_ARITHMETIC[operator](a.floats(), b.floats()), a, b)
    return replace(result, kind="date") if shifted else result


def _comparable(
    scope: Scope, a: Value, b: Value, ordering: bool
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Two arrays that compare as the values do."""
    if "date" in (a.kind, b.kind):
        return as_date(scope, a).data, as_date(scope, b).data
    a, b = _beside(a, b), _beside(b, a)
    if not (a.labelled or b.labelled):
        return a.floats(), b.floats()
    if ordering:
        ranked = a if a.kind == "ordered" else b
        if ranked.kind != "ordered":
            return a.floats(), b.floats()  # refuses whichever has labels
        levels = scope.remember(lambda: ranked.levels)
        problem, remedy = "has no answer", f"The ordered levels are {listing(levels)}."
        a, b = (
            scope.refuse_lost(x.factor().with_levels(levels), [x], problem, remedy) for x in (a, b)
        )
        return a.data, b.data
    a, b = _as_labels(scope, a, b)
    levels = tuple(dict.fromkeys(a.levels + b.levels))
    return a.with_levels(levels).data, b.with_levels(levels).data


def _beside(value: Value, other: Value) -> Value:
    """Use the codes behind a column's value labels, if the other operand is a number."""
    return value.plain() if value.stored and not other.labelled else value


def _as_labels(scope: Scope, a: Value, b: Value) -> tuple[Value, Value]:
    """Both values with levels. A constant that the column never takes is probably misspelt."""
    column, fixed = (a, b) if a.per_row else (b, a)
    if column.per_row and not fixed.per_row and not scope.new_data:
        if not column.coded and fixed.plain().labelled:
            raise DataError(
                f"{scope.label} in {scope.argument} compares the numbers of {column.label} with "
                "text. Compare them with a number."
            )
        known = column.factor().levels
        for label in sorted(set(fixed.labels()).difference(known))[:1]:
            warn(
                DataWarning,
                f"{scope.label} in {scope.argument} looks for {label!r}, but {column.label} has "
                f"only {listing(map(repr, known))}.{suggestion(label, known)}",
                code="doubtful-formula",
                subject=scope.label,
            )
    return a.factor(), b.factor()


def _among(scope: Scope, x: Value, choices: Value) -> Value:
    """x %in% choices. As in R it is never missing, which can make the unsampled look measured."""
    x, missing = _beside(x, choices), x.missing()
    if "date" in (x.kind, choices.kind):
        found = np.isin(as_date(scope, x).data, as_date(scope, choices).data)
    elif x.labelled or choices.labelled:
        x, choices = _as_labels(scope, x, choices)
        found = x.with_levels(choices.used_levels()).data >= 0
    else:
        found = np.isin(x.floats(), choices.floats())
    if choices.missing().any():
        found |= missing
    elif not scope.selecting and (count := int(_in_sample(scope, missing).sum())):
        warn(
            DataWarning,
            f"{scope.label} in {scope.argument} is FALSE, as in R, for the {counted(count, 'row')} "
            f"where {x.label} is missing, so they count as measured. To keep them missing, write "
            f"ifelse(is.na({x.label}), NA, {scope.label}).",
            code="doubtful-formula",
            subject=scope.label,
        )
    return logical(found, per_row=x.per_row)


def _in_sample(scope: Scope, rows: Bools) -> Bools:
    """A declared study never reads a term of its costly columns outside its sample."""
    rows, costly = scope.matters(rows), scope.table.costly
    sampled = [costly[name] for name in scope.columns if name in costly]
    return rows[sampled[0]] if sampled and len(rows) == len(scope.table) else rows
