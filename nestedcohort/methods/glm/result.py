"""The result of `glm`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.docstrings import documented
from nestedcohort.errors import FitWarning, counted, warn
from nestedcohort.methods.glm.families import GlmFamily
from nestedcohort.methods.glm.fitted import FittedGlm
from nestedcohort.methods.regression.profiles import Profiles
from nestedcohort.methods.regression.result import Regression
from nestedcohort.methods.result import SampleResult
from nestedcohort.report.coefficients import coefficient_blocks, ratio_grid
from nestedcohort.report.printing import Report


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GlmRegression(SampleResult, Regression):
    """A generalized linear model, as `glm` returns it.

    A coefficient that the data cannot tell from the others is aliased, and is NaN. `nevent` is the
    sum of the response if that is binomial or Poisson and has whole numbers, and is otherwise 0.
    """

    _fitted: FittedGlm

    @property
    def _kind(self) -> str:
        return f"glm with the {self.link} link"

    @property
    def _estimator(self) -> str:
        return f"{self.family} regression of {self._fitted.response}, with the {self.link} link"

    @property
    def family(self) -> str:
        """The name of the family, such as "binomial"."""
        return self._fitted.family.name

    @property
    def link(self) -> str:
        """The name of the link function, such as "logit"."""
        return self._fitted.family.link

    def predict(self, newdata: Any) -> pd.DataFrame:
        """Predict the mean response, such as a risk, for each of any number of rows.

        Parameters
        ----------
        newdata : DataFrame
            The covariates and the variables of any offset. A row that lacks one gets NaN, so you
            may pass the whole cohort.

        Returns
        -------
        DataFrame
            With the index of `newdata`: the ``linear_predictor``, and the mean's ``estimate``,
            ``std_error``, ``conf_low`` and ``conf_high``. The limits are symmetric on the scale of
            the link. From a bootstrapped fit they are percentiles.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> import pandas as pd
        >>> fit = nested.glm("rel ~ histol", "rel*instit", nested.load_nwtco(), family="binomial")
        >>> fit.predict(pd.DataFrame({"histol": ["FH", "UH"]})).round(3)
           linear_predictor  estimate  std_error  conf_low  conf_high
        0            -2.129     0.106      0.005     0.096      0.117
        1            -0.393     0.403      0.032     0.342      0.468
        """
        profiles, linear = self._by_row(
            lambda fit: fit._predictors(
                Profiles.of(fit._fitted, fit._fitted.fit.predicts, newdata, "mean")
            )
        )
        return profiles.spread_out(means(self._fitted.family, linear))

    def _fit_report(self, full: bool, ratios: bool) -> Report:
        fitted, table, additive = self._fitted, self.tidy(), self._fitted.effect[1]
        model = f"  Model of {fitted.response}: {self.family} family, {self.link} link"
        size = self._sample.description("  ", "" if fitted.events is None else None)
        return Report.of(
            f"Call:\n{self.call}",
            f"{model}\n{size}",
            *coefficient_blocks(table, additive=additive),
            ratio_grid(table, self.level, additive) if full or ratios else None,
            self._wald_line if any(map(len, fitted.columns.values())) else None,
            self._note,
        )


def means(family: GlmFamily, linear: Intervals) -> pd.DataFrame:
    """The means of some `linear` predictors. Their limits are taken through the link."""
    eta, (low, high) = linear.estimate, family.limits
    if beyond := int(((eta < low) | (eta > high)).sum()):
        warn(
            FitWarning,
            f"The mean is NaN in {counted(beyond, 'row')} of newdata, where the {family.link} link "
            f"gives one that the {family.name} family cannot have. Such covariates lie beyond "
            "those of the sample.",
            code="outside-the-range",
        )
    inside = np.where((eta < low) | (eta > high), np.nan, eta)
    ends = np.clip([linear.conf_low, linear.conf_high], low, high) + 0 * inside
    if family.link == "inverse":
        # The mean passes through infinity where η changes sign.
        ends = np.where(ends * inside <= 0, np.copysign(0, inside), ends)[::-1]
    error = linear.std_error * np.abs(family.slope(inside)) + 0 * inside
    found = Intervals(
        family.mean(inside), error, family.mean(ends[0]), family.mean(ends[1]), linear.df
    )
    return pd.DataFrame({"linear_predictor": eta} | found.columns())
