"""Tables of χ² tests."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, Unpack

import pandas as pd

from nestedcohort import digits
from nestedcohort.analysis.hypotheses import Residuals, Score
from nestedcohort.analysis.regression.residuals import Smooth
from nestedcohort.results.parameters import documented
from nestedcohort.results.plots.options import PlotOptions, ResidualOptions
from nestedcohort.results.plots.schoenfeld import draw_residuals
from nestedcohort.results.tables.report import Grid, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Test:
    """One or more χ² tests, as a result's `test` or `anova` returns them.

    Attributes
    ----------
    method : str
        What was tested, and how.
    """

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
        """Give the tests as a table.

        Returns
        -------
        DataFrame
            A row for each test, with the columns ``term``, ``statistic``, ``df`` and ``p_value``.
            With ``small_sample``, or from `pool`, the p-value is that of an F test of
            ``statistic / df``, and a column ``df_denominator`` is added.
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
        """The χ² statistic: a number for a single or a global test, or else a Series by term."""
        return self._value("statistic")

    @property
    def df(self) -> Any:
        """The degrees of freedom, as a number or a Series like `statistic`."""
        return self._value("df")

    @property
    def p_value(self) -> Any:
        """The p-value, as a number or a Series like `statistic`."""
        return self._value("p_value")

    def summary(self) -> Report:
        """Summarize the tests.

        Returns
        -------
        str
            The table that printing them shows.
        """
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


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProportionalHazardsTest(Test):
    """Tests of proportional hazards, as the `zph` of a Cox model returns them.

    Each term is tested for a trend in its log hazard ratio over time. The last row, GLOBAL, tests
    all the terms at once, and `statistic`, `df` and `p_value` are those of that row.
    """

    _residuals: Residuals
    _smooth: Callable[[], Smooth]

    @property
    def _overall(self) -> bool:
        return True

    def plot(self, term: str | None = None, **options: Unpack[ResidualOptions]) -> Axes:
        """Draw the scaled Schoenfeld residuals, with a smooth of the log hazard ratio over time.

        The dashed line is the fitted, constant log hazard ratio. The band around the smooth is
        pointwise, at the fit's `level`, and allows for the design. It does not use the bootstrap.

        Parameters
        ----------
        term : str
            The name of one coefficient. By default each coefficient has a panel.
        **options
            Any of the options below. `ax` can be given only for one coefficient.

        Returns
        -------
        matplotlib.axes.Axes
            The plot, or its first panel.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> fit.zph().plot("histolUH").get_ylabel()
        'β(t) for histolUH'
        """
        chosen = PlotOptions.of(options, "residuals")
        return draw_residuals(self._residuals, self._smooth(), term, chosen)
