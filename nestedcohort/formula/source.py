"""The user's data frame, whichever library made it."""

from collections import Counter
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.errors import DataError, FormulaError, listing, suggestion
from nestedcohort.formula.codes import occurring, recode, renumbering
from nestedcohort.formula.columns import from_narwhals, from_pandas
from nestedcohort.formula.labels import level_label, name_label
from nestedcohort.formula.screening import misread_numbers, warn_of_doubtful_levels
from nestedcohort.formula.value import Value


class DataSource:
    """A read-only view of a data frame. Each column is cleaned and screened on first use."""

    def __init__(self, data: object, argument: str = "data") -> None:
        self.argument = argument
        # A shallow copy keeps its rows and columns if the user's frame is later sorted or cut.
        self._frame: Any = (
            data.copy(deep=False) if isinstance(data, pd.DataFrame) else self._wrap(data)
        )
        keys = list(self._frame.columns)
        if any(isinstance(key, tuple) for key in keys):
            raise DataError(
                f"{argument} has several levels of column names. Give each column a single name."
            )
        self._keys = {str(key): key for key in keys}
        if len(self._keys) < len(keys):
            raise self._repeated(keys)
        self._size = len(self._frame)
        if not self._size:
            raise DataError(f"{argument} has no rows. Check the filter or the file that made it.")
        self._cleaned: dict[str, Value] = {}
        self._misread: dict[str, str | None] = {}
        self._warned: set[str] = set()
        self._origin: tuple[DataSource, Callable[[str], Ints]] | None = None

    def __len__(self) -> int:
        return self._size

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._keys

    @property
    def index(self) -> "pd.Index[Any]":
        """A pandas frame's index; the rows' positions for any other."""
        return (
            self._frame.index if isinstance(self._frame, pd.DataFrame) else pd.RangeIndex(len(self))
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._keys)

    def codes(self, name: str, argument: str, rows: Ints | None = None) -> Ints:
        """Number a column's distinct cells from 0, on all rows or on some; −1 if blank."""
        if name not in self._keys:
            raise self._unknown(name, argument)
        column = self._frame[self._keys[name]]
        if not isinstance(column, pd.Series):
            value = self.cleaned(name, argument)
            blank = _blank(value.levels)[value.data] if value.labelled else value.missing()
            column = pd.Series(value.data).mask(blank)
        column = column if rows is None else column.iloc[rows]
        if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
            whole = column.to_numpy()
            if (size := int(whole.max()) - int(whole.min()) + 1) <= 4 * len(whole):
                whole = whole.astype(np.intp, copy=False) - whole.min()
                return np.asarray(renumbering(occurring(whole, size))[whole])
        codes, distinct = pd.factorize(column)
        if distinct.dtype.kind == "O" and (blank := _blank(distinct.tolist())[:-1]).any():
            return recode(codes, renumbering(~blank))
        return codes

    def cell(self, name: str, row: int) -> str:
        """One cell, as a message shows it."""
        return level_label(self._frame[self._keys[name]].to_numpy()[row])

    def picked(self, size: int, rows_of: Callable[[str], Ints]) -> "DataSource":
        """A view of `size` rows, in which each column is read on rows of its own."""
        view = copy(self)
        view._size, view._cleaned, view._origin = size, {}, (self, rows_of)
        return view

    def column(self, name: str, argument: str, *, as_labels: bool = False) -> Value:
        """A screened column. `as_labels` says that the user knows it to hold labels."""
        value = self.cleaned(name, argument)
        if value.labelled:
            if not as_labels and name not in self._misread:
                self._misread[name] = misread_numbers(value)
            if not as_labels and self._misread[name]:
                raise DataError(self._misread[name])
            if name not in self._warned:
                self._warned.add(name)
                warn_of_doubtful_levels(value)
        return value

    def cleaned(self, name: str, argument: str = "The analysis") -> Value:
        """A column without the screening."""
        if name not in self._cleaned and self._origin is not None:
            whole, rows_of = self._origin
            value = whole.cleaned(name, argument)
            self._cleaned[name] = replace(value, data=value.data[rows_of(name)])
        if name not in self._cleaned:
            if name not in self._keys:
                raise self._unknown(name, argument)
            clean = from_pandas if isinstance(self._frame, pd.DataFrame) else from_narwhals
            value = clean(self._frame[self._keys[name]], name)
            view = value.data.view()
            view.flags.writeable = False  # it may be the user's own memory
            stored = self._stored(name, value)
            self._cleaned[name] = replace(value, data=view, label=name_label(name), stored=stored)
        return self._cleaned[name]

    def _stored(self, name: str, value: Value) -> dict[str, float] | None:
        """The numbers behind value labels, which read_data records, if they still fit."""
        attrs = self._frame.attrs if isinstance(self._frame, pd.DataFrame) else {}
        stored = attrs.get("value_labels", {}).get(name, {})
        numeric = all(isinstance(stored.get(level), int | float) for level in value.levels)
        return stored if value.labelled and stored and numeric else None

    def _wrap(self, data: Any) -> Any:
        import narwhals as nw

        try:
            return nw.from_native(data, eager_only=True)
        except nw.exceptions.DuplicateError:
            raise self._repeated(getattr(data, "column_names", data.columns)) from None
        except TypeError:
            remedy = "Read a file with read_data(), or build a frame with pandas.DataFrame()."
            raise DataError(
                f"{self.argument} must be a pandas, polars or Arrow data frame, not a value of "
                f"type {type(data).__name__}. "
                + ("Call its collect() first." if hasattr(data, "collect") else remedy)
            ) from None

    def _repeated(self, keys: Iterable[object]) -> DataError:
        repeats = [repr(name) for name, count in Counter(map(str, keys)).items() if count > 1]
        return DataError(
            f"{self.argument} has more than one column named {listing(repeats)}. "
            "Rename or drop the repeats."
        )

    def _unknown(self, name: str, argument: str) -> FormulaError:
        if isinstance(self._frame, pd.DataFrame) and name in self._frame.index.names:
            remedy = " It is in the index: call reset_index() first."
        else:
            remedy = suggestion(name, self._keys) or f" Its columns are {listing(self._keys)}."
        return FormulaError(
            f"{argument} uses {name!r}, which is not a column of {self.argument}.{remedy}"
        )


def _blank(cells: Iterable[object]) -> Bools:
    """Mark the cells that are empty text, and then the code −1."""
    return np.array([*(isinstance(cell, str) and not cell.strip() for cell in cells), True])


def missing_by_column(table: DataSource, columns: Iterable[str]) -> dict[str, Bools]:
    """Each data column's mask of missing cells."""
    return {name: table.cleaned(name).missing() for name in columns}
