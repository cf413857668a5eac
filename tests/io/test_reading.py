import bz2
import gzip
import lzma
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from nestedcohort.errors import DataError, NestedCohortWarning
from nestedcohort.io import packing, read_data, rfiles

R_FILE = Path(__file__).parent / "data" / "types.rds"
BINARY = ["xlsx", "xls", "rds", "RData", "dta", "sas7bdat", "xpt", "sav", "parquet"]
WRITERS = {
    "csv.gz": lambda frame, path: frame.to_csv(path),
    "xlsx": lambda frame, path: frame.to_excel(path),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": lambda _, path: path.write_bytes(gzip.decompress(R_FILE.read_bytes())),
}


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("absent.csv", "There is no file absent.csv"),
        (".", "is a folder"),
        ("http://127.0.0.1/cohort.csv", "is a URL"),
        (None, "not a NoneType"),
        (pd.DataFrame(), "not a DataFrame"),
    ],
)
def test_what_is_not_a_local_file_is_refused(path, message):
    with pytest.raises(DataError, match=message):
        read_data(path)


@pytest.mark.parametrize("name", ["cohort.docx", "cohort"])
def test_an_unknown_suffix_lists_the_known_ones(read, name):
    with pytest.raises(DataError, match=r"no known format.*\.csv.*\.parquet"):
        read("a,b\n1,2\n", name)


@pytest.mark.parametrize("suffix", ["csv", *BINARY])
def test_an_empty_file_is_refused(read, suffix):
    with pytest.raises(DataError, match=f"cohort.{suffix}. It is empty"):
        read("", f"cohort.{suffix}")


@pytest.mark.parametrize("suffix", BINARY)
def test_a_file_in_another_format_than_its_suffix_is_refused(read, suffix):
    with pytest.raises(DataError, match=r"but seems to be in text format. Rename it to .csv"):
        read("a,b\n" + "1,2\n" * 500, f"cohort.{suffix}")


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_truncated_file_is_refused(read, tmp_path, suffix):
    path = tmp_path / f"whole.{suffix}"
    WRITERS[suffix](pd.DataFrame({"a": np.arange(500) / 7, "b": np.arange(500)}), path)
    content = path.read_bytes()
    for share in (0.013, 0.31, 0.61, 0.93):
        with pytest.raises(DataError, match="Save or copy it again"):
            read(content[: int(share * len(content))], f"cut.{suffix}")


@pytest.mark.parametrize(
    ("suffix", "library"), [("dta", "pyreadstat"), ("xlsx", "python-calamine"), ("pq", "pyarrow")]
)
def test_a_missing_library_names_its_install_command(read, monkeypatch, suffix, library):
    monkeypatch.setitem(sys.modules, library.replace("-", "_"), None)
    with pytest.raises(DataError, match=f"pip install {library}"):
        read("-", f"cohort.{suffix}")


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"sep": "::"},
        {"decimal": ";"},
        {"thousands": "_"},
        {"decimal": ",", "thousands": ","},
        {"dayfirst": "yes"},
        {"na_values": [[1]]},
        {"table": "cohort"},
        {"columns": []},
        {"columns": [0]},
        {"columns": ["a", "c"]},
        {"text_columns": "c"},
    ],
)
def test_a_bad_argument_is_named(read, options):
    with pytest.raises(DataError, match=next(iter(options))):
        read("a,b\n1,2\n", **options)


def test_a_warning_points_at_the_callers_line(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n2,<1\n")
    with pytest.warns(NestedCohortWarning) as caught:
        read_data(tmp_path / "a.csv")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("suffix", sorted(set(WRITERS) - {"rds"}))
def test_some_columns_are_read_in_the_order_asked_for(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    WRITERS[suffix](pd.DataFrame({"age": [61, 9], "b": ["x", "y"], "c": [0.5, 9]}), path)
    frame = read_data(path, columns=("c", "age"), na_values={"age": 9, "b": "x"})
    pd.testing.assert_frame_equal(frame, pd.DataFrame({"c": [0.5, 9], "age": [61, np.nan]}))
    with pytest.raises(DataError, match=r"columns names the column 'Age'.*Did you mean 'age'"):
        read_data(path, columns=["c", "Age"])


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("<html><table>", "a.xls", "a web page"),
        ("**COMPRESSED** " * 16, "a.xpt", "PROC CPORT"),
        (b"PAR1\0\0", "a.csv", "Rename it to .parquet"),
        (b"RDX1\n", "a.RData", "R before 1.4"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(read, content, name, message):
    with pytest.raises(DataError, match=message) as caught:
        read(content, name)
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (ImportError("no module named lzma"), "library .* does not load .no module named lzma"),
        (OSError(5, "Input/output error"), "system reports a fault"),
        (PermissionError(13, "denied"), "Permission is denied"),
        (MemoryError(), "free memory.*columns="),
        (KeyError("x"), "reader failed, although the file may be sound"),
    ],
)
def test_a_failure_elsewhere_is_not_blamed_on_the_file(monkeypatch, error, message):
    def fail(_):
        raise error

    monkeypatch.setattr(rfiles, "unserialize", fail)
    with pytest.raises(DataError, match=message) as caught:
        read_data(R_FILE)
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_a_file_is_unpacked_up_to_the_limit(read, monkeypatch, library):
    monkeypatch.setattr(packing, "_UNMEASURED", 100)
    monkeypatch.setattr(packing, "LARGEST_UNPACKED", 1000)
    assert len(read(library.compress(b"a,b\n" + b"1,2\n" * 249), "a.csv.gz")) == 249
    for name in ("a.csv.gz", "a.rds"):
        with pytest.raises(DataError, match=r"unpacks to more than .* GB.*columns="):
            read(library.compress(b"a,b\n" + b"1,2\n" * 250), name)
