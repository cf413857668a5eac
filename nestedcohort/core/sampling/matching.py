"""Risk-set sampling: Samuelsen's inclusion probabilities, and the pairwise covariance term."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, sum_by
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.core.sampling.eligibility import Calipers, Eligibility
from nestedcohort.core.sampling.overlap import by_overlap, pairwise
from nestedcohort.core.variance.covariance import Covariance, CovarianceTerm

_TILE = 192
_FEW = 1000  # The controls of a stratum up to which tiles are as quick as running sums.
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
        sharing = self.eligibility.sharing(self.dependence)
        for count, a in enumerate(runs):
            for b in runs[count::-1]:
                i, j = member[a], member[b]
                if (shared := sharing(i, j)) is None:
                    break  # Nor do the runs before it share a case.
                tile = pairwise(np.outer(self.odds[i], self.odds[j]), shared)
                tile[i[:, None] == j] = 0
                yield a, b, np.tril(tile) if a is b else tile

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
class Among:
    """A `term` among some `rows`, and 0 for all others."""

    rows: Ints
    term: CovarianceTerm

    def apply(self, x: Floats) -> Floats:
        result = np.zeros(x.shape)
        result[self.rows] = self.term.apply(x[self.rows])
        return result

    def lower(self, member: Ints, values: Floats) -> Floats:
        result, inside = np.zeros(values.shape), np.flatnonzero(np.isin(member, self.rows))
        if len(inside):
            order = np.argsort(self.rows)
            place = order[np.searchsorted(self.rows, member[inside], sorter=order)]
            result[inside] = self.term.lower(place, values[inside])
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

    def pairs(self, rows: Ints, probability: Floats) -> CovarianceTerm:
        """The pairwise term for the sampled `rows`, whose probabilities are given (Samuelsen)."""
        m, drawn = self.controls, self.pool > self.controls + 1
        dependence = np.full(len(drawn), _NEVER)
        dependence[drawn] = np.log1p(-m / ((self.pool[drawn] - m) * (self.pool[drawn] - 1)))
        odds, eligibility = (1 - probability) / probability, self.eligibility.take(rows)
        large = list(_large_strata(odds, eligibility, dependence))
        for stratum in large:
            odds[stratum.rows] = 0
        rest = Pairs(odds, eligibility, dependence)
        return Covariance(np.zeros(len(rows)), (rest, *large)) if large else rest


def _large_strata(odds: Floats, eligibility: Eligibility, dependence: Floats) -> Iterator[Among]:
    """The terms of the exactly matched strata that are quicker by running sums than by tiles."""
    sets, controls = eligibility.sets, np.flatnonzero(odds > 0)
    if len(controls) <= _FEW or isinstance(eligibility, Calipers):
        return
    # The order of the data's rows must not choose the pivots.
    controls = controls[np.lexsort((sets.entered[controls], sets.last[controls]))]
    rates = sum_by(eligibility.step, -dependence, len(sets.time))
    stratum = sets.stratum[sets.last[controls]]
    for number in np.flatnonzero(np.bincount(stratum) > _FEW):
        rows, (start, stop) = controls[stratum == number], sets.bounds[number : number + 2]
        entered, last = sets.entered[rows] - start, sets.last[rows] - start
        if term := by_overlap(odds[rows], entered, last, rates[start:stop]):
            yield Among(rows, term)
