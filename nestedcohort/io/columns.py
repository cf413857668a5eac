"""What every format shares: plain types, declared missings and value labels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from nestedcohort.errors import DataError, listing
from nestedcohort.io.cells import Column, stored_results
from nestedcohort.io.codes import once_single
from nestedcohort.io.dates import declared_dates
from nestedcohort.io.findings import note
from nestedcohort.io.limits import Results, Substitution
from nestedcohort.io.numerals import LARGEST_EXACT_INTEGER, too_long
from nestedcohort.io.options import ReadOptions

Labels = Mapping[Any, str]
"""A column's value labels, by code."""


def exact_integers(column: pd.Series) -> pd.Series:
    """Integers as int64. With missing values they are floats, or Int64 if floats would round."""
    present = column.dropna()
    if column.hasnans and not too_long(present):
        return column.astype("float64")
    signed = not len(present) or present.max() < 2**63
    if column.hasnans:
        return column.astype(pd.Int64Dtype() if signed else pd.UInt64Dtype())
    return column.astype(np.int64 if signed else np.uint64)


def plain_type(column: pd.Series) -> pd.Series:
    """A column that a library has read, in the type that the other readers would give it."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "mM":
        return column
    if column.isna().all():
        return pd.Series(float("nan"), index=column.index)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else "bool")
    if kind == "integer":
        return exact_integers(column)
    if kind == "decimal" and too_long(present := column.dropna()) and all(map(_is_whole, present)):
        # Databases export identifiers so.
        if present.min() >= -(2**63) and present.max() < 2**63:
            return exact_integers(present.map(int).astype("Int64").reindex(column.index))
        return plain_type(present.map("{:.0f}".format).reindex(column.index))
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return column.astype("float64")
    if kind in ("date", "datetime"):
        return pd.Series(np.where(column.isna(), np.array(None), column).astype("datetime64[us]"))
    if kind == "string":
        return pd.Series(column.to_numpy(object, na_value=float("nan")), index=column.index)
    return column


def _is_whole(number: Any) -> bool:
    return bool(number == int(number))


def whole_as_integers(column: pd.Series) -> pd.Series:
    """Turn floats into int64 if all are whole, for formats that have one type of number."""
    if column.dtype.kind != "f" or not column.abs().le(LARGEST_EXACT_INTEGER).all():
        return column
    return column.astype("int64") if column.mod(1).eq(0).all() else column


def _without_declared(
    column: pd.Series, name: str, labels: Labels, options: ReadOptions
) -> pd.Series:
    """Blank the values that `na_values` declares missing, themselves or by their label."""
    markers = options.missing(name)
    if not markers:
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        kept = [level for level in column.cat.categories if str(level) not in markers]
        return column.cat.set_categories(pd.Index(kept))
    if column.dtype.kind == "M":
        clock = column.dt.tz_localize(None).to_numpy("datetime64[us]")
        return column.mask(np.isin(clock, declared_dates(markers, options.dayfirst)))
    if column.dtype.kind not in "iufO":
        return column
    codes = options.missing_codes(name, labels)
    if column.dtype.kind == "O":
        return column.mask(column.isin([*markers, *(code for code in codes if code in labels)]))
    if not isinstance(column.dtype, np.dtype):
        return exact_integers(column.mask(column.astype(object).isin(codes)))
    values = column.to_numpy()
    if column.dtype.kind == "f":
        codes += once_single(options.missing_numbers(name))
    declared = np.logical_or.reduce([values == code for code in codes], axis=0)
    if not declared.any():
        return column
    if column.dtype.kind == "f":
        return pd.Series(np.where(declared, np.nan, values))
    return exact_integers(pd.Series(pd.arrays.IntegerArray(values, declared)))


def assemble(
    columns: Sequence[tuple[str, Column]],
    options: ReadOptions,
    labels: Mapping[str, Labels] | None = None,
    *,
    interpreted: bool = False,
) -> pd.DataFrame:
    """Build the frame that `read_data` returns from distinctly named columns and their labels.

    Unless its cells were `interpreted`, a column of text may still hold results beyond a limit.
    """
    if not columns or not len(columns[0][1]):
        raise DataError("It has no rows of data.")
    given = dict(columns)
    finished: dict[str, Any] = {}
    codes, substitution = {}, Substitution(options)
    for name in filter(given.__contains__, options.columns or given):
        column = given[name]
        own = (labels or {}).get(name, {})
        if not (interpreted or own) and options.rule(name) and _holds_text(column):
            column = stored_results(name, cast(pd.Series, column), options)
        if isinstance(column, Results):
            numbers = _without_declared(column.numbers, name, {}, options)
            finished[name] = substitution.fill(name, replace(column, numbers=numbers))
            continue
        column = _without_declared(column, name, own, options)
        levels = _levels(column, name, own, options)
        if levels:
            positions = pd.Index(list(levels.values())).get_indexer(pd.Index(column))
            if column.dtype.kind in "iuf":
                codes[name] = levels
            column = pd.Series(pd.Categorical.from_codes(positions, pd.Index(list(levels))))
        # Unlike series, arrays need no aligning, which is slow for thousands of columns.
        finished[name] = column if column.dtype == object else column.array
    frame = pd.DataFrame(finished, copy=False)
    substitution.finish(frame)
    if codes:
        frame.attrs["value_labels"] = codes
    return frame


def _holds_text(column: Column) -> bool:
    kinds = ("string", "categorical")
    return isinstance(column, pd.Series) and pd.api.types.infer_dtype(column) in kinds


def _levels(column: pd.Series, name: str, labels: Labels, options: ReadOptions) -> dict[str, Any]:
    """Each label's code, in code order; nothing unless the labels cover every value."""
    if not labels or column.dtype.kind in "mM":
        return {}
    declared = {*options.missing(name), *options.missing_numbers(name)}
    labels = {
        _plain(code): label for code, label in labels.items() if declared.isdisjoint([code, label])
    }
    present = {_plain(value) for value in column.dropna().unique().tolist()}
    used = sorted(present & labels.keys())
    if not used:
        return {}
    if len(used) < len(present):
        shown = listing(f"{code!r} = {labels[code]!r}" for code in used)
        note(
            "partly labelled",
            name,
            f"Only some values of {name!r} have labels ({shown}), so the column keeps its values "
            "and is not a factor. If a labelled code means missing, declare it, as in "
            f"na_values={{{name!r}: [{used[-1]!r}]}}.",
            code="possible-missing-code",
        )
        return {}
    counts = Counter(labels.values())
    return {
        label if label and counts[label] == 1 else f"{label} ({code})".strip(): code
        for code, label in sorted(labels.items())
    }


def _plain(code: Any) -> Any:
    return code if isinstance(code, str) else int(code) if code % 1 == 0 else float(code)
