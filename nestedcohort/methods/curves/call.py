"""Kaplan-Meier curves and cumulative incidence, from a sample of a cohort."""

from __future__ import annotations

from functools import partial
from math import inf

from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.designs import Design
from nestedcohort.docstrings import documented
from nestedcohort.errors import require_choice
from nestedcohort.inference.scales import INCIDENCE, SURVIVAL
from nestedcohort.methods.analysis import analysis
from nestedcohort.methods.curves.cuminc import CumulativeIncidence
from nestedcohort.methods.curves.km import KaplanMeier
from nestedcohort.methods.curves.nonparametric import Estimators, GroupProcesses, warn_of_eventless
from nestedcohort.methods.result import announce
from nestedcohort.study.arguments import (
    Settings,
    cause_codes,
    check_level,
    check_start,
    glm_options,
    one_time,
)
from nestedcohort.study.call import Call
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.efficiency import tune_for_groups
from nestedcohort.study.records.groups import Grouping
from nestedcohort.study.request import Request
from nestedcohort.study.study import Study

_TYPES = ("fleming-harrington", "kaplan-meier")


@documented
@analysis
def km(
    survfitformula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    outputsamplingmod: bool = False,
    outputriskdiff: bool = False,
    exposureofinterest: object = "",
    timeofinterest: float = inf,
    glmlink: str = "logit",
    glmcontrol: Settings = None,
    missvarwarn: bool = True,
    *,
    type: str = "fleming-harrington",
    start: float | None = None,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    small_sample: bool = False,
    level: float = 0.95,
    verbose: bool = True,
) -> KaplanMeier:
    """Estimate survival curves by group, from a weighted sample of a cohort.

    The standard errors allow for the way in which the sample was drawn.

    Parameters
    ----------
    survfitformula : str
        The outcome and the groups, as an R formula: ``"Surv(time, status) ~ a + b"``, or
        ``"Surv(entry, exit, status) ~ a + b"`` for delayed entry. Each combination of the variables
        on the right is a group, and ``~ 1`` gives one curve. There may be up to 1,000 groups.
        ``strata()`` splits the curves too, and stratifies the result's ``test()``.
    outputriskdiff : bool
        Changes nothing, and is accepted so that calls from R run. The result always has the risk
        differences, as `riskdiff`.
    type : {"fleming-harrington", "kaplan-meier"}
        The estimator. "fleming-harrington" is exp(−H), where H is the weighted Nelson-Aalen
        cumulative hazard, as in R's NestedCohort. "kaplan-meier" is the product-limit estimator,
        which is better if many event times are tied. Either name may be shortened, as "kaplan".
    verbose : bool
        Whether to print the risk differences by `timeofinterest`.

    Returns
    -------
    KaplanMeier
        A curve for each group. Its ``tidy()``, ``table()`` and ``plot()`` show them, and
        ``contrast()`` and ``test()`` compare them.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> data = nested.load_nwtco()
    >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, timeofinterest=1826)
    Risk Differences vs. histol=FH by time 1826
    (the survival of the first group minus that of the second)
            Risk Difference  StdErr 95% CI Left 95% CI Right
    FH - UH          0.3017 0.03449      0.2341       0.3693
    <BLANKLINE>
    Flow: 4,028 members; 1,154 drawn, all measured and analysed
    Assumed: the measured are those who have histol
    """
    given = dict(locals())
    level, time, product_limit = (
        check_level(level),
        one_time(timeofinterest),
        _is_product_limit(type),
    )
    glm = glm_options(glmlink, glmcontrol)
    start = check_start(start, time)
    request = Request(samplingmod, data, glm, missvarwarn, id, cluster, subset, small_sample, start)
    analysed = Analysed.of(
        "km", request.read(survfitformula, "survfitformula"), request, "absolute risks"
    )
    analysed.require_final_events("km")
    grouping = Grouping.of(analysed)
    time = analysed.horizon(time, grouping.ends(analysed.follow_up))
    analysed = tune_for_groups(analysed, time)
    reference = grouping.reference(exposureofinterest)
    processes = GroupProcesses.of(analysed, grouping, time)
    curves = default = processes.curves({None: (1, CountingProcess.survival)}, SURVIVAL)
    warn_of_eventless(default)
    if product_limit:
        curves = processes.curves({None: (1, CountingProcess.product_limit)}, SURVIVAL)
    else:
        processes.warn_of_heavy_ties(default)
    shown = request.shown | {"type": _TYPES[1] if product_limit else None}
    fit = KaplanMeier(
        _call=Call.of(km, given, survfitformula=survfitformula, **shown),
        level=level,
        timeofinterest=time,
        exposureofinterest=reference,
        _sample=analysed.summary,
        _curves=curves,
        _nelson_aalen=default,
        _groups=processes.comparison(),
    )
    fit._warn_of_an_early_time()
    if verbose:
        announce(fit)
    return fit


def _is_product_limit(type: str) -> bool:
    """Read R's `type`, or the start of it."""
    matches = [name for name in _TYPES if isinstance(type, str) and type and name.startswith(type)]
    require_choice("type", matches[0] if matches else type, _TYPES)
    return matches[0] == _TYPES[1]


@documented
@analysis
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
    given = dict(locals())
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
    curves = processes.curves(estimators, INCIDENCE)
    warn_of_eventless(curves)
    fit = CumulativeIncidence(
        _call=Call.of(cuminc, given, survfitformula=survfitformula, **request.shown),
        level=level,
        timeofinterest=analysed.horizon(time, grouping.ends(analysed.follow_up)),
        exposureofinterest=grouping.reference(exposureofinterest),
        _codes=codes,
        _sample=analysed.summary,
        _curves=curves,
        _groups=processes.comparison(),
    )
    fit._warn_of_an_early_time()
    if verbose:
        announce(fit)
    return fit
