"""Warnings about columns. One cause gives one warning, however many columns it is found in."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from itertools import chain

from nestedcohort.errors import DataWarning, counted, listing, warn

Found = dict[str, list[str]]
"""The cells that gave rise to a warning, by column."""
Wording = Callable[[Found], str]

_found: ContextVar[dict[tuple[str, Wording | str], Found]] = ContextVar("findings")


@contextlib.contextmanager
def gathered() -> Iterator[None]:
    """Hold what is noted while a file is read, and then warn once of each cause."""
    causes: dict[tuple[str, Wording | str], Found] = {}
    token = _found.set(causes)
    try:
        yield
    finally:
        _found.reset(token)
    for (code, cause), found in causes.items():
        message = cause(found) if callable(cause) else _first_for_all(found)
        warn(DataWarning, message, code=code, subject=found)


def note(cause: str, column: str, message: str, *, code: str) -> None:
    """Note a finding, for which the message about the first column will serve as the example."""
    _found.get().setdefault((code, cause), {})[column] = [message]


def note_cells(wording: Wording, column: str, cells: list[str], *, code: str) -> None:
    """Note cells, for a warning that is worded when those of all the columns are known."""
    _found.get().setdefault((code, wording), {})[column] = cells


def named(columns: Iterable[str]) -> str:
    """Write "column 'a'" or "2 columns 'a', 'b'"."""
    names = list(map(repr, columns))
    noun = "column" if len(names) == 1 else counted(len(names), "column")
    return f"{noun} {listing(names, most=6)}"


def read_as_text(columns: Iterable[str]) -> str:
    """Begin a warning about columns that stay text."""
    first, *others = columns
    more = f", and so {'were' if others[1:] else 'was'} the {named(others)}" if others else ""
    return f"The column {first!r} was read as text{more}"


def all_cells(found: Found) -> list[str]:
    """The distinct cells of all the columns."""
    return list(dict.fromkeys(chain.from_iterable(found.values())))


def _first_for_all(found: Found) -> str:
    first, *others = found
    return found[first][0] + (f" The same holds for the {named(others)}." if others else "")
