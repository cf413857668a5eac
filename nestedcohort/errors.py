"""The package's errors and warnings, and the wording that they share."""

import difflib
import inspect
import os
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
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
    """Input that cannot be analysed. The message names the cause and the remedy.

    Every error that the package raises on bad input is of this class, which is a `ValueError`.
    Its subclasses are `FormulaError`, `DataError` and `DesignError`.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> nested.SamplingModel("rel", link="log")
    Traceback (most recent call last):
    nestedcohort.errors.NestedCohortError: link='log' is not known. Use one of 'logit', ...
    """


class FormulaError(NestedCohortError):
    """A formula that does not parse, or that names an unknown column, function or argument.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> nested.coxph("Surv(edrel, rel) ~ hist", "rel", nested.load_nwtco())
    Traceback (most recent call last):
    nestedcohort.errors.FormulaError: coxformula uses 'hist', ... Did you mean 'histol'?
    """


class DataError(NestedCohortError):
    """A file, a column or a value that cannot be used as it stands.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> nested.coxph("Surv(edrel, rel) ~ log(age)", "1", nested.load_nwtco())
    Traceback (most recent call last):
    nestedcohort.errors.DataError: log(age) in coxformula is infinite in ...
    """


class DesignError(NestedCohortError):
    """A sample that the declared design cannot weight, or an analysis that it cannot serve.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> nested.coxph("Surv(edrel, rel) ~ histol", "rel*in.subcohort", nested.load_nwtco())
    Traceback (most recent call last):
    nestedcohort.errors.DesignError: Nobody was sampled among the 2,874 members with ...
    """


class NestedCohortWarning(UserWarning):
    """A result that needs a second look before it is reported.

    Every warning of the package is of one of five subclasses: `MissingDataWarning`,
    `DesignWarning`, `SmallSampleWarning`, `FitWarning` and `DataWarning`. A result or a study
    keeps its own in ``warnings``, even if they were silenced. The manual's page of warnings says
    what each means, whether the result can be used, and what to do.

    In a program, tell warnings apart by their ``code`` and ``subject``, as the wording may change.

    Parameters
    ----------
    message : str
        What was found, and what to do.
    code : str
        The kind of finding.
    subject : str or iterable
        What it is about: one name, or several.

    Attributes
    ----------
    code : str
        The kind of finding, such as ``"long-tail"``. It is the anchor of the warning's entry on
        the page of warnings.
    subject : str
        The term, column or group that the warning is about, or ``""`` if there is none. Several
        are joined by ``", "``, and none is left out.

    Examples
    --------
    >>> import warnings
    >>> import nestedcohort as nested
    >>> wilms = nested.load_nwtco()
    >>> with warnings.catch_warnings(action="ignore", category=nested.NestedCohortWarning):
    ...     fit = nested.coxph("Surv(edrel, rel) ~ age^2", "1", wilms)
    >>> [(warning.code, warning.subject) for warning in fit.warnings]
    [('doubtful-formula', 'age^2')]
    """

    def __init__(self, message: str, *, code: str = "", subject: Iterable[object] = "") -> None:
        super().__init__(message)
        names = [subject] if isinstance(subject, str) else map(str, subject)
        self.code, self.subject = code, ", ".join(dict.fromkeys(filter(None, names)))


class MissingDataWarning(NestedCohortWarning):
    """Missing values took members out of the cohort, the sample or the analysis.

    The results describe the other members, and may be biased if those who were lost differ.

    Examples
    --------
    >>> import warnings
    >>> import nestedcohort as nested
    >>> wilms = nested.load_nwtco()
    >>> wilms["edrel"] = wilms["edrel"].mask(wilms.index < 3)
    >>> with warnings.catch_warnings(action="ignore"):
    ...     fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", wilms)
    >>> fit.warnings[0]
    MissingDataWarning('Left out of the cohort for lack of an outcome ...')
    """


class DesignWarning(NestedCohortWarning):
    """The declared design may not be the one that drew the sample, or cannot stand for everyone.

    The weights are then wrong, so settle this before you report the result.

    Examples
    --------
    >>> import warnings
    >>> import nestedcohort as nested
    >>> wilms = nested.load_nwtco()
    >>> sample = wilms.dropna(subset="histol")
    >>> with warnings.catch_warnings(action="ignore"):
    ...     fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", sample)
    >>> fit.warnings[0]
    DesignWarning('All 1,154 members count as sampled, so the weights are about 1. ...')
    """


class SmallSampleWarning(NestedCohortWarning):
    """So few members or events carry a result that its interval may be too narrow.

    Examples
    --------
    >>> import warnings
    >>> import nestedcohort as nested
    >>> wilms = nested.load_nwtco()
    >>> with warnings.catch_warnings(action="ignore"):
    ...     fit = nested.coxph("Surv(edrel, rel) ~ age", "1", wilms, cluster="stage")
    >>> fit.warnings[0]
    SmallSampleWarning('The standard errors rest on only 4 clusters of stage, ...')
    """


class FitWarning(NestedCohortWarning):
    """An estimate is aliased, infinite, extrapolated or otherwise not what it seems.

    The message names the term, the group or the time that is affected.

    Examples
    --------
    >>> import warnings
    >>> import nestedcohort as nested
    >>> wilms = nested.load_nwtco()
    >>> with warnings.catch_warnings(action="ignore"):
    ...     fit = nested.coxph("Surv(edrel, rel) ~ age + I(age/12)", "1", wilms)
    >>> fit.warnings[0]
    FitWarning('Aliased, and reported as NaN: I(age/12). ...')
    """


class DataWarning(NestedCohortWarning):
    """A file, a column or a term may not mean what you think that it does.

    Examples
    --------
    >>> import warnings
    >>> import nestedcohort as nested
    >>> wilms = nested.load_nwtco()
    >>> with warnings.catch_warnings(action="ignore"):
    ...     fit = nested.coxph("Surv(edrel, rel) ~ age^2", "1", wilms)
    >>> fit.warnings[0]
    DataWarning('age^2 in coxformula crosses a term with itself, ...')
    """


_record: ContextVar[list[NestedCohortWarning]] = ContextVar("warnings")
_collected: ContextVar[list[NestedCohortWarning]] = ContextVar("collected")

ONE_THREAD = threading.RLock()
"""Held through long work in pandas, which saves and restores Python's filters as it goes.

Two threads that do so at once restore each other's, and may leave every warning ignored for good.
"""


def warn(
    kind: type[NestedCohortWarning], message: str, *, code: str, subject: Iterable[object] = ""
) -> None:
    """Give a warning. Its `code` is the anchor of its entry in docs/warnings.md."""
    issue(kind(message, code=code, subject=subject))


def issue(warning: NestedCohortWarning) -> None:
    """Add a warning to the call's record, and show it at the user's own line or collect it."""
    warnings_so_far().append(warning)
    if (collected := _collected.get(None)) is not None:
        collected.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[NestedCohortWarning]]:
    """Put the package's warnings in a list, and neither show them nor add them to the record.

    The calls that are made inside still keep their own. Python's filters, which all threads
    share, are not touched.
    """
    collected: list[NestedCohortWarning] = []
    record, collection = _record.set([]), _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(collection)
        _record.reset(record)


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
