"""The labels of estimates, by which their rows are picked and paired."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.errors import NestedCohortError, listing, suggestion

Key = tuple[str, ...]
_LONG = 120  # The most characters of a derived quantity's name.


class UnknownKeyError(NestedCohortError, KeyError):
    """It is also the error that square brackets usually raise."""

    __str__ = NestedCohortError.__str__


def spelling(item: object) -> str:
    """A level as R writes it. Those of several factors are joined by commas."""
    if isinstance(item, tuple | list):
        return ",".join(map(spelling, item))
    if isinstance(item, bool | np.bool_):
        return str(item).upper()
    return f"{item:.15g}" if isinstance(item, float | np.floating) else str(item)


@dataclass(frozen=True)
class Keys:
    """Some `columns` of labels, which may be empty text.

    A single quantity that has no label is `nameless`: its one column says how it was derived.
    """

    columns: Mapping[str, Sequence[str]]
    nameless: bool = False

    @classmethod
    def derived(cls, text: str) -> "Keys":
        return cls({"term": [text if len(text) <= _LONG else "derived"]}, True)

    @cached_property
    def keys(self) -> list[Key]:
        return [tuple(filter(None, row)) for row in zip(*self.columns.values(), strict=True)]

    @cached_property
    def names(self) -> list[str]:
        return [", ".join(key) for key in self.keys]

    @property
    def shown(self) -> list[str | Key]:
        """The keys as a user writes them."""
        return [key[0] if len(key) == 1 else key for key in self.keys]

    def take(self, rows: Ints) -> "Keys":
        return Keys({name: [own[k] for k in rows] for name, own in self.columns.items()})

    def starting(self, given: object) -> tuple[Ints, Key]:
        """The rows whose keys start with some parts, and those parts as text."""
        parts = given if isinstance(given, tuple) else (given,)
        # A group of several variables is one label, which a tuple may spell too.
        for wanted in (tuple(filter(None, map(spelling, parts))), (spelling(parts),)):
            rows = [k for k, key in enumerate(self.keys) if wanted and key[: len(wanted)] == wanted]
            if rows:
                return np.array(rows), wanted
        starts = {", ".join(key[: len(parts)]) for key in self.keys}
        near = suggestion(", ".join(map(spelling, parts)), sorted(starts))
        raise UnknownKeyError(
            f"No estimate has the key {given!r}.{near} The keys are "
            f"{listing(map(repr, self.shown))}."
        )

    def picked(self, given: object) -> tuple[Ints, "Keys"]:
        """The rows of a key or of its first parts, which are dropped; or of a list of keys."""
        if isinstance(given, list) and given:
            rows = np.array(list(dict.fromkeys(k for x in given for k in self.starting(x)[0])))
            return rows, self.take(rows)
        rows, wanted = self.starting(given)
        table = np.array([*self.take(rows).columns.values()], dtype=object).T
        table[table.astype(bool).cumsum(axis=1) <= len(wanted)] = ""
        left = {x: list(own) for x, own in zip(self.columns, table.T, strict=True) if any(own)}
        if not left and len(rows) == 1:
            return rows, Keys.derived(", ".join(wanted))
        return rows, Keys(left) if left else self.take(rows)

    def places_in(self, other: "Keys") -> Ints | None:
        """Where each row stands among the other's, if the two have the same rows."""
        if self.keys == other.keys:
            return np.arange(len(self.keys))
        place = {key: k for k, key in enumerate(other.keys)}
        if Counter(self.keys) != Counter(other.keys) or len(place) < len(other.keys):
            return None
        return np.array([place[key] for key in self.keys])

    def unshared(self, other: "Keys") -> list[str]:
        """The rows that only one of the two has."""
        own, theirs = set(self.keys), set(other.keys)
        odd = [key for key in (*self.keys, *other.keys) if (key in own) != (key in theirs)]
        return [", ".join(key) for key in odd]


def paired(first: Keys, second: Keys) -> tuple[Ints, Ints, Keys | None]:
    """The rows of each that go together, and their labels; None for two that share none."""
    sizes = len(first.keys), len(second.keys)
    if not (first.nameless or second.nameless) and (places := first.places_in(second)) is not None:
        return np.arange(sizes[0]), places, first
    if min(sizes) != 1:
        raise NestedCohortError(
            f"The rows do not pair: only one side has {listing(first.unshared(second))}. Rows pair "
            "by key, and a single row pairs with all. Pick the same rows from both, as in "
            'b["x"] or b[["x", "z"]].'
        )
    own, theirs = (np.arange(max(sizes)) * (size > 1) for size in sizes)
    return own, theirs, None if max(sizes) == 1 else first if sizes[0] > 1 else second


def stacked(parts: Mapping[str, Keys]) -> Keys:
    """Each part's rows, with its name before their labels."""
    inner = {name: {} if own.nameless else own.columns for name, own in parts.items()}
    columns = list(dict.fromkeys(column for own in inner.values() for column in own))
    first = next(
        x for x in ("term", "name", *(f"name{k}" for k in range(2, 99))) if x not in columns
    )
    found: dict[str, list[str]] = {column: [] for column in (first, *columns)}
    for name, own in parts.items():
        for column, labels in found.items():
            labels += inner[name].get(column, [name * (column == first)] * len(own.keys))
    return Keys(found)
