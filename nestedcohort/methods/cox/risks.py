"""A risk from a regression for each of any number of rows.

It is a function of a few shared estimates, the coefficients and a baseline hazard. A row's
influence is a combination of theirs, so that no members × rows matrix is needed.
"""

from functools import partial

import numpy as np

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import Covariates, CoxModel
from nestedcohort.core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    max_by,
    order_by,
    scale_rows,
    split_by,
)
from nestedcohort.core.numerics.risksets import after, step_at
from nestedcohort.core.variance.inference import (
    Estimates,
    infer_combinations,
    percentiles_in_chunks,
)
from nestedcohort.core.variance.influence import Influence
from nestedcohort.errors import NestedCohortError
from nestedcohort.inference.bootstrap import Resampling
from nestedcohort.methods.cox.fitted import FittedRegression, refit_alike
from nestedcohort.study.checks.span import warn_beyond
from nestedcohort.study.records.resampler import Resample


def risks(
    fitted: FittedRegression,
    rows: Covariates,
    start: float | None,
    time: float,
    level: float,
    resampling: Resampling | None,
) -> dict[str, Floats]:
    """Each row's linear predictor, and its risk 1 − exp(−Λ₀(time) exp(xβ)) since any `start`."""
    fit, model = fitted.fit, fitted.model
    strata = np.unique(rows.stratum) if len(rows.stratum) else np.zeros(1, dtype=int)
    time, members = _horizon(fitted, time, strata), split_by(rows.stratum, model.strata)
    draws: list[Floats | None] = [None] * len(strata)
    if resampling is not None:
        estimator = partial(_refit_hazards, model, fit.kept, fit.means, strata, start, time)
        again = resampling.again(fitted.resampler.replicate(estimator)).draws
        hazards, coefficients = np.hsplit(again, [len(strata)])
        draws = [np.column_stack([hazard, coefficients]) for hazard in hazards.T]
    parts = [
        _stratum_risks(fitted, stratum, rows.take(members[stratum]), start, time, level, own)
        for stratum, own in zip(strata.tolist(), draws, strict=True)
    ]
    place = np.empty(len(rows.stratum), dtype=int)
    place[order_by(rows.stratum)] = np.arange(len(place))
    predictor = rows.x[:, fit.kept] @ fit.coef + rows.offset
    columns, boundless = Estimates.joined(parts).take(place).columns(), fit.runs_away(rows)
    boundless |= (columns["estimate"] == 0) & (start is not None)
    for name in list(columns)[1:]:
        columns[name][boundless] = np.nan
    return {"linear_predictor": predictor} | columns


def _horizon(fitted: FittedRegression, time: float, strata: Ints) -> float:
    """The time, with a warning of `strata` that end before it. Infinity stands for the end."""
    model, labels = fitted.model, fitted.encoder.strata_labels
    ends = max_by(model.covariates.stratum, model.follow_up.exit, model.strata)
    if np.isinf(time):
        return float(ends.max())
    warn_beyond(time, {labels[s] if len(labels) > 1 else "the sampled": ends[s] for s in strata})
    return time


def _stratum_risks(
    fitted: FittedRegression,
    stratum: int,
    rows: Covariates,
    start: float | None,
    time: float,
    level: float,
    draws: Floats | None,
) -> Estimates:
    """The risks of one stratum's rows. Any `draws` are of its Λ₀(time), and then of β.

    With r = exp(xβ), a risk's influence is (1 − risk)·r·(that on Λ₀ + Λ₀·x·that on β).
    """
    fit = fitted.fit
    baseline = Baseline.of(fit, [stratum], start)
    (hazard,), step = baseline.strata, int(step_at(baseline.time, np.array([time]))[0])
    x, relative = fit.relative_risk(rows)
    cumhaz = hazard.cumhaz[step] * relative
    risk = -np.expm1(-cumhaz)
    if draws is not None:
        offset = rows.minus(fit.means).offset

        def redrawn(part: slice) -> Floats:
            predictor = np.minimum(draws[:, 1:] @ x[part].T + offset[part], 300)
            return np.asarray(-np.expm1(-draws[:, :1] * np.exp(predictor)))

        return percentiles_in_chunks(risk, redrawn, level)
    on_baseline = Influence(baseline.sources, hazard.basis, hazard.loading).at(step)
    influence = np.column_stack([on_baseline, fit.influence])
    loadings = scale_rows(np.exp(-cumhaz), np.column_stack([relative, scale_rows(cumhaz, x)]))
    return infer_combinations(risk, influence, loadings, fitted.sample.covariance, "risk", level)


def _refit_hazards(
    model: CoxModel,
    kept: Bools,
    means: Covariates,
    strata: Ints,
    start: float | None,
    time: float,
    resample: Resample,
) -> Floats:
    """Some strata's Λ₀(time), at the `means` of the original fit, and then the coefficients."""
    fit = refit_alike(model, kept, resample)
    if not np.isin(strata, model.covariates.stratum[resample.drawn]).all():
        raise NestedCohortError("a stratum had no sampled members")
    failures = fit.likelihood.failures
    increments = failures.by_step(fit.likelihood.hazard) * ~after(failures.sets.time, time)
    increments *= after(failures.sets.time, -np.inf if start is None else start)
    cumhaz = np.add.reduceat(increments, failures.sets.bounds[:-1]) * fit.relative_risk(means)[1]
    return np.append(cumhaz[strata], fit.coef)
