"""The censoring weights and the doubly robust terms, against brute force."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core.cox.model import Covariates, CoxModel
from nestedcohort.core.ipcw import compensator as ipcw_compensator
from nestedcohort.core.ipcw import risk as ipcw
from nestedcohort.core.ipcw.compensator import compensators
from nestedcohort.core.ipcw.survivor import Survivor, in_ticks, ticks_of
from nestedcohort.core.numerics.risksets import FollowUp, time_grid
from tests import support


def survivor(time, status, x, weights):
    follow_up = FollowUp(None, np.array(time, float), np.array(status))
    x = np.array(x, float).reshape(len(time), -1)
    return Survivor.of(
        CoxModel(follow_up, Covariates.plain(x), efron=True), np.array(weights, float)
    )


def test_without_covariates_the_curve_is_the_product_limit():
    fit = survivor([1, 2, 2, 3, 4], [1, 1, 0, 0, 1], [[]] * 5, [1, 2, 1, 1, 1])
    assert_allclose([fit.at(t)[0] for t in (0, 1, 2, 3, 4)], [1, 5 / 6, 1 / 2, 1 / 2, 0])


def test_the_cox_curve_is_that_of_r():
    # survival 3.5-3: survfit(coxph(Surv(t, s) ~ x, weights = w), newdata, stype = 1), x = 2 and 0.
    fit = survivor(
        [1, 2, 2, 2, 3, 4, 4, 5, 6, 7],
        [1, 1, 1, 0, 1, 1, 1, 0, 1, 0],
        [2, 0, 1, 1, 3, 0, 2, 1, 0, 1],
        [1, 2, 1, 3, 1, 1, 2, 1, 2, 1],
    )
    expected = [
        [0.9147651068, 0.950185742],
        [0.6724496772, 0.796437264],
        [0.2573474195, 0.459086375],
        [0.0515567663, 0.182562371],
    ]
    assert_allclose([fit.at(t)[:2] for t in (1, 2, 4, 6)], expected, rtol=1e-6)


def test_censoring_everyone_at_the_end_of_study_does_not_shrink_the_coefficient():
    time, x = [1, 2, 3, 4, 9, 9, 9, 9], [1, 1, 0, 1, 0, 0, 1, 0]
    at_end = survivor(time, [1] * 8, x, np.ones(8))
    assert_allclose(at_end.at(4), survivor(time, [1] * 4 + [0] * 4, x, np.ones(8)).at(4))
    assert not at_end.at(9).any()


def risk_model(follow_up, weights, covariates, strata, times):
    grid = time_grid(np.append(follow_up.exit, times))
    own, ticks = in_ticks(grid, follow_up, np.inf), ticks_of(grid, np.array(times, float))
    reversed_strata = replace(covariates, stratum=covariates.stratum[::-1])
    censoring = CoxModel(replace(own, status=1 - own.status), reversed_strata, strata, efron=True)
    outcome = CoxModel(own, covariates, strata, efron=True)
    rows = np.arange(len(own.exit))
    return ipcw.RiskModel(own, rows % 2, 2, ticks, ticks, censoring, weights, rows, outcome)


def augmented(model, fit, t):
    """Δ·1(T ≤ t)/G(T−) + Σ P(T ≤ t | T > s) dM_C(s)/G(s), censoring time by censoring time."""
    exit, event = model.follow_up.exit, model.follow_up.status > 0
    uncensored, survival = fit.censoring.at, fit.outcome.at
    terms = np.zeros(len(exit))
    for i in range(len(exit)):
        if event[i] and exit[i] <= t:
            terms[i] = 1 / uncensored(exit[i])[i]
        for s in np.unique(exit[~event & (exit < t) & (exit <= exit[i])]):
            martingale = (exit[i] == s) - (1 - uncensored(s)[i] / uncensored(s - 1)[i])
            terms[i] += (1 - survival(t)[i] / survival(s)[i]) * martingale / uncensored(s)[i]
    return terms


@pytest.mark.parametrize("cells", [3, 40, 2**16])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("strata", [1, 3])
def test_the_doubly_robust_risk_is_the_augmented_mean(monkeypatch, strata, continuous, cells):
    monkeypatch.setattr(ipcw_compensator, "_CELLS", cells)
    follow_up, weights, covariates = support.sample(90, strata=strata)
    if not continuous:
        covariates = replace(covariates, x=covariates.x[:, 1:], offset=np.zeros(90))
    model = risk_model(follow_up, weights, covariates, strata, [0.5, 2, 4.5, 7])
    fit = model.fit(weights)
    terms = np.column_stack([augmented(model, fit, t) for t in model.times])
    expected = [np.average(terms[g::2], axis=0, weights=weights[g::2]) for g in (0, 1)]
    assert_allclose(fit.estimate, expected, atol=1e-10)


@pytest.mark.parametrize("censoring_columns", [0, 1])
@pytest.mark.parametrize("strata", [1, 2])
def test_interpolated_compensators_are_the_exact_ones(monkeypatch, strata, censoring_columns):
    rng, n = np.random.default_rng(1), 5000
    x = rng.normal(size=(n, 2))
    latent = rng.exponential(np.exp(-x / 2))
    follow_up = FollowUp(None, latent.min(axis=1), latent.argmax(axis=1))
    covariates = Covariates(x, np.zeros(n), rng.integers(strata, size=n))
    model = risk_model(follow_up, np.ones(n), covariates, strata, [0.01, 0.3, 1.5])
    own = replace(model.censoring.covariates, x=x[:, 1 : 1 + censoring_columns])
    fit = replace(model, censoring=replace(model.censoring, covariates=own)).fit(np.ones(n))

    def sums():
        table, spared = np.full((n, 3), np.nan), model.follow_up.exit - 1
        for rows, part in compensators(spared, model.times, fit.censoring, fit.outcome):
            table[rows] = part
        return table

    quick = sums()
    monkeypatch.setattr(ipcw_compensator._Sums, "crowds", lambda *_: [])
    exact = sums()
    assert (quick != exact).any()
    assert_allclose(quick, exact, rtol=1e-7, equal_nan=False)


def test_the_doubly_robust_risk_never_holds_members_by_event_times():
    rng, n = np.random.default_rng(0), 6000
    follow_up = FollowUp(None, rng.exponential(size=n), rng.integers(2, size=n))
    model = risk_model(follow_up, np.ones(n), Covariates.plain(rng.normal(size=(n, 1))), 1, [1, 3])
    tracemalloc.start()
    model.fit(np.ones(n))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * follow_up.status.sum() / 20
