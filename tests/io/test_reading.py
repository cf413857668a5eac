import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from nestedcohort.errors import DataError, NestedCohortWarning
from nestedcohort.io import read_data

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
    with pytest.raises(DataError, match="damaged"):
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
