import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from tests.support import allowing, heard, numbers

DATA = pd.DataFrame({"entry": [0, 2, 6], "time": [5, 12, 7], "status": [1, 1, 0], "x": [*"abc"]})


def columns(rows, *names):
    return [list(rows[name]) for name in names]


def test_rows_are_cut_as_in_r():
    data = DATA.copy()
    rows = nested.surv_split("Surv(time, status)", data, [10, 5])
    assert columns(rows, "id", "tstart", "time", "status", "episode", "x") == [
        [1, 2, 2, 2, 3, 3],
        [0, 0, 5, 10, 0, 5],
        [5, 5, 10, 12, 5, 7],
        [1, 0, 0, 1, 0, 0],
        [1, 1, 2, 3, 1, 2],
        [*"abbbcc"],
    ]
    assert rows.index.equals(pd.RangeIndex(6))
    pd.testing.assert_frame_equal(data, DATA)


def test_delayed_entry_skips_the_periods_before_it():
    rows = nested.surv_split("Surv(entry, time, status)", DATA, [0, 2, 6.5], id="x")
    assert columns(rows, "x", "tstart", "time", "episode") == [
        [*"aabbcc"],
        [0, 2, 2, 6.5, 6, 6.5],
        [2, 5, 6.5, 12, 6.5, 7],
        [1, 2, 2, 3, 2, 3],
    ]
    assert "id" not in rows


@pytest.mark.parametrize(
    ("status", "surv", "more", "expected"),
    [
        ([True, True, False], "status", {}, [True, False, True, False]),
        ([2, 2, 1], "status", {}, [2, 1, 2, 1]),
        ([1, 1, 1], "status", {}, [1, 0, 1, 1]),
        ([1, 2, 0], "status", {}, [1, 0, 2, 0]),
        ([1, 2, 0], "status == 2", {}, [1, 0, 2, 0]),
        ([1, 2, 9], "status", {"censored": 9}, [1, 9, 2, 9]),
        (["MI", "dead", "well"], "status", {"censored": "well"}, ["MI", "well", "dead", "well"]),
        (["MI", "dead", "alive"], "status == 'dead'", {}, ["MI", "alive", "dead", "alive"]),
        (pd.Categorical([*"cba"]), "status", {}, [*"caba"]),
    ],
)
def test_the_status_keeps_its_own_coding(status, surv, more, expected):
    data = DATA.assign(status=status)
    rows = nested.surv_split(f"Surv(time, {surv})", data, 10, **more)
    assert list(rows.status) == expected
    assert rows.status.dtype == data.status.dtype


def test_expressions_get_columns_of_their_own():
    rows = nested.surv_split("Surv(time/2, status == 1 & x != 'a')", DATA, 5)
    assert columns(rows, "tstop", "event", "time") == [
        [2.5, 5, 6, 3.5],
        [0, 0, 1, 0],
        [5, 12, 12, 7],
    ]


def test_rows_without_follow_up_stay_whole():
    rows = nested.surv_split(
        "Surv(entry, time, status)", DATA.assign(time=[np.nan, 1, 7]), [1.5, 3]
    )
    assert list(rows.id) == [1, 2, 3]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_frames_come_back_as_they_were(convert):
    rows = nested.surv_split("Surv(time, status)", convert(DATA), 6)
    assert type(rows) is type(convert(DATA))
    assert rows.to_pandas().status.tolist() == [1, 0, 1, 0, 0]


def test_each_period_has_the_hazard_ratio_of_its_own_analysis(nwtco):
    rows = nested.surv_split("Surv(edrel, rel)", nwtco, 365)
    design = nested.CaseCohort("in.subcohort")
    fit = nested.coxph(
        "Surv(tstart, edrel, rel) ~ histol.code:factor(episode)", design, rows, id="id"
    )
    late = nested.coxph("Surv(365, edrel, rel) ~ histol", design, nwtco)
    assert_allclose(numbers(fit)[1], numbers(late)[0], 1e-6)
    second = nested.coxph(
        "Surv(tstart, edrel, rel) ~ histol", design, rows, id="id", subset="episode == 2"
    )
    assert_allclose(numbers(second), numbers(late), 1e-6)


@pytest.mark.parametrize(
    ("data", "surv", "cuts", "message"),
    [
        (DATA, "Surv(time, status)", [-1], "cuts="),
        (DATA, "time", 3, "must be Surv"),
        (DATA.assign(episode=1), "Surv(time, status)", 3, "overwrite episode"),
        (DATA, "Surv(time, x == 'a')", 3, "censored="),
    ],
)
def test_bad_input_is_refused(data, surv, cuts, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        nested.surv_split(surv, data, cuts)


@pytest.mark.parametrize("censoring", [0, 9])
def test_splitting_on_one_cause_invents_no_other(censoring):
    data = pd.DataFrame({"time": [3, 4, 5, 6], "cause": [2, 1, censoring, -1]})
    said = heard(nested.surv_split, "Surv(time, cause == 1)", data, [2])
    assert ("censored=" in said) == (censoring == 9)
    with allowing("censored="):
        rows = nested.surv_split("Surv(time, cause == 1)", data, [2])
    assert rows.cause.tolist() == [0, 2, 0, 1, 0, censoring, 0, -1]
    told = nested.surv_split("Surv(time, cause == 1)", data, [2], censored=censoring)
    assert told.cause[::2].tolist() == [censoring] * 4


def test_if_0_would_be_an_event_censoring_must_be_named():
    data = pd.DataFrame({"time": [3, 4, 5], "cause": [2, 1, 9]})
    with pytest.raises(nested.DataError, match="censored="):
        nested.surv_split("Surv(time, cause < 2)", data, [2])
