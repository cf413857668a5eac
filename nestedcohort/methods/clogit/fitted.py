"""Fitting a conditional logistic regression to matched sets, and testing its terms."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from nestedcohort.core.clogit.model import ClogitFit, ClogitModel
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.errors import FitWarning, NestedCohortError, listing, warn
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.methods.clogit.sets import ClogitData
from nestedcohort.methods.regression.fitted import Coefficients, warn_of_terms


@dataclass(frozen=True)
class FittedClogit:
    """A fit, and the study to which it was made."""

    study: ClogitData
    fit: ClogitFit

    @classmethod
    def of(cls, study: ClogitData) -> "FittedClogit":
        """Fit, and warn of the coefficients that mean nothing."""
        fit, names = study.model.fit(), study.encoder.names
        warn_of_terms(names, fit.kept, fit.unsettled & fit.converged)
        if not fit.converged:
            terms = np.array(names, dtype=object)[fit.kept]
            moving = terms[fit.unsettled] if fit.unsettled.any() else terms
            warn(
                FitWarning,
                f"The fit did not converge: {listing(moving)} had "
                "not settled, and may be infinite. Simplify the model, and check any offset().",
                code="not-converged",
                subject=moving,
            )
        return cls(study, fit)

    @cached_property
    def coefficients(self) -> Coefficients:
        index = pd.Index(self.study.encoder.names, dtype=str)
        return Coefficients(index, self.fit.kept, self.fit.coef, self.fit.unsettled)

    @property
    def replicate(self) -> Replicate:
        """One bootstrap replicate of the coefficients, from a resample of whole sets."""
        return partial(_resampled, self.study.model, self.fit.kept)

    def tests_of(self, columns: Ints) -> dict[str, float]:
        """The likelihood ratio ("lr") and "score" statistics for some of the fitted columns."""
        others = np.delete(self.fit.x, columns, axis=1)
        without = replace(self.study.model, x=others).fit().likelihood.objective(self.fit.x)
        return {
            "lr": max(2 * (self.fit.likelihood.value - without.value), 0),
            "score": float(without.gradient @ without.step),
        }


def _resampled(model: ClogitModel, kept: Bools, rng: np.random.Generator) -> Floats:
    fit = model.take(rng.integers(len(model.sets), size=len(model.sets))).fit()
    if not fit.converged or (fit.kept != kept).any() or fit.unsettled.any():
        raise NestedCohortError("a coefficient was aliased or infinite")
    return fit.coef
