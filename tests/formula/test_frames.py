"""Variables, groups and patterns, and the same variables on new data."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

from nestedcohort.errors import DataError, FormulaError, NestedCohortWarning
from nestedcohort.formula import Encoder, condition, numbers
from tests.formula.helpers import cells, cohort, frame, table, variable


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(x)", r"log\(x\) in formula is not a number for 1 row, where x is -1"),
        ("I(sqrt(x) > 0)", "not a number"),
        ("I(x/x)", "where x is 0"),
        ("ifelse(x < 1, log(x), 0)", "not a number"),
        ("ifelse(x > 0, x - mean(sqrt(x)), 0)", "not a number"),
        ("log(x + 1)", "infinite in 1 row"),
        ("offset(1/x)", "infinite"),
        ("scale(1/x)", "infinite"),
        ("cut(x, c(-1, 0, 5))", "no interval for 1 row, where x is -1.*include.lowest"),
        ("factor(x, levels=c(0, 2))", "no level for 1 row, where x is '-1'"),
        ("as.numeric(s)", "where s is 'a', 'b'"),
        ("log(s)", "must be numeric here, but it holds 'a', 'b'"),
        ("I(s > 'a')", "must be numeric"),
        ("I(x == 'a')", "compares the numbers of x with text"),
    ],
)
def test_a_present_value_never_becomes_missing_or_infinite_silently(text, message):
    with pytest.raises(DataError, match=message):
        variable(text, x=[-1, 0, 2, None], s=["a", "b", "a", None])


def test_in_is_false_for_missing_values_as_in_r_and_warns_of_it():
    with pytest.warns(NestedCohortWarning, match="1 row where x is missing"):
        assert cells(variable("I(x %in% 1:2)", x=[1, None])) == ["TRUE", "FALSE"]
    assert cells(variable("ifelse(is.na(x), NA, x %in% 1:2)", x=[1, None])) == ["TRUE", None]
    assert condition("x %in% 1:2", table({"x": [1, None]}), "sampled").values.tolist() == [1, 0]


def test_in_is_false_when_no_level_matches():
    with pytest.warns(NestedCohortWarning, match="looks for 'male'.*Did you mean 'Male'"):
        assert cells(variable("I(s %in% 'male')", s=["Male", "Female"])) == ["FALSE", "FALSE"]


def test_a_column_named_t_comes_before_true():
    assert cells(variable("I(T + F)", T=[5, 6])) == [5, 6]


def test_polynomials_are_learnt_where_the_variable_is_present():
    whole = variable("poly(x, 2)", x=[1, None, 2, 3])
    expected = np.array([[-1, 0, 1] / np.sqrt(2), [1, -2, 1] / np.sqrt(6)]).T
    np.testing.assert_allclose(whole.values[whole.present()], expected, atol=1e-15)


def test_numbers_take_constants_and_awkward_names():
    data = table({"p (design)": [0.5, None], "ok": [True, False]})
    assert cells(numbers("p (design)", data, "p")) == [0.5, None]
    assert cells(numbers("1/4", data, "p")) == [0.25, 0.25]
    with pytest.raises(DataError, match="p must be numeric"):
        numbers("ok", data, "p")
    with pytest.raises(FormulaError, match="one column or expression"):
        numbers("", data, "p")


@pytest.mark.parametrize(
    "column", [[1, 0, None], [True, False, None], ["TRUE", "false", None], ["1", "0", None]]
)
def test_a_condition_is_logical_or_zero_and_one(column):
    assert condition("x", table({"x": column}), "sampled").values.tolist() == [1, 0, -1]


@pytest.mark.parametrize("column", [[1, 2], ["yes", "no"]])
def test_other_conditions_are_refused(column):
    with pytest.raises(DataError, match="sampled must be TRUE or FALSE"):
        condition("x", table({"x": column}), "sampled")


def test_groups_are_the_combinations_that_occur_with_the_first_factor_slowest():
    data = {"sex": ["M", "F", "M", "F"], "k": [10, 10, 2.5, 10]}
    for text in ("sex + k", "sex*k", "sex + strata(k)", "strata(sex, k)"):
        ids, labels = frame(text, data).groups()
        assert (ids.tolist(), labels) == ([2, 0, 1, 0], ("F,10", "M,2.5", "M,10"))
    assert frame("1", data).groups()[1] == ("All",)
    assert frame("sex + k - k", data).groups()[1] == ("F", "M")


def test_a_number_is_a_group_only_if_it_has_few_values():
    assert len(frame("x", {"x": range(20)}).groups()[1]) == 20
    with pytest.raises(DataError, match=r"cut\(x, 4\)"):
        frame("x", {"x": [0] * 3000 + list(range(21))}).groups()


@pytest.mark.parametrize("text", ["a*k", "a + x", "u + k", "w + v + k + x", "late", "poly(k, 2)"])
def test_patterns_are_the_distinct_rows(text):
    rng, n = np.random.default_rng(1), 5000
    data = {
        "a": rng.choice(["p", "q"], n),
        "k": rng.integers(-100, 100, n),
        "x": rng.normal(size=n).round(1),
        "u": rng.normal(size=n),
        "v": rng.integers(2000, size=n) * 1000,
        "w": rng.integers(2000, size=n),
        "late": [1] * (n - 2) + [1.5, 1e6],
    }
    whole = frame(text, data)
    rows = np.column_stack([v.values for v in whole.variables])
    ids, examples = whole.patterns()
    assert np.array_equal(rows[examples][ids], rows)
    assert len(examples) == len(np.unique(rows, axis=0))


def test_no_variables_are_one_pattern():
    ids, examples = frame("1", {"x": [1, 2]}).patterns()
    assert (ids.tolist(), len(examples)) == ([0, 0], 1)


def test_a_row_is_described_in_words():
    whole = frame("ec01*basehist", {"ec01": [0.0], "basehist": ["Severe Dysplasia"]})
    assert whole.describe(0) == "ec01=0, basehist=Severe Dysplasia"
    assert whole.columns == ("ec01", "basehist")


def test_an_exposure_can_be_set_on_a_population_that_lacks_it():
    whole = frame("g*x", cohort())
    exposure = whole["g"].as_factor()
    whole = whole.replace(exposure)
    encoder = Encoder.learn(whole, intercept=False)
    population = whole.select(["x"]).on(table({"x": [7]}))
    exposed = population.replace(dataclasses.replace(exposure, values=np.full(1, 2)))
    assert encoder.names == ("g2", "g10", "x", "g2:x", "g10:x")
    assert encoder.matrix(exposed).tolist() == [[0, 1, 7, 0, 7]]


@pytest.mark.parametrize("new", [[2], [2.0], ["2"], pd.Categorical([2], [5, 2])])
@pytest.mark.parametrize("old", [[1, 2], ["1", "2"], pd.Categorical([1.0, 2.0])])
def test_levels_on_new_data_are_matched_by_label(old, new):
    for text in ("x", "factor(x)"):
        assert variable(text, x=old).as_factor().on(table({"x": new})).values.tolist() == [1]


def test_a_categorical_keeps_the_cohorts_order_on_new_text():
    old = {"s": pd.Categorical(["lo", "hi"], ["lo", "hi"], ordered=True)}
    new = frame("as.numeric(s) + I(s > 'lo')", old).on(table({"s": ["hi"]}))
    assert [cells(v) for v in new.variables] == [[2], ["TRUE"]]


@pytest.mark.parametrize("text", ["b", "factor(b)", "relevel(b, 'II')", "strata(b)"])
def test_a_level_never_seen_is_named_with_the_known_ones(text):
    with pytest.raises(DataError, match=r"'V'.*levels are.*'III'"):
        frame(text, cohort()).on(table({"b": ["V"]}))


def test_splines_beyond_their_knots_on_new_data():
    old, new = {"x": np.arange(10.0)}, table({"x": [9, 10, 11]})
    linear = variable("ns(x, 3)", **old).on(new).values
    np.testing.assert_allclose(np.diff(linear, 2, axis=0), 0, atol=1e-12)
    with pytest.warns(NestedCohortWarning, match="extrapolated"):
        variable("bs(x)", **old).on(new)


def test_a_small_frame_holds_nothing_of_the_cohorts_length():
    x = np.random.default_rng(1).normal(size=50_000)
    whole = frame("ns(x, 3) + poly(x, 2) + cut(x, 3) + I(x - mean(x)) + scale(x)", {"x": x})
    assert len(pickle.dumps(whole.take(np.arange(2)))) < 10_000
