"""Tables of χ² tests."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, Unpack

import pandas as pd

from nestedcohort import digits
from nestedcohort.analysis.hypotheses import Residuals, Score
from nestedcohort.analysis.regression.residuals import Smooth
from nestedcohort.results.plots.options import PlotOptions, ResidualOptions
from nestedcohort.results.plots.schoenfeld import draw_residuals
from nestedcohort.results.tables.report import Grid, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Test:
    """One or more χ² tests. `statistic`, `df` and `p_value` are numbers for a single test or a
    global one, and otherwise Series by term."""

    __test__ = False  # Not a pytest class.

    method: str
    _table: pd.DataFrame
    _details: Sequence[Grid] = ()

    @classmethod
    def of(
        cls,
        method: str,
        scores: Mapping[str, Score],
        details: Sequence[Grid] = (),
        **more: Any,
    ) -> Self:
        """Test that each named score is zero."""
        index, columns = pd.Index(scores, name="term"), ["statistic", "df", "p_value"]
        table = pd.DataFrame(
            [score.test() for score in scores.values()], index, None if scores else columns
        )
        return cls(
            method, table.astype({"statistic": float, "df": int, "p_value": float}), details, **more
        )

    def tidy(self) -> pd.DataFrame:
        """A row for each test: `term`, `statistic`, `df` and `p_value`.

        With `small_sample`, `statistic`/`df` is referred to F, whose `df_denominator` is there too.
        """
        return self._table.reset_index()

    def _value(self, column: str) -> Any:
        values = self._table[column]
        return values.iloc[-1].item() if self._overall else values.copy()

    @property
    def _overall(self) -> bool:
        """Whether the last row speaks for all."""
        return len(self._table) == 1

    @property
    def statistic(self) -> Any:
        return self._value("statistic")

    @property
    def df(self) -> Any:
        return self._value("df")

    @property
    def p_value(self) -> Any:
        return self._value("p_value")

    def summary(self) -> Report:
        """The printed table."""
        p = self._table["p_value"].to_numpy()
        columns = {
            "Chisq": digits.fixed(self._table["statistic"].to_numpy(), 2),
            "Df": [str(df) for df in self._table["df"]],
        }
        if small := "df_denominator" in self._table:
            columns["Den Df"] = digits.fixed(self._table["df_denominator"].to_numpy(), 1)
        columns |= {"Pr(>F)" if small else "Pr(>Chisq)": digits.p_values(p), "": digits.stars(p)}
        legend = digits.STAR_LEGEND if (p <= 0.1).any() else None
        return Report.of(
            self.method, *self._details, Grid(columns, list(self._table.index)), legend
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProportionalHazardsTest(Test):
    """Tests of a trend in each term's log hazard ratio; the last row, GLOBAL, is of them all."""

    _residuals: Residuals
    _smooth: Callable[[], Smooth]

    @property
    def _overall(self) -> bool:
        return True

    def plot(self, term: str | None = None, **options: Unpack[ResidualOptions]) -> Axes:
        """Draw scaled Schoenfeld residuals and their smooth, which estimates β over time.

        The band is pointwise, at the fit's `level`, and has the design's analytic errors. The
        dashed line is the fitted, constant β.

        Parameters
        ----------
        term : str, optional
            One coefficient. By default each has a panel, and the first panel is returned.
        **options
            `main`, `xlab`, `ylab`, `ylim` and, for one coefficient, `ax`.
        """
        chosen = PlotOptions.of(options, "residuals")
        return draw_residuals(self._residuals, self._smooth(), term, chosen)
