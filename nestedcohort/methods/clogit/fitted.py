"""Fitting a conditional logistic regression to matched sets, and testing its terms."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from nestedcohort.core.clogit.model import ClogitFit, ClogitModel
from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.core.numerics.linear import inverse
from nestedcohort.core.numerics.newton import Objective
from nestedcohort.core.variance.intervals import chi_squared
from nestedcohort.errors import FitWarning, NestedCohortError, listing, warn
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.hypotheses import Outcome
from nestedcohort.inference.members import Membership
from nestedcohort.inference.sources import Model
from nestedcohort.methods.clogit.sets import ClogitData, ClogitVariables
from nestedcohort.methods.regression.fitted import Fitted, warn_of_terms


@dataclass(frozen=True)
class FittedClogit(Fitted):
    """A fit to a `study` of some `members`."""

    fit: ClogitFit
    study: ClogitData
    members: Membership

    @classmethod
    def of(cls, study: ClogitData, variables: ClogitVariables) -> "FittedClogit":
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
        members = variables.membership(study)
        return cls(fit, study.encoder, study.variables, study.layout, study, members)

    @cached_property
    def source(self) -> Model:
        return Model.of(inverse(self.fit.information), self.members)

    @property
    def size(self) -> int:
        return self.study.counts.cases

    @property
    def effect(self) -> tuple[str, bool]:
        return "Odds ratio", False

    @property
    def replicate(self) -> Replicate:
        """One bootstrap replicate of the coefficients, from a resample of whole sets."""
        return partial(_resampled, self.study.model, self.fit.kept)

    def refitted_tests(self, test: str) -> dict[str, Outcome]:
        """The likelihood ratio ("lr") or the "score" test of each term."""
        place, tests = self.fit.kept.cumsum() - 1, dict[str, Outcome]()
        for term, columns in self.columns.items():
            others = np.delete(self.fit.x, place[columns], axis=1)
            without = replace(self.study.model, x=others).fit().likelihood.objective(self.fit.x)
            tests[term] = chi_squared(self._statistic(test, without), len(columns))
        return tests

    def overall_test(self, test: str) -> Outcome:
        """The same of all the coefficients."""
        return chi_squared(self._statistic(test, self.fit.null), len(self.fit.coef))

    def _statistic(self, test: str, null: Objective) -> float:
        if test == "lr":
            return max(2 * (self.fit.likelihood.value - null.value), 0)
        return float(null.gradient @ null.step)


def _resampled(model: ClogitModel, kept: Bools, rng: np.random.Generator) -> Floats:
    fit = model.take(rng.integers(len(model.sets), size=len(model.sets))).fit()
    if not fit.converged or (fit.kept != kept).any() or fit.unsettled.any():
        raise NestedCohortError("a coefficient was aliased or infinite")
    return fit.coef
