"""Adding each of many markers in turn to one Cox model."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from nestedcohort.core.cox.model import CoxFit, CoxModel
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.linear import full_rank
from nestedcohort.core.scan.blocks import Block, BlockLikelihood, maximize_block, remaining_step
from nestedcohort.core.scan.score import Scores, ScoreTest
from nestedcohort.core.variance.covariance import Covariance

_CELLS = 2**17  # Records × markers that are fitted together, and stay in the cache.
_ROUNDING = 1e-11  # A spread, beside the mean, that is no more than rounding.
_STEEP = 12.0  # A log relative risk whose entry and exit would swamp a block's running totals.


class Fault(IntEnum):
    """Why a marker has no estimate."""

    NONE = 0
    MISSING = 1
    EVENTLESS = 2
    CONSTANT = 3
    ALIASED = 4
    DIVERGENT = 5


@dataclass(frozen=True)
class MarkerFits:
    """For each marker, its coefficient and variance, the normal `deviate` that has its score
    test's p-value, and its `fault`. They are filled in as they are found."""

    estimate: Floats
    variance: Floats
    deviate: Floats
    fault: Ints

    @classmethod
    def screened(cls, values: Floats, event: Bools) -> "MarkerFits":
        """No numbers yet, and the faults that the `values`, (n, B), show without a fit."""
        low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        fault = np.select(
            [
                np.isnan(low),
                high - low <= _ROUNDING * np.abs(high),
                np.isnan(values[event]).all(axis=0),
            ],
            [Fault.MISSING, Fault.CONSTANT, Fault.EVENTLESS],
        )
        estimate, variance, deviate = np.full((3, len(fault)), np.nan)
        return cls(estimate, variance, deviate, fault)


def fault_of(kept: Bools, unsettled: Bools, converged: bool) -> Fault:
    """That of the last column of a fit."""
    if not kept[-1]:
        return Fault.ALIASED
    return Fault.NONE if converged and not unsettled[-1] else Fault.DIVERGENT


@dataclass(frozen=True)
class MarkerModel:
    """A `model`, fitted once. `base` is the block of no markers at that fit.

    `informative` marks the records that are in some risk set.
    """

    model: CoxModel
    base: Block
    informative: Bools
    test: ScoreTest

    @classmethod
    def of(cls, model: CoxModel, null: CoxFit, covariance: Covariance) -> "MarkerModel":
        fitted = null.likelihood
        failures, x = fitted.failures, np.asfortranarray(full_rank(fitted.x))
        base = Block(failures, fitted.weights[:, None], x, x[:, :0], fitted.predictor[:, None])
        test = ScoreTest.of(null, model.covariates, covariance)
        return cls(model, base, failures.exposure(failures.share) > 0, test)

    def _block(self, values: Floats) -> tuple[Block, Floats]:
        """The block of some markers, standardized, and the spread by which each was divided."""
        block, gaps = self.base, np.isnan(values)
        if gaps.any():
            block = replace(block, weights=block.weights * ~gaps)
            values = np.where(gaps, np.nanmean(values, axis=0), values)
        marker = np.ascontiguousarray(values - values.mean(axis=0))
        spread = np.sqrt(np.einsum("ij,ij->j", marker, marker) / len(marker))
        if (strata := self.model.strata) > 1:
            stratum, present = self.model.covariates.stratum, 1.0 - gaps
            means = ratio(sum_by(stratum, marker, strata), sum_by(stratum, present, strata))
            marker -= means[stratum] * present
        marker /= spread
        marker[~self.informative] = 0
        return replace(block, marker=marker), spread

    def scores(self, values: Floats) -> Scores:
        """Those of some columns without gaps, (n, B), none of them constant."""
        block, _ = self._block(values)
        return self.test.scores(BlockLikelihood(block, block.offset))

    def fit(self, values: Floats) -> MarkerFits:
        """Fit and test each column of `values`, (n, B), on the records where it is not NaN."""
        fits = MarkerFits.screened(values, self.base.failures.event)
        gappy, width = np.isnan(values).any(axis=0), max(_CELLS // len(values), 4)
        groups = [np.flatnonzero((fits.fault == Fault.NONE) & kind) for kind in (~gappy, gappy)]
        parts = [group[i : i + width] for group in groups for i in range(0, len(group), width)]
        if not parts:
            return fits
        with np.errstate(all="ignore"):  # A marker that overflows is fitted again alone.
            found = [self._fit_together(values[:, part], part, fits) for part in parts]
        influences = [d for influence, scores in found for d in (influence, scores.influence)]
        variances = iter(self.test.design_variances(influences))
        for part, (_, scores) in zip(parts, found, strict=True):
            fits.variance[part] = next(variances)
            fits.deviate[part] = self.test.deviates(scores, next(variances))
        for column in (fits.estimate, fits.variance, fits.deviate):
            column[fits.fault != Fault.NONE] = np.nan
        return fits

    def _fit_together(self, values: Floats, part: Ints, fits: MarkerFits) -> tuple[Floats, Scores]:
        """Fill in a `part` of the fits. Return the members' influence on them, and the scores."""
        block, spread = self._block(values)
        null, coef = self._without_markers(block)
        coef = maximize_block(null, coef, with_marker=True)
        fitted = _finite_at(block, coef)
        step, settled = remaining_step(fitted, with_marker=True)
        settled &= fitted.variance > 0
        if block.failures.sets.delayed:
            settled &= fitted.predictor.max(axis=0) < _STEEP
        fits.estimate[part] = (coef + step)[:, -1] / spread
        influence, expected = fitted.adjusted_parts()
        influence -= expected
        influence *= fitted.variance / spread
        for j in np.flatnonzero(~settled):
            rows = np.flatnonzero(block.weights[:, min(j, block.weights.shape[1] - 1)])
            alone, influence[:, j] = self._fit_alone(rows, values[rows, j]), 0
            fits.fault[part[j]] = fault = fault_of(alone.kept, alone.unsettled, alone.converged)
            if fault == Fault.NONE:
                fits.estimate[part[j]], influence[rows, j] = alone.coef[-1], alone.influence[:, -1]
        return self.test.by_member(influence), self.test.scores(null)

    def _without_markers(self, block: Block) -> tuple[BlockLikelihood, Floats]:
        """The fits to each marker's own records, without it, and their coefficients."""
        null = BlockLikelihood(block, block.offset)
        coef = np.zeros((block.marker.shape[1], block.x.shape[1] + 1))
        if block.weights is self.base.weights or not block.x.size:
            return null, coef
        coef = maximize_block(null, coef, with_marker=False)
        null = _finite_at(block, coef)
        if len(stray := np.flatnonzero(~remaining_step(null, with_marker=False)[1])):
            predictor = null.predictor
            for j in stray:
                rows = np.flatnonzero(block.weights[:, j])
                predictor[:, j] = 0
                predictor[rows, j] = self._fit_alone(rows).likelihood.predictor
            null = BlockLikelihood(block, predictor)
        return null, coef

    def _fit_alone(self, rows: Ints, marker: Floats | None = None) -> CoxFit:
        """The ordinary fit, which is slower, but safeguarded and able to say what went wrong."""
        model = self.model.take(rows)
        if marker is not None:
            x = np.column_stack([model.covariates.x, marker])
            model = replace(model, covariates=replace(model.covariates, x=x))
        return model.fit(self.base.weights[rows, 0])


def _finite_at(block: Block, coef: Floats) -> BlockLikelihood:
    """The likelihoods at `coef`, whose rows are first set to 0 if they overflow."""
    likelihood = block.at(coef)
    if (finite := np.isfinite(likelihood.information).all(axis=(1, 2))).all():
        return likelihood
    coef[~finite] = 0
    return block.at(coef)
