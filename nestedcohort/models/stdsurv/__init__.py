"""Standardized survival and attributable risk, from a sample of a cohort."""

import os
from math import inf
from typing import Any

from nestedcohort.analysis.arguments import (
    Settings,
    call_text,
    check_level,
    cox_control,
    glm_options,
    is_efron,
    one_time,
    reference_level,
)
from nestedcohort.analysis.encoding import strata_ends
from nestedcohort.analysis.r_arguments import advises_r_users
from nestedcohort.analysis.regression import FittedRegression
from nestedcohort.analysis.request import Options, Variables
from nestedcohort.analysis.study import Study
from nestedcohort.core.risksets import after
from nestedcohort.designs import Design
from nestedcohort.errors import warn
from nestedcohort.formula import DataSource, Formula
from nestedcohort.formula import outcome as read_outcome
from nestedcohort.models.stdsurv.populations import (
    Exposure,
    require_constant_confounders,
    standardized_curves,
    with_exposures_as_factors,
)
from nestedcohort.results.base import announce
from nestedcohort.results.plot_options import PlotOptions, save
from nestedcohort.results.regression import CoxRegression
from nestedcohort.results.stdsurv import StandardizedSurvival


@advises_r_users
def stdsurv(
    outcome: str,
    exposures: str,
    confounders: str,
    samplingmod: str | Design,
    data: object,
    exposureofinterest: object = "",
    timeofinterest: float = inf,
    cuminc: bool = False,
    plot: bool = False,
    plotfilename: str | os.PathLike[str] = "",
    glmlink: str = "logit",
    glmcontrol: Settings = None,
    coxphcontrol: Settings = None,
    missvarwarn: bool = True,
    *,
    standardize: object = "available",
    ties: str = "breslow",
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    small_sample: bool = False,
    level: float = 0.95,
    verbose: bool = True,
    **plot_options: Any,
) -> StandardizedSurvival:
    """Estimate survival at each exposure level in one population, and the attributable risk.

    A Cox model of the exposures and confounders predicts everyone's survival with the exposure
    set to each level, and the predictions are averaged (Mark, appendix A.4).

    Parameters
    ----------
    outcome : str
        ``"Surv(time, status)"``, or ``"Surv(entry, exit, status)"`` for delayed entry.
    exposures : str
        Categorical variables, or numbers with at most 20 values, joined by ``+`` or ``*``.
    confounders : str
        Any terms of a Cox model, ``strata()`` and ``offset()`` among them; or ``""``.
    samplingmod, data, glmlink, glmcontrol, coxphcontrol, missvarwarn, ties, level
        As in `coxph`.
    id, cluster, subset : str, optional
        As in `km`. A subset narrows the population too. No confounder may change within a member.
    exposureofinterest : str
        The level that the others are compared with, and that the attributable risk gives
        everyone: ``"Q4"``, or ``"Q4,Q4"`` for two exposures. By default the first.
    timeofinterest : float
        The time of the tables; by default the end of follow-up.
    cuminc : bool
        Whether the plot shows risk instead of survival.
    plot : bool
        Whether to draw the curves.
    plotfilename : path
        Where to save that plot.
    standardize : {"available", "cohort"} or DataFrame
        The population. "available", as in R, is every member whose confounders are present.
        "cohort" is the weighted sample: choose it if a confounder was measured only there.
        A DataFrame of confounders is an outside population; Crude and the PAR stay the cohort's.
    verbose : bool
        Whether to print the three tables.
    **plot_options
        Options of `Curves.plot`, such as `main`.

    Returns
    -------
    StandardizedSurvival

    Examples
    --------
    >>> import nestedcohort as nested
    >>> fit = nested.stdsurv(
    ...     "Surv(edrel, rel)", "histol", "stage", "rel*instit", nested.load_nwtco(),
    ...     timeofinterest=1826, verbose=False,
    ... )
    >>> fit.survtable.round(3)
           Survival  StdErr  95% CI Left  95% CI Right
    FH        0.888   0.006        0.876         0.899
    UH        0.600   0.032        0.534         0.660
    Crude     0.852   0.006        0.839         0.863
    """
    level, time = check_level(level), one_time(timeofinterest)
    options = Options(
        samplingmod,
        glm_options(glmlink, glmcontrol),
        missvarwarn,
        id,
        cluster,
        subset,
        small_sample,
    )
    control, efron = cox_control(coxphcontrol), is_efron(ties)
    plot_options = {"fun": "event" if cuminc else None} | plot_options
    PlotOptions.of(plot_options)

    source, exposed = DataSource(data), Formula.parse(exposures, "exposures", response=False)
    both = exposed.plus(Formula.parse(confounders, "confounders", response=False))
    formula, clustered = both.without_cluster()
    frame = with_exposures_as_factors(formula.evaluate(source), exposed.labels)
    variables = Variables(source, read_outcome(outcome, source, "outcome"), frame, clustered)
    study = Study.of("stdsurv", variables, options, "absolute risks")
    study.require_final_events("stdsurv")
    require_constant_confounders(study, exposed.labels)
    exposure = Exposure.of(study.covariates, exposed.labels)
    reference = reference_level(exposureofinterest, exposure.labels, exposure.title)
    time = study.horizon(time, _ends(study, exposure, time))

    call = call_text(
        "stdsurv",
        outcome=outcome,
        exposures=exposures,
        confounders=confounders,
        **options.shown,
    )
    fitted = FittedRegression.of(study, control, efron=efron, horizon=time)
    study.warn_about_risks()
    curves, counterfactual = standardized_curves(study, fitted, exposure, reference, standardize)
    fit = StandardizedSurvival(
        call=call,
        level=level,
        exposureofinterest=exposure.labels[reference],
        timeofinterest=time,
        coxmod=CoxRegression(call=call, level=level, _sample=fitted.sample, _fitted=fitted),
        _plot_defaults={name: value for name, value in plot_options.items() if name != "ax"},
        _sample=fitted.sample,
        _curves=curves,
        _shown=tuple(range(len(exposure.settings) + 1)),
        _counterfactual=counterfactual,
    )
    if after(study.follow_up.exit[study.follow_up.status > 0], time).all():
        warn(
            f"There is no event by timeofinterest {time:g}, so the PAR is NaN. Choose a later time."
        )
    if verbose:
        announce(fit)
    if plot or plotfilename:
        save(fit.plot(**plot_options), plotfilename)
    return fit


def _ends(study: Study, exposure: Exposure, time: float) -> dict[str, float]:
    """When follow-up ends in each stratum and, if a time was asked for, at each exposure level."""
    ends = strata_ends(study.covariates, study.follow_up)
    if time < inf:
        levels = zip(exposure.labels, exposure.records, strict=True)
        ends |= {name: study.follow_up.exit[rows].max() for name, rows in levels if len(rows)}
    return ends
