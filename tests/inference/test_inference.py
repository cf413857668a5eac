"""Contrasts, predictions and tests, all from the design's covariance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import NestedCohortError, NestedCohortWarning
from tests.support import ANALYSES


def test_contrasts_of_independent_groups(cohort):
    fit = ANALYSES["km"](nested.KnownProbabilities("p"), cohort)
    (a, b), (error_a, error_b) = fit.tidy(5)[["estimate", "std_error"]].to_numpy().T
    difference = fit.contrast("high", "low", 5, of="risk").iloc[0]
    assert difference.estimate == pytest.approx(b - a)
    assert difference.std_error == pytest.approx(np.hypot(error_a, error_b))
    ratio = fit.contrast("high", "low", 5, "ratio", of="risk").iloc[0]
    margin = 1.959964 * np.hypot(error_a / (1 - a), error_b / (1 - b))
    assert ratio.conf_high == pytest.approx((1 - a) / (1 - b) * np.exp(margin))
    with pytest.warns(NestedCohortWarning, match="estimate of high and of low is 0"):
        assert np.isnan(fit.contrast("high", "low", 0, "ratio", of="risk").estimate.item())
    with pytest.raises(NestedCohortError, match="b='mid' is not a level"):
        fit.contrast("high", "mid", 5)


def test_a_group_of_a_result_is_a_result(cohort):
    for name in ("km", "stdsurv", "cuminc"):
        fit = ANALYSES[name]("case*site", cohort)
        expected = fit.tidy().query("group == 'low'").reset_index(drop=True)
        pd.testing.assert_frame_equal(fit["low"].tidy(), expected)
        assert "low" in repr(fit["low"])


def test_a_prediction_without_covariates_is_km(cohort):
    fit = nested.coxph("Surv(entry, time, case) ~ strata(group)", "case*site", cohort)
    new = pd.DataFrame({"group": ["high", "low"]}, index=["high", "low"])
    km = ANALYSES["km"]("case*site", cohort, "entry, time")
    pd.testing.assert_frame_equal(fit.predict(new).tidy(), km.tidy())
    assert_allclose(fit.basehaz().hazard, -np.log(km.tidy().estimate))
    assert_allclose(fit.basehaz().std_error, km.tidy().eval("std_error / estimate"))
    assert set(fit.basehaz().strata) == {"high", "low"}


def test_the_baseline_may_be_far_from_the_data(cohort):
    near, far = (
        nested.coxph(f"Surv(time, case) ~ I({origin} - x)", "case*site", cohort)
        for origin in (0, 900)
    )
    assert_allclose(np.log(far.basehaz().hazard / near.basehaz().hazard), -900 * far.coef.item())
    assert np.isfinite(far.basehaz().std_error).all()


def test_predictions_remember_knots_and_levels(cohort):
    fit = nested.coxph("Surv(time, case) ~ ns(age, 3) + scale(x) + group", "case*site", cohort)
    rows = cohort.dropna().head(5)
    alone = fit.predict(rows.tail(1), 5).tidy().iloc[0]
    assert alone.tolist() == pytest.approx(fit.predict(rows, 5).tidy().iloc[-1].tolist())
    assert alone.group == str(rows.index[-1])
    with pytest.raises(NestedCohortError, match="group is 'mid' in newdata"):
        fit.predict(rows.assign(group="mid"))
    with pytest.raises(NestedCohortError, match="missing value in scale"):
        fit.predict(rows.assign(x=np.nan))
    with pytest.raises(NestedCohortError, match="'age', which is not a column of newdata"):
        fit.predict(rows.drop(columns="age"))


def test_coefficient_tables_agree(cohort):
    fit = ANALYSES["coxph"]("case*site", cohort)
    table = fit.tidy()
    assert_allclose(np.diag(fit.vcov), table.std_error**2)
    assert_allclose(fit.confint(), table[["conf_low", "conf_high"]])
    assert_allclose(fit.tidy(exponentiate=True).conf_low, np.exp(table.conf_low))
    assert_allclose(fit.anova().p_value, table.p_value)
    assert fit.coxmod is fit


def test_anova_tests_a_factors_coefficients_together(nwtco):
    fit = nested.coxph("Surv(edrel, rel) ~ histol + stage", "rel*instit", nwtco)
    coef, vcov = fit.coef[1:], fit.vcov.iloc[1:, 1:]
    assert fit.anova().statistic["stage"] == pytest.approx(coef @ np.linalg.solve(vcov, coef))


@pytest.mark.parametrize("transform", ["km", "rank", "identity", "log"])
def test_zph_finds_the_term_whose_effect_fades(transform):
    rng = np.random.default_rng(0)
    fading, steady = rng.integers(2, size=(2, 2000))
    time = (rng.exponential(size=2000) / 2**steady) ** np.where(fading, 1.6, 1)
    data = pd.DataFrame({"t": time.clip(max=1), "d": time < 1, "fading": fading, "steady": steady})
    data["steady"] = data.steady.where(rng.random(2000) < np.where(data.d, 0.7, 0.3))
    test = nested.coxph("Surv(t, d) ~ fading + steady", "d", data).zph(transform)
    p = test.tidy().set_index("term").p_value
    assert p["fading"] < 1e-6 < 0.01 < p["steady"]
    assert (test.p_value, test.df) == (p["GLOBAL"], 2)
