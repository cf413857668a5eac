"""The package's errors and warnings, and the wording that they share."""

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable

_PACKAGE = os.path.dirname(__file__) + os.sep


class NestedCohortError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


class FormulaError(NestedCohortError):
    """A formula that does not parse, or that names something unknown."""


class DataError(NestedCohortError):
    """A file, column or value that cannot be used as it stands."""


class DesignError(NestedCohortError):
    """A sample that the declared design cannot weight."""


class NestedCohortWarning(UserWarning):
    """A result that needs a second look before it is reported."""


def warn(message: str) -> None:
    """Issue a NestedCohortWarning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, NestedCohortWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 12, sep: str = ", ") -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return sep.join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Write '1 member' or '4,028 members'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Write " Did you mean 'x'?" for the known name nearest to a misspelt one, if any is near."""
    folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def require_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an argument's choices."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise NestedCohortError(
            f"{argument}={value!r} is not known. Use one of {listing(map(repr, allowed))}."
        )
