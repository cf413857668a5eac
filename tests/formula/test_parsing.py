"""Text that does not parse, names that are not known, and the limits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nestedcohort.errors import DataError, FormulaError, NestedCohortError, NestedCohortWarning
from nestedcohort.formula import DataSource, Encoder, Formula, condition, numbers, outcome
from nestedcohort.formula.functions import FUNCTIONS
from tests.formula.helpers import cohort, frame, model


def parse(text, response=False):
    return Formula.parse(text, "formula", response=response)


def test_the_left_side_is_kept_as_text_and_variables_get_r_spelling():
    formula = parse(" Surv(t,d==1) ~ log(x+1):b+strata( a )+`my col`+b", response=True)
    assert formula.response == "Surv(t,d==1)"
    assert formula.labels == ("log(x + 1)", "b", "strata(a)", "`my col`")


@pytest.mark.parametrize("text", ["", " ", "1", "~1"])
def test_a_formula_may_have_no_terms(text):
    assert parse(text).labels == ()


def test_a_sum_of_formulas_is_the_formula_of_their_sum():
    total = parse("b").plus(parse("a*x + b + strata(g) + offset(z)")).plus(parse(""))
    evaluated = total.evaluate(DataSource(cohort()))
    assert Encoder.learn(evaluated, intercept=False).names == ("bII", "bIII", "aM", "x", "aM:x")
    assert evaluated.has_strata
    assert evaluated.has_offset


@pytest.mark.parametrize(
    ("text", "place"),
    [("a + * b", 4), ("log(x", 5), ("a b", 2), ("x)", 1), ("a +", 3), ("I(a=='F)", 5), ("d$x", 1)],
)
def test_a_caret_points_at_what_does_not_parse(text, place):
    with pytest.raises(FormulaError, match="formula does not parse") as caught:
        parse(text)
    assert str(caught.value).splitlines()[1:] == [f"  {text}", f"  {' ' * place}^"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "must be a string"),
        (["a"], "must be a string"),
        ("x ~ a", "takes no left side"),
        ("okk", "'okk', which is not a column of data. Did you mean 'ok'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("cut(x, brakes=3)", "Did you mean 'breaks'"),
        ("cut(x)", "needs the argument 'breaks'"),
        ("exp(x, 2)", "too many"),
        ("x + cluster(g)", r"cluster\(\) cannot be used"),
        ("tt(x)", r"tt\(\) cannot be used"),
        (".", "Name each variable"),
        ("C(b, Sum)", "only treatment contrasts"),
        ("x/12", r"inside I\(\)"),
        ("'x'", "without quotes"),
        ("x^0.5", r"write I\(x\^0.5\)"),
        ("a:offset(x)", "term of its own"),
        ("I(x<-1)", "'< -'"),
        ("I(1 < x < 2)", "cannot be chained"),
        ("I(ok && ok)", "Write '&'"),
        ("I(g == c(1, 2))", "use %in%"),
        ("I(a:b)", "use interaction"),
        ("relevel(b, 'IV')", "the levels are 'I', 'II', 'III'"),
        ("cut(x, c(0, 0, 100))", "not distinct"),
        ("cut(x, 3, labels=c('a', 'b'))", "3 levels, but 2 labels"),
        ("poly(g, 3)", "distinct values, 3"),
        ("ns(g, df=9)", "strictly between"),
        ("log(poly(x, 2))", "several columns"),
        ("eval('1')", "not known"),
        ("np.load('file')", "not known"),
        ("__import__('math').pi", "does not parse"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(FormulaError, match=message):
        frame(text, cohort())


def test_an_analysis_needs_a_left_side():
    with pytest.raises(FormulaError, match="needs an outcome"):
        parse("~ x", response=True)


def test_a_power_outside_i_does_nothing_and_says_so():
    with pytest.warns(NestedCohortWarning, match=r"write I\(x\^2\)"):
        assert list(model("x + x^2", cohort())) == ["(Intercept)", "x"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x+" * 6000 + "x", "limit is 10,000"),
        ("(" * 2000 + "x" + ")" * 2000, "nested more than 50"),
        ("-" * 2000 + "x", "nested more than 50"),
        ("I(" + "x^" * 2000 + "x)", "nested more than 50"),
        ("(" + "+".join("abcdefghijklmnopqrstuvwxyz") + ")^20", "too many terms"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "too many terms"),
        ("I(x %in% 1:1e12)", "more than 10,000 values"),
        ("cut(x, 1e9)", "from 2 to 1,000"),
        ("ns(x, df=1e9)", "from 1 to 50"),
    ],
    ids=lambda text: text[:20],
)
def test_a_formula_past_a_limit_is_refused(text, message):
    with pytest.raises(FormulaError, match=message):
        frame(text, cohort())


def test_long_formulas_within_the_limits_work():
    assert len(parse("+".join(f"x{i}" for i in range(500))).labels) == 500
    assert model("I(" + "+".join(["x"] * 2000) + ")", {"x": [1]}).iloc[0, 1] == 2000
    assert model("abs(" * 50 + "x" + ")" * 50, {"x": [-1]}).iloc[0, 1] == 1
    assert model("(a + x)^1000000000", cohort()).shape[1] == 4


def test_an_identifier_is_refused_as_a_factor_and_as_groups():
    ids = frame("factor(id)", {"id": np.arange(1500)})
    with pytest.raises(DataError, match=r"limit is 1,000. factor\(id\) alone makes 1,499"):
        Encoder.learn(ids, intercept=False)
    with pytest.raises(DataError, match="1,500 groups"):
        ids.groups()


@pytest.mark.parametrize("text", ["factor(id)", "name", "strata(id %% 1000, id %/% 1000)"])
def test_a_factor_has_a_limit_on_its_levels(text):
    data = {"id": np.arange(200_001), "name": [f"P{k}" for k in range(200_001)]}
    with pytest.raises(DataError, match="200,001 levels"):
        frame(text, data)


MIXED = cohort().assign(
    day=pd.date_range("2020-01-01", periods=18),
    rank=lambda data: pd.Categorical(data.b, ["III", "II", "I", "0"], ordered=True),
    none=np.nan,
    nolevel=pd.Categorical([None] * 18),
)
ATOMS = [*MIXED.columns, *["0", "1", "2", "3", "-1", "0.5", "1e308", "1e999", "NA", "NULL", "T"]]
ATOMS += ["'II'", "''", "'2020-01-05'", "c(1,2)", "c(0,50,Inf)", "c('I','II')", "Treatment()"]
OPERATORS = [*"+-*/^:<&|", "%%", "%/%", "%in%", "==", ">="]
TAGS = [""] * 12 + ["df=", "knots=", "labels=", "levels=", "na.rm=", "sep=", "B=", "length.out="]


def compound(inner):
    arguments = st.lists(st.tuples(st.sampled_from(TAGS), inner).map("".join), max_size=3)
    calls = st.builds(
        "{}({})".format, st.sampled_from([*FUNCTIONS, "Surv", "Q"]), arguments.map(",".join)
    )
    return st.one_of(
        calls,
        st.builds("I({}{}{})".format, inner, st.sampled_from(OPERATORS), inner),
        st.builds("{}{}{}".format, inner, st.sampled_from(OPERATORS), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "!"]), inner),
    )


EXPRESSIONS = st.recursive(st.sampled_from(ATOMS), compound, max_leaves=6)


def use_in_every_way(text):
    table = DataSource(MIXED)

    def as_formula():
        whole = parse(text).evaluate(table)
        sample = whole.take(np.flatnonzero(whole.present()))
        assert len(sample.patterns()[0]) == sample.size
        encoder = Encoder.learn(sample, intercept=False)
        assert encoder.matrix(sample).shape == (sample.size, len(encoder.names))
        for old, new in zip(whole.variables, sample.on(table).variables, strict=True):
            np.testing.assert_allclose(new.values, old.values)
        sample.groups()

    uses = [
        as_formula,
        lambda: numbers(text, table, "p"),
        lambda: condition(text, table, "sampled"),
        lambda: outcome(f"Surv({text})", table, "outcome"),
        lambda: outcome(f"Surv(x, {text})", table, "outcome"),
        lambda: outcome(f"Surv(x, {text})", table, "outcome", competing=True),
    ]
    for use in uses:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NestedCohortWarning)
            try:
                use()
            except NestedCohortError:
                continue


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.text() | st.text("ax1.eL ()~,=+-*^:%!`'\"\\"))
def test_arbitrary_text_gives_a_result_or_one_of_our_errors(text):
    use_in_every_way(text)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(EXPRESSIONS)
def test_arbitrary_expressions_give_a_result_or_one_of_our_errors(text):
    use_in_every_way(text)
