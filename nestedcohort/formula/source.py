"""The user's data frame, whichever library made it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.errors import DataError, FormulaError, listing, suggestion
from nestedcohort.formula.codes import occurring, recode, renumbering
from nestedcohort.formula.columns import clean
from nestedcohort.formula.labels import NAME, bare_name, level_label, name_label
from nestedcohort.formula.memo import Memo
from nestedcohort.formula.screening import misread_numbers, warn_of_doubtful_levels
from nestedcohort.formula.value import Value

_VARIABLE = re.compile(rf"{NAME.pattern}(?![\w.]|\s*\()")  # A name that is no function's.


class DataSource:
    """A read-only view of a data frame. Each column is cleaned and screened on first use.

    Its `memo` keeps the expressions that were last evaluated on it. Once a study is declared on it,
    `costly` gives the rows of that study's sample for each column that only the sample has.
    """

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
        self.memo = Memo()
        self.costly: Mapping[str, Ints] = {}
        self._weighted: tuple[Ints, Floats] | None = None
        self._added: dict[str, pd.Series[Any]] = {}
        self._hidden: dict[str, Bools] = {}
        self._cleaned: dict[str, Value] = {}
        self._misread: dict[str, str | None] = {}
        self._warned: set[str] = set()
        self._origin: tuple[DataSource, Callable[[str], Ints]] | None = None

    @classmethod
    def frozen(cls, data: object) -> "DataSource":
        """A view that later edits of the user's frame do not reach."""
        if isinstance(data, pd.DataFrame):
            copies_on_write = not pd.__version__.startswith("2.") or (
                pd.get_option("mode.copy_on_write") is True
            )
            return cls(data if copies_on_write else data.copy())
        return cls(data.clone() if hasattr(data, "clone") else data)

    def __len__(self) -> int:
        return self._size

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._keys

    def quoted(self, text: str) -> str:
        """A formula's terms, with backquotes added if they are just the bare name of a column.

        Text that reads as a formula in the columns stays one, as "1" and "a*b" do.
        """
        if text in self and not all(name in self for name in _VARIABLE.findall(text)):
            return name_label(text)
        return text

    def unquoted(self, text: str) -> str:
        """A column's name, whether it is given bare or in backquotes."""
        bare = text if text in self else bare_name(text)
        return bare if bare in self else text

    @property
    def index(self) -> "pd.Index[Any]":
        """A pandas frame's index; the rows' positions for any other."""
        return (
            self._frame.index if isinstance(self._frame, pd.DataFrame) else pd.RangeIndex(len(self))
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._keys)

    @property
    def weights(self) -> Floats:
        """Each row's weight: 0 outside the sample, and 1 for all until a study has weighed them."""
        if self._origin is not None:
            source, rows_of = self._origin
            return source.weights[rows_of("")]
        if self._weighted is None:
            return np.ones(len(self))
        return np.bincount(*self._weighted, minlength=len(self)).astype(float)

    def weigh(self, rows: Ints, weights: Floats) -> None:
        """Give the `rows` of a sample their weights, and forget what was ranked without them."""
        self._weighted = rows, weights
        self.memo.forget(lambda found: getattr(found, "ranked", False))

    def cells(self, name: str, argument: str = "The analysis") -> Any:
        """A column as its library holds it."""
        if name not in self._keys:
            raise self._unknown(name, argument)
        return self._added[name] if name in self._added else self._frame[self._keys[name]]

    def count_missing(self, name: str) -> int:
        cells = self.cells(name)
        return int(cells.isna().sum() if isinstance(cells, pd.Series) else cells.null_count())

    def codes(self, name: str, argument: str, rows: Ints | None = None) -> Ints:
        """Number a column's distinct cells from 0, on all rows or on some; −1 if blank."""
        column = self.cells(name, argument)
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
        return level_label(self.cells(name).to_numpy()[row])

    def picked(self, size: int, rows_of: Callable[[str], Ints]) -> "DataSource":
        """A view of `size` rows, in which each column is read on rows of its own."""
        return self._but((), _size=size, _cleaned={}, _origin=(self, rows_of))

    def take(self, rows: Ints) -> "DataSource":
        """Some rows of the frame, as if the user had filtered it."""
        frame = self._frame
        return DataSource(frame.iloc[rows] if isinstance(frame, pd.DataFrame) else frame[rows])

    def hiding(self, names: Iterable[str], rows: Bools) -> "DataSource":
        """A view in which some columns are missing on some rows."""
        hidden = dict.fromkeys(names, rows)
        return self._but(hidden, _hidden=self._hidden | hidden)

    def assign(self, columns: Mapping[str, object]) -> "DataSource":
        """A view with more columns, each given as to pandas' `assign`."""
        view = self
        for name, given in columns.items():
            column = view._aligned(name, given(view._native()) if callable(given) else given)
            view = view._but(
                [name], _added=view._added | {name: column}, _keys=view._keys | {name: name}
            )
        return view

    def _but(self, changed: Iterable[str], **attributes: object) -> "DataSource":
        """A copy with other attributes, which forgets what it knew of the `changed` columns."""
        view, changed = copy(self), set(changed)
        view.memo, view._warned = Memo(), self._warned - changed if changed else self._warned
        view._cleaned = {name: self._cleaned[name] for name in self._cleaned.keys() - changed}
        view._misread = {name: self._misread[name] for name in self._misread.keys() - changed}
        vars(view).update(attributes)
        return view

    def _native(self) -> Any:
        if isinstance(self._frame, pd.DataFrame):
            return self._frame.assign(**{name: new.array for name, new in self._added.items()})
        import narwhals as nw

        backend = nw.get_native_namespace(self._frame)
        added = [
            nw.new_series(
                name, new.astype(object).where(new.notna(), None).tolist(), backend=backend
            )
            for name, new in self._added.items()
        ]
        return self._frame.with_columns(*added).to_native()

    def _aligned(self, name: str, given: Any) -> "pd.Series[Any]":
        """A copy of a Series by the data's index, or of a sequence or one value by position."""
        index = self.index
        if isinstance(given, pd.Series) and not given.index.equals(index):
            if (
                given.index.has_duplicates
                or index.has_duplicates
                or (not given.index.isin(index).all())
            ):
                raise DataError(
                    f"The index of {name} repeats labels, or has some that {self.argument} lacks. "
                    "Index both alike, or give an array with a value for each row."
                )
            given = given.reindex(index)
        elif hasattr(given, "to_numpy") and not isinstance(given, pd.Series | ExtensionArray):
            given = given.to_numpy() if isinstance(given, pd.Index) else np.asarray(given)
        if np.ndim(given) > 1 or (np.ndim(given) == 1 and len(given) != len(self)):
            raise DataError(
                f"{name} must have one value for each of the {len(self):,} rows of "
                f"{self.argument}, but its shape is {np.shape(given)}."
            )
        return pd.Series(given.array if isinstance(given, pd.Series) else given, index, copy=True)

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
            value = clean(self.cells(name, argument), name)
            data = value.data.view()
            if name in self._hidden:
                data = np.where(self._hidden[name], -1 if value.coded else np.nan, data)
            data.flags.writeable = False  # it may be the user's own memory
            stored = None if name in self._added else self._stored(name, value)
            self._cleaned[name] = replace(value, data=data, label=name_label(name), stored=stored)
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
