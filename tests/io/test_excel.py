import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from python_calamine import CalamineWorkbook

from nestedcohort.errors import DataError, NestedCohortWarning
from nestedcohort.io import read_data, xls

DAY = datetime.datetime(2020, 3, 4)
ROWS = [
    ["time", "dose", "town", "seen", "entry"],
    [163, 1.234, "Genève", True, DAY],
    [5980, None, "None", False, None],
    [42, 3, None, True, DAY],
]
EXPECTED = pd.DataFrame(
    {
        "time": [163, 5980, 42],
        "dose": [1.234, np.nan, 3],
        "town": ["Genève", "None", np.nan],
        "seen": [True, False, True],
        "entry": np.array([DAY, None, DAY], "datetime64[us]"),
    }
)


def write_xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_xls(path, sheets):
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell, *[date] * (cell == DAY))
    book.save(path)


@pytest.fixture(params=[("xlsx", write_xlsx), ("xls", write_xls)], ids=["xlsx", "xls"])
def book(request, tmp_path):
    suffix, write = request.param

    def written(**sheets):
        write(tmp_path / f"book.{suffix}", sheets)
        return tmp_path / f"book.{suffix}"

    return written


def test_a_sheet_is_read_and_empty_ones_are_passed_over(book):
    pd.testing.assert_frame_equal(read_data(book(notes=[], cohort=ROWS)), EXPECTED)


def test_titles_and_empty_rows_and_columns_are_skipped(book):
    rows = [[None, row[0], None, *row[1:]] for row in ROWS]
    sheet = [["Pilot study"], ["Exported", DAY], [], *rows[:2], [" "], *rows[2:]]
    pd.testing.assert_frame_equal(read_data(book(cohort=sheet)), EXPECTED)


def test_cells_typed_as_text_join_the_others(book):
    rows = [
        [" time", "dose ", "town", "seen", "entry"],
        ["163", 1.234, "Genève ", "TRUE", "2020-03-04"],
        [5980, "#N/A", "None", False, "."],
        [" 42", "3,0", "NA", "true", DAY],
    ]
    pd.testing.assert_frame_equal(read_data(book(cohort=rows)), EXPECTED)


def test_a_stray_cell_is_named(book):
    with pytest.warns(NestedCohortWarning, match="'dose'.*: '<0.5'. .*na_values"):
        frame = read_data(book(cohort=[["id", "dose"], [1, 0.7], [2, "<0.5"], [3, 2]]))
    assert frame["dose"].tolist() == ["0.7", "<0.5", "2"]


def test_several_sheets_are_listed_and_chosen_by_name_or_position(book):
    path = book(codes=[["a", "b"], [1, 2]], cohort=ROWS)
    with pytest.raises(DataError, match=r"2 sheets: 'codes', 'cohort'.*table="):
        read_data(path)
    for table in ("cohort", 1):
        pd.testing.assert_frame_equal(read_data(path, table=table), EXPECTED)


@pytest.mark.parametrize(
    ("rows", "message"),
    [([], "no sheet with data"), (ROWS[:1], "no rows")],
)
def test_a_sheet_without_a_sound_table_is_refused(book, rows, message):
    with pytest.raises(DataError, match=message):
        read_data(book(cohort=rows))


def test_a_cell_merged_down_rows_holds_for_each(tmp_path):
    book = openpyxl.Workbook()
    for row in [["id", "arm"], [1, "A"], [2, None], [3, None]]:
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "merged.xlsx")
    assert read_data(tmp_path / "merged.xlsx")["arm"].fillna("").tolist() == ["A", "A", ""]


def test_durations_stay_durations(tmp_path):
    spans = [datetime.timedelta(days=2), datetime.timedelta(hours=5)]
    write_xlsx(tmp_path / "a.xlsx", {"a": [["id", "span"], *enumerate(spans)]})
    assert read_data(tmp_path / "a.xlsx")["span"].tolist() == spans


@pytest.mark.parametrize("cell", ["#REF!", "=A2*2"])
def test_an_error_or_an_uncalculated_formula_does_not_pass_for_missing(tmp_path, cell):
    rows = [["id", "dose"], [1, 0.5], [2, "#N/A"], [3, cell]]
    write_xlsx(tmp_path / "a.xlsx", {"first": ROWS, "second": rows})
    with pytest.warns(NestedCohortWarning, match="'dose' was read as text"):
        frame = read_data(tmp_path / "a.xlsx", table="second")
    assert frame["dose"].fillna("").tolist() == ["0.5", "", cell]


def test_repeated_names_are_numbered(book):
    with pytest.warns(NestedCohortWarning, match="named 'a'"):
        assert list(read_data(book(cohort=[["a", "a"], [1, 2]]))) == ["a", "a.1"]


def test_codes_stay_apart(book):
    path = book(cohort=[["icd", "dose"], ["042", 1.5], [42, 2]])
    with pytest.warns(NestedCohortWarning, match="'042' and '42'"):
        assert read_data(path)["icd"].tolist() == ["042", "42"]
    frame = read_data(path, text_columns=["icd", "dose"])
    assert frame.to_dict("list") == {"icd": ["042", "42"], "dose": ["1.5", "2"]}


@pytest.mark.parametrize("folder", ["", "book/", "Excel/Parts/"])
def test_the_parts_of_a_workbook_may_lie_anywhere(tmp_path, folder):
    write_xlsx(tmp_path / "a.xlsx", {"a": [*ROWS, [7, "#REF!", "Bern", True, DAY]]})
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name.replace("xl/", folder), old.read(name).replace(b"xl/", folder.encode())
            )
    with pytest.warns(NestedCohortWarning, match="#REF!"):
        frame = read_data(tmp_path / "b.xlsx", na_values={"time": 7})
    assert frame["entry"].tolist() == [DAY, pd.NaT, DAY, DAY]


@pytest.mark.parametrize("corner", ["A1048576", "XFD2", "XFD1048576"])
def test_a_far_cell_does_not_make_a_sheet_large(tmp_path, corner):
    """The rectangle up to the last corner would take 500 GB."""
    book = openpyxl.Workbook()
    for row in [["id", "arm"], [1, "A"]]:
        book.active.append(row)
    book.active["A5000"], book.active["B5000"], book.active["A5001"] = 2, "B", 3
    book.active.merge_cells("B5000:B5001")
    book.active[corner] = book.create_sheet("stray")[corner] = " "
    book.save(tmp_path / "a.xlsx")
    assert read_data(tmp_path / "a.xlsx").to_dict("list") == {"id": [1, 2, 3], "arm": [*"ABB"]}


@pytest.mark.parametrize("members", [3, 3000])
def test_a_far_cell_does_not_make_an_old_sheet_large(tmp_path, members):
    book = xlwt.Workbook()
    sheet = book.add_sheet("cohort")
    for i, row in enumerate([["id", "arm"], *([k, "A"] for k in range(members))]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    sheet.write(9000, 0, 7.5), sheet.write(9001, 0, 8), sheet.write_merge(9000, 9001, 1, 1, "B")
    sheet.write(65535, 255, " ")
    book.save(path := tmp_path / "a.xls")
    closed, _ = xls.without_gaps(path.read_bytes())
    read = CalamineWorkbook.from_filelike(io.BytesIO(closed)).get_sheet_by_index(0)
    assert read.height * read.width < 3100 * 30
    expected = {"id": [*range(members), 7.5, 8], "arm": [*"A" * members, "B", "B"]}
    assert read_data(path).to_dict("list") == expected
    assert read_data(path, skip=[9002])["id"].iloc[-1] == 7.5


def test_rows_keep_their_numbers_below_a_long_gap(book):
    path = book(cohort=[["Pilot"], *[[]] * 98, ["a", "b"], [1, 2], *[[]] * 98, [3, 4], [5, 6]])
    assert read_data(path, header=100, skip=[200]).to_dict("list") == {"a": [1, 5], "b": [2, 6]}


def merged(path, rows, *ranges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_a_cell_merged_across_columns_holds_for_each(tmp_path):
    rows = [["id", "crp", "il6"], [1, "<LOD"], [2], [3, 1.5, 2.5]]
    path = merged(tmp_path / "a.xlsx", rows, "B2:C3")
    frame = read_data(path, beyond_limit="half", limits={"crp": 1, "il6": 2})
    assert frame.to_dict("list") == {"id": [1, 2, 3], "crp": [0.5, 0.5, 1.5], "il6": [1, 1, 2.5]}


def test_a_number_merged_across_columns_warns(tmp_path):
    path = merged(tmp_path / "a.xlsx", [["id", "crp", "il6"], [1, 0.5], [2, 1.5, 2.5]], "B2:C2")
    with pytest.warns(NestedCohortWarning, match="row 2, the cell '0.5' is merged.*'il6'"):
        assert read_data(path)["il6"].tolist() == [0.5, 2.5]


def test_merges_that_only_arrange_the_sheet_add_nothing(tmp_path):
    rows = [["id", "Cytokines"], [None, "il6", None, "tnf"], ["S1", 1, None, 2], ["S2", 3, None, 4]]
    rows += [[], ["Measured by the central laboratory"]]
    path = merged(tmp_path / "a.xlsx", rows, "A1:A2", "B1:D1", "B2:C2", "B3:C3", "B4:C4", "A6:D6")
    assert read_data(path).to_dict("list") == {"id": ["S1", "S2"], "il6": [1, 3], "tnf": [2, 4]}


def test_runs_of_numbers_keep_their_columns_beside_a_far_cell(tmp_path):
    rows = [[f"c{j}" for j in range(50)], list(range(50)), list(range(100, 150))]
    write_xls(tmp_path / "a.xls", {"a": [*rows, *[[]] * 60000, [None] * 255 + [" "]]})
    assert read_data(tmp_path / "a.xls").to_numpy().tolist() == rows[1:]
