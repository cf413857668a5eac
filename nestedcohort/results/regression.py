"""The results of `coxph` and `finegray`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from nestedcohort import digits
from nestedcohort.analysis.hypotheses import Score, trend_in_time
from nestedcohort.analysis.regression.basehaz import baseline_hazards
from nestedcohort.analysis.regression.coefficients import Coefficients
from nestedcohort.analysis.regression.layout import LevelRow
from nestedcohort.analysis.regression.prediction import profile_curves
from nestedcohort.analysis.regression.residuals import smooth_in_time
from nestedcohort.analysis.regression.score_tests import score_tests
from nestedcohort.analysis.resampling.bootstrap import Replicate
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.inference import Estimates
from nestedcohort.core.variance.small_sample import degrees_of_freedom
from nestedcohort.errors import records_warnings, require_choice
from nestedcohort.results.coefficients import (
    coefficient_blocks,
    overall_line,
    ratio_grid,
)
from nestedcohort.results.curves import Curves
from nestedcohort.results.hypotheses import ProportionalHazardsTest, Test
from nestedcohort.results.ratios import RatioResult
from nestedcohort.results.row_predictions import RowPredictions
from nestedcohort.results.tables.report import Report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(RowPredictions, RatioResult):
    """Log hazard ratios with design-based errors. Aliased coefficients are NaN."""

    @property
    def _coefficients(self) -> Coefficients:
        return self._fitted.coefficients

    def _replicate(self) -> Replicate:
        self._sample.limits.require("bootstrap()", "resampling")
        return self._fitted.replicate

    def _analytic_covariance(self) -> Floats:
        return self._sample.covariance.sandwich(self._fitted.fit.influence)

    @cached_property
    def _degrees_of_freedom(self) -> Floats | None:
        return degrees_of_freedom(self._fitted.fit.influence, self._sample.covariance)

    def _corrected(self) -> Self:
        sample = self._sample.corrected()
        return replace(self, _sample=sample, _fitted=replace(self._fitted, sample=sample))

    def _printed_intervals(self) -> Estimates:
        return self._estimates(self.level)

    def _interval_name(self, index: int) -> str:
        return f"the interval of {self.coef.index[index]}"

    @property
    def coxmod(self) -> Self:
        """The result itself: R's name for it when `outputsamplingmod` is set."""
        return self

    def variance_by_phase(self) -> pd.DataFrame:
        """Split each coefficient's analytic variance between the two phases.

        `phase_one` is what would remain if the whole cohort were measured, and `phase_two` what
        the sampling adds. Measuring more specimens pays where `phase_two_share` is large.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.variance_by_phase().phase_two_share.round(1).item()
        0.5
        """
        influence = self._fitted.fit.influence
        phases = self._phases(lambda omega: self._spread_out(np.diag(omega.sandwich(influence))))
        return pd.DataFrame({"term": list(self._coefficients.index)} | phases)

    @property
    def _terms(self) -> Mapping[str, Sequence[int]]:
        return self._fitted.encoder.terms

    @property
    def _levels(self) -> Sequence[LevelRow]:
        return self._fitted.layout.rows()

    @property
    def _wald(self) -> Score:
        influence = None if self._resampling else self._fitted.fit.influence
        return Score(
            self._coefficients.settled, self._covariance, influence, self._sample.covariance
        )

    def anova(self, *, test: str = "wald") -> Test:
        """A test of each term, given all the others.

        Under an interaction, the test of a main effect is at the other variable's reference.

        Parameters
        ----------
        test : {"wald", "score"}
            The score test is `scan`'s, whose p-values hold far in the tail, and for an infinite
            coefficient. Its statistic is the χ² that has that p-value. The bootstrap and
            `small_sample` do not change it.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.coxph("Surv(edrel, rel) ~ stage + histol", "rel*instit", data)
        >>> fit.anova().tidy()[["term", "df"]]
             term  df
        0   stage   3
        1  histol   1
        """
        require_choice("test", test, ("wald", "score"))
        if test == "score":
            return Test.of("Score test of each term, given the others", score_tests(self._fitted))
        method = "Wald test of each term, given the others"
        return Test.of(method, self._by_term(self._wald))

    @records_warnings
    def predict(self, newdata: Any, times: ArrayLike | None = None) -> Curves:
        """Curves for given covariates: survival from a Cox fit, risk from a Fine-Gray fit.

        Parameters
        ----------
        newdata : DataFrame
            A row for each curve. Its index names the groups.
        times : float or sequence of float, optional
            The times that the result shows unless asked for others; by default every event time.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> import pandas as pd
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> children = pd.DataFrame({"histol": ["FH", "UH"]})
        >>> fit.predict(children, times=1826).tidy().estimate.round(2).tolist()
        [0.89, 0.58]
        """
        self._sample.limits.require("predict", "absolute risks")
        found = profile_curves(self._fitted, newdata)
        curves = Curves(call=self.call, level=self.level, _sample=self._sample, _curves=found)
        if times is not None:
            curves = replace(curves, _times=curves._resolve(times, found.series))
        self._fitted.warn_about_risks()
        return curves

    def basehaz(self) -> pd.DataFrame:
        """The cumulative hazard with every covariate at 0, as R's `basehaz(centered=FALSE)`.

        Returns
        -------
        DataFrame
            `time`, `hazard`, the analytic `std_error`, `conf_low`, `conf_high`, and any `strata`.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.basehaz().hazard.round(2).tail(1).item()
        0.12
        """
        self._sample.limits.require("basehaz", "absolute risks")
        self._fitted.warn_about_risks()
        return baseline_hazards(self._fitted, self.level)

    def _report(self, full: bool = False, ratios: bool = False) -> Report:
        size = self._sample.description("  ")
        if self._coefficients.index.empty:
            return Report.of(f"Call:\n{self.call}", size, "Null model")
        table = self.tidy()
        wald = self._wald.test()
        statistic, df, denominator = wald["statistic"], int(wald["df"]), wald.get("df_denominator")
        # R takes the p-value as 1 − CDF, whose last bits the published tables show.
        p = wald["p_value"] if denominator else 1 - float(special.chdtr(df, statistic))
        on = f"{df} and {denominator:.1f}" if denominator else df
        test = overall_line("Wald", digits.number(statistic, 3), on, p)
        if full:
            # Tests that rest on the likelihood are not valid under weights.
            test = (
                "Rsquare= NA   (max possible= NA )\n"
                f"Likelihood ratio test= NA  on {df} df,   p=NA\n{test}\n"
                f"Score (logrank) test = NA  on {df} df,   p=NA"
            )
        return Report.of(
            f"Call:\n{self.call}",
            size,
            *coefficient_blocks(table),
            ratio_grid(table, self.level) if full or ratios else None,
            test,
            self._fitted.note,
            self._note,
        )

    def _display(self) -> Report:
        return self._report(ratios=True)

    def summary(self) -> Report:
        """R's summary: the coefficients, the hazard ratios and the Wald test."""
        return self._report(full=True)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FineGrayRegression(Regression):
    """Log subdistribution hazard ratios, as `finegray` returns them."""

    _ratio = "Subdistribution hazard ratio"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxRegression(Regression):
    """Log hazard ratios, as `coxph` returns them."""

    _ratio = "Hazard ratio"

    def zph(self, transform: str = "km") -> ProportionalHazardsTest:
        """Test proportional hazards: a score test of a trend over time in each term.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The time scale of the trend. "km" is the weighted share who have failed.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.coxph("Surv(edrel, rel) ~ stage + histol", "rel*instit", data)
        >>> list(fit.zph().tidy().term)
        ['stage', 'histol', 'GLOBAL']
        """
        score, residuals = trend_in_time(self._fitted, transform)
        return ProportionalHazardsTest.of(
            f"Test of proportional hazards on the {transform} time scale",
            self._by_term(score) | {"GLOBAL": score},
            _residuals=residuals,
            _smooth=partial(smooth_in_time, self._fitted, transform, self.level),
        )
