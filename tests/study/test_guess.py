"""A call with `samplingmod` and `data` is right, or shows the study that would settle it."""

import warnings

import numpy as np
import pytest

import nestedcohort as nested
from tests.support import cohort, heard, numbers

OUTCOME, CURVE = "Surv(time, case)", "Surv(time, case) ~ group"
SUBCOHORT = nested.CaseCohort("sub")


@pytest.fixture(params=range(3))
def people(request):
    data, rng = cohort(6000, request.param), np.random.default_rng(request.param + 100)
    sub, u = rng.random(len(data)) < 0.15, rng.random(len(data))
    smoker = 1.0 * (rng.random(len(data)) < 0.3)
    return data.assign(sub=sub, drawn=sub | (data.case == 1), smoker=smoker, u=u)


def assay(data, who):
    return data.assign(group=data.group_all.where(who))


def curves(*args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nested.NestedCohortWarning)
        return nested.km(CURVE, *args, verbose=False, **kwargs)


def study(data, design, **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nested.NestedCohortWarning)
        return nested.Study(data, design, measured="group", outcome=OUTCOME, **more)


def test_a_marker_assayed_only_in_a_subset_whose_column_has_gaps(people):
    data = people.assign(smoker=people.smoker.mask(people.u < 0.06))
    data = assay(data, data.drawn & (data.smoker == 1))
    fit = curves("case", data, subset="smoker == 1")
    right = curves(study(data, "case", eligible="smoker == 1"))
    np.testing.assert_allclose(numbers(fit), numbers(right))
    assert "only those with smoker == 1 could have been assayed" in str(fit)


def test_the_samples_flag_given_as_a_subset(people):
    data = assay(people, people.drawn & (people.u > 0.2))
    fit = curves("case", data, subset="drawn")
    np.testing.assert_allclose(numbers(fit), numbers(curves(study(data, "case"))))
    (warning,) = fit.warnings
    assert "flag of the sample" in str(warning)
    assert "Study(data, 'case', measured='group'" in str(warning)


def test_a_subgroup_of_those_who_could_be_assayed_with_one_gap(people):
    data = assay(people, people.drawn & (people.site == "north"))
    data.loc[data.index[data.site == "north"][0], "smoker"] = np.nan
    said = heard(nested.km, CURVE, "case", data, subset="site == 'north' & smoker == 1")
    assert "eligible=" in said


@pytest.mark.parametrize("design", ["case", SUBCOHORT])
def test_one_stray_value_does_not_flip_the_guess(people, design):
    north = people.site == "north"
    assayed = people.drawn & north & (people.u > 0.1)
    stray = people.index == people.index[~north & people["sub"]][0]
    clean, spoilt = (
        curves(design, assay(people, who), subset="site == 'north'")
        for who in (assayed, assayed | stray)
    )
    np.testing.assert_allclose(numbers(spoilt), numbers(clean))


def test_weights_on_every_row_of_the_cohort(people):
    data = assay(people, people.drawn).assign(w=np.where(people.case, 1, 1 / 0.15))
    design = nested.FailedAssays(nested.Weights("w"), "case")
    assert "sampled=" in heard(nested.km, CURVE, design, data)


def test_another_outcomes_cases_were_drawn_but_not_assayed(people):
    file = assay(people, people.drawn)[people["sub"] | (people.cause > 0)]
    design = nested.CaseCohort("sub", cohort_size=len(people), cases="cause > 0")
    assert "cases=" in heard(nested.km, CURVE, design, file)


def test_a_case_without_a_confounder_is_refused_with_the_study_that_would_serve():
    mgus = nested.load_mgus2()
    mgus["age"] = mgus.age.mask(mgus.index == mgus.index[mgus.cause == 1][0])
    design = nested.NestedCaseControl("Surv(time, cause == 1)", controls=2, match="sex")
    formula = "Surv(time, cause == 1) ~ spike_ncc + age"
    with pytest.raises(nested.DesignError, match=r"Study\(data, Nested.*measured='spike_ncc'"):
        nested.coxph(formula, design, mgus, missvarwarn=False)
    fit = nested.coxph(formula, nested.Study(mgus, design, measured="spike_ncc"))
    assert fit.flow().left_out["analysed"] == 1


@pytest.mark.parametrize(("of_cases", "of_others"), [(1, 0.55), (0.75, 0.4), (0.5, 0.26)])
def test_any_subset_that_favours_the_cases_leaves_a_doubt(people, of_cases, of_others):
    data = people.assign(flag=people.u < np.where(people.case, of_cases, of_others))
    data = assay(data, data.flag & (data.index % 4 > 0))
    said = heard(nested.km, CURVE, "case", data, subset="flag")
    only, everyone = said.split("could have been assayed, and otherwise ")
    assert "eligible='flag')" in only
    assert everyone.startswith("Study(")
    assert "eligible" not in everyone


def test_so_does_a_subset_with_gaps_within_which_the_cases_were_favoured(people):
    data = people.assign(smoker=people.smoker.mask(people.u < 0.3))
    data = assay(data, (data.smoker == 1) & ((data.case == 1) | (data.index % 4 > 0)))
    assert "eligible='smoker == 1'" in heard(nested.km, CURVE, "case", data, subset="smoker == 1")


@pytest.mark.parametrize("strata", ["case", "case + site"])
def test_a_sample_that_was_drawn_only_within_the_subset(people, strata):
    data = people.assign(marked=people.drawn & (people.site == "north"))
    data, design = assay(data, data.marked), nested.Stratified(strata, sampled="marked")
    right = curves(design, data[data.site == "north"])
    fit = curves(design, data, subset="site == 'north'")
    np.testing.assert_allclose(numbers(fit), numbers(right))
    assert fit.warnings == ()


def test_a_landmark_beside_a_spline_in_the_sampling_model():
    model = "Surv(365, edrel, rel) ~ histol", "rel*instit + ns(age, df=2)"
    assert nested.coxph(*model, nested.load_nwtco()).coef.item() == pytest.approx(1.2769, abs=1e-4)


@pytest.mark.parametrize("more", [{"subset": "site == 'north'"}, {}])
def test_nothing_is_assumed_or_ignored_if_all_the_drawn_were_measured(people, more):
    fit = nested.coxph(
        "Surv(2, time, case) ~ group", SUBCOHORT, assay(people, people.drawn), **more
    )
    assert fit.flow().reason["drawn"] == "not drawn"
    assert "count as measured" not in str(fit)


@pytest.mark.parametrize("controls", [4, 8])
def test_a_sample_of_nearly_everyone_is_no_file_of_sets_and_has_no_sporadic_gaps(controls):
    data = cohort(1500).assign(case=lambda d: d.cause.clip(0, 1))
    sets = nested.draw_controls(OUTCOME, data, controls, match="site", seed=1)
    data, design = (
        assay(data, data.index.isin(sets.row)),
        nested.NestedCaseControl(OUTCOME, controls, "site"),
    )
    assert data.group.notna().mean() > 0.85
    assert not heard(nested.coxph, CURVE, design, data)


def test_sporadic_gaps_are_the_confounders_though_more_lack_it_than_the_marker(people):
    data = assay(people, (people.case == 1) | (people.index % 12 > 0))
    said = heard(
        nested.coxph, f"{CURVE} + bmi", "case", data.assign(bmi=data.age.mask(data.u < 0.15))
    )
    assert "with group count as unsampled (bmi is missing" in said
