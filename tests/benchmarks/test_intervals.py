import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nestedcohort as nested
from benchmarks import simulation
from benchmarks.coverage import intervals

REPLICATES = 5


@pytest.fixture(scope="module")
def small():
    return simulation.run(intervals.study, REPLICATES)


def test_the_analytic_truths_hold_in_a_large_cohort():
    rng = np.random.default_rng(0)
    data = pd.concat([intervals.cohort(rng) for _ in range(30)], ignore_index=True)
    analyses = intervals.Sample("1", data).analyses()
    for estimator, truths in intervals.truths(delayed=False).items():
        table = analyses[estimator]()
        errors = table.estimate - [truths[quantity] for quantity in table.index]
        assert (errors.abs() < 4 * table.std_error).all(), estimator


def test_every_design_runs_with_every_estimator_that_it_supports(small):
    assert not (small.problems.kind == "failed").any()
    estimators = small.results.groupby("design").estimator.nunique()
    for name, sample in intervals.samples(np.random.default_rng(0)).items():
        efficient, delayed = isinstance(sample.design, nested.Efficient), "entry" in sample.data
        ratios_only = name.startswith(("Prentice", "Barlow"))
        assert estimators[name] == (
            5 if ratios_only else 13 if efficient else 17 if delayed else 21
        )


def test_no_estimate_is_biased_beyond_chance(small):
    summary = small.intervals(intervals.truth)
    bound = stats.norm.isf(0.005 / len(summary)) / np.sqrt(REPLICATES)
    assert (summary.bias.abs() < bound * summary.std_error).all()


def test_intervals_cover_and_tests_keep_their_size(small):
    """Analyses of one cohort go together, so the Monte Carlo error is taken between cohorts."""
    results, bound = small.results, stats.t.isf(0.005, REPLICATES - 1)
    rows, tests = results.dropna(subset="estimate"), results.dropna(subset="p_value")
    truth = [intervals.truth(*key) for key in rows[[*simulation.KEYS, "quantity"]].to_numpy()]
    missed = (rows.conf_low > truth) | (rows.conf_high < truth)
    for wrong in (missed, tests.p_value < 0.05):
        rates = wrong.groupby(results.replicate).mean()
        assert rates.mean() < 0.05 + bound * rates.sem()


def test_the_report_has_a_row_for_each_design(small):
    assert intervals.report(small).count("\n| known probabilities | ") >= 2
