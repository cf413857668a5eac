"""Risk-set sampling: Samuelsen's inclusion probabilities, and the pairwise covariance term."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.arrays import Floats, Ints
from nestedcohort.core.eligibility import Calipers, Eligibility
from nestedcohort.core.risksets import FollowUp

_TILE = 256
_NEVER = -50.0  # The log of a chance that is zero but for rounding.


@dataclass(frozen=True)
class Pairs:
    """The Horvitz-Thompson term Ωᵢⱼ = 1 − πᵢπⱼ/πᵢⱼ for i ≠ j, computed a tile at a time.

    `odds` is (1 − π)/π. For two members of a case's pool, its `dependence` is the log of
    P(both missed)/P(one missed)².
    """

    odds: Floats
    eligibility: Eligibility
    dependence: Floats

    def _tiles(self, member: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Tiles of Ω[member, member] that hold each unordered pair of entries once."""
        order = np.flatnonzero(self.odds[member] > 0)
        order = order[self.eligibility.order(member[order])]
        runs = [order[start : start + _TILE] for start in range(0, len(order), _TILE)]
        for count, a in enumerate(runs, start=1):
            for b in runs[:count]:
                i, j = member[a], member[b]
                excess = self.eligibility.shared(i, j, self.dependence)
                if excess is None:
                    continue
                np.expm1(excess, out=excess)
                excess *= np.outer(self.odds[i], self.odds[j])
                # Left out: a member with themself, and a pair that is never drawn together.
                excess[(i[:, None] == j) | (excess < 1e-9 - 1)] = 0
                excess /= 1 + excess
                yield a, b, np.tril(excess) if a is b else excess

    def apply(self, x: Floats) -> Floats:
        result = np.zeros(x.shape)
        for a, b, tile in self._tiles(np.arange(len(x))):
            result[a] += tile @ x[b]
            result[b] += tile.T @ x[a]
        return result

    def lower(self, member: Ints, values: Floats) -> Floats:
        result = np.zeros(values.shape)
        for a, b, tile in self._tiles(member):
            earlier = tile * (a[:, None] > b)
            result[a] += earlier @ values[b]
            result[b] += (tile - earlier).T @ values[a]
        return result


@dataclass(frozen=True)
class RiskSetSampling:
    """Drawing `controls` members from each case's `pool`, independently between cases."""

    eligibility: Eligibility
    controls: int
    pool: Floats

    @classmethod
    def of(
        cls, follow_up: FollowUp, stratum: Ints, calipers: Floats, controls: int
    ) -> "RiskSetSampling":
        """`calipers`, (n, c), holds the caliper variables, each divided by its caliper."""
        eligibility = Eligibility.of(follow_up, stratum)
        if calipers.size:
            eligibility = Calipers.within(eligibility, stratum, calipers)
        return cls(eligibility, controls, eligibility.sizes() - 1)

    def probabilities(self) -> Floats:
        """π = 1 − ∏(1 − m/(Y − 1)) over the cases for which a member is eligible; 1 for a case."""
        missed, drawn = np.full(len(self.pool), _NEVER), self.pool > self.controls
        missed[drawn] = np.log1p(-self.controls / self.pool[drawn])
        probability = -np.expm1(self.eligibility.totals(missed))
        probability[self.eligibility.cases] = 1
        return probability

    def pairs(self, rows: Ints, probability: Floats) -> Pairs:
        """The pairwise term for the sampled `rows`, whose probabilities are given (Samuelsen)."""
        m, drawn = self.controls, self.pool > self.controls + 1
        dependence = np.full(len(drawn), _NEVER)
        dependence[drawn] = np.log1p(-m / ((self.pool[drawn] - m) * (self.pool[drawn] - 1)))
        return Pairs((1 - probability) / probability, self.eligibility.take(rows), dependence)
