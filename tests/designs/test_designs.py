"""Each design's weights and covariance, against direct matrix formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import DesignError, NestedCohortWarning
from nestedcohort.core.cox.model import Covariates, CoxModel
from nestedcohort.core.numerics.risksets import FollowUp
from tests.support import ANALYSES, numbers

FORMULA = "Surv(time, case) ~ x + age"
cox = ANALYSES["coxph"]


def assert_fit(design, data, weights, covariance):
    """`covariance` takes the influence of the sampled members, who have `weights`."""
    own = data[data.sampled]
    follow_up = FollowUp(None, own.time.to_numpy(), own.case.to_numpy())
    model = CoxModel(follow_up, Covariates.plain(own[["x", "age"]].to_numpy()))
    expected, fit = model.fit(np.asarray(weights)), nested.coxph(FORMULA, design, data)
    assert_allclose(fit.coef, expected.coef, 1e-7)
    assert_allclose(fit.vcov, covariance(expected.influence), 1e-6)


def cells(data):
    cell = data.case.astype(str) + data.site
    return cell, data.sampled.groupby(cell).transform("mean")


def within_strata(d, cell, fraction):
    groups = pd.DataFrame(d).groupby(cell.to_numpy())
    rates = fraction.groupby(cell).first()
    return sum((1 - rates[name]) * len(rows) * rows.cov().to_numpy() for name, rows in groups)


@pytest.mark.parametrize("whole", [False, True])
def test_a_saturated_model_projects_out_its_scores(cohort, whole):
    cohort.loc[cohort.case == 1, "sampled"] |= whole
    cohort["x"] = cohort.x_all.where(cohort.sampled)
    cell, fraction = cells(cohort)
    scores = pd.get_dummies(cell).mul(cohort.sampled - fraction, axis=0).to_numpy(float)

    def covariance(d):
        everyone = np.zeros((len(cohort), 2))
        everyone[cohort.sampled] = d
        residuals = everyone - scores @ np.linalg.lstsq(scores, everyone)[0]
        return residuals.T @ residuals

    assert_fit("case*site", cohort, 1 / fraction[cohort.sampled], covariance)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_the_statsmodels_result_is_the_model_behind_the_weights(cohort, link):
    fit = cox("case + site + age", cohort, glmlink=link)
    assert_allclose(numbers(fit), numbers(cox(nested.SamplingModel("case+site+age", link), cohort)))
    x = np.column_stack([cohort.p * 0 + 1, cohort.case, cohort.site == "south", cohort.age])
    known = cohort.assign(p=fit.samplingmod.predict(x))
    assert_allclose(cox(nested.KnownProbabilities("p"), known).coef, fit.coef, 1e-4)


@pytest.mark.parametrize(
    "samplingmod", ["case*kind", "case + kind + age", nested.Stratified("kind")]
)
def test_a_cell_with_nobody_sampled_is_named(cohort, samplingmod):
    cohort["kind"] = np.where(
        ~cohort.sampled & (cohort.case == 0) & (cohort.index < 9), "odd", "ok"
    )
    count = (cohort.kind == "odd").sum()
    with pytest.raises(
        DesignError, match=f"Nobody was sampled among the {count} members .*kind=odd"
    ):
        cox(samplingmod, cohort)


def test_known_probabilities(cohort):
    design = nested.KnownProbabilities("p")
    assert_fit(design, cohort, 1 / cohort.p[cohort.sampled], lambda d: d.T @ d)
    only_sampled = cohort.assign(p=cohort.p.where(cohort.sampled))
    assert_allclose(numbers(cox(design, only_sampled)), numbers(cox(design, cohort)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(p=1 / d.p), r"outside \(0, 1\] for \d+ sampled members"),
        (lambda d: d.assign(p=d.p * (d.case == 0)), r"outside \(0, 1\]"),
        (lambda d: d.assign(p=d.p.where(d.case == 0)), r"outside \(0, 1\].*nan"),
        (lambda d: d.assign(x=d.x_all, group=d.group_all), "Nothing is missing.*sampled="),
        (lambda d: d[d.sampled], "Nothing is missing.*sampled="),
        (lambda d: d.assign(p=d.p / 3), "would draw about"),
        (lambda d: d.assign(p=d.p.where(d.sampled) / 9), "weights .* add up to"),
        (lambda d: d.assign(p=d.p.where(d.case == 0, 1)), "with certainty"),
    ],
)
def test_known_probabilities_refuse_a_sample_that_they_could_not_have_drawn(
    cohort, change, message
):
    with pytest.raises(DesignError, match=message):
        cox(nested.KnownProbabilities("p"), change(cohort))


def test_stratified(cohort):
    cell, fraction = (column[cohort.sampled] for column in cells(cohort))

    def covariance(d):
        return (d.T * fraction.to_numpy()) @ d + within_strata(d, cell, fraction)

    assert_fit(nested.Stratified("case + site"), cohort, 1 / fraction, covariance)


def test_a_stratum_with_one_of_several_sampled_is_refused_but_one_of_one_is_not(cohort):
    first = cohort.index == cohort.sampled.idxmax()
    cox(nested.Stratified("case + first"), cohort.assign(first=first))
    few = first | (~cohort.sampled & (cohort.index < 9))
    with pytest.raises(DesignError, match=r"Only one was sampled among .* few=TRUE"):
        cox(nested.Stratified("few"), cohort.assign(few=few))


def test_a_case_cohort_sample_is_the_subcohort_and_the_cases_whoever_else_was_measured(cohort):
    data = cohort.assign(x=cohort.x_all, group=cohort.group_all, sub=cohort.index % 4 == 0)
    data["stratum"] = data.site.mask(data.case == 1, "cases")
    expected = numbers(cox(nested.Stratified("stratum", sampled="sub | case == 1"), data))
    assert_allclose(numbers(cox(nested.CaseCohort("sub", "site"), data)), expected)
    assert_allclose(numbers(cox(nested.CaseCohort("sub", "site", "cause == 1"), data)), expected)
    with pytest.raises(DesignError, match="cases="):
        ANALYSES["cuminc"](nested.CaseCohort("sub"), data)


def test_calibration_reaches_the_totals_and_leaves_its_residuals_to_phase_two(cohort):
    cell, fraction = (column[cohort.sampled] for column in cells(cohort))
    z = np.column_stack([np.ones(600), cohort.age / 60, cohort.x_all])
    own, multipliers = z[cohort.sampled], np.zeros(3)
    for _ in range(20):
        weights = np.exp(own @ multipliers) / fraction.to_numpy()
        multipliers += np.linalg.solve((own.T * weights) @ own, z.sum(axis=0) - weights @ own)

    def covariance(d):
        residuals = d - weights[:, None] * own @ np.linalg.solve((own.T * weights) @ own, own.T @ d)
        return (d.T / weights) @ d + within_strata(residuals, cell, fraction)

    design = nested.Calibrated(nested.Stratified("case + site"), "age + x_all")
    assert_fit(design, cohort, weights, covariance)


@pytest.mark.parametrize(
    "formula", ["sampled", "I(age + 100 * !sampled)", "I(!sampled & age > 70)"]
)
def test_raking_that_cannot_reach_its_totals(cohort, formula):
    with pytest.raises(DesignError, match=r"Raking cannot reach .*sampled"):
        cox(nested.Calibrated("case*site", formula), cohort)


def test_a_design_shows_as_its_call():
    design = nested.Calibrated(nested.Stratified("a", sampled="s"), "b")
    assert repr(design) == "Calibrated(Stratified('a', sampled='s'), 'b')"


DESIGNS = [
    nested.SamplingModel("case*site + age", "probit", sampled="sampled"),
    nested.KnownProbabilities("p", sampled="sampled"),
    nested.Stratified("case + site", sampled="sampled"),
    nested.CaseCohort("sub", cases="case"),
    nested.Calibrated("case*site", "age + x_all", sampled="sampled"),
    nested.Calibrated(nested.KnownProbabilities("p", sampled="sampled"), "case + age"),
]


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
@pytest.mark.parametrize("name", ANALYSES)
def test_every_design_serves_every_estimator_and_splits_its_variance(cohort, design, name):
    data = cohort.assign(x=cohort.x_all, group=cohort.group_all, sub=cohort.index % 4 == 0)
    when = () if name in ("coxph", "finegray") else (6,)
    fit, whole = ANALYSES[name](design, data), ANALYSES[name]("1", data)
    table, truth, phases = fit.tidy(*when), whole.tidy(*when), fit.variance_by_phase(*when)
    assert_allclose(phases.variance, table.std_error**2)
    assert_allclose(phases.phase_one + phases.phase_two, phases.variance)
    assert_allclose(np.sqrt(phases.phase_one), truth.std_error, rtol=0.3)
    assert (abs(table.estimate - truth.estimate) < 4 * np.sqrt(phases.phase_two)).all()
    assert not whole.variance_by_phase().phase_two.any()


def test_the_sampling_table_shows_the_weights(cohort):
    table = cox("case*site", cohort).sampling
    weights = 1 / cells(cohort)[1][cohort.sampled]
    assert table.loc["Total", "Total"] == f"{cohort.sampled.sum()} / 600"
    assert table.weight_range == pytest.approx((weights.min(), weights.max()))
    assert table.effective_size == pytest.approx(600**2 / (weights**2).sum())
    assert f"effective sample size {table.effective_size:.1f}" in repr(table)


def test_members_with_no_chance_of_being_sampled_are_counted_for_absolute_risk(cohort):
    missed = cohort.index[~cohort.sampled & (cohort.case == 0)]
    cohort.loc[missed[:3], "p"] = 0
    ANALYSES["km"](nested.KnownProbabilities("p"), cohort)
    extra = cohort.loc[missed[:150]].assign(p=0.0)
    with pytest.warns(
        NestedCohortWarning, match=r"stands in for 153 members.*hazard by about 2\d%"
    ):
        ANALYSES["km"](nested.KnownProbabilities("p"), pd.concat([cohort, extra]))
