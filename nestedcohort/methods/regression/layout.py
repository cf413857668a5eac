"""The rows of a regression's table: each term's levels, with their members and events."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.formula import Encoder, ModelFrame
from nestedcohort.formula.variable import plain_name
from nestedcohort.report.rows import LevelRow, Setting


@dataclass(frozen=True)
class Layout:
    """A model's columns, and its `factors` on the records, each with a `member` and any `event`.

    `indicators` are the numbers that are all 0 or 1.
    """

    encoder: Encoder
    names: Mapping[str, str]
    factors: ModelFrame
    member: Ints
    event: Bools | Floats | None
    indicators: Mapping[str, Bools]

    @classmethod
    def of(
        cls,
        encoder: Encoder,
        frame: ModelFrame,
        event: Bools | Floats | None,
        member: Ints | None = None,
    ) -> "Layout":
        """By default each record is a member."""
        plain = {variable.label: plain_name(variable) for variable in frame.variables}
        taken = list(plain.values())
        names = {label: name if taken.count(name) == 1 else label for label, name in plain.items()}
        used = {label for pieces in encoder.pieces for label, _ in pieces}
        factors = frame.select(label for label in encoder.levels if label in used)
        member = np.arange(frame.size) if member is None else member
        numbers = {label: frame[label].values for label in used if label not in encoder.levels}
        indicators = {
            label: values == 1
            for label, values in numbers.items()
            if values.ndim == 1 and ((values == 0) | (values == 1)).all()
        }
        return cls(encoder, names, factors, member, event, indicators)

    def rows(self, first: int = 0) -> list[LevelRow]:
        """In the model's order, with its columns numbered from `first`."""
        return [row for term in self.encoder.terms for row in self._rows_of(term, first)]

    def _rows_of(self, term: str, first: int) -> Iterator[LevelRow]:
        cells: dict[tuple[Setting, ...], list[int]] = {}
        labels = self._labels(term)
        if len(labels) == 1 and len(self.encoder.levels.get(labels[0], ())) > 1:
            cells[(self._setting(labels[0], 0),)] = []
        for column in self.encoder.terms[term]:
            settings = tuple(self._setting(*piece) for piece in self.encoder.pieces[column])
            cells.setdefault(settings, []).append(first + column)
        at = self._conditions(labels)
        for settings, columns in cells.items():
            ones = [self.indicators[label] for label in labels if label in self.indicators]
            exposed = self._count(settings, *ones) if ones else None
            yield LevelRow(settings, at, tuple(columns), *self._count(settings), exposed)

    def _labels(self, term: str) -> list[str]:
        return [label for label, _ in self.encoder.pieces[self.encoder.terms[term][0]]]

    def _setting(self, label: str, code: int) -> Setting:
        """A factor that has one level only has a column of zeros, with a negative code."""
        levels = self.encoder.levels.get(label)
        return Setting(label, self.names[label], levels[max(code, 0)] if levels else None)

    def _conditions(self, labels: list[str]) -> tuple[Setting, ...]:
        """Where the terms that contain these variables vanish: at a reference level, or at 0."""
        found: dict[str, Setting] = {}
        for term, columns in self.encoder.terms.items():
            if set(labels) < set(theirs := self._labels(term)):
                pieces = {piece for column in columns for piece in self.encoder.pieces[column]}
                for label in (label for label in theirs if label not in labels):
                    if label not in self.encoder.levels or (label, 0) not in pieces:
                        found[label] = self._setting(label, 0)
        return tuple(found.values())

    def _count(self, settings: tuple[Setting, ...], *among: Bools) -> tuple[int, int | None]:
        inside = np.all([np.ones(len(self.member), dtype=bool), *among], axis=0)
        for setting in settings:
            if setting.level is not None:
                factor = self.factors[setting.label]
                inside &= factor.values == (factor.levels or ()).index(setting.level)
        members = int(np.count_nonzero(np.bincount(self.member[inside])))
        return members, None if self.event is None else int(self.event[inside].sum())
