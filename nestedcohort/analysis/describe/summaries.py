"""The numbers in a paper's first table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nestedcohort.analysis.describe.described import Column, Described
from nestedcohort.analysis.describe.variables import Names, parse_names
from nestedcohort.analysis.regression.layout import Setting, plain_name
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.ranks import weighted_quantiles
from nestedcohort.errors import NestedCohortError, listing
from nestedcohort.formula import Variable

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
