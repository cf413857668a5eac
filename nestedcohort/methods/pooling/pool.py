"""Pooling regressions on multiply imputed data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, TypeVar, overload

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.docstrings import documented
from nestedcohort.errors import (
    DataWarning,
    FitWarning,
    NestedCohortError,
    counted,
    listing,
    records_warnings,
    warn,
)
from nestedcohort.inference.imputation import Pooled
from nestedcohort.methods.glm.result import GlmRegression
from nestedcohort.methods.pooling.pooled import (
    Poolable,
    PooledRegression,
    infinite_terms,
    spline_knots,
    unique_names,
)
from nestedcohort.methods.regression.dose.result import DoseResponse
from nestedcohort.methods.regression.effects import Effects
from nestedcohort.study.arguments import check_level

E = TypeVar("E", bound=Effects)

_USAGE = "Give a list of results of coxph, finegray, glm or clogit, one for each imputed data set."
_SUBSET = re.compile(r""", subset=('(\\.|[^'\\])*'|"(\\.|[^"\\])*")""")


@overload
def pool(
    fits: Iterable[Poolable], *, dfcom: float | None = None, level: float | None = None
) -> PooledRegression: ...
@overload
def pool(fits: Iterable[E], *, dfcom: float | None = None, level: float | None = None) -> E: ...
@documented
@records_warnings
def pool(
    fits: Iterable[Poolable | Effects], *, dfcom: float | None = None, level: float | None = None
) -> PooledRegression | Effects:
    """Combine regressions on multiply imputed data sets, by Rubin's rules.

    Intervals and tests use Student's t, with Barnard and Rubin's degrees of freedom. The
    coefficients are matched by name, and every fit must have the same ones. The package does not
    impute, and does not pool curves or predictions.

    Parameters
    ----------
    fits : iterable of results
        Two or more results of the same call of `coxph`, `finegray`, `glm` or `clogit`, each on its
        own imputed data set. Their results of `dose_response`, or of `subgroups`, can be pooled
        too.
    dfcom : float
        The degrees of freedom that the analysis would have if nothing were missing. By default they
        are the harmonic mean of the fits' own, if those used ``small_sample=True``. Otherwise they
        are the number of events, or for `glm` of members, minus the number of coefficients.
        ``math.inf`` gives Rubin's large-sample rule.
    level : float
        The confidence level of the intervals. By default it is that of the fits.

    Returns
    -------
    PooledRegression
        The pooled model. Its ``tidy()`` and ``table()`` give the estimates, and
        ``variance_by_source()`` says how much the imputation adds to their variance. Results of
        ``dose_response()`` or ``subgroups()`` give a ``DoseResponse`` or a ``Subgroups`` instead.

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
    again = partial(pool, dfcom=dfcom, level=level)
    level = check_level(_level(alike) if level is None else level)
    if dfcom is not None and not (isinstance(dfcom, Real) and dfcom > 0):
        raise NestedCohortError(f"dfcom={dfcom!r} must be a positive number, or math.inf.")
    if isinstance(first := alike[0], Effects):
        effects = first._pooled_with(alike[1:], level, dfcom)
        _warn_of_different_calls(alike)
        return effects
    names = _shared_terms(alike)
    places = [unique_names(fit).get_indexer(pd.Index(names)) for fit in alike]
    pooled = Pooled.of(
        np.array([fit.coef.to_numpy()[own] for fit, own in zip(alike, places, strict=True)]),
        np.array(
            [fit.vcov.to_numpy()[np.ix_(own, own)] for fit, own in zip(alike, places, strict=True)]
        ),
        _complete_df(alike, places, dfcom),
    )
    _warn_of_doubtful_fits(alike)
    _warn_of_different_calls(alike)
    call = f"pool({alike[0].call})"
    return PooledRegression(call=call, level=level, fits=alike, _pooled=pooled, _pool=again)


def _read(fits: object) -> tuple[Any, ...]:
    """Two or more regressions of one kind."""
    if isinstance(fits, str) or not isinstance(fits, Iterable):
        raise NestedCohortError(f"fits is a single {type(fits).__name__}. {_USAGE}")
    given = tuple(fits.values() if isinstance(fits, Mapping) else fits)
    for number, fit in enumerate(given):
        if not isinstance(fit, Poolable | Effects):
            raise NestedCohortError(f"fits[{number}] is a {type(fit).__name__}. {_USAGE}")
        if len(set(kinds := [_kind(given[0]), _kind(fit)])) > 1:
            raise NestedCohortError(
                f"fits[0] is from {kinds[0]} and fits[{number}] from {kinds[1]}, which estimate "
                "different things. Fit the same model to every data set."
            )
    if len(given) < 2:
        raise NestedCohortError(
            f"pool needs two or more fits to see how they vary, but has {len(given)}. {_USAGE}"
        )
    return given


def _kind(fit: Poolable | Effects) -> str:
    if isinstance(fit, Effects):
        method = "dose_response" if isinstance(fit, DoseResponse) else "subgroups"
        return f"{method} of {fit._fit.call.partition('(')[0]}"
    link = f" with the {fit.link} link" if isinstance(fit, GlmRegression) else ""
    return fit.call.partition("(")[0] + link


def _shared_terms(fits: Sequence[Poolable]) -> list[str]:
    """The coefficients that are not aliased, which must be the same in every fit."""
    first, *_ = coefs = [fit.coef.set_axis(unique_names(fit)) for fit in fits]
    for number, coef in enumerate(coefs):
        if len(odd := first.index.symmetric_difference(coef.index)):
            raise NestedCohortError(
                f"The fits have different terms: only one of fits[0] and fits[{number}] has "
                f"{listing(odd)}. Fit the same formula to every data set, with the same levels; "
                "fix the breaks of any cut(), and merge a level that some data sets lack."
            )
        if len(odd := first.dropna().index.symmetric_difference(coef.dropna().index)):
            raise NestedCohortError(
                f"The fits have different terms: {listing(odd)} is aliased in only one of fits[0] "
                f"and fits[{number}]. Drop it from the model, or merge that level with another."
            )
    if first.isna().all():
        raise NestedCohortError("The fits have no coefficients to pool. Add a covariate.")
    return list(first.dropna().index)


def _level(fits: Sequence[Poolable]) -> float:
    if len(levels := sorted({fit.level for fit in fits})) > 1:
        raise NestedCohortError(
            f"The fits have different confidence levels, {listing(levels)}. Give pool a level=."
        )
    return levels[0]


def _complete_df(fits: Sequence[Poolable], places: Sequence[Ints], dfcom: float | None) -> Floats:
    """Each coefficient's degrees of freedom without missing values: the fits' harmonic mean."""
    if dfcom is not None:
        return np.full(len(places[0]), float(dfcom))
    each = np.array([fit._complete_df[own] for fit, own in zip(fits, places, strict=True)])
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (1 / each).mean(axis=0))


def _warn_of_doubtful_fits(fits: Sequence[Poolable]) -> None:
    infinite = [terms for fit in fits if (terms := infinite_terms(fit))]
    if names := sorted(set().union(*infinite)):
        warn(
            FitWarning,
            f"The coefficient of {listing(names)} may be infinite in "
            f"{len(infinite)} of {counted(len(fits), 'fit')}. Its pooled estimate means nothing, "
            "and it has no p-value or limits. Merge that level with another.",
            code="infinite-coefficient",
            subject=names,
        )
    first, *others = map(spline_knots, fits)
    if moved := [name for name in first if any(own.get(name) != first[name] for own in others)]:
        warn(
            FitWarning,
            f"The knots of {listing(moved)} differ between the data sets, so its coefficients "
            "mean something else in each, and cannot be averaged. Give knots= and Boundary.knots=.",
            code="different-knots",
            subject=moved,
        )


def _warn_of_different_calls(fits: Sequence[Poolable | Effects]) -> None:
    # The order of the terms is no matter, and a subset may pick one data set from a stack of them.
    words = [sorted(re.findall(r"\w+|[<>!]", _SUBSET.sub("", fit.call))) for fit in fits]
    for fit, own in zip(fits, words, strict=True):
        if own != words[0]:
            warn(
                DataWarning,
                f"The fits come from different calls, {fits[0].call} and {fit.call}. Rubin's rules "
                "hold for one analysis of several imputations. Make the calls the same.",
                code="different-calls",
            )
            return
