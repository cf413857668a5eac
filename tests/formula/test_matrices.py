"""Model matrices against R's (stored by data/from_r.R) and patsy's."""

import json
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest

from nestedcohort.errors import DataError
from nestedcohort.formula import DataSource, Encoder, Formula
from tests.formula.helpers import DATA, cohort, frame, model, table

FROM_R = json.loads((DATA / "from_r.json").read_text())


@pytest.mark.parametrize("text", FROM_R)
def test_names_rows_and_values_are_those_of_r(text):
    ours, theirs = model(text, cohort()), FROM_R[text]
    assert list(ours.columns) == theirs["names"]
    assert list(ours.index) == theirs["rows"]
    np.testing.assert_allclose(ours.T, theirs["columns"], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("text", FROM_R)
def test_a_single_new_row_is_encoded_as_it_was_in_the_cohort(text):
    data, rows = cohort(), FROM_R[text]["rows"]
    sample = frame(text, data).take(np.array(rows))
    sample, encoder = pickle.loads(pickle.dumps((sample, Encoder.learn(sample, intercept=True))))
    for k in (0, 1, -1):
        new = sample.on(table(data.iloc[[rows[k]]]))
        np.testing.assert_allclose(encoder.matrix(new)[0], encoder.matrix(sample)[k], atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "a*b",
        "a/b",
        "b + x:b",
        "0 + b + x",
        "(a + b + x)**2",
        "C(g)",
        "C(g, Treatment)",
        "C(b, Treatment('II'))*z",
        "C(g, Treatment(reference=10))",
        "C(b, Treatment(2))",
        "Q('my col') + np.log(x) + I(z**2)",
        "I(ok == True):x",
        "bs(x, df=5)",
    ],
)
def test_columns_are_those_of_patsy(text):
    ours, theirs = model(text, cohort()).to_numpy(), np.asarray(patsy.dmatrix(text, cohort()))
    assert sorted(ours.round(9).T.tolist()) == sorted(theirs.round(9).T.tolist())


def test_cox_coding_ignores_the_intercept_and_leaves_out_strata_and_offsets():
    whole = frame("b - 1 + x*strata(a) + offset(z) + offset(x/2)", cohort())
    encoder = Encoder.learn(whole, intercept=False)
    assert encoder.names == ("bII", "bIII", "x", "x:strata(a)M")
    assert encoder.terms == {"b": [0, 1], "x": [2], "x:strata(a)": [3]}
    assert encoder.matrix(whole).flags.f_contiguous
    np.testing.assert_allclose(encoder.offset(whole), cohort().z + cohort().x / 2)
    assert [encoder.strata_labels[k] for k in encoder.strata(whole)] == list(cohort().a)


def test_no_strata_and_no_offset_are_one_stratum_and_zeros():
    whole = frame("x", {"x": [1, 2]})
    encoder = Encoder.learn(whole, intercept=False)
    assert encoder.strata_labels == ("All",)
    assert encoder.strata(whole).tolist() == encoder.offset(whole).tolist() == [0, 0]


def test_strata_cross_and_an_unseen_one_is_named():
    whole = frame("strata(a) + strata(k)", {"a": list("yxxy"), "k": [1, 2, 1, 2]})
    encoder = Encoder.learn(whole.take(np.arange(3)), intercept=False)
    assert encoder.strata_labels == ("x, k=1", "x, k=2", "y, k=1")
    assert encoder.strata(whole.take(np.array([0, 1]))).tolist() == [2, 1]
    with pytest.raises(DataError, match="'y, k=2'"):
        encoder.strata(whole)


def test_thousands_of_matched_sets_are_strata():
    sets = np.arange(10_000)[::-1] // 2
    whole = frame("strata(set)", {"set": sets})
    assert np.array_equal(Encoder.learn(whole, intercept=False).strata(whole), sets)


def test_levels_that_the_sample_lacks_are_dropped_and_then_refused():
    whole = frame("b", {"b": ["I", "II", "III"]})
    encoder = Encoder.learn(whole.take(np.array([1, 2])), intercept=False)
    assert encoder.names == ("bIII",)
    with pytest.raises(DataError, match="b is 'I' in some rows"):
        encoder.matrix(whole)


def test_a_factor_with_one_level_has_no_column_or_a_zero_one():
    data = {"a": ["F", "F"], "x": [1, 2]}
    assert list(model("a*x", data)) == ["(Intercept)", "x"]
    assert model("a + x", data, intercept=False).to_dict("list") == {"a": [0, 0], "x": [1, 2]}


def test_cut_takes_r_s_ordered_result():
    table = DataSource(pd.DataFrame({"x": [1, 4, 7]}))
    formula = Formula.parse("cut(x, c(0, 3, 9), ordered_result = TRUE)", "formula", response=False)
    assert formula.evaluate(table).variables[0].levels == ("(0,3]", "(3,9]")
