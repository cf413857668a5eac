"""km and cuminc on small data whose answers are derived by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import NestedCohortError, NestedCohortWarning
from tests.support import ANALYSES


def small(time, status, **more):
    return pd.DataFrame({"time": time, "status": status, **more})


def km(data, right="1", **more):
    return nested.km(f"Surv(time, status) ~ {right}", "1", data, verbose=False, **more)


def test_two_phases_by_hand():
    # Both cases and two of four controls are measured, so a control weighs 2.
    data = small([1, 3, 2, 4, 4, 4], [1, 1, 0, 0, 0, 0], g=["a", "a", "a", "a", None, None])
    table = nested.km("Surv(time, status) ~ g", "status", data, verbose=False).tidy()
    assert_allclose(table.estimate, np.exp(-np.cumsum([1 / 6, 1 / 3])))
    # At time 3 the influences on Λ are 5/36 and 7/36 for the cases, and −2/36 and −10/36 for the
    # controls, whose sum squared, times (1 − π)/n = 1/4, is saved by estimating π.
    variance = (25 + 49 + 4 + 100 - 12**2 / 4) / 36**2
    assert table.std_error[1] == pytest.approx(np.exp(-0.5) * np.sqrt(variance))


def test_events_at_time_zero():
    data = small([0, 0, 1, 2], [1, 0, 1, 0], x=[1, 0, 0, 1])
    assert_allclose(km(data).tidy([0, 1]).estimate, np.exp(-np.cumsum([1 / 4, 1 / 2])))
    risk = nested.cuminc("Surv(time, status) ~ 1", "1", data, verbose=False).tidy([0, 1])
    assert_allclose(risk.estimate, [1 / 4, 1 / 4 + 3 / 8])
    # r/(2r + 2) · 1/(r + 1) is greatest at r = 1.
    assert nested.coxph("Surv(time, status) ~ x", "1", data).coef["x"] == pytest.approx(0, abs=1e-9)


def test_before_the_first_event_and_after_the_last_time():
    fit = km(small([1, 2, 3], [1, 1, 0]))
    assert fit.tidy(0.5).iloc[0, 2:].tolist() == [1, 0, 1, 1]
    with pytest.warns(NestedCohortWarning, match=r"time 9 is beyond the follow-up of All \(3\)"):
        assert fit.tidy(9).estimate.item() == pytest.approx(np.exp(-1 / 3 - 1 / 2))
    assert fit.tidy(np.inf).time.item() == 3


def test_one_group_only(capsys):
    fit = nested.km("Surv(time, status) ~ g", "1", small([1, 2, 3], [1, 1, 0], g="a"))
    assert "g=a" in capsys.readouterr().out
    assert fit.riskdiff.empty
    assert fit.tidy().estimate.tolist() == pytest.approx(np.exp(-np.cumsum([1 / 3, 1 / 2])))
    with pytest.raises(NestedCohortError, match="only one group"):
        fit.test()


def test_a_group_with_no_events_has_survival_one_and_the_textbook_log_rank():
    data = small([1, 2, 3, 3, 3], [1, 1, 0, 0, 0], g=list("aaabb"))
    with pytest.warns(NestedCohortWarning, match="No event was sampled in b.*says nothing"):
        fit = km(data, "g")
    assert fit["b"].tidy().iloc[0, 1:].tolist() == [3, 1, 0, 1, 1]
    with pytest.warns(NestedCohortWarning, match="No event was sampled in b"):
        test = fit.test()
    # b expects 2/5 + 2/4 events, with variance 6/25 + 1/4.
    assert test.statistic == pytest.approx(0.9**2 / 0.49)


def test_causes_as_labels_with_an_unused_level_and_a_tie():
    status = pd.Categorical(
        ["relapse", "death", "alive", "relapse"], ["alive", "lost", "relapse", "death"]
    )
    data = small([1, 1, 2, 3], status)
    table = nested.cuminc("Surv(time, status) ~ 1", "1", data, verbose=False).tidy([1, 3])
    assert table.cause.tolist() == ["relapse", "relapse", "death", "death"]
    assert_allclose(table.estimate, [1 / 4, 3 / 4, 1 / 4, 1 / 4])
    assert table.conf_high.max() == 1

    text = data.astype({"status": str})
    with pytest.raises(NestedCohortError, match="censored="):
        nested.cuminc("Surv(time, status) ~ 1", "1", text)
    options = {"censored": "alive", "verbose": False}
    fit = nested.cuminc("Surv(time, status) ~ 1", "1", text, cause="relapse", **options)
    assert_allclose(fit.tidy([1, 3]).estimate, [1 / 4, 3 / 4])
    with pytest.raises(NestedCohortError, match="'death', 'relapse'"):
        nested.cuminc("Surv(time, status) ~ 1", "1", text, cause="lost", **options)


def test_a_risk_set_that_fails_whole_before_others_enter_warns():
    data = small([1, 3, 4], [1, 1, 0], entry=[0, 2, 2])
    with pytest.warns(NestedCohortWarning, match="Everyone at risk in All fails at time 1"):
        fit = nested.cuminc("Surv(entry, time, status) ~ 1", "1", data, verbose=False)
    assert fit.tidy().estimate.tolist() == [1, 1]


def test_a_group_whose_only_event_is_its_last_member_warns():
    with pytest.warns(NestedCohortWarning, match="in b fails at time 4, the group's only event"):
        km(small([1, 4, 2, 4], [1, 0, 0, 1], g=list("aabb")), "g")


def test_survfit_arrays():
    fit = km(small([1, 2, 2, 3, 1, 4], [1, 1, 0, 0, 1, 1], g=list("aaaabb")), "g")
    assert fit.strata == {"g=a": 3, "g=b": 2}
    assert fit.time.tolist() == [1, 2, 3, 1, 4]
    assert fit.n_risk.tolist() == [4, 3, 1, 2, 1]
    assert fit.n_event.tolist() == [1, 1, 0, 1, 1]
    assert fit.n_censor.tolist() == [0, 1, 1, 0, 0]
    assert_allclose(fit.cumhaz, [1 / 4, 7 / 12, 7 / 12, 1 / 2, 3 / 2])
    assert_allclose(fit.surv, np.exp(-fit.cumhaz))
    assert fit.std_chaz[0] == pytest.approx(np.sqrt(9 + 3) / 16)
    assert_allclose(fit.std_err, fit.surv * fit.std_chaz)
    assert ((fit.lower < fit.surv) & (fit.surv < fit.upper)).all()
    assert fit["b"].time.tolist() == fit["g=b"].time.tolist() == [1, 4]
    assert fit.survmod is fit
    assert_allclose(fit.quantile([0.25, 0.5]).estimate, [2, np.nan, 1, 4])


@pytest.mark.parametrize("reference", [1, 1.0, "1", "g=1", np.int8(1)])
def test_a_numeric_group_is_found_however_it_is_spelt(reference):
    data = small([1, 3, 2, 3], [1, 0, 1, 0], g=[0.0, 0, 1, 1])
    assert list(km(data, "g", exposureofinterest=reference).riskdiff.index) == ["1 - 0"]


def test_risk_differences_for_each_cause(mgus2):
    fit = nested.cuminc(
        "Surv(time, cause) ~ spike", "factor(cause)", mgus2, timeofinterest=120, verbose=False
    )
    assert fit.riskdiff.cause.tolist() == [1, 2]
    contrast = fit.contrast("high", "low", 120)
    assert_allclose(
        fit.riskdiff[["Risk Difference", "StdErr"]], contrast[["estimate", "std_error"]]
    )
    risks = fit.tidy(120).query("cause == 2").estimate.to_numpy()
    assert fit.contrast("high", "low", 120, cause=2).estimate.item() == risks[0] - risks[1]


def test_the_product_limit_curve_is_that_of_r():
    """From survfit(robust = TRUE) in R's survival 3.5-3."""
    data = pd.DataFrame({"time": [1, 2, 2, 3, 4, 5, 6, 6], "status": [1, 1, 1, 1, 0, 1, 1, 1]})
    fit = nested.km("Surv(time, status) ~ 1", "1", data, type="kaplan-meier", verbose=False)
    assert_allclose(fit.surv, [7 / 8, 5 / 8, 1 / 2, 1 / 2, 1 / 3, 0])
    assert_allclose(fit.std_err, [0.11692679, 0.1711633, 0.1767767, 0.1767767, 0.18002057, 0], 1e-7)
    assert_allclose(fit.cumhaz, np.cumsum([1 / 8, 2 / 7, 1 / 5, 0, 1 / 3, 1]))
    assert np.isnan(fit.lower).tolist() == [False] * 5 + [True]
    assert fit.quantile().estimate.tolist() == [2, 4, 6]


@pytest.mark.parametrize(("short", "full"), [("k", "kaplan-meier"), ("fl", "fleming-harrington")])
def test_a_type_may_be_abbreviated(cohort, short, full):
    one, other = (ANALYSES["km"]("case*site", cohort, type=name) for name in (short, full))
    assert one.call == other.call
    with pytest.raises(nested.NestedCohortError, match=r"'fh2' is not known.*'kaplan-meier'"):
        ANALYSES["km"]("case*site", cohort, type="fh2")


def test_strata_split_the_curves_and_stratify_the_test(nwtco, mgus2):
    """From survdiff in R's survival 3.5-3, and cmprsk 2.2-11, whose variance is Gray's own."""
    formula = "Surv(edrel, rel) ~ stage + strata(instit) + strata(study)"
    fit = nested.km(formula, "1", nwtco, timeofinterest=500, verbose=False)
    assert len(fit.groups) == 16
    assert (fit.test().statistic, fit.test().df) == (pytest.approx(91.5958324383), 3)
    gray = nested.cuminc("Surv(time, cause) ~ sex + strata(age > 70)", "1", mgus2, verbose=False)
    assert_allclose(gray.test().statistic, [1.73714738778, 23.06670328793], 0.02)


def test_strata_alone_are_the_groups_of_the_test(nwtco):
    one, other = (
        nested.km(f"Surv(edrel, rel) ~ {term}", "1", nwtco, verbose=False).test().statistic
        for term in ("strata(stage)", "stage")
    )
    assert one == other
