import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

from nestedcohort.errors import NestedCohortWarning
from nestedcohort.io import read_data

DAY = datetime.date(2020, 3, 4)


def test_parquet_keeps_levels_codes_and_a_named_index(tmp_path):
    frame = pd.DataFrame(
        {
            "time": [163, 5980, 0],
            "dose": [0.25, np.nan, 3],
            "town": ["Genève", np.nan, "None"],
            "entry": np.array([DAY, None, DAY], "datetime64[us]"),
            "arm": pd.Categorical(["b", None, "a"], ["b", "a"]),
        }
    )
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


@pytest.mark.parametrize(
    ("first", "kind"),
    [
        (10**17, pa.int64()),
        (-(10**17), pa.int64()),
        (2**63, pa.uint64()),
        (10**17, pa.decimal128(20)),
        (10**25, pa.decimal128(38)),
    ],
)
def test_long_identifiers_stay_exact_beside_a_gap(tmp_path, first, kind):
    ids = [first + 1, first + 2, first + 3]
    columns = {"gappy": pa.array([*ids[:2], None], kind), "full": pa.array(ids, kind)}
    parquet.write_table(pa.table(columns), tmp_path / "a.parquet")
    frame = read_data(tmp_path / "a.parquet", na_values=ids[0])
    assert [int(each) for each in frame["gappy"].dropna()] == ids[1:2]
    assert [int(each) for each in frame["full"].dropna()] == ids[1:]


def test_repeated_names_are_numbered(tmp_path):
    parquet.write_table(pa.table([[1], [2]], ["x", "x"]), tmp_path / "a.parquet")
    with pytest.warns(NestedCohortWarning, match="named 'x'"):
        assert read_data(tmp_path / "a.parquet").to_dict("list") == {"x": [1], "x.1": [2]}
