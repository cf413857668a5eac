"""What `prevcc` estimates, and what its result shows."""

import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import nestedcohort as nested
from benchmarks import simulation
from benchmarks.papers import mandal
from nestedcohort import NestedCohortWarning

ODDS, SURVIVAL = mandal.FORMULAS
DATA = nested.simulate_prevcc(200, 150, 150, seed=1)
each_method = pytest.mark.parametrize("method", mandal.METHODS)


def fit_of(data=DATA, method="cox", odds=ODDS, survival=SURVIVAL, **options):
    errors = {"n_boot": 0} if method == "em" else {"se": "sandwich"}
    return nested.prevcc(odds, survival, data, method=method, **(errors | options))


def test_the_cox_method_agrees_with_r():
    # survival 3.5-3: coxph and basehaz, then eq. 15 as a Poisson glm with a term for each person.
    i = np.arange(90)
    data = pd.DataFrame(
        {"group": i % 3, "x1": np.sin(i) + 0.4 * (i % 3 > 0), "x2": 1 * (i % 7 < 3)}
    )
    data["entry"], data["died"] = (i % 3 == 2) * (1 + i % 5) / 2, i % 4 > 0
    data["exit"] = data.entry + np.ceil(4 * (1 + i % 11) * np.exp(-data.x1) / 3) / 2
    fit = fit_of(data, xi=4)
    assert_allclose(fit.coef["hazard"], [1.3812019876, 0.1573600914], rtol=1e-7)
    assert_allclose(fit.coef["odds"], [1.0159726866, -0.1773342418], rtol=1e-7)
    assert_allclose(fit.nuisance.estimate, [-0.1665549805, -1.2314541085], rtol=1e-7)


@each_method
@pytest.mark.parametrize(
    "design",
    [{}, {"incident": 0}, {"backward": stats.expon()}, {"xi": 1}],
    ids=["paper", "prevalent only", "not uniform", "short window"],
)
def test_a_large_study_gives_the_truth(method, design):
    truth = {"beta": (0.7, 0), "gamma": (0.5, -0.8)}
    design = {"controls": 5000, "incident": 1000, "prevalent": 5000, "xi": 30} | design
    data = nested.simulate_prevcc(**design, **truth, seed=2)
    window = {"xi": design["xi"], "backward": design.get("backward")}
    fit = fit_of(data, method, **window)
    # The EM has no formula, and is at least as precise as the partial likelihood.
    errors = (fit_of(data, **window) if method == "em" else fit).tidy().std_error.to_numpy()
    assert (abs(fit.coef - np.ravel(list(truth.values()))) < 3.5 * errors).all()
    assert errors[:2].max() < 0.06


@each_method
def test_units_origins_order_and_group_codes_change_nothing(method):
    other = DATA.assign(
        group=DATA.group.cat.codes, x1=DATA.x1 * 100 + 2000, entry=DATA.entry * 365
    ).assign(exit=DATA.exit * 365)
    expected = fit_of(method=method).tidy()
    table = fit_of(other.sample(frac=1, random_state=0), method).tidy()
    assert_allclose(table.estimate * [100, 1, 100, 1], expected.estimate, rtol=1e-5)
    assert_allclose(table.statistic, expected.statistic, rtol=1e-5)


@each_method
def test_a_uniform_distribution_is_the_default(method):
    given = fit_of(method=method, xi=40, backward=stats.uniform(0, 50))
    assert_allclose(given._fit.estimates, fit_of(method=method, xi=40)._fit.estimates, atol=1e-7)


@each_method
def test_either_formula_may_be_empty(method):
    fit = fit_of(method=method, odds="group ~ 1")
    assert list(fit.tidy().component) == ["hazard"] * 2
    # If survival is alike for everyone, the cases may be pooled.
    pooled = smf.logit("case ~ x1 + x2", DATA.assign(case=1 * (DATA.group != "control")))
    fit = fit_of(method=method, survival="Surv(entry, exit, died) ~ 1")
    assert_allclose(fit.coef, pooled.fit(disp=False).params.iloc[1:], rtol=1e-5)
    assert "Hazard" not in fit.summary()


def test_ipcc_needs_no_follow_up():
    fit = fit_of(DATA.assign(exit=np.nan, died=np.nan), "ipcc")
    pd.testing.assert_frame_equal(fit.tidy(), fit_of(method="ipcc").tidy())
    assert fit.xi == DATA.entry.max()
    assert fit_of().xi == DATA.exit.max()


@each_method
def test_no_prevalent_cases_is_logistic_regression_and_says_so(method):
    data = DATA[DATA.group != "prevalent"].assign(exit=np.nan)
    with pytest.warns(NestedCohortWarning, match="ordinary logistic regression"):
        fit = fit_of(data, method)
    peer = smf.logit("case ~ x1 + x2", data.assign(case=1 * (data.group != "control"))).fit(disp=0)
    assert_allclose([*fit.nuisance.estimate, *fit.coef], peer.params, rtol=1e-7)
    if method != "em":
        assert_allclose(fit.tidy().std_error, peer.bse.iloc[1:], rtol=1e-6)
    assert fit.method == "logistic"
    assert "ordinary logistic regression" in repr(fit)
    assert fit.bootstrap(5, seed=1, verbose=False).tidy().std_error.notna().all()


@pytest.mark.parametrize("method", ["cox", "joint"])
def test_the_bootstrap_agrees_with_the_formulas(method):
    fit = fit_of(method=method)
    resampled = fit.bootstrap(150, seed=1, verbose=False)
    assert_allclose(resampled.tidy().std_error, fit.tidy().std_error, rtol=0.25)
    assert_allclose(resampled.nuisance.std_error, fit.nuisance.std_error, rtol=0.25)


def test_the_default_is_a_seeded_bootstrap_of_the_em():
    fit = nested.prevcc(ODDS, SURVIVAL, DATA, n_boot=6, seed=1)
    assert (fit.method, fit.n_boot, fit.n_failed) == ("em", 6, 0)
    bare = pickle.loads(pickle.dumps(fit_of(method="em")))
    assert bare.tidy().std_error.isna().all()
    pd.testing.assert_frame_equal(bare.bootstrap(6, seed=1, verbose=False).tidy(), fit.tidy())
    assert_allclose(np.diag(fit.vcov), fit.tidy().std_error ** 2)


def test_tidy_holds_ratios_and_nothing_else():
    data = DATA.assign(site=np.resize(["a", "b", "c"], len(DATA)))
    fit = fit_of(data, "joint", "group ~ x1 + site", level=0.9)
    table = fit.tidy()
    assert (
        " ".join(table) == "component term estimate std_error statistic p_value conf_low conf_high"
    )
    assert list(table.component) == ["odds"] * 3 + ["hazard"] * 2
    assert list(table.term) == ["x1", "siteb", "sitec", "x1", "x2"]
    assert fit.coef["odds", "x1"] == fit.coef["odds"]["x1"] == table.estimate[0]
    assert_allclose(fit.tidy(exponentiate=True).conf_low, np.exp(table.conf_low))
    assert_allclose(fit.confint()["95 %"], table.estimate + stats.norm.ppf(0.95) * table.std_error)
    assert list(fit.confint(0.95)) == ["2.5 %", "97.5 %"]
    intercepts = ["(Intercept) incident", "(Intercept) prevalent"]
    assert list(fit.nuisance.index) == [*intercepts, "shape", "scale"]


def test_the_result_prints_plots_and_pickles():
    before = DATA.copy()
    fit = fit_of(backward=stats.expon(scale=50))
    pd.testing.assert_frame_equal(DATA, before)
    assert "n=500: controls 200, incident cases 150, prevalent cases 150" in repr(fit)
    assert "Backward time: expon" in repr(fit)
    assert fit.summary().count("lower .95") == fit._repr_html_().count("lower .95") == 2
    assert repr(fit).count("Signif. codes") == 1
    assert list(fit.sampling.deaths) == list(DATA.groupby("group", observed=True).died.sum())
    assert fit.plot().get_xlabel() == "Odds ratio (95% CI)"
    assert_allclose(fit.plot("hazard").lines[-1].get_xdata(), np.exp(fit.coef["hazard"]))
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    with pytest.raises(FrozenInstanceError):
        fit.xi = 1


@pytest.mark.parametrize("censoring", [0.1, 0.5, 0.9])
def test_the_generator_is_seeded_marked_and_censored_as_it_says(censoring):
    data = nested.simulate_prevcc(10, 3000, 3000, censoring=censoring, seed=1)
    assert data.equals(nested.simulate_prevcc(10, 3000, 3000, censoring=censoring, seed=1))
    assert data.attrs["simulated"]
    assert abs(1 - data.died.mean() - censoring) < 0.03


def test_a_small_run_of_table_1_is_unbiased():
    runs = simulation.run(lambda rng: mandal.study("paper", rng), 6)
    table = mandal.summary(runs).drop("90%", level="design")
    published = [sd for key, (_, sds) in mandal.PUBLISHED.items() if key[0] != "90%" for sd in sds]
    assert (table.bias.abs() < 4 * np.array(published) / np.sqrt(6)).all()
    assert set(runs.problems.message) == {"Heavy censoring"}
    assert mandal.report(runs).count("*published*") == 12
