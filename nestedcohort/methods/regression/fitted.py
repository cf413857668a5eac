"""What every regression keeps, whatever its likelihood; and the warnings on its coefficients."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.errors import FitWarning, listing, warn, warnings_so_far
from nestedcohort.formula import Encoder, ModelFrame
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.evidence import Evidence, Units, warn_of_estimates
from nestedcohort.inference.hypotheses import Outcome
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.sources import Influences, Source
from nestedcohort.inference.values import Values
from nestedcohort.methods.regression.layout import Layout
from nestedcohort.report.rows import LevelRow

ALIASED, INFINITE = "aliased", "may be infinite"


class Fit(Protocol):
    """The `coef` of the columns that were `kept`, of which the `unsettled` may be infinite."""

    @property
    def coef(self) -> Floats: ...

    @property
    def kept(self) -> Bools: ...

    @property
    def unsettled(self) -> Bools: ...

    def determines(self, differences: Floats) -> Bools:
        """Which differences of covariates have an effect free of the aliased coefficients."""


@dataclass(frozen=True)
class Fitted(ABC):
    """A fit, with all that is needed to predict from it and nothing of the cohort's data.

    `variables` has no rows: it only remembers how to evaluate new ones.
    """

    fit: Fit
    encoder: Encoder
    variables: ModelFrame
    layout: Layout

    @cached_property
    @abstractmethod
    def source(self) -> Source:
        """The uncertainty of the coefficients."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The count from which the degrees of freedom of pooling come."""

    @property
    @abstractmethod
    def effect(self) -> tuple[str, bool]:
        """What a table calls a term's effect, and whether that is the coefficient itself."""

    @abstractmethod
    def refitted_tests(self, test: str) -> dict[str, Outcome]:
        """A test of each term that needs a fit without it: the "score" test, or any other."""

    @property
    def doubt(self) -> str:
        """Why an unsettled coefficient has no limits."""
        return INFINITE

    def coefficients(self, level: float) -> Values:
        fit, df = self.fit, max(self.size - self.fit.kept.sum(), 1)
        found = coefficient_values(
            fit.coef, fit.kept, fit.unsettled, self.source, level, self.doubt
        )
        return found.having(complete_df=df)

    def judge(self, evidence: Callable[[], Evidence], units: Units) -> None:
        """Warn of the terms that rest on too little, unless their long tails were warned of.

        A spline's or polynomial's coefficients mean nothing one by one, and are not judged.
        """
        told = {each.subject for each in warnings_so_far() if each.code == "long-tail"}
        fit, encoder, place = self.fit, self.encoder, self.fit.kept.cumsum() - 1
        bases = {own.label for own in self.variables.variables if own.values.ndim > 1}
        judged = {
            j: encoder.names[j]
            for j in np.flatnonzero(fit.kept)[~fit.unsettled].tolist()
            if bases.isdisjoint(label for label, _ in encoder.pieces[j])
        }
        terms = {
            term: {place[j]: judged[j] for j in columns if j in judged}
            for term, columns in (encoder.terms or {"(Intercept)": [0]}).items()
            if term not in told
        }
        if any(terms.values()):
            with np.errstate(all="ignore"):  # Beside an infinite coefficient, sums can overflow.
                source = self.source
                assert isinstance(source, Influences)
                warn_of_estimates("coefficient", fit.coef, source, terms, evidence(), units)

    @cached_property
    def keys(self) -> Keys:
        """The coefficients' names. Two terms may spell one alike, which then has its term added."""
        names = self.encoder.names
        terms = {j: term for term, columns in self.encoder.terms.items() for j in columns}
        repeated = [name for name, count in Counter(names).items() if count > 1]
        unique = [f"{x} (of {terms[j]})" if x in repeated else x for j, x in enumerate(names)]
        return Keys({"term": unique})

    @property
    def columns(self) -> dict[str, Ints]:
        """Each term's columns, less the aliased."""
        kept, terms = self.fit.kept, self.encoder.terms
        return {term: np.array([j for j in own if kept[j]], int) for term, own in terms.items()}

    @cached_property
    def levels(self) -> list[LevelRow]:
        return self.layout.rows()

    @property
    @abstractmethod
    def replicate(self) -> Replicate:
        """One bootstrap replicate of the coefficients."""


def coefficient_values(
    coef: Floats, kept: Bools, unsettled: Bools, source: Source, level: float, doubt: str = INFINITE
) -> Values:
    """The first of a source's quantities, in the places that were `kept`. The others are NaN."""
    values, remarks = np.full(len(kept), np.nan), np.full(len(kept), ALIASED, dtype=object)
    loadings = np.zeros((len(kept), source.size))
    values[kept], remarks[kept] = coef, np.where(unsettled, doubt, "")
    loadings[kept] = np.eye(len(coef), source.size)
    return Values.of(values, source, level, loadings=loadings, null=0, remark=remarks)


def spread_out(draws: Floats, kept: Bools) -> Floats:
    """Bootstrap draws with a column for the aliased coefficients too."""
    full = np.full((len(draws), len(kept)), np.nan)
    full[:, kept] = draws[:, : kept.sum()]
    return full


def warn_of_terms(names: Sequence[str], kept: Bools, infinite: Bools) -> None:
    """Name the coefficients that are not `kept`, and those of the others that are `infinite`."""
    terms = np.array(names, dtype=object)
    if not kept.all():
        warn(
            FitWarning,
            f"Aliased, and reported as NaN: {listing(terms[~kept])}. In the rows that inform the "
            "fit, each is constant or determined by the other terms. Drop it from the model.",
            code="aliased",
            subject=terms[~kept],
        )
    if infinite.any():
        warn(
            FitWarning,
            f"The coefficient of {listing(terms[kept][infinite])} may be infinite, as when a "
            "level has no events. Its estimate and standard error mean nothing, and it has no "
            "p-value or limits. Merge that level with another.",
            code="infinite-coefficient",
            subject=terms[kept][infinite],
        )


def warn_of_fit(names: Sequence[str], kept: Bools, unsettled: Bools, converged: bool) -> None:
    """Warn of aliased and infinite coefficients, and of a fit that has not converged."""
    warn_of_terms(names, kept, unsettled & converged)
    if not converged:
        terms = np.array(names, dtype=object)[kept]
        moving = terms[unsettled] if unsettled.any() else terms
        warn(
            FitWarning,
            f"The fit did not converge: {listing(moving)} had not "
            "settled, and may be infinite. Raise coxphcontrol's iter.max, or simplify the model.",
            code="not-converged",
            subject=moving,
        )
