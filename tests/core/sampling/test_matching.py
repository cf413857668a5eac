from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.core.sampling import matching
from nestedcohort.core.sampling.matching import RiskSetSampling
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
    monkeypatch.setattr("nestedcohort.core.sampling.eligibility._CELLS", 400)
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


def drawn_pairs(spread, strata, n=12_000):
    """A sample's term, and that of every pair. Risk sets are tiny at both ends of follow-up."""
    rng = np.random.default_rng(5)
    entry = rng.uniform(0, spread, n)
    exit = entry + rng.exponential(1, n).round(3) + 0.001
    status = (rng.random(n) < 0.1) | (exit >= np.sort(exit)[-4])
    follow_up = FollowUp(entry if spread else None, exit, status.astype(int))
    stratum = np.minimum(rng.integers(strata, size=n), 2 * (rng.random(n) < 0.05) + 1)
    drawing = RiskSetSampling.of(follow_up, stratum, np.empty((n, 0)), 2)
    probability = drawing.probabilities()
    rows = np.flatnonzero(rng.random(n) < np.where(probability > 0, np.fmax(probability, 0.05), 0))
    return lambda: drawing.pairs(rows, probability[rows]), len(rows)


@pytest.mark.parametrize(("spread", "strata"), [(0, 1), (0, 4), (0.5, 1), (0.5, 4)])
def test_running_sums_give_the_term_of_every_pair(spread, strata, monkeypatch):
    monkeypatch.setattr("nestedcohort.core.sampling.overlap._PAIRS_PER_COLUMN", 2)
    pairs, n = drawn_pairs(spread, strata)
    quick = pairs()
    monkeypatch.setattr(matching, "_FEW", n)
    exact = pairs()
    assert isinstance(exact, matching.Pairs)
    assert not isinstance(quick, matching.Pairs)

    rng = np.random.default_rng(6)
    x = np.column_stack([np.ones(n), rng.normal(size=n), rng.random(n) < 0.01])
    error = np.linalg.norm(quick.apply(x) - exact.apply(x), axis=0)
    assert (error < 5e-6 * np.linalg.norm(x, axis=0)).all()
    member = rng.integers(n, size=n)
    error = np.linalg.norm(quick.lower(member, x) - exact.lower(member, x), axis=0)
    assert (error < 5e-6 * np.linalg.norm(x, axis=0)).all()


def test_members_who_seldom_overlap_have_every_pair_done():
    pairs, _ = drawn_pairs(spread=100, strata=1)
    assert isinstance(pairs(), matching.Pairs)
