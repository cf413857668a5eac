"""The members behind the rows of the data, and what a design reads of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.designs.histories import Histories
from nestedcohort.errors import DataError, FormulaError, listing
from nestedcohort.formula import (
    DataSource,
    Formula,
    ModelFrame,
    Outcome,
    Variable,
    condition,
    numbers,
    outcome,
)

V = TypeVar("V", Variable, ModelFrame)


@dataclass(frozen=True)
class Members:
    """The members to whom the rows of the data belong.

    A design needs one value for each member. If a member has several rows, the outcome's entry is
    read from the first and its exit from the last. Its status is read from the row of the first
    event, or else from the last.

    Attributes
    ----------
    source
        The data.
    by_row
        The outcome on each row, if there is one.
    histories
        Each member's rows in order of time, or None if each row is a member.
    id
        The column that says whose a row is.
    stacked
        If members are followed in several strata at once, a history for each member in each.
    """

    source: DataSource
    by_row: Outcome | None
    histories: Histories | None = None
    id: str = ""
    stacked: Histories | None = None

    def __len__(self) -> int:
        return len(self.source if self.histories is None else self.histories.first)

    def name(self, row: int) -> str:
        """The member to whom a row belongs, for a message: 'id=17'."""
        if self.id in self.source:
            return f"{self.id}={self.source.cell(self.id, row)}"
        return f"the member in row {row + 1:,}"

    def any(self, rows: Bools) -> Bools:
        """Which members have at least one of the marked `rows`."""
        if self.histories is None:
            return rows
        member, size = self.histories.member, len(self)
        if np.count_nonzero(rows) > len(rows) / 2:  # It is quicker to count the fewer.
            return np.bincount(member[~rows], minlength=size) < np.diff(self.histories.bounds)
        return np.bincount(member[rows], minlength=size) > 0

    def all(self, rows: Bools) -> Bools:
        """Which members have all of their rows marked."""
        return rows if self.histories is None else ~self.any(~rows)

    def rows(self, members: Bools) -> Bools:
        """The rows of some members."""
        return members if self.histories is None else members[self.histories.member]

    def owners(self, rows: Ints) -> Ints:
        """The member to whom each of some rows belongs."""
        return rows if self.histories is None else self.histories.member[rows]

    @cached_property
    def outcome(self) -> Outcome | None:
        """Each member's first entry, last exit and first event."""
        if self.histories is None or self.by_row is None:
            return self.by_row
        return self._overall(self.by_row, self.histories, self.histories.last, self._deciding)

    @property
    def first_entry(self) -> Floats | None:
        """On each row, the time at which its member entered, if the outcome has entries."""
        entry = None if self.outcome is None else self.outcome.entry
        return entry if entry is None or self.histories is None else entry[self.histories.member]

    def after_lag(self, lag: float) -> Outcome:
        """The outcome on each row, without the first `lag` of each member's follow-up."""
        assert self.by_row is not None
        if not lag:
            return self.by_row
        start = lag + (0 if (entry := self.first_entry) is None else entry)
        return replace(self.by_row, entry=self.by_row.follow_up.since(start).entry)

    @cached_property
    def overlapping(self) -> Ints:
        """The rows that start before the member's previous one stops."""
        if (histories := self.stacked or self.histories) is None or (times := self.by_row) is None:
            return np.empty(0, dtype=int)
        return histories.overlapping(times.follow_up, times.present() & ~times.empty())

    def own_outcome(self, text: str, argument: str) -> Outcome:
        """A design's own Surv(...), which ends at each member's first event."""
        by_row, histories = outcome(text, self.source, argument), self.histories
        if histories is None:
            return by_row
        event = by_row.status > 0
        throughout = self.rows(self.all(event))
        other = self.by_row is None or by_row.reads.status != self.by_row.reads.status
        if other or throughout[event].all():
            # A status that was copied to all of a member's rows speaks of the last.
            event &= ~throughout
        return self._overall(
            by_row,
            histories,
            histories.first_or_last(event),
            histories.first_or_last(by_row.status > 0),
        )

    def _overall(self, by_row: Outcome, histories: Histories, end: Ints, deciding: Ints) -> Outcome:
        status = by_row.status[deciding]
        status[~self.all(by_row.present())] = -1
        entry = None if by_row.entry is None else by_row.entry[histories.first]
        return replace(by_row, entry=entry, exit=by_row.exit[end], status=status)

    def frame(self, formula: str, argument: str) -> ModelFrame:
        """A design's formula, with a row for each member."""
        parsed = Formula.parse(self.source.quoted(formula), argument, response=False)
        frame = self._read(parsed.evaluate, argument)
        if frame.has_strata:
            raise FormulaError(f"strata() has no meaning in {argument}. Name the variable itself.")
        return frame

    def condition(self, text: str, argument: str) -> Variable:
        """A design's true-or-false expression, for each member."""
        return self._read(partial(condition, text, argument=argument), argument)

    def numbers(self, text: str, argument: str, *, finite: bool = True) -> Variable:
        """A design's numeric expression, for each member."""
        return self._read(partial(numbers, text, argument=argument, finite=finite), argument)

    def _read(self, evaluate: Callable[[DataSource], V], argument: str) -> V:
        found = evaluate(self.by_member)
        own = () if self.by_row is None else self.by_row.columns
        others = [name for name in found.columns if name not in own]
        if self.histories is not None and (changing := self.changing(others)):
            # An expression such as !is.na(marker) may be constant although its column is not.
            member, everywhere = self.histories.member, np.arange(len(self.source))
            spread = evaluate(
                self.source.picked(
                    len(member),
                    lambda name: everywhere if name in changing else self._row_of(name)[member],
                )
            )
            for variable in spread.variables if isinstance(spread, ModelFrame) else [spread]:
                self.require_constant(
                    variable,
                    argument,
                    "A member is sampled once: give the design the value that decided it, on all "
                    "of their rows. Only the columns of the outcome's own Surv() may change.",
                )
        return found

    @cached_property
    def by_member(self) -> DataSource:
        """The data with a row for each member."""
        return (
            self.source if self.histories is None else self.source.picked(len(self), self._row_of)
        )

    def _row_of(self, name: str) -> Ints:
        histories = self.histories
        assert histories is not None
        if self.by_row is None:
            return histories.first
        if name in (reads := self.by_row.reads).exit:
            return histories.last
        if name in reads.status and name not in reads.entry:
            return self._deciding
        return histories.first

    @cached_property
    def _deciding(self) -> Ints:
        """The row of each member's first event, or else their last."""
        assert self.histories is not None
        assert self.by_row is not None
        return self.histories.first_or_last(self.by_row.status > 0)

    def changing(self, columns: Sequence[str]) -> list[str]:
        """Which of these columns change between the rows of some member."""
        if (histories := self.histories) is None:
            return []
        return [name for name in columns if len(histories.changing(self.source.cleaned(name).data))]

    def require_constant(
        self, variable: Variable, argument: str, remedy: str, rows: Bools | None = None
    ) -> None:
        """Refuse a variable that changes within a member, on all rows or on some."""
        if self.histories is not None and len(at := self.histories.changing(variable.values, rows)):
            columns = (
                "" if variable.label in variable.columns else f" ({listing(variable.columns)})"
            )
            raise DataError(
                f"{variable.label}{columns} in {argument} changes between the rows of a member, "
                f"first for {self.name(at[0])}. {remedy}"
            )
