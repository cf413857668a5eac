"""Whose data an estimate rests on, which decides whether two estimates may be combined."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from uuid import UUID, uuid4

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.formula import DataSource

_RELATED = 0.3  # Agreement beyond chance, as Cohen's κ, that two sets of members seldom reach.
_VARIED = 30  # Distinct outcomes that are enough to tell one set of members from another.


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

    def in_order(self) -> "Membership":
        """With its rows in the data's order, as another outcome may order a member's otherwise."""
        order, names = np.argsort(self.rows), ("rows", "owner", "asked", "analysed", "outcome")
        return replace(self, **{name: getattr(self, name)[order] for name in names})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"data": None}

    def _has_rows_of(self, other: "Membership") -> bool:
        return np.array_equal(self.rows, other.rows) and self.index.equals(other.index)

    def differs_from(self, other: "Membership") -> str:
        """Why the two are not one sample, with one set of weights; nothing if they are."""
        if self.token == other.token:
            return ""
        if not (self._has_rows_of(other) and np.array_equal(self.owner, other.owner)):
            return "they come from different samples"
        if self.design != other.design:
            return f"one has the design {self.design}, and the other {other.design}"
        if not np.allclose(self.weights, other.weights, rtol=1e-9, atol=0):
            tuned = self.tuned or other.tuned
            return (
                "Efficient tunes the weights to each analysis" if tuned else "their weights differ"
            )
        if not np.array_equal(np.asarray(self.cluster), np.asarray(other.cluster)):
            return "their clusters, or matched sets, differ"
        if not self._agrees(other, self.rows, other.rows):
            return "they come from separate studies, whose data are not known to be the same"
        return ""

    def _agrees(self, other: "Membership", own: Ints, theirs: Ints) -> bool:
        """Whether some rows of the two data sets agree in the columns that either one read."""
        if (first := self.data) is None or (second := other.data) is None:
            return False
        names = [x for x in {*self.columns, *other.columns} if x in first and x in second]
        return bool(names) and all(
            _cells(first, name, own).equals(_cells(second, name, theirs)) for name in names
        )

    def differs_through_gaps(self, other: "Membership") -> int:
        """Of one sample, the members whom one analysis has and the other lost to missing values."""
        lost = (self.analysed != other.analysed) & self.asked & other.asked
        return len(np.unique(self.owner[lost]))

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

        Imputing changes few outcomes. So either the same rows have them, or, as in a stack of data
        sets, the analyses have nearly the same number of each outcome.
        """
        if self._has_rows_of(other) and (both := self.analysed & other.analysed).any():
            own, theirs = self.outcome[both], other.outcome[both]
            first, second = _counts(own, theirs)
            chance = first @ second / len(own) ** 2
            if np.mean(own == theirs) >= chance + _RELATED * (1 - chance):
                return True
        first, second = _counts(self.outcome[self.analysed], other.outcome[other.analysed])
        # Between separate members, this χ² is about 1 for each outcome.
        unlike = np.mean((first - second) ** 2 / (first + second))
        return bool(unlike == 0 or (unlike < 0.5 and len(first) >= _VARIED))


def _cells(data: DataSource, name: str, rows: Ints) -> "pd.Index[Any]":
    value = data.cleaned(name)
    own = value.data[rows]
    cells: pd.Index[Any] = pd.Index(
        np.array([*value.levels, None], dtype=object)[own] if value.coded else own
    )
    return cells


def _counts(first: Floats, second: Floats) -> tuple[Ints, Ints]:
    """How often each has each of the values that either has."""
    distinct, code = np.unique(np.append(first, second), return_inverse=True)
    own, theirs = np.split(code, [len(first)])
    return np.bincount(own, minlength=len(distinct)), np.bincount(theirs, minlength=len(distinct))
