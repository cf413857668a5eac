import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from nestedcohort.core.sampling.binomial import LINKS, BinomialModel

STATSMODELS = {
    "logit": families.links.Logit,
    "probit": families.links.Probit,
    "cloglog": families.links.CLogLog,
}


def fit(columns, sampled, link="logit"):
    x = np.column_stack([np.ones(len(sampled)), *columns])
    return BinomialModel(x, np.zeros(len(x)), LINKS[link]).fit(np.ones(len(x)), sampled * 1.0)


@pytest.fixture
def members():
    rng = np.random.default_rng(0)
    age = rng.normal(60, 10, 400)
    return age, rng.random(400) < 0.2, rng.random(400) < 1 / (1 + np.exp(4 - age / 20))


@pytest.mark.parametrize("link", LINKS)
def test_a_fully_sampled_cell_is_exact_and_the_rest_match_statsmodels(members, link):
    age, case, sampled = members
    result = fit([case, age, 2 * age - 1], sampled | case, link)
    assert_array_equal(result.probability[case], 1)
    assert not result.scores[case].any()

    x = np.column_stack([np.ones(400), age])[~case]
    model = GLM(sampled[~case] * 1.0, x, family=families.Binomial(STATSMODELS[link]()))
    reference = model.fit(tol=1e-14)
    assert_allclose(result.probability[~case], reference.fittedvalues, rtol=1e-7)
    scores = model.score_obs(reference.params)
    projection = scores @ np.linalg.pinv(scores)
    rows = np.flatnonzero(sampled & ~case)
    own = np.ix_(sampled[~case], sampled[~case])
    omega = result.covariance(rows).apply(np.eye(len(rows)))
    assert_allclose(omega, np.eye(len(rows)) - projection[own], atol=1e-8)


@pytest.mark.parametrize("taken", [True, False])
def test_separation_by_a_continuous_variable(members, taken):
    age, _, sampled = members
    old = age > 70
    result = fit([np.maximum(age - 70, 0), age], np.where(old, taken, sampled))
    assert_array_equal(result.probability[old], float(taken))
    assert 0.01 < result.probability[~old].min() < result.probability[~old].max() < 0.9


def test_complete_separation(members):
    age = members[0]
    assert_array_equal(fit([age], age > 62).probability, age > 62)


def test_several_cells_separate_at_once(members):
    age, case, sampled = members
    young = (age < 45) & ~case
    result = fit([case, young, age, case * age], (sampled | case) & ~young)
    assert_array_equal(result.probability == 1, case)
    assert_array_equal(result.probability == 0, young)


def test_a_steep_but_finite_slope_is_not_separation():
    rng = np.random.default_rng(1)
    x = rng.normal(size=2000)
    result = fit([x], rng.random(2000) < 1 / (1 + np.exp(-8 * x)))
    assert (result.probability > 0).all()
    assert result.scores.any(axis=1).all()


def test_the_scale_of_a_covariate_does_not_matter(members):
    age, _, sampled = members
    assert_allclose(
        fit([1e6 * (age + 2000), (age + 2000) ** 2], sampled).probability,
        fit([age, age**2], sampled).probability,
        rtol=1e-7,
    )


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("taken", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_separation_is_found_however_narrow_its_margin(link, taken, seed):
    rng = np.random.default_rng(seed)
    age, case = rng.uniform(40, 80, 3000), rng.random(3000) < 0.1
    old = (age > 60) & ~case
    sampled = np.where(old, taken, case | (rng.random(3000) < 0.3))
    result = fit([case, np.maximum(age - 60, 0)], sampled, link)
    assert result.converged
    assert_array_equal(np.isin(result.probability, [0, 1]), old | case)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("shift", [-20, 8, 30])
def test_the_intercept_absorbs_a_large_offset(members, link, shift):
    age, _, sampled = members
    one = np.ones(400)

    def probability(offset):
        return BinomialModel(one[:, None], offset, LINKS[link]).fit(one, sampled * 1.0).probability

    assert_allclose(probability(age / 100 + shift), probability(age / 100), rtol=1e-7)
