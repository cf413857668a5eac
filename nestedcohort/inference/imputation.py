"""Rubin's rules, for estimates and tests from m imputed data sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.numerics.linear import inverse, wald
from nestedcohort.core.variance.intervals import chi_squared, deviate_of, two_sided


@dataclass(frozen=True)
class Rubin:
    """k estimates' `values`, (m, k), and their mean variance Ū `within` the data sets.

    `complete_df` is the degrees of freedom that each would have if nothing were missing.
    """

    values: Floats
    within: Floats
    complete_df: Floats

    @property
    def m(self) -> int:
        return len(self.values)

    @property
    def estimate(self) -> Floats:
        """Q̄."""
        return np.asarray(self.values.mean(axis=0))

    @property
    def between(self) -> Floats:
        """B, the variance between the data sets."""
        return np.asarray((_centred(self.values) ** 2).sum(axis=0) / (self.m - 1))

    @property
    def total(self) -> Floats:
        """T = Ū + (1 + 1/m) B."""
        return self.within + (1 + 1 / self.m) * self.between

    @property
    def share(self) -> Floats:
        """λ = (1 + 1/m) B / T."""
        return ratio((1 + 1 / self.m) * self.between, self.total)

    @property
    def df(self) -> Floats:
        """Barnard and Rubin's, from Rubin's large-sample (m − 1)/λ²."""
        return _in_small_samples(self.share**2 / (self.m - 1), self.share, self.complete_df)

    @property
    def missing_information(self) -> Floats:
        """The fraction γ = λ + 2(1 − λ)/(ν + 3)."""
        return self.share + 2 * (1 - self.share) / (self.df + 3)


def _centred(values: Floats) -> Floats:
    shifted = values - values[0]  # Equal estimates give exactly 0.
    return np.asarray(shifted - shifted.mean(axis=0))


def added_covariance(values: Floats) -> Floats:
    """(1 + 1/m) B, with the covariances too."""
    m, centred = len(values), _centred(values)
    return (1 + 1 / m) * centred.T @ centred / (m - 1)


def harmonic_mean(dfs: Floats) -> Floats:
    """Of degrees of freedom, over the data sets."""
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (1 / dfs).mean(axis=0))


def pooled_wald_test(values: Floats, within: Floats, complete_df: float) -> dict[str, float]:
    """Li, Raghunathan and Rubin's D₁, that k estimates, (m, k), are all 0. The statistic is k D₁.

    It takes T as (1 + r) Ū, with r = (1 + 1/m) tr(B Ū⁻¹)/k, because B is too noisy to invert. For
    one estimate it is the square of the t test.
    """
    m, known = len(values), ~np.isnan(within.diagonal())
    statistic, k = wald(np.where(known, values.mean(axis=0), np.nan), within)
    if not k or np.isnan(statistic):
        return chi_squared(np.nan, k, np.nan)
    r, t = float(np.trace(added_covariance(values) @ inverse(within))) / k, k * (m - 1)
    if k > 1 and t > 4:
        reciprocal = r**2 / (4 * r**2 + (t - 4) * (r + 1 - 2 / t) ** 2)
    else:
        reciprocal = 2 * r**2 / (t * (1 + 1 / k) * (1 + r) ** 2)
    df = _in_small_samples(reciprocal, r / (1 + r), complete_df)
    return chi_squared(statistic / (1 + r), k, float(df))


def pooled_statistics(tests: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Li, Meng, Raghunathan and Rubin's D₂, from the χ² statistics alone. The statistic is k D₂.

    One data set's test stays as it is.
    """
    if (m := len(tests)) == 1:
        return dict(tests[0])
    each, k = np.array([test["statistic"] for test in tests]), int(max(x["df"] for x in tests))
    r = (1 + 1 / m) * _centred(np.sqrt(each)).var(ddof=1)
    statistic = np.maximum(each.mean() - k * r * (m + 1) / (m - 1), 0) / (1 + r)
    df = max(k, 1) ** (-3 / m) * (m - 1) * (1 + 1 / r) ** 2 if r else np.inf
    return chi_squared(float(statistic), k, float(df))


def pooled_deviates(deviates: Floats) -> Floats:
    """The normal deviates that have the p-values of Rubin's rules on some deviates, (m, k)."""
    ones = np.ones(deviates.shape[1])
    rubin = Rubin(deviates, ones, np.inf * ones)
    return deviate_of(two_sided(rubin.estimate / np.sqrt(rubin.total), rubin.df), rubin.estimate)


def _in_small_samples(
    reciprocal: Floats | float, share: Floats | float, complete: Floats | float
) -> Floats:
    """1/ν = 1/ν_large + 1/ν_observed, with ν_observed = (1 − λ) ν₀ (ν₀ + 1)/(ν₀ + 3)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = np.where(np.isinf(complete), np.inf, (1 - share) * complete)
        observed = observed * (1 - 2 / (complete + 3))
        return np.asarray(np.reciprocal(reciprocal + np.reciprocal(observed)))
