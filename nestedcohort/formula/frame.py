"""A formula, and its right-hand side evaluated on the rows of a table."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.errors import DataError, DataWarning, FormulaError, listing, warn
from nestedcohort.formula.codes import combinations, crossed, joined, number_codes
from nestedcohort.formula.functions import REFUSED
from nestedcohort.formula.limits import MAX_GROUPS
from nestedcohort.formula.parser import Node, parse
from nestedcohort.formula.source import DataSource
from nestedcohort.formula.terms import Expansion, Terms, expand
from nestedcohort.formula.variable import Variable, covariate


@dataclass(frozen=True, eq=False)
class Formula:
    """A parsed formula. `response` is the text of its left side."""

    response: str | None
    argument: str
    parts: tuple[Node, ...] = field(repr=False)  # right-hand sides, to be added up
    expansion: Expansion = field(repr=False)

    @classmethod
    def parse(cls, text: str, argument: str, *, response: bool) -> "Formula":
        """Parse 'left ~ right' if `response`, and otherwise 'right' or '~ right'."""
        left, left_text, right = parse(text, argument)
        if response and left is None:
            raise FormulaError(
                f"{argument} needs an outcome, a '~' and the variables (or 1), as in "
                f'"Surv(time, status) ~ x", but it is {text!r}.'
            )
        if left is not None and not response:
            raise FormulaError(f"{argument} takes no left side. Remove '{left_text} ~'.")
        parts = (right,) if right else ()
        expansion = expand(parts, argument)
        for label in expansion.idle_powers:
            warn(
                DataWarning,
                f"{label} in {argument} crosses a term with itself, which changes nothing, as in "
                f"R. For a power, write I({label}).",
                code="doubtful-formula",
                subject=label,
            )
        return cls(left_text if response else None, argument, parts, expansion)

    @property
    def labels(self) -> tuple[str, ...]:
        """The right-hand variables, in order of first appearance."""
        return tuple(node.label for node in self.expansion.nodes)

    def plus(self, other: "Formula") -> "Formula":
        """The terms, strata and offsets of both."""
        parts = self.parts + other.parts
        argument = " or ".join(dict.fromkeys(f.argument for f in (self, other) if f.parts))
        return Formula(self.response, argument or self.argument, parts, expand(parts, argument))

    def without_cluster(self) -> tuple["Formula", str | None]:
        """The formula without its cluster(x), and the x, if it has one."""
        clusters = [arg.label for node in self.expansion.clusters for arg in node.args]
        if self.expansion.clusters and len(clusters) != 1:
            raise FormulaError(
                f"{self.argument} takes one cluster() of one variable. If the clusters are "
                "nested, name the largest kind. To cross several, use interaction()."
            )
        expansion = dataclasses.replace(self.expansion, clusters=())
        return dataclasses.replace(self, expansion=expansion), next(iter(clusters), None)

    def evaluate(self, table: DataSource, subset: str | None = None) -> "ModelFrame":
        """Evaluate each right-hand variable over all rows; only those in any `subset` must do."""
        if self.expansion.clusters:
            raise FormulaError(f"cluster() cannot be used in {self.argument}. {REFUSED['cluster']}")
        nodes = self.expansion.nodes
        variables = tuple(covariate(node, table, self.argument, subset) for node in nodes)
        return ModelFrame(len(table), variables, self.expansion.terms, self.argument)


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """An evaluated right-hand side: every variable, strata() and offset() included."""

    size: int
    variables: tuple[Variable, ...]
    terms: Terms
    argument: str

    def __getitem__(self, label: str) -> Variable:
        return {variable.label: variable for variable in self.variables}[label]

    @property
    def columns(self) -> tuple[str, ...]:
        """The data columns that the variables read."""
        return tuple(dict.fromkeys(name for v in self.variables for name in v.columns))

    @property
    def strata(self) -> tuple[Variable, ...]:
        return tuple(v for v in self.variables if v.label in self.terms.strata)

    @property
    def has_strata(self) -> bool:
        return bool(self.strata)

    @property
    def has_offset(self) -> bool:
        return any(variable.label in self.terms.offsets for variable in self.variables)

    def present(self) -> Bools:
        """The rows on which every variable is present."""
        present = np.ones(self.size, dtype=bool)
        for variable in self.variables:
            present &= variable.present()
        return present

    def take(self, rows: Ints) -> "ModelFrame":
        rows = np.flatnonzero(rows) if np.asarray(rows).dtype == bool else rows
        variables = tuple(variable.take(rows) for variable in self.variables)
        return ModelFrame(len(rows), variables, self.terms, self.argument)

    def select(self, labels: Iterable[str]) -> "ModelFrame":
        """Only these variables, in the order given. `replace` puts the others back."""
        kept = {label: self[label] for label in labels}
        return ModelFrame(self.size, tuple(kept.values()), self.terms, self.argument)

    def replace(self, *variables: Variable) -> "ModelFrame":
        """Swap in variables by label; one that the frame lacks is added."""
        merged = {variable.label: variable for variable in self.variables + variables}
        return dataclasses.replace(self, variables=tuple(merged.values()))

    def on(self, table: DataSource) -> "ModelFrame":
        """The same variables on new data, with the cohort's knots, centres and levels."""
        variables = tuple(variable.on(table) for variable in self.variables)
        return ModelFrame(len(table), variables, self.terms, self.argument)

    def patterns(self) -> tuple[Ints, Ints]:
        """Each (complete) row's number among the distinct rows, and one row with each number."""
        columns: list[tuple[Ints, int]] = []
        for variable in self.variables:
            if variable.levels is not None:
                columns.append((variable.values, len(variable.levels)))
                continue
            for values in np.atleast_2d(variable.values.T):
                codes, distinct = number_codes(values)
                if len(distinct) == self.size:
                    return np.arange(self.size), np.arange(self.size)
                columns.append((codes, len(distinct)))
        return combinations(columns, self.size)

    def groups(self) -> tuple[Ints, tuple[str, ...]]:
        """Each (complete) row's group, and the labels of those that occur, first factor slowest."""
        if self.has_offset:
            raise FormulaError(
                f"{self.terms.offsets[0]} in {self.argument} cannot define groups. Remove it."
            )
        factors = [v.as_factor() for v in self.variables if v.label not in self.terms.removed]
        if not factors:
            return np.zeros(self.size, dtype=np.intp), ("All",)
        columns = [(v.values, v.group_levels or v.levels or ()) for v in factors]
        ids, examples = crossed([(codes, len(levels)) for codes, levels in columns], self.size)
        names = listing(variable.label for variable in factors)
        if len(examples) > MAX_GROUPS:
            raise DataError(
                f"{self.argument} makes {len(examples):,} groups of {names}, and the limit is "
                f"{MAX_GROUPS:,}. Merge levels, or drop a variable such as an identifier."
            )
        labels = joined(columns, examples, ",")
        if len(set(labels)) < len(labels):
            raise DataError(
                f"Two groups of {names} would have the same label. Remove the levels' commas."
            )
        return ids, labels

    def describe(self, row: int) -> str:
        """A row in words: 'ec01=0, basehist=Severe Dysplasia'."""
        return ", ".join(f"{variable.label}={variable.cell(row)}" for variable in self.variables)
