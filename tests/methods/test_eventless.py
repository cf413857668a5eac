"""Beside a level without events, whose coefficient runs off to infinity."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import cohort, heard

pytestmark = pytest.mark.filterwarnings("ignore:.*may be infinite")


@pytest.fixture(params=["a rare one", "rare"], ids=["the reference", "the last"])
def rare(request):
    return request.param


@pytest.fixture
def data(rare):
    data, rng = cohort(1500), np.random.default_rng(34)
    lacking = (data.case == 0) & (rng.random(len(data)) < 0.05)
    noise = pd.DataFrame(rng.normal(size=(len(data), 30))).add_prefix("m")
    noise.iloc[::17, ::2] = np.nan
    return data.assign(g=np.where(lacking, rare, rng.choice(["b", "c"], len(data)))).join(noise)


def test_score_tests_are_those_without_the_level(data, rare):
    """It adds nothing to the likelihood."""
    found = []
    for rows in (data, data[data.g != rare]):
        markers = [f"m{j}" for j in range(30)]
        scan = nested.scan("Surv(time, case) ~ g", "1", rows, markers=markers, verbose=False)
        cox = nested.coxph("Surv(time, case) ~ g + m1 + site", "1", rows)
        gray = nested.finegray("Surv(time, cause) ~ g + m1 + site", "1", rows, cause=1)
        tests = [fit.anova(test="score").p_value[1:] for fit in (cox, gray)]
        found.append(np.concatenate([scan.tidy().p_value, *tests]))
    np.testing.assert_allclose(*found, rtol=0.05)


@pytest.mark.parametrize("terms", ["g + age", "strata(g) + age"])
def test_its_risk_has_no_limits_and_the_others_keep_theirs(data, rare, terms):
    new = pd.DataFrame({"g": ["b", "c", rare], "age": 60})
    fit = nested.coxph(f"Surv(time, case) ~ {terms}", "1", data)
    right = nested.coxph(f"Surv(time, case) ~ {terms}", "1", data[data.g != rare])
    with pytest.warns(nested.SmallSampleWarning, match="rows 2 of newdata have no standard error"):
        risks = fit.predict_risk(new, 8)
    with pytest.warns(nested.SmallSampleWarning, match="curves of 2 have no standard error"):
        curves = fit.predict(new, 8).tidy()
    for table in (risks, curves):
        assert table.loc[2, ["std_error", "conf_low", "conf_high"]].isna().all()
        np.testing.assert_allclose(
            table.std_error[:2], right.predict_risk(new[:2], 8).std_error, 1e-4
        )


def test_nor_has_its_standardized_survival(data, rare):
    model = "Surv(time, case)", "g", "age", "1", data, "b", 8
    with pytest.warns(nested.SmallSampleWarning, match=f"curves of {rare} have no standard error"):
        fit = nested.stdsurv(*model, verbose=False)
    assert fit.survtable.StdErr.isna().to_dict() == {
        rare: True,
        "b": False,
        "c": False,
        "Crude": False,
    }
    assert np.isnan(fit.riskdifftable.StdErr[f"b - {rare}"])
    assert fit.plot(conf_int=True).lines
    assert not heard(lambda: nested.stdsurv("Surv(time, case)", "site", "g", "1", data)).count(
        "curves"
    )


def test_nor_has_the_baseline_hazard_if_it_is_the_reference(data, rare):
    hazards = nested.coxph("Surv(time, case) ~ g", "1", data).basehaz()
    assert hazards.conf_high.isna().all() == (rare == "a rare one")
