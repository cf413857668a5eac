import re

import numpy as np
import pytest

import nestedcohort as nested
from tests.support import heard

FORMULA = "Surv(edrel, rel) ~ stage + age"
WILMS = nested.load_nwtco(complete=True)


def planned(data=WILMS, formula=FORMULA, **arguments):
    return nested.plan(formula, data, **{"hazard_ratio": 1.2} | arguments)


def with_pilot(who, **columns):
    return WILMS.assign(**{name: own.where(who) for name, own in columns.items()})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"hazard_ratio": r}, "hazard_ratio=") for r in (1, 0, -2, np.nan, np.inf, "2", 1e4)),
        *(({"prevalence": p}, "prevalence=.* between 0 and 1") for p in (0, 1, 20, np.nan, "a")),
        ({"level": 95}, "level=95"),
        ({"level": 0.05}, "For a test at 5%, give level=0.95"),
        ({"related": {"factor(study)5": 1}}, r"factor\(study\) has only 3, 4"),
        ({"related": {"age": 0.04}}, r"related=\{'age': 0.04\} explain 15\d%"),
        ({"related": ["age"]}, "related=.* a number"),
        ({"related": {"age": np.nan}}, "related=.* a number"),
        ({"related": {"agee": 0.01}}, "related uses 'agee'.*Did you mean 'age'"),
        ({"related": {"stage": 0.1}}, 'related gives stage one slope.*"stageIV"'),
        ({"related": {"rel": 0.1}}, "related uses rel, of the outcome"),
        ({"related": {"histol": 0.1}, "data": nested.load_nwtco()}, "related must be known"),
        ({"data": WILMS.assign(rel=0)}, "data has no events"),
        ({"data": WILMS.assign(age=np.nan)}, "data has no events.* complete rows"),
        ({"data": WILMS.head(0)}, "data has no rows"),
        ({"formula": "Surv(edrel, rel)"}, "formula needs an outcome"),
        ({"formula": "Surv(edrel, rel) ~ cluster(stage)"}, "cluster.* formula"),
        ({"pilot": "histol", "prevalence": 0.1}, "pilot= takes the place"),
        ({"pilot": 3}, "pilot=3 must name"),
        ({"pilot": "zinc"}, "pilot uses 'zinc'"),
        ({"pilot": "histol + instit"}, "must name one marker"),
        ({"pilot": "histol ~ rel"}, "pilot uses rel, of the outcome"),
        ({"pilot": "stage ~ age"}, "pilot='stage' has 4 levels"),
        ({"pilot": "x", "data": WILMS.assign(x=np.nan)}, "pilot='x' has no values"),
        ({"pilot": "x", "data": WILMS.assign(x=1)}, "pilot='x' has one value"),
        ({"pilot": "x", "data": WILMS.assign(x=WILMS.age / 12)}, "explains all the variance"),
        ({"pilot": "x", "data": with_pilot(WILMS.index < 6, x=WILMS.edrel)}, "too few"),
        ({"pilot": "histol ~ histol", "data": nested.load_nwtco()}, "histol is the marker"),
    ],
)
def test_a_plan_refuses(arguments, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        planned(**arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.power(), "either subcohort= or controls="),
        (lambda p: p.power(500, controls=1), "either subcohort= or controls="),
        (lambda p: p.power([]), "subcohort is empty"),
        (lambda p: p.power(5000), "subcohort=5000 is more than the 4,028"),
        (lambda p: p.power([500, -1]), "subcohort=-1 must be a whole number"),
        (lambda p: p.power(1), "subcohort=1 is too few"),
        (lambda p: p.power(7, "stage"), "subcohort=7 is too few.* at least 8"),
        (lambda p: p.power({"FH": 300, "UH": 1}, "instit"), "subcohort=.* too few"),
        (lambda p: p.power({"FH": 300}, "instit"), "subcohort lacks instit=UH"),
        (lambda p: p.power(500, match="stage"), "match= has no meaning.* strata="),
        (lambda p: p.power(controls=1, strata="stage"), "strata= has no meaning.* match="),
        (lambda p: p.power(controls=0), "controls=0 is not"),
        (lambda p: p.power(controls=1.5), "controls=1.5 is not"),
        (lambda p: p.power(controls=1, match="row"), "match='row', nobody is eligible"),
        (lambda p: p.power(500, "gappy"), "strata must be known.* gappy is missing for 1"),
        (lambda p: p.size(80), "power=80 must lie between"),
        (lambda p: p.size(0.999), r"power=0.999 cannot be reached: even the whole cohort has 99\."),
        (lambda p: p.size(0.98, "clogit", match="row %/% 2"), "all the eligible controls give"),
        (lambda p: p.size(design="cohort"), "design='cohort' is not known"),
        (lambda p: p.size(match="stage"), "match= has no meaning"),
        (lambda p: p.allocate(7, "instit"), "assays=7 is too few.* 4 strata.* at least 8"),
        (lambda p: p.allocate(4029, "instit"), "assays=4029 is more than the 4,028"),
        (lambda p: p.allocate(100.5, "instit"), "assays=100.5 must be a whole number"),
        (lambda p: p.allocate(900, "instit").draw(seed=-1), "seed=-1"),
        (lambda p: p.plot(colour="red"), "colour= is not an argument"),
    ],
)
def test_a_plans_methods_refuse(call, message):
    plan = planned(WILMS.assign(row=WILMS.index, gappy=WILMS.study.where(WILMS.index > 0)))
    with pytest.raises(nested.NestedCohortError, match=message):
        call(plan)


def test_a_cohort_without_information_is_refused():
    data = WILMS.head(9).assign(rel=1, row=range(9))
    assert "anyone else at risk" in heard(planned, data, "Surv(edrel, rel) ~ strata(row)")


BINARY = {"hazard_ratio": 4.5, "prevalence": 0.11, "related": {"institUH": 4.5}}


@pytest.mark.parametrize(
    ("marker", "call", "message"),
    [
        (BINARY, lambda p: p.power(150, "instit + stage"), "chance of .* instit=UH, stage=IV"),
        (BINARY, lambda p: p.allocate(60, "instit + stage"), "too few are sampled from rel=0"),
        (BINARY, lambda p: p.power({"FH": 8, "UH": 300}, "instit"), "few weights will dominate"),
        (BINARY, lambda p: p.size(), "a few members will carry the estimate"),
        (BINARY, lambda p: p.power([20, 40, 900]), "subcohort of 40, .* smaller sizes too: 20."),
        ({"hazard_ratio": 3}, lambda p: p.power(100), "a few members will carry the estimate"),
        ({"prevalence": 0.004}, lambda p: p.power(2000), r"only 2\.\d of the .* to have"),
        ({}, lambda p: p.power(controls=1, match="age + stage"), "could never be drawn"),
    ],
)
def test_a_doubtful_design_warns(marker, call, message):
    assert re.search(message, heard(call, planned(**marker)))


def test_an_allocation_keeps_its_warnings():
    with pytest.warns(nested.SmallSampleWarning) as caught:
        best = planned(**BINARY).allocate(60, "instit + stage")
    assert [str(each) for each in best.warnings] == [str(each.message) for each in caught]


def test_rows_of_one_member_are_noticed():
    found = heard(planned, nested.load_pbcseq(), "Surv(start, stop, event) ~ age")
    assert "id looks like an identifier" in found
    assert "A plan takes a row for each member" in found


def test_a_doubtful_pilot_warns():
    few = with_pilot(WILMS.index % 200 == 0, x=np.log(WILMS.edrel))
    assert "21 values, for 4 slopes" in heard(planned, few, pilot="x")
    level = WILMS.age * 0 + np.random.default_rng(0).lognormal(size=len(WILMS))
    skewed = with_pilot(WILMS.index % 10 == 0, x=level)
    assert 'pilot="log(x)"' in heard(planned, skewed, pilot="x")
    assert heard(planned, skewed, pilot="log(x)") == ""


@pytest.mark.parametrize("odds_ratio", [{"institUH": 55}, {"age": 1.03}])
def test_odds_ratios_in_the_place_of_their_logs_warn(odds_ratio):
    assert "Give the log" in heard(planned, prevalence=0.1, related=odds_ratio)
    logs = {key: np.log(value) for key, value in odds_ratio.items()}
    assert heard(planned, prevalence=0.1, related=logs) == ""


@pytest.mark.parametrize(("term", "values"), [("age", WILMS.age), ("stage", WILMS.stage == "IV")])
def test_a_pilots_regression_must_not_lack_a_confounder_that_predicts_the_marker(term, values):
    noise = np.random.default_rng(0).normal(size=len(WILMS))
    data = with_pilot(WILMS.index % 20 == 0, x=values / values.std() + noise)
    assert f"Give pilot='x ~ instit + {term}'" in heard(planned, data, pilot="x ~ instit")
    assert heard(planned, data, pilot=f"x ~ instit + {term}") == ""


@pytest.mark.parametrize("term", ["stage", "strata(stage)"])
def test_a_pilot_that_was_chosen_by_a_confounder_warns(term):
    sizes = {"I": 20, "II": 20, "III": 100, "IV": 100}
    first = nested.draw_subcohort(WILMS, sizes, strata="stage", seed=1)
    data = with_pilot(first, histol=WILMS.histol)
    plan = planned(data, f"Surv(edrel, rel) ~ {term}", pilot="histol ~ instit")
    assert f"differs from the others in {term}" in heard(plan.allocate, 900, "instit")
    assert heard(plan.allocate, 900, "instit + stage") == ""


def test_strata_must_agree_with_the_pilot():
    first = nested.draw_subcohort(WILMS, {"FH": 150, "UH": 100}, strata="instit", seed=1)
    data = with_pilot(first, histol=WILMS.histol)
    right, lacking = (planned(data, pilot=f"histol ~ {terms}") for terms in ("instit", "stage"))
    assert heard(right.allocate, 1000, "instit") == ""
    assert "pilot differs from the others in instit." in heard(right.allocate, 1000, "stage")
    assert "Give pilot='histol ~ stage + instit'" in heard(lacking.allocate, 1000, "instit")
