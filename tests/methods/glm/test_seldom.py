"""Members who die early of other causes are seldom controls, and a logistic model needs them."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import heard

OUTCOME = "Surv(time, case)"
MATCHED = nested.NestedCaseControl(OUTCOME)


def sampled(others, design=MATCHED):
    """A simulated cohort whose old have a late event, and leave at the rate of the `others`."""
    rng, size = np.random.default_rng(0), 8000
    age = rng.uniform(50, 90, size)
    frailty = np.exp(0.1 * (age - 80))
    onset = 30 * (rng.exponential(size=size) / frailty) ** 0.5
    gone = rng.exponential(1 / (others * frailty))
    time = np.minimum.reduce([onset, gone, np.full(size, 12)])
    data = pd.DataFrame({"time": time, "case": 1 * (time == onset), "age": age})
    drawn = data.index.isin(nested.draw_controls(OUTCOME, data, 1, seed=rng).row)
    data["x"] = np.where(drawn, rng.normal(size=size), np.nan)
    return nested.Study(data, design, measured="x")


@pytest.mark.parametrize("design", [MATCHED, nested.Calibrated(MATCHED, outcomemod="age")])
def test_a_model_without_time_warns_of_those_who_were_seldom_at_risk(design):
    study = sampled(0.1, design)
    said = heard(nested.glm, "case ~ x + age", study, family="binomial")
    assert "hardly any chance of being controls, and they would move age by" in said
    rates = "case ~ x + age + offset(log(time))"
    assert "hardly any" not in heard(nested.glm, rates, study, family="poisson")


def test_it_is_silent_if_few_leave_early():
    assert not heard(nested.glm, "case ~ x + age", sampled(0.002), family="binomial")
