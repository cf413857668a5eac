"""What an expression is evaluated in: the data, and what was learnt from the cohort."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.errors import DataError, FormulaError, counted, listing
from nestedcohort.formula.labels import level_label
from nestedcohort.formula.source import DataSource
from nestedcohort.formula.value import Value, logical

T = TypeVar("T")

RANKED = "weighted ranks"
"""The key in a scope's memory which says that it has read the weights of the rows."""


@dataclass(frozen=True)
class Scope:
    """The setting of one expression. Its parts share `memory` and `columns`."""

    table: DataSource
    argument: str
    memory: dict[str, Any] = field(default_factory=dict)  # knots, centres, levels: by label
    columns: dict[str, None] = field(default_factory=dict)  # those read so far, in order
    new_data: bool = False
    selecting: bool = False  # a condition that picks rows, where missing may well mean 'no'
    needed: Bools | None = None  # inside ifelse(), the rows whose result will be used
    excused: Bools | None = None  # outside a subset, what cannot be computed is missing
    label: str = ""  # the part being evaluated

    def remember(self, learn: Callable[[], T]) -> T:
        """Learn something from the cohort, or on new data recall it."""
        if self.label not in self.memory:
            self.memory[self.label] = learn()
        learnt: T = self.memory[self.label]
        return learnt

    def error(self, problem: str) -> FormulaError:
        return FormulaError(f"{self.label} in {self.argument} {problem}")

    def matters(self, rows: Bools) -> Bools:
        """Those of `rows` whose result will be used."""
        return rows if self.needed is None or len(rows) != len(self.needed) else rows & self.needed

    def refuse_lost(self, result: Value, sources: list[Value], problem: str, remedy: str) -> Value:
        """Refuse a result that is missing where its sources are not: it would pass as unsampled."""
        lost = result.missing()
        for source in sources:
            lost = lost & ~source.missing()
        lost = self.matters(lost)
        if self.excused is not None and result.per_row:
            lost = lost & ~self.excused
        if lost.any():
            source = next((source for source in sources if source.per_row), sources[0])
            raise DataError(
                f"{self.label} in {self.argument} {problem} for {counted(int(lost.sum()), 'row')}, "
                f"where {source.label} is {examples(source, lost)}. {remedy}"
            )
        return result

    def computed(self, data: Floats, *sources: Value) -> Value:
        """The result of arithmetic on `sources`, which must not have made a NaN."""
        result = Value("number", data, per_row=any(source.per_row for source in sources))
        result = self._without_excused(result)
        remedy = "Correct those values, or say what they should give with ifelse()."
        return self.refuse_lost(result, list(sources), "is not a number", remedy)

    def _without_excused(self, value: Value) -> Value:
        """With its infinite values on the excused rows missing."""
        if self.excused is None or not value.per_row or value.data.ndim > 1 or value.coded:
            return value
        return replace(
            value, data=np.where(self.excused & np.isinf(value.data), np.nan, value.data)
        )

    def align(self, *values: Value) -> bool:
        """Check that values can be combined one by one, and say whether any is a column."""
        per_row = any(value.per_row for value in values)
        lengths = {len(value.data) for value in values if not value.per_row} - {1}
        if len(lengths) > (0 if per_row else 1):
            raise self.error(
                "mixes vectors of unequal length. To test for several values, use %in%."
            )
        return per_row

    def rows(self, value: Value) -> Value:
        """A value with an element for each row; a single constant is repeated."""
        if value.per_row:
            return value
        if len(value.data) != 1:
            raise self.error(f"needs a value for each row, but {value.label} is a list.")
        return replace(value, data=np.repeat(value.data, len(self.table), axis=0), per_row=True)

    def column(self, name: str, as_labels: bool = False) -> Value:
        """Read a column. On new data it takes the kind, and a factor the order, of the cohort's."""
        value = self.table.column(name, self.argument, as_labels=as_labels or self.new_data)
        self.columns[name] = None
        order = value.levels if value.kind in ("factor", "ordered") else ()
        kind, order = self.memory.setdefault(f"column {name}", (value.kind, order))
        if not self.new_data:
            return self._without_excused(value)
        if kind in ("text", "factor", "ordered"):
            value = value.factor().without_unused()
            return replace(value.with_levels(tuple(dict.fromkeys(order + value.levels))), kind=kind)
        value = value.plain()
        if kind == "logical" and value.kind == "number":
            if np.isin(value.data[~value.missing()], (0, 1)).all():
                return logical(value.data == 1, value.missing())
        elif kind == "number" and value.kind != "date":
            return Value("number", value.floats())
        if value.kind != kind:
            raise DataError(
                f"Column {value.label} of {self.table.argument} must hold {kind}s, "
                "as it does in the cohort."
            )
        return value


def examples(value: Value, rows: Bools) -> str:
    """The first few distinct elements of a value on some rows, for a message."""
    cells = dict.fromkeys(np.broadcast_to(value.data, rows.shape)[rows][:1000].tolist())
    shown = [repr(value.levels[cell]) if value.coded else level_label(cell) for cell in cells]
    return listing(shown[:5]) + (", ..." if shown[5:] else "")
