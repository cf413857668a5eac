from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core import matching
from nestedcohort.core.matching import RiskSetSampling
from nestedcohort.core.risksets import FollowUp
from tests.support import sample


def pools(follow_up, stratum, calipers):
    """For each case, a mask of the others who are eligible."""
    entry = -1 if follow_up.entry is None else follow_up.entry
    for case in np.flatnonzero(follow_up.status):
        time = follow_up.exit[case]
        eligible = (entry < time) & (time <= follow_up.exit) & (stratum == stratum[case])
        eligible &= (np.abs(calipers - calipers[case]) <= 1 + 1e-12).all(axis=1)
        eligible[case] = False
        yield eligible


def assert_matches(drawing, single, joint):
    assert_allclose(drawing.probabilities(), single, atol=1e-12)
    rows = np.flatnonzero(single > 0)
    single, joint = single[rows], joint[np.ix_(rows, rows)]
    possible = (joint > 1e-12) & ~np.eye(len(rows), dtype=bool)
    expected = np.where(possible, 1 - np.outer(single, single) / np.where(possible, joint, 1), 0)
    assert_allclose(drawing.pairs(rows, single).apply(np.eye(len(rows))), expected, atol=1e-10)


@pytest.mark.parametrize("controls", [1, 2])
def test_probabilities_match_an_enumeration_of_every_draw(controls):
    exit, status = np.array([0.5, 1, 1, 2, 2, 3, 4, 5]), np.array([0, 1, 0, 1, 0, 0, 0, 0])
    follow_up, stratum, none = FollowUp(None, exit, status), np.zeros(8, int), np.empty((8, 0))
    choices = [combinations(np.flatnonzero(p), controls) for p in pools(follow_up, stratum, none)]
    draws = np.array([np.isin(range(8), draw) | (status > 0) for draw in product(*choices)], float)
    drawing = RiskSetSampling.of(follow_up, stratum, none, controls)
    assert_matches(drawing, draws.mean(axis=0), draws.T @ draws / len(draws))


@pytest.mark.parametrize("width", [0, 1, 2])
@pytest.mark.parametrize("controls", [1, 3])
@pytest.mark.parametrize("delayed", [False, True])
def test_matching_with_ties_calipers_and_small_pools(width, controls, delayed, monkeypatch):
    monkeypatch.setattr(matching, "_TILE", 5)
    monkeypatch.setattr("nestedcohort.core.eligibility._CELLS", 400)
    rng = np.random.default_rng(2)
    follow_up, _, covariates = sample(150, delayed=delayed, strata=3)
    follow_up.status[rng.random(150) < 0.7] = 0
    calipers = rng.integers(12, size=(150, width)) / 10 / 0.3  # Many exactly one caliper apart.
    missed, both_missed = np.ones(150), np.ones((150, 150))
    for pool in pools(follow_up, covariates.stratum, calipers):
        n = pool.sum()
        one = max(1 - controls / n, 0) if n else 0
        two = one * max(1 - controls / (n - 1), 0) if n > 1 else 0
        missed *= np.where(pool, one, 1)
        both_missed *= np.array([1, one, two])[pool[:, None].astype(int) + pool]
    control = follow_up.status == 0
    missed, both_missed = missed * control, both_missed * np.outer(control, control)
    drawing = RiskSetSampling.of(follow_up, covariates.stratum, calipers, controls)
    assert_matches(drawing, 1 - missed, 1 - missed - missed[:, None] + both_missed)
