"""Odds ratios from a case-control study with incident and prevalent cases."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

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
from nestedcohort.docstrings import documented
from nestedcohort.errors import (
    DataWarning,
    FitWarning,
    NestedCohortError,
    listing,
    records_warnings,
    require_choice,
    warn,
)
from nestedcohort.inference.sources import Model
from nestedcohort.methods.prevcc.prepared import Prepared, prepare
from nestedcohort.methods.prevcc.result import PrevalentCaseControl
from nestedcohort.methods.regression.fitted import warn_of_terms
from nestedcohort.study.arguments import check_level
from nestedcohort.study.call import Call

_Estimator = Callable[[CaseControl], PrevalentFit]

_HEAVY_CENSORING = 0.8
_UNSEEN = 0.1
_IMPLAUSIBLE = np.log(1e-4)


@documented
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
    """Estimate odds ratios from a case-control study that includes prevalent cases.

    A prevalent case had to survive from diagnosis until sampling, which biases the odds ratio of
    anything that also affects survival. This removes that bias by modelling survival after
    diagnosis. With no prevalent cases it is ordinary logistic regression. Incident cases are
    optional.

    Parameters
    ----------
    formula : str
        The model of the odds of disease, as an R formula: ``"group ~ terms"``. The group is 0 or
        "control", 1 or "incident", and 2 or "prevalent". The terms may include ``offset()``, but
        not ``strata()``.
    survival : str
        The model of survival, in time since diagnosis: ``"Surv(entry, exit, died) ~ terms"``. For a
        prevalent case the entry is the backward time, from diagnosis to sampling. For an incident
        case it is 0. Controls need the covariates, but no times. The terms may include
        ``offset()``, but not ``strata()``.
    data : DataFrame
        A row for each person in the study. Rows with missing values are left out with a warning,
        but a missing backward time is an error.
    method : {"em", "cox", "joint", "ipcc"}
        How survival is estimated:

        - "em": a Cox model of the cases, by their full likelihood. The odds are fitted afterwards.
        - "cox": the same two steps, but by the partial likelihood.
        - "joint": a Weibull model, fitted together with the odds.
        - "ipcc": a Weibull model from the backward times alone, fitted together with the odds. The
          exit and the status may then be missing.
    xi : float
        The longest backward time that the study would have admitted. By default it is the last
        exit, or for "ipcc" the longest backward time. Give it if the study took only cases
        diagnosed within some years, as the default is then too long.
    backward : frozen SciPy distribution
        The distribution of the time since diagnosis among everyone who was diagnosed, living or
        dead. It is cut off at `xi`, and taken as known. By default it is uniform, as it is when
        incidence has been constant.
    se : {"bootstrap", "sandwich"}
        Where the standard errors come from. The bootstrap resamples within the three groups, holds
        `xi` fixed, and gives percentile intervals. "sandwich" is the paper's formula for "cox", and
        the inverse information for "joint" and "ipcc". It is not available for "em".
    n_boot : int
        The number of bootstrap replicates. With 0, or if the fit does not converge, none is run,
        and the standard errors and intervals are NaN.
    seed : int
        Makes the bootstrap repeatable.

    Returns
    -------
    PrevalentCaseControl
        The odds ratios of disease and the hazard ratios of death, which its ``tidy()`` and
        ``table()`` give.

    References
    ----------
    Mandal, Qin and Pfeiffer, "Incorporating survival data into case-control studies with incident
    and prevalent cases".

    Examples
    --------
    >>> import nestedcohort as nested
    >>> data = nested.simulate_prevcc(2000, 2000, 2000, beta=(1, -1), seed=1)
    >>> survival = "Surv(entry, exit, died) ~ x1 + x2"
    >>> fit = nested.prevcc("group ~ x1 + x2", survival, data, method="cox", se="sandwich")
    >>> fit.coef["odds"].round(1).to_dict()
    {'x1': 1.0, 'x2': -1.0}
    """
    given = dict(locals())
    level = check_level(level)
    require_choice("method", method, ("em", "cox", "joint", "ipcc"))
    require_choice("se", se, ("bootstrap", "sandwich"))
    if method == "em" and se == "sandwich":
        raise NestedCohortError(
            'method="em" has no sandwich standard errors: the formula covers the partial '
            'likelihood only. Use se="bootstrap", or method="cox".'
        )
    call = Call.of(prevcc, given, formula=formula, survival=survival, method=method, xi=xi)
    prepared = prepare(formula, survival, data, xi, backward, followed=method != "ipcc")
    study = prepared.study
    if not study.sizes[PREVALENT]:
        method = "logistic"
        warn(
            DataWarning,
            "There are no prevalent cases, and so no survival bias to remove. This is ordinary "
            "logistic regression, and survival is not used.",
            code="no-prevalent-cases",
        )

    fit, estimator = _fit(study, method)
    _warn_of_coefficients(prepared, fit, method)
    _warn_of_assumptions(study, fit, method)
    fit, unknown = (
        fit if se == "sandwich" else replace(fit, covariance=None),
        np.full((len(fit.estimates),) * 2, np.nan),
    )
    result = PrevalentCaseControl(
        _call=call,
        level=level,
        method=method,
        xi=None if fit.survival is None else study.backward.xi,
        _refit=partial(_replicate, study, estimator, fit),
        _fit=fit,
        _index=prepared.index,
        _source=Model.of(unknown if fit.covariance is None else fit.covariance, prepared.members),
        _layouts=prepared.layouts,
        _sampling=prepared.sampling,
        _left_out=prepared.left_out,
        _backward=getattr(getattr(backward, "dist", None), "name", "uniform"),
    )
    if se == "sandwich" or np.array_equal(n_boot, 0) or not fit.converged:
        return result
    return result._bootstrapped(n_boot, seed, n_jobs, verbose=True)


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
    """Fit one resample. An infinite coefficient fails it, unless the `original` has it too."""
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
        warn(
            FitWarning,
            f"{_not_converged(fit, method)} The estimates are not to be trusted.",
            code="not-converged",
        )
    if fit.survival is not None:
        unknown = Columns.of(prepared.study.hazard).kept & ~fit.hazard.kept
        if unknown.any():
            terms = np.array(prepared.names["hazard"], dtype=object)[unknown]
            warn(
                FitWarning,
                f"The cases say nothing of how survival depends on {listing(terms)}, which "
                "differs among the others. The odds ratios assume that it does not. Merge levels, "
                "or drop it.",
                code="prevcc-assumptions",
                subject=terms,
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
            code="prevcc-assumptions",
        )
    elif method == "cox" and fit.survival is not None:
        last = fit.survival.time[-1]
        if (later := (study.backward_time > last).sum() / study.sizes[PREVALENT]) > _UNSEEN:
            warn(
                FitWarning,
                f"The last death is at {last:.4g}, before the backward time of {later:.0%} of the "
                'prevalent cases. method="cox" ignores survival beyond it, which may bias the odds '
                'ratios. Use method="em".',
                code="prevcc-assumptions",
            )
    if fit.survival is not None and log_chance_of_no_longer(study, fit.survival) < _IMPLAUSIBLE:
        warn(
            FitWarning,
            f"The longest backward time is {study.backward_time.max():.4g}, but with "
            f"xi={study.backward.xi:.4g} the fitted survival would almost surely give longer "
            "ones, so the estimates may be biased. Set xi to the longest time since diagnosis "
            "that the study admitted, or give backward= if incidence has changed.",
            code="prevcc-assumptions",
        )
