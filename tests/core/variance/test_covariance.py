import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.core.curves.standardize import Population, average_survival
from nestedcohort.core.sampling import matching
from nestedcohort.core.sampling.matching import RiskSetSampling
from nestedcohort.core.variance.covariance import Covariance, LowRank, OnResiduals, WithinCells
from nestedcohort.core.variance.influence import variances
from tests.support import dense, sample

N = 40


def operators():
    rng = np.random.default_rng(3)
    left = rng.normal(size=(N, 3))
    follow_up = sample(400, seed=4, delayed=True)[0]
    drawing = RiskSetSampling.of(follow_up, rng.integers(2, size=400), np.empty((400, 0)), 1)
    probability = drawing.probabilities()
    rows = np.flatnonzero(follow_up.status == 0)[:N]
    return {
        "diagonal": Covariance(rng.uniform(1, 2, N)),
        "cells": Covariance(np.ones(N), (WithinCells(rng.integers(3, size=N), np.full(3, -0.03)),)),
        "low rank": Covariance(np.ones(N), (LowRank(left, -left / 100),)),
        "residuals": Covariance(
            np.ones(N), (OnResiduals(Covariance(rng.uniform(1, 2, N)), left, left / N),)
        ),
        "pairs": Covariance(np.ones(N), (drawing.pairs(rows, probability[rows]),)),
    }


@pytest.mark.parametrize("kind", operators())
def test_running_variances_are_the_quadratic_form_at_every_step(kind, monkeypatch):
    monkeypatch.setattr(matching, "_TILE", 7)
    monkeypatch.setattr("nestedcohort.core.variance.influence._STEPS", 3)
    covariance = operators()[kind]
    follow_up, weights, covariates = sample(N, delayed=True, strata=2)
    baseline = Baseline.of(CoxModel(follow_up, covariates, 2).fit(weights), [0, 1])
    curves = [
        CountingProcess.of(follow_up, weights, np.arange(3, N)).incidence(1),
        average_survival(baseline, Population(covariates, weights)),
        average_survival(baseline, Population(covariates.take(np.arange(9)), weights[:9])),
        average_survival(baseline, Population(covariates, weights, np.arange(N))),
    ]
    omega = covariance.apply(np.eye(N))
    assert_allclose(omega, omega.T, atol=1e-14)
    influences = [curve.influence for curve in curves]
    for influence, variance in zip(influences, variances(influences, covariance), strict=True):
        d = dense(influence)
        assert_allclose(variance, np.diag(d.T @ omega @ d), atol=1e-14)


def test_a_weighted_total_over_steps():
    follow_up, weights, _ = sample(delayed=True)
    influence = CountingProcess.of(follow_up, weights, np.arange(N)).incidence().influence
    coefficients = np.cos(np.arange(len(influence.basis)))
    assert_allclose(influence.total(coefficients), dense(influence) @ coefficients, atol=1e-14)


@pytest.mark.parametrize("kind", operators())
def test_the_members_contributions_add_up_to_the_variance(kind):
    covariance, influence = operators()[kind], np.random.default_rng(0).normal(size=(N, 2))
    left, right = covariance.contributions(influence)
    assert_allclose(np.einsum("kip,kiq->pq", left, right), covariance.sandwich(influence))
