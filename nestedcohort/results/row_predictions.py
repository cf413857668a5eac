"""What a regression says of given covariates, as tables with a row for each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from nestedcohort.analysis.arguments import as_times
from nestedcohort.analysis.regression.hazards import FittedRegression
from nestedcohort.analysis.regression.profiles import Profiles
from nestedcohort.analysis.regression.row_estimates import log_ratios, risks
from nestedcohort.errors import DataWarning, NestedCohortError, warn
from nestedcohort.results.base import SampleResult
from nestedcohort.results.coefficients import coefficient_table, exponentiated


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RowPredictions(SampleResult):
    """A fitted regression's risk, or hazard ratio, for any number of rows."""

    _fitted: FittedRegression

    def predict_risk(self, newdata: Any, time: float) -> pd.DataFrame:
        """Each row's risk by one time.

        From a Cox fit it is one minus survival, which takes no account of competing causes; from
        a Fine-Gray fit it is the cumulative incidence. A bootstrapped fit runs its replicates
        again, for their baseline hazards, and gives percentile intervals.

        Parameters
        ----------
        newdata : DataFrame
            Any number of rows. One that lacks a covariate gets NaN, so the whole cohort will do.
        time : float

        Returns
        -------
        DataFrame
            With the index of `newdata`: `linear_predictor`, which is xβ plus any offset and is not
            centred, and the risk's `estimate`, `std_error`, `conf_low` and `conf_high`.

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
        fitted, times = self._fitted, as_times(time, "time")
        if len(times) > 1:
            raise NestedCohortError(
                "predict_risk takes one time. Call it for each, or use predict for whole curves."
            )
        fitted.sample.limits.require("predict_risk", "absolute risks")
        profiles = Profiles.of(fitted, newdata)
        columns = risks(fitted, profiles.covariates, times[0], self.level, self._resampling)
        fitted.warn_about_risks()
        if fitted.recurrent:
            warn(
                DataWarning,
                "The events recur, so each estimate is 1 − exp(−expected number of events), which "
                "is not a risk. For that, fit the rows up to the first event, with subset=.",
            )
        return profiles.spread_out(pd.DataFrame(columns))

    def hazard_ratio(self, newdata: Any, reference: Any) -> pd.DataFrame:
        """Compare each row's hazard with that of one profile, as across a spline or an interaction.

        From a Fine-Gray fit it is the ratio of subdistribution hazards. A bootstrapped fit gives
        percentile intervals.

        Parameters
        ----------
        newdata : DataFrame
            Any number of rows. One that lacks a covariate gets NaN.
        reference : dict, Series or DataFrame of one row
            The profile whose hazard is the denominator. Hazards compare only within a stratum,
            so the variables of `strata()` may be left out unless a term uses them.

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
        >>> ages = pd.DataFrame({"histol": "FH", "age": [24, 60, 120]})
        >>> fit.hazard_ratio(ages, {"histol": "FH", "age": 24}).estimate.round(2).tolist()
        [1.0, 1.61, 2.53]
        """
        profiles = Profiles.against(self._fitted, newdata, reference)
        estimates = log_ratios(self._fitted, profiles.covariates, self.level, self._resampling)
        table = coefficient_table([""] * len(profiles.rows), estimates).drop(columns="term")
        return profiles.spread_out(exponentiated(table))
