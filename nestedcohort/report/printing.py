"""Text and tables that print as R's do, and show in notebooks as escaped HTML."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from weakref import WeakKeyDictionary

import pandas as pd

from nestedcohort import digits
from nestedcohort.core.variance.intervals import Intervals

# Notebooks centre tables and put captions below them, away from the text that they belong to.
_STYLE = (
    "div.nestedcohort table, div.nestedcohort pre { margin: 0 0 1em 0 } "
    "div.nestedcohort pre { white-space: pre-wrap } "
    "div.nestedcohort caption { caption-side: top; text-align: left; white-space: nowrap }"
)


@dataclass(frozen=True)
class Grid:
    """A table of formatted cells: its `columns` by heading, and any row `labels`."""

    columns: Mapping[str, Sequence[str]]
    labels: Sequence[str] | None = None
    title: str = ""

    @classmethod
    def of(cls, table: pd.DataFrame, significant: int, title: str = "") -> "Grid":
        """Format a numeric table column by column, as R prints a matrix."""
        columns = {str(name): digits.column(table[name].to_numpy(), significant) for name in table}
        return cls(columns, [str(label) for label in table.index], title)

    def text(self) -> str:
        cells = [_padded([heading, *words], ">") for heading, words in self.columns.items()]
        labels = ["", *(self.labels or [""] * (len(cells[0]) - 1))]
        lines = [" ".join(row).rstrip() for row in zip(_padded(labels, "<"), *cells, strict=True)]
        return "\n".join([self.title, *lines] if self.title else lines)

    def html(self) -> str:
        head = "".join(f"<th>{escape(heading)}</th>" for heading in self.columns)
        rows = [
            "".join(f"<td>{escape(word.strip())}</td>" for word in words)
            for words in zip(*self.columns.values(), strict=True)
        ]
        if self.labels is not None:
            head = f"<th></th>{head}"
            rows = [
                f'<th style="text-align: left">{escape(label)}</th>{row}'
                for label, row in zip(self.labels, rows, strict=True)
            ]
        title = escape(self.title.strip()).replace("\n", "<br>")
        caption = f"<caption>{title}</caption>" if title else ""
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table>{caption}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _padded(words: Sequence[str], side: str) -> list[str]:
    width = max(map(len, words))
    return [f"{word:{side}{width}}" for word in words]


Block = str | Grid


class Report(str):
    """A printed summary. It is a string, which shows without quotes and has an HTML form."""

    _blocks: tuple[Block, ...]

    @classmethod
    def of(cls, *blocks: Block | None) -> "Report":
        """Paragraphs and tables, with a blank line between them."""
        present = tuple(block for block in blocks if block)
        parts = (block if isinstance(block, str) else block.text() for block in present)
        report = cls("\n\n".join(parts).replace("\n\n---\n", "\n---\n"))
        report._blocks = present
        return report

    def _show(self) -> None:
        """Print it, escaping any letter of a label that the console cannot show."""
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        print(self.encode(encoding, "backslashreplace").decode(encoding))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        parts = (
            f"<pre>{escape(block)}</pre>" if isinstance(block, str) else block.html()
            for block in self._blocks
        )
        return for_notebook("".join(parts))


class Printed:
    """Something that prints its report, and shows it as HTML in a notebook."""

    def _report(self) -> Report:
        """What printing it shows."""
        raise NotImplementedError

    def _display(self) -> Report:
        """What a notebook shows, which has room for more."""
        return self._report()

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return without_printed(self, self._display())._repr_html_()


def for_notebook(html: str) -> str:
    """Style it, and keep MathJax from reading a label between dollar signs as mathematics."""
    classes = "nestedcohort tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}"><style>{_STYLE}</style>{html}</div>'


def r_table(
    estimates: Intervals, labels: Sequence[str], heading: str, level: float, of: str = ""
) -> pd.DataFrame:
    """A table with the labels that R's NestedCohort gives it."""
    interval = f"{100 * level:g}% {of}CI"
    headings = (heading, "StdErr", f"{interval} Left", f"{interval} Right", "df")
    columns = dict(zip(headings, estimates.columns().values(), strict=False))
    return pd.DataFrame(columns, index=pd.Index(labels, dtype=str))


_Cell = tuple[int, int]
_PRINTED: WeakKeyDictionary[object, tuple[_Cell, Report]] = WeakKeyDictionary()


def _running_cell() -> _Cell | None:
    """The number of IPython's cell, and where its printing goes, which may be out of sight."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    return None if shell is None else (shell.execution_count, id(sys.stdout))


def remember_printed(result: object, report: Report) -> None:
    if cell := _running_cell():
        _PRINTED[result] = cell, report


def without_printed(result: object, report: Report) -> Report:
    """A result's report, less what its call printed in this same cell."""
    cell, printed = _PRINTED.get(result, (None, report))
    if cell is None or cell != _running_cell():
        return report
    return Report.of(*(block for block in report._blocks if block not in printed._blocks))
