"""The arguments of `Study.impute`, checked and read for each member of the sample."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestedcohort.core.imputation.chained import Incomplete
from nestedcohort.core.imputation.predictors import PANEL, as_columns, components, of_outcome
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.designs.histories import same
from nestedcohort.errors import DataError, FormulaError, counted, listing
from nestedcohort.formula import (
    Encoder,
    Formula,
    ModelFrame,
    Outcome,
    Variable,
    condition,
    name_label,
)
from nestedcohort.formula.surv import any_outcome
from nestedcohort.formula.value import missing_rows
from nestedcohort.study.panel import MarkerTable
from nestedcohort.study.sample import WeightedSample

_MOST_IMPUTED_LEVELS = 20
_MOST_LEVELS = 100


@dataclass(frozen=True)
class Sampled:
    """The members of a `sample`, each of whom is imputed once however many rows they have."""

    sample: WeightedSample

    @property
    def rows(self) -> Ints:
        return self.sample.roster.sampled[0]

    @property
    def owner(self) -> Ints:
        return self.sample.roster.sampled[1]

    @cached_property
    def _first(self) -> Ints:
        return np.unique(self.owner, return_index=True)[1]

    @property
    def first(self) -> Ints:
        """Each member's first row."""
        return self.rows[self._first]

    def earliest(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each member's first value that is not missing, from the values on `rows`."""
        found = values[self._first]
        if len(found) < len(values):
            present = ~missing_rows(values)
            members, places = np.unique(self.owner[present], return_index=True)
            found[members] = values[present][places]
        return found

    def formula(self, given: object, argument: str) -> Formula:
        """From a formula's right side, or a list of columns and terms."""
        parts, source = listed(given), self.sample.source
        if not all(isinstance(part, str) for part in parts):
            raise FormulaError(
                f'{argument} must name columns, as "bmi + smoking" or as a list, but it is a '
                f"{type(given).__name__}."
            )
        terms = [name_label(x) if x in source else x.strip().removeprefix("~") for x in parts]
        return Formula.parse(" + ".join(filter(None, terms)) or "1", argument, response=False)

    def complete(self, formula: Formula) -> ModelFrame:
        """Some predictors, with a row for each member."""
        frame = formula.evaluate(self.sample.source).take(self.rows)
        variables = tuple(replace(v, values=self.earliest(v.values)) for v in frame.variables)
        for variable in variables:
            if gaps := int((~variable.present()).sum()):
                raise DataError(
                    f"{variable.label} in {formula.argument} is missing for "
                    f"{counted(gaps, 'measured member')}. Move {listing(variable.columns)} to the "
                    "variables to impute, or leave it out."
                )
            _require_few_levels(variable, formula.argument, _MOST_LEVELS)
        return replace(frame, size=len(self.first), variables=variables)


def listed(given: object) -> list[Any]:
    """The items of an argument that may be None, one item, or several. A frame is one."""
    single = isinstance(given, str | Mapping) or hasattr(given, "columns") or _is_numbers(given)
    if isinstance(given, Iterable) and not single:
        return list(given)
    return [] if given is None else [given]


def _is_numbers(given: object) -> bool:
    return getattr(getattr(given, "dtype", None), "kind", "O") in "fiub"


def _require_few_levels(variable: Variable, argument: str, most: int) -> None:
    count = 0 if variable.levels is None else len(np.unique(variable.values[variable.present()]))
    if count > most:
        raise DataError(
            f"{variable.label} in {argument} has {count:,} levels in the sample, and the "
            f"limit is {most}. Merge levels, or convert it if it is a number."
        )


def targets(sampled: Sampled, given: object) -> list[Variable]:
    """The variables to impute, with a value for each member. A 0/1 column has levels."""
    sample, found = sampled.sample, dict[str, Variable]()
    frame = sampled.formula(given, "variables").evaluate(sample.source)
    if not frame.variables:
        raise FormulaError('variables names nothing. Name the columns, as "bmi + smoking".')
    fixed = _fixed_columns(sample)
    for variable in frame.variables:
        _require_one_column(variable, sampled, found)
        if (column := variable.columns[0]) in fixed:
            raise DataError(
                f"{column} cannot be imputed, as {fixed[column]} reads it, and the study's weights "
                "rest on that. Take it out of variables."
            )
        own = variable.take(sampled.first)
        if not variable.take(sampled.rows).present().any():
            raise DataError(
                f"No measured member has {column}, so it cannot be imputed. Check that column."
            )
        cells = sample.source.cleaned(column).data
        steady = same(cells[sampled.rows], cells[sampled.first][sampled.owner])
        if not steady.all():
            who = sample.roster.members.name(sampled.rows[~steady][0])
            raise DataError(
                f"{column} changes between the rows of a member, first for {who}, and a member is "
                "imputed once. Copy one value, such as the first, to all of their rows."
            )
        _require_few_levels(own, "variables", _MOST_IMPUTED_LEVELS)
        binary = own.levels is None and np.isin(own.values[own.present()], (0, 1)).all()
        found[column] = own.as_factor() if binary else own
    return list(found.values())


def _require_one_column(variable: Variable, sampled: Sampled, others: Iterable[str]) -> None:
    """A term such as log(bmi) or factor(stage) only says how its column is to be modelled."""
    if len(variable.columns) == 1 and variable.values.ndim == 1:
        gaps = missing_rows(sampled.sample.source.cleaned(variable.columns[0]).data[sampled.rows])
        if variable.columns[0] not in others and np.array_equal(
            gaps, ~variable.take(sampled.rows).present()
        ):
            return
    raise FormulaError(
        f"{variable.label} cannot be imputed. Name each column once, bare or as log(x) or "
        "factor(x). An analysis works out its own terms from the imputed columns."
    )


def _fixed_columns(sample: WeightedSample) -> dict[str, str]:
    """The columns on which the weights rest, and what reads each. The measured have no gaps."""
    members, eligible = sample.roster.members, sample.declaration.eligible
    fixed = dict.fromkeys(sample.declared - set(sample.costly), "the design")
    if isinstance(eligible, str):
        columns = condition(eligible, sample.eligible.data, "eligible").columns
        fixed |= dict.fromkeys(columns, "eligible=")
    if sample.clusters is not None:
        fixed[sample.clusters.label] = "cluster="
    if members.by_row is not None:
        fixed |= dict.fromkeys(members.by_row.columns, "the outcome")
    return fixed | {members.id: "id="}


def incomplete(variable: Variable) -> Incomplete:
    values = np.where(variable.present(), variable.values, np.nan)
    return Incomplete(values, variable.levels is not None)


def groups(by: ModelFrame, variables: list[Variable]) -> list[Ints]:
    """The members of each group of `by`, every one of which must have donors."""
    group, labels = by.groups()
    for variable in variables:
        donors = np.bincount(group, variable.present(), len(labels))
        if not donors.all():
            where = by.describe(int(np.argmax(group == np.argmin(donors))))
            raise DataError(
                f"No measured member with {where} has {variable.columns[0]}, so that group of by= "
                f"has no donors. Merge it with another, or move {listing(by.columns)} to using=."
            )
    return [np.flatnonzero(group == number) for number in range(len(labels))]


@dataclass
class Predictors:
    """The complete predictors of the `sampled`, as they are gathered. See `Imputation`."""

    sampled: Sampled
    events: Bools
    blocks: list[Floats] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    known: set[str] = field(default_factory=set)
    panels: set[str] = field(default_factory=set)
    outcomes: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, sampled: Sampled, using: object, imputed: list[Variable]) -> "Predictors":
        """Those of `using`, the measured columns, the outcome and the weight."""
        sample, found = sampled.sample, cls(sampled, np.zeros(len(sampled.first), dtype=bool))
        columns = {variable.columns[0] for variable in imputed}
        parts = listed(using)
        frames = [x for x in parts if hasattr(x, "columns") or _is_numbers(x)]
        terms = [x for x in parts if not any(x is frame for frame in frames)]
        if len(names := [x for x in terms if x in sample.source and x not in columns]) > PANEL:
            frames, terms = [*frames, names], [x for x in terms if x not in set(names)]
        found._add_terms(sampled.formula(terms, "using"), columns)
        if costly := [name for name in sample.costly if name not in columns]:
            found._add_markers(MarkerTable.of(costly, sample.source, None))
        for frame in frames:
            found._add_panel(frame)
        if (outcome := sample.roster.members.by_row) is not None:
            found._add_outcome(outcome)
        # This is dropped later if it says only who is a case.
        found.blocks.append(np.log(sample.weighting.standing.weights.clip(1e-6))[:, None])
        return found

    def _add_terms(self, formula: Formula, imputed: set[str]) -> None:
        """A Surv() enters as the study's own does. The imputed columns are predictors anyway."""
        sample, terms = self.sampled.sample, []
        nodes = {node.label: node for node in formula.expansion.nodes}
        for term in formula.expansion.terms.products:
            if len(term) == 1 and nodes[term[0]].calls("Surv"):
                self._add_outcome(any_outcome(term[0], sample.source, "using", None))
            elif len(term) > 1 or sample.source.unquoted(term[0]) not in imputed:
                terms.append(":".join(term))
        frame = self.sampled.complete(self.sampled.formula(terms, "using"))
        self.blocks.append(Encoder.learn(frame, intercept=False).matrix(frame))
        self.words += terms
        self.known.update(frame.columns)

    def _add_panel(self, markers: object) -> None:
        sample = self.sampled.sample
        table = MarkerTable.of(
            markers, sample.eligible.data, sample.declaration.id, further_rows=True
        ).take(sample.eligible.rows)
        if not table.presence().present()[self.sampled.rows].any():
            raise DataError("No measured member has any marker of using=. Check the frame's index.")
        if (outcome := sample.roster.members.by_row) is not None:
            table.warn_if_renumbered(outcome.status > 0)
        self._add_markers(table)

    def _add_markers(self, table: MarkerTable) -> None:
        """A gap in a marker counts as its mean."""
        columns = dict(self._columns(table))
        x = np.column_stack([np.empty((len(self.events), 0)), *columns.values()])
        if len(columns) > PANEL:
            x = components(x)
            self.words.append(f"{x.shape[1]} principal components of {len(columns):,} markers")
        else:
            self.words += columns
        (self.panels if len(columns) > PANEL else self.known).update(columns)
        self.blocks.append(x)

    def _columns(self, table: MarkerTable) -> Iterator[tuple[str, Floats]]:
        """Those of each marker, unless it is text that only tells members apart, as a barcode."""
        rows, names = self.sampled.rows, iter(table.names)
        absent = table.place[rows] < 0
        for block, levels in table.blocks(rows):
            for values, own in zip(block.T, levels, strict=True):
                name, values = next(names), np.where(absent, np.nan, values)
                if len(own) <= _MOST_LEVELS:
                    yield name, as_columns(self.sampled.earliest(values), bool(own))

    def _add_outcome(self, outcome: Outcome) -> None:
        sampled = self.sampled
        own = outcome.take(sampled.rows)
        usable = own.present() & ~own.empty()
        member, times = sampled.owner[usable], own.follow_up.take(usable)
        self.blocks.append(of_outcome(times, member, sampled.sample.weighting.standing.weights))
        if own.entry is not None:
            self.blocks.append(sampled.earliest(own.entry)[:, None])
        self.events[member[times.status > 0]] = True
        self.words.append(outcome.label)
        self.outcomes.update(outcome.columns)
