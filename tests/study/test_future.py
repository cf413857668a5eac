"""The end of follow-up was not known at entry, wherever it is used."""

import warnings

import numpy as np
import pytest

import nestedcohort as nested
from tests.support import cohort, numbers

TIME, AGE, LONG = "Surv(time, case)", "Surv(age, exit, case)", "Surv(tstart, time, case)"
CHOSEN, OFFSET = "chosen-by-follow-up", "offset-is-not-person-time"
DATA = cohort(2000).assign(
    id=range(2000),
    exit=lambda d: d.age + d.time,
    days=lambda d: 365.25 * d.time,
    late=lambda d: d.time > 2,
)
ROWS = nested.surv_split(TIME, DATA, [2, 4, 6])


def declared(outcome=TIME, data=DATA, **more):
    return nested.Study(data, "case*site", measured="x", outcome=outcome, **more)


def in_periods():
    return declared(LONG, ROWS, id="id")


def codes(call, *args, **kwargs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args, **kwargs)
    return {each.message.code for each in caught}


def poisson(offset, *given, terms="x", **more):
    return codes(nested.glm, f"case ~ {terms} + offset({offset})", *given, family="poisson", **more)


@pytest.mark.parametrize(
    "subset",
    ["time > 2", "days > 730.5", "late", "site == 'north' & (time > 2)", "!(case & days <= 730.5)"],
)
def test_a_lag_by_subset_leaves_immortal_time(subset):
    assert codes(nested.rates, f"{TIME} ~ 1", declared(), subset=subset) == {CHOSEN}
    assert codes(nested.coxph, f"{AGE} ~ x", declared(AGE), subset=subset) == {CHOSEN}
    assert poisson("log(time)", declared(), subset=subset) == {CHOSEN}
    # The remedy, and the model of hazards in which the same subset is a lag.
    assert not codes(nested.rates, f"{TIME} ~ 1", declared(), subset=subset, lag=2)
    plain = nested.coxph(f"{TIME} ~ x", declared(), subset=subset)
    assert numbers(plain) == pytest.approx(numbers(plain.update(lag=2)))


@pytest.mark.parametrize("subset", ["time <= 5", "case == 1 | time > 6"])
def test_a_subset_cannot_drop_members_from_the_risk_sets(subset):
    assert CHOSEN in codes(nested.coxph, f"{TIME} ~ x", declared(), subset=subset)
    assert CHOSEN in codes(nested.km, f"{TIME} ~ 1", declared(), subset=subset, verbose=False)


def test_subgroups_by_the_end_of_follow_up_are_not_periods():
    fit = nested.coxph(f"{TIME} ~ x", declared())
    assert CHOSEN in codes(fit.subgroups, "time > 2", "x")
    periods = nested.coxph(f"{LONG} ~ x", in_periods()).subgroups("time > 2", "x")
    early = nested.coxph("Surv(pmin(time, 2), case & time <= 2) ~ x", declared())
    assert periods.tidy().estimate[0] == pytest.approx(early.coef["x"])


@pytest.mark.parametrize("eligible", ["time > 2", DATA.time > 2])
def test_eligibility_by_survival_needs_a_lag(eligible):
    study = declared(eligible=eligible)
    assert codes(nested.rates, f"{TIME} ~ 1", study) == {CHOSEN}
    assert poisson("log(time)", study) == {CHOSEN}
    lagged, landmark = (
        nested.rates(f"{TIME} ~ 1", study, lag=2),
        nested.rates("Surv(2, time, case) ~ 1", study),
    )
    assert numbers(lagged) == pytest.approx(numbers(landmark))


@pytest.mark.parametrize("subset", ["time > 0", "!is.na(time) & age > 60", "time < 50", "x > 0"])
def test_a_subset_that_hardly_depends_on_follow_up_is_left_alone(subset):
    data = DATA.assign(time=DATA.time.mask(DATA.index < 3, 0).mask(DATA.index == 3, 99))
    assert not codes(nested.rates, f"{TIME} ~ 1", declared(data=data), subset=subset)


@pytest.mark.parametrize("subset", ["time <= 2", "time > 2 & time <= 6", "tstart >= 4"])
def test_a_subset_may_choose_periods_of_split_rows(subset):
    for outcome in (LONG, "Surv(age + tstart, age + time, case)"):
        assert not codes(nested.rates, f"{outcome} ~ 1", in_periods(), subset=subset)
    assert not poisson("log(time - tstart)", in_periods(), subset=subset)


def test_an_offset_is_the_log_of_the_rows_length():
    for given, more in (
        ([in_periods()], {}),
        ([nested.KnownProbabilities("p"), ROWS], {"id": "id"}),
    ):
        assert poisson("log(time)", *given, **more) == {OFFSET}
        assert not poisson("log((time - tstart)/1000)", *given, **more)
    assert poisson("log(days)", in_periods()) == {OFFSET}
    assert poisson("log(exit)", declared(AGE)) == {OFFSET}
    with pytest.warns(nested.DataWarning, match=r"needs its log.* offset\(log\(exit - age\)\)"):
        nested.glm("case ~ x + offset(time)", declared(AGE), family="poisson")
    for offset in ("log(days)", "log(time) + age/20", "log(age)"):
        assert not poisson(offset, declared())


def test_an_offset_tells_of_follow_up_without_an_outcome():
    assert poisson("log(time)", "case*site", DATA, subset="time > 2") == {CHOSEN}
    assert poisson("log(time)", "case*site", DATA, terms="x + I(time > 2)") == {
        "time-as-a-covariate"
    }


@pytest.mark.parametrize("offset", ["log(time - 2)", "log(pmax(time - 2, 0.001))"])
def test_an_offset_may_take_off_the_lag_itself(offset):
    assert not poisson(offset, "case*site", DATA, subset="time > 2")
    fit = nested.glm(f"case ~ offset({offset})", declared(), family="poisson", subset="time > 2")
    right = nested.rates(f"{TIME} ~ 1", declared(), per=1, lag=2)
    assert np.exp(fit.coef.item()) == pytest.approx(right.tidy().estimate.item())


def test_the_status_of_a_row_does_not_pick_the_non_cases():
    study = in_periods()
    fit = nested.coxph(f"{LONG} ~ x", study)
    assert codes(fit.dose_response, "x", among="case == 0") == {"several-rows"}
    assert codes(study.qcut, "x", 4, among="case == 0") == {"several-rows"}
    ever = study.assign(ever=ROWS.groupby("id").case.transform("max"))
    found = nested.coxph(f"{LONG} ~ x", ever).dose_response("x", among="ever == 0")
    right = nested.coxph(f"{TIME} ~ x", declared()).dose_response("x", among="case == 0")
    assert np.asarray(found.cuts) == pytest.approx(right.cuts)
