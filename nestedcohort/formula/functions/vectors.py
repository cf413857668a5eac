"""Functions that give constants: lists, sequences and summaries of the cohort."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.errors import DataError
from nestedcohort.formula.labels import LOGICAL, alphabetical
from nestedcohort.formula.limits import MAX_VECTOR
from nestedcohort.formula.scope import Scope
from nestedcohort.formula.value import TRUE, Value, constant

_ONE, _QUARTILES = constant(1), constant(0, 0.25, 0.5, 0.75, 1)


def combine(scope: Scope, first: Value, *others: Value) -> Value:
    """R's c()."""
    parts = [part.constant() for part in (first, *others)]
    _check_length(scope, sum(len(part.data) for part in parts))
    if any(part.labelled for part in parts):
        parts = [part.factor() for part in parts]
        levels = alphabetical(level for part in parts for level in part.levels)
        codes = np.concatenate([part.with_levels(levels).data for part in parts])
        return Value("text", codes, levels, per_row=False)
    if all(part.coded for part in parts):
        return Value("logical", np.concatenate([x.data for x in parts]), LOGICAL, per_row=False)
    return constant(*np.concatenate([part.floats() for part in parts]))


def seq(
    scope: Scope,
    from_: Value,
    to: Value | None = None,
    by: Value | None = None,
    length_out: Value | None = None,
) -> Value:
    start = from_.scalar()
    if length_out is not None and (to is None or by is None):
        count = length_out.whole(1, MAX_VECTOR)
        if to is None:
            return constant(*(start + np.arange(count) * (by or _ONE).scalar()))
        return constant(*np.linspace(start, to.scalar(), count))
    if to is None or length_out is not None:
        raise scope.error("needs 'from', 'to' and at most one of 'by' and 'length.out'.")
    end = to.scalar()
    step = by.scalar() if by else 1.0 if end >= start else -1.0
    steps = np.divide(end - start, step)
    if not steps >= 0:
        raise scope.error("never reaches its end. Check the sign of 'by'.")
    _check_length(scope, np.floor(steps) + 1)
    values = start + np.arange(int(steps + 1e-10) + 1) * step
    return constant(*np.clip(values, min(start, end), max(start, end)))


def _check_length(scope: Scope, length: float) -> None:
    if length > MAX_VECTOR:
        raise scope.error(f"has more than {MAX_VECTOR:,} values, the limit. Use fewer.")


def observed(scope: Scope, x: Value) -> Floats:
    """The values from which the cohort's centres, knots and quantiles are learnt."""
    values = x.floats()[~x.missing()]
    if not len(values):
        raise DataError(
            f"{scope.label} in {scope.argument} has no values: {x.label} is all missing."
        )
    return finite(scope, x, values)


def finite(scope: Scope, x: Value, values: Floats) -> Floats:
    if np.isinf(values).any():
        raise DataError(
            f"{scope.label} in {scope.argument} cannot be computed, as {x.label} has infinite "
            "values. Correct them, or make them missing."
        )
    return values


def standard_deviation(values: Floats) -> float:
    return float(np.std(values, ddof=1)) if len(values) > 1 else np.nan


def summary(statistic: Callable[[Floats], Any]) -> Callable[..., Value]:
    """A statistic of the rows where x is present, whatever `na.rm` says."""

    def apply(scope: Scope, x: Value, *, na_rm: Value = TRUE) -> Value:
        result = constant(statistic(observed(scope, x)))
        if result.missing().any():
            raise scope.error(f"cannot be computed from the values of {x.label}.")
        return result

    return apply


def quantile(
    scope: Scope, x: Value, probs: Value = _QUARTILES, na_rm: Value = TRUE, names: Value = TRUE
) -> Value:
    shares = probs.vector()
    if shares.min() < 0 or shares.max() > 1:
        raise scope.error("needs probabilities between 0 and 1.")
    return constant(*quantiles(observed(scope, x), shares))


def quantiles(values: Floats, shares: Floats) -> Floats:
    """R's default quantiles, in its arithmetic: the last digit decides ties at a cut point."""
    position = 1 + (len(values) - 1) * shares
    low, high = np.floor(position).astype(int) - 1, np.ceil(position).astype(int) - 1
    ranked = np.partition(values, np.union1d(low, high))
    part = position - np.floor(position)
    between = (1 - part) * ranked[low] + part * ranked[high]
    return np.asarray(np.where(ranked[low] == ranked[high], ranked[low], between))
