"""The layouts are those of the laboratories' exports. The names and numbers are invented."""

import pandas as pd
import pytest

from nestedcohort import DataError, DataWarning

NAMES = ["sample", "plate", "ferritin", "folate"]
MEMBERS = [[f"S{i}", 1 + i % 2, 0.25 + i, 0.5 + 2 * i] for i in range(12)]
EXPECTED = pd.DataFrame(MEMBERS, columns=NAMES)
_ = None

HEADERS = {
    "units below": [NAMES, [_, _, "ug/L", "nmol/L"]],
    "dashes for no unit": [NAMES, [_, "-", "-", "nmol/L"], [_, "-", "-", "-"]],
    "the same units": [NAMES, [_, _, "NPX", "NPX"]],
    "labelled units": [NAMES, ["Unit", _, "[mg/dl]", "%"]],
    "units below a gap": [NAMES, [], ["Unit", "-", "µg/L", "nmol/L"], []],
    "annotations below": [NAMES, [_, _, "P02792", "P15328"], [_, _, "Iron", "Iron"]],
    "names above units": [[_, _, "ferritin", "folate"], ["sample", "plate", "ug/L", "nmol/L"]],
    "names above a corner": [[_, _, "ferritin", "folate"], ["sample", "plate", _, _]],
    "groups above": [[_, _, "Blood", "Blood"], NAMES],
    "a heading above": [["sample", _, "Blood", _], [_, *NAMES[1:]]],
    "limits below": [NAMES, ["LOD", _, 0.1, 0.2], ["LLOQ (ng/mL)", _, 0.3, 0.4]],
    "Nightingale": [
        *[["Quantified biomarkers"], ["Project: pilot"], [], NAMES],
        *[[_, _, "mmol/l", "g/l"], ["success %", _, 100, 99.5]],
    ],
}
FOOTERS = {
    "nothing": [],
    "limits": [[], ["LOD", _, 0.1, 0.2], ["Missing Data freq.", _, "2%", "5%"]],
    "no gap": [["Mean", _, 5.5, 7.5], ["SD", _, 1, 2]],
    "notes": [[], ["* Measured twice"], [], ["Exported:", "2020-01-05"], ["Page 1 of 1"]],
    "words": [[], ["Normalization", _, "Intensity", "Intensity"]],
}


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("footer", FOOTERS)
def test_a_table_with_one_reading_is_read(table, header, footer):
    pd.testing.assert_frame_equal(table([*HEADERS[header], *MEMBERS, *FOOTERS[footer]]), EXPECTED)


@pytest.mark.parametrize("members", [3, 500])
@pytest.mark.parametrize("label", ["{}", "A-{:04}"])
def test_so_it_is_at_any_length(table, members, label):
    rows = [[label.format(i), 1, i + 0.5, i + 0.25] for i in range(1, members + 1)]
    frame = table([*HEADERS["Nightingale"], *rows, *FOOTERS["limits"]])
    assert (list(frame), frame["folate"].tolist()) == (NAMES, [row[3] for row in rows])


OLINK = [
    ["Pilot", "NPX Manager 2.1"],
    ["NPX data"],
    ["Panel", *["Inflammation"] * 5],
    ["Assay", "IL8", "VEGFA", "MCP-3", "Plate ID", "QC Warning"],
    ["Uniprot ID", "P10145", "P15692", "P80098", _, _],
    ["OlinkID", "OID00471", "OID00472", "OID00474", _, _],
    [],
    *[[f"S{i}", i + 0.5, i + 1.5, i + 2.5, "plate1", "Pass"] for i in range(12)],
    [],
    ["LOD", 0.1, 0.2, 0.3, _, _],
    ["Missing Data freq.", 0, 0.02, 0.5, _, _],
]


def test_rows_that_could_each_name_the_columns_are_named(table):
    with pytest.warns(DataWarning, match=r"row 4 \(IL8, VEGFA\).*row 5 .*row 6 .*header=4 .*skip="):
        frame = table(OLINK)
    assert (list(frame), frame["IL8"].sum()) == (OLINK[3], 72)
    pd.testing.assert_frame_equal(table(OLINK, header=4), frame)
    assert list(table(OLINK, header=[6, 4]))[3:] == ["OID00474", "Plate ID", "QC Warning"]


@pytest.mark.parametrize("proteins", [3, 5000])
def test_somascan_has_annotations_beside_an_empty_corner(read, proteins):
    names = [f"{10000 + j}-28" for j in range(proteins)]
    rows = [["^HEADER"], ["!Version", "1.2"], ["!Title", "Pilot, first wave"], ["^COL_DATA"]]
    rows += [["!Name", "SeqId", "Target"], ["^ROW_DATA"], ["!Name", "PlateId", "SampleId", "Age"]]
    rows += [["^TABLE_BEGIN"], ["", "", "", "SeqId", *names]]
    rows += [["", "", "", f"Scale{k}", *["1.012"] * proteins] for k in range(20)]
    rows += [["", "", "", "Target", *(f"Protein {j}, long form" for j in range(proteins))]]
    rows += [["PlateId", "SampleId", "Age", "", *[""] * proteins]]
    rows += [["Set 1", f"S{i}", "61", "", *[f"{i}.5"] * proteins] for i in range(30)]
    content = "".join("\t".join(row) + "\n" for row in rows)
    with pytest.warns(DataWarning, match=r"row 9 \(10000-28.*row 30 .*header=\[9, 31\]"):
        frame = read(content, "a.adat")
    assert list(frame) == ["PlateId", "SampleId", "Age", "SeqId", *names]
    assert frame[names[-1]].tolist() == [i + 0.5 for i in range(30)]
    pd.testing.assert_frame_equal(read(content, "a.adat", header=[9, 31]), frame)


def test_metabolon_has_a_column_for_each_sample(table):
    rows = [[_, _, "SAMPLE_NAME", "A1", "A2", "A3"], [_, _, "VOLUME", 100, 100, 90]]
    rows += [["ORDER", "BIOCHEMICAL", "Group HMDB", "case", "case", "case"]]
    rows += [[i, "xyz"[i % 3] * i, f"HMDB{i}", 10.5 * i, 11 * i, 12 * i] for i in range(1, 9)]
    with pytest.warns(DataWarning, match=r"row 1 \(A1, A2\).*header=\[1, 3\]"):
        frame = table(rows)
    assert (list(frame)[:2], frame["A3"].sum()) == (["ORDER", "BIOCHEMICAL"], 12 * 36)


def test_names_above_other_names_are_not_lost_in_silence(table):
    with pytest.warns(DataWarning, match=r"not from row 1 \(IL6, TNF\).*header=2"):
        assert list(table([[_, _, "IL6", "TNF"], NAMES, *MEMBERS])) == NAMES


@pytest.mark.parametrize(
    ("below", "number"),
    [([["Pool", 1, 2.5, 3.5]], 14), ([[], ["QC 1", 1, 2.5, 3.5]], 15), ([[], [_, _, 2, 3]], 15)],
)
def test_a_row_that_could_be_a_member_is_kept_and_named(table, below, number):
    rows = [NAMES, *MEMBERS, *below]
    with pytest.warns(DataWarning, match=rf"Row {number}, which starts.*skip=\[{number}\]"):
        assert len(table(rows)) == 13
    pd.testing.assert_frame_equal(table(rows, skip=[number]), EXPECTED)
    assert len(table(rows, skip=[])) == 13


@pytest.mark.filterwarnings("ignore:The column .* was read as text")
@pytest.mark.parametrize(
    "member",
    [
        ["S99", _, _, _],
        ["S99", "lost", "clotted", "QNS"],
        ["S99", _, "<LOD", "ND"],
        ["T7", 1, 2, 3],
    ],
)
def test_a_member_at_either_end_stays_whatever_its_results(table, member):
    assert len(table([NAMES, member, *MEMBERS, member])) == 14


def test_members_below_a_gap_stay(table):
    pd.testing.assert_frame_equal(table([NAMES, *MEMBERS[:9], [], *MEMBERS[9:]]), EXPECTED)


def test_skip_counts_from_the_top_or_lists_rows(table):
    rows = [[1, 2, 3, 4], [5, 6, 7, 8], NAMES, *MEMBERS]
    for options in ({"skip": 2}, {"skip": [1, 2]}, {"header": 3}):
        pd.testing.assert_frame_equal(table(rows, **options), EXPECTED)
    assert table(rows, header=3, skip=range(6, 10**12))["sample"].tolist() == ["S0", "S1"]
    assert table(rows, header=3, skip=[5])["sample"].tolist()[:2] == ["S0", "S2"]
    assert list(table(rows[:2], header=1)) == ["1", "2", "3", "4"]


def test_the_header_may_lie_far_down(table):
    rows = [*[["A note"]] * 400, NAMES, *MEMBERS]
    pd.testing.assert_frame_equal(table(rows, header=401), EXPECTED)
    pd.testing.assert_frame_equal(table(rows, skip=400), EXPECTED)


@pytest.mark.parametrize(
    "options",
    [{"header": 0}, {"header": True}, {"header": []}, {"header": 99}, {"skip": -1}, {"skip": "a"}],
)
def test_a_row_that_does_not_exist_is_refused(table, options):
    with pytest.raises(DataError, match=rf"{next(iter(options))}=.*counted from 1"):
        table([NAMES, *MEMBERS], **options)


def test_a_second_table_below_a_gap_is_named(table):
    controls = [[f"QC{i}", 1, 2.5, 3.5] for i in range(20)]
    with pytest.warns(DataWarning, match="Rows 15, 16, .* start with 'QC0'"):
        assert len(table([NAMES, *MEMBERS, [], *controls])) == 32


def test_members_who_go_by_name_have_units_and_limits_too(table):
    people = [[name, *row[1:]] for name, row in zip(["Lee", "Max", "Wu"], MEMBERS, strict=False)]
    frame = table([*HEADERS["labelled units"], *people, *FOOTERS["limits"]])
    assert frame["sample"].tolist() == ["Lee", "Max", "Wu"]


def test_units_are_told_from_names_between_spaces(read):
    assert list(read("id a b\n- ug/L nmol/L\nS1 1 2\nS2 3 4\nS3 5 6\n")) == ["id", "a", "b"]


def test_the_last_line_of_a_long_cell_is_no_footer(read):
    content = 'id,note,x\nS1,a,1\nS2,a,2\nS3,"' + "b\n" * 50 + 'Total",3\n'
    assert read(content)["x"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("gap", [[], [[]]])
def test_a_level_that_sounds_like_an_annotation_stays(table, gap):
    doses = [[f"dose {i // 10}", i + 0.5] for i in range(30)]
    assert len(table([["arm", "x"], *doses, *gap, *[["Maximum", 1.5]] * 3])) == 33
    markers = [
        [i + 0.5 if i % 3 else _, "Total hip" if i % 3 == 0 else "Knee", i] for i in range(19)
    ]
    assert len(table([["marker", "joint", "time"], *markers])) == 19


def test_a_row_of_limits_is_named_wherever_its_label_stands(table):
    with pytest.warns(DataWarning, match=r"skip=\[15\]"):
        table([row[::-1] for row in [NAMES, *MEMBERS, [], ["LOD", _, 0.1, 0.2]]])


@pytest.mark.parametrize("site", ["SD-", "CV ", "MIN_"])
def test_members_whose_site_sounds_like_an_annotation_stay(table, site):
    others = [[f"{site}{i}", 1, 2.5, 3.5] for i in range(3)]
    assert len(table([NAMES, others[0], *MEMBERS, *others[1:]])) == 15


@pytest.mark.filterwarnings("ignore:The column .* was read as text")
@pytest.mark.parametrize("last", ["out of range", "<LOD (0.5)", "sample missing", _])
def test_a_marker_in_the_first_column_is_no_label(table, last):
    rows = [[i + 0.5, "knee", i] for i in range(12)]
    assert len(table([["crp", "joint", "time"], *rows, [last, "total hip", 3]])) == 13


@pytest.mark.parametrize("label", ["LOD", "QC1", "CONTROL_SAMPLE_AS 2", "Mean plate 1"])
def test_a_control_or_a_limit_between_plates_is_named(table, label):
    plate = [[f"S{i}", 1, i + 0.5, i + 0.25] for i in range(250)]
    rows = [["A title"], NAMES, *plate, [label, 1, 0.1, 0.2], *plate]
    with pytest.warns(DataWarning, match=r"Row 253, .*set skip=\[1, 253\]"):
        assert len(table(rows, skip=1)) == 501
    assert len(table(rows, skip=[1, 253])) == len(table(rows, skip=[])) - 1 == 500


def test_a_large_group_of_members_is_no_control(table):
    assert len(table([NAMES, *MEMBERS, *([f"QC{i}", 1, 2, 3] for i in range(9))])) == 21


@pytest.mark.filterwarnings("ignore:The column .* was read as text")
def test_a_legend_below_the_table_is_named(table):
    with pytest.warns(DataWarning, match=r"skip=\[15\]"):
        table([NAMES, *MEMBERS, [], ["<LOD", _, 3, 0]])


def test_words_below_the_table_are_left_out_although_they_name_a_plate(table):
    rows = [[label, "first", *results] for label, _plate, *results in MEMBERS]
    assert len(table([NAMES, *rows, [], ["Assay warning", "first", "Pass", "Pass"]])) == 12


def test_names_that_could_be_units_do_not_give_way_to_a_title(table):
    rows = [["Pilot", "Oslo", "final"], [], ["id", "months", "ratio"]]
    assert list(table(rows + [[i, i + 0.5, i + 0.25] for i in range(12)])) == rows[2]


def test_matched_sets_may_be_parted_by_empty_rows(table):
    sets = [[["case", i, 1.5], ["control", i, 2.5], ["control", i, 3.5], []] for i in range(30)]
    assert len(table([["role", "set", "x"], *(row for each in sets for row in each)])) == 90
