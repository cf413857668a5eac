"""Functions that work on each row by itself."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import reduce

import numpy as np

from nestedcohort.errors import limit_advice, listing
from nestedcohort.formula.labels import alphabetical
from nestedcohort.formula.scope import Scope
from nestedcohort.formula.value import FALSE, Value, from_labels, logical


def identity(scope: Scope, x: Value) -> Value:
    return x


def offset(scope: Scope, x: Value) -> Value:
    return Value("number", x.floats(), per_row=x.per_row)


def is_na(scope: Scope, x: Value) -> Value:
    return logical(x.missing(), per_row=x.per_row)


def elementwise(function: np.ufunc) -> Callable[..., Value]:
    def apply(scope: Scope, x: Value) -> Value:
        return scope.computed(function(x.floats()), x)

    return apply


def log(scope: Scope, x: Value, base: Value | None = None) -> Value:
    if base is None:
        return scope.computed(np.log(x.floats()), x)
    exact = {2.0: np.log2, 10.0: np.log10}.get(base.scalar())
    logs = exact(x.floats()) if exact else np.log(x.floats()) / np.log(base.scalar())
    return scope.computed(logs, x)


def round_to(scope: Scope, x: Value, digits: Value = FALSE) -> Value:
    """R's rule: the nearer of the two candidates as floats, and the even one if they tie."""
    values, unit = x.floats(), 10.0 ** digits.whole(-15, 15)
    steps = np.floor(values * unit)
    down, up = steps / unit, np.ceil(values * unit) / unit
    below, above = values - down, up - values
    return scope.computed(
        np.where((below < above) | ((below == above) & (steps % 2 == 0)), down, up), x
    )


def extreme(strict: np.ufunc, skipping: np.ufunc) -> Callable[..., Value]:
    """pmin or pmax, of numbers or of dates."""

    def apply(scope: Scope, x: Value, *others: Value, na_rm: Value = FALSE) -> Value:
        values = (x, *others)
        per_row, dates = scope.align(*values), all(value.kind == "date" for value in values)
        arrays = [value.data if dates else value.floats() for value in values]
        data = reduce(skipping if na_rm.scalar() else strict, arrays)
        return Value("date" if dates else "number", data, per_row=per_row)

    return apply


def ifelse(scope: Scope, test: Value, yes: Value, no: Value) -> Value:
    per_row, truth = scope.align(test, yes, no), test.truth()
    if yes.labelled or no.labelled:
        yes, no = yes.factor(), no.factor()
        levels = alphabetical(yes.levels + no.levels)
        model = Value("text", truth, levels)
        first, second = yes.with_levels(levels).data, no.with_levels(levels).data
    elif yes.coded and no.coded:
        model, first, second = yes, yes.data, no.data
    elif "date" in (yes.kind, no.kind):
        model = Value("date", truth)
        first, second = as_date(scope, yes).data, as_date(scope, no).data
    else:
        model, first, second = Value("number", truth), yes.floats(), no.floats()
    data = np.where(truth < 0, -1 if model.coded else np.nan, np.where(truth == 1, first, second))
    return replace(model, data=data, per_row=per_row, stored=None)


def as_numeric(scope: Scope, x: Value) -> Value:
    """Text is read, dates count days from 1970, and a factor gives its positions, as in R."""
    if not x.labelled or x.stored:
        return Value("number", x.data if x.kind == "date" else x.floats(), per_row=x.per_row)
    if x.kind == "text":
        data = x.spelt_numbers()
        remedy = "Recode those cells as numbers or as missing." + limit_advice(x.levels)
    else:
        levels = scope.remember(lambda: x.levels)
        codes = x.with_levels(levels).data
        data, remedy = np.where(codes < 0, np.nan, codes + 1.0), f"It knows {listing(levels)}."
    result = Value("number", data, per_row=x.per_row)
    return scope.refuse_lost(result, [x], "is not a number", remedy)


def as_integer(scope: Scope, x: Value) -> Value:
    value = as_numeric(scope, x)
    return replace(value, data=np.trunc(value.data))


def as_character(scope: Scope, x: Value) -> Value:
    x = x.factor()
    return from_labels("text", x.data, x.levels, x.per_row)


def as_date(scope: Scope, x: Value) -> Value:
    """Dates as they are, and text in the one order that is never ambiguous: 2020-04-03."""
    if x.kind == "date":
        return x
    x = x.factor()
    days = np.array([*map(_day, x.levels), np.nan])
    result = Value("date", days[x.data], per_row=x.per_row)
    return scope.refuse_lost(result, [x], "finds no date", 'Write dates as "2020-04-03".')


def _day(label: str) -> float:
    try:
        return (date.fromisoformat(label) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan
