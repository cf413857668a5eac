"""What every regression on a weighted sample keeps, whatever its likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.errors import FitWarning, listing, warn
from nestedcohort.formula import Encoder, ModelFrame
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.methods.regression.layout import Layout
from nestedcohort.study.records.resampler import Resampler
from nestedcohort.study.records.summary import SampleSummary


@dataclass(frozen=True)
class Coefficients:
    """Coefficients with the labels `index`, of which those not `kept` are aliased.

    `values` holds the kept ones, and then any parameters that the tables leave out. The
    kept ones that are `unsettled` have no test and no limits, and `doubt` says why.
    """

    index: "pd.Index[Any]"
    kept: Bools
    values: Floats
    unsettled: Bools
    doubt: str = "may be infinite"

    @property
    def settled(self) -> Floats:
        """The values, with NaN for the unsettled."""
        values = self.values.copy()
        values[np.flatnonzero(self.unsettled)] = np.nan
        return values


class Fit(Protocol):
    """The `coef` of the columns that were `kept`, and the records' `influence` on them."""

    @property
    def coef(self) -> Floats: ...

    @property
    def kept(self) -> Bools: ...

    @property
    def unsettled(self) -> Bools: ...

    @property
    def influence(self) -> Floats: ...

    def determines(self, differences: Floats) -> Bools:
        """Which differences of covariates have an effect free of the aliased coefficients."""

    def predicts(self, rows: Covariates) -> Bools:
        """Which rows have a prediction that is free of them."""


@dataclass(frozen=True)
class Fitted(ABC):
    """A fit, with all that is needed to predict from it and nothing of the cohort's data.

    `variables` has no rows: it only remembers how to evaluate new ones.
    """

    fit: Fit
    encoder: Encoder
    variables: ModelFrame
    layout: Layout
    sample: SampleSummary
    resampler: Resampler

    @cached_property
    def coefficients(self) -> Coefficients:
        fit, names = self.fit, pd.Index(self.encoder.names, dtype=str)
        return Coefficients(names, fit.kept, fit.coef, fit.unsettled)

    @property
    @abstractmethod
    def replicate(self) -> Replicate:
        """One bootstrap replicate of the coefficients."""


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
