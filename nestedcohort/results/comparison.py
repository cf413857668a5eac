"""Curves with a reference group and a time of interest, which R's tables compare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from nestedcohort import digits
from nestedcohort.analysis.curves.series import Cause
from nestedcohort.analysis.hypotheses import GroupTest
from nestedcohort.core.variance.inference import Estimates, infer
from nestedcohort.results.curves import Curves
from nestedcohort.results.hypotheses import Test
from nestedcohort.results.tables.report import Grid, r_table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Curves):
    """Curves to be compared with those of `exposureofinterest`, at `timeofinterest`."""

    exposureofinterest: str
    timeofinterest: float

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        """Each other series, after the reference series of the same cause."""
        own = [(i, self._all[i]) for i in self._indices]
        reference = {s.cause: i for i, s in own if s.group == self.exposureofinterest}
        others = [(s.cause, i) for i, s in own if s.group != self.exposureofinterest]
        return [(i, j) for cause, i in reference.items() for theirs, j in others if theirs == cause]

    def _differences(self) -> Estimates:
        values = {i: self._quantity(i, self.timeofinterest) for i in self._indices}
        differences = [values[i] - values[j] for i, j in self._pairs]
        return infer(differences, self._sample.covariance, "linear", self.level, as_r=True)

    def _printed_intervals(self) -> Estimates:
        parts = [self._values_at(self.timeofinterest)]
        return Estimates.joined(parts + ([self._differences()] if self._pairs else []))

    def _difference_table(self) -> pd.DataFrame:
        labels = [f"{self._all[i].group} - {self._all[j].group}" for i, j in self._pairs]
        return r_table(self._differences(), labels, "Risk Difference", self.level)

    @property
    def _by_time(self) -> str:
        return f"by time {digits.number(self.timeofinterest)}"

    @property
    def _subtraction(self) -> str:
        """R calls a difference of survival a risk difference, so a line says which it is."""
        return f"(the {self._measure} of the first group minus that of the second)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupComparison(Comparison):
    """Nonparametric curves, each from the records of its own group."""

    _groups: GroupTest

    def _corrected(self) -> Self:
        groups = replace(self._groups, sample=self._groups.sample.corrected())
        return replace(self, _sample=self._sample.corrected(), _groups=groups)

    def _difference_grid(self, table: pd.DataFrame) -> Grid | None:
        reference = f"{self._curves.title}={self.exposureofinterest}"
        title = f"Risk Differences vs. {reference} {self._by_time}\n{self._subtraction}"
        return Grid.of(table, 4, title) if len(table) else None

    def _test(self, method: str, causes: Sequence[tuple[Cause | None, int | None]]) -> Test:
        """Score tests, one for each cause: its label and its code."""
        scores, tables = {}, []
        for label, code in causes:
            of_cause = "" if label is None else f" of cause {label}"
            name = self._groups.title if label is None else f"cause {label}"
            scores[name], table = self._groups.score(code, of_cause)
            tables.append(Grid.of(table, 3, f"Weighted events{of_cause}"))
        method += f" within {self._groups.strata}" if self._groups.strata else ""
        return Test.of(f"{method}, with the design's covariance", scores, tables)
