"""A marker that is fitted alone: one that has levels, or whose standard error is corrected.

Its columns `x`, (n, k), are NaN on the records that lack it.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from nestedcohort.core.clogit.markers import ClogitMarkerModel
from nestedcohort.core.clogit.model import ClogitFit, ClogitModel
from nestedcohort.core.cox.model import CoxFit, CoxModel
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.linear import inverse, wald
from nestedcohort.core.scan.markers import Fault, MarkerModel, fault_of
from nestedcohort.core.variance.intervals import chi_squared
from nestedcohort.core.variance.small_sample import regression_leverage
from nestedcohort.inference.error_model import ErrorModel
from nestedcohort.inference.members import Membership
from nestedcohort.inference.sources import Influences
from nestedcohort.inference.values import Values


@dataclass(frozen=True)
class TermFit:
    """A marker's coefficients with their variances and any `df`, and Wald's test of them all."""

    estimate: Floats
    variance: Floats
    p_wald: float
    fault: int = Fault.NONE
    df: Floats | None = None

    @classmethod
    def failed(cls, fault: int) -> "TermFit":
        return cls(np.array([np.nan]), np.array([np.nan]), np.nan, fault)


class Terms(Protocol):
    """A model to which one marker's columns are added."""

    def fit(self, x: Floats) -> TermFit: ...

    def test(self, x: Floats) -> float:
        """The p-value of the score test of columns that could be fitted."""


def _fault(fit: CoxFit | ClogitFit, count: int) -> Fault:
    """That of the last `count` columns together."""
    kept, unsettled = fit.kept[-count:].all(), fit.unsettled[-count:].any()
    return fault_of(np.array([kept]), np.array([unsettled]), fit.converged)


@dataclass(frozen=True)
class CoxTerms:
    """The Cox model that `markers` scans, with its records' `weights` and the design's `errors`."""

    markers: MarkerModel
    weights: Floats
    errors: ErrorModel
    members: Membership

    def _having(self, x: Floats) -> tuple[Ints, CoxModel, ErrorModel]:
        rows = np.flatnonzero(~np.isnan(x[:, 0]))
        errors = replace(self.errors, member=self.errors.member[rows])
        return rows, self.markers.model.take(rows), errors

    def fit(self, x: Floats) -> TermFit:
        (rows, model, errors), count = self._having(x), x.shape[1]
        covariates = replace(model.covariates, x=np.column_stack([model.covariates.x, x[rows]]))
        fit = replace(model, covariates=covariates).fit(self.weights[rows])
        if fault := _fault(fit, count):
            return TermFit.failed(fault)
        errors = replace(errors, leverage=partial(regression_leverage, fit))
        source = Influences.of(fit.influence[:, -count:], self.members, errors)
        found = Values.of(fit.coef[-count:], source, level=np.nan)
        variance, df = found.each[0].variances
        return TermFit(fit.coef[-count:], variance, found.wald_test()["p_value"], df=df)

    def test(self, x: Floats) -> float:
        rows, without = np.flatnonzero(~np.isnan(x[:, 0])), self.markers
        if len(rows) < len(x):
            _, model, errors = self._having(x)
            covariance = replace(errors, small=False).phases.total
            without = MarkerModel.of(model, model.fit(self.weights[rows]), covariance)
        deviate, df = without.test.joint_deviate(without.scores(x[rows]))
        return float(special.chdtrc(df, deviate**2))


@dataclass(frozen=True)
class ClogitTerms:
    """The model of matched sets that `markers` scans.

    In a `small` sample of n cases and p coefficients, the variance is multiplied by n/(n − p) and
    has n − p degrees of freedom, as in least squares. The model's own variance is kept, as a
    sandwich can fall to 0 when few sets differ in a marker. A set counts for its cases, or for its
    controls if they are fewer.
    """

    markers: ClogitMarkerModel
    small: bool = False

    def _having(self, x: Floats) -> tuple[ClogitModel, ClogitModel]:
        """The models without the marker and with it."""
        model, x = self.markers.having(x[self.markers.order])
        return model, replace(model, x=np.column_stack([model.x, x]))

    def fit(self, x: Floats) -> TermFit:
        (_, model), count = self._having(x), x.shape[1]
        if not len(model.x):
            return TermFit.failed(Fault.ALIASED)
        if fault := _fault(fit := model.fit(), count):
            return TermFit.failed(fault)
        coef, variance = fit.coef[-count:], inverse(fit.information)[-count:, -count:]
        (statistic, k), sets = wald(coef, variance), model.sets
        if not self.small:
            return TermFit(coef, np.diag(variance), chi_squared(statistic, k)["p_value"])
        cases = np.minimum(sets.cases, sets.sizes - sets.cases).sum()
        df = max(cases - len(fit.coef), 1.0)
        p = chi_squared(statistic * df / cases, count, df)["p_value"]
        return TermFit(coef, np.diag(variance) * cases / df, p, df=np.full(count, float(df)))

    def test(self, x: Floats) -> float:
        """One column has the saddlepoint's p-value, and several have the χ²'s."""
        if x.shape[1] == 1:
            return float(special.chdtrc(1, self.markers.fit(x).deviate[0] ** 2))
        without, model = self._having(x)
        null = self.markers.null if without is self.markers.model else without.fit()
        marker = model.sets.centre(model.x[:, -x.shape[1] :])
        at_null = null.likelihood.objective(np.column_stack([null.x, marker]))
        return float(special.chdtrc(x.shape[1], at_null.gradient @ at_null.step))
