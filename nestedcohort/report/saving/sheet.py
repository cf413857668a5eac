"""A table as every format lays it out."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import pandas as pd

_CONTROL = re.compile(
    "[\\x00-\\x1f\\x7f\\ud800-\\udfff\\ufffe\\uffff]+"
)  # XML can hold few of them.
_NUMBER = re.compile(r"[<>-]?\d")
_WIDEST_LABEL = 36  # In characters. A longer one runs on to another line.


@dataclass(frozen=True)
class Span:
    """A heading over some columns, from `start` up to `stop`."""

    text: str
    start: int
    stop: int


@dataclass(frozen=True)
class Row:
    """A `label`, which may be `indented`, and its `cells`. One without any heads those below it."""

    label: str
    cells: list[str]
    indented: bool = False

    @property
    def texts(self) -> list[str]:
        return [self.label, *self.cells]


@dataclass(frozen=True)
class Sheet:
    """Plain text: rows of `spans`, the columns' `headings`, and the `body`.

    The first column holds the rows' labels. As in a journal, levels stand under their variable.
    """

    title: str
    spans: list[list[Span]]
    headings: list[str]
    body: list[Row]
    footnote: str

    @classmethod
    def of(cls, table: pd.DataFrame, title: str, footnote: str) -> "Sheet":
        above, body = _levels(table.columns), []
        rows = zip(zip(*_levels(table.index), strict=True), table.to_numpy(), strict=True)
        for variable, own in groupby(rows, lambda row: row[0][0]):
            for k, ((_, *levels), cells) in enumerate(own):
                level = ", ".join(filter(None, levels))
                if variable and level and not k:
                    body.append(Row(variable, []))
                body.append(
                    Row(level or variable, list(map(_text, cells)), bool(variable and level))
                )
        spans = [row for k in range(len(above) - 1) if (row := _spans(above[: k + 1]))]
        headings = [_text(table.index.names[0]), *above[-1]]
        return cls(_text(title), spans, headings, body, _text(footnote))

    @cached_property
    def to_the_left(self) -> list[bool]:
        """Which columns hold words: the labels, and any other in which no cell starts a number."""
        columns = zip(*(row.cells for row in self.body if row.cells), strict=True)
        return [True, *(any(own) and not any(map(_NUMBER.match, own)) for own in columns)]

    @cached_property
    def widths(self) -> list[int]:
        """In characters. Numbers keep to one line, while words may take several."""
        rows = [row for row in self.body if row.cells]
        texts = [["__" * row.indented + row.label, *row.cells] for row in rows]
        widths = []
        for heading, words, *cells in zip(self.headings, self.to_the_left, *texts, strict=True):
            unbroken = [len(word) for text in cells for word in text.split()]
            unbroken += [len(word) + 2 for word in heading.split()]  # Bold type is wider.
            longest = max(map(len, cells))
            longest = min(longest, _WIDEST_LABEL) if words else longest
            widths.append(max(longest, *unbroken, len(heading) // 3, 1))
        return widths


def _text(value: object) -> str:
    missing = value is None or value is pd.NA or value != value
    return "" if missing else _CONTROL.sub(" ", str(value)).strip()


def _levels(index: pd.Index) -> list[list[str]]:
    return [list(map(_text, index.get_level_values(k))) for k in range(index.nlevels)]


def _spans(levels: list[list[str]]) -> list[Span]:
    spans, start = [], 1
    for key, own in groupby(zip(*levels, strict=True)):
        stop = start + len(list(own))
        spans += [Span(key[-1], start, stop)] if key[-1] else []
        start = stop
    return spans
