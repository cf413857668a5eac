import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestedcohort.core.cox.hypotheses import compare_groups, time_trend
from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.numerics.arrays import split_by
from nestedcohort.core.numerics.newton import Control
from tests.support import derivative, sample


@pytest.mark.parametrize("cause", [None, 1])
@pytest.mark.parametrize("delayed", [False, True])
def test_influence_on_the_group_score_is_the_derivative(cause, delayed):
    follow_up, weights, covariates = sample(delayed=delayed, strata=3, causes=2)
    groups = split_by(covariates.stratum, 3)

    def score(weights):
        result = compare_groups(follow_up, weights, groups, cause)
        return result.observed - result.expected

    influence = compare_groups(follow_up, weights, groups, cause).influence
    assert_allclose(influence, derivative(score, weights), atol=1e-7)


@pytest.mark.parametrize("efron", [False, True])
def test_influence_on_the_trend_score_is_the_derivative(efron):
    follow_up, weights, covariates = sample(delayed=True, strata=2)
    model = CoxModel(follow_up, covariates, 2, efron, control=Control(1e-15))

    def trend(weights):
        fit = model.fit(weights)
        failures = fit.likelihood.failures
        return time_trend(fit, np.log(failures.sets.time[failures.step]))

    assert_allclose(trend(weights)[1], derivative(lambda w: trend(w)[0], weights), atol=1e-7)
