"""Standard errors and confidence intervals, from influence or from bootstrap draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.influence import Influence
from nestedcohort.core.variance.small_sample import (
    combined_degrees_of_freedom,
    curve_degrees_of_freedom,
    degrees_of_freedom,
)

Scale = Literal["linear", "log", "logit", "survival", "risk", "incidence", "attributable"]
"""Where an interval is symmetric. "survival" is log(−log S), and "risk" that of 1 − risk;
"incidence" is the log scale, cut at 1; "attributable" is log(1 − PAR)."""

COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")
_NORMAL = 1e9  # Degrees of freedom that are as good as infinite.
_CHUNK = 4096  # So many rows' bootstrap draws are held at once.


def critical_value(level: float, *, as_r: bool = False, df: Floats | None = None) -> Floats | float:
    """The normal quantile, or with `df` Student's. R's named tables round the normal to 1.96."""
    if df is not None:
        return np.asarray(special.stdtrit(np.minimum(df, _NORMAL), (1 + level) / 2))
    return 1.96 if as_r and level == 0.95 else float(special.ndtri((1 + level) / 2))


def two_sided(statistic: Floats, df: Floats | None) -> Floats:
    """The p-value of a z statistic, or with `df` of a t statistic."""
    size = -np.abs(statistic)
    tail = special.ndtr(size) if df is None else special.stdtr(np.minimum(df, _NORMAL), size)
    return np.asarray(2 * tail)


def interval(estimate: Floats, margin: Floats, scale: Scale) -> tuple[Floats, Floats]:
    """The limits that lie `margin`, z standard errors, to either side on a scale."""
    if scale == "linear":
        return estimate - margin, estimate + margin
    if scale in ("risk", "attributable"):
        low, high = interval(1 - estimate, margin, "survival" if scale == "risk" else "log")
        return 1 - high, 1 - low
    with np.errstate(over="ignore"):
        if scale == "survival":
            factor = np.exp(ratio(margin, np.asarray(special.entr(estimate), float)))
            return estimate**factor, estimate ** (1 / factor)
        if scale == "logit":
            middle, reach = (
                special.logit(estimate.clip(0, 1)),
                ratio(margin, estimate * (1 - estimate)),
            )
            return np.asarray(special.expit(middle - reach)), np.asarray(
                special.expit(middle + reach)
            )
        factor = np.exp(ratio(margin, estimate))
    high = estimate * factor
    return estimate / factor, np.minimum(high, 1) if scale == "incidence" else high


@dataclass(frozen=True)
class Estimates:
    """Estimates with their standard errors and confidence limits, all of one length.

    With the small-sample correction, the limits are from Student's t with `df`.
    """

    estimate: Floats
    std_error: Floats
    conf_low: Floats
    conf_high: Floats
    df: Floats | None = None

    @classmethod
    def wald(
        cls,
        estimate: Floats,
        variance: Floats,
        scale: Scale,
        z: Floats | float,
        df: Floats | None = None,
    ) -> "Estimates":
        std_error = np.where(np.isnan(estimate), np.nan, np.sqrt(np.maximum(variance, 0)))
        found = cls(estimate, std_error, *interval(estimate, z * std_error, scale), df)
        return found.without_limits(unknown) if (unknown := np.isnan(std_error)).any() else found

    @classmethod
    def percentile(cls, estimate: Floats, draws: Floats, level: float) -> "Estimates":
        """From B bootstrap `draws` of K estimates, (B, K)."""
        low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        spread = (draws.std(axis=0, ddof=1), low, high)
        return cls(estimate, *(np.where(np.isnan(estimate), np.nan, part) for part in spread))

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        names = parts[0].columns()
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def without_limits(self, rows: Bools) -> "Estimates":
        low, high = (np.where(rows, np.nan, limit) for limit in (self.conf_low, self.conf_high))
        return replace(self, conf_low=low, conf_high=high)

    def take(self, rows: Ints) -> "Estimates":
        return Estimates(*(column[rows] for column in self.columns().values()))

    def columns(self) -> dict[str, Floats]:
        columns = {name: getattr(self, name) for name in COLUMNS}
        return columns if self.df is None else columns | {"df": self.df}


@dataclass(frozen=True)
class Quantity:
    """One estimate, and either the sample's `influence` on it or its bootstrap `draws`.

    Arithmetic carries the first through the delta method and the second draw by draw.
    The one that is not in use is empty.
    """

    value: float
    influence: Floats
    draws: Floats

    def complement(self) -> "Quantity":
        return Quantity(1 - self.value, -self.influence, 1 - self.draws)

    def __sub__(self, other: "Quantity") -> "Quantity":
        return Quantity(
            self.value - other.value, self.influence - other.influence, self.draws - other.draws
        )

    def __truediv__(self, other: "Quantity") -> "Quantity":
        divisor = other.value or np.nan
        value = self.value / divisor
        return Quantity(
            value,
            (self.influence - value * other.influence) / divisor,
            self.draws / np.where(other.draws == 0, np.nan, other.draws),
        )


def infer(
    quantities: Sequence[Quantity],
    covariance: Covariance,
    scale: Scale,
    level: float,
    *,
    as_r: bool = False,
) -> Estimates:
    """Give each quantity its standard error and interval."""
    values = np.array([quantity.value for quantity in quantities])
    if not quantities:
        return Estimates(values, values, values, values)
    if len(quantities[0].draws):
        return Estimates.percentile(values, np.array([q.draws for q in quantities]).T, level)
    influence = np.column_stack([quantity.influence for quantity in quantities])
    variance = np.einsum("ij,ij->j", influence, covariance.apply(influence))
    df = degrees_of_freedom(influence, covariance)
    return Estimates.wald(values, variance, scale, critical_value(level, as_r=as_r, df=df), df)


def infer_combinations(
    values: Floats,
    influence: Floats,
    loadings: Floats,
    covariance: Covariance,
    scale: Scale,
    level: float,
) -> Estimates:
    """The same for m estimates whose influence is `influence`, (n, q), times `loadings`, (m, q)."""
    variance = np.einsum("mq,mq->m", loadings @ covariance.sandwich(influence), loadings)
    df = combined_degrees_of_freedom(influence, loadings, covariance)
    return Estimates.wald(values, variance, scale, critical_value(level, df=df), df)


def infer_curve(
    values: Floats,
    variance: Floats,
    influence: Influence,
    covariance: Covariance,
    scale: Scale,
    level: float,
) -> Estimates:
    """The same at every step of a curve, whose `variance` is given."""
    df = curve_degrees_of_freedom(influence, covariance)
    return Estimates.wald(values, variance, scale, critical_value(level, df=df), df)


def percentiles_in_chunks(
    values: Floats, draws: Callable[[slice], Floats], level: float
) -> Estimates:
    """Bootstrap standard errors of `values`, from the `draws` of a slice of them at a time."""
    chunks = (slice(start, start + _CHUNK) for start in range(0, len(values) or 1, _CHUNK))
    return Estimates.joined([Estimates.percentile(values[c], draws(c), level) for c in chunks])
