"""A generalized linear model's mean response for new rows."""

import numpy as np
import pandas as pd

from nestedcohort.analysis.glm.families import GlmFamily
from nestedcohort.core.variance.inference import Estimates
from nestedcohort.errors import FitWarning, counted, warn


def means(family: GlmFamily, linear: Estimates) -> pd.DataFrame:
    """The means of some `linear` predictors. Their limits are taken through the link."""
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
    return pd.DataFrame({"linear_predictor": eta} | found.columns())
