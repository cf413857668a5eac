from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nestedcohort.errors import DataError, NestedCohortWarning
from nestedcohort.io import read_data

DATA = Path(__file__).parent / "data"


def times(values, kind):
    return np.array(values, dtype=f"{kind}64[us]")


@pytest.mark.parametrize("name", ["types.rds", "version2.rds"])
def test_every_type_of_column_keeps_its_values_and_its_missings(name):
    expected = pd.DataFrame(
        {
            "count": [1, 2, 3],
            "gappy": [1, np.nan, 3],
            "real": [0.5, np.nan, np.nan],
            "flag": [True, False, True],
            "maybe": pd.array([True, None, False], dtype="boolean"),
            "word": ["Genève", np.nan, "NA"],
            "dose": pd.Categorical(["low", None, "high"], ["none", "low", "high"]),
            "grade": pd.Categorical(["II", "I", None], ["II", "I"], ordered=True),
            "explicit": pd.Categorical(["a", None, "b"]),
            "day": times(["1950-03-04", "NaT", "2020-02-29"], "datetime"),
            "span": times(pd.to_timedelta([10.5, None, 14], unit="D"), "timedelta"),
            "stamp": times(["2020-03-04T10:30", "NaT", "2021-01-01"], "datetime"),
            "lazy": ["10", np.nan, "30"],
            "scaled": [-1.0, 0, 1],
            "outcome.time": [5.0, 6, 7],
            "outcome.status": [1.0, 0, 1],
        }
    )
    frame = read_data(DATA / name)
    pd.testing.assert_frame_equal(frame, expected, check_index_type=True)
    assert {type(name) for name in frame.columns} == {str}


def test_a_tibble_from_haven_keeps_its_labels_and_loses_its_user_missings():
    frame = read_data(DATA / "workspace.RData", table="tibble")
    expected = {
        "sex": pd.Categorical(["Female", "Male", None], ["Male", "Female"]),
        "smoke": pd.Categorical(["No", None, "Yes"]),
        "dose": [1.5, np.nan, 3],
    }
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected))
    assert frame.attrs == {
        "value_labels": {"sex": {"Male": 1, "Female": 2}, "smoke": {"No": 0, "Yes": 1}}
    }


def test_the_only_data_frame_is_found_among_other_objects():
    expected = {"id": [1, 2, 3], "day": times(["1970-01-01", "NaT", "1970-01-03"], "datetime")}
    pd.testing.assert_frame_equal(read_data(DATA / "one.rda"), pd.DataFrame(expected))


def test_several_data_frames_are_listed():
    with pytest.raises(DataError, match=r"'tibble', 'table', 'listed'\. Choose one.*table="):
        read_data(DATA / "workspace.RData")
    with pytest.raises(DataError, match="Did you mean 'tibble'"):
        read_data(DATA / "workspace.RData", table="tible")


def test_a_list_column_is_left_out_with_a_warning():
    with pytest.warns(NestedCohortWarning, match="'visits' is left out"):
        assert list(read_data(DATA / "workspace.RData", table="listed")) == ["id"]


def test_a_file_without_a_data_frame_is_refused():
    with pytest.raises(DataError, match="no data frame"):
        read_data(DATA / "vector.rds")


def test_na_values_apply_to_numbers_and_levels():
    frame = read_data(DATA / "types.rds", na_values={"count": 2, "dose": "low"})
    assert frame["count"].isna().tolist() == [False, True, False]
    assert list(frame["dose"].cat.categories) == ["none", "high"]


@pytest.mark.parametrize("name", ["crowd.RData", "ascii.RData", "native.rds", "classed.RData"])
def test_the_data_frame_is_read_whatever_else_was_saved(name):
    expected = {
        "id": [1, 2, 3, 4, 5, 6],
        "case": [0.0, 1, 0, 1, 1, 0],
        "note": ["a b", "é\\?\n", "", np.nan, "x", "y"],
    }
    pd.testing.assert_frame_equal(read_data(DATA / name), pd.DataFrame(expected))


def test_a_fitted_models_frame_is_read_on_request_and_else_warns():
    assert list(read_data(DATA / "crowd.RData", table="fit$model")) == ["case", "id"]
    with pytest.warns(NestedCohortWarning, match="'model', is part of a fitted model"):
        assert list(read_data(DATA / "fit.rds")) == ["real", "count"]


def test_as_character_gives_what_r_would_print():
    frame = read_data(DATA / "written.rds").fillna("NA")
    assert frame["whole"].tolist()[:4] == ["99999", "100000", "NA", "1000000"]
    assert frame["lazy"].tolist() == frame["eager"].tolist()
    assert frame["lazy_fixed"].tolist() == frame["eager_fixed"].tolist()
    assert frame.loc[0, ["lazy", "lazy_fixed"]].tolist() == ["1e+05", "100000"]


def test_strptime_inner_frames_long_integers_and_repeated_names():
    with pytest.warns(NestedCohortWarning, match="named 'x'.*'x.1'"):
        frame = read_data(DATA / "odd.rds", na_values="9999-12-31")
    clock = pd.Series(times(["2020-03-04T10:30:15", "NaT", "2021-10-31T02:30"], "datetime"))
    expected = {
        "x": [1, 2, 3],
        "x.1": [4, 5, 6],
        "clock": clock,
        "zoned": clock.dt.tz_localize("America/New_York"),
        "inner.a": [7, 8, 9],
        "last": times(["NaT", "2020-01-01", "NaT"], "datetime"),
        "id": pd.array([2**60 + 1, 2**60 + 2, None], "Int64"),
    }
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected), check_exact=True)


def test_a_time_with_a_zone_is_declared_missing_by_its_clock():
    frame = read_data(DATA / "odd.rds", columns="zoned", na_values="2020-03-04 10:30:15")
    assert frame["zoned"].isna().tolist() == [True, True, False]


def test_columns_that_are_not_wanted_do_not_warn():
    assert list(read_data(DATA / "workspace.RData", table="listed", columns="id")) == ["id"]


def test_a_code_among_dates_is_no_date():
    """R stores 29 February 2020 as 18321, and the span as a number of weeks."""
    frame = read_data(DATA / "types.rds", na_values={"day": 18321, "span": 2})
    assert frame[["day", "span"]].notna().to_numpy().tolist() == [
        [True] * 2,
        [False] * 2,
        [False] * 2,
    ]
