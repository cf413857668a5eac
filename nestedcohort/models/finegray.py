"""Fine and Gray's regression for competing risks, on a sample of a cohort."""

from __future__ import annotations

from dataclasses import replace

from nestedcohort.analysis.analysed import Analysed
from nestedcohort.analysis.arguments import (
    Settings,
    call_text,
    cause_codes,
    check_level,
    cox_control,
    glm_options,
)
from nestedcohort.analysis.calls import advises_r_users
from nestedcohort.analysis.refits.origin import Origin
from nestedcohort.analysis.regression.hazards import FittedRegression
from nestedcohort.designs import Design
from nestedcohort.errors import FormulaError, NestedCohortError, listing
from nestedcohort.results.parameters import documented
from nestedcohort.results.regression import FineGrayRegression
from nestedcohort.results.study import Study
from nestedcohort.study.request import Request


@documented
@advises_r_users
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
    request = Request(samplingmod, data, glm, missvarwarn, id, cluster, subset, small_sample)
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
    call = call_text("finegray", coxformula=coxformula, **request.shown, cause=cause)
    fitted = replace(FittedRegression.of(analysed, control, cause=code), caveat=None)
    origin = Origin.of(finegray, given, analysed)
    return FineGrayRegression(
        call=call, level=level, _sample=fitted.sample, _fitted=fitted, _origin=origin
    )
