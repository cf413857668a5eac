"""Rubin's rules for estimates from m imputed data sets."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio
from nestedcohort.core.numerics.linear import inverse, wald


@dataclass(frozen=True)
class Pooled:
    """The mean `estimate` Q̄, the mean covariance Ū `within` the data sets, and B `between` them.

    `complete_df` is the degrees of freedom that each estimate would have if nothing were missing.
    """

    m: int
    estimate: Floats
    within: Floats
    between: Floats
    complete_df: Floats

    @classmethod
    def of(cls, estimates: Floats, covariances: Floats, complete_df: Floats) -> "Pooled":
        """From `estimates`, (m, p), and their `covariances`, (m, p, p)."""
        m, shifted = len(estimates), estimates - estimates[0]  # Equal estimates give exactly B = 0.
        centred = shifted - shifted.mean(axis=0)
        between = centred.T @ centred / (m - 1)
        return cls(m, estimates.mean(axis=0), covariances.mean(axis=0), between, complete_df)

    @property
    def added(self) -> Floats:
        """(1 + 1/m) B, the covariance that the missing values add."""
        return (1 + 1 / self.m) * self.between

    @property
    def total(self) -> Floats:
        """T = Ū + (1 + 1/m) B."""
        return self.within + self.added

    @property
    def share(self) -> Floats:
        """λ = (1 + 1/m) B / T."""
        return ratio(np.diag(self.added), np.diag(self.total))

    @property
    def df(self) -> Floats:
        """Barnard and Rubin's, from Rubin's large-sample (m − 1)/λ²."""
        return _in_small_samples(self.share**2 / (self.m - 1), self.share, self.complete_df)

    @property
    def missing_information(self) -> Floats:
        """The fraction γ = λ + 2(1 − λ)/(ν + 3)."""
        return self.share + 2 * (1 - self.share) / (self.df + 3)

    def test(self, entries: Ints) -> tuple[float, int, float]:
        """k D₁ for some k entries, k, and the denominator's degrees of freedom of D₁'s F test.

        Li, Raghunathan and Rubin take T as (1 + r) Ū, with r = (1 + 1/m) tr(B Ū⁻¹)/k, because B is
        too noisy to invert. For one entry this is the square of the t test.
        """
        block = np.ix_(entries, entries)
        statistic, k = wald(self.estimate[entries], self.within[block])
        if not k:
            return np.nan, 0, np.nan
        r = float(np.trace(self.added[block] @ inverse(self.within[block]))) / k
        t = k * (self.m - 1)
        if k > 1 and t > 4:
            reciprocal = r**2 / (4 * r**2 + (t - 4) * (r + 1 - 2 / t) ** 2)
        else:
            reciprocal = 2 * r**2 / (t * (1 + 1 / k) * (1 + r) ** 2)
        df = _in_small_samples(reciprocal, r / (1 + r), self.complete_df[entries].min())
        return statistic / (1 + r), k, float(df)

    def wald_test(self, entries: Ints) -> dict[str, float]:
        """`test` by name, with its p-value."""
        statistic, df, denominator = self.test(entries)
        p = float(special.fdtrc(df, min(denominator, 1e9), statistic / max(df, 1)))
        return {"statistic": statistic, "df": df, "df_denominator": denominator, "p_value": p}


def pool_each(
    values: Floats, variances: Floats, complete_df: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """Q̄, T and the degrees of freedom of k estimates, (m, k), without the k × k covariances."""
    m = len(values)
    added = (1 + 1 / m) * (values - values[0]).var(axis=0, ddof=1)
    share = ratio(added, total := variances.mean(axis=0) + added)
    df = _in_small_samples(share**2 / (m - 1), share, np.full(len(share), complete_df))
    return values.mean(axis=0), total, df


def _in_small_samples(
    reciprocal: Floats | float, share: Floats | float, complete: Floats | float
) -> Floats:
    """1/ν = 1/ν_large + 1/ν_observed, with ν_observed = (1 − λ) ν₀ (ν₀ + 1)/(ν₀ + 3)."""
    observed = (1 - share) * complete * (1 - 2 / (complete + 3))
    with np.errstate(divide="ignore"):
        return np.asarray(np.reciprocal(reciprocal + np.reciprocal(observed)))
