"""Functions that make factors."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.errors import listing, suggestion
from nestedcohort.formula.codes import code_type, crossed, joined
from nestedcohort.formula.functions.vectors import observed
from nestedcohort.formula.limits import MAX_GROUPS
from nestedcohort.formula.scope import Scope
from nestedcohort.formula.value import FALSE, TRUE, Value, check_levels, constant, from_labels

_THREE = constant(3)


def as_factor(scope: Scope, x: Value) -> Value:
    return x if x.kind == "ordered" else replace(x.factor(), kind="factor")


def factor(
    scope: Scope,
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    *,
    ordered: Value | None = None,
) -> Value:
    ranked = ordered.scalar() if ordered else x.kind == "ordered"
    source = x.factor().without_unused()
    check_levels(x.label, len(source.levels))
    known = scope.remember(lambda: tuple(levels.labels()) if levels else source.levels)
    if len(set(known)) < len(known):
        raise scope.error("repeats a level. Name each once.")
    remedy = f"Its levels are {listing(map(repr, known))}."
    coded = scope.refuse_lost(source.with_levels(known), [source], "has no level", remedy)
    names = _names(scope, labels, len(known)) if labels else known
    return from_labels("ordered" if ranked else "factor", coded.data, names, x.per_row)


def _names(scope: Scope, labels: Value, count: int) -> list[str]:
    names = labels.labels()
    if len(names) != count:
        raise scope.error(f"has {count} levels, but {len(names)} labels. Give one for each.")
    return names


def relevel(scope: Scope, x: Value, ref: Value) -> Value:
    """Put a level first. As in R, a number is a position, unless x itself is numeric."""
    source = x.factor()

    def learn() -> str:
        if x.coded and ref.kind == "number":
            return source.levels[ref.whole(1, len(source.levels)) - 1]
        return ref.single().labels()[0]

    return _with_first(scope, source, scope.remember(learn))


def categorical(
    scope: Scope, data: Value, contrast: Value | None = None, levels: Value | None = None
) -> Value:
    """patsy's C(). `contrast` is Treatment()'s reference: a level, or else a position from 0."""
    source = factor(scope, data, levels)
    if contrast is None:
        return source
    first, count = contrast.single().labels()[0], len(source.levels)
    if contrast.kind == "number" and first not in source.levels:
        first = source.levels[contrast.whole(-count, count - 1)]
    return _with_first(scope, source, first)


def _with_first(scope: Scope, x: Value, first: str) -> Value:
    if not scope.new_data and first not in (used := x.used_levels()):
        raise scope.error(
            f"asks for the reference {first!r}, but the levels are "
            f"{listing(map(repr, used))}.{suggestion(first, used)}"
        )
    return replace(x.with_levels(tuple(dict.fromkeys((first, *x.levels)))), kind="factor")


def cut(
    scope: Scope,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value = FALSE,
    right: Value = TRUE,
    dig_lab: Value = _THREE,
    ordered_result: Value = FALSE,
) -> Value:
    edges: Floats = scope.remember(lambda: _edges(scope, x, breaks))
    values, count = x.floats(), len(edges) - 1
    closed_right, closed_end = bool(right.scalar()), bool(include_lowest.scalar())
    codes = np.searchsorted(edges, values, "left" if closed_right else "right") - 1
    codes[codes == count] = -1
    if closed_end:
        codes[values == edges[0 if closed_right else -1]] = 0 if closed_right else count - 1
    intervals = _intervals(edges, closed_right, closed_end, dig_lab.whole(1, 15))
    remedy = (
        f"The intervals run from {intervals[0]} to {intervals[-1]}. Widen the breaks (-Inf and Inf "
        "are allowed)" + ("." if closed_end else ", or add include.lowest = TRUE.")
    )
    scope.refuse_lost(Value("factor", codes), [x], "has no interval", remedy)
    if labels and labels.kind == "logical" and not labels.scalar():
        return Value("number", np.where(codes < 0, np.nan, codes + 1), per_row=x.per_row)
    names = _names(scope, labels, count) if labels else intervals
    return from_labels("ordered" if ordered_result.scalar() else "factor", codes, names, x.per_row)


def _edges(scope: Scope, x: Value, breaks: Value) -> Floats:
    edges = np.sort(breaks.vector())
    if len(edges) <= 1:
        count, values = breaks.whole(2, MAX_GROUPS), observed(scope, x)
        low, high = values.min(), values.max()
        margin = (high - low or abs(low) or 1) / 1000
        if low == high:
            return np.linspace(low - margin, high + margin, count + 1)
        edges = np.linspace(low, high, count + 1)
        edges[[0, -1]] = low - margin, high + margin
    if len(edges) > MAX_GROUPS + 1:
        raise scope.error(f"has more than {MAX_GROUPS:,} intervals, the limit. Use fewer breaks.")
    if not np.all(edges[1:] > edges[:-1]):
        shown = listing(f"{edge:g}" for edge in edges)
        raise scope.error(f"has breaks that are not distinct: {shown}. Use fewer breaks.")
    return edges


def _intervals(edges: Floats, closed_right: bool, closed_end: bool, digits: int) -> list[str]:
    """Labels such as (12,60], with as many digits as it takes to tell the breaks apart."""
    for precision in range(digits, 18):
        ends = [f"{edge + 0.0:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    if (ends[0], ends[-1]) == ("-Inf", "Inf"):
        ends[-1] = " Inf"  # R pads the two to one width, and users paste its labels
    names = [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in pairwise(ends)]
    if closed_end:
        end = 0 if closed_right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def interaction(
    scope: Scope,
    x: Value,
    *others: Value,
    drop: Value = TRUE,
    sep: Value | None = None,
    lex_order: Value = FALSE,
) -> Value:
    """The combinations that occur, the first factor varying fastest."""
    parts = [scope.rows(part).factor() for part in (x, *others)]
    codes, examples = _cross(scope, parts if lex_order.scalar() else parts[::-1])
    between = sep.single().labels()[0] if sep else "."
    names = joined([(part.data, part.levels) for part in parts], examples, between)
    return Value("factor", codes, _distinct(scope, names))


def strata(
    scope: Scope,
    x: Value,
    *others: Value,
    shortlabel: Value | None = None,
    sep: Value | None = None,
) -> Value:
    """The combinations that occur, the first factor varying slowest, under survival's labels."""
    given = (x, *others)
    short = shortlabel.scalar() if shortlabel else all(part.labelled for part in given)
    parts = [scope.rows(part).factor() for part in given]
    codes, examples = _cross(scope, parts)
    bare = [(part.data, part.levels) for part in parts]
    named = [(part.data, [f"{part.label}={level}" for level in part.levels]) for part in parts]
    names = joined(bare if short else named, examples, sep.single().labels()[0] if sep else ", ")
    return Value("factor", codes, _distinct(scope, names), group_levels=joined(bare, examples, ","))


def _cross(scope: Scope, parts: list[Value]) -> tuple[Ints, Ints]:
    """Codes of the combinations, −1 where any part is missing, and a row with each."""
    rows = np.flatnonzero(~np.logical_or.reduce([part.missing() for part in parts]))
    ids, examples = crossed([(part.data[rows], len(part.levels)) for part in parts], len(rows))
    check_levels(scope.label, len(examples))
    codes = np.full(len(parts[0].data), -1, dtype=code_type(len(examples)))
    codes[rows] = ids
    return codes, rows[examples]


def _distinct(scope: Scope, names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise scope.error('gives two combinations the same label. Add sep = "_" or the like.')
    return names
