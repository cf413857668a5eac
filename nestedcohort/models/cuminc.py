"""Cumulative incidence under competing risks, from a sample of a cohort."""

from functools import partial
from math import inf

from nestedcohort.analysis.arguments import (
    Settings,
    call_text,
    cause_codes,
    check_level,
    glm_options,
    one_time,
)
from nestedcohort.analysis.groups import Estimators, Grouping
from nestedcohort.analysis.study import Study, read_formula
from nestedcohort.core.curves import CountingProcess
from nestedcohort.designs import Design
from nestedcohort.results.base import announce
from nestedcohort.results.cuminc import CumulativeIncidence


def cuminc(
    survfitformula: str,
    samplingmod: str | Design,
    data: object,
    *,
    cause: object = None,
    censored: object = None,
    exposureofinterest: object = "",
    timeofinterest: float = inf,
    glmlink: str = "logit",
    glmcontrol: Settings = None,
    missvarwarn: bool = True,
    level: float = 0.95,
    verbose: bool = True,
) -> CumulativeIncidence:
    """Estimate each cause's cumulative incidence by group (weighted Aalen-Johansen).

    Parameters
    ----------
    survfitformula : str
        ``"Surv(time, status) ~ a + b"``, or ``Surv(entry, exit, status)``. The status is a number
        or a label; 0, or a categorical's first level, is censoring.
    samplingmod : str or design
        As in `km`. In a formula, write a numeric status as ``factor(status)``.
    data : DataFrame
        The whole cohort, with missing values where nothing was measured.
    cause : optional
        The cause to estimate; by default, every one.
    censored : optional
        The status that means censoring. Required if the status is plain text.
    exposureofinterest, timeofinterest, glmlink, glmcontrol, missvarwarn, level
        As in `km`.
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
    level, time, glm = (
        check_level(level),
        one_time(timeofinterest),
        glm_options(glmlink, glmcontrol),
    )
    table, outcome, covariates = read_formula(
        survfitformula, "survfitformula", data, competing=True, censored=censored
    )
    codes = cause_codes(outcome, cause)
    study = Study.of(table, outcome, covariates, samplingmod, glm, missvarwarn)
    study.limits.require("cuminc", "plain weights")
    study.require_events(list(codes.values()))
    grouping = Grouping.of(study)
    estimators: Estimators = {
        label: (code, partial(CountingProcess.incidence, cause=code))
        for label, code in codes.items()
    }
    fit = CumulativeIncidence(
        call=call_text("cuminc", survfitformula=survfitformula, samplingmod=samplingmod),
        level=level,
        timeofinterest=study.horizon(time, grouping.ends(study.follow_up)),
        exposureofinterest=grouping.reference(exposureofinterest),
        _codes=codes,
        _sample=study.summary,
        _curves=grouping.curves(study, estimators, "incidence"),
        _groups=grouping.comparison(study),
    )
    if verbose:
        announce(fit)
    return fit
