"""The table and the plot of `imputations`."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from nestedcohort.errors import NestedCohortError, counted, require_choice
from nestedcohort.report.footnotes import in_words, sentences
from nestedcohort.report.plots import COLOURS, PlotOptions
from nestedcohort.report.printing import Grid
from nestedcohort.report.tables import PaperTable
from nestedcohort.report.wording import NO_LABELS, Wording
from nestedcohort.study.imputing.account import Imputation, ImputedVariable
from nestedcohort.study.tables.base import Account

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = np.linspace(0, 1, 201)[1:-1]


class ImputationTable(Account):
    """What was imputed, as a study's ``imputations`` gives it.

    It is a DataFrame with a row for each ``variable``: the numbers of measured members in whom it
    was ``observed`` and ``imputed``, the ``share`` that was imputed, and the ``method``.
    """

    _metadata: ClassVar[list[str]] = [*Account._metadata, "_imputation"]
    _imputation: Imputation

    @classmethod
    def _of(cls, imputation: Imputation) -> ImputationTable:
        rows = [
            (v.column, len(v.observed), v.gaps, v.share, v.method) for v in imputation.variables
        ]
        table = cls(rows, columns=["variable", "observed", "imputed", "share", "method"])
        table._imputation = imputation
        return table

    def tidy(self) -> pd.DataFrame:
        """Give the same numbers as a plain DataFrame.

        Returns
        -------
        DataFrame
            With the columns ``variable``, ``observed``, ``imputed``, ``share`` and ``method``.
        """
        return pd.DataFrame(self, copy=True)

    def _cells(self) -> dict[str, list[str]]:
        pairs = zip(self["imputed"], self["share"], strict=True)
        return {
            "Observed": [f"{count:,}" for count in self["observed"]],
            "Imputed (%)": [f"{count:,} ({100 * share:.1f})" for count, share in pairs],
            "Method": list(self["method"]),
        }

    def _how(self, wording: Wording) -> str:
        imputation = self._imputation
        m, iterations = imputation.variables[0].chains.shape
        others = ["the other variables"] * (len(imputation.variables) > 1)
        predictors = [*others, *map(wording.name, imputation.predictors)]
        within = (
            imputation.by and f", within each group of {in_words(map(wording.name, imputation.by))}"
        )
        return sentences(
            f"Imputed {m} times by chained equations, with {counted(iterations, 'iteration')}"
            f"{within or ''}.",
            f"Predictors: {in_words(predictors)}." if predictors else None,
        )

    def _grid(self) -> Grid:
        return Grid(self._cells(), list(self["variable"]), self._how(NO_LABELS))

    def _as_text(self, wording: Wording) -> PaperTable:
        cells = self._cells()
        rows = zip(self["variable"], *cells.values(), strict=True)
        table = PaperTable._of_rows([(wording.name(x), "", own) for x, *own in rows], list(cells))
        counts = "The counts are of measured members, without weights."
        return table._headed(wording)._noted(counts, self._how(wording))

    def plot(self, variable: str | None = None) -> Axes:  # type: ignore[override]
        """Set each variable's imputed values beside its observed ones, and show its chains.

        On the left is the distribution in the sample, without weights, with a line or a point for
        each data set. The imputed may rightly differ from the observed, if those with gaps differ.
        On the right is the mean of the imputed values after each iteration. The chains should
        mingle, and have no trend by the end; if they have, raise ``iterations``.

        Parameters
        ----------
        variable : str, optional
            The one variable to show. By default there is a row for each that had gaps.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel. Save them all with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> data["age"] = data["age"].mask(data.index % 5 == 0)
        >>> study = nested.Study(data, "rel*instit", measured="histol", outcome="Surv(edrel, rel)")
        >>> imputed = study.impute("age", using="stage", m=5, seed=1, verbose=False)
        >>> len(imputed.imputations.plot().figure.axes)
        2
        """
        import matplotlib.pyplot as plt

        shown = {each.column: each for each in self._imputation.variables if each.gaps}
        if not shown:
            raise NestedCohortError("No variable had gaps, so there is nothing to plot.")
        if variable is not None:
            require_choice("variable", variable, shown)
            shown = {variable: shown[variable]}
        size = 8, 0.3 + 2.3 * len(shown)
        panels = plt.subplots(len(shown), 2, figsize=size, layout="constrained", squeeze=False)[1]
        for (left, right), own in zip(panels, shown.values(), strict=True):
            _draw_values(left, own, self._wording)
            _draw_chains(right, own, self._wording)
        first: Axes = panels[0, 0]
        first.legend(first.lines[-1:-3:-1], ["Observed", "Imputed"], frameon=False)
        return first


def _draw_values(ax: Axes, variable: ImputedVariable, wording: Wording) -> None:
    """The data sets, and last the observed."""
    styles = [(own, COLOURS[1], 0.4, 0.8, 0.1) for own in variable.imputed]
    styles.append((variable.observed, COLOURS[0], 1, 2, -0.1))
    levels = variable.levels
    for values, colour, alpha, width, shift in styles:
        if levels is None:
            ax.plot(np.quantile(values, _SHARES), _SHARES, color=colour, alpha=alpha, lw=width)
        else:
            shares = np.bincount(values.astype(int), minlength=len(levels)) / len(values)
            ax.plot(np.arange(len(levels)) + shift, shares, "o", color=colour, alpha=alpha)
    if levels is not None:
        names = [wording.group(variable.column, level) for level in levels]
        ax.set_xticks(range(len(levels)), names, parse_math=False, rotation=90 * (len(names) > 5))
        ax.set_xlim(-0.5, len(levels) - 0.5)
    ax.set_ylim(0)
    share = "Cumulative share" if levels is None else "Share"
    PlotOptions().label(ax, wording.name(variable.label), share)


def _draw_chains(ax: Axes, variable: ImputedVariable, wording: Wording) -> None:
    steps = np.arange(1, variable.chains.shape[1] + 1)
    ax.plot(steps, variable.chains.T, ".-", color=COLOURS[1], alpha=0.4, lw=0.8, markersize=3)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    first = variable.levels and wording.group(variable.column, variable.levels[0])
    PlotOptions().label(ax, "Iteration", f"Share imputed as {first}" if first else "Mean imputed")
