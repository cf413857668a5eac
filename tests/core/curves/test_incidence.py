from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import Covariates, CoxModel
from nestedcohort.core.curves.hazard_nodes import Nodes
from nestedcohort.core.curves.incidence import CauseBaselines, average_incidence
from nestedcohort.core.curves.standardize import Population
from nestedcohort.core.numerics.risksets import FollowUp, step_at
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.influence import variances
from tests.support import dense, derivative, sample


def baselines(model, weights):
    status = model.follow_up.status
    specific = (replace(model.follow_up, status=(status == cause) * 1) for cause in (1, 2))
    fits = (replace(model, follow_up=follow_up).fit(weights) for follow_up in specific)
    return [Baseline.of(fit, range(model.strata)) for fit in fits]


def incidence(model, weights, population):
    return average_incidence(CauseBaselines.of(*baselines(model, weights)), population)


def by_definition(model, weights, rows, size):
    """The profiles × times matrix, averaged."""
    both = baselines(model, weights)
    time = np.union1d(both[0].time, both[1].time)
    own, other = (
        np.array([s.cumhaz[step_at(each.time, time)] for s in each.strata])[rows.stratum]
        * each.fit.relative_risk(rows)[1][:, None]
        for each in both
    )
    total = np.diff(own + other)
    part = np.divide(np.diff(own), total, out=np.zeros_like(total), where=total > 0)
    rises = np.exp(-own - other)[:, :-1] * part * -np.expm1(-total)
    return np.append(0, size @ rises.cumsum(axis=1) / size.sum())


@pytest.mark.parametrize(
    ("delayed", "strata", "efron", "random"),
    [(False, 1, False, False), (True, 2, False, True), (True, 2, True, True)],
)
def test_the_influence_is_the_derivative_with_ties(delayed, strata, efron, random):
    follow_up, weights, rows = sample(30, delayed=delayed, strata=strata, causes=2)
    model = CoxModel(follow_up, rows, strata, efron)
    curve = incidence(model, weights, Population(rows, weights, np.arange(30) if random else None))
    assert_allclose(curve.estimate, by_definition(model, weights, rows, weights), atol=1e-14)
    expected = derivative(
        lambda w: by_definition(model, w, rows, w if random else weights), weights
    )
    assert_allclose(dense(curve.influence), expected, atol=1e-8)


def continuous(effect, n=2500):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(n, 2))
    latent = [rng.uniform(0, 2, n), *rng.exponential(np.exp(-effect * x.T))]
    time = np.ceil(np.min(latent, axis=0) ** 0.25 * 100)
    follow_up = FollowUp(None, time, np.argmin(latent, axis=0))
    return CoxModel(follow_up, Covariates.plain(x)), rng.uniform(1, 3, n), rng


@pytest.mark.parametrize("effect", [0.0, 0.3, 1.5])
def test_interpolated_curves_match_the_direct_average(effect):
    model, weights, rng = continuous(effect)
    rows, n = model.covariates, len(weights)
    hazards = [b.fit.likelihood.risk * b.strata[0].cumhaz[-1] for b in baselines(model, weights)]
    assert any(each.place is not None for each in Nodes.covering(np.arange(n), np.array(hazards)))

    curve = incidence(model, weights, Population(rows, weights, np.arange(n)))
    assert_allclose(curve.estimate, by_definition(model, weights, rows, weights), atol=1e-11)
    change = 1e-5 * rng.normal(size=n)
    up, down = (by_definition(model, w, rows, w) for w in weights * (1 + [[1], [-1]] * change))
    assert_allclose(change @ dense(curve.influence), (up - down) / 2, atol=1e-13)


@pytest.mark.parametrize("outlier", [[300, 0], [0, 300], [-300, -300]])
def test_a_profile_that_is_sure_of_its_fate_adds_no_variance(outlier):
    model, weights, _ = continuous(1.0, 200)

    def variance(x):
        population = Population(Covariates.plain(np.array(x, dtype=float)), np.ones(len(x)))
        influence = incidence(model, weights, population).influence
        return next(variances([influence], Covariance(np.ones(200))))

    assert_allclose(4 * variance([[0, 0], outlier])[20:], variance([[0, 0]])[20:], rtol=1e-6)
