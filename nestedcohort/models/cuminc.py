"""Cumulative incidence under competing risks, from a sample of a cohort."""

from __future__ import annotations

from functools import partial
from math import inf

from nestedcohort.analysis.analysed import Analysed
from nestedcohort.analysis.arguments import (
    Settings,
    call_text,
    cause_codes,
    check_level,
    check_start,
    glm_options,
    one_time,
)
from nestedcohort.analysis.calls import advises_r_users
from nestedcohort.analysis.curves.groups import Grouping
from nestedcohort.analysis.curves.nonparametric import Estimators, GroupProcesses, warn_of_eventless
from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.designs import Design
from nestedcohort.results.base import announce
from nestedcohort.results.cuminc import CumulativeIncidence
from nestedcohort.results.parameters import documented
from nestedcohort.results.study import Study
from nestedcohort.study.request import Request


@documented
@advises_r_users
def cuminc(
    survfitformula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    cause: object = None,
    censored: object = None,
    exposureofinterest: object = "",
    timeofinterest: float = inf,
    glmlink: str = "logit",
    glmcontrol: Settings = None,
    missvarwarn: bool = True,
    start: float | None = None,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    small_sample: bool = False,
    level: float = 0.95,
    verbose: bool = True,
) -> CumulativeIncidence:
    """Estimate each cause's cumulative incidence by group (weighted Aalen-Johansen).

    Parameters
    ----------
    survfitformula : str
        ``"Surv(time, status) ~ a + b"``, or ``Surv(entry, exit, status)``. The status is a number
        or a label; 0, or a categorical's first level, is censoring. In a formula for
        `samplingmod`, write a numeric status as ``factor(status)``.
    cause : optional
        The cause to estimate; by default, every one.
    verbose : bool
        Whether to print the risks and their differences.

    Returns
    -------
    CumulativeIncidence

    References
    ----------
    Rebora, Antolini, Glidden and Valsecchi (2016), BMC Medical Research Methodology 16.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> data = nested.load_mgus2()
    >>> fit = nested.cuminc(
    ...     "Surv(time, cause) ~ spike", "factor(cause)", data, cause=1, verbose=False
    ... )
    >>> fit.tidy(times=240).estimate.round(3).tolist()
    [0.172, 0.069]
    """
    level, time = check_level(level), one_time(timeofinterest)
    glm = glm_options(glmlink, glmcontrol)
    start = check_start(start, time)
    request = Request(samplingmod, data, glm, missvarwarn, id, cluster, subset, small_sample, start)
    variables = request.read(survfitformula, "survfitformula", competing=True, censored=censored)
    codes = cause_codes(variables.outcome, cause)
    analysed = Analysed.of(
        "cuminc", variables, request, "plain weights", "absolute risks", causes=list(codes.values())
    )
    analysed.require_final_events("cuminc")
    grouping = Grouping.of(analysed)
    estimators: Estimators = {
        label: (code, partial(CountingProcess.incidence, cause=code))
        for label, code in codes.items()
    }
    processes = GroupProcesses.of(analysed, grouping, time)
    curves = processes.curves(estimators, "incidence")
    warn_of_eventless(curves)
    fit = CumulativeIncidence(
        call=call_text("cuminc", survfitformula=survfitformula, **request.shown),
        level=level,
        timeofinterest=analysed.horizon(time, grouping.ends(analysed.follow_up)),
        exposureofinterest=grouping.reference(exposureofinterest),
        _codes=codes,
        _sample=analysed.summary,
        _curves=curves,
        _groups=processes.comparison(),
    )
    if verbose:
        announce(fit)
    return fit
