"""A number is what its label says, and a footnote says how it was made."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from nestedcohort.report.tables import interval_text, ratio_text
from tests.support import allowing, cohort

SURV, BY_AGE = "Surv(time, case)", "Surv(age, age + time, case)"


@pytest.fixture(scope="module")
def data():
    data = cohort(1500)
    return data.assign(days=365 * data.age + 400 * data.case, age=data.age.clip(lower=49))


@pytest.fixture(scope="module")
def study(data):
    return nested.Study(data, "case*site", measured="x", outcome=SURV)


def subcohort(data, method):
    sub = np.random.default_rng(1).random(len(data)) < 0.25
    data = data.assign(sub=sub, x=data.x_all.where(sub | (data.case == 1)))
    return nested.Study(data, nested.CaseCohort("sub", method=method), measured="x", outcome=SURV)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((1.0003, 1.0001, 1.0005), "1.00030 (1.00010 to 1.00050)"),
        ((1.004, 1.001, 1.007), "1.00 (1.00 to 1.01)"),
        ((0.002, 0.001, 0.004), "0.0020 (0.0010 to 0.0040)"),
        ((1.0, 1.0, 1.0), "1.00 (1.00 to 1.00)"),
        ((1.5, np.nan, np.nan), "1.50"),
    ],
)
def test_limits_get_more_decimals_only_if_they_would_print_alike(numbers, text):
    assert interval_text(*numbers, 2, ratio_text) == text


def test_a_ratio_near_one_shows_its_interval_in_every_table(study):
    fit = nested.coxph(f"{SURV} ~ days", study)
    scan = nested.scan(f"{SURV} ~ 1", study, markers=["days"], verbose=False)
    row = fit.tidy(exponentiate=True).iloc[0]
    text = f"{row.estimate:.6f} ({row.conf_low:.6f} to {row.conf_high:.6f})"
    for table in fit.table(), scan.table(), np.exp(fit.estimates()).table():
        assert text in table.iloc[0].tolist()


def test_a_contrast_says_what_it_is_of(study):
    fit = nested.stdsurv(SURV, "group", "age", study, cuminc=True, verbose=False)
    with pytest.warns(nested.FitWarning, match="is of survival"):
        default = fit.contrast("high", "low", 5, "ratio")
    survival = fit.tidy(5).set_index("group").estimate
    assert default.of.item() == "survival"
    assert default.estimate.item() == pytest.approx(survival["high"] / survival["low"])
    assert default.equals(fit.contrast("high", "low", 5, "ratio", of="survival"))
    assert fit.contrast("high", "low", 5, "ratio", of="risk").of.item() == "risk"


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("gaps", [True, False])
def test_a_standard_population_names_the_gaps_that_shrank_it(data, declared, gaps):
    data = data.assign(bmi=(data.index % 7 + 0.0).where((data.age < 68) | (not gaps)))
    given = "case*site", data
    given = [nested.Study(*given[::-1], measured="group", outcome=SURV)] if declared else given
    options = {"standardize": "cohort", "missvarwarn": False, "verbose": False}
    with allowing("does not resemble"):
        footnote = nested.stdsurv(SURV, "group", "age + bmi", *given, **options).table(5).footnote
    less = ", less those for whom bmi is missing" * gaps
    assert f"Standard population: the cohort{less}, estimated by" in footnote


@pytest.mark.parametrize("method", ["borgan", "prentice", "barlow"])
def test_every_method_has_the_cohorts_standard_deviation_and_is_named(data, method):
    own, weights = subcohort(data, method), subcohort(data, "borgan").weights
    x, weights = data.x_all[weights > 0], weights[weights > 0]
    sd = np.sqrt(np.cov(x, aweights=weights, ddof=0))
    fit = nested.coxph(f"{SURV} ~ x", own)
    scan = nested.scan(f"{SURV} ~ 1", own, markers=["x"], scale=True, verbose=False)
    dose = fit.dose_response("x")
    assert scan.tidy().estimate.item() == pytest.approx(fit.coef.item() * sd)
    assert dose.sd == pytest.approx(sd)
    assert all(f"use {method.title()}'s" in each.table().footnote for each in (fit, scan, dose))
    assert "take the cuts, the medians and the SD as given" in dose.table().footnote


def test_a_subsets_first_table_does_not_claim_the_whole_cohort(data, study, tmp_path):
    found = nested.describe("age", study, subset="site == 'north'")
    table = found.table(cohort=True)
    assert table["Whole cohort"].iloc[0] == f"{(data.site == 'north').sum():,}"
    assert "Subset: site == 'north'. The last column too is of the subset alone." in table.footnote
    assert "In the subset" in str(table).splitlines()[0]
    table.save(tmp_path / "first.html")
    assert "subset alone" in (tmp_path / "first.html").read_text("utf-8")


def test_a_dict_in_first_place_labels_a_first_table(study):
    found, labels = nested.describe("age + x", study), {"age": "Age, years"}
    assert found.table(labels).equals(found.table(labels=labels))
    with pytest.raises(nested.NestedCohortError, match="median"):
        found.table({"Age": "years"}, labels=labels)


def test_every_table_names_the_time_scale_and_the_subset(study):
    given = {"subset": "age > 50"}
    fit = nested.coxph(f"{BY_AGE} ~ x", study, **given)
    tables = [
        fit.table(),
        pickle.loads(pickle.dumps(fit)).table(),
        fit.estimates().table(),
        fit.dose_response("x").table(),
        fit.subgroups("site", "x").table(),
        nested.scan(f"{BY_AGE} ~ 1", study, markers=["x"], verbose=False, **given).table(),
        nested.km(f"{BY_AGE} ~ 1", study, verbose=False, **given).table(65),
        nested.rates(f"{BY_AGE} ~ group", study, **given).table(),
    ]
    for table in tables:
        assert "Time scale: age + time, with entry at age. Subset: age > 50." in table.footnote


def test_a_footnote_names_the_method(data, study):
    quiet = {"verbose": False}
    fits = {
        "Cox regression": nested.coxph(f"{SURV} ~ x", study),
        "Fine and Gray": nested.finegray("Surv(time, cause) ~ x", study, cause=1),
        "survival from the Nelson-Aalen": nested.km(f"{SURV} ~ 1", study, **quiet),
        "the Kaplan-Meier": nested.km(f"{SURV} ~ 1", study, type="kaplan-meier", **quiet),
        "the Aalen-Johansen": nested.cuminc("Surv(time, cause) ~ 1", study, **quiet),
        "binomial regression of case": nested.glm("case ~ x", study, family="binomial"),
    }
    for method, fit in fits.items():
        assert f"Method: {method}" in fit.table().footnote
    matched = nested.clogit("case ~ x_all + strata(round(age))", data, subset="site == 'north'")
    assert "Subset: site == 'north'." in matched.table().footnote


def test_several_results_say_once_what_they_share(study):
    whole = nested.coxph(f"{SURV} ~ x", study)
    fits = {"All": whole, "North": whole.update(subset="site == 'north'")}
    footnote = nested.table(fits).footnote
    assert footnote.count("Design:") == 1
    assert footnote.endswith("All: not adjusted. North: not adjusted. Subset: site == 'north'.")
    both = nested.combine({name: fit.estimates() for name, fit in fits.items()})
    assert "Time scale: time. For some estimates, subset: site == 'north'." in both.table().footnote


def test_a_pooled_stack_does_not_claim_its_first_subset(data):
    stack = pd.concat([data.assign(imp=k) for k in (1, 2, 3)], ignore_index=True)
    with allowing("identifier|repeat"):
        fits = [nested.coxph(f"{SURV} ~ age", "1", stack, subset=f"imp == {k}") for k in (1, 2, 3)]
    assert "by data set: imp == 1; imp == 2 and 1 more." in nested.pool(fits).table().footnote


def test_a_time_before_the_first_entry_warns_wherever_it_is_asked_for(data, study):
    fit, rows = nested.coxph(f"{BY_AGE} ~ site", study), data.head(2)
    km = nested.km(f"{BY_AGE} ~ site", study, verbose=False)
    at = {"at": {"x": [0, 1]}, "standardize": "cohort", "verbose": False}
    standardized = nested.stdsurv(BY_AGE, "x", "site", study, **at)
    calls = [
        lambda time: fit.predict_risk(rows, time),
        lambda time: fit.predict(rows, [time, 70]),
        km.table,
        km.estimates,
        lambda time: km.contrast("north", "south", time),
        lambda time: standardized.contrast(1, 0, time),
        lambda time: nested.km(f"{BY_AGE} ~ site", study, timeofinterest=time, verbose=False),
    ]
    for call in calls:
        with pytest.warns(nested.FitWarning, match="10 is before the first entry of"):
            call(10)
        call(60)
    assert km.tidy([0, 60]).estimate[0] == 1
    nested.km(f"{SURV} ~ site", study, start=2, verbose=False).tidy([2, 5])
