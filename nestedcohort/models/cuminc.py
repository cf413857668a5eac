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
    """Estimate the cumulative incidence of each of several competing causes, by group.

    This is the Aalen-Johansen estimator on the weighted sample. Its standard errors allow for the
    way in which the sample was drawn.

    Parameters
    ----------
    survfitformula : str
        The outcome and the groups, as an R formula: ``"Surv(time, status) ~ a + b"``, or
        ``"Surv(entry, exit, status) ~ a + b"`` for delayed entry. The status is a number or a label
        that names the cause; if `samplingmod` is a formula, write a numeric status there as
        ``factor(status)``. Each combination of the variables on the right is a group, and ``~ 1``
        gives one group. There may be up to 1,000 groups. ``strata()`` splits the curves too, and
        stratifies the result's ``test()``.
    cause : str or number
        The value of the status whose cumulative incidence is wanted. By default every cause is
        estimated.
    verbose : bool
        Whether to print the risks by `timeofinterest`, and their differences.

    Returns
    -------
    CumulativeIncidence
        A curve for each group and cause. Its ``tidy()``, ``table()`` and ``plot()`` show them, and
        ``contrast()`` and ``test()`` compare the groups.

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
