"""The arguments of `Study.impute`, checked and read for each member of the sample."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestedcohort.core.imputation.chained import Incomplete
from nestedcohort.core.imputation.predictors import (
    PANEL,
    as_columns,
    closest,
    components,
    of_outcome,
)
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

    def complete(self, formula: Formula, imputed: Collection[str]) -> ModelFrame:
        """Some predictors, with a row for each member. The `imputed` columns still have gaps."""
        frame = formula.evaluate(self.sample.source).take(self.rows)
        variables = tuple(replace(v, values=self.earliest(v.values)) for v in frame.variables)
        for variable in variables:
            if gaps := int((~variable.present()).sum()):
                remedy = (
                    f"Take it out of {formula.argument}=, which can have no gaps. The variables to "
                    "impute predict one another anyway."
                    if any(column in imputed for column in variable.columns)
                    else f"Move {listing(variable.columns)} to the variables to impute, or leave "
                    "it out."
                )
                raise DataError(
                    f"{variable.label} in {formula.argument} is missing for "
                    f"{counted(gaps, 'measured member')}. {remedy}"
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
                f"{column} cannot be imputed, as {fixed[column]} reads it, and that must be the "
                "same in every data set. Take it out of variables."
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
    """The columns that the study's declaration fixes, and what reads each."""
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


@dataclass
class Predictors:
    """The complete predictors of the `sampled`, as they are gathered. See `Imputation`.

    `cases` are those of each outcome.
    """

    sampled: Sampled
    imputed: set[str]
    events: Bools
    blocks: list[Floats] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    known: set[str] = field(default_factory=set)
    panels: set[str] = field(default_factory=set)
    outcomes: set[str] = field(default_factory=set)
    cases: dict[str, Bools] = field(default_factory=dict)
    _reduced: list[dict[str, Floats]] = field(default_factory=list)

    @classmethod
    def of(cls, sampled: Sampled, using: object, imputed: list[Variable]) -> "Predictors":
        """Those of `using`, the measured columns, the outcome and the weight."""
        sample, columns = sampled.sample, {variable.columns[0] for variable in imputed}
        found = cls(sampled, columns, np.zeros(len(sampled.first), dtype=bool))
        parts = listed(using)
        frames = [x for x in parts if hasattr(x, "columns") or _is_numbers(x)]
        terms = [x for x in parts if not any(x is frame for frame in frames)]
        if len(names := [x for x in terms if x in sample.source and x not in columns]) > PANEL:
            frames, terms = [*frames, names], [x for x in terms if x not in set(names)]
        found._add_terms(sampled.formula(terms, "using"))
        if costly := [name for name in sample.costly if name not in columns]:
            found._add_markers(MarkerTable.of(costly, sample.source, None))
        for frame in frames:
            found._add_panel(frame)
        if (outcome := sample.roster.members.by_row) is not None:
            found._add_outcome(outcome)
        # This is dropped later if it says only who is a case.
        found.blocks.append(np.log(sample.weighting.standing.weights.clip(1e-6))[:, None])
        for panel in found._reduced:
            found._add_closest(panel, imputed)
        return found

    def _add_terms(self, formula: Formula) -> None:
        """A Surv() enters as the study's own does. The imputed columns are predictors anyway."""
        sample, terms = self.sampled.sample, []
        nodes = {node.label: node for node in formula.expansion.nodes}
        for term in formula.expansion.terms.products:
            if len(term) == 1 and nodes[term[0]].calls("Surv"):
                self._add_outcome(any_outcome(term[0], sample.source, "using", None))
            elif len(term) > 1 or sample.source.unquoted(term[0]) not in self.imputed:
                terms.append(":".join(term))
        frame = self.sampled.complete(self.sampled.formula(terms, "using"), self.imputed)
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
        markers = self._markers(table)
        columns = {name: as_columns(values, coded) for name, values, coded in markers}
        x = np.column_stack([np.empty((len(self.events), 0)), *columns.values()])
        if len(columns) > PANEL:
            x = components(x)
            self.words.append(f"{x.shape[1]} principal components of {len(columns):,} markers")
            self._reduced.append(columns)
        else:
            self.words += columns
        (self.panels if len(columns) > PANEL else self.known).update(columns)
        self.blocks.append(x)

    def _add_closest(self, panel: dict[str, Floats], imputed: list[Variable]) -> None:
        """Components miss the few markers of a panel that go with a variable on their own."""
        names = [name for name, own in panel.items() for _ in own.T]
        variables = [as_columns(own.values, own.categorical) for own in map(incomplete, imputed)]
        x, given = np.column_stack([*panel.values()]), np.column_stack(self.blocks)
        if chosen := dict.fromkeys(names[j] for j in closest(x, variables, given)):
            self.blocks += [panel[name] for name in chosen]
            self.words.append(f"the closest {len(chosen)} of the {len(panel):,} markers")
            self.known.update(chosen)

    def _markers(self, table: MarkerTable) -> Iterator[tuple[str, Floats, bool]]:
        """Each one's name and values, and whether those are codes.

        Left out are the imputed columns, and text that only tells members apart, as a barcode.
        """
        rows, names = self.sampled.rows, iter(table.names)
        absent = table.place[rows] < 0
        for block, levels in table.blocks(rows):
            for values, own in zip(block.T, levels, strict=True):
                name, values = next(names), np.where(absent, np.nan, values)
                if len(own) <= _MOST_LEVELS and name not in self.imputed:
                    yield name, self.sampled.earliest(values), bool(own)

    def _add_outcome(self, outcome: Outcome) -> None:
        sampled = self.sampled
        own = outcome.take(sampled.rows)
        usable = own.present() & ~own.empty()
        member, times = sampled.owner[usable], own.follow_up.take(usable)
        self.blocks.append(of_outcome(times, member, sampled.sample.weighting.standing.weights))
        if own.entry is not None:
            self.blocks.append(sampled.earliest(own.entry)[:, None])
        cases = np.bincount(member[times.status > 0], minlength=len(self.events)) > 0
        self.cases[outcome.label] = cases
        self.events |= cases
        self.words.append(outcome.label)
        self.outcomes.update(outcome.columns)
