"""Times and statuses."""

import pandas as pd
import pytest

from nestedcohort.errors import DataError, FormulaError
from nestedcohort.formula import outcome
from tests.formula.helpers import table


def status(column, **options):
    data = table({"t": range(len(column)), "d": column})
    result = outcome("Surv(t, d)", data, "outcome", **options)
    return result.status.tolist(), result.causes


@pytest.mark.parametrize(
    "column", [[0, 1, None], [1, 2, None], [False, True, None], ["FALSE", "TRUE", None]]
)
def test_a_status_is_logical_or_zero_one_or_one_two(column):
    assert status(column) == ([0, 1, -1], (1,))


def test_all_ones_are_all_events():
    assert status([1, 1]) == ([1, 1], (1,))


@pytest.mark.parametrize("column", [[0, 1, 2], [0, 2], [0.5, 1], ["alive", "dead"]])
def test_other_codes_are_refused_with_both_remedies(column):
    with pytest.raises(DataError, match=r"d == .*cuminc"):
        status(column)


@pytest.mark.parametrize(
    ("column", "censored", "expected"),
    [
        ([0, 7, 2, None], None, ([0, 2, 1, -1], (2, 7))),
        ([1, 2], None, ([1, 2], (1, 2))),
        ([1, 2], 0, ([1, 2], (1, 2))),
        ([9, 0, 1.5], 9.0, ([0, 1, 2], (0, 1.5))),
        ([False, True], None, ([0, 1], (1,))),
        (["FALSE", "TRUE"], "FALSE", ([0, 1], (1,))),
        (["pcm", "alive", "dead"], "alive", ([2, 0, 1], ("dead", "pcm"))),
        (pd.Categorical(["z", "a"], ["none", "z", "unused", "a"]), None, ([1, 2], ("z", "a"))),
        (pd.Categorical(["z", "a"], ["z", "a"]), "a", ([1, 0], ("z",))),
        (pd.Categorical([0, 2, 1]), None, ([0, 2, 1], (1, 2))),
    ],
)
def test_competing_causes_keep_the_users_codes(column, censored, expected):
    found = status(column, competing=True, censored=censored)
    assert found == expected
    assert list(map(type, found[1])) == list(map(type, expected[1]))


@pytest.mark.parametrize(
    ("column", "censored", "message"),
    [
        (["alive", "dead"], None, "censored="),
        (["alive", "dead"], "Alive", "Did you mean 'alive'"),
        ([0, 1], 9, "no value censored=9"),
        (range(30), None, "too many distinct values"),
    ],
)
def test_unclear_causes_are_refused(column, censored, message):
    with pytest.raises(DataError, match=message):
        status(column, competing=True, censored=censored)


DATA = {"a": [1, None], "b": [2, 3], "d": [1, 0]}


@pytest.mark.parametrize(
    "text",
    [
        "Surv(a, b, d)",
        "survival::Surv(event=d, time2=b, time=a) ~ 1",
        "Surv(a, b, d == 1L, type='counting')",
    ],
)
def test_delayed_entry_in_each_spelling(text):
    result = outcome(text, table(DATA), "outcome")
    assert (result.entry[0], result.exit.tolist(), result.status.tolist()) == (1, [2, 3], [1, 0])
    assert result.present().tolist() == [True, False]
    assert result.columns == ("a", "b", "d")


@pytest.mark.parametrize("text", ["Surv(b - 3, d)", "Surv(b/d, d)", "Surv(-a, b, d)"])
def test_negative_and_infinite_times_are_refused(text):
    with pytest.raises(DataError, match="negative or infinite in 1 row"):
        outcome(text, table(DATA), "outcome")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b", "must be Surv"),
        ("Surv(b, d) ~ a", "must be Surv"),
        ("Surv(d == 1, b)", "status comes last"),
        ("Surv(a, b, type='interval2')", "only right censoring"),
    ],
)
def test_other_outcomes_are_refused(text, message):
    with pytest.raises(FormulaError, match=message):
        outcome(text, table(DATA), "outcome")
