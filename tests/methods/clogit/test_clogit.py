import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested

R = json.loads((Path(__file__).parents[1] / "data" / "matched_from_r.json").read_text())["clogit"]
FORMULA = "case ~ x + strata(set)"


def pairs(case_only, control_only, both=0):
    x = [1, 0] * case_only + [0, 1] * control_only + [1, 1] * both
    return pd.DataFrame({"set": np.arange(len(x)) // 2, "case": [1, 0] * (len(x) // 2), "x": x})


@pytest.fixture
def sets():
    """Sixty sets of five, with one or two cases. They are matched on `sex`."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"set": np.arange(300) // 5, "x": rng.normal(size=300)})
    rank = (data.x + rng.gumbel(size=300)).groupby(data.set).rank(ascending=False)
    return data.assign(
        case=rank <= 1 + data.set % 2, sex=data.set % 3 == 0, g=rng.choice(list("abc"), 300)
    )


@pytest.mark.parametrize("r", R, ids=lambda r: r["formula"])
def test_it_agrees_with_r(mgus2, r):
    subset = None if r["subset"] == "TRUE" else r["subset"]
    fit = nested.clogit(r["formula"], mgus2.assign(id=np.arange(len(mgus2)) + 1), subset=subset)
    assert_allclose(fit.coef, r["coef"], 1e-7)
    assert_allclose(fit.tidy().std_error, r["std_error"], 1e-7)
    assert_allclose(fit.loglik, r["loglik"], 1e-10)
    assert_allclose(fit.test().statistic, r["tests"], 1e-7)
    assert [fit.n, fit.nevent] == r["counts"]


def test_pairs_give_the_ratio_of_the_discordant_and_mcnemars_test():
    fit = nested.clogit(FORMULA, pairs(30, 10, 7), level=0.9)
    error = np.sqrt(1 / 30 + 1 / 10)
    assert_allclose(fit.vcov, [[error**2]])
    assert_allclose(fit.confint(), [np.log(3) + 1.6448536270 * error * np.array([-1, 1])])
    ratio = 2 * (30 * np.log(30 / 20) + 10 * np.log(10 / 20))
    assert_allclose(fit.test().statistic, [ratio, (np.log(3) / error) ** 2, 20**2 / 40])
    assert (fit.n, fit.nevent, fit.n_sets, fit.n_uninformative) == (94, 47, 47, 7)


def test_order_labels_origin_units_and_library_change_nothing(sets):
    before = sets.copy()
    fit = nested.clogit(FORMULA, sets)
    pd.testing.assert_frame_equal(sets, before)
    other = sets.assign(set="s" + sets.set.astype(str), x=1e3 * sets.x + 1e9 * sets.set)
    moved = nested.clogit(
        FORMULA, pl.DataFrame(other.sample(frac=1, random_state=0).to_dict("list"))
    )
    assert_allclose(1e3 * moved.confint(), fit.confint(), 1e-7)
    assert_allclose(-nested.clogit("!case ~ x + strata(set)", sets).coef, fit.coef)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_an_offset_moves_its_coefficient(sets):
    fit = nested.clogit(FORMULA, sets)
    for shift in (0.5, 8, -30):
        moved = nested.clogit(f"{FORMULA} + offset({shift} * x)", sets)
        assert_allclose(moved.confint() + shift, fit.confint(), 1e-6)


def test_one_huge_set_comes_close_to_logistic_regression():
    cells = {(1, 1): 3000, (1, 0): 2000, (0, 1): 5000, (0, 0): 10_000}
    data = pd.DataFrame(np.repeat(list(cells), list(cells.values()), 0), columns=["case", "x"])
    table = nested.clogit(FORMULA, data.assign(set=1)).tidy()
    assert_allclose(table.estimate, np.log(3), 1e-4)
    assert_allclose(table.std_error**2, sum(1 / n for n in cells.values()), 1e-4)


def test_incomplete_rows_go_and_the_sets_that_say_nothing_are_counted():
    data = pairs(6, 4, 3).astype(float)
    data.loc[[0, 2], "x"] = data.loc[5, "case"] = data.loc[13, "set"] = np.nan
    fit = nested.clogit(FORMULA, data)
    assert_allclose(fit.coef, 0, atol=1e-12)
    assert "n=22, number of events=11 (4 observations deleted due to missingness)" in str(fit)
    assert (
        "13 sets, of which 7 uninformative: 2 without a case, 2 without a control, 3 alike"
    ) in str(fit)


def test_a_subset_is_the_analysis_of_its_rows(sets):
    fit = nested.clogit(FORMULA, sets, subset="g != 'a'")
    own = nested.clogit(FORMULA, sets[sets.g != "a"])
    assert str(fit).splitlines()[2:] == str(own).splitlines()[2:]


def test_a_matching_variable_is_aliased_but_may_modify_an_effect(sets):
    with pytest.warns(nested.NestedCohortWarning, match="Aliased.*: sexTRUE\\."):
        fit = nested.clogit("case ~ x * sex + strata(set)", sets)
    apart = [nested.clogit(FORMULA, own).coef.item() for _, own in sets.groupby("sex")]
    assert_allclose(fit.coef, [apart[0], np.nan, apart[1] - apart[0]], 1e-6)
    assert fit.test().df.tolist() == [2, 2, 2]
    for test in ("wald", "lr", "score"):
        assert fit.anova(test=test).p_value.isna().tolist() == [False, True, False]


def test_a_matching_variable_is_aliased_in_spite_of_rounding(sets):
    with pytest.warns(nested.NestedCohortWarning, match="Aliased"):
        fit = nested.clogit(f"{FORMULA} + I(set / 7 + x - x)", sets)
    assert_allclose(fit.coef, [nested.clogit(FORMULA, sets).coef.item(), np.nan])


@pytest.mark.parametrize("which", [0, 1], ids=["one case", "two cases"])
def test_an_infinite_coefficient_has_no_limits_and_spares_the_others(sets, which):
    sets["rare"] = sets.case & sets.set.isin([which, which + 2])
    with pytest.warns(nested.NestedCohortWarning, match="rareTRUE may be infinite"):
        fit = nested.clogit(f"{FORMULA} + rare", sets)
    assert fit.tidy().conf_low.isna().tolist() == [False, True]
    assert fit.test().p_value.isna().tolist() == [False, True, False]
    rest = nested.clogit(FORMULA, sets[~sets.rare])
    assert_allclose(fit.confint().loc["x"], rest.confint().loc["x"], 1e-6)
    assert fit.anova(test="lr").p_value.notna().all()


@pytest.mark.parametrize("term", ["case", "I(case + x / 100)"])
def test_complete_separation_warns(sets, term):
    with pytest.warns(nested.NestedCohortWarning, match="may be infinite"):
        assert nested.clogit(f"case ~ {term} + strata(set)", sets).tidy().p_value.isna().all()


def test_each_terms_tests_compare_it_with_the_model_without_it(sets):
    fit, without = nested.clogit(f"{FORMULA} + g", sets), nested.clogit(FORMULA, sets)
    assert_allclose(fit.anova(test="lr").statistic["g"], 2 * (fit.loglik[1] - without.loglik[1]))
    own = ["gb", "gc"]
    wald = fit.coef[own] @ np.linalg.solve(fit.vcov.loc[own, own], fit.coef[own])
    assert_allclose(fit.anova().statistic["g"], wald)
    held = nested.clogit(f"{FORMULA} + g + offset({without.coef.item()} * x)", sets)
    assert_allclose(fit.anova(test="score").statistic["g"], held.test().statistic.iloc[2], 1e-6)


def test_it_prints_and_plots_odds_ratios():
    fit = nested.clogit(FORMULA, pairs(30, 10))
    assert fit.summary().splitlines()[-3:] == [
        "Likelihood ratio test= 10.46  on 1 df,   p=0.00122",
        "Wald test            = 9.052  on 1 df,   p=0.00262",
        "Score (logrank) test = 10  on 1 df,   p=0.00157",
    ]
    assert fit.plot().get_xlabel() == "Odds ratio (95% CI)"
    assert "<table>" in fit._repr_html_()


def test_a_null_model_has_its_likelihood():
    fit = nested.clogit("case ~ strata(set)", pairs(3, 2))
    assert "Null model" in str(fit)
    assert_allclose(fit.loglik, -5 * np.log(2))
    assert fit.tidy().empty


def test_the_bootstrap_resamples_whole_sets():
    fit = nested.clogit(FORMULA, pairs(120, 60))
    again = fit.bootstrap(200, seed=0, verbose=False)
    assert_allclose(again.tidy().std_error, fit.tidy().std_error, 4 / np.sqrt(2 * 200))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("case ~ x", {}, r"does not name the matched sets.*strata\(set\)"),
        ("x + strata(set)", {}, "needs the cases on its left"),
        ("Surv(x, case) ~ x + strata(set)", {}, "need no times"),
        ("case + 1 ~ x + strata(set)", {}, "must be TRUE or FALSE"),
        ("g ~ x + strata(set)", {}, "must be TRUE or FALSE"),
        (f"{FORMULA} + cluster(g)", {}, r"takes no cluster\(g\)"),
        ("case ~ x + strata(case)", {}, "No set is informative.*1 without a case, 1 without a con"),
        ("case ~ sex + strata(set)", {}, "No set is informative.*60 alike in every covariate"),
        ("case ~ ifelse(case, x, NA) + strata(set)", {}, r"No set is.*missing: ifelse.* 210 rows"),
        (FORMULA, {"subset": "!case"}, "No set is informative.*60 without a case"),
        (FORMULA, {"subset": "x > 99"}, "The subset is empty"),
        ("case ~ I(x + NA) + strata(set)", {}, "No row is complete"),
        (FORMULA, {"level": 95}, "level=95"),
    ],
)
def test_bad_input_is_named(sets, formula, options, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        nested.clogit(formula, sets, **options)
