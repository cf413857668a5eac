"""Whether a row at the top or the bottom of a table is a member.

A row is left out only if it cannot be a member. One that might be is kept, and named. Its label,
which is its cell in the table's first column, is the main evidence.
"""

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from statistics import median

from nestedcohort.io.cells import MISSING, is_value, may_be_missing
from nestedcohort.io.header import are_units, is_no_result, lead, shape
from nestedcohort.io.limits import beyond

_ROWS_JUDGED = 40
_ENOUGH_MEMBERS = 8
# A word such as SD or Total must be the whole label: SD-001 and Total hip may be members.
_ANNOTATION = re.compile(
    r"(?![<>≤≥]).*(?<![a-z])(?:[lu]?lo[dq]|limits?|quantifiable)(?![a-z]).*|"
    r"\W*(?:dilution|units?|success|missing data freq|share missing|cv|sd|mean|median|range|"
    r"average|min(?:imum)?|max(?:imum)?|totals?|sum|count)\W*(?:\(.*\))?",
    re.IGNORECASE,
)
_FRACTION = re.compile(r"-?\d*[.,]\d+")
_REMARK = re.compile(r"[*#†].*|.*:( .*)?")


class Verdict(Enum):
    MEMBER = auto()
    DOUBTFUL = auto()
    NO_MEMBER = auto()


def is_annotation(label: str) -> bool:
    """Whether a label is one such as LOD, Units or Mean."""
    return bool(_ANNOTATION.fullmatch(label)) and not beyond(label)


def filled(row: list[str], columns: list[int]) -> list[str]:
    """A row's cells in these columns, without the empty ones."""
    return [row[j] for j in columns if j < len(row) and row[j]]


@dataclass(frozen=True)
class Body:
    """Rows from below a header. Most are members, and the others are told by comparison."""

    rows: list[list[str]]
    names: list[str]
    apart: int
    """How many of the last rows stand below a gap."""

    def judge(self, row: list[str], *, apart: bool) -> Verdict:
        """The verdict on a row, which may stand `apart`."""
        label = self._label(row)
        if is_value(label) or beyond(label) or self._is_like_the_rest(label):
            # The labels need not be in the first column.
            is_odd = apart and (
                self._has_an_annotation(row) or bool(beyond(label) and self.has_identifiers)
            )
            return Verdict.DOUBTFUL if is_odd else Verdict.MEMBER
        results = [cell for cell in filled(row, self.measures) if not _says_nothing(cell)]
        has_results = any(is_value(cell) or is_no_result(cell) for cell in results)
        is_void = not label and self._is_complete and all(map(_says_nothing, row))
        if is_void or (are_units(results) and not has_results):
            return Verdict.NO_MEMBER
        if self._is_annotation(row, apart=apart) or self._is_note(row):
            is_sure = self.has_identifiers or apart
            return Verdict.NO_MEMBER if is_sure else Verdict.DOUBTFUL
        stands_out = self.has_identifiers and not _is_numbered(label)
        if self._shares_a_level(row) and (has_results or not (apart and stands_out and results)):
            return Verdict.MEMBER
        if not has_results:
            # Words stand where the members have numbers, or nothing does.
            is_a_name = label and not self._label(self.names)
            is_alone = apart and filled(row, list(range(len(row)))) == [label]
            if stands_out and (results or is_a_name or is_alone):
                return Verdict.NO_MEMBER
            if len(set(results)) > 1 and not _is_numbered(label):
                is_sure = not label or len(set(results)) > 2
                return Verdict.NO_MEMBER if is_sure else Verdict.DOUBTFUL
        if label in MISSING or (is_no_result(label) and not is_annotation(label)):
            is_odd = not label and self._is_complete and (apart or self._first not in self._numeric)
        else:
            is_odd = apart or (stands_out and len(self._core) >= _ENOUGH_MEMBERS)
        return Verdict.DOUBTFUL if is_odd else Verdict.MEMBER

    def _is_annotation(self, row: list[str], *, apart: bool) -> bool:
        """Whether a row is an annotation, by its label.

        A label that recurs is a factor's level, unless it is an LOD at each end or for each plate.
        """
        label = self._label(row)
        if not label:
            is_a_heading = self._is_complete and not self._shares_a_level(row)
            return is_a_heading and is_annotation(row[lead(row)])
        most = (len(self.rows) if apart else 2) if self.has_identifiers else 1
        return is_annotation(label) and self._labels.count(label) <= most

    def _has_an_annotation(self, row: list[str]) -> bool:
        """Whether a row has a word such as LOD that few others have in that column."""
        pairs = zip(row, self._columns, strict=False)
        return any(_ANNOTATION.fullmatch(cell) and cells.count(cell) < 2 for cell, cells in pairs)

    def _is_note(self, row: list[str]) -> bool:
        """Whether a row is a sentence, or a remark such as 'Exported:' and a date."""
        label = self._label(row)
        if not (label and self.measures) or sum(map(bool, row)) > 1 + label.endswith(":"):
            return False
        usual = median(len(each.split()) for each in self._labels)
        return bool(_REMARK.fullmatch(label)) or len(label.split()) >= usual + 2

    def _is_like_the_rest(self, label: str) -> bool:
        """Whether many labels above any gap differ from this one only in their digits."""
        many = min(_ENOUGH_MEMBERS, self._shapes.total() // 3)
        return _is_numbered(label) and self._shapes[shape(label)] > many

    def _shares_a_level(self, row: list[str]) -> bool:
        """Whether one of a row's words is also that of several members."""
        if (
            not self.has_identifiers
            and (label := self._label(row))
            and self._labels.count(label) > 2
        ):
            return True
        pairs = enumerate(zip(row, self._columns, strict=False))
        return any(j not in self._numeric and cells.count(cell) > 2 for j, (cell, cells) in pairs)

    def _label(self, row: list[str]) -> str:
        return row[self._first] if self._first < len(row) else ""

    @cached_property
    def measures(self) -> list[int]:
        """The numeric columns, but for that of the labels."""
        return [j for j in self._numeric if j > self._first]

    @cached_property
    def _numeric(self) -> list[int]:
        return [
            j
            for j, cells in enumerate(self._columns)
            if 2 * sum(is_value(cell) or bool(beyond(cell)) for cell in cells) > len(cells)
        ]

    @cached_property
    def _columns(self) -> list[list[str]]:
        """Each column's cells, in some of the rows that have a number."""
        some = self.rows[:: len(self.rows) // _ROWS_JUDGED + 1]
        columns = itertools.zip_longest(*(r for r in some if any(map(is_value, r))), fillvalue="")
        return [[cell for cell in column if cell not in MISSING] for column in columns]

    @cached_property
    def _first(self) -> int:
        return Counter(map(lead, self.rows)).most_common(1)[0][0] if self.rows else 0

    @cached_property
    def _labels(self) -> list[str]:
        return list(map(self._label, self.rows))

    @cached_property
    def _shapes(self) -> Counter[str]:
        return Counter(map(shape, self._labels[: len(self.rows) - self.apart]))

    @cached_property
    def _core(self) -> list[str]:
        """The labels above any gap, from the first numbered member's to the last one's."""
        numbered = [
            i
            for i, label in enumerate(self._labels[: len(self.rows) - self.apart])
            if _is_numbered(label) and not (is_annotation(label) or self._is_note(self.rows[i]))
        ]
        return self._labels[numbered[0] : numbered[-1] + 1] if numbered else []

    @cached_property
    def has_identifiers(self) -> bool:
        """Whether the members' labels are numbers or numbered, so that a word stands out."""
        labels = [label for label in self._core if not (label in MISSING or is_no_result(label))]
        is_most = len(self._core) > max(1, len(self.rows) / 4)
        are_levels = self._first not in self._numeric and 8 * len(set(labels)) < len(labels)
        are_results = 2 * len(list(filter(_FRACTION.fullmatch, labels))) > len(labels)
        are_numbered = sum(map(_is_numbered, labels)) >= 0.9 * len(labels)
        return is_most and are_numbered and not (are_levels or are_results)

    @cached_property
    def _is_complete(self) -> bool:
        """Whether every member has a label."""
        return self.has_identifiers and MISSING.isdisjoint(self._core)


def _says_nothing(cell: str) -> bool:
    return cell in MISSING or may_be_missing(cell)


def _is_numbered(label: str) -> bool:
    return any(map(str.isdigit, label))
