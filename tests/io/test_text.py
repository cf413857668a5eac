import csv
import gzip

import numpy as np
import pandas as pd
import pytest

from nestedcohort.errors import DataError, NestedCohortWarning

CLEAN = """\
time,case,dose,town,seen
163,1,0.25,Genève,TRUE
5980,0,,None,FALSE
1003,1,12.5,São Paulo,TRUE
42,0,-3,,FALSE
"""
EXPECTED = pd.DataFrame(
    {
        "time": [163, 5980, 1003, 42],
        "case": [1, 0, 1, 0],
        "dose": [0.25, np.nan, 12.5, -3],
        "town": ["Genève", "None", "São Paulo", np.nan],
        "seen": [True, False, True, False],
    }
)
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
TABS = CLEAN.replace(",", "\t")
WRITE_TABLE = """\
"time" "case" "dose" "town" "seen"
"1" 163 1 0.25 "Genève" TRUE
"2" 5980 0 NA "None" FALSE
"7" 1003 1 12.5 "São Paulo" TRUE
"9" 42 0 -3 NA FALSE
"""
ALIGNED = """\
  time  case   dose  town         seen
   163     1   0.25  Genève       TRUE
  5980     0      .  None         FALSE
  1003     1   12.5  "São Paulo"  TRUE
    42 \t   0     -3  .            FALSE
"""


def each_line(form, lines=LINES):
    return "".join(form.format(line, i=i or "") + "\n" for i, line in enumerate(lines))


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": TABS.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("è", "e\u0300"),
    "gzipped": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "Ctrl-Z": CLEAN + "\x1a",
    "tabs": TABS,
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": TABS.replace(".", ","),
    "quoted decimal commas": CLEAN.replace("0.25", '"0,25"').replace("12.5", '"12,5"'),
    "sep line": "sep=;\n" + EUROPEAN,
    "sep line for a rare separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "title": "Pilot study\n" + CLEAN,
    "titles with commas": "Pilot study, 2020\nExported:,2021-01-05\n\n" + CLEAN,
    "title as wide as the table": "Zinc, iron, nickel, copper, calcium\n\n" + CLEAN,
    "padded title": "Pilot study;;;;\n;;;;\n" + EUROPEAN,
    "a note below": CLEAN + "Source: the registry\n",
    "units": CLEAN.replace("seen\n", "seen\ndays,,mg/L,,\n"),
    "comments": "# Pilot study\n# a, b\n" + CLEAN,
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n"),
    "rows of separators": CLEAN.replace("\n", "\n,,,,\n"),
    "empty columns": each_line(",{},,"),
    "empty column inside": each_line("{}", [line.replace(",", ",,", 1) for line in LINES]),
    "separator after each row of data": LINES[0] + "\n" + each_line("{},", LINES[1:]),
    "separator after the header": CLEAN.replace("seen", "seen,"),
    "stray spaces": each_line(" {} ").replace(",", " , "),
    "no-break spaces": CLEAN.replace(",", "\xa0,"),
    "all quoted": each_line('"{}"').replace(",", '","'),
    "spaces around quotes": each_line('"{}"').replace(",", '" , "'),
    "write.csv": each_line('"{i}",{}'),
    "pandas' index": each_line("{i},{}"),
    "write.table": WRITE_TABLE,
    "write.table with decimal commas": WRITE_TABLE.replace(".", ","),
    "write.table with tabs": TABS.splitlines()[0]
    + "\n"
    + each_line("r{i}\t{}", TABS.splitlines()[1:]),
    "aligned": ALIGNED,
    "aligned below a title": "The pilot study, first wave\n" + ALIGNED,
    "True and false": CLEAN.replace("TRUE", "True").replace("FALSE", "false"),
    "T and F": CLEAN.replace("TRUE", "T").replace("FALSE", "F"),
    "typeset minus": CLEAN.replace("-", "−"),
    **{
        f"{marker!r} for missing": CLEAN.replace(",,", f",{marker},")
        for marker in ["NA", ".", "#N/A", " ", '""', "NaN", ".a", " NA "]
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED, check_index_type=True)


@pytest.mark.parametrize("name", ["a.CSV", "a.tsv", "a.txt", "a.dat", "a.csv.gz", "a.gz"])
def test_the_suffix_does_not_dictate_the_separator(read, name):
    content = gzip.compress(EUROPEAN.encode()) if name.endswith("gz") else EUROPEAN
    pd.testing.assert_frame_equal(read(content, name), EXPECTED)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("x\n1\nNA\n3\n", {"x": [1, np.nan, 3]}),
        ("level\nMild Dysplasia\nNormal\n", {"level": ["Mild Dysplasia", "Normal"]}),
        ("a,b\n1,2\n", {"a": [1], "b": [2]}),
        ("a,b\nx,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
        (",a,b\nr,x,y\ns,z,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
        ("id,2019,2020\n1,5,6\n2,7,8\n", {"id": [1, 2], "2019": [5, 7], "2020": [6, 8]}),
        ("x1,25OHD\n1,5\n2,7\n", {"x1": [1, 2], "25OHD": [5, 7]}),
        ("a,b\n1,\n2,\n", {"a": [1, 2], "b": [np.nan, np.nan]}),
        ("a,b\nNA,NA\n1,2\n", {"a": [np.nan, 1], "b": [np.nan, 2]}),
        ("a,,c\n1,2,3\n", {"a": [1], "V2": [2], "c": [3]}),
        ('a,b\n1,"x, ""y""\nz"\n2,5" tall\n', {"a": [1, 2], "b": ['x, "y"\nz', '5" tall']}),
        ('a\tb\n1\t"say \\"no\\""\n2\t"C:\\"\n', {"a": [1, 2], "b": ['say "no"', "C:\\"]}),
        ('"a" "b"\n"1" 1 "say \\"no\\""\n', {"a": [1], "b": ['say "no"']}),
        ('"a"\t"b"\n"1"\t5\t\n"2"\t6\t\n', {"a": [5, 6], "b": [np.nan, np.nan]}),
        ("id\tname\n1\tLee, J\n2\tWu, K\n", {"id": [1, 2], "name": ["Lee, J", "Wu, K"]}),
        ("age, y;kg, net\n1,5;2,5\n3,5;4\n", {"age, y": [1.5, 3.5], "kg, net": [2.5, 4]}),
        ("id,codes\n1,a;b\n2,c;d\n", {"id": [1, 2], "codes": ["a;b", "c;d"]}),
        (
            "My cohort\nid,first stage\n1,T 1\n2,T 2\n",
            {"id": [1, 2], "first stage": ["T 1", "T 2"]},
        ),
    ],
)
def test_unusual_but_sound_tables_are_read(read, content, columns):
    pd.testing.assert_frame_equal(read(content), pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "7,1,0.5\n", "Line 6 has 3 cells, but the header has 5"),
        (CLEAN + "7,1,0,5,Bern,TRUE\n", "Line 6 has 6 cells"),
        (CLEAN + "7,1,0,5,Bern,\n", "Line 6 has 6 cells"),
        (CLEAN + "7,1,0,5,Bern,TRUE\n7,1,Bern,TRUE\n", "Line 6 has 6 cells"),
        (CLEAN + '7,1,2,"Bern, BE"\n', "Line 6 has 4 cells"),
        (CLEAN + "7\n", r"Line 6 has 1 cell,.*skip=\[6\]"),
        ("a,b,c\n1,2,3,4\n1,2\n5,6,7\n", "Line 2 has 4 cells"),
        ("a,b,c\n1,2\n3,4\n", "Line 2 has 2 cells"),
        ("id,dose\n1,0,5\n2,1,5\n", "Line 2 has 3 cells"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "Line 3 has 2 cells"),
        (CLEAN + '7,1,2,Bern,"TRUE\n8,1,2,Bern,TRUE\n', "Line 6 has a quotation mark"),
        ("1,0,M\n2,1,F\n3,0,F\n", "No row names the columns"),
        ("1 0 2.5\n2 1 3.5\n", "No row names the columns"),
        ("a,b\n", "no rows of data"),
        ("\n \n", "no rows of data"),
        (b"a,b\n1,\0\0\0\n", "not plain text"),
        ("a,b\n1,è\n".encode() + "2,è\n".encode("cp1252"), "Line 3 is not valid utf-8.*encoding="),
    ],
)
def test_a_broken_table_is_refused_with_the_place(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_a_short_row_is_found_deep_in_a_long_file(read):
    with pytest.raises(DataError, match="Line 100002 has 2 cells"):
        read("a,b,c\n" + "1,2,3\n" * 100_000 + "1,2\n" + "1,2,3\n")


def test_a_stray_cell_deep_in_a_long_file_leaves_the_whole_column_as_written(read):
    with pytest.warns(NestedCohortWarning, match="'<0.5'"):
        frame = read("a,b,c\n" + "1,0.50,x\n" * 700_000 + "1,<0.5,x\n")
    assert frame["b"].value_counts().to_dict() == {"0.50": 700_000, "<0.5": 1}


def test_a_decimal_comma_is_found_far_below_the_first_rows(read):
    frame = read("a;b\n" + "1;\n" * 5000 + "2;1,234\n3;0,5\n")
    assert frame["b"].dropna().tolist() == [1.234, 0.5]


def test_ditto_marks_that_join_rows_warn(read):
    with pytest.warns(NestedCohortWarning, match="Lines 3 to 4 were read as one row"):
        read('a,b,c\n1,2,x\n3,4,"\n5,6,"\n')


def test_a_row_of_totals_warns(read):
    with pytest.warns(NestedCohortWarning, match=r"Row 4, which starts with 'Total'.*skip=\[4\]"):
        read("id,time\nA,5\nB,6\nTotal,11\n")


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Москва", "cp1251"), ("北京", "gbk"), ("Białystok", "cp1250"), ("Genève", "cp850")],
)
def test_another_code_page_warns_until_it_is_named(read, word, encoding):
    content = f"id,town\n1,{word}\n".encode(encoding)
    with pytest.warns(NestedCohortWarning, match="Windows-1252.*encoding="):
        read(content)
    assert read(content, encoding=encoding)["town"].tolist() == [word]


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("before", ["x", '"x, y z"', '"x\ny"'])
def test_codes_that_differ_by_leading_zeros_stay_apart_however_far_down(read, sep, before):
    rows = [["note", "month", "icd"], *[[before, "01", "42"]] * 30_000, [before, "12", "042"]]
    with pytest.warns(NestedCohortWarning, match="'icd' was read as text.*'42' and '042'"):
        frame = read("".join(sep.join(row) + "\n" for row in rows))
    assert frame.iloc[-2:, 1:].to_dict("list") == {"month": [1, 12], "icd": ["42", "042"]}


def test_text_columns_stay_as_typed(read):
    content = "icd,seen,day,n\n250.10,T,03/04/2020,1\n250.1,F,NA,2\n042,,-9,3\n"
    frame = read(content, text_columns=["icd", "seen", "day"], na_values=-9)
    assert frame.fillna("").to_dict("list") == {
        "icd": ["250.10", "250.1", "042"],
        "seen": ["T", "F", ""],
        "day": ["03/04/2020", "", ""],
        "n": [1, 2, 3],
    }


@pytest.mark.parametrize("form", FORMS)
def test_some_columns_read_as_they_do_among_all(read, form):
    some = ["town", "dose"]
    pd.testing.assert_frame_equal(read(FORMS[form], columns=some), EXPECTED[some])


def test_columns_that_are_not_read_still_show_how_the_file_is_written(read):
    content = "a\tb\tc\td\te\n1\t0,5\t25/12/2019\t1,234\t03/04/2020\n"
    frame = read(content, columns=["d", "e"])
    assert frame.iloc[0].tolist() == [1.234, pd.Timestamp("2020-04-03")]


def test_reading_some_columns_still_checks_the_rows(read):
    with pytest.raises(DataError, match="Line 302 has 4 cells"):
        read("a,b,c\n" + "1,2,3\n" * 300 + "1,2,3,4\n1,2\n", columns="b")
    with pytest.warns(NestedCohortWarning, match=r"Row 4, which starts with 'Total'.*skip=\[4\]"):
        read("id,time\nA,5\nB,6\nTotal,11\n", columns="time")


def test_a_wide_table_is_read_below_its_title(read):
    values = np.random.default_rng(1).uniform(1, 15, (30, 4000)).round(3)
    frame = pd.DataFrame(values).add_prefix("gene")
    content = "Expression\n\n" + frame.to_csv(index=False, float_format="%.3f")
    np.testing.assert_allclose(read(content)[frame.columns], values, rtol=1e-15)


def test_sep_overrides_the_search(read):
    assert read("a:b\n1:x,y\n", sep=":").to_dict("list") == {"a": [1], "b": ["x,y"]}


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("row", [0, 300])
def test_a_cell_may_be_of_any_length(read, sep, row):
    notes = ["b"] * 301
    notes[row] = "word, " * 30_000 + "end"
    lines = ["id note x".replace(" ", sep)]
    lines += [f'{i}{sep}"{note}"{sep}0.5' for i, note in enumerate(notes)]
    limit = csv.field_size_limit()
    assert read("\n".join(lines))["note"].tolist() == notes
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["0.5", "QNS", "2.5"], r"the 49 columns 'm1', .* not numbers: 'QNS'.*=\['QNS'\]"),
        (["0.5", "<LOD", "2.5"], "the 49 columns 'm1', .* beyond a limit: '<LOD'"),
        (["low", "n/a", "high"], "In the 50 columns 'm0', .* 'n/a' was kept"),
        (["042", "42", "7"], "'m0' was read as text.* the 49 columns"),
        (["25/12/65", "26/12/65", "27/12/65"], "'m0' has years of two digits.* the 49 columns"),
    ],
)
def test_one_cause_in_many_columns_is_one_warning(read, cells, message):
    frame = pd.DataFrame({"id": [1, 2, 3]} | {f"m{j}": cells for j in range(50)})
    with pytest.warns(NestedCohortWarning, match=message) as caught:
        read(frame.to_csv(index=False))
    assert len(caught) == 1
