"""The compensator in the doubly robust risk: Σ [1/Ŝ(s) − 1/Ŝ(s−)]/Ĝ(s−) over event times s.

Each member has their own running sum, through their two relative risks r and c:

    Σ [exp(rΛ(s)) − exp(rΛ(s−))] exp(cΛᶜ(s−)).

It is smooth in both, so for many members of much the same risks it is interpolated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestedcohort.core.ipcw.survivor import Survivor
from nestedcohort.core.numerics import chebyshev
from nestedcohort.core.numerics.arrays import Floats, Ints, max_by, split_by

Complexes = NDArray[np.complexfloating[Any, Any]]
"""Pairs of numbers as complex ones, which NumPy sorts far faster than rows."""

_CELLS = 2**16
"""The size of the blocks in which members × steps are worked through; they fit a CPU's cache."""

_NODES = 8
"""So many nodes give an exponential to one part in 10⁹, while its exponent changes by 1."""


def compensators(
    spared: Floats, times: Floats, censoring: Survivor, outcome: Survivor
) -> Iterator[tuple[Ints, Floats]]:
    """The sum over the s ≤ t through which a member was `spared`.

    Yields a few rows of one stratum at a time, and their sums at each of `times`, (m, T).
    """
    cells, cell = np.unique(outcome.stratum + 1j * censoring.stratum, return_inverse=True)
    for members in split_by(cell, len(cells)):
        stratum = int(outcome.stratum[members[0]])
        steps = outcome.steps(stratum)
        sums = _Sums(
            outcome.baseline(stratum, steps),
            censoring.baseline(int(censoring.stratum[members[0]]), steps),
            np.searchsorted(steps, times, side="right") - 1,
        )
        last = np.searchsorted(steps, spared[members].clip(max=times[-1]), side="right") - 1
        risks = outcome.risk[members] + 1j * censoring.risk[members]
        alone = np.ones(len(members), dtype=bool)
        for box in sums.crowds(risks, last):
            alone[box] = False
            for rows, values in sums.interpolated(risks[box], last[box]):
                yield members[box[rows]], values
        if len(rest := np.flatnonzero(alone)):
            for rows, values in sums.exact(risks[rest], last[rest]):
                yield members[rest[rows]], values


@dataclass(frozen=True)
class _Sums:
    """Λ and Λᶜ at each step of a pair of strata, and the steps at which the sums are `wanted`.

    Members are given by their `risks`, r + ic, and the `last` step that counts for each.
    """

    event_hazard: Floats
    censoring_hazard: Floats
    wanted: Ints

    def _running(self, risks: Complexes, last: int) -> Floats:
        """The sums at every step up to `last`, (m, last + 1)."""
        sums = np.zeros((len(risks), last + 1))
        # What overflows lies beyond a pattern's follow-up, and is never read.
        with np.errstate(over="ignore", invalid="ignore"):
            terms = np.diff(np.exp(np.outer(risks.real, self.event_hazard[: last + 1])))
            terms *= np.exp(np.outer(risks.imag, self.censoring_hazard[1 : last + 1]))
            np.cumsum(terms, axis=1, out=sums[:, 1:])
        return sums

    def _parts(self, rows: Ints) -> list[Ints]:
        share = -(-_CELLS // max(len(self.wanted), _NODES**2))
        return np.split(rows, range(share, len(rows), share))

    def exact(self, risks: Complexes, last: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Some members at a time, and their sums. Those with the same risks share theirs."""
        risks, pattern = _patterns(risks, last)
        height = -(-_CELLS // (int(last.max()) + 1))
        for number, block in enumerate(split_by(pattern // height, 0)):
            sums = self._running(risks[number * height :][:height], last[block].max())
            for part in self._parts(block):
                until = np.minimum(last[part, None], self.wanted)
                yield part, sums[pattern[part, None] % height, until]

    def crowds(self, risks: Complexes, last: Ints) -> Iterator[Ints]:
        """Sets of members, with more patterns than nodes, whose exponents are within 1."""
        end = last.max()
        if len(risks) * end <= _CELLS:
            return
        box = np.floor(risks.real * self.event_hazard[end])
        box = box + 1j * np.floor(risks.imag * self.censoring_hazard[end])
        _, box, sizes = np.unique(box, return_inverse=True, return_counts=True)
        for number in np.flatnonzero(sizes > _NODES**2):
            rows = np.flatnonzero(box == number)
            if len(np.unique(risks[rows])) > _NODES**2:
                yield rows

    def interpolated(self, risks: Complexes, last: Ints) -> Iterator[tuple[Ints, Floats]]:
        """As `exact`, for a crowd, from the sums on a grid of Chebyshev nodes."""
        (r, along_r), (c, along_c) = _nodes(risks.real), _nodes(risks.imag)
        sums = np.empty((last.max() + 1, len(r), len(c)))
        for place, node in enumerate(r):
            sums[:, place] = self._running(node + 1j * c, last.max()).T
        at_wanted = sums[self.wanted.clip(max=last.max())].reshape(len(self.wanted), -1)
        for part in self._parts(np.arange(len(last))):
            carry = (along_r[part, :, None] * along_c[part, None]).reshape(len(part), -1)
            own = np.einsum("mg,mg->m", carry, sums[last[part]].reshape(len(part), -1))
            yield part, np.where(last[part, None] < self.wanted, own[:, None], carry @ at_wanted.T)


def _nodes(risks: NDArray[np.floating[Any]]) -> tuple[Floats, Floats]:
    """G nodes that span the `risks`, and the (m, G) matrix that carries values from them."""
    low, half = risks.min(), np.ptp(risks) / 2
    if half == 0:
        return np.full(1, float(low)), np.ones((len(risks), 1))
    nodes = low + half * (chebyshev.nodes(_NODES) + 1)
    return nodes, chebyshev.carry((risks - low) / half - 1, _NODES)


def _patterns(pairs: Complexes, last: Ints) -> tuple[Complexes, Ints]:
    """The distinct pairs, from the shortest followed to the longest, and each member's place."""
    distinct, pattern = np.unique(pairs, return_inverse=True)
    order = np.argsort(max_by(pattern, last, len(distinct)))
    return distinct[order], np.argsort(order)[pattern]
