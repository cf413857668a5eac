"""What `ipcw` prints, draws, refuses and warns of."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from tests import support
from tests.support import allowing


def analyse(data=None, formula="Surv(time, case) ~ group", design="case*site", **options):
    options = {"times": [4, 7], "n_boot": 0, "verbose": False} | options
    return nested.ipcw(formula, design, support.cohort() if data is None else data, **options)


@pytest.fixture(scope="module")
def fit():
    return analyse(n_boot=30, seed=1)


def test_it_prints_its_tables_unless_silenced(capsys):
    analyse(n_boot=5)
    assert capsys.readouterr() == ("", "")
    analyse(n_boot=5, verbose=True)
    out, err = capsys.readouterr()
    assert "Absolute Risk for group by time 7" in out
    assert "from 5 replicates" in out
    assert "Bootstrap" in err


def test_the_result_works_like_other_curves(fit):
    table = fit.tidy()
    assert list(table) == ["group", "time", "estimate", "std_error", "conf_low", "conf_high"]
    assert fit.times == (4, 7)
    assert_allclose(fit["low"].tidy(7).iloc[0, 1:].astype(float), table.iloc[3, 1:].astype(float))
    difference = fit.contrast("high", "low", 7)
    assert_allclose(difference.estimate, table.estimate[1] - table.estimate[3])
    assert difference.conf_low.item() < difference.estimate.item() < difference.conf_high.item()
    assert "group=low" in fit.summary()
    assert "high" not in repr(fit["low"])
    assert "<caption>Absolute Risk" in fit._repr_html_()
    assert len(fit.samplingmod.params) == 4


def test_without_replicates_the_errors_are_nan_until_bootstrap_adds_them(fit):
    bare = pickle.loads(pickle.dumps(analyse()))
    for table in (bare.tidy(), bare.contrast("high", "low", 4, "ratio")):
        assert table.estimate.notna().all()
        assert table[["std_error", "conf_low", "conf_high"]].isna().all(axis=None)
    assert "n_boot=0" in repr(bare)
    assert bare.plot().get_legend() is not None
    pd.testing.assert_frame_equal(bare.bootstrap(30, seed=1, verbose=False).tidy(), fit.tidy())


@pytest.mark.parametrize("time", [0, 5, 8, np.inf, [4, 5]])
def test_no_other_time_is_handed_out(fit, time):
    later = fit.bootstrap(2, verbose=False)
    for ask in (fit.tidy, fit.summary, fit["low"].tidy, later.tidy):
        with pytest.raises(nested.NestedCohortError, match="estimated at time 4, 7 only"):
            ask(time)
    with pytest.raises(nested.NestedCohortError, match="estimated at time 4, 7 only"):
        fit.contrast("high", "low", time)


def test_the_plot_shows_points_with_bars_and_joins_nothing(fit):
    ax, table = fit.plot(at_risk=True, xlab="Years"), fit.tidy()
    points = [line for line in ax.lines if line.get_linestyle() == "None"]
    bars = [line for line in ax.lines if line not in points]
    assert_allclose(np.ravel([line.get_ydata() for line in points]), table.estimate)
    assert_allclose([bar.get_ydata() for bar in bars], table[["conf_low", "conf_high"]])
    assert all(np.ptp(bar.get_xdata()) == 0 for bar in bars)
    assert ax.get_xticks().tolist() == [0, 4, 7]
    survival = fit["low"].plot(fun="surv", conf_int=False).lines
    assert_allclose([line.get_ydata() for line in survival], [1 - table.estimate[2:]])
    with pytest.raises(nested.NestedCohortError, match="mark_time needs a curve"):
        fit.plot(mark_time=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": -1}, "not negative"),
        ({"times": []}, "must be numbers"),
        ({"times": 30}, "No risk can be estimated at time 30.*high.*low"),
        ({"times": np.inf}, "No risk can be estimated at time Inf"),
        (
            {"formula": "Surv(time, case) ~ I(time > 6)", "design": "1"},
            r"at time 7.*FALSE \(6\)\.",
        ),
        ({"censoringmod": "strata(time > 6)"}, "at time 7 in part of the cohort"),
        ({"indicator": "global"}, "needs horizon="),
        ({"indicator": "global", "horizon": 5}, "time 7 is after horizon=5"),
        ({"indicator": "global", "horizon": 30}, "No risk can be estimated at horizon 30"),
        ({"horizon": [8, 9]}, "horizon is one time"),
        ({"indicator": "local"}, "indicator='local' is not known"),
        ({"method": "aipw"}, "method='aipw' is not known"),
        ({"method": "dr"}, "needs outcomemod="),
        ({"censoringmod": "x + age"}, r"whole cohort of 600, but x is missing for \d+\."),
        ({"censoringmod": "agee"}, "censoringmod"),
        ({"censoringmod": None}, "censoringmod"),
        ({"formula": "Surv(entry, time, case) ~ group"}, "delayed entry"),
        ({"design": nested.Efficient("case*site", "age")}, "Efficient has no theory for ipcw"),
        ({"n_boot": 1}, "n_boot=1"),
        ({"level": 95}, "level=95"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(nested.NestedCohortError, match=message), allowing("into the future"):
        analyse(**options)


def test_a_nested_case_control_sample_is_refused(mgus2):
    design = nested.NestedCaseControl("Surv(time, cause == 1)", controls=2, match="sex")
    with pytest.raises(nested.DesignError, match="cannot use NestedCaseControl"):
        analyse(mgus2, "Surv(time, cause == 1) ~ spike_ncc", design)


@pytest.mark.parametrize("options", [{"n": 0}, {"censoring": 70}, {"seed": -1}])
def test_the_generator_refuses_what_it_cannot_simulate(options):
    with pytest.raises(nested.NestedCohortError, match=f"{next(iter(options))}="):
        nested.simulate_ipcw(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [4, 11.5]}, r"By time 11.5 .* below 0.1 for 600 members"),
        ({"times": 0.1}, "No event was sampled in high by time 0.1; low by time 0.1"),
        ({"outcomemod": "x"}, "outcomemod is ignored"),
    ],
)
def test_doubtful_results_come_with_a_warning(options, message):
    with pytest.warns(nested.NestedCohortWarning, match=message), allowing("into the future"):
        analyse(**options)


def test_replicates_that_cannot_reach_the_time_are_counted():
    data = pd.DataFrame({"time": [1, 2, 3, 4, 5, 9], "case": [1, 0, 1, 1, 1, 0]})
    with pytest.warns(nested.NestedCohortWarning, match="nobody in a group was followed"):
        fit = analyse(data, "Surv(time, case) ~ 1", "1", times=8, n_boot=40, seed=0)
    assert 0 < fit.n_failed < fit.n_boot == 40


def test_a_doubly_robust_risk_below_zero_is_cut_off_with_a_warning():
    # Group a has no censoring and no early event, so its augmentation is all negative.
    data = pd.DataFrame(
        {"time": [1, 1, 2, 2, 5, 5, 5], "case": [0, 0, 1, 1, 0, 0, 0], "g": list("bbbbbaa")}
    )
    options = {"times": 3, "method": "dr", "outcomemod": "1"}
    with pytest.warns(nested.NestedCohortWarning) as caught:
        fit = analyse(data, "Surv(time, case) ~ g", "1", **options)
    assert "cut off, for a at time 3 (-0.16)" in str(caught[-1].message)
    assert fit.tidy().estimate[0] == 0


def test_a_level_that_is_never_censored_has_weights_of_one():
    data = pd.DataFrame(
        {
            "time": [1, 2, 3, 4, 6, 6, 1.5, 2.5, 6, 6],
            "case": [0, 1, 0, 1, 0, 0, 1, 1, 0, 0],
            "g": list("aaaaaabbbb"),
        }
    )
    fit = analyse(data, "Surv(time, case) ~ g", "1", times=5, censoringmod="g")
    assert_allclose(fit.tidy().estimate, [1 - 4 / 5 * 2 / 3, 1 / 2], atol=1e-6)
