"""predict_risk and hazard_ratio."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import allowing, cohort, derivative

KNOWN, DATA = nested.KnownProbabilities("p"), cohort()
ROWS = DATA.dropna().head(6)
REFERENCE = {"x": 0.0, "age": 60, "site": "north", "group": "low"}
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
STRATIFIED = "Surv(entry, time, case) ~ x*age + offset(age/50) + strata(site)"
FITS = {
    "breslow": lambda data, **more: nested.coxph(STRATIFIED, KNOWN, data, **more),
    "efron": lambda data, **more: nested.coxph(STRATIFIED, KNOWN, data, ties="efron", **more),
    "finegray": lambda data, **more: nested.finegray(
        "Surv(time, cause) ~ x*age", KNOWN, data, cause=1, **more
    ),
}


def as_risks(curves):
    table = curves.tidy(6)[NUMBERS].to_numpy()
    return (
        table
        if curves._measure == "risk"
        else [1, 0, 1, 1] + table[:, [0, 1, 3, 2]] * [-1, 1, -1, -1]
    )


@pytest.mark.parametrize("name", FITS)
def test_risks_are_the_predicted_curves_at_one_time(name):
    fit = FITS[name](DATA)
    np.testing.assert_allclose(fit.predict_risk(ROWS, 6)[NUMBERS], as_risks(fit.predict(ROWS)))


@pytest.mark.parametrize("name", ["efron", "finegray"])
def test_errors_are_those_of_the_numerical_derivative(name):
    data = cohort(70, 1)

    def table(weights):
        with allowing("."):
            fit = FITS[name](data.assign(p=pd.Series(1 / weights, data.dropna().index)))
        ratios = fit.hazard_ratio(ROWS.drop(columns="site"), REFERENCE)
        return pd.concat(
            [fit.predict_risk(ROWS, 6), ratios.assign(estimate=np.log(ratios.estimate))]
        )

    weights = 1 / data.dropna().p.to_numpy()
    influence = derivative(lambda w: table(w).estimate.to_numpy(), weights, 1e-4)
    np.testing.assert_allclose(table(weights).std_error, np.linalg.norm(influence, axis=0), 1e-4)


def test_the_whole_cohort_gets_a_row_each_and_the_unmeasured_nan():
    data = cohort(4000).rename(index=lambda i: f"m{i // 2}")
    fit = nested.coxph("Surv(time, case) ~ group + age + offset(x)", "case*site", data)
    risks, ratios = fit.predict_risk(data, 6), fit.hazard_ratio(data, REFERENCE)
    for table in (risks, ratios):
        assert table.index.equals(data.index)
        assert table.notna().eq(data.sampled, axis=0).all(axis=None)
    baseline = fit.basehaz().query("time <= 6").hazard.iloc[-1]
    np.testing.assert_allclose(
        risks.estimate, -np.expm1(-baseline * np.exp(risks.linear_predictor))
    )
    origin = fit.predict_risk(pd.DataFrame([REFERENCE]), 6).linear_predictor.item()
    np.testing.assert_allclose(ratios.estimate, np.exp(risks.linear_predictor - origin))


@pytest.mark.parametrize("small", [False, True])
def test_no_complete_row_gives_nan_throughout(small):
    fit, rows = FITS["breslow"](DATA, small_sample=small), DATA[~DATA.sampled]
    for one in (fit, fit.bootstrap(3, verbose=False)):
        for table in (one.predict_risk(rows, 6), one.hazard_ratio(rows, REFERENCE)):
            assert len(table) == len(rows)
            assert table.isna().all(axis=None)


@pytest.mark.parametrize("errors", ["analytic", "small", "bootstrap"])
def test_one_unit_of_one_term_is_its_row_of_tidy(errors):
    fit = nested.coxph("Surv(time, case) ~ x + age", "case", DATA, small_sample=errors == "small")
    fit = fit.bootstrap(20, verbose=False) if errors == "bootstrap" else fit
    rows = pd.DataFrame({"x": [1, 0, 0], "age": [60, 61, 60]})
    expected = fit.tidy(exponentiate=True).drop(columns="term")
    for reference in (REFERENCE, pd.Series(REFERENCE), rows.tail(1), {"x": [0], "age": 60}):
        found = fit.hazard_ratio(rows, reference)
        pd.testing.assert_frame_equal(found.head(2), expected)
        assert found[NUMBERS].iloc[2].tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize("name", ["efron", "finegray"])
def test_a_bootstrapped_fit_predicts_from_its_own_replicates(name):
    fit = FITS[name](DATA)
    curves = fit.predict(ROWS).bootstrap(15, seed=4, verbose=False)
    found = fit.bootstrap(15, seed=4, verbose=False).predict_risk(ROWS, 6)
    np.testing.assert_allclose(found[NUMBERS], as_risks(curves))
    unseeded = fit.bootstrap(4, verbose=False)
    pd.testing.assert_frame_equal(unseeded.predict_risk(ROWS, 6), unseeded.predict_risk(ROWS, 6))


def test_only_rows_that_rest_on_an_aliased_term_are_nan():
    data = DATA.assign(twice=2 * DATA.x)
    with allowing("Aliased"):
        fit = nested.coxph("Surv(time, case) ~ x + twice", KNOWN, data)
    plain = nested.coxph("Surv(time, case) ~ x", KNOWN, data)
    rows = pd.DataFrame({"x": [1.0, 1.0], "twice": [3.0, 2.0]})
    for ask in (
        lambda f: f.predict_risk(rows, 6),
        lambda f: f.hazard_ratio(rows, rows.tail(1) * 2),
    ):
        with pytest.warns(nested.NestedCohortWarning, match="NaN in 1 row .* aliased"):
            found = ask(fit)
        assert found.iloc[0].isna().all()
        np.testing.assert_allclose(found.iloc[1], ask(plain).iloc[1])


def test_a_ratio_that_rests_on_an_infinite_coefficient_has_no_limits():
    data = DATA.assign(spared=(DATA.case == 0) & (DATA.age > 68))
    with allowing("infinite"):
        fit = nested.coxph("Surv(time, case) ~ x + spared", KNOWN, data)
    rows = pd.DataFrame({"x": 1, "spared": [False, True]})
    found = fit.hazard_ratio(rows, {"x": 0, "spared": False})
    assert found.conf_low.isna().tolist() == found.p_value.isna().tolist() == [False, True]


def test_hazards_do_not_compare_across_strata():
    with pytest.warns(nested.NestedCohortWarning, match=r"strata\(site\) is not the reference's"):
        found = FITS["breslow"](DATA).hazard_ratio(DATA.dropna(), REFERENCE)
    assert found.estimate.notna().equals(DATA.dropna().site == "north")
    crossed = nested.coxph("Surv(time, case) ~ x + strata(site, group)", KNOWN, DATA)
    with pytest.raises(nested.FormulaError, match="group"):
        crossed.hazard_ratio(ROWS.drop(columns="group"), REFERENCE)


def test_a_time_beyond_a_stratums_follow_up_warns():
    fit = FITS["breslow"](DATA.query("site == 'north' or time < 7"))
    fit.predict_risk(DATA.query("site == 'north'"), 9)
    with pytest.warns(nested.NestedCohortWarning, match="beyond the follow-up of .*south"):
        fit.predict_risk(DATA, 9)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.predict_risk(ROWS, [1, 2]), "takes one time"),
        (lambda fit: fit.predict_risk(ROWS, -1), "time=-1 must be"),
        (lambda fit: fit.predict_risk(ROWS.drop(columns="age"), 1), "age"),
        (lambda fit: fit.predict_risk(ROWS.assign(site="east"), 1), "east"),
        (lambda fit: fit.hazard_ratio(ROWS, ROWS), "reference has 6 rows"),
        (lambda fit: fit.hazard_ratio(ROWS, {"x": 0}), "age.* reference"),
        (lambda fit: fit.hazard_ratio(ROWS, REFERENCE | {"x": np.nan}), "missing value in x"),
    ],
)
def test_bad_input_is_named(ask, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        ask(FITS["breslow"](DATA))
