"""The result of `stdsurv`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nestedcohort.core.inference import infer
from nestedcohort.results.comparison import Comparison
from nestedcohort.results.curves import Curves, r_table
from nestedcohort.results.plot_options import PlotOptions
from nestedcohort.results.regression import CoxRegression
from nestedcohort.results.report import Grid, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StandardizedSurvival(Comparison):
    """Survival at each exposure level in one population, as `stdsurv` returns it.

    The last group is Crude, the cohort as it is. `coxmod` is the Cox fit. `_counterfactual` is
    the series that the attributable risk compares with Crude.
    """

    coxmod: CoxRegression
    _counterfactual: int
    _plot_defaults: Mapping[str, Any]

    def _only(self, shown: tuple[int, ...]) -> Curves:
        return replace(self._as_curves(), _shown=shown)

    @property
    def survtable(self) -> pd.DataFrame:
        """Standardized survival at `timeofinterest`."""
        values = [self._quantity(i, self.timeofinterest) for i in self._indices]
        estimates = infer(values, self._sample.covariance, "survival", self.level, as_r=True)
        return r_table(estimates, self.groups, "Survival", self.level)

    @property
    def riskdifftable(self) -> pd.DataFrame:
        """The survival of `exposureofinterest` minus each other row of `survtable`."""
        return self._difference_table()

    @property
    def PARtable(self) -> pd.DataFrame:
        """The share of the risk that would go if everyone had `exposureofinterest`."""
        remaining, crude = (
            self._quantity(i, self.timeofinterest).complement()
            for i in (self._counterfactual, self._indices[-1])
        )
        attributable = (remaining / crude).complement()
        estimates = infer(
            [attributable], self._sample.covariance, "attributable", self.level, as_r=True
        )
        return r_table(estimates, ["PAR"], "Estimate", self.level, of="PAR ")

    @property
    def plotdata(self) -> pd.DataFrame:
        """`time`, from 0, and the survival of each group."""
        time = np.append(0, self._all[0].time[1:])
        table = np.column_stack([time, *(series.estimate for series in self._series)])
        return pd.DataFrame(table, columns=["time", *self.groups])

    def plot(self, **options: Any) -> "Axes":
        """Draw the curves, with confidence bars at `timeofinterest`. See `Curves.plot`."""
        return self._plot(PlotOptions.of({**self._plot_defaults, **options}), self.timeofinterest)

    def _report(self) -> Report:
        reference = f"{self._curves.title} = {self.exposureofinterest}"
        titles = (
            f"Standardized Survival for {self._curves.title} {self._by_time}",
            f"Standardized Risk Differences vs. {reference} {self._by_time}",
            f"PAR if everyone had {reference}",
        )
        tables = zip((self.survtable, self.riskdifftable, self.PARtable), titles, strict=True)
        return Report.of(*(Grid.of(table, 4, title) for table, title in tables), self._note)
