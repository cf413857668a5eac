"""The result of `cuminc`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nestedcohort.docstrings import documented
from nestedcohort.formula import Cause
from nestedcohort.inference.hypotheses import Test
from nestedcohort.methods.curves.comparison import Comparison
from nestedcohort.methods.curves.logrank import GroupTest, group_test
from nestedcohort.report.plots import PlotOptions
from nestedcohort.report.printing import Grid, Report, r_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CumulativeIncidence(Comparison):
    """Curves of the risk of each competing cause by group, as `cuminc` returns them.

    ``fit[label]`` picks out one group.
    """

    _codes: Mapping[Cause, int]
    _groups: GroupTest

    @property
    def riskdiff(self) -> pd.DataFrame:
        """A DataFrame of the reference group's risk minus each other's, at `timeofinterest`.

        It has a row for each of the other groups and each `cause`.
        """
        table = self._difference_table()
        return table.assign(cause=pd.Index([self._all[i].cause for i, _ in self._pairs]))

    def test(self) -> Test:
        """Test whether all groups have the same cumulative incidence, by a weighted Gray's test.

        If the formula has ``strata()`` beside other variables, those are compared within the
        strata.

        Returns
        -------
        Test
            A test for each cause, which its ``tidy()`` gives as a DataFrame.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_mgus2()
        >>> fit = nested.cuminc("Surv(time, cause) ~ spike", "factor(cause)", data, verbose=False)
        >>> list(fit.test().tidy().term)
        ['cause 1', 'cause 2']
        """
        return group_test(self, [fit._groups for fit in self.fits], "Gray's test", self._codes)

    def _announcement(self) -> Report:
        estimates = self._of_interest.intervals()
        risks = r_table(estimates, [series.group for series in self._series], "Risk", self.level)
        differences = self.riskdiff
        blocks: list[Grid | None] = []
        for cause in self._codes:
            own = np.array([series.cause == cause for series in self._series])
            by = f" for {self._curves.title}" if self._curves.title else ""
            title = f"Cumulative Incidence of cause {cause}{by} {self._by_time}"
            theirs = differences[differences["cause"] == cause].drop(columns="cause")
            blocks += [Grid.of(risks[own], 4, title), self._difference_grid(theirs)]
        return Report.of(*blocks, self._note)

    def _report(self) -> Report:
        head = f"Call: {self.call}", self._sample.description()
        return Report.of(*head, *self._announcement()._blocks)

    def _plot(self, options: PlotOptions, bars_at: float | None = None) -> Axes:
        if len(causes := list(dict.fromkeys(series.cause for series in self._series))) > 1:
            group = [self.groups.index(series.group) for series in self._series]
            cause = [causes.index(series.cause) for series in self._series]
            options = replace(options, col=_by(group, options.col), lty=_by(cause, options.lty))
        return super()._plot(options, bars_at)


def _by(places: list[int], given: Any) -> Any:
    """Each curve's style from that of its place, unless the `given` ones are not one for each."""
    if given is None:
        return [place + 1 for place in places]
    if np.isscalar(given) or len(given) != max(places) + 1:
        return given
    return [list(given)[place] for place in places]
