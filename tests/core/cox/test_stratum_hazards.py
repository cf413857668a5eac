from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nestedcohort as nested
from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.cox.stratum_hazards import StratumHazards
from nestedcohort.core.numerics.arrays import accumulate, by_magnitude
from nestedcohort.core.variance.covariance import Covariance, LowRank, WithinCells
from nestedcohort.core.variance.influence import variances
from tests.support import sample


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("shape", [(), (3,)])
def test_running_totals_start_afresh_in_runs_of_any_length(direction, shape):
    rng = np.random.default_rng(0)
    bounds = np.cumsum([0, 0, 1, 200, *rng.integers(9, size=80), 64, 65, 0])
    values = rng.normal(size=(bounds[-1], *shape))
    runs = [values[a:b][::direction].cumsum(axis=0)[::direction] for a, b in pairwise(bounds)]
    assert_array_equal(accumulate(values.copy(), bounds, direction), np.concatenate(runs))


@pytest.mark.parametrize("huge", [False, True])
@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("delayed", [False, True])
def test_all_strata_at_once_are_each_stratum_alone(delayed, efron, huge):
    n, strata, rng = 200, 12, np.random.default_rng(1)
    follow_up, weights, covariates = sample(n, delayed=delayed, strata=strata)
    follow_up.status[covariates.stratum == 3] = 0
    if huge:
        first = np.where(follow_up.status > 0, follow_up.exit, np.inf).argmin()
        covariates = replace(covariates, offset=20.0 * (np.arange(n) == first))
    fit = CoxModel(follow_up, covariates, strata, efron).fit(weights)
    assert len(by_magnitude(weights * fit.likelihood.risk)) == 1 + huge
    left = rng.normal(size=(n // 2, 2))
    terms = WithinCells(rng.integers(3, size=n // 2), np.full(3, -0.01)), LowRank(left, -left / 500)
    covariance = Covariance(np.ones(n // 2), terms, member=rng.integers(n // 2, size=n))

    hazards = StratumHazards.of(fit, covariance)
    for stratum in range(strata):
        curve, factor = Baseline.of(fit, [stratum]).at_zero()
        (variance,) = variances([curve.influence], covariance)
        own = hazards.stratum == stratum
        assert_array_equal(hazards.time[own], curve.time[1:])
        assert_allclose(hazards.cumhaz[own] * hazards.factor[own], curve.estimate[1:] * factor)
        assert_allclose(hazards.variance[own], variance[1:], rtol=1e-6)


def test_the_table_of_many_strata_is_that_of_one_at_a_time(monkeypatch):
    data = nested.load_nwtco().assign(centre=lambda data: np.arange(len(data)) % 9)
    fit = nested.coxph("Surv(edrel, rel) ~ histol + age + strata(centre)", "rel*instit", data)
    together = fit.basehaz()
    monkeypatch.setattr("nestedcohort.methods.cox.basehaz._FEW_STRATA", 9)
    pd.testing.assert_frame_equal(together, fit.basehaz(), rtol=1e-9, atol=0)
