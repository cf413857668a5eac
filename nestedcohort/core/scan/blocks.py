"""A block of B Cox models that share their records and covariates, and differ in one marker.

This is `core/cox/partial.py` with a column for each model, so that one pass over the risk sets
serves them all. An array that the models share has a single column, and is broadcast.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedcohort.core.cox.partial import Failures
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio

_STEPS = 25
_SETTLED = 1e-14  # The mean square of a step in the linear predictor that no longer matters.
_LOST = 1e-9  # The information, per event, of a direction that a block cannot resolve.


def dot(a: Floats, b: Floats) -> Floats:
    """The inner product of each pair of columns."""
    return np.asarray(np.einsum("ij,ij->j", a, b))


def columns(values: Floats, which: Ints | Bools) -> Floats:
    """Some models' columns, unless all share one."""
    return values if values.shape[1] == 1 else np.ascontiguousarray(values[:, which])


@dataclass(frozen=True)
class Block:
    """The covariates `x`, (n, p), and each model's `marker`, (n, B), all of about unit spread.

    `weights`, (n, B), are 0 for the records that a model leaves out. The linear predictor is
    `offset`, (n, 1), plus the terms.
    """

    failures: Failures
    weights: Floats
    x: Floats
    marker: Floats
    offset: Floats

    def take(self, which: Ints | Bools) -> "Block":
        marker = np.ascontiguousarray(self.marker[:, which])
        return replace(self, weights=columns(self.weights, which), marker=marker)

    @cached_property
    def observed(self) -> Floats:
        """The weight of each record's event, (n, B)."""
        return np.asarray(self.weights * self.failures.event[:, None])

    @cached_property
    def ties(self) -> tuple[Floats, Floats]:
        """Each factor's `fraction` and `share`, (L, B): Efron's depend on who is left out."""
        failures = self.failures
        fraction, share = failures.fraction[:, None], failures.share[:, None]
        if not fraction.any():
            return fraction, share
        tied = failures.sets.at_exit((self.observed > 0).astype(float))[failures.step]
        rank = np.rint(fraction / share)
        share = ratio((rank < tied).astype(float), tied)
        return rank * share, share

    @cached_property
    def events(self) -> Floats:
        """The weight of each factor's events, (L, B)."""
        return self.failures.sets.at_exit(self.observed)[self.failures.step] * self.ties[1]

    @cached_property
    def _steps(self) -> Ints | slice:
        """Each factor's step: mostly all but the origin, which a slice gives without a copy."""
        step = self.failures.step
        return (
            slice(1, None)
            if np.array_equal(step, np.arange(1, len(self.failures.sets.time)))
            else step
        )

    def total(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Sum records' (weighted) values over each factor's risk set: (n, B) to (L, B)."""
        failures, fraction = self.failures, self.ties[0]
        totals = failures.sets.total(values, weights)[self._steps]
        if fraction.any():
            failing = np.where(failures.event, 1.0 if weights is None else weights, 0.0)
            totals -= fraction * failures.sets.at_exit(values, failing)[failures.step]
        return totals

    def exposure(self, rates: Floats) -> Floats:
        """The transpose of `total`: (L, B) to (n, B)."""
        failures, fraction = self.failures, self.ties[0]
        exposed = failures.sets.exposure(failures.by_step(rates))
        if fraction.any():
            exposed -= failures.at_event(rates * fraction, np.ones(len(rates)))
        return exposed

    def at(self, coef: Floats) -> "BlockLikelihood":
        """The likelihoods at coefficients (B, p + 1), the marker's last."""
        predictor = self.x @ coef[:, :-1].T
        predictor += self.offset
        if coef[:, -1].any():
            predictor += self.marker * coef[:, -1]
        return BlockLikelihood(self, predictor)


@dataclass(frozen=True)
class BlockLikelihood:
    """The partial likelihoods of a block, at their linear predictors, (n, B)."""

    block: Block
    predictor: Floats

    @cached_property
    def risk(self) -> Floats:
        """w exp(xβ), (n, B)."""
        return np.asarray(self.block.weights * np.exp(self.predictor))

    @cached_property
    def reciprocal(self) -> Floats:
        """1/S⁰, (L, B), and 0 for a factor whose events are left out."""
        denominator, counts = self.block.total(self.risk), self.block.events > 0
        return np.asarray(counts / (denominator + ~counts))

    @cached_property
    def hazard(self) -> Floats:
        """The increments of the baseline hazard, (L, B)."""
        return self.block.events * self.reciprocal

    @cached_property
    def expected(self) -> Floats:
        """The weighted number of events that each record is expected to have, (n, B)."""
        return self.risk * self.block.exposure(self.hazard)

    @cached_property
    def martingale(self) -> Floats:
        """The weighted martingale residuals, (n, B)."""
        return self.block.observed - self.expected

    @cached_property
    def gradient(self) -> Floats:
        """The scores, (B, p + 1)."""
        block = self.block
        return _side_by_side(self.martingale.T @ block.x, dot(block.marker, self.martingale))

    @cached_property
    def means(self) -> tuple[Floats, Floats]:
        """S¹/S⁰ of the covariates, (B, p, L), and of the marker, (L, B)."""
        block = self.block
        means = np.empty((self.risk.shape[1], block.x.shape[1], len(self.hazard)))
        for j, column in enumerate(block.x.T):
            means[:, j] = (block.total(self.risk, column) * self.reciprocal).T
        return means, block.total(self.risk * block.marker) * self.reciprocal

    @cached_property
    def information(self) -> Floats:
        """Σ dN̂(t) Var(x, marker | at risk at t), (B, p + 1, p + 1)."""
        block, (means, own), expected = self.block, self.means, self.expected
        x, marker, p = block.x, block.marker, block.x.shape[1]
        weighted, marked = means * block.events.T[:, None], expected * marker
        information = np.empty((marker.shape[1], p + 1, p + 1))
        for j, column in enumerate(x.T):
            information[:, j, j:p] = information[:, j:p, j] = ((x.T[j:] * column) @ expected).T
        information[:, :p, :p] -= weighted @ means.mT
        between = marked.T @ x - (weighted @ np.ascontiguousarray(own.T)[..., None])[..., 0]
        information[:, p, :p] = information[:, :p, p] = between
        information[:, p, p] = dot(marked, marker) - dot(block.events * own, own)
        return information

    @cached_property
    def _floor(self) -> Floats:
        return np.asarray(_LOST * self.block.events.sum(axis=0))

    @cached_property
    def nuisance(self) -> Floats:
        """The inverse of the covariates' information, (B, p, p), without what is lost of it."""
        shared = self.risk.shape[1] == 1
        values, vectors = np.linalg.eigh(self.information[: 1 if shared else None, :-1, :-1])
        scale = ratio((values > self._floor[:, None]).astype(float), values)
        return np.asarray((vectors * scale[:, None]) @ vectors.mT)

    @cached_property
    def adjustment(self) -> Floats:
        """The combination that is the marker less its regression on x, (B, p + 1)."""
        slopes = (self.nuisance @ self.information[:, :-1, -1:])[..., 0]
        return _side_by_side(-slopes, np.ones(len(slopes)))

    @cached_property
    def variance(self) -> Floats:
        """The marker's entry of the inverse information, (B,); 0 if x explains the marker."""
        left = (self.information[:, -1] * self.adjustment).sum(axis=1)
        return ratio((left > self._floor).astype(float), left)

    def inverse(self, *, with_marker: bool) -> Floats:
        """The inverse information, (B, p + 1, p + 1), or that with the marker's β held fixed."""
        inverse = np.zeros_like(self.information)
        inverse[:, :-1, :-1] = self.nuisance
        if with_marker:
            inverse += _outer(self.adjustment * self.variance[:, None], self.adjustment)
        return inverse

    def adjusted(self) -> Floats:
        """z, the marker less its regression on x, (n, B)."""
        z = self.block.x @ self.adjustment[:, :-1].T
        z += self.block.marker
        return z

    def adjusted_parts(self) -> tuple[Floats, Floats]:
        """w ∫ (z − z̄) dN and w ∫ (z − z̄) dΛ, (n, B).

        Their difference is the influence on the marker's score, and, times `variance`, on its β.
        """
        block, (means, own), z = self.block, self.means, self.adjusted()
        mean = own + (self.adjustment[:, None, :-1] @ means)[:, 0].T
        at_event = block.failures.at_event(mean * block.ties[1], np.ones(len(mean)))
        expected = self.expected * z
        expected -= self.risk * block.exposure(self.hazard * mean)
        z -= at_event
        z *= block.observed
        return z, expected


def _side_by_side(covariates: Floats, marker: Floats) -> Floats:
    shape = len(marker), covariates.shape[1]
    return np.column_stack([np.broadcast_to(covariates, shape), marker])


def _outer(a: Floats, b: Floats) -> Floats:
    return a[:, :, None] * b[:, None]


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def maximize_block(start: BlockLikelihood, coef: Floats, *, with_marker: bool) -> Floats:
    """The coefficients, (B, p + 1), that maximize each likelihood, from those of a `start`.

    The information costs several times what the score does, so BFGS updates it from the scores.
    Nothing here ensures convergence: `remaining_step` tells which models have reached it.
    """
    block, coef, moving = start.block, coef.copy(), np.arange(len(coef))
    inverse, gradient = start.inverse(with_marker=with_marker), start.gradient
    # What a step leaves undone is far smaller than the step itself.
    small = 30 * _SETTLED * np.broadcast_to(block.events.sum(axis=0), len(coef))
    reach = np.append(np.abs(block.x).max(axis=0, initial=0), 0) + np.zeros_like(coef)
    reach[:, -1] = np.abs(block.marker).max(axis=0)
    going = np.ones(len(coef), dtype=bool)
    for _ in range(_STEPS):
        step = _apply(inverse, gradient) * going[:, None]
        # A skewed marker's first steps overshoot, unless its extreme values are held back.
        step /= np.maximum((np.abs(step) * reach[moving]).sum(axis=1, keepdims=True) / 3, 1)
        coef[moving] += step
        going &= (step * gradient).sum(axis=1) > small[moving]
        if not going.any():
            break
        if going.mean() < 0.7:
            block, moving = block.take(going), moving[going]
            inverse, gradient, step, going = (a[going] for a in (inverse, gradient, step, going))
        previous, gradient = gradient, block.at(coef[moving]).gradient
        going &= np.isfinite(gradient).all(axis=1)
        gradient[~going] = 0
        change = previous - gradient
        rho = ratio(np.ones(len(step)), (step * change).sum(axis=1))[:, None]
        turn = np.eye(coef.shape[1]) - _outer(rho * step, change)
        inverse = turn @ inverse @ turn.mT + _outer(rho * step, step)
    return coef


def remaining_step(likelihood: BlockLikelihood, *, with_marker: bool) -> tuple[Floats, Bools]:
    """Newton's step, (B, p + 1), and the models for which it is negligible."""
    step = _apply(likelihood.inverse(with_marker=with_marker), likelihood.gradient)
    size = np.maximum(
        (step * likelihood.gradient).sum(axis=1) / likelihood.block.events.sum(axis=0),
        step[:, -1] ** 2 / 100,
    )
    return step, size <= _SETTLED
