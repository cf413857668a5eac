import itertools
import math
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import nestedcohort as nested
from nestedcohort import DataError, DataWarning, cells_beyond_limit, read_data
from nestedcohort.io.panels import Panel


def column(*cells):
    return [["id", "x"], *([f"S{i}", cell] for i, cell in enumerate(cells))]


@pytest.mark.parametrize(
    ("rule", "value"), [("limit", 0.5), ("half", 0.25), ("sqrt2", 0.5 / math.sqrt(2))]
)
def test_a_result_below_a_limit_stands_for_a_share_of_it_and_one_above_for_it(table, rule, value):
    frame = table(column("<0.5", 2, None, ">1000", "<LOD"), beyond_limit=rule, limits=0.5)
    np.testing.assert_array_equal(frame["x"], [value, 2, np.nan, 1000, value])


@pytest.mark.parametrize(
    "cell",
    [
        *["<0.5", "< 0.5", "<=0.5", "≤.5", "<5e-1", " <LOD ", "< LLOQ", "<dl", "ND", "n.d."],
        *["BLQ", "BQL", "bdl", "BLOQ", "Not detected", "undetectable", "below detection limit"],
        *["OOR <", "Below LOD"],
    ],
)
def test_laboratories_write_it_in_many_ways(table, cell):
    assert table(column(1.5, cell), beyond_limit="half", limits=0.5)["x"].tolist() == [1.5, 0.25]


def test_limits_and_rules_go_by_column_and_by_cell(table):
    rows = [["a", "b"], [3, 4], ["ND", "<LOD"], [5, "<LOQ"], [6, ">ULOQ"]]
    limits = {"a": 1, "b": {"<LOD": 1, "<LOQ": 2, ">ULOQ": 9}, "not in the file": 7}
    frame = table(rows, beyond_limit={"a": "limit", "b": "half"}, limits=limits)
    assert frame.to_dict("list") == {"a": [3, 1, 5, 6], "b": [4, 0.5, 1, 9]}
    frame = table(rows, columns="a", beyond_limit="half", limits=pd.Series({"a": 1, "b": np.nan}))
    assert frame["a"].tolist() == [3, 0.5, 5, 6]


@pytest.mark.parametrize("place", [0, 1, 3])
def test_the_limits_may_be_a_row_of_the_file(table, place):
    rows = [["id", "a", "b"], ["S1", "<LOD", 3], ["S2", 2.5, "ND"]]
    rows.insert(place, ["LOD", 0.5, 1])
    frame = table(rows, beyond_limit="half", limits="LOD")
    assert frame.to_dict("list") == {"id": ["S1", "S2"], "a": [0.25, 2.5], "b": [3, 0.5]}


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["<LOD"], {}, r"No limit is known for '<LOD' in the column 'x'.*limits="),
        (["<LOD", "<0.5"], {"limits": {"y": 1}}, "No limit is known for '<LOD'"),
        ([">ULOQ"], {"limits": 1}, "No limit is known for '>ULOQ'.*by cell"),
        (["<LOD", "<LOQ"], {"limits": 1}, "No limit is known for '<LOD', '<LOQ'"),
        (["<-0.5"], {}, "log scale"),
        (["ND"], {"limits": "LOD"}, "no row starts with that"),
        (["ND"], {"limits": {"x": "low"}}, "'low' is not understood"),
        (["ND"], {"beyond_limit": "zero"}, "beyond_limit='zero' is not known"),
        (["ND"], {"beyond_limit": {"X": "half"}}, "Did you mean 'x'"),
        (["ND"], {"beyond_limit": None, "limits": 1}, "limits= needs beyond_limit="),
    ],
)
def test_a_value_is_never_guessed(table, cells, options, message):
    with pytest.raises(DataError, match=message):
        table(column(3.5, *cells), **{"beyond_limit": "half"} | options)


def test_a_limit_above_the_measured_values_warns(table):
    with pytest.warns(DataWarning, match="limit given for 'ND' is 500.*units"):
        table(column(1.5, 2.5, "ND"), beyond_limit="half", limits=500)


@pytest.mark.parametrize("cell", ["ND", "<1.2"])
@pytest.mark.parametrize("rule", ["half", "sqrt2"])
def test_a_share_of_a_limit_is_questioned_beside_negative_results(table, cell, rule):
    cells = column(-0.4, 2.5, 3.1, cell)
    with pytest.warns(DataWarning, match="1 negative result. If it is on a log scale"):
        table(cells, beyond_limit=rule, limits=1.2)
    assert table(cells, beyond_limit="limit", limits=1.2)["x"].tolist() == [-0.4, 2.5, 3.1, 1.2]


def test_the_warning_says_what_making_them_missing_would_do(table):
    with pytest.warns(DataWarning, match="were measured.*beyond_limit=.*limits=.*not sampled"):
        assert table(column(1.5, "ND"))["x"].tolist() == ["1.5", "ND"]


def test_only_the_other_strays_are_offered_as_missing(table):
    rows = column(1.5, 2.5, 3.5, "<0.5", "QNS", -99)
    with pytest.warns(DataWarning, match=r"na_values=\{'x': \['QNS'\]\}") as caught:
        table(rows, beyond_limit="half")
    assert len(caught) == 1
    frame = table(rows, beyond_limit="half", na_values=["QNS", -99, 0.25])
    np.testing.assert_array_equal(frame["x"], [1.5, 2.5, 3.5, 0.25, np.nan, np.nan])


@pytest.mark.parametrize(
    "cells", [["<50", "50-60", ">60"], ["<50", ">=50"], ["detected", "not detected"], ["SD", "ND"]]
)
def test_levels_stay_levels(table, cells):
    assert table(column(*cells), beyond_limit="half")["x"].tolist() == cells


def test_the_record_lists_the_cells_for_as_long_as_it_fits(table, tmp_path):
    frame = table(column("<1", 4, ">9", "<1"), beyond_limit="half")
    expected = [(0, "x", "<1", "below", 1, 0.5), (3, "x", "<1", "below", 1, 0.5)]
    expected += [(2, "x", ">9", "above", 9, 9)]
    frame.to_parquet(tmp_path / "a.parquet")
    saved = read_data(tmp_path / "a.parquet"), pickle.loads(pickle.dumps(frame))
    for same in (frame, frame.sort_values("x"), *saved):
        assert list(cells_beyond_limit(same).itertuples(index=False)) == expected
    assert cells_beyond_limit(frame.iloc[1:3])["row"].tolist() == [2]
    assert cells_beyond_limit(frame[["id"]]).empty
    for changed in (frame.set_index("id"), frame.iloc[1:].reset_index(), frame.assign(x=1.0)):
        with pytest.raises(DataError, match="no longer fits"):
            cells_beyond_limit(changed)


SAVERS = {
    "a.csv": lambda f, path: f.to_csv(path, index=False),
    "a.tsv": lambda f, path: f.to_csv(path, sep="\t", na_rep="NA", quoting=1, encoding="utf-16"),
    "a.txt": lambda f, path: path.write_text(f.to_csv(sep=";", index=False).replace(".", ",")),
    "a.dat": lambda f, path: path.write_text(f.to_string(index=False)),
    "a.xlsx": lambda f, path: f.to_excel(path, index=False),
    "a.parquet": lambda f, path: f.astype({"marker": "category"}).to_parquet(path),
    "a.dta": lambda f, path: pyreadstat.write_dta(f.fillna(""), path),
    "a.sav": lambda f, path: pyreadstat.write_sav(f.fillna(""), path),
    "a.xpt": lambda f, path: pyreadstat.write_xport(f.fillna(""), path),
}


@pytest.fixture(scope="module")
def study():
    """A simulated cohort as the laboratory reports it, and with half the limit filled in."""
    rng = np.random.default_rng(3)
    died, level = rng.binomial(1, 0.2, 300), rng.lognormal(size=300).round(2)
    data = pd.DataFrame({"time": rng.uniform(1, 9, 300).round(2), "died": died, "marker": level})
    measured = (died == 1) | (rng.random(300) < 0.3)
    written = data["marker"].astype(str).mask(level < 0.5, "<0.5").mask(level < 0.3, "ND")
    filled = data["marker"].mask(level < 0.5, 0.25).mask(level < 0.3, 0.15)
    return data.assign(marker=written.where(measured)), data.assign(marker=filled.where(measured))


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_analysis(study, tmp_path, name):
    SAVERS[name](study[0], tmp_path / name)
    frame = read_data(tmp_path / name, beyond_limit="half", limits={"marker": 0.3})
    fits = [nested.coxph("Surv(time, died) ~ log(marker)", "died", d) for d in (frame, study[1])]
    pd.testing.assert_frame_equal(fits[0].tidy(), fits[1].tidy())
    assert len(cells_beyond_limit(frame)) == study[0]["marker"].isin(["<0.5", "ND"]).sum()


@pytest.mark.parametrize("term", ["marker", "log(marker)", "as.numeric(marker)", None])
def test_an_analysis_of_the_text_names_the_remedy(study, term):
    analyse = nested.coxph if term else nested.scan
    markers = {} if term else {"markers": ["marker"]}
    with pytest.raises(nested.NestedCohortError, match=r"beyond_limit=.*not sampled"):
        analyse(f"Surv(time, died) ~ {term or 1}", "died", study[0], **markers)


def test_the_short_cut_for_panels_changes_nothing(read, monkeypatch):
    def outcome(content, options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                frame = read(content, **options)
            except DataError as error:
                return str(error)
        record = cells_beyond_limit(frame).sort_values(["column", "row"]).to_numpy().tolist()
        quoted = {text for w in caught for text in re.findall("'.*?'", str(w.message))}
        return frame.to_csv(), frame.dtypes.tolist(), record, len(caught), quoted

    cells = [
        "<LOD",
        "< 0.5",
        '"<0,5"',
        ">1,000",
        "2 ",
        "",
        "NA",
        "NaN",
        "QNS",
        "1.2.3",
        "042",
        "1e2",
    ]
    cells += ["Inf", "-99", "≥7", '"a;b"']
    options = [{}, {"beyond_limit": "half", "limits": 0.1, "na_values": ["QNS", -99]}]
    cases = [
        (f"id;x;y\n1;{usual};ND\n2;42;3\n3;{first};4\n4;{second};5\n5;{usual};6\n", each)
        for first, second in itertools.combinations(cells, 2)
        if first in cells[:2]
        for usual in ("1.5", "1,5", "8")
        for each in options
    ]
    quick = [outcome(*case) for case in cases]
    monkeypatch.setattr(Panel, "of", lambda *_: Panel())
    for case, found in zip(cases, quick, strict=True):
        assert found == outcome(*case), case


def test_a_panel_of_many_blocks_keeps_each_result_in_its_place(read):
    values = np.random.default_rng(1).lognormal(size=(150, 900)).round(3)
    limits = np.linspace(0.2, 0.6, 900).round(3)
    cells = np.where(values < limits, np.char.add("<", limits.astype(str)), values.astype(str))
    frame = read(pd.DataFrame(cells).add_prefix("P").to_csv(), beyond_limit="half")
    np.testing.assert_allclose(frame, np.where(values < limits, limits / 2, values), rtol=1e-15)


def test_a_limit_that_is_not_understood_is_not_offered_as_missing(table):
    with pytest.warns(DataWarning, match="not understood: '<0.5 mg/L'.*not sampled") as caught:
        table(column(1.5, 2.5, "<0.5 mg/L"), beyond_limit="half")
    assert "na_values" not in "".join(str(warning.message) for warning in caught)


def test_a_row_of_limits_has_the_decimal_mark_of_its_table(read):
    frame = read("id;x\nS1;2,5\nS2;ND\n\nLOD;1,250\n", beyond_limit="limit", limits="LOD")
    assert frame["x"].tolist() == [2.5, 1.25]


@pytest.mark.parametrize("row", ["LOD,0.5,0.7", "LOD,,0,5,0,7"])
def test_a_row_of_limits_with_too_few_or_too_many_cells_is_refused(read, row):
    with pytest.raises(DataError, match=r"row 4 .* wrong column"):
        read(f"id,plate,a,b\nS1,1,ND,2\nS2,1,3,4\n{row}\n", beyond_limit="half", limits="LOD")


def test_one_plate_does_not_take_the_limits_of_another(table):
    rows = [*column(2.5, "ND", 3.5), ["LOD (pg/mL)", 0.5], [], ["LOD: limit of detection"]]
    assert table(rows, beyond_limit="half", limits="LOD")["x"].tolist() == [2.5, 0.25, 3.5]
    with pytest.raises(DataError, match=r"rows 5, 8 start.*a plate at a time"):
        table([*rows, ["LOD plate 2", 0.7]], beyond_limit="half", limits="LOD")


def test_a_row_of_another_kind_of_limit_warns(table):
    with pytest.warns(DataWarning, match="'<LLOQ' took its limit from the row 'LOD'"):
        table([*column(2.5, "<LLOQ"), ["LOD", 0.5]], beyond_limit="half", limits="LOD")


@pytest.mark.parametrize("table", ["xlsx"], indirect=True)
def test_a_stored_limit_has_no_decimal_mark(table):
    rows = [*column(2.5, "ND", ">1.000"), ["LOD", 1.125]]
    frame = table(rows, beyond_limit="limit", limits="LOD", decimal=",")
    assert frame["x"].tolist() == [2.5, 1.125, 1000]


def test_a_thousand_that_was_read_as_one_warns(table):
    with pytest.warns(DataWarning, match="'>1.000' is 1, but.*thousands="):
        table(column(200, 300, ">1.000"), beyond_limit="half")


def test_a_word_that_keeps_stored_results_text_is_named(tmp_path):
    pd.DataFrame({"x": ["1.5", "2.5", "<0.5", "QNS"]}).to_parquet(tmp_path / "a.parquet")
    with pytest.warns(DataWarning, match=r"na_values=\{'x': \['QNS'\]\}"):
        read_data(tmp_path / "a.parquet", beyond_limit="half")


def test_an_unknown_word_is_not_offered_as_missing_without_a_caution(table):
    with pytest.warns(DataWarning, match="'below 0.5'.*not sampled.*beyond_limit="):
        table(column(1.5, 2.5, "below 0.5"))
