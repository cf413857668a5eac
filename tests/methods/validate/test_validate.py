"""validate: its designs, rows, tables, plots and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import allowing, cohort, designs, numbers, split

KNOWN = nested.KnownProbabilities("p")


def scored(data):
    old = np.where(data.site == "south", 0.25, 0.15)
    return data.assign(old=old, new=-np.expm1(-0.2 * np.exp(0.5 * data.x)))


DATA = scored(cohort())


def validate(right="old + new", design="case*site", data=DATA, left="Surv(time, cause)", **more):
    given = {"time": 6, "cause": 1, "verbose": False} | more
    return nested.validate(f"{left} ~ {right}", design, data, **given)


def test_concordance_and_its_error_are_rs_on_a_whole_cohort():
    # survival::concordance(Surv(edrel, rel) ~ age, nwtco, reverse=TRUE, ymax=1826)
    fit = validate("age", "1", nested.load_nwtco(), "Surv(edrel, rel)", time=1826, cause=None)
    np.testing.assert_allclose(numbers(fit)[0], [0.5710419419, 0.0130222054], rtol=1e-7)


def test_a_score_that_is_no_risk_is_judged_by_its_ranks():
    fit = validate("new + x")
    table = fit.tidy()
    assert list(table)[:3] == ["score", "measure", "estimate"]
    ranks = ["concordance", "auc"]
    assert table.measure.tolist() == [*ranks, "brier", "observed_expected", *ranks]
    np.testing.assert_allclose(numbers(fit)[4:], numbers(fit)[:2])
    assert fit.contrast("x", "new").estimate.tolist() == [0, 0]
    assert set(fit.calibration().score) == {"new"}
    assert "ranks alone, for values outside 0 to 1: x" in repr(fit)


def test_a_constant_risk_ranks_nobody():
    table = validate("flat", data=DATA.assign(flat=0.2 + 0 * DATA.x)).tidy()
    assert table.iloc[:2, 2:].to_numpy().tolist() == [[0.5, 0, 0.5, 0.5]] * 2
    risk = 0.2 * table.estimate[3]
    assert table.estimate[2] == pytest.approx(risk * 0.8**2 + (1 - risk) * 0.2**2)


@pytest.mark.parametrize(("name", "drawn"), designs().items())
def test_every_design_but_the_efficient_serves(name, drawn):
    design, data = drawn
    if name in ("insured", "simple"):
        with pytest.raises(nested.DesignError, match="validate"):
            validate("new", design, scored(data))
        return
    with allowing("Nobody stands in"):
        fit = validate("new", design, scored(data))
    whole = validate("new", "1", scored(DATA.assign(x=DATA.x_all))).tidy()
    phases = fit.variance_by_phase()
    np.testing.assert_allclose(phases.variance, fit.tidy().std_error ** 2)
    sampling_error = np.sqrt(phases.variance - phases.phase_one)
    assert (abs(fit.tidy().estimate - whole.estimate) < 3.5 * sampling_error).all()


def test_a_contrast_allows_for_the_covariance():
    fit = validate("new + I(0.9*new) + old")
    own, scaled, old = numbers(fit).reshape(3, 4, 2)
    found = fit.contrast("new", "old")
    assert found.contrast[0] == "new - old"
    np.testing.assert_allclose(found.estimate, (own - old)[:, 0])
    errors = fit.contrast(fit.scores[1], "new").std_error
    np.testing.assert_allclose(errors[[0, 1, 3]], (scaled - own)[[0, 1, 3], 1], atol=1e-12)


def test_calibration_is_each_groups_own_cumulative_incidence():
    table = validate("new").calibration(4)
    data = DATA.assign(part=pd.cut(DATA.new, [0, *table.highest], labels=False))
    risks = nested.cuminc("Surv(time, cause) ~ part", "case*site", data, cause=1, verbose=False)
    np.testing.assert_allclose(table[["observed", "std_error"]], risks.tidy(6).iloc[:, 3:5])
    weights = risks.weights
    assert (abs(table["size"] - len(DATA) / 4) < weights.max()).all()
    expected = (weights * data.new).groupby(data.part).sum() / weights.groupby(data.part).sum()
    np.testing.assert_allclose(table.predicted, expected)


def test_a_group_without_a_case_has_no_limits():
    data = DATA.assign(new=DATA.new.mask((DATA.case == 0) & (DATA.x < 0), 0.0))
    table = validate("new", data=data).calibration(4)
    assert table.nevent[0] == table.observed[0] == 0
    assert table.conf_high.isna().tolist() == [True] + [False] * (len(table) - 1)


def test_a_group_warns_only_if_censoring_cuts_its_follow_up_short():
    early = DATA.time < 5.5
    validate(
        "old", "1", DATA.assign(old=np.where(early & (DATA.cause > 0), 0.8, 0.1))
    ).calibration()
    fit = validate("old", "1", DATA.assign(old=np.where(early, 0.8, 0.1)))
    with pytest.warns(nested.NestedCohortWarning, match="beyond the follow-up of group 2 of old"):
        fit.calibration()


def test_the_bootstrap_agrees_with_the_analytic_errors():
    fit = validate()
    boot = pickle.loads(pickle.dumps(fit.bootstrap(120, seed=1, verbose=False)))
    assert "120 replicates" in repr(boot)
    for table in (
        lambda f: f.tidy(),
        lambda f: f.contrast("new", "old"),
        lambda f: f.calibration(2),
    ):
        ratio = table(boot).std_error / table(fit).std_error
        assert (ratio.between(0.75, 1.3) & (ratio != 1)).all()
    pd.testing.assert_frame_equal(boot.variance_by_phase(), fit.variance_by_phase())


def test_start_stop_rows_give_their_members_numbers():
    data = scored(cohort(200)).assign(entry=0.0)
    rows = split(data, np.random.default_rng(0))
    given = {"left": "Surv(entry, time, cause)", "id": "id", "design": KNOWN}
    expected = numbers(validate(design=KNOWN, data=data))
    np.testing.assert_allclose(numbers(validate(data=rows, **given)), expected)
    with pytest.raises(nested.DataError, match="score new changes between the rows of"):
        validate(data=rows.assign(new=rows.new + rows.entry / 100), **given)
    gapped = rows.assign(entry=np.where(rows.entry > 0, (rows.entry + rows.time) / 2, 0))
    with pytest.raises(nested.DataError, match="no gaps"):
        validate(data=gapped, **given)


def test_a_subset_and_a_landmark_keep_the_whole_cohorts_weights():
    late = DATA.assign(start=2.0)
    expected = numbers(validate(design=KNOWN, data=DATA[DATA.time > 2]))
    np.testing.assert_allclose(numbers(validate(design=KNOWN, subset="time > 2")), expected)
    landmark = validate(design=KNOWN, data=late, left="Surv(start, time, cause)")
    np.testing.assert_allclose(numbers(landmark), expected)


def test_twins_in_a_cluster_count_once():
    twins = pd.concat([DATA, DATA]).reset_index(names="pair")
    found = validate(design=KNOWN, data=twins, cluster="pair")
    np.testing.assert_allclose(numbers(found), numbers(validate(design=KNOWN)))


def test_a_small_sample_widens_every_interval():
    plain, small = validate(), validate(small_sample=True)
    for table in (
        lambda f: f.tidy(),
        lambda f: f.contrast("new", "old"),
        lambda f: f.calibration(),
    ):
        assert (table(small).conf_high > table(plain).conf_high).all()
        assert "df" in table(small)
    assert " df" in repr(small)


def test_the_plots_show_the_tables():
    fit = validate()
    ax = fit.plot(groups=4, legend_text=["Site", "Marker"], xlab="Risk")
    table = fit.calibration(4).query("score == 'new'")
    np.testing.assert_allclose(ax.lines[1].get_xydata(), table[["predicted", "observed"]])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Site", "Marker"]
    ax, auc = fit.plot("roc"), fit.tidy().estimate[5]
    assert np.trapezoid(*ax.lines[1].get_xydata().T[::-1]) == pytest.approx(auc)
    assert ax.get_legend().get_texts()[1].get_text().startswith(f"new: AUC {auc:.2f}")
    assert validate("x").plot().get_ylabel() == "Sensitivity"


def test_survival_passed_for_risk_warns():
    with pytest.warns(nested.NestedCohortWarning, match=r"well under a half.* I\(1 - alive\)"):
        validate("alive", data=DATA.assign(alive=1 - DATA.new))


ENDS_IN_EVENTS = DATA.assign(cause=DATA.cause.mask(DATA.time > 11, 1))


def test_a_time_beyond_follow_up_warns_if_competing_events_are_controls():
    with pytest.warns(nested.NestedCohortWarning, match="time 20 is beyond the follow-up"):
        validate("old", "1", ENDS_IN_EVENTS, time=20)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time": 0.1}, "no case by time=0.1"),
        ({"time": 12.5}, "Ĝ, is 0 at time=12.5"),
        ({"time": 20, "data": ENDS_IN_EVENTS, "left": "Surv(time, cause == 1)"}, "no control"),
        ({"time": [1, 2]}, "one finite time"),
        ({"time": np.inf}, "one finite time"),
        ({"time": "6"}, "must be numbers"),
        ({"left": "Surv(entry, time, cause)"}, "no delayed entry"),
        ({"cause": None, "censored": 0}, "several causes"),
        ({"cause": 3}, "cause=3 is not a level"),
        ({"right": "1"}, "names no score"),
        ({"right": "old*new"}, "old:new cannot be used"),
        ({"right": "new - old"}, "old cannot be used"),
        ({"right": "new + strata(site)"}, r"strata\(site\) cannot be used"),
        ({"right": "group"}, "group is not one number"),
        ({"right": "ns(x, df=2)"}, "is not one number"),
        ({"weights": "p"}, "has no weights="),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        validate(**given)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: validate().contrast("new", "older"), "b='older' is not a level"),
        (lambda: validate().calibration(2.5), "groups=2.5 must be"),
        (lambda: validate("x").calibration(), "needs predicted risks"),
        (lambda: validate().plot("lift"), "kind='lift' is not known"),
        (lambda: validate().plot(at_risk=True), "at_risk= is not an argument"),
        (lambda: validate().plot(legend_text=["one"]), "a label for each"),
    ],
)
def test_bad_questions_are_named(ask, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        ask()


def test_weights_that_serve_only_hazard_ratios_give_no_risks():
    data = scored(designs()["case-cohort"][1])
    design = nested.CaseCohort("sub", method="prentice")
    with pytest.raises(nested.DesignError, match="validate needs weights that stand for"):
        validate("new", design, data, "Surv(time, case)")
    with pytest.raises(nested.DesignError, match="predict_risk needs weights that stand for"):
        nested.coxph("Surv(time, case) ~ x", design, data).predict_risk(data, 6)


@pytest.mark.parametrize("beyond", [0, 2])
def test_follow_up_may_end_at_the_time_itself(beyond):
    data = cohort(1000).assign(risk=lambda d: 1 / (1 + np.exp(2 - d.x_all)))
    data = data.assign(case=data.case * (data.time <= 4)).query("case == 1 or time != 4")
    longer = data.index.isin(data.index[data.time > 4][:beyond])
    found, right = (
        nested.validate("Surv(time, case) ~ risk", "1", rows, time=4, verbose=False).tidy()
        for rows in (data.assign(time=data.time.clip(upper=4) + longer), data)
    )
    pd.testing.assert_frame_equal(found, right)
