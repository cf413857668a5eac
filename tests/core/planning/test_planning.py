from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from nestedcohort.core.cox.model import Covariates, CoxModel
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.core.planning.clogit import SetInformation
from nestedcohort.core.planning.expected import ExpectedFit, ExpectedInfluence
from nestedcohort.core.planning.marker import MarkerDistribution
from nestedcohort.core.planning.power import detectable, wald_power
from nestedcohort.core.planning.sampling import RiskSetDraw, StratifiedDraw, best_order
from nestedcohort.core.sampling.matching import RiskSetSampling
from tests.support import sample


def confounded(n, **kind):
    """Follow-up, a first covariate, and the fit of the second alone."""
    follow_up, _, covariates = sample(n, **kind)
    model = CoxModel(follow_up, covariates, kind.get("strata", 1))
    others = replace(model, covariates=replace(covariates, x=covariates.x[:, 1:]))
    return model, covariates.x[:, 0], others.fit(np.ones(n))


@pytest.mark.parametrize("kind", [{}, {"delayed": True, "strata": 3}])
def test_a_marker_that_is_known_has_the_cox_fits_own_information_and_dfbetas(kind):
    model, x, without = confounded(200, **kind)
    whole = model.fit(np.ones(200))
    known = MarkerDistribution(x, np.zeros(1), np.zeros((1, 1)))
    influence = ExpectedFit.of(without, known, whole.coef[0]).influence()
    assert influence.variance == pytest.approx(np.linalg.inv(whole.information)[0, 0], rel=1e-6)
    assert_allclose(influence.moments, whole.influence[:, 0] ** np.c_[1:5], rtol=1e-4, atol=1e-8)


def test_the_expected_fit_is_that_of_a_dense_em_on_a_fine_grid():
    n, coef = 400, 0.7
    model, x, without = confounded(n, delayed=True)
    z, offset, times = model.covariates.x[:, 1], model.covariates.offset, model.follow_up
    marker = MarkerDistribution.normal(0.4 * x + 0.6 * z)
    found = ExpectedFit.of(without, marker, coef).influence()

    grid, event = np.linspace(-7, 7, 141), times.status > 0
    values = marker.centre[:, None] + np.sqrt(1 - marker.centre.var()) * grid
    t = times.exit[event]
    at_risk = (times.entry[:, None] < t) & (t <= times.exit[:, None])
    gamma, jumps = 0.0, 1 / at_risk.sum(axis=0)
    for _ in range(300):
        risk = np.exp(coef * values + (gamma * z + offset)[:, None])
        log = event[:, None] * np.log(risk) - (at_risk @ jumps)[:, None] * risk - grid**2 / 2
        chance = special.softmax(log, axis=1)
        both = np.stack(np.broadcast_arrays(values, z[:, None]))
        jumps = 1 / ((chance * risk).sum(axis=1) @ at_risk)
        mean = (both * chance * risk).sum(axis=2) @ at_risk * jumps
        information = np.einsum("aik,bik,ik,i", both, both, chance * risk, at_risk @ jumps)
        information -= mean @ mean.T
        gamma += (z[event].sum() - mean[1].sum()) / information[1, 1]
    row = np.linalg.inv(information)[0]
    u, centre = np.tensordot(row, both, 1), row @ mean
    dfbeta = -risk * (u * (at_risk @ jumps)[:, None] - (at_risk @ (jumps * centre))[:, None])
    dfbeta[event] += u[event] - centre[:, None]

    # The plan also allows for a member's share in their own risk sets, which is about 1%.
    assert found.variance == pytest.approx(row[0], rel=0.02)
    scale = row[0] / found.variance
    assert_allclose(found.moments[0] * scale, (chance * dfbeta).sum(axis=1), atol=2e-4)
    assert_allclose(found.moments[1] * scale**2, (chance * dfbeta**2).sum(axis=1), rtol=0.03)


def test_the_information_in_a_risk_set_of_two_is_half_the_markers_variance():
    times = FollowUp(None, np.array([1.0, 2.0]), np.array([1, 0]))
    without = CoxModel(times, Covariates.plain(np.empty((2, 0)))).fit(np.ones(2))
    fit = ExpectedFit.of(without, MarkerDistribution.normal(np.zeros(2)), 0.0)
    assert fit.influence().variance == pytest.approx(2)


def test_a_binary_marker_has_its_prevalence_and_its_odds_ratio():
    exposed = np.arange(10) < 3
    chance = np.exp(MarkerDistribution.binary(40 + 2.0 * exposed, 0.15).log_chance)
    assert chance[1].mean() == pytest.approx(0.15)
    assert special.logit(chance[1, 0]) - special.logit(chance[1, -1]) == pytest.approx(2)


@pytest.mark.parametrize("controls", [1, 2, 3])
def test_a_sets_information_is_the_mean_over_every_set(controls):
    n, coef = 5, 1.2
    times = FollowUp(None, np.arange(1.0, n + 1), np.array([1, 0, 0, 0, 0]))
    covariates = Covariates(np.empty((n, 0)), np.array([0, 1, -1, 2, 0.5]), np.zeros(n, int))
    without = CoxModel(times, covariates).fit(np.ones(n))
    fit = ExpectedFit.of(without, MarkerDistribution.binary(np.linspace(-1, 1, n), 0.3), coef)
    sets = SetInformation.of(fit, without.likelihood.failures, np.array([n - 1.0]), 3)

    x, chance = np.repeat([0.0, 1.0], n), fit.chances.ravel() / n
    risk = np.exp(coef * x + np.tile(covariates.offset, 2))
    chosen = np.array(list(product(range(2 * n), repeat=controls + 1)))
    exposed = (risk * x)[chosen].sum(axis=1) / risk[chosen].sum(axis=1)
    likelihood = chance[chosen].prod(axis=1) * risk[chosen[:, 0]] / (chance @ risk)
    expected = likelihood @ (exposed * (1 - exposed))
    assert 1 / sets.variance(controls) == pytest.approx(expected, rel=0.01)


def known(dfbeta):
    return ExpectedInfluence(dfbeta ** np.c_[1:5], 1.0)


def test_phase_two_is_the_variance_over_every_stratified_sample():
    dfbeta, stratum = np.random.default_rng(0).normal(size=9), np.repeat([0, 1], [5, 4])
    totals = [
        dfbeta[list(a)].sum() * 5 / 2 + dfbeta[list(b)].sum() * 4 / 3
        for a, b in product(combinations(range(5), 2), combinations(range(5, 9), 3))
    ]
    draw = StratifiedDraw(stratum, np.array([5.0, 4.0]), np.array([2.0, 3.0]))
    assert draw.phase_two(known(dfbeta)) == pytest.approx(np.var(totals))


def test_phase_two_of_controls_is_near_that_of_the_exact_joint_chances():
    rng, n, m = np.random.default_rng(0), 600, 2
    times = FollowUp(None, rng.uniform(5, 10, n), np.arange(n) < 60)
    times.exit[:60] = rng.uniform(0, 8, 60)
    dfbeta = rng.normal(1, 1, n)  # Its mean makes the pairwise term a third of the other.
    eligible = 1.0 * (times.exit[60:, None] >= times.exit[:60])
    pool = (times.exit[:, None] >= times.exit[:60]).sum(axis=0) - 1
    missed = np.exp(eligible @ np.log(1 - m / pool))
    both = np.log((1 - m / (pool - 1)) / (1 - m / pool))
    covariance = np.outer(missed, missed) * np.expm1(eligible * both @ eligible.T)
    np.fill_diagonal(covariance, missed * (1 - missed))
    weighted = dfbeta[60:] / (1 - missed)
    draw = RiskSetDraw(RiskSetSampling.of(times, np.zeros(n, int), np.empty(0), m))
    exact = weighted @ covariance @ weighted
    assert draw.phase_two(known(dfbeta)) == pytest.approx(exact, rel=0.015)


@pytest.mark.parametrize("total", [9, 14, 23, 33])
def test_no_allocation_has_a_smaller_variance_than_the_first_assays_in_order(total):
    members, least = np.array([15, 4, 9, 6]), np.array([2, 2, 3, 2])
    spread = np.array([1.0, 30.0, 0.2, 4.0])
    sizes = least + np.bincount(best_order(members, spread, least)[: total - 9], minlength=4)
    every = np.array(list(product(*map(range, least, members + 1))))
    variances = (members**2 * spread / every[every.sum(axis=1) == total]).sum(axis=1)
    assert (sizes <= members).all()
    assert (members**2 * spread / sizes).sum() == pytest.approx(variances.min())


def test_power_and_the_detectable_effect_have_the_textbooks_values():
    assert wald_power(0, 1.0, 0.9) == pytest.approx(0.1)
    assert wald_power(-2.8016, 1.0, 0.95) == pytest.approx(0.8, abs=1e-4)
    assert detectable(lambda coef: 0.1, -1, 0.95, 0.8) == pytest.approx(-0.28016, abs=1e-4)
    growing = detectable(lambda coef: 0.1 * np.exp(coef), 0.1, 0.95, 0.8)
    assert growing == pytest.approx(0.28016 * np.exp(growing), abs=1e-4)
    assert np.isnan(detectable(lambda coef: 5.0, 1, 0.95, 0.8))
