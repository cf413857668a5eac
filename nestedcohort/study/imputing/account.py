"""What was imputed, and from what."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.report.footnotes import in_words
from nestedcohort.report.wording import Wording


@dataclass(frozen=True, eq=False)
class ImputedVariable:
    """A `column`, as the term `label` that was modelled.

    Attributes
    ----------
    levels
        Those of a category, whose values are then codes; None for a number.
    observed
        The values of the sampled members who have one.
    imputed
        Those of the others in each data set, (m, gaps).
    chains
        Their mean after each iteration, (m, iterations); of a category, the first level's share.
    """

    column: str
    label: str
    levels: tuple[str, ...] | None
    observed: Floats
    imputed: Floats
    chains: Floats

    @property
    def gaps(self) -> int:
        return int(self.imputed.shape[1])

    @property
    def share(self) -> float:
        return self.gaps / (self.gaps + len(self.observed))

    @property
    def method(self) -> str:
        if not self.gaps:
            return "none"
        if self.levels is None:
            return "predictive mean matching"
        return "multinomial" if len(np.unique(self.observed)) > 2 else "logistic"


@dataclass(frozen=True, eq=False)
class Imputation:
    """What all the data sets of one imputation have in common.

    Attributes
    ----------
    variables
        Those that were to be imputed.
    columns
        The columns that differ between the data sets: those that had gaps, and any that `assign`
        has since worked out from them.
    predictors
        What predicted the variables, besides one another, in words.
    known, panels
        The columns that were predictors themselves, and the markers that entered by components.
        Those count as known for a scan alone.
    outcomes, events
        The columns of the outcomes that were predictors, and which of the sampled had their events.
    by
        The variables within whose groups the rest were imputed.
    """

    variables: tuple[ImputedVariable, ...]
    columns: frozenset[str]
    predictors: tuple[str, ...]
    known: frozenset[str]
    panels: frozenset[str]
    outcomes: frozenset[str]
    events: Bools
    by: tuple[str, ...]

    def reaches(self, columns: Iterable[str]) -> bool:
        return not self.columns.isdisjoint(columns)

    def knows(self, column: str) -> bool:
        return any(column in own for own in (self.columns, self.known, self.outcomes))

    @property
    def tally(self) -> "Tally":
        shares = tuple((v.column, v.gaps, v.share) for v in self.variables if v.gaps)
        return Tally(shares)


@dataclass(frozen=True)
class Tally:
    """What a result keeps: each imputed column, with its number and its share of the sample."""

    columns: tuple[tuple[str, int, float], ...]

    def sentence(self, wording: Wording) -> str:
        if not self.columns:
            return "The variables to impute had no gaps."
        parts = (
            f"{wording.name(name)} for {gaps:,} ({f'{share:.0%}' if share >= 0.01 else '<1%'})"
            for name, gaps, share in self.columns
        )
        return f"Chained equations imputed {in_words(parts)} of the measured."
