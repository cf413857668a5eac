"""The variance that a sample will add to the whole cohort's, and the sizes that make it least."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.planning.expected import ExpectedInfluence
from nestedcohort.core.sampling.matching import RiskSetSampling


@dataclass(frozen=True)
class StratifiedDraw:
    """Drawing `sampled[h]`, which may be an expected number, of the `members[h]` of stratum h."""

    stratum: Ints
    members: Floats
    sampled: Floats

    @cached_property
    def chances(self) -> Floats:
        return ratio(self.sampled, self.members)[self.stratum]

    def by_stratum(self, influence: ExpectedInfluence) -> Floats:
        """Nₕ(Nₕ/nₕ − 1)Sₕ²."""
        odds = ratio(self.members - self.sampled, self.sampled)
        return np.asarray(self.members * odds * spreads(influence, self.stratum))

    def phase_two(self, influence: ExpectedInfluence) -> float:
        return float(self.by_stratum(influence).sum())

    def instability(self, influence: ExpectedInfluence) -> float:
        """The variance of the estimated variance: Σ E[(Uᵢ − Ūₕ)⁴]/πᵢ³."""
        size = len(self.members)
        a, b, c, d = (
            ratio(sum_by(self.stratum, moment, size), self.members) for moment in influence.moments
        )
        central = d - 4 * c * a + 6 * b * a**2 - 3 * a**4
        return float(self.sampled @ (central * ratio(self.members, self.sampled) ** 4))


@dataclass(frozen=True)
class RiskSetDraw:
    """Drawing controls for each case, and weighting members by their chance π of being drawn."""

    sampling: RiskSetSampling

    @cached_property
    def chances(self) -> Floats:
        return self.sampling.probabilities()

    @cached_property
    def _odds(self) -> Floats:
        return ratio(1 - self.chances, self.chances)

    def phase_two(self, influence: ExpectedInfluence) -> float:
        """Σ oᵢE[Uᵢ²] − Σ m/Y² (Σ oᵢE[Uᵢ] over those at risk)², with o = (1 − π)/π.

        The second sum is over the cases, and is Samuelsen's pairwise term to first order.
        """
        sampling, odds = self.sampling, self._odds
        mean, square = influence.moments[:2]
        totals = sampling.eligibility.sets.total(odds * mean)[sampling.eligibility.step]
        pairs = sampling.controls * ((totals / (sampling.pool + 1)) ** 2).sum()
        return max(float(odds @ square - pairs), 0)

    def instability(self, influence: ExpectedInfluence) -> float:
        """The variance of the estimated variance: Σ E[Uᵢ⁴]/πᵢ³."""
        return float(ratio(influence.moments[3], self.chances * self.chances**2).sum())


def spreads(influence: ExpectedInfluence, stratum: Ints) -> Floats:
    """Sₕ², the expected variance of the dfbetas within each stratum."""
    members = np.bincount(stratum).astype(float)
    size, (mean, square) = len(members), influence.moments[:2]
    between = sum_by(stratum, mean**2, size)
    within = sum_by(stratum, square, size) - between
    between -= ratio(sum_by(stratum, mean, size) ** 2, members)
    return np.maximum(ratio(within, members) + ratio(between, members - 1), 0)


def best_order(members: Ints, spread: Floats, least: Ints) -> Ints:
    """The stratum of each assay beyond the `least`, in the order in which they are best spent.

    One more in stratum h takes Nₕ²Sₕ²/(nₕ(nₕ + 1)) off the variance. That gain falls as nₕ grows,
    so that any number of the first assays is the best allocation of that many.
    """
    room = members - least
    stratum = np.repeat(np.arange(len(members)), room)
    sampled = np.arange(len(stratum)) - (room.cumsum() - room - least)[stratum]
    gain = (spread * members * members)[stratum] / (sampled * (sampled + 1.0))
    return np.asarray(stratum[np.argsort(-gain, kind="stable")])
