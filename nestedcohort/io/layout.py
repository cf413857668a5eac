"""A header of several rows, and the rows at either end of a table that are not members.

Laboratories put units and annotations under or over the names, and limits and notes below the
table. A row is left out only if it cannot be a member. One that might be is kept, and named.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from statistics import median

from nestedcohort.errors import DataError, DataWarning, listing, warn
from nestedcohort.io import numerals
from nestedcohort.io.cells import MISSING, is_value
from nestedcohort.io.header import COLUMNS_JUDGED, Row, find_header, is_no_result, lead, shape
from nestedcohort.io.limits import beyond
from nestedcohort.io.options import ReadOptions

LAST_ROWS = 40
_LONGEST_FOOTER = 15
_ENOUGH_MEMBERS = 8
_UNIT = re.compile(
    r"\[.+\]|\(.+\)|%|\S{1,9} ?/ ?\d*[fpnuµμmdck]?(?:l|g|mol|m[2²3³]|mm[3³]|min|h|d|day)\b.*|"
    r"[fpnuµμmk]?(?:g|mol|i?u)|[pnuµμmc]m|mmhg|pp[mb]|npx|rfu|a\.?u\.?|ratio|"
    r"y(?:ea)?rs?|months|days",
    re.IGNORECASE,
)
_ANNOTATION = re.compile(
    r"\b(?:[lu]?lo[dq]|limits?|quantifiable|dilution|units?|success|missing|cv|sd|mean|median|"
    r"average|min(?:imum)?|max(?:imum)?|totals?|sum|count)\b",
    re.IGNORECASE,
)
_REMARK = re.compile(r"[*#†].*|.*:( .*)?")


class _Verdict(Enum):
    MEMBER = auto()
    DOUBTFUL = auto()
    NO_MEMBER = auto()


@dataclass(frozen=True)
class Layout:
    """The `header`, with a name for each column, and the lines below it that are `left_out`."""

    header: Row
    left_out: frozenset[int]


def find_layout(
    first: Sequence[Row], last: Sequence[Row], options: ReadOptions, *, words: bool = False
) -> Layout:
    """Lay out a table from its first and its last rows, which may be the same ones.

    `words` says that the rows were split at spaces, so that an empty cell leaves no trace.
    """
    position = _stated(first, options) if options.header else find_header(first, words=words)
    best = first[position]
    known = sorted({row.start: row for row in (*first, *last)}.items())
    below = [row for start, row in known if start > best.end and any(row.cells)]
    table = _Table([row.cells[:COLUMNS_JUDGED] for row in below], best.cells)
    top, bottom = ({}, {}) if options.skips_nothing else _ends(table, below, last)
    verdicts = top | bottom
    _warn_of([row for row in below if verdicts.get(row.start) is _Verdict.DOUBTFUL], options)
    others = [row for row in below if verdicts.get(row.start) is _Verdict.NO_MEMBER]
    if options.header:
        naming = [row for number in options.header_rows for row in first if row.start == number]
    else:
        over = [] if words else _rows_over(first[:position], best, table)
        naming = _naming(best, over, [row for row in others if row.start in top], table)
    header = best._replace(cells=_merged(naming))
    return Layout(header, frozenset(line for row in others for line in row.lines))


def _stated(rows: Sequence[Row], options: ReadOptions) -> int:
    """The position of the last of the rows that `header` gives."""
    positions = {row.start: position for position, row in enumerate(rows) if any(row.cells)}
    for number in options.header_rows:
        if number not in positions:
            raise DataError(
                f"header= names row {number}, which is empty, skipped or beyond the end. Rows are "
                "counted from 1, as a spreadsheet or an editor shows them."
            )
    return positions[max(options.header_rows)]


@dataclass(frozen=True)
class _Table:
    """The rows below a header. Most are members, and the others are told by comparison."""

    rows: list[list[str]]
    names: list[str]

    @cached_property
    def _columns(self) -> list[list[str]]:
        """Each column's cells, in some of the rows that have a number."""
        some = self.rows[:: len(self.rows) // LAST_ROWS + 1]
        counted = [row for row in some if any(map(is_value, row))]
        columns = itertools.zip_longest(*counted, fillvalue="")
        return [[cell for cell in column if cell not in MISSING] for column in columns]

    @cached_property
    def _first(self) -> int:
        """The column that says whose row it is."""
        return Counter(map(lead, self.rows)).most_common(1)[0][0] if self.rows else 0

    @cached_property
    def _numeric(self) -> list[int]:
        return [
            j
            for j, cells in enumerate(self._columns)
            if 2 * sum(is_value(cell) or bool(beyond(cell)) for cell in cells) > len(cells)
        ]

    @cached_property
    def measures(self) -> list[int]:
        """The numeric columns, but for the first."""
        return [j for j in self._numeric if j > self._first]

    @cached_property
    def _labels(self) -> list[str]:
        return _at(self.rows, self._first)

    @cached_property
    def _core(self) -> list[str]:
        """The labels from the first row that looks like a numbered member's to the last."""
        numbered = [
            i
            for i, (label, row) in enumerate(zip(self._labels, self.rows, strict=True))
            if is_value(label)
            or (
                _is_numbered(label)
                and any(row[self._first + 1 :])
                and not _ANNOTATION.search(label)
            )
        ]
        return self._labels[numbered[0] : numbered[-1] + 1] if numbered else []

    @cached_property
    def _has_identifiers(self) -> bool:
        """Whether each member's label has a digit, so that a label without one stands out."""
        labels = [label for label in self._core if not (label in MISSING or is_no_result(label))]
        is_most = 4 * len(self._core) > len(self._labels) and len(self._core) > 1
        return is_most and 10 * sum(map(_is_numbered, labels)) >= 9 * len(labels)

    def judge(self, row: list[str], *, apart: bool) -> _Verdict:
        """Whether a row at an end of the table is a member. It may stand `apart`, below a gap."""
        label = _at([row], self._first)[0]
        if is_value(label) or beyond(label):
            return _Verdict.MEMBER
        stands_out = self._has_identifiers and not _is_numbered(label)
        is_sure = _Verdict.NO_MEMBER if self._has_identifiers or apart else _Verdict.DOUBTFUL
        if self._is_annotation(label or row[lead(row)]) or self._is_note(row, label):
            return is_sure
        if self._shares_a_level(row):
            return _Verdict.MEMBER
        results = [cell for cell in _filled(row, self.measures) if cell not in MISSING]
        if not any(is_value(cell) or is_no_result(cell) for cell in results):
            names_the_nameless = label and not _at([self.names], self._first)[0]
            if _are_units(results) or (stands_out and (results or names_the_nameless)):
                return _Verdict.NO_MEMBER
            if len(set(results)) > 1 and not self._is_like_the_rest(label):
                is_clear = not label or len(set(results)) > 2
                return _Verdict.NO_MEMBER if is_clear else _Verdict.DOUBTFUL
        if label in MISSING or is_no_result(label):
            is_complete = self._has_identifiers and MISSING.isdisjoint(self._core)
            is_odd = is_complete and not label and (apart or self._first not in self._numeric)
        else:
            is_odd = (stands_out and len(self._core) >= _ENOUGH_MEMBERS) or (
                apart and not self._is_like_the_rest(label)
            )
        return _Verdict.DOUBTFUL if is_odd else _Verdict.MEMBER

    def _is_annotation(self, label: str) -> bool:
        if self._is_like_the_rest(label) or beyond(label) or label.lower() == "missing":
            return False
        recurs = label in self._core if self._has_identifiers else self._labels.count(label) > 1
        return bool(_ANNOTATION.search(label)) and not recurs

    def _is_note(self, row: list[str], label: str) -> bool:
        """Whether a row is a sentence, or a remark such as 'Exported:' and a date."""
        filled = sum(map(bool, row))
        if not (label and self.measures) or filled > 1 + label.endswith(":"):
            return False
        if self._is_like_the_rest(label):
            return False
        usual = median(len(each.split()) for each in self._labels)
        return bool(_REMARK.fullmatch(label)) or len(label.split()) >= usual + 2

    def _is_like_the_rest(self, label: str) -> bool:
        """Whether other labels differ from this one only in their digits."""
        alike = sum(shape(each) == shape(label) for each in self._labels)
        return _is_numbered(label) and alike > min(_LONGEST_FOOTER, len(self._labels) // 3)

    def _shares_a_level(self, row: list[str]) -> bool:
        """Whether one of a row's labels is also that of two members."""
        pairs = enumerate(zip(row, self._columns, strict=False))
        return any(j not in self._numeric and cells.count(cell) > 2 for j, (cell, cells) in pairs)


def _is_numbered(label: str) -> bool:
    return any(map(str.isdigit, label))


def _at(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] if column < len(row) else "" for row in rows]


def _filled(row: list[str], columns: list[int]) -> list[str]:
    """A row's cells in these columns, without the empty ones."""
    return [row[j] for j in columns if j < len(row) and row[j]]


def _are_units(cells: list[str]) -> bool:
    """Whether at least half of these cells are units of measurement."""
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells) > 0


def _ends(
    table: _Table, rows: list[Row], last: Sequence[Row]
) -> tuple[dict[int, _Verdict], dict[int, _Verdict]]:
    """The verdicts on the rows before the first member, and on those after the last, by line."""
    tail = [row for row in last if any(row.cells) and rows and row.start >= rows[0].start]
    gaps = [i for i in range(1, len(tail)) if tail[i].start > tail[i - 1].end + 1]
    # A gap says nothing in a table that has them throughout.
    is_footer = gaps and len(tail) - gaps[0] <= min(_LONGEST_FOOTER, gaps[0] - 1)
    apart = {row.start for row in tail[gaps[0] :]} if is_footer else set()

    def until_a_member(some: Sequence[Row]) -> dict[int, _Verdict]:
        judged = ((row.start, table.judge(row.cells, apart=row.start in apart)) for row in some)
        return dict(itertools.takewhile(lambda pair: pair[1] is not _Verdict.MEMBER, judged))

    return until_a_member(rows), until_a_member(tail[::-1])


def _warn_of(doubtful: list[Row], options: ReadOptions) -> None:
    if not doubtful:
        return
    starts = listing((repr(row.cells[lead(row.cells)][:40]) for row in doubtful), most=6)
    lines = [line for row in doubtful for line in row.lines]
    subject = (
        f"Row {lines[0]}, which starts with {starts}, is unlike the others but was read as a member"
        if len(doubtful) == 1
        else f"Rows {listing(lines)}, which start with {starts}, are unlike the others but were "
        "read as members"
    )
    remedy = f"add {lines} to skip=" if options.skip else f"set skip={lines}"
    warn(DataWarning, f"{subject}. To leave out such rows, {remedy}. To keep all, set skip=[].")


def _rows_over(rows: Sequence[Row], best: Row, table: _Table) -> list[Row]:
    """The rows just above the header that have a cell over most of the measurements."""
    over: list[Row] = []
    if _are_units(_filled(best.cells, table.measures)):
        rows = [row for row in rows if any(row.cells)]
    for row in reversed(rows):
        spanned = [j for j in table.measures if j >= lead(row.cells)]
        filled = len(_filled(row.cells, spanned))
        if 2 * filled <= len(spanned) or filled < min(2, len(table.measures)):
            # Beside a heading for a group of columns, it may still name the first column.
            has_a_name = not over and lead(row.cells) < lead(best.cells)
            return [row] if has_a_name and sum(map(bool, row.cells)) > 1 else over
        over.insert(0, row)
    return over


def _naming(best: Row, over: list[Row], under: list[Row], table: _Table) -> list[Row]:
    """The rows that name the columns, in order of precedence. Warn if others could as well."""
    measures = [j for j in table.measures if not over or j >= lead(over[0].cells)]

    def could_name(row: Row) -> bool:
        cells = _filled(row.cells, measures)
        has_numbers = row is not best and any(map(is_value, cells))
        return 2 * len(set(cells)) > len(measures) and not (has_numbers or _are_units(cells))

    able = list(filter(could_name, [best, *over, *under]))
    chosen = able[0] if able else best
    is_units = _are_units(_filled(best.cells, measures))
    naming = [chosen]
    if is_units and chosen is not best and not _ANNOTATION.search(best.cells[lead(best.cells)]):
        naming = [best, chosen]  # The row of units also names the columns that have none.
    elif _merged([chosen, best]) != chosen.cells:
        naming = [chosen, best]
    if lead(best.cells) > 0:
        naming += [row for row in (*under, *over[::-1]) if lead(row.cells) < lead(best.cells)][:1]
    # A row under the names is no rival if it leaves the first column without one.
    rivals = [
        row
        for row in able[1:]
        if _filled(row.cells, measures) != _filled(chosen.cells, measures)
        and (row.start < best.start or lead(row.cells) <= lead(chosen.cells))
    ]
    if rivals or (chosen is not best and not is_units and _filled(best.cells, measures)):
        _warn_of_rivals(chosen, rivals or [best], naming, measures)
    return naming


def _warn_of_rivals(chosen: Row, rivals: list[Row], naming: list[Row], columns: list[int]) -> None:
    def shown(row: Row) -> str:
        return (
            f"row {row.start} ({', '.join(cell[:30] for cell in _filled(row.cells, columns)[:2])})"
        )

    numbers = list(dict.fromkeys(row.start for row in naming))
    header = numbers if len(numbers) > 1 else numbers[0]
    warn(
        DataWarning,
        f"The header has several rows. The names were taken from {shown(chosen)}, and not from "
        f"{listing(map(shown, rivals), most=4)}. Set header={header} "
        "to confirm that, or give another row's number. Leave out other rows with skip=.",
    )


def _merged(naming: list[Row]) -> list[str]:
    """For each column, the first cell in these rows that is not a unit, or else the first."""
    if len(naming) == 1:
        return naming[0].cells
    names = []
    for cells in itertools.zip_longest(*(row.cells for row in naming), fillvalue=""):
        filled = list(filter(None, cells)) or [""]
        names.append(next(itertools.filterfalse(_UNIT.fullmatch, filled), filled[0]))
    return names


def limits_in(
    rows: Sequence[Row], names: Sequence[str], options: ReadOptions, sep: str = ""
) -> dict[str, float]:
    """The limits by column in the one of these `rows`, which start with the label in `limits`."""
    if len(rows) != 1:
        where = f"rows {listing(row.start for row in rows)} start" if rows else "no row starts"
        raise DataError(
            f"limits={options.limits!r} must name one row, but {where} with that. Check the label, "
            "leave out all but one such row with skip=, or give the limits by column."
        )
    given = {n: c for n, c in zip(names, rows[0].cells, strict=False) if numerals.is_number(c)}
    cells, declared = list(given.values()), numerals.declared_mark(options)
    marks = numerals.possible_marks(cells) & set(declared or ".,")
    if not marks:
        raise DataError(
            f"The limits in row {rows[0].start} do not all have the file's decimal mark."
        )
    mark = declared or numerals.choose_mark(str(options.limits), cells, marks, set(), sep)
    return {name: numerals.to_float(cell, mark) for name, cell in given.items()}
