"""A table for a paper, and how its numbers are written."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from html import escape
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.errors import NestedCohortError, listing, suggestion
from nestedcohort.report.footnotes import sentences
from nestedcohort.report.printing import Grid, for_notebook
from nestedcohort.report.saving.files import save_sheet
from nestedcohort.report.saving.sheet import Sheet
from nestedcohort.report.wording import Wording

MOST_DIGITS = 10
# LaTeX takes a bracket or a star that starts a row for an option of the command before it.
_TAKEN_FOR_AN_OPTION = re.compile(r"^([ \t]*)(?=[\[*])", re.MULTILINE)


def p_text(p: float) -> str:
    return "" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def fixed(value: float, digits: int) -> str:
    return f"{value:z,.{digits}f}"


def with_limits(estimates: Intervals, digits: int, factor: float = 1) -> list[str]:
    """'estimate (low to high)' for each, times a `factor`. Limits that coincide say nothing."""
    rows = factor * np.column_stack([estimates.estimate, estimates.conf_low, estimates.conf_high])
    return [
        "–"
        if np.isnan(estimate)
        else interval_text(estimate, low if low < high else np.nan, high, digits)
        for estimate, low, high in rows
    ]


def interval_text(
    estimate: float,
    low: float,
    high: float,
    digits: int,
    write: Callable[[float, int], str] = fixed,
) -> str:
    """'estimate (low to high)', with more decimals if the two limits would print alike."""
    if np.isnan(low):
        return write(estimate, digits)
    if write(low, digits) == write(high, digits) and 10.0**-MOST_DIGITS < high - low < np.inf:
        digits = int(np.clip(decimals_for(high - low), digits, MOST_DIGITS))
    return "{} ({} to {})".format(*(write(x, digits) for x in (estimate, low, high)))


def decimals_for(size: float) -> int:
    """Those that show two digits of a number of this size, and at least one below 100."""
    return max(1 - int(np.floor(np.log10(size or 1))), int(size < 100))


def ratio_text(ratio: float, digits: int) -> str:
    """No ratio is 0, so one that would round to it is written as a bound."""
    if ratio <= 0.5 * 10.0**-digits:
        return f"<{10.0**-digits:.{digits}f}"
    return f"{ratio:.{digits}{'f' if ratio < 1e6 else 'e'}}"


def check_digits(digits: int, least: int = 1) -> int:
    if isinstance(digits, bool) or not (
        isinstance(digits, Integral) and least <= digits <= MOST_DIGITS
    ):
        raise NestedCohortError(
            f"digits={digits!r} must be a number of decimals, from {least} to {MOST_DIGITS}."
        )
    return int(digits)


class PaperTable(pd.DataFrame):
    """A table for a paper, as `table` and a result's ``table()`` return it.

    It is a DataFrame of text, which prints in full, and whose `save` writes it for a journal.

    Attributes
    ----------
    footnote : str
        The text below the table in a saved file and in a notebook. It names the design and the
        adjustment. You may add to it or replace it before you save the table.
    """

    _metadata: ClassVar[list[str]] = ["footnote"]
    footnote: str = ""

    @property
    def _constructor(self) -> type[PaperTable]:
        return PaperTable

    @classmethod
    def _of_rows(
        cls, rows: Sequence[tuple[str, str, list[str]]], headings: Sequence[str]
    ) -> PaperTable:
        """From each row's variable, level and cells."""
        stubs = [(as_text(variable), as_text(level)) for variable, level, _ in rows]
        index = pd.MultiIndex.from_tuples(stubs, names=["Variable", "Level"])
        return cls([row[2] for row in rows], index, list(map(as_text, headings)), dtype=str)

    def _headed(self, wording: Wording) -> PaperTable:
        """With the user's words for the columns' own headings."""
        last = self.columns.nlevels - 1
        return self.rename(columns=lambda text: as_text(wording.heading(text)), level=last)

    def _noted(self, *parts: str | None) -> PaperTable:
        """Itself, with these sentences as its footnote."""
        self.footnote = str(sentences(*parts))
        return self

    def rename_headings(self, headings: Mapping[str, str]) -> PaperTable:
        """Give the table other words for its headings.

        Parameters
        ----------
        headings : dict
            From a heading as it is printed to the new one. It may be that of a column, of several
            columns, of the labels ("Variable" or "Level"), or of some rows, as "Members" is in a
            first table.

        Returns
        -------
        PaperTable
            A new table, with the same footnote.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> list(fit.table().rename_headings({"Members": "Children", "Events": "Relapses"}))
        ['Children', 'Relapses', 'Hazard ratio (95% CI)', 'p']
        """
        if not isinstance(headings, Mapping) or not all(
            isinstance(text, str) for text in headings.values()
        ):
            raise NestedCohortError(
                'headings must be a dict from old text to new, such as {"Members": "Women"}.'
            )
        levels = (self.columns.get_level_values(k) for k in range(self.columns.nlevels))
        own = [*(name for level in levels for name in level), *self.index.names]
        known = {str(x).strip(): x for x in [*own, *self.index.get_level_values(0)] if x}
        if unknown := [name for name in headings if name not in known]:
            raise NestedCohortError(
                f"The table has no heading {unknown[0]!r}.{suggestion(str(unknown[0]), known)} "
                f"It has {listing(map(repr, known), 30)}."
            )
        new = {known[name]: as_text(text) for name, text in headings.items()}
        table = self.rename(columns=new).rename(index=new, level=0)
        table.index = table.index.set_names([new.get(name, name) for name in self.index.names])
        return table

    def save(self, path: str | PathLike[str], *, title: str = "") -> None:
        """Save the table as a journal prints it, with three rules and the `footnote` below.

        Parameters
        ----------
        path : str or Path
            Its ending chooses the format: .docx for Word, .xlsx for Excel, .tex or .html. The
            first two need the `report` extra. A file of that name is replaced.
        title : str, optional
            A caption to stand above it. LaTeX adds the table's number itself.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> import tempfile
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.table().save(f"{folder}/table2.html", title="Histology and relapse")
        """
        save_sheet(Sheet.of(self, title, self.footnote), path)

    def _grid(self) -> Grid:
        """The table within a report, where each variable is named once."""
        names, levels = (list(self.index.get_level_values(k)) for k in (0, 1))
        width, again = max(map(len, names)), [None, *names]
        stubs = [
            f"{'' if name == before else name:{width}} {level}"
            for name, before, level in zip(names, again, levels, strict=False)
        ]
        # Labels may make two headings alike, and a space then tells them apart.
        headings = list(self.columns)
        padded = (" " * headings[:k].count(name) + name for k, name in enumerate(headings))
        columns = {name: list(self.iloc[:, k]) for k, name in enumerate(padded)}
        return Grid(columns, stubs)

    def __repr__(self) -> str:
        return self.to_string()

    def _repr_html_(self) -> str:
        footnote = f"<p>{escape(self.footnote)}</p>" if self.footnote else ""
        return for_notebook(self.to_html() + footnote)

    def to_latex(self, buf: Any = None, *args: Any, **options: Any) -> Any:
        """Write the bare cells as LaTeX, as pandas does. `save` adds a title and the footnote.

        Parameters
        ----------
        buf : str, Path or file, optional
            Where to write. By default the text is returned.
        *args, **options
            Those of pandas' `to_latex`. Here `escape` is true by default, as "95%" would otherwise
            start a comment, and `multirow` is false.

        Returns
        -------
        str or None
            The text, unless it was written to `buf`.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> "4.72 (3.69 to 6.04)" in fit.table().to_latex()
        True
        """
        defaults: dict[str, Any] = {"escape": True, "multirow": False, "multicolumn_format": "c"}
        latex = super().to_latex(None, *args, **(defaults | options))
        latex = _TAKEN_FOR_AN_OPTION.sub(r"\1{}", latex)
        if buf is None:
            return latex
        if hasattr(buf, "write"):
            buf.write(latex)
        else:
            Path(buf).expanduser().write_text(latex, options.get("encoding") or "utf-8")
        return None


def as_text(label: str) -> str:
    """Put a space before what a spreadsheet would take for a formula."""
    return f" {label}" if label.startswith(("=", "+", "-", "@")) else label
