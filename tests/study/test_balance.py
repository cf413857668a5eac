"""Checks that the declared design is the true one."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from benchmarks.coverage import real_sizes
from nestedcohort import NestedCohortWarning
from tests.support import ANALYSES, designs, heard

cox = ANALYSES["coxph"]


def test_a_row_is_the_weighted_mean_with_its_stratified_error(nwtco):
    fit = nested.coxph("Surv(edrel, rel) ~ histol + age + stage", nested.Stratified("rel"), nwtco)
    table = fit.balance().set_index("variable")
    stages = [f"stage={level}" for level in ("I", "II", "III", "IV")]
    assert list(table.index) == ["members", "cases", "exit", "exit of the cases", "age", *stages]
    controls, size = nwtco.age[nwtco.histol.notna() & (nwtco.rel == 0)], (nwtco.rel == 0).sum()
    error = size / len(nwtco) * np.sqrt((1 - len(controls) / size) * controls.var() / len(controls))
    mean = np.average(nwtco.age, weights=fit.weights)
    assert_allclose(
        table.loc["age"], [nwtco.age.mean(), mean, error, (mean - nwtco.age.mean()) / error]
    )
    assert (table.loc[["members", "cases", "exit of the cases"], ["std_error", "z"]] == 0).all(
        axis=None
    )
    assert [label.get_text() for label in fit.balance().plot().get_yticklabels()] == list(
        table.index
    )


@pytest.mark.parametrize("kind", [k for k in designs() if k not in ("counts", "weights")])
def test_right_designs_balance(kind):
    assert cox(*designs()[kind], "entry, time").balance().z.abs().max() < 4


def test_other_variables_may_be_asked_for_while_the_data_are_at_hand(cohort):
    fit = cox("case*site", cohort)
    assert list(fit.balance("x_all + site").variable) == ["x_all", "site=south"]
    with pytest.raises(nested.DataError, match="x cannot be compared"):
        fit.balance("x")
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.balance(), fit.balance())
    with pytest.raises(nested.NestedCohortError, match="pickled"):
        copy.balance("age")
    with pytest.raises(nested.DesignError, match="only the sample"):
        cox(*designs()["counts"]).balance()


@pytest.mark.parametrize("method", ["borgan", "prentice"])
def test_forgotten_strata_are_named(method):
    data = designs(n=3000)["known"][1]
    data["sub"] = np.random.default_rng(0).random(3000) < np.where(data.age > 60, 0.3, 0.1)
    with pytest.warns(NestedCohortWarning, match=r"age is 6\d\.\d, against .*strata=.*balance"):
        nested.coxph(
            "Surv(time, case) ~ x_all + age", nested.CaseCohort("sub", method=method), data
        )


def test_a_marker_assayed_mostly_in_a_subset_is_caught():
    data = designs(n=3000)["known"][1]
    data["x"] = data.x.where((data.time > 3) | (data.index % 20 == 0))
    said = heard(nested.coxph, "Surv(time, case) ~ x", "case*site", data, subset="time > 3")
    assert re.search(r"analysed is .*eligible=", said)


def test_a_rare_level_that_nobody_sampled_is_no_alarm(cohort):
    cohort["flag"] = cohort.index.isin(cohort.index[~cohort.sampled][:3]) + 0.001 * cohort.age / 8
    assert (
        abs(nested.coxph("Surv(time, case) ~ x + flag", "case*site", cohort).balance().z.iloc[-1])
        > 4
    )


@pytest.mark.parametrize("status", ["cause", "case"])
def test_numbered_causes_in_a_sampling_model_need_factor(cohort, status):
    with pytest.warns(NestedCohortWarning) as caught:
        nested.cuminc(f"Surv(time, {status}) ~ group", "cause + site", cohort, verbose=False)
    assert any("factor(cause)" in str(each.message) for each in caught)


def test_a_long_tail_among_large_weights_warns_and_its_log_does_not():
    data, design = real_sizes.rare_case_cohort(np.random.default_rng(0)), nested.CaseCohort("sub")
    with pytest.warns(NestedCohortWarning, match="marker has a long tail.*Take its ranks"):
        nested.coxph(real_sizes.CASE_COHORT_FORMULA, design, data)
    nested.coxph("Surv(time, case) ~ log(marker + 1.16) + age + I(age^2) + diabetes", design, data)


def matched(controls, sets=200):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"set": np.repeat(np.arange(sets), controls + 1)})
    time = rng.random(sets)[data.set]
    return data.assign(case=~data.set.duplicated(), time=time, x=rng.normal(size=len(data)))


def test_matched_sets_are_pointed_to_clogit():
    stratified = "Surv(time, case) ~ x + strata(set)"
    with pytest.warns(NestedCohortWarning, match="about 29% too low.*clogit"):
        nested.coxph(stratified, "1", matched(1))
    with pytest.warns(NestedCohortWarning, match="file of matched sets.*clogit"):
        nested.km("Surv(time, case) ~ 1", "1", matched(3), verbose=False)
    nested.coxph(stratified, "1", matched(1), cluster="set")
    nested.coxph(stratified, "1", matched(15))
