"""What every regression on a weighted sample keeps, whatever its likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import pandas as pd

from nestedcohort.analysis.regression.coefficients import Coefficients
from nestedcohort.analysis.regression.layout import Layout
from nestedcohort.analysis.resampling.bootstrap import Replicate
from nestedcohort.analysis.resampling.resampler import Resampler
from nestedcohort.analysis.summary import SampleSummary
from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.formula import Encoder, ModelFrame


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
