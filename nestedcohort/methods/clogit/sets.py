"""From a formula and a file of matched sets to the arrays of a conditional likelihood."""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.clogit.exact import MatchedSets
from nestedcohort.core.clogit.model import ClogitModel
from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.errors import DataError, FormulaError, counted, listing
from nestedcohort.formula import DataSource, Encoder, Formula, ModelFrame, Variable, condition
from nestedcohort.inference.members import Membership
from nestedcohort.methods.regression.layout import Layout
from nestedcohort.study.records.selection import empty_subset

_USAGE = '"case ~ x + strata(set)"'


@dataclass(frozen=True)
class ClogitVariables:
    """A formula of matched sets, and any subset, evaluated on every row."""

    source: DataSource
    case: Variable
    covariates: ModelFrame
    subset: Variable | None

    @classmethod
    def read(cls, text: str, data: object, subset: str | None = None) -> "ClogitVariables":
        """Evaluate 'case ~ terms + strata(set)' on the data."""
        if isinstance(text, str) and not text.rpartition("~")[0].strip():
            raise FormulaError(f"formula needs the cases on its left, as in {_USAGE}.")
        formula, cluster = Formula.parse(text, "formula", response=True).without_cluster()
        left = formula.response or ""
        if left.replace(" ", "").startswith("Surv("):
            raise FormulaError(
                f"Matched sets need no times. In place of {left}, say which rows are the cases of "
                f"their sets, as in {_USAGE}."
            )
        if cluster is not None:
            raise FormulaError(
                f"The exact conditional likelihood takes no cluster({cluster}), as in R. Remove "
                "it: a control who serves in several risk sets needs no correction."
            )
        if not formula.expansion.terms.strata:
            raise FormulaError(f"formula does not name the matched sets. Add them, as in {_USAGE}.")
        source = DataSource(data)
        case = condition(left, source, "The left side of formula")
        chosen = None if subset is None else condition(subset, source, "subset")
        if chosen is not None and not (chosen.values == 1).any():
            raise empty_subset(chosen, "row")
        return cls(source, case, formula.evaluate(source, subset), chosen)

    @property
    def candidates(self) -> Bools:
        """The rows that are not known to lie outside the subset."""
        everyone = np.ones(len(self.source), dtype=bool)
        return everyone if self.subset is None else np.asarray(self.subset.values != 0)

    @property
    def variables(self) -> list[Variable]:
        subset = [] if self.subset is None else [self.subset]
        return [self.case, *self.covariates.variables, *subset]

    @property
    def complete(self) -> Bools:
        """The rows of the subset that lack nothing."""
        return np.asarray(np.all([self.candidates, *(v.present() for v in self.variables)], axis=0))

    def membership(self, study: "ClogitData") -> Membership:
        """Who was analysed. A bootstrap resamples the informative sets."""
        sets, asked = np.full(len(self.source), -1), self.candidates
        sets[study.rows] = study.model.sets.index
        asked = asked if self.subset is None else self.subset.values == 1
        columns, case = (
            (*self.case.columns, *self.covariates.columns),
            self.case.values.astype(float),
        )
        return Membership.unweighted(self.source, asked, self.complete, case, columns, sets)


@dataclass(frozen=True)
class SetCounts:
    """The complete `rows` with their `cases` and `sets`, and the rows `deleted` as incomplete.

    Three kinds of set say nothing: the `caseless`, the `controlless`, and the `concordant`,
    whose rows all have the same covariates.
    """

    rows: int
    cases: int
    deleted: int
    sets: int
    caseless: int
    controlless: int
    concordant: int

    @property
    def uninformative(self) -> int:
        return self.caseless + self.controlless + self.concordant

    @property
    def reasons(self) -> str:
        """Why sets say nothing, in words."""
        kinds = {
            "without a case": self.caseless,
            "without a control": self.controlless,
            "alike in every covariate": self.concordant,
        }
        return ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)


@dataclass(frozen=True)
class ClogitData:
    """The `model` of the sets that have a case and a control, and its `rows` in the data.

    `variables` has no rows: it only remembers how they were evaluated.
    """

    model: ClogitModel
    rows: Ints
    encoder: Encoder
    variables: ModelFrame
    counts: SetCounts
    layout: Layout

    @classmethod
    def of(cls, variables: ClogitVariables, measured: Bools | None = None) -> "ClogitData":
        """Arrange the complete rows; if `measured` is given, the others count as incomplete."""
        rows = np.flatnonzero(variables.complete & (True if measured is None else measured))
        if not len(rows):
            raise DataError(f"No row is complete, so no set is informative.{_gaps(variables)}")
        frame, case = variables.covariates.take(rows), variables.case.values[rows] == 1
        encoder = Encoder.learn(frame, intercept=False)
        covariates = encoder.encode(frame)
        sets, order = MatchedSets.arrange(case, covariates.stratum)
        model = ClogitModel(sets, covariates.x[order], covariates.offset[order])

        total, with_case = len(encoder.strata_labels), len(np.unique(covariates.stratum[case]))
        differs = (model.x != sets.spread(model.x[sets.starts])).any(axis=1)
        discordant = np.count_nonzero(np.bincount(sets.index[differs]))
        counts = SetCounts(
            rows=len(rows),
            cases=int(case.sum()),
            deleted=int(variables.candidates.sum()) - len(rows),
            sets=total,
            caseless=total - with_case,
            controlless=with_case - len(sets),
            concordant=len(sets) - int(discordant) if encoder.names else 0,
        )
        if counts.uninformative == total:
            raise DataError(
                f"No set is informative: {listing(frame.terms.strata)} makes "
                f"{counted(total, 'set')}, {counts.reasons}. A set needs a case and a control who "
                f"differ in a covariate. Check that {variables.case.label} marks each set's cases, "
                f"and that strata() names the sets.{_gaps(variables)}"
            )
        layout = Layout.of(encoder, frame, case)
        return cls(model, rows[order], encoder, frame.take(np.arange(0)), counts, layout)


def _gaps(variables: ClogitVariables) -> str:
    """A sentence on the variables that cost rows, if any does."""
    rows = variables.candidates
    lacking = {v.label: int((rows & ~v.present()).sum()) for v in variables.variables}
    gaps = [f"{label} in {counted(count, 'row')}" for label, count in lacking.items() if count]
    return f" Values are missing: {listing(gaps)}." if gaps else ""
