"""The results of `coxph` and `finegray`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort.docstrings import documented
from nestedcohort.errors import records_warnings
from nestedcohort.inference.hypotheses import Score
from nestedcohort.methods.cox.basehaz import baseline_hazards
from nestedcohort.methods.cox.curves import profile_curves
from nestedcohort.methods.cox.fitted import FittedRegression, score_tests
from nestedcohort.methods.cox.row_predictions import RowPredictions
from nestedcohort.methods.cox.zph import ProportionalHazardsTest, smooth_in_time, trend_in_time
from nestedcohort.methods.curves.result import Curves
from nestedcohort.methods.regression.coefficients import coefficient_blocks, ratio_grid
from nestedcohort.methods.regression.weighted import WeightedRegression
from nestedcohort.report.printing import Report
from nestedcohort.study.arguments import as_times, check_start


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(RowPredictions, WeightedRegression):
    """A regression of hazards on a weighted sample."""

    _fitted: FittedRegression

    def _score_tests(self) -> Mapping[str, Score]:
        return score_tests(self._fitted)

    @property
    def coxmod(self) -> Self:
        """The result itself, under the name that R gives it with `outputsamplingmod`."""
        return self

    @records_warnings
    def predict(
        self, newdata: Any, times: ArrayLike | None = None, *, start: float | None = None
    ) -> Curves:
        """Predict curves for given covariates: survival from `coxph`, and risk from `finegray`.

        Parameters
        ----------
        newdata : DataFrame
            The covariates, with a row for each curve and no missing values. Its index labels the
            curves. It may have up to 1,000 rows; for more, use `predict_risk`.
        times : float or sequence of float
            The times at which the curves are printed and tabulated by default. Without it, those
            are all the event times.
        start : float
            Predict for those who are still free of the event at this time. The model stays the one
            that was fitted to all the follow-up.

        Returns
        -------
        Curves
            With a group for each row of `newdata`. Its ``tidy()`` and ``plot()`` show the curves,
            and ``contrast()`` compares two.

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
        """Estimate the baseline cumulative hazard, where every covariate is 0.

        This is R's ``basehaz(fit, centered=FALSE)``.

        Returns
        -------
        DataFrame
            A row for each event time, with the columns ``time``, ``hazard``, ``std_error``,
            ``conf_low``, ``conf_high``, and any ``strata``. The standard errors do not use the
            bootstrap.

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


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FineGrayRegression(Regression):
    """A Fine-Gray model of subdistribution hazards, as `finegray` returns it.

    A coefficient that the data cannot tell from the others is aliased, and is NaN.
    """

    _ratio = "Subdistribution hazard ratio"


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxRegression(Regression):
    """A Cox model, as `coxph` returns it.

    A coefficient that the data cannot tell from the others is aliased, and is NaN.
    """

    _ratio = "Hazard ratio"

    def zph(self, transform: str = "km") -> ProportionalHazardsTest:
        """Test proportional hazards, by a score test of a trend over time in each term's effect.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The scale of time on which the trend is a straight line: the weighted share who have had
            the event, the rank of the time, the time itself, or its logarithm.

        Returns
        -------
        ProportionalHazardsTest
            A test for each term, and a global one. Its ``plot()`` shows how each effect changes
            over time.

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
