"""Adding each of many markers in turn to one conditional logistic regression.

Given a set's number of cases, the model says exactly how its part of the score is distributed. So
the saddlepoint needs no working distribution: tilting the score by t adds t·z to the predictor.
"""

from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.clogit.exact import ClogitLikelihood, MatchedSets
from nestedcohort.core.clogit.model import ClogitFit, ClogitModel
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.linear import inverse
from nestedcohort.core.numerics.saddlepoint import calibrated
from nestedcohort.core.scan.markers import Fault, MarkerFits, fault_of


@dataclass(frozen=True)
class _SetSum:
    """Σ y z over the `sets` at the predictor `eta`, where z gives it mean 0 and variance 1."""

    sets: MatchedSets
    eta: Floats
    z: Floats

    def _at(self, tilt: Floats) -> ClogitLikelihood:
        return ClogitLikelihood(self.sets, self.eta + tilt * self.z)

    def value(self, tilt: Floats) -> Floats:
        change = self._at(tilt).value - self._at(0 * tilt).value
        return np.asarray(tilt * self.z[self.sets.case].sum() - change)

    def slopes(self, tilt: Floats) -> tuple[Floats, Floats]:
        tilted, z = self._at(tilt), self.z[:, None]
        return tilted.fitted @ z, tilted.information(z)[0]


@dataclass(frozen=True)
class ClogitMarkerModel:
    """A `model` and its `null` fit. Of the rows given, some are a `case`, and the model has those
    in `order`."""

    model: ClogitModel
    null: ClogitFit
    case: Bools
    order: Ints

    def fit(self, values: Floats) -> MarkerFits:
        """Fit and test each column of `values`, (n, B), on the rows where it is not NaN."""
        fits = MarkerFits.screened(values, self.case)
        for j in np.flatnonzero(fits.fault == Fault.NONE):
            model, marker = self.having(values[self.order, j])
            if not len(marker):
                fits.fault[j] = Fault.ALIASED
                continue
            fit = replace(model, x=np.column_stack([model.x, marker])).fit()
            fits.fault[j] = fault_of(fit.kept, fit.unsettled, fit.converged)
            if fits.fault[j] == Fault.NONE:
                null = self.null if model is self.model else model.fit()
                fits.estimate[j], fits.variance[j] = fit.coef[-1], inverse(fit.information)[-1, -1]
                fits.deviate[j] = _deviate(model, null, fit.x[:, -1])
        return fits

    def having(self, marker: Floats) -> tuple[ClogitModel, Floats]:
        """The model and the marker on the rows that have it, in sets that still say something."""
        model, rows = self.model, np.flatnonzero(~np.isnan(marker.reshape(len(marker), -1)[:, 0]))
        if len(rows) == len(marker):
            return model, marker
        sets, order = MatchedSets.arrange(model.sets.case[rows], model.sets.index[rows])
        rows = rows[order]
        return ClogitModel(sets, model.x[rows], model.offset[rows]), marker[rows]


def _deviate(model: ClogitModel, null: ClogitFit, marker: Floats) -> float:
    """The normal deviate that has the p-value of a marker's score at the `null` fit."""
    sets, likelihood = model.sets, null.likelihood
    between = likelihood.information(np.column_stack([null.x, marker]))[:-1, -1]
    z = marker - null.x @ (inverse(null.information) @ between)
    z -= sets.spread(sets.total(z, likelihood.fitted) / sets.cases)
    z /= np.sqrt(likelihood.information(z[:, None]).item())
    total = _SetSum(sets, null.x @ null.coef + sets.centre(model.offset), z)
    return float(calibrated(likelihood.score(z[:, None]), lambda _: total).item())
