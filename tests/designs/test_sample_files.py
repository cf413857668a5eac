"""Files that hold only the sample, and Prentice's and Barlow's weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import DesignError, NestedCohortWarning
from tests.support import ANALYSES, allowing, cohort, derivative, designs, numbers, split

cox = ANALYSES["coxph"]
CASE_COHORT = designs()["case-cohort"][1]
WILMS = "Surv(edrel, rel) ~ stage + histol + age"


def by_size():
    data, sites = cohort(), CASE_COHORT.site.value_counts()
    cells = data.groupby(["case", "site"]).size()
    stratified = nested.Stratified("case + site")
    subcohort = nested.CaseCohort("sub", cases="case == 1")
    return {
        "tuples": (stratified, data, cells.to_dict()),
        "column": (stratified, data.join(cells.rename("N"), on=["case", "site"]), "N"),
        "number": (subcohort, CASE_COHORT, 600),
        "Series": (replace(subcohort, strata="site"), CASE_COHORT, sites),
    }


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("kind", by_size())
@pytest.mark.parametrize("more", [{}, {"subset": "age > 55", "small_sample": True}], ids=str)
def test_the_sampled_rows_with_the_cohorts_size_give_the_whole_cohorts_numbers(name, kind, more):
    design, data, size = by_size()[kind]
    part = ANALYSES[name](replace(design, cohort_size=size), data[data.x.notna()], **more)
    whole = ANALYSES[name](
        design, data, **more, **{"standardize": "cohort"} if name == "stdsurv" else {}
    )
    assert_allclose(numbers(part), numbers(whole), 1e-9, 1e-13)
    assert_allclose(*(fit.variance_by_phase().phase_two for fit in (part, whole)), 1e-7, 1e-13)
    pd.testing.assert_frame_equal(part.sampling, whole.sampling)


@pytest.mark.parametrize("name", ANALYSES)
def test_weights_are_known_probabilities_or_with_strata_stratified(name):
    data, more = cohort(), {"standardize": "cohort"} if name == "stdsurv" else {}
    for whole, strata in (
        (nested.KnownProbabilities("p"), None),
        (nested.Stratified("case + site"), "case + site"),
    ):
        expected = ANALYSES[name](whole, data, **more)
        rows = data.assign(w=expected.weights)
        for given in (rows, rows[rows.sampled]):
            fit = ANALYSES[name](nested.Weights("w", strata), given)
            assert_allclose(numbers(fit), numbers(expected), 1e-9, 1e-13)


@pytest.mark.parametrize(
    "design",
    [
        nested.CaseCohort("in.subcohort", cohort_size=4028),
        nested.Weights("1/p"),
        nested.Weights("1/p", "rel"),
        nested.FailedAssays(nested.CaseCohort("in.subcohort", cohort_size=4028), "study"),
    ],
    ids=repr,
)
def test_the_bootstrap_works_from_the_counts(nwtco, design):
    fit = nested.km("Surv(edrel, rel) ~ 1", design, nwtco.dropna(), verbose=False)
    resampled = fit.bootstrap(300, seed=1, verbose=False)
    assert_allclose(resampled.tidy(1826).std_error, fit.tidy(1826).std_error, rtol=0.12)


def test_ipcw_takes_its_censoring_from_the_weighted_sample(nwtco):
    given = (
        "Surv(edrel, rel) ~ 1",
        nested.CaseCohort("in.subcohort", cohort_size=4028),
        nwtco.dropna(),
    )
    risk = nested.ipcw(*given, times=1826, n_boot=3, verbose=False).tidy().estimate
    assert_allclose(risk, 1 - nested.km(*given, type="k", verbose=False).tidy(1826).estimate)


def test_members_who_leave_take_their_share_of_the_absent_along():
    rows = CASE_COHORT.dropna(subset="x")
    design = nested.CaseCohort("sub", cohort_size=600)
    gaps = rows.assign(time=rows.time.mask(np.arange(len(rows)) % 3 == 0))
    assert_allclose(
        cox(design, gaps, missvarwarn=False).weights.max(), cox(design, rows).weights.max(), 0.01
    )


@pytest.mark.parametrize(
    ("method", "estimate", "error"),
    [("prentice", 1.498063072626, 0.1624611745896), ("barlow", 1.505608346051, 0.1641907516963)],
)
def test_prentice_and_barlow_are_rs(nwtco, method, estimate, error):
    """From coxph with cluster(id) in R's survival 3.5-3; the first estimate is also cch's."""
    design = nested.CaseCohort("in.subcohort", method=method)
    size = 4028 if method == "barlow" else None
    for given in ((design, nwtco), (replace(design, cohort_size=size), nwtco.dropna())):
        fit = nested.coxph(WILMS, *given, ties="efron")
        assert_allclose(numbers(fit)[3], [estimate, error], 1e-6)
        assert (fit.n, fit.nevent) == (1154, 571)
        assert fit.variance_by_phase().phase_two_share.between(0.3, 0.7).all()


@pytest.mark.parametrize("method", ["prentice", "barlow"])
def test_with_entry_strata_and_a_subset_they_are_a_cox_fit_to_their_own_rows(method):
    data = CASE_COHORT[:200]
    design = nested.CaseCohort("sub", "site", method=method)
    formula = "Surv(entry, time, case) ~ x + age + strata(site)"
    fit = nested.coxph(formula, design, data, ties="efron", subset="age > 52")
    inverse = 1 / data.groupby("site")["sub"].transform("mean") if method == "barlow" else 1.0
    before = data.assign(time=data.time - 0.01 * data.case, case=0, w=inverse)[data["sub"]]
    events = data.assign(entry=data.time - 0.01, w=1.0)[data.case == 1]
    rows = pd.concat([before, events]).query("age > 52").reset_index()

    def coef(factors):
        given = rows.assign(
            w=rows.w * pd.Series(factors, rows["index"].unique())[rows["index"]].to_numpy()
        )
        with allowing("below 1|identifier|start just where"):
            return nested.coxph(formula, nested.Weights("w"), given, ties="efron").coef.to_numpy()

    ones = np.ones(rows["index"].nunique())
    assert_allclose(fit.coef, coef(ones), 1e-7)
    if method == "barlow":
        assert_allclose(numbers(fit)[:, 1], np.linalg.norm(derivative(coef, ones), axis=0), 1e-5)
    parts = split(data, np.random.default_rng(0))
    again = nested.coxph(formula, design, parts, ties="efron", subset="age > 52", id="id")
    assert_allclose(numbers(again), numbers(fit), 1e-7)


@pytest.mark.parametrize("method", ["prentice", "barlow"])
def test_they_refuse_absolute_risks(method):
    design = nested.CaseCohort("sub", cases="case == 1", method=method)
    fit, profile = cox(design, CASE_COHORT), CASE_COHORT.dropna().head(1)
    calls = [
        lambda name=name: ANALYSES[name](design, CASE_COHORT)
        for name in ANALYSES
        if name != "coxph"
    ]
    calls += [fit.basehaz, lambda: fit.predict(profile), lambda: fit.predict_risk(profile, 5)]
    for call in [*calls, lambda: cox(nested.Calibrated(design, "age"), CASE_COHORT)]:
        with pytest.raises(DesignError, match='default, method="borgan"'):
            call()
    assert_allclose(numbers(fit.bootstrap(60, seed=1, verbose=False)), numbers(fit), 0.3)


def sized(size, strata="site", **more):
    return nested.CaseCohort("sub", strata, cohort_size=size, **more)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (lambda: sized(100, None), "cohort_size is 100 for the cohort, where data has"),
        (lambda: sized(600), "one number, and there are 2 strata"),
        (lambda: sized({"north": 300}), "lacks the stratum 'south'"),
        (lambda: sized({"north": 300, "south": 300, "east": 9}), "stratum 'east', but data has no"),
        (lambda: sized("round(10 * age)"), "one number within each stratum, but for site="),
        (lambda: sized(0.15), "a sampling fraction, divide"),
        (lambda: sized(600, None, method="Prentice"), "'borgan', 'prentice', 'barlow'"),
        (lambda: sized(None, method="prentice"), r"biased with a stratified.*strata\(\)"),
        (lambda: nested.Calibrated(sized(600, None), "age"), "Calibrated draws on the unsampled"),
        (
            lambda: nested.Efficient(nested.Weights("1/p"), "age"),
            "Efficient draws on the unsampled",
        ),
        (
            lambda: nested.Weights("ifelse(age > 75, NA, 2)"),
            r"missing, not positive or infinite for \d",
        ),
        (lambda: nested.Weights("case"), "not positive"),
        (lambda: nested.Weights("1/case"), "infinite for .* measured members: inf"),
    ],
)
def test_bad_sizes_and_weights_are_refused(design, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        cox(design(), CASE_COHORT.dropna(subset="x"))


@pytest.mark.parametrize(
    ("design", "failed", "message"),
    [
        (nested.Weights("p"), 0, "below 1.*write 1/p"),
        (nested.Weights("1/p"), 0.1, "have a weight but were not measured.*FailedAssays"),
        *(
            (design, failed, "cohort_size=, or use Weights")
            for design in ("case*site", nested.Stratified("case"), nested.CaseCohort("sub"))
            for failed in (0, 0.1)
        ),
        (nested.CaseCohort("sub", method="barlow"), 0, "cohort_size="),
    ],
    ids=repr,
)
def test_a_file_of_the_sample_that_is_misdeclared_warns(design, failed, message):
    rows = CASE_COHORT.dropna(subset="x")
    rows = rows.assign(x=rows.x.mask(np.arange(len(rows)) < failed * len(rows)))
    with pytest.warns(NestedCohortWarning) as caught:
        cox(design, rows)
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()


@pytest.mark.parametrize("outcome", ["cause > 0", "cause == 2"])
@pytest.mark.parametrize("size", [None, 3000])
def test_a_subcohort_that_serves_a_second_outcome_is_pointed_to_cases(outcome, size):
    data = designs(n=3000)["case-cohort"][1]
    data, formula = data if size is None else data.dropna(subset="x"), f"Surv(time, {outcome}) ~ x"
    with pytest.warns(NestedCohortWarning) as caught:
        nested.coxph(formula, nested.CaseCohort("sub", cohort_size=size), data)
    assert any("cases=" in str(each.message) for each in caught)
    nested.coxph(formula, nested.CaseCohort("sub", cases="case == 1", cohort_size=size), data)


@pytest.mark.parametrize(
    ("argument", "advice"),
    [("weights", r'Weights\("w"\)'), ("cohort.size", "cohort_size="), ("method", "prentice")],
)
@pytest.mark.parametrize("name", ANALYSES)
def test_rs_arguments_are_answered_with_the_call_to_use(name, argument, advice):
    with pytest.raises(nested.NestedCohortError, match=f"{name} has no {argument}=.*{advice}"):
        ANALYSES[name]("1", CASE_COHORT, **{argument: 1})


def test_a_cohort_that_was_nearly_all_measured_by_design_is_no_such_file():
    data = cohort(2000).assign(case=lambda d: d.case * (d.index % 2))
    missed = (data.case == 0) & (data.index % 7 == 0)
    nested.coxph("Surv(time, case) ~ x", "case", data.assign(x=data.x_all.mask(missed)))


@pytest.mark.parametrize(
    ("method", "size", "whole"),
    [("prentice", None, False), ("prentice", None, True), ("barlow", 4028, False)],
)
def test_a_subcohort_whose_flag_leaves_out_its_cases_is_warned_of(nwtco, method, size, whole):
    data = nwtco if whole else nwtco.dropna(subset="histol")
    design = nested.CaseCohort("in.subcohort", cohort_size=size, method=method)
    assert nested.coxph("Surv(edrel, rel) ~ histol", design, data).warnings == ()
    data = data.assign(**{"in.subcohort": (data["in.subcohort"] == 1) & (data.rel == 0)})
    with pytest.warns(nested.DesignWarning, match="Only 0 of the 571 cases are marked as in"):
        nested.coxph("Surv(edrel, rel) ~ histol", design, data)


def test_a_study_of_the_sample_alone_is_told_first_to_give_the_cohorts_size(nwtco):
    design, data = nested.CaseCohort("in.subcohort", cases="rel"), nwtco.dropna(subset="histol")
    with pytest.raises(nested.DesignError, match="cohort_size=") as refusal:
        nested.Study(data, design, measured="histol")
    assert "leave measured= out" not in str(refusal.value)
