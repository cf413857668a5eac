"""Tail probabilities of sums of independent terms, by the saddlepoint approximation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio

_CENTRAL = 1.5  # Within so many standard deviations, the two tails' errors all but cancel.
_STEEPEST = 300.0  # A tilt, per standard deviation, that leaves only the most extreme outcome.
_STEPS = 40


class Sums(Protocol):
    """B sums of mean 0 and variance 1, by their cumulant generating functions K."""

    def value(self, tilt: Floats) -> Floats:
        """K(t), with a t for each sum."""

    def slopes(self, tilt: Floats) -> tuple[Floats, Floats]:
        """K′(t) and K″(t)."""


@dataclass(frozen=True)
class TwoPointSums:
    """Σᵢ gapᵢ (Yᵢ − chanceᵢ), where Yᵢ is 1 with that chance and otherwise 0. Both are (n, B)."""

    gap: Floats
    chance: Floats

    def value(self, tilt: Floats) -> Floats:
        step, chance = self.gap * tilt, self.chance
        top = np.maximum(step, 0)
        terms = np.log(chance * np.exp(step - top) + (1 - chance) * np.exp(-top)) + top
        return np.asarray((terms - chance * step).sum(axis=0))

    def slopes(self, tilt: Floats) -> tuple[Floats, Floats]:
        gap, chance = self.gap, self.chance
        tilted = chance / (chance + (1 - chance) * np.exp(np.minimum(gap * -tilt, 600)))
        return (
            np.einsum("ij,ij->j", gap, tilted - chance),
            np.einsum("ij,ij,ij->j", gap, gap, tilted * (1 - tilted)),
        )


def calibrated(scores: Floats, sums: Callable[[Ints], Sums]) -> Floats:
    """The normal deviates that have the two-sided p-values, P(|sum| ≥ |score|), of some `scores`.

    `sums` gives the distributions of those scores that it is asked for.
    """
    deviates = scores.copy()
    if len(far := np.flatnonzero(np.abs(scores) > _CENTRAL)):
        distributions, size, side = sums(far), np.abs(scores[far]), np.sign(scores[far])
        own, _ = _log_tail(distributions, size, side)
        other, reached = _log_tail(distributions, size, -side)
        both = np.logaddexp(own, np.where(reached, other, -np.inf))
        deviates[far] = -side * special.ndtri_exp(np.minimum(both, 0) - np.log(2))
    return deviates


def _log_tail(sums: Sums, size: Floats, side: Floats) -> tuple[Floats, Bools]:
    """log P(side · sum ≥ size), by Barndorff-Nielsen's r*, and whether the sum can be so large.

    r* fails at the end of a sum's range, where Chernoff's bound takes over: it tends to the
    chance of the most extreme outcome, which is also the answer for any size beyond.
    """
    low, high, tilt = np.zeros(len(size)), np.full(len(size), _STEEPEST), np.minimum(size, 3)
    for _ in range(_STEPS):
        mean, variance = sums.slopes(side * tilt)
        short = size - side * mean
        low, high = np.where(short > 0, tilt, low), np.where(short > 0, high, tilt)
        done = (np.abs(short) < 1e-7) | (low > 0.9 * _STEEPEST)
        if done.all():
            break
        newton = tilt + short / np.maximum(variance, 1e-100)
        halved = np.minimum((low + high) / 2, 4 * tilt)
        tilt = np.where(done, tilt, np.where((low < newton) & (newton < high), newton, halved))
    else:
        mean, variance = sums.slopes(side * tilt)
    exponent = np.maximum(tilt * side * mean - sums.value(side * tilt), 1e-100)
    root = np.sqrt(2 * exponent)
    stretch = np.maximum(ratio(tilt * np.sqrt(np.maximum(variance, 0)), root), 1e-100)
    tail = np.minimum(special.log_ndtr(-root - np.log(stretch) / root), -exponent)
    return tail, side * mean > size - 1e-4
