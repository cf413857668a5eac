"""Absolute risk by inverse probability of censoring weights."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nestedcohort import digits
from nestedcohort.core.ipcw.risk import RiskModel
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.risksets import time_grid
from nestedcohort.designs import Design
from nestedcohort.docstrings import documented
from nestedcohort.errors import DataError
from nestedcohort.formula import Formula, ModelFrame
from nestedcohort.inference.scales import INCIDENCE
from nestedcohort.methods.analysis import analysis
from nestedcohort.methods.curves.series import CurveSet, GroupCurve
from nestedcohort.methods.ipcw import checks
from nestedcohort.methods.ipcw.result import AbsoluteRisk
from nestedcohort.methods.ipcw.working import CensoringPopulation, from_origin, refit, risk_model
from nestedcohort.methods.result import announce
from nestedcohort.study.arguments import as_times, check_level
from nestedcohort.study.call import Call
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.groups import Grouping
from nestedcohort.study.request import Request
from nestedcohort.study.study import Study


@documented
@analysis
def ipcw(
    survfitformula: str,
    samplingmod: str | Design | Study,
    data: object = None,
    *,
    times: ArrayLike,
    censoringmod: str = "1",
    indicator: str = "time",
    horizon: float | None = None,
    method: str = "ipcw",
    outcomemod: str | None = None,
    n_boot: int = 200,
    seed: int | None = None,
    n_jobs: int | None = None,
    missvarwarn: bool = True,
    id: str | None = None,
    cluster: str | None = None,
    subset: str | None = None,
    level: float = 0.95,
    verbose: bool = True,
) -> AbsoluteRisk:
    """Estimate each group's absolute risk, weighting for both the sampling and the censoring.

    Use it instead of `km` when dropping out depends on risk factors other than the group. It gives
    the risk at chosen times, and no curve between them. The design may be any but
    `NestedCaseControl` and `Efficient`.

    Parameters
    ----------
    survfitformula : str
        The outcome and the groups, as an R formula: ``"Surv(time, status) ~ a + b"``. Each
        combination of the variables on the right is a group. Delayed entry and start-stop rows are
        not supported.
    times : float or sequence of float
        The times by which to estimate the risk. Each group must have been followed that long.
    censoringmod : str
        The model of censoring. ``"1"`` is one Kaplan-Meier curve for everyone, which assumes that
        all groups are censored alike. ``"strata(site)"`` is one curve for each site. Any other
        terms make a Cox model. It is fitted to the whole cohort, whatever the subset, so everyone
        must have its variables.
    indicator : {"time", "global"}
        Who counts as completely observed. With "time", it is those whose status is known at each of
        `times`. With "global", it is only those whose status is known at `horizon`.
    horizon : float
        The end of the study. Later follow-up is ignored, and none of `times` may be later. It is
        required with ``indicator="global"``.
    method : {"ipcw", "dr"}
        "ipcw" weights by the inverse probability of staying uncensored. "dr" is doubly robust: it
        is valid if either `censoringmod` or `outcomemod` is right.
    outcomemod : str
        Required with ``method="dr"``: the right-hand side of a Cox model of the event, which is
        fitted to the weighted sample. Include the variables of the groups. A member needs all its
        variables to be analysed.
    n_boot : int
        The number of bootstrap replicates, from which the standard errors and percentile intervals
        come. Each resamples the cohort and refits every model. With 0 they are NaN, and the
        result's ``bootstrap()`` can add them later.
    seed : int
        Makes the bootstrap repeatable.
    id : str
        The column that identifies the member. Each member must have one row. With a study, give it
        to `Study` instead.
    verbose : bool
        Whether to show a progress bar and print the risks.

    Returns
    -------
    AbsoluteRisk
        Each group's risk by each time. Its ``tidy()`` and ``plot()`` show them, and ``contrast()``
        compares two groups.

    References
    ----------
    Molinaro, van der Laan, Moore and Kerlikowske (2005), U.C. Berkeley Biostatistics paper 149.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> formula, data = "Surv(edrel, rel) ~ histol", nested.load_nwtco()
    >>> fit = nested.ipcw(formula, "rel*instit", data, times=1826, n_boot=0, verbose=False)
    >>> fit.tidy().estimate.round(2).tolist()
    [0.11, 0.43]
    """
    given = dict(locals())
    level, wanted = check_level(level), time_grid(as_times(times))[1:]
    end = checks.end_of_study(indicator, horizon, wanted)
    outcomemod = checks.outcome_formula(method, outcomemod)
    request = Request(
        samplingmod, data, missvarwarn=missvarwarn, id=id, cluster=cluster, subset=subset
    )
    analysed, predictors = _analysed(survfitformula, outcomemod, request)
    grouping = Grouping.of(analysed)
    # The doubly robust estimate is the same for either indicator.
    reach = np.full(len(wanted), end) if (indicator, method) == ("global", "ipcw") else wanted
    checks.require_follow_up(
        analysed, grouping, reach[-1], "time" if reach is wanted else "horizon"
    )

    population = CensoringPopulation.of(analysed, censoringmod)
    model = risk_model(analysed, population, grouping, censoringmod, predictors, wanted, reach, end)
    fitted = model.fit(analysed.weights)
    checks.require_fit(fitted, model, f"time {digits.number(reach[-1])}")
    checks.warn_of_large_weights(fitted, model, reach)
    series = _series(analysed, grouping, wanted, fitted.estimate)
    checks.warn_of_changing_censoring(fitted, model, analysed.weights, series)
    checks.warn_of_risks(series, fitted.estimate)
    analysed.warn_about_risks()

    settings = {
        "censoringmod": censoringmod,
        "indicator": None if indicator == "time" else indicator,
        "horizon": None if horizon is None else end,
        "method": None if method == "ipcw" else method,
        "outcomemod": outcomemod,
    }
    replicate = analysed.resampler.replicate(partial(refit, model, population))
    fit = AbsoluteRisk(
        _call=Call.of(ipcw, given, survfitformula=survfitformula, **request.shown, **settings),
        level=level,
        _curves=CurveSet(series, INCIDENCE, replicate, grouping.title),
        _method=_description(model, population, censoringmod, outcomemod),
        _sample=analysed.summary,
    )
    if not np.array_equal(n_boot, 0):
        fit = fit._bootstrapped(n_boot, seed, n_jobs, verbose)
    if verbose:
        announce(fit)
    return fit


def _analysed(
    formula: str, outcomemod: str | None, request: Request
) -> tuple[Analysed, ModelFrame | None]:
    """The records to analyse, and their values of any outcome model's variables."""
    variables = request.read(formula, "survfitformula")
    table, outcome, groups = variables.source, variables.outcome, variables.covariates
    if outcome.entry is not None:
        raise DataError(
            f"ipcw does not allow for the delayed entry or start-stop rows in {outcome.label}: its "
            "weights assume that everyone is followed from time 0. Use Surv(time, status), or km."
        )
    predictors = None
    if outcomemod is not None:
        terms = Formula.parse(table.quoted(outcomemod), "outcomemod", response=False)
        predictors = terms.evaluate(table, request.subset)
    needed = groups.replace(*predictors.variables) if predictors else groups
    variables = replace(variables, covariates=needed)
    analysed = Analysed.of(
        "ipcw", variables, request, "plain weights", "absolute risks", "resampling"
    )
    sampled = None if predictors is None else predictors.take(analysed.records.rows)
    return analysed.with_terms(groups), sampled


def _series(
    analysed: Analysed, grouping: Grouping, times: Floats, risks: Floats
) -> tuple[GroupCurve, ...]:
    grid, series = np.append(-np.inf, times), []
    for label, heading, rows, risk in zip(
        grouping.labels, grouping.headings, grouping.records, from_origin(risks), strict=True
    ):
        own, weights, member = (
            analysed.follow_up.take(rows),
            analysed.weights[rows],
            analysed.records.member[rows],
        )
        end = float(own.exit.max())
        series.append(
            GroupCurve(label, heading, grid, risk, None, own, weights, member, own.status > 0, end)
        )
    return tuple(series)


def _description(
    model: RiskModel, population: CensoringPopulation, censoringmod: str, outcomemod: str | None
) -> str:
    kind = "Cox model" if model.censoring.covariates.x.shape[1] else "Kaplan-Meier estimate"
    source = "cohort" if population.places is None else "weighted sample"
    text = f"Censoring weights from the {source}'s {kind}, ~ {censoringmod.lstrip('~ ')}."
    if outcomemod is None:
        return text
    return f"{text}\nDoubly robust, with the outcome model ~ {outcomemod.lstrip('~ ')}."
