import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import NestedCohortError, NestedCohortWarning
from tests.support import ANALYSES, allowing, numbers

SAMPLING = "case*site"
each_analysis = pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)


def spoiled(column, value):
    return lambda data: data.assign(**{column: data[column].mask(data.index == 3, value)})


@each_analysis
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.rename(columns={"group": "groups"}), "Did you mean 'groups'"),
        (spoiled("time", -1.0), "time .* negative or infinite"),
        (spoiled("time", np.inf), "time .* negative or infinite"),
        (lambda data: data.assign(group=None), "Nobody was sampled.*group is missing for 600"),
        (lambda data: data.assign(case=0, cause=0), "no events"),
        (lambda data: data.assign(time=np.nan), "No row has both follow-up"),
        (lambda data: data.to_dict(), "must be a pandas"),
    ],
)
def test_bad_data_are_refused(analyse, cohort, change, message):
    with pytest.raises(NestedCohortError, match=message), allowing("does not resemble"):
        analyse(SAMPLING, change(cohort), missvarwarn=False)


@pytest.mark.parametrize(
    ("name", "argument", "message"),
    [
        ("km", {"exposureofinterest": "hihg"}, "'hihg' is not a level.*'high', 'low'"),
        ("stdsurv", {"exposureofinterest": "Crude"}, "'high', 'low'"),
        ("cuminc", {"timeofinterest": -1}, "timeofinterest=-1"),
        ("km", {"timeofinterest": "5"}, "timeofinterest='5'"),
        ("km", {"timeofinterest": np.nan}, "timeofinterest=nan"),
        ("km", {"timeofinterest": [1, 2]}, "one time"),
        ("km", {"level": 95}, "level=95"),
        ("km", {"glmlink": "identity"}, "'logit', 'probit', 'cloglog'"),
        ("km", {"glmcontrol": {"maxiter": 5}}, "Did you mean 'maxit'"),
        ("coxph", {"coxphcontrol": {"eps": -1}}, "eps must be a positive"),
        ("coxph", {"coxphcontrol": 5}, "not a dict"),
        ("coxph", {"ties": "exact"}, "'breslow', 'efron'"),
        ("stdsurv", {"standardize": "sample"}, "'available', 'cohort'"),
        ("stdsurv", {"exposureofintrest": "low"}, "exposureofintrest= is not an argument"),
        ("finegray", {"surv": "entry, time"}, "neither delayed entry"),
    ],
)
def test_bad_arguments_are_refused(cohort, name, argument, message):
    with pytest.raises(NestedCohortError, match=message):
        ANALYSES[name](SAMPLING, cohort, **argument)


@pytest.mark.parametrize("samplingmod", [None, "", 3, nested.Stratified])
def test_a_samplingmod_that_is_neither_formula_nor_design(cohort, samplingmod):
    with pytest.raises(nested.DesignError, match="Give a formula"):
        ANALYSES["coxph"](samplingmod, cohort)


@pytest.mark.parametrize("name", ["km", "coxph", "stdsurv", "cuminc"])
def test_rows_whose_exit_is_not_after_entry_stay_in_the_design(cohort, name):
    cohort.loc[:3, "entry"] = cohort.time[:4] + np.array([0, 0, 1, 1e-15])
    with pytest.warns(NestedCohortWarning, match="Dropped 4 rows whose exit is not after"):
        fit = ANALYSES[name](SAMPLING, cohort, "entry, time")
    assert fit.n == cohort.sampled[4:].sum() < cohort.sampled.sum()
    assert fit.sampling.loc["Total", "Total"].endswith("/ 600")
    cohort["entry"] = cohort.entry.mask(cohort.index < 4, 0)
    others = ANALYSES[name](SAMPLING, cohort.reset_index(), "entry, time", subset="index > 3")
    assert_allclose(numbers(fit), numbers(others))


@pytest.mark.parametrize(
    ("terms", "aliased"),
    [
        ("x + age + I(2*x - age/7)", "I(2 * x - age/7)"),
        ("I(0*age + 0.1) + x + age", "I(0 * age + 0.1)"),
        ("x + age + site + strata(site)", "sitesouth"),
        ("x + I((site == 'south') * 0.1 + 1e6) + age + strata(site)", None),
    ],
)
def test_an_aliased_term_is_nan_and_the_rest_are_right(cohort, terms, aliased):
    with pytest.warns(NestedCohortWarning, match="Aliased"):
        fit = nested.coxph(f"Surv(time, case) ~ {terms}", SAMPLING, cohort)
    strata = " + strata(site)" * ("strata" in terms)
    reduced = nested.coxph(f"Surv(time, case) ~ x + age{strata}", SAMPLING, cohort)
    assert aliased in (None, *fit.coef.index[fit.coef.isna()])
    assert_allclose(fit.tidy().dropna().iloc[:, 1:], reduced.tidy().iloc[:, 1:])
    assert "on 2 df" in fit.summary()
    assert_allclose(
        numbers(fit.predict(cohort.dropna().head(2))),
        numbers(reduced.predict(cohort.dropna().head(2))),
    )


@pytest.mark.parametrize("rare", ["a", "z"])
def test_a_level_without_events_has_an_infinite_coefficient(cohort, rare):
    cohort["kind"] = np.where((cohort.case == 0) & (cohort.index % 5 == 0), rare, "m")
    with pytest.warns(NestedCohortWarning, match="coefficient of kind[mz] may be infinite"):
        fit = nested.coxph("Surv(time, case) ~ x + kind", SAMPLING, cohort)
    limit = nested.coxph("Surv(time, case) ~ x + strata(kind)", SAMPLING, cohort)
    assert_allclose(numbers(fit)[0], numbers(limit)[0], 1e-6)


@pytest.mark.parametrize("term", ["I(-rank)", "I(-rank * 1e6)", "case"])
def test_a_covariate_that_orders_the_events_perfectly_is_named(cohort, term):
    cohort["rank"] = cohort.time**1.5
    with pytest.warns(NestedCohortWarning, match=r"(rank.*|case) .*may be infinite"):
        nested.coxph(f"Surv(time, case) ~ x + {term}", SAMPLING, cohort)


def test_fits_that_do_not_converge_say_so(cohort):
    with pytest.warns(NestedCohortWarning, match="did not converge: x had not settled"):
        nested.coxph("Surv(time, case) ~ x", SAMPLING, cohort, coxphcontrol={"iter.max": 1})
    with pytest.warns(NestedCohortWarning, match="sampling model in case, age did not converge"):
        nested.coxph("Surv(time, case) ~ x", "case + age", cohort, glmcontrol={"maxit": 1})


@pytest.mark.parametrize("name", ["km", "stdsurv", "cuminc"])
def test_a_time_beyond_a_groups_follow_up_is_named(cohort, name):
    cohort.loc[cohort.group_all == "low", "time"] *= 0.6
    with pytest.warns(NestedCohortWarning, match=r"timeofinterest 9 is beyond .* low \(7.2\)"):
        ANALYSES[name](SAMPLING, cohort, timeofinterest=9)


def test_the_default_time_warns_only_of_a_group_that_falls_far_short(cohort):
    cohort.loc[cohort.group_all == "low", "time"] *= 0.9
    ANALYSES["km"](SAMPLING, cohort)
    cohort.loc[cohort.group_all == "low", "time"] *= 0.3
    with pytest.warns(NestedCohortWarning, match="beyond the follow-up of low"):
        ANALYSES["km"](SAMPLING, cohort)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: nested.coxph("Surv(time, case) ~ factor(id)", "1", d), "limit is 1,000"),
        (lambda d: nested.km("Surv(time, case) ~ factor(id)", "1", d), "limit is 1,000"),
        (lambda d: nested.coxph("Surv(time, case) ~ x", "factor(id)", d), "limit is 1,000"),
        (lambda d: nested.stdsurv("Surv(time, case)", "factor(id)", "", "1", d), "limit is 1,000"),
        (lambda d: nested.stdsurv("Surv(time, case)", "site", "strata(id)", "1", d), "limit"),
        (lambda d: nested.coxph("Surv(time, case) ~ age", "1", d).predict(d), "limit is 1,000"),
    ],
)
def test_an_identifier_as_a_factor_is_refused(cohort, call, message):
    data = pd.concat([cohort] * 2, ignore_index=True)
    with pytest.raises(NestedCohortError, match=message):
        call(data.assign(id=data.index))
