"""Counts of members and of the sampled, by covariate pattern, and their table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.errors import DesignError, NestedCohortError, counted, listing
from nestedcohort.formula import Variable


def count(
    pattern: Ints, rows: Ints, size: int, copies: Floats | None = None
) -> tuple[Floats, Floats]:
    """The members of each pattern, and those among the sampled `rows`, each `copies` times."""
    members = np.bincount(pattern, copies, size)
    sampled = np.bincount(pattern[rows], None if copies is None else copies[rows], size)
    return members.astype(float, copy=False), sampled.astype(float, copy=False)


def inverse_of(probability: Floats, members: Floats) -> Floats:
    """Each pattern's weight in a resampled cohort, where a cell may have lost its sample."""
    if (members[probability == 0] > 0).any():
        raise DesignError("nobody was sampled in one of the design's cells")
    return 1 / np.where(probability > 0, probability, 1)


def case_status(case: Bools) -> Variable:
    return Variable("status", (), case.astype(np.int8), ("non-case", "case"))


@dataclass(frozen=True)
class Tally:
    """The `members` and the `sampled` of each pattern of some variables.

    The sampled include those whose assays `failed`, if the design has a phase for that.
    """

    variables: Sequence[Variable]
    members: Floats
    sampled: Floats
    failed: int = 0

    @classmethod
    def by_case(cls, case: Bools | None, rows: Ints, size: int) -> "Tally":
        """The cases and the others of a cohort of some `size`, or all as one if that is unknown."""
        if case is None:
            return cls([], np.array([size], dtype=float), np.array([len(rows)], dtype=float))
        return cls([case_status(np.array([False, True]))], *count(case.view(np.int8), rows, 2))

    def describe(self, patterns: Ints) -> str:
        """Name some patterns: 'the 4 members with ec01=0, basehist=CIS'."""
        members = counted(int(self.members[patterns].sum()), "member")
        cells = (
            ", ".join(f"{v.label}={v.cell(pattern)}" for v in self.variables)
            for pattern in patterns
        )
        named = listing(cells, most=4, sep="; ") if len(patterns) < 1000 else "some values"
        return f"the {members} with {named}" if self.variables else f"the {members}"

    def refuse_unsampled(self, empty: Bools) -> None:
        """Refuse the patterns, if any, that have members and no chance of being sampled."""
        if len(patterns := np.flatnonzero(empty & (self.members > 0))):
            raise DesignError(
                f"Nobody was sampled among {self.describe(patterns)}, so nobody can stand in for "
                "them. Merge that level with a neighbour or drop a variable from samplingmod."
            )

    def refuse_lonely(self, lonely: Bools, stratum_of: Ints | None = None) -> None:
        """Refuse a stratum, by default a pattern, of which only one of several was sampled."""
        if lonely.any():
            stratum_of = np.arange(len(lonely)) if stratum_of is None else stratum_of
            first = np.flatnonzero(stratum_of == stratum_of[lonely.argmax()])
            raise DesignError(
                f"Only one was sampled among {self.describe(first)}, which gives no variance "
                "within that stratum. Merge it with a neighbour."
            )

    def table(self) -> pd.DataFrame:
        """'sampled / total' by the categorical variables, the one with fewest levels across."""
        factors = [factor for v in self.variables if (factor := _factor(v)) is not None]
        across = min(factors, key=lambda v: len(v.levels or ())) if len(factors) > 1 else None
        down = [factor for factor in factors if factor is not across]
        row, index = _crossed(down, len(self.members))
        column, columns = _crossed([across] if across else [], len(self.members))

        def with_totals(counts: Floats) -> Floats:
            grid = np.zeros((len(index), len(columns)))
            np.add.at(grid, (row, column), counts)
            grid = np.column_stack([grid, grid.sum(axis=1)])
            return np.vstack([grid, grid.sum(axis=0)])

        cells = np.vectorize("{:.0f} / {:.0f}".format)(
            *map(with_totals, (self.sampled, self.members))
        )
        table = pd.DataFrame(
            cells,
            index=pd.Index([*index, "Total"], name=",".join(v.label for v in down) or None),
            columns=pd.Index([*columns, "Total"], name=across.label if across else None),
        )
        return table.iloc[0 if down else 1 :, 0 if across else 1 :]


def _factor(variable: Variable) -> Variable | None:
    """The variable as a factor, or None if it is continuous."""
    try:
        return variable.as_factor()
    except NestedCohortError:
        return None


def _crossed(factors: Sequence[Variable], size: int) -> tuple[Ints, list[str]]:
    codes = np.column_stack([np.zeros(size, dtype=int), *(v.values for v in factors)])
    _, first, index = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    return index.ravel(), [",".join(v.cell(row) for v in factors) for row in first]
