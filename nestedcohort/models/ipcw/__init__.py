"""Absolute risk by inverse probability of censoring weights."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nestedcohort import digits
from nestedcohort.analysis.arguments import as_times, call_text, check_level
from nestedcohort.analysis.curves import CurveSet, GroupCurve
from nestedcohort.analysis.encoding import encode
from nestedcohort.analysis.groups import Grouping
from nestedcohort.analysis.resampling import Resample
from nestedcohort.analysis.study import Study, read_formula
from nestedcohort.core.arrays import Floats
from nestedcohort.core.cox import CoxModel
from nestedcohort.core.ipcw import RiskModel
from nestedcohort.core.ipcw_survivor import in_ticks, ticks_of
from nestedcohort.core.risksets import FollowUp, time_grid
from nestedcohort.designs import Design, GlmOptions
from nestedcohort.errors import DataError
from nestedcohort.formula import Encoder, Formula, ModelFrame
from nestedcohort.models.ipcw import checks
from nestedcohort.results.base import announce
from nestedcohort.results.ipcw import AbsoluteRisk


def ipcw(
    survfitformula: str,
    samplingmod: str | Design,
    data: object,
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
    level: float = 0.95,
    verbose: bool = True,
) -> AbsoluteRisk:
    """Estimate absolute risk by group, weighting for both the sampling and the censoring.

    Parameters
    ----------
    survfitformula : str
        ``"Surv(time, status) ~ a + b"``, whose right-hand variables are crossed into groups.
    samplingmod, data, missvarwarn, level
        As in `km`. The design may be any but `NestedCaseControl` and `Efficient`.
    times : float or sequence of float
        When to estimate the risk. Each group must have been followed that long.
    censoringmod : str
        ``"1"`` for one Kaplan-Meier estimate of censoring for all groups, or the right-hand side
        of a Cox model, which may have ``strata()``. It is fitted to the whole cohort.
    indicator : {"time", "global"}
        Who counts: those whose status is known at each time, or at `horizon`.
    horizon : float, optional
        The end of study, after which follow-up is ignored. ``"global"`` requires it.
    method : {"ipcw", "dr"}
        ``"dr"`` is doubly robust: either `censoringmod` or `outcomemod` may be wrong.
    outcomemod : str, optional
        For ``"dr"``, the right-hand side of a Cox model of the event, fitted to the weighted
        sample. To be right it needs the groups' variables too.
    n_boot : int
        The number of bootstrap replicates, each of which refits every model. With 0 the errors
        and intervals are NaN.
    seed, n_jobs : int, optional
        The bootstrap's seed, and its number of joblib workers.
    verbose : bool
        Whether to show the progress bar and print the risks.

    Returns
    -------
    AbsoluteRisk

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
    level, wanted = check_level(level), time_grid(as_times(times))[1:]
    end = checks.end_of_study(indicator, horizon, wanted)
    outcomemod = checks.outcome_formula(method, outcomemod)
    study, predictors = _study(survfitformula, outcomemod, samplingmod, data, missvarwarn)
    grouping = Grouping.of(study)
    # The doubly robust estimate is the same for either indicator.
    reach = np.full(len(wanted), end) if (indicator, method) == ("global", "ipcw") else wanted
    checks.require_follow_up(study, grouping, reach[-1], "time" if reach is wanted else "horizon")

    model = _model(study, grouping, censoringmod, predictors, wanted, reach, end)
    fitted = model.fit(study.weights)
    checks.require_fit(fitted, model, f"time {digits.number(reach[-1])}")
    checks.warn_of_large_weights(fitted, model, reach)
    series = _series(study, grouping, wanted, fitted.estimate)
    checks.warn_of_risks(series, fitted.estimate)
    study.warn_about_risks()

    settings = {
        "censoringmod": censoringmod,
        "indicator": None if indicator == "time" else indicator,
        "horizon": None if horizon is None else end,
        "method": None if method == "ipcw" else method,
        "outcomemod": outcomemod,
    }
    replicate = study.resampler.replicate(partial(_refit, model))
    fit = AbsoluteRisk(
        call=call_text("ipcw", survfitformula=survfitformula, samplingmod=samplingmod, **settings),
        level=level,
        _curves=CurveSet(series, "incidence", replicate, grouping.title),
        _method=_description(model, censoringmod, outcomemod),
        _sample=study.summary,
    )
    if not np.array_equal(n_boot, 0):
        fit = fit.bootstrap(n_boot, seed, n_jobs, verbose=verbose)
    if verbose:
        announce(fit)
    return fit


def _study(
    formula: str, outcomemod: str | None, samplingmod: object, data: object, missvarwarn: bool
) -> tuple[Study, ModelFrame | None]:
    """The study, and the sample's variables of any outcome model, which the sampled must have."""
    table, outcome, groups = read_formula(formula, "survfitformula", data)
    if outcome.entry is not None:
        raise DataError(
            f"ipcw does not allow for the delayed entry in {outcome.label}: its weights assume "
            "that everyone is followed from time 0. Use Surv(time, status), or km."
        )
    predictors = None
    if outcomemod is not None:
        predictors = Formula.parse(outcomemod, "outcomemod", response=False).evaluate(table)
    needed = groups.replace(*predictors.variables) if predictors else groups
    study = Study.of(table, outcome, needed, samplingmod, GlmOptions(), missvarwarn)
    study.limits.require("ipcw", "plain weights", "resampling")
    study.require_events()
    cohort = replace(study.cohort, covariates=study.cohort.restrict(groups))
    sampled = None if predictors is None else cohort.restrict(predictors).take(study.weighting.rows)
    return replace(study, cohort=cohort), sampled


def _model(
    study: Study,
    grouping: Grouping,
    censoringmod: str,
    predictors: ModelFrame | None,
    times: Floats,
    reach: Floats,
    end: float,
) -> RiskModel:
    cohort, rows = study.cohort, study.weighting.rows
    frame = Formula.parse(censoringmod, "censoringmod", response=False).evaluate(study.table)
    frame = cohort.restrict(frame)
    checks.require_complete(frame)
    # Where the unsampled lack the outcome, the weighted sample has to stand in for the cohort.
    whole = bool(cohort.outcome.present().all())
    known = cohort.outcome.follow_up if whole else study.follow_up
    grid = time_grid(np.concatenate([known.exit, times, [end]]))
    known = in_ticks(grid, known, ticks_of(grid, np.array([end]))[0])
    sample = known.take(rows) if whole else known
    return RiskModel(
        sample,
        grouping.code,
        len(grouping.labels),
        ticks_of(grid, times),
        ticks_of(grid, reach),
        _cox(replace(known, status=1 - known.status), frame if whole else frame.take(rows)),
        rows if whole else None,
        None if predictors is None else _cox(sample, predictors),
    )


def _cox(follow_up: FollowUp, frame: ModelFrame) -> CoxModel:
    encoder = Encoder.learn(frame, intercept=False)
    return CoxModel(follow_up, encode(encoder, frame), len(encoder.strata_labels), efron=True)


def _refit(model: RiskModel, resample: Resample) -> Floats:
    model = model.resampled(resample.copies, resample.drawn)
    if not model.reached():
        raise DataError("nobody in a group was followed long enough")
    fitted = model.fit(resample.weights)
    checks.require_fit(fitted, model, "the last time")
    return _from_origin(fitted.estimate).ravel()


def _from_origin(risks: Floats) -> Floats:
    """Risks within [0, 1], each group's led by the 0 at which a series starts."""
    return np.pad(risks.clip(0, 1), [(0, 0), (1, 0)])


def _series(
    study: Study, grouping: Grouping, times: Floats, risks: Floats
) -> tuple[GroupCurve, ...]:
    grid, series = np.append(-np.inf, times), []
    for label, heading, rows, risk in zip(
        grouping.labels, grouping.headings, grouping.members, _from_origin(risks), strict=True
    ):
        own, weights = study.follow_up.take(rows), study.weights[rows]
        end = float(own.exit.max())
        series.append(
            GroupCurve(label, heading, grid, risk, None, own, weights, own.status > 0, end)
        )
    return tuple(series)


def _description(model: RiskModel, censoringmod: str, outcomemod: str | None) -> str:
    kind = "Cox model" if model.censoring.covariates.x.shape[1] else "Kaplan-Meier estimate"
    source = "weighted sample" if model.rows is None else "cohort"
    text = f"Censoring weights from the {source}'s {kind}, ~ {censoringmod.lstrip('~ ')}."
    if outcomemod is None:
        return text
    return f"{text}\nDoubly robust, with the outcome model ~ {outcomemod.lstrip('~ ')}."
