"""A full cohort, or known weights, gives what R's survival and cmprsk give."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested

R = json.loads((Path(__file__).parent / "data" / "from_r.json").read_text())
KNOWN = nested.KnownProbabilities("p")


def test_km(nwtco):
    fit = nested.km("Surv(edrel, rel) ~ instit", "1", nwtco, verbose=False)
    table = fit.tidy([100, 365, 1826])
    assert_allclose(table.estimate, R["km_estimate"], 1e-10)
    assert_allclose(table.std_error / table.estimate, R["km_cumhaz_error"], 1e-9)


def test_log_rank(nwtco):
    test = nested.km("Surv(edrel, rel) ~ stage", "1", nwtco, verbose=False).test()
    assert_allclose([test.statistic], R["log_rank"], 1e-9)
    assert test.df == 3


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_weighted_cox_with_delayed_entry_strata_and_offset(nwtco, ties):
    formula = "Surv(age, age + ceiling(edrel/30), rel) ~ histol + stage + strata(study)"
    table = nested.coxph(f"{formula} + offset(age/100)", KNOWN, nwtco, ties=ties).tidy()
    assert_allclose(table.estimate, R[f"{ties}_estimate"], 1e-8)
    assert_allclose(table.std_error, R[f"{ties}_std_error"], 1e-8)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_predictions_and_baseline(nwtco, ties):
    fit = nested.coxph("Surv(ceiling(edrel/30), rel) ~ histol + age", KNOWN, nwtco, ties=ties)
    new = pd.DataFrame({"histol": ["FH", "UH"], "age": [12, 60]})
    assert_allclose(fit.predict(new, times=[6, 60]).tidy().estimate, R[f"{ties}_survival"], 1e-7)
    assert_allclose(fit.basehaz().hazard.tail(1), R[f"{ties}_basehaz"], 1e-7)


def test_aalen_johansen(mgus2):
    fit = nested.cuminc("Surv(time, cause) ~ sex", "1", mgus2, cause=1, verbose=False)
    assert_allclose(fit.tidy([12, 60, 240]).estimate, R["incidence_estimate"], 1e-9)
    assert_allclose(fit.tidy([12, 60, 240]).std_error, R["incidence_std_error"], 1e-9)


def test_gray(mgus2):
    # The score is Gray's; its variance here is the hypergeometric one, which is close to his.
    test = nested.cuminc("Surv(time, cause) ~ sex", "1", mgus2, verbose=False).test()
    assert_allclose(test.statistic, R["gray"], 0.02)


def test_fine_gray(mgus2):
    fit = nested.finegray("Surv(time, cause) ~ age + mspike", "1", mgus2, cause=1)
    assert_allclose(fit.coef, R["fine_gray_estimate"], 1e-7)
    # cmprsk approximates the derivative of Ĝ where censorings are tied.
    assert_allclose(fit.tidy().std_error, R["fine_gray_std_error"], 1e-3)
    risk = fit.predict(pd.DataFrame({"age": [60], "mspike": [2]}), [12, 60, 240])
    assert_allclose(risk.tidy().estimate, R["fine_gray_risk"], 1e-6)
