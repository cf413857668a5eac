"""The models of the chained equations, against statsmodels, hand results and known truths."""

import numpy as np
import pytest
import statsmodels.api as sm

from nestedcohort.core.imputation import chained
from nestedcohort.core.imputation.chained import Equations, Incomplete
from nestedcohort.core.imputation.predictors import components, of_outcome, standardized
from nestedcohort.core.numerics.risksets import FollowUp


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("levels", [2, 4])
def test_the_multinomial_model_is_that_of_statsmodels_on_repeated_rows(rng, levels, monkeypatch):
    monkeypatch.setattr(chained, "_RIDGE", 0)
    x = sm.add_constant(rng.normal(size=(500, 2)))
    level = np.argmax(x @ rng.normal(size=(3, levels)) + rng.gumbel(size=(500, levels)), axis=1)
    copies = rng.integers(1, 4, 500)
    right = sm.MNLogit(level.repeat(copies), x.repeat(copies, axis=0)).fit(disp=False)
    found = chained.multinomial(x, level, copies.astype(float))
    np.testing.assert_allclose(found.T, right.params, atol=0.01 * right.bse.min())
    np.testing.assert_allclose(chained.chances(x, found).T, right.predict(x), atol=1e-3)


def test_the_ridge_keeps_a_separated_model_finite():
    x = sm.add_constant(np.repeat([-1.0, 1], 20))
    slope = chained.multinomial(x, np.repeat([0, 1], 20), np.ones(40))[0, 1]
    assert 40 / (1 + np.exp(slope)) == pytest.approx(0.16 * slope, rel=0.02)  # The score is 0.


@pytest.mark.parametrize(
    ("at", "nearest"), [(10.2, range(8, 13)), (-9, range(5)), (99, range(15, 20))]
)
def test_a_number_comes_from_one_of_the_five_nearest_donors(rng, at, nearest):
    y = rng.permutation(20).astype(float)
    wanted = np.tile([1, at], (2000, 1))
    picked = chained.match_means(sm.add_constant(y), y, rng.exponential(size=20), wanted, rng)
    values, counts = np.unique(y[picked], return_counts=True)
    assert values.tolist() == list(nearest)
    assert counts.min() > 330


def test_donors_who_tie_all_serve_in_proportion_to_their_weights(rng):
    group, weights = np.repeat([0.0, 1], 20), np.tile([1.0, 3], 20)
    y, wanted = 10 * group + rng.normal(size=40), np.ones((8000, 2))
    picked = chained.match_means(sm.add_constant(group), y, weights, wanted, rng)
    assert set(picked) == set(range(20, 40))
    assert np.mean(picked % 2) == pytest.approx(0.75, abs=0.02)


def test_the_chains_recover_the_relation_of_two_incomplete_variables(rng):
    """Here a given b is linear, and so b given a is multinomial: both models are right."""
    z = rng.normal(size=6000)
    b = np.argmax(np.outer(z, [0, 1, -1]) + rng.gumbel(size=(6000, 3)), axis=1)
    a, lost = rng.normal(z + b), rng.random((2, 6000)) < np.where(z > 0, 0.6, 0.1)
    variables = [Incomplete(np.where(lost[j], np.nan, x), j == 1) for j, x in enumerate([a, b])]
    chain = Equations.of(variables, z[:, None]).draw(rng, 8)
    filled = [v.values.copy() for v in variables]
    for own, variable, donors in zip(filled, variables, chain.donors, strict=True):
        own[variable.gaps] = own[donors]
    for level in range(3):
        assert filled[0][filled[1] == level].mean() == pytest.approx(a[b == level].mean(), abs=0.08)
    assert a.mean() - np.nanmean(variables[0].values) > 0.2
    totals = filled[0][lost[0]].sum(), np.sum(filled[1][lost[1]] == 0)
    np.testing.assert_allclose(chain.totals[-1], totals)


@pytest.mark.parametrize("categorical", [False, True])
def test_the_draws_carry_the_uncertainty_of_the_model(rng, categorical):
    """The mean of k draws from n donors has the variance σ²(1/n + 1/k), and not σ²/k."""
    values = np.append(np.tile([0.0, 1], 50), np.full(400, np.nan))
    equations = Equations.of([Incomplete(values, categorical)], np.empty((500, 0)))
    means = [values[equations.draw(rng, 1).donors[0]].mean() for _ in range(400)]
    assert np.var(means) == pytest.approx(0.25 * (1 / 100 + 1 / 400), rel=0.25)


def test_the_hazard_of_each_cause_is_weighted_and_starts_at_entry():
    """Cause 1 has the jump 1/3 at time 2, and cause 2 the jump 2/6 at 4. Member 2 has two rows."""
    times = FollowUp(np.array([0.0, 0, 3, 4.5]), np.array([2.0, 4, 4.5, 6]), np.array([1, 2, 0, 0]))
    found = of_outcome(times, np.array([0, 1, 2, 2]), np.array([1.0, 2, 4]))
    np.testing.assert_allclose(found, [[1, 1 / 3, 0, 0], [0, 1 / 3, 1, 1 / 3], [0, 0, 0, 1 / 3]])


def test_constants_and_gaps_are_standardized_to_zero():
    x = np.array([[0.1, 1, np.nan], [0.1, np.nan, np.nan], [0.1, 3, np.nan]])
    assert standardized(x).tolist() == [[0, -1, 0], [0, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("markers", [30, 300])
def test_the_components_span_those_of_a_full_decomposition(rng, markers):
    x = rng.normal(size=(250, 1)) + rng.normal(size=(250, markers))
    found, right = components(x), np.linalg.svd(standardized(x))[0][:, :13]
    np.testing.assert_allclose(found @ found.T, right @ right.T, atol=1e-8)
