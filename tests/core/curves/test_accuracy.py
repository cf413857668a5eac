"""The measures of a score's accuracy, against their definitions pair by pair."""

import numpy as np
import pytest

from nestedcohort.core.curves.accuracy import Fates
from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.core.numerics.ranks import dense_ranks, quantile_groups, weight_below_within
from nestedcohort.core.numerics.risksets import FollowUp
from tests.support import derivative, sample


def measures(follow_up, weights, score, time):
    fates, rank = Fates.of(follow_up, weights, 1, time), dense_ranks(score)
    return [
        fates.concordance(rank),
        fates.auc(rank),
        fates.brier(score),
        fates.observed_expected(score),
    ]


def by_definition(follow_up, w, score, time):
    exit, status = follow_up.exit, follow_up.status

    def g(times):
        lost = [(exit == t) & (status == 0) for t in times]
        return np.prod(
            [1 - w @ c / (w @ (c | (exit > t))) for c, t in zip(lost, times, strict=True)]
        )

    censorings = np.unique(exit[status == 0])
    case, beyond = (status == 1) & (exit <= time), exit > time
    before = np.array([g(censorings[censorings < min(t, time)]) for t in exit])
    v = w * np.where(beyond, 1 / g(censorings[censorings <= time]), (status > 0) / before)
    wins = (np.sign(score[:, None] - score) + 1) / 2
    later = (exit[:, None] < exit) | ((exit[:, None] == exit) & (status == 0)) | (status == 2)
    curve = CountingProcess.of(follow_up, w, np.arange(len(w))).incidence(1)
    return [
        np.average(wins, weights=np.outer(w * case, w) * later),
        np.average(wins, weights=np.outer(v * case, v * ~case)),
        v @ (case - score) ** 2 / w.sum(),
        curve.at(np.array([time]))[0] / np.average(score, weights=w),
    ]


@pytest.mark.parametrize(("causes", "time", "decimals"), [(1, 5, 1), (2, 5, 1), (2, 3.5, 9)])
def test_estimates_and_influence_are_those_of_the_definitions(causes, time, decimals):
    follow_up, weights, _ = sample(causes=causes)
    score = np.random.default_rng(1).random(len(weights)).round(decimals)
    found = measures(follow_up, weights, score, time)
    np.testing.assert_allclose(
        [value for value, _ in found], by_definition(follow_up, weights, score, time)
    )
    expected = derivative(
        lambda w: np.array([value for value, _ in measures(follow_up, w, score, time)]), weights
    )
    np.testing.assert_allclose(
        np.array([influence for _, influence in found]).T, expected, atol=1e-9
    )


def test_five_members_by_hand():
    # The case at 1 outranks three of four; that at 2 ties with the member censored then, and
    # outranks one of the last two. Ĝ(3) = 2/3, so each of those two weighs 3/2.
    follow_up = FollowUp(None, np.array([1.0, 2, 2, 4, 5]), np.array([1, 1, 0, 1, 0]))
    score = np.array([0.6, 0.4, 0.4, 0.7, 0.1])
    found = [value for value, _ in measures(follow_up, np.ones(5), score, 3)]
    brier = (0.4**2 + 0.6**2 + 1.5 * (0.7**2 + 0.1**2)) / 5
    np.testing.assert_allclose(found, [4.5 / 7, 0.5, brier, 2 / 2.2])


def test_the_area_under_the_roc_curve_is_the_auc():
    follow_up, weights, covariates = sample(causes=2)
    fates, rank = Fates.of(follow_up, weights, 1, 5), dense_ranks(covariates.x[:, 0].round())
    controls, cases = fates.roc(rank)
    assert np.trapezoid(cases, controls) == pytest.approx(fates.auc(rank)[0])


@pytest.mark.parametrize("ranks", [1, 2, 16, 17, 300])
def test_weight_below_within_any_range(ranks):
    rng = np.random.default_rng(ranks)
    rank, query, weights = (
        rng.integers(ranks, size=60),
        rng.integers(ranks, size=80),
        rng.random(60),
    )
    start, stop = np.sort(rng.integers(61, size=(2, 80)), axis=0)
    expected = [
        weights[a:b] @ (np.sign(q - rank[a:b]) + 1) / 2
        for q, a, b in zip(query, start, stop, strict=True)
    ]
    found = weight_below_within(rank, weights, query, start, stop)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_quantile_groups_have_equal_weight_and_keep_ties_together():
    assert np.bincount(quantile_groups(np.arange(30.0), np.full(30, 0.1), 10)).tolist() == [3] * 10
    values = np.array([4.0, 3, 2, 1])
    assert quantile_groups(values, np.array([1.0, 1, 1, 3]), 2).tolist() == [1, 1, 1, 0]
    assert quantile_groups(values.clip(max=2), np.ones(4), 4).tolist() == [1, 1, 1, 0]
