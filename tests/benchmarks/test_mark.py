import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks import simulation
from benchmarks.papers import mark

REPLICATES = 20


@pytest.fixture(scope="module")
def small():
    return simulation.run(mark.study, REPLICATES)


@pytest.fixture(scope="module")
def summary(small):
    return small.intervals(mark.truth)


def test_the_cohorts_have_the_papers_cases_and_exposure():
    rng, cohorts = np.random.default_rng(0), 50
    for population in mark.POPULATIONS.values():
        cases = np.mean([population.cohort(rng).case.sum() for _ in range(cohorts)])
        assert cases == pytest.approx(1000, abs=4 * np.sqrt(1000 / cohorts))
    assert (
        pytest.approx([0.65, 0.5, 0.85 * 0.5])
        == mark.SHARE @ np.array([mark.V, mark.J, mark.V * mark.J]).T
    )


def test_every_row_is_unbiased(small, summary):
    assert small.problems.empty
    assert (summary.bias.abs() < 4 * summary.std_error / np.sqrt(REPLICATES)).all()


def test_estimated_variances_reach_their_large_sample_limits(small):
    """Estimated variances vary far less than squared errors, so few replicates pin them down."""
    results = small.results.assign(variance=small.results.std_error**2)
    for (title, target), own in results.groupby(["estimator", "quantity"]):
        variances = own.pivot(index="replicate", columns="design", values="variance")
        limits = mark.limits(title, target)
        for name in variances.columns.drop("STP"):
            excess = variances[name] - limits[name] / 100 * variances["STP"]
            assert abs(excess.mean()) <= 4 * excess.sem(), (title, target, name)


def test_the_tables_show_the_published_figures(small):
    table = mark.table(small, "Table 3").set_index("estimator")
    assert table.loc["SLE prior", "RE, v0"].endswith("(85)")
    assert table.loc["STP", "RE, v1"] == "100 (100)"


def test_the_script_runs_on_several_jobs():
    command = [sys.executable, "-m", mark.__name__, "--replicates", "2", "--jobs", "2"]
    checkout = {"PYTHONPATH": str(Path(mark.__file__).parents[2])}
    done = subprocess.run(command, capture_output=True, env=os.environ | checkout, check=True)
    assert b"ILE null" in done.stdout
