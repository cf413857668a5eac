import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from nestedcohort.errors import DataWarning
from nestedcohort.io import read_data
from nestedcohort.io.codes import without_rounded

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
@pytest.mark.parametrize("code", [99.9, -9.99, 99999999])
def test_a_code_is_found_in_single_precision(tmp_path, suffix, code):
    frame, path = pd.DataFrame({"x": np.float32([21.5, code, 99.89])}), tmp_path / f"a.{suffix}"
    frame.to_stata(path, write_index=False) if suffix == "dta" else frame.to_parquet(path)
    assert read_data(path, na_values=code)["x"].isna().tolist() == [False, True, False]


def test_it_is_found_after_the_file_was_converted(tmp_path):
    values = [float(np.float32(99.9)), 99.900001, 1e8]
    pyreadstat.write_sav(pd.DataFrame({"x": values}), tmp_path / "a.sav")
    frame = read_data(tmp_path / "a.sav", na_values=[99.9, 99999999])
    assert frame["x"].isna().tolist() == [True, False, False]


def test_it_is_found_among_the_short_numbers_of_sas():
    """SAS's LENGTH 3 drops the last five bytes of a double."""
    cut = (np.array([99.9, 99.8, 8000, 7999]).view(np.uint64) >> 40 << 40).view(float)
    found = without_rounded(pd.Series(cut), [99.9, 8000], bits=12)
    assert found.isna().tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    ("suffix", "display", "day"),
    [("dta", "%td", 1), ("xpt", "DATE9.", 1), ("sav", "DATE11", 7e5), ("xpt", "TIME8.", 1)],
)
@pytest.mark.parametrize("declared", [-99, {"t": -99}])
def test_a_code_among_dates_is_no_date(tmp_path, suffix, display, day, declared):
    path, numbers = tmp_path / f"a.{suffix}", [20000.0 * day, -99, 20500.0 * day]
    WRITERS[suffix](pd.DataFrame({"t": numbers}), path, variable_format={"t": display})
    found = read_data(path, na_values=declared)["t"]
    assert (found.dtype.kind in "mM", found.isna().tolist()) == (True, [False, True, False])


def test_a_code_for_every_column_does_not_take_a_birthday(tmp_path):
    path = tmp_path / "a.dta"
    pyreadstat.write_dta(
        pd.DataFrame({"t": [-4000.0, 999, 500]}), path, variable_format={"t": "%td"}
    )
    with pytest.warns(DataWarning, match="1962-09-26 .* stored as 999.* kept"):
        assert read_data(path, na_values=999)["t"].notna().all()
    assert read_data(path, na_values={"t": 999})["t"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("code", [-99, 0, 9, 9999, 99999999])
def test_a_code_among_a_sheets_dates_is_no_date(tmp_path, code):
    book, day = openpyxl.Workbook(), datetime.datetime(2020, 3, 4)
    for row in [["id", "exit"], [11, day], [12, code], [13, day]]:
        book.active.append(row)
    book.active["B3"].number_format = "yyyy-mm-dd"
    book.save(tmp_path / "a.xlsx")
    assert read_data(tmp_path / "a.xlsx", na_values=code)["exit"].tolist() == [day, pd.NaT, day]
