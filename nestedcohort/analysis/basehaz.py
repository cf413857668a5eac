"""The baseline hazards of a fitted regression, as a table."""

import pandas as pd

from nestedcohort.analysis.regression import FittedRegression
from nestedcohort.core.baseline import Baseline
from nestedcohort.core.inference import Estimates, critical_value
from nestedcohort.core.influence import variances


def baseline_hazards(fitted: FittedRegression, level: float) -> pd.DataFrame:
    """Each stratum's cumulative hazard with every covariate at 0, and its analytic errors."""
    z, labels, tables = critical_value(level), fitted.encoder.strata_labels, []
    for stratum, label in enumerate(labels):
        curve, factor = Baseline.of(fitted.fit, [stratum]).at_zero()
        (variance,) = variances([curve.influence], fitted.sample.covariance)
        columns = Estimates.wald(curve.estimate, variance, "log", z).columns()
        table = pd.DataFrame(columns).iloc[1:] * factor
        table.insert(0, "time", curve.time[1:])
        tables.append(table.assign(strata=label) if len(labels) > 1 else table)
    return pd.concat(tables, ignore_index=True).rename(columns={"estimate": "hazard"})
