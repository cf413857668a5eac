import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core.baseline import Baseline
from nestedcohort.core.cox import Covariates, CoxModel
from nestedcohort.core.newton import Control
from nestedcohort.core.risksets import FollowUp
from nestedcohort.core.standardize import Population, average_survival
from tests.support import dense, derivative, sample

TIGHT = Control(1e-15)
MODELS = {
    "plain": {},
    "efron": {"efron": True},
    "delayed, strata": {"delayed": True, "strata": 3},
    "efron, delayed, strata": {"efron": True, "delayed": True, "strata": 2},
    "fine-gray": {"cause": 1},
}


def regression(efron=False, delayed=False, strata=1, cause=None):
    causes = 1 if cause is None else 2
    follow_up, weights, covariates = sample(30, delayed=delayed, strata=strata, causes=causes)
    return CoxModel(follow_up, covariates, strata, efron, cause, TIGHT), weights


def test_three_members_by_hand():
    # With r = exp(β) the likelihood is r/(2r + 2) · (1/(r + 2))², greatest where r² + r/2 = 1.
    follow_up = FollowUp(None, np.array([1.0, 2, 3]), np.array([1, 1, 0]))
    model = CoxModel(follow_up, Covariates.plain(np.array([[1.0], [0], [1]])))
    fit = model.fit(np.array([1.0, 2, 1]))
    r = (np.sqrt(17) - 1) / 4
    assert_allclose(np.exp(fit.coef), [r])
    assert_allclose(fit.information, [[r / (r + 1) ** 2 + 4 * r / (r + 2) ** 2]])
    hazard = Baseline.of(fit, [0]).at_zero().estimate
    assert_allclose(hazard, np.cumsum([0, 1 / (2 * r + 2), 2 / (r + 2)]))


def test_efron_by_hand():
    # Two tied events: r/((r + 2)(r/2 + 3/2)), greatest where r² = 6.
    follow_up = FollowUp(None, np.array([1.0, 1, 2]), np.array([1, 1, 0]))
    model = CoxModel(follow_up, Covariates.plain(np.array([[1.0], [0], [0]])), efron=True)
    assert_allclose(np.exp(model.fit(np.ones(3)).coef), [np.sqrt(6)])


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_influence_on_coefficients_is_the_derivative(options):
    model, weights = regression(**options)
    expected = derivative(lambda w: model.fit(w).coef, weights)
    assert_allclose(model.fit(weights).influence, expected, atol=1e-8)


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_influence_on_the_baseline_is_the_derivative(options):
    model, weights = regression(**options)

    def baseline(weights):
        return Baseline.of(model.fit(weights), [model.strata - 1]).at_zero()

    expected = derivative(lambda w: baseline(w).estimate, weights)
    assert_allclose(dense(baseline(weights).influence), expected, atol=1e-7)


@pytest.mark.parametrize("random", [False, True])
@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_influence_on_standardized_survival_is_the_derivative(options, random):
    model, weights = regression(**options)

    def curve(changed):
        own = Population(model.covariates, changed, np.arange(len(changed)))
        population = own if random else Population(model.covariates, weights)
        return average_survival(Baseline.of(model.fit(changed), range(model.strata)), population)

    expected = derivative(lambda w: curve(w).estimate, weights)
    assert_allclose(dense(curve(weights).influence), expected, atol=1e-8)


@pytest.mark.parametrize("effect", [0.3, 3.0])
def test_interpolated_curves_match_the_direct_average(effect):
    rng = np.random.default_rng(1)
    x, weights = rng.normal(size=(500, 1)), rng.uniform(1, 3, 500)
    time = rng.exponential(np.exp(-effect * x[:, 0]))
    model = CoxModel(FollowUp(None, time, rng.integers(2, size=500)), Covariates.plain(x))

    def direct(changed):
        fit = model.fit(changed)
        cumhaz = Baseline.of(fit, [0]).at_zero().estimate
        return np.exp(-np.outer(cumhaz, np.exp(x @ fit.coef))) @ changed / changed.sum()

    population = Population(model.covariates, weights, np.arange(500))
    curve = average_survival(Baseline.of(model.fit(weights), [0]), population)
    assert_allclose(curve.estimate, direct(weights), atol=1e-11)
    change = 1e-5 * rng.normal(size=500)
    expected = (direct(weights * (1 + change)) - direct(weights * (1 - change))) / 2
    assert_allclose(change @ dense(curve.influence), expected, atol=1e-12)


def test_without_competing_events_fine_gray_is_cox():
    follow_up, weights, covariates = sample()
    cox, fine_gray = (CoxModel(follow_up, covariates, cause=c).fit(weights) for c in (None, 1))
    assert_allclose(fine_gray.coef, cox.coef)
    assert_allclose(fine_gray.influence, cox.influence, atol=1e-12)
