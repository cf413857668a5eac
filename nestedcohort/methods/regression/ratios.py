"""Results whose coefficients are the log ratios of a formula's terms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError
from nestedcohort.inference.hypotheses import Score
from nestedcohort.methods.regression.coefficients import (
    CoefficientResult,
    coefficient_table,
    exponentiated,
)
from nestedcohort.methods.regression.profiles import Encoding, Profiles
from nestedcohort.report.forest import draw_forest
from nestedcohort.report.plots import ForestOptions, PlotOptions
from nestedcohort.report.rows import LevelRow
from nestedcohort.report.tables import PaperTable, Ratios, paper_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RatioResult(CoefficientResult):
    """A regression whose coefficients are log ratios, or differences."""

    @property
    @abstractmethod
    def _ratio(self) -> str:
        """What the exponential of a coefficient is called."""

    @property
    def _additive(self) -> bool:
        """Whether the coefficients are shown as they are, and `_ratio` is their own name."""
        return False

    @property
    @abstractmethod
    def _terms(self) -> Mapping[str, Sequence[int]]:
        """Each term's places among the coefficients."""

    @property
    @abstractmethod
    def _levels(self) -> Sequence[LevelRow]:
        """The levels of each term, with their counts."""

    @property
    @abstractmethod
    def _encoding(self) -> Encoding:
        """How new rows become rows of the model matrix."""

    def _ratios(self) -> Ratios:
        levels = self._levels
        has_events = all(level.events is not None for level in levels)
        ratios, terms = (
            self._ratios_of(self._ratio, levels, self._additive),
            self._encoding[0].terms,
        )
        return replace(ratios, has_events=has_events, unfitted=(*terms.strata, *terms.offsets))

    @property
    def _columns(self) -> dict[str, Ints]:
        """Each term's places among those that are not aliased."""
        kept = self._coefficients.kept
        place = kept.cumsum() - 1
        return {term: place[[j for j in own if kept[j]]] for term, own in self._terms.items()}

    @property
    def _of_terms(self) -> Ints:
        """The places of all the terms' coefficients, which is every place but an intercept's."""
        return np.concatenate([np.empty(0, dtype=int), *self._columns.values()])

    def _by_term(self, score: Score) -> dict[str, Score]:
        """Cut out each term's part of a score that has an entry for each fitted coefficient."""
        return {term: score.part(own) for term, own in self._columns.items()}

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """Give the coefficients as a table.

        Returns
        -------
        DataFrame
            A row for each coefficient, with the columns ``term``, ``estimate``, ``std_error``,
            ``statistic``, ``p_value``, ``conf_low`` and ``conf_high``. It also has ``df`` if the
            limits come from Student's t.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.tidy(exponentiate=True).round(2)
               term  estimate  std_error  statistic  p_value  conf_low  conf_high
        0  histolUH      4.72       0.13      12.36      0.0      3.69       6.04
        """
        table = coefficient_table(self._coefficients.index, self._estimates(self.level))
        return exponentiated(table) if exponentiate else table

    def hazard_ratio(self, newdata: Any, reference: Any) -> pd.DataFrame:
        """Estimate the ratio between each row of covariates and one reference row.

        Use it to read ratios off a spline or an interaction. The ratio is the model's own: of
        hazards, of subdistribution hazards, of odds, and so on. Offsets count. A bootstrapped fit
        gives percentile intervals.

        Parameters
        ----------
        newdata : DataFrame
            The covariates in the numerator, with any number of rows. A row that lacks one gets NaN,
            and so does a row of another stratum than the reference's.
        reference : dict, Series or DataFrame of one row
            The covariates in the denominator. A variable that is the same on both sides cancels, so
            it may be left out of both, unless it interacts with one that is given.

        Returns
        -------
        DataFrame
            With the index of `newdata`, and the columns ``estimate``, ``std_error``, ``statistic``,
            ``p_value``, ``conf_low`` and ``conf_high``. ``std_error`` is that of the log ratio.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> import pandas as pd
        >>> data = nested.load_nwtco()
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + ns(age, df=3)", "rel*instit", data)
        >>> ages = pd.DataFrame({"age": [24, 60, 120]})
        >>> fit.hazard_ratio(ages, {"age": 24}).estimate.round(2).tolist()
        [1.0, 1.61, 2.53]
        """
        if self._additive:
            raise NestedCohortError(
                "hazard_ratio needs a model of log ratios, and this one is of differences. Compare "
                "the rows with predict, or use a log link."
            )
        return exponentiated(self._log_ratios(newdata, reference))

    def _log_ratios(self, newdata: object, reference: object) -> pd.DataFrame:
        profiles = Profiles.against(self._encoding, self._determines, newdata, reference)
        table = coefficient_table([""] * len(profiles.rows), self._combined(profiles.covariates))
        return profiles.spread_out(table.drop(columns="term"))

    def table(
        self,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        *,
        terms: str | Iterable[str] | None = None,
    ) -> PaperTable:
        """Tabulate the ratios for a paper, with a row for each variable and level.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal. The members and events
            are unweighted counts of those analysed. A spline has one row, with the p-value of its
            joint test.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula = "Surv(edrel, rel) ~ histol + I(age/12)"
        >>> fit = nested.coxph(formula, "rel*instit", nested.load_nwtco())
        >>> fit.table({"histol": "Histology", "I(age/12)": "Age, per year"})
                            Members Events Hazard ratio (95% CI)       p
        Variable      Level
        Histology     FH        909    377      1.00 (reference)
                      UH        245    194   4.57 (3.54 to 5.90)  <0.001
        Age, per year         1,154    571   1.07 (1.02 to 1.12)   0.002
        """
        return paper_table([self._ratios()], None, labels, digits, terms)

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        terms: str | Iterable[str] | None = None,
        **options: Unpack[ForestOptions],
    ) -> Axes:
        """Draw the ratios of `table` as a forest plot.

        A hollow square marks a reference level, and an arrowhead an interval that `xlim` cuts
        short.

        Parameters
        ----------
        **options
            Any of the options below.
        col : colour, optional
            The colour of the estimates and their intervals.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> ax = fit.plot(labels={"histol": "Histology"}, terms="histol")
        >>> [label.get_text().strip() for label in ax.get_yticklabels()]
        ['Histology', 'FH', 'UH']
        """
        return draw_forest(self._ratios(), labels, digits, terms, PlotOptions.of(options, "forest"))
