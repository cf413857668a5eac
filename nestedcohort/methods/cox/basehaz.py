"""The baseline hazards of a fitted regression, as a table."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.cox.stratum_hazards import StratumHazards
from nestedcohort.core.variance.influence import variances
from nestedcohort.core.variance.small_sample import curve_degrees_of_freedom
from nestedcohort.inference.sources import Variances
from nestedcohort.inference.values import Values
from nestedcohort.methods.cox.fitted import FittedRegression
from nestedcohort.report.coefficients import exponentiated

_FEW_STRATA = 5  # So many are as quick one by one.


def baseline_hazards(
    fits: Sequence[FittedRegression], level: float, pool: Callable[[list[Values]], Values]
) -> pd.DataFrame:
    """Each stratum's cumulative hazard with every covariate at 0, and its standard errors.

    It is estimated, and pooled, on the log scale, where one far from the data does not overflow.
    Pooled, it starts once every data set has had an event in the stratum.
    """
    tables, labels = list(map(_log_hazards, fits)), fits[0].encoder.strata_labels
    if len(fits) > 1:
        together = pd.concat(tables, axis="columns", keys=range(len(fits))).sort_index()
        last = (
            together.groupby(level="strata")
            .ffill()
            .dropna(subset=[(k, "log") for k in range(len(fits))])
        )
        tables = [pd.DataFrame(last[k]) for k in range(len(fits))]

    def values(table: pd.DataFrame) -> Values:
        variance = table["variance"].where(table["bounded"].astype(bool)).to_numpy()
        source = Variances.of(variance, table["df"].to_numpy() if "df" in table else None)
        return Values.of(table["log"].to_numpy(), source, level)

    found, (strata, time) = (
        pool(list(map(values, tables))).intervals(),
        map(tables[0].index.get_level_values, (0, 1)),
    )
    with np.errstate(over="ignore"):  # Far from the data, an upper limit may be infinite.
        table = exponentiated(pd.DataFrame({"time": time, **found.columns()}))
        table["std_error"] *= table["estimate"]
    table = table.rename(columns={"estimate": "hazard"})
    return table.assign(strata=strata) if len(labels) > 1 else table


def _log_hazards(fitted: FittedRegression) -> pd.DataFrame:
    """By stratum and time: the `log`, its `variance`, any `df`, and whether it is `bounded`."""
    labels, covariance = fitted.encoder.strata_labels, fitted.sample.covariance
    size = len(labels)
    # Degrees of freedom need each stratum's own influence.
    if size <= _FEW_STRATA or covariance.unit is not None:
        table = pd.concat([_one_stratum(fitted, stratum) for stratum in range(size)])
    else:
        table = pd.DataFrame(vars(StratumHazards.of(fitted.fit, covariance)))
    stratum, cumhaz = table.pop("stratum").to_numpy(), table.pop("cumhaz")
    zero = Covariates(np.zeros((size, len(fitted.fit.kept))), np.zeros(size), np.arange(size))
    with np.errstate(divide="ignore"):
        table["log"] = np.log(cumhaz) + np.log(table.pop("factor"))
    table["variance"] /= cumhaz**2
    table["bounded"] = ~fitted.fit.runs_away(zero)[stratum]
    table["strata"] = pd.Index(labels).take(stratum)
    return table.set_index(["strata", "time"])


def _one_stratum(fitted: FittedRegression, stratum: int) -> pd.DataFrame:
    curve, factor = Baseline.of(fitted.fit, [stratum]).at_zero()
    (variance,) = variances([curve.influence], fitted.sample.covariance)
    columns = {"time": curve.time, "cumhaz": curve.estimate, "variance": variance}
    if (df := curve_degrees_of_freedom(curve.influence, fitted.sample.covariance)) is not None:
        columns["df"] = df
    return pd.DataFrame(columns).iloc[1:].assign(stratum=stratum, factor=factor)
