"""`glm` gives what R's survey gives, and is a regression like the others."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort.methods.glm.families import LINKS
from tests.support import allowing, designs, heard, numbers

R = json.loads((Path(__file__).parents[1] / "data" / "survey_from_r.json").read_text())
LOGISTIC = {"family": "binomial"}


@pytest.fixture(scope="module")
def study(nwtco):
    data = nwtco.assign(
        spared=(nwtco.rel == 0) & (nwtco.index % 40 == 0),
        doomed=(nwtco.rel == 1) & (nwtco.index % 10 == 0),
        lone=nwtco.index == 3,
        status=np.where(nwtco.rel, "case", "control"),
    )
    return nested.Study(data, nested.Stratified("rel + instit"), measured="histol")


def in_r(name):
    return np.column_stack([R[f"{name} estimate"], R[f"{name} std_error"]])


@pytest.mark.parametrize(("family", "link"), [(f, k) for f in LINKS for k in LINKS[f]])
def test_every_family_and_link_is_svyglms(study, family, link):
    response = "rel" if family == "binomial" else "I(age + 1)"
    fit = nested.glm(f"{response} ~ histol + I(study - 3) + stage", study, family=family, link=link)
    # R's iterations stop sooner than ours under links that are not canonical.
    assert_allclose(numbers(fit), in_r(f"{family} {link}"), 2e-5)
    assert (fit.family, fit.link) == (family, link)


def test_offsets_and_predictions_are_surveys(study):
    fit = nested.glm("rel ~ histol + age + offset(log(edrel))", study, family="quasipoisson")
    assert_allclose(numbers(fit), in_r("offset"), 1e-7)
    new = pd.DataFrame({"histol": ["FH", "UH", None], "age": [12, 60, 1], "edrel": [1, 2, 3]})
    assert_allclose(
        fit.predict(new.assign(edrel=5 * new.edrel)).estimate, 5 * fit.predict(new).estimate
    )
    found = nested.glm("rel ~ histol + age", study, **LOGISTIC).predict(new)
    assert_allclose(found[["estimate", "std_error"]][:2], in_r("predict"), 1e-7)
    assert found.iloc[2].isna().all()


@pytest.mark.parametrize(("family", "link"), [("gamma", "inverse"), ("poisson", "sqrt")])
def test_a_predictions_limits_are_the_linear_predictors(study, family, link):
    fit = nested.glm("I(age + 1) ~ histol", study, family=family, link=link)
    found = fit.predict(pd.DataFrame({"histol": ["FH"]})).iloc[0]
    limits = fit.confint().iloc[0] ** (-1 if link == "inverse" else 2)
    assert_allclose(found[["conf_low", "conf_high"]], sorted(limits))


def test_a_prediction_beyond_the_familys_range_is_missing(study):
    fit = nested.glm("rel ~ age", study, family="binomial", link="identity")
    with pytest.warns(nested.FitWarning, match="NaN in 1 row"):
        found = fit.predict(pd.DataFrame({"age": [10, 5000]}))
    assert found.estimate.isna().tolist() == found.conf_high.isna().tolist() == [False, True]


def test_a_prediction_that_rests_on_an_aliased_coefficient_is_missing(study):
    with allowing("Aliased"):
        fit = nested.glm("age ~ study + rel", study, subset="study == 4")
    assert fit.coef.isna().tolist() == [False, True, False]
    with pytest.warns(nested.FitWarning, match="aliased"):
        found = fit.predict(pd.DataFrame({"study": [3, 4], "rel": 0}))
    assert_allclose(found.estimate, [np.nan, fit.coef.iloc[0]])


def test_a_whole_cohort_has_the_robust_errors_of_rows_and_of_members():
    data = nested.load_pbcseq()
    theirs = smf.ols("albumin ~ age + sex", data).fit(
        cov_type="cluster", cov_kwds={"groups": data.id, "use_correction": False}
    )
    for formula, more in (("", {"id": "id"}), ("", {"cluster": "id"}), ("+cluster(id)", {})):
        fit = nested.glm(f"albumin ~ sex + age{formula}", "1", data, **more)
        assert_allclose(numbers(fit), np.column_stack([theirs.params, theirs.bse]), 1e-9)


def test_small_sample_errors_of_a_whole_cohort_are_hc2(mgus2):
    theirs = smf.ols("mspike ~ age", mgus2.head(40)).fit(cov_type="HC2")
    table = nested.glm("mspike ~ age", "1", mgus2.head(40), small_sample=True).tidy()
    assert_allclose(table.std_error, theirs.bse, 1e-9)
    assert (table.df < 40).all()


@pytest.mark.parametrize("name", list(designs()))
def test_it_has_the_weights_of_a_cox_model_under_every_design(name):
    design, data = designs()[name]
    if isinstance(design, nested.Efficient):
        assert "no theory for glm" in heard(nested.glm, "x ~ age", design, data)
        return
    weights = nested.coxph("Surv(entry, time, case) ~ x", design, data).weights
    fit = nested.glm("x ~ age + site", design, data)
    theirs = smf.wls("x ~ site + age", data[weights > 0], weights=weights[weights > 0]).fit()
    assert_allclose(fit.coef, theirs.params.iloc[[0, 2, 1]], 1e-8)


def test_the_response_is_among_the_measured_and_no_follow_up_is_needed(nwtco, study):
    records = nwtco[["rel", "instit", "histol"]]
    fit = nested.glm("histol ~ instit", nested.Stratified("rel + instit"), records, **LOGISTIC)
    assert "the measured are those who have histol" in str(fit)
    assert "Model of histol == 'UH'" in str(fit)
    assert (fit.n, fit.nevent) == (1154, 245)
    same = nested.glm("histol == 'UH' ~ instit", study, **LOGISTIC)
    assert_allclose(numbers(fit), numbers(same))


def test_a_flag_of_the_sample_as_a_subset_keeps_the_weights_and_warns(nwtco):
    data = nwtco.assign(read=nwtco.histol.notna())
    with pytest.warns(nested.DesignWarning, match="flag of the sample"):
        fit = nested.glm("age ~ histol", "rel*instit", data, subset="read")
    assert_allclose(numbers(fit), numbers(nested.glm("age ~ histol", "rel*instit", data)))


def test_a_subset_is_an_interaction_and_a_gap_removes_only_itself(study):
    part = nested.glm("rel ~ histol", study, subset="study == 3", **LOGISTIC)
    whole = nested.glm("rel ~ histol*factor(study)", study, **LOGISTIC)
    assert_allclose(numbers(part), numbers(whole)[:2], 1e-7)
    with pytest.warns(nested.MissingDataWarning, match=r"Missing values take \d+% of the members"):
        gappy = nested.glm("ifelse(study == 3, rel, NA) ~ histol", study, **LOGISTIC)
    assert_allclose(numbers(gappy), numbers(part), 1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize(("family", "link"), [("gaussian", "log"), ("gamma", "identity")])
def test_the_responses_unit_does_not_matter(study, family, link, scale):
    one, other = (
        nested.glm(f"I((age + 1)*{k}) ~ stage + rel", study, family=family, link=link).tidy()
        for k in (1, scale)
    )
    assert_allclose(one.statistic[1:], other.statistic[1:], 1e-6)


def test_a_year_and_its_square_are_not_mistaken_for_separation(study):
    far, near = (
        nested.glm(f"rel ~ I({k} + age/12) + I(({k} + age/12)^2)", study, **LOGISTIC)
        for k in (2000, 0)
    )
    assert_allclose(numbers(far)[-1], numbers(near)[-1], 1e-6)


@pytest.mark.parametrize(
    ("formula", "family", "link", "heading", "reference"),
    [
        ("rel ~ histol", "binomial", None, "Odds ratio", "1.00"),
        ("rel ~ histol", "binomial", "log", "Risk ratio", "1.00"),
        ("rel ~ histol", "binomial", "identity", "Risk difference", "0.00"),
        ("rel ~ histol", "binomial", "probit", "Coefficient", "0.00"),
        ("rel ~ histol", "poisson", None, "Risk ratio", "1.00"),
        ("rel ~ histol + offset(log(edrel))", "poisson", None, "Rate ratio", "1.00"),
        ("age ~ histol", "gaussian", None, "Difference", "0.00"),
        ("age + 1 ~ histol", "gamma", "log", "Ratio of means", "1.00"),
    ],
)
def test_the_table_and_the_plot_say_what_the_link_gives(
    study, formula, family, link, heading, reference
):
    fit, ratio = nested.glm(formula, study, family=family, link=link), reference == "1.00"
    row = fit.tidy(exponentiate=ratio).iloc[1]
    shown = f"{row.estimate:.2f} ({row.conf_low:.2f} to {row.conf_high:.2f})"
    assert fit.table()[f"{heading} (95% CI)"].tolist() == [f"{reference} (reference)", shown]
    assert ("Events" in fit.table()) == formula.startswith("rel")
    assert ("exp(coef)" in fit.summary()) == ratio
    ax = fit.plot()
    assert ax.get_xscale() == ("log" if ratio else "linear")
    assert_allclose(ax.collections[0].get_segments()[-1][:, 0], [row.conf_low, row.conf_high])


def test_a_small_difference_has_the_decimals_that_show_it(study):
    fit = nested.glm("rel ~ histol + age", study)
    *_, low, high = age = fit.tidy()[["estimate", "conf_low", "conf_high"]].iloc[-1]
    assert 0.001 < high - low < 0.01
    cells = fit.table()["Difference (95% CI)"]
    assert cells.iloc[-1] == "{:.4f} ({:.4f} to {:.4f})".format(*age)
    assert cells.iloc[1].startswith(f"{fit.coef['histolUH']:.2f} (")


def test_it_stands_in_a_table_beside_a_cox_model(study):
    fits = {
        "Cox": nested.coxph("Surv(edrel, rel) ~ histol", study),
        "Logistic": nested.glm("rel ~ histol", study, **LOGISTIC),
    }
    assert nested.table(fits)["", "Events"].tolist() == ["377", "194"]


def test_a_ratio_between_two_profiles_is_that_of_their_odds(study):
    fit = nested.glm("rel ~ histol + ns(age, 3)", study, **LOGISTIC)
    new = pd.DataFrame({"histol": "FH", "age": [24, 120]})
    odds = np.exp(fit.predict(new).linear_predictor)
    assert_allclose(fit.hazard_ratio(new[["age"]], {"age": 24}).estimate, odds / odds[0])


def test_the_tests_leave_out_the_intercept(study):
    fit = nested.glm("age ~ stage", study)
    slopes = fit.coef[1:]
    wald = slopes @ np.linalg.solve(fit.vcov.iloc[1:, 1:], slopes)
    assert_allclose(fit.anova().statistic, wald)
    assert f"= {wald:.1f}  on 3 df" in str(fit)
    assert "Wald" not in str(nested.glm("age ~ 1", study))


def test_the_score_test_by_hand(nwtco):
    scores = (nwtco.rel - nwtco.rel.mean()) * (nwtco.age - nwtco.age.mean())
    test = nested.glm("rel ~ age", "1", nwtco, **LOGISTIC).anova(test="score")
    assert_allclose(test.statistic, scores.sum() ** 2 / (scores**2).sum())


def test_the_bootstrap_agrees_and_a_pickle_can_run_it(study):
    fit = nested.glm("rel ~ histol + age", study, **LOGISTIC)
    again = pickle.loads(pickle.dumps(fit)).bootstrap(200, seed=1, verbose=False)
    assert_allclose(numbers(again), numbers(fit), 0.2)
    new = pd.DataFrame({"histol": ["UH"], "age": 50})
    assert_allclose(again.predict(new), fit.predict(new), 0.2)
    assert_allclose(fit.variance_by_phase().variance, np.diag(fit.vcov))


def test_pooling_follows_rubins_rules(study):
    noise = np.random.default_rng(0).normal(0, 10, (3, 4028))
    fits = [nested.glm("I(age + e) ~ histol", study.assign(e=each)) for each in noise]
    pooled, each = nested.pool(fits), np.array([numbers(fit) for fit in fits])
    total = (each[..., 1] ** 2).mean(axis=0) + 4 / 3 * each[..., 0].var(axis=0, ddof=1)
    assert_allclose(numbers(pooled), np.column_stack([each[..., 0].mean(axis=0), total**0.5]))
    assert list(pooled.table()) == ["Members", "Difference (95% CI)", "p"]
    assert "events" not in str(pooled)
    assert "on 1 and" in str(pooled)
    with pytest.raises(nested.NestedCohortError, match="glm with the log link"):
        nested.pool([fits[0], nested.glm("age ~ histol", study, link="log")])


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit", "log"])
def test_separation_is_named_and_spares_the_other_terms(study, link):
    with pytest.warns(nested.FitWarning, match="Separation: sparedTRUE predicts rel"):
        fit = nested.glm("rel ~ spared + histol", study, link=link, **LOGISTIC)
    without = nested.glm("rel ~ histol", study, subset="!spared", link=link, **LOGISTIC)
    assert_allclose(numbers(fit)[[0, 2]], numbers(without), 1e-5)
    assert fit.tidy().p_value.isna().tolist() == [False, True, False]
    assert fit.table().iloc[1, 2] == "may be infinite"
    # Without other terms, the score test is the same under every link.
    with allowing("Separation"):
        alone = nested.glm("rel ~ spared", study, link=link, **LOGISTIC).anova(test="score")
    assert_allclose(alone.p_value, nested.glm("rel ~ spared", study).anova(test="score").p_value)
    assert alone.p_value < 0.01


@pytest.mark.parametrize(
    ("formula", "family", "link", "words"),
    [
        ("rel ~ age + doomed", "binomial", "log", "doomed takes the mean of rel to 1"),
        ("rel ~ spared + age", "binomial", "identity", "spared takes the mean of rel to 0"),
        ("rel ~ histol + spared", "poisson", "identity", "spared takes the mean of rel to 0"),
        ("ifelse(spared, -5, age) ~ spared", "gaussian", "log", "sparedTRUE had not settled"),
        ("-age ~ spared", "gaussian", "log", "had not settled"),
    ],
)
def test_a_fit_that_does_not_converge_names_the_term(study, formula, family, link, words):
    with pytest.warns(nested.FitWarning, match=f"did not converge.*{words}"):
        fit = nested.glm(formula, study, family=family, link=link)
    assert fit.tidy().conf_low.isna().any()


@pytest.mark.parametrize(
    ("formula", "more", "words"),
    [
        ("age ~ stage", LOGISTIC, "must lie from 0 to 1, but age is 2, 3"),
        ("rel + 1 ~ stage", LOGISTIC, "I(rel + 1 == 2)"),
        ("age - 5 ~ stage", {"family": "poisson"}, "must not be negative"),
        ("age ~ stage", {"family": "gamma"}, "age is 0 in 3 analysed rows"),
        ("stage ~ age", LOGISTIC, 'I(stage == "IV")'),
        ("histol ~ age", {}, "must be a number"),
        ("status ~ age", LOGISTIC, "status being 'control'"),
        ("Surv(edrel, rel) ~ age", {}, "glm takes no Surv()"),
        ("cbind(rel, 1 - rel) ~ age", LOGISTIC, "glm takes no cbind()"),
        ("~ age", {}, "needs a response"),
        ("age ~ age", {}, "on both sides"),
        ("age ~ 0", {}, "nothing to estimate"),
        ("age ~ strata(stage)", {}, "use clogit"),
        ("rel ~ age", {"subset": "rel == 1"}, "rel is 1 in every analysed row"),
        ("age ~ histol", {"subset": "histol == 'UH'"}, "Aliased, and reported as NaN: histol"),
        ("age ~ lone", {}, "coefficient of loneTRUE rests on very few members"),
        ("rel ~ 0 + I(age - 40)", {"link": "log", **LOGISTIC}, "nowhere to start"),
        ("age ~ rel", {"family": "logistic"}, "family='logistic' is not known"),
        ("age ~ rel", {"link": "logit"}, "not one of the gaussian family's"),
        ("age ~ rel", {"weights": "p"}, "Weights("),
    ],
)
def test_bad_input_is_named(study, formula, more, words):
    assert words in heard(nested.glm, formula, study, **more)


def test_a_design_that_cannot_serve_is_named(nwtco):
    for design, words in (
        (nested.CaseCohort("in.subcohort"), "give CaseCohort cases="),
        (nested.CaseCohort("in.subcohort", cases="rel", method="prentice"), "only hazard ratios"),
        (nested.CaseCohort("in.subcohort", cases="rel", method="barlow"), "only hazard ratios"),
    ):
        with pytest.raises(nested.DesignError, match=words):
            nested.glm("age ~ histol", design, nwtco)


def test_a_remedy_suits_a_linear_model(study):
    assert "or use another family" in heard(nested.glm, "age ~ histol", study, **LOGISTIC)
    said = heard(nested.glm("x ~ site", *designs()["nested"]).bootstrap)
    assert "analytic standard errors" in said
    assert "coxph" not in said
