import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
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


@pytest.fixture
def sas(read, monkeypatch):
    """No free library writes .sas7bdat files, so pyreadstat's reader is replaced."""

    def read_with(display):
        formats = {"sex": display}
        meta = SimpleNamespace(
            number_rows=2,
            file_encoding="UTF-8",
            column_names=["sex"],
            variable_to_label=formats,
            original_variable_types=formats,
        )
        stored = pd.DataFrame({"sex": [2.0, 1.0]})
        monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda *_, **__: (stored, meta))
        return read("-", "cohort.sas7bdat")["sex"].tolist()

    return read_with


@pytest.mark.parametrize("display", ["SEX2F", "SEX2F8", "sex2f8.", "SEX2F10.2"])
def test_a_sas_catalogue_beside_the_data_labels_it(sas, tmp_path, monkeypatch, display):
    formats = SimpleNamespace(file_encoding="UTF-8", value_labels={"SEX2F": {1.0: "M", 2.0: "F"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (pd.DataFrame(), formats))
    assert sas(display) == [2, 1]
    (tmp_path / "formats.sas7bcat").touch()
    assert sas(display) == ["F", "M"]


def test_an_unreadable_catalogue_is_blamed_and_the_data_are_read(sas, tmp_path):
    (tmp_path / "formats.sas7bcat").touch()
    with pytest.warns(NestedCohortWarning, match="formats.sas7bcat could not be read"):
        assert sas("SEXF") == [2, 1]


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    ("word", "encodings"),
    [
        ("Malmö", "latin-1 latin_1 L1 utf_8 utf-8-sig mac_roman cp850 iso8859_15 windows_1252"),
        ("Łódź", "cp1250 latin2 mac_latin2"),
        ("東京", "shift_jis euc_jp cp932"),
        ("Омск", "koi8_r mac_cyrillic"),
    ],
)
def test_an_encoding_goes_by_any_of_pythons_names(saved, read, suffix, word, encodings):
    content = saved(suffix, {"x": ["?" * 8]}).read_bytes()
    for encoding in encodings.split():
        stored = word.encode(encoding.removesuffix("-sig")).ljust(
            8, b"\0" if suffix == "dta" else b" "
        )
        frame = read(content.replace(b"?" * 8, stored), f"a.{suffix}", encoding=encoding)
        assert frame["x"].tolist() == [word], encoding


def test_a_wrong_encoding_is_not_called_damage(saved):
    with pytest.raises(DataError, match=r"dta. Its text cannot be read as ascii. Name another"):
        read_data(saved("dta", {"x": ["Malmö"]}), encoding="ascii")


def test_a_repeated_name_is_numbered(saved, read):
    content = saved("xpt", {"dose_a": [1], "dose_b": [2], "dose_c": [3]}).read_bytes()
    twice = content.replace(b"dose_b", b"dose_a")
    with pytest.warns(NestedCohortWarning, match="named 'dose_a'"):
        assert read(twice, "a.xpt", columns="dose_a.1").to_dict("list") == {"dose_a.1": [2]}
    with pytest.raises(DataError, match="Three or more columns are named 'dose_a'"):
        read(twice.replace(b"dose_c", b"dose_a"), "a.xpt")


def test_a_stata_file_cut_in_its_labels_is_refused(saved, read):
    path = saved("dta", {"x": [1, 2]}, variable_value_labels={"x": {1: "M", 2: "F"}})
    with pytest.raises(DataError, match="Save or copy it again"):
        read(path.read_bytes()[:-60], "cut.dta")


def old_stata(path, places, version=117):
    """Text is stored as these bytes in a file whose version says that it is Western."""
    stored = [place.decode("latin-1") for place in places]
    frame = pd.DataFrame({"place": stored, "x": pd.Categorical(stored)})
    frame.to_stata(path, version=version, write_index=False)
    return path


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("places", "encoding"),
    [
        (["Zürich", "Genève"], "utf-8"),
        (["Łódź", "東京"], "utf-8"),
        (["café", "Malmö"], "cp1252"),
        (["CAFÉ’S", "x"], "cp1252"),
    ],
)
def test_an_old_stata_file_may_hold_utf8(tmp_path, version, places, encoding):
    path = old_stata(tmp_path / "a.dta", [p.encode(encoding) for p in places], version=version)
    assert read_data(path).to_dict("list") == {"place": places, "x": places}
    assert read_data(path, columns="x")["x"].tolist() == places


def test_a_mixture_of_encodings_warns(tmp_path):
    path = old_stata(tmp_path / "a.dta", ["Zürich".encode(), "Genève".encode("cp1252")])
    with pytest.warns(NestedCohortWarning, match="'ZÃ¼rich', looks like UTF-8"):
        read_data(path)


def test_a_new_stata_file_is_taken_at_its_word(saved):
    assert read_data(saved("dta", {"x": ["ZÃ¼rich"]}))["x"].tolist() == ["ZÃ¼rich"]
