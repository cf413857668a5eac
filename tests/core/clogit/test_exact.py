"""The conditional likelihood, against its definition."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from nestedcohort.core.clogit.exact import ClogitLikelihood, MatchedSets


def by_listing(case, x, eta):
    """One set's log likelihood, score and information, from every choice of its cases."""
    choices = np.array(list(combinations(range(len(case)), case.sum())))
    sums, weights = x[choices].sum(axis=1), eta[choices].sum(axis=1)
    chance = special.softmax(weights)
    centred = sums - chance @ sums
    value = eta[case].sum() - special.logsumexp(weights)
    return value, x[case].sum(axis=0) - chance @ sums, centred.T * chance @ centred


def by_recursion(case, eta):
    """One set's log likelihood, adding a row at a time to the sums over k rows."""
    sums = np.r_[0, np.full(case.sum(), -np.inf)]
    for value in eta:
        sums[1:] = np.logaddexp(sums[1:], sums[:-1] + value)
    return eta[case].sum() - sums[-1]


@pytest.mark.parametrize("scale", [0, 1, 10, 1000])
def test_small_sets_equal_the_sum_over_every_choice(scale):
    rng = np.random.default_rng(scale)
    stratum, case = rng.integers(60, size=360), rng.random(360) < 0.4
    x, eta = rng.normal(size=(360, 3)), scale * rng.normal(size=360)
    sets, rows = MatchedSets.arrange(case, stratum)
    assert 0 < len(sets.halves[0]) < len(sets) < 60
    found = ClogitLikelihood(sets, eta[rows]).objective(x[rows])
    groups = [stratum == s for s in np.unique(stratum[case])]
    wanted = zip(*(by_listing(case[g], x[g], eta[g]) for g in groups), strict=True)
    for got, parts in zip((found.value, found.gradient, found.information), wanted, strict=True):
        np.testing.assert_allclose(got, sum(parts), rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("scale", [0.1, 3, 300])
@pytest.mark.parametrize(
    ("size", "cases"), [(60, 30), (90, 40), (3000, 2), (3000, 1400), (999, 998)]
)
def test_large_sets_equal_the_recursion(size, cases, scale):
    eta, case = scale * np.random.default_rng(size).normal(size=size), np.arange(size) < cases
    found = ClogitLikelihood(MatchedSets(case, np.array([size])), eta)
    assert found.value == pytest.approx(by_recursion(case, eta), rel=1e-12)
    assert found.fitted.sum() == pytest.approx(cases, rel=1e-12)


def test_a_large_table_has_the_moments_of_the_noncentral_hypergeometric():
    size, exposed, cases, log_odds = 20_000, 6_000, 5_000, 0.7
    x, case = 1.0 * (np.arange(size) < exposed)[:, None], np.arange(size) % 4 == 0
    found = ClogitLikelihood(MatchedSets(case, np.array([size])), log_odds * x[:, 0])
    k = np.arange(cases + 1)
    chance = special.softmax(stats.hypergeom.logpmf(k, size, exposed, cases) + log_odds * k)
    assert found.fitted @ x == pytest.approx(chance @ k, rel=1e-10)
    assert found.information(x).item() == pytest.approx(chance @ (k - chance @ k) ** 2, rel=1e-9)
