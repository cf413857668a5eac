"""Selective assays, files and subsets in the awkward combinations that real studies have."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from benchmarks.coverage import real_sizes
from nestedcohort import NestedCohortWarning
from tests.support import ANALYSES, cohort, designs, heard, numbers

DESIGNS = designs(n=2000)
SUBCOHORT, DATA = nested.CaseCohort("sub"), DESIGNS["case-cohort"][1]
FILE = DATA.dropna(subset="x")
km, cox = ANALYSES["km"], ANALYSES["coxph"]


def only(data, who):
    return data.assign(x=data.x.where(who), group=data.group.where(who))


def test_a_file_is_still_seen_when_follow_up_is_cut_short():
    formula = "Surv(pmin(time, 5), case & time <= 5) ~ x"
    assert "cohort_size=" in heard(nested.coxph, formula, SUBCOHORT, FILE)
    assert heard(nested.coxph, formula, replace(SUBCOHORT, method="prentice"), FILE) == ""
    some = only(FILE, (FILE.case == 1) | (FILE.index % 6 > 0))
    assert "cohort_size=" in heard(cox, "case", some)


def test_a_term_that_hides_failed_assays_warns():
    formula = "Surv(time, case) ~ I(x > 0 & site == 'north')"
    design, data = nested.FailedAssays(SUBCOHORT, "case"), only(DATA, DATA.index % 3 > 0)
    assert "ifelse(is.na(x), NA" in heard(nested.coxph, formula, design, data)


@pytest.mark.parametrize("kind", ["nested", "drawn at", "case-cohort"])
def test_failures_are_modelled_among_those_whose_assay_was_tried(kind):
    design, data = DESIGNS[kind]
    data = data.assign(drawn=data.x.notna())
    tried, works = data.age > 58, data.index % 5 > 0
    wrapped = nested.FailedAssays(design, "1", sampled="drawn")
    fit = cox(wrapped, only(data, tried & works), subset="age > 58")
    share = works[tried & data.drawn].mean()
    assert_allclose(fit.weights[tried & works], cox(design, data).weights[tried & works] / share)
    if kind == "drawn at":
        assert "FailedAssays" in heard(cox, design, only(data, tried & works), subset="age > 58")


def test_rows_with_small_or_real_gaps_are_still_one_members():
    rows = nested.surv_split("Surv(time, case)", DATA, [2.1, 4.1, 6.1], id="who")
    formula = "Surv(tstart + gap * (tstart > 0), time, case) ~ x"
    by_id = nested.coxph(formula, SUBCOHORT, rows.assign(gap=0.003), id="who")
    as_in_r = nested.coxph(f"{formula} + cluster(who)", SUBCOHORT, rows.assign(gap=0.003))
    assert_allclose(numbers(as_in_r), numbers(by_id))
    rows = rows.assign(gap=0.14).set_index("who").reset_index()
    for more in ({}, {"cluster": "who"}):
        assert 'id="who"' in heard(nested.coxph, formula, SUBCOHORT, rows, **more)


def test_the_length_of_follow_up_on_the_age_scale_warns():
    formula, data = "Surv(age, leaving, case) ~ x + time", DATA.assign(leaving=DATA.age + DATA.time)
    assert "surv_split" in heard(nested.coxph, formula, SUBCOHORT, data)


@pytest.mark.parametrize(("subset", "same"), [("!is.na(x)", "x > -99"), ("flag", "x > 0")])
@pytest.mark.parametrize("design", [SUBCOHORT, "case"], ids=repr)
def test_a_subset_that_is_false_for_the_unsampled_is_known_only_in_the_sample(subset, same, design):
    def stdsurv(subset):
        data = DATA.assign(flag=DATA.x > 0)
        return nested.stdsurv(
            "Surv(time, case)", "group", "age", design, data, subset=subset, verbose=False
        )

    assert_allclose(numbers(stdsurv(subset)), numbers(stdsurv(same)))


@pytest.mark.parametrize(
    "design",
    ["case", nested.Stratified("case"), nested.KnownProbabilities("ifelse(case == 1, 1, 1/3)")],
    ids=repr,
)
def test_a_landmark_whose_early_cases_were_not_assayed_is_its_survivors(design):
    data = only(DATA, (DATA.time > 2) | DATA["sub"])
    survivors = km(design, data[data.time > 2], "2, time")
    assert_allclose(numbers(km(design, data, "2, time")), numbers(survivors))


def test_weights_say_who_was_drawn_from_a_whole_cohort():
    data = DATA.assign(w=cox(SUBCOHORT, DATA).weights)
    data = only(data, (data.case == 0) | (data.index % 3 > 0))
    assert "FailedAssays" in heard(cox, nested.Weights("w"), data)
    fits = (
        cox(nested.FailedAssays(each, "case"), data) for each in (nested.Weights("w"), SUBCOHORT)
    )
    assert_allclose(*(fit.weights for fit in fits))


def test_a_series_of_sizes_is_read_by_the_names_of_its_levels():
    data = DATA.assign(a=DATA.index % 2, b=1 * (DATA.age > 66))
    design = nested.CaseCohort("sub", "a + b")
    sized = replace(design, cohort_size=data.groupby(["b", "a"]).size())
    assert_allclose(numbers(cox(sized, data.dropna(subset="x"))), numbers(cox(design, data)))


def test_times_of_drawing_may_be_rounded():
    design, data = DESIGNS["drawn at"]
    data = data.assign(**{name: data[name] / 7 for name in ("entry", "time", "drawn_at")})
    assert_allclose(
        cox(design, data.astype({"drawn_at": "float32"})).weights, cox(design, data).weights
    )


def test_the_bootstrap_of_a_file_draws_as_many_clusters_as_the_cohorts():
    data, errors = DATA.assign(clinic=DATA.index // 40), []
    for given in (
        (SUBCOHORT, data),
        (replace(SUBCOHORT, cohort_size=2000), data.dropna(subset="x")),
    ):
        fit = nested.km("Surv(time, case) ~ 1", *given, cluster="clinic", verbose=False)
        errors.append(fit.bootstrap(200, seed=1, verbose=False).tidy(6).std_error)
    assert_allclose(*errors, rtol=0.2)


@pytest.mark.parametrize("terms", ["round(2 * marker)", "marker + I(marker^2)"])
@pytest.mark.parametrize("method", ["borgan", "prentice"])
def test_long_tails_warn_in_whole_units_beside_powers_and_in_files(terms, method):
    data = real_sizes.rare_case_cohort(np.random.default_rng(0), subcohort=800)
    data = data if method == "borgan" else data.dropna()
    with pytest.warns(NestedCohortWarning, match="long tail"):
        nested.coxph(f"Surv(time, case) ~ {terms}", replace(SUBCOHORT, method=method), data)


def test_the_advice_on_a_text_status_names_the_event():
    data = pd.DataFrame({"time": [1, 2], "status": ["cancer", "censored"]})
    assert 'status == "cancer"' in heard(nested.km, "Surv(time, status) ~ 1", "1", data)


def test_raking_leaves_out_those_who_were_never_eligible():
    data, surv = cohort(2000), "Surv(time, case)"
    early = (data.case == 0) & (data.index % 10 == 0)
    data.loc[early, "time"] = 1e-9
    data["x"] = data.x_all.where(data.index.isin(nested.draw_controls(surv, data, 2, seed=0).row))
    design = nested.Calibrated(nested.NestedCaseControl(surv, 2), "site + time")
    weights = nested.coxph(f"{surv} ~ x", design, data).weights
    eligible = data.time >= data.time[data.case == 1].min()
    assert_allclose(
        [weights.sum(), weights @ data.time], [eligible.sum(), data.time[eligible].sum()]
    )


def test_a_marker_is_needed_only_on_the_rows_of_the_subset():
    rows = nested.surv_split("Surv(time, case)", DATA, [2, 5], id="who")
    first = {"id": "who", "subset": "episode == 1"}
    whole, partly = (
        nested.coxph("Surv(tstart, time, case) ~ x", "case", data, **first)
        for data in (rows, rows.assign(x=rows.x.where(rows.episode == 1)))
    )
    assert_allclose(numbers(partly), numbers(whole))


def test_copies_after_a_join_are_seen_without_a_covariate():
    data = DATA.assign(SampleID=DATA.index)
    joined = pd.concat([data, data.dropna(subset="x").iloc[::3]], ignore_index=True)
    assert "SampleID" in heard(nested.km, "Surv(time, case) ~ 1", SUBCOHORT, joined)
