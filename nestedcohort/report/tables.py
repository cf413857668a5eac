"""Tables of ratios as a paper prints them, for one regression or for several side by side."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from nestedcohort.core.variance.inference import Estimates
from nestedcohort.errors import NestedCohortError, listing, suggestion
from nestedcohort.report.footnotes import adjustment, sentences
from nestedcohort.report.printing import Grid, for_notebook
from nestedcohort.report.rows import LevelRow
from nestedcohort.report.saving.files import save_sheet
from nestedcohort.report.saving.sheet import Sheet
from nestedcohort.report.wording import Wording, squeezed

_MOST_DIGITS = 10
_COUNTS = ("Members", "Events")
_MUTUAL = "Within each model, the variables shown are adjusted for each other."
# LaTeX takes a bracket or a star that starts a row for an option of the command before it.
_TAKEN_FOR_AN_OPTION = re.compile(r"^([ \t]*)(?=[\[*])", re.MULTILINE)


@dataclass(frozen=True)
class RatioRow:
    """A level with its `ratio`, limits and `p_value`, or with a `remark` on why it has no ratio.

    In an `additive` model the ratio is a difference. Beside an aliased level, the ratio may be
    `against` that one, which is then a `base` as the reference is.
    """

    level: LevelRow
    remark: str = ""
    ratio: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan
    additive: bool = False
    against: str = ""
    base: bool = False

    @property
    def is_reference(self) -> bool:
        return self.base or not (self.level.columns or self.remark)

    @property
    def null(self) -> float:
        """The value that means no effect."""
        return 0 if self.additive else 1

    @property
    def key(self) -> object:
        """What is the same for this row in another model, however its formula is written."""
        parts = self.level.settings, self.level.at
        return tuple(frozenset((each.name, each.level) for each in part) for part in parts)

    @property
    def counts(self) -> list[str]:
        return ["" if n is None else f"{n:,.0f}" for n in (self.level.members, self.level.events)]

    @property
    def drawn_counts(self) -> list[str]:
        """In a forest, a variable coded 0 and 1 also shows how many have 1: '245 of 1,154'."""
        pairs = zip(self.level.exposed or (None, None), self.counts, strict=True)
        return [total if n is None else f"{n:,.0f} of {total}" for n, total in pairs]

    def interval(self, digits: int) -> str:
        write = fixed if self.additive else ratio_text
        if self.additive and 0 < (width := self.high - self.low) < 2 * 10.0**-digits:
            digits = min(decimals_for(width), _MOST_DIGITS)  # Or it could read 0.00 (0.00 to 0.00).
        ratio, low, high = (write(x, digits) for x in (self.ratio, self.low, self.high))
        if self.is_reference:
            return f"{write(self.null, digits)} (reference)"
        text = ratio if np.isnan(self.low) else f"{ratio} ({low} to {high})"
        return self.remark or text + f", against {self.against}" * bool(self.against)

    @property
    def p(self) -> str:
        return p_text(self.p_value)


def p_text(p: float) -> str:
    return "" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def fixed(value: float, digits: int) -> str:
    return f"{value:z,.{digits}f}"


def with_limits(estimates: Estimates, digits: int, factor: float = 1) -> list[str]:
    """'estimate (low to high)' for each, times a `factor`. Limits that coincide say nothing."""
    rows = factor * np.column_stack([estimates.estimate, estimates.conf_low, estimates.conf_high])
    return [
        ("–" if np.isnan(estimate) else fixed(estimate, digits))
        + f" ({fixed(low, digits)} to {fixed(high, digits)})" * bool(low < high)
        for estimate, low, high in rows
    ]


def decimals_for(size: float) -> int:
    """Those that show two digits of a number of this size, and at least one below 100."""
    return max(1 - int(np.floor(np.log10(size or 1))), int(size < 100))


def ratio_text(ratio: float, digits: int) -> str:
    """No ratio is 0, so one that would round to it is written as a bound."""
    if ratio <= 0.5 * 10.0**-digits:
        return f"<{10.0**-digits:.{digits}f}"
    return f"{ratio:.{digits}{'f' if ratio < 1e6 else 'e'}}"


@dataclass(frozen=True)
class Ratios:
    """A regression's `rows`, under a `heading` such as 'Hazard ratio (95% CI)'.

    `labels` are those of its study. The table has a column of events if it `has_events`. Its
    footnote tells of the `design`, and of the `unfitted` terms: any strata() and offset().
    """

    heading: str
    rows: Sequence[RatioRow]
    labels: Mapping[str, str]
    has_events: bool = True
    design: str = ""
    unfitted: Sequence[str] = ()


def wording_of(models: Sequence[Ratios], labels: Mapping[str, str] | None) -> Wording:
    """The user's `labels` for some models, over those of their studies."""
    defaults = {name: text for model in models for name, text in model.labels.items()}
    return Wording.of(labels, [row.level for model in models for row in model.rows], defaults)


def choose_terms(models: Sequence[Ratios], terms: str | Iterable[str] | None) -> list[RatioRow]:
    """One row for each level that any model has, of some `terms` in their order, or of all."""
    rows = _merged(models)
    if terms is None:
        return rows
    chosen: dict[object, RatioRow] = {}
    for term in terms if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]:
        keys = {row.key for model in models for row in model.rows if _is_of(row.level, str(term))}
        if not keys:
            known = list(dict.fromkeys(row.level.term for row in rows))
            raise NestedCohortError(
                f"terms has {term!r}, which is not a term.{suggestion(str(term), known)} The terms "
                f"are {listing(map(repr, known), 30)}."
            )
        chosen |= {row.key: row for row in rows if row.key in keys}
    if not chosen:
        raise NestedCohortError("terms is empty. Name a term, or leave terms out for them all.")
    return list(chosen.values())


def _is_of(level: LevelRow, term: str) -> bool:
    return squeezed(term) in map(squeezed, (level.term, ":".join(s.name for s in level.settings)))


def _merged(models: Sequence[Ratios]) -> list[RatioRow]:
    """The models' distinct rows, with those of one variable together."""
    groups: dict[object, dict[object, RatioRow]] = {}
    for row in (row for model in models for row in model.rows):
        names = frozenset(each.name for each in row.level.settings)
        at = frozenset((each.name, each.level) for each in row.level.at)
        groups.setdefault((names, at), {}).setdefault(row.key, row)
    return [row for group in groups.values() for row in group.values()]


def check_digits(digits: int, least: int = 1) -> int:
    if isinstance(digits, bool) or not (
        isinstance(digits, Integral) and least <= digits <= _MOST_DIGITS
    ):
        raise NestedCohortError(
            f"digits={digits!r} must be a number of decimals, from {least} to {_MOST_DIGITS}."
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
        stubs = [(_as_text(variable), _as_text(level)) for variable, level, _ in rows]
        index = pd.MultiIndex.from_tuples(stubs, names=["Variable", "Level"])
        return cls([row[2] for row in rows], index, list(map(_as_text, headings)), dtype=str)

    def _headed(self, wording: Wording) -> PaperTable:
        """With the user's words for the columns' own headings."""
        last = self.columns.nlevels - 1
        return self.rename(columns=lambda text: _as_text(wording.heading(text)), level=last)

    def _noted(self, *parts: str | None) -> PaperTable:
        """Itself, with these sentences as its footnote."""
        self.footnote = sentences(*parts)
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
        new = {known[name]: _as_text(text) for name, text in headings.items()}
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


def paper_table(
    models: Sequence[Ratios],
    names: Sequence[str] | None,
    labels: Mapping[str, str] | None,
    digits: int,
    terms: str | Iterable[str] | None,
) -> PaperTable:
    """One model, or several under their `names`. Those share the counts on which they agree."""
    digits, rows = check_digits(digits), choose_terms(models, terms)
    wording = wording_of(models, labels)
    by_key = [{row.key: row for row in model.rows} for model in models]
    own = [[found.get(row.key) for row in rows] for found in by_key]
    shared = all(
        each is None or each.counts == row.counts
        for theirs in own
        for each, row in zip(theirs, rows, strict=True)
    )

    def counts(name: str, theirs: Sequence[RatioRow | None]) -> dict[tuple[str, str], list[str]]:
        return {
            (name, heading): [row.counts[k] if row else "" for row in theirs]
            for k, heading in enumerate(_COUNTS)
            if heading != "Events" or any(model.has_events for model in models)
        }

    columns = counts("", rows) if shared else {}
    for name, model, theirs in zip(map(_as_text, names or [""]), models, own, strict=True):
        columns |= {} if shared else counts(name, theirs)
        columns[name, model.heading] = [row.interval(digits) if row else "" for row in theirs]
        columns[name, "p"] = [row.p if row else "" for row in theirs]
    stubs = [[_as_text(word(row.level)) for row in rows] for word in (wording.term, wording.level)]
    index = pd.MultiIndex.from_arrays(stubs, names=["Variable", "Level"])
    table = PaperTable(columns, index, dtype=str)
    if names is None:
        table.columns = table.columns.get_level_values(1)
    return table._headed(wording)._noted(_footnote(models, names, rows, wording))


def _footnote(
    models: Sequence[Ratios],
    names: Sequence[str] | None,
    rows: Sequence[RatioRow],
    wording: Wording,
) -> str:
    """The design, once if the models share it, and what each is adjusted for."""
    keys, shared = {row.key for row in rows}, len({model.design for model in models}) == 1
    parts, mutual = list[str](), False
    for name, model in zip(names or [""], models, strict=True):
        terms = {row: wording.term(replace(row.level, at=())) for row in model.rows}
        shown = {term for row, term in terms.items() if row.key in keys}
        hidden = [term for term in dict.fromkeys(terms.values()) if term not in shown]
        others, several = [*hidden, *model.unfitted], len(shown) > 1
        adjusted = adjustment(others, wording, mutual=several and not name)
        if not name:
            parts.append(adjusted)
        elif others or not several:
            parts.append(f"{name}: {'also ' * several}{adjusted[0].lower()}{adjusted[1:]}")
        elif not shared:
            parts.append(f"{name}:")
        mutual |= several and bool(name)
        parts += [] if shared else [model.design]
    return sentences(models[0].design * shared, _MUTUAL * mutual, *parts)


def _as_text(label: str) -> str:
    """Put a space before what a spreadsheet would take for a formula."""
    return f" {label}" if label.startswith(("=", "+", "-", "@")) else label
