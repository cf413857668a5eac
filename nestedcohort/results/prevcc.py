"""The result of `prevcc`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.analysis.regression.coefficients import Coefficients
from nestedcohort.analysis.regression.layout import Layout
from nestedcohort.analysis.resampling.bootstrap import NOT_RUN, Replicate
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.prevalent.people import PrevalentFit
from nestedcohort.core.variance.inference import Estimates
from nestedcohort.errors import NestedCohortError, counted, require_choice
from nestedcohort.results.coefficients import (
    CoefficientResult,
    coefficient_blocks,
    coefficient_table,
    exponentiated,
    ratio_grid,
)
from nestedcohort.results.plots.forest import draw_forest
from nestedcohort.results.plots.options import ForestOptions, PlotOptions
from nestedcohort.results.tables.footnotes import sentences
from nestedcohort.results.tables.paper import PaperTable, Ratios, paper_table
from nestedcohort.results.tables.report import Block, Grid, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "em": "Two steps, with survival by the EM algorithm",
    "cox": "Two steps, with survival by Cox's partial likelihood",
    "joint": "Joint likelihood, with Weibull survival",
    "ipcc": "Likelihood of the backward times alone, with Weibull survival",
    "logistic": "No prevalent cases: ordinary logistic regression",
}
_TITLES = {"odds": "Odds of disease:", "hazard": "Hazard of death after diagnosis:"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PrevalentCaseControl(CoefficientResult):
    """Log odds ratios of disease and log hazard ratios of death. Aliased coefficients are NaN.

    `coef["odds"]` has the former. `method` is the one that was used: "logistic" if there were no
    prevalent cases. `xi` is the bound on the backward time.
    """

    method: str
    xi: float | None
    _fit: PrevalentFit
    _layouts: Mapping[str, Layout]
    _sampling: pd.DataFrame
    _left_out: int
    _backward: str
    _parameters: Coefficients
    _refit: Replicate

    @property
    def _coefficients(self) -> Coefficients:
        return self._parameters

    def _replicate(self) -> Replicate:
        return self._refit

    def _analytic_covariance(self) -> Floats:
        if self._fit.covariance is None:
            return np.full((len(self._parameters.values),) * 2, np.nan)
        return self._fit.covariance

    @property
    def sampling(self) -> pd.DataFrame:
        """Each group's `total` in the data, how many were `analysed`, and any `deaths` used."""
        return self._sampling.copy()

    @property
    def nuisance(self) -> pd.DataFrame:
        """The parameters that are not log ratios, with their errors and limits.

        They are the intercept of each group of cases, the paper's α and ν, and any Weibull
        `shape` and `scale`. All hold where every covariate is 0.
        """
        sizes = self._sampling["analysed"].iloc[1:]
        names = [f"(Intercept) {group}" for group, size in sizes.items() if size]
        names = [*names, "shape", "scale"][: len(self._fit.nuisance)]
        intercepts, weibull = np.split(
            np.arange(len(self._parameters.values))[-len(names) :], [sizes.gt(0).sum()]
        )
        linear, log = self._inferred(self.level), self._inferred(self.level, "log")
        return pd.DataFrame(
            Estimates.joined([linear.take(intercepts), log.take(weibull)]).columns(), names
        )

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each log ratio. The intercepts and Weibull parameters are in `nuisance`.

        Parameters
        ----------
        exponentiate : bool
            Give odds ratios, hazard ratios and their limits. `std_error` stays that of the log.

        Returns
        -------
        DataFrame
            `component` ("odds" or "hazard"), `term`, `estimate`, `std_error`, `statistic`,
            `p_value`, `conf_low` and `conf_high`.
        """
        components, terms = (list(self._parameters.index.get_level_values(k)) for k in range(2))
        table = coefficient_table(terms, self._estimates(self.level))
        table.insert(0, "component", pd.Index(components, dtype=str))
        return exponentiated(table) if exponentiate else table

    @property
    def _design_note(self) -> str:
        return sentences("Design: case-control, with prevalent cases.", super()._design_note)

    def _ratios(self, component: str = "odds") -> Ratios:
        require_choice("component", component, _TITLES)
        if component not in self._layouts:
            raise NestedCohortError("With no prevalent cases no hazard is fitted. Show the odds.")
        first = len(self._layouts["odds"].encoder.names) if component == "hazard" else 0
        return self._ratios_of(f"{component.title()} ratio", self._layouts[component].rows(first))

    def table(
        self,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        *,
        terms: str | Iterable[str] | None = None,
        component: str = "odds",
    ) -> PaperTable:
        """The ratios as a paper prints them, with a row for each variable and level.

        Parameters
        ----------
        labels, digits, terms
            As in the `table` of `coxph`.
        component : {"odds", "hazard"}
            The events of the odds are the cases. The members of the hazard are the cases, and its
            events their deaths.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data, survival = nested.simulate_prevcc(seed=1), "Surv(entry, exit, died) ~ x1"
        >>> fit = nested.prevcc("group ~ x1", survival, data, method="cox", se="sandwich")
        >>> list(fit.table(component="hazard"))
        ['Members', 'Events', 'Hazard ratio (95% CI)', 'p']
        """
        return paper_table([self._ratios(component)], None, labels, digits, terms)

    def plot(
        self,
        component: str = "odds",
        *,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        terms: str | Iterable[str] | None = None,
        **options: Unpack[ForestOptions],
    ) -> Axes:
        """Draw the `table` of the "odds" or the "hazard" ratios as a forest plot.

        The other options are `main`, `xlab`, `ylab`, `xlim`, `col` and `ax`.
        """
        chosen = PlotOptions.of(options, "forest")
        return draw_forest(self._ratios(component), labels, digits, terms, chosen)

    @property
    def _note(self) -> str:
        if not self._fit.converged:
            return "The fit did not converge."
        if self._resampling is not None:
            return self._resampling.note
        if self._fit.covariance is None:
            return NOT_RUN
        return "Sandwich errors." if self.method == "cox" else "Errors from the information."

    @property
    def _heading(self) -> str:
        controls, incident, prevalent = self._sampling["analysed"]
        size = (
            f"  n={controls + incident + prevalent}: controls {controls}, incident cases "
            f"{incident}, prevalent cases {prevalent}"
        )
        if "deaths" in self._sampling:
            size += f"; deaths {self._sampling['deaths'].sum()}"
        lines = [size, f"  {_METHODS[self.method]}"]
        if self._left_out:
            lines.insert(1, f"  ({counted(self._left_out, 'observation')} deleted)")
        if self.xi is not None:
            lines.append(f"  Backward time: {self._backward}, up to {digits.number(self.xi, 4)}")
        return "\n".join(lines)

    def _report(self, full: bool = False) -> Report:
        tidy = self.tidy()
        blocks: list[Block] = []
        for component, title in _TITLES.items():
            if len(table := tidy[tidy["component"] == component]):
                blocks += coefficient_blocks(table, title)
                blocks += [ratio_grid(table, self.level)] if full else []
        # As in R, one legend serves all the tables.
        legends = [k for k, block in enumerate(blocks) if block == digits.STAR_LEGEND]
        blocks = [block for k, block in enumerate(blocks) if k not in legends[:-1]] or [
            "Null model"
        ]
        if full:
            other = self.nuisance[["estimate", "std_error"]].set_axis(
                ["Estimate", "StdErr"], axis=1
            )
            blocks.append(Grid.of(other, 3, "Other parameters (not ratios):"))
        return Report.of(f"Call:\n{self.call}", self._heading, *blocks, self._note)

    def _display(self) -> Report:
        return self.summary()

    def summary(self) -> Report:
        """The coefficients, the ratios with their limits, and the other parameters."""
        return self._report(full=True)
