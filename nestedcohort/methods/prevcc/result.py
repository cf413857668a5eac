"""The result of `prevcc`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.prevalent.people import PrevalentFit
from nestedcohort.core.variance.inference import Estimates
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, counted, require_choice
from nestedcohort.inference.bootstrap import NOT_RUN, Replicate
from nestedcohort.methods.regression.coefficients import (
    CoefficientResult,
    coefficient_blocks,
    coefficient_table,
    exponentiated,
    ratio_grid,
)
from nestedcohort.methods.regression.fitted import Coefficients
from nestedcohort.methods.regression.layout import Layout
from nestedcohort.report.footnotes import sentences
from nestedcohort.report.forest import draw_forest
from nestedcohort.report.plots import ForestOptions, PlotOptions
from nestedcohort.report.printing import Block, Grid, Report
from nestedcohort.report.tables import PaperTable, Ratios, paper_table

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


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PrevalentCaseControl(CoefficientResult):
    """The odds ratios of disease and hazard ratios of death, as `prevcc` returns them.

    `coef`, `vcov` and `confint` are indexed by component, "odds" or "hazard", and then by term, as
    in ``fit.coef["odds"]["x1"]``. A coefficient that the data cannot tell from the others is
    aliased, and is NaN.

    Attributes
    ----------
    method : str
        The method that was used, which is "logistic" if there were no prevalent cases.
    xi : float or None
        The longest backward time that the fit allowed for, or None if there were no prevalent
        cases.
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
        """A DataFrame of each group's `total`, the number `analysed`, and any `deaths` used."""
        return self._sampling.copy()

    @property
    def nuisance(self) -> pd.DataFrame:
        """A DataFrame of the parameters that are not log ratios, with standard errors and limits.

        They are the intercepts of the incident and the prevalent cases (the paper's α and ν), and
        any Weibull `shape` and `scale`. All are for covariates of 0. The standard errors take the
        sizes of the groups as fixed.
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
        """Give the coefficients as a table.

        The intercepts and any Weibull parameters are in `nuisance` instead.

        Returns
        -------
        DataFrame
            A row for each coefficient, with the columns ``component`` ("odds" or "hazard"),
            ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low`` and
            ``conf_high``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data, survival = nested.simulate_prevcc(seed=1), "Surv(entry, exit, died) ~ x1"
        >>> fit = nested.prevcc("group ~ x1", survival, data, method="cox", se="sandwich")
        >>> fit.tidy(exponentiate=True)[["component", "term", "estimate"]].round(1)
          component term  estimate
        0      odds   x1       2.0
        1    hazard   x1       1.4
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
        """Tabulate the ratios for a paper, with a row for each variable and level.

        Parameters
        ----------
        component : {"odds", "hazard"}
            Whether to show the odds ratios of disease or the hazard ratios of death. For the odds,
            the members are everyone and the events are the cases. For the hazard, the members are
            the cases and the events are their deaths, of which ``method="ipcc"`` counts none.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal.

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
        """Draw the ratios of `table` as a forest plot.

        Parameters
        ----------
        component : {"odds", "hazard"}
            Whether to draw the odds ratios of disease or the hazard ratios of death.
        **options
            Any of the options below.
        col : colour, optional
            The colour of the estimates and their intervals.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.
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
        source = "sandwich formula" if self.method == "cox" else "information matrix"
        return f"Standard errors from the {source}."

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
        """Summarize the fit.

        Returns
        -------
        str
            The coefficients, the ratios with their confidence limits, and the parameters of
            `nuisance`.
        """
        return self._report(full=True)
