"""A paper's first table: who was in the study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.ranks import weighted_quantiles
from nestedcohort.errors import NestedCohortError, listing
from nestedcohort.formula import Variable
from nestedcohort.formula.variable import plain_name
from nestedcohort.methods.describe.described import Column, Described
from nestedcohort.methods.describe.variables import Names, parse_names
from nestedcohort.report.rows import LevelRow, Setting
from nestedcohort.report.tables import PaperTable, check_digits, decimals_for, fixed
from nestedcohort.report.wording import Wording
from nestedcohort.study.declaration import require_flag

_NONE = "–"  # For a group in which nobody has the variable.
Kind = Literal["mean", "median", "levels"]


@dataclass(frozen=True)
class Cell:
    """A mean and SD; a median and quartiles; or the levels' counts over their weighted shares."""

    numbers: Floats
    missing: int


@dataclass(frozen=True)
class Summary:
    """A variable, with `settings` for it or its levels, and a cell in each column that knows it."""

    kind: Kind
    settings: tuple[Setting, ...]
    cells: Sequence[Cell | None]

    @property
    def spread(self) -> float:
        """A number's usual SD or half the range of its quartiles; or its size, if it has none."""
        table = np.array([cell.numbers for cell in self.cells if cell is not None])
        spreads = table[:, 1] if self.kind == "mean" else (table[:, 2] - table[:, 1]) / 2
        sizes = np.nanmax(np.abs(table[:, 0]))
        return float(
            np.median(spreads[usable]) if (usable := spreads > 1e-12 * sizes).any() else sizes
        )


def summaries(
    described: Described, columns: Sequence[Column], median: Names | None
) -> list[Summary]:
    skewed, found = _skewed(described.variables, median), []
    for j, variable in enumerate(described.variables):
        kind: Kind = "levels" if variable.levels else "median" if variable in skewed else "mean"
        levels: Sequence[str | None] = variable.levels or [None]
        settings = tuple(Setting(variable.label, plain_name(variable), each) for each in levels)
        cells = [_cell(kind, len(levels), column, j) for column in columns]
        found.append(Summary(kind, settings, cells))
    return found


def _skewed(variables: Sequence[Variable], median: Names | None) -> list[Variable]:
    """The variables that `median` names."""
    numbers = [variable for variable in variables if variable.levels is None]
    known = {name: v for v in numbers for name in (plain_name(v), v.label)}
    if median is None or (isinstance(median, list | tuple) and not median):
        return []
    bare = {name for v in numbers for name in v.columns if name in known}
    names = parse_names(median, bare, "median").labels
    for name in names:
        if name not in known:
            raise NestedCohortError(
                f"median has {name!r}, which is not a number that was described. "
                f"Those are {listing(v.label for v in numbers) or 'none'}."
            )
    return [known[name] for name in names]


def _cell(kind: Kind, levels: int, column: Column, place: int) -> Cell | None:
    if (values := column.values[place]) is None:
        return None
    present = values >= 0 if kind == "levels" else ~np.isnan(values)
    own, weights, missing = values[present], column.weights[present], int((~present).sum())
    if kind == "levels":
        codes = own.astype(np.intp)
        shares = np.bincount(codes, weights, levels) / (weights.sum() or np.nan)
        return Cell(np.array([np.bincount(codes, minlength=levels), shares]), missing)
    if not len(own):
        return Cell(np.full(2 if kind == "mean" else 3, np.nan), missing)
    if kind == "median":
        return Cell(
            weighted_quantiles(own.astype(float), weights, np.array([0.5, 0.25, 0.75])), missing
        )
    mean = np.average(own, weights=weights)
    return Cell(np.array([mean, np.sqrt(np.average((own - mean) ** 2, weights=weights))]), missing)


_Rows = list[tuple[str, str, list[str]]]


def characteristics(
    each: Sequence[Described],
    median: str | Iterable[str] | None,
    cohort: bool,
    labels: Mapping[str, str] | None,
    digits: int | None,
) -> PaperTable:
    """The table of one data set, or the mean of those of several."""
    require_flag("cohort", cohort)
    digits = None if digits is None else check_digits(digits, least=0)
    described, columns = (
        each[0],
        [own.groups() + ([own.cohort()] if cohort else []) for own in each],
    )
    tables = [summaries(own, theirs, median) for own, theirs in zip(each, columns, strict=True)]
    variables = list(map(_mean, zip(*tables, strict=True)))
    settings = [(own,) for variable in variables for own in variable.settings]
    settings += [(own,) for group in described.settings for own in group]
    wording = Wording.of(labels, list(map(_row, settings)), described.sample.labels)
    weighted = "weighted " * bool((described.weights != 1).any())

    rows = _sizes(columns, bool(weighted), wording)
    for variable in variables:
        rows += _rows_of(variable, wording, weighted, digits)
    headings = [_heading(group, wording) for group in described.settings]
    headings += [wording.heading("Whole cohort")] * cohort
    return PaperTable._of_rows(rows, headings)


def _mean(each: Sequence[Summary]) -> Summary:
    def cell(own: Sequence[Cell | None]) -> Cell | None:
        if len(known := [x for x in own if x is not None]) < len(own):
            return None
        missing = round(sum(x.missing for x in known) / len(known))
        return Cell(np.mean([x.numbers for x in known], axis=0), missing)

    return replace(each[0], cells=list(map(cell, zip(*(own.cells for own in each), strict=True))))


def _row(settings: tuple[Setting, ...]) -> LevelRow:
    return LevelRow(settings, (), (), 0, None)


def _heading(group: tuple[Setting, ...], wording: Wording) -> str:
    """A level's own label if it has one, and otherwise 'sex = F'."""
    words = []
    for setting in group:
        name, level = wording.term(_row((setting,))), wording.level(_row((setting,)))
        words.append(f"{name} = {level}" if level == setting.level else level)
    return ", ".join(words) or wording.heading("All")


def _sizes(columns: Sequence[Sequence[Column]], weighted: bool, wording: Wording) -> _Rows:
    members = wording.heading("Members")
    sizes = np.mean([[(len(x.weights), x.weights.sum()) for x in own] for own in columns], axis=0)
    sampled, represented = ([f"{size:,.0f}" for size in own] for own in sizes.T)
    if not weighted:
        return [(members, "", sampled)]
    return [
        (members, wording.heading("Unweighted"), sampled),
        (members, wording.heading("Weighted"), represented),
    ]


def _rows_of(variable: Summary, wording: Wording, weighted: str, digits: int | None) -> _Rows:
    name, cells = wording.term(_row(variable.settings[:1])), variable.cells
    if variable.kind == "levels":
        name += f", n ({weighted}%)"
        rows = [
            (
                name,
                wording.level(_row((setting,))),
                ["" if cell is None else _share(*cell.numbers[:, k]) for cell in cells],
            )
            for k, setting in enumerate(variable.settings)
        ]
    else:
        name += f", {weighted}{'mean (SD)' if variable.kind == 'mean' else 'median (quartiles)'}"
        places = decimals_for(variable.spread) if digits is None else digits
        rows = [
            (name, "", ["" if cell is None else _centre(cell.numbers, places) for cell in cells])
        ]
    if any(cell is not None and cell.missing for cell in cells):
        counts = ["" if cell is None else f"{cell.missing:,}" for cell in cells]
        rows.append((name, wording.heading("Missing"), counts))
    return rows


def _share(count: float, share: float) -> str:
    """No level that someone has is 0%, nor one that someone lacks 100%."""
    if np.isnan(share):
        return _NONE
    text = (
        "<0.1" if 0 < share < 5e-4 else ">99.9" if 1e-9 < 1 - share < 5e-4 else f"{100 * share:.1f}"
    )
    return f"{count:,.0f} ({text})"


def _centre(numbers: Iterable[float], places: int) -> str:
    """'mean (SD)' or 'median (lower to upper)'."""
    centre, *others = numbers
    spread = " to ".join(fixed(value, places) for value in others)
    return _NONE if np.isnan(centre) else f"{fixed(centre, places)} ({spread})"
