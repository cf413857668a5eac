import itertools

import openpyxl
import pytest

from nestedcohort.errors import DataError, NestedCohortWarning
from nestedcohort.io import read_data

pytestmark = pytest.mark.filterwarnings("ignore:The column .* was read as text")

MEMBERS = {
    "numbered": lambda i: [f"A{i:02}", "MF"[i % 2]],
    "named": lambda i: ["".join(chr(97 + int(d)) for d in f"{i:03}"), "x" + "y" * i],
}
LAYOUTS = {
    "plain": lambda header, rows: [header, *rows],
    "title": lambda header, rows: [["Laboratory report"], [], header, *rows],
    "wide title": lambda header, rows: [["Zinc", "by", "mass", "2020"], [], header, *rows],
    "gap": lambda header, rows: [header, [], *rows],
    "double spaced": lambda header, rows: [x for row in [header, *rows] for x in (row, [])],
}


def laboratory(member, cell, count):
    return [
        [*member(i), *([cell, cell] if i < count else [f"0.{i}", f"1.{i}"])]
        for i in range(count + 30)
    ]


def as_text(rows, sep=","):
    return "".join(sep.join(row) + "\n" for row in rows)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("member", MEMBERS)
def test_first_rows_without_a_number_are_members(read, layout, member):
    header = ["id", "sex", "zinc", "iron"]
    # Only numbers among the first 200 rows can tell the header from a title as wide as it.
    counts = [1, 2, 150] if layout == "wide title" else [1, 2, 150, 250]
    for cell, count in itertools.product(["<0.1", "ND", "clotted", "", "n/a"], counts):
        rows = laboratory(MEMBERS[member], cell, count)
        frame = read(as_text(LAYOUTS[layout](header, rows)))
        assert (list(frame), len(frame)) == (header, len(rows)), (cell, count)


@pytest.mark.parametrize("sep", [";", "\t", " "])
@pytest.mark.parametrize("header", ["id sex zinc iron", "id sex zinc 2020", "sex zinc iron"])
def test_they_are_members_under_any_header(read, sep, header):
    rows = laboratory(lambda i: [f'"A{i}"', "MF"[i % 2]], "<0.1", 3)
    frame = read(as_text([header.split(), *rows], sep))
    assert (list(frame), len(frame)) == (header.split(), len(rows))


def test_they_are_members_in_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    rows = laboratory(MEMBERS["numbered"], "< 0.1", 4)
    for row in LAYOUTS["title"](["id", "sex", "zinc", "iron"], rows):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read_data(tmp_path / "a.xlsx")["id"].tolist() == [row[0] for row in rows]


def test_such_a_member_is_not_taken_for_a_missing_header(read):
    with pytest.raises(DataError, match="No row names the columns"):
        read(as_text(laboratory(MEMBERS["numbered"], "<0.1", 2)))


def test_names_may_be_limits(read):
    assert list(read("Ages\nsite,<50,>50\nBern,1,2\nGenf,3,4\n")) == ["site", "<50", ">50"]


def test_a_header_that_could_be_a_member_warns(read):
    with pytest.warns(NestedCohortWarning, match="name, zinc was taken for a title"):
        read("name,zinc\n\nLee,clotted\nWu,0.5\nRoy,0.7\n")


def test_repeated_names_are_numbered_past_those_that_are_taken(read):
    with pytest.warns(NestedCohortWarning, match=r"named 'ok\?'.*'ok\?.2', 'ok\?.3'"):
        frame = read("ok?,ok?.1, ok?,ok?\n1,2,3,4\n", na_values={"ok?.3": 4})
    assert frame.fillna(0).to_dict("list") == {"ok?": [1], "ok?.1": [2], "ok?.2": [3], "ok?.3": [0]}
