import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nestedcohort as nested
from nestedcohort import NestedCohortError, NestedCohortWarning
from tests.support import ANALYSES, numbers

QUIET = {"seed": 1, "verbose": False}
RELAPSE = "Surv(edrel, rel)"


@pytest.fixture
def fit(cohort):
    return ANALYSES["coxph"]("case*site + age", cohort)


def assert_errors_agree(fit, *when):
    resampled = fit.bootstrap(400, **QUIET)
    assert type(resampled) is type(fit)
    assert_array_equal(resampled.tidy(*when).estimate, fit.tidy(*when).estimate)
    assert_allclose(resampled.tidy(*when).std_error, fit.tidy(*when).std_error, rtol=0.15)
    return resampled


def test_km_agrees_with_the_analytic_errors(nwtco):
    fit = nested.km(f"{RELAPSE} ~ histol", "rel*instit", nwtco, verbose=False)
    resampled = assert_errors_agree(fit, [365, 1826])
    assert_allclose(resampled.riskdiff, fit.riskdiff, rtol=0.15)
    assert_array_equal(resampled["UH"].tidy(365).std_error, resampled.tidy(365).std_error[1:])


def test_coxph_agrees_with_the_analytic_errors(nwtco):
    assert_errors_agree(nested.coxph(f"{RELAPSE} ~ stage + histol + age", "rel*instit", nwtco))


@pytest.mark.parametrize("standardize", ["available", "cohort"])
def test_stdsurv_agrees_with_the_analytic_errors(nwtco, standardize):
    options = {"standardize": standardize, "timeofinterest": 1826, "verbose": False}
    fit = nested.stdsurv(RELAPSE, "histol", "stage", "rel*instit", nwtco, **options)
    assert_allclose(assert_errors_agree(fit, 1826).PARtable, fit.PARtable, rtol=0.15)


def test_cuminc_agrees_with_the_analytic_errors(mgus2):
    fit = nested.cuminc("Surv(time, cause) ~ spike", "factor(cause)", mgus2, verbose=False)
    assert_errors_agree(fit, [60, 240])


def test_fine_gray_predictions_agree_with_the_analytic_errors(mgus2):
    fit = nested.finegray("Surv(time, cause) ~ spike + age", "factor(cause)", mgus2, cause=1)
    assert_errors_agree(fit.predict(pd.DataFrame({"spike": ["high"], "age": [70]}), 120))


@pytest.mark.parametrize(
    "design",
    [
        "rel + age",
        nested.KnownProbabilities("p"),
        nested.CaseCohort("in.subcohort"),
        nested.Calibrated(nested.KnownProbabilities("p"), "rel"),
    ],
    ids=repr,
)
def test_the_weights_are_estimated_afresh(nwtco, design):
    """Where they are estimated, holding them fixed would make this error a fifth too large."""
    assert_errors_agree(nested.km(f"{RELAPSE} ~ histol", design, nwtco, verbose=False)["FH"], 1826)


def test_a_seed_gives_one_answer_on_any_number_of_workers(fit):
    expected = numbers(fit.bootstrap(12, **QUIET))
    assert_allclose(numbers(fit.bootstrap(12, n_jobs=2, **QUIET)), expected, 1e-12)
    assert not np.allclose(numbers(fit.bootstrap(12, seed=2, verbose=False)), expected)


def test_it_spreads_over_a_dask_cluster(fit):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            resampled = fit.bootstrap(12, **QUIET)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    assert_allclose(numbers(resampled), numbers(fit.bootstrap(12, **QUIET)), 1e-12)


def test_failed_replicates_are_counted_and_reported(cohort):
    cohort["rare"] = cohort.index.isin(
        [cohort.sampled.idxmax(), *cohort.index[~cohort.sampled][:3]]
    )
    fit = ANALYSES["km"]("case + rare", cohort)
    with pytest.warns(NestedCohortWarning, match=r"\d+ of 30 bootstrap replicates failed: nobody"):
        resampled = fit.bootstrap(30, **QUIET)
    assert 0 < resampled.n_failed < resampled.n_boot == 30
    assert f"{resampled.n_failed} more failed" in repr(resampled)


def test_a_progress_bar_shows(fit, capsys):
    fit.bootstrap(3)
    assert "Bootstrap" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{"n_boot": 1}, {"n_boot": 9.5}, {"seed": -1}, {"n_jobs": 0}])
def test_bad_settings_are_refused(fit, options):
    with pytest.raises(NestedCohortError, match=f"{next(iter(options))}=.* whole number"):
        fit.bootstrap(**options)
