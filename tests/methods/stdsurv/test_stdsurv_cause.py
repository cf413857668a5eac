import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import NestedCohortError, NestedCohortWarning
from tests.support import allowing, designs, numbers, split

OUTCOME, SAMPLING = "Surv(entry, time, cause)", "case*site"


def stdsurv(data, exposures="group", confounders="age", design=SAMPLING, outcome=OUTCOME, **more):
    more = {"cause": 1, "timeofinterest": 8, "standardize": "cohort", "verbose": False} | more
    return nested.stdsurv(outcome, exposures, confounders, design, data, **more)


@pytest.mark.parametrize("standardize", ["available", "cohort", pd.DataFrame({"age": [50, 70]})])
def test_with_one_cause_it_is_one_minus_survival(cohort, standardize):
    options = {"outcome": "Surv(entry, time, case)", "standardize": standardize}
    risk, survival = stdsurv(cohort, **options), stdsurv(cohort, cause=None, **options)
    assert_allclose(risk.tidy().estimate, 1 - survival.tidy().estimate)
    assert_allclose(risk.survtable.iloc[:, [0, 3, 2]], 1 - survival.survtable.iloc[:, [0, 2, 3]])
    assert_allclose(risk.riskdifftable.iloc[:, :2], survival.riskdifftable.iloc[:, :2] * [-1, 1])
    assert_allclose(risk.PARtable, survival.PARtable)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("confounders", ["age", "age + age:group + strata(site)"])
def test_the_two_risks_and_survival_add_up_to_one(cohort, confounders, ties):
    times, risks, survival = [2, 8], 0, 1
    for cause in (1, 2):
        fit = stdsurv(cohort, "group", confounders, cause=cause, ties=ties, standardize=cohort[:50])
        risks += fit["low"].tidy(times).estimate.to_numpy()
        formula = f"Surv(entry, time, cause == {cause}) ~ group + {confounders}"
        cox = nested.coxph(formula, SAMPLING, cohort, ties=ties)
        assert_allclose(fit.coxmod.tidy().iloc[:, 1:], cox.tidy().iloc[:, 1:])
        assert fit.nevent == cox.nevent
        survival *= cox.predict(cohort[:50].assign(group="low"), times).tidy().estimate.to_numpy()
    assert_allclose(risks + survival.reshape(-1, 2).mean(axis=0), 1, atol=1e-11)


def test_it_is_the_average_of_rs_multi_state_curves(mgus2):
    """From survival's survfit(coxph(Surv(time, factor(cause)) ~ ..., ties="breslow"), newdata)."""
    fit = stdsurv(mgus2, "mspike", "age + sex", "1", "Surv(time, cause)", at={"mspike": [1, 2]})
    expected = [0.0494102251327, 0.0759731530255, 0.116553121883, 0.174343328648]
    assert_allclose(fit.tidy([120, 240]).estimate[:4], expected, rtol=1e-9)


def test_four_members_by_hand():
    """Both causes rise by 1/4 at time 1, and the first by 1/2 at time 2."""
    data = pd.DataFrame({"time": [1, 1, 2, 3], "cause": [1, 2, 1, 0]})
    data = pd.concat([data.assign(arm="a"), data.assign(arm="b")])
    with allowing("repeat|copies|twice"):
        fit = stdsurv(data, "arm", "", "1", "Surv(time, cause)", timeofinterest=2)
    failing = 1 - np.exp(-0.5)
    assert_allclose(fit.survtable["Risk"], failing / 2 + np.exp(-0.5) * failing)


def test_the_other_causes_are_taken_together_and_may_be_labels(cohort):
    other = np.where(cohort.index % 2, "stroke", "accident")
    cohort["fate"] = cohort.cause.map({0: "alive", 1: "cancer"}).fillna(pd.Series(other))
    fit = stdsurv(cohort, outcome="Surv(entry, time, fate)", cause="cancer", censored="alive")
    assert_allclose(numbers(fit), numbers(stdsurv(cohort)))
    assert repr(fit).startswith("Standardized Risk of cause cancer for group by time 8\n")
    assert "(the risk of the first group minus that of the second)" in repr(fit)


def test_its_tables_contrasts_and_plot_are_of_risk(cohort):
    fit = stdsurv(cohort, exposureofinterest="low")
    high, low, crude = fit.survtable["Risk"]
    assert_allclose(fit.riskdifftable["Risk Difference"], [low - high, low - crude])
    assert fit.PARtable["Estimate"].item() == pytest.approx(1 - low / crude)
    assert fit.contrast("high", "low", 8, "ratio").estimate.item() == pytest.approx(high / low)
    assert_allclose(fit.tidy(8).std_error, fit.survtable["StdErr"])
    assert fit.plotdata.iloc[0].tolist() == [0, 0, 0, 0]
    assert fit.plot().get_ylabel() == "Cumulative incidence"


@pytest.mark.parametrize("more", [{}, {"exposures": "x", "at": {"x": [0, 1]}}])
def test_rows_subsets_clusters_and_small_samples(cohort, more):
    plain = stdsurv(cohort, **more)
    rows = split(cohort, np.random.default_rng(0), status=["cause"])
    assert_allclose(numbers(stdsurv(rows, id="id", **more)), numbers(plain))
    north = stdsurv(cohort, subset="site == 'north'", **more)
    alone = stdsurv(cohort[cohort.site == "north"], design="case", **more)
    assert_allclose(numbers(north), numbers(alone))

    known = {"design": nested.KnownProbabilities("p")} | more
    twins = pd.concat([cohort.assign(family=cohort.index)] * 2, ignore_index=True)
    with allowing("repeat|copies|twice"):
        clustered = stdsurv(twins, cluster="family", **known)
    assert_allclose(numbers(clustered), numbers(stdsurv(cohort, **known)))

    small = stdsurv(cohort, small_sample=True, **more).survtable
    assert (small["StdErr"] > plain.survtable["StdErr"]).all()
    assert "df" in small


@pytest.mark.parametrize("more", [{}, {"exposures": "x", "at": {"x": [0, 1]}, "cause": None}])
def test_every_design_serves_but_the_efficient(cohort, more):
    outcome = "Surv(entry, time, case)" if more else OUTCOME
    whole = cohort.assign(x=cohort.x_all, group=cohort.group_all)
    full = stdsurv(whole, design="1", outcome=outcome, **more).tidy(8)
    for design, data in designs().values():
        if isinstance(design, nested.Efficient):
            with pytest.raises(NestedCohortError, match=r"no theory for stdsurv with (cause|at)="):
                stdsurv(data, design=design, outcome=outcome, **more)
            continue
        fit = stdsurv(data, design=design, outcome=outcome, **more).tidy(8)
        assert (abs(fit.estimate - full.estimate) < 3 * fit.std_error).all()


def test_the_bootstrap_agrees_with_the_analytic_errors(cohort):
    fit = stdsurv(cohort, "x", at={"x": [0, 1]})
    drawn = fit.bootstrap(100, seed=1, verbose=False)
    assert_allclose(drawn.survtable["StdErr"], fit.survtable["StdErr"], rtol=0.2)


def test_a_stratum_without_competing_events_is_one_minus_survival(cohort):
    cohort["cause"] = cohort.cause.mask((cohort.cause == 2) & (cohort.group == "low"), 0)
    risk = stdsurv(cohort, "strata(group)")["low"].tidy([2, 8])
    plain = stdsurv(cohort, "strata(group)", outcome="Surv(entry, time, case)", cause=None)
    assert_allclose(risk.estimate, 1 - plain["low"].tidy([2, 8]).estimate)
    assert_allclose(risk.std_error, plain["low"].tidy([2, 8]).std_error)
    with pytest.warns(NestedCohortWarning, match="compete with cause 1 cannot estimate grouplow"):
        fit = stdsurv(cohort)
    assert np.isfinite(numbers(fit)).all()


def test_competing_events_that_the_sample_lacks_are_warned_of(cohort):
    data = cohort.assign(group=cohort.group.mask(cohort.cause == 2))
    with pytest.warns(NestedCohortWarning) as caught:
        stdsurv(data)
    assert any("but none was sampled" in str(each.message) for each in caught)


def test_only_the_analysed_cause_is_refused_for_events_that_nobody_could_sample():
    design, data = designs()["nested"]
    early = data[data.cause == 2][:3].assign(entry=0, time=0.01, x=np.nan, group=None)
    data = pd.concat([data, early.assign(age=[50, 51, 52])], ignore_index=True)
    assert np.isfinite(numbers(stdsurv(data, design=design))).all()
    with pytest.raises(NestedCohortError, match="could never have been sampled"):
        stdsurv(data, design=design, cause=2)


def test_many_competing_events_that_nobody_could_sample_are_warned_of():
    design, data = designs()["nested"]
    early = data[:150].assign(entry=0, time=0.01, cause=2, case=0, x=np.nan, group=None)
    data = pd.concat([data, early.assign(age=early.age + 1)], ignore_index=True)
    with pytest.warns(NestedCohortWarning, match="Nobody stands in for .* too high"):
        stdsurv(data, design=design)
    with pytest.warns(NestedCohortWarning, match="Nobody stands in for .* too high"):
        nested.cuminc(f"{OUTCOME} ~ group", design, data, cause=1, verbose=False)


def test_bad_causes_and_horizons(cohort):
    with pytest.raises(NestedCohortError, match="cause=3 is not a level"):
        stdsurv(cohort, cause=3)
    with pytest.raises(NestedCohortError, match="censored= goes with cause="):
        stdsurv(cohort, cause=None, censored=0)
    with pytest.warns(NestedCohortWarning, match="timeofinterest 50 is beyond the follow-up"):
        stdsurv(cohort, timeofinterest=50)


def test_crude_is_the_models_mean_and_its_footnote_says_so():
    """Death removes the old, who are also likelier to have the event. Nobody else is censored."""
    rng = np.random.default_rng(0)
    old, group = rng.integers(2, size=(2, 20_000))
    event, death = rng.exponential(1 / np.where(old, [[1.0], [3.0]], 0.1))
    cause = np.where(event < death, 1, 2)
    data = {"time": np.minimum(event, death), "cause": cause, "old": old, "group": group}
    study = nested.Study(pd.DataFrame(data), "1")
    options = {"timeofinterest": 1, "standardize": "cohort", "verbose": False}
    fit = nested.stdsurv("Surv(time, cause == 1)", "group", "old", study, **options)
    without_death = 1 - fit.survtable.loc["Crude", "Survival"]
    assert without_death == pytest.approx(1 - np.exp([-1, -0.1]).mean(), abs=0.02)
    assert "not the observed value" in fit.table().footnote
    fit = nested.stdsurv("Surv(time, cause)", "group", "old", study, cause=1, **options)
    observed = np.mean((cause == 1) & (event < 1))
    assert fit.survtable.loc["Crude"].iloc[0] == pytest.approx(observed, abs=0.002)
