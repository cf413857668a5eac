"""Estimates beside their standard errors and confidence limits, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints

COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")
_NORMAL = 1e9  # Degrees of freedom that are as good as infinite.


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


def deviate_of(p: Floats, sign: Floats) -> Floats:
    """The normal deviate that has a two-sided p-value, and a `sign`."""
    return np.asarray(np.copysign(special.ndtri(np.maximum(p, 1e-320) / 2), sign))


def adjusted_p(p: Floats, method: str) -> Floats:
    """Allow for the number of tests, among the p-values that exist.

    The i-th smallest of m is multiplied by m for Bonferroni, by m − i + 1 for Holm, and by m/i for
    Benjamini and Hochberg. The last two are then made to rise with i.
    """
    order = np.argsort(p)[: (m := np.count_nonzero(~np.isnan(p)))]
    ranked, i, adjusted = p[order], np.arange(1, m + 1), p.copy()
    adjusted[order] = {
        "bonferroni": ranked * m,
        "holm": np.maximum.accumulate(ranked * (m - i + 1)),
        "fdr_bh": np.minimum.accumulate((ranked * (m / i))[::-1])[::-1],
    }[method]
    return np.asarray(np.minimum(adjusted, 1))


def chi_squared(statistic: float, df: int, denominator: float | None = None) -> dict[str, float]:
    """A χ² test. With the degrees of freedom of a `denominator`, statistic/df is taken as F."""
    found = {"statistic": statistic if df else np.nan, "df": df}
    if denominator is None:
        return found | {"p_value": float(special.chdtrc(df, found["statistic"]))}
    p = special.fdtrc(df, min(denominator, _NORMAL), found["statistic"] / max(df, 1))
    return found | {"df_denominator": denominator, "p_value": float(p)}


@dataclass(frozen=True)
class Intervals:
    """Arrays of one length. If the limits are from Student's t, it has `df`."""

    estimate: Floats
    std_error: Floats
    conf_low: Floats
    conf_high: Floats
    df: Floats | None = None

    @classmethod
    def joined(cls, parts: Sequence["Intervals"]) -> "Intervals":
        names = parts[0].columns()
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def without_limits(self, rows: Bools) -> "Intervals":
        low, high = (np.where(rows, np.nan, limit) for limit in (self.conf_low, self.conf_high))
        return replace(self, conf_low=low, conf_high=high)

    def take(self, rows: Ints) -> "Intervals":
        return Intervals(*(column[rows] for column in self.columns().values()))

    def columns(self) -> dict[str, Floats]:
        columns = {name: getattr(self, name) for name in COLUMNS}
        return columns if self.df is None else columns | {"df": self.df}
