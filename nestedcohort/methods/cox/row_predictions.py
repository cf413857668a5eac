"""What a regression says of given covariates, as tables with a row for each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.docstrings import documented
from nestedcohort.errors import DataWarning, NestedCohortError, warn
from nestedcohort.methods.cox.curves import warn_of_no_limits
from nestedcohort.methods.cox.fitted import FittedRegression
from nestedcohort.methods.cox.risks import risks
from nestedcohort.methods.regression.profiles import Profiles
from nestedcohort.methods.result import SampleResult
from nestedcohort.study.arguments import as_times, check_start


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RowPredictions(SampleResult):
    """A fitted regression's risk for any number of rows."""

    _fitted: FittedRegression

    @documented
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
        fitted, times = self._fitted, as_times(time, "time")
        if len(times) > 1:
            raise NestedCohortError(
                "predict_risk takes one time. Call it for each, or use predict for whole curves."
            )
        fitted.sample.limits.require("predict_risk", "absolute risks")
        profiles = Profiles.of(fitted, newdata)
        start = check_start(start, times[0])
        fitted.check_span(profiles.frame, profiles.covariates.stratum, start, times[0])
        columns = risks(fitted, profiles.covariates, start, times[0], self.level, self._resampling)
        boundless = profiles.rows[np.isnan(columns["std_error"])]
        warn_of_no_limits(list(profiles.index[boundless]), "The risks in rows {} of newdata have")
        fitted.warn_about_risks()
        if fitted.recurrent:
            warn(
                DataWarning,
                "The events recur, so each estimate is 1 − exp(−expected number of events), which "
                "is not a risk. For that, fit the rows up to the first event, with subset=.",
                code="recurrent-events",
            )
        return profiles.spread_out(pd.DataFrame(columns))
