"""What must not change a result, for every estimator."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from tests.support import ANALYSES, cohort, numbers

SAMPLING = "case*site + age"
each_analysis = pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)


def renamed(data):
    return data.assign(
        group=data.group.map({"high": "<b>", "low": "b $x$"}),
        site=data.site.map({"north": "z", "south": "a"}),
    )


CHANGES = {
    "row order": lambda data: data.sample(frac=1, random_state=1),
    "duplicate index": lambda data: data.set_axis([7] * len(data)),
    "multi-level index": lambda data: data.set_index(["p", "sampled"]),
    "tiny time units": lambda data: data.assign(time=data.time * 1e-9 / 3),
    "huge time units": lambda data: data.assign(time=data.time * 31557600.1),
    "timedeltas": lambda data: data.assign(time=pd.to_timedelta(data.time, "D")),
    "level names": renamed,
    "unused level": lambda data: data.astype({"group": pd.CategoricalDtype(["x", "high", "low"])}),
    "nullable": lambda data: data.convert_dtypes(),
    "Arrow-backed": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda data: data.astype(object),
    "int8": lambda data: data.astype({"case": "int8", "cause": "int8"}),
    "polars": pl.from_pandas,
    "Arrow": pa.Table.from_pandas,
}


@each_analysis
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_the_form_of_the_data_changes_nothing(analyse, change):
    data = cohort(seed=1)
    expected = numbers(analyse(SAMPLING, data))
    assert_allclose(numbers(analyse(SAMPLING, change(data))), expected, rtol=1e-7, atol=1e-12)


@each_analysis
def test_the_data_are_left_alone_and_the_result_does_not_follow_them(analyse):
    data = cohort()
    fit = analyse(SAMPLING, data)
    pd.testing.assert_frame_equal(data, cohort())
    data.loc[:, ["time", "age", "x"]] = 1.0
    assert_allclose(numbers(fit), numbers(analyse(SAMPLING, cohort())))


@each_analysis
def test_results_are_frozen_and_survive_pickling(analyse):
    fit = analyse(SAMPLING, cohort())
    with pytest.raises(AttributeError):
        fit.level = 0.9
    assert fit.samplingmod.converged
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    assert_allclose(
        numbers(copy.bootstrap(3, seed=1, verbose=False)),
        numbers(fit.bootstrap(3, seed=1, verbose=False)),
    )


@pytest.mark.parametrize("name", ["km", "coxph", "stdsurv", "cuminc"])
def test_entry_at_zero_changes_nothing(name):
    data = cohort()
    assert_allclose(
        numbers(ANALYSES[name](SAMPLING, data, "0*time, time")),
        numbers(ANALYSES[name](SAMPLING, data)),
        atol=1e-12,
    )


@pytest.mark.filterwarnings("ignore:.*rests on very few")
@pytest.mark.parametrize("name", ANALYSES)
def test_errors_are_those_of_the_numerical_derivative(name):
    """With known probabilities the variance is ΣDᵢ², end to end from the formulas."""
    data = cohort(60, seed=5).assign(p=lambda d: np.where(d.sampled, d.p, np.nan))
    surv = "time" if name == "finegray" else "entry, time"
    more = {"standardize": "cohort"} if name == "stdsurv" else {}

    def analyse(p):
        design = nested.KnownProbabilities("p")
        return numbers(ANALYSES[name](design, data.assign(p=p), surv, **more))

    steps = 1e-5 * np.eye(60)[data.sampled]
    d = [(analyse(data.p / (1 + h)) - analyse(data.p / (1 - h)))[:, 0] / 2e-5 for h in steps]
    assert_allclose(analyse(data.p)[:, 1], np.sqrt(np.square(d).sum(axis=0)), 1e-5, 1e-9)
