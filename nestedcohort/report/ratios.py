"""Ratios and differences as a paper prints them, for one model or several side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nestedcohort.errors import NestedCohortError, listing, suggestion
from nestedcohort.report.footnotes import adjustment, sentences, shared_and_own
from nestedcohort.report.rows import LevelRow
from nestedcohort.report.tables import (
    MOST_DIGITS,
    PaperTable,
    as_text,
    check_digits,
    decimals_for,
    fixed,
    interval_text,
    p_text,
    ratio_text,
)
from nestedcohort.report.wording import Wording, squeezed

_COUNTS = ("Members", "Events")
_MUTUAL = "Within each model, the variables shown are adjusted for each other."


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
    no_effect: float | None = None

    @property
    def is_reference(self) -> bool:
        return self.base or not (self.level.columns or self.remark)

    @property
    def null(self) -> float:
        """The value that means no effect. A risk has none, and so has NaN."""
        return (0 if self.additive else 1) if self.no_effect is None else self.no_effect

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
            digits = min(decimals_for(width), MOST_DIGITS)  # Or it could read 0.00 (0.00 to 0.00).
        if self.is_reference:
            return f"{write(self.null, digits)} (reference)"
        text = interval_text(self.ratio, self.low, self.high, digits, write)
        return self.remark or text + f", against {self.against}" * bool(self.against)

    @property
    def p(self) -> str:
        return p_text(self.p_value)


@dataclass(frozen=True)
class Ratios:
    """A regression's `rows`, under a `heading` such as 'Hazard ratio (95% CI)'.

    `labels` are those of its study. The footnote tells of the `design`, and of the adjustment,
    with the `unfitted` terms: any strata() and offset(). Rows that are no model's terms have a
    `note` in its place. If only some terms are `notable`, the others are shown when asked for.
    """

    heading: str
    rows: Sequence[RatioRow]
    labels: Mapping[str, str]
    design: str = ""
    unfitted: Sequence[str] = ()
    note: str | None = None
    notable: Sequence[str] | None = None


def wording_of(models: Sequence[Ratios], labels: Mapping[str, str] | None) -> Wording:
    """The user's `labels` for some models, over those of their studies."""
    defaults = {name: text for model in models for name, text in model.labels.items()}
    return Wording.of(labels, [row.level for model in models for row in model.rows], defaults)


def choose_terms(models: Sequence[Ratios], terms: str | Iterable[str] | None) -> list[RatioRow]:
    """One row for each level that any model has, of some `terms` in their order, or of all."""
    rows = _merged(models)
    if terms is None and all(model.notable for model in models):
        terms = [term for model in models for term in model.notable or ()]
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
            if not rows or any(row.counts[k] for row in theirs if row)
        }

    columns = counts("", rows) if shared else {}
    for name, model, theirs in zip(map(as_text, names or [""]), models, own, strict=True):
        columns |= {} if shared else counts(name, theirs)
        columns[name, model.heading] = [row.interval(digits) if row else "" for row in theirs]
        if model.note is None or any(row.p for row in theirs if row):
            columns[name, "p"] = [row.p if row else "" for row in theirs]
    stubs = [[as_text(word(row.level)) for row in rows] for word in (wording.term, wording.level)]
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
    """What the models share, and then what each is adjusted for and has of its own."""
    keys = {row.key for row in rows}
    shared, designs = shared_and_own([model.design for model in models])
    parts, mutual, alike = list[str](), False, len({model.note for model in models}) == 1
    for name, model, design in zip(names or [""], models, designs, strict=True):
        if model.note is not None:
            own = sentences(model.note * (not alike), design)
            parts.append(f"{name}: {own[0].lower()}{own[1:]}" if name and own else own)
            continue
        terms = {row: wording.term(replace(row.level, at=())) for row in model.rows}
        shown = {term for row, term in terms.items() if row.key in keys}
        hidden = [term for term in dict.fromkeys(terms.values()) if term not in shown]
        others, several = [*hidden, *model.unfitted], len(shown) > 1
        adjusted = adjustment(others, wording, mutual=several and not name)
        if not name:
            parts.append(adjusted)
        elif others or not several:
            parts.append(f"{name}: {'also ' * several}{adjusted[0].lower()}{adjusted[1:]}")
        elif design:
            parts.append(f"{name}:")
        mutual |= several and bool(name)
        parts.append(design)
    return sentences(shared, models[0].note if alike else None, _MUTUAL * mutual, *parts)
