"""Ratios between profiles from every regression, and what a table's ratios compare with."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import allowing, cohort, heard

AGES, CONTRAST = pd.DataFrame({"age": [50.0, 70.0]}), np.array([[-10, -1100], [10, 1300]])
TERMS = "age + I(age^2) + x_all + site"


def fitted(kind, data, terms=TERMS):
    if kind == "clogit":
        return nested.clogit(f"case ~ {terms} + strata(row %/% 8)", data.assign(row=data.index))
    if kind == "finegray":
        return nested.finegray(f"Surv(time, cause) ~ {terms}", "1", data, cause=1)
    return nested.coxph(f"Surv(time, case) ~ {terms}", "1", data)


@pytest.fixture(scope="module")
def data():
    data = cohort(1500)
    smoking = np.array(["never", "former", "current", "passive"])[data.index % 7 % 4]
    order = ["never", "passive", "former", "current"]
    ever = np.isin(smoking, ["former", "current"])
    return data.assign(smoking=pd.Categorical(smoking, order), ever=ever)


@pytest.mark.parametrize("kind", ["coxph", "finegray", "clogit"])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_ratio_is_a_contrast_of_the_coefficients_that_do_not_cancel(data, kind, pooled):
    fit = fitted(kind, data)
    if pooled:
        noise = np.random.default_rng(1).normal(0, 3, (3, len(data)))
        fit = nested.pool([fitted(kind, data.assign(age=data.age + each)) for each in noise])
    found, vcov = fit.hazard_ratio(AGES, {"age": 60}), fit.vcov.to_numpy()[:2, :2]
    np.testing.assert_allclose(found.estimate, np.exp(CONTRAST @ fit.coef[:2]))
    np.testing.assert_allclose(found.std_error, np.sqrt(np.diag(CONTRAST @ vcov @ CONTRAST.T)))
    sites = fit.hazard_ratio(pd.DataFrame({"site": ["south"]}), {"site": "north"})
    right = fit.tidy(exponentiate=True).tail(1).drop(columns="term").reset_index(drop=True)
    pd.testing.assert_frame_equal(sites, right)


def test_what_does_not_cancel_is_asked_for(data):
    fit = fitted("coxph", data, "age*site + x_all")
    assert "depends on site, through their interaction" in heard(
        fit.hazard_ratio, AGES, {"age": 60}
    )
    both = AGES.assign(site="north")
    assert "'site', which is not a column of reference" in heard(
        fit.hazard_ratio, both, {"age": 60}
    )
    assert "'age'" in heard(
        fitted("coxph", data).hazard_ratio, pd.DataFrame({"Age": [1]}), {"Age": 2}
    )


def test_a_matched_variable_has_no_ratio(data):
    with allowing("Aliased"):
        fit = nested.clogit("case ~ age + site + strata(site)", data.head(80).assign(z=1))
        matched = nested.clogit(
            "case ~ age + z + strata(site)", data.head(80).assign(z=lambda d: d.site == "north")
        )
    assert np.isfinite(fit.hazard_ratio(AGES, {"age": 60}).estimate).all()
    assert "aliased" in heard(matched.hazard_ratio, pd.DataFrame({"z": [True]}), {"z": False})


@pytest.mark.parametrize("kind", ["coxph", "clogit"])
def test_a_table_says_which_level_a_ratio_compares_with(data, kind):
    with allowing("Aliased"):
        fit = fitted(kind, data, "ever + smoking")
        three = fitted(kind, data[data.smoking != "passive"], "ever + smoking")
    plain, cells = fitted(kind, data, "smoking").coef, fit.table().loc["smoking"].iloc[:, 2]
    assert cells[["never", "current"]].tolist() == ["1.00 (reference)"] * 2
    assert cells["passive"].startswith(f"{np.exp(plain['smokingpassive']):.2f} (")
    assert cells["former"].startswith(
        f"{np.exp(plain['smokingformer'] - plain['smokingcurrent']):.2f} ("
    )
    assert cells["former"].endswith("), against current")
    assert three.table().loc["smoking"].iloc[0, 2] == "aliased"
    assert fit.plot().get_yticklabels()


def test_levels_beside_their_own_score_compare_with_nothing(data):
    with allowing("Aliased"):
        fit = fitted("coxph", data, "as.numeric(smoking) + smoking")
    assert all(cell.startswith("aliased") for cell in fit.table().loc["smoking"].iloc[:, 2])


def test_coefficients_that_share_a_name_are_pooled_apart(data):
    data = data.assign(a=np.where(data.ever, "b1", "a1"), ab=pd.Categorical(data.index % 2))
    imputed = [data.assign(age=data.age + data.index % k, c=data.ab) for k in (2, 3, 5)]
    orders = "a + ab + age", "ab + a + age", "age + ab + a"
    found = nested.pool([fitted("coxph", *each) for each in zip(imputed, orders, strict=True)])
    right = nested.pool([fitted("coxph", each, "a + c + age") for each in imputed])
    assert list(found.coef.index) == ["ab1", "ab1", "age"]
    pd.testing.assert_frame_equal(found.tidy().iloc[:, 1:], right.tidy().iloc[:, 1:])


@pytest.mark.parametrize("terms", ["x:factor(episode)", "x + x:I(tstart >= 3)", "x + late"])
def test_a_prediction_does_not_hold_one_periods_ratio_for_all_time(data, terms):
    rows = nested.surv_split("Surv(time, case)", data.assign(x=1.0 * (data.x_all > 0)), [3])
    rows["late"] = rows.x * (rows.episode == 2)
    fit = nested.coxph(f"Surv(tstart, time, case) ~ {terms}", "1", rows, id="id")
    early, late = (
        pd.DataFrame({"x": [1], "episode": 1 + k, "tstart": 3 * k, "late": k}) for k in (0, 1)
    )
    for call in (fit.predict_risk, fit.predict):
        assert "changes with the period" in heard(call, early, 9)
        assert "changes with the period" in heard(call, late, 2)
        assert terms == "x + late" or "changes with the period" in heard(call, early, 9, start=3)
    survival = (1 - fit.predict_risk(early, 3).estimate) * (
        1 - fit.predict_risk(late, 9, start=3).estimate
    )
    right = nested.km("Surv(time, case) ~ 1", "1", data[data.x_all > 0], verbose=False).tidy(9)
    assert survival.item() == pytest.approx(right.estimate.item(), rel=0.01)


def test_a_misspelt_variable_does_not_cancel(data):
    new, reference = AGES.assign(Site="south"), {"age": 60, "Site": "north"}
    assert "Did you mean 'Site'?" in heard(fitted("coxph", data).hazard_ratio, new, reference)


def test_curves_remember_the_period_and_a_marker_at_yearly_visits_is_none(data):
    rows = nested.surv_split("Surv(time, case)", data, [1, 2, 3])
    rows["level"] = rows.x_all + np.random.default_rng(1).normal(size=len(rows))
    by_period = nested.coxph("Surv(tstart, time, case) ~ age:factor(episode)", "1", rows, id="id")
    curves = by_period.predict(AGES.assign(episode=1), times=1)
    assert not heard(curves.tidy, [0.5, 1])
    assert "changes with the period" in heard(curves.rmst, 9)
    current = nested.coxph("Surv(tstart, time, case) ~ level", "1", rows, id="id")
    assert not heard(current.predict_risk, rows.head(), 9)
