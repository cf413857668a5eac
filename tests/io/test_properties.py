import csv
import io
import warnings

import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nestedcohort.errors import DataError, NestedCohortWarning

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
PIECES = [
    *'\n\n\n,,;\t| "\\.-\r\xa0\ufeffé1aT',
    *["1,234", "0.5", "NA", "TRUE", "03/04/20", "2020-13-01", "1e999", "9" * 30, "sep=", "a,b\n"],
]
pieces = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)
cell = st.lists(st.sampled_from(PIECES), max_size=2).map("".join)
tables = st.lists(st.tuples(cell, cell).map(",".join), max_size=5).map(
    lambda rows: "\n".join(["a,b", *rows])
)


@seeded
@given(st.binary(max_size=60) | st.text(max_size=60) | pieces | tables)
def test_any_input_gives_a_table_or_an_error_that_knows_its_cause(read, content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NestedCohortWarning)
        try:
            outcome = read(content)
        except DataError as error:
            outcome = str(error)
    if isinstance(outcome, str):
        # This is the wording for an exception that the reader did not foresee.
        assert "The reader failed" not in outcome
    else:
        assert not outcome.empty


members = st.tuples(
    st.integers(-(10**6), 10**6),
    st.none() | st.integers(-(10**5), 10**5).map(lambda n: n / 4),
    st.none() | st.sampled_from(["None", "a b", "x, y", "p;q", 'say "no"', "é", "up\ndown", "a|b"]),
)


@seeded
@given(
    rows=st.lists(members, min_size=1, max_size=8),
    sep=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    missing=st.sampled_from(["", "NA", ".", "#N/A"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Pilot study\n", "Pilot study, 2020\n\n"]),
)
def test_a_table_comes_back_however_it_was_saved(
    read, rows, sep, mark, missing, quoting, ending, encoding, title
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=sep, quoting=quoting, lineterminator=ending)
    writer.writerow(["time", "dose", "level"])
    for time, dose, level in rows:
        written = missing if dose is None else str(dose).replace(".", mark)
        writer.writerow([time, written, level or missing])
    frame = read((title + text.getvalue()).encode(encoding))
    assert list(frame) == ["time", "dose", "level"]
    assert [tuple(None if pd.isna(v) else v for v in row) for row in frame.to_numpy(object)] == rows
