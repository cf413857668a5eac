import numpy as np
import pandas as pd
import pytest

from nestedcohort.errors import DataError, NestedCohortWarning


@pytest.fixture
def column(read):
    """Read cells as the column x, beside a column of one repeated value."""

    def read_column(cells, beside="1", sep="\t", **options):
        rows = "".join(f'{beside}{sep}"{cell}"\n' for cell in cells)
        return read(f"other{sep}x\n{rows}", **options)["x"]

    return read_column


@pytest.mark.parametrize(
    ("cells", "options", "numbers"),
    [
        (["1,234", "1,5"], {}, [1.234, 1.5]),
        (["1,234", "1,234,567"], {}, [1234, 1234567]),
        (["1,234.5", "12"], {}, [1234.5, 12]),
        (["1.234,5", "1.234"], {}, [1234.5, 1234]),
        (["1 234", "1'234", "1\u202f234,5"], {}, [1234, 1234, 1234.5]),
        (["0,123", "1,234"], {}, [0.123, 1.234]),
        (["1.234", "987"], {}, [1.234, 987]),
        (["1,234", "987"], {"beside": "0,5"}, [1.234, 987]),
        (["1,234", "987"], {"decimal": ","}, [1.234, 987]),
        (["1,234", "987"], {"thousands": ","}, [1234, 987]),
        (["1.234", "987"], {"thousands": ".", "sep": ";"}, [1234, 987]),
        (["1.234", "987"], {"decimal": ".", "sep": ";"}, [1.234, 987]),
        (["1E+03", "+2", ".5", "Inf"], {}, [1000, 2, 0.5, np.inf]),
        (["-99", "-99,0", "0,5"], {"na_values": -99}, [np.nan, np.nan, 0.5]),
        (["007", "012", "007", "0.5", ".5", "0.50"], {}, [7, 12, 7, 0.5, 0.5, 0.5]),
        (["n/a", "2"], {"na_values": "n/a"}, [np.nan, 2]),
    ],
)
def test_numbers_are_read_as_they_are_meant(column, cells, options, numbers):
    np.testing.assert_array_equal(column(cells, **options), numbers)


@pytest.mark.parametrize(("cell", "sep"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_an_ambiguous_number_is_refused(column, cell, sep):
    with pytest.raises(DataError, match=f"'x', '{cell}' could be 1234.*thousands=.*decimal="):
        column([cell, "987"], sep=sep)


@pytest.mark.parametrize(("cell", "beside"), [("1,234", "0.5"), ("1.234", "0,5")])
def test_thousands_settled_only_by_other_columns_warn(column, cell, beside):
    with pytest.warns(NestedCohortWarning, match="was read as 1234.*thousands="):
        assert column([cell, "987"], beside).tolist() == [1234, 987]


def test_decimal_commas_beside_decimal_points_warn(column):
    with pytest.warns(NestedCohortWarning, match="'x' was read with decimal commas"):
        assert column(["1,2", "3"], "0.5").tolist() == [1.2, 3]


@pytest.mark.parametrize(
    ("cells", "stray"),
    [
        (["0.7", "1.2", "<0.5"], "<0.5"),
        (["n/a"] * 20 + ["0.7", "1.2"], "n/a"),
        (["0", "1"] * 10 + ["x", "y", "z"], "x"),
        (["1,5", "2.5"], "1,5"),
        (["12%", "15%"], "12%"),
        (["2020-01-05", "2020-02-31"], "2020-02-31"),
        (["2020-01-05", "2020-02-01", "ongoing"], "ongoing"),
        (["TRUE", "FALSE", "unsure"], "unsure"),
        (["low", "high", "N/A"], "N/A"),
    ],
)
def test_stray_cells_stay_text_and_are_named(column, cells, stray):
    with pytest.warns(NestedCohortWarning, match=f"'x'.*'{stray}'.*na_values="):
        assert column(cells).tolist() == cells


@pytest.mark.parametrize(
    "cells",
    [
        ["None", "Mild", "none"],
        ["F", "F"],
        ["Yes", "No", "Unknown"],
        ["0", "1", "2+"],
        ["<50", "50-60", ">60"],
        ["1.2.10", "1.3.11"],
        ["12345678901234567890123", "12345678901234567890124"],
    ],
)
def test_labels_stay_as_they_are(column, cells):
    assert column(cells).tolist() == cells


@pytest.mark.parametrize("sign", ["", "-"])
def test_long_identifiers_are_not_rounded_when_one_is_missing(column, sign):
    cells = [f"{sign}9007199254740993", f"{sign}9007199254740992"]
    assert column([*cells, ""]).dropna().tolist() == cells


def test_logicals_keep_their_missings(column):
    expected = pd.array([True, None, False, True], dtype="boolean")
    pd.testing.assert_extension_array_equal(column(["TRUE", "NA", "false", "True"]).array, expected)


def test_na_values_can_be_for_one_column(read):
    frame = read("age,days\n999,999\n50,10\n", na_values={"age": [999]})
    assert frame.isna().to_dict("list") == {"age": [True, False], "days": [False, False]}
    with pytest.raises(DataError, match="Did you mean 'age'"):
        read("age,days\n999,999\n", na_values={"Age": 999})


@pytest.mark.parametrize(
    ("cell", "options", "date"),
    [
        ("2020-04-03", {"dayfirst": True}, "2020-04-03"),
        ("9999-12-31", {}, "9999-12-31"),
        ("2020/4/3", {}, "2020-04-03"),
        ("2020-04-03T10:30:15.5", {}, "2020-04-03 10:30:15.5"),
        ("2020-04-03T10:30:00+02:00", {}, "2020-04-03 08:30"),
        ("13.04.2020", {}, "2020-04-13"),
        ("4/13/2020 12:05 AM", {}, "2020-04-13 00:05"),
        ("4/13/2020 1:05 PM", {}, "2020-04-13 13:05"),
        ("04/04/2020", {}, "2020-04-04"),
        ("03/04/2020", {"dayfirst": True}, "2020-04-03"),
        ("03/04/2020", {"dayfirst": False}, "2020-03-04"),
        ("03/04/2020", {"beside": "25/12/2019"}, "2020-04-03"),
        ("03/04/2020", {"beside": "12/25/2019"}, "2020-03-04"),
        ("03APR2020", {}, "2020-04-03"),
        ("3 April 2020", {}, "2020-04-03"),
        ("Apr 3, 2020", {}, "2020-04-03"),
    ],
)
def test_dates_become_dates(column, cell, options, date):
    found = column([cell, ""], **options)
    assert found.dtype == "datetime64[us]"
    assert found.tolist() == [pd.Timestamp(date), pd.NaT]


def test_one_date_settles_the_order_of_its_column(column):
    assert column(["03/04/2020", "13/04/2020"]).dt.day.tolist() == [3, 13]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["03/04/2020", "05/06/2020"], {}, "'x', '03/04/2020' could.*dayfirst=True"),
        (["13/04/2020", "04/13/2020"], {}, "day first .'13/04/2020'.*month first .'04/13/2020'"),
        (["13/04/2020"], {"dayfirst": False}, "'13/04/2020' is not a date with dayfirst=False"),
    ],
)
def test_dates_in_doubt_are_refused(column, cells, options, message):
    with pytest.raises(DataError, match=message):
        column(cells, **options)


def test_years_of_two_digits_lie_in_the_past_and_warn(column):
    with pytest.warns(NestedCohortWarning, match="two digits.*1965 in '25/12/65'"):
        assert column(["25/12/65", "25/12/05"]).dt.year.tolist() == [1965, 2005]
