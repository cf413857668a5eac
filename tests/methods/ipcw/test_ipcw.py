"""The risks of `ipcw`: by hand, against the product-limit estimate, and in simulations."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from benchmarks.papers import molinaro
from nestedcohort.datasets.simulate_ipcw import true_risks
from tests import support

GLOBAL = {"indicator": "global", "horizon": 8}
ROBUST = {"method": "dr", "censoringmod": "age + strata(site)", "outcomemod": "group + x"}


def risks(formula, design, data, **options):
    return (
        nested.ipcw(formula, design, data, n_boot=0, verbose=False, **options)
        .tidy()
        .estimate.to_numpy()
    )


def one_minus_product_limit(time, event, times, weights=1):
    steps = np.unique(time[event == 1])
    hazard = [(weights * event * (time == s)).sum() / (weights * (time >= s)).sum() for s in steps]
    return [1 - np.prod(1 - np.array(hazard)[steps <= t]) for t in times]


@pytest.mark.parametrize("options", [{}, GLOBAL, {"method": "dr", "outcomemod": "1"}])
def test_a_full_cohort_gives_one_minus_the_product_limit_estimate(cohort, options):
    times = [0, 2.1, 5, 7.75, 8]
    found = risks("Surv(time, case) ~ 1", "1", cohort, times=times, **options)
    assert_allclose(found, one_minus_product_limit(cohort.time, cohort.case, times), atol=1e-13)


@pytest.mark.parametrize("options", [{}, GLOBAL])
def test_so_does_each_group_with_censoring_in_its_own_stratum(cohort, options):
    options = {"times": [5, 8], "censoringmod": "strata(site)", **options}
    expected = [one_minus_product_limit(d.time, d.case, [5, 8]) for _, d in cohort.groupby("site")]
    assert_allclose(risks("Surv(time, case) ~ site", "1", cohort, **options), np.ravel(expected))


def test_times_that_differ_by_rounding_are_tied():
    data = pd.DataFrame({"time": [0.3, 0.1 + 0.2, 1, 1], "event": [0, 1, 1, 0]})
    assert_allclose(risks("Surv(time, event) ~ 1", "1", data, times=[0.3, 1]), [1 / 4, 5 / 8])


def test_a_small_sample_by_hand():
    # The cohort's Ĝ is 5/6 from time 2 (the event there leaves first), and 5/8 from time 3.
    # Cases weigh 1 and controls 2. The control who is censored at 2 does not count.
    data = pd.DataFrame(
        {
            "time": [1, 2, 2, 2.5, 3, 4, 6, 6],
            "event": [1, 1, 0, 1, 0, 1, 0, 0],
            "g": ["a", "a", "a", "a", None, "a", "a", None],
        }
    )
    estimate = partial(risks, "Surv(time, event) ~ g", "event", data, times=2.5)
    cases = 1 + 1 + 6 / 5
    assert_allclose(estimate(), cases / (cases + (1 + 2) * 6 / 5))
    assert_allclose(estimate(indicator="global", horizon=6), cases / (cases + (1 + 2) * 8 / 5))


def test_the_weighted_sample_gives_the_censoring_where_the_unsampled_lack_the_outcome(cohort):
    data = cohort.assign(time=cohort.time.where(cohort.sampled))
    design, own = nested.KnownProbabilities("p", sampled="sampled"), cohort[cohort.sampled]
    fit = nested.ipcw(
        "Surv(time, case) ~ 1", design, data, times=6, n_boot=5, seed=1, verbose=False
    )
    assert_allclose(
        fit.tidy().estimate, one_minus_product_limit(own.time, own.case, [6], 1 / own.p)
    )
    assert "weighted sample's Kaplan-Meier" in repr(fit)


@pytest.mark.parametrize("options", [{"censoringmod": "age"}, ROBUST])
def test_a_risk_does_not_depend_on_the_other_times_or_the_order_of_rows(cohort, options):
    estimate = partial(risks, "Surv(time, case) ~ group", "case*site", **options)
    assert_allclose(estimate(cohort[::-1], times=[8, 5, 5])[::2], estimate(cohort, times=5))


def test_the_doubly_robust_risk_is_the_same_for_both_indicators(cohort):
    estimate = partial(risks, "Surv(time, case) ~ group", "case*site", cohort, times=5, **ROBUST)
    assert_allclose(estimate(**GLOBAL), estimate(horizon=8))


def test_a_variable_of_the_outcome_model_defines_the_sample_too(cohort):
    options = {"times": 5, "method": "dr", "outcomemod": "x", "n_boot": 0, "verbose": False}
    fit = nested.ipcw("Surv(time, case) ~ site", "case*site", cohort, **options)
    assert fit.groups == ("north", "south")
    assert fit.sampling.loc["Total", "Total"] == f"{cohort.sampled.sum()} / 600"


@pytest.mark.parametrize("options", [{}, GLOBAL | {"censoringmod": "age"}, ROBUST])
@pytest.mark.parametrize(
    "design",
    [
        "case*site",
        nested.KnownProbabilities("p"),
        nested.Stratified("case + site"),
        nested.CaseCohort("sampled & !case", "site", cases="case & sampled"),
        nested.Calibrated("case*site", "age"),
    ],
    ids=repr,
)
def test_a_replicate_is_the_whole_analysis_of_a_resampled_cohort(cohort, design, options):
    formula, options = "Surv(time, case) ~ group", {"times": [4, 7], **options}
    fit = nested.ipcw(formula, design, cohort, n_boot=2, seed=3, verbose=False, **options)
    streams = map(np.random.default_rng, np.random.SeedSequence(3).spawn(2))
    with support.allowing("explains|staying uncensored"):
        draws = [
            risks(formula, design, cohort.iloc[rng.integers(600, size=600)], **options)
            for rng in streams
        ]
    assert_allclose(fit.tidy().std_error, np.std(draws, axis=0, ddof=1), atol=1e-7)


def test_the_bootstrap_error_is_greenwoods_in_a_full_cohort(cohort):
    formula = "Surv(time, case) ~ 1"
    fit = nested.ipcw(formula, "1", cohort, times=7, n_boot=400, seed=0, verbose=False)
    analytic = nested.cuminc(formula, "1", cohort, verbose=False).tidy(7)
    assert_allclose(fit.tidy().std_error, analytic.std_error, rtol=0.12)


def worst_errors(design, estimators, n, **settings):
    """Each estimator's largest error in a cohort so large that its SD is under 0.004."""
    data = nested.simulate_ipcw(n, seed=0, **settings)
    truth = true_risks(molinaro.TIMES, settings.get("informative", False)).ravel()
    estimate = partial(risks, "Surv(time, event) ~ grade", design, data, times=molinaro.TIMES)
    return pd.Series({name: abs(estimate(**how) - truth).max() for name, how in estimators.items()})


def test_the_papers_designs_give_no_bias():
    unmatched = worst_errors("event", molinaro.INDICATORS, 200_000, censoring=0.7)
    matched = worst_errors(
        "event*factor(year)", molinaro.INDICATORS, 500_000, censoring=0.8, matched=True
    )
    assert max(*unmatched, *matched) < 0.01


def test_one_right_model_removes_the_bias_of_informative_censoring():
    worst = worst_errors("event", molinaro.MODELS, 200_000, informative=True)
    wrong = ["ipcw, censoring wrong", "dr, both wrong"]
    assert worst[wrong].min() > 0.025
    assert worst.drop(wrong).max() < 0.01


def test_the_benchmark_prints_its_results_beside_the_published_ones(capsys):
    molinaro.main(["paper", "--replicates", "2"])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if "%" in line]
    assert [row[1] for row in rows] == ["published", "time", "global"] * 4
    assert max(abs(float(cell.split()[0])) for row in rows for cell in row[2:]) < 0.08


@pytest.mark.parametrize("informative", [False, True])
@pytest.mark.parametrize("censoring", [0.7, 0.8])
def test_the_generator_has_the_stated_censoring_and_risks(censoring, informative):
    data = nested.simulate_ipcw(100_000, censoring=censoring, informative=informative, seed=0)
    assert 1 - data.event.mean() == pytest.approx(censoring, abs=0.005)
    found = (data.true_time <= 10).groupby(data.true_grade, observed=True).mean()
    assert_allclose(found, true_risks(np.array([10.0]), informative).ravel(), atol=0.01)


def test_the_generator_is_seeded_and_matches_controls_on_year():
    data = nested.simulate_ipcw(2000, matched=True, seed=4)
    pd.testing.assert_frame_equal(data, nested.simulate_ipcw(2000, matched=True, seed=4))
    sample = data.dropna()
    counts = pd.crosstab(sample.year, sample.event)
    assert counts[0].tolist() == counts[1].tolist() == data.groupby("year").event.sum().tolist()
    assert data.attrs["simulated"]
