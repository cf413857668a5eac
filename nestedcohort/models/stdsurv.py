"""Standardized survival and attributable risk, from a sample of a cohort."""

import os
from math import inf
from typing import Any

from nestedcohort.core.arrays import Ints
from nestedcohort.core.risksets import after
from nestedcohort.designs import Design
from nestedcohort.errors import DataError, require_choice, warn
from nestedcohort.formula import DataSource, Formula
from nestedcohort.formula import outcome as read_outcome
from nestedcohort.models.arguments import (
    Settings,
    call_text,
    cox_control,
    glm_options,
    is_efron,
    one_time,
    reference_level,
)
from nestedcohort.models.encoding import strata_ends
from nestedcohort.models.populations import Exposure, Standard, with_exposures_as_factors
from nestedcohort.models.regression import FittedRegression
from nestedcohort.models.study import Study
from nestedcohort.results.inference import check_level
from nestedcohort.results.plot_options import PlotOptions, save
from nestedcohort.results.regression import CoxRegression
from nestedcohort.results.stdsurv import StandardizedSurvival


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
    level, time, glm = (
        check_level(level),
        one_time(timeofinterest),
        glm_options(glmlink, glmcontrol),
    )
    control, efron = cox_control(coxphcontrol), is_efron(ties)
    plot_options = {"fun": "event" if cuminc else None} | plot_options
    PlotOptions.of(plot_options)

    table, exposed = DataSource(data), Formula.parse(exposures, "exposures", response=False)
    formula = exposed.plus(Formula.parse(confounders, "confounders", response=False))
    frame = with_exposures_as_factors(formula.evaluate(table), exposed.labels)
    study = Study.of(
        table, read_outcome(outcome, table, "outcome"), frame, samplingmod, glm, missvarwarn
    )
    study.require_events()
    exposure = Exposure.of(study.covariates, exposed.labels)
    reference = reference_level(exposureofinterest, exposure.labels, exposure.title)
    time = study.horizon(time, _ends(study, exposure, time))

    call = call_text(
        "stdsurv",
        outcome=outcome,
        exposures=exposures,
        confounders=confounders,
        samplingmod=samplingmod,
    )
    fitted = FittedRegression.of(study, call, level, control, efron=efron, horizon=time)
    study.warn_about_risks()
    fit = StandardizedSurvival(
        exposureofinterest=exposure.labels[reference],
        timeofinterest=time,
        coxmod=CoxRegression(**fitted.fields()),
        _plot_defaults={name: value for name, value in plot_options.items() if name != "ax"},
        **_standardized(study, fitted, exposure, reference, standardize),
    )
    if after(study.follow_up.exit[study.follow_up.status > 0], time).all():
        warn(
            f"There is no event by timeofinterest {time:g}, so the PAR is NaN. Choose a later time."
        )
    if verbose:
        fit._report()._show()
    if plot or plotfilename:
        save(fit.plot(**plot_options), plotfilename)
    return fit


def _ends(study: Study, exposure: Exposure, time: float) -> dict[str, float]:
    """When follow-up ends in each stratum and, if a time was asked for, at each exposure level."""
    ends = strata_ends(study.covariates, study.follow_up)
    if time < inf:
        levels = zip(exposure.labels, exposure.members, strict=True)
        ends |= {name: study.follow_up.exit[rows].max() for name, rows in levels if len(rows)}
    return ends


def _standardized(
    study: Study, fitted: FittedRegression, exposure: Exposure, reference: int, standardize: object
) -> dict[str, Any]:
    """The curves: each exposure level, Crude, and if need be the cohort at the reference level."""
    labels, encoder, weights = [*exposure.labels, "Crude"], fitted.encoder, fitted.sample.weights
    if len(set(labels)) < len(labels):
        raise DataError(f"The levels of {exposure.title} must differ, and none may be 'Crude'.")
    exposed = {variable.label for variable in exposure.variables}
    confounders = [v.label for v in study.covariates.variables if v.label not in exposed]
    outside = not isinstance(standardize, str)
    if not outside:
        require_choice("standardize", standardize, ("available", "cohort"))
    random = outside or standardize == "cohort"
    if random:
        own = Standard.of(study.covariates.select(confounders), weights, random)
    else:
        own = Standard.available(study, confounders)
    standard = Standard.outside(study, confounders, standardize) if outside else own

    populations = [standard.at(encoder, exposure, setting) for setting in exposure.settings]
    populations.append(Standard.of(study.covariates, weights, random).population(encoder))
    members: list[Ints | slice] = [*exposure.members, slice(None)]
    shown = tuple(range(len(labels)))
    if outside:
        labels.append(f"the cohort at {labels[reference]}")
        populations.append(own.at(encoder, exposure, exposure.settings[reference]))
        members.append(slice(None))
    return fitted.curves(labels, populations, members) | {
        "_title": exposure.title,
        "_shown": shown,
        "_counterfactual": len(shown) if outside else reference,
    }
