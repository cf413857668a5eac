"""Risk-set sampling: Samuelsen's inclusion probabilities, and the pairwise covariance term."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from nestedcohort.core.arrays import Bools, Floats, Ints
from nestedcohort.core.risksets import FollowUp, RiskSets

_TILE = 256
_CELLS = 2**20


class Overlap(Protocol):
    """For pairs of members, a sum over the cases for which both are eligible.

    Members that are close in `position` have much the same cases.
    """

    @property
    def position(self) -> Ints: ...

    def between(self, a: Ints, b: Ints) -> Floats | None:
        """The (a, b) table of sums, or None if no pair shares a case."""


@dataclass(frozen=True)
class ExactMatching:
    """Eligibility under exact matching alone: a run of the stratum's case times."""

    sets: RiskSets
    cases: Ints

    def pool_sizes(self) -> Floats:
        """Y − 1 for each case: the others who are eligible."""
        return self.sets.total(np.ones(len(self.sets.last)))[self.sets.last[self.cases]] - 1

    def _by_step(self, values: Floats) -> Floats:
        steps = self.sets.last[self.cases]
        return np.bincount(steps, values, len(self.sets.time)).astype(float)

    def over_cases(self, values: Floats) -> Floats:
        """For each member, the sum of the values of the cases for which they are eligible."""
        return self.sets.exposure(self._by_step(values))

    def overlap(self, rows: Ints, values: Floats) -> Overlap:
        """The sums of the cases' `values`, none positive, that pairs of `rows` share."""
        total = self._by_step(values).cumsum()
        last = self.sets.last[rows]
        return _Intervals(last, total[self.sets.entered[rows]], total[last])


@dataclass(frozen=True)
class _Intervals:
    """A falling running total, at the start and the end of each member's run of cases."""

    position: Ints
    start: Floats
    end: Floats

    def between(self, a: Ints, b: Ints) -> Floats | None:
        start, end = self.start, self.end
        if max(end[a].min(), end[b].min()) >= min(start[a].max(), start[b].max()):
            return None
        shared = np.maximum.outer(end[a], end[b])
        shared -= np.minimum.outer(start[a], start[b])
        return np.minimum(shared, 0, out=shared)


@dataclass(frozen=True)
class CaliperMatching:
    """Eligibility within calipers too.

    The cases are in order of stratum and first caliper variable, so that a member is eligible
    only for some of the cases `position:stop`. `value` is (n, c), in units of the calipers.
    """

    entered: Ints
    last: Ints
    value: Floats
    position: Ints
    stop: Ints
    cases: Ints
    case_step: Ints
    case_value: Floats

    _REACH = 1 + 1e-9  # Calipers are inclusive, whatever the rounding.

    @classmethod
    def of(cls, exact: ExactMatching, stratum: Ints, value: Floats) -> "CaliperMatching":
        first, sets = value[:, 0], exact.sets
        cases = exact.cases[np.lexsort((first[exact.cases], stratum[exact.cases]))]
        ordered = np.sort(first[cases])
        origin = stratum.astype(np.int64) * (len(cases) + 1)
        keys = origin[cases] + np.searchsorted(ordered, first[cases])
        position, stop = (
            np.searchsorted(keys, origin + np.searchsorted(ordered, first + reach))
            for reach in (-cls._REACH, cls._REACH)
        )
        return cls(
            sets.entered, sets.last, value, position, stop, cases, sets.last[cases], value[cases]
        )

    def eligible(self, rows: Ints, cases: slice) -> Bools:
        step, index = self.case_step[cases], np.arange(cases.start, cases.stop)
        eligible = (self.entered[rows, None] < step) & (step <= self.last[rows, None])
        eligible &= (self.position[rows, None] <= index) & (index < self.stop[rows, None])
        for own, theirs in zip(self.value[rows, 1:].T, self.case_value[cases, 1:].T, strict=True):
            eligible &= np.abs(own[:, None] - theirs) <= self._REACH
        return np.asarray(eligible)

    def window(self, rows: Ints) -> slice:
        return slice(int(self.position[rows].min()), int(self.stop[rows].max()))

    def _tiles(self) -> Iterator[tuple[Ints, slice, Bools]]:
        order = np.argsort(self.position)
        size = max(1, _CELLS // len(self.cases))
        for start in range(0, len(order), size):
            rows = order[start : start + size]
            yield rows, self.window(rows), self.eligible(rows, self.window(rows))

    def pool_sizes(self) -> Floats:
        sizes = np.full(len(self.cases), -1.0)
        for _, cases, eligible in self._tiles():
            sizes[cases] += eligible.sum(axis=0)
        return sizes

    def over_cases(self, values: Floats) -> Floats:
        sums = np.zeros((len(self.last), *values.shape[1:]))
        for rows, cases, eligible in self._tiles():
            sums[rows] = eligible @ values[cases]
        return sums

    def overlap(self, rows: Ints, values: Floats) -> Overlap:
        fields = ("entered", "last", "value", "position", "stop")
        own = replace(self, **{name: getattr(self, name)[rows] for name in fields})
        return _Windows(own.position, own, values)


@dataclass(frozen=True)
class _Windows:
    position: Ints
    matching: CaliperMatching
    values: Floats

    def between(self, a: Ints, b: Ints) -> Floats | None:
        one, other = self.matching.window(a), self.matching.window(b)
        cases = slice(max(one.start, other.start), min(one.stop, other.stop))
        if cases.start >= cases.stop:
            return None
        weighted = self.matching.eligible(a, cases) * self.values[cases]
        return np.asarray(weighted @ self.matching.eligible(b, cases).T.astype(float))


@dataclass(frozen=True)
class Pairs:
    """The Horvitz-Thompson term Ωᵢⱼ = 1 − πᵢπⱼ/πᵢⱼ for i ≠ j, computed a tile at a time.

    `odds` is (1 − π)/π, and `overlap` gives the log of P(both missed)/(P(i missed) P(j missed)).
    """

    odds: Floats
    overlap: Overlap

    def _tiles(self, member: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Tiles of Ω[member, member] that hold each unordered pair of entries once."""
        order = np.flatnonzero(self.odds[member] > 0)
        order = order[np.argsort(self.overlap.position[member[order]], kind="stable")]
        runs = [order[start : start + _TILE] for start in range(0, len(order), _TILE)]
        for count, a in enumerate(runs, start=1):
            for b in runs[:count]:
                i, j = member[a], member[b]
                excess = self.overlap.between(i, j)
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
    """Drawing `controls` members from the pool of each case, independently between cases."""

    matching: ExactMatching | CaliperMatching
    controls: int
    pool: Floats

    @classmethod
    def of(
        cls, follow_up: FollowUp, stratum: Ints, calipers: Floats, controls: int
    ) -> "RiskSetSampling":
        """`calipers`, (n, c), holds the caliper variables, each divided by its caliper."""
        sets = RiskSets.at_events(follow_up, stratum, int(stratum.max()) + 1)
        exact = ExactMatching(sets, np.flatnonzero(follow_up.status > 0))
        matching = CaliperMatching.of(exact, stratum, calipers) if calipers.size else exact
        return cls(matching, controls, matching.pool_sizes())

    def probabilities(self) -> Floats:
        """π = 1 − ∏(1 − m/(Y − 1)) over the cases for which a member is eligible; 1 for a case."""
        whole = self.pool <= self.controls
        # exp(−50) is below rounding, so that a pool taken whole gives π = 1 exactly.
        missed = np.full(len(whole), -50.0)
        missed[~whole] = np.log1p(-self.controls / self.pool[~whole])
        probability = -np.expm1(self.matching.over_cases(missed))
        probability[self.matching.cases] = 1
        return probability

    def pairs(self, rows: Ints, probability: Floats) -> Pairs:
        """The pairwise term for the sampled `rows`, whose probabilities are given (Samuelsen)."""
        m, drawn = self.controls, self.pool > self.controls + 1
        dependence = np.full(len(drawn), -50.0)
        dependence[drawn] = np.log1p(-m / ((self.pool[drawn] - m) * (self.pool[drawn] - 1)))
        return Pairs((1 - probability) / probability, self.matching.overlap(rows, dependence))
