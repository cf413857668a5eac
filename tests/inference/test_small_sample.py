"""The correction for small samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nestedcohort as nested
from benchmarks.coverage import real_sizes
from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.variance import small_sample
from nestedcohort.core.variance.covariance import Covariance, WithinCells
from tests.support import ANALYSES, allowing, cohort, derivative, designs, numbers, sample, split

DESIGNS = designs()
FORMULA = "Surv(time, case) ~ x + age"


def test_leverage_is_each_records_share_of_the_information():
    follow_up, weights, covariates = sample(delayed=True)
    fit = CoxModel(follow_up, covariates).fit(weights)
    x, risk, expected = covariates.x, np.exp(covariates.x @ fit.coef + covariates.offset), 0
    for time in np.unique(follow_up.exit[follow_up.status > 0]):
        share = weights * risk * (follow_up.entry < time) * (time <= follow_up.exit)
        share, events = share / share.sum(), weights @ ((follow_up.exit == time) * follow_up.status)
        centred = x - share @ x
        expected += (
            events * share * (centred @ np.linalg.inv(fit.information) * centred).sum(axis=1)
        )
    assert_allclose(small_sample.regression_leverage(fit), expected)
    assert expected.sum() == pytest.approx(2)


def test_a_curve_has_students_t_on_satterthwaites_degrees_of_freedom():
    data = cohort(120).query("sampled")

    def fit(weights, **more):
        with allowing("below 1"):
            given = nested.Weights("w"), data.assign(w=weights)
            return nested.km("Surv(time, case) ~ 1", *given, verbose=False, **more)

    weights = 1 / data.p.to_numpy()
    parts = derivative(lambda w: fit(w).tidy(6).estimate.item(), weights) ** 2
    df = 2 * parts.sum() ** 2 / ((parts - parts.mean()) ** 2).sum()
    row = fit(weights, small_sample=True).tidy(6).iloc[0]
    margin = stats.t.isf(0.025, df) * row.std_error / -(row.estimate * np.log(row.estimate))
    assert_allclose([row.df, row.conf_low], [df, row.estimate ** np.exp(margin)], 1e-5)


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("kind", ["formula", "nested", "failed assays", "calibrated", "weights"])
def test_it_keeps_the_estimates_and_widens_the_intervals(name, kind):
    with allowing("few weights"):
        plain, small = (ANALYSES[name](*DESIGNS[kind], small_sample=s) for s in (False, True))
    when = [6] if hasattr(plain, "groups") else []
    before, after = plain.tidy(*when), small.tidy(*when)
    assert_allclose(after.estimate, before.estimate)
    assert (after.conf_high - after.conf_low > before.conf_high - before.conf_low).all()
    assert list(after) == [*before, "df"]
    assert " df" in small.summary(*when)
    assert_allclose(plain.estimates(*when)._values.corrected().intervals().conf_low, after.conf_low)


def test_it_is_carried_through_predictions_contrasts_and_tests(cohort):
    fit = nested.coxph(FORMULA, "case*site", cohort, small_sample=True)
    profiles = cohort.dropna().head(2)
    curves, km = fit.predict(profiles), ANALYSES["km"]("case*site", cohort, small_sample=True)
    assert_allclose(fit.predict_risk(profiles, 6).df, curves.tidy(6).df)
    assert_allclose(curves.tidy().df.iloc[-1], curves.tidy(12).df.iloc[-1])
    for table in (fit.basehaz(), km.contrast("low", "high", 6), km.rmst(6), km.riskdiff):
        assert (table.df >= 2).all()
    table = fit.tidy()
    assert_allclose(table.p_value, 2 * stats.t.sf(table.statistic.abs(), table.df))
    assert_allclose(fit.anova().tidy()[["df_denominator", "p_value"]], table[["df", "p_value"]])
    for test in (fit.zph(), km.test()):
        assert "Pr(>F)" in test.summary()
    assert km.test().p_value > ANALYSES["km"]("case*site", cohort).test().p_value


def test_rows_are_not_members_here_either(cohort):
    rows, formula = split(cohort, np.random.default_rng(0)), "Surv(entry, time, case) ~ x + age"
    rows["x"] += 1e-9 * rows.time
    one = nested.coxph(formula, "case*site", rows, id="id", small_sample=True).tidy()
    pd.testing.assert_frame_equal(
        one, nested.coxph(formula, "case*site", cohort, small_sample=True).tidy()
    )


def test_clusters_are_the_units(cohort):
    data = cohort.assign(x=cohort.x_all).reset_index()
    one = nested.coxph(FORMULA, "1", data, small_sample=True)
    two = nested.coxph(FORMULA, "1", pd.concat([data, data]), cluster="index", small_sample=True)
    assert_allclose(numbers(two), numbers(one), 1e-6)
    assert_allclose(two.tidy().df, one.tidy().df, 1e-6)


@pytest.mark.parametrize("estimates", [3, 50])
def test_many_estimates_share_their_degrees_of_freedom_exactly(estimates):
    rng = np.random.default_rng(0)
    term = WithinCells(rng.integers(2, size=40), np.full(2, -0.02))
    covariance = Covariance(np.ones(40), (term,), unit=np.arange(40) // 2)
    influence, loadings = rng.normal(size=(40, 3)), rng.normal(size=(estimates, 3))
    assert_allclose(
        small_sample.combined_degrees_of_freedom(influence, loadings, covariance),
        small_sample.degrees_of_freedom(influence @ loadings.T, covariance),
    )


def test_a_note_says_when_it_would_matter(nwtco):
    formula, data = "Surv(time, case) ~ q + hist", real_sizes.zinc_like(np.random.default_rng(0))
    with allowing("may be infinite"):
        plain, small = (
            nested.coxph(formula, "case*hist", data, small_sample=s) for s in (False, True)
        )
    widths = [np.diff(fit.confint()) for fit in (plain, small)]
    growth = widths[1] / widths[0] - 1
    term = plain.coef.index[np.nanargmax(growth)]
    assert f"would widen the interval of {term} by {np.nanmax(growth):.0%}" in repr(plain)
    assert "would widen" not in repr(small)
    assert "would widen" not in repr(nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nwtco))
    with pytest.raises(nested.NestedCohortError, match="True or False"):
        nested.coxph(formula, "case*hist", data, small_sample="yes")


def test_what_calibration_fixes_exactly_gains_no_sampling_variance(nwtco):
    """Nor does it lose degrees of freedom to the sampled members' unequal leverages."""
    design = nested.Calibrated(nested.CaseCohort("in.subcohort", cases="rel"), "age")
    study = nested.Study(nwtco, design, measured="histol")
    fit = nested.glm("age ~ 1", study, small_sample=True)
    phases = fit.variance_by_phase()
    assert phases.phase_two.item() == pytest.approx(0, abs=1e-12 * phases.variance.item())
    w = study.weights[study.weights > 0]
    parts = w * (nwtco.age[w.index] - nwtco.age.mean()) ** 2 / (1 - w / w.sum())
    df = 2 * parts.sum() ** 2 / ((parts - parts.mean()) ** 2).sum()
    assert fit.tidy().df.item() == pytest.approx(df)
