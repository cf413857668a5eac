"""The results of `coxph` and `finegray`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort.analysis.arguments import as_times, check_start
from nestedcohort.analysis.hypotheses import Score, trend_in_time
from nestedcohort.analysis.regression.basehaz import baseline_hazards
from nestedcohort.analysis.regression.hazards import FittedRegression
from nestedcohort.analysis.regression.prediction import profile_curves
from nestedcohort.analysis.regression.residuals import smooth_in_time
from nestedcohort.analysis.regression.score_tests import score_tests
from nestedcohort.errors import records_warnings
from nestedcohort.results.coefficients import (
    coefficient_blocks,
    ratio_grid,
)
from nestedcohort.results.curves import Curves
from nestedcohort.results.hypotheses import ProportionalHazardsTest
from nestedcohort.results.row_predictions import RowPredictions
from nestedcohort.results.tables.report import Report
from nestedcohort.results.weighted import WeightedRegression


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(RowPredictions, WeightedRegression):
    """Log hazard ratios with design-based errors. Aliased coefficients are NaN."""

    _fitted: FittedRegression

    def _score_tests(self) -> Mapping[str, Score]:
        return score_tests(self._fitted)

    @property
    def coxmod(self) -> Self:
        """The result itself: R's name for it when `outputsamplingmod` is set."""
        return self

    @records_warnings
    def predict(
        self, newdata: Any, times: ArrayLike | None = None, *, start: float | None = None
    ) -> Curves:
        """Curves for given covariates: survival from a Cox fit, risk from a Fine-Gray fit.

        Parameters
        ----------
        newdata : DataFrame
            A row for each curve. Its index names the groups.
        times : float or sequence of float, optional
            The times that the result shows unless asked for others; by default every event time.
        start : float, optional
            Give the curves of those who are free of the event at this time. The model stays the one
            that was fitted to all the follow-up.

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
        wanted = np.full(1, np.inf) if times is None else as_times(times)
        found = profile_curves(
            self._fitted, newdata, check_start(start, wanted.max()), wanted.max()
        )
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
        table, test, df = self.tidy(), self._wald_line(), self._wald.test()["df"]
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
