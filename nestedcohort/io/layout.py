"""A header of several rows, and the rows at either end of a table that are not members.

Laboratories put units and annotations under or over the names, and limits and notes below the
table. Rows go by the numbers that a spreadsheet or an editor shows.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from nestedcohort.errors import DataError, DataWarning, listing, warn
from nestedcohort.io import numerals
from nestedcohort.io.cells import is_value, may_be_missing
from nestedcohort.io.header import (
    COLUMNS_JUDGED,
    UNIT,
    Row,
    are_units,
    find_header,
    lead,
)
from nestedcohort.io.options import ReadOptions
from nestedcohort.io.verdicts import Body, Verdict, filled, is_annotation

LAST_ROWS = 40
_MOST_CONTROLS = 0.2  # Of a table's rows. Any more, and the word is that of a group of members.
_CONTROL = (
    r"(?=[a-z]{2})"  # This passes over most members quickly.
    r"(?:plate[ _])?(?:[lu]?lo[dq]|qc|pool(?:ed)?|blank|std|standard|calibrator|control[ _]sample|"
    r"(?:neg|pos)[a-z]*[ _](?:control|ctrl)|(?:mean|median|average|total|sd|cv)(?![-_ ]?\d))"
    r"(?![a-z])"
)

Search = Callable[[str], Iterator[Row]]
"""Finds all the rows whose first cell that is not empty starts with a pattern, in either case."""


@dataclass(frozen=True)
class Layout:
    """The `header`, with a name for each column, and the lines below it that are `left_out`."""

    header: Row
    left_out: frozenset[int]


def find_layout(
    first: Sequence[Row],
    last: Sequence[Row],
    search: Search,
    options: ReadOptions,
    *,
    words: bool = False,
) -> Layout:
    """Lay out a table from its first and its last rows, which may be the same ones.

    `words` says that the rows were split at spaces, so that an empty cell leaves no trace.
    """
    position = _stated(first, options) if options.header else find_header(first, words=words)
    best = first[position]
    known = sorted({row.start: row for row in (*first, *last)}.items())
    below = [row for start, row in known if start > best.end and any(row.cells)]
    tail = [row for row in last if row.start > best.end and any(row.cells)]
    body = Body([row.cells[:COLUMNS_JUDGED] for row in below], best.cells, _set_apart(tail))
    top, bottom = ({}, {}) if options.skips_nothing else _ends(body, below, tail)
    verdicts = top | bottom
    doubtful = [row for row in below if verdicts.get(row.start) is Verdict.DOUBTFUL]
    others = [row for row in below if verdicts.get(row.start) is Verdict.NO_MEMBER]
    if body.has_identifiers and not options.skips_nothing:
        named = {row.start for row in (*doubtful, *others)}
        # A shorter one is a line within a quoted cell.
        found = (row for row in search(_CONTROL) if len(row.cells) >= len(best.cells))
        controls = [row for row in found if row.start > best.end and row.start not in named]
        if len(controls) <= _MOST_CONTROLS * (below[-1].end - best.end):
            doubtful += controls
    _warn_of(sorted(doubtful), options)
    if options.header:
        naming = [row for number in options.header_rows for row in first if row.start == number]
    else:
        over = _rows_over(first[:position], best, body)
        if words and not are_units(filled(best.cells, body.measures)):
            over = []  # A title has as many cells as words.
        naming = _naming(best, over, [row for row in others if row.start in top], body)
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


def _set_apart(tail: list[Row]) -> int:
    """How many of the last rows stand below a gap. None do if each row has one."""
    gaps = [i for i in range(1, len(tail)) if tail[i].start > tail[i - 1].end + 1]
    is_double_spaced = 2 * len(gaps) >= len(tail) and gaps[:1] <= [2]
    return len(tail) - gaps[0] if gaps and gaps[0] > 1 and not is_double_spaced else 0


def _ends(
    body: Body, rows: list[Row], tail: list[Row]
) -> tuple[dict[int, Verdict], dict[int, Verdict]]:
    """The verdicts by line on the rows before the first member, and on those at the bottom."""

    def until_a_member(some: Sequence[Row]) -> dict[int, Verdict]:
        judged = ((row.start, body.judge(row.cells, apart=False)) for row in some)
        return dict(itertools.takewhile(lambda pair: pair[1] is not Verdict.MEMBER, judged))

    gap = len(tail) - body.apart
    apart = {row.start: body.judge(row.cells, apart=True) for row in tail[gap:]}
    ends_at_gap = Verdict.MEMBER not in apart.values()
    return until_a_member(rows), (until_a_member(tail[:gap][::-1]) if ends_at_gap else {}) | apart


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
    is_long = len(options.skipped) > LAST_ROWS
    remedy = (
        f"add {lines} to skip=" if is_long else f"set skip={sorted([*options.skipped, *lines])}"
    )
    warn(
        DataWarning,
        f"{subject}. To leave out such rows, {remedy}. To keep all, set skip=[].",
        code="doubtful-rows",
    )


def _rows_over(rows: Sequence[Row], best: Row, body: Body) -> list[Row]:
    """The rows just above the header that have a cell over most of the measurements."""
    over: list[Row] = []
    if are_units(filled(best.cells, body.measures)):
        rows = [row for row in rows if any(row.cells)]
    for row in reversed(rows):
        spanned = [j for j in body.measures if j >= lead(row.cells)]
        count = len(filled(row.cells, spanned))
        if 2 * count <= len(spanned) or count < min(2, len(body.measures)):
            # Beside a heading for a group of columns, it may still name the first column.
            has_a_name = not over and lead(row.cells) < lead(best.cells)
            return [row] if has_a_name and sum(map(bool, row.cells)) > 1 else over
        over.insert(0, row)
    return over


def _naming(best: Row, over: list[Row], under: list[Row], body: Body) -> list[Row]:
    """The rows that name the columns, in order of precedence. Warn if others could as well."""
    measures = [j for j in body.measures if not over or j >= lead(over[0].cells)]

    def could_name(row: Row) -> bool:
        cells = filled(row.cells, measures)
        has_numbers = row is not best and any(map(is_value, cells))
        return 2 * len(set(cells)) > len(measures) and not (has_numbers or are_units(cells))

    able = list(filter(could_name, [best, *over, *under]))
    chosen = able[0] if able else best
    is_units = are_units(filled(best.cells, measures))
    naming = [chosen]
    if is_units and chosen is not best and not is_annotation(best.cells[lead(best.cells)]):
        naming = [best, chosen]  # The row of units also names the columns that have none.
    elif _merged([chosen, best]) != chosen.cells:
        naming = [chosen, best]
    if lead(best.cells) > 0:
        naming += [row for row in (*under, *over[::-1]) if lead(row.cells) < lead(best.cells)][:1]
    # A row under the names is no rival if it leaves the first column without one.
    rivals = [
        row
        for row in able[1:]
        if filled(row.cells, measures) != filled(chosen.cells, measures)
        and (row.start < best.start or lead(row.cells) <= lead(chosen.cells))
    ]
    if rivals or (chosen is not best and not is_units and filled(best.cells, measures)):
        _warn_of_rivals(chosen, rivals or [best], naming, measures)
    return naming


def _warn_of_rivals(chosen: Row, rivals: list[Row], naming: list[Row], columns: list[int]) -> None:
    def shown(row: Row) -> str:
        return (
            f"row {row.start} ({', '.join(cell[:30] for cell in filled(row.cells, columns)[:2])})"
        )

    numbers = list(dict.fromkeys(row.start for row in naming))
    header = numbers if len(numbers) > 1 else numbers[0]
    warn(
        DataWarning,
        f"The header has several rows. The names were taken from {shown(chosen)}, and not from "
        f"{listing(map(shown, rivals), most=4)}. Set header={header} "
        "to confirm that, or give another row's number. Leave out other rows with skip=.",
        code="doubtful-header",
    )


def _merged(naming: list[Row]) -> list[str]:
    """For each column, the first cell in these rows that is not a unit, or else the first."""
    if len(naming) == 1:
        return naming[0].cells
    names = []
    for cells in itertools.zip_longest(*(row.cells for row in naming), fillvalue=""):
        given = list(filter(None, cells)) or [""]
        proper = (cell for cell in given if not (UNIT.fullmatch(cell) or may_be_missing(cell)))
        names.append(next(proper, given[0]))
    return names


def rows_of_limits(search: Search, options: ReadOptions) -> list[Row]:
    """The rows with numbers whose label starts as `limits` says, such as LOD and LOD (pg/mL)."""
    if not isinstance(options.limits, str):
        return []
    rows = search(rf"{re.escape(options.limits)}(?![a-z\d])")
    return [row for row in rows if any(map(numerals.is_number, row.cells))]


def with_limits(
    rows: Sequence[Row],
    names: Sequence[str],
    options: ReadOptions,
    sep: str = "",
    shown: Iterable[str] = (),
) -> ReadOptions:
    """The options, with limits by column in place of the label of their row, if they have one.

    `shown` are the decimal marks that the table's own cells show.
    """
    if not isinstance(options.limits, str):
        return options
    if len(rows) != 1:
        where = f"rows {listing(row.start for row in rows)} start" if rows else "no row starts"
        raise DataError(
            f"limits={options.limits!r} must name one row of numbers, but {where} with that. Check "
            "the label, or give the limits by column. If each plate has its own, read a plate at "
            "a time, and leave out the others' rows with skip=."
        )
    if any(names[len(rows[0].cells) :]) or any(rows[0].cells[len(names) :]):
        raise DataError(
            f"The limits in row {rows[0].start} have {len(rows[0].cells)} cells, but the table has "
            f"{len(names)}, so a limit could land in the wrong column. Give that row a cell for "
            "each column (NA if it has no limit)."
        )
    given = {n: c for n, c in zip(names, rows[0].cells, strict=False) if numerals.is_number(c)}
    cells, declared = list(given.values()), numerals.declared_mark(options)
    marks = numerals.possible_marks(cells) & set(declared or ".,")
    if not marks:
        raise DataError(
            f"The limits in row {rows[0].start} do not all have the file's decimal mark."
        )
    mark = declared or numerals.choose_mark(options.limits, cells, marks, set(shown), sep)
    limits = {name: numerals.to_float(cell, mark) for name, cell in given.items()}
    return replace(options, limits=limits, limits_label=options.limits)
