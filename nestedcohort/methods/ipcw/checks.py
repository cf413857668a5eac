"""What `ipcw` refuses, and what it warns of."""

from collections.abc import Sequence

import numpy as np

from nestedcohort import digits
from nestedcohort.core.ipcw.risk import RiskFit, RiskModel
from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.numerics.risksets import after
from nestedcohort.errors import (
    DataError,
    FitWarning,
    NestedCohortError,
    SmallSampleWarning,
    counted,
    listing,
    require_choice,
    warn,
)
from nestedcohort.formula import ModelFrame
from nestedcohort.methods.curves.series import GroupCurve
from nestedcohort.study.arguments import as_times
from nestedcohort.study.checks.span import ending_before
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.groups import Grouping

_LEAST_UNCENSORED = 0.1
"""Molinaro's condition on Ĝ (section 3)."""

_COSTLY = 0.5  # A bias of so many standard errors takes a 95% interval's coverage to 92%.
_ENOUGH = 40  # Censorings for each coefficient, with which it can be fitted by period.


def end_of_study(indicator: str, horizon: float | None, times: Floats) -> float:
    """The `horizon`, or infinity if there is none."""
    require_choice("indicator", indicator, ("time", "global"))
    if horizon is None:
        if indicator == "global":
            raise NestedCohortError(
                'indicator="global" needs horizon=, the end of study: those who are followed that '
                'long count as complete. Give it, or use indicator="time".'
            )
        return np.inf
    end, *others = as_times(horizon, "horizon").tolist()
    if others:
        raise NestedCohortError("horizon is one time, the end of study. Put the others in times=.")
    if len(late := times[after(times, end)]):
        raise NestedCohortError(
            f"time {listing(map(digits.number, late))} is after horizon={digits.number(end)}, the "
            "end of study. Choose earlier times, or a later horizon."
        )
    return float(end)


def outcome_formula(method: str, outcomemod: str | None) -> str | None:
    """The outcome model that the method will use, if any."""
    require_choice("method", method, ("ipcw", "dr"))
    if method == "dr" and outcomemod is None:
        raise NestedCohortError(
            'method="dr" needs outcomemod=, the right-hand side of a Cox model of the event. '
            'Give it the groups\' variables and the other risk factors, as in "grade + age".'
        )
    if method == "ipcw" and outcomemod is not None:
        warn(
            FitWarning,
            'outcomemod is ignored, and the risks are not doubly robust. Add method="dr".',
            code="outcomemod-ignored",
        )
        return None
    return outcomemod


def require_complete(frame: ModelFrame) -> None:
    """Refuse a censoring model that could not be fitted to the whole cohort."""
    gaps = {v.label: np.count_nonzero(~v.present()) for v in frame.variables}
    if named := listing(f"{label} is missing for {n:,}" for label, n in gaps.items() if n):
        raise DataError(
            f"censoringmod is fitted to the whole cohort of {frame.size:,}, but {named}. Use only "
            "variables that are known for everyone, or fill in the missing values. One that was "
            'measured on the sample alone can go in outcomemod, with method="dr".'
        )


def require_follow_up(analysed: Analysed, grouping: Grouping, time: float, argument: str) -> None:
    """Refuse a time at which a group has nobody left to carry the weight of its censored."""
    ends = grouping.ends(analysed.follow_up)
    if short := ending_before(time, ends):
        raise DataError(
            f"No risk can be estimated at {argument} {digits.number(time)}: it is beyond the "
            f"follow-up of the sampled members of {listing(short)}. Choose an earlier {argument}"
            + (", or merge groups." if len(short) < len(ends) else ".")
        )


def require_fit(fit: RiskFit, model: RiskModel, when: str) -> None:
    """Refuse working models that give no usable weights. A replicate reports up to the colon."""
    for argument, survivor in (("censoringmod", fit.censoring), ("outcomemod", fit.outcome)):
        if survivor and not survivor.converged:
            raise DataError(
                f"{argument} did not converge: a coefficient may be infinite. Merge sparse "
                "levels, or simplify the model."
            )
    if lost := int(np.count_nonzero(fit.censoring.at(model.reach[-1]) == 0)):
        raise DataError(
            f"No risk can be estimated at {when} in part of the cohort: censoringmod gives "
            f"{counted(lost, 'member')} no chance of staying uncensored that long, as when a "
            "stratum's follow-up ends sooner. Choose an earlier time, or merge strata."
        )
    if not np.isfinite(fit.estimate).all():
        raise DataError(
            "The doubly robust terms overflowed: a member outlived what censoringmod or "
            "outcomemod thinks possible. Look for outliers in their variables."
        )


def warn_of_large_weights(fit: RiskFit, model: RiskModel, reach: Floats) -> None:
    """Warn of the first time by which Ĝ is small for anyone, whether or not they last that long."""
    for time, tick in zip(reach, model.reach, strict=True):
        uncensored = fit.censoring.at(tick)
        if few := int(np.count_nonzero(uncensored < _LEAST_UNCENSORED)):
            warn(
                SmallSampleWarning,
                f"By time {digits.number(time)} the chance of staying uncensored, Ĝ, is below "
                f"{_LEAST_UNCENSORED} for {counted(few, 'member')}, and as low as "
                f"{uncensored.min():.2g}. Risks that rest on such large weights are unstable, and "
                "may be biased. Choose earlier times, or an earlier horizon.",
                code="large-censoring-weights",
            )
            return


def warn_of_changing_censoring(
    fit: RiskFit, model: RiskModel, weights: Floats, series: Sequence[GroupCurve]
) -> None:
    """Warn if the risks move once the censoring model's coefficients may change with time.

    They do if it serves two kinds of censoring: early drop-out, which its terms predict, and the
    end of the study, which they do not.
    """
    times, terms = model.censoring.follow_up, model.censoring.covariates.x.shape[1]
    censorings = np.count_nonzero(times.status[times.exit < model.reach[-1]])
    if model.outcome is not None or not terms or censorings < _ENOUGH * terms:
        return
    risks, errors = model.by_period(weights)
    if (shift := ratio(np.abs(risks - fit.estimate), errors)).max() > _COSTLY:
        group, time = map(int, np.unravel_index(shift.argmax(), shift.shape))
        warn(
            FitWarning,
            "The effects in censoringmod change with time, as when one model serves both drop-out "
            f"and the end of the study. The risk of {series[group].group} by time "
            f"{digits.number(series[group].own_times[time])} is {fit.estimate[group, time]:.3g}, "
            f"and {risks[group, time]:.3g} with a model for each period. Set horizon= to the last "
            'of times. If that is not enough, put the terms in strata(), or use method="dr".',
            code="censoring-changes-with-time",
            subject=series[group].group,
        )


def warn_of_risks(series: Sequence[GroupCurve], risks: Floats) -> None:
    """Warn of risks that rest on no event, or that had to be brought into [0, 1]."""
    eventless: dict[str, str] = {}
    outside: dict[str, str] = {}
    for one, own in zip(series, risks, strict=True):
        times, first = one.own_times, one.follow_up.exit[one.failed].min(initial=np.inf)
        if len(early := times[(times > 0) & after(first, times)]):
            eventless[one.group] = f"{one.group} by time {digits.number(early[-1])}"
        outside |= {
            f"{one.group} at time {digits.number(time)} ({risk:.2g})": one.group
            for time, risk in zip(times, own, strict=True)
            if abs(risk - risk.clip(0, 1)) > 1e-9
        }
    if eventless:
        warn(
            SmallSampleWarning,
            f"No event was sampled in {listing(eventless.values(), sep='; ')}. The risk there is "
            "0 or nearly so, with a standard error that says nothing of its precision. Choose "
            "later times, or merge groups.",
            code="no-events",
            subject=eventless,
        )
    if outside:
        warn(
            FitWarning,
            f"The doubly robust risk fell outside [0, 1], and was cut off, for "
            f"{listing(outside, sep='; ')}. Merge small groups, or simplify the models.",
            code="risk-cut-off",
            subject=outside.values(),
        )
