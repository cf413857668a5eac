"""Absolute risks from a fitted regression: curves for given covariates."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import CoxFit, CoxModel
from nestedcohort.core.curves.counting import Curve
from nestedcohort.core.curves.incidence import CauseBaselines, average_incidence
from nestedcohort.core.curves.standardize import Population, average_survival
from nestedcohort.core.numerics.arrays import Floats, Ints, max_by
from nestedcohort.core.numerics.risksets import after
from nestedcohort.errors import (
    DataError,
    DataWarning,
    FitWarning,
    NestedCohortError,
    SmallSampleWarning,
    listing,
    warn,
)
from nestedcohort.formula import DataSource
from nestedcohort.formula.limits import MAX_GROUPS
from nestedcohort.inference.scales import RISK, SURVIVAL
from nestedcohort.methods.cox.competing import Competing, refit_competing
from nestedcohort.methods.cox.fitted import FittedRegression, refit
from nestedcohort.methods.curves.series import CurveSet, GroupCurve
from nestedcohort.study.records.encoding import complete
from nestedcohort.study.records.resampler import Resample

PopulationMaker = Callable[[], Population]
"""Populations are made one at a time, as each may have a row for every member of the cohort."""


def population_curves(
    fitted: FittedRegression,
    labels: Sequence[str],
    populations: Sequence[PopulationMaker],
    records: Sequence[Ints | slice],
    title: str = "",
    competing: Competing | None = None,
    start: float | None = None,
) -> CurveSet:
    """A curve for each population, whose at-risk table counts some `records`.

    With `competing` events it is the cumulative incidence of the regression's own. With a
    `start` it is of those who are free of the event then.
    """
    model, likelihood = fitted.model, fitted.fit.likelihood
    risk = model.cause is not None or competing is not None
    follow_up = model.follow_up if competing is None else competing.follow_up
    made = (make() for make in populations)
    curves = _curves(fitted.fit, competing.fit if competing else None, risk, start, made)
    if start is not None:
        follow_up, later = follow_up.since(start), np.flatnonzero(after(follow_up.exit, start))
        records = [np.intersect1d(np.arange(len(follow_up.exit))[rows], later) for rows in records]
    ends = max_by(model.covariates.stratum, follow_up.exit, model.strata)
    series = tuple(
        GroupCurve(
            label,
            label,
            curve.time,
            curve.estimate,
            curve.influence,
            follow_up.take(rows),
            likelihood.weights[rows],
            fitted.resampler.member[rows],
            likelihood.failures.event[rows],
            float(ends[strata].max()),
            competing.cause if competing else None,
        )
        for label, (curve, strata), rows in zip(labels, curves, records, strict=True)
    )
    if lost := [one.group for one in series if np.isnan(one.estimate[0])]:
        warn(
            FitWarning,
            f"The curves of {listing(lost, sep='; ')} are NaN: they depend on an aliased "
            "coefficient, as no sampled member has such covariates. Simplify the model.",
            code="aliased",
            subject=lost,
        )
    warn_of_no_limits([one.group for one in series if one.boundless], "The curves of {} have")
    grids, rival = [one.time for one in series], competing.model if competing else None
    again = partial(_refit_curves, model, rival, start, populations, grids, len(lost))
    return CurveSet(series, RISK if risk else SURVIVAL, fitted.resampler.replicate(again), title)


def warn_of_no_limits(names: Sequence[object], subject: str) -> None:
    if len(names):
        warn(
            SmallSampleWarning,
            f"{subject.format(listing(names, 5, '; '))} no standard error or limits: the level or "
            "stratum has no events in that time, or its coefficient is infinite. A risk of 0 says "
            "only that none was seen. Merge it with another, or take a longer time.",
            code="no-events",
            subject=names,
        )


def profile_curves(
    fitted: FittedRegression, newdata: object, start: float | None, end: float
) -> CurveSet:
    """A curve for each row of `newdata`, named by its index, which is wanted until an `end`."""
    source = DataSource(newdata, "newdata")
    if len(source) > MAX_GROUPS:
        raise DataError(
            f"newdata has {len(source):,} rows, and the limit is {MAX_GROUPS:,} curves. "
            "For each row's risk by one time, use predict_risk."
        )
    frame = complete(fitted.variables.on(source), "newdata")
    rows = fitted.encoder.encode(frame)
    doubts = fitted.check_span(frame, rows.stratum, start, end)
    populations = [
        partial(Population, rows.take(slice(i, i + 1)), np.ones(1)) for i in range(len(source))
    ]
    labels = [str(label) for label in source.index]
    if len(set(labels)) < len(labels):
        labels = [str(place) for place in range(len(source))]
    stratum = fitted.model.covariates.stratum
    records = [np.flatnonzero(stratum == s) if stratum.any() else slice(None) for s in rows.stratum]
    if fitted.recurrent:
        warn(
            DataWarning,
            "The events recur, so these curves are exp(−expected number of events), which is not "
            "the chance of having none. To get that chance, use subset= to fit only the rows up "
            "to each member's first event.",
            code="recurrent-events",
        )
    return replace(
        population_curves(fitted, labels, populations, records, start=start), doubts=doubts
    )


def _curves(
    fit: CoxFit,
    competing: CoxFit | None,
    risk: bool,
    start: float | None,
    populations: Iterable[Population],
) -> Iterator[tuple[Curve, Ints]]:
    """Each population's survival or `risk`, and its strata."""

    @cache
    def estimator(*strata: int) -> Callable[[Population], Curve]:
        baseline = Baseline.of(fit, strata, start)
        if competing is not None:
            both = CauseBaselines.of(baseline, Baseline.of(competing, strata, start))
            return partial(average_incidence, both)
        survival = partial(average_survival, baseline)
        return (lambda population: survival(population).complement()) if risk else survival

    for population in populations:
        curve = estimator(*population.strata)(population)
        eventless = start is not None and len(curve.time) == 1
        if eventless or fit.runs_away(population.rows).all():
            curve = replace(curve, influence=curve.influence.scaled(np.nan * curve.estimate))
        yield curve, population.strata


def _refit_curves(
    model: CoxModel,
    competing: CoxModel | None,
    start: float | None,
    populations: Sequence[PopulationMaker],
    grids: Sequence[Floats],
    inestimable: int,
    resample: Resample,
) -> Floats:
    fit, rival = refit(model, resample), refit_competing(competing, resample) if competing else None
    drawn = (make().resampled(resample.drawn, resample.weights) for make in populations)
    curves = _curves(fit, rival, model.cause is not None or competing is not None, start, drawn)
    absent = np.bincount(model.covariates.stratum[resample.drawn], minlength=model.strata) == 0
    estimates = []
    for (curve, strata), grid in zip(curves, grids, strict=True):
        inestimable -= np.isnan(curve.estimate[0])
        if inestimable < 0 or absent[strata].any():
            raise NestedCohortError("a level or stratum had no sampled members")
        estimates.append(curve.at(grid))
    return np.concatenate(estimates)
