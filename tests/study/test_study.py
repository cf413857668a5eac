"""Declaring a study, and what it has."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import nestedcohort as nested
from tests.support import allowing, cohort, heard, numbers

OUTCOME, COX = "Surv(edrel, rel)", "Surv(edrel, rel) ~ histol + age"
SUBCOHORT = nested.CaseCohort("in.subcohort")


@pytest.fixture
def wilms():
    return nested.load_nwtco()


def declare(data, design=SUBCOHORT, **more):
    return nested.Study(data, design, **{"measured": "histol", "outcome": OUTCOME} | more)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measured": "empty"}, r"Nobody was measured.*measured="),
        ({"measured": "age", "design": "rel"}, r"Every member has age, so measured="),
        (
            {"measured": None, "design": "rel"},
            r"measured=.*most missing values are empty.*histol \(2,874\)",
        ),
        ({"measured": 3}, r"measured= is a int"),
        ({"measured": []}, r"measured= names no variable"),
        ({"measured": "histl"}, r"histl.*Did you mean 'histol'"),
        ({"eligible": "age < 0"}, r"Nobody is eligible.*eligible="),
        ({"eligible": "histol == 'FH'"}, r"eligible= must be known for the whole cohort.*subset="),
        ({"outcome": None}, r"outcome="),
        ({"outcome": "Surv(edrel, factor(rel + 2*(study == 3)))"}, r"cases="),
        ({"small_sample": "yes"}, r"small_sample='yes' must be True or False"),
    ],
)
def test_bad_input_names_the_argument_and_the_remedy(wilms, arguments, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        declare(wilms.assign(empty=np.nan), **arguments)


@pytest.mark.parametrize(
    "again", [{"data": "data"}, {"id": "seqno"}, {"cluster": "study"}, {"glmlink": "probit"}]
)
def test_what_a_study_fixes_cannot_be_given_again(wilms, again):
    with pytest.raises(
        nested.NestedCohortError, match=f"a study, which fixes {next(iter(again))}="
    ):
        nested.coxph(COX, declare(wilms), **again)


def test_a_design_without_data_asks_for_one_or_a_study():
    with pytest.raises(nested.DataError, match=r"data is missing.*Study"):
        nested.coxph(COX, SUBCOHORT)


@pytest.mark.parametrize(
    "design",
    ["rel*instit", nested.Stratified("rel"), nested.CaseCohort("in.subcohort", cases="rel")],
)
def test_a_design_that_is_not_about_time_needs_no_outcome(wilms, design):
    without = declare(wilms.drop(columns="edrel"), design, outcome=None)
    pd.testing.assert_series_equal(without.weights, declare(wilms, design).weights)


def test_measured_is_a_formula_a_list_a_series_or_left_to_the_design(wilms):
    right = np.where(wilms.rel == 1, 1, wilms["in.subcohort"] * 3457 / 583)
    shuffled = wilms.histol.notna().sample(frac=1, random_state=1)
    for measured in ("histol", "histol + age", ["histol"], shuffled, None):
        np.testing.assert_allclose(declare(wilms, measured=measured).weights, right)


def test_a_formula_that_everyone_has_still_uses_the_sample(wilms):
    assert nested.coxph(f"{OUTCOME} ~ age", declare(wilms)).n == 1154


def test_a_second_outcome_keeps_the_cases_on_which_the_sample_was_drawn():
    data = cohort(3000).assign(sub=lambda d: d.index % 4 == 0)
    data["x"] = data.x_all.where(data["sub"] | (data.case == 1))
    study = nested.Study(data, nested.CaseCohort("sub"), measured="x", outcome="Surv(time, case)")
    formula = "Surv(time, cause == 2) ~ x"
    right = nested.coxph(formula, nested.CaseCohort("sub", cases="case == 1"), data)
    np.testing.assert_allclose(numbers(nested.coxph(formula, study)), numbers(right))
    prentice = nested.CaseCohort("sub", method="prentice")
    with pytest.raises(nested.DesignError, match="Prentice's and Barlow's weights need all"):
        nested.coxph(formula, nested.Study(data, prentice, outcome="Surv(time, case)"))


def test_a_study_is_frozen_and_leaves_the_data_alone(wilms):
    before, study = wilms.copy(), declare(wilms, eligible="age > 3")
    right = numbers(nested.coxph(COX, study.assign(more=1)))
    pd.testing.assert_frame_equal(wilms, before)
    wilms.loc[:, "age"] = 0
    wilms.loc[:, "edrel"] = 1
    np.testing.assert_array_equal(numbers(nested.coxph(COX, study)), right)
    with pytest.raises(AttributeError):
        study.design = "1"


def test_a_polars_frame_gives_the_same_study(wilms):
    study = declare(pl.from_pandas(wilms), eligible="age > 3").assign(old=wilms.age.to_numpy() > 40)
    right = declare(wilms, eligible="age > 3").assign(old=lambda data: data.age > 40)
    fits = [nested.coxph(f"{OUTCOME} ~ histol + old", each) for each in (study, right)]
    np.testing.assert_allclose(*map(numbers, fits))


def test_assign_keeps_the_weights_and_what_they_rest_on(wilms):
    study = declare(wilms)
    more = study.assign(years=(wilms.age / 12).sample(frac=1, random_state=1))
    assert more.weights.equals(study.weights)
    by_year, by_month = (
        nested.coxph(f"{OUTCOME} ~ years", more),
        nested.coxph(f"{OUTCOME} ~ age", more),
    )
    assert by_year.coef.item() == pytest.approx(12 * by_month.coef.item())
    for column in ("histol", "rel", "in.subcohort"):
        with pytest.raises(nested.NestedCohortError, match=f"overwrite {column}"):
            study.assign(**{column: 1})
    with pytest.raises(nested.FormulaError, match="years"):
        nested.coxph(f"{OUTCOME} ~ years", study)


def test_a_quantile_is_the_least_value_with_that_share_of_the_weight():
    data = pd.DataFrame({"x": [4.0, 1, 3, 2], "w": [1, 1, 4, 2], "case": [1, 1, 0, 0]})
    study = nested.Study(data, nested.Weights("w"))
    assert study.quantile("x", [0, 1 / 8, 0.13, 3 / 8, 7 / 8, 1]).tolist() == [1, 1, 2, 2, 3, 4]
    assert study.quantile("x", 0.5, subset="case == 1") == 1
    assert study.qcut("x", 2).tolist() == ["Q2", "Q1", "Q1", "Q1"]
    assert study.qcut("x", 2, among="case == 1").tolist() == ["Q2", "Q1", "Q2", "Q2"]
    with pytest.raises(nested.NestedCohortError, match="groups"):
        study.qcut("x", 4)


def test_labels_are_the_default_of_tables_and_figures(wilms):
    labels = {"histol": "Histology", "histol=UH": "Unfavourable", "age >= 6": "Six months old"}
    study = declare(wilms, labels=labels, eligible="age >= 6")
    fit, curves = nested.coxph(COX, study), nested.km(f"{OUTCOME} ~ histol", study, verbose=False)
    assert ("Histology", "Unfavourable") in fit.table().index
    assert ("Histology", "Poor") in fit.table({"histol=UH": "Poor"}).index
    assert any("Unfavourable" in text.get_text() for text in curves.plot().get_legend().texts)
    assert any("Six months old" in text.get_text() for text in study.plot().texts)


def test_small_sample_is_the_default_of_its_analyses(wilms):
    study = declare(wilms, small_sample=True)
    corrected = nested.coxph(COX, SUBCOHORT, wilms, small_sample=True)
    pd.testing.assert_frame_equal(nested.coxph(COX, study).tidy(), corrected.tidy())
    assert "df" not in nested.coxph(COX, study, small_sample=False).tidy()


def test_a_study_prints_its_flow_and_its_sampling_table(wilms):
    study = declare(wilms, eligible="age >= 6")
    for text in (repr(study), study._repr_html_()):
        assert all(part in text for part in ("case-cohort", "3,857", "565 / 3325", "not drawn"))
    assert "age &gt;= 6" in study._repr_html_()
    line = "Flow: 4,028 members; 3,857 eligible; 1,097 drawn, all measured and analysed"
    assert line in str(nested.coxph(COX, study))


def test_known_chances_print_the_expected_and_the_found_count(wilms):
    study = declare(wilms, nested.KnownProbabilities("p"))
    assert f"{wilms.p.sum():,.0f} expected, and 1,154 found" in repr(study)
    assert "expected" not in nested.coxph("Surv(edrel, rel) ~ histol", study).table().footnote


def test_a_pickled_result_drops_its_study(wilms):
    study = declare(wilms.assign(secret="an unused column"))
    fit = nested.coxph(COX, study)
    stored = pickle.dumps(fit)
    assert b"an unused column" not in stored
    back = pickle.loads(stored)
    assert back.study is None
    assert back.flow().equals(fit.flow())
    assert fit.study is study


def test_a_call_with_data_has_the_study_that_it_declared(wilms):
    fit = nested.coxph(COX, "rel*instit", wilms)
    assert isinstance(fit.study, nested.Study)
    np.testing.assert_allclose(numbers(nested.coxph(COX, fit.study)), numbers(fit))


def test_the_design_is_checked_once_and_each_keeps_its_own_warnings(wilms):
    gappy = wilms.assign(instit=wilms.instit.mask(wilms.index < 9), twin=wilms.age)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study = declare(gappy, "rel*instit")
        aliased = nested.coxph(f"{COX} + twin", study)
    assert [type(each) for each in study.warnings] == [nested.MissingDataWarning]
    assert [type(each) for each in aliased.warnings] == [nested.FitWarning]
    assert nested.coxph(COX, study).warnings == ()


@pytest.mark.parametrize(
    ("of_cases", "of_others", "warns"), [(0.05, 0.05, False), (0.2, 0.2, True), (0.09, 0, True)]
)
def test_gaps_warn_if_they_are_many_or_uneven(wilms, of_cases, of_others, warns):
    lost = np.random.default_rng(1).random(len(wilms)) < np.where(wilms.rel, of_cases, of_others)
    study = declare(wilms.assign(age=wilms.age.mask(lost)))
    assert ("measured=" in heard(nested.coxph, COX, study)) == warns
    assert not heard(nested.coxph, COX, study, missvarwarn=False)


def test_a_subset_that_was_never_assayed_elsewhere_names_eligible(wilms):
    data = wilms.assign(histol=wilms.histol.where(wilms.study == 4))
    with allowing("weighted sample"):
        study = declare(data, "rel")
    assert "eligible=" in heard(nested.coxph, COX, study, subset="study == 4")


def test_eligible_on_a_file_of_the_sample_warns_of_cohort_size(wilms):
    design = nested.CaseCohort("in.subcohort", cohort_size=3857)
    with pytest.warns(nested.DesignWarning, match="cohort_size must then count only the eligible"):
        study = declare(wilms.dropna(subset="histol"), design, eligible="age >= 6")
    assert study.weights.sum() == pytest.approx(3857)


def test_markers_never_change_a_studys_sample(wilms):
    study, rng = declare(wilms), np.random.default_rng(1)
    panel = pd.DataFrame({"a": rng.normal(size=len(wilms))}).drop(wilms.index[::40])
    found = nested.scan(f"{OUTCOME} ~ age", study, markers=panel, verbose=False)
    right = nested.coxph(f"{OUTCOME} ~ age + a", study.assign(a=panel.a))
    assert found.weights.equals(study.weights)
    np.testing.assert_allclose(numbers(found)[0], numbers(right)[-1], rtol=1e-6)


def test_the_available_population_is_the_eligible_within_the_subset(wilms):
    study = declare(wilms, "rel*instit", eligible="age >= 6")
    model = {"timeofinterest": 1000, "verbose": False}
    fit = nested.stdsurv(OUTCOME, "histol", "stage", study, subset="study == 4", **model)
    population = wilms.query("age >= 6 and study == 4")
    risks = fit.coxmod.predict_risk(population.assign(histol="UH"), 1000).estimate
    assert fit.survtable.Survival["UH"] == pytest.approx(1 - risks.mean())


@pytest.mark.parametrize("subset", ["in.subcohort", "flag == 'yes' & study == 4"])
@pytest.mark.parametrize("design", [SUBCOHORT, "rel"])
def test_the_subcohorts_flag_is_no_subgroup(wilms, design, subset):
    study = declare(wilms.assign(flag=np.where(wilms["in.subcohort"], "yes", "no")), design)
    assert "seems to mark the subcohort" in heard(nested.coxph, COX, study, subset=subset)
    assert "among= uses" in heard(study.qcut, "age", among=subset)


def test_nor_is_it_in_a_file_of_the_sample_where_other_flags_are(wilms):
    design = nested.CaseCohort("in.subcohort", cohort_size=4028)
    late = (wilms.rel == 0) | (wilms.edrel > 365)
    study = declare(wilms.assign(late=late).dropna(subset="histol"), design)
    assert "mark the subcohort" in heard(nested.coxph, COX, study, subset="in.subcohort")
    assert not heard(nested.coxph, COX, study, subset="late")


@pytest.mark.parametrize("failed", [0.25, 0.6])
def test_eligible_that_is_the_sample_is_noticed_though_assays_failed(wilms, failed):
    drawn = wilms.histol.notna()
    works = np.random.default_rng(1).random(len(wilms)) > failed
    data = wilms.assign(
        histol=wilms.histol.where(works), drawn=drawn, asked=drawn.where(drawn) * 1.0
    )
    with pytest.raises(nested.DesignError, match="must be known for the whole cohort"):
        declare(data, "rel", eligible="asked == 1")
    assert "flag of the sample" in heard(declare, data, "rel", eligible="drawn")
    assert not heard(declare, data, "rel", eligible="instit == 'UH'")


def test_the_flow_counts_the_rows_that_a_member_loses():
    visits = nested.load_pbcseq()
    later = visits.index[visits.bili.notna() & (visits.start > 0)][:7]
    visits["age"] = visits.age.mask(visits.index.isin(later))
    outcome = "Surv(start, stop, event)"
    study = nested.Study(visits, nested.CaseCohort("subcohort"), outcome=outcome, id="id")
    fit = nested.coxph(f"{outcome} ~ log(bili) + age", study)
    assert fit.flow().loc["analysed", ["left_out", "reason"]].tolist() == [
        0,
        "less 7 rows with missing values",
    ]
    assert "analysed, less 7 rows with missing values" in str(fit)
    assert "less 7 rows with missing values" in [
        text.get_text() for text in fit.flow().plot().texts
    ]


def test_a_study_can_go_to_another_process(wilms):
    study = declare(wilms, "rel*instit", eligible="age > 3")
    back = pickle.loads(pickle.dumps(study))
    np.testing.assert_array_equal(*(numbers(nested.coxph(COX, each)) for each in (study, back)))


def test_the_diagram_names_a_condition_as_it_was_given(wilms):
    study = declare(wilms, eligible="study == 4", labels={"study": "Trial"})
    assert "• study == 4 is false for 1,857" in [text.get_text() for text in study.plot().texts]
    flag = (wilms.study == 4).rename("fourth")
    assert declare(wilms, eligible=flag).flow().reason["eligible"] == "eligible is false for 1,857"


def test_a_function_in_assign_sees_the_columns_before_it_in_polars(wilms):
    study = declare(pl.from_pandas(wilms))
    more = study.assign(years=lambda data: data["age"] / 12, days=lambda data: data["years"] * 360)
    assert more.quantile("days", 0.5) == pytest.approx(30 * study.quantile("age", 0.5))


def test_a_study_in_the_place_of_data_is_told_where_it_goes(wilms):
    with pytest.raises(nested.DataError, match="takes the place of samplingmod"):
        nested.coxph(COX, SUBCOHORT, declare(wilms))


def test_in_warns_of_missing_values_but_not_of_a_studys_unmeasured(nwtco):
    data = nwtco.assign(late=nwtco.stage.mask(nwtco.histol.isna() & (nwtco.index < 20)))
    study = nested.Study(data, "rel*instit", measured="histol")
    assert nested.coxph("Surv(edrel, rel) ~ I(histol %in% 'UH')", study).warnings == ()
    with pytest.warns(nested.DataWarning, match="where late is missing"):
        nested.coxph("Surv(edrel, rel) ~ I(late %in% 'IV')", study)
