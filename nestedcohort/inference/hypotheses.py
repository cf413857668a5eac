"""Tables of χ² tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.linear import wald
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.small_sample import joint_degrees_of_freedom
from nestedcohort.docstrings import documented
from nestedcohort.report.printing import Grid, Report

if TYPE_CHECKING:
    pass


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


@dataclass(frozen=True)
class Score:
    """A score, `estimate`, whose mean is zero under the null hypothesis, and its `covariance`.

    In a small sample its degrees of freedom come from the part of that covariance which the
    operator `design` estimates from the records' `influence`.
    """

    estimate: Floats
    covariance: Floats
    influence: Floats | None = None
    design: Covariance | None = None

    @classmethod
    def of(cls, estimate: Floats, influence: Floats, design: Covariance) -> Score:
        return cls(estimate, design.sandwich(influence), influence, design)

    def part(self, entries: Ints) -> Score:
        influence = None if self.influence is None else self.influence[:, entries]
        covariance = self.covariance[np.ix_(entries, entries)]
        return Score(self.estimate[entries], covariance, influence, self.design)

    def contrasts(self, matrix: Floats) -> Score:
        """The combinations of the estimates that the rows of a `matrix` give."""
        influence = None if self.influence is None else self.influence @ matrix.T
        covariance = matrix @ self.covariance @ matrix.T
        return Score(matrix @ self.estimate, covariance, influence, self.design)

    def test(self) -> dict[str, float]:
        """The `statistic`, χ² on `df`, and its `p_value`: from F if it has `df_denominator`."""
        statistic, df = wald(self.estimate, self.covariance)
        result = {"statistic": statistic if df else np.nan, "df": df}
        if self.influence is None or self.design is None or self.design.unit is None:
            return result | {"p_value": float(special.chdtrc(df, result["statistic"]))}
        denominator = (
            joint_degrees_of_freedom(self.influence, self.design, self.covariance) or np.inf
        )
        p = special.fdtrc(df, min(denominator, 1e9), result["statistic"] / max(df, 1))
        return result | {"df_denominator": denominator, "p_value": float(p)}
