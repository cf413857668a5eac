"""The estimators for prevalent cases, against their formulas written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import nestedcohort as nested
from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.prevalent import twostep
from nestedcohort.core.prevalent.em import ascend, em_step
from nestedcohort.core.prevalent.kernel import Kernel
from nestedcohort.core.prevalent.likelihood import Cases, Likelihood
from nestedcohort.core.prevalent.people import Backward
from nestedcohort.core.prevalent.weibull import WeibullModel, fit_weibull
from nestedcohort.methods.prevcc.prepared import prepare
from tests import support

DESIGNS = {
    "light censoring": {},
    "heavy censoring": {"censoring": 0.9, "incident": 40, "prevalent": 40},
    "prevalent only": {"censoring": 0.5, "incident": 0},
    "short window": {"xi": 1},
    "not uniform": {"censoring": 0.5, "backward": stats.gamma(2)},
}


def study_of(followed=True, tied=False, **design):
    design = {"controls": 30, "incident": 20, "prevalent": 25, "xi": 30, "seed": 3} | design
    data = nested.simulate_prevcc(**design).assign(o=lambda d: 0.2 * np.cos(d.index))
    if tied:
        data["exit"] = np.ceil(data.exit * 4) / 4
    formulas = "group ~ x1 + x2 + offset(o)", "Surv(entry, exit, died) ~ x1 + x2 + offset(o^2)"
    return prepare(*formulas, data, design["xi"], design.get("backward"), followed).study


def flat_start(study):
    rows = study.group > 0
    parts = study.hazard.take(rows), study.follow_up.take(rows), study.group[rows] == 2
    cases = Cases.of(*parts, study.backward)
    return Likelihood(cases, np.zeros(2), 0.05 * cases.deaths)


def mean_survival(study, times):
    """μ, as a function of the jumps at `times` and of the relative risks."""
    xi, distribution = study.backward.xi, study.backward.distribution
    cdf = (distribution or stats.uniform(0, xi)).cdf
    widths = np.diff(cdf(np.minimum([0, *times, xi], xi))) * xi / cdf(xi)
    return lambda jumps, risk: np.exp(-np.outer(risk, np.append(0, jumps.cumsum()))) @ widths


def equation_8(study, times):
    exit, died = study.follow_up.exit, study.follow_up.status == 1
    mu, reached = mean_survival(study, times), 1.0 * (exit[:, None] >= times)

    def loglik(coef, jumps):
        risk = np.exp(study.hazard.x @ coef + study.hazard.offset)
        value = np.log(jumps[np.searchsorted(times, exit[died])] * risk[died]).sum()
        return value - risk @ reached @ jumps - np.log(mu(jumps, risk[study.group == 2])).sum()

    return loglik


def equation_15(study, theta, mu):
    """Each person's term. `theta` is β, α and ν."""
    shared = study.odds.x @ theta[:2] + study.odds.offset
    odds = np.array([np.ones(len(mu)), np.exp(theta[2] + shared), np.exp(theta[3] + shared) * mu])
    return np.log(odds[study.group, np.arange(len(mu))] / odds.sum(axis=0))


def slopes(function, point, step=1e-5):
    changes = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in changes])


def test_the_kernel_equals_the_full_matrix():
    rng = np.random.default_rng(0)
    predictor, cumhaz = rng.normal(0, 4, 200), np.append(0, np.geomspace(1e-6, 1e4, 80))
    kernel, full = Kernel.of(predictor, cumhaz), np.exp(-np.outer(np.exp(predictor), cumhaz))
    assert_allclose(kernel.over_times(np.eye(81)), full, atol=1e-10)
    assert_allclose(kernel.over_people(np.eye(200)), full.T, atol=1e-10)


@pytest.mark.parametrize("distribution", [None, stats.gamma(0.6), stats.norm(3, 2)])
@pytest.mark.parametrize(("shape", "scale"), [(0.4, 2), (1, 0.001), (5, 3), (2, 500)])
def test_the_quadrature_integrates_weibull_survival(distribution, shape, scale):
    times, mass = Backward(10, distribution).quadrature
    density, survival = distribution or stats.uniform(0, 10), stats.weibull_min(shape, 0, scale).sf
    end = min(10, scale * 50 ** (1 / shape))
    exact = integrate.quad(lambda t: survival(t) * density.pdf(t), 0, end, epsabs=0)[0]
    assert_allclose(mass @ survival(times), 10 * exact / np.diff(density.cdf([0, 10])), rtol=1e-6)


@pytest.mark.parametrize("design", [*DESIGNS.values(), {"tied": True}], ids=[*DESIGNS, "tied"])
def test_the_em_climbs_to_the_maximum_that_a_general_optimizer_finds(design):
    study = study_of(**design)
    start = flat_start(study)
    times = start.cases.sets.time[1:]
    loglik = equation_8(study, times)
    # Jumps as squares need no bounds.
    first = np.append([0, 0], np.full(len(times), 0.2))
    best = optimize.minimize(
        lambda at: -loglik(at[:2], at[2:] ** 2), first, options={"maxiter": 400}
    )
    ascent = ascend(start)
    found = ascent.likelihood
    assert ascent.converged
    assert (np.diff(ascent.path) >= 0).all()
    assert_allclose(ascent.path[-1], loglik(found.coef, found.jumps[1:]))
    assert -1e-7 < ascent.path[-1] + best.fun < 1e-4
    assert_allclose(found.coef, best.x[:2], atol=1e-3)
    assert_allclose(twostep.fit_em(study).hazard.coef, found.coef, atol=1e-5)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_plain_em_steps_always_gain_and_rest_at_the_maximum(design):
    current = flat_start(study_of(**design))
    top = ascend(current).likelihood
    assert_allclose(em_step(top).jumps, top.jumps, rtol=1e-5)
    for _ in range(50):
        current, before = em_step(current), current.value
        # A short window leaves few unseen, and then the steps soon shrink to rounding.
        assert current.value > before or np.allclose(em_step(current).jumps, current.jumps, 1e-6)


def test_the_derivatives_of_the_survival_likelihood_are_the_numerical_ones():
    cases = flat_start(study_of(censoring=0.5)).cases

    def at(point):
        return Likelihood(cases, point[:2], np.diff(point[2:], prepend=0))

    def gradient(point):
        """In γ and the cumulative hazards, without the terms in log λ."""
        score, slope = at(point).gradient()
        slope = slope - cases.deaths / at(point).jumps
        return np.append(score, slope - np.append(slope[1:], 0))

    point = np.append([0.5, -0.3], 0.05 * np.arange(1, len(cases.deaths) + 1))
    smooth = slopes(lambda p: at(p).value - cases.deaths @ np.log(at(p).jumps), point)
    assert_allclose(gradient(point), smooth, atol=1e-5)
    parts = at(point).curvature()
    steps = np.diag(parts.diagonal) - parts.basis @ parts.core @ parts.basis.T
    information = np.block([[parts.coef, parts.mixed.T], [parts.mixed, steps]])
    assert_allclose(information, -slopes(gradient, point), atol=1e-5)


def test_a_warm_start_changes_nothing():
    study = study_of(controls=100, incident=100, prevalent=100, censoring=0.9)
    resample = study.resampled(np.random.default_rng(0))
    assert (resample.sizes == study.sizes).all()
    warm = twostep.fit_em(resample, twostep.fit_em(study))
    assert_allclose(warm.estimates, twostep.fit_em(resample).estimates, atol=1e-5)


def test_the_second_step_maximizes_the_pseudo_likelihood():
    study = study_of(censoring=0.5)
    fit = twostep.fit_em(study)
    curve = fit.survival
    mu = mean_survival(study, curve.time[1:])(np.diff(curve.cumhaz), np.exp(curve.predictor))
    best = optimize.minimize(lambda theta: -equation_15(study, theta, mu).sum(), np.zeros(4))
    assert_allclose(np.append(fit.odds.coef, fit.nuisance), best.x, atol=1e-4)


@pytest.mark.parametrize("design", [{"tied": True}, DESIGNS["not uniform"], {"xi": 1}])
def test_the_sandwich_is_built_from_the_numerical_influence(design):
    study = study_of(**design)
    cases, fit = study.group > 0, twostep.fit_cox(study, sandwich=True)
    times, theta = fit.survival.time[1:], np.append(fit.odds.coef, fit.nuisance)
    entry, exit, died = vars(study.follow_up).values()
    model = CoxModel(study.follow_up.take(cases), study.hazard.take(cases))
    mu_of = mean_survival(study, times)

    def first_step(weights):
        gamma = model.fit(weights[cases]).coef
        risk = np.exp(study.hazard.x @ gamma + study.hazard.offset)
        at_risk = (entry[:, None] < times) & (times <= exit[:, None])
        jumps = (weights * died) @ (exit[:, None] == times) / ((weights * risk) @ at_risk)
        return gamma, mu_of(np.append(jumps[:-1], np.inf), risk)

    def score(theta, weights, mu):
        return slopes(lambda at: weights @ equation_15(study, at, mu), theta, 1e-4)

    ones = np.ones(len(cases))
    mu = first_step(ones)[1]
    bread = np.linalg.inv(-slopes(lambda at: score(at, ones, mu), theta, 1e-4))

    def estimates(weights):
        gamma, mu = first_step(weights)
        return np.insert(bread @ score(theta, weights, mu), 2, gamma)

    influence = support.derivative(estimates, ones, 1e-3)
    for group in range(3):
        influence[study.group == group] -= influence[study.group == group].mean(axis=0)
    assert_allclose(fit.covariance, influence.T @ influence, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("followed", [True, False], ids=["joint", "ipcc"])
def test_the_weibull_fits_maximize_the_likelihood_in_closed_form(followed):
    study = study_of(followed, controls=80, incident=60, prevalent=120, xi=6, censoring=0.5)
    exit, died, prevalent = study.follow_up.exit, study.follow_up.status == 1, study.group == 2

    def loglik(point):
        shape, scale = point[6:]
        scales = scale * np.exp(-(study.hazard.x @ point[2:4] + study.hazard.offset) / shape)
        mu = stats.weibull_min.mean(shape) * scales
        mu *= stats.gamma.cdf((6 / scales) ** shape, 1 / shape)
        value = equation_15(study, point[[0, 1, 4, 5]], mu).sum() - np.log(mu[prevalent]).sum()
        value += stats.weibull_min.logpdf(exit[died], shape, 0, scales[died]).sum()
        return value + stats.weibull_min.logsf(exit[~died], shape, 0, scales[~died]).sum()

    fit = fit_weibull(study)
    assert_allclose(slopes(loglik, fit.estimates), 0, atol=1e-4)
    covariance = np.linalg.inv(-slopes(lambda p: slopes(loglik, p, 1e-4), fit.estimates, 1e-4))
    covariance[4:6, 4:6] -= 1 / 80 + np.diag([1 / 60, 1 / 120])
    assert_allclose(fit.covariance, covariance, rtol=1e-3, atol=1e-6)


def test_the_weibull_derivatives_hold_away_from_the_maximum():
    study = study_of(incident=0)
    model = WeibullModel.of(replace(study, backward=Backward(30, stats.gamma(2, scale=3))))
    point = model.start() + 0.3
    at = model.objective(point)
    assert_allclose(at.gradient, slopes(lambda p: model.objective(p).value, point), rtol=1e-6)
    assert_allclose(at.information, -slopes(lambda p: model.objective(p).gradient, point), 1e-6)
