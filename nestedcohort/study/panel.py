"""The user's markers: checked, matched to the data's rows, and read a block at a time."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.errors import (
    DataError,
    DataWarning,
    counted,
    limit_advice,
    listing,
    suggestion,
    warn,
)
from nestedcohort.formula import DataSource, Variable, level_label
from nestedcohort.formula.columns import clean, from_pandas
from nestedcohort.formula.value import Value
from nestedcohort.study.checks.repeats import names_members

_BLOCK = 256  # Markers in one task. It must not depend on the workers, or rounding would.
_KEY = re.compile(r".*[ _.](id|no)|barcode|index|level_0|unnamed: 0", re.IGNORECASE)
_CELLS = 2**21  # The most rows × markers in one task.
_MOST_LEVELS = 20
_NUMBERS = ("number", "logical")

MarkerBlock = tuple[Floats, list[tuple[str, ...]]]
"""Some markers' values, (rows, B), and the levels of each one whose values are codes."""


@dataclass(frozen=True)
class MarkerTable:
    """The markers' `names` in a `frame`, in which each row of the data has a `place`, or −1."""

    frame: DataSource
    names: tuple[str, ...]
    place: Ints
    _views: dict[int, Value] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, markers: object, data: DataSource, id: str | None, *, further_rows: bool = False
    ) -> "MarkerTable":
        """From a list of the data's columns, or from a frame that may have `further_rows`."""
        if isinstance(markers, pd.Series) and markers.dtype.kind in "fiub":
            markers = markers.to_frame()
        if hasattr(markers, "columns"):
            frame = DataSource(markers, "markers")
            indexed = isinstance(markers, pd.DataFrame)
            id = id or _shared_identifier(frame, data, indexed)
            keys = {id, *(name for name in frame.names if name in data and _is_key(name))}
            names = tuple(name for name in frame.names if name not in keys)
            place = _match(frame, data, id, indexed, further_rows)
        else:
            frame, names, place = data, _listed(markers, data), np.arange(len(data))
        if not names:
            raise DataError("markers is empty. Check the selection that made it.")
        return cls(frame, names, place)

    def take(self, rows: Ints | None) -> "MarkerTable":
        """For some rows of the data, or all."""
        return self if rows is None else replace(self, place=self.place[rows])

    def _column(self, j: int) -> Value:
        """A clean column. Unlike a DataSource, this keeps only those that needed no copy."""
        if j in self._views:
            return self._views[j]
        value = clean(column := self.frame.cells(self.names[j]), self.names[j])
        if isinstance(column, pd.Series) and column.dtype == np.float64:
            self._views[j] = value
        return value

    def presence(self) -> Variable:
        """A variable that the rows with any marker have. All must be numbers or categories."""
        absent, text, infinite = np.ones(len(self.frame), dtype=bool), [], []
        for j, name in enumerate(self.names):
            value = self._column(j)
            absent &= (missing := value.missing())
            if not (value.kind in _NUMBERS or missing.all() or _is_categorical(value)):
                text.append(name)
            elif np.isinf(value.data).any():
                infinite.append(name)
        if text:
            raise DataError(
                f"Markers must be numbers, or have up to {_MOST_LEVELS} categories, but "
                f"{listing(text)} holds text or dates that are neither. Leave it out of markers, "
                'or convert it, as with pandas.to_numeric or astype("category").'
                + limit_advice(self._column(self.names.index(text[0])).levels)
            )
        if infinite:
            raise DataError(
                f"Among the markers, {listing(infinite)} has infinite values. Correct them or make "
                "them missing, and avoid log(0)."
            )
        if absent.all():
            raise DataError("Every marker is missing in every row. Check how markers was made.")
        values = np.where(np.append(absent, True)[self.place], np.nan, 0.0)
        return Variable("the panel of markers", (), values, None)

    def blocks(self, rows: Ints) -> Iterator[MarkerBlock]:
        """The markers on some rows of the data, a block at a time."""
        places, size = self.place[rows], int(np.clip(_CELLS // len(rows), 4, _BLOCK))
        for start in range(0, len(self.names), size):
            block = np.empty((len(rows), min(size, len(self.names) - start)), order="F")
            levels = []
            for j, column in enumerate(block.T, start):
                value = self._column(j)
                column[:] = value.data[places]
                if value.coded:
                    column[column < 0] = np.nan
                levels.append(() if value.kind in _NUMBERS else value.levels)
            yield block, levels

    def warn_if_renumbered(self, case: Bools) -> None:
        """An index of 0, 1, 2, … fits any data's first rows. A sample would be rich in cases."""
        size = len(self.frame)
        first = np.arange(len(self.place)) < size
        indexed = isinstance(self.frame.cells(self.names[0]), pd.Series)
        shifted = np.array_equal(self.place, np.arange(size) - 1)
        if indexed and shifted and self.frame.index.equals(pd.RangeIndex(1, size + 1)):
            warn(
                DataWarning,
                "The index of markers counts its rows from 1, as R's does, and the data's counts "
                "from 0, so each member has their neighbour's markers. Index both alike.",
                code="misaligned-markers",
            )
        if first.all() or not (indexed and self.frame.index.equals(pd.RangeIndex(size))):
            return
        taken, share = self.place >= 0, case.mean()
        error = np.sqrt(share * (1 - share) * (1 / taken.sum() - 1 / len(taken)))
        if not taken.all() and case[taken].mean() - share < 3 * error:
            warn(
                DataWarning,
                f"The index of markers merely counts its {size:,} rows, as after reset_index() or "
                "reading a file, so they were matched to the data's rows with those labels. Those "
                "members are not rich in cases, as a sample would be. If they are the wrong ones, "
                "the results mean nothing: give markers the data's index, or give both a column "
                "of identifiers and name it in id=.",
                code="misaligned-markers",
            )


def _is_categorical(value: Value) -> bool:
    """Whether it has a few levels, which are not numbers that were read as text."""
    if not value.coded or len(levels := value.used_levels()) > _MOST_LEVELS:
        return False
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce").notna().any()
    return not (numbers and (value.kind == "text" or limit_advice(levels)))


def _listed(markers: object, source: DataSource) -> tuple[str, ...]:
    markers = [markers] if isinstance(markers, str) else markers
    if (
        not isinstance(markers, Iterable)
        or isinstance(markers, Mapping)
        or getattr(markers, "ndim", 1) != 1
    ):
        raise DataError(
            "markers must be a list of the data's columns, or a DataFrame with a column for each "
            f"marker, not a value of type {type(markers).__name__}."
        )
    names = tuple(source.unquoted(str(name)) for name in markers)
    if unknown := [name for name in names if name not in source]:
        raise DataError(
            f"markers names {listing(map(repr, unknown), 5)}, which the data lack."
            f"{suggestion(unknown[0], source.names)} Give columns of the data, or a DataFrame."
        )
    if repeats := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"markers names {listing(repeats)} more than once. Drop the repeats.")
    return names


def _is_key(name: object) -> bool:
    """Whether a column's name says that it tells rows apart, and is no marker."""
    return isinstance(name, str) and (names_members(name) or bool(_KEY.fullmatch(name)))


def _shared_identifier(markers: DataSource, data: DataSource, indexed: bool) -> str | None:
    """A column of both, or the markers' index, by which the rows' labels are shown to be wrong.

    Sorting or reading a file renews the labels, and an identifier travels with its row.
    """
    index = markers.index.name if markers.index.name != data.index.name else None
    if isinstance(index, str) and index in data and index not in markers:
        return index
    shared = [name for name in markers.names if name in data]
    with suppress(DataError):
        place = _match(markers, data, None, indexed, further_rows=True)
        rows = np.flatnonzero(place >= 0)
        pairs = ((_labels(each.cleaned(name)) for each in (markers, data)) for name in shared)
        differs = [not own[place[rows]].equals(theirs[rows]) for own, theirs in pairs]
        if agreeing := [
            n for n, off in zip(shared, differs, strict=True) if not off and _is_key(n)
        ]:
            shared = [n for n in shared if n not in agreeing and _is_key(n)]
        else:
            shared = list(compress(shared, differs))
    for name in sorted(shared, key=lambda name: (not names_members(name), not _is_key(name))):
        own = _labels(value := markers.cleaned(name))
        whole = value.coded or (np.round(value.data) == value.data).all()
        if _is_key(name) or (
            whole and own.is_unique and own.isin(_labels(data.cleaned(name))).all()
        ):
            return name
    strays = [name for name in (index, *markers.names) if _is_key(name) and name not in data]
    if strays and not any(map(names_members, set(markers.names) & set(data.names))):
        warn(
            DataWarning,
            f"markers has {strays[0]}, which looks like an identifier, but the data have no such "
            "column, so rows are matched by their labels. Name it alike in both, or drop it.",
            code="misaligned-markers",
            subject=strays[:1],
        )
    return None


def _labels(value: Value) -> "pd.Index[Any]":
    cells = np.array([*value.levels, None], dtype=object)[value.data] if value.coded else value.data
    labels: pd.Index[Any] = pd.Index(cells)
    return labels


def _match(
    markers: DataSource, data: DataSource, id: str | None, indexed: bool, further_rows: bool
) -> Ints:
    """The row of `markers` for each row of the data, or −1."""
    if not indexed and id not in markers:
        if len(markers) != len(data):
            raise DataError(
                f"markers has no index, and {counted(len(markers), 'row')} to the data's "
                f"{len(data):,}. Give both a column of identifiers, and name it in id=."
            )
        return np.arange(len(data))
    if id is None:
        own, wanted, mine, theirs = markers.index, data.index, "index", "index"
        if own.equals(wanted):
            return np.arange(len(data))
    else:
        column = pd.Series(markers.index.to_flat_index())
        own = _labels(markers.cleaned(id) if id in markers else from_pandas(column, id))
        wanted, mine, theirs = _labels(data.cleaned(id, "id")), id if id in markers else "index", id
    if own.has_duplicates:
        raise DataError(
            f"The {mine} of markers repeats {_some(own[own.duplicated()])}. Give each member one "
            "row. Markers that change with time must be columns of the data."
        )
    place = own.to_flat_index().get_indexer(wanted.to_flat_index())
    uses = np.bincount(place[place >= 0], minlength=len(own))
    if not (uses.any() if further_rows else uses.all()):
        raise DataError(
            f"The {mine} of markers does not match the data's {theirs}, which lacks "
            f"{counted(int((uses == 0).sum()), 'label')} of it: {_some(own[uses == 0])}. Label "
            "both alike and with the same type, and drop the markers' rows of non-members."
        )
    if id is None and uses.max() > 1:
        raise DataError(
            f"The data's index repeats {_some(own[uses > 1])}, so markers cannot be matched by "
            "it. Make it unique, or match on a column with id=."
        )
    return place


def _some(labels: "pd.Index[Any]") -> str:
    return listing((repr(v) if isinstance(v, str) else level_label(v) for v in labels.unique()), 5)
