"""Cox regression on a sample of a cohort."""

from __future__ import annotations

from nestedcohort.analysis.analysed import Analysed
from nestedcohort.analysis.arguments import (
    Settings,
    call_text,
    check_level,
    cox_control,
    glm_options,
    is_efron,
)
from nestedcohort.analysis.calls import advises_r_users
from nestedcohort.analysis.refits.origin import Origin
from nestedcohort.analysis.regression.hazards import FittedRegression
from nestedcohort.designs import Design
from nestedcohort.results.parameters import documented
from nestedcohort.results.regression import CoxRegression
from nestedcohort.results.study import Study
from nestedcohort.study.request import Request


@documented
@advises_r_users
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
    request = Request(samplingmod, data, glm, missvarwarn, id, cluster, subset, small_sample)
    analysed = Analysed.of("coxph", request.read(coxformula, "coxformula"), request)
    call = call_text("coxph", coxformula=coxformula, **request.shown, ties=ties)
    fitted = FittedRegression.of(analysed, control, efron=efron)
    origin = Origin.of(coxph, given, analysed)
    return CoxRegression(
        call=call, level=level, _sample=fitted.sample, _fitted=fitted, _origin=origin
    )
