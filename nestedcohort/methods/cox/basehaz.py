"""The baseline hazards of a fitted regression, as a table."""

import numpy as np
import pandas as pd

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.cox.stratum_hazards import StratumHazards
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.variance.inference import Estimates, critical_value, infer_curve
from nestedcohort.core.variance.influence import variances
from nestedcohort.methods.cox.fitted import FittedRegression

_FEW_STRATA = 5  # So many are as quick one by one.


def baseline_hazards(fitted: FittedRegression, level: float) -> pd.DataFrame:
    """Each stratum's cumulative hazard with every covariate at 0, and its standard errors."""
    labels, covariance = fitted.encoder.strata_labels, fitted.sample.covariance
    # Degrees of freedom need each stratum's own influence.
    if len(labels) <= _FEW_STRATA or covariance.unit is not None:
        tables = [_one_stratum(fitted, stratum, level) for stratum in range(len(labels))]
        table = pd.concat(tables, ignore_index=True)
    else:
        hazards = StratumHazards.of(fitted.fit, covariance)
        estimates = Estimates.wald(hazards.cumhaz, hazards.variance, "log", critical_value(level))
        table = _table(hazards.stratum, hazards.time, estimates, hazards.factor)
    stratum, size = table.pop("strata").to_numpy(), len(labels)
    zero = Covariates(np.zeros((size, len(fitted.fit.kept))), np.zeros(size), np.arange(size))
    if fitted.fit.unsettled.any():
        table.loc[fitted.fit.runs_away(zero)[stratum], "std_error":] = np.nan
    return table.assign(strata=pd.Index(labels).take(stratum)) if len(labels) > 1 else table


def _one_stratum(fitted: FittedRegression, stratum: int, level: float) -> pd.DataFrame:
    curve, factor = Baseline.of(fitted.fit, [stratum]).at_zero()
    covariance = fitted.sample.covariance
    (variance,) = variances([curve.influence], covariance)
    estimates = infer_curve(curve.estimate, variance, curve.influence, covariance, "log", level)
    steps = np.arange(1, len(curve.time))
    return _table(stratum, curve.time[steps], estimates.take(steps), factor)


def _table(
    stratum: Ints | int, time: Floats, estimates: Estimates, factor: Floats | float
) -> pd.DataFrame:
    with np.errstate(over="ignore"):  # Far from the data, an upper limit may be infinite.
        columns = {
            name: column if name == "df" else column * factor
            for name, column in estimates.columns().items()
        }
    table = pd.DataFrame({"time": time, **columns, "strata": stratum})
    return table.rename(columns={"estimate": "hazard"})
