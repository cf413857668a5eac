"""The results of `scan` and `clogit_scan`."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Unpack

import pandas as pd

from nestedcohort import digits
from nestedcohort.analysis.clogit.sets import SetCounts
from nestedcohort.analysis.resampling.bootstrap import Replicate
from nestedcohort.errors import NestedCohortError, counted, require_choice
from nestedcohort.results.base import Result, SampleResult
from nestedcohort.results.coefficients import exponentiated
from nestedcohort.results.plots.options import ForestOptions, PlotOptions
from nestedcohort.results.plots.volcano import DISCOVERY, draw_quantiles, draw_volcano
from nestedcohort.results.tables.report import Grid, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scan(Result):
    """A log ratio and a score test for each of many markers."""

    _ratio: ClassVar[str]

    _table: pd.DataFrame
    _scaled: bool

    def _replicate(self) -> Replicate:
        raise NestedCohortError(
            "A scan has no bootstrap, which could not reach its small p-values. Fit the markers "
            "of interest one by one, and bootstrap those fits."
        )

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each marker, in the order given.

        Parameters
        ----------
        exponentiate : bool
            Give ratios and their limits. `std_error` stays that of the log.

        Returns
        -------
        DataFrame
            `marker`, `estimate`, `std_error`, `conf_low`, `conf_high`, the score test's `p_value`,
            Benjamini and Hochberg's `q_value`, the members and events that have the marker, `n`
            and `nevent`, and a `note` that is empty unless the numbers are NaN.
        """
        return exponentiated(self._table) if exponentiate else self._table.copy()

    def plot(self, kind: str = "volcano", **options: Unpack[ForestOptions]) -> Axes:
        """Draw the p-values against the ratios, or with `"qq"` against those of null markers.

        Markers with q < 0.05 are coloured. The options are `main`, `xlab`, `ylab`, `xlim`, `col`
        and `ax`.
        """
        require_choice("kind", kind, ("volcano", "qq"))
        tested, chosen = self._tested, PlotOptions.of(options, "forest", self._wording)
        if tested.empty:
            raise NestedCohortError("No marker has a result to plot. See tidy()'s note.")
        if kind == "qq":
            return draw_quantiles(tested, chosen)
        return draw_volcano(tested, self._heading, chosen)

    @property
    def _tested(self) -> pd.DataFrame:
        """The ratios, from the smallest p-value."""
        table = self.tidy(exponentiate=True).dropna(subset="p_value")
        return table.sort_values("p_value", kind="stable")

    @property
    def _heading(self) -> str:
        return f"{self._ratio} per {'standard deviation' if self._scaled else 'unit'}"

    @property
    @abstractmethod
    def _size(self) -> str:
        """A line on what was analysed."""

    def _report(self, top: int = 10) -> Report:
        tested, total = self._tested, len(self._table)
        counts = f"  {counted(total, 'marker')}: "
        counts += f"{(tested['q_value'] < DISCOVERY).sum():,} with q < {DISCOVERY}"
        counts += f", and {total - len(tested):,} without a result" if len(tested) < total else ""
        head = f"Call:\n{self.call}", f"{self._size}\n{counts}"
        if tested.empty:
            return Report.of(*head)
        best, percent = tested.head(top), f"{self.level:g}".lstrip("0")
        ratios = {"exp(coef)": "estimate", f"lower {percent}": "conf_low"}
        ratios[f"upper {percent}"] = "conf_high"
        columns = {name: digits.column(best[c].to_numpy(), 3) for name, c in ratios.items()}
        columns |= {name: [f"{p:.2g}" for p in best[f"{name}_value"]] for name in "pq"}
        columns["n"] = [str(n) for n in best["n"]]
        title = f"{self._heading}, for the smallest p-values of the score test:"
        return Report.of(*head, Grid(columns, list(best["marker"]), title))

    def summary(self) -> Report:
        """The counts, and every marker with q < 0.05, or at least the ten smallest p-values."""
        return self._report(max(int((self._table["q_value"] < DISCOVERY).sum()), 10))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxScan(SampleResult, Scan):
    """Log hazard ratios of many markers, as `scan` returns them."""

    _ratio = "Hazard ratio"

    @property
    def _size(self) -> str:
        return self._sample.description("  ")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClogitScan(Scan):
    """Log odds ratios of many markers within matched sets, as `clogit_scan` returns them."""

    _ratio = "Odds ratio"

    _counts: SetCounts

    @property
    def n(self) -> int:
        """The number of complete rows that have any marker."""
        return self._counts.rows

    @property
    def nevent(self) -> int:
        """The number of cases among them."""
        return self._counts.cases

    @property
    def _size(self) -> str:
        counts = self._counts
        size = f"  n={self.n}, number of events={self.nevent}, in {counted(counts.sets, 'set')}"
        idle = counts.caseless + counts.controlless
        return size + (f", {idle:,} of them without a case or a control" if idle else "")
