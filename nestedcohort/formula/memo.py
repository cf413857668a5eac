"""A memory of what was last computed from a whole cohort."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from nestedcohort.errors import NestedCohortWarning, issue, warnings_so_far

T = TypeVar("T")

_SIZE = 64  # Enough for the models of a paper, and few enough to fit beside a large cohort.


class Memo:
    """The most recently used values, by key. A copy or a pickle starts empty.

    A value's warnings are given again in each call that uses it.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Any, list[NestedCohortWarning]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        record = warnings_so_far()
        if (entry := self._entries.pop(key, None)) is None:
            before = len(record)
            entry = compute(), record[before:]
        else:
            for warning in entry[1]:
                if all(warning.args != other.args for other in record):
                    issue(warning)
        self._entries[key] = entry
        for oldest in list(self._entries)[:-_SIZE]:
            self._entries.pop(oldest, None)
        value: T = entry[0]
        return value

    def forget(self, outdated: Callable[[Any], bool]) -> None:
        self._entries = {key: own for key, own in self._entries.items() if not outdated(own[0])}
