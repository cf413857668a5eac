"""Whose data an estimate rests on, which decides whether two estimates may be combined."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeAlias
from uuid import UUID, uuid4

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.formula import DataSource

Cells: TypeAlias = "pd.Index[Any]"

_TUNED = "Efficient tunes the weights to each analysis, so use its inner design for both"
_RELATED = 0.3  # Agreement beyond chance, as Cohen's κ, that two sets of members seldom reach.
_CORRELATED = 0.5
_ALIKE = 0.5  # A χ² for each value, below which two sets of counts are of the same members.
_VARIED = 30  # Distinct values that are enough to tell one set of members from another.


@dataclass(frozen=True, eq=False)
class Membership:
    """A sample, and the part of it that one analysis took. A pickle leaves out the `data`.

    Attributes
    ----------
    data, index
        The user's data and their index.
    rows, owner
        The places there of the sample's rows, and the member of each.
    weights, cluster
        The members' weights, and any clusters.
    design
        The design, as a call.
    asked, analysed
        Which of `rows` lie in the analysis's subset, and which of those have its variables.
    outcome
        A number for the outcome on each of `rows`.
    columns
        The columns of the data that the analysis read.
    token
        What all analyses with the very same weights share.
    tuned
        Whether `Efficient` tuned the weights to this analysis.
    response
        The name of any response, which says which of a factor's levels is the event.
    """

    data: DataSource | None
    index: "pd.Index[Any]"
    rows: Ints
    owner: Ints
    weights: Floats
    cluster: Ints | None
    design: str
    asked: Bools
    analysed: Bools
    outcome: Floats
    columns: tuple[str, ...]
    token: UUID = field(default_factory=uuid4)
    tuned: bool = False
    response: str = ""

    @classmethod
    def unweighted(
        cls,
        data: DataSource,
        asked: Bools,
        analysed: Bools,
        outcome: Floats,
        columns: tuple[str, ...],
        cluster: Ints,
    ) -> "Membership":
        """That of a case-control study, in which each row is a member."""
        rows, ones = np.arange(len(data)), np.ones(len(data))
        return cls(
            data, data.index, rows, rows, ones, cluster, "", asked, analysed, outcome, columns
        )

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)} | {"data": None}

    @cached_property
    def _sorted(self) -> "Membership":
        """With its rows in the data's order. Each outcome orders a sample in its own way."""
        order, names = np.argsort(self.rows), ("rows", "owner", "asked", "analysed", "outcome")
        return replace(self, **{name: getattr(self, name)[order] for name in names})

    def _has_rows_of(self, other: "Membership") -> bool:
        own, theirs = self._sorted, other._sorted
        return np.array_equal(own.rows, theirs.rows) and self.index.equals(other.index)

    def in_order_of(self, other: "Membership") -> Ints:
        """Its members, in the order that another analysis of the same rows has them."""
        order = np.arange(len(other.weights))
        if self.token != other.token:
            order[other._sorted.owner] = self._sorted.owner
        return order

    def differs_from(self, other: "Membership") -> str:
        """Why the two are not one sample, with one set of weights; nothing if they are."""
        if self.token == other.token:
            return ""
        if not (self._has_rows_of(other) and len(self.weights) == len(other.weights)):
            return "they come from different samples"
        own, theirs, order = self._sorted, other._sorted, self.in_order_of(other)
        if not np.array_equal(own.owner, order[theirs.owner]):
            return "their rows belong to different members"
        if self.design != other.design:
            return f"one has the design {self.design}, and the other {other.design}"
        if not np.allclose(self.weights[order], other.weights, rtol=1e-9, atol=0):
            return _TUNED if self.tuned or other.tuned else "their weights differ"
        cluster = None if self.cluster is None else self.cluster[order]
        if not np.array_equal(np.asarray(cluster), np.asarray(other.cluster)):
            return "their clusters, or matched sets, differ"
        if not self._agrees(other, own.rows, theirs.rows):
            return "they come from separate studies, whose data are not known to be the same"
        return ""

    def _paired(
        self, other: "Membership", names: Iterable[str], own: Ints, theirs: Ints
    ) -> dict[str, tuple[Cells, Cells]]:
        """Some rows of the two data sets, in those of some columns that both have."""
        if (first := self.data) is None or (second := other.data) is None:
            return {}
        shared = sorted(name for name in names if name in first and name in second)
        return {x: (_cells(first, x, own), _cells(second, x, theirs)) for x in shared}

    def _agrees(self, other: "Membership", own: Ints, theirs: Ints) -> bool:
        """Whether some rows of the two data sets agree in the columns that either one read."""
        columns = self._paired(other, {*self.columns, *other.columns}, own, theirs)
        return bool(columns) and all(a.equals(b) for a, b in columns.values())

    def disagreements(self, other: "Membership") -> list[str]:
        """Of one sample, the columns that both analyses read, and in which their data differ."""
        names = {*self.columns} & {*other.columns}
        columns = self._paired(other, names, self.rows, self.rows)
        return [name for name, (own, theirs) in columns.items() if not own.equals(theirs)]

    def differs_through_gaps(self, other: "Membership") -> int:
        """Of one sample, the members whom one analysis has and the other lost to missing values."""
        own, theirs = self._sorted, other._sorted
        lost = (own.analysed != theirs.analysed) & own.asked & theirs.asked
        return len(np.unique(own.owner[lost]))

    @cached_property
    def _places(self) -> "pd.Series[int]":
        """The place in the data of each analysed row, by its label."""
        rows = self.rows[self.analysed]
        places = pd.Series(rows, self.index[rows].to_flat_index())
        return places[~places.index.duplicated()]

    def shared_with(self, other: "Membership") -> int:
        """How many members are known to be in both analyses."""
        if self.token == other.token:
            return len(np.intersect1d(self.owner[self.analysed], other.owner[other.analysed]))
        labels = self._places.index.intersection(other._places.index)
        own, theirs = (each._places.loc[labels].to_numpy() for each in (self, other))
        if not (len(own) and self._agrees(other, own, theirs)):
            return 0
        return len(np.unique(self.owner[np.isin(self.rows, own)]))

    def resembles(self, other: "Membership") -> bool:
        """Whether the two may be one set of members, with other values imputed.

        Imputing leaves most values as they were. So either they agree row by row, or the analyses
        have nearly the same number of each value.
        """
        a, b = self._sorted, other._sorted
        own, theirs = a.analysed, b.analysed
        if self._has_rows_of(other) and (both := own & theirs).any():
            own = theirs = both
        names, size = {*a.columns} & {*b.columns}, int(own.sum())
        read = self._paired(other, names, a.rows[own], b.rows[theirs]).values()
        outcome = np.append(a.outcome[own], b.outcome[theirs])
        columns = [pd.factorize(x.append(y), sort=True)[0].astype(float) for x, y in read]
        if columns and not self.design and len(np.unique(outcome)) <= 2:
            # A matched study chose its cases and sets, so only the other columns can tell.
            chosen = outcome[:size], np.asarray(a.cluster)[a.owner[own]]
            columns = [x for x in columns if not any(_groups_alike(x[:size], y) for y in chosen)]
            if not columns or any(_agree(x, size) or _go_together(x, chosen) for x in columns):
                return True
        elif _agree(outcome, size) or _unlike(outcome, size) == 0:
            return True
        columns.append(outcome)
        if varied := [x for x in columns if len(np.unique(x)) >= _VARIED]:
            return any(_unlike(x, size) < _ALIKE for x in varied)
        rows = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1]
        return _unlike(rows.ravel(), size) < _ALIKE


def _cells(data: DataSource, name: str, rows: Ints) -> Cells:
    value = data.cleaned(name)
    own = value.data[rows]
    cells: Cells = pd.Index(
        np.array([*value.levels, None], dtype=object)[own] if value.coded else own
    )
    return cells


def _counts(values: Floats | Ints, size: int) -> tuple[Ints, Ints]:
    """How often each value comes among the first `size`, and among the rest."""
    distinct, code = np.unique(values, return_inverse=True)
    own, theirs = np.split(code, [size])
    return np.bincount(own, minlength=len(distinct)), np.bincount(theirs, minlength=len(distinct))


def _unlike(values: Floats | Ints, size: int) -> float:
    """The χ² of those counts, for each value. Between separate members it is about 1."""
    first, second = _counts(values, size)
    return float(np.mean((first - second) ** 2 / (first + second)))


def _agree(values: Floats | Ints, size: int) -> bool:
    """Whether the first `size` values and the rest agree row by row, well beyond chance."""
    if len(values) != 2 * size:
        return False
    first, second = _counts(values, size)
    chance = first @ second / size**2
    return bool(np.mean(values[:size] == values[size:]) >= chance + _RELATED * (1 - chance))


def _go_together(ranks: Floats, groupings: Sequence[Floats | Ints]) -> bool:
    """Whether two halves of some ranks are correlated, as when all were drawn anew.

    What the `groupings` explain does not count, as any two matched studies may share that.
    """
    if len(ranks) != 2 * len(groupings[0]):
        return False
    halves = pd.DataFrame(ranks.reshape(2, -1).T)
    for group in groupings:
        halves -= halves.groupby(group).transform("mean")
    first, second = halves.to_numpy().T
    return bool(first @ second > _CORRELATED * np.sqrt((first @ first) * (second @ second)))


def _groups_alike(first: Floats | Ints, second: Floats | Ints) -> bool:
    return np.array_equal(pd.factorize(first)[0], pd.factorize(second)[0])
