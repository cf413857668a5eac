import json
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nestedcohort as nested
from nestedcohort.inference.imputation import Rubin, pooled_wald_test

R = json.loads((Path(__file__).parents[1] / "data" / "matched_from_r.json").read_text())["pool"]
COX, DESIGN = "Surv(time, cause == 1) ~ spike + age", "factor(cause)"
SETS = "cause == 2 ~ sex + age + strata(id %/% 3)"


@pytest.fixture(scope="module")
def imputed(mgus2):
    """Five data sets that differ as imputations do: in some of the ages."""
    id = np.arange(len(mgus2)) + 1
    return [mgus2.assign(id=id, age=mgus2.age + 15 * (id % 7 == i)) for i in range(1, 6)]


@pytest.fixture(scope="module")
def fits(imputed):
    return [nested.coxph(COX, DESIGN, data) for data in imputed]


def test_it_agrees_with_rs_mitools(imputed):
    pooled = nested.pool((nested.clogit(SETS, data) for data in imputed), dfcom=math.inf)
    assert_allclose(pooled.coef, R["coef"], 1e-7)
    assert_allclose(pooled.vcov.to_numpy().ravel(), R["vcov"], 1e-6)
    assert_allclose(pooled.tidy().df, R["df"], 1e-6)
    assert_allclose(pooled.variance_by_source().fmi, R["fmi"], 1e-6)
    assert pooled.plot().get_xlabel() == "Odds ratio (95% CI)"


def test_three_estimates_by_hand():
    """B = 1 and Ū = 4, so T = 16/3 and λ = 1/4. Then ν is 32 in large samples, and 7·¾·8/10."""
    values, within = np.array([[1.0], [2], [3]]), np.r_[4.0]
    pooled = Rubin(values, within, np.r_[7.0])
    assert_allclose([pooled.total.item(), pooled.df.item()], [16 / 3, 1 / (1 / 32 + 1 / 4.2)])
    test = pooled_wald_test(values, within[None], 7.0)
    assert_allclose(list(test.values())[:3], [4 / (16 / 3), 1, pooled.df.item()])


@pytest.mark.parametrize(("m", "df"), [(3, 4 * 1.5 * 4**2 / 2), (5, 4 + 4 * (1 + 0.75 / 0.3) ** 2)])
def test_a_test_of_two_coefficients_by_hand(m, df):
    """Ū = 2I and tr B = 1, so r = (1 + 1/m)/4."""
    spread = np.arange(m) / np.arange(m).std(ddof=1)
    estimates = np.column_stack([3 + spread - spread.mean(), np.ones(m)])
    test = pooled_wald_test(estimates, 2 * np.eye(2), np.inf)
    assert_allclose(list(test.values())[:3], [5 / (1 + (1 + 1 / m) / 4), 2, df])


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("analysis", ["coxph", "finegray"])
def test_limits_and_tests_use_barnard_and_rubins_degrees_of_freedom(
    imputed, analysis, small_sample
):
    formula, more = (COX, {}) if analysis == "coxph" else (COX.replace(" == 1", ""), {"cause": 1})
    fits = [
        getattr(nested, analysis)(formula, DESIGN, d, small_sample=small_sample, level=0.9, **more)
        for d in imputed[:3]
    ]
    tables, pooled = [fit.tidy() for fit in fits], nested.pool(fits)
    estimates = np.array([table.estimate for table in tables])
    added = 4 / 3 * estimates.var(axis=0, ddof=1)
    total = np.mean([table.std_error**2 for table in tables], axis=0) + added
    complete = stats.hmean([table.df for table in tables]) if small_sample else 90 - 2
    observed = (complete + 1) / (complete + 3) * complete * (1 - added / total)
    df = 1 / ((added / total) ** 2 / 2 + 1 / observed)
    t, table = stats.t(df, estimates.mean(axis=0), np.sqrt(total)), pooled.tidy()
    assert_allclose(table.df, df)
    assert_allclose([table.conf_low, table.conf_high], t.interval(0.9))
    assert_allclose(table.p_value, 2 * np.minimum(t.cdf(0), t.sf(0)))
    assert_allclose(pooled.anova().p_value, table.p_value)
    assert_allclose(pooled.tidy(exponentiate=True).conf_low, np.exp(table.conf_low))
    assert pooled.plot().get_xlabel() == fits[0].plot().get_xlabel()
    assert f"3 imputations, n={fits[0].n}, number of events=90" in pooled.summary()


def test_identical_fits_pool_to_themselves_and_say_so(fits):
    pooled = nested.pool(fits[:1] * 3, dfcom=math.inf)
    assert_allclose(pooled.confint(), fits[0].confint())
    assert "The fits are identical" in str(pooled)


def test_terms_are_matched_by_name_and_a_subset_may_pick_the_data(fits, imputed):
    other = nested.coxph("Surv(time, cause==1) ~ age + spike", DESIGN, imputed[1], subset="id > 0")
    assert_allclose(nested.pool({1: fits[0], 2: other}).confint(), nested.pool(fits[:2]).confint())


def test_a_term_that_is_aliased_throughout_stays_so(fits, imputed):
    with pytest.warns(nested.NestedCohortWarning, match="Aliased"):
        aliased = [nested.coxph(f"{COX} + I(2 * age)", DESIGN, data) for data in imputed]
    pooled = nested.pool(aliased)
    assert_allclose(pooled.confint(), [*nested.pool(fits).confint().to_numpy(), [np.nan] * 2])
    assert pooled.anova().df.tolist() == [1, 1, 0]
    assert "I(2 * age)" in pooled.summary()


def test_a_term_that_is_infinite_in_one_fit_has_no_limits(imputed):
    first = imputed[0].assign(z=lambda d: d.id % 2 == 0)
    second = imputed[1].assign(z=lambda d: (d.cause == 0) & (d.id < 99))
    with pytest.warns(nested.NestedCohortWarning, match="may be infinite"):
        fits = [nested.clogit(f"{SETS} + z", data) for data in (first, second)]
    with pytest.warns(nested.NestedCohortWarning, match="zTRUE may be infinite in 1 of 2 fits"):
        pooled = nested.pool(fits)
    assert pooled.tidy().conf_low.isna().tolist() == [False, False, True]
    assert pooled.anova().p_value.isna().tolist() == [False, False, True]


def test_fits_of_another_outcome_warn(fits, mgus2):
    with pytest.warns(nested.NestedCohortWarning, match="different calls"):
        nested.pool([fits[0], nested.coxph(COX.replace("1", "2"), DESIGN, mgus2)])


@pytest.mark.parametrize("analysis", ["coxph", "clogit"])
def test_a_spline_warns_unless_its_knots_stay_in_place(imputed, analysis):
    def pooled(term):
        given = [f"{SETS} + {term}"] if analysis == "clogit" else [f"{COX} + {term}", DESIGN]
        given[0] = given[0].replace(" + age", "")
        return nested.pool(getattr(nested, analysis)(*given, data) for data in imputed)

    with pytest.warns(nested.NestedCohortWarning, match=r"knots of ns\(age, 2\) differ"):
        pooled("ns(age, 2)")
    pooled("ns(age, knots = 70, Boundary.knots = c(30, 95)) + ns(id, 2)")


def test_bad_input_is_named(fits, imputed):
    data = imputed[0]
    with pytest.warns(nested.NestedCohortWarning, match="Aliased"):
        aliased = nested.coxph(COX, DESIGN, data.assign(age=1))
    for given, message in [
        (fits[0], "a single CoxRegression"),
        ([], "two or more"),
        (fits[:1], "two or more"),
        ([fits[0], data], r"fits\[1\] is a DataFrame"),
        ([fits[0], nested.clogit(SETS, data)], r"from coxph and fits\[1\] from clogit"),
        (
            [*fits, nested.coxph(f"{COX} + sex", DESIGN, data)],
            r"different terms.*fits\[5\] has sexM",
        ),
        ([fits[0], aliased], "different terms: age is aliased"),
        ([nested.clogit("cause == 1 ~ strata(sex)", data)] * 2, "no coefficients"),
        ([fits[0], nested.coxph(COX, DESIGN, data, level=0.9)], "Give pool a level="),
    ]:
        with pytest.raises(nested.NestedCohortError, match=message):
            nested.pool(given)
    with pytest.raises(nested.NestedCohortError, match="dfcom=0"):
        nested.pool(fits, dfcom=0)
    with pytest.raises(nested.NestedCohortError, match="Bootstrap each fit"):
        nested.pool(fits).bootstrap()
