import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core.curves.counting import CountingProcess, product_limit
from nestedcohort.core.numerics.risksets import FollowUp, step_at, time_grid
from tests.support import dense, derivative, sample

SIX = FollowUp(None, np.array([1.0, 2, 2, 2, 3, 4]), np.array([1, 1, 2, 0, 1, 0]))
WEIGHTS = np.array([1.0, 2, 1, 3, 1, 2])


def everyone(follow_up, weights):
    return CountingProcess.of(follow_up, weights, np.arange(len(weights)))


def test_survival_by_hand():
    # At risk 10, 9 and 3; events of any cause 1, 3 and 1.
    curve = everyone(SIX, WEIGHTS).survival()
    assert_allclose(curve.estimate, np.exp(-np.cumsum([0, 1 / 10, 3 / 9, 1 / 3])))
    # At time 1, member 0 fails and all are at risk: Dᵢ = −S wᵢ (δᵢ − 1/10)/10.
    expected = -np.exp(-0.1) * WEIGHTS * (np.eye(6)[0] - 0.1) / 10
    assert_allclose(curve.influence.at(1), expected)


def test_incidence_by_hand_with_two_causes_tied():
    # S(t−) is 1, 9/10 and 6/10 at times 1, 2 and 3.
    group = everyone(SIX, WEIGHTS)
    assert_allclose(group.incidence(1).estimate, [0, 0.1, 0.1 + 0.9 * 2 / 9, 0.3 + 0.6 / 3])
    assert_allclose(group.incidence(2).estimate, [0, 0, 0.9 / 9, 0.1])


def test_a_member_who_enters_at_an_event_time_is_not_yet_at_risk():
    follow_up = FollowUp(np.array([0.0, 0, 1]), np.array([1.0, 3, 2]), np.array([1, 0, 1]))
    assert_allclose(everyone(follow_up, np.ones(3)).hazard(), [0, 1 / 2, 1 / 2])


def test_times_that_differ_by_rounding_are_tied():
    follow_up = FollowUp(None, np.array([0.1 + 0.2, 0.3, 0.7 - 0.4, 1]), np.array([1, 1, 0, 0]))
    curve = everyone(follow_up, np.ones(4)).survival()
    assert_allclose(curve.estimate, [1, np.exp(-2 / 4)])
    assert curve.at(np.array([0.7 - 0.4])) == curve.estimate[1]


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize(
    "estimator",
    [
        CountingProcess.survival,
        CountingProcess.product_limit,
        CountingProcess.incidence,
        lambda group: group.incidence(2),
    ],
)
def test_influence_is_the_derivative(estimator, delayed):
    follow_up, weights, _ = sample(delayed=delayed, causes=3)
    rows = np.arange(5, 40)

    def curve(weights):
        return estimator(CountingProcess.of(follow_up, weights, rows))

    expected = derivative(lambda w: curve(w).estimate, weights)
    assert_allclose(dense(curve(weights).influence), expected, atol=1e-9)


def test_influence_is_the_derivative_when_the_last_risk_set_fails_whole():
    follow_up = FollowUp(None, np.array([1.0, 2, 3, 3]), np.array([2, 0, 1, 2]))
    weights = np.array([1.5, 2, 1, 3])
    expected = derivative(lambda w: everyone(follow_up, w).incidence(1).estimate, weights)
    assert_allclose(dense(everyone(follow_up, weights).incidence(1).influence), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("delayed", [False, True])
def test_incidences_and_product_limit_survival_sum_to_one(seed, delayed):
    group = everyone(*sample(seed=seed, delayed=delayed, causes=3)[:2])
    total = sum(group.incidence(cause).estimate for cause in (1, 2, 3))
    assert_allclose(total + product_limit(group.hazard()), 1)


def test_many_times_find_their_steps_in_any_order_and_shape():
    rng = np.random.default_rng(0)
    grid = time_grid(rng.exponential(size=5000))
    times = rng.permutation(np.concatenate([grid[1:], rng.exponential(size=997), [0, -1, np.inf]]))
    expected = np.array([step_at(grid, part) for part in times.reshape(-1, 100)])
    assert_allclose(step_at(grid, times), expected.ravel())
    assert_allclose(step_at(grid, times.reshape(-1, 100).T), expected.T)
