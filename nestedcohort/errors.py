"""The package's errors and warnings, and the wording that they share."""

import difflib
import inspect
import os
import re
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_PACKAGE = os.path.dirname(__file__) + os.sep
_BEYOND_A_LIMIT = re.compile(
    r" *(?:[<>≤≥](?!NA>)|(?:n\.?d|b[dq]l|bl?lo?[dq]|below|above|(?:not |un)detect\w+)\b)",
    re.IGNORECASE,
)


class NestedCohortError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


class FormulaError(NestedCohortError):
    """A formula that does not parse, or that names something unknown."""


class DataError(NestedCohortError):
    """A file, column or value that cannot be used as it stands."""


class DesignError(NestedCohortError):
    """A sample that the declared design cannot weight."""


class NestedCohortWarning(UserWarning):
    """A result that needs a second look before it is reported. Each is of one of five kinds."""


class MissingDataWarning(NestedCohortWarning):
    """Missing values took members out of the cohort, the sample or the analysis."""


class DesignWarning(NestedCohortWarning):
    """The declared design may not be the one that drew the sample, or cannot stand for everyone."""


class SmallSampleWarning(NestedCohortWarning):
    """So few members or events carry a result that its interval may not hold."""


class FitWarning(NestedCohortWarning):
    """An estimate is aliased, infinite, extrapolated or otherwise not what it seems."""


class DataWarning(NestedCohortWarning):
    """A file, a column or a term may not mean what its author thinks."""


_record: ContextVar[list[NestedCohortWarning]] = ContextVar("warnings")


def warn(kind: type[NestedCohortWarning], message: str) -> None:
    """Issue a warning that points at the user's own line, and add it to the call's record."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings_so_far().append(kind(message))
    warnings.warn(message, kind, stacklevel=level)


def warnings_so_far() -> list[NestedCohortWarning]:
    """The record of the call that is running. It grows until that call returns."""
    return _record.get([])


def records_warnings(function: Callable[P, R]) -> Callable[P, R]:
    """Start a new record of warnings for each call, whether or not the user has silenced them."""

    @wraps(function)
    def recording(*args: P.args, **kwargs: P.kwargs) -> R:
        token = _record.set([])
        try:
            return function(*args, **kwargs)
        finally:
            _record.reset(token)

    return recording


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


def limit_advice(cells: Iterable[str]) -> str:
    """Write what to do about results such as <0.5 and ND, if these cells have any."""
    if not any(map(_BEYOND_A_LIMIT.match, cells)):
        return ""
    return (
        " A result beyond a limit of detection was measured: give it a value, as "
        "read_data(beyond_limit='half') does. If you made it missing, its member would count as "
        "not sampled, which would bias the estimates."
    )


def require_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an argument's choices."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise NestedCohortError(
            f"{argument}={value!r} is not known. Use one of {listing(map(repr, allowed))}."
        )
