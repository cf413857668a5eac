"""A table as every format lays it out."""

import re
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

_CONTROL = re.compile(
    "[\\x00-\\x1f\\x7f\\ud800-\\udfff\\ufffe\\uffff]+"
)  # XML can hold few of them.
_WIDEST_LABEL = 30  # In characters. A longer one runs on to another line.


@dataclass(frozen=True)
class Span:
    """A heading over some columns, from `start` up to `stop`."""

    text: str
    start: int
    stop: int


@dataclass(frozen=True)
class Sheet:
    """Plain text: rows of `spans`, the columns' `headings`, and the `body`.

    The first `stubs` columns hold the rows' labels, and are set to the left.
    """

    title: str
    spans: list[list[Span]]
    headings: list[str]
    body: list[list[str]]
    stubs: int
    footnote: str

    @classmethod
    def of(cls, table: pd.DataFrame, title: str, footnote: str) -> "Sheet":
        """A variable is named on its first row alone, and a column without labels is left out."""
        labels, above = _levels(table.index), _levels(table.columns)
        stubs = [
            (_text(name), _once(labels[: k + 1]) if k < len(labels) - 1 else labels[k])
            for k, name in enumerate(table.index.names)
            if any(labels[k])
        ]
        spans = [_spans(above[: k + 1], len(stubs)) for k in range(len(above) - 1)]
        body = [
            [*(column[k] for _, column in stubs), *map(_text, cells)]
            for k, cells in enumerate(table.to_numpy())
        ]
        headings = [*(name for name, _ in stubs), *above[-1]]
        spans = [row for row in spans if row]
        return cls(_text(title), spans, headings, body, len(stubs), _text(footnote))

    @property
    def widths(self) -> list[int]:
        """In characters. Numbers keep to one line, while labels and headings may take several."""
        widths = []
        for k, heading in enumerate(self.headings):
            cells = [row[k] for row in self.body]
            words = [len(word) for text in cells for word in text.split()]
            words += [len(word) + 2 for word in heading.split()]  # Bold type is wider.
            longest = max(map(len, cells), default=0)
            longest = min(longest, _WIDEST_LABEL) if k < self.stubs else longest
            widths.append(max(longest, *words, len(heading) // 3, 1))
        return widths


def _text(value: object) -> str:
    missing = value is None or value is pd.NA or value != value
    return "" if missing else _CONTROL.sub(" ", str(value)).strip()


def _levels(index: pd.Index) -> list[list[str]]:
    return [list(map(_text, index.get_level_values(k))) for k in range(index.nlevels)]


def _once(levels: list[list[str]]) -> list[str]:
    """The last level, blank where it and those before it repeat the row above."""
    keys = list(zip(*levels, strict=True))
    return ["" if k and key == keys[k - 1] else key[-1] for k, key in enumerate(keys)]


def _spans(levels: list[list[str]], start: int) -> list[Span]:
    spans = []
    for key, own in groupby(zip(*levels, strict=True)):
        stop = start + len(list(own))
        spans += [Span(key[-1], start, stop)] if key[-1] else []
        start = stop
    return spans
