"""A paper's first table: who was in the study."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from nestedcohort.analysis.describe.described import Column, Described
from nestedcohort.analysis.describe.summaries import Summary, summaries
from nestedcohort.analysis.regression.layout import LevelRow, Setting
from nestedcohort.results.tables.paper import PaperTable, check_digits, decimals_for, fixed
from nestedcohort.results.tables.wording import Wording
from nestedcohort.study.declaration import require_flag

_NONE = "–"  # For a group in which nobody has the variable.
_Rows = list[tuple[str, str, list[str]]]


def characteristics(
    described: Described,
    median: str | Iterable[str] | None,
    cohort: bool,
    labels: Mapping[str, str] | None,
    digits: int | None,
) -> PaperTable:
    require_flag("cohort", cohort)
    digits = None if digits is None else check_digits(digits, least=0)
    columns = described.groups() + ([described.cohort()] if cohort else [])
    variables = summaries(described, columns, median)
    settings = [(each,) for variable in variables for each in variable.settings]
    settings += [(each,) for group in described.settings for each in group]
    wording = Wording.of(labels, list(map(_row, settings)), described.sample.labels)
    weighted = "weighted " * bool((described.totals.weights != 1).any())

    rows = _sizes(columns, bool(weighted), wording)
    for variable in variables:
        rows += _rows_of(variable, wording, weighted, digits)
    headings = [_heading(group, wording) for group in described.settings]
    headings += [wording.heading("Whole cohort")] * cohort
    return PaperTable._of_rows(rows, headings)


def _row(settings: tuple[Setting, ...]) -> LevelRow:
    return LevelRow(settings, (), (), 0, None)


def _heading(group: tuple[Setting, ...], wording: Wording) -> str:
    """A level's own label if it has one, and otherwise 'sex = F'."""
    words = []
    for setting in group:
        name, level = wording.term(_row((setting,))), wording.level(_row((setting,)))
        words.append(f"{name} = {level}" if level == setting.level else level)
    return ", ".join(words) or wording.heading("All")


def _sizes(columns: Sequence[Column], weighted: bool, wording: Wording) -> _Rows:
    members = wording.heading("Members")
    sampled = [f"{len(column.weights):,}" for column in columns]
    if not weighted:
        return [(members, "", sampled)]
    represented = [f"{column.weights.sum():,.0f}" for column in columns]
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
