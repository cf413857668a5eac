"""Files as other programs and analysts prepare them."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import allowing, cohort, heard, numbers

SIZE = 2000
FILE = nested.CaseCohort("sub", cohort_size=SIZE)


@pytest.fixture(scope="module")
def people():
    data, rng = cohort(SIZE), np.random.default_rng(5)
    time = data.time - rng.uniform(0, 0.2, SIZE)
    return data.assign(id=data.index, x=data.x_all, time=time, sub=rng.permutation(SIZE) < 300)


@pytest.mark.parametrize("surv", ["time", "start, time"])
def test_causes_stacked_in_strata_are_the_separate_fits(people, surv):
    sample = people.query("sub or cause > 0").assign(start=lambda d: d.time * (d.id % 3) / 4)
    design = nested.CaseCohort("sub", cases="cause > 0", cohort_size=SIZE)
    rows = pd.concat([sample.assign(k=k, event=sample.cause == k) for k in (1, 2)])
    formula, apart = (
        f"Surv({surv}, event) ~ x:factor(k) + strata(k)",
        f"Surv({surv}, cause == {{}}) ~ x",
    )
    right = np.vstack([numbers(nested.coxph(apart.format(k), design, sample)) for k in (1, 2)])
    study = nested.Study(rows, design, id="id")
    for fit in (nested.coxph(formula, design, rows, id="id"), nested.coxph(formula, study)):
        np.testing.assert_allclose(numbers(fit), right, rtol=1e-6)
        assert abs(fit.vcov.iloc[0, 1]) > 0
        fit.predict_risk(pd.DataFrame({"x": [0.0], "k": 1}), 5)
    assert "put the cause in strata()" in heard(nested.coxph, f"Surv({surv}, event) ~ x", study)
    twice = pd.concat([rows, rows.head(3)])
    assert "overlap" in heard(nested.coxph, formula, design, twice, id="id")


def test_barlows_rows_change_their_weight(people):
    before = people[people["sub"]].assign(start=0.0, stop=lambda d: d.time - 1e-6 * d.case, case=0)
    events = people[people.case == 1].assign(start=lambda d: d.time - 1e-6, stop=lambda d: d.time)
    rows = pd.concat([before.assign(w=SIZE / 300), events.assign(w=1.0)], ignore_index=True)
    fit = nested.coxph("Surv(start, stop, case) ~ x + age", nested.Weights("w"), rows, id="id")
    barlow = nested.CaseCohort("sub", method="barlow", cohort_size=SIZE)
    right = nested.coxph("Surv(time, case) ~ x + age", barlow, people.query("sub or case == 1"))
    np.testing.assert_allclose(numbers(fit), numbers(right), rtol=1e-6)
    np.testing.assert_allclose(fit.weights, rows.w)
    assert "serve only hazard ratios" in heard(fit.predict_risk, people, 5)
    assert "serve only hazard ratios" in heard(fit.study.qcut, "x")


@pytest.mark.parametrize("instant", [0.001, 1 / 365])
def test_entries_set_for_prentices_method(people, instant):
    sample = people.query("(sub or case == 1) and time > 0.01")
    sample = sample.assign(entry=np.where(sample["sub"], 0, sample.time - instant), one=1)
    formula = "Surv(entry, time, case) ~ x"
    assert 'method="prentice"' in heard(nested.coxph, formula, FILE, sample)
    prentice = nested.coxph(formula, nested.CaseCohort("sub", method="prentice"), sample)
    for design in ("1", nested.Weights("one")):
        np.testing.assert_allclose(nested.coxph(formula, design, sample).coef, prentice.coef, 0.01)
    assert "Prentice" in heard(nested.km, "Surv(entry, time, case) ~ 1", "1", sample)


@pytest.mark.parametrize("surv", ["entry, time", "time"])
@pytest.mark.parametrize("more", [" + cluster(id)", ""])
def test_split_rows_must_start_at_tstart(people, surv, more):
    people = people.assign(entry=people.time * (people.id % 3) / 4)
    rows = nested.surv_split(f"Surv({surv}, case)", people, [2, 4, 6])
    said = heard(nested.coxph, f"Surv({surv}, case) ~ x{more}", "1", rows)
    assert "that time counts twice" in said
    assert not heard(nested.coxph, "Surv(tstart, time, case) ~ x + cluster(id)", "1", rows)


def test_a_gap_time_is_not_taken_for_such_a_slip(people):
    rows = nested.surv_split("Surv(time, case)", people, [2, 4]).eval("gap = time - tstart")
    assert not heard(nested.coxph, "Surv(gap, case) ~ x + strata(episode)", "1", rows, cluster="id")


@pytest.mark.parametrize("design", ["1", "case"])
def test_a_stratum_that_lacks_the_marker_is_left_out(design):
    first, second = (
        cohort(SIZE),
        cohort(SIZE, 2).assign(x=np.nan, case=lambda d: d.cause.clip(0, 1)),
    )
    first = first.assign(x=first.x_all) if design == "1" else first
    both = pd.concat([first.assign(study="A"), second.assign(study="B")], ignore_index=True)
    fit = nested.coxph("Surv(time, case) ~ x + strata(study)", design, both)
    np.testing.assert_allclose(
        numbers(fit), numbers(nested.coxph("Surv(time, case) ~ x", design, first))
    )
    assert "only those with strata(study) != 'B'" in str(fit)
    assert nested.Study(both, design, measured="x", eligible="strata(study) != 'B'").weights.equals(
        fit.weights
    )


def test_equal_weights_bias_nothing_that_is_conditional_on_who_lacks_the_marker():
    data = cohort(4000)
    data["x"] = data.x_all.where((data.age > 60) | (data.index % 5 == 0))
    study = nested.Study(data, "1", measured="x")
    assert not heard(nested.coxph, "Surv(time, case) ~ x + age", study)
    assert "does not resemble" in heard(nested.stdsurv, "Surv(time, case)", "site", "age", study)


def test_a_stratum_of_the_unsampled_stays_in_the_cohort():
    data = cohort(4000)
    drawn = (data.case == 1) | (data.index % 8 == 0)
    data = data.assign(
        batch=drawn * (1 + data.index % 3), x=data.x_all.where(drawn & (data.index % 5 > 0))
    )
    with allowing("does not resemble"):
        fit = nested.coxph("Surv(time, case) ~ x + strata(batch)", "case", data)
    assert fit.weights.sum() == pytest.approx(4000)
    known = data.assign(batch=data.batch.where(drawn))
    assert not heard(nested.coxph, "Surv(time, case) ~ x + factor(batch)", "case", known)


def test_cluster_names_the_member_whose_causes_are_stacked(people):
    sample, design = (
        people.query("sub or cause > 0"),
        nested.CaseCohort("sub", cases="cause > 0", cohort_size=SIZE),
    )
    rows = pd.concat([sample.assign(k=k, event=sample.cause == k) for k in (1, 2)])
    formula = "Surv(time, event) ~ x:factor(k) + strata(k)"
    right = nested.coxph(formula, design, rows, id="id")
    np.testing.assert_allclose(
        numbers(nested.coxph(f"{formula} + cluster(id)", design, rows)), numbers(right)
    )


def test_prentices_entries_need_not_be_a_constant_time_before(people):
    sample = people.query("(sub or case == 1) and time > 0.01")
    sample = sample.assign(entry=np.where(sample["sub"], 0, sample.time * 0.9999))
    assert "Prentice" in heard(nested.coxph, "Surv(entry, time, case) ~ x", FILE, sample)
