"""Who belongs to the cohort, and who of them was measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np

from nestedcohort.core.arrays import Bools, Ints, rough_order
from nestedcohort.core.risksets import after
from nestedcohort.errors import DataError, DesignError, counted, listing, warn
from nestedcohort.formula import (
    DataSource,
    ModelFrame,
    Outcome,
    Variable,
    condition,
    missing_by_column,
)

_SPORADIC = 0.05
"""A variable that is missing for no more than this share of the cohort was not sampled for."""


class RowValues(Protocol):
    """Something evaluated on every row of the data."""

    @property
    def columns(self) -> tuple[str, ...]: ...

    def present(self) -> Bools: ...

    def take(self, rows: Ints) -> Self: ...


R = TypeVar("R", bound=RowValues)


@dataclass(frozen=True)
class Cohort:
    """The rows of the data that can be analysed: the `kept` ones, or all if that is None.

    The `measured` have an outcome and every covariate. `marked` is the value of `sampled=`.
    """

    kept: Ints | None
    outcome: Outcome
    covariates: ModelFrame
    measured: Bools
    marked: Bools | None
    warn_missing: bool

    @classmethod
    def assemble(
        cls,
        table: DataSource,
        outcome: Outcome,
        covariates: ModelFrame,
        readings: Sequence[RowValues],
        marker: str | None,
        warn_missing: bool,
    ) -> "Cohort":
        """Leave out the members who lack what the design needs, or who were never at risk."""
        _refuse_sampling_on_exposure(table, covariates, readings)
        marked = None if marker is None else _marked(marker, table)
        needed: Sequence[RowValues] = [*readings, outcome] if marked is None else readings
        keep = np.ones(len(table), dtype=bool)
        for reading in needed:
            keep &= reading.present()
        if warn_missing and not keep.all():
            warn(
                f"Left out of the cohort for lack of an outcome or a sampling variable: "
                f"{counted(int((~keep).sum()), 'member')} ({_gaps(table, needed)}). "
                "The results describe the others."
            )
        if outcome.entry is not None:
            empty = keep & outcome.present() & ~after(outcome.exit, outcome.entry)
            if empty.any():
                warn(
                    f"Dropped {counted(int(empty.sum()), 'row')} whose exit is not after their "
                    f"entry in {outcome.label}. To keep them, give them some follow-up."
                )
                keep &= ~empty
        if not keep.any():
            raise DataError(
                f"No row has both follow-up in {outcome.label} and every sampling variable. "
                "Check those columns for missing values."
            )
        kept = None if keep.all() else np.flatnonzero(keep)
        if kept is not None:
            outcome, covariates = outcome.take(kept), covariates.take(kept)
            marked = None if marked is None else marked[kept]
        measured = covariates.present() & outcome.present()
        return cls(kept, outcome, covariates, measured, marked, warn_missing)

    @property
    def size(self) -> int:
        return len(self.measured)

    def restrict(self, reading: R) -> R:
        """A reading of the data, cut down to the cohort."""
        return reading if self.kept is None else reading.take(self.kept)

    def sample(self, *, known: bool = False, drawn: Bools | None = None) -> Ints:
        """The sampled rows, roughly in order of exit, so that risk sets are summed in one sweep.

        `drawn` is whom the design itself marks. Where the probabilities are `known`, they cannot
        absorb a member who was marked but not measured.
        """
        marked = self.marked if drawn is None else drawn
        if drawn is not None and self.marked is not None:
            marked = drawn & self.marked
        if marked is not None:
            self._report_unmeasured(marked & ~self.measured, known)
        elif self.warn_missing:
            self._report_sporadic_gaps()
        rows = np.flatnonzero(self.measured if marked is None else self.measured & marked)
        if not len(rows):
            gaps = self._lacking(np.ones(self.size, dtype=bool))
            raise DesignError(
                "Nobody was sampled: no member "
                + ("" if marked is None else "whom the design marks as sampled ")
                + "has every variable of the analysis"
                + (f" ({gaps})" if gaps else "")
                + ". Check those columns, and sampled= if you gave it."
            )
        return rows[rough_order(self.outcome.exit[rows])]

    def _lacking(self, among: Bools) -> str:
        """Count the members `among` some who lack each variable of the analysis."""
        variables: list[Variable | Outcome] = [self.outcome, *self.covariates.variables]
        counts = {v.label: np.count_nonzero(among & ~v.present()) for v in variables}
        return listing(f"{label} is missing for {n:,}" for label, n in counts.items() if n)

    def _report_unmeasured(self, unmeasured: Bools, known: bool) -> None:
        if not unmeasured.any():
            return
        problem = (
            f"Marked as sampled but not measured: {counted(int(unmeasured.sum()), 'member')} "
            f"({self._lacking(unmeasured)})."
        )
        if known:
            raise DesignError(f"{problem} {ESTIMATE_INSTEAD}")
        warn(f"{problem} They count as unsampled, which assumes that they were missed at random.")

    def _report_sporadic_gaps(self) -> None:
        exposure = _exposure(self.covariates)
        lost = ~self.measured if exposure is None else ~self.measured & exposure.present()
        if lost.any():
            who = "" if exposure is None else f" who have {exposure.label}"
            warn(
                f"Sporadic gaps make {counted(int(lost.sum()), 'member')}{who} count "
                f"as unsampled ({self._lacking(lost)}). Fill them, drop such variables, or "
                "accept this with missvarwarn=False if the gaps are random given the design."
            )


ESTIMATE_INSTEAD = (
    "Known probabilities do not allow for that. Estimate them instead with a fitted sampling "
    'model: a formula such as samplingmod="case*stratum".'
)


def _exposure(covariates: ModelFrame) -> Variable | None:
    """The variable that is missing most often, unless that is only sporadic."""
    missing = [covariates.size - np.count_nonzero(v.present()) for v in covariates.variables]
    if max(missing, default=0) <= _SPORADIC * covariates.size:
        return None
    return covariates.variables[int(np.argmax(missing))]


def _refuse_sampling_on_exposure(
    table: DataSource, covariates: ModelFrame, readings: Sequence[RowValues]
) -> None:
    """Leaving out everyone who lacks the exposure would turn the sample into the cohort."""
    incomplete = [reading for reading in readings if not reading.present().all()]
    if not incomplete or (exposure := _exposure(covariates)) is None:
        return
    for reading in incomplete:
        if not (reading.present() & ~exposure.present()).any():
            raise DesignError(
                f"samplingmod uses a variable that is missing wherever {exposure.label} is "
                f"({_gaps(table, [reading])}), so that no unsampled member would be left in the "
                "cohort. Use only variables that are known for the whole cohort."
            )


def _gaps(table: DataSource, readings: Sequence[RowValues]) -> str:
    """Count the missing cells, by column, that make readings incomplete."""
    counts: dict[str, int] = {}
    for reading in readings:
        absent = ~reading.present()
        for column, missing in missing_by_column(table, reading.columns).items():
            counts[column] = max(counts.get(column, 0), int((missing & absent).sum()))
    named = listing(f"{column} is missing for {n:,}" for column, n in counts.items() if n)
    return named or f"an expression in {listing(counts)} is undefined"


def _marked(marker: str, table: DataSource) -> Bools:
    marked = condition(marker, table, "sampled")
    if unknown := int((~marked.present()).sum()):
        raise DesignError(
            f"sampled={marker!r} is missing for {counted(unknown, 'member')}. It must be true or "
            'false for everyone: for example "!is.na(x)" or "x %in% c(1, 2)".'
        )
    return np.asarray(marked.values == 1)
