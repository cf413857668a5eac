"""Curves with a reference group and a time of interest, which R's tables compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort import digits
from nestedcohort.core.variance.inference import Estimates, infer
from nestedcohort.docstrings import documented
from nestedcohort.errors import require_choice
from nestedcohort.formula import Cause
from nestedcohort.inference.hypotheses import Test
from nestedcohort.methods.curves.logrank import GroupTest
from nestedcohort.methods.curves.result import Curves
from nestedcohort.methods.curves.table import AtTime, Shown, risk_table
from nestedcohort.report.printing import Grid, r_table
from nestedcohort.report.tables import PaperTable
from nestedcohort.report.wording import Wording


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Curves):
    """Curves that are compared with those of a reference group.

    Attributes
    ----------
    exposureofinterest : str
        The label of the reference group.
    timeofinterest : float
        The time at which the printed tables compare the groups.
    """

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

    def table(
        self,
        times: ArrayLike | None = None,
        *,
        of: str | None = None,
        labels: Mapping[str, str] | None = None,
        digits: int = 1,
    ) -> PaperTable:
        """Tabulate each group's survival or risk, and its difference from the reference.

        Parameters
        ----------
        times : float or sequence of float
            The times to show. By default there is one, `timeofinterest`.
        of : {"survival", "risk"}
            What to show. By default it is the result's own estimate, or risk if `stdsurv` was
            given ``cuminc=True``. Survival can be shown as risk, but not risk as survival.
        digits : int
            The number of decimals of the percentages.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal. The estimates are in per
            cent. Each difference is the group's estimate minus that of `exposureofinterest`, as
            from `contrast`. The members and events are unweighted counts of those analysed, over
            all of follow-up.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, verbose=False)
        >>> fit.table(1826, of="risk")["Risk by 1826, % (95% CI)"].tolist()
        ['11.0 (10.0 to 12.2)', '41.2 (35.0 to 48.0)']
        """
        measure = of or self._tabled
        require_choice("of", measure, tuple(dict.fromkeys([self._measure, "risk"])))
        wanted = np.array([self.timeofinterest])
        wanted = wanted if times is None else np.unique(self._resolve(times, self._series))
        table = risk_table(
            self._series,
            [self._at_time(time, measure) for time in wanted],
            Shown(measure, self._curves.title, self.exposureofinterest, self.level, self._counted),
            wording := Wording.of(labels, (), self._sample.labels),
            digits,
        )
        return table._noted(
            self._design_note, self._adjustment(wording), self._conditional, table.footnote
        )

    def _at_time(self, time: float, measure: str) -> AtTime:
        estimates = Estimates.joined(self._at([np.array([time])] * len(self._series)))
        values = {i: self._quantity(i, time) for i in self._indices}
        if measure != self._measure:
            values = {i: value.complement() for i, value in values.items()}
            low, high = 1 - estimates.conf_high, 1 - estimates.conf_low
            estimates = Estimates(1 - estimates.estimate, estimates.std_error, low, high)
        differences = [values[j] - values[i] for i, j in self._compared]
        found = infer(differences, self._sample.covariance, "linear", self.level)
        return AtTime(time, estimates, found, [self._all[j] for _, j in self._compared])

    @property
    def _tabled(self) -> str:
        """What `table` shows by default."""
        return self._measure

    @property
    def _compared(self) -> list[tuple[int, int]]:
        """The pairs whose difference `table` shows."""
        return self._pairs

    @property
    def _counted(self) -> bool:
        """Whether each group has members of its own."""
        return True

    def _adjustment(self, wording: Wording) -> str:
        """The sentence of the footnote that says what the estimates are adjusted for."""
        return "Not adjusted."

    @property
    def _by_time(self) -> str:
        return f"by time {digits.number(self.timeofinterest)}"

    @property
    def _subtraction(self) -> str:
        """R calls a difference of survival a risk difference, so a line says which it is."""
        return f"(the {self._measure} of the first group minus that of the second)"


@documented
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
