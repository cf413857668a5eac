"""The result of `pool`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.variance.inference import Estimates, critical_value
from nestedcohort.docstrings import documented, documented_like
from nestedcohort.errors import NestedCohortError
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.hypotheses import Test
from nestedcohort.inference.imputation import Pooled, pool_each
from nestedcohort.methods.clogit.result import ClogitRegression
from nestedcohort.methods.regression.coefficients import (
    coefficient_blocks,
    coefficient_table,
    overall_line,
    ratio_grid,
)
from nestedcohort.methods.regression.dose.result import DoseResponse
from nestedcohort.methods.regression.fitted import Coefficients
from nestedcohort.methods.regression.profiles import Encoding
from nestedcohort.methods.regression.ratios import RatioResult
from nestedcohort.methods.regression.result import Refittable
from nestedcohort.methods.regression.subgroups.result import Subgroups
from nestedcohort.methods.regression.weighted import WeightedRegression
from nestedcohort.report.footnotes import sentences
from nestedcohort.report.printing import Grid, Report
from nestedcohort.report.rows import LevelRow
from nestedcohort.report.wording import Wording

Poolable = WeightedRegression | ClogitRegression


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PooledRegression(RatioResult):
    """A regression pooled over imputed data sets, as `pool` returns it.

    Its confidence limits and tests use Student's t. It cannot be bootstrapped: bootstrap each fit
    instead, and pool those.

    Attributes
    ----------
    fits : tuple
        The fits that were pooled, one for each data set.
    """

    fits: tuple[Poolable, ...]
    _pooled: Pooled
    _pool: Callable[[Iterable[Any]], Any]  # Pools other results as these were.

    @property
    def _ratio(self) -> str:
        return self.fits[0]._ratio

    @property
    def _design_note(self) -> str:
        pooling = f"Pooled over {self.m} imputed data sets by Rubin's rules."
        return sentences(self.fits[0]._design_note, pooling)

    @property
    def _wording(self) -> Wording:
        return self.fits[0]._wording

    @property
    def _additive(self) -> bool:
        return self.fits[0]._additive

    @property
    def _terms(self) -> Mapping[str, Sequence[int]]:
        return self.fits[0]._terms

    @cached_property
    def _levels(self) -> Sequence[LevelRow]:
        """The levels with their mean counts, as a member's level may differ between imputations."""
        every = [level for fit in self.fits for level in fit._levels]

        def mean(counts: list[tuple[float, float | None]]) -> tuple[float, float | None]:
            members, events = np.sum([(n, d or 0) for n, d in counts], axis=0) / self.m
            return members, None if counts[0][1] is None else events

        def averaged(level: LevelRow) -> LevelRow:
            same = [x for x in every if x.settings == level.settings]
            members, events = mean([(x.members, x.events) for x in same])
            ones = [x.exposed for x in same if x.exposed]
            exposed = mean(ones) if len(ones) == len(same) else None
            return replace(level, members=members, events=events, exposed=exposed)

        return [averaged(level) for level in self.fits[0]._levels]

    @cached_property
    def _coefficients(self) -> Coefficients:
        first = self.fits[0]._coefficients
        names = unique_names(self.fits[0])[first.kept]
        unsettled = np.any([names.isin(infinite_terms(fit)) for fit in self.fits], axis=0)
        return Coefficients(first.index, first.kept, self._pooled.estimate, unsettled)

    @property
    def _encoding(self) -> Encoding:
        return self.fits[0]._encoding

    def _determines(self, differences: Floats) -> Bools:
        return self.fits[0]._determines(differences)

    def _log_ratios(self, newdata: object, reference: object) -> pd.DataFrame:
        """Pool each fit's own log ratios, which is valid even if the fits' knots differ."""
        tables = [fit._log_ratios(newdata, reference) for fit in self.fits]
        values, errors, lows = (
            np.array([table[name] for table in tables])
            for name in ("estimate", "std_error", "conf_low")
        )
        estimate, variance, df = pool_each(values, errors**2, self._pooled.complete_df.min())
        pooled = Estimates.wald(estimate, variance, "linear", critical_value(self.level, df=df), df)
        table = coefficient_table([""] * len(df), pooled.without_limits(np.isnan(lows).any(axis=0)))
        return table.drop(columns="term").set_axis(tables[0].index)

    def _analytic_covariance(self) -> Floats:
        return self._pooled.total

    @cached_property
    def _degrees_of_freedom(self) -> Floats:
        return self._pooled.df

    def _replicate(self) -> Replicate:
        raise NestedCohortError(
            "A pooled result cannot be bootstrapped, as it cannot impute again. Bootstrap each "
            "fit, and pool those."
        )

    @property
    def m(self) -> int:
        """The number of imputed data sets."""
        return len(self.fits)

    @property
    def n(self) -> int:
        """The number analysed in each fit; the smallest, if they differ."""
        return min(fit.n for fit in self.fits)

    @property
    def nevent(self) -> int:
        """The number of events in each fit; the smallest, if they differ."""
        return min(fit.nevent for fit in self.fits)

    def variance_by_source(self) -> pd.DataFrame:
        """Split each coefficient's variance between the data and the imputation.

        Returns
        -------
        DataFrame
            For each ``term``: the variance ``within`` the data sets and that ``between`` them; the
            total ``variance``, which is ``within + (1 + 1/m) * between``; ``fmi``, the fraction of
            missing information; and ``mc_error``, the Monte Carlo standard error from having only
            `m` data sets. Add data sets until that is small beside the coefficient's standard
            error.
        """
        pooled = self._pooled
        columns = {
            "variance": np.diag(pooled.total),
            "within": np.diag(pooled.within),
            "between": np.diag(pooled.between),
            "fmi": pooled.missing_information,
            "mc_error": np.sqrt(np.diag(pooled.between) / pooled.m),
        }
        spread = {name: self._spread_out(values) for name, values in columns.items()}
        return pd.DataFrame({"term": list(self._coefficients.index)} | spread)

    def _joint_test(self, entries: Ints) -> dict[str, float]:
        test = self._pooled.wald_test(entries)
        unsettled = self._coefficients.unsettled[entries].any()
        return test | {"statistic": np.nan, "p_value": np.nan} if unsettled else test

    @documented_like(Refittable.update)
    def update(self, formula: str | None = None, **arguments: Any) -> PooledRegression:
        """Fit again to every data set, with another formula or other arguments, and pool the fits.

        Returns
        -------
        PooledRegression
            The new fits, pooled as these were.
        """
        pooled: PooledRegression = self._pool(fit.update(formula, **arguments) for fit in self.fits)
        return pooled

    @documented_like(Refittable.dose_response)
    def dose_response(
        self, term: str, groups: int | Iterable[float] = 4, *, among: str | None = None
    ) -> DoseResponse:
        """Estimate a numeric term's effect by quantile, as a trend, per SD and along a spline.

        This is done in every data set, each with its own quantiles and standard deviation, and the
        estimates are pooled.

        Returns
        -------
        DoseResponse
            Its ``tidy()``, ``table()`` and ``plot()`` show the pooled effects.
        """
        each = (fit.dose_response(term, groups, among=among) for fit in self.fits)
        pooled: DoseResponse = self._pool(each)
        return pooled

    @documented_like(Refittable.subgroups)
    def subgroups(self, by: str | Iterable[str], term: str) -> Subgroups:
        """Estimate a term's effect within each level of some variables, and test for interaction.

        This is done in every data set, and the estimates are pooled. The test of interaction is the
        pooled Wald test, D₁.

        Returns
        -------
        Subgroups
            Its ``tidy()``, ``table()`` and ``plot()`` show the pooled effects.
        """
        pooled: Subgroups = self._pool(fit.subgroups(by, term) for fit in self.fits)
        return pooled

    def anova(self) -> Test:
        """Test each term of the model, adjusted for all the others, by the pooled Wald test D₁.

        Returns
        -------
        Test
            A test for each term, which its ``tidy()`` gives as a DataFrame. The ``statistic`` is D₁
            times the term's ``df``.
        """
        rows = [self._joint_test(own) for own in self._columns.values()]
        table = pd.DataFrame(rows, pd.Index(self._columns, name="term"))
        return Test("Pooled Wald test of each term, given the others", table)

    def _report(self, full: bool = False) -> Report:
        table, sources = self.tidy(), self.variance_by_source().set_index("term")
        size = f"  {self.m} imputations, n={_span([fit.n for fit in self.fits])}"
        if self.nevent:
            size += f", number of events={_span([fit.nevent for fit in self.fits])}"
        if not self._pooled.between.any():
            size += "\n  The fits are identical: no imputed value reached them."
        return Report.of(
            f"Call:\n{self.call}",
            size,
            *coefficient_blocks(table, additive=self._additive),
            ratio_grid(table, self.level, self._additive) if full else None,
            Grid.of(sources[["within", "between", "fmi", "mc_error"]], 3) if full else None,
            self._wald_line() if len(self._of_terms) else None,
        )

    def _wald_line(self) -> str:
        wald = self._joint_test(self._of_terms)
        on = f"{wald['df']} and {wald['df_denominator']:.1f}"
        return overall_line("Wald", digits.number(wald["statistic"], 3), on, wald["p_value"])

    def _display(self) -> Report:
        return self.summary()

    def summary(self) -> Report:
        """Summarize the pooled fit.

        Returns
        -------
        str
            The coefficients, the ratios with their confidence limits, the sources of their
            variance, and the Wald test of all the terms.
        """
        return self._report(full=True)


def unique_names(fit: Poolable) -> pd.Index[str]:
    """The coefficients' names. Two terms may spell one alike, which then has its term added."""
    names = list(index := fit._coefficients.index)
    for term, columns in fit._terms.items():
        for column in (column for column in columns if index.duplicated(keep=False)[column]):
            names[column] += f" (of {term})"
    unique: pd.Index[str] = pd.Index(names, dtype=str)
    return unique


def infinite_terms(fit: Poolable) -> list[str]:
    """The coefficients of a fit that may be infinite."""
    own = fit._coefficients
    return list(unique_names(fit)[own.kept][own.unsettled])


def spline_knots(fit: Poolable) -> dict[str, list[float]]:
    """The knots of each ns() and bs() in a fit."""
    frame = fit._encoding[0]
    learnt = (item for v in frame.variables if v.recipe for item in v.recipe.memory.items())
    return {label: list(knots) for label, knots in learnt if re.match(r"(\w+::)?[nb]s\(", label)}


def _span(counts: Sequence[int]) -> str:
    return " to ".join(map(str, sorted({min(counts), max(counts)})))
