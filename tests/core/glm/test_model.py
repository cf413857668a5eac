"""The weighted generalized linear model against numerical derivatives and another optimizer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.glm.model import GlmModel
from nestedcohort.core.numerics.linear import gram
from nestedcohort.methods.glm.families import LINKS, GlmFamily
from tests.support import derivative

FAMILIES = [GlmFamily(name, link) for name, links in LINKS.items() for link in links]
each_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda f: f"{f.name}-{f.link}")


def rows(family, rng, n):
    """Covariates with an offset, whose means lie near 0.4, and weights."""
    x = np.column_stack([np.ones(n), rng.uniform(0, 1, n), rng.integers(2, size=n)])
    centre = family.scales(np.array([0.3, 0.5]), np.ones(2))[0]
    coef, offset = np.array([centre, 0.1, -0.08]), rng.uniform(-0.02, 0.02, n)
    covariates = Covariates(x, offset, np.zeros(n, dtype=int))
    return covariates, family.mean(x @ coef + offset), rng.uniform(1, 4, n)


@each_family
def test_the_influence_is_the_derivative_where_the_model_holds(family):
    # Each row has a twin with the opposite residual, so observed and expected information agree.
    rng = np.random.default_rng(0)
    covariates, mean, weights = rows(family, rng, 12)
    residual, twice = rng.uniform(0.05, 0.2, 12), np.tile(np.arange(12), 2)
    model = GlmModel(np.append(mean + residual, mean - residual), covariates.take(twice), family)
    numerical = derivative(lambda w: model.fit(w).coef, weights[twice])
    assert_allclose(model.fit(weights[twice]).influence, numerical, atol=1e-7)


@each_family
def test_elsewhere_it_has_the_expected_information_for_the_observed(family):
    rng = np.random.default_rng(1)
    covariates, mean, weights = rows(family, rng, 60)
    y = 1.0 * (rng.random(60) < mean) if family.counts else rng.gamma(8, mean / 8)
    model = GlmModel(y, covariates, family)
    fit, numerical = model.fit(weights), derivative(lambda w: model.fit(w).coef, weights)
    observed, expected = (
        gram(covariates.x, each) for each in (fit.likelihood.observed, fit.likelihood.expected)
    )
    assert_allclose(fit.influence @ expected, numerical @ observed, atol=1e-6)
    assert np.allclose(fit.influence, numerical, atol=1e-7) == family.canonical


def test_a_mean_and_its_leverage_by_hand():
    model = GlmModel(np.array([1.0, 2, 6]), Covariates.plain(np.ones((3, 1))), FAMILIES[0])
    fit = model.fit(np.array([1.0, 1, 2]))
    assert_allclose(fit.coef, [15 / 4])
    assert_allclose(fit.influence[:, 0], [-11 / 16, -7 / 16, 18 / 16])
    assert_allclose(fit.leverage(), [1 / 4, 1 / 4, 1 / 2])


@pytest.mark.parametrize("link", ["log", "identity"])
def test_a_fit_touches_the_limit_only_if_the_maximum_is_there(link):
    family, rng, touched = GlmFamily("binomial", link), np.random.default_rng(2), []
    for _ in range(40):
        x = np.column_stack([np.ones(80), rng.uniform(size=(80, 2))])
        y, w = 1.0 * (rng.random(80) < 0.05 + 0.6 * x[:, 1] + 0.3 * x[:, 2]), rng.uniform(1, 5, 80)

        def loss(coef, x=x, y=y, w=w):
            mean = family.mean(x @ coef).clip(1e-12, 1 - 1e-12)
            return -w @ (special.xlogy(y, mean) + special.xlog1py(1 - y, -mean)) / w.sum()

        within = optimize.LinearConstraint(x, *family.limits)
        start = [-0.7 if link == "log" else 0.5, 0, 0]
        best = optimize.minimize(loss, start, method="SLSQP", constraints=within, tol=1e-13).x
        room = min((x @ best - family.limits[0]).min(), (family.limits[1] - x @ best).min())
        fit = GlmModel(y, Covariates.plain(x), family).fit(w)
        touched.append(fit.touching.any())
        assert touched[-1] == (room < 1e-6) == (not fit.converged)
        if fit.converged:
            assert_allclose(fit.coef, best, atol=1e-4)
    assert 5 < sum(touched) < 35


def test_a_member_who_is_fitted_far_from_their_outcome_still_counts():
    rng = np.random.default_rng(3)
    x = np.column_stack([np.ones(20_000), np.append(rng.normal(size=19_999), 40)])
    y = np.append(rng.random(19_999) < special.expit(2 * x[:-1, 1]), 0.0)
    fit = GlmModel(y, Covariates.plain(x), GlmFamily("binomial", "logit")).fit(np.ones(20_000))
    assert fit.eta[-1] > 60
    assert not fit.unsettled.any()
    assert_allclose((y - special.expit(x @ fit.coef)) @ x, 0, atol=1e-6)
