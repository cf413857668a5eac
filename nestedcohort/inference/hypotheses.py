"""Wald's tests of estimates, and the tables of χ² tests that users hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.variance.intervals import chi_squared
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, listing
from nestedcohort.inference import arithmetic
from nestedcohort.inference.scales import LINEAR, Scales
from nestedcohort.inference.values import AT_BOUND, Texts, Values
from nestedcohort.report.printing import Grid, Printed, Report

Outcome = dict[str, float]
"""A test's `statistic`, `df`, `p_value` and any `df_denominator`."""


def _on_axis(values: Values) -> Values:
    """On the scale of the intervals; or, if one is at its bound there, all in their own units."""
    axis = values.on_axis()
    return _in_own_units(values) if (axis.traits.remark == AT_BOUND).any() else axis


def _in_own_units(values: Values) -> Values:
    return replace(values, scales=Scales.of(LINEAR, len(values)))


def nullity(values: Values, names: Sequence[str]) -> Outcome:
    """The test that each value is its null."""
    if (bare := np.isnan(values.traits.null)).any():
        raise NestedCohortError(
            f"It is not known what value of {listing(np.array(names)[bare])} means no effect. Give "
            "one as null=, or compare the rows with equal=True."
        )
    axis = _on_axis(values)
    if not np.isfinite(null := axis.traits.null).all():
        raise NestedCohortError(
            f"The null is not a value that {listing(np.array(names)[~np.isfinite(null)])} can "
            "have, or it lies at a bound. A ratio's null is 1, and a risk's lies between 0 and 1."
        )
    return axis.times(np.eye(len(null)), -null).wald_test() if null.any() else axis.wald_test()


def equality(values: Values, names: Sequence[str]) -> Outcome:
    """The test that all the values are the same."""
    if len(values) < 2:
        raise NestedCohortError(
            "equal=True compares two or more estimates, and there is one. Set several side by "
            "side with combine()."
        )
    others = np.arange(1, len(values))
    first = [names[0]] * len(others)
    # For the warnings that those differences would draw.
    arithmetic.difference(values.take(0 * others), values.take(others), (first, names[1:]))
    axis = _on_axis(values) if len(set(values.scales.each())) == 1 else _in_own_units(values)
    return axis.times(_differences(np.zeros(len(values)))).wald_test()


def _differences(group: Floats | Texts) -> Floats:
    """The contrasts that are all 0 if the values within each `group` are the same."""
    rows = []
    for own in dict.fromkeys(group):
        first, *others = np.eye(len(group))[group == own]
        rows += [other - first for other in others]
    return np.reshape(rows, (len(rows), len(group)))


@dataclass(frozen=True)
class Interaction:
    """Subgroups' `values` as their test takes them: each a `term`'s, at a `variable`'s `level`."""

    values: Values
    variable: Texts
    level: Texts
    term: Texts

    def take(self, rows: Ints) -> Interaction:
        return Interaction(
            self.values.take(rows), self.variable[rows], self.level[rows], self.term[rows]
        )

    def tests(self) -> dict[str, Outcome]:
        """For each variable, that a term is the same at all the levels that have an estimate."""
        tests: dict[str, Outcome] = {}
        for variable in dict.fromkeys(self.variable):
            own = self.take(np.flatnonzero((self.variable == variable) & ~self.values.remarked))
            if len(contrasts := _differences(own.term)):
                many = len(set(own.level)) > 2
                tests[variable] = own.values.times(contrasts).wald_test(allow_for_inversion=many)
            else:
                tests[variable] = chi_squared(np.nan, 0)
        return tests


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Test(Printed):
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
        scores: Mapping[str, Outcome],
        details: Sequence[Grid] = (),
        **more: Any,
    ) -> Self:
        """Set the outcomes of some named tests in a table."""
        index, columns = pd.Index(scores, name="term"), ["statistic", "df", "p_value"]
        table = pd.DataFrame(list(scores.values()), index, None if scores else columns)
        types = {"statistic": float, "df": int, "p_value": float}
        return cls(method, table.astype(types), details, **more)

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
        return self._report()

    def _report(self) -> Report:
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
