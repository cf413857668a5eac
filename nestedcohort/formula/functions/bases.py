"""Standardization, ranks, polynomials and splines. Each learns from the cohort and remembers it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.ranks import weight_by_rank
from nestedcohort.errors import DataWarning, listing, warn
from nestedcohort.formula.functions.vectors import finite, observed, quantiles
from nestedcohort.formula.limits import MAX_BASIS
from nestedcohort.formula.scope import RANKED, Scope
from nestedcohort.formula.value import FALSE, TRUE, Value, constant

_ONE, _THREE = constant(1), constant(3)


def scale(scope: Scope, x: Value, center: Value = TRUE, scale: Value = TRUE) -> Value:
    def learn() -> tuple[float, float]:
        values, middle, spread = observed(scope, x), center.scalar(), scale.scalar()
        if center.kind == "logical" and middle:
            middle = values.mean() if np.ptp(values) else values[0]
        if scale.kind == "logical":
            squares = np.sum((values - middle) ** 2)
            spread = np.sqrt(squares / max(len(values) - 1, 1)) if spread else 1.0
        if not 0 < abs(spread) < np.inf:
            raise scope.error(f"would divide by {spread:g}. Check that {x.label} varies.")
        return middle, spread

    middle, spread = scope.remember(learn)
    return scope.computed((x.floats() - middle) / spread, x)


def cohort_rank(scope: Scope, x: Value) -> Value:
    """The share of the cohort below each value, with half of those at it, by the sample's weights.

    A value that the sample lacks takes its rank from those on either side.
    """

    def learn() -> tuple[Floats, Floats]:
        values, weights = observed(scope, x), scope.table.weights
        scope.memory[RANKED] = True
        weights = weights[~x.missing()] if x.per_row else np.ones(len(values))
        if not weights.any():
            raise scope.error(f"has nothing to rank: no sampled member has {x.label}.")
        distinct, rank = np.unique(values[weights > 0], return_inverse=True)
        shares = weight_by_rank(rank, weights[weights > 0]) / weights.sum()
        return distinct, shares.cumsum() - shares / 2

    distinct, ranks = scope.remember(learn)
    return _basis(scope, x, lambda values: np.interp(values, distinct, ranks)[:, None])


def poly(scope: Scope, x: Value, degree: Value = _ONE, *, raw: Value = FALSE) -> Value:
    """Polynomials that are orthonormal over the cohort, by their three-term recurrence."""
    count = degree.whole(1, MAX_BASIS)
    if raw.scalar():
        return _basis(scope, x, lambda values: values[:, None] ** np.arange(1, count + 1))
    steps: list[tuple[float, float]] = scope.remember(list)
    size = scope.memory.setdefault(f"rows {scope.label}", int((~x.missing()).sum()))

    def columns(values: Floats) -> Floats:
        result = np.empty((len(values), count), order="F")
        before, current = np.zeros(len(values)), np.full(len(values), 1 / np.sqrt(size))
        for k in range(count):
            learning = k == len(steps)
            centre = float(values @ current**2) if learning else steps[k][0]
            following = (values - centre) * current - (steps[k - 1][1] if k else 0) * before
            if learning:
                steps.append((centre, float(np.linalg.norm(following))))
            before, current = current, following / steps[k][1]
            result[:, k] = current
        return result

    if not steps and len(set(observed(scope, x)[:1000])) <= count:
        distinct = len(np.unique(observed(scope, x)))
        if distinct <= count:
            raise scope.error(f"needs a degree below its number of distinct values, {distinct}.")
    return _basis(scope, x, columns)


def bs(
    scope: Scope,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value = _THREE,
    intercept: Value = FALSE,
    Boundary_knots: Value | None = None,
) -> Value:
    """B-splines. Beyond the boundary knots, the end polynomials go on."""
    power, skip = degree.whole(1, MAX_BASIS), int(not intercept.scalar())
    all_knots = scope.remember(
        lambda: _knots(scope, x, df, knots, Boundary_knots, power, power + 1 - skip)
    )
    if np.any(x.floats() < all_knots[0]) or np.any(x.floats() > all_knots[-1]):
        warn(
            DataWarning,
            f"{scope.label} is extrapolated beyond its boundary knots, {all_knots[0]:g} and "
            f"{all_knots[-1]:g}, where it is unreliable. Keep within them, or use ns(), which is "
            "linear beyond them.",
            code="beyond-knots",
            subject=scope.label,
        )
    return _basis(scope, x, _spline(all_knots, np.eye(len(all_knots) - power - 1)[:, skip:], power))


def ns(
    scope: Scope,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value = FALSE,
    Boundary_knots: Value | None = None,
) -> Value:
    """Natural cubic splines: B-splines rotated to have no curvature at or beyond the boundary."""
    skip = int(not intercept.scalar())
    all_knots = scope.remember(lambda: _knots(scope, x, df, knots, Boundary_knots, 3, 2 - skip))
    ends, kept = all_knots[[0, -1]], np.eye(len(all_knots) - 4)[:, skip:]
    rotation = np.linalg.qr(_spline(all_knots, kept, 3)(ends, 2).T, mode="complete").Q
    spline = _spline(all_knots, kept @ rotation[:, 2:], 3)

    def columns(values: Floats) -> Floats:
        result: Floats = spline(np.clip(values, *ends))
        for end, beyond in zip(ends, (values < ends[0], values > ends[1]), strict=True):
            result[beyond] += np.outer(values[beyond] - end, spline(end, 1))
        return result

    return _basis(scope, x, columns)


def _spline(knots: Floats, coefficients: Floats, degree: int) -> Any:
    from scipy.interpolate import BSpline

    return BSpline(knots, coefficients, degree)


def _knots(
    scope: Scope,
    x: Value,
    df: Value | None,
    knots: Value | None,
    boundary: Value | None,
    degree: int,
    fewest: int,
) -> Floats:
    """All of a spline's knots. `fewest` is its number of columns with no interior knot."""
    values = observed(scope, x)
    ends = np.sort(boundary.vector()) if boundary else np.array([values.min(), values.max()])
    if len(ends) != 2 or not 0 < ends[1] - ends[0] < np.inf:
        raise scope.error(
            f"needs two distinct, finite boundary knots. Check that {x.label} varies."
        )
    inner = np.sort(knots.vector()) if knots else np.empty(0)
    if df and not knots:
        shares = np.linspace(0, 1, df.whole(fewest, MAX_BASIS) - fewest + 2)[1:-1]
        inside = values[(values >= ends[0]) & (values <= ends[1])]
        if not len(inside):
            raise scope.error("has no values between its boundary knots. Move them.")
        inner = quantiles(inside, shares) if len(shares) else inner
    if len(inner) + fewest > MAX_BASIS:
        raise scope.error(f"has more than {MAX_BASIS} columns, the limit. Use fewer knots.")
    if np.any((inner <= ends[0]) | (inner >= ends[1])):
        raise scope.error(
            f"has the knots {listing(f'{knot:g}' for knot in inner)}, which must lie strictly "
            f"between {ends[0]:g} and {ends[1]:g}. Lower df, or choose knots = c(...)."
        )
    return np.concatenate([np.full(degree + 1, ends[0]), inner, np.full(degree + 1, ends[1])])


def _basis(scope: Scope, x: Value, columns: Callable[[Floats], Floats]) -> Value:
    """Apply a basis to the rows where x is present. A single column is a plain number."""
    present = ~x.missing()
    result = columns(finite(scope, x, x.floats()[present]))
    if np.isnan(result).any():
        raise scope.error(f"cannot be computed. Rescale {x.label}, or use fewer columns.")
    if not present.all():
        computed, result = result, np.full((len(present), result.shape[1]), np.nan)
        result[present] = computed
    return Value("number", result[:, 0] if result.shape[1] == 1 else result, per_row=x.per_row)
