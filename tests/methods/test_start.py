"""Curves and risks of those who are free of the event at some time."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import CoxModel
from tests.support import ANALYSES, cohort, dense, derivative, heard, numbers, sample

NEW = pd.DataFrame({"x": [0.0, 1.0], "site": ["north", "south"]})


@pytest.fixture(scope="module")
def by_age():
    data = cohort(3000)
    entry = np.round(data.age - 15, 1)
    data = data.assign(entry=entry, exit=entry + data.time).query("40 <= entry <= 50")
    return nested.Study(data, "case*site", measured="x", outcome="Surv(entry, exit, case)")


@pytest.mark.parametrize("name", ["km", "cuminc", "stdsurv"])
def test_start_is_a_landmark(name):
    study = nested.Study(cohort(1500), "case*site", measured="x", outcome="Surv(time, case)")
    fit = ANALYSES[name](study, None, start=2)
    np.testing.assert_allclose(numbers(fit), numbers(ANALYSES[name](study, None, "2, time")))
    assert "start=2" in fit.call
    assert "Conditional on being free of the event at time 2." in str(fit)
    assert "no follow-up for" in fit.flow().reason["analysed"]


@pytest.mark.parametrize(("efron", "cause"), [(False, None), (True, None), (False, 1)])
def test_the_influence_on_the_hazard_since_a_start_is_its_derivative(efron, cause):
    follow_up, weights, covariates = sample(delayed=cause is None, causes=1 + bool(cause))
    model = CoxModel(follow_up, type(covariates).plain(covariates.x), efron=efron, cause=cause)

    def hazard(weights):
        curve, factor = Baseline.of(model.fit(weights), [0], 3.0).at_zero()
        return curve.estimate * factor

    curve, factor = Baseline.of(model.fit(weights), [0], 3.0).at_zero()
    assert curve.time[1] > 3
    np.testing.assert_allclose(
        dense(curve.influence) * factor, derivative(hazard, weights), atol=1e-6
    )


def test_a_risk_since_a_start_is_a_ratio_of_survivals(by_age):
    fit = nested.coxph("Surv(entry, exit, case) ~ x + strata(site)", by_age)
    early, late = (1 - fit.predict_risk(NEW, age).estimate for age in (45, 52))
    risks, curves = fit.predict_risk(NEW, 52, start=45), fit.predict(NEW, 52, start=45)
    np.testing.assert_allclose(risks.estimate, 1 - late / early)
    np.testing.assert_allclose(1 - curves.tidy().estimate, risks.estimate)
    np.testing.assert_allclose(curves.tidy().std_error, risks.std_error)
    assert "at time 45." in str(curves)


def test_the_bootstrap_keeps_the_start(by_age):
    fit = nested.coxph("Surv(entry, exit, case) ~ x", by_age)
    right, settings = fit.predict_risk(NEW, 52, start=49).std_error, {"seed": 1, "verbose": False}
    risks = fit.bootstrap(100, **settings).predict_risk(NEW, 52, start=49)
    curves = fit.predict(NEW, 52, start=49).bootstrap(100, **settings).tidy()
    np.testing.assert_allclose(risks.std_error, right, rtol=0.25)
    np.testing.assert_allclose(curves.std_error, risks.std_error)


def test_with_delayed_entry_a_curve_says_where_it_starts(by_age, capsys):
    fit = nested.km("Surv(entry, exit, case) ~ 1", by_age, timeofinterest=55)
    for text in (capsys.readouterr().out, str(fit), str(fit.summary(50))):
        assert "Conditional on being free of the event at time 40." in text
    assert "Conditional" not in str(nested.km("Surv(time, case) ~ 1", by_age, verbose=False))


def test_groups_that_enter_at_unlike_times_do_not_compare(by_age):
    model = "Surv(entry, exit, case) ~ I(entry > 46)", by_age
    assert "Give start= a time" in heard(nested.km, *model, timeofinterest=52)
    assert not heard(nested.km, *model, timeofinterest=52, start=47)


def test_a_start_that_cannot_be(by_age):
    fit = nested.coxph("Surv(entry, exit, case) ~ x", by_age)
    for start in (-1, "45", [45], 52, np.nan, True):
        assert "must be one time" in heard(fit.predict_risk, NEW, 52, start=start)
    assert "Nobody is followed beyond start=90" in heard(fit.predict, NEW, start=90)
    assert "Nobody is followed" in heard(nested.km, "Surv(entry, exit, case) ~ 1", by_age, start=90)
    assert "before the first sampled member" in heard(fit.predict_risk, NEW, 52, start=30)


def test_a_risk_set_that_fails_whole_matters_only_from_then_on():
    data = cohort().assign(entry=0.0)
    late = pd.DataFrame({"entry": [19, 21, 21], "time": [20, 22, 23], "case": [1, 1, 0]})
    model = "Surv(entry, time, case) ~ 1", "1", pd.concat([data[late.columns], late])
    fit = nested.km(*model, timeofinterest=10, verbose=False)
    fit.tidy([5, 10])
    assert "Everyone at risk" in heard(fit.tidy, [10, 21])
    assert "Everyone at risk" in heard(nested.km, *model, timeofinterest=21)


def test_in_rs_call_too_start_allows_for_a_marker_that_only_survivors_have():
    data = cohort(2000).assign(group=lambda d: d.group.where(d.time > 3))
    fit, right = (
        ANALYSES["km"]("case*site", data, start=3),
        ANALYSES["km"]("case*site", data, "3, time"),
    )
    np.testing.assert_allclose(numbers(fit), numbers(right))


def test_a_time_without_events_or_members_gives_no_certain_risk(by_age):
    fit = nested.coxph("Surv(entry, exit, case) ~ x", by_age)
    assert "no events in that time" in heard(fit.predict_risk, NEW, 45.002, start=45.001)
    assert "before the first sampled" in heard(
        nested.km, "Surv(entry, exit, case) ~ 1", by_age, start=30
    )
    late = nested.coxph("Surv(entry, exit, case) ~ x + strata(entry > 46)", by_age)
    assert "before the first sampled" in heard(
        late.predict_risk, NEW.assign(entry=47), 52, start=42
    )
    assert "before the first sampled" in heard(
        nested.stdsurv, "Surv(entry, exit, case)", "site", "strata(entry > 46)", by_age, start=42
    )
    early = nested.coxph("Surv(entry, exit, case == 1 & exit < 52) ~ x", by_age)
    assert "no events in that time" in heard(early.predict, NEW, start=52)
