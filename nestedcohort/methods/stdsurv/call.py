"""Standardized survival and attributable risk, from a sample of a cohort."""

from __future__ import annotations

import os
from collections.abc import Mapping
from math import inf
from typing import Any, Unpack

from numpy.typing import ArrayLike

from nestedcohort.core.numerics.risksets import after
from nestedcohort.designs import Design
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, SmallSampleWarning, warn
from nestedcohort.formula import Formula
from nestedcohort.methods.analysis import analysis
from nestedcohort.methods.cox.competing import Competing, cause_specific
from nestedcohort.methods.cox.fitted import FittedRegression
from nestedcohort.methods.cox.result import CoxRegression
from nestedcohort.methods.result import announce
from nestedcohort.methods.stdsurv.exposure import (
    Exposure,
    Values,
    read_values,
    with_settable_exposures,
)
from nestedcohort.methods.stdsurv.populations import (
    require_constant_confounders,
    standardized_curves,
)
from nestedcohort.methods.stdsurv.result import StandardizedSurvival
from nestedcohort.report.plots import CurveOptions, PlotOptions, save
from nestedcohort.study.arguments import (
    Settings,
    cause_codes,
    check_level,
    check_start,
    cox_control,
    glm_options,
    is_efron,
    one_time,
    reference_level,
)
from nestedcohort.study.call import Call
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.encoding import strata_ends
from nestedcohort.study.request import Request
from nestedcohort.study.study import Study
from nestedcohort.study.variables import Variables


@documented
@analysis
def stdsurv(
    outcome: str,
    exposures: str,
    confounders: str,
    samplingmod: str | Design | Study,
    data: object = None,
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
    at: Mapping[str, ArrayLike] | None = None,
    cause: object = None,
    censored: object = None,
    ties: str = "breslow",
    start: float | None = None,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    small_sample: bool = False,
    level: float = 0.95,
    verbose: bool = True,
    **plot_options: Unpack[CurveOptions],
) -> StandardizedSurvival:
    """Estimate standardized survival at each level of an exposure, and the attributable risk.

    A Cox model of the exposures and confounders predicts everyone's survival with the exposure set
    to each level in turn, and the predictions are averaged over one population. With `cause`, a
    second Cox model takes all the other causes together, and it is that cause's cumulative
    incidence that is averaged.

    Parameters
    ----------
    outcome : str
        ``"Surv(time, status)"``, or ``"Surv(entry, exit, status)"`` for delayed entry.
    exposures : str
        The exposures, joined by ``+`` or ``*``. Each is categorical, or a number with at most 20
        values, unless `at` names it: it may then be in any terms, such as ``log(marker)`` or
        ``ns(marker, 3)``. Each combination of their levels is a group, and there may be up to
        1,000.
    confounders : str
        The other terms of the Cox model, such as ``"age + sex"``, or ``""`` if there are none. They
        may include ``offset()``, and ``strata()`` with up to 100 strata.
    id : str
        The column that identifies the member, if a member may have several start-stop rows. No
        confounder may change between those rows. With a study, give it to `Study` instead.
    subset : str
        An R expression that is true for the rows to analyse, such as ``"sex == 'F'"``. The rows
        keep the weights that they have in the whole cohort. The standard population is narrowed to
        the subset too.
    exposureofinterest : str or number, optional
        The reference level: ``"Q4"``, or ``"Q4,F"`` for two exposures. The other levels are
        compared with it, and the population attributable risk (PAR) is the share of the risk that
        would go if everyone had it. By default it is the first level.
    cuminc : bool
        Whether the plot and ``table()`` show risk instead of survival.
    plot : bool
        Whether to draw the curves.
    plotfilename : str or path, optional
        Draw the curves, and save the plot in this file. Its ending, such as .png, .pdf or .svg,
        decides the format.
    standardize : {"available", "cohort"} or DataFrame
        The population over which the predictions are averaged:

        - "available", as in R: every member who has the confounders, unweighted. Their mix of
          confounders is taken as known, which makes some intervals too narrow. If the data do not
          hold such members outside the sample, "cohort" is used instead.
        - "cohort", which is recommended: the weighted sample. It needs no confounder outside the
          sample, and its standard errors allow for the cohort's being a sample itself.
        - A DataFrame of the confounders: an outside population, with a row for each person. The
          Crude curve and the PAR stay those of the cohort.
    at : dict
        The values at which to standardize a continuous exposure, such as ``{"marker": [1, 2, 4]}``.
        They are in the column's own units, before any transformation. Each value is a group, and
        the first is the default reference. Time and memory grow with their number; 20 to 50 draw a
        smooth line.
    cause : str or number
        The value of the status whose risk to standardize, if there are competing causes. The tables
        and curves are then of risk, and not of survival.
    censored : str or number
        With `cause`, the value of the status that means censoring. It is required if the status is
        plain text. Otherwise it is 0, or the first level of a categorical.
    verbose : bool
        Whether to print the standardized estimates, their differences and the PAR.
    **plot_options
        Options for the plot, which are those below. They become the defaults of the result's
        ``plot()``.

    Returns
    -------
    StandardizedSurvival
        A curve for each level, and one named Crude. That is the mean of the model's predictions at
        each member's own exposure; for the observed risk, use `km` or `cuminc`. Its ``survtable``,
        ``riskdifftable`` and ``PARtable`` are the printed tables, and ``coxmod`` is the Cox model.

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
    >>> fit = nested.stdsurv(
    ...     "Surv(time, cause)", "mspike", "age + sex", "1", nested.load_mgus2(), cause=1,
    ...     at={"mspike": [1, 2]}, timeofinterest=240, standardize="cohort", verbose=False,
    ... )
    >>> fit.survtable["Risk"].round(2).to_dict()
    {'1': 0.08, '2': 0.17, 'Crude': 0.1}
    """
    given = {name: x for name, x in locals().items() if name != "plot_options"} | plot_options
    level, time = check_level(level), one_time(timeofinterest)
    glm = glm_options(glmlink, glmcontrol)
    start = check_start(start, time)
    request = Request(samplingmod, data, glm, missvarwarn, id, cluster, subset, small_sample, start)
    control, efron = cox_control(coxphcontrol), is_efron(ties)
    plotting: dict[str, Any] = {"fun": "event" if cuminc else None, **plot_options}
    PlotOptions.of(plotting)
    values, competes = read_values(at), cause is not None
    if censored is not None and not competes:
        raise NestedCohortError("censored= goes with cause=. Name the cause to standardize too.")

    source = request.source
    values = {source.unquoted(name): own for name, own in values.items()}
    exposed = Formula.parse(source.quoted(exposures), "exposures", response=False)
    both = exposed.plus(Formula.parse(source.quoted(confounders), "confounders", response=False))
    formula, clustered = both.without_cluster()
    frame = formula.evaluate(source, subset)
    frame = with_settable_exposures(frame, exposed.labels, values, source)
    times = request.outcome(outcome, "outcome", competes, censored)
    analysed = _analysed(Variables(source, times, frame, clustered), request, cause, values)
    analysed.require_final_events("stdsurv")
    require_constant_confounders(analysed, exposed.labels)
    exposure = Exposure.of(analysed, exposed.labels, values)
    reference = reference_level(exposureofinterest, exposure.labels, exposure.title)
    time = analysed.horizon(time, _ends(analysed, exposure, time))

    call = Call.of(
        stdsurv,
        given,
        outcome=outcome,
        exposures=exposures,
        confounders=confounders,
        **request.shown,
        cause=cause,
    )
    own = cause_specific(analysed) if competes else analysed
    fitted = FittedRegression.of(own, control, efron=efron, horizon=time)
    competing = Competing.of(analysed, fitted) if competes else None
    analysed.warn_about_risks()
    standardized = standardized_curves(
        analysed, fitted, competing, exposure, reference, standardize
    )
    fit = StandardizedSurvival(
        _call=call,
        level=level,
        exposureofinterest=exposure.labels[reference],
        timeofinterest=time,
        coxmod=CoxRegression(_call=call, level=level, _sample=fitted.sample, _fitted=fitted),
        _plot_defaults={name: value for name, value in plotting.items() if name != "ax"},
        _sample=fitted.averaged,
        _curves=standardized.curves,
        _shown=tuple(range(len(exposure.labels) + 1)),
        _counterfactual=standardized.counterfactual,
        _population=standardized.population,
        _marker=exposure.marker,
    )
    fit._warn_of_an_early_time()
    if after(own.follow_up.exit[own.follow_up.status > 0], time).all():
        warn(
            SmallSampleWarning,
            f"There is no event by timeofinterest {time:g}, so the PAR is NaN. Choose a later "
            "time.",
            code="no-events",
        )
    if verbose:
        announce(fit)
    if plot or plotfilename:
        save(fit.plot(**plotting), plotfilename)
    return fit


def _analysed(variables: Variables, request: Request, cause: object, values: Values) -> Analysed:
    """The records to analyse. `Efficient` is refused with competing causes or with `at`."""
    if cause is not None:
        causes = list(cause_codes(variables.outcome, cause).values())
        name = "stdsurv with cause="
        return Analysed.of(
            name, variables, request, "plain weights", "absolute risks", "population", causes=causes
        )
    if values:
        return Analysed.of(
            "stdsurv with at=", variables, request, "plain weights", "absolute risks", "population"
        )
    return Analysed.of("stdsurv", variables, request, "absolute risks", "population")


def _ends(analysed: Analysed, exposure: Exposure, time: float) -> dict[str, float]:
    """When follow-up ends in each stratum and, if a time was asked for, at each exposure level."""
    ends = strata_ends(analysed.covariates, analysed.follow_up)
    if time < inf:
        levels = zip(exposure.labels, exposure.records, strict=True)
        exits = ((name, analysed.follow_up.exit[rows]) for name, rows in levels)
        ends |= {name: exit.max() for name, exit in exits if len(exit)}
    return ends
