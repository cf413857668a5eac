"""Raking the non-cases to their expected events, so that they stand for the never eligible too."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from benchmarks.coverage import real_sizes as real
from tests.support import ANALYSES, allowing, cohort, designs, heard, numbers, split

OUTCOME = "Surv(entry, exit, case)"
MATCHED = nested.NestedCaseControl(**real.NCC_DESIGN | {"caliper": {"age0": 0.25}})
RAKED = nested.Calibrated(MATCHED, outcomemod="age0 + centre")


@pytest.fixture(scope="module")
def close():
    return real.matched_ncc(np.random.default_rng(1), caliper=0.25)


def risk(*given):
    return 1 - nested.km(f"{OUTCOME} ~ 1", *given, verbose=False).tidy(70).estimate.item()


def test_the_weights_match_the_totals_of_a_cox_model_of_the_cohort(close):
    weights = nested.Study(close, RAKED, measured="x").weights
    whole = nested.coxph(f"{OUTCOME} ~ age0 + centre", "1", close)
    base = whole.basehaz()

    def cumhaz(times):
        return np.append(0, base.hazard)[np.searchsorted(base.time, times, side="right")]

    terms = pd.get_dummies(close[["age0", "centre"]], drop_first=True).astype(float)
    relative = np.exp(terms.to_numpy() @ whole.coef.to_numpy())
    expected = relative * (cumhaz(close.exit) - cumhaz(close.entry))
    third = base.time.iloc[round(len(base) / 3) - 1]
    early = relative * (
        cumhaz(close.exit.clip(upper=third)) - cumhaz(close.entry.clip(upper=third))
    )
    totals = np.column_stack([np.ones(len(close)), expected, early, terms.mul(expected, axis=0)])
    others = close.case == 0
    np.testing.assert_allclose(weights[others] @ totals[others], totals[others].sum(axis=0), 1e-6)
    assert (weights[~others] == 1).all()


def test_risks_are_the_cohorts_and_nothing_warns(close):
    with pytest.warns(nested.DesignWarning, match=r"Nobody stands in.*Calibrated\(.*outcomemod="):
        plain = risk(nested.Study(close, MATCHED, measured="x"))
    study, truth = nested.Study(close, RAKED, measured="x"), risk("1", close)
    assert plain > 2 * truth
    assert risk(study) == pytest.approx(truth, rel=0.05)
    assert study.balance().cohort[0] == len(close)
    fit = nested.coxph(real.NCC_FORMULA, study)
    assert fit.warnings == ()
    assert "obody stands in" not in str(fit)


def test_a_term_whose_mean_moves_with_time_has_the_cohorts_coefficient(close):
    """The thirds alone leave the age at entry a standard error off."""
    formula = f"{OUTCOME} ~ age0 + centre"
    raked, whole = (
        nested.coxph(formula, nested.Study(close, RAKED, measured="x")),
        nested.coxph(formula, "1", close),
    )
    assert (abs(raked.coef - whole.coef) < 0.3 * np.sqrt(np.diag(whole.vcov))).all()


def test_a_formulas_totals_then_cover_everyone(close):
    data = close.assign(years=close.exit - close.entry)
    design = nested.Calibrated(MATCHED, "years", outcomemod="age0 + centre")
    weights = nested.Study(data, design, measured="x").weights
    assert weights @ data.years == pytest.approx(data.years.sum())
    np.testing.assert_allclose(weights[data.case == 1], 1)


def totals_by_third(data):
    """The sampled members' raking variables under outcomemod="1"."""
    base = nested.coxph("Surv(time, case) ~ 1", "1", data).basehaz()
    events = data[data.case == 1].groupby("time").size().to_numpy()
    third = (3 * (events.cumsum() - events / 2) / events.sum()).astype(int)
    at_risk = data.time.to_numpy()[:, None] >= base.time.to_numpy()
    expected = (at_risk * np.diff(base.hazard, prepend=0)) @ np.eye(3)[third]
    x = np.column_stack([np.ones(len(data)), expected]) * (data.case == 0).to_numpy()[:, None]
    return x[data.sampled]


def test_the_variance_is_that_of_the_residuals_on_the_totals():
    """With known chances, phase two is Σ (1 − 1/w)·(w·residual)², here of a mean age."""
    data, design = cohort(3000), nested.Calibrated(nested.KnownProbabilities("p"), outcomemod="1")
    study = nested.Study(data, design, measured="x", outcome="Surv(time, case)")
    x, w, age = (
        totals_by_third(data),
        study.weights[data.sampled].to_numpy(),
        data.age[data.sampled],
    )
    score = ((age - np.average(age, weights=w)) / w.sum()).to_numpy()
    residual = score - x @ np.linalg.solve(x.T * w @ x, x.T * w @ score)
    expected = np.sqrt((1 - 1 / w) @ (w * residual) ** 2)
    assert study.balance("age").std_error.item() == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["formula", "case-cohort", "nested", "drawn at", "failed assays"])
@pytest.mark.parametrize("name", ANALYSES)
def test_it_serves_every_analysis_and_start_stop_rows(kind, name):
    inner, data = designs(n=900)[kind]
    design = nested.Calibrated("case*site" if kind == "formula" else inner, outcomemod="site + age")
    outcome = "Surv(entry, time, case)"
    with allowing("Tied times|few"):
        fit = ANALYSES[name](nested.Study(data, design, measured="x", outcome=outcome), None)
        assert np.isfinite(numbers(fit)).all()
        if name == "coxph":
            rows = split(data, np.random.default_rng(1), status=["case"])
            study = nested.Study(rows, design, measured="x", outcome=outcome, id="id")
            np.testing.assert_allclose(
                study.weights.groupby(rows.id).first().sum(), fit.weights.sum()
            )


def test_the_bootstrap_rakes_each_replicate():
    design = nested.Calibrated(nested.CaseCohort("in.subcohort"), outcomemod="stage + instit")
    fit = nested.coxph("Surv(edrel, rel) ~ histol + stage", design, nested.load_nwtco())
    again = fit.bootstrap(150, seed=1, verbose=False)
    np.testing.assert_allclose(again.tidy().std_error, fit.tidy().std_error, rtol=0.2)


def test_competing_causes_are_raked_on_the_event_that_drew_the_controls():
    matched = nested.NestedCaseControl("Surv(time, cause == 1)", controls=2, match="sex")
    design, mgus = nested.Calibrated(matched, outcomemod="sex"), nested.load_mgus2()
    model = {"survfitformula": "Surv(time, cause) ~ spike_ncc", "verbose": False}
    with allowing("few weights"):
        fit = nested.cuminc(samplingmod=design, data=mgus, cause=1, **model)
    assert fit.weights.equals(nested.Study(mgus, design, measured="spike_ncc").weights)
    with pytest.raises(nested.DesignError, match="could never have been sampled"):
        nested.cuminc(samplingmod=design, data=mgus, cause=2, **model)


def test_a_level_without_events_needs_no_control(close):
    data = close.assign(
        case=close.case * (close.centre != "c3"), x=close.x.mask(close.centre == "c3")
    )
    assert nested.Study(data, RAKED, measured="x").weights.sum() == pytest.approx(len(data))


def test_bad_input(close):
    with pytest.raises(nested.DesignError, match=r"no totals to match.*outcomemod="):
        nested.Calibrated(MATCHED)
    fitted = nested.Calibrated("case", outcomemod="centre")
    assert "Give Study that outcome=" in heard(nested.Study, close, fitted, measured="x")
    own = nested.Calibrated(MATCHED, outcomemod="case*centre")
    assert "uses case, of the outcome" in heard(nested.Study, close, own, measured="x")
    costly = nested.Calibrated(MATCHED, outcomemod="z")
    assert "known for the whole cohort" in heard(nested.Study, close, costly, measured="x")
    assert repr(RAKED).endswith("), outcomemod='age0 + centre')")


def test_on_a_real_cohort_it_never_fails_and_mends_what_is_warned_of():
    """Most who were never eligible died early, and hardly any control did."""
    mgus, outcome = nested.load_mgus2(), "Surv(time, cause == 1)"
    design, risks = nested.NestedCaseControl(outcome, 1, "sex", sampled="drawn"), []
    model = {"cause": 1, "timeofinterest": 240, "verbose": False}

    def incidence(design, data):
        fit = nested.cuminc("Surv(time, cause) ~ 1", nested.Study(data, design), **model)
        return fit.tidy([120, 240]).estimate.to_numpy()

    for seed in range(25):
        sets = nested.draw_controls(outcome, mgus, match="sex", seed=seed)
        data = mgus.assign(drawn=mgus.index.isin(sets.row))
        assert "Nobody stands in" in heard(incidence, design, data)
        with allowing("few weights"):
            risks.append(incidence(nested.Calibrated(design, outcomemod="sex"), data))
    assert np.mean(risks, axis=0) == pytest.approx(incidence("1", mgus), rel=0.05)


def test_a_matched_variable_that_it_lacks_is_named(close):
    said = heard(nested.Study, close, nested.Calibrated(MATCHED, outcomemod="age0"), measured="x")
    assert "outcomemod lacks centre" in said
    assert 'outcomemod="centre + age0"' in heard(risk, nested.Study(close, MATCHED, measured="x"))


@pytest.mark.parametrize("small_sample", [False, True])
def test_each_residual_is_inflated_once_by_its_greater_leverage(small_sample):
    """With known chances, phase two is Σ (1 − 1/w)·(w·residual)²/(1 − h), here of a mean age."""
    data = cohort(3000)
    design = nested.Calibrated(nested.KnownProbabilities("p"), outcomemod="1")
    study = nested.Study(data, design, measured="x", outcome="Surv(time, case)")
    x, w, age = totals_by_third(data), study.weights[data.sampled], data.age[data.sampled]
    w, score = w.to_numpy(), ((age - np.average(age, weights=w)) / w.sum()).to_numpy()
    hat = x @ np.linalg.solve(x.T * w @ x, x.T * w)
    leverage = np.maximum(np.diag(hat), small_sample * w / w.sum())
    expected = (1 - 1 / w) @ ((w * (score - hat @ score)) ** 2 / (1 - leverage))
    fit = nested.glm("age ~ 1", study, small_sample=small_sample)
    assert fit.variance_by_phase().phase_two.item() == pytest.approx(expected)


def test_the_terms_own_totals_are_matched_only_where_the_sample_can_carry_them(close):
    """Without them a mean is biased. Under close matching a few controls would supply them."""
    data = cohort(3000)
    design = nested.Calibrated(nested.KnownProbabilities("p"), outcomemod="age")
    weights = nested.Study(data, design, measured="x", outcome="Surv(time, case)").weights
    others = data.case == 0
    assert weights[others] @ data.age[others] == pytest.approx(data.age[others].sum())
    weights = nested.Study(close, RAKED, measured="x").weights
    assert weights @ close.age0 != pytest.approx(close.age0.sum(), rel=0.01)
