"""Odds ratios from a case-control study with incident and prevalent cases."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nestedcohort.analysis.arguments import call_text, check_level
from nestedcohort.analysis.prevcc import Prepared, prepare
from nestedcohort.analysis.regression.coefficients import Coefficients, warn_of_terms
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.prevalent.people import (
    CONTROL,
    PREVALENT,
    CaseControl,
    Columns,
    PrevalentFit,
)
from nestedcohort.core.prevalent.twostep import (
    fit_cox,
    fit_em,
    fit_logistic,
    log_chance_of_no_longer,
)
from nestedcohort.core.prevalent.weibull import fit_weibull
from nestedcohort.errors import (
    DataWarning,
    FitWarning,
    NestedCohortError,
    listing,
    records_warnings,
    require_choice,
    warn,
)
from nestedcohort.results.prevcc import PrevalentCaseControl

_Estimator = Callable[[CaseControl], PrevalentFit]

_HEAVY_CENSORING = 0.8
_UNSEEN = 0.1
_IMPLAUSIBLE = np.log(1e-4)


@records_warnings
def prevcc(
    formula: str,
    survival: str,
    data: object,
    *,
    method: str = "em",
    xi: float | None = None,
    backward: Any = None,
    se: str = "bootstrap",
    n_boot: int = 200,
    seed: int | None = None,
    n_jobs: int | None = None,
    level: float = 0.95,
) -> PrevalentCaseControl:
    """Estimate odds ratios of disease, free of the survival bias of prevalent cases.

    The methods are those of Mandal, Qin and Pfeiffer, "Incorporating survival data into
    case-control studies with incident and prevalent cases".

    Parameters
    ----------
    formula : str
        ``"group ~ terms"``. The group is 0, 1, 2 or "control", "incident", "prevalent".
    survival : str
        ``"Surv(entry, exit, died) ~ terms"``, in time since diagnosis. The entry is the backward
        time, from diagnosis to sampling, and 0 for an incident case. Controls need the
        covariates, but no times.
    data : DataFrame
        A row for each person in the study.
    method : {"em", "cox", "joint", "ipcc"}
        "em" and "cox" fit a Cox model to the cases, by full or by partial likelihood, and then
        the odds. "joint" fits the odds together with Weibull survival. "ipcc" does so from the
        backward times alone, and the exit and status may be missing.
    xi : float, optional
        The longest backward time that the study would have admitted. By default it is the last
        time observed: the last exit, or for "ipcc" the longest backward time.
    backward : frozen SciPy distribution, optional
        That of the time since diagnosis among everyone diagnosed within `xi`, living or dead.
        By default it is uniform, as when incidence is constant.
    se : {"bootstrap", "sandwich"}
        The bootstrap resamples within the three groups. "sandwich" is the paper's formula for
        "cox", and the inverse information for "joint" and "ipcc"; "em" has none.
    n_boot, seed, n_jobs
        As in the result's `bootstrap`. With ``n_boot=0`` the errors and intervals are NaN.
    level : float
        That of the confidence intervals.

    Returns
    -------
    PrevalentCaseControl

    Examples
    --------
    >>> import nestedcohort as nested
    >>> data = nested.simulate_prevcc(2000, 2000, 2000, beta=(1, -1), seed=1)
    >>> survival = "Surv(entry, exit, died) ~ x1 + x2"
    >>> fit = nested.prevcc("group ~ x1 + x2", survival, data, method="cox", se="sandwich")
    >>> fit.coef["odds"].round(1).to_dict()
    {'x1': 1.0, 'x2': -1.0}
    """
    level = check_level(level)
    require_choice("method", method, ("em", "cox", "joint", "ipcc"))
    require_choice("se", se, ("bootstrap", "sandwich"))
    if method == "em" and se == "sandwich":
        raise NestedCohortError(
            'method="em" has no sandwich errors: the formula covers the partial likelihood only. '
            'Use se="bootstrap", or method="cox".'
        )
    call = call_text("prevcc", formula=formula, survival=survival, method=method, xi=xi)
    prepared = prepare(formula, survival, data, xi, backward, followed=method != "ipcc")
    study = prepared.study
    if not study.sizes[PREVALENT]:
        method = "logistic"
        warn(
            DataWarning,
            "There are no prevalent cases, and so no survival bias to remove. This is ordinary "
            "logistic regression, and survival is not used.",
        )

    fit, estimator = _fit(study, method)
    _warn_of_coefficients(prepared, fit, method)
    _warn_of_assumptions(study, fit, method)
    result = PrevalentCaseControl(
        call=call,
        level=level,
        method=method,
        xi=None if fit.survival is None else study.backward.xi,
        _refit=partial(_replicate, study, estimator, fit),
        _fit=fit if se == "sandwich" else replace(fit, covariance=None),
        _parameters=Coefficients(
            prepared.index,
            np.append(fit.odds.kept, fit.hazard.kept),
            fit.estimates,
            np.append(fit.odds.unsettled, fit.hazard.unsettled),
        ),
        _layouts=prepared.layouts,
        _sampling=prepared.sampling,
        _left_out=prepared.left_out,
        _backward=getattr(getattr(backward, "dist", None), "name", "uniform"),
    )
    if se == "sandwich" or np.array_equal(n_boot, 0) or not fit.converged:
        return result
    return result.bootstrap(n_boot, seed, n_jobs)


def _fit(study: CaseControl, method: str) -> tuple[PrevalentFit, _Estimator]:
    """The fit, and how to repeat it on a resample."""
    if method == "em":
        fit = fit_em(study)
        return fit, partial(fit_em, start=fit)
    if method == "cox":
        return fit_cox(study, sandwich=True), fit_cox
    estimator = fit_logistic if method == "logistic" else fit_weibull
    return estimator(study), estimator


def _replicate(
    study: CaseControl, estimator: _Estimator, original: PrevalentFit, rng: np.random.Generator
) -> Floats:
    """One resample. A coefficient that is infinite in the `original` fit too does not fail it."""
    resample = study.resampled(rng)
    if study.follow_up.status.any() and not resample.follow_up.status.any():
        raise NestedCohortError("there were no deaths")
    fit = estimator(resample)
    for part, whole in ((fit.odds, original.odds), (fit.hazard, original.hazard)):
        if not part.converged:
            raise NestedCohortError("the fit did not converge")
        if (part.kept != whole.kept).any() or (part.unsettled & ~whole.unsettled).any():
            raise NestedCohortError("a coefficient was aliased or infinite")
    return fit.estimates


def _warn_of_coefficients(prepared: Prepared, fit: PrevalentFit, method: str) -> None:
    for component, part in (("hazard", fit.hazard), ("odds", fit.odds)):
        names = [f"{name} ({component})" for name in prepared.names[component]]
        # An unfinished fit has a message of its own, and nothing in it has settled.
        warn_of_terms(names, part.kept, part.unsettled & part.converged)
    if not fit.converged:
        warn(FitWarning, f"{_not_converged(fit, method)} The estimates are not to be trusted.")
    if fit.survival is not None:
        unknown = Columns.of(prepared.study.hazard).kept & ~fit.hazard.kept
        if unknown.any():
            terms = listing(np.array(prepared.names["hazard"], dtype=object)[unknown])
            warn(
                FitWarning,
                f"The cases say nothing of how survival depends on {terms}, which differs among "
                "the others. The odds ratios assume that it does not. Merge levels, or drop it.",
            )


def _not_converged(fit: PrevalentFit, method: str) -> str:
    if method in ("joint", "ipcc"):
        remedy = 'use the follow-up with method="joint"' if method == "ipcc" else 'use method="em"'
        return (
            "The Weibull fit did not converge: the times do not determine its shape, scale and "
            f"hazard ratios. Check xi, simplify survival, or {remedy}."
        )
    if fit.hazard.converged:
        return "The logistic fit did not converge, as when a term separates the groups. Drop it."
    return (
        f"The {'EM algorithm' if method == 'em' else 'Cox fit'} did not converge: its likelihood "
        "had not reached a maximum, as when there are too few deaths for the terms of survival. "
        'Simplify survival, or use method="joint".'
    )


def _warn_of_assumptions(study: CaseControl, fit: PrevalentFit, method: str) -> None:
    censored = 1 - study.follow_up.status[study.group != CONTROL].mean()
    if method in ("em", "cox") and censored > _HEAVY_CENSORING:
        warn(
            FitWarning,
            f"Heavy censoring: {censored:.0%} of the cases are censored, and the two-step "
            "estimates may be biased. At 90%, Mandal et al. found log odds ratios 16% (em) and 8% "
            '(cox) too near 0. Compare with method="joint", which had no such bias.',
        )
    elif method == "cox" and fit.survival is not None:
        last = fit.survival.time[-1]
        if (later := (study.backward_time > last).sum() / study.sizes[PREVALENT]) > _UNSEEN:
            warn(
                FitWarning,
                f"The last death is at {last:.4g}, before the backward time of {later:.0%} of the "
                'prevalent cases. method="cox" ignores survival beyond it, which may bias the odds '
                'ratios. Use method="em".',
            )
    if fit.survival is not None and log_chance_of_no_longer(study, fit.survival) < _IMPLAUSIBLE:
        warn(
            FitWarning,
            f"The longest backward time is {study.backward_time.max():.4g}, but with "
            f"xi={study.backward.xi:.4g} the fitted survival would almost surely give longer "
            "ones, so the estimates may be biased. Set xi to the longest time since diagnosis "
            "that the study admitted, or give backward= if incidence has changed.",
        )
