"""Every analysis of an imputed study is `pool` of the same call on each of its data sets."""

import inspect
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests import support
from tests.study.test_impute import OUTCOME, declared, impute, with_gaps

MODEL, CAUSES, QUIET = f"{OUTCOME} ~ x + bmi + smoking", "Surv(time, cause)", {"verbose": False}
AT = {"timeofinterest": 5, **QUIET}
CALLS = {
    "coxph": lambda s: nested.coxph(MODEL, s, small_sample=True, level=0.9),
    "finegray": lambda s: nested.finegray(f"{CAUSES} ~ x + bmi", s, cause=1),
    "glm": lambda s: nested.glm("bmi ~ x + smoking", s),
    "describe": lambda s: nested.describe("bmi + smoking", s, by="case"),
    "rates": lambda s: nested.rates(f"{OUTCOME} ~ smoking", s),
    "km": lambda s: nested.km(f"{OUTCOME} ~ smoking", s, **AT),
    "cuminc": lambda s: nested.cuminc(f"{CAUSES} ~ smoking", s, cause=1, **AT),
    "stdsurv": lambda s: nested.stdsurv(OUTCOME, "smoking", "bmi", s, **AT),
    "validate": lambda s: nested.validate(f"{OUTCOME} ~ bmi + x", s, time=5, **QUIET),
    "scan": lambda s: nested.scan(f"{OUTCOME} ~ bmi", s, markers=iter(["x", "age"]), **QUIET),
    "ipcw": lambda s: nested.ipcw(
        f"{OUTCOME} ~ site", s, times=[5], censoringmod="bmi", n_boot=20, seed=1, **QUIET
    ),
    "update": lambda s: nested.coxph(MODEL, s).update(". ~ . + age", subset="bmi > 23"),
    "dose_response": lambda s: nested.coxph(MODEL, s).dose_response("bmi", 3),
    "subgroups": lambda s: nested.coxph(MODEL, s).subgroups("smoking", "x"),
}


@pytest.fixture(scope="module")
def data():
    return with_gaps(support.cohort(900))


@pytest.fixture(scope="module")
def imputed(data):
    return impute(declared(data, labels={"bmi": "BMI"}), using=f"age + site + {CAUSES}")


def test_every_function_that_takes_a_study_is_tried():
    functions = [x for name in nested.__all__ if inspect.isfunction(x := getattr(nested, name))]
    analyses = {x.__name__ for x in functions if "samplingmod" in inspect.signature(x).parameters}
    assert analyses <= CALLS.keys()


@pytest.mark.parametrize("name", CALLS)
def test_an_analysis_pools_its_data_sets_and_says_what_was_imputed(data, imputed, name):
    found, right = CALLS[name](imputed), nested.pool(map(CALLS[name], imputed.studies))
    pd.testing.assert_frame_equal(found.tidy(), right.tidy())
    assert found.m == 3
    assert not found.fits[0].tidy().equals(found.fits[1].tidy())
    gaps = data.bmi[data.sampled].isna()
    assert f"imputed bmi for {gaps.sum()} ({gaps.mean():.0%})" in str(found)
    assert name == "ipcw" or f"imputed BMI for {gaps.sum()} " in found.table().footnote
    assert "one data set" not in str(found)


@pytest.mark.parametrize("name", support.designs())
def test_every_design_keeps_its_sample_and_weights(name):
    design, data = support.designs()[name]
    model = "Surv(entry, time, case) ~ x + bmi"
    with support.allowing(""):
        study = nested.Study(with_gaps(data), design, measured="x", outcome=model.split(" ~")[0])
        imputed = impute(study, "bmi")
        fit = nested.coxph(model, imputed)
        with warnings.catch_warnings(action="ignore"):
            usual = {own.code for own in nested.coxph(model.replace("bmi", "age"), study).warnings}
    assert imputed.weights.equals(study.weights)
    assert fit.n == study.flow().members["measured"]
    assert {own.code for own in fit.warnings} <= usual
    assert (fit.variance_by_source().between > 0).all()


def test_a_fit_knows_its_study_and_can_move_to_another(data, imputed):
    fit = nested.coxph(MODEL, imputed)
    assert fit.study is fit.update(". ~ . + age").study is imputed
    assert nested.pool(fit.fits[:2]).study is None
    plain = nested.coxph(MODEL, declared(data), missvarwarn=False)
    for moved in (plain.update(samplingmod=imputed), fit.update(samplingmod=imputed)):
        pd.testing.assert_frame_equal(moved.tidy(), fit.tidy())
    assert fit.update(samplingmod=plain.study, missvarwarn=False).m == 1
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_each_data_set_judges_its_own_subset(data, imputed):
    """A term may be infinite outside the subset, which an imputed variable moves."""
    first, second = (own.data.bmi > 26 for own in imputed.studies[:2])
    age = data.age.mask(~first & second, 0)
    again = impute(declared(data.assign(years=age)), using=f"age + site + {CAUSES}")
    with support.allowing("did not know"):
        nested.coxph(f"{OUTCOME} ~ log(years)", again.studies[0], subset="bmi > 26")
        with pytest.raises(nested.DataError, match="infinite"):
            nested.coxph(f"{OUTCOME} ~ log(years)", again, subset="bmi > 26")


def test_the_default_of_the_study_for_small_samples_holds(data):
    imputed = impute(declared(data, small_sample=True))
    assert "small_sample=True" in nested.coxph(MODEL, imputed).call


def test_a_call_prints_and_plots_once_what_was_pooled(imputed, capsys, tmp_path):
    path = tmp_path / "curves.png"
    fit = nested.stdsurv(OUTCOME, "smoking", "bmi", imputed, timeofinterest=5, plotfilename=path)
    printed = capsys.readouterr()
    assert (printed.out.count("Standard population"), printed.err) == (1, "")
    assert str(fit._announcement()) in printed.out
    assert 'standardize="cohort"' in printed.out
    assert path.exists()
    assert len(plt.get_fignums()) == 1


def test_a_slow_analysis_has_one_progress_bar(imputed, capsys):
    nested.scan(f"{OUTCOME} ~ bmi", imputed, markers=["x"])
    printed = capsys.readouterr()
    assert (printed.out, "Data sets: 100%" in printed.err, "Scan" in printed.err) == (
        "",
        True,
        False,
    )


def test_a_warning_of_every_data_set_is_given_once(imputed):
    with pytest.warns(nested.MissingDataWarning, match="drinks.*Study.impute") as caught:
        fit = nested.coxph(f"{OUTCOME} ~ x + drinks", imputed)
    assert len(caught) == len(fit.warnings) == 1
    assert caught[0].filename == __file__


def test_what_a_study_fixes_is_still_refused(data, imputed):
    with pytest.raises(nested.NestedCohortError, match="fixes data="):
        nested.coxph(MODEL, imputed, data)
    with pytest.raises(TypeError, match="multiple values"):
        nested.coxph(MODEL, imputed, coxformula=MODEL)


def test_estimates_combine_within_the_data_sets_of_one_imputation_only(data, imputed):
    def of(terms, study):
        return nested.coxph(f"{OUTCOME} ~ {terms}", study).estimates()["x"]

    found = (of("x", imputed) - of("x + bmi", imputed.assign(more=1))).tidy()
    each = pd.concat([(of("x", own) - of("x + bmi", own)).tidy() for own in imputed.studies])
    total = (each.std_error**2).mean() + 4 / 3 * each.estimate.var()
    assert found.std_error.item() ** 2 == pytest.approx(total)
    with pytest.raises(nested.NestedCohortError, match="not known to be the same"):
        of("x + bmi", imputed) - of("x + bmi", impute(declared(data), seed=2))
    with pytest.raises(nested.NestedCohortError, match="only one is pooled"):
        of("x + bmi", imputed) - of("x", declared(data))


def test_a_print_says_how_many_data_sets_would_do(imputed):
    fit = nested.coxph(MODEL, imputed)
    sources = fit.variance_by_source()
    worst = (sources.mc_error / np.sqrt(sources.variance)).max()
    enough = int(np.ceil(3 * (worst / 0.1) ** 2))
    assert f"up to {worst:.2f} of a standard error. About {enough} would" in str(fit)
    assert "Monte Carlo" not in str(nested.coxph(f"{OUTCOME} ~ x", imputed))


@pytest.mark.parametrize(
    ("call", "unknown"),
    [
        (lambda s: nested.coxph(f"{MODEL} + noise", s), "noise"),
        (lambda s: nested.coxph(f"{OUTCOME} ~ noise", s, subset="bmi > 25"), "noise"),
        (lambda s: nested.coxph("Surv(time, cause == 2) ~ bmi", s), "Surv(time, cause == 2)"),
        (lambda s: nested.coxph(MODEL, s, subset="noise > 0"), "noise"),
        (lambda s: nested.glm("noise ~ bmi", s), "noise"),
        (lambda s: nested.describe("bmi", s, by="noise > 0"), "noise"),
        (lambda s: nested.describe("noise", s, by="smoking"), "noise"),
        (lambda s: nested.coxph(MODEL, s).subgroups("noise > 0", "bmi"), "noise"),
        (lambda s: nested.scan(MODEL, s, markers=["noise", "entry"], **QUIET), "markers"),
        (lambda s: nested.scan(f"{OUTCOME} ~ noise", s, markers=["bmi"], **QUIET), "noise"),
        (lambda s: nested.coxph("Surv(time, cause == 2) ~ x + noise", s), None),
        (lambda s: nested.coxph("Surv(pmin(time, 5), case & time <= 5) ~ bmi", s), None),
        (lambda s: nested.coxph("Surv(time, cause == 1) ~ bmi", s), None),
        (lambda s: nested.describe("bmi + noise", s, by="case"), None),
        (lambda s: nested.coxph(f"{OUTCOME} ~ bmi + group + I(age/10)", s), None),
        (lambda s: nested.coxph(f"{OUTCOME} ~ bmi + q", s.assign(q=s.qcut("x"))), None),
        (lambda s: nested.coxph(f"{OUTCOME} ~ bmi + e", s.assign(e=lambda d: 0.9**d.age)), None),
    ],
)
def test_what_the_imputation_did_not_know_is_named(data, call, unknown):
    with warnings.catch_warnings(action="ignore"):
        said = call(impute(declared(data))).warnings
    named = {own.subject for own in said if own.code == "unknown-to-the-imputation"}
    assert named == {unknown} - {None}


def test_an_outcome_must_be_known_even_if_the_study_has_none(data):
    study = declared(data, outcome=None)
    assert f"did not know {OUTCOME}" in support.heard(nested.coxph, MODEL, impute(study))
    assert not support.heard(nested.coxph, MODEL, impute(study, using=OUTCOME))
    causes = declared(data, outcome="Surv(time, cause == 1)")
    assert "did not know" in support.heard(
        nested.coxph, "Surv(time, cause == 2) ~ bmi", impute(causes)
    )
