import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import simulation
from benchmarks.papers import rebora

REPLICATES = 25


@pytest.fixture(scope="module")
def summary():
    return simulation.run(rebora.study, REPLICATES).intervals(rebora.truth)


def test_the_cohort_has_the_papers_incidence():
    rng = np.random.default_rng(0)
    data = pd.concat(rebora.cohort(rng, rebora.EVEN, 1e9) for _ in range(50))
    assert rebora.truth("random", "15%", "2") == pytest.approx(0.0906, abs=1e-4)
    assert data.case.mean() == pytest.approx(0.0906, abs=4 * data.case.sem())


def test_every_design_is_unbiased(summary):
    assert len(summary) == 8 * 2 * 2
    assert (summary.bias.abs() < 4 * summary.std_error / np.sqrt(REPLICATES)).all()


def test_errors_match_the_spread_unless_the_sample_is_random(summary):
    """A random sample of 50 has two or three events by time 1, too few for a normal spread."""
    enriched = summary[~summary.index.get_level_values("design").str.startswith("random")]
    low, high = stats.chi2.interval(1 - 0.01 / len(enriched), REPLICATES - 1)
    assert ((REPLICATES - 1) * (enriched.spread / enriched.std_error) ** 2).between(low, high).all()
    assert (enriched.failed == 0).all()


def test_a_failed_replicate_is_counted_and_does_not_cover():
    def study(rng):
        data = rebora.cohort(rng, rebora.EVEN, 10.5)
        design = rebora.nested.Stratified("1", sampled="cause != 1" if next(fails) else "z == 1")
        yield "random", "15%", lambda: rebora.incidence(design, data)

    fails = iter([True, False, False, True])
    result = simulation.run(study, 4)
    summary = result.intervals(rebora.truth)
    assert (summary.failed == 2).all()
    assert (summary.coverage <= 50).all()
    assert "| failed | There are no events" in result.report_problems()


def test_the_script_prints_a_table_for_each_rate_of_censoring(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["rebora", "--replicates", "2", "--jobs", "1"])
    rebora.main()
    assert capsys.readouterr().out.count("| design | bias, t = 1 |") == 2
