import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from benchmarks.coverage.planning import Setting
from tests.support import allowing

FORMULA = "Surv(edrel, rel) ~ stage + age"
BINARY = {"hazard_ratio": 1.6, "prevalence": 0.11, "related": {"institUH": 4.5}}


@pytest.fixture
def wilms():
    return nested.load_nwtco(complete=True)


@pytest.fixture(scope="module")
def plan():
    return nested.plan(FORMULA, nested.load_nwtco(), **BINARY)


def simple_cohort(n=20_000, cases=200):
    """Cases are rare, and everyone else is followed to the end."""
    case, z = np.arange(n) < cases, np.resize([-1.0, 1.0], n)
    return pd.DataFrame({"time": np.where(case, 1 + np.arange(n), n), "case": case, "z": z})


def test_a_weak_marker_has_the_variances_of_the_usual_formulas():
    data, weak = simple_cohort(), {"hazard_ratio": 1.0001}
    plain = nested.plan("Surv(time, case) ~ 1", data, **weak)
    assert plain.power(1.0).std_error.item() ** 2 == pytest.approx(1 / 200, rel=1e-3)
    assert plain.power(400).std_error.item() ** 2 == pytest.approx(1 / 200 + 0.98 / 400, rel=0.01)
    sets = plain.power(controls=[1, 4]).clogit_std_error
    assert_allclose(sets**2, np.array([2 / 1, 5 / 4]) / 200, rtol=0.005)
    binary = nested.plan("Surv(time, case) ~ 1", data, prevalence=0.2, **weak)
    assert binary.power(1.0).std_error.item() ** 2 == pytest.approx(1 / (200 * 0.16), rel=1e-3)
    related = nested.plan("Surv(time, case) ~ z", data, related={"z": 0.6}, **weak)
    assert related.power(1.0).std_error.item() ** 2 == pytest.approx(1 / (200 * 0.64), rel=1e-3)


def test_the_table_of_power_ends_at_the_whole_cohort(plan):
    table = plan.power(subcohort=np.array([400, 668, 4028]))
    assert list(table) == ["subcohort", "assays", "std_error", "power", "efficiency", "detectable"]
    assert_allclose(table.assays, 571 + table.subcohort * 3457 / 4028)
    assert_allclose(table.efficiency, (table.std_error.iloc[-1] / table.std_error) ** 2)
    assert table.power.is_monotonic_increasing
    everyone = plan.power(controls=10_000).iloc[0]
    assert everyone.efficiency == pytest.approx(1)
    assert everyone.clogit_std_error == pytest.approx(everyone.std_error, rel=0.005)


def test_the_assays_of_matched_controls_are_the_mean_of_the_draws(plan, wilms):
    counts = [
        nested.draw_controls("Surv(edrel, rel)", wilms, 2, match="instit", seed=seed).row.nunique()
        for seed in range(30)
    ]
    expected = plan.power(controls=2, match="instit").assays.item()
    assert abs(np.mean(counts) - expected) < 4 * np.std(counts) / np.sqrt(30)


def test_those_who_can_be_nobodys_control_add_nothing_to_a_weighted_analysis():
    data = simple_cohort(4000).assign(centre=np.arange(4000) // 600)  # The first has every case.
    whole, reached = (
        nested.plan("Surv(time, case) ~ z", own, hazard_ratio=1.0001)
        for own in (data, data[data.centre == 0])
    )
    with pytest.warns(nested.DesignWarning, match="3,400 members.*outcomemod='centre'"):
        table = whole.power(controls=[1, 3], match="centre")
    assert_allclose(table.std_error, reached.power(controls=[1, 3]).std_error, rtol=1e-4)
    assert_allclose(table.efficiency, (whole.power(1.0).std_error.item() / table.std_error) ** 2)
    with pytest.warns(nested.DesignWarning, match="could never be drawn"):
        ax = whole.plot(match="centre", xlim=(0, 600))
    assert ax.lines[2].get_ydata()[0] - 0.05 == pytest.approx(table.power[0] - 0.05)
    plt.close("all")


@pytest.mark.parametrize("ratio", [1.6, 0.5])
def test_the_detectable_ratio_has_a_power_of_80_percent(wilms, ratio):
    found = nested.plan(FORMULA, wilms, **BINARY | {"hazard_ratio": ratio}).power(600).detectable
    assert (found.item() > 1) == (ratio > 1)
    again = nested.plan(FORMULA, wilms, **BINARY | {"hazard_ratio": found.item()})
    assert again.power(600).power.item() == pytest.approx(0.8, abs=0.003)


def test_the_level_sets_the_tests_size(wilms):
    plan = nested.plan(FORMULA, wilms, hazard_ratio=1.000001, level=0.99)
    assert plan.power(600).power.item() == pytest.approx(0.01)


def test_a_size_is_the_least_that_has_the_power(plan):
    n, assays = plan.size(0.9, strata="instit"), plan.size(0.9, "allocation", "instit")
    short, enough = plan.power([n - 1, n], "instit").power
    assert short < 0.9 <= enough
    assert plan.allocate(assays - 1, "instit").power < 0.9 <= plan.allocate(assays, "instit").power
    table = plan.power(controls=range(1, 12), match="stage").set_index("controls")
    assert plan.size(0.93, "controls", match="stage") == (table.power >= 0.93).idxmax() > 1
    assert plan.size(0.93, "clogit", match="stage") == (table.clogit_power >= 0.93).idxmax() > 1


def test_an_allocation_is_drawn_declared_and_analysed_without_retyping(plan, wilms):
    best = plan.allocate(1154, "instit")
    drawn = best.draw(seed=1)
    assert drawn.equals(best.draw(seed=1))
    assert not drawn.equals(best.draw(seed=2))
    counts = drawn.groupby([wilms.rel, wilms.instit], observed=True).agg(["size", "sum"])
    assert_allclose(counts, best.table[["members", "assays"]])
    sample = wilms.assign(histol=wilms.histol.where(drawn))
    study = nested.Study(sample, best.design, measured="histol", outcome=best.outcome)
    assert_allclose(np.unique(study.weights[study.weights > 0]), np.sort(best.table.weight))
    assert best.table.equals(plan.allocate(1154, "rel + instit").table)
    assert best.std_error < plan.power(679, "instit").std_error.item()  # As many assays.


@pytest.mark.parametrize(
    ("outcome", "strata", "design"),
    [
        ("Surv(time, cause == 1)", None, "I(cause == 1)"),
        ("Surv(time, cause == 1)", "~ sex", "I(cause == 1) + sex"),
        ("Surv(time, cause == 1)", "age > 70", "I(cause == 1) + (age > 70)"),
        ("Surv(time, cause == 1)", "cause + sex", "cause + sex"),
        ("Surv(time)", None, "1"),
    ],
)
def test_the_cases_get_strata_of_their_own(outcome, strata, design):
    mgus = nested.load_mgus2()
    best = nested.plan(f"{outcome} ~ age", mgus, hazard_ratio=1.3).allocate(500, strata)
    assert best.design == nested.Stratified(design)
    assert best.draw(0).sum() == best.table.assays.sum() == best.assays == 500


def test_a_pilots_members_count_as_drawn(wilms):
    first = nested.draw_subcohort(wilms, {0: 60, 1: 300}, strata="rel", seed=1)
    known = wilms.assign(histol=wilms.histol.where(first))
    plan = nested.plan(FORMULA, known, hazard_ratio=4, pilot="histol ~ instit + stage")
    best = plan.allocate(700, "instit")
    drawn = best.draw(seed=1)
    assert drawn[first].all()
    assert drawn.sum() == 700
    assert (best.table.pilot.sum(), best.table.new.sum(), best.table.new.min()) == (360, 340, 0)
    assert_allclose(
        drawn.groupby([wilms.rel, wilms.instit], observed=True).sum(), best.table.assays
    )
    with pytest.raises(nested.DesignError, match=r"assays=300 .* pilot's 360 members"):
        plan.allocate(300, "instit")


@pytest.mark.parametrize("prevalence", [None, 0.2])
@pytest.mark.parametrize("guess", [1.2, 2.5])
def test_a_pilot_rich_in_cases_gives_the_cohorts_regression(prevalence, guess):
    rng, setting = np.random.default_rng(0), Setting(2.5, prevalence, size=60_000)
    data = setting.cohort(rng)
    first = rng.random(len(data)) < np.where(data.case | data.proxy, 0.6, 0.05)
    data["x"] = (10 + 3 * data.x).where(first)
    plan = nested.plan("Surv(time, case) ~ z", data, hazard_ratio=guess, pilot="x ~ z + proxy")
    assert_allclose(plan.related, list(setting.related.values()), rtol=0.08)
    assert plan.prevalence == (prevalence and pytest.approx(prevalence, rel=0.05))
    assert plan.unit == pytest.approx(1 if prevalence else 3, rel=0.02)


@pytest.mark.parametrize("cases", [0, 1])
def test_a_pilot_of_one_outcome_falls_back_on_the_assumed_ratio(wilms, cases):
    known = wilms.assign(histol=wilms.histol.where(wilms.rel == cases))
    plan = nested.plan(FORMULA, known, hazard_ratio=4.9, pilot="histol")
    assert plan.prevalence == pytest.approx((wilms.histol == "UH").mean(), abs=0.025)


def test_a_level_in_which_the_pilot_has_nobody_exposed_keeps_a_finite_slope(wilms):
    first = (wilms.index % 10 == 0) & ~((wilms.stage == "I") & (wilms.histol == "UH"))
    known = wilms.assign(histol=wilms.histol.where(first))
    assert nested.plan(FORMULA, known, hazard_ratio=4, pilot="histol").related.abs().max() < 5


@pytest.mark.parametrize("key", ["instit", 'instit == "UH"', "local reading"])
def test_a_related_variable_has_several_spellings(plan, wilms, key):
    wilms["local reading"] = 1 * (wilms.instit == "UH")
    other = nested.plan(FORMULA, wilms, **BINARY | {"related": {key: 4.5}})
    assert_allclose(other.power(600, "instit"), plan.power(600, "instit"))


def test_a_level_of_a_numbered_factor_is_named_as_its_coefficient_is(wilms):
    named, compared = (
        nested.plan("Surv(edrel, rel) ~ factor(study)", wilms, hazard_ratio=1.2, related={key: 1})
        for key in ("factor(study)4", "study == 4")
    )
    assert_allclose(named.power(600), compared.power(600))


def test_a_plan_says_which_value_of_a_pilot_is_the_exposed_one(wilms):
    wilms["x"] = np.where(wilms.histol == "UH", "exposed", "unexposed")
    assert "Marker: x=unexposed, binary" in str(
        nested.plan(FORMULA, wilms, hazard_ratio=2, pilot="x")
    )


def test_a_plan_depends_neither_on_the_order_of_rows_nor_on_the_kind_of_frame(plan, wilms):
    shuffled = wilms.sample(frac=1, random_state=0).set_axis([7] * len(wilms))
    before = shuffled.copy()
    for data in (shuffled, pl.from_pandas(shuffled)):
        other = nested.plan(FORMULA, data, **BINARY)
        assert_allclose(
            other.power(controls=2, match="stage"), plan.power(controls=2, match="stage")
        )
        best = other.allocate(900, "instit")
        assert best.table.equals(plan.allocate(900, "instit").table)
        counts = pd.crosstab(shuffled.rel[best.draw(0).to_numpy()].to_numpy(), 0)[0]
        assert_allclose(counts, best.table.assays.groupby("rel").sum())
    pd.testing.assert_frame_equal(shuffled, before)


def test_later_edits_of_the_data_do_not_reach_a_plan(plan, wilms):
    other = nested.plan(FORMULA, wilms, **BINARY)
    wilms.loc[:, "instit"] = "FH"
    assert_allclose(other.power(600, "instit"), plan.power(600, "instit"))


def test_members_who_cannot_be_analysed_stay_in_the_cohort_as_in_a_study(wilms):
    wilms["entry"] = np.where(wilms.index % 50 == 1, wilms.edrel + 5, 0)
    wilms.loc[wilms.index % 50 == 2, "age"] = np.nan
    wilms.loc[wilms.index % 50 == 3, "edrel"] = np.nan
    formula = "Surv(entry, edrel, rel) ~ stage + age"
    with allowing("leave out|Left out"):
        plan = nested.plan(formula, wilms, **BINARY)
    assert [type(each).__name__[:4] for each in plan.warnings] == ["Miss", "Miss", "Data"]
    clean = nested.plan(formula, wilms[~(wilms.index % 50).isin([1, 2, 3])], **BINARY)
    assert plan.power(1.0).std_error.item() == pytest.approx(clean.power(1.0).std_error.item())
    ours, theirs = (each.power(controls=2).iloc[0] for each in (plan, clean))
    # Some controls are wasted, but a weighted analysis gains those of the cases who are lost.
    assert theirs.clogit_std_error < ours.clogit_std_error < 1.02 * theirs.clogit_std_error
    assert ours.std_error == pytest.approx(theirs.std_error, rel=0.005)
    best = plan.allocate(1000, "instit")
    assert not best.draw(0)[wilms.edrel.isna()].any()
    with allowing("Left out"):
        sample = wilms.assign(histol=wilms.histol.where(best.draw(0)))
        study = nested.Study(sample, best.design, measured="histol", outcome=best.outcome)
    assert_allclose(np.unique(study.weights[study.weights > 0]), np.sort(best.table.weight))


def test_a_plan_and_an_allocation_print_and_pickle(plan):
    best = plan.allocate(1154, "instit")
    assert "4,028 members, 571 cases" in str(plan)
    assert "Stratified('rel + instit')" in str(best)
    assert "<table>" in plan._repr_html_()
    assert "rel=0, instit=FH" in best._repr_html_()
    assert pickle.loads(pickle.dumps(best)).draw(1).equals(best.draw(1))
    assert str(pickle.loads(pickle.dumps(plan))) == str(plan)


def test_the_plot_shows_the_tables_power(plan):
    ax = plan.plot(strata="instit", match="stage", main="Wilms")
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    lines = {name: line.get_xydata() for name, line in zip(names, ax.lines, strict=True)}
    matched = plan.power(controls=[1, 2], match="stage")
    assert_allclose(lines["Controls, weighted"][:2], matched[["assays", "power"]])
    assert_allclose(lines["Controls, clogit"][:2], matched[["assays", "clogit_power"]], rtol=1e-3)
    assays, power = lines["Best allocation"][-1]
    assert power == pytest.approx(plan.allocate(round(assays), "instit").power)
    between = np.interp(*plan.power(500, "instit").assays, *lines["Case-cohort"].T)
    assert between == pytest.approx(plan.power(500, "instit").power.item(), abs=0.002)
    assert lines["Whole cohort"][0, 1] == pytest.approx(plan.power(1.0).power.item())
    assert ax.get_title() == "Wilms"
    assert plan.plot(xlim=(0, 4000)).lines[0].get_xdata()[-1] == pytest.approx(4000)
    plt.close("all")
