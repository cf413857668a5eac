"""Batches of cases, a second outcome's cases, rows outside a subset, weights, and pooling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from tests.support import cohort, numbers

SURV, OTHER = "Surv(time, case)", "Surv(time, cause == 2)"


@pytest.fixture(scope="module")
def data():
    data = cohort(2000)
    sub = np.random.default_rng(1).random(len(data)) < 0.2
    x, dose = data.x_all.where(sub | (data.case == 1)), (data.age - 55).clip(lower=0)
    return data.assign(sub=sub, x=x, dose=dose)


def declared(data, **design):
    return nested.Study(data, nested.CaseCohort("sub", **design), measured="x", outcome=SURV)


@pytest.mark.parametrize("term", ["strata(batch)", "factor(batch)"])
def test_batches_of_cases_alone_are_named(data, term):
    batch = np.where(data["sub"], data.index % 6, 4 + data.index % 4)
    study, formula = (
        declared(data.assign(batch=np.where(data.x.isna(), np.nan, batch), mixed=data.index % 8)),
        f"{SURV} ~ x + {term}",
    )
    share = (batch[data.case == 1] > 5).mean()
    with pytest.warns(nested.DesignWarning, match=f"6.*7.*hold {share:.0%} of the cases"):
        nested.coxph(formula, study)
    assert not nested.coxph(formula.replace("batch", "mixed"), study).warnings


def test_a_whole_cohort_may_have_a_level_in_which_everyone_fails(data):
    data = data.assign(doomed=(data.case == 1) & (data.index % 3 == 0))
    assert not nested.coxph(f"{SURV} ~ age + doomed", "1", data).warnings


@pytest.mark.parametrize("file", ["cohort", "sample", "sample without measured="])
def test_a_second_outcomes_measured_cases_are_not_ignored_in_silence(data, file):
    data = data.assign(x=data.x_all.where(data["sub"] | (data.cause > 0)))
    size = {} if file == "cohort" else {"cohort_size": len(data)}
    rows = data if file == "cohort" else data.dropna(subset="x")

    def study(**cases):
        design = nested.CaseCohort("sub", **cases, **size)
        return nested.Study(rows, design, measured=None if "=" in file else "x", outcome=SURV)

    ignored = ((data.cause == 2) & ~data["sub"]).sum()
    with pytest.warns(nested.DesignWarning, match=f"ignores {ignored} cases .* cases="):
        nested.coxph(f"{OTHER} ~ x", study())
    assert not nested.coxph(f"{SURV} ~ x", study()).warnings
    assert nested.coxph(f"{OTHER} ~ x", study(cases="cause > 0")).nevent == (data.cause == 2).sum()


@pytest.mark.parametrize("share", [0.1, 1])
@pytest.mark.parametrize("file", [False, True])
def test_stray_values_are_no_second_outcome(data, share, file):
    stray = np.random.default_rng(2).random(len(data)) < share
    data = data.assign(x=data.x.fillna(data.x_all.where(stray)))
    size = {"cohort_size": len(data)} if file and share < 1 else {}
    rows = data.dropna(subset="x") if size else data
    study = nested.Study(rows, nested.CaseCohort("sub", **size), outcome=SURV)
    assert not nested.coxph(f"{OTHER} ~ x", study).warnings


CALLS = {
    "coxph": lambda term, *given, **more: nested.coxph(f"{SURV} ~ x + {term}", *given, **more),
    "dose": lambda term, *given, **more: CALLS["coxph"](term, *given, **more).dose_response(term),
    "subgroups": lambda term, *given, **more: CALLS["coxph"](term, *given, **more).subgroups(
        "site", term
    ),
    "glm": lambda term, *given, **more: nested.glm(f"{term} ~ x", *given, **more),
    "describe": lambda term, *given, **more: nested.describe(f"x + {term}", *given, **more),
    "stdsurv": lambda term, *given, **more: nested.stdsurv(
        SURV, "I(x > 0)", term, *given, verbose=False, **more
    ),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("study", [False, True])
def test_rows_outside_the_subset_stop_no_analysis_and_change_no_weight(data, call, study):
    given = [declared(data)] if study else ["case*site", data]
    found, right = (
        CALLS[call](term, *given, subset="dose > 0")
        for term in ("log(dose)", "log(pmax(dose, 1e-9))")
    )
    assert_allclose(numbers(found), numbers(right))


@pytest.mark.parametrize(
    "term",
    [
        "sqrt(age - 55)",
        "I(1/dose)",
        "scale(log(dose))",
        "ns(log(dose), 2)",
        "cut(dose, c(0, 5, 99))",
    ],
)
def test_any_term_that_the_subset_allows_is_that_of_the_filtered_data(data, term):
    formula = f"{SURV} ~ {term}"
    with pytest.raises(nested.DataError):
        nested.coxph(formula, "1", data)
    with pytest.raises(nested.DataError):
        nested.coxph(formula, "1", data, subset="age > 50")
    found = nested.coxph(formula, "1", data, subset="dose > 0")
    assert_allclose(found.coef, nested.coxph(formula, "1", data[data.dose > 0]).coef)
    assert term not in " ".join(found.balance().variable)


def test_matched_sets_split_rows_and_times_are_excused_too(data):
    inside, formula = data[data.dose > 0], "case ~ log(dose) + strata(site)"
    found = nested.clogit(formula, data, subset="dose > 0")
    assert_allclose(found.coef, nested.clogit(formula, inside).coef)
    rows = nested.surv_split(SURV, data.assign(id=data.index), [2, 5])
    formula = "Surv(tstart, time, case) ~ scale(log(dose))"
    found = nested.coxph(formula, "1", rows, id="id", subset="dose > 0")
    assert_allclose(found.coef, nested.coxph(f"{SURV} ~ scale(log(dose))", "1", inside).coef)
    formula = "Surv(time * sign, case) ~ age"
    found = nested.coxph(formula, "1", data.assign(sign=np.sign(data.age - 55)), subset="dose > 0")
    assert_allclose(found.coef, nested.coxph(f"{SURV} ~ age", "1", inside).coef)


def test_the_outcome_model_of_ipcw_need_be_defined_only_in_the_subset(data):
    options = {"times": 5, "method": "dr", "n_boot": 0, "subset": "dose > 0", "verbose": False}
    found, right = (
        nested.ipcw(f"{SURV} ~ site", declared(data), outcomemod=term, **options).tidy().estimate
        for term in ("log(dose)", "log(pmax(dose, 1e-9))")
    )
    assert_allclose(found, right)


def test_a_size_from_a_sampling_fraction_is_rounded(data):
    rows = data.dropna(subset="x").assign(size=1999.7)
    right = nested.coxph(f"{SURV} ~ x", declared(data))
    for size in 2000.2, "size":
        found = nested.coxph(f"{SURV} ~ x", declared(rows, cohort_size=size))
        assert_allclose(numbers(found), numbers(right))
    sizes = data.site.value_counts()
    found, right = (declared(rows, strata="site", cohort_size=n) for n in (sizes - 0.3, sizes))
    assert_allclose(found.weights, right.weights)


def test_sampling_weights_may_be_multiplied_by_propensity_weights(data):
    rows = data[data.sampled].assign(w=lambda d: (0.5 + d.index % 5 / 4) / d.p)
    found, doubled = (
        nested.coxph(f"{SURV} ~ x_all", nested.Weights(w), rows) for w in ("w", "2*w")
    )
    assert rows.w.min() < 1
    assert_allclose(numbers(found), numbers(doubled))
    for design in (
        nested.Weights("w", "case + site"),
        nested.Weights("w / mean(w)"),
        nested.Weights("ifelse(case == 1, 0.5, 5)"),
    ):
        with pytest.warns(nested.DesignWarning, match="below 1"):
            nested.coxph(f"{SURV} ~ x_all", design, rows)


def imputations(data, original):
    hidden, seeds = data.index % 25 == 0, range(not original, 4)
    drawn = (np.random.default_rng(k).normal(60, 8, len(data)) if k else np.nan for k in seeds)
    return [
        data.assign(imp=k, age=data.age.where(~hidden, own))
        for k, own in zip(seeds, drawn, strict=True)
    ]


def fits_to(each, layout, **more):
    formula = f"{SURV} ~ x + age + bmi"
    each = [own.assign(bmi=(own.index % 7 + 0.0).where(own.index % 31 > 0)) for own in each]
    if layout == "guessed":
        return [nested.coxph(formula, "case", own, missvarwarn=False, **more) for own in each]
    if layout == "studies":
        return [nested.coxph(formula, declared(own), **more) for own in each]
    stack, inside = declared(pd.concat(each, ignore_index=True)), more.get("subset", "TRUE")
    return [nested.coxph(formula, stack, subset=f"imp == {own.imp[0]} & {inside}") for own in each]


@pytest.mark.parametrize("layout", ["studies", "guessed", "stack"])
def test_the_original_data_are_not_pooled_in_silence_and_imputations_are(data, layout):
    fits = fits_to(imputations(data, original=True), layout)
    message = rf"fits\[0\] lost .* {fits[0].n} and {fits[1].n}\."
    for given in fits, [fit.estimates() for fit in fits]:
        with pytest.warns(nested.MissingDataWarning, match=message):
            nested.pool(given)
    assert not nested.pool(fits[1:]).warnings
    fits = fits_to(imputations(data, original=False), layout, subset="age > 60")
    assert len({fit.n for fit in fits}) > 1
    assert not nested.pool(fits).warnings


def test_fits_of_opposite_events_are_not_pooled_in_silence(data):
    status = np.where(data.case == 1, "B", "A")
    studies = (declared(data.assign(y=pd.Categorical(status, list(x)))) for x in ("AB", "BA"))
    fits = [nested.glm("y ~ x", study, family="binomial") for study in studies]
    for given in fits, [fit.estimates() for fit in fits], [fit.dose_response("x") for fit in fits]:
        with pytest.warns(nested.DataWarning, match="y == 'B' and y == 'A'"):
            nested.pool(given)
