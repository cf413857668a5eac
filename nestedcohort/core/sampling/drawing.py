"""Drawing samples without replacement: from strata, and from the risk sets of cases.

No case's pool is listed unless it is small. The members are sorted so that a few runs of them,
the case's candidates, hold its whole pool and not many others. Candidates are tried at random, and
the ineligible are rejected. Every member of the pool is treated alike, so each choice of controls
is equally likely.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, order_by
from nestedcohort.core.sampling.eligibility import Eligibility

_TRIES = 2**20  # Candidates that are tried at once.
_GRIDDED = 3  # Calipers that narrow the candidates. Any others only reject.
_CELLS = 2**11  # Cells along a caliper, after which their numbers repeat.
_HALF_CELL = 1.01  # In calipers, with room for rounding.
_LONGER = 16  # The factor between one class of lengths of follow-up and the next.


def draw_within(group: Ints, sizes: Ints, rng: np.random.Generator) -> Ints:
    """The rows of a simple random sample of `sizes[g]` from each group g, or of all if fewer."""
    rows = rng.permutation(len(group))
    rows = rows[order_by(group[rows])]
    counts = np.bincount(group, minlength=len(sizes))
    return np.asarray(rows[_ranks(counts) < np.repeat(sizes, counts)])


def _ranks(counts: Ints) -> Ints:
    """0, 1, … afresh for each of the counts."""
    return np.asarray(np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))


@dataclass(frozen=True)
class _Candidates:
    """Each case's runs of the members in some `order`: their `lengths` and `stops`, (cases, R)."""

    order: Ints
    lengths: Ints
    stops: Ints

    @classmethod
    def of(cls, eligibility: Eligibility, calipers: Floats) -> "_Candidates":
        """Sort members by their cell of the calipers, their length of follow-up, and their exit.

        Cells are two calipers wide, so a pool lies in two along each. Those of a class of lengths
        who are at risk at a step leave at it or soon after, and that within the step's stratum.
        """
        sets, step = eligibility.sets, eligibility.step
        steps = len(sets.time)
        length = sets.last - sets.entered if sets.delayed else np.full(len(sets.last), steps)
        longest = _LONGER ** np.arange(1, 9, dtype=np.int64)
        kind = np.searchsorted(longest, length)
        end = sets.bounds[np.searchsorted(sets.bounds, step, side="right")]

        narrowest = np.argsort(-calipers.std(axis=0))[:_GRIDDED]
        grid, radix = calipers[:, narrowest] / (2 * _HALF_CELL), _CELLS ** np.arange(len(narrowest))

        def origin(cells: Floats, kind: Ints) -> Ints:
            cell = (cells % _CELLS).astype(np.int64) @ radix
            return np.asarray((cell * len(longest) + kind) * steps)

        keys = origin(np.floor(grid), kind) + sets.last
        order = np.argsort(keys, kind="stable")
        keys, corner = keys[order], np.floor(grid[eligibility.cases] - 0.5) % _CELLS
        starts, stops = [], []
        for shift, own in product(product((0, 1), repeat=len(radix)), np.unique(kind)):
            base = origin(corner + shift, own)
            starts.append(np.searchsorted(keys, base + step))
            stops.append(np.searchsorted(keys, base + np.minimum(step + longest[own], end)))
        return cls(order, np.column_stack(stops) - np.column_stack(starts), np.column_stack(stops))

    def tried(self, cases: Ints, tries: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Distinct pairs of a place in `cases` and a candidate: all, or from so many `tries`."""
        lengths = self.lengths[cases]
        totals, ends = lengths.sum(axis=1), np.cumsum(lengths)
        counts = np.minimum(totals, tries)
        place = np.repeat(np.arange(len(cases)), counts)
        position = np.where(totals[place] <= tries, _ranks(counts), rng.integers(totals[place]))
        position = np.sort(position + (np.cumsum(totals) - totals)[place])
        distinct = np.diff(position, prepend=-1) > 0
        run = np.searchsorted(ends, position[distinct], side="right")
        found = self.stops[cases].ravel()[run] - (ends[run] - position[distinct])
        return place[distinct], self.order[found]


def draw_from_risk_sets(
    eligibility: Eligibility, calipers: Floats, controls: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Pairs of a case's row and a control's. A case with a small pool gets all of it.

    `calipers`, (n, c), holds the caliper variables, each divided by its caliper. A case whose tries
    find too few controls starts again with more, until they cover all of its candidates.
    """
    candidates = _Candidates.of(eligibility, calipers)
    totals = candidates.lengths.sum(axis=1)
    controls = min(controls, len(calipers))
    waiting, tries, pairs = np.arange(len(totals)), 2 * controls + 4, []
    while len(waiting):
        batch, unlucky = np.cumsum(np.minimum(totals[waiting], tries)) // _TRIES, []
        for cases in np.split(waiting, np.flatnonzero(np.diff(batch)) + 1):
            place, member = candidates.tried(cases, tries, rng)
            own = cases[place]
            usable = eligibility.holds(member, own) & (member != eligibility.cases[own])
            place, member, own = place[usable], member[usable], own[usable]
            done = (np.bincount(place, minlength=len(cases)) >= controls) | (totals[cases] <= tries)
            drawn = draw_within(place, controls * done, rng)
            pairs.append((eligibility.cases[own[drawn]], member[drawn]))
            unlucky.append(cases[~done])
        waiting, tries = np.concatenate(unlucky), 4 * tries
    case, control = map(np.concatenate, zip(*pairs, strict=True))
    return case, control
