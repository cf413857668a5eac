"""`describe` and `rates` give what R's survey gives, and tables that can be checked by hand."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from tests.support import allowing, cohort, designs, heard, numbers, split

R = json.loads((Path(__file__).parents[1] / "data" / "survey_from_r.json").read_text())
SURV = "Surv(edrel, rel)"
SIX = pd.DataFrame(
    {
        "w": [1, 1, 2, 4, 2, 2],
        "case": [1, 1, 1, 0, 0, 0],
        "zinc": [10, 20, 35, 40, np.nan, 70],
        "sex": ["F", "M", "M", "F", "F", None],
        "time": [1.0, 2, 1, 5, 5, 10],
    }
)


@pytest.fixture(scope="module")
def study(nwtco):
    data = nwtco.assign(
        name=[f"child {k % 700}" for k in range(len(nwtco))],
        site=np.where(nwtco.histol.isna() & (nwtco.index % 100 == 0), "remote", "central"),
        spared=(nwtco.rel == 0) & (nwtco.index % 40 == 0),
        lone=nwtco.index == 3,
    )
    return nested.Study(data, nested.Stratified("rel + instit"), measured="histol", outcome=SURV)


def in_r(name):
    return np.column_stack([R[f"{name} estimate"], R[f"{name} std_error"]])


def test_means_and_proportions_are_surveys(study):
    fit = nested.describe("age + stage + histol", study)
    assert_allclose(numbers(fit), in_r("means"), 1e-8)
    assert_allclose(fit.tidy()[["conf_low", "conf_high"]].iloc[-1], R["logit_limits"], 1e-8)
    assert fit.table("age", digits=0).iloc[2, 0] == "{} ({} to {})".format(*R["quartiles"])
    assert_allclose(numbers(nested.describe("age", study, by="histol")), in_r("by"), 1e-8)


def test_rates_are_those_of_svyratio_and_pyears(study, nwtco):
    assert_allclose(numbers(nested.rates(f"{SURV} ~ histol", study, per=1)), in_r("rates"), 1e-8)
    table = nested.rates("Surv(edrel/365.25, rel) ~ stage", "1", nwtco).tidy()
    assert_allclose(table.person_time, R["person_years"], 1e-9)
    assert_allclose(table.events, R["events"])
    assert_allclose(table.estimate, 1000 * table.events / table.person_time)


def test_the_first_table_by_hand():
    labels = {"zinc": "Zinc", "sex=F": "Women", "case=1": "Cases"}
    six = nested.Study(SIX, nested.Weights("w"), labels=labels)
    fit = nested.describe("zinc + sex + time", six, by="case", missvarwarn=False)
    assert list(fit.table()) == ["case = 0", "Cases"]
    assert [[*key, *row] for key, *row in fit.table(median="time").itertuples()] == [
        ["Members", "Unweighted", "3", "3"],
        ["Members", "Weighted", "8", "4"],
        ["Zinc, weighted mean (SD)", "", "50.0 (14.1)", "25.0 (10.6)"],
        ["Zinc, weighted mean (SD)", "Missing", "1", "0"],
        ["sex, n (weighted %)", "Women", "2 (100.0)", "1 (25.0)"],
        ["sex, n (weighted %)", "M", "0 (0.0)", "2 (75.0)"],
        ["sex, n (weighted %)", "Missing", "1", "0"],
        ["time, weighted median (quartiles)", "", "5.0 (5.0 to 5.0)", "1.0 (1.0 to 1.0)"],
    ]
    assert r"weighted \%" in fit.table().to_latex()
    tidy = fit.tidy().query("variable == 'sex'")
    assert (tidy.level + tidy.group).tolist() == ["F0", "F1", "M0", "M1"]
    assert tidy.conf_low.isna().tolist() == [True, False, True, False]


def test_the_cohorts_column_has_what_is_known_of_everyone(study, nwtco):
    fit = nested.describe("age + instit + histol", study, by="rel", subset="study == 4")
    own, column = nwtco[nwtco.study == 4], fit.table(cohort=True)["Whole cohort"].tolist()
    poor = own.instit == "UH"
    assert column[1:3] == [f"{len(own):,}", f"{own.age.mean():.1f} ({own.age.std(ddof=0):.1f})"]
    assert column[4:] == [f"{poor.sum()} ({100 * poor.mean():.1f})", "", ""]


def test_a_whole_cohort_is_not_called_weighted_and_knows_its_gaps():
    whole = nested.describe("zinc", nested.Study(SIX, "1"), missvarwarn=False).table(cohort=True)
    assert whole.index.unique("Variable").tolist() == ["Members", "zinc, mean (SD)"]
    assert whole["All"].tolist() == whole["Whole cohort"].tolist() == ["6", "35.0 (20.5)", "1"]


def test_a_gap_leaves_the_other_variables_alone(study):
    with pytest.warns(nested.MissingDataWarning, match=r"ifelse.* is missing for 554"):
        fit = nested.describe("age + ifelse(study == 4, edrel, NA)", study)
    assert_allclose(numbers(fit)[:1], numbers(nested.describe("age", study)))
    assert_allclose(numbers(fit)[1:], numbers(nested.describe("edrel", study, subset="study == 4")))


def test_a_member_counts_once_and_is_a_case_by_any_row():
    data = cohort()
    rows, design = split(data, np.random.default_rng(0)), nested.Stratified("case + site")
    rows["visit"] = rows.groupby("id").entry.rank()
    declared = {"measured": "x", "outcome": "Surv(entry, time, case)"}
    one, many = (
        nested.Study(data, design, **declared),
        nested.Study(rows, design, id="id", **declared),
    )
    for by in ("case", "group"):
        first, second = (nested.describe("x + time + site", each, by=by) for each in (one, many))
        assert_allclose(numbers(second), numbers(first))
        assert second.table(cohort=True).equals(first.table(cohort=True))
    assert_allclose(nested.describe("visit", many).tidy().estimate, 1)
    assert "changes between the rows" in heard(nested.describe, "x", many, by="I(visit > 1)")
    formula = "Surv(entry, time, case) ~ group"
    assert nested.rates(formula, many).table().equals(nested.rates(formula, one).table())


def test_start_stop_rows_that_would_be_misread_draw_a_warning():
    rows = nested.surv_split("Surv(time, case)", cohort().assign(id=range(600)), [2, 5], id="id")
    rows["ever"] = rows.groupby("id").case.transform("max")
    design, first = nested.Stratified("ever + site"), "episode == 1"
    many = nested.Study(rows, design, measured="x", id="id", outcome="Surv(tstart, time, case)")
    late = (rows.case.eq(1) & rows.episode.gt(1)).sum()
    for analysis, what in (nested.describe, "x"), (nested.glm, "x ~ site"):
        assert f"keeps {late} cases" in heard(analysis, what, many, subset=f"{first} & case == 0")
        for subset in "case == 1", f"{first} & ever == 0":
            assert not heard(analysis, what, many, subset=subset)
    assert "count once for each" in heard(nested.glm, "x ~ site", many)
    assert not heard(nested.glm, "case ~ x + factor(episode)", many, family="binomial")
    assert "as a status does" in heard(nested.describe, "x + case", design, rows, id="id")
    assert not heard(nested.describe, "x + case + episode", many)


@pytest.mark.parametrize(
    ("analysis", "what", "more"),
    [
        (nested.describe, "x", {"by": "rural"}),
        (nested.rates, "Surv(time, case) ~ rural + I(x > -9)", {}),
        (nested.glm, "x ~ rural", {}),
        (nested.glm, "x ~ factor(rural)", {}),
    ],
)
def test_a_group_within_one_cluster_draws_a_warning(analysis, what, more):
    data = cohort().assign(clinic=np.arange(600) % 30)
    for clinics in 1, 10:
        data["rural"] = 1 * (data.clinic < clinics)
        said = heard(analysis, what, "case*site", data, cluster="clinic", **more)
        assert "cluster" in said if clinics == 1 else not said


@pytest.mark.parametrize("name", list(designs()))
@pytest.mark.parametrize("small", [False, True])
def test_means_and_rates_are_saturated_models_under_every_design(name, small):
    given, more = designs()[name], {"small_sample": small}
    surv = "Surv(entry, time, case) ~ group"
    if isinstance(given[0], nested.Efficient):
        assert "no theory for describe" in heard(nested.describe, "x", *given)
        assert "no theory for rates" in heard(nested.rates, surv, *given)
        return
    means = nested.describe("x", *given, by="site", **more).tidy()
    linear = nested.glm("x ~ 0 + site", *given, **more).tidy()
    assert_allclose(means.iloc[:, 3:], linear[means.columns[3:]], 1e-7)
    ratio = nested.rates(surv, *given, **more).contrast("low", "high", "ratio")
    formula = "case ~ group + offset(log(time - entry))"
    poisson = nested.glm(formula, *given, family="poisson", **more).tidy(exponentiate=True)
    columns = ["estimate", "conf_low", "conf_high"]
    assert_allclose(ratio[columns], poisson[columns][1:], 1e-6)


def test_the_table_of_rates_and_their_difference_by_hand():
    six = nested.Study(SIX.assign(sex=SIX.sex.fillna("M")), nested.Weights("w"))
    fit = nested.rates("Surv(time, case) ~ sex", six, per=100)
    table = fit.table({"sex": "Sex", "sex=F": "Women"})
    assert table.index.tolist() == [("Sex", "Women"), ("Sex", "M")]
    assert table.iloc[1, :4].tolist() == ["3", "2", "3.0", "24.0"]
    assert table["Rate per 100 (95% CI)"].iloc[1].startswith("12.5 (")
    women, men = np.array([30, -20, -10]) / 31**2, np.array([0.75, 1.75, -2.5]) / 24
    expected = 100 * (3 / 24 - 1 / 31), 100 * np.sqrt(women @ women + men @ men)
    assert_allclose(fit.contrast("M", "sex=F").iloc[0, 1:3].astype(float), expected)


def test_the_bootstrap_agrees_and_a_pickle_holds_no_data(study):
    for fit in (
        nested.describe("age + histol", study, by="rel"),
        nested.rates(f"{SURV}~histol", study),
    ):
        stored = pickle.dumps(fit)
        assert b"child 699" not in stored
        again = pickle.loads(stored).bootstrap(200, seed=1, verbose=False)
        assert_allclose(numbers(again), numbers(fit), 0.2)
        assert_allclose(fit.variance_by_phase().variance, numbers(fit)[:, 1] ** 2)
        assert "200 replicates" in again.summary()
    assert_allclose(*(f.contrast("UH", "FH", "ratio").iloc[:, 1:] for f in (again, fit)), 0.2)


def test_members_who_could_never_be_sampled_draw_a_warning_until_they_are_raked():
    data = cohort(1500)
    design = nested.NestedCaseControl("Surv(time, case)", 3, caliper={"age": 0.02})
    with allowing("."):
        sets = nested.draw_controls("Surv(time, case)", data, 3, caliper={"age": 0.02}, seed=1)
    data["x"] = data.x_all.where(data.index.isin(sets.row) | (data.case == 1))
    for analysis, what in (nested.describe, "x"), (nested.glm, "case ~ x"):
        assert "Nobody stands in" in heard(analysis, what, design, data)
        assert "Nobody" not in heard(
            analysis, what, nested.Calibrated(design, outcomemod="age"), data
        )
    assert "Nobody stands in" in heard(nested.rates, "Surv(time, case) ~ I(x > 0)", design, data)


def test_one_member_who_stands_for_a_tenth_of_the_cohort_draws_a_warning():
    data = pd.DataFrame({"x": np.arange(301.0), "w": 2.0})
    for weight, warns in (50, False), (80, True):
        data.loc[150, "w"] = weight
        assert ("dominate" in heard(nested.describe, "x", nested.Weights("w"), data)) == warns


def test_a_group_without_events_has_a_rate_of_0_and_no_limits(study):
    with pytest.warns(nested.SmallSampleWarning, match="No event was sampled in spared=TRUE"):
        fit = nested.rates(f"{SURV} ~ spared", study)
    assert fit.table().iloc[1, -1] == "0.000"
    with pytest.warns(nested.SmallSampleWarning, match="no interval"):
        assert fit.contrast(True, False, "ratio").conf_high.isna().all()


@pytest.mark.parametrize(
    ("analysis", "what", "more", "words"),
    [
        (nested.describe, "age + name", {}, "name in variables has 700 levels"),
        (nested.describe, "age", {"by": "name"}, "name in by has 700 levels"),
        (nested.describe, "age", {"by": "site"}, "among the 31 members with site=remote"),
        (nested.describe, "age", {"by": "site + histol"}, "with site=remote"),
        (nested.describe, "age", {"by": "age"}, "cut(age, 4)"),
        (nested.describe, "age", {"by": "lone"}, "Only one member was sampled in lone=TRUE"),
        (nested.describe, "age*stage", {}, "age:stage in variables is not a variable"),
        (nested.describe, "age ~ stage", {}, "give by="),
        (nested.describe, "ns(age, 3)", {}, "several columns"),
        (nested.describe, "ifelse(age < 0, age, NA)", {}, "No sampled member has"),
        (nested.describe, "1", {}, "names no variable"),
        (nested.describe, [], {}, "must name variables"),
        (nested.rates, f"{SURV} ~ site", {}, "among the 31 members with site=remote"),
        (nested.rates, "rel ~ stage", {}, "must be Surv("),
        (nested.rates, "Surv(0*edrel, rel) ~ 1", {}, "no person-time"),
        (nested.rates, f"{SURV} ~ 1", {"per": 0}, "per=0"),
    ],
)
def test_bad_input_is_named(study, analysis, what, more, words):
    assert words in heard(analysis, what, study, **more)


def test_a_table_that_cannot_be_made_says_why(study):
    fit = nested.describe(["age", "histol"], study)
    assert "Those are age" in heard(fit.table, "histol")
    assert "cohort='yes'" in heard(fit.table, cohort="yes")
    assert "Did you mean 'histol'" in heard(fit.table, labels={"histl": "Histology"})
    assert "pickled" in heard(pickle.loads(pickle.dumps(fit)).table, cohort=True)
    part = nested.describe("age", study, subset="histol == 'UH'")
    assert "known only in the sample" in heard(part.table, cohort=True)
    alone = nested.describe("time", nested.Weights("w"), SIX)
    assert "holds only the sample" in heard(alone.table, cohort=True)


def test_a_missing_value_is_said_to_leave_only_its_variables_rows():
    wilms = nested.load_nwtco()
    wilms["weight"] = wilms.age.where(np.arange(len(wilms)) % 4 > 0)
    study = nested.Study(wilms, "rel*instit", measured="histol")
    with pytest.warns(nested.MissingDataWarning, match="out of the summary of weight alone"):
        nested.describe("age + weight", study)


def test_labels_rename_the_headings_of_a_first_table_and_of_rates():
    study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
    first = nested.describe("age", study)
    assert first.table(labels={"Members": "Children"}).index[0] == ("Children", "Unweighted")
    assert list(first.table(cohort=True, labels={"Whole cohort": "Trial"})) == ["All", "Trial"]
    rates = nested.rates("Surv(edrel, rel) ~ histol", study).table({"Events": "Relapses"})
    assert list(rates)[:2] == ["Members", "Relapses"]
    assert rates.footnote.endswith("Not adjusted.")
