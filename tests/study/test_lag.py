"""lag= starts each member's follow-up later, and changes nothing else."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import allowing, cohort, designs, numbers, split

DELAYED, LATER = "Surv(entry, time, case)", "Surv(entry + 2, time, case)"
DESIGNS = designs()


def declared(data, outcome=DELAYED, **more):
    return nested.Study(data, "case*site", measured="x", outcome=outcome, **more)


def test_a_lag_takes_the_same_time_from_each_member_by_hand():
    data = pd.DataFrame({"age": [50, 60, 70, 40], "exit": [51, 65, 80, 42], "case": [1, 1, 0, 1]})
    found = nested.rates("Surv(age, exit, case) ~ 1", "1", data, per=1, lag=2)
    assert found.tidy().estimate.item() == pytest.approx(1 / (3 + 8))
    assert (found.n, found.nevent) == (2, 1)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_lag_is_a_later_entry_under_every_design(name):
    design, data = DESIGNS[name]
    with allowing("Nobody stands in|long tail"):
        study = nested.Study(
            data, design, measured=None if name in ("counts", "weights") else "x", outcome=DELAYED
        )
        found = nested.coxph(f"{DELAYED} ~ x + age", study, lag=2)
        with allowing("lag= says so"):
            right = nested.coxph(f"{LATER} ~ x + age", study)
    assert numbers(found) == pytest.approx(numbers(right))
    assert found.weights.equals(right.weights)


@pytest.mark.parametrize("call", [nested.coxph, nested.rates])
def test_a_lag_runs_from_the_members_first_row(call):
    data = cohort()
    rows = declared(split(data, np.random.default_rng(0)), id="id")
    found, right = (call(f"{DELAYED} ~ group", each, lag=2) for each in (rows, declared(data)))
    assert numbers(found) == pytest.approx(numbers(right))


def test_finegray_after_a_lag_is_the_model_of_those_who_reach_it():
    study, formula = declared(cohort(), "Surv(time, cause)"), "Surv(time, cause) ~ x + age"
    found = nested.finegray(formula, study, cause=1, lag=2)
    right = nested.finegray(
        "Surv(pmax(time - 2, 0), cause) ~ x + age", study, cause=1, subset="time > 2"
    )
    assert numbers(found) == pytest.approx(numbers(right))
    new = pd.DataFrame({"x": [0.5], "age": [60]})
    risks = [fit.predict_risk(new, time) for fit, time in ((found, 7), (right, 5))]
    columns = ["estimate", "std_error"]
    assert risks[0][columns].to_numpy() == pytest.approx(risks[1][columns].to_numpy())


def test_a_scan_and_every_refit_keep_the_lag():
    study = declared(cohort())
    fit = nested.coxph(f"{DELAYED} ~ x", study, lag=2)
    with allowing("lag= says so"):
        right = nested.coxph(f"{LATER} ~ x", study)
        refits = [
            lambda fit: fit.update(". ~ . + age"),
            lambda fit: fit.dose_response("x"),
            lambda fit: fit.subgroups("site", "x"),
        ]
        for refit in refits:
            assert numbers(refit(fit)) == pytest.approx(numbers(refit(right)), nan_ok=True)
            assert "lag of 2" in refit(fit).table().footnote
    found = nested.scan(f"{DELAYED} ~ 1", study, markers=["x"], lag=2, verbose=False)
    assert numbers(found) == pytest.approx(numbers(right))
    assert "lag of 2" in found.table().footnote
    assert numbers(fit.update(lag=0)) == pytest.approx(
        numbers(nested.coxph(f"{DELAYED} ~ x", study))
    )


def test_the_flow_and_the_print_tell_of_the_lag():
    data = cohort()
    fit = nested.coxph(f"{DELAYED} ~ x", declared(data), lag=2)
    gone = (data.sampled & (data.time - data.entry <= 2)).sum()
    assert f"no follow-up beyond the lag of 2 for {gone}" in fit.flow().to_string()
    assert f"{fit.n} analysed after a lag of 2" in str(fit)
    assert "lag=2" in str(fit)


def test_a_marker_that_only_the_survivors_of_a_lag_have_is_guessed_as_at_a_landmark():
    data = cohort().assign(x=lambda d: d.x.where(d.time > 2))
    found = nested.coxph("Surv(time, case) ~ x", "case*site", data, lag=2)
    right = nested.coxph("Surv(2, time, case) ~ x", "case*site", data)
    assert numbers(found) == pytest.approx(numbers(right))
    assert "only those with time > 2 could have been assayed" in str(found)


@pytest.mark.parametrize("lag", [-1, np.nan, np.inf, "2", True, [1, 2], None])
def test_a_lag_is_one_length_of_time(lag):
    with pytest.raises(nested.NestedCohortError, match="is not a length of time"):
        nested.coxph(f"{DELAYED} ~ age", "1", cohort(), lag=lag)


def test_a_lag_in_other_units_is_refused():
    for given in ([declared(cohort())], ["case*site", cohort()]):
        with pytest.raises(
            nested.DataError, match=r"beyond the lag of 730 .* lag= is in its units"
        ):
            nested.coxph(f"{DELAYED} ~ x", *given, lag=730)
