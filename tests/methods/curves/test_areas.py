"""Restricted means: the areas under curves of every kind."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import ANALYSES, allowing, cohort, derivative

KNOWN = nested.KnownProbabilities("p")
PROFILES = pd.DataFrame({"group": ["high", "low"], "x": [1, 0], "age": 60}, ["high", "low"])


def curves(name, data, surv="time", design=KNOWN, **more):
    if name == "stdsurv":
        more["standardize"] = "cohort"
    fit = ANALYSES[name](design, data, surv, **more)
    return fit.predict(PROFILES) if name in ("coxph", "finegray") else fit


def test_the_area_is_rs_restricted_mean_from_zero_even_with_delayed_entry():
    data = pd.DataFrame({"entry": [2, 2, 3], "exit": [4, 6, 8], "died": [1, 1, 0]})
    fit = nested.km("Surv(entry, exit, died) ~ 1", "1", data, type="kaplan-meier", verbose=False)
    table = fit.rmst([0, 3, 4, 7, np.inf])
    assert table.time.tolist() == [0, 3, 4, 7, 8]
    np.testing.assert_allclose(table.estimate, [0, 3, 4, 4 + 2 * 2 / 3 + 1 / 3, 6])
    np.testing.assert_allclose(table.std_error[:4], [0, 0, 0, 0.720], atol=5e-4)
    assert table.conf_low.between(0, table.estimate).all()
    assert table.conf_high.between(table.estimate, table.time).all()


@pytest.mark.parametrize("name", ANALYSES)
def test_every_kind_of_curve_has_the_area_under_its_steps(name):
    fit = curves(name, cohort(), "time" if name == "finegray" else "entry, time")
    heights = fit.tidy(np.arange(0, 6, 0.25)).groupby("group", sort=False).estimate
    np.testing.assert_allclose(fit.rmst(6).estimate, heights.sum() / 4)


@pytest.mark.parametrize("name", ["cuminc", "stdsurv"])
def test_errors_are_those_of_the_numerical_derivative(name):
    data = cohort(50, 3)

    def table(weights):
        with allowing("."):
            fit = curves(
                name, data.assign(p=pd.Series(1 / weights, data.dropna().index)), "entry, time"
            )
        contrasts = [
            fit.contrast("high", "low", 6.1, s, of="rmst") for s in ("difference", "ratio")
        ]
        return pd.concat([fit.rmst(6.1), *contrasts])

    weights = 1 / data.dropna().p.to_numpy()
    influence = derivative(lambda w: table(w).estimate.to_numpy(), weights, 1e-4)
    found = table(weights)
    np.testing.assert_allclose(found.std_error, np.linalg.norm(influence, axis=0), rtol=1e-4)
    high, low, *_, difference, ratio = found.estimate
    np.testing.assert_allclose([difference, ratio], [high - low, high / low])


def test_the_time_lost_to_each_cause_and_the_time_lived_add_up():
    data, given = cohort(), {"verbose": False}
    lost = nested.cuminc("Surv(time, cause) ~ group", KNOWN, data, **given).rmst(7)
    lived = nested.km("Surv(time, cause > 0) ~ group", KNOWN, data, type="kaplan", **given).rmst(7)
    assert lost.cause.tolist() == [1, 2, 1, 2]
    np.testing.assert_allclose(lost.groupby("group").estimate.sum() + lived.estimate.to_numpy(), 7)


def test_the_bootstrap_agrees_with_the_analytic_errors():
    fit = curves("km", cohort(), design="case*site")
    boot = fit.bootstrap(150, seed=1, verbose=False)
    for table in (lambda f: f["low"].rmst(7), lambda f: f.contrast("high", "low", 7, of="rmst")):
        assert table(boot).estimate.item() == table(fit).estimate.item()
        assert table(boot).std_error.item() != table(fit).std_error.item()
        assert table(boot).std_error.item() == pytest.approx(table(fit).std_error.item(), rel=0.2)


def test_a_small_sample_widens_the_interval():
    plain, small = (curves("km", cohort(), small_sample=s).rmst(7) for s in (False, True))
    assert (small.conf_low < plain.conf_low).all()
    assert (small.df > 1).all()


def test_an_area_beyond_follow_up_warns():
    with pytest.warns(nested.NestedCohortWarning, match="time 30 is beyond the follow-up"):
        curves("km", cohort()).rmst(30)


def test_points_have_no_area():
    fit = nested.ipcw("Surv(time, case) ~ group", KNOWN, cohort(), times=5, n_boot=0, verbose=False)
    for ask in (lambda: fit.rmst(3), lambda: fit.contrast("high", "low", 5, of="rmst")):
        with pytest.raises(nested.NestedCohortError, match="ipcw estimates the risk only at"):
            ask()
