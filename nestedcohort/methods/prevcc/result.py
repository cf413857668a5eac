"""The result of `prevcc`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.core.prevalent.people import PrevalentFit
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, counted, require_choice
from nestedcohort.inference.bootstrap import NOT_RUN, Replicate
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.scales import LINEAR, LOG, Scales
from nestedcohort.inference.sources import Model
from nestedcohort.inference.values import Values
from nestedcohort.methods.regression.fitted import coefficient_values, spread_out
from nestedcohort.methods.regression.layout import Layout
from nestedcohort.methods.regression.ratios import mean_counts, ratio_rows, with_true_references
from nestedcohort.methods.regression.result import Regression
from nestedcohort.methods.result import Result
from nestedcohort.report.coefficients import (
    coefficient_blocks,
    coefficient_table,
    exponentiated,
    ratio_grid,
)
from nestedcohort.report.footnotes import sentences
from nestedcohort.report.forest import draw_forest
from nestedcohort.report.plots import ForestOptions, PlotOptions
from nestedcohort.report.printing import Block, Grid, Report
from nestedcohort.report.ratios import Ratios, paper_table
from nestedcohort.report.tables import PaperTable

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
class PrevalentCaseControl(Result):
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
    _index: pd.MultiIndex
    _source: Model
    _refit: Replicate

    # They read only the values and their index.
    coef, vcov, confint = Regression.coef, Regression.vcov, Regression.confint

    @cached_property
    def _keys(self) -> Keys:
        return Keys({str(x): list(self._index.get_level_values(x)) for x in ("component", "term")})

    @property
    def _kept(self) -> Bools:
        return np.append(self._fit.odds.kept, self._fit.hazard.kept)

    @cached_property
    def _analytic(self) -> Values:
        fit, kept = self._fit, self._kept
        unsettled = np.append(fit.odds.unsettled, fit.hazard.unsettled)
        return coefficient_values(
            fit.estimates[: kept.sum()], kept, unsettled, self._source, self.level
        )

    def _arranged(self, draws: Floats) -> Floats:
        return spread_out(draws, self._kept)

    @property
    def _counts(self) -> tuple[int, int]:
        sizes = self._sampling["analysed"]
        return int(sizes.sum()), int(sizes.iloc[1:].sum())

    def _replicate(self) -> Replicate:
        return self._refit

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
        scales = [LOG if name in ("shape", "scale") else LINEAR for name in names]

        def values(fit: PrevalentCaseControl) -> Values:
            every = Values.of(fit._fit.estimates, fit._source, fit.level).redrawn(fit._resampling)
            own = every.take(np.arange(len(every) - len(names), len(every)))
            return replace(own, scales=Scales.of(scales, len(names)))

        return pd.DataFrame(self._across(values).intervals().columns(), names)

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
        table = coefficient_table(self._keys.columns["term"], self._values.intervals())
        table.insert(0, "component", pd.Index(self._keys.columns["component"], dtype=str))
        return exponentiated(table) if exponentiate else table

    @property
    def _design(self) -> str:
        return sentences("Design: case-control, with prevalent cases.", super()._design)

    def _ratios(self, component: str = "odds") -> Ratios:
        require_choice("component", component, _TITLES)
        if component not in self._layouts:
            raise NestedCohortError("With no prevalent cases no hazard is fitted. Show the odds.")
        first = len(self._layouts["odds"].encoder.names) if component == "hazard" else 0
        levels = mean_counts([fit._layouts[component].rows(first) for fit in self.fits])
        rows = ratio_rows(self._values, levels, additive=False)
        rows = with_true_references(rows, self._kept, lambda x: np.ones(len(x), dtype=bool))
        heading = f"{component.title()} ratio ({100 * self.level:g}% CI)"
        return Ratios(heading, rows, {}, self._design_note)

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
        if not all(fit._fit.converged for fit in self.fits):
            return "The fit did not converge."
        if self._pooled:
            return self._pooling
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
