"""The user's instructions for reading a file, checked once for every format."""

import codecs
import contextlib
import datetime
import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from nestedcohort.errors import DataError, listing, suggestion

Marker = str | float | datetime.date
Markers = Marker | Iterable[Marker]
NaValues = Markers | Mapping[str, Markers]
Limits = float | str | Mapping[str, float | Mapping[str, float]] | pd.Series

DIVISORS = {"limit": 1.0, "half": 2.0, "sqrt2": math.sqrt(2)}
"""By what each choice of `beyond_limit` divides a lower limit."""


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read_data`."""

    table: str | int | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    na_values: NaValues | None = None
    dayfirst: bool | None = None
    columns: Iterable[str] | None = None
    text_columns: Iterable[str] | None = None
    header: int | Iterable[int] | None = None
    skip: int | Iterable[int] | None = None
    beyond_limit: str | Mapping[str, str] | None = None
    limits: Limits | None = None
    limits_label: str | None = None
    """The label of the file's row from which the `limits` were taken, once they have been."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal={self.decimal!r} is not known. Use '.' or ','.")
        if self.thousands not in (None, ",", ".", " ", "'"):
            raise DataError(
                f"""thousands={self.thousands!r} is not known. Use ',', '.', ' ' or "'"."""
            )
        if self.decimal is not None and self.decimal == self.thousands:
            raise DataError(f"decimal and thousands cannot both be {self.decimal!r}.")
        if self.dayfirst not in (None, True, False):
            raise DataError(f"dayfirst={self.dayfirst!r} is not known. Use True or False.")
        if self.sep not in (None, r"\s+") and not _is_separator(self.sep):
            raise DataError(
                f"sep={self.sep!r} cannot separate columns. Give one character, such as ',', ';' "
                r"or '\t', or ' ' for any run of spaces."
            )
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                raise DataError(
                    f"encoding={self.encoding!r} is not known. Common ones are 'utf-8', "
                    "'utf-16', 'cp1252' and 'cp1250'."
                ) from None
        given = self.na_values
        listed = (
            {name: _markers(markers) for name, markers in given.items()}
            if isinstance(given, Mapping)
            else _markers(given)
        )
        object.__setattr__(self, "na_values", listed)
        for argument in ("columns", "text_columns"):
            object.__setattr__(self, argument, _names(argument, getattr(self, argument)))
        if self.columns is not None and not self.columns:
            raise DataError("columns= is empty. Name some columns, or leave it out to read all.")
        if self.header is not None:
            object.__setattr__(self, "header", list(_rows("header", self.header)))
        if self.skip is not None:
            is_count = _is_whole(self.skip) and cast(int, self.skip) >= 0
            first = range(1, cast(int, self.skip) + 1) if is_count else None
            object.__setattr__(self, "skip", _rows("skip", self.skip) if first is None else first)
        self._check_limits()

    def _check_limits(self) -> None:
        rules = self.beyond_limit
        if rules is None:
            if self.limits is not None:
                raise DataError(
                    "limits= needs beyond_limit=, which says what a result below the limit stands "
                    "for: 'half', 'sqrt2' or 'limit'."
                )
            return
        for rule in rules.values() if isinstance(rules, Mapping) else [rules]:
            if not isinstance(rule, str) or rule not in DIVISORS:
                raise DataError(
                    f"beyond_limit={rule!r} is not known. Use 'half' for half the limit, 'sqrt2' "
                    "for the limit over √2, or 'limit'."
                )
        if not isinstance(self.limits, str | None):
            object.__setattr__(self, "limits", _limits(self.limits, depth=2))

    @property
    def header_rows(self) -> list[int]:
        """The rows that the user gave for the header."""
        return cast(list[int], self.header or [])

    @property
    def skipped(self) -> Collection[int]:
        """The rows that the user left out."""
        return cast(Collection[int], self.skip or ())

    @property
    def skips_nothing(self) -> bool:
        """Whether the user said, with skip=[], that every row below the header is a member."""
        return self.skip == []

    def rule(self, column: str) -> str | None:
        """What a result below the limit stands for in a column, if the user said."""
        rules = self.beyond_limit
        return rules if rules is None or isinstance(rules, str) else rules.get(column)

    def wants(self, column: str) -> bool:
        """Whether a column is to be read."""
        return self.columns is None or column in self.columns

    def is_text(self, column: str) -> bool:
        """Whether a column is to stay as it was typed."""
        return column in (self.text_columns or ())

    def missing(self, column: str) -> list[str]:
        """The cells that the user declared missing in a column, as text."""
        given = self.na_values
        return cast("list[str]", given.get(column, []) if isinstance(given, dict) else given)

    def missing_numbers(self, column: str) -> list[float]:
        """Those of them that are numbers, so that 999 also matches a cell written 999.0."""
        found: list[float] = []
        for marker in self.missing(column):
            with contextlib.suppress(ValueError):
                # A float would round a long identifier to its neighbours.
                found.append(int(marker) if marker.lstrip("-").isdigit() else float(marker))
        return found

    def missing_codes(self, column: str, labels: Mapping[Any, str]) -> list[Any]:
        """Those numbers, and the codes whose label was declared missing."""
        markers = self.missing(column)
        return self.missing_numbers(column) + [c for c, label in labels.items() if label in markers]

    def check_columns(self, columns: Sequence[str]) -> None:
        """Refuse an argument that names a column which the file does not have."""
        known = set(columns)
        for argument in ("columns", "text_columns", "na_values", "beyond_limit"):
            given = getattr(self, argument)
            for name in given if isinstance(given, Mapping) else ():
                if name not in known:
                    raise DataError(
                        f"{argument} names the column {name!r}, but the file has "
                        f"{listing(columns)}." + suggestion(str(name), columns)
                    )

    def choose(self, names: Sequence[str], noun: str) -> str:
        """Pick the table asked for, by name or position, or else the only one."""
        table, shown = self.table, listing(map(repr, names), most=30)
        if not names:
            raise DataError(f"It holds no {noun} with data.")
        if table is None:
            if len(names) == 1:
                return names[0]
            raise DataError(
                f"It holds {len(names)} {noun}s: {shown}. Choose one, as in table={names[0]!r}."
            )
        if str(table) in names:
            return str(table)
        if type(table) is int and 0 <= table < len(names):
            return names[table]
        raise DataError(
            f"It has no {noun} {table!r}. Set table= to one of {shown}."
            + suggestion(str(table), names)
        )


def _is_separator(sep: object) -> bool:
    return isinstance(sep, str) and len(sep) == 1 and sep.isascii() and sep not in '"\r\n\0'


def _is_whole(number: object) -> bool:
    return isinstance(number, numbers.Integral) and not isinstance(number, bool)


def _rows(argument: str, given: object) -> range | list[int]:
    """Numbers of rows. A range stays one, because it may be long."""
    if isinstance(given, range) and argument == "skip" and given.start > 0 and given.step > 0:
        return given
    rows = _listed(given)
    if not all(_is_whole(row) and row > 0 for row in rows) or not (rows or argument == "skip"):
        raise DataError(
            f"{argument}={given!r} is not understood. Rows are counted from 1, as a spreadsheet "
            f"or an editor shows them: give {argument}=3 or {argument}=[3, 4]."
        )
    return list(map(int, rows))


def _limits(given: Any, depth: int) -> Any:
    """A float, or a dict of limits by column and then perhaps by cell. A NaN is no limit."""
    if isinstance(given, Mapping | pd.Series) and depth:
        return {key: _limits(limit, depth - 1) for key, limit in given.items()}
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and not math.isinf(given):
        return None if math.isnan(given) else float(given)
    if given is None:
        return None
    raise DataError(
        f"In limits=, {given!r} is not understood. Give numbers, as in limits={{'crp': 0.5}} or "
        "limits={'crp': {'<LOD': 0.5, '>ULOQ': 200}}, or the label of the file's row of limits."
    )


def _names(argument: str, given: object) -> dict[str, None] | None:
    """One name or several, as an ordered set."""
    if given is None:
        return None
    names = _listed(given)
    if not all(isinstance(name, str) for name in names):
        raise DataError(
            f"{argument}={given!r} is not understood. Give names, as in {argument}=['id', 'icd9']."
        )
    return dict.fromkeys(names)


def _listed(given: object) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _markers(given: object) -> list[str]:
    if given is None:
        return []
    items = _listed(given)
    if not all(
        isinstance(item, str | numbers.Real | datetime.date | np.datetime64) for item in items
    ):
        raise DataError(
            f"na_values={given!r} is not understood. Give the cells that mean missing, as in "
            "['n/a', -99], or those of each column, as in {'age': 999}."
        )
    return [str(item).strip() for item in items]
