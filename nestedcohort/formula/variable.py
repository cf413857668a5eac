"""One evaluated expression, checked and ready for a model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.errors import DataError, FormulaError, counted, listing
from nestedcohort.formula.codes import number_codes
from nestedcohort.formula.evaluator import evaluate
from nestedcohort.formula.labels import level_label
from nestedcohort.formula.limits import MAX_DISTINCT
from nestedcohort.formula.parser import Node, column_node, parse
from nestedcohort.formula.scope import RANKED, Scope, examples
from nestedcohort.formula.source import DataSource, missing_by_column
from nestedcohort.formula.value import Value, check_levels, logical, missing_rows

_WRAPPERS = ("I", "factor", "as.factor", "C", "relevel")  # They tell a reader nothing.


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to compute a variable again on new data. It may hold only within a `subset`."""

    node: Node
    argument: str
    memory: dict[str, Any]
    subset: str | None = None


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression over all rows.

    Numbers are floats, (n,) or (n, k), NaN if missing. Factors and logicals are codes into
    `levels`, −1 if missing, in the smallest type that holds them: widen them before arithmetic.
    """

    label: str
    columns: tuple[str, ...]
    values: NDArray[Any]
    levels: tuple[str, ...] | None
    recipe: Recipe | None = field(default=None, repr=False)
    group_levels: tuple[str, ...] | None = field(default=None, repr=False)

    def present(self) -> Bools:
        return ~missing_rows(self.values)

    def take(self, rows: Ints) -> "Variable":
        return replace(self, values=self.values[rows])

    def as_factor(self) -> "Variable":
        """Itself if it has levels; otherwise its few distinct numbers become the levels."""
        if self.levels is not None:
            return self
        if self.values.ndim > 1 or too_many_values(self.values):
            raise DataError(
                f"{self.label} is a number with more than {MAX_DISTINCT} distinct values, so it "
                f"cannot define groups. Divide it with cut(), as in cut({self.label}, 4)."
            )
        value = Value("number", self.values).factor()
        return replace(self, values=value.data, levels=value.levels)

    def on(self, table: DataSource) -> "Variable":
        """The same variable on new data, with the cohort's knots, centres and levels."""
        recipe = self.recipe or Recipe(column_node(self.label), self.label, {})
        scope = Scope(table, recipe.argument, dict(recipe.memory), new_data=True)
        value = evaluate(recipe.node, scope)
        if self.levels is None:
            return replace(self, values=_finite(value, scope))
        value = value.factor()
        if unseen := sorted(set(value.used_levels()).difference(self.levels)):
            raise DataError(
                f"{self.label} is {listing(map(repr, unseen))} in {table.argument}, but never in "
                f"the cohort. Its levels are {listing(map(repr, self.levels))}."
            )
        return replace(self, values=value.with_levels(self.levels).data)

    @property
    def learnt(self) -> bool:
        """Whether it has knots, centres or quantiles, which depend on all the rows."""
        memory = self.recipe.memory if self.recipe else {}
        return any(not key.startswith("column ") for key in memory)

    @property
    def partial(self) -> bool:
        """Whether some of its values outside an analysis's subset are only stand-ins."""
        return self.recipe is not None and self.recipe.subset is not None

    @property
    def ranked(self) -> bool:
        """Whether it has ranks, which depend on the weights of the rows."""
        return self.recipe is not None and RANKED in self.recipe.memory

    def relearnt(self, table: DataSource) -> "Variable":
        """The same expression on other rows, with knots, centres and levels of their own."""
        assert self.recipe is not None
        return covariate(self.recipe.node, table, self.recipe.argument, self.recipe.subset)

    def cell(self, row: int) -> str:
        """One row's value, in words."""
        value = self.values[row]
        if self.levels is not None:
            return "NA" if value < 0 else (self.group_levels or self.levels)[value]
        return level_label(value) if value.ndim == 0 else f"({listing(f'{x:.3g}' for x in value)})"


def too_many_values(values: NDArray[Any]) -> bool:
    """Whether numbers are too varied to be codes. The first rows usually tell."""
    return any(len(number_codes(part)[1]) > MAX_DISTINCT for part in (values[:1000], values))


def covariate(node: Node, table: DataSource, argument: str, subset: str | None = None) -> Variable:
    """Evaluate one right-hand variable. Rows outside any `subset` cannot make that fail."""
    return _within(subset, "term", node, Scope(table, argument), evaluate)


def _within(
    subset: str | None,
    role: str,
    node: Node,
    scope: Scope,
    compute: Callable[[Node, Scope], Value],
) -> Variable:
    """Compute a variable on all rows, or if that fails, excusing those outside a `subset`.

    An excused row that has the variable's columns takes a stand-in. No analysis reads it, but
    without one its member would pass as unmeasured, which would change the weights.
    """
    table, key = scope.table, (role, node.label, scope.argument)
    try:
        return table.memo.get(key, lambda: _variable(node, scope, compute(node, scope)))
    except DataError:
        if subset is None:
            raise

    def excusing() -> Variable:
        outside = condition(subset, table, "subset").values != 1
        own = Scope(table, scope.argument, excused=outside)
        found = _variable(node, own, compute(node, own))
        values, lost = found.values.copy(), outside & ~found.present()
        for gaps in missing_by_column(table, found.columns).values():
            lost &= ~gaps
        values[lost] = values[np.argmax(found.present())]
        return replace(found, values=values, recipe=Recipe(node, own.argument, own.memory, subset))

    return table.memo.get((*key, subset), excusing)


def numbers(text: str, table: DataSource, argument: str, *, finite: bool = True) -> Variable:
    """Evaluate an expression that must give one (`finite`) number, or a missing value, per row."""
    node, scope = _expression(text, table, argument), Scope(table, argument)
    value = evaluate(node, scope)
    if value.kind == "logical":
        raise DataError(f"{argument} must be numeric, but {node.label} is TRUE or FALSE.")
    if not finite:
        return Variable(node.label, tuple(scope.columns), value.floats(), None)
    return _variable(node, scope, Value("number", value.floats(), label=node.label))


def response(text: str, table: DataSource, argument: str, subset: str | None = None) -> Variable:
    """Evaluate a left side that is no Surv(). Labels that spell numbers or logicals are those."""

    def plain(node: Node, scope: Scope) -> Value:
        value = evaluate(node, scope).plain()
        return value if value.coded else replace(value, data=value.floats())

    node = _expression(text, table, argument)
    return _within(subset, "response", node, Scope(table, argument), plain)


def identifiers(text: str, table: DataSource, argument: str) -> Ints:
    """Number the distinct values of a column or an expression, with −1 for a missing one."""
    node = _expression(text, table, argument)
    if node.kind == "name":
        return table.codes(node.text, argument)
    value = evaluate(node, Scope(table, argument))
    return np.asarray(pd.factorize(np.where(value.missing(), np.nan, value.data))[0])


def condition(text: str, table: DataSource, argument: str) -> Variable:
    """Evaluate an expression that must be logical or 0/1. Its codes are 0, 1 and −1."""
    node = _expression(text, table, argument)
    scope = Scope(table, argument, selecting=True)
    return table.memo.get(("condition", node.label, argument), lambda: _condition(node, scope))


def _condition(node: Node, scope: Scope) -> Variable:
    value = evaluate(node, scope).plain()
    if value.kind != "logical":
        missing = value.missing()
        other = ~missing if value.coded else ~missing & (value.floats() != 0) & (value.data != 1)
        if other.any():
            raise DataError(
                f"{scope.argument} must be TRUE or FALSE, or 1 or 0, but {node.label} has the "
                f"values {examples(value, other)}. Write a comparison, with == or >."
            )
        value = logical(value.data == 1, missing)
    return _variable(node, scope, value)


def _expression(text: str, table: DataSource, argument: str) -> Node:
    if text in table:
        return column_node(text)
    left, _, right = parse(text, argument)
    if left is not None or right is None:
        raise FormulaError(f"{argument} must be one column or expression, but it is {text!r}.")
    return right


def _variable(node: Node, scope: Scope, value: Value) -> Variable:
    recipe, columns = Recipe(node, scope.argument, scope.memory), tuple(scope.columns)
    if not value.coded:
        return Variable(node.label, columns, _finite(value, scope), None, recipe)
    if value.labelled:
        value = value.without_unused()
        check_levels(node.label, len(value.levels))
    group_levels = value.group_levels if node.calls("strata") else None
    return Variable(node.label, columns, value.data, value.levels, recipe, group_levels)


def _finite(value: Value, scope: Scope) -> NDArray[Any]:
    data = value.data if value.data.ndim > 1 else value.floats()
    infinite = np.isinf(data)
    if infinite.any():
        count = int(infinite.reshape(len(data), -1).any(axis=1).sum())
        raise DataError(
            f"{value.label} in {scope.argument} is infinite in {counted(count, 'row')} of "
            f"{scope.table.argument}. Correct the values, or avoid log(0) and division by 0."
        )
    return data


def plain_name(variable: Variable) -> str:
    """'stage' for factor(stage), and 'age/12' for I(age/12)."""
    if variable.recipe is None:
        return variable.label
    node = variable.recipe.node
    while any(map(node.calls, _WRAPPERS)) and node.tags[:1] == ("",):
        node = node.args[0]
    return node.text if node.kind == "name" else node.label
