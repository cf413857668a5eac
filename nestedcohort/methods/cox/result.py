"""The results of `coxph` and `finegray`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.docstrings import documented
from nestedcohort.errors import DataWarning, NestedCohortError, records_warnings, warn
from nestedcohort.methods.cox.basehaz import baseline_hazards
from nestedcohort.methods.cox.curves import profile_curves, warn_of_no_limits
from nestedcohort.methods.cox.fitted import FittedRegression
from nestedcohort.methods.cox.risks import risks
from nestedcohort.methods.cox.zph import (
    ProportionalHazardsTest,
    Smooth,
    residuals_of,
    smooth,
    trends,
)
from nestedcohort.methods.curves.result import Curves
from nestedcohort.methods.regression.profiles import Profiles
from nestedcohort.methods.regression.result import Regression, RowValues
from nestedcohort.methods.result import SampleResult
from nestedcohort.report.coefficients import coefficient_blocks, ratio_grid
from nestedcohort.report.printing import Report
from nestedcohort.study.arguments import as_times, check_start


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HazardRegression(SampleResult, Regression):
    """A regression of hazards on a weighted sample."""

    _fitted: FittedRegression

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
        start = check_start(start, wanted.max())
        call = self._call.then("predict", {"newdata": newdata, "times": times, "start": start})

        def predicted(fit: HazardRegression) -> Curves:
            found = profile_curves(fit._fitted, newdata, start, wanted.max())
            curves = Curves(level=fit.level, _call=call, _sample=fit._sample, _curves=found)
            if times is not None:
                curves = replace(curves, _times=curves._resolve(times, found.series))
            fit._fitted.warn_about_risks()
            return curves

        return self._again(predicted)

    def predict_risk(
        self, newdata: Any, time: float, *, start: float | None = None
    ) -> pd.DataFrame:
        """Predict the risk by one time, for each of any number of rows.

        From `coxph` the risk is one minus survival, which ignores competing causes. From `finegray`
        it is the cumulative incidence. A bootstrapped fit gives percentile intervals, for which it
        runs all its replicates again.

        Parameters
        ----------
        newdata : DataFrame
            The covariates, with any number of rows. A row that lacks one gets NaN, so you may pass
            the whole cohort. A level or stratum that the fit never saw is an error.
        time : float
            The time by which the risk is wanted.
        start : float
            Give the risk from this time on, for those who are still free of the event then. With
            delayed entry, it is by default the time at which the first member enters.

        Returns
        -------
        DataFrame
            With the index of `newdata`. ``linear_predictor`` is xβ plus any offset, and is not
            centred. ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` are those of the
            risk.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + stage", "rel*instit", data)
        >>> fit.predict_risk(data, 1826).iloc[2:4].round(3)
           linear_predictor  estimate  std_error  conf_low  conf_high
        2               NaN       NaN        NaN       NaN        NaN
        3             1.371     0.226      0.028     0.176      0.286
        """
        if len(times := as_times(time, "time")) > 1:
            raise NestedCohortError(
                "predict_risk takes one time. Call it for each, or use predict for whole curves."
            )
        self._sample.limits.require("predict_risk", "absolute risks")
        start = check_start(start, times[0])

        def prepare(fit: HazardRegression) -> RowValues:
            fitted = fit._fitted
            own = Profiles.of(fitted, fitted.fit.predicts, newdata, "risk")
            fitted.check_span(own.frame, own.covariates.stratum, start, times[0])
            fitted.warn_about_risks()
            predictors.append(
                own.covariates.x[:, fitted.fit.kept] @ fitted.fit.coef + own.covariates.offset
            )
            return own, risks(fitted, own.covariates, start, times[0], fit.level, fit._resampling)

        predictors: list[Floats] = []
        profiles, found = self._by_row(prepare)
        boundless = profiles.rows[np.isnan(found.std_error)]
        warn_of_no_limits(list(profiles.index[boundless]), "The risks in rows {} of newdata have")
        if self._fitted.recurrent:
            warn(
                DataWarning,
                "The events recur, so each estimate is 1 − exp(−expected number of events), which "
                "is not a risk. For that, fit the rows up to the first event, with subset=.",
                code="recurrent-events",
            )
        columns = {"linear_predictor": np.mean(predictors, axis=0), **found.columns()}
        return profiles.spread_out(pd.DataFrame(columns))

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
        self._each(lambda fit: fit._fitted.warn_about_risks())
        return baseline_hazards([fit._fitted for fit in self.fits], self.level, self._joined)

    def _fit_report(self, full: bool, ratios: bool) -> Report:
        size = self._sample.description("  ")
        if not self._fitted.encoder.names:
            return Report.of(f"Call:\n{self.call}", size, "Null model")
        table, test, df = self.tidy(), self._wald_line, self._wald["df"]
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
class FineGrayRegression(HazardRegression):
    """A Fine-Gray model of subdistribution hazards, as `finegray` returns it.

    A coefficient that the data cannot tell from the others is aliased, and is NaN.
    """


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxRegression(HazardRegression):
    """A Cox model, as `coxph` returns it.

    A coefficient that the data cannot tell from the others is aliased, and is NaN.
    """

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
        scores = self._across(
            lambda fit: self._in_order(fit, trends(fit._fitted, transform, fit.level))
        )
        kept, fits = np.flatnonzero(self._fitted.fit.kept), [fit._fitted for fit in self.fits]
        columns = self._fitted.columns | {"GLOBAL": kept}
        return ProportionalHazardsTest.of(
            f"Test of proportional hazards on the {transform} time scale"
            + ", pooled" * (self.m > 1),
            {term: scores.take(own).wald_test() for term, own in columns.items()},
            _residuals=residuals_of(fits, transform, self._values.estimate[kept]),
            _smooth=partial(self._smooth, transform),
        )

    def _smooth(self, transform: str) -> Smooth:
        grids, along = zip(
            *self._each(lambda fit: smooth(fit._fitted, transform, fit.level)), strict=True
        )
        points = (list(map(self._in_order, self.fits, each)) for each in zip(*along, strict=True))
        found, kept = (
            Intervals.joined([self._joined(own).intervals() for own in points]),
            self._fitted.fit.kept,
        )
        rows = np.arange(len(grids[0])) * len(kept)
        return np.mean(grids, axis=0), [
            found.take(rows + column) for column in np.flatnonzero(kept)
        ]
