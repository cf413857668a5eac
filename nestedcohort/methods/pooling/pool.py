"""Pooling the results of one analysis of multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from nestedcohort.docstrings import documented
from nestedcohort.errors import (
    DataWarning,
    MissingDataWarning,
    NestedCohortError,
    listing,
    records_warnings,
    warn,
)
from nestedcohort.inference.estimates import Estimates, pooled
from nestedcohort.inference.members import Membership
from nestedcohort.methods.result import Result
from nestedcohort.study.arguments import check_level

R = TypeVar("R", bound=Result | Estimates)

_USAGE = "Give a list of results of the same call, one for each imputed data set."


@documented
@records_warnings
def pool(fits: Iterable[R], *, dfcom: float | None = None, level: float | None = None) -> R:
    """Combine the results of one analysis of multiply imputed data sets, by Rubin's rules.

    Each estimate is pooled on the scale of its interval, and a curve at each time. Intervals and
    tests use Student's t, with Barnard and Rubin's degrees of freedom. For the results of separate
    studies or centres, use `meta`.

    Parameters
    ----------
    fits : iterable of results
        Two or more results of the same call, each on its own imputed data set. Any result that has
        ``estimates()`` will do, and so will `Estimates` themselves. All must have the same terms,
        groups and levels.
    dfcom : float
        The degrees of freedom that the analysis would have if nothing were missing. By default they
        are the harmonic mean of the fits' own, if those used ``small_sample=True``. Otherwise a
        regression has its number of events, or for `glm` of members, minus that of its
        coefficients; and other results have infinitely many. ``math.inf`` gives Rubin's
        large-sample rule.
    level : float
        The confidence level of the intervals. By default it is that of the fits.

    Returns
    -------
    result of the same class
        Its tables, plots, tests and predictions are all pooled, and its counts are means. ``fits``
        has the results that were pooled, and ``variance_by_source()`` says how much the imputation
        adds to the variance. Its ``flow()``, ``weights`` and ``balance()`` are those of the first
        data set that has the fewest members.

    Examples
    --------
    A tenth of the stages are hidden and, for brevity, imputed from the outcome alone:

    >>> import nestedcohort as nested
    >>> data = nested.load_nwtco()
    >>> hidden = data.index % 10 == 0
    >>> def imputed(seed):
    ...     donors = data[~hidden].sample(frac=1, replace=True, random_state=seed)
    ...     filled = data.copy()
    ...     for rel, own in donors.groupby("rel"):
    ...         rows = hidden & (data["rel"] == rel)
    ...         filled.loc[rows, "stage"] = own["stage"].to_numpy()[: rows.sum()]
    ...     return filled
    >>> formula = "Surv(edrel, rel) ~ histol + stage"
    >>> pooled = nested.pool(nested.coxph(formula, "rel*instit", imputed(i)) for i in range(5))
    >>> pooled.m, round(pooled.tidy(exponentiate=True).estimate[0].item())
    (5, 5)
    """
    alike = _read(fits)
    level = check_level(_level(alike) if level is None else level)
    if dfcom is not None and not (isinstance(dfcom, Real) and dfcom > 0):
        raise NestedCohortError(f"dfcom={dfcom!r} must be a positive number, or math.inf.")
    found: Any
    if isinstance(alike[0], Estimates):
        found = pooled(alike, level, dfcom)
        members = [own._values.members[0] for own in alike if own._values.members]
    else:
        found, members = (
            alike[0]._pool(alike, level, dfcom),
            [x._members for x in alike if x._members],
        )
    if isinstance(found, Estimates) or not _warn_of_different_calls(alike):
        for warned in _warn_of_different_events, _warn_of_different_members, _warn_of_gaps:
            if warned(members):
                break
    result: R = found
    return result


def _read(fits: object) -> tuple[Any, ...]:
    """Two or more results of one kind, each of one data set."""
    if isinstance(fits, str | Result | Estimates) or not isinstance(fits, Iterable):
        raise NestedCohortError(f"fits is a single {type(fits).__name__}. {_USAGE}")
    given = tuple(fits.values() if isinstance(fits, Mapping) else fits)
    for number, fit in enumerate(given):
        if not isinstance(fit, Result | Estimates):
            raise NestedCohortError(f"fits[{number}] is a {type(fit).__name__}. {_USAGE}")
        if _kind(fit) != _kind(given[0]):
            raise NestedCohortError(
                f"fits[0] is from {_kind(given[0])} and fits[{number}] from {_kind(fit)}, which "
                "estimate different things. Fit the same model to every data set."
            )
        if (fit.m if isinstance(fit, Result) else len(fit._values.each)) > 1:
            raise NestedCohortError(
                "Some of the results in fits are already pooled. Give pool one result for each "
                "imputed data set."
            )
    if len(given) < 2:
        raise NestedCohortError(
            f"pool needs two or more fits to see how they vary, but has {len(given)}. {_USAGE}"
        )
    return given


def _kind(fit: Result | Estimates) -> str:
    return fit._kind if isinstance(fit, Result) else f"estimates() of {fit._caption.title!r}"


def _level(fits: Sequence[Result | Estimates]) -> float:
    if len(levels := sorted({fit.level for fit in fits})) > 1:
        raise NestedCohortError(
            f"The fits have different confidence levels, {listing(levels)}. Give pool a level=."
        )
    return levels[0]


def _warn_of_different_calls(fits: Sequence[Result]) -> bool:
    if other := next((fit for fit in fits if not fit._call.is_like(fits[0]._call)), None):
        warn(
            DataWarning,
            f"The fits come from different calls, {fits[0].call} and {other.call}. Rubin's rules "
            "hold for one analysis of several imputations. Make the calls the same. For the "
            "results of separate studies, use meta.",
            code="different-calls",
        )
    return other is not None


def _warn_of_different_events(members: Sequence[Membership]) -> bool:
    if differ := len(responses := dict.fromkeys(own.response for own in members)) > 1:
        warn(
            DataWarning,
            f"The fits model different responses, {listing(responses, sep=' and ')}, so their "
            "average means nothing. If the levels are in another order in some data sets, name "
            'the event, as in I(status == "yes").',
            code="different-responses",
            subject=responses,
        )
    return differ


def _warn_of_different_members(members: Sequence[Membership]) -> bool:
    for number, own in enumerate(members[1:], start=1):
        if not members[0].resembles(own):
            warn(
                DataWarning,
                f"fits[0] and fits[{number}] seem to be of different members, and not imputations "
                "of the same ones. Rubin's rules then give an interval that is far too wide. To "
                "combine centres, subgroups or studies, use meta.",
                code="not-imputations",
            )
            return True
    return False


def _warn_of_gaps(members: Sequence[Membership]) -> bool:
    """Warn of a fit that lost to missing values some members whom the fullest has."""
    sizes = [int(own.analysed.sum()) for own in members]
    # In a stack of data sets each fit asks for rows of its own, but for as many as any other.
    alike = len({int(own.asked.sum()) for own in members}) == 1
    for number, own in enumerate(members):
        fullest = members[most := int(np.argmax(sizes))]
        if _has_more_gaps(own, fullest, alike):
            warn(
                MissingDataWarning,
                f"fits[{number}] lost rows to missing values that fits[{most}] has: they analyse "
                f"{sizes[number]:,} and {sizes[most]:,}. If it is of the original data, with which "
                "a file of imputations often starts, leave it out. Otherwise impute the same "
                "values in every data set.",
                code="incomplete-imputation",
            )
            return True
    return False


def _has_more_gaps(own: Membership, other: Membership, asked_alike: bool) -> bool:
    """Numbers that differ prove nothing, as a subset may depend on an imputed variable."""
    if own.analysed.sum() == other.analysed.sum():
        return False
    if np.array_equal(own.rows, other.rows):
        stacked = asked_alike and not (own.asked & other.asked).any()
        return stacked or bool((own.asked & ~own.analysed & other.analysed).any())
    # Without a study, those who have gaps count as unsampled, and only the data show why.
    if own.data is None or other.data is None or len(own.data) != len(other.data):
        return False
    shared = (name for name in own.columns if name in own.data and name in other.data)
    return any(own.data.count_missing(x) > other.data.count_missing(x) for x in shared)
