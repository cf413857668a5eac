"""Standing in for many profiles' two cumulative hazards with a few nodes.

A profile's risk depends on its covariates only through h, its two hazards at the end of
follow-up. In u = log(1 + h) the risk is bounded within π/2 of the real axis, whatever the time,
so that Chebyshev interpolation in the two u converges at a known rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics import chebyshev
from nestedcohort.core.numerics.arrays import Floats, Ints, scale_rows, split_by

_ACCURACY = 1e-12
_WIDEST = 4.0  # In u. Outliers fall in cells of their own, and do not raise the others' degree.
_CHUNK = 4096


@dataclass(frozen=True)
class Nodes:
    """The `hazards`, (2, G), at which a function is evaluated for some `rows` of the profiles.

    The rows have a `place` in the square [−1, 1]², (2, n), on which the nodes are a grid of some
    `shape`. Without a place, the rows are so few that they are their own nodes.
    """

    rows: Ints
    hazards: Floats
    place: Floats | None = None
    shape: tuple[int, ...] = ()

    @classmethod
    def covering(cls, rows: Ints, hazards: Floats) -> Iterator["Nodes"]:
        """Divide `rows`, whose `hazards` are (2, n), into cells, and give each its nodes."""
        u = np.log1p(hazards)
        if np.ptp(u, axis=1).max() <= _WIDEST:
            yield cls._of(rows, hazards, u)
            return
        first, second = ((u - u.min(axis=1, keepdims=True)) / _WIDEST).astype(int)
        cell = first * (second.max() + 1) + second
        for own in filter(len, split_by(cell, cell.max() + 1)):
            yield cls._of(rows[own], hazards[:, own], u[:, own])

    @classmethod
    def _of(cls, rows: Ints, hazards: Floats, u: Floats) -> "Nodes":
        low, half = u.min(axis=1), np.maximum(np.ptp(u, axis=1) / 2, 1e-300)
        # A small hazard needs the same relative accuracy as a large one.
        shape = tuple(map(chebyshev.degree_for, _ACCURACY * np.clip(low + half, 1e-100, 1), half))
        if len(rows) <= np.prod(shape):
            return cls(rows, hazards)
        grid = np.reshape(np.meshgrid(*map(chebyshev.nodes, shape), indexing="ij"), (2, -1))
        nodes = np.expm1(low[:, None] + scale_rows(half, grid + 1))
        return cls(rows, nodes, scale_rows(1 / half, u - low[:, None]) - 1, shape)

    def _cardinals(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some rows at a time, and their weights on the nodes of each axis: (g₁, n), (g₂, n)."""
        assert self.place is not None
        inverses = [chebyshev.to_series(chebyshev.nodes(g)).T for g in self.shape]
        for start in range(0, len(self.rows), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            first, second = (
                inverse @ chebyshev.terms(place, len(inverse)).T
                for inverse, place in zip(inverses, self.place[:, chunk], strict=True)
            )
            yield chunk, first, second

    def gather(self, share: Floats, x: Floats) -> Floats:
        """Weights M, (G, 1 + p), with which Σ f(node)·M is Σ f(row)·share·(1, x) over the rows."""
        if self.place is None:
            return _moments(share, x, self.rows).T
        totals = np.zeros((self.shape[0], self.shape[1] * (1 + x.shape[1])))
        for chunk, first, second in self._cardinals():
            terms = second[:, None, :] * _moments(share, x, self.rows[chunk])
            totals += first @ terms.reshape(totals.shape[1], -1).T
        return totals.reshape(self.hazards.shape[1], -1)

    def spread(self, values: Floats) -> Floats:
        """Carry R functions' `values` at the nodes, (R, G), to the rows: (n, R)."""
        if self.place is None:
            return values.T
        carried, grids = np.empty((len(self.rows), len(values))), values.reshape(-1, *self.shape)
        for chunk, first, second in self._cardinals():
            carried[chunk] = np.einsum("rgn,gn->nr", grids @ second, first)
        return carried


def _moments(share: Floats, x: Floats, rows: Ints) -> Floats:
    """share·(1, x) of some rows, with a column for each."""
    moments = np.ones((1 + x.shape[1], len(rows)))
    moments[1:] = x[rows].T
    moments *= share[rows]
    return moments
