"""Any frame gives the same columns, and doubtful columns are caught."""

import datetime
import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from nestedcohort.errors import DataError, FormulaError, NestedCohortWarning
from nestedcohort.formula import DataSource, missing_by_column, outcome
from tests.formula.helpers import cells, frame, table, variable

DAY = datetime.timedelta(days=1)
START = datetime.date(2020, 2, 27)
PLAIN = {
    "n": [100, None, 120, 3],
    "x": [0.5, 1.5, None, 2.0],
    "s": ["b", "A", None, "b"],
    "ok": [True, None, False, True],
    "start": [START, START, START, None],
    "end": [START + 3 * DAY, START, None, START],
    "span": [1.5 * DAY, None, 0 * DAY, DAY],
}
FORMS = {
    "pandas": lambda: pd.DataFrame(PLAIN),
    "object": lambda: pd.DataFrame(PLAIN, dtype=object),
    "nullable": lambda: pd.DataFrame(PLAIN).convert_dtypes().astype({"n": "Int8"}),
    "arrow-backed": lambda: pa.table(PLAIN).to_pandas(types_mapper=pd.ArrowDtype),
    "datetime64": lambda: pd.DataFrame(PLAIN).astype(dict.fromkeys(["start", "end"], "M8[s]")),
    "categorical": lambda: pd.DataFrame(PLAIN).astype({"s": "category", "ok": "category"}),
    "duplicate index": lambda: pd.DataFrame(PLAIN, index=[7, 7, 1, 1]),
    "multi-index": lambda: pd.DataFrame(PLAIN, index=[list("aabb"), [2, 1, 2, 1]]),
    "polars": lambda: pl.DataFrame(PLAIN),
    "polars categorical": lambda: pl.DataFrame(PLAIN).cast({"s": pl.Categorical, "n": pl.Int8}),
    "arrow": lambda: pa.table(PLAIN),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_frame_gives_the_same_variables(form):
    text = "I(n*n) + x + s + ok + I(end - start) + span + factor(n) + I(end > '2020-02-28')"
    assert [cells(v) for v in frame(text, FORMS[form]()).variables] == [
        [10_000, None, 14_400, 9],
        PLAIN["x"],
        PLAIN["s"],
        ["TRUE", None, "FALSE", "TRUE"],
        [3, 0, None, None],
        [1.5, None, 0, 1],
        ["100", None, "120", "3"],
        ["TRUE", "FALSE", None, "FALSE"],
    ]
    assert frame("s", FORMS[form]()).variables[0].levels == ("A", "b")
    missing = missing_by_column(DataSource(FORMS[form]()), PLAIN)
    assert {k: v.tolist() for k, v in missing.items()} == {
        name: [cell is None for cell in column] for name, column in PLAIN.items()
    }


def test_polars_needs_no_pyarrow():
    script = (
        "import sys; sys.modules['pyarrow'] = None\n"
        "import datetime, polars as pl\n"
        "from nestedcohort.formula import DataSource, missing_by_column\n"
        f"data = pl.DataFrame({PLAIN!r}).with_columns(e=pl.col('s').cast(pl.Enum(['b', 'A'])))\n"
        "masks = missing_by_column(DataSource(data), data.columns)\n"
        "assert all(mask.sum() == 1 for mask in masks.values())"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


ORDERED = pd.DataFrame({"s": pd.Categorical(["hi", "lo"], ["no", "lo", "hi"])})


@pytest.mark.parametrize(
    "data",
    [
        ORDERED,
        pa.table(ORDERED),
        pa.table(ORDERED).to_pandas(types_mapper=pd.ArrowDtype),
        pl.DataFrame({"s": ["hi", "lo"]}, {"s": pl.Enum(["no", "lo", "hi"])}),
    ],
)
def test_a_categorical_keeps_its_order_and_loses_unused_levels(data):
    (s,) = frame("s", data).variables
    assert (s.levels, cells(s)) == (("lo", "hi"), ["hi", "lo"])


def test_small_integers_do_not_overflow_and_decimals_are_numbers():
    assert cells(variable("I(n*n)", n=np.array([100], dtype=np.int8))) == [10_000]
    assert cells(variable("x", x=[decimal.Decimal("1.5"), None, 2, pd.NA])) == [1.5, None, 2, None]


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_dates_with_a_time_zone_subtract_to_days(library):
    noon = datetime.datetime(2020, 1, 1, 12, tzinfo=datetime.UTC)
    data = library({"a": [noon, None], "b": [noon + 2.5 * DAY, noon]})
    assert cells(frame("I(b - a)", data).variables[0]) == [2.5, None]


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_identifiers_too_long_for_floats_stay_apart(library):
    ids = [2**60, 2**60 + 1]
    assert frame("factor(id)", library({"id": ids})).variables[0].levels == tuple(map(str, ids))


def test_float_columns_are_shared_but_cannot_be_written_to():
    data = pd.DataFrame({"x": [1.0, 2.0]})
    (x,) = frame("x", data).variables
    assert np.shares_memory(x.values, data.x.to_numpy())
    assert not x.values.flags.writeable


def test_a_bare_date_is_refused_with_the_remedy():
    with pytest.raises(DataError, match=r"end is a date.*I\(end - start\)"):
        frame("end", PLAIN)
    with pytest.raises(DataError, match="end is a date"):
        outcome("Surv(end, ok)", table(PLAIN), "outcome")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("cohort.csv", "read_data"),
        (None, "type NoneType"),
        (np.ones((2, 2)), "type ndarray"),
        (pd.Series([1]), "type Series"),
        (pl.DataFrame({"x": [1]}).lazy(), "collect"),
        (pd.DataFrame({"x": []}), "no rows"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "more than one column named 'x'"),
        (pa.table([[1], [2]], names=["x", "x"]), "more than one column named 'x'"),
        (pd.DataFrame({("x", "y"): [1]}), "several levels"),
        (pd.DataFrame({"x": [[1], [2]]}), "not plain numbers"),
        (pl.DataFrame({"x": [[1], [2]]}), "not plain numbers"),
        (pd.DataFrame({"x": [1j]}), "not plain numbers"),
    ],
)
def test_what_is_no_usable_frame_is_refused(data, message):
    with pytest.raises(DataError, match=message):
        frame("x", data)


def test_a_name_in_the_index_is_pointed_out():
    with pytest.raises(FormulaError, match="reset_index"):
        frame("x", pd.DataFrame(PLAIN).set_index("x"))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["1.2", "0.7", "3", "<0.5"], "'<0.5'"),
        ([1.2, 0.7, 3, "<0.5"], "'<0.5'"),
        (["0", "1", "n/a"], "'n/a'"),
        (["1", "2", "<0.5"], "'<0.5'"),
        ([*map(str, range(80, 90)), ">89"], "'>89'"),
        ([*map(str, range(30)), "refused"], "'refused'"),
        (pd.Categorical([*map(str, range(30)), "refused"]), "'refused'"),
        ([f"{k},5" for k in range(30)], "'0,5'"),
        (list(map(str, range(30))), r"as.numeric\(x\)"),
    ],
)
def test_numbers_read_as_text_are_refused_unless_the_user_insists(column, message):
    for text in ("x", "is.na(x)", "I(x == 1)"):
        with pytest.raises(DataError, match=message):
            variable(text, x=column)
    assert len(variable("factor(x)", x=column).levels) == len(column)


@pytest.mark.parametrize(
    "levels",
    [["1", "2", "3", "4a"], [">2", "0", "1"], ["1", "2"], ["1", "2", "unknown"], ["None", "some"]],
)
def test_factors_with_numbers_among_their_levels_are_accepted(levels):
    assert set(variable("x", x=levels).levels) == set(levels)


def test_text_can_be_repaired_inside_the_formula():
    repaired = variable("ifelse(x == '<0.5', 0.25, as.numeric(x))", x=["1.5", "2.5", "<0.5", None])
    assert cells(repaired) == [1.5, 2.5, 0.25, None]


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["Male", "male ", "Female"], "'Male' and 'male '"),
        (["aa", "Aa", "AA"], "'aa' and 'Aa' and 'AA'"),
        (["", "a"], "empty string"),
        (["nan", "a"], "the text 'nan'"),
    ],
)
def test_doubtful_levels_are_kept_with_one_warning(levels, message):
    with pytest.warns(NestedCohortWarning, match=message) as caught:
        kept = frame("x + factor(x)", {"x": levels})
    assert len(caught) == 1
    assert cells(kept.variables[0]) == levels
