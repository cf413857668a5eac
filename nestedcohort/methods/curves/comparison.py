"""Curves with a reference group and a time of interest, which R's tables compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort import digits
from nestedcohort.docstrings import documented
from nestedcohort.errors import require_choice
from nestedcohort.inference.arithmetic import subtract
from nestedcohort.inference.evidence import warn_of_differences
from nestedcohort.inference.values import Values, side_by_side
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

    @property
    def _time(self) -> float:
        return self.timeofinterest

    def _warn_of_an_early_time(self) -> None:
        self._warn_before(np.array([self.timeofinterest]), self._series, "timeofinterest")

    @cached_property
    def _of_interest(self) -> Values:
        return self._at_time(self.timeofinterest)

    def _sides(self, values: Values, pairs: Sequence[tuple[int, int]]) -> list[Values]:
        """The two sides of some pairs of series, from a value for each that is shown."""
        place = {index: k for k, index in enumerate(self._indices)}
        return [values.take(np.array([place[x[side]] for x in pairs], int)) for side in (0, 1)]

    def _between(self, values: Values, pairs: Sequence[tuple[int, int]]) -> Values:
        return subtract(*self._sides(values, pairs))

    def _differences(self) -> Values:
        """The reference minus each other series, as R's tables have them."""
        return self._between(self._of_interest, self._pairs)

    def _warn_of_differences(self, values: Values, pairs: Sequence[tuple[int, int]]) -> None:
        own, theirs = ([self._all[pair[side]].name for pair in pairs] for side in (0, 1))
        first, second = self._sides(values, pairs)
        warn_of_differences(first, second, (own, theirs))

    def _printed(self) -> Values:
        return side_by_side([self._of_interest, self._between(self._of_interest, self._pairs)])

    def _pooled_fields(
        self, fits: Sequence[Self], level: float, dfcom: float | None
    ) -> dict[str, Any]:
        time = min(fit.timeofinterest for fit in fits)
        return super()._pooled_fields(fits, level, dfcom) | {"timeofinterest": time}

    def _difference_table(self) -> pd.DataFrame:
        labels = [f"{self._all[i].group} - {self._all[j].group}" for i, j in self._pairs]
        self._warn_of_differences(self._of_interest, self._pairs)
        found = self._differences().intervals(as_r=True)
        return r_table(found, labels, "Risk Difference", self.level)

    def _difference_grid(self, table: pd.DataFrame) -> Grid | None:
        reference = f"{self._curves.title}={self.exposureofinterest}"
        title = f"Risk Differences vs. {reference} {self._by_time}\n{self._subtraction}"
        return Grid.of(table, 4, title) if len(table) else None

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
            [self._tabled_at(time, measure) for time in wanted],
            Shown(measure, self._curves.title, self.exposureofinterest, self.level, self._counted),
            wording := Wording.of(labels, (), self._sample.labels),
            digits,
        )
        return table._noted(
            self._design_note, self._adjustment(wording), self._conditional, table.footnote
        )

    def _tabled_at(self, time: float, measure: str) -> AtTime:
        values = self._of(measure, [(i, time) for i in self._indices])
        self._warn_of_differences(values, self._compared)
        differences = self._between(values, [(j, i) for i, j in self._compared]).intervals()
        return AtTime(
            time, values.intervals(), differences, [self._all[j] for _, j in self._compared]
        )

    @property
    def _compared(self) -> list[tuple[int, int]]:
        """The pairs whose difference `table` shows."""
        return self._pairs

    @property
    def _counted(self) -> bool:
        """Whether each group has members of its own."""
        return True

    def _adjustment(self, wording: Wording) -> str:
        return "Not adjusted."

    @property
    def _by_time(self) -> str:
        return f"by time {digits.number(self.timeofinterest)}"

    @property
    def _subtraction(self) -> str:
        """R calls a difference of survival a risk difference, so a line says which it is."""
        return f"(the {self._measure} of the first group minus that of the second)"
