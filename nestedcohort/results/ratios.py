"""Results whose coefficients are the log ratios of a formula's terms."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from nestedcohort.analysis.hypotheses import Score
from nestedcohort.core.arrays import Ints
from nestedcohort.results.coefficients import CoefficientResult, coefficient_table, exponentiated
from nestedcohort.results.plot_options import PlotOptions
from nestedcohort.results.plot_regression import draw_forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RatioResult(CoefficientResult):
    """Log ratios, of which the aliased ones are NaN."""

    @property
    @abstractmethod
    def _ratio(self) -> str:
        """What the exponential of a coefficient is called."""

    @property
    @abstractmethod
    def _terms(self) -> Mapping[str, Sequence[int]]:
        """Each term's places among the coefficients."""

    @property
    def _columns(self) -> dict[str, Ints]:
        """Each term's places among those that are not aliased."""
        kept = self._coefficients.kept
        place = kept.cumsum() - 1
        return {term: place[[j for j in own if kept[j]]] for term, own in self._terms.items()}

    def _by_term(self, score: Score) -> dict[str, Score]:
        """Cut out each term's part of a score that has an entry for each fitted coefficient."""
        return {term: score.part(own) for term, own in self._columns.items()}

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each coefficient.

        Parameters
        ----------
        exponentiate : bool
            Give the ratios and their limits. `std_error` stays that of the log.

        Returns
        -------
        DataFrame
            `term`, `estimate`, `std_error`, `statistic`, `p_value`, `conf_low` and `conf_high`;
            and `df` if the limits are from Student's t.
        """
        table = coefficient_table(list(self._coefficients.index), self._estimates(self.level))
        return exponentiated(table) if exponentiate else table

    def plot(self, **options: Any) -> "Axes":
        """Draw a forest plot of the ratios, with `main`, `xlab`, `xlim`, `col` and `ax`."""
        table = self.tidy(exponentiate=True)
        return draw_forest(table, self._ratio, self.level, PlotOptions.of(options, "forest"))
