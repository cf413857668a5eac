import datetime
import decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from nestedcohort.errors import DataError, NestedCohortWarning
from nestedcohort.io import read_data

DAY = datetime.date(2020, 3, 4)
STORED = pd.DataFrame(
    {
        "time": [163, 5980, 0],
        "dose": [0.25, np.nan, 3],
        "town": ["Genève", "", "None"],
        "entry": [DAY, None, DAY],
    }
)
EXPECTED = STORED.assign(
    town=["Genève", np.nan, "None"], entry=np.array([DAY, None, DAY], "datetime64[us]")
)
WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


@pytest.fixture
def saved(tmp_path):
    def save(suffix, columns, **arguments):
        WRITERS[suffix](pd.DataFrame(columns), tmp_path / f"cohort.{suffix}", **arguments)
        return tmp_path / f"cohort.{suffix}"

    return save


@pytest.fixture(params=["dta", "sav"])
def labelled(request, saved):
    def read(values, labels, **options):
        path = saved(request.param, {"x": values}, variable_value_labels={"x": labels})
        return read_data(path, **options)

    return read


@pytest.mark.parametrize("suffix", WRITERS)
def test_numbers_text_and_dates_come_out_in_plain_types(saved, suffix):
    pd.testing.assert_frame_equal(read_data(saved(suffix, STORED)), EXPECTED)


def test_labels_become_levels_in_code_order_and_the_codes_are_kept(labelled):
    frame = labelled([10, 2, np.nan], {10: "High", 2: "Low", 5: "Middle"})
    expected = pd.Categorical(["High", "Low", None], ["Low", "Middle", "High"])
    pd.testing.assert_extension_array_equal(frame["x"].array, expected)
    codes = frame.iloc[:2].copy().attrs["value_labels"]["x"]
    assert list(codes.items()) == [("Low", 2), ("Middle", 5), ("High", 10)]
    assert {type(code) for code in codes.values()} == {int}


def test_two_codes_with_one_label_stay_apart(labelled):
    assert labelled([1, 2], {1: "Other", 2: "Other"})["x"].tolist() == ["Other (1)", "Other (2)"]


def test_a_partly_labelled_column_keeps_its_numbers_and_warns(labelled):
    with pytest.warns(NestedCohortWarning, match=r"999 = 'unknown'.*na_values=\{'x': \[999\]\}"):
        frame = labelled([50, 999, 61], {999: "unknown"})
    assert frame["x"].tolist() == [50, 999, 61]
    assert not frame.attrs


def test_a_labelled_code_declared_missing_is_no_level(labelled):
    ages = labelled([50, 999], {999: "unknown"}, na_values={"x": [999]})
    np.testing.assert_array_equal(ages["x"], [50, np.nan])
    for declared in (9, "unknown"):
        status = labelled([0, 1, 9], {0: "alive", 1: "dead", 9: "unknown"}, na_values=declared)
        assert status["x"].cat.codes.tolist() == [0, 1, -1]
        assert status.attrs["value_labels"] == {"x": {"alive": 0, "dead": 1}}
    ages = labelled([50, 999], {999: "unknown"}, na_values="unknown")
    np.testing.assert_array_equal(ages["x"], [50, np.nan])


def test_statas_special_missings_are_missing(saved):
    path = saved(
        "dta",
        {"x": [0, "a", 1], "y": [1.5, "b", 2.0]},
        missing_user_values={"x": ["a"], "y": ["b"]},
        variable_value_labels={"x": {0: "No", 1: "Yes", "a": "Refused"}},
    )
    expected = {"x": pd.Categorical(["No", None, "Yes"]), "y": [1.5, np.nan, 2]}
    pd.testing.assert_frame_equal(read_data(path), pd.DataFrame(expected))


def test_spss_user_missings_are_missing(saved):
    path = saved(
        "sav",
        {"x": [0, 9, 1], "y": [1.5, 95, 2], "z": ["m", "?", "f"]},
        missing_ranges={"x": [9], "y": [{"lo": 90, "hi": 99}], "z": ["?"]},
        variable_value_labels={"x": {0: "No", 1: "Yes", 9: "Refused"}, "z": {"f": "F", "m": "M"}},
    )
    expected = {
        "x": pd.Categorical(["No", None, "Yes"]),
        "y": [1.5, np.nan, 2],
        "z": pd.Categorical(["M", None, "F"]),
    }
    pd.testing.assert_frame_equal(read_data(path), pd.DataFrame(expected))


def test_sas_special_missings_are_missing(saved, read):
    content = saved("xpt", {"x": [1.5, np.nan, np.nan, 2]}).read_bytes()
    gap = bytes(7)
    special = content.replace(b"." + gap + b"." + gap, b"A" + gap + b"_" + gap)
    assert special != content
    np.testing.assert_array_equal(read(special, "special.xpt")["x"], [1.5, np.nan, np.nan, 2])


def test_a_transport_file_from_windows_is_decoded(saved, read):
    content = saved("xpt", {"x": ["Gen?ve"]}).read_bytes().replace(b"n?v", b"n\xe8v")
    assert read(content, "windows.xpt")["x"].tolist() == ["Genève"]


@pytest.mark.parametrize("version", [5, 8])
def test_the_members_of_a_transport_file_are_listed(saved, read, version):
    first, second = (
        saved("xpt", {"x": values}, table_name=name, file_format_version=version).read_bytes()
        for name, values in [("ONE", [1, 2]), ("TWO", [3])]
    )
    both = first + second[240:]  # The library's header is three records of 80 bytes.
    with pytest.raises(DataError, match=r"'ONE', 'TWO'.*table="):
        read(both, "both.xpt")
    assert read(both, "both.xpt", table="ONE")["x"].tolist() == [1, 2]
    assert read(both, "both.xpt", table="TWO")["x"].tolist() == [3]


def test_a_transport_file_cut_between_records_is_refused(saved, read):
    content = saved("xpt", dict.fromkeys("abc", np.arange(100.0))).read_bytes()
    with pytest.raises(DataError, match="middle of its data"):
        read(content[:-80], "cut.xpt")


def test_a_sas_catalogue_beside_the_data_labels_it(read, tmp_path, monkeypatch):
    """No free library writes these two formats, so pyreadstat's readers are replaced."""
    data = SimpleNamespace(number_rows=2, variable_to_label={"sex": "SEXF"})
    formats = SimpleNamespace(number_rows=None, value_labels={"SEXF": {1.0: "M", 2.0: "F"}})
    stored = pd.DataFrame({"sex": [2.0, 1.0]})
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda *_, **__: (stored, data))
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (pd.DataFrame(), formats))
    assert read("-", "cohort.sas7bdat")["sex"].tolist() == [2, 1]
    (tmp_path / "formats.sas7bcat").touch()
    assert read("-", "cohort.sas7bdat")["sex"].tolist() == ["F", "M"]


def test_parquet_keeps_levels_codes_and_a_named_index(tmp_path):
    frame = EXPECTED.assign(arm=pd.Categorical(["b", None, "a"], ["b", "a"]))
    frame.attrs["value_labels"] = {"arm": {"b": 0, "a": 1}}
    frame.set_index("time").to_parquet(tmp_path / "a.parquet")
    found = read_data(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(found, frame)
    assert found.attrs == frame.attrs


def test_parquet_from_other_programs_comes_out_in_plain_types(tmp_path):
    columns = {
        "small": pl.Series([1, 2], dtype=pl.Int8),
        "gappy": [1, None],
        "flag": [True, None],
        "exact": [decimal.Decimal("0.5"), None],
        "day": [DAY, None],
    }
    pl.DataFrame(columns).write_parquet(tmp_path / "a.parquet")
    found = read_data(tmp_path / "a.parquet")
    types = ["int64", "float64", "boolean", "float64", "datetime64[us]"]
    assert found.dtypes.astype(str).tolist() == types
    assert found.iloc[0].tolist() == [1, 1, True, 0.5, pd.Timestamp(DAY)]
    assert found.iloc[1, 1:].isna().all()


def test_a_stata_file_cut_in_its_labels_is_refused(saved, read):
    path = saved("dta", {"x": [1, 2]}, variable_value_labels={"x": {1: "M", 2: "F"}})
    with pytest.raises(DataError, match="Save or copy it again"):
        read(path.read_bytes()[:-60], "cut.dta")
