"""Absolute risks from a fitted regression: curves for given covariates."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nestedcohort.analysis.curves import CurveSet, GroupCurve
from nestedcohort.analysis.encoding import complete, encode
from nestedcohort.analysis.regression import FittedRegression, refit
from nestedcohort.analysis.resampling import Resample
from nestedcohort.core.arrays import Floats, Ints, max_by
from nestedcohort.core.baseline import Baseline
from nestedcohort.core.cox import CoxFit, CoxModel
from nestedcohort.core.curves import Curve
from nestedcohort.core.standardize import Population, average_survival
from nestedcohort.errors import DataError, NestedCohortError, listing, warn
from nestedcohort.formula import DataSource
from nestedcohort.formula.limits import MAX_GROUPS


def population_curves(
    fitted: FittedRegression,
    labels: Sequence[str],
    populations: Sequence[Population],
    records: Sequence[Ints | slice],
    title: str = "",
) -> CurveSet:
    """A curve for each population, whose at-risk table counts some `records`."""
    model, likelihood = fitted.model, fitted.fit.likelihood
    curves = _curves(model, fitted.fit, populations)
    ends = max_by(model.covariates.stratum, model.follow_up.exit, model.strata)
    series = tuple(
        GroupCurve(
            label,
            label,
            curve.time,
            curve.estimate,
            curve.influence,
            model.follow_up.take(rows),
            likelihood.weights[rows],
            fitted.resampler.member[rows],
            likelihood.failures.event[rows],
            float(ends[population.strata].max()),
        )
        for label, curve, population, rows in zip(labels, curves, populations, records, strict=True)
    )
    if lost := [one.group for one in series if np.isnan(one.estimate[0])]:
        warn(
            f"The curves of {listing(lost, sep='; ')} are NaN: they depend on an aliased "
            "coefficient, as no sampled member has such covariates. Simplify the model."
        )
    again = partial(_refit_curves, model, populations, [one.time for one in series], len(lost))
    replicate = fitted.resampler.replicate(again)
    return CurveSet(series, "survival" if model.cause is None else "risk", replicate, title)


def profile_curves(fitted: FittedRegression, newdata: object) -> CurveSet:
    """A curve for each row of `newdata`, named by its index."""
    source = DataSource(newdata, "newdata")
    if len(source) > MAX_GROUPS:
        raise DataError(
            f"newdata has {len(source):,} rows, and the limit is {MAX_GROUPS:,} curves. "
            "Predict for its distinct rows, or for a part at a time."
        )
    rows = encode(fitted.encoder, complete(fitted.variables.on(source), "newdata"))
    populations = [Population(rows.take(slice(i, i + 1)), np.ones(1)) for i in range(len(source))]
    labels = [str(label) for label in source.index]
    if len(set(labels)) < len(labels):
        labels = [str(place) for place in range(len(source))]
    stratum = fitted.model.covariates.stratum
    records = [np.flatnonzero(stratum == s) if stratum.any() else slice(None) for s in rows.stratum]
    if fitted.recurrent:
        warn(
            "The events recur, so these curves are exp(−expected number of events), which is not "
            "the chance of having none. For that, fit the rows up to the first event, with subset=."
        )
    return population_curves(fitted, labels, populations, records)


def _curves(model: CoxModel, fit: CoxFit, populations: Sequence[Population]) -> list[Curve]:
    strata = [tuple(population.strata) for population in populations]
    baselines = {own: Baseline.of(fit, own) for own in set(strata)}
    curves = [average_survival(baselines[s], p) for s, p in zip(strata, populations, strict=True)]
    return curves if model.cause is None else [curve.complement() for curve in curves]


def _refit_curves(
    model: CoxModel,
    populations: Sequence[Population],
    grids: Sequence[Floats],
    inestimable: int,
    resample: Resample,
) -> Floats:
    fit = refit(model, resample)
    populations = [each.resampled(resample.drawn, resample.weights) for each in populations]
    curves = _curves(model, fit, populations)
    absent = np.bincount(model.covariates.stratum[resample.drawn], minlength=model.strata) == 0
    if sum(np.isnan(curve.estimate[0]) for curve in curves) > inestimable or any(
        absent[population.strata].any() for population in populations
    ):
        raise NestedCohortError("a level or stratum had no sampled members")
    return np.concatenate([curve.at(grid) for curve, grid in zip(curves, grids, strict=True)])
