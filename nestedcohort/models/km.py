"""Kaplan-Meier curves from a sample of a cohort."""

from math import inf

from nestedcohort.analysis.arguments import Settings, call_text, check_level, glm_options, one_time
from nestedcohort.analysis.efficiency import tune_for_groups
from nestedcohort.analysis.groups import Grouping
from nestedcohort.analysis.study import Study, read_formula
from nestedcohort.core.curves import CountingProcess
from nestedcohort.designs import Design
from nestedcohort.results.base import announce
from nestedcohort.results.km import KaplanMeier


def km(
    survfitformula: str,
    samplingmod: str | Design,
    data: object,
    outputsamplingmod: bool = False,
    outputriskdiff: bool = False,
    exposureofinterest: object = "",
    timeofinterest: float = inf,
    glmlink: str = "logit",
    glmcontrol: Settings = None,
    missvarwarn: bool = True,
    *,
    level: float = 0.95,
    verbose: bool = True,
) -> KaplanMeier:
    """Estimate survival by group, as exp(−weighted Nelson-Aalen), with design-based errors.

    Parameters
    ----------
    survfitformula : str
        ``"Surv(time, status) ~ a + b"``, or ``Surv(entry, exit, status)`` for delayed entry.
        The right-hand variables are crossed into groups; ``1`` gives one curve.
    samplingmod : str or design
        The right-hand side of a binomial model of being sampled, or a design such as `CaseCohort`.
    data : DataFrame
        The whole cohort, with missing values where nothing was measured.
    outputsamplingmod, outputriskdiff : bool
        Accepted for R's sake. The result always has `samplingmod` and `riskdiff`.
    exposureofinterest : str
        The group that the others are compared with; by default the first.
    timeofinterest : float
        When they are compared; by default at the end of follow-up.
    glmlink : {"logit", "probit", "cloglog"}
        The link of the sampling model.
    glmcontrol : dict, optional
        Its convergence tolerance ``epsilon`` and most iterations ``maxit``.
    missvarwarn : bool
        Whether to warn of members who are lost to missing values.
    level : float
        The confidence level.
    verbose : bool
        Whether to print the risk differences.

    Returns
    -------
    KaplanMeier

    Examples
    --------
    >>> import nestedcohort as nested
    >>> data = nested.load_nwtco()
    >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, timeofinterest=1826)
    Risk Differences vs. histol=FH by time 1826
            Risk Difference  StdErr 95% CI Left 95% CI Right
    FH - UH          0.3017 0.03449      0.2341       0.3693
    """
    level, time, glm = (
        check_level(level),
        one_time(timeofinterest),
        glm_options(glmlink, glmcontrol),
    )
    study = Study.of(
        *read_formula(survfitformula, "survfitformula", data), samplingmod, glm, missvarwarn
    )
    study.require_events()
    grouping = Grouping.of(study)
    time = study.horizon(time, grouping.ends(study.follow_up))
    study = tune_for_groups(study, time)
    fit = KaplanMeier(
        call=call_text("km", survfitformula=survfitformula, samplingmod=samplingmod),
        level=level,
        timeofinterest=time,
        exposureofinterest=grouping.reference(exposureofinterest),
        _sample=study.summary,
        _curves=grouping.curves(study, {None: (1, CountingProcess.survival)}, "survival"),
        _groups=grouping.comparison(study),
    )
    if verbose:
        announce(fit)
    return fit
