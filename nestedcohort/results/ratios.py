"""Results whose coefficients are the log ratios of a formula's terms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from nestedcohort.analysis.hypotheses import Score
from nestedcohort.analysis.regression.layout import LevelRow
from nestedcohort.analysis.regression.profiles import Encoding, Profiles
from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.errors import NestedCohortError
from nestedcohort.results.coefficients import CoefficientResult, coefficient_table, exponentiated
from nestedcohort.results.plots.forest import draw_forest
from nestedcohort.results.plots.options import ForestOptions, PlotOptions
from nestedcohort.results.tables.paper import PaperTable, Ratios, paper_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RatioResult(CoefficientResult):
    """Log ratios, or differences, of which the aliased ones are NaN."""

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
        """Those of all the terms: every place but an intercept's."""
        return np.concatenate([np.empty(0, dtype=int), *self._columns.values()])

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
        table = coefficient_table(self._coefficients.index, self._estimates(self.level))
        return exponentiated(table) if exponentiate else table

    def hazard_ratio(self, newdata: Any, reference: Any) -> pd.DataFrame:
        """Compare each row with one profile, as across a spline or an interaction.

        The ratio is the model's own: of hazards, of subdistribution hazards, of odds, and so on. A
        bootstrapped fit gives percentile intervals.

        Parameters
        ----------
        newdata : DataFrame
            Any number of rows. One that lacks a covariate gets NaN.
        reference : dict, Series or DataFrame of one row
            The profile in the denominator. A variable that is the same on both sides cancels, and
            may be left out of both, unless it interacts with one that is given. Rows compare only
            within a stratum.

        Returns
        -------
        DataFrame
            With the index of `newdata`, the columns of ``tidy(exponentiate=True)`` but `term`. As
            there, `std_error` is that of the log ratio.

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
        """The ratios as a paper prints them, with a row for each variable and level.

        Parameters
        ----------
        labels : dict, optional
            Text for variables and levels, as ``{"histol": "Histology", "histol=UH": "Poor"}``.
        digits : int
            The decimals of the ratios and their limits.
        terms : str or sequence of str, optional
            The terms to show, in order. By default all are.

        Returns
        -------
        DataFrame
            Of text, which `save` writes for a journal. The members and events are those
            analysed, and are not weighted. A spline has one row, with the p of its joint test.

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
        """Draw `table` as a forest plot.

        Parameters
        ----------
        labels, digits, terms
            As in `table`.
        main, xlab, ylab, xlim, col, ax
            As in `Curves.plot`.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> ax = fit.plot(labels={"histol": "Histology"}, terms="histol")
        >>> [label.get_text().strip() for label in ax.get_yticklabels()]
        ['Histology', 'FH', 'UH']
        """
        return draw_forest(self._ratios(), labels, digits, terms, PlotOptions.of(options, "forest"))
