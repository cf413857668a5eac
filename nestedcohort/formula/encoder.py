"""Model matrices with R's columns, names and treatment contrasts."""

import math
from dataclasses import dataclass, field
from itertools import compress, product

import numpy as np
import pandas as pd

from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.errors import DataError, listing
from nestedcohort.formula.codes import crossed, joined, occurring
from nestedcohort.formula.frame import ModelFrame
from nestedcohort.formula.limits import MAX_COLUMNS
from nestedcohort.formula.value import match

_NO_LEVEL = -2  # a code that no row has, which gives a column of zeros

# A variable's share in a column: its label, and a level's code or a column of its basis.
Piece = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Encoder:
    """Turns frames into model matrices. It holds no rows."""

    names: tuple[str, ...]
    terms: dict[str, list[int]]
    strata_labels: tuple[str, ...]
    levels: dict[str, tuple[str, ...]] = field(repr=False)  # those of the learnt rows
    pieces: tuple[tuple[Piece, ...], ...] = field(repr=False)  # each column is their product

    @classmethod
    def learn(cls, frame: ModelFrame, *, intercept: bool, aliased: bool = False) -> "Encoder":
        """Lay out the columns for a frame's complete rows, dropping levels that they lack.

        `intercept=False` is Cox coding: as if there were an intercept, but without its column
        and without those of the strata. There, or if `aliased`, a factor with one level has a
        column of zeros.
        """
        products = frame.terms.products
        levels = {
            v.label: tuple(compress(v.levels, occurring(v.values, len(v.levels))))
            for v in frame.variables
            if v.levels is not None and any(v.label in term for term in products)
        }
        constant = intercept and frame.terms.intercept
        in_full = _coded_in_full(products, levels, has_constant=constant or not intercept)
        choices = {
            term: [
                _choices(frame, label, levels, (term, label) in in_full, aliased or not intercept)
                for label in term
            ]
            for term in products
            if intercept or not set(term).issubset(frame.terms.strata)
        }
        _check_width(frame, choices, constant)
        names = ["(Intercept)"] if constant else []
        pieces: list[tuple[Piece, ...]] = [()] if constant else []
        terms: dict[str, list[int]] = {}
        for term, options in choices.items():
            for backwards in product(*reversed(options)):  # the first variable varies fastest
                suffixes, codes = zip(*reversed(backwards), strict=True)
                terms.setdefault(":".join(term), []).append(len(names))
                names.append(":".join(map("".join, zip(term, suffixes, strict=True))))
                pieces.append(tuple(zip(term, codes, strict=True)))
        return cls(tuple(names), terms, _strata(frame)[1], levels, tuple(pieces))

    def matrix(self, frame: ModelFrame) -> Floats:
        """The (n, p) model matrix of complete rows, in Fortran order."""
        used = dict.fromkeys(label for pieces in self.pieces for label, _ in pieces)
        used.update((label, None) for label in self.levels if label not in frame.terms.strata)
        values = {
            label: self._codes(frame, label) if label in self.levels else frame[label].values
            for label in used
        }
        matrix = np.ones((frame.size, len(self.names)), order="F")
        for column, pieces in zip(matrix.T, self.pieces, strict=True):
            for label, k in pieces:
                data = values[label]
                column *= (
                    data == k if label in self.levels else data[:, k] if data.ndim > 1 else data
                )
        return matrix

    def offset(self, frame: ModelFrame) -> Floats:
        """The sum of the offsets, (n,)."""
        return sum((frame[label].values for label in frame.terms.offsets), np.zeros(frame.size))

    def strata(self, frame: ModelFrame) -> Ints:
        """Each complete row's position in `strata_labels`."""
        ids, labels = _strata(frame)
        if labels == self.strata_labels:
            return ids
        positions = pd.Index(self.strata_labels).get_indexer(pd.Index(labels))
        if np.any(positions < 0):
            raise _unseen(
                ", ".join(frame.terms.strata),
                list(compress(labels, positions < 0)),
                self.strata_labels,
            )
        return np.asarray(positions[ids])

    def encode(self, frame: ModelFrame) -> Covariates:
        """All that a regression needs of some rows: their matrix, offset and strata."""
        return Covariates(self.matrix(frame), self.offset(frame), self.strata(frame))

    def knows(self, frame: ModelFrame) -> Bools:
        """The complete rows whose levels and stratum were among the learnt ones."""
        ids, labels = _strata(frame)
        known = np.isin(labels, self.strata_labels)[ids]
        for label, levels in self.levels.items():
            variable = frame[label].as_factor()
            known &= match(variable.values, variable.levels or (), levels) >= 0
        return np.asarray(known)

    def _codes(self, frame: ModelFrame, label: str) -> Ints:
        variable, known = frame[label].as_factor(), self.levels[label]
        levels = variable.levels or ()
        codes = match(variable.values, levels, known)
        if codes.min(initial=0) < 0:
            unseen = np.unique(variable.values[codes < 0])
            raise _unseen(label, [levels[code] if code >= 0 else "NA" for code in unseen], known)
        return codes


def _unseen(label: str, unseen: list[str], known: tuple[str, ...]) -> DataError:
    return DataError(
        f"{label} is {listing(map(repr, unseen))} in some rows, but in none of those to which the "
        f"model was fitted. They have {listing(map(repr, known))}. Merge levels, or drop the rows."
    )


def _coded_in_full(
    products: tuple[tuple[str, ...], ...], levels: dict[str, tuple[str, ...]], has_constant: bool
) -> set[tuple[tuple[str, ...], str]]:
    """The (term, factor) pairs with a column for every level, the first included.

    R's rule: a factor loses its first level only if the rest of its term lies within an earlier
    term. Without a constant, the first factor of the model stands in for one.
    """
    sets = [set(term) for term in products]
    pairs = [(i, label) for i, term in enumerate(products) for label in term if label in levels]
    full = {
        (products[i], label)
        for i, label in pairs
        if (rest := sets[i] - {label}) and not any(rest <= earlier for earlier in sets[:i])
    }
    if not has_constant:
        full.update([(products[i], label) for i, label in pairs if len(levels[label]) > 1][:1])
    return full


def _choices(
    frame: ModelFrame,
    label: str,
    levels: dict[str, tuple[str, ...]],
    in_full: bool,
    aliased: bool,
) -> list[tuple[str, int]]:
    """A variable's columns within one term: the suffix of each name, and the code that it picks."""
    if label not in levels:
        values = frame[label].values
        return [(str(k + 1), k) for k in range(values.shape[1])] if values.ndim > 1 else [("", 0)]
    columns = [(level, code) for code, level in enumerate(levels[label])]
    if in_full:
        return columns
    return columns[1:] or ([("", _NO_LEVEL)] if aliased else [])


def _check_width(
    frame: ModelFrame, choices: dict[tuple[str, ...], list[list[tuple[str, int]]]], constant: bool
) -> None:
    widths = {":".join(term): math.prod(map(len, options)) for term, options in choices.items()}
    if (total := sum(widths.values()) + constant) > MAX_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise DataError(
            f"{frame.argument} makes {total:,} model columns, and the limit is {MAX_COLUMNS:,}. "
            f"{widest} alone makes {widths[widest]:,}. Merge its levels, or drop it if it is an "
            "identifier; matched sets belong in strata()."
        )


def _strata(frame: ModelFrame) -> tuple[Ints, tuple[str, ...]]:
    """The crossed strata that occur, and their labels."""
    factors = [(frame[label].values, frame[label].levels or ()) for label in frame.terms.strata]
    if not factors:
        return np.zeros(frame.size, dtype=np.intp), ("All",)
    ids, examples = crossed([(codes, len(levels)) for codes, levels in factors], frame.size)
    return ids, joined(factors, examples, ", ")
