"""Who is in the cohort and the sample, and the mistakes that would bias them silently."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import DesignError, NestedCohortWarning
from tests.support import ANALYSES, numbers

cox = ANALYSES["coxph"]


def test_members_without_a_sampling_variable_or_outcome_leave_with_one_warning(cohort):
    cohort.loc[:2, "site"], cohort.loc[2:4, "time"] = None, np.nan
    with pytest.warns(NestedCohortWarning) as caught:
        fit = cox("case*site", cohort)
    (warning,) = caught
    assert "5 members (site is missing for 3, time is missing for 3)" in str(warning.message)
    assert warning.filename.endswith("support.py")
    assert_allclose(numbers(fit), numbers(cox("case*site", cohort[5:])))
    assert_allclose(numbers(fit), numbers(cox("case*site", cohort, missvarwarn=False)))


def test_sampled_says_who_was_sampled_when_nothing_is_missing(cohort):
    complete = cohort.assign(x=cohort.x_all, group=cohort.group_all)
    design = nested.SamplingModel("case*site", sampled="sampled")
    assert_allclose(numbers(cox(design, complete)), numbers(cox("case*site", cohort)))


@pytest.mark.parametrize("design", [nested.SamplingModel, nested.Stratified])
def test_the_unsampled_may_lack_the_outcome(mgus2, design):
    traced = design("lost", sampled="!is.na(time_traced)")
    formula = "Surv(time_traced, cause_traced) ~ 1"
    fit = nested.cuminc(formula, traced, mgus2, cause=1, verbose=False)
    assert fit.sampling.loc["Total", "Total"].endswith("/ 1373")
    assert fit.tidy(240).estimate.item() == pytest.approx(0.09968796008349545)


def test_marked_but_not_measured(cohort):
    cohort["marked"] = cohort.sampled | (cohort.index < 5)
    lost = (cohort.marked & ~cohort.sampled).sum()
    with pytest.warns(NestedCohortWarning, match=f"not measured: {lost} members .*x is missing"):
        fit = cox(nested.Stratified("case + site", sampled="marked"), cohort)
    assert_allclose(numbers(fit), numbers(cox(nested.Stratified("case + site"), cohort)))
    with pytest.raises(DesignError, match=r"not measured.*fitted sampling model"):
        cox(nested.KnownProbabilities("p", sampled="marked"), cohort)


def test_sampled_must_be_known_for_everyone(cohort):
    with pytest.raises(DesignError, match="sampled='x > -9' is missing for"):
        cox(nested.SamplingModel("case", sampled="x > -9"), cohort)


@pytest.mark.parametrize(
    "design", ["case*site", nested.Stratified("case"), nested.Calibrated("1", "age")]
)
def test_passing_only_the_sampled_rows_warns(cohort, design):
    with pytest.warns(NestedCohortWarning, match="count as sampled.*pass the whole cohort"):
        cox(design, cohort[cohort.sampled])


@pytest.mark.parametrize("samplingmod", ["case*group", "case + x", "case + marker"])
def test_a_sampling_model_that_uses_the_exposure_is_refused(cohort, samplingmod):
    with pytest.raises(DesignError, match="missing wherever group is"):
        cox(samplingmod, cohort.assign(marker=cohort.x))


@pytest.mark.parametrize(
    "design",
    [
        "1",
        "site + age",
        nested.Stratified("site"),
        nested.Calibrated("site", "age"),
        nested.SamplingModel("site", sampled="sampled"),
        nested.KnownProbabilities("ifelse(sampled, mean(sampled), NA)"),
    ],
    ids=repr,
)
def test_leaving_out_the_outcome_warns(cohort, design):
    if getattr(design, "sampled", None):
        cohort.loc[cohort.sampled.idxmin(), "time"] = np.nan
    with pytest.warns(
        NestedCohortWarning, match=r"cases is 0\.5\d+, against 0\.290.*lacks the outcome"
    ):
        cox(design, cohort)


def test_weights_that_do_not_add_up_to_the_cohort_warn(nwtco):
    with pytest.warns(NestedCohortWarning, match="members is 1,737, against 4,028"):
        nested.coxph("Surv(edrel, rel) ~ histol", "rel - 1", nwtco)


def test_a_simple_random_sample_needs_no_outcome(cohort):
    fit = nested.coxph("Surv(time, case) ~ x", "1", cohort.assign(x=cohort.x_all[::3]))
    assert fit.sampling.weight_range == (3, 3)


def test_sporadic_gaps_in_confounders_are_counted(cohort):
    cohort.loc[cohort.index[cohort.sampled][:7], "age"] = np.nan
    with pytest.warns(NestedCohortWarning, match=r"7 members with group.*age is missing for 7"):
        cox("case*site", cohort)
    with pytest.warns(NestedCohortWarning, match="age is missing for 7"):
        nested.coxph("Surv(time, case) ~ site + age", "1", cohort)


def test_a_few_dominating_weights_warn(cohort):
    controls = cohort.index[cohort.sampled & (cohort.case == 0) & (cohort.site == "north")]
    cohort.loc[controls[2:], ["x", "group"]] = None
    with pytest.warns(NestedCohortWarning, match="few weights dominate.*hinge on 2 members"):
        cox("case*site", cohort)
