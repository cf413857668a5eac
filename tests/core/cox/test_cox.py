import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import Covariates, CoxModel
from nestedcohort.core.curves.standardize import Population, average_survival
from nestedcohort.core.numerics.newton import Control
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.influence import variances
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


def at_zero(fit, stratum=0):
    """The baseline cumulative hazard, and the influence on it."""
    curve, factor = Baseline.of(fit, [stratum]).at_zero()
    return curve.estimate * factor, dense(curve.influence) * factor


def test_three_members_by_hand():
    # With r = exp(β) the likelihood is r/(2r + 2) · (1/(r + 2))², greatest where r² + r/2 = 1.
    follow_up = FollowUp(None, np.array([1.0, 2, 3]), np.array([1, 1, 0]))
    model = CoxModel(follow_up, Covariates.plain(np.array([[1.0], [0], [1]])))
    fit = model.fit(np.array([1.0, 2, 1]))
    r = (np.sqrt(17) - 1) / 4
    assert_allclose(np.exp(fit.coef), [r])
    assert_allclose(fit.information, [[r / (r + 1) ** 2 + 4 * r / (r + 2) ** 2]])
    hazard = at_zero(fit)[0]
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
        return at_zero(model.fit(weights), model.strata - 1)

    expected = derivative(lambda w: baseline(w)[0], weights)
    assert_allclose(baseline(weights)[1], expected, atol=1e-7)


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
        cumhaz = at_zero(fit)[0]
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


def with_member(model, entry, exit, status, x):
    follow_up, rows = model.follow_up, model.covariates
    entries = None if entry is None else np.append(follow_up.entry, entry)
    times = FollowUp(entries, np.append(follow_up.exit, exit), np.append(follow_up.status, status))
    return CoxModel(times, Covariates.plain(np.vstack([rows.x, [x]])))


def errors(model, weights):
    """The coefficient, its variance, and the variance of a predicted curve at time 2."""
    fit, independent = model.fit(weights), Covariance(np.ones(len(weights)))
    member = Population(Covariates.plain(np.zeros((1, 1))), np.ones(1))
    curve = average_survival(Baseline.of(fit, [0]), member)
    (variance,) = variances([curve.influence], independent)
    assert fit.converged
    assert not fit.unsettled.any()
    return fit.coef[0], independent.sandwich(fit.influence)[0, 0], variance[curve.time < 2][-1]


@pytest.mark.parametrize(
    ("entry", "exit", "status", "x"),
    [
        (0.5, 0.5 + 1e-7, 0, 99),  # In no risk set.
        (None, 0, 0, 9999),
        (0.5, 0.5 + 1e-7, 1, 60),  # Sure to be the one who fails, and so of no information.
        (None, 0, 1, 60),
    ],
)
def test_a_huge_relative_risk_does_not_swamp_the_others(entry, exit, status, x):
    rng = np.random.default_rng(0)
    values, entries = rng.normal(size=(600, 1)), None if entry is None else np.zeros(600)
    follow_up = FollowUp(entries, rng.exponential(np.exp(-values[:, 0])), rng.integers(2, size=600))
    model = CoxModel(follow_up, Covariates.plain(values))
    extreme = errors(with_member(model, entry, exit, status, x), np.ones(601))
    assert_allclose(extreme, errors(model, np.ones(600)), rtol=1e-6)
