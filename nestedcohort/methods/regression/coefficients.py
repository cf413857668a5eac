"""Results that are coefficients, and their tables: tidy, and as R prints them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.variance.inference import (
    Estimates,
    Scale,
    critical_value,
    percentiles_in_chunks,
    two_sided,
)
from nestedcohort.docstrings import documented
from nestedcohort.inference.hypotheses import Score
from nestedcohort.methods.regression.fitted import Coefficients
from nestedcohort.methods.regression.references import with_true_references
from nestedcohort.methods.result import Result
from nestedcohort.report.printing import Block, Grid
from nestedcohort.report.rows import LevelRow
from nestedcohort.report.tables import RatioRow, Ratios
from nestedcohort.study.arguments import check_level


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoefficientResult(Result):
    """A regression's coefficients, of which the aliased ones are NaN."""

    @property
    @abstractmethod
    def _coefficients(self) -> Coefficients:
        """The coefficients' labels and values."""

    @abstractmethod
    def _analytic_covariance(self) -> Floats:
        """The covariance of the coefficients' values, without any bootstrap."""

    @abstractmethod
    def _ratios(self) -> Ratios:
        """The rows of the table for a paper."""

    @cached_property
    def _covariance(self) -> Floats:
        if self._resampling is None:
            return self._analytic_covariance()
        return np.atleast_2d(np.cov(self._resampling.draws.T))

    @cached_property
    def _degrees_of_freedom(self) -> Floats | None:
        """The degrees of freedom of each value, if its intervals are from Student's t."""
        return None

    def _inferred(self, level: float, scale: Scale = "linear") -> Estimates:
        """All of the values, with their standard errors."""
        if self._resampling is not None:
            return Estimates.percentile(self._coefficients.values, self._resampling.draws, level)
        values, df = self._coefficients.values, self._degrees_of_freedom
        return Estimates.wald(
            values, np.diag(self._covariance), scale, critical_value(level, df=df), df
        )

    def _spread_out(self, values: Floats) -> Floats:
        """Expand a vector or matrix over the fitted coefficients, with NaN for the aliased."""
        full = np.full((len(self._coefficients.index),) * values.ndim, np.nan)
        kept = self._coefficients.kept
        full[np.ix_(*[kept] * values.ndim)] = values[(slice(kept.sum()),) * values.ndim]
        return full

    def _estimates(self, level: float) -> Estimates:
        estimates = self._inferred(level).without_limits(np.isnan(self._coefficients.settled))
        return Estimates(*map(self._spread_out, estimates.columns().values()))

    @property
    def _wald(self) -> Score:
        return Score(self._coefficients.settled, self._covariance)

    def _joint_test(self, entries: Ints) -> dict[str, float]:
        """The Wald test that some of the values are all 0."""
        return self._wald.part(entries).test()

    def _determines(self, differences: Floats) -> Bools:
        """Which differences of covariates have an effect free of the aliased coefficients."""
        return np.ones(len(differences), dtype=bool)

    def _combined(self, rows: Covariates) -> Estimates:
        """xβ plus the offset for each row. One that rests on an infinite β has no limits."""
        coefficients = self._coefficients
        x, offset = rows.x[:, coefficients.kept], rows.offset
        values = x @ coefficients.values + offset
        if self._resampling is None:
            estimates = self._analytic_combinations(values, x)
        else:
            draws = self._resampling.draws
            estimates = percentiles_in_chunks(
                values, lambda some: draws @ x[some].T + offset[some], self.level
            )
        return estimates.without_limits(np.asarray(x[:, coefficients.unsettled].any(axis=1)))

    def _analytic_combinations(self, values: Floats, x: Floats) -> Estimates:
        variance = np.einsum("mq,mq->m", x @ self._covariance, x)
        return Estimates.wald(values, variance, "linear", critical_value(self.level))

    def _ratios_of(self, name: str, levels: Sequence[LevelRow], additive: bool = False) -> Ratios:
        """Give each level its ratio, or if `additive` its coefficient, which is called `name`."""
        coefficients, kept = self._coefficients, self._coefficients.kept
        table = coefficient_table([""] * len(kept), self._estimates(self.level))
        table = table if additive else exponentiated(table)
        numbers = table[["estimate", "conf_low", "conf_high", "p_value"]].to_numpy()

        def row(level: LevelRow) -> RatioRow:
            if not level.columns:
                return RatioRow(level)
            entries = (kept.cumsum() - 1)[[j for j in level.columns if kept[j]]]
            if not len(entries):
                return RatioRow(level, "aliased")
            if coefficients.unsettled[entries].any():
                return RatioRow(level, coefficients.doubt)
            if len(level.columns) == 1:
                return RatioRow(level, "", *numbers[level.columns[0]])
            known = np.isfinite(self._covariance[entries, entries]).all()
            p = self._joint_test(entries)["p_value"] if known else np.nan
            return RatioRow(level, f"curve, {len(entries)} df", p_value=p)

        heading = f"{name} ({100 * self.level:g}% CI)"
        rows = [replace(row(level), additive=additive) for level in levels]
        rows = with_true_references(rows, kept, self._determines)
        return Ratios(heading, rows, self._wording.labels, design=self._design_note)

    @property
    def coef(self) -> pd.Series[float]:
        """A Series of the coefficients: log ratios, or for `glm` effects on the link's scale."""
        return pd.Series(
            self._spread_out(self._coefficients.values),
            self._coefficients.index.copy(),
            name="coef",
        )

    @property
    def vcov(self) -> pd.DataFrame:
        """A DataFrame of the coefficients' covariance matrix."""
        return pd.DataFrame(
            self._spread_out(self._covariance),
            self._coefficients.index.copy(),
            self._coefficients.index.copy(),
        )

    @documented
    def confint(self, level: float | None = None) -> pd.DataFrame:
        """Give the confidence limits of the coefficients, on the scale of `coef`.

        Parameters
        ----------
        level : float
            The confidence level. By default it is that of the fit.

        Returns
        -------
        DataFrame
            A row for each coefficient, with its lower and upper limit under R's headings.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.confint(0.9).round(2)
                   5 %  95 %
        histolUH  1.35  1.76
        """
        level = self.level if level is None else check_level(level)
        estimates = self._estimates(level)
        headings = [f"{50 * (1 + sign * level):.4g} %" for sign in (-1, 1)]
        limits = np.column_stack([estimates.conf_low, estimates.conf_high])
        return pd.DataFrame(limits, self._coefficients.index.copy(), headings)


def coefficient_table(names: Sequence[str] | pd.Index[str], estimates: Estimates) -> pd.DataFrame:
    """`term`, the estimates, and the Wald `statistic` with its `p_value` if there are limits."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimates.estimate / estimates.std_error
    statistic[np.isnan(estimates.conf_low)] = np.nan
    numbers = {
        "estimate": estimates.estimate,
        "std_error": estimates.std_error,
        "statistic": statistic,
        "p_value": two_sided(statistic, estimates.df),
        "conf_low": estimates.conf_low,
        "conf_high": estimates.conf_high,
    } | ({} if estimates.df is None else {"df": estimates.df})
    # NumPy copies such short columns in a fraction of the time that pandas takes.
    columns = {name: column.copy() for name, column in numbers.items()}
    return pd.DataFrame({"term": pd.Index(names, dtype=str, copy=True)} | columns, copy=False)


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """Ratios and their limits. The standard error stays that of the log ratio, as in R's broom."""
    with np.errstate(over="ignore"):
        return table.assign(**{c: np.exp(table[c]) for c in ("estimate", "conf_low", "conf_high")})


def coefficient_blocks(table: pd.DataFrame, title: str = "", additive: bool = False) -> list[Block]:
    """R's table of coefficients and tests, with stars; and unless `additive`, their ratios."""
    p = table["p_value"].to_numpy()
    ratios = {} if additive else {"exp(coef)": exponentiated(table)["estimate"]}
    numbers = pd.DataFrame({"coef": table["estimate"], **ratios, "se(coef)": table["std_error"]})
    columns = dict(zip(map(str, numbers), digits.coefficients(numbers.to_numpy()), strict=True))
    name = "t" if "df" in table else "z"
    columns[name] = digits.fixed(table["statistic"].to_numpy(), 2)
    columns |= {"df": digits.fixed(table["df"].to_numpy(), 1)} if "df" in table else {}
    columns[f"Pr(>|{name}|)"] = digits.p_values(p)
    if not (p <= 0.1).any():
        return [Grid(columns, list(table["term"]), title)]
    return [Grid(columns | {"": digits.stars(p)}, list(table["term"]), title), digits.STAR_LEGEND]


def overall_line(name: str, statistic: str, df: object, p: float) -> str:
    """R's line on a test of every coefficient."""
    tail = "p<1e-16" if p < 1e-16 else f"p={digits.number(p, 3)}"
    return f"{f'{name} test':<21}= {statistic}  on {df} df,   {tail}"


def ratio_grid(table: pd.DataFrame, level: float, additive: bool = False) -> Grid:
    """R's table of ratios, or if `additive` of the coefficients, and their confidence limits."""
    shown = (table if additive else exponentiated(table)).set_index("term")
    value, percent = shown["estimate"], f"{level:g}".lstrip("0")
    columns = {"coef": value} if additive else {"exp(coef)": value, "exp(-coef)": 1 / value}
    columns |= {f"lower {percent}": shown["conf_low"], f"upper {percent}": shown["conf_high"]}
    return Grid.of(pd.DataFrame(columns), 3)
