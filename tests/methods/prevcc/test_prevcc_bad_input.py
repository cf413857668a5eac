"""What `prevcc` refuses, and what it warns of."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nestedcohort as nested
from nestedcohort import NestedCohortError, NestedCohortWarning
from nestedcohort.core.numerics.newton import Control
from nestedcohort.core.prevalent import em
from tests.methods.prevcc.test_prevcc import DATA, ODDS, SURVIVAL, each_method, fit_of

CONTROL, INCIDENT, PREVALENT = 0, 200, 350  # the first row of each group


def changed(column, row, value):
    data = DATA.assign(group=DATA.group.cat.codes.astype(float))
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": changed("entry", PREVALENT, np.nan)}, "missing for 1 prevalent case"),
        ({"data": DATA.assign(entry=0)}, "no backward time"),
        ({"survival": "Surv(exit, died) ~ x1"}, "no backward time"),
        ({"xi": 2}, r"beyond xi=2 for \d+ prevalent cases"),
        ({"data": changed("entry", INCIDENT, 0.01)}, "after 0 for 1 incident case"),
        ({"data": changed("group", CONTROL, 3)}, "unknown code '3'"),
        ({"data": DATA.assign(group=DATA.group.str.replace("incident", "case"))}, "code 'case'"),
        ({"odds": "group + x1 ~ x2"}, "must be the group"),
        ({"odds": "x1 + x2"}, "formula needs"),
        ({"data": DATA[INCIDENT:]}, "no controls"),
        ({"data": DATA[:INCIDENT]}, "no cases"),
        ({"data": DATA.assign(died=0)}, "No case died"),
        ({"survival": SURVIVAL + " + strata(x1 > 0)"}, "cannot stratify"),
        ({"method": "em", "se": "sandwich"}, "no sandwich standard errors"),
        ({"method": "weibull"}, "method='weibull' is not known"),
        ({"se": "robust"}, "se='robust' is not known"),
        ({"se": "bootstrap", "n_boot": 1}, "n_boot=1"),
        ({"xi": np.inf}, "positive number"),
        ({"xi": "30"}, "positive number"),
        ({"backward": stats.expon}, "frozen, continuous"),
        ({"backward": stats.poisson(3)}, "frozen, continuous"),
        ({"backward": stats.expon(scale=-1)}, "some probability"),
        ({"backward": stats.expon(scale=[1, 2])}, "one distribution"),
        ({"backward": stats.uniform(0, 2)}, "impossible under backward"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(NestedCohortError, match=message):
        fit_of(**arguments)


@pytest.mark.parametrize(
    "arguments",
    [{"controls": -1}, {"beta": 1}, {"gamma": (1, np.nan)}, {"censoring": 0.3}, {"backward": 2}],
)
def test_the_generator_refuses_bad_settings(arguments):
    with pytest.raises(NestedCohortError, match=next(iter(arguments))):
        nested.simulate_prevcc(**arguments)


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("x2", CONTROL, np.nan, "x2 is missing for 1"),
        ("group", INCIDENT, np.nan, "group is missing for 1"),
        ("died", PREVALENT, np.nan, r"died\) is missing for 1"),
        ("exit", PREVALENT, 0, "Dropped 1 row whose exit is not after"),
    ],
)
def test_unusable_rows_are_left_out_and_counted(column, row, value, message):
    with pytest.warns(NestedCohortWarning, match=message):
        fit = fit_of(changed(column, row, value), odds="group ~ x1")
    assert_allclose(fit.coef, fit_of(DATA.drop(row), odds="group ~ x1").coef)
    assert fit.sampling.analysed.sum() == 499
    assert "1 observation deleted" in repr(fit)


def test_controls_need_the_covariates_of_survival():
    data = DATA.assign(stage=DATA.x1.where(DATA.group != "control"))
    with pytest.raises(NestedCohortError, match=r"None of the controls.*stage is missing for 200"):
        fit_of(data, survival=SURVIVAL + " + stage")


@each_method
def test_a_case_censored_at_sampling_stays_in_the_study(method):
    data = DATA.copy()
    rows = [INCIDENT, PREVALENT]
    data.loc[rows, "exit"], data.loc[rows, "died"] = data.entry[rows], 0
    fit = fit_of(data, method)
    assert fit.sampling.analysed.sum() == 500
    assert_allclose(fit.coef, fit_of(method=method).coef, atol=0.03)


@each_method
def test_aliased_terms_are_nan(method):
    twin = " + I(x1 - x2)"
    with pytest.warns(NestedCohortWarning, match=r"Aliased.*I\(x1 - x2\) \((odds|hazard)\)"):
        fit = fit_of(DATA, method, ODDS + twin, SURVIVAL + twin)
    assert list(fit.coef.isna()) == [False, False, True] * 2
    assert_allclose(fit.coef.dropna(), fit_of(method=method).coef, rtol=1e-7)
    resampled = fit.bootstrap(3, seed=1, verbose=False)
    assert list(np.isnan(np.diag(resampled.vcov))) == list(fit.coef.isna())


@each_method
def test_a_level_that_no_case_has_is_warned_of(method):
    with pytest.warns(NestedCohortWarning) as caught:
        fit_of(DATA.assign(rare=DATA.index < 9), method, ODDS + "+ rare", SURVIVAL + "+ rare")
    text = " ".join(str(warning.message) for warning in caught)
    assert "rareTRUE (odds) may be infinite" in text
    assert "say nothing of how survival depends on rareTRUE" in text


@pytest.mark.parametrize("method", ["em", "cox"])
@pytest.mark.parametrize("reference", [False, True])
def test_an_infinite_hazard_ratio_is_named_and_the_rest_is_still_bootstrapped(method, reference):
    spared = (DATA.died == 0) & (DATA.group == "incident") | (DATA.index < 20)
    data = DATA.assign(spared=spared != reference)
    with pytest.warns(NestedCohortWarning, match=r"sparedTRUE \(hazard\) may be infinite"):
        fit = fit_of(data, method, survival=SURVIVAL + "+ spared")
    assert fit.bootstrap(4, seed=1, verbose=False).n_failed == 0


def test_an_em_that_does_not_converge_says_so(monkeypatch):
    fit = fit_of(method="em")
    monkeypatch.setattr(em, "STOPPING", Control(max_iter=1))
    with pytest.warns(NestedCohortWarning, match="EM algorithm did not converge") as caught:
        unfinished = nested.prevcc(ODDS, SURVIVAL, DATA)
    assert len(caught) == 1
    assert unfinished.tidy().std_error.isna().all()
    assert "did not converge" in repr(unfinished)
    with pytest.raises(NestedCohortError, match="replicates failed: the fit did not converge"):
        fit.bootstrap(3, seed=1, verbose=False)


def test_backward_times_that_show_no_mortality_do_not_pass_for_a_fit():
    data = DATA.copy()
    data.loc[PREVALENT:, "entry"] = np.linspace(0.01, 1, 150) ** 0.5
    with pytest.warns(NestedCohortWarning, match="did not converge|may be infinite"):
        fit_of(data, "ipcc", survival="Surv(entry, exit, died) ~ 1")


@pytest.mark.parametrize("method", ["em", "cox"])
def test_heavy_censoring_is_warned_of_for_two_steps_only(method):
    data = nested.simulate_prevcc(censoring=0.9, seed=1)
    with pytest.warns(NestedCohortWarning, match="Heavy censoring: (8|9).% of the cases"):
        fit_of(data, method)
    fit_of(data, "joint")


def test_cox_warns_if_the_deaths_end_well_before_the_backward_times():
    with pytest.warns(NestedCohortWarning, match="ignores survival beyond it"):
        fit_of(DATA.assign(died=DATA.died.where(~(DATA.exit > 1), 0)))


@pytest.mark.parametrize("method", ["em", "cox", "joint"])
def test_a_default_xi_far_beyond_the_true_window_is_warned_of(method):
    with pytest.warns(NestedCohortWarning, match="Set xi to the longest"):
        fit_of(nested.simulate_prevcc(xi=1, seed=1), method)


def test_a_backward_time_of_zero_is_queried():
    with pytest.warns(NestedCohortWarning, match="is 0 for 1 prevalent case"):
        fit_of(changed("entry", PREVALENT, 0))
