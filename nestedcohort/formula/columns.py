"""Turning a column of pandas, polars or Arrow into a `Value`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.errors import DataError
from nestedcohort.formula.labels import EXACT_WHOLE, level_label
from nestedcohort.formula.value import Kind, Value, from_labels, logical

_DAY = np.timedelta64(1, "D")
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def clean(column: Any, name: str) -> Value:
    return (from_pandas if isinstance(column, pd.Series) else from_narwhals)(column, name)


def from_pandas(column: "pd.Series[Any]", name: str) -> Value:
    """Clean a pandas column. Plain floats are not copied."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        labels = [level_label(level) for level in dtype.categories.tolist()]
        categorical: Any = column.array
        return from_labels("ordered" if dtype.ordered else "factor", categorical.codes, labels)
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow

        return _from_arrow(pyarrow.array(column), name)
    if isinstance(dtype, pd.SparseDtype):
        return from_pandas(pd.Series(np.asarray(column)), name)
    if dtype == np.dtype(bool):
        return logical(column.to_numpy())
    if dtype.kind == "b":
        return logical(column.to_numpy(dtype=bool, na_value=False), column.isna().to_numpy())
    if dtype.kind in "iuf":
        plain = isinstance(dtype, np.dtype)
        floats = column.to_numpy(float) if plain else column.to_numpy(float, na_value=np.nan)
        if dtype.kind == "f" or not _inexact(floats):
            return Value("number", floats)
    if dtype.kind == "m":
        return Value("number", column.to_numpy() / _DAY)
    if dtype.kind == "M":
        naive = column if column.dt.tz is None else column.dt.tz_convert(None)
        return Value("date", (naive.to_numpy() - np.datetime64(0, "D")) / _DAY)
    return _from_cells(column, name)


def from_narwhals(column: Any, name: str) -> Value:
    """Clean a column of polars, Arrow or another library that narwhals knows."""
    import narwhals as nw

    if column.implementation.is_pyarrow():
        return _from_arrow(column.to_native(), name)
    dtype = column.dtype
    if dtype.is_numeric() or dtype == nw.Boolean:
        floats = column.cast(nw.Float64).to_numpy()
        if dtype == nw.Boolean:
            return logical(floats == 1, np.isnan(floats))
        if not (dtype.is_integer() and _inexact(floats)):
            return Value("number", floats)
    elif dtype not in (nw.String, nw.Categorical, nw.Enum):
        cells = column.to_numpy() if dtype.is_temporal() else column.to_list()
        return from_pandas(pd.Series(cells), name)
    # Only an Enum has an order that somebody chose: polars sorts a Categorical as text.
    kind: Kind = "ordered" if dtype == nw.Enum else "text"
    text = column.cast(nw.String)
    labels = list(dtype.categories) if kind == "ordered" else text.drop_nulls().unique().to_list()
    if not labels:
        return Value("number", np.full(len(column), np.nan))
    codes = text.replace_strict(labels, list(range(len(labels))), return_dtype=nw.Int32)
    return from_labels(kind, codes.fill_null(-1).to_numpy(), labels)


def _from_arrow(array: Any, name: str) -> Value:
    import pyarrow

    exact = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
    return from_pandas(array.to_pandas(date_as_object=False, types_mapper=exact.get), name)


def _inexact(whole: Floats) -> bool:
    """Whether these integers are long identifiers, which must be kept as labels to stay apart."""
    low, high = np.fmin.reduce(whole, initial=0), np.fmax.reduce(whole, initial=0)
    return bool(max(-low, high) >= EXACT_WHOLE)


def _from_cells(column: "pd.Series[Any]", name: str) -> Value:
    """Strings and Python objects. Only the distinct cells are looked at."""
    try:
        codes, distinct = pd.factorize(column)
        cells = np.asarray(distinct, dtype=object)
        value = _from_distinct(cells, name)
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise DataError(
            f"Column {name!r} (of type {column.dtype}) holds cells that are not plain numbers, "
            "text, logicals or dates. Convert it to one of those."
        ) from error
    blank = np.array([-1 if value.coded else np.nan], dtype=value.data.dtype)
    return replace(value, data=np.concatenate([value.data, blank])[codes])


def _from_distinct(cells: Any, name: str) -> Value:
    found = pd.api.types.infer_dtype(cells)
    if found.startswith("mixed") and not any(isinstance(cell, str) for cell in cells):
        found = "floating"
    if found in _NUMBERS and not (found == "integer" and _inexact(cells.astype(float))):
        return Value("number", cells.astype(float))
    if found == "boolean":
        return logical(cells.astype(bool))
    if found in ("date", "datetime", "datetime64"):
        return from_pandas(pd.Series(pd.to_datetime(cells, utc=True)), name)
    if found in ("timedelta", "timedelta64"):
        return from_pandas(pd.Series(pd.to_timedelta(cells)), name)
    if found in ("complex", "period", "time"):
        raise TypeError(found)
    if found == "bytes":
        cells = [cell.decode(errors="replace") for cell in cells]
    labels = cells.tolist() if found == "string" else [level_label(cell) for cell in cells]
    return from_labels("text", np.arange(len(cells)), labels)
