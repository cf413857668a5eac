"""A generalized linear model's mean response for new rows."""

import numpy as np
import pandas as pd

from nestedcohort.analysis.glm.fitting import FittedGlm
from nestedcohort.analysis.regression.profiles import Profiles
from nestedcohort.analysis.regression.row_estimates import log_ratios
from nestedcohort.analysis.resampling.bootstrap import Resampling
from nestedcohort.core.variance.inference import Estimates
from nestedcohort.errors import FitWarning, counted, warn


def means(
    fitted: FittedGlm, newdata: object, level: float, resampling: Resampling | None
) -> pd.DataFrame:
    """Each row's mean. Its limits are those of the linear predictor, taken through the link."""
    family, profiles = fitted.family, Profiles.of(fitted, newdata, "mean")
    linear = log_ratios(fitted, profiles.covariates, level, resampling)
    eta, (low, high) = linear.estimate, family.limits
    if beyond := int(((eta < low) | (eta > high)).sum()):
        warn(
            FitWarning,
            f"The mean is NaN in {counted(beyond, 'row')} of newdata, where the {family.link} link "
            f"gives one that the {family.name} family cannot have. Such covariates lie beyond "
            "those of the sample.",
        )
    inside = np.where((eta < low) | (eta > high), np.nan, eta)
    ends = np.clip([linear.conf_low, linear.conf_high], low, high) + 0 * inside
    if family.link == "inverse":
        # The mean passes through infinity where η changes sign.
        ends = np.where(ends * inside <= 0, np.copysign(0, inside), ends)[::-1]
    error = linear.std_error * np.abs(family.slope(inside)) + 0 * inside
    found = Estimates(
        family.mean(inside), error, family.mean(ends[0]), family.mean(ends[1]), linear.df
    )
    return profiles.spread_out(pd.DataFrame({"linear_predictor": eta} | found.columns()))
