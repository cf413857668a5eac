"""Cox's and Fine and Gray's regressions, on a sample of a cohort."""

from __future__ import annotations

from dataclasses import replace

from nestedcohort.designs import Design
from nestedcohort.docstrings import documented
from nestedcohort.errors import FormulaError, NestedCohortError, listing
from nestedcohort.methods.analysis import analysis
from nestedcohort.methods.cox.fitted import FittedRegression
from nestedcohort.methods.cox.result import CoxRegression, FineGrayRegression
from nestedcohort.methods.regression.origin import Origin
from nestedcohort.study.arguments import (
    Settings,
    cause_codes,
    check_level,
    cox_control,
    glm_options,
    is_efron,
)
from nestedcohort.study.call import Call
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.request import Request
from nestedcohort.study.study import Study


@documented
@analysis
def coxph(
    coxformula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    outputsamplingmod: bool = False,
    glmlink: str = "logit",
    glmcontrol: Settings = None,
    coxphcontrol: Settings = None,
    missvarwarn: bool = True,
    *,
    ties: str = "breslow",
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    lag: float = 0,
    small_sample: bool = False,
    level: float = 0.95,
) -> CoxRegression:
    """Estimate hazard ratios by Cox regression on a weighted sample of a cohort.

    The coefficients maximize the weighted partial likelihood. Their standard errors allow for the
    way in which the sample was drawn.

    Parameters
    ----------
    coxformula : str
        The model, as an R formula: ``"Surv(time, status) ~ terms"``, or
        ``"Surv(entry, exit, status) ~ terms"`` for delayed entry or start-stop rows. The terms may
        include ``strata()``, ``offset()`` and ``cluster()``.
    id : str
        The column that identifies the member, if a member may have several start-stop rows.
        Covariates may change between those rows, and events may recur. With a study, give it to
        `Study` instead.

    Returns
    -------
    CoxRegression
        The fitted model. Its ``tidy()`` and ``table()`` give the hazard ratios, ``anova()`` and
        ``zph()`` test it, and ``predict()`` gives survival curves.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
    >>> fit.tidy(exponentiate=True)[["term", "estimate", "conf_low", "conf_high"]].round(2)
           term  estimate  conf_low  conf_high
    0  histolUH      4.57      3.54       5.90
    1       age      1.01      1.00       1.01
    """
    given = dict(locals())
    level, control, efron = check_level(level), cox_control(coxphcontrol), is_efron(ties)
    glm = glm_options(glmlink, glmcontrol)
    request = Request(
        samplingmod, data, glm, missvarwarn, id, cluster, subset, small_sample, lag=lag
    )
    analysed = Analysed.of("coxph", request.read(coxformula, "coxformula"), request)
    call = Call.of(coxph, given, coxformula=coxformula, **request.shown, ties=ties)
    fitted = FittedRegression.of(analysed, control, efron=efron)
    origin = Origin.of(call, analysed)
    return CoxRegression(
        _call=call, level=level, _sample=fitted.sample, _fitted=fitted, _origin=origin
    )


@documented
@analysis
def finegray(
    coxformula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    cause: object,
    censored: object = None,
    glmlink: str = "logit",
    glmcontrol: Settings = None,
    coxphcontrol: Settings = None,
    missvarwarn: bool = True,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    lag: float = 0,
    small_sample: bool = False,
    level: float = 0.95,
) -> FineGrayRegression:
    """Estimate subdistribution hazard ratios under competing risks, by Fine and Gray's model.

    A ratio above 1 means a higher cumulative incidence of the cause. In this model a member stays
    at risk after a competing event, weighted by the chance of still being uncensored. That chance
    must not depend on the covariates. The standard errors allow for its estimation, and for the way
    in which the sample was drawn.

    Parameters
    ----------
    coxformula : str
        The model, as an R formula: ``"Surv(time, status) ~ terms"``. The status is a number or a
        label that names the cause. Delayed entry, start-stop rows and ``strata()`` are not
        supported.
    cause : str or number
        The value of the status that is the cause of interest. All other causes compete with it.
    id : str
        The column that identifies the member. Each member must have one row. With a study, give it
        to `Study` instead.

    Returns
    -------
    FineGrayRegression
        The fitted model. Its ``tidy()`` and ``table()`` give the ratios, and ``predict()`` gives
        curves of cumulative incidence.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> fit = nested.finegray("Surv(time, cause) ~ age + mspike", "1", nested.load_mgus2(), cause=1)
    >>> fit.tidy(exponentiate=True).estimate.round(2).tolist()
    [0.98, 2.45]
    """
    given = dict(locals())
    level, control = check_level(level), cox_control(coxphcontrol)
    glm = glm_options(glmlink, glmcontrol)
    request = Request(
        samplingmod, data, glm, missvarwarn, id, cluster, subset, small_sample, lag=lag
    )
    variables = request.read(coxformula, "coxformula", competing=True, censored=censored)
    outcome = variables.outcome
    if outcome.entry is not None or variables.covariates.has_strata:
        raise FormulaError(
            "finegray takes neither delayed entry, start-stop rows nor strata(). Use cuminc, or "
            "coxph for the cause-specific hazard."
        )
    if cause is None:
        raise NestedCohortError(f"finegray needs one cause: {listing(map(repr, outcome.causes))}.")
    (code,) = cause_codes(outcome, cause).values()
    analysed = Analysed.of(
        "finegray", variables, request, "plain weights", "absolute risks", causes=[code]
    )
    analysed.warn_about_risks()
    call = Call.of(finegray, given, coxformula=coxformula, **request.shown, cause=cause)
    fitted = replace(FittedRegression.of(analysed, control, cause=code), caveat=None)
    origin = Origin.of(call, analysed)
    return FineGrayRegression(
        _call=call, level=level, _sample=fitted.sample, _fitted=fitted, _origin=origin
    )
