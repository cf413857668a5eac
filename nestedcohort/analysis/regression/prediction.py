"""Absolute risks from a fitted regression: curves for given covariates."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from nestedcohort.analysis.curves.series import CurveSet, GroupCurve
from nestedcohort.analysis.encoding import complete, encode
from nestedcohort.analysis.regression.competing import Competing, refit_competing
from nestedcohort.analysis.regression.hazards import FittedRegression, refit
from nestedcohort.analysis.resampling.resampler import Resample
from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import CoxFit, CoxModel
from nestedcohort.core.curves.counting import Curve
from nestedcohort.core.curves.incidence import CauseBaselines, average_incidence
from nestedcohort.core.curves.standardize import Population, average_survival
from nestedcohort.core.numerics.arrays import Floats, Ints, max_by
from nestedcohort.errors import DataError, DataWarning, FitWarning, NestedCohortError, listing, warn
from nestedcohort.formula import DataSource
from nestedcohort.formula.limits import MAX_GROUPS

PopulationMaker = Callable[[], Population]
"""Populations are made one at a time, as each may have a row for every member of the cohort."""


def population_curves(
    fitted: FittedRegression,
    labels: Sequence[str],
    populations: Sequence[PopulationMaker],
    records: Sequence[Ints | slice],
    title: str = "",
    competing: Competing | None = None,
) -> CurveSet:
    """A curve for each population, whose at-risk table counts some `records`.

    With `competing` events it is the cumulative incidence of the regression's own.
    """
    model, likelihood = fitted.model, fitted.fit.likelihood
    risk = model.cause is not None or competing is not None
    follow_up = model.follow_up if competing is None else competing.follow_up
    made = (make() for make in populations)
    curves = _curves(fitted.fit, competing.fit if competing else None, risk, made)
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
        )
    grids, rival = [one.time for one in series], competing.model if competing else None
    again = partial(_refit_curves, model, rival, populations, grids, len(lost))
    return CurveSet(
        series, "risk" if risk else "survival", fitted.resampler.replicate(again), title
    )


def profile_curves(fitted: FittedRegression, newdata: object) -> CurveSet:
    """A curve for each row of `newdata`, named by its index."""
    source = DataSource(newdata, "newdata")
    if len(source) > MAX_GROUPS:
        raise DataError(
            f"newdata has {len(source):,} rows, and the limit is {MAX_GROUPS:,} curves. "
            "For each row's risk by one time, use predict_risk."
        )
    rows = encode(fitted.encoder, complete(fitted.variables.on(source), "newdata"))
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
            "the chance of having none. For that, fit the rows up to the first event, with "
            "subset=.",
        )
    return population_curves(fitted, labels, populations, records)


def _curves(
    fit: CoxFit, competing: CoxFit | None, risk: bool, populations: Iterable[Population]
) -> Iterator[tuple[Curve, Ints]]:
    """Each population's survival or `risk`, and its strata."""

    @cache
    def estimator(*strata: int) -> Callable[[Population], Curve]:
        baseline = Baseline.of(fit, strata)
        if competing is not None:
            both = CauseBaselines.of(baseline, Baseline.of(competing, strata))
            return partial(average_incidence, both)
        survival = partial(average_survival, baseline)
        return (lambda population: survival(population).complement()) if risk else survival

    for population in populations:
        yield estimator(*population.strata)(population), population.strata


def _refit_curves(
    model: CoxModel,
    competing: CoxModel | None,
    populations: Sequence[PopulationMaker],
    grids: Sequence[Floats],
    inestimable: int,
    resample: Resample,
) -> Floats:
    fit, rival = refit(model, resample), refit_competing(competing, resample) if competing else None
    drawn = (make().resampled(resample.drawn, resample.weights) for make in populations)
    curves = _curves(fit, rival, model.cause is not None or competing is not None, drawn)
    absent = np.bincount(model.covariates.stratum[resample.drawn], minlength=model.strata) == 0
    estimates = []
    for (curve, strata), grid in zip(curves, grids, strict=True):
        inestimable -= np.isnan(curve.estimate[0])
        if inestimable < 0 or absent[strata].any():
            raise NestedCohortError("a level or stratum had no sampled members")
        estimates.append(curve.at(grid))
    return np.concatenate(estimates)
